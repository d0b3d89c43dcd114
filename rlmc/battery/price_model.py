"""A model of the price from past prices alone. It is refitted each day, on the days before.

    asinh((price - centre) / scale) = profile(time of day, type of day) + residual,
    next residual = a(time of day) × residual + b(time of day) × drift + innovation.

The drift is an exponential moving average of the residuals. The residual and the drift are the
model's two factors. The innovation is normal, plus a rare jump that gives it the skewness of past
innovations. The constants were tuned on other prices than those in docs/battery-method.md.

A period is a day, or a week if the intervals are long, and a slot is an interval's place in it.
The asinh transform of prices follows Uniejewski, Weron and Ziel (2018).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.signal import lfilter

from rlmc.problems.calls import Step
from rlmc.support.arrays import Array, Indices, Mask
from rlmc.support.tolerances import ARITHMETIC, NEGLIGIBLE, ROUNDING

# The model is fitted to at most this many periods.
WINDOW = 120
# The profile mixes exponentially weighted means of past periods, as {half-life in periods: weight}.
PROFILE_WEIGHTS = {14.0: 0.5, 4.0: 0.4, 1.0: 0.1}
# The half-lives, in periods, with which the history is weighted for each estimate.
DAY_TYPE_HALF_LIFE = 45.0  # for the effect of the type of day
PERSISTENCE_HALF_LIFE = 20.0  # for the coefficients a and b
VARIANCE_HALF_LIFE = 14.0  # for the innovation's variance and skewness
# The effect of the type of day is shrunk to at most this share of its estimate.
DAY_TYPE_SHRINKAGE = 0.9
# The half-life of the drift, in periods: four hours of a day.
DRIFT_HALF_LIFE = 4 / 24
# The bandwidths, in periods, of the Gaussian kernels that smooth estimates across slots.
PROFILE_BANDWIDTH, PERSISTENCE_BANDWIDTH, VARIANCE_BANDWIDTH = 0.5 / 24, 2 / 24, 0.7 / 24
# Each slot's a and b are shrunk towards the fit to all slots, which counts as this many periods.
POOLED_PERIODS = 40.0
# The scale of the asinh, in robust standard deviations. Within it the transform is nearly linear.
SCALE = 1.5
# A normal distribution's standard deviation, as a multiple of its median absolute deviation.
NORMAL_MAD_FACTOR = 1.4826
# The probability that an innovation includes the jump.
JUMP_PROBABILITY = 0.05
# With much more skewness than this, the jump would leave no variance for the normal part.
MOST_SKEWNESS = 2.5
# The model's transformed prices may pass the extremes of the history by this much.
BEYOND_EXTREMES = 0.5


class FactorTransition(NamedTuple):
    """next factors = slope @ factors + loading × (an innovation of mean 0 and variance 1)."""

    slope: Array  # (2, 2)
    loading: Array  # (2,)


@dataclass(frozen=True, eq=False)
class PriceModel:
    """The fitted model. Its steps count the slots that follow the history, from 0."""

    centre: float
    scale: float
    profile: Array  # (periods ahead × slots,): the forecast of the transformed price's profile
    persistence: Array  # (slots, 2): a and b for the transition into each slot
    innovation_std: Array  # (slots,): the standard deviation of the innovation in each slot
    jump: float  # the jump's size, in those standard deviations
    extremes: tuple[float, float]  # the lowest and the highest transformed price allowed
    drift_weight: float  # the latest residual's weight in the drift
    factors: Array  # (2,): the residual and the drift at the end of the history
    covariance: Array  # (2, 2): the covariance of the factors over the history

    @property
    def slots(self) -> int:
        """The number of intervals in a period."""
        return len(self.innovation_std)

    def price(self, step: Step, residual: ArrayLike) -> Array:
        """Return the price that a residual implies at a step."""
        transformed = (self.profile[step] + residual).clip(*self.extremes)
        return self.centre + self.scale * np.sinh(transformed)

    def residual(self, step: int, price: float) -> float:
        """Return the residual that a price implies at a step."""
        return np.arcsinh((price - self.centre) / self.scale) - self.profile[step]

    def observe(self, factors: Array, slot: int, price: float) -> tuple[Array, float]:
        """Return the factors after a price, and the innovation in standard deviations.

        If the price is NaN, the factors take their expected values and the innovation is NaN.
        """
        expected = self.persistence[slot] @ factors
        observed = self.residual(slot, price)
        residual = expected if np.isnan(observed) else observed
        drift = factors[1] + self.drift_weight * (residual - factors[1])
        return np.array([residual, drift]), (observed - expected) / self.innovation_std[slot]

    def transition_into(self, step: int) -> FactorTransition:
        """Return the transition of the factors from the step before `step`."""
        slot, weight = step % self.slots, self.drift_weight
        response = np.array([1.0, weight])  # of the two factors to the next residual
        slope = np.outer(response, self.persistence[slot]) + [[0, 0], [0, 1 - weight]]
        return FactorTransition(slope, response * self.innovation_std[slot])


def fit(history: Array, day_types: Indices) -> PriceModel:
    """Fit the model to past prices, (periods, slots).

    `day_types` has an entry for each of those periods, and then for each period to be forecast.
    """
    periods, slots = history.shape
    centre = float(np.median(history))
    scale = SCALE * _robust_std(history, centre)
    transformed = np.arcsinh((history - centre) / scale)
    profiles = _profiles(transformed, day_types)

    residuals = transformed - profiles[:periods]
    drift_weight = 1 - 0.5 ** (1 / (DRIFT_HALF_LIFE * slots))
    drifts = lfilter([drift_weight], [1, drift_weight - 1], residuals.ravel())
    factors = np.column_stack([residuals.ravel(), drifts])

    # Regress each residual on the factors before it. The first period is left out, because no
    # earlier period gives a forecast of its profile.
    lagged = np.vstack([np.zeros(2), factors[:-1]]).reshape(periods, slots, 2)[1:]
    residuals, age = residuals[1:], np.arange(periods - 1)[::-1]
    persistence = _persistence(lagged, residuals, 0.5 ** (age / PERSISTENCE_HALF_LIFE))
    innovations = residuals - np.einsum("csa,sa->cs", lagged, persistence)

    # Match the innovations' variance in each slot, and their skewness over all slots.
    recency = 0.5 ** (age / VARIANCE_HALF_LIFE)
    variance = np.average(innovations**2, axis=0, weights=recency)
    third_moment = np.average(innovations**3, axis=0, weights=recency)
    skewness = third_moment.mean() / (variance.mean() + ARITHMETIC) ** 1.5
    skewness = np.clip(skewness, -MOST_SKEWNESS, MOST_SKEWNESS)
    p = JUMP_PROBABILITY  # a jump of size J has the third central moment J³ p (1 - p) (1 - 2p)
    return PriceModel(
        centre=centre,
        scale=scale,
        profile=profiles[periods:].ravel(),
        persistence=persistence,
        innovation_std=np.sqrt(_smooth(variance, VARIANCE_BANDWIDTH) + NEGLIGIBLE),
        jump=float(np.cbrt(skewness / (p * (1 - p) * (1 - 2 * p)))),
        extremes=(transformed.min() - BEYOND_EXTREMES, transformed.max() + BEYOND_EXTREMES),
        drift_weight=drift_weight,
        factors=factors[-1],
        covariance=factors[slots:].T @ factors[slots:] / len(factors[slots:]),
    )


def _robust_std(prices: Array, median: float) -> float:
    """Return a standard deviation that spikes hardly affect, and that is always positive."""
    distances = np.abs(prices - median)
    # The median distance is 0 if most prices are equal, so the mean distance sets a floor.
    estimate = max(NORMAL_MAD_FACTOR * np.median(distances), 0.25 * distances.mean())
    if estimate == 0:  # the prices are constant, and any small scale will do
        return max(abs(median), 1.0) * 1e-3
    return estimate


def _profiles(transformed: Array, day_types: Indices) -> Array:
    """Return (len(day_types), slots): each period's profile, forecast from earlier periods only."""
    periods = len(transformed)
    # age[i, j] is how many periods old period j is when period i is forecast.
    age = np.minimum(np.arange(len(day_types)), periods)[:, None] - np.arange(periods)

    def weights(half_life: float, among: Mask | bool = True) -> Array:
        """Return the matrix that takes an exponentially weighted mean of earlier periods."""
        raw = np.where((age > 0) & among, 0.5 ** (age.clip(0) / half_life), 0.0)
        return raw / raw.sum(axis=1, keepdims=True).clip(1e-300)  # a row may be all zero

    # The effect of a type of day is its mean less that of all days, shrunk if it has few examples.
    same_type = day_types[:, None] == day_types[:periods]
    examples = (same_type & (age > 0)).sum(axis=1, keepdims=True)
    contrast = weights(DAY_TYPE_HALF_LIFE, same_type) - weights(DAY_TYPE_HALF_LIFE)
    effect = DAY_TYPE_SHRINKAGE * examples / (examples + 1) * contrast @ transformed

    mixture = sum(share * weights(half_life) for half_life, share in PROFILE_WEIGHTS.items())
    profiles = effect + mixture @ (transformed - effect[:periods])
    profiles[0] = transformed[0]
    return _smooth(profiles.T, PROFILE_BANDWIDTH).T


def _smooth(by_slot: Array, bandwidth: float) -> Array:
    """Smooth along the first axis with a Gaussian kernel that wraps around the period."""
    phase = np.arange(len(by_slot)) / len(by_slot)
    distance = (phase[:, None] - phase + 0.5) % 1 - 0.5
    weights = np.exp(-0.5 * (distance / bandwidth) ** 2)
    return np.tensordot(weights / weights.sum(axis=1, keepdims=True), by_slot, 1)


def _persistence(lagged: Array, residuals: Array, recency: Array) -> Array:
    """Return each slot's a and b, (slots, 2), by weighted least squares.

    A slot's normal equations are mixed with those of its neighbours and with the mean of all slots.

    Args:
        lagged: (periods, slots, 2), the factors before each residual.
        residuals: (periods, slots).
        recency: (periods,), the weights.
    """
    slots = residuals.shape[1]
    # The normal equations [XᵀX, Xᵀy], (slots, 2, 3). Spikes keep their full weight, since they
    # show how fast a spike passes.
    equations = np.einsum("c,csa,csb->sab", recency, lagged, np.dstack([lagged, residuals]))
    pooled = equations[1:].mean(axis=0) + ROUNDING * np.eye(2, 3)
    phase = np.arange(slots) / slots
    kernel = np.exp(-0.5 * ((phase[:, None] - phase) / PERSISTENCE_BANDWIDTH) ** 2)
    kernel *= min(24 / slots, 1)  # the intervals within an hour count as one observation
    # Slot 0 is unlike its neighbours: the profile has just been refitted, and has absorbed part of
    # the drift.
    kernel[0, 1:] = kernel[1:, 0] = 0
    equations = np.tensordot(kernel, equations, 1) + POOLED_PERIODS / recency.sum() * pooled
    coefficients = np.linalg.solve(equations[..., :2], equations[..., 2:])[..., 0]
    # A short history can give an explosive process. Scale it to have no growth over a period.
    growth = np.exp(np.log(np.abs(coefficients.sum(axis=1)).clip(ROUNDING)).mean())
    return coefficients / max(growth, 1.0)
