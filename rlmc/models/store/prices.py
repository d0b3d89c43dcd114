"""Spot prices: from a forward curve and factors, or from the user's own paths."""

import numpy as np
import pandas as pd

from rlmc.models.store.calendar import forwards, years
from rlmc.models.store.case import Factor, Loading, Price, written
from rlmc.problems.autoregression import Autoregression
from rlmc.problems.calls import Step
from rlmc.problems.processes import Scenarios
from rlmc.support.arrays import Array
from rlmc.support.checks import finite

# Beyond this deviation of the log price, paths too rare to be drawn carry most of its mean.
MOST_DEVIATION = 3
# Where the price is certain, trigger prices are sought as if it had this relative deviation.
NOMINAL_DEVIATION = 0.3
# Half of these train, which is few even for a quadratic.
FEWEST_PATHS = 100
# The trend of the user's own paths averages over a sixth of the horizon.
TRENDS_PER_HORIZON = 6


class FactorPrices:
    """spot = forward × exp(y - Var(y) / 2), or forward + y, for y = Σ loading × factor.

    The factors are Ornstein-Uhlenbeck processes from 0, sampled exactly. After the last step the
    last forward still applies.
    """

    def __init__(self, price: Price, dates: pd.DatetimeIndex) -> None:
        assert price.forward is not None
        forward = forwards(price.forward, dates)
        self.forward = np.append(forward, forward[-1])
        self._lognormal = price.model == "lognormal" and bool(price.factors)
        if self._lognormal and forward.min() <= 0:
            step = int((forward <= 0).argmax())
            raise ValueError(
                f"price.forward is {forward[step]:g} on {written(dates[step])}, and lognormal "
                "factors need positive forwards. Correct it, or set price.model to additive."
            )
        factors = price.factors or [Factor(reversion=0, volatility=0)]
        reversion, volatility = np.array([[f.reversion, f.volatility] for f in factors]).T
        rate = np.outer(volatility, volatility) * np.array(
            price.correlation or np.eye(len(factors))
        )

        def covariance(time: Array) -> Array:
            decay = np.multiply.outer(time, reversion[:, None] + reversion).clip(1e-200)
            return rate * np.asarray(time)[..., None, None] * -np.expm1(-decay) / decay

        time = years(dates, dates[0])
        spans = np.diff(time)
        if np.ptp(spans) < 1e-9 * spans[0]:
            self.process = Autoregression(
                0 * reversion, slope=np.exp(-reversion * spans[0]), covariance=covariance(spans[0])
            )
        else:
            self.process = Autoregression(
                0 * reversion,
                slope=lambda step: np.exp(-reversion * spans[step]),
                covariance=lambda step: covariance(spans[step]),
            )
        self._loadings = np.column_stack([_loading(f.loading, dates) for f in factors])
        self._with_y = np.einsum("nab,nb->na", covariance(time), self._loadings)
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

    def factors_at(self, step: int, z: Array) -> Array:
        """The likeliest factors for a spot price `z` deviations above its usual level."""
        step = max(step, 1)  # nothing has varied yet at step 0
        if self._variance[step] > 0:
            return np.outer(z, self._with_y[step] / self._variance[step] ** 0.5)
        size = NOMINAL_DEVIATION * (1 if self._lognormal else np.abs(self.forward).max() or 1)
        loading = self._loadings[step]
        return np.outer(z, size * loading / (loading @ loading or 1))


def _loading(loading: Loading, dates: pd.DatetimeIndex) -> Array:
    if loading.monthly:
        return np.array(loading.monthly)[dates.month - 1]
    since = years(dates, loading.peak or dates[0]) * 365 / 365.25
    return loading.mean + loading.amplitude * np.cos(2 * np.pi * since)


class OwnPaths:
    """The user's paths. Their state is the price, and a slow average of its recent surprises."""

    def __init__(self, price: Price, dates: pd.DatetimeIndex) -> None:
        paths, steps = finite("price.paths", price.paths), len(dates) - 1
        if paths.ndim != 2 or paths.shape[1] != steps or len(paths) < FEWEST_PATHS:
            raise ValueError(
                f"price.paths must hold at least {FEWEST_PATHS} paths of {steps} prices, one for "
                f"each step, but its shape is {paths.shape}. A few thousand paths are advisable."
            )
        paths = np.column_stack([paths, paths[:, -1]])
        self.forward, self.random = paths.mean(axis=0), True
        surprises = pd.DataFrame((paths - self.forward).T)
        slow = (
            surprises.ewm(span=max(steps / TRENDS_PER_HORIZON, 2), adjust=False).mean().to_numpy().T
        )
        self.process = Scenarios(np.stack([paths, slow], axis=-1), names=["price", "trend"])

    def spot(self, step: Step, x: Array) -> Array:
        return x[..., 0]

    def factors_at(self, step: int, z: Array) -> Array:
        states = self.process.paths[:, max(step, 1)]
        covariance = np.cov(states.T)[0]
        return states.mean(axis=0) + np.outer(z, covariance / (covariance[0] ** 0.5 or 1))
