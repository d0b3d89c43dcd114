"""Coordinates in which an autoregression's factors are uncorrelated, as are its innovations."""

from itertools import product
from typing import NamedTuple

import numpy as np

from rlmc.problems.autoregression import Autoregression
from rlmc.problems.laws import Law
from rlmc.problems.whitening import Whitening
from rlmc.support.arrays import Array
from rlmc.support.tolerances import ROUNDING

# The factors' extremes lie this many standard deviations from the mean. A normal variable exceeds
# that with a probability of 1e-9, so no simulated path is expected to.
EXTREME_STANDARD_DEVIATIONS = 6.0


class FactorAxes(NamedTuple):
    """Each step's p axes, which diagonalise the covariances of the factors and the innovation.

    The factors are  mean + to_factors · z.  Each coordinate of z has variance 1, or is always 0 if
    the factors vary in fewer than p directions. The fields' names are keys of the policy file.
    """

    means: Array  # (steps + 1, p)
    to_factors: Array  # (steps + 1, p, p)
    from_factors: Array  # (steps + 1, p, p)

    @classmethod
    def of(cls, process: Autoregression, steps: int) -> "FactorAxes":
        """Whiten each step's factors, then rotate them to the innovation's principal axes.

        The shifts of a mixture's components are left out, since they do not affect independence.
        """
        means, covariances = process.moments(steps)
        to_factors, from_factors = np.zeros((2, *covariances.shape))
        for step in range(1, steps + 1):
            whiten, unwhiten = Whitening.of(covariances[step])
            law = process.law(step - 1)
            within_components = np.tensordot(law.weights, law.covariances, 1)
            _, rotation = np.linalg.eigh(whiten @ within_components @ whiten.T)
            rank = len(rotation)
            to_factors[step, :, :rank] = unwhiten @ rotation
            from_factors[step, :rank] = rotation.T @ whiten
        return cls(means, to_factors, from_factors)

    def coordinates(self, step: int, factors: Array) -> Array:
        """Return z (M, p) for the factors (M, p)."""
        return (factors - self.means[step]) @ self.from_factors[step].T

    def grid(self, step: int, knots: list[Array]) -> Array:
        """Return the factors (J, p) at every combination of the axes' knots."""
        return self.means[step] + np.array(list(product(*knots))) @ self.to_factors[step].T

    def extremes(self, step: int, law: Law) -> Array:
        """Return factors (M, p) that lie `EXTREME_STANDARD_DEVIATIONS` from the step's mean.

        `law` is that of the transition into this step. For each normal component of its innovation,
        the points are the two extremes along each axis and along each factor, around that
        component's mean.
        """
        directions = np.vstack([self.from_factors[step], np.eye(len(law.slope))])
        before_innovation = self.to_factors[step] @ self.to_factors[step].T - law.covariance
        offsets = []
        for shift, covariance in zip(law.centred_shifts, law.covariances, strict=True):
            # The covariance of the factors with each direction, and that direction's own spread.
            covarying = directions @ (before_innovation + covariance)
            spreads = np.sqrt((covarying * directions).sum(axis=1, keepdims=True).clip(0))
            far = EXTREME_STANDARD_DEVIATIONS * covarying / np.where(spreads > 0, spreads, np.inf)
            offsets += [shift + far, shift - far]
        return self.means[step] + np.vstack(offsets)

    def are_independent(self, step: int, law: Law) -> bool:
        """Whether the coordinates of the innovation are uncorrelated in each normal component.

        Only then is the expectation of a product of hat functions a product of expectations.
        """
        to_axes = self.from_factors[step]
        off_diagonal = (to_axes @ law.covariances @ to_axes.T) * (1 - np.eye(len(to_axes)))
        return bool(np.abs(off_diagonal).max() < ROUNDING)
