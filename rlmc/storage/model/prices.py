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
from rlmc.support.warnings import AccuracyWarning

# Beyond this deviation of the log price, paths too rare to be drawn carry most of its mean.
MOST_DEVIATION = 3
# Where the price is certain, trigger prices are sought as if it had this relative deviation.
NOMINAL_DEVIATION = 0.3
# Half of these train, which is few even for a quadratic.
FEWEST_PATHS = 100
# The trend of the user's own paths averages over a sixth of the horizon.
TRENDS_PER_HORIZON = 6
# Halves whose mean prices are this many errors apart, at any step, are not in random order.
UNLIKE = 6


class FactorPrices:
    """spot = forward × exp(y - Var(y) / 2), or forward + y, for y = Σ loading × factor.

    The factors are Ornstein-Uhlenbeck processes from 0 on the valuation date, sampled exactly.
    After the last step the last forward still applies.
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
        self._reversion, self._time = (
            np.array([f.reversion for f in factors]),
            years(dates, dates[0]),
        )
        slopes = np.exp(-np.outer(np.diff(self._time), self._reversion))
        shocks = _shocks(factors, np.array(price.correlation or np.eye(len(factors))), calendar)
        if all(np.allclose(each, each[0], rtol=1e-9, atol=0) for each in (slopes, shocks)):
            self.process = Autoregression(0 * slopes[0], slope=slopes[0], covariance=shocks[0])
        else:
            self.process = Autoregression(
                0 * slopes[0], slope=slopes.__getitem__, covariance=shocks.__getitem__
            )
        self._loadings = np.column_stack([_loading(f.loading, dates) for f in factors])
        self._covariances = self.process.moments(len(slopes)).covariances
        self._with_y = np.einsum("nab,nb->na", self._covariances, self._loadings)
        self._variance = np.einsum("na,na->n", self._with_y, self._loadings)
        self.random = bool(self._variance.max() > 0)
        if self._lognormal and self._variance.max() > MOST_DEVIATION**2:
            step = int(self._variance.argmax())
            raise ValueError(
                f"price.factors: by {written(dates[step])} the log price has a deviation of "
                f"{self._variance[step] ** 0.5:.1f}, which is beyond what simulation can value "
                f"({MOST_DEVIATION}). Volatility is a yearly fraction: write 30% as 0.3."
            )

    def spot(self, step: Step, x: Array) -> Array:
        y = sum(x[..., d] * self._loadings[step, d] for d in range(x.shape[-1]))
        if self._lognormal:
            return self.forward[step] * np.exp(y - self._variance[step] / 2)
        return self.forward[step] + y

    def curves(self, step: int, x: Array) -> Array:
        """The forward prices for this step and all later ones, seen from factors (M, p): (n, M)."""
        decay = np.exp(-np.outer(self._time[step:] - self._time[step], self._reversion))
        weights, forward = self._loadings[step:] * decay, self.forward[step:, None]
        if not self._lognormal:
            return forward + weights @ x.T
        variance = np.einsum("na,ab,nb->n", weights, self._covariances[step], weights)
        return forward * np.exp(weights @ x.T - variance[:, None] / 2)

    def exposure(self, step: int, spot: Array) -> Array | float:
        """How much a spot price rises with its forward."""
        return spot / self.forward[step] if self._lognormal else 1.0

    def factors_at(self, step: int, z: Array) -> Array:
        """The likeliest factors for a spot price `z` deviations above its usual level."""
        step = max(step, 1)  # nothing has varied yet at step 0
        if self._variance[step] > 0:
            return np.outer(z, self._with_y[step] / self._variance[step] ** 0.5)
        size = NOMINAL_DEVIATION * (1 if self._lognormal else np.abs(self.forward).max() or 1)
        loading = self._loadings[step]
        return np.outer(z, size * loading / (loading @ loading or 1))


def _shocks(factors: list[Factor], correlation: Array, calendar: Dates) -> Array:
    """The covariance (steps, p, p) of each step's shock, within which a volatility may change."""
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
    decay = (reversion[:, None] + reversion).clip(1e-200)
    span = years(cuts[1:], cuts[:-1])[:, None, None]
    rest_of_step = years(dates[step + 1], cuts[1:])[:, None, None]
    rate = volatility[:, :, None] * volatility[:, None] * correlation
    parts = rate * -np.expm1(-decay * span) / decay * np.exp(-decay * rest_of_step)
    return np.add.reduceat(parts, step.searchsorted(np.arange(len(dates) - 1)))


def _loading(loading: Loading, dates: pd.DatetimeIndex) -> Array:
    if loading.monthly:
        return np.array(loading.monthly)[dates.month - 1]
    since = years(dates, loading.peak or dates[0]) * 365 / 365.25
    return loading.mean + loading.amplitude * np.cos(2 * np.pi * since)


class OwnPaths:
    """The user's paths. Their state is the price, and a slow average of its recent surprises."""

    def __init__(self, price: Price, calendar: Dates) -> None:
        paths, steps = finite("price.paths", price.paths), len(calendar.trading) - 1
        if paths.ndim != 2 or paths.shape[1] != steps or len(paths) < FEWEST_PATHS:
            raise ValueError(
                f"price.paths must hold at least {FEWEST_PATHS} paths of {steps} prices, one for "
                f"each step, but its shape is {paths.shape}. A few thousand paths are advisable."
            )
        _doubt(paths, pd.DatetimeIndex(price.path_dates), calendar)
        waiting = np.full((len(paths), int(calendar.waits)), paths[:, 0].mean())
        paths = np.column_stack([waiting, paths, paths[:, -1]])
        self.forward, self.random = paths.mean(axis=0), True
        surprises = pd.DataFrame((paths - self.forward).T)
        slow = (
            surprises.ewm(span=max(steps / TRENDS_PER_HORIZON, 2), adjust=False).mean().to_numpy().T
        )
        self.process = Scenarios(np.stack([paths, slow], axis=-1), names=["price", "trend"])

    def spot(self, step: Step, x: Array) -> Array:
        return x[..., 0]

    def exposure(self, step: int, spot: Array) -> Array | float:
        """A higher forward raises every path's price alike."""
        return 1.0

    def factors_at(self, step: int, z: Array) -> Array:
        states = self.process.paths[:, max(step, 1)]
        covariance = np.cov(states.T)[0]
        return states.mean(axis=0) + np.outer(z, covariance / (covariance[0] ** 0.5 or 1))


def _doubt(paths: Array, labels: pd.DatetimeIndex, calendar: Dates) -> None:
    doubts = []
    if len(labels) == paths.shape[1]:
        steps = calendar.delivered if labels.is_normalized else calendar.trading
        for step in np.flatnonzero((labels < steps[:-1]) | (labels > steps[1:]))[:1]:
            doubts.append(
                f"The paths' prices for {written(labels[step])} are used for the step of "
                f"{written(steps[step])}. Check calendar.first and calendar.step."
            )
    first, second = np.array_split(paths, 2)
    error = np.sqrt(first.var(axis=0) / len(first) + second.var(axis=0) / len(second))
    if (
        np.abs(first.mean(axis=0) - second.mean(axis=0))
        > UNLIKE * error + 1e-9 * np.abs(paths).max()
    ).any():
        doubts.append(
            "The first half of the paths, which trains the policy, is unlike the second, which "
            "values it. Shuffle them."
        )
    for text in doubts:
        warnings.warn(text, AccuracyWarning, stacklevel=2)
