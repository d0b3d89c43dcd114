"""Places the default solver's splines and training points in its frames.

They are the same in every frame's own coordinates, so a regression is factorised once a frame.

Across the first direction, the points are a scrambled sequence of Sobol' (1967).
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement
from math import ceil

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from rlmc.bases.regression import pseudo_inverse
from rlmc.bases.splines import Splines, Term
from rlmc.problems.autoregression import Law
from rlmc.solvers.local.coordinates import LEAST_GROWTH, Frame
from rlmc.support.arrays import Array

# Knots and points follow the factors' law widened by this much. The error of a linear spline is
# least when the knots are spread more widely than the data.
WIDEN = 1.5
# With several factors: every third knot of the main direction also multiplies each other
# direction, and each other factor has a quarter as many knots of its own.
KNOTS_PER_PRODUCT, KNOTS_PER_SIDE_KNOT = 3, 4
# Where frames follow the decisions, these still turn with the inventory. So two more directions,
# at this angle either side of the main one, have knots too.
FAN = 0.3
# Training points for each term. Evenly spaced ones along one direction go further than Sobol's.
FEWEST_POINTS_PER_TERM, SOBOL_POINTS_PER_TERM, MOST_POINTS_PER_TERM = 4, 8, 32
# Points further apart than one step's shock would miss the smoothing of the kinks. They span
# about this many deviations.
SPAN = 6
VECTOR_WIDTH = 8  # loops over the points are fastest for a multiple of this
# Evenly spaced knots follow a rare jump to so many of its own deviations, and a growing value to
# so many of the factors', unless that is hardly beyond the usual knots.
JUMP_REACH, GROWTH_REACH, SHORTEST_TAIL = 3, 6, 3
# Between two of them, the exponent that the splines must follow rises by at most this over the
# number of knots: a quarter by default.
EXPONENT_PER_GAP, FEWEST_GAPS = 5.5, 4
# Points out there decide the knots out there, and should hardly pull on any others.
TAIL_WEIGHT = 1e-3


@dataclass(frozen=True, eq=False)
class Design:
    splines: Splines
    frames: list[Frame]
    z: Array  # (M, rank): the training points, in each frame's coordinates
    weights: Array  # (M,): theirs in the regression

    def points(self) -> Array:
        """The training points: (steps + 1, M, p)."""
        by_frame = [
            self.splines.centres[f.steps.start : f.steps.stop, None] + self._offsets(f)
            for f in self.frames
        ]
        return np.concatenate(by_frame)

    def region(self) -> Array:
        boxes = [[o.min(axis=0), o.max(axis=0)] for o in map(self._offsets, self.frames)]
        return (self.splines.centres[:, None] + _by_step(self.frames, boxes))[:-1]

    def projection(self, frame: Frame) -> Array:
        """P (M, K) such that values at the frame's points, times P, are the fitted coefficients."""
        step, offsets = frame.steps.start, self._offsets(frame)
        scale = np.sqrt(self.weights) * np.exp(-offsets @ frame.growth)  # errors are relative
        functions = self.splines.values(step, self.splines.centres[step] + offsets)
        return pseudo_inverse(functions * scale) * scale[:, None]

    def _offsets(self, frame: Frame) -> Array:
        return self.z @ frame.standard.to_factors.T


class Marginal:
    """The law of one standardised direction: normal, but for the tails of its latest shock."""

    def __init__(self, direction: Array, law: Law) -> None:
        self._direction, self._law = direction, law
        self._shock_variance = float(direction @ law.covariance @ direction)

    @property
    def shock(self) -> float:
        """The deviation of one step's shock."""
        return max(self._shock_variance, 1e-12) ** 0.5

    def along(self, direction: Array) -> "Marginal":
        return Marginal(direction, self._law)

    def _components(self) -> tuple[Array, Array]:
        """Its means and deviations, given each component of the latest shock."""
        law, direction = self._law, self._direction
        earlier_variance = max(1 - self._shock_variance, 1e-6)
        spreads = np.sqrt(earlier_variance + law.covariances @ direction @ direction)
        return law.centred_shifts @ direction, spreads

    def tails(self, knots: int, price_growth: float, value_growth: float) -> list[Array]:
        """Runs of knots from the outer ones to where few paths go, but much is at stake.

        That is where rare jumps lead, or where the value grows. Growth is per deviation.
        """
        is_normal = len(self._law.weights) == 1
        if knots < 2 or (is_normal and not value_growth):
            return []
        (shifts, spreads), ramps, runs = self._components(), self.ramps(0, knots), []
        for side, outer in ((-1, ramps[0].knot), (1, ramps[-1].knot)):
            reach = (side * shifts + JUMP_REACH * spreads).max()
            if side * price_growth > 0 and not is_normal:  # a jump upon a jump pays far more
                reach *= 1 + np.sqrt(max(1 - self._shock_variance, 0))
            fewest_gaps = FEWEST_GAPS
            if side * value_growth > LEAST_GROWTH:
                reach, fewest_gaps = max(reach, GROWTH_REACH + side * value_growth), knots // 2
            if (length := reach - side * outer) > SHORTEST_TAIL:
                exponent = length * max(side * (price_growth - value_growth), 0)
                gaps = np.clip(ceil(exponent * knots / EXPONENT_PER_GAP), fewest_gaps, 2 * knots)
                runs.append(np.linspace(outer, side * reach, gaps + 1))
        return runs

    def quantiles(self, normal: Array) -> Array:
        """Its quantiles at the same probabilities as these of a standard normal."""
        law = self._law
        if len(law.weights) == 1:
            return normal
        shifts, spreads = self._components()
        # Invert the mixture's distribution on a table that is finest in the middle.
        furthest = (abs(shifts) + 7 * spreads).max()
        z = np.sinh(np.linspace(-1, 1, 401) * np.arcsinh(furthest))
        below = ndtr((z[:, None] - shifts) / spreads) @ law.weights
        return np.interp(normal, ndtri(below.clip(1e-14, 1 - 1e-14)), z)

    def ramps(self, direction: int, count: int) -> list[Term]:
        """Each ramp rises away from the middle, which keeps them far from dependent."""
        knots = self.quantiles(WIDEN * ndtri(np.arange(1, count + 1) / (count + 1)))
        return [Term(direction, 1 if knot > 0 else -1, knot=knot) for knot in knots.tolist()]


def spline_design(
    means: Array,
    frames: list[Frame],
    main: Marginal,
    knots: int,
    points: int | None,
    tails: list[Array],
    rng: np.random.Generator,
) -> Design:
    """Splines with `knots` knots along the first direction, and fewer along each other factor.

    `tails` are further runs of knots along the first, each leading away from the middle.
    """
    rank, grows = frames[0].standard.rank, any(frame.growth.any() for frame in frames)
    terms = [Term()] * grows + _polynomial_terms(rank) + _main_ramps(main, knots, rank)
    directions = [[*f.standard.from_factors, *_side_directions(f)] for f in frames]
    middle = directions[len(frames) // 2]
    for d in range(rank, len(middle)):
        terms += main.along(middle[d]).ramps(d, knots // KNOTS_PER_SIDE_KNOT)

    if rank > 1 and len(frames) > 1:
        for sign in (1, -1):
            terms += main.ramps(len(directions[0]), knots // KNOTS_PER_SIDE_KNOT)
            for own in directions:
                own.append(np.cos(FAN) * own[0] + sign * np.sin(FAN) * own[1])

    points = _usual_points(len(terms), rank, main) if points is None else points
    if points < len(terms):
        raise ValueError(
            f"{points} training point(s) cannot determine {len(terms)} basis functions. Use more "
            "points or fewer knots, or leave points to the solver."
        )
    z = ndtri(_spread_evenly(points, rank, rng))
    # The root of the weight that would undo the widening: tails count for less, but still count.
    weights = np.exp(-0.25 * (WIDEN**2 - 1) * z[:, 0] ** 2)
    z[:, 0] = main.quantiles(WIDEN * z[:, 0])
    for tail in tails:
        terms += [Term(0, 1 if knot > 0 else -1, knot=knot) for knot in tail[1:-1].tolist()]
        further = ndtri(_spread_evenly(VECTOR_WIDTH * (len(tail) - 1), rank, rng))
        further[:, 0] = tail[0] + (tail[-1] - tail[0]) * ndtr(further[:, 0])
        z, weights = np.vstack([z, further]), np.append(weights, [TAIL_WEIGHT] * len(further))

    centres = means + _by_step(frames, [frame.shift for frame in frames])
    growth = _by_step(frames, [frame.growth for frame in frames])
    return Design(
        Splines.of(centres, _by_step(frames, directions), growth, terms), frames, z, weights
    )


def certain_design(means: Array, frame: Frame) -> Design:
    """Where nothing is random, one point on the mean path says it all."""
    nowhere = np.zeros((1, means.shape[1]))
    splines = Splines.of(means, nowhere[None], nowhere, [Term()])
    return Design(splines, [frame], np.zeros((1, 0)), np.ones(1))


def _by_step(frames: list[Frame], by_frame: ArrayLike) -> Array:
    """One entry for each step, or a single one for a single frame."""
    lengths = [len(frame.steps) for frame in frames] if len(frames) > 1 else 1
    return np.repeat(by_frame, lengths, axis=0)


def _polynomial_terms(rank: int) -> list[Term]:
    """A quadratic, less the main direction's square, which its ramps stand in for."""
    pairs = combinations_with_replacement(range(rank), 2)
    products = [Term(direction, partner=partner) for direction, partner in pairs if partner > 0]
    return [Term(), *(Term(direction) for direction in range(rank)), *products]


def _main_ramps(main: Marginal, knots: int, rank: int) -> list[Term]:
    terms = []
    for from_middle, ramp in enumerate(main.ramps(0, knots), start=-(knots // 2)):
        terms.append(ramp)
        if from_middle % KNOTS_PER_PRODUCT == 0:
            terms += [ramp._replace(partner=partner) for partner in range(1, rank)]
    return terms


def _side_directions(frame: Frame) -> list[Array]:
    """Each random factor in its own deviations, but for the one most like the main direction."""
    standard, spread = frame.standard, np.sqrt(frame.covariance.diagonal())
    if standard.rank == 1:
        return []
    random = np.flatnonzero(spread > 0)
    correlations = standard.to_factors[random, 0] / spread[random]
    others = np.delete(random, np.abs(correlations).argmax())
    return [np.eye(len(spread))[d] / spread[d] for d in others]


def _usual_points(terms: int, rank: int, main: Marginal) -> int:
    if rank > 1:
        return 2 ** ceil(np.log2(SOBOL_POINTS_PER_TERM * terms))
    wanted = min(ceil(SPAN / main.shock), MOST_POINTS_PER_TERM * terms)
    return VECTOR_WIDTH * ceil(max(wanted, FEWEST_POINTS_PER_TERM * terms) / VECTOR_WIDTH)


def _spread_evenly(points: int, width: int, rng: np.random.Generator) -> Array:
    """Points of the unit cube: mid-strata along the first axis, scrambled Sobol on the others."""
    strata = (np.arange(points) + 0.5) / points
    if width == 1:
        return strata[:, None]
    from scipy.stats import qmc  # slow to import, and one factor has no need of it

    cube = qmc.Sobol(width, rng=rng).random_base2(ceil(np.log2(points)))[:points]
    cube[cube[:, 0].argsort(), 0] = strata
    return cube.clip(0.1 / points, 1 - 0.1 / points)
