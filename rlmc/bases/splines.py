"""Linear splines along a few directions of the factors, around their mean path.

Their expectations have closed forms. With z ~ N(μ, s²), a = (μ - k) / s and y jointly normal,

    E[(z - k)⁺] = s G(a),    E[(z - k)⁺ y] = s G(a) E[y] + cov(z, y) Φ(a),    G(a) = a Φ(a) + φ(a).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from rlmc.bases.family import Family
from rlmc.problems.autoregression import Law
from rlmc.support.arrays import Array, Indices
from rlmc.support.compiled import inline, kernel

NONE = -1  # in place of a direction
# G and Φ are tabulated down to -REACH, where they vanish, in PER_UNIT pieces per deviation.
REACH, PER_UNIT = 8, 128


class Term(NamedTuple):
    """One function of z: a base, times z[partner] if it has a partner.

    With y = z[direction], the base is y for side 0 and the ramp (side · (y - knot))⁺ for side ±1.
    With no direction it is 1.
    """

    direction: int = NONE
    side: int = 0
    partner: int = NONE
    knot: float = 0.0


@dataclass(frozen=True, eq=False)
class Splines(Family):
    """`Term`s of z = directions · (x - centres[step]).

    A constant, z and its ramps span the same functions as hats on those knots, continued
    linearly beyond the outer ones.
    """

    centres: Array  # (steps + 1, p)
    directions: Array  # (D, p)
    terms: Indices  # (K, 3): each one's direction, side and partner
    knots: Array  # (K,)

    @classmethod
    def of(cls, centres: Array, directions: Array, terms: Sequence[Term]) -> "Splines":
        table = np.array(terms)
        return cls(centres, directions, table[:, :3].astype(np.int64), table[:, 3].copy())

    def values(self, step: int, points: Array) -> Array:
        z, width = self.directions @ (points - self.centres[step]).T, len(self.directions)
        no_shock = np.ones(1), np.zeros((1, width)), np.zeros((1, width, width))
        return _expected_terms(z, self.terms, self.knots, *no_shock, PIECES)

    def has_closed_form(self, law: Law) -> bool:
        return True

    def expected(self, step: int, factors: Array, law: Law) -> Array:
        along = self.directions
        z = along @ (law.carry(factors) - self.centres[step + 1]).T
        shock = law.weights, law.shifts @ along.T, along @ law.covariances @ along.T
        return _expected_terms(z, self.terms, self.knots, *shock, PIECES)


def _cubic_pieces() -> Array:
    """Hermite cubics for G, then for Φ: (pieces, 8). Good to 1e-11, and far cheaper than erfc."""
    a = np.arange(-REACH * PER_UNIT, 2) / PER_UNIT
    cumulative, density = ndtr(a), np.exp(-0.5 * a * a) / np.sqrt(2 * np.pi)
    pieces = []
    for f, slope in ((a * cumulative + density, cumulative), (cumulative, density)):
        rise, left, right = np.diff(f), slope[:-1] / PER_UNIT, slope[1:] / PER_UNIT
        pieces += [f[:-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise]
    return np.column_stack(pieces)


PIECES = _cubic_pieces()


@inline
def _cubic(pieces: Array, row: np.uint32, first: int, t: float) -> float:
    linear, square, cube = pieces[row, first + 1], pieces[row, first + 2], pieces[row, first + 3]
    return pieces[row, first] + t * (linear + t * (square + t * cube))


@inline
def _expected_ramp(
    y: Array, offset: float, side: int, spread: float, pieces: Array, mean: Array, slope: Array
) -> None:
    """Fill in the mean of (side · (y + offset + noise))⁺, and of its derivative in y."""
    for m in range(len(y)):
        over = side * (y[m] + offset)
        mean[m], slope[m] = max(over, 0.0), side * (over > 0.0)
    if spread == 0.0:
        return
    # The noise adds s G(-|a|) on either side of the knot, so half a table serves.
    pieces_per_unit = PER_UNIT / spread
    for m in range(len(y)):
        over = side * (y[m] + offset)
        place = REACH * PER_UNIT - abs(over) * pieces_per_unit
        if place > 0.0:
            row = np.uint32(place)
            crossing = _cubic(pieces, row, 4, place - row)
            mean[m] += spread * _cubic(pieces, row, 0, place - row)
            slope[m] += -side * crossing if over > 0.0 else side * crossing


@kernel
def _expected_terms(
    z: Array,
    terms: Indices,
    knots: Array,
    weights: Array,
    shifts: Array,
    covariances: Array,
    pieces: Array,
) -> Array:
    """E[term(z + shock)] for z (D, M): (K, M)."""
    size = z.shape[1]
    out, base, slope = np.zeros((len(terms), size)), np.empty(size), np.empty(size)
    for c in range(len(weights)):
        chance, last_base = weights[c], (NONE - 1, 0, 0.0)
        for k in range(len(terms)):
            d, side, partner = terms[k, 0], terms[k, 1], terms[k, 2]
            if (d, side, knots[k]) != last_base:  # neighbours often differ only in their partner
                last_base = (d, side, knots[k])
                if side == 0:
                    for m in range(size):
                        base[m] = 1.0 if d == NONE else z[d, m] + shifts[c, d]
                        slope[m] = 0.0 if d == NONE else 1.0
                else:
                    spread = np.sqrt(max(covariances[c, d, d], 0.0))
                    _expected_ramp(z[d], shifts[c, d] - knots[k], side, spread, pieces, base, slope)
            if partner == NONE:
                for m in range(size):
                    out[k, m] += chance * base[m]
            else:
                shift, together = shifts[c, partner], covariances[c, d, partner]
                for m in range(size):
                    out[k, m] += chance * (base[m] * (z[partner, m] + shift) + together * slope[m])
    return out
