"""Spot prices: from a forward curve and factors, or from the user's own paths."""

from typing import Any

import numpy as np
import pandas as pd

from rlmc._processes import Autoregression, Scenarios
from rlmc.models._storage._calendar import forwards, years
from rlmc.models._storage._case import Factor, Loading, Price, written
from rlmc.support.checks import Array, finite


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

        def covariance(time: Any) -> Array:
            decay = np.multiply.outer(time, reversion[:, None] + reversion).clip(1e-200)
            return rate * np.asarray(time)[..., None, None] * -np.expm1(-decay) / decay

        time = years(dates, dates[0])
        spans = np.diff(time)
        by_step = {
            "slope": lambda n: np.exp(-reversion * spans[n]),
            "covariance": lambda n: covariance(spans[n]),
        }
        even = np.ptp(spans) < 1e-9 * spans[0]
        law: Any = {name: at(0) if even else at for name, at in by_step.items()}
        self.process = Autoregression(np.zeros(len(factors)), **law)
        self._loadings = np.column_stack([_loading(f.loading, dates) for f in factors])
        self._with_y = np.einsum("nab,nb->na", covariance(time), self._loadings)
        self._variance = np.einsum("na,na->n", self._with_y, self._loadings)
        self.random = bool(self._variance.max() > 0)
        if self._lognormal and self._variance.max() > 9:
            step = int(self._variance.argmax())
            raise ValueError(
                f"price.factors: by {written(dates[step])} the log price has a deviation of "
                f"{self._variance[step] ** 0.5:.1f}, which is beyond what simulation can value "
                "(3). Volatility is a yearly fraction: write 30% as 0.3."
            )

    def spot(self, step: Any, x: Array) -> Array:
        y = sum(x[..., d] * self._loadings[step, d] for d in range(x.shape[-1]))
        if self._lognormal:
            return self.forward[step] * np.exp(y - self._variance[step] / 2)
        return self.forward[step] + y

    def line(self, step: int, z: Array) -> Array:
        """The likeliest factors for a spot price `z` deviations above its usual level."""
        step = max(step, 1)  # nothing has varied yet at step 0
        if self._variance[step] > 0:
            return np.outer(z, self._with_y[step] / self._variance[step] ** 0.5)
        size = 0.3 if self._lognormal else 0.3 * (np.abs(self.forward).max() or 1)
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
        if paths.ndim != 2 or paths.shape[1] != steps or len(paths) < 100:
            raise ValueError(
                f"price.paths must hold at least 100 paths of {steps} prices, one for each step, "
                f"but its shape is {paths.shape}. A few thousand paths are advisable."
            )
        paths = np.column_stack([paths, paths[:, -1]])
        self.forward, self.random = paths.mean(axis=0), True
        surprises = pd.DataFrame((paths - self.forward).T)
        slow = surprises.ewm(span=max(steps / 6, 2), adjust=False).mean().to_numpy().T
        self.process = Scenarios(np.stack([paths, slow], axis=-1), names=["price", "trend"])

    def spot(self, step: Any, x: Array) -> Array:
        return x[..., 0]

    def line(self, step: int, z: Array) -> Array:
        states = self.process.paths[:, max(step, 1)]
        covariance = np.cov(states.T)[0]
        return states.mean(axis=0) + np.outer(z, covariance / (covariance[0] ** 0.5 or 1))
