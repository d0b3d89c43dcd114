"""The default solver's design: its splines of the factors, and its training points.

Both are the same in every stretch's own coordinates, so a regression is factorised only once for
each stretch. Along the main direction the points are stratified, and across it they are a
scrambled sequence of Sobol' (1967).
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement
from math import ceil

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from rlmc.bases.regression import pseudo_inverse
from rlmc.bases.splines import Splines, Term
from rlmc.solvers.local.coordinates import SubspaceCoordinates
from rlmc.solvers.local.marginals import WIDEN, Marginal, outward_ramps
from rlmc.support.arrays import Array
from rlmc.support.compiled import COMPILING

# With several factors, one in this many ramps of the main direction is also multiplied by each of
# the other coordinates.
KNOTS_PER_PRODUCT = 3
# Each other direction gets one knot for every this many along the main direction.
KNOTS_PER_SIDE_KNOT = 4
# The direction in which decisions switch also turns with the inventory. So two more directions, at
# this angle in radians to either side of the main one, have knots too.
FAN = 0.3
# With one factor, the fewest and the most training points for each basis function. `SPAN` decides
# between them.
FEWEST_POINTS_PER_TERM, MOST_POINTS_PER_TERM = 4, 32
# With several factors, the fewest for each basis function. It is higher because Sobol' points cover
# a cube less evenly than stratified points cover a line.
SOBOL_POINTS_PER_TERM = 8
# The points span about this many standard deviations. They must lie closer together than the
# standard deviation of one step's innovation, or they would miss how it smooths the value's kinks.
SPAN = 6
# Loops over the points are fastest when their number is a multiple of this.
VECTOR_WIDTH = 8
# The regression weight of a point in a tail. Such points must determine the coefficients of the
# tail's ramps, but hardly affect the other coefficients.
TAIL_WEIGHT = 1e-3


@dataclass(frozen=True, eq=False)
class SplineDesign:
    """The K splines and the M weighted training points of every step."""

    splines: Splines
    stretches: list[SubspaceCoordinates]
    z: Array  # (M, rank): the training points, in each stretch's own coordinates
    weights: Array  # (M,): their weights in the regression

    def points(self) -> Array:
        """Return the training points as factors: (steps + 1, M, p)."""
        by_stretch = [
            self.splines.centres[own.steps.start : own.steps.stop, None] + self._offsets(own)
            for own in self.stretches
        ]
        return np.concatenate(by_stretch)

    def region(self) -> Array:
        """Return the box that holds the training points at each decision: (steps, 2, p)."""
        offsets = [self._offsets(coordinates) for coordinates in self.stretches]
        boxes = [[own.min(axis=0), own.max(axis=0)] for own in offsets]
        return (self.splines.centres[:, None] + _by_step(self.stretches, boxes))[:-1]

    def projection(self, coordinates: SubspaceCoordinates) -> Array:
        """Return the weighted least-squares projection P (M, K) of one stretch.

        If `values` (..., M) are given at the stretch's training points, then `values @ P` are the
        coefficients of the splines that fit them best.
        """
        step, offsets = coordinates.steps.start, self._offsets(coordinates)
        # Dividing by the growth makes the regression minimise relative errors.
        scale = np.sqrt(self.weights) * np.exp(-offsets @ coordinates.growth)
        functions = self.splines.values(step, self.splines.centres[step] + offsets)
        return pseudo_inverse(functions * scale) * scale[:, None]

    def _offsets(self, coordinates: SubspaceCoordinates) -> Array:
        """Return the training points' offsets (M, p) from the splines' centre, in one stretch."""
        return self.z @ coordinates.whitening.to_factors.T


def spline_design(
    means: Array,
    stretches: list[SubspaceCoordinates],
    main: Marginal,
    knots: int,
    points: int | None,
    tails: list[Array],
    rng: np.random.Generator,
) -> SplineDesign:
    """Return the splines and their training points.

    Args:
        means: the factors' mean path, (steps + 1, p).
        stretches: the coordinates of each stretch of steps.
        main: the marginal distribution along the main direction.
        knots: the number of knots along the main direction. The other directions get fewer.
        points: the number of training points, or None for as many as the splines need.
        tails: further runs of knots along the main direction, from `Marginal.tails`. Each brings
            training points of its own, beyond `points`.
    """
    rank = stretches[0].whitening.rank
    terms, directions = _terms_and_directions(stretches, main, knots)
    points = _usual_points(len(terms), rank, main) if points is None else points
    if points < len(terms):
        raise ValueError(
            f"{points} training point(s) cannot determine {len(terms)} basis functions. Use more "
            "points or fewer knots, or leave out `points` for the solver to choose."
        )
    z = ndtri(_spread_evenly(points, rank, rng))
    # The points are spread WIDEN times as widely as the factors. These weights are the square roots
    # of the importance weights that would undo that, so outer points count less but still count.
    weights = np.exp(-0.25 * (WIDEN**2 - 1) * z[:, 0] ** 2)
    z[:, 0] = main.quantiles(WIDEN * z[:, 0])
    for tail in tails:
        terms += outward_ramps(0, tail[1:-1])
        further = ndtri(_spread_evenly(VECTOR_WIDTH * (len(tail) - 1), rank, rng))
        further[:, 0] = tail[0] + (tail[-1] - tail[0]) * ndtr(further[:, 0])
        z = np.vstack([z, further])
        weights = np.append(weights, np.full(len(further), TAIL_WEIGHT))

    centres = means + _by_step(stretches, [own.shift for own in stretches])
    growth = _by_step(stretches, [own.growth for own in stretches])
    splines = Splines.of(centres, _by_step(stretches, directions), growth, terms)
    return SplineDesign(splines, stretches, z, weights)


def certain_design(means: Array, coordinates: SubspaceCoordinates) -> SplineDesign:
    """Return the design for factors that are not random: a constant, and a single point."""
    zeros = np.zeros((1, means.shape[1]))
    constant = Splines.of(means, zeros[None], zeros, [Term()])
    return SplineDesign(constant, [coordinates], np.zeros((1, 0)), np.ones(1))


def _terms_and_directions(
    stretches: list[SubspaceCoordinates], main: Marginal, knots: int
) -> tuple[list[Term], list[list[Array]]]:
    """Return the splines' terms and, for each stretch, the directions to which they refer."""
    rank, side_knots = stretches[0].whitening.rank, knots // KNOTS_PER_SIDE_KNOT
    terms = _polynomial_terms(rank) + _main_ramps(main, knots, rank)
    if any(own.growth.any() for own in stretches):
        terms.insert(0, Term())  # `Splines` applies the growth to all terms but this constant

    directions = [[*own.whitening.from_factors, *_side_directions(own)] for own in stretches]
    typical = directions[len(stretches) // 2]
    for d in range(rank, len(typical)):
        terms += main.along(typical[d]).ramps(d, side_knots)

    if rank > 1 and len(stretches) > 1:  # add the two directions at the angle FAN
        for sign in (1, -1):
            terms += main.ramps(len(directions[0]), side_knots)
            for own in directions:
                own.append(np.cos(FAN) * own[0] + sign * np.sin(FAN) * own[1])
    return terms, directions


def _by_step(stretches: list[SubspaceCoordinates], by_stretch: ArrayLike) -> Array:
    """Repeat each stretch's entry for each of its steps. A single stretch keeps a single entry."""
    lengths = [len(own.steps) for own in stretches] if len(stretches) > 1 else 1
    return np.repeat(by_stretch, lengths, axis=0)


def _polynomial_terms(rank: int) -> list[Term]:
    """Return a quadratic's terms, except the main direction's square, which its ramps replace."""
    pairs = combinations_with_replacement(range(rank), 2)
    products = [Term(direction, partner=partner) for direction, partner in pairs if partner > 0]
    return [Term(), *(Term(direction) for direction in range(rank)), *products]


def _main_ramps(main: Marginal, knots: int, rank: int) -> list[Term]:
    """Return the main direction's ramps, and the products of some with the other directions."""
    terms = []
    for from_middle, ramp in enumerate(main.ramps(0, knots), start=-(knots // 2)):
        terms.append(ramp)
        if from_middle % KNOTS_PER_PRODUCT == 0:
            terms += [ramp._replace(partner=partner) for partner in range(1, rank)]
    return terms


def _side_directions(coordinates: SubspaceCoordinates) -> list[Array]:
    """Return each random factor's standardised axis, but for the one nearest the main direction."""
    if coordinates.whitening.rank == 1:
        return []
    standard_deviations = np.sqrt(coordinates.covariance.diagonal())
    random = np.flatnonzero(standard_deviations > 0)
    correlations = coordinates.whitening.to_factors[random, 0] / standard_deviations[random]
    others = np.delete(random, np.abs(correlations).argmax())
    axes = np.eye(len(standard_deviations))
    return [axes[d] / standard_deviations[d] for d in others]


def _usual_points(terms: int, rank: int, main: Marginal) -> int:
    """Return the default number of training points for `terms` basis functions."""
    if rank > 1:
        return 2 ** ceil(np.log2(SOBOL_POINTS_PER_TERM * terms))
    wanted = min(ceil(SPAN / main.innovation_size), MOST_POINTS_PER_TERM * terms)
    return VECTOR_WIDTH * ceil(max(wanted, FEWEST_POINTS_PER_TERM * terms) / VECTOR_WIDTH)


def _spread_evenly(points: int, width: int, rng: np.random.Generator) -> Array:
    """Return points in the unit cube: stratum midpoints on axis 0, and Sobol' on the others."""
    strata = (np.arange(points) + 0.5) / points
    if width == 1:
        return strata[:, None]
    with COMPILING.counting():
        from scipy.stats import qmc  # slow to import, and one factor has no need of it

    cube = qmc.Sobol(width, rng=rng).random_base2(ceil(np.log2(points)))[:points]
    cube[cube[:, 0].argsort(), 0] = strata
    return cube.clip(0.1 / points, 1 - 0.1 / points)
