"""Spot prices: from a forward curve and factors, or from the user's own paths."""

import warnings

import numpy as np
import pandas as pd

from rlmc.problems.autoregression import Autoregression
from rlmc.problems.calls import Step
from rlmc.problems.processes import Scenarios
from rlmc.readers.dates import written
from rlmc.storage.cases.calendar import Dates, years
from rlmc.storage.cases.case import Factor, Loading, Price
from rlmc.support.arrays import Array
from rlmc.support.checks import finite
from rlmc.support.tolerances import ROUNDING
from rlmc.support.warnings import AccuracyWarning

# The largest standard deviation of the log price. Beyond it, most of the mean price comes from
# paths that are too rare to be simulated.
MOST_DEVIATION = 3
# The search for trigger prices needs a range. Where the price is certain, the search assumes this
# standard deviation, as a share of the price.
NOMINAL_DEVIATION = 0.3
# The fewest paths that a user may bring. Half of them train the policy, and 50 are few even for a
# quadratic basis.
FEWEST_PATHS = 100
# The trend of the user's own paths is an average over about a sixth of the horizon.
TRENDS_PER_HORIZON = 6
# The user's paths are not in random order if, at any step, the mean prices of their two halves are
# this many standard errors apart.
MOST_ERRORS_APART = 6


class FactorPrices:
    """Spot prices that vary around a forward curve, driven by Gaussian factors.

    With y = Σ loading × factor, the spot price is forward × exp(y - Var(y) / 2) in the lognormal
    model, and forward + y in the additive one. The factors are Ornstein-Uhlenbeck processes that
    start from 0 on the valuation date. They are sampled exactly.

    Attributes:
        forward: (steps + 1,), each step's forward price. The last also applies after the last step.
        process: the factors.
        random: whether the spot price is uncertain at any step.
    """

    def __init__(self, price: Price, calendar: Dates) -> None:
        assert price.forward is not None
        forward, dates = calendar.means(price.forward, "price.forward"), calendar.all
        self.forward = np.pad(forward, (int(calendar.waits), 1), "edge")
        self._lognormal = price.model == "lognormal" and bool(price.factors)
        if self._lognormal and forward.min() <= 0:
            step = int((forward <= 0).argmax())
            raise ValueError(
                f"price.forward is {forward[step]:g} on {written(calendar.trading[step])}, and "
                "lognormal factors need positive forwards. Correct it, or set price.model to "
                "additive."
            )
        factors = price.factors or [Factor(reversion=0, volatility={None: 0})]
        self._reversion = np.array([factor.reversion for factor in factors])
        self._time = years(dates, dates[0])
        slopes = np.exp(-np.outer(np.diff(self._time), self._reversion))
        correlation = np.array(price.correlation or np.eye(len(factors)))
        self.process = _process(slopes, _innovation_covariances(factors, correlation, calendar))
        self._loadings = np.column_stack([_loading(f.loading, dates) for f in factors])
        self._covariances = self.process.moments(len(slopes)).covariances
        # By step: the covariance of each factor with y, and the variance of y.
        self._with_y = np.einsum("nab,nb->na", self._covariances, self._loadings)
        self._variance = np.einsum("na,na->n", self._with_y, self._loadings)
        self.random = bool(self._variance.max() > 0)
        if self._lognormal and self._variance.max() > MOST_DEVIATION**2:
            step = int(self._variance.argmax())
            raise ValueError(
                f"price.factors: by {written(dates[step])} the log price has a standard deviation "
                f"of {self._variance[step] ** 0.5:.1f}, which is beyond what simulation can value "
                f"({MOST_DEVIATION}). Volatility is a yearly fraction: write 30% as 0.3."
            )

    def spot(self, step: Step, x: Array) -> Array:
        """Return the spot price at each of the factor points x, whose last axis has length p."""
        y = sum(x[..., d] * self._loadings[step, d] for d in range(x.shape[-1]))
        if self._lognormal:
            return self.forward[step] * np.exp(y - self._variance[step] / 2)
        return self.forward[step] + y

    def curves(self, step: int, x: Array) -> Array:
        """Return the forward curve as it stands at `step`, given each row of the factors x, (M, p).

        The result is (steps + 1 - step, M): the expected spot price at this and every later step.
        """
        decay = np.exp(-np.outer(self._time[step:] - self._time[step], self._reversion))
        weights, forward = self._loadings[step:] * decay, self.forward[step:, None]
        if not self._lognormal:
            return forward + weights @ x.T
        variance = np.einsum("na,ab,nb->n", weights, self._covariances[step], weights)
        return forward * np.exp(weights @ x.T - variance[:, None] / 2)

    def exposure(self, step: int, spot: Array) -> Array | float:
        """Return the derivative of these spot prices with respect to the step's forward price."""
        return spot / self.forward[step] if self._lognormal else 1.0

    def factors_at(self, step: int, z: Array) -> Array:
        """Return the likeliest factors, (M, p), given the standard scores z, (M,), of y at `step`.

        Step 0 has no variance yet, so it uses that of step 1. If the price is certain, its standard
        deviation is taken from `NOMINAL_DEVIATION`.
        """
        step = max(step, 1)  # nothing has varied yet at step 0
        if self._variance[step] > 0:
            return np.outer(z, self._with_y[step] / self._variance[step] ** 0.5)
        size = NOMINAL_DEVIATION
        if not self._lognormal:  # y is then in units of price
            size *= np.abs(self.forward).max() or 1
        loading = self._loadings[step]
        return np.outer(z, size * loading / (loading @ loading or 1))


def _process(slopes: Array, covariances: Array) -> Autoregression:
    """Return the factors' process, from slopes (steps, p) and covariances (steps, p, p)."""
    start = np.zeros(slopes.shape[1])
    if all(np.allclose(each, each[0], rtol=ROUNDING, atol=0) for each in (slopes, covariances)):
        return Autoregression(start, slope=slopes[0], covariance=covariances[0])
    return Autoregression(start, slope=slopes.__getitem__, covariance=covariances.__getitem__)


def _innovation_covariances(factors: list[Factor], correlation: Array, calendar: Dates) -> Array:
    """Return the covariance of the factors' innovation in each step: (steps, p, p).

    A volatility may change within a step. So the steps are cut into spans of constant volatility.
    Each span adds its own covariance, decayed by mean reversion over the rest of its step.
    """
    dates = calendar.all
    changes = [[calendar.beginning_of(d) for d in f.volatility if d] for f in factors]
    cuts = dates.union(pd.DatetimeIndex(sorted({day for days in changes for day in days})))
    cuts = cuts[(cuts >= dates[0]) & (cuts <= dates[-1])]
    volatility = np.empty((len(cuts) - 1, len(factors)))
    for number, (factor, days) in enumerate(zip(factors, changes, strict=True)):
        which = pd.DatetimeIndex(days).searchsorted(cuts[:-1], "right") - 1
        volatility[:, number] = np.array(list(factor.volatility.values()))[which.clip(0)]
        if days and which[0] < 0:
            warnings.warn(
                f"price.factors[{number + 1}].volatility begins on {written(days[0])}. Its first "
                f"value is also used from {written(dates[0])} until then.",
                AccuracyWarning,
                stacklevel=2,
            )
    step = dates.searchsorted(cuts[:-1], "right") - 1
    reversion = np.array([factor.reversion for factor in factors])
    decay = (reversion[:, None] + reversion).clip(1e-200)  # avoids 0 / 0 at zero reversion
    span = years(cuts[1:], cuts[:-1])[:, None, None]
    rest_of_step = years(dates[step + 1], cuts[1:])[:, None, None]
    rate = volatility[:, :, None] * volatility[:, None] * correlation
    parts = rate * -np.expm1(-decay * span) / decay * np.exp(-decay * rest_of_step)
    return np.add.reduceat(parts, step.searchsorted(np.arange(len(dates) - 1)))


def _loading(loading: Loading, dates: pd.DatetimeIndex) -> Array:
    """Return a factor's loading on each date. A seasonal loading has a period of 365.25 days."""
    if loading.monthly:
        return np.array(loading.monthly)[dates.month - 1]
    since = years(dates, loading.peak or dates[0]) * 365 / 365.25
    return loading.mean + loading.amplitude * np.cos(2 * np.pi * since)


class OwnPaths:
    """Spot prices from the user's own simulated paths. It has the attributes of `FactorPrices`.

    The two factors are the price and its trend. The trend is an exponential moving average of the
    price's excess over the forward, and the forward is the mean of all the paths.
    """

    def __init__(self, price: Price, calendar: Dates) -> None:
        paths, steps = finite("price.paths", price.paths), len(calendar.trading) - 1
        if paths.ndim != 2 or paths.shape[1] != steps or len(paths) < FEWEST_PATHS:
            raise ValueError(
                f"price.paths must hold at least {FEWEST_PATHS} paths of {steps} prices, one for "
                f"each step, but its shape is {paths.shape}. A few thousand paths are advisable."
            )
        _warn_if_misdated(pd.DatetimeIndex(price.path_dates), calendar)
        _warn_if_ordered(paths)
        waiting = np.full((len(paths), int(calendar.waits)), paths[:, 0].mean())
        paths = np.column_stack([waiting, paths, paths[:, -1]])
        self.forward, self.random = paths.mean(axis=0), True
        excess = pd.DataFrame((paths - self.forward).T)
        span = max(steps / TRENDS_PER_HORIZON, 2)
        trend = excess.ewm(span=span, adjust=False).mean().to_numpy().T
        self.process = Scenarios(np.stack([paths, trend], axis=-1), names=["price", "trend"])

    def spot(self, step: Step, x: Array) -> Array:
        """Return the spot price at each of the factor points x: their first factor."""
        return x[..., 0]

    def exposure(self, step: int, spot: Array) -> Array | float:
        """Return 1: a rise in the forward price is taken to raise every path's price equally."""
        return 1.0

    def factors_at(self, step: int, z: Array) -> Array:
        """Return typical factors, (M, 2), given the price's standard scores z, (M,), at `step`.

        The trend is its linear regression on the price. Step 0 uses the paths at step 1.
        """
        states = self.process.paths[:, max(step, 1)]
        covariance = np.cov(states.T)[0]
        return states.mean(axis=0) + np.outer(z, covariance / (covariance[0] ** 0.5 or 1))


def prices_of(price: Price, calendar: Dates) -> FactorPrices | OwnPaths:
    """Return the model of the spot price that a case's `price` section describes."""
    if price.paths is None:
        return FactorPrices(price, calendar)
    return OwnPaths(price, calendar)


def _warn_if_misdated(labels: pd.DatetimeIndex, calendar: Dates) -> None:
    """If the paths have a date for each step, warn of the first that lies outside its step."""
    if len(labels) != len(calendar.trading) - 1:
        return
    steps = calendar.delivered if labels.is_normalized else calendar.trading
    is_outside = (labels < steps[:-1]) | (labels > steps[1:])
    if is_outside.any():
        step = int(is_outside.argmax())
        warnings.warn(
            f"The paths' prices for {written(labels[step])} are used for the step of "
            f"{written(steps[step])}. Check calendar.first and calendar.step.",
            AccuracyWarning,
            stacklevel=2,
        )


def _warn_if_ordered(paths: Array) -> None:
    """Warn if the two halves of the paths, (paths, steps), differ by more than chance explains."""
    first, second = np.array_split(paths, 2)
    difference = np.abs(first.mean(axis=0) - second.mean(axis=0))
    standard_error = np.sqrt(first.var(axis=0) / len(first) + second.var(axis=0) / len(second))
    if (difference > MOST_ERRORS_APART * standard_error + ROUNDING * np.abs(paths).max()).any():
        warnings.warn(
            "The first half of the paths, which trains the policy, is unlike the second, which "
            "values it. Shuffle them.",
            AccuracyWarning,
            stacklevel=2,
        )
