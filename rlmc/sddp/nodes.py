"""A few values of the factors at each step, between which a function is interpolated.

A chain's nodes are its states. An autoregression's lie on a grid, and the function is a sum of
products of hats, whose expectations one step ahead are known in closed form.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import reduce
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from rlmc.problems.autoregression import Autoregression, Law
from rlmc.problems.chains import MarkovChain
from rlmc.problems.whitening import Whitening
from rlmc.support.arrays import Array, Indices
from rlmc.support.tolerances import ROUNDING

# Interpolation errs least if the knots' density is the cube root of the factor's, which for a
# normal factor is that of a normal this many times as wide.
KNOT_SPREAD = 3**0.5
# Shocks are narrowed to make up for the hats' own spread, but to no less than this share.
NARROWEST = 0.5
# No path strays this many deviations from the mean.
FAR = 6.0


class Nodes(ABC):
    """Each method gives a row for each of M factors, and a column for each of J nodes."""

    @abstractmethod
    def points(self, step: int) -> Array:
        """The nodes: (J, p)."""

    @abstractmethod
    def shares(self, step: int, factors: Array) -> Array:
        """The weights that interpolate at the factors. None is negative."""

    @abstractmethod
    def chances(self, step: int, factors: Array) -> Array:
        """The weights of the next step's nodes in an expectation. None is negative."""

    @abstractmethod
    def surprises(self, step: int, factors: Array, next_factors: Array) -> Array:
        """Weights that interpolate at the next factors, less their exact expectation."""


@dataclass(frozen=True, eq=False)
class ChainStates(Nodes):
    """The nodes of a Markov chain are its states, so nothing is interpolated."""

    chain: MarkovChain

    def points(self, step: int) -> Array:
        return self.chain.states_at(step)

    def shares(self, step: int, factors: Array) -> Array:
        return 1.0 * (self.chain.place(step, factors)[:, None] == range(len(self.points(step))))

    def chances(self, step: int, factors: Array) -> Array:
        return self.chain.chances_from(step, factors)

    def surprises(self, step: int, factors: Array, next_factors: Array) -> Array:
        return self.shares(step + 1, next_factors) - self.chances(step, factors)


class Axes(NamedTuple):
    """For every step, p directions along which both the factors and their shocks are unrelated.

    The factors are mean + to_factors · z, where z has variance 1 along each direction, or none.
    """

    means: Array  # (steps + 1, p)
    to_factors: Array  # (steps + 1, p, p)
    from_factors: Array  # (steps + 1, p, p)

    @classmethod
    def of(cls, process: Autoregression, steps: int) -> "Axes":
        means, covariances = process.moments(steps)
        to_factors, from_factors = np.zeros((2, *covariances.shape))
        for step in range(1, steps + 1):
            back, there = Whitening.of(covariances[step])
            _, turn = np.linalg.eigh(back @ process.law(step - 1).covariance @ back.T)
            rank = len(turn)
            to_factors[step, :, :rank], from_factors[step, :rank] = there @ turn, turn.T @ back
        return cls(means, to_factors, from_factors)

    def extremes(self, step: int, law: Law) -> Array:
        """Factors beyond any path's: far along each direction and each factor, after each shock."""
        ways = np.vstack([self.from_factors[step], np.eye(len(law.slope))])
        inherited, found = self.to_factors[step] @ self.to_factors[step].T - law.covariance, []
        for shift, noise in zip(law.centred_shifts, law.covariances, strict=True):
            towards = ways @ (inherited + noise)
            deviations = np.sqrt((towards * ways).sum(axis=1, keepdims=True).clip(0))
            far = FAR * towards / np.where(deviations > 0, deviations, np.inf)
            found += [shift + far, shift - far]
        return self.means[step] + np.vstack(found)

    def can_be_multiplied(self, step: int, law: Law) -> bool:
        """Whether the directions are unrelated under each of the shock's components too."""
        back = self.from_factors[step]
        covariances = back @ law.covariances @ back.T
        return bool(np.abs(covariances * (1 - np.eye(len(back)))).max() < ROUNDING)


@dataclass(frozen=True, eq=False)
class Hats(Nodes):
    """`counts` (steps + 1, p) holds the number of knots along each direction."""

    process: Autoregression
    axes: Axes
    counts: Indices

    def points(self, step: int) -> Array:
        z = np.array(list(product(*map(_knots, self.counts[step]))))
        return self.axes.means[step] + z @ self.axes.to_factors[step].T

    def shares(self, step: int, factors: Array) -> Array:
        return self._expected(step, self._along(step, factors), 0 * factors[0], beyond=False)

    def chances(self, step: int, factors: Array) -> Array:
        """Sharing a point between knots adds variance, so the shocks are narrowed by as much."""
        law, back = self.process.law(step), self.axes.from_factors[step + 1]
        plain, z = self._ahead(step, factors), self._along(step + 1, self.points(step + 1))
        wanted = (back @ law.covariance @ back.T).diagonal().clip(ROUNDING)
        found = plain @ z**2 - (plain @ z) ** 2
        return self._ahead(step, factors, np.sqrt((2 - found / wanted).clip(NARROWEST**2, 1)))

    def surprises(self, step: int, factors: Array, next_factors: Array) -> Array:
        z = self._along(step + 1, next_factors)
        there = self._expected(step + 1, z, 0 * z[0], beyond=True)
        return there - self._ahead(step, factors, beyond=True)

    def _along(self, step: int, factors: Array) -> Array:
        return (factors - self.axes.means[step]) @ self.axes.from_factors[step].T

    def _ahead(
        self, step: int, factors: Array, scale: Array | float = 1.0, beyond: bool = False
    ) -> Array:
        """The next hats' expectations, with the shock in each direction `scale` times as big."""
        law, back = self.process.law(step), self.axes.from_factors[step + 1]
        centre, total = self._along(step + 1, law.carry(factors) + law.drift), np.zeros(())
        for chance, shift, noise in zip(
            law.weights, law.centred_shifts, law.covariances, strict=True
        ):
            deviations = np.sqrt((back @ noise @ back.T).diagonal().clip(0))
            means = centre + scale * (back @ shift)
            total = total + chance * self._expected(step + 1, means, scale * deviations, beyond)
        return total

    def _expected(self, step: int, means: Array, deviations: Array, beyond: bool) -> Array:
        """Of the products of hats, for unrelated normals along the directions."""
        deviations = np.broadcast_to(deviations, means.shape)
        along = [
            _expected_hats(_knots(size), means[:, [d]], deviations[:, [d]], beyond)
            for d, size in enumerate(self.counts[step])
        ]
        return reduce(lambda a, b: (a[:, :, None] * b[:, None]).reshape(len(a), -1), along)


def _knots(size: int) -> Array:
    return KNOT_SPREAD * ndtri((np.arange(size) + 0.5) / size)


def _expected_hats(knots: Array, means: Array, deviations: Array, beyond: bool) -> Array:
    """For normals (M, 1): (M, knots). The outer lines go on `beyond` the knots, or stay level."""
    if len(knots) == 1:
        return np.ones(means.shape)
    above, deviations = means - knots, deviations.clip(ROUNDING)
    standard = above / deviations
    density = np.exp(-(standard**2) / 2) / np.sqrt(2 * np.pi)
    excess = above * ndtr(standard) + deviations * density  # E (z - knot)⁺
    if beyond:
        excess[:, 0], excess[:, -1] = above[:, 0], 0.0
    passed = -np.diff(excess) / np.diff(knots)  # the expected share of each cell
    hats = -np.diff(passed, prepend=1.0, append=0.0)
    return hats if beyond else hats.clip(0)
