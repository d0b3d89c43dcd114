"""Chooses the default solver's splines and training points from a problem's own scales.

The factors are measured from their mean path in standard deviations pooled over the steps, so one
design serves every step and its regression is factorised once.
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement
from math import ceil
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from rlmc.bases.regression import DEPENDENT
from rlmc.bases.splines import Splines, Term
from rlmc.bellman.kinds import maximiser_for
from rlmc.problems.autoregression import Law, with_law
from rlmc.problems.menus import StateTable
from rlmc.problems.problem import Problem
from rlmc.support.arrays import Array
from rlmc.support.streams import Purpose, stream

# Knots and points follow the factors' law widened by this much. The error of a linear spline is
# least when the knots are spread more widely than the data.
WIDEN = 1.5
# With several factors: every third knot of the main direction also multiplies each other
# direction, and each other factor has a quarter as many knots of its own.
KNOTS_PER_PRODUCT, KNOTS_PER_SIDE_KNOT = 3, 4
# Training points for each term. Evenly spaced ones along one direction go further than Sobol's.
FEWEST_POINTS_PER_TERM, SOBOL_POINTS_PER_TERM, MOST_POINTS_PER_TERM = 4, 8, 32
# Points further apart than one step's shock would miss the smoothing of the kinks. They span
# about this many deviations.
SPAN = 6
VECTOR_WIDTH = 8  # loops over the points are fastest for a multiple of this
# The main direction is measured at this many steps, and pairs of points at each.
RELEVANCE_STEPS, RELEVANCE_PAIRS = 12, 16


@dataclass(frozen=True, eq=False)
class Design:
    splines: Splines
    offsets: Array  # (M, p): the training points, from the mean path
    weights: Array  # (M,): theirs in the regression

    def points(self) -> Array:
        """The training points: (steps + 1, M, p)."""
        return self.splines.centres[:, None] + self.offsets

    def region(self) -> Array:
        return self.splines.centres[:-1, None] + [self.offsets.min(0), self.offsets.max(0)]

    def projection(self) -> Array:
        """P (M, K) such that values at the points, times P, are the fitted coefficients."""
        root, last = np.sqrt(self.weights), len(self.splines.centres) - 1
        weighted = self.splines.values(last, self.splines.centres[last] + self.offsets) * root
        return np.linalg.pinv(weighted, rcond=10 * DEPENDENT) * root[:, None]


class Standardised(NamedTuple):
    """Maps between the factors' offsets and `rank` independent variables of unit variance."""

    from_factors: Array  # (rank, p): a direction in each row
    to_factors: Array  # (p, rank)

    @classmethod
    def of(cls, covariance: Array) -> "Standardised":
        spread = np.sqrt(covariance.diagonal())
        spread[spread == 0] = 1.0
        values, vectors = np.linalg.eigh(covariance / np.outer(spread, spread))
        vectors, sizes = vectors[:, values > DEPENDENT], np.sqrt(values[values > DEPENDENT])
        return cls((vectors / sizes).T / spread, vectors * sizes * spread[:, None])

    @property
    def rank(self) -> int:
        return len(self.from_factors)

    def rotated(self, rotation: Array) -> "Standardised":
        return Standardised(rotation.T @ self.from_factors, self.to_factors @ rotation)


class Marginal:
    """The law of one standardised direction: normal, but for the tails of its latest shock."""

    def __init__(self, direction: Array, law: Law) -> None:
        self._direction, self._law = direction, law
        self._shock_variance = float(direction @ law.covariance @ direction)

    @property
    def shock(self) -> float:
        """The deviation of one step's shock."""
        return max(self._shock_variance, 1e-12) ** 0.5

    def quantiles(self, normal: Array) -> Array:
        """Its quantiles at the same probabilities as these of a standard normal."""
        law, direction = self._law, self._direction
        if len(law.weights) == 1:
            return normal
        earlier_variance = max(1 - self._shock_variance, 1e-6)
        shifts = (law.shifts - law.drift) @ direction
        spreads = np.sqrt(earlier_variance + law.covariances @ direction @ direction)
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
    problem: Problem, knots: int, points: int | None, rng: np.random.Generator
) -> Design:
    """Splines with `knots` knots along the direction that matters most, and fewer elsewhere."""
    process = with_law(problem.process, "Regress-later")
    means, covariances = process.moments(problem.steps)
    pooled, typical_law = covariances[1:].mean(axis=0), process.law(problem.steps // 2)
    standard = Standardised.of(pooled)
    if standard.rank == 0:  # nothing is random, and one point on the mean path says it all
        nowhere = np.zeros((1, len(pooled)))
        return Design(Splines.of(means, nowhere, [Term()]), nowhere, np.ones(1))
    if standard.rank > 1:
        standard = standard.rotated(_by_relevance(problem, means, standard))

    main = Marginal(standard.from_factors[0], typical_law)
    directions = list(standard.from_factors)
    terms = _polynomial_terms(standard.rank) + _main_ramps(main, knots, standard.rank)
    for direction in _side_directions(pooled, standard):
        terms += Marginal(direction, typical_law).ramps(
            len(directions), knots // KNOTS_PER_SIDE_KNOT
        )
        directions.append(direction)

    points = _usual_points(len(terms), standard.rank, main) if points is None else points
    if points < len(terms):
        raise ValueError(
            f"{points} training point(s) cannot determine {len(terms)} basis functions. Use more "
            "points or fewer knots, or leave points to the solver."
        )
    z = ndtri(_spread_evenly(points, standard.rank, rng))
    # The root of the weight that would undo the widening: tails count for less, but still count.
    weights = np.exp(-0.25 * (WIDEN**2 - 1) * z[:, 0] ** 2)
    z[:, 0] = main.quantiles(WIDEN * z[:, 0])
    splines = Splines.of(means, np.array(directions), terms)
    return Design(splines, z @ standard.to_factors.T, weights)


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


def _side_directions(pooled: Array, standard: Standardised) -> list[Array]:
    """Each random factor in its own deviations, but for the one most like the main direction."""
    if standard.rank == 1:
        return []
    spread = np.sqrt(pooled.diagonal())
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


def _by_relevance(problem: Problem, means: Array, standard: Standardised) -> Array:
    """A rotation after which the first variable moves the choice between controls most.

    This is the leading active subspace of the stakes, whose slopes are found by secants.
    """
    half = stream(0, Purpose.PROBE).standard_normal((RELEVANCE_PAIRS, standard.rank))
    centres = np.concatenate([half, -half])
    slopes = np.array(
        [
            _stakes(problem, means, (centres + nudge) @ standard.to_factors.T)
            - _stakes(problem, means, (centres - nudge) @ standard.to_factors.T)
            for nudge in np.eye(standard.rank) / 2
        ]
    )
    _, rising = np.linalg.eigh(slopes @ slopes.T)
    return rising[:, ::-1]


def _stakes(problem: Problem, means: Array, offsets: Array) -> Array:
    """What rides on a decision at these offsets (n, p) from the mean path, as one flat array."""
    steps = np.unique(np.linspace(0, problem.steps - 1, RELEVANCE_STEPS).astype(int))[:, None]
    half_full = (problem.lowest[steps] + problem.highest[steps]) / 2
    menu = problem.dynamics.menu(StateTable(steps, means[steps] + offsets, half_full))
    with np.errstate(invalid="ignore"):  # a forbidden control's -inf
        contrasts = maximiser_for(problem).reward_contrasts(menu.rewards)
    at_end = means[-1] + offsets
    empty, full = (
        problem.dynamics.terminal_reward(at_end, limit[-1:])
        for limit in (problem.lowest, problem.highest)
    )
    stakes = np.append(contrasts, (full - empty) / problem.steps)
    return np.where(np.isfinite(stakes), stakes, 0.0)
