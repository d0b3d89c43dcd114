"""The two factors of Schwartz and Smith (2000), without correlation, fitted by maximum likelihood:

    y = trend + seasons + x + ξ,    dx = -κ x dt + σ dW,    dξ = σ_L dW_L,

where y is the log price, or the price. A case's forward curve carries the trend and the seasons.
Only the sum is seen, so a Kalman filter tracks x, and turns the changes in y into independent
surprises. Prices may be unevenly spaced.

The likelihood is the restricted one. A fitted trend absorbs some of ξ, so the plain one would make
σ_L too small.

The filter is from Kalman (1960), and the restricted likelihood from Patterson and Thompson (1971).
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from rlmc.support.arrays import Array
from rlmc.support.compiled import kernel

# The likelihood may have several peaks, so the search starts from each of these reversions.
STARTS = 2.0, 15.0, 100.0
# It stays between half-lives of seven years and three hours, in terms of the reversion.
SLOWEST, FASTEST = 0.1, 2000.0
# Seasons are two yearly waves, if the history has enough years to tell them from the factors.
WAVES, YEARS_FOR_SEASONS = 2, 3.0
NUDGE = 1e-5


class Factors(NamedTuple):
    reversion: float
    volatility: float
    long_term_volatility: float

    def variance_of_change(self, years: Array) -> Array:
        short = self.volatility**2 * -np.expm1(-self.reversion * years) / self.reversion
        return short + self.long_term_volatility**2 * years


class Filtered(NamedTuple):
    surprises: Array  # (n - 1,)
    variances: Array
    short_term: Array  # (n,): x, as estimated from the prices so far
    usual: Array  # (n,): the trend and the seasons
    restriction: float  # what estimating those adds to twice the misfit


class Fitted(NamedTuple):
    factors: Factors
    errors: Factors
    filtered: Filtered


def fit(years: Array, y: Array) -> Fitted:
    """For n prices y, at times in years."""
    series, spans = np.column_stack([y, _usual_shapes(years)]), np.diff(years)
    scale = np.sqrt(np.sum(np.diff(y) ** 2) / spans.sum())  # the volatility of the two together

    def filtered(point: Array) -> Filtered:
        """At log κ, log σ and σ_L², in units of that scale."""
        variances = (scale * np.exp(point[1])) ** 2, scale**2 * point[2]
        return _without_usual(series, *_filter(series, spans, np.exp(point[0]), *variances))

    def misfit(point: Array) -> float:
        found = filtered(point)
        each = np.log(found.variances / scale**2) + found.surprises**2 / found.variances
        return float(each.sum() + found.restriction) / 2

    bounds = [(np.log(SLOWEST), np.log(FASTEST)), (-5.0, 3.0), (0.0, 2.0)]
    tries = [minimize(misfit, [np.log(start), 0, 0.1], bounds=bounds) for start in STARTS]
    best = min(tries, key=lambda found: found.fun).x
    errors = _robust_errors(filtered(best), [filtered(best + NUDGE * axis) for axis in np.eye(3)])
    factors = Factors(np.exp(best[0]), scale * np.exp(best[1]), scale * np.sqrt(best[2]))
    # A variance near 0 gives its root a lopsided error. This is the longer side.
    long_term = scale * np.diff(np.sqrt((best[2] + errors[2] * np.arange(-1, 2)).clip(0))).max()
    in_units = Factors(factors.reversion * errors[0], factors.volatility * errors[1], long_term)
    return Fitted(Factors(*map(float, factors)), Factors(*map(float, in_units)), filtered(best))


def _usual_shapes(years: Array) -> Array:
    waves = range(1, WAVES + 1) if np.ptp(years) >= YEARS_FOR_SEASONS else ()
    angles = [2 * np.pi * wave * years * 365 / 365.25 for wave in waves]
    return np.column_stack([years, *map(np.cos, angles), *map(np.sin, angles)])


def _without_usual(series: Array, surprises: Array, variances: Array, short: Array) -> Filtered:
    """The filter is linear, so regressing its outputs is generalised least squares."""
    weighted = surprises / np.sqrt(variances)[:, None]
    slopes = np.linalg.lstsq(weighted[:, 1:], weighted[:, 0], rcond=None)[0]
    less = np.append(1.0, -slopes)
    restriction = np.linalg.slogdet(weighted[:, 1:].T @ weighted[:, 1:])[1]
    return Filtered(surprises @ less, variances, short @ less, series[:, 1:] @ slopes, restriction)


def _robust_errors(at: Filtered, nudged: list[Filtered]) -> Array:
    """White's sandwich, which holds even where the surprises have heavy tails."""
    deviations = np.sqrt(at.variances)
    of_mean = np.array([each.surprises - at.surprises for each in nudged]) / deviations / NUDGE
    of_spread = np.array([each.variances / at.variances - 1 for each in nudged]) / NUDGE
    z = at.surprises / deviations
    scores = of_spread * (z**2 - 1) / 2 - of_mean * z
    bread = np.linalg.pinv(of_mean @ of_mean.T + of_spread @ of_spread.T / 2)
    return np.sqrt(np.diag(bread @ scores @ scores.T @ bread).clip(0))


@kernel
def _filter(
    series: Array, spans: Array, reversion: float, short_rate: float, long_rate: float
) -> tuple[Array, Array, Array]:
    """For each column of series (n, k): its surprises, their variances, and the estimates of x."""
    size, width = series.shape
    surprises, variances = np.empty((size - 1, width)), np.empty(size - 1)
    short, doubt = np.zeros((size, width)), short_rate / (2 * reversion)  # the variance of x
    for n in range(size - 1):
        kept = np.exp(-reversion * spans[n])
        shock = short_rate * (1 - kept**2) / (2 * reversion)
        variances[n] = (1 - kept) ** 2 * doubt + shock + long_rate * spans[n]
        gain = (shock - kept * (1 - kept) * doubt) / variances[n]
        for k in range(width):
            surprises[n, k] = series[n + 1, k] - series[n, k] + (1 - kept) * short[n, k]
            short[n + 1, k] = kept * short[n, k] + gain * surprises[n, k]
        doubt = kept**2 * doubt + shock - gain**2 * variances[n]
    return surprises, variances, short
