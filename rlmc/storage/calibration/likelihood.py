"""The two factors of Schwartz and Smith (2000), without correlation, fitted by maximum likelihood:

    y = trend + seasonality + x + ξ,    dx = -κ x dt + σ dW,    dξ = σ_L dW_L,

where y is the log price, or the price itself in the additive model. The trend and the seasonality
are estimated but not reported, since a case's forward curve supplies them.

Only y is observed. A Kalman filter tracks the short-term factor x, and turns the changes in y into
independent innovations. The prices may be unevenly spaced.

The likelihood is the restricted one (REML). A fitted trend absorbs some of the long-term factor ξ,
so the ordinary likelihood would underestimate σ_L.

The filter is from Kalman (1960), and the restricted likelihood from Patterson and Thompson (1971).
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from rlmc.support.arrays import Array
from rlmc.support.compiled import kernel

# The likelihood may have several local maxima, so the search starts from each of these reversions.
STARTING_REVERSIONS = 2.0, 15.0, 100.0
# The search keeps the reversion between these, which are half-lives of seven years and three hours.
SLOWEST_REVERSION, FASTEST_REVERSION = 0.1, 2000.0
# The number of harmonics of the year in the seasonality.
HARMONICS = 2
# A history of fewer years is fitted without a seasonality, as it cannot tell one from the factors.
YEARS_FOR_SEASONALITY = 3.0
# The step of the finite differences that give the standard errors. The parameters are scaled to be
# of order 1, so this is far above rounding and far below any standard error.
DIFFERENCE_STEP = 1e-5


class FactorParameters(NamedTuple):
    """The model's κ, σ and σ_L, all yearly, or their standard errors."""

    reversion: float
    volatility: float
    long_term_volatility: float

    def variance_of_change(self, years: Array) -> Array:
        """Return the variance of the change in x + ξ over each lag, if x is stationary."""
        short = self.volatility**2 * -np.expm1(-self.reversion * years) / self.reversion
        return short + self.long_term_volatility**2 * years


class FilteredHistory(NamedTuple):
    """The Kalman filter's output for n prices, after the trend and the seasonality are removed."""

    innovations: Array  # (n - 1,): the error of each one-step forecast of y
    variances: Array  # (n - 1,): the variances of the innovations
    short_term: Array  # (n,): x, as estimated from the prices up to each date
    deterministic: Array  # (n,): the fitted trend plus the seasonality
    reml_term: float  # what estimating `deterministic` adds to -2 × the log-likelihood


class FactorFit(NamedTuple):
    """The maximum-likelihood estimates, their standard errors, and the filter's output at them."""

    estimates: FactorParameters
    stderrs: FactorParameters
    filtered: FilteredHistory


def fit(years: Array, y: Array) -> FactorFit:
    """Fit the model to the observations y (n,), which were made at the times `years` (n,).

    The search is over the point (log κ, log(σ / scale), σ_L² / scale²), where `scale` is the
    realised volatility of y. Its third coordinate is not a logarithm, so that σ_L can be 0.
    """
    series, spans = np.column_stack([y, _regressors(years)]), np.diff(years)
    scale = np.sqrt(np.sum(np.diff(y) ** 2) / spans.sum())

    def filter_at(point: Array) -> FilteredHistory:
        reversion = np.exp(point[0])
        short_rate, long_rate = (scale * np.exp(point[1])) ** 2, scale**2 * point[2]
        outputs = _kalman_filter(series, spans, reversion, short_rate, long_rate)
        return _remove_deterministic(series, *outputs)

    def negative_log_likelihood(point: Array) -> float:
        found = filter_at(point)
        terms = np.log(found.variances / scale**2) + found.innovations**2 / found.variances
        return float(terms.sum() + found.reml_term) / 2

    bounds = [(np.log(SLOWEST_REVERSION), np.log(FASTEST_REVERSION)), (-5.0, 3.0), (0.0, 2.0)]
    searches = [
        minimize(negative_log_likelihood, [np.log(reversion), 0, 0.1], bounds=bounds)
        for reversion in STARTING_REVERSIONS
    ]
    best = min(searches, key=lambda search: search.fun).x
    filtered = filter_at(best)
    shifted = [filter_at(best + DIFFERENCE_STEP * axis) for axis in np.eye(3)]
    estimates, stderrs = _in_model_units(best, _sandwich_stderrs(filtered, shifted), scale)
    return FactorFit(estimates, stderrs, filtered)


def _in_model_units(
    point: Array, stderrs: Array, scale: float
) -> tuple[FactorParameters, FactorParameters]:
    """Return κ, σ and σ_L, and their standard errors, from those of a point of the search."""
    reversion, volatility = float(np.exp(point[0])), float(scale * np.exp(point[1]))
    estimates = FactorParameters(reversion, volatility, float(scale * np.sqrt(point[2])))
    # Near 0, one standard error either side of σ_L² is an asymmetric interval for σ_L. Report its
    # longer side. The two logarithms are converted by the delta method.
    interval = np.sqrt((point[2] + stderrs[2] * np.array([-1, 0, 1])).clip(0))
    return estimates, FactorParameters(
        reversion=float(reversion * stderrs[0]),
        volatility=float(volatility * stderrs[1]),
        long_term_volatility=float(scale * np.diff(interval).max()),
    )


def _regressors(years: Array) -> Array:
    """Return a column for the linear trend and, in a long history, those of the seasonality."""
    if np.ptp(years) < YEARS_FOR_SEASONALITY:
        return years[:, None]
    # `years` counts 365 days to the year, while the seasons repeat every 365.25 days.
    angles = [2 * np.pi * k * years * 365 / 365.25 for k in range(1, HARMONICS + 1)]
    return np.column_stack([years, *map(np.cos, angles), *map(np.sin, angles)])


def _remove_deterministic(
    series: Array, innovations: Array, variances: Array, short_term: Array
) -> FilteredHistory:
    """Return the filter's outputs for y, less an estimate of the trend and the seasonality.

    Column 0 of `series` is y, and the other columns are the regressors. The filter is linear, so
    regressing y's standardised innovations on those of the regressors is generalised least squares.
    """
    standardised = innovations / np.sqrt(variances)[:, None]
    of_y, of_regressors = standardised[:, 0], standardised[:, 1:]
    coefficients = np.linalg.lstsq(of_regressors, of_y, rcond=None)[0]
    to_residual = np.append(1.0, -coefficients)
    return FilteredHistory(
        innovations=innovations @ to_residual,
        variances=variances,
        short_term=short_term @ to_residual,
        deterministic=series[:, 1:] @ coefficients,
        reml_term=np.linalg.slogdet(of_regressors.T @ of_regressors)[1],
    )


def _sandwich_stderrs(at_best: FilteredHistory, shifted: list[FilteredHistory]) -> Array:
    """Return White's sandwich standard errors of the search's three coordinates.

    They do not assume normal innovations, so they allow for heavy tails. `shifted` has the filter's
    output after each coordinate in turn is raised by DIFFERENCE_STEP.
    """
    innovations, variances = at_best.innovations, at_best.variances
    deviations = np.sqrt(variances)
    # The derivatives (parameters, n - 1) of each innovation, in units of its standard deviation,
    # and of the logarithm of its variance.
    changes = np.array([each.innovations - innovations for each in shifted])
    d_innovation = changes / deviations / DIFFERENCE_STEP
    d_variance = np.array([each.variances / variances - 1 for each in shifted]) / DIFFERENCE_STEP
    z = innovations / deviations
    scores = d_variance * (z**2 - 1) / 2 - d_innovation * z
    information = d_innovation @ d_innovation.T + d_variance @ d_variance.T / 2
    inverse = np.linalg.pinv(information)
    return np.sqrt(np.diag(inverse @ scores @ scores.T @ inverse).clip(0))


@kernel
def _kalman_filter(
    series: Array, spans: Array, reversion: float, short_rate: float, long_rate: float
) -> tuple[Array, Array, Array]:
    """Filter each column of `series` (n, k) as if it were x + ξ, with x stationary at the start.

    Args:
        spans: (n - 1,), the years from each observation to the next.
        short_rate, long_rate: the variance rates σ² and σ_L².

    Returns:
        The innovations (n - 1, k), their variances (n - 1,), and the estimates of x (n, k).
    """
    size, width = series.shape
    innovations, variances = np.empty((size - 1, width)), np.empty(size - 1)
    x = np.zeros((size, width))
    x_variance = short_rate / (2 * reversion)  # given the observations so far
    for n in range(size - 1):
        decay = np.exp(-reversion * spans[n])
        x_noise = short_rate * (1 - decay**2) / (2 * reversion)  # the variance that x gains
        variances[n] = (1 - decay) ** 2 * x_variance + x_noise + long_rate * spans[n]
        gain = (x_noise - decay * (1 - decay) * x_variance) / variances[n]
        for k in range(width):
            innovations[n, k] = series[n + 1, k] - series[n, k] + (1 - decay) * x[n, k]
            x[n + 1, k] = decay * x[n, k] + gain * innovations[n, k]
        x_variance = decay**2 * x_variance + x_noise - gain**2 * variances[n]
    return innovations, variances, x
