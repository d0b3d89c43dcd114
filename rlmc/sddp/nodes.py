"""The nodes: a few values of the factors at each step, at which the Benders cuts are made.

A Markov chain's nodes are its states. An autoregression's nodes form a grid, between which a cut is
interpolated multilinearly. Each node's weight is then a product of hat functions, one for each
axis, and its conditional expectation one step ahead is known in closed form.

The martingale uses `innovations`: the weights, extrapolated beyond the outer knots, minus their
exact expectation. The stage subproblems use `probabilities`, which first shrinks the factors'
noise, to offset the variance that interpolation adds.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from rlmc.problems.autoregression import Autoregression
from rlmc.problems.chains import MarkovChain
from rlmc.sddp.axes import FactorAxes
from rlmc.support.arrays import Array, Indices
from rlmc.support.tolerances import ROUNDING

# Interpolation errs least if the knots' density is the cube root of the factor's. For a normal
# factor, that is the density of a normal with this many times the standard deviation.
KNOT_SPREAD = 3**0.5
# `GridNodes.probabilities` narrows an innovation to no less than this share of its size.
SMALLEST_INNOVATION_SCALE = 0.5


class Nodes(ABC):
    """The J nodes of each step. The methods that take factors (M, p) return weights (M, J)."""

    @abstractmethod
    def points(self, step: int) -> Array:
        """Return the factors at the nodes: (J, p)."""

    @abstractmethod
    def interpolation_weights(self, step: int, factors: Array) -> Array:
        """Return the weights of this step's nodes that interpolate at the factors. All are >= 0."""

    @abstractmethod
    def probabilities(self, step: int, factors: Array) -> Array:
        """Return the probabilities of the next step's nodes, given this step's factors."""

    @abstractmethod
    def innovations(self, step: int, factors: Array, next_factors: Array) -> Array:
        """Return the next nodes' weights at `next_factors`, minus their exact conditional mean."""

    def total(self, steps: int) -> int:
        """Return the number of nodes, summed over steps 1 to `steps`."""
        return sum(len(self.points(step)) for step in range(1, steps + 1))


@dataclass(frozen=True, eq=False)
class ChainNodes(Nodes):
    """The nodes of a Markov chain are its states, so nothing is interpolated."""

    chain: MarkovChain

    def points(self, step: int) -> Array:
        return self.chain.states_at(step)

    def interpolation_weights(self, step: int, factors: Array) -> Array:
        state = self.chain.place(step, factors)
        return (state[:, None] == np.arange(len(self.points(step)))).astype(float)

    def probabilities(self, step: int, factors: Array) -> Array:
        return self.chain.chances_from(step, factors)

    def innovations(self, step: int, factors: Array, next_factors: Array) -> Array:
        realised = self.interpolation_weights(step + 1, next_factors)
        return realised - self.probabilities(step, factors)


class _Component(NamedTuple):
    """One normal component of the next coordinates' distribution, given M states."""

    probability: float
    centre: Array  # (M, p), the mean over all the components
    shift: Array  # (p,), from there to this component's mean
    stds: Array  # (p,)


@dataclass(frozen=True, eq=False)
class GridNodes(Nodes):
    """The nodes of an autoregression: a product grid along its `axes`.

    Attributes:
        counts: (steps + 1, p), the number of knots along each axis.
    """

    process: Autoregression
    axes: FactorAxes
    counts: Indices

    def knots(self, step: int) -> list[Array]:
        """Return the knots along each axis, in rising order."""
        return [usual_knots(count) for count in self.counts[step]]

    def points(self, step: int) -> Array:
        return self.axes.grid(step, self.knots(step))

    def interpolation_weights(self, step: int, factors: Array) -> Array:
        return self._weights(step, factors, extrapolate=False)

    def probabilities(self, step: int, factors: Array) -> Array:
        """Return the next step's expected interpolation weights, under a narrowed innovation.

        Splitting a point between its neighbouring knots adds variance. That excess is measured
        along each axis, and the innovation's variance is reduced by as much, within the limit that
        `SMALLEST_INNOVATION_SCALE` sets.
        """
        to_axes = self.axes.from_factors[step + 1]
        true_variance = (to_axes @ self.process.law(step).covariance @ to_axes.T).diagonal()
        weights = self._expected_weights(step, factors)
        z = self.axes.coordinates(step + 1, self.points(step + 1))
        return self._expected_weights(step, factors, _narrowing(weights, z, true_variance))

    def innovations(self, step: int, factors: Array, next_factors: Array) -> Array:
        realised = self._weights(step + 1, next_factors, extrapolate=True)
        return realised - self._expected_weights(step, factors, extrapolate=True)

    def _weights(self, step: int, factors: Array, extrapolate: bool) -> Array:
        """Return the nodes' weights at known factors, treated as normals of variance 0."""
        z = self.axes.coordinates(step, factors)
        return self._expected_hat_products(step, z, np.zeros(z.shape), extrapolate)

    def _expected_weights(
        self,
        step: int,
        factors: Array,
        innovation_scale: Array | float = 1.0,
        extrapolate: bool = False,
    ) -> Array:
        """Return the conditional expectations of the next step's weights.

        The innovation along each axis is multiplied by `innovation_scale`, a number or (M, p).
        """
        total = np.zeros(())
        for probability, centre, shift, stds in self._components(step, factors):
            means, stds = centre + innovation_scale * shift, innovation_scale * stds
            expected = self._expected_hat_products(step + 1, means, stds, extrapolate)
            total = total + probability * expected
        return total

    def _components(self, step: int, factors: Array) -> Iterator[_Component]:
        law, to_axes = self.process.law(step), self.axes.from_factors[step + 1]
        centre = self.axes.coordinates(step + 1, law.carry(factors) + law.drift)
        components = zip(law.weights, law.centred_shifts, law.covariances, strict=True)
        for probability, shift, covariance in components:
            stds = np.sqrt((to_axes @ covariance @ to_axes.T).diagonal().clip(0))
            yield _Component(probability, centre, to_axes @ shift, stds)

    def _expected_hat_products(
        self, step: int, means: Array, stds: Array, extrapolate: bool
    ) -> Array:
        """Return the nodes' expected weights (M, J) if the coordinates are independent normals.

        `means` is (M, p), and the standard deviations `stds` broadcast to that shape.
        """
        stds = np.broadcast_to(stds, means.shape)
        products = np.ones((len(means), 1))
        for axis, knots in enumerate(self.knots(step)):
            if len(knots) > 1:  # a single knot has the weight 1
                hats = _expected_hats(knots, means[:, [axis]], stds[:, [axis]], extrapolate)
                products = (products[:, :, None] * hats[:, None]).reshape(len(means), -1)
        return products


@dataclass(frozen=True, eq=False)
class WideNodes(GridNodes):
    """A grid whose knots reach into the tails along some axes, as `tail_knots.py` places them.

    Attributes:
        table: (steps + 1, p, the greatest count). Each row starts with the knots of one axis.
    """

    table: Array

    @classmethod
    def with_knots(
        cls, process: Autoregression, axes: FactorAxes, knots: list[list[Array]]
    ) -> "WideNodes":
        """Take the knots of each step and axis."""
        counts = np.array([[len(own) for own in of_step] for of_step in knots])
        table = np.zeros((*counts.shape, counts.max()))
        for (step, axis), count in np.ndenumerate(counts):
            table[step, axis, :count] = knots[step][axis]
        return cls(process, axes, counts, table)

    def knots(self, step: int) -> list[Array]:
        return [row[:count] for row, count in zip(self.table[step], self.counts[step], strict=True)]

    def probabilities(self, step: int, factors: Array) -> Array:
        """Narrow each normal component on its own, so that a rare jump keeps its size."""
        z = self.axes.coordinates(step + 1, self.points(step + 1))
        total = np.zeros(())
        for probability, centre, shift, stds in self._components(step, factors):
            weights = self._expected_hat_products(step + 1, centre + shift, stds, False)
            narrowed = stds * _narrowing(weights, z, stds**2)
            weights = self._expected_hat_products(step + 1, centre + shift, narrowed, False)
            total = total + probability * weights
        return total


def _narrowing(weights: Array, z: Array, true_variance: Array) -> Array:
    """Return the factors (M, p) by which to scale an innovation whose variance is `true_variance`.

    `weights` (M, J) are its expected weights on the nodes, whose coordinates are z (J, p).
    """
    variance_on_nodes = weights @ z**2 - (weights @ z) ** 2
    variance_share = 2 - variance_on_nodes / true_variance.clip(ROUNDING)
    return np.sqrt(variance_share.clip(SMALLEST_INNOVATION_SCALE**2, 1))


def usual_knots(count: int) -> Array:
    """Return the knots along one axis, at evenly spaced quantiles of a widened normal."""
    return KNOT_SPREAD * ndtri((np.arange(count) + 0.5) / count)


def _expected_hats(knots: Array, means: Array, stds: Array, extrapolate: bool) -> Array:
    """Return E[hat(z)], (M, knots), for normal z with `means` and standard deviations (M, 1).

    A hat function is a second difference of the ramps (z - knot)⁺, whose expectations are known.
    Beyond the outer knots the hats stay level or, with `extrapolate`, go on as straight lines.
    """
    above, stds = means - knots, stds.clip(ROUNDING)
    standardised = above / stds
    density = np.exp(-(standardised**2) / 2) / np.sqrt(2 * np.pi)
    ramps = above * ndtr(standardised) + stds * density  # E (z - knot)⁺
    if extrapolate:
        ramps[:, 0], ramps[:, -1] = above[:, 0], 0.0
    share_below_z = -np.diff(ramps) / np.diff(knots)  # of each cell between two knots
    hats = -np.diff(share_below_z, prepend=1.0, append=0.0)
    return hats if extrapolate else hats.clip(0)
