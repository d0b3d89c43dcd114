"""The price model, fitted anew for each day on the days before it.

    asinh((price - centre) / scale) = shape(time of day, kind of day) + surprise,
    surprise' = a(time of day) surprise + b(time of day) drift + a shock,

where the drift is a moving average of the surprises, and the shock is normal with a rare jump
that gives it the skew of past shocks. The constants were chosen on other prices than those
that docs/battery-method.md reports.

The asinh transform of prices follows Uniejewski, Weron and Ziel (2018).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.signal import lfilter

from rlmc.problems.calls import Step
from rlmc.support.arrays import Array, Indices, Mask

WINDOW = 120  # cycles of history
SHAPE = {14.0: 0.5, 4.0: 0.4, 1.0: 0.1}  # half-life in cycles: weight
KIND, PERSISTENCE, VARIANCE = 45.0, 20.0, 14.0  # half-lives in cycles
DRIFT, NEIGHBOURS, BLUR = 4 / 24, 2 / 24, 0.7 / 24  # in cycles
POOLING = 40.0  # how many cycles' worth each slot borrows from the mean of all slots
SCALE = 1.5  # in robust deviations: prices within it stay nearly as they are
JUMP = 0.05  # the chance of one
RECORD = 0.5  # how far beyond the history's extremes the model's prices go, after the asinh


class Transition(NamedTuple):
    """state' = slope · state + shock · (a draw of mean 0 and variance 1)."""

    slope: Array  # (2, 2)
    shock: Array  # (2,)


@dataclass(frozen=True, eq=False)
class PriceModel:
    centre: float
    scale: float
    profile: Array  # (cycles ahead × slots,): the shape to come
    persistence: Array  # (slots, 2): a and b on the way into each slot
    deviation: Array  # (slots,): of the shock into each slot
    jump: float  # its size, in those deviations
    extremes: tuple[float, float]
    fade: float  # the latest surprise's weight in the drift
    state: Array  # the surprise and the drift just before the first slot
    spread: Array  # (2, 2): their usual covariance there

    @property
    def slots(self) -> int:
        return len(self.deviation)

    def price(self, step: Step, surprise: ArrayLike) -> Array:
        return self.centre + self.scale * np.sinh(
            (self.profile[step] + surprise).clip(*self.extremes)
        )

    def surprise(self, step: int, price: float) -> float:
        return np.arcsinh((price - self.centre) / self.scale) - self.profile[step]

    def observe(self, state: Array, slot: int, price: float) -> tuple[Array, float]:
        """The state after a price, and the shock in deviations. A missing price is no news."""
        expected = self.persistence[slot] @ state
        seen = self.surprise(slot, price)
        surprise = expected if np.isnan(seen) else seen
        state = np.array([surprise, state[1] + self.fade * (surprise - state[1])])
        return state, (seen - expected) / self.deviation[slot]

    def transition_into(self, step: int) -> Transition:
        slot, loading = step % self.slots, np.array([1.0, self.fade])
        slope = np.outer(loading, self.persistence[slot]) + [[0, 0], [0, 1 - self.fade]]
        return Transition(slope, loading * self.deviation[slot])


def fit(history: Array, kinds: Indices) -> PriceModel:
    """Fit to history (cycles, slots). `kinds` covers those cycles and the ones to forecast."""
    cycles, slots = history.shape
    centre = float(np.median(history))
    off = np.abs(history - centre)
    scale = SCALE * (
        max(1.4826 * np.median(off), 0.25 * off.mean()) or max(abs(centre), 1.0) * 1e-3
    )
    z = np.arcsinh((history - centre) / scale)
    shape = _shapes(z, kinds)

    surprise, fade = z - shape[:cycles], 1 - 0.5 ** (1 / (DRIFT * slots))
    states = np.column_stack([surprise.ravel(), lfilter([fade], [1, fade - 1], surprise.ravel())])
    before = np.vstack([np.zeros(2), states[:-1]]).reshape(cycles, slots, 2)[1:]
    surprise, age = surprise[1:], np.arange(cycles - 1)[::-1]  # the first cycle has no forecast
    persistence = _persistence(before, surprise, 0.5 ** (age / PERSISTENCE))
    shocks = surprise - np.einsum("csa,sa->cs", before, persistence)
    second, third = (np.average(shocks**k, 0, 0.5 ** (age / VARIANCE)) for k in (2, 3))
    # Not much more skew than this leaves any variance for the normal part.
    skew = np.clip(third.mean() / (second.mean() + 1e-12) ** 1.5, -2.5, 2.5)
    return PriceModel(
        centre=centre,
        scale=scale,
        profile=shape[cycles:].ravel(),
        persistence=persistence,
        deviation=np.sqrt(_smooth(second, BLUR) + 1e-6),
        jump=float(np.cbrt(skew / (JUMP * (1 - JUMP) * (1 - 2 * JUMP)))),
        extremes=(z.min() - RECORD, z.max() + RECORD),
        fade=fade,
        state=states[-1],
        spread=states[slots:].T @ states[slots:] / len(states[slots:]),
    )


def _shapes(z: Array, kinds: Indices) -> Array:
    """Each cycle's forecast from the cycles before it alone, and those of the cycles to come."""
    cycles = len(z)
    age = np.minimum(np.arange(len(kinds)), cycles)[:, None] - np.arange(cycles)

    def average(half_life: float, among: Mask | bool = True) -> Array:
        weights = np.where((age > 0) & among, 0.5 ** (age.clip(0) / half_life), 0.0)
        return weights / weights.sum(axis=1, keepdims=True).clip(1e-300)

    alike = kinds[:, None] == kinds[:cycles]
    seen = (alike & (age > 0)).sum(axis=1, keepdims=True)
    effect = 0.9 * seen / (seen + 1) * (average(KIND, alike) - average(KIND)) @ z
    shape = effect + sum(w * average(h) for h, w in SHAPE.items()) @ (z - effect[:cycles])
    shape[0] = z[0]
    return _smooth(shape.T, 0.5 / 24).T


def _smooth(by_slot: Array, width: float) -> Array:
    """Average each row with its neighbours around the cycle, by a bell of this width in cycles."""
    place = np.arange(len(by_slot)) / len(by_slot)
    weights = np.exp(-0.5 * (((place[:, None] - place + 0.5) % 1 - 0.5) / width) ** 2)
    return np.tensordot(weights / weights.sum(axis=1, keepdims=True), by_slot, 1)


def _persistence(before: Array, surprise: Array, recency: Array) -> Array:
    """Weighted least squares for each slot, which borrows from its neighbours and from all."""
    slots = surprise.shape[1]
    # Spikes keep their full weight: they are what teaches the model how fast a spike passes.
    sums = np.einsum("c,csa,csb->sab", recency, before, np.dstack([before, surprise]))
    pooled = sums[1:].mean(axis=0) + 1e-9 * np.eye(2, 3)
    # Slot 0 stands apart: the shape has just been refitted, and has absorbed part of the drift.
    place = np.arange(slots) / slots
    near = np.exp(-0.5 * ((place[:, None] - place) / NEIGHBOURS) ** 2) * min(24 / slots, 1)
    near[0, 1:] = near[1:, 0] = 0
    sums = np.tensordot(near, sums, 1) + POOLING / recency.sum() * pooled
    found = np.linalg.solve(sums[..., :2], sums[..., 2:])[..., 0]
    # Little history can give a process that explodes. Over a whole cycle, allow none.
    growth = np.exp(np.log(np.abs(found.sum(axis=1)).clip(1e-9)).mean())
    return found / max(growth, 1.0)
