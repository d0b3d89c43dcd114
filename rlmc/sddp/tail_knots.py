"""Knots that reach into the tails, for an axis on which rare jumps or far values matter.

The usual knots end about three standard deviations from the mean, and a cut is level beyond them.
Such an axis keeps the usual knots for the *bulk*, which is the factors' distribution without rare
jumps. As many again lie beyond those, out to the *reach* of the factors, and as many again where
the latest step's rare jumps land.
"""

from math import ceil
from typing import NamedTuple

import numpy as np

from rlmc.problems.autoregression import Autoregression, autoregression_from_laws
from rlmc.problems.gaussian_tails import RARE_WEIGHT
from rlmc.problems.laws import Law
from rlmc.sddp.axes import EXTREME_STANDARD_DEVIATIONS, FactorAxes
from rlmc.sddp.nodes import usual_knots
from rlmc.support.arrays import Array, Mask
from rlmc.support.streams import Purpose, stream
from rlmc.support.tolerances import NEGLIGIBLE

# This many tail paths show where earlier jumps have led, and where several in a row do.
PATHS_FOR_THE_REACH = 256
# The usual knots lie far apart beyond this many standard deviations, so outer knots replace them.
INNER_STANDARD_DEVIATIONS = 2.5
# The outer knots' distances from the inner ones grow as this power of their number. The first cell
# is then narrow, so that the bulk's probability does not leak to a far node with a huge value.
GRADING = 1.5
# A reach beyond this many of the bulk's standard deviations is due to jumps.
BEYOND_THE_BULK = EXTREME_STANDARD_DEVIATIONS + 1
# Knots this close are merged. In a narrower cell, the weights would be mostly rounding error.
NARROWEST_CELL = 1e-4


class _Normal(NamedTuple):
    """The coordinates' means and standard deviations, each (p,)."""

    centre: Array
    std: Array

    def knots(self, axis: int, count: int) -> Array:
        return self.centre[axis] + self.std[axis] * usual_knots(count)


class AxisSpread:
    """Where an autoregression's coordinates lie at each step.

    Attributes:
        low, high: the reach along each axis, (steps + 1, p).
    """

    def __init__(self, process: Autoregression, axes: FactorAxes) -> None:
        self._process, self._axes, steps = process, axes, len(axes.means) - 1
        self.high: Array = np.where(axes.from_factors.any(axis=2), EXTREME_STANDARD_DEVIATIONS, 0)
        self.low: Array = -self.high
        self._bulk = process.moments(steps)
        tails = process.tails(steps)
        if tails is None or not tails.has_rare_events:
            return
        laws = [_without_rare_jumps(process.law(step)) for step in range(steps)]
        self._bulk = autoregression_from_laws(process.start, laws).moments(steps)
        x = tails.draw(PATHS_FOR_THE_REACH, stream(0, Purpose.PROBE)).x
        for step in range(1, steps + 1):
            far = np.vstack([axes.extremes(step, process.law(step - 1)), x[step]])
            z = axes.coordinates(step, far)
            self.low[step], self.high[step] = z.min(axis=0), z.max(axis=0)

    def has_jumps(self, step: int) -> Mask:
        """Return (p,): whether rare jumps lead well beyond the bulk's own extremes."""
        centre, std = self._of_bulk(step)
        furthest = np.maximum(self.high[step] - centre, centre - self.low[step])
        return furthest > BEYOND_THE_BULK * std + NEGLIGIBLE

    def wide_knots(self, step: int, axis: int, count: int) -> Array:
        """Return two or three times `count` knots, in rising order."""
        is_inner = np.abs(usual_knots(count)) < INNER_STANDARD_DEVIATIONS
        inner = self._of_bulk(step).knots(axis, count)[is_inner]
        lengths = np.array([inner[0] - self.low[step, axis], self.high[step, axis] - inner[-1]])
        shares = np.sqrt(lengths.clip(NEGLIGIBLE))
        counts = np.ceil((2 * count - len(inner)) * shares / shares.sum()).astype(int)
        below, above = (np.linspace(0, 1, own + 1) ** GRADING for own in counts)
        outer = [inner[0] - lengths[0] * below, inner[-1] + lengths[1] * above]
        landings = self._of_rare_jumps(step)
        outer += [own.knots(axis, ceil(count / len(landings))) for own in landings]
        beyond = np.hstack(outer)
        knots = np.sort(np.append(inner, beyond[(beyond < inner[0]) | (beyond > inner[-1])]))
        return knots[np.diff(knots, prepend=-np.inf) > NARROWEST_CELL]

    def _of_bulk(self, step: int) -> _Normal:
        return self._along_axes(step, self._bulk.means[step], self._bulk.covariances[step])

    def _of_rare_jumps(self, step: int) -> list[_Normal]:
        """Return where each rare component of the transition into this step takes the bulk."""
        law = self._process.law(step - 1)
        mean = law.slope @ self._bulk.means[step - 1]
        covariance = law.slope @ self._bulk.covariances[step - 1] @ law.slope.T
        return [
            self._along_axes(step, mean + law.shifts[c], covariance + law.covariances[c])
            for c in np.flatnonzero(_is_rare(law))
        ]

    def _along_axes(self, step: int, mean: Array, covariance: Array) -> _Normal:
        to_axes = self._axes.from_factors[step]
        variances = (to_axes @ covariance @ to_axes.T).diagonal()
        return _Normal(self._axes.coordinates(step, mean), np.sqrt(variances.clip(0)))


def _is_rare(law: Law) -> Mask:
    return law.weights < RARE_WEIGHT * law.weights.max()


def _without_rare_jumps(law: Law) -> Law:
    is_common = ~_is_rare(law)
    weights = law.weights[is_common] / law.weights[is_common].sum()
    return Law(law.slope, weights, law.shifts[is_common], law.covariances[is_common])
