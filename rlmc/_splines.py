"""Linear splines along a few directions of the factors, around their mean path."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rlmc._families import Family
from rlmc._kernels.splines import PIECES, splines
from rlmc._processes import Law
from rlmc.support.checks import Array


@dataclass(frozen=True, eq=False)
class Splines(Family):
    """Ramps in z = directions · (x - centres[step]), some times another z; see the kernel.

    A constant, z and its ramps span the same functions as hats on those knots, continued
    linearly beyond the outer ones.
    """

    centres: Array  # (steps + 1, p)
    directions: Array  # (D, p)
    terms: Any  # (K, 3)
    knots: Array  # (K,)

    def values(self, step: int, points: Array) -> Array:
        z, width = self.directions @ (points - self.centres[step]).T, len(self.directions)
        still = np.ones(1), np.zeros((1, width)), np.zeros((1, width, width))
        return splines(z, self.terms, self.knots, *still, PIECES)

    def closed_form(self, law: Law) -> bool:
        return True

    def expected(self, step: int, x: Array, law: Law) -> Array:
        along = self.directions
        z = along @ (law.carry(x) - self.centres[step + 1]).T
        shock = law.weights, law.shifts @ along.T, along @ law.covariances @ along.T
        return splines(z, self.terms, self.knots, *shock, PIECES)
