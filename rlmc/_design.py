"""Chooses splines, training points and inventory levels from a problem's own scales.

The factors are measured from their mean path in standard deviations pooled over the steps, so one
design serves every step and its regression is factorised once.
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement
from math import ceil
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from rlmc._grid import Grid
from rlmc._levels import distinct, reachable, sample_moves, uniform
from rlmc._menu import CHAIN, FINITE, menu, shape_of, terminal
from rlmc._problem import Problem
from rlmc._processes import Autoregression, Law
from rlmc._splines import Splines
from rlmc.support.checks import Array
from rlmc.support.streams import PROBE, stream

# Knots and points follow the factors' law widened by this much. The error of a linear spline is
# least when the knots are spread more widely than the data.
WIDEN = 1.5


@dataclass(frozen=True, eq=False)
class Design:
    splines: Splines
    offsets: Array  # (M, p): the training points, from the mean path
    weights: Array  # (M,)


def factor_design(
    problem: Problem, knots: int, points: int | None, rng: np.random.Generator
) -> Design:
    """Splines with `knots` knots along the direction that matters most, and fewer elsewhere.

    With p factors there are also coarse splines in each other factor, coarse splines along the
    main direction times each other direction, and products of those others: O(p knots + p²).
    """
    process = problem.process
    assert isinstance(process, Autoregression)
    means, covariances = process._moments(problem.steps)
    laws, pooled = process._distinct_laws(problem.steps), covariances[1:].mean(axis=0)
    white, colour = _whitening(pooled)
    rank = len(white)
    if rank == 0:  # nothing is random, and one point on the mean path says it all
        constant = Splines(means, np.zeros((1, len(pooled))), np.array([[-1, 0, -1]]), np.zeros(1))
        return Design(constant, np.zeros((1, len(pooled))), np.ones(1))
    if rank > 1:
        turn = _by_relevance(problem, means, colour)
        white, colour = turn.T @ white, colour @ turn

    main = _Marginal(white[0], laws[len(laws) // 2])
    directions, terms = list(white), [(-1, 0, -1, 0.0), *((d, 0, -1, 0.0) for d in range(rank))]
    if rank > 1:
        terms += [(d, 0, e, 0.0) for d, e in combinations_with_replacement(range(rank), 2) if e > 0]
    for j, knot in enumerate(main.knots(knots)):
        partners = range(1, rank) if j % 3 == (knots // 2) % 3 else ()
        terms += [(0, 1 if knot > 0 else -1, e, knot) for e in (-1, *partners)]
    if rank > 1:
        spread = np.sqrt(pooled.diagonal())
        random = np.flatnonzero(spread > 0)
        aligned = np.abs(colour[random, 0] / spread[random]).argmax()
        for d in np.delete(random, aligned):
            directions.append(np.eye(len(spread))[d] / spread[d])
            for knot in _Marginal(directions[-1], laws[len(laws) // 2]).knots(knots // 4):
                terms.append((len(directions) - 1, 1 if knot > 0 else -1, -1, knot))
    table = np.array(terms)
    splines = Splines(means, np.array(directions), table[:, :3].astype(int), table[:, 3].copy())

    if points is None and rank == 1:
        # Points further apart than one step's shock would miss the smoothing of the kinks.
        points = max(4 * len(terms), min(ceil(6 / main.shock), 32 * len(terms)))
        points += -points % 8
    elif points is None:
        points = 2 ** ceil(np.log2(8 * len(terms)))
    if points < len(terms):
        raise ValueError(
            f"{points} training point(s) cannot determine {len(terms)} basis functions. Use more "
            "points or fewer knots, or leave points to the solver."
        )
    normal = ndtri(_spread_evenly(points, rank, rng))
    weights = np.exp(-0.25 * (WIDEN**2 - 1) * normal[:, 0] ** 2)
    normal[:, 0] = main.quantile(WIDEN * normal[:, 0])
    return Design(splines, normal @ colour.T, weights)


def _whitening(covariance: Array) -> tuple[Array, Array]:
    """Maps from the factors to independent standard ones, (rank, p), and back, (p, rank)."""
    spread = np.sqrt(covariance.diagonal())
    spread[spread == 0] = 1.0
    values, vectors = np.linalg.eigh(covariance / np.outer(spread, spread))
    vectors, sizes = vectors[:, values > 1e-10], np.sqrt(values[values > 1e-10])
    return (vectors / sizes).T / spread, vectors * sizes * spread[:, None]


def _by_relevance(problem: Problem, means: Array, colour: Array) -> Array:
    """Rotate the standard factors so that the first moves the choice between controls most.

    This is the leading active subspace of the differences in reward, found by secants.
    """
    rank, rng = colour.shape[1], stream(0, PROBE)
    steps = np.unique(np.linspace(0, problem.steps - 1, 12).astype(int))
    base = rng.standard_normal((16, rank))
    nudges = np.concatenate([np.eye(rank), -np.eye(rank)]) / 2
    offsets = (np.concatenate([base, -base]) + nudges[:, None]).reshape(-1, rank) @ colour.T
    middle = problem._limits[steps].mean(axis=1)[:, None, None]
    rewards = menu(problem, steps, (means[steps, None] + offsets)[:, None], middle).rewards
    ends = terminal(
        problem, (means[-1] + offsets)[None, None, None], problem._limits[-1][None, None, :, None]
    )
    with np.errstate(invalid="ignore"):
        margins = [
            rewards[-1:] - rewards[:-1] if shape_of(problem) != CHAIN else rewards[-1] - rewards[0]
        ]
    margins.append((ends[0, 0, 1] - ends[0, 0, 0]) / problem.steps)
    sides = np.concatenate([m.reshape(-1, 2, rank, 2 * len(base)) for m in margins])
    sides = np.where(np.isfinite(sides), sides, 0.0)
    slopes = sides[:, 0] - sides[:, 1]
    return np.linalg.eigh(np.einsum("nam,nbm->ab", slopes, slopes))[1][:, ::-1]


class _Marginal:
    """The law of one standardised direction: normal, but for the tails of its latest shock."""

    def __init__(self, direction: Array, law: Law) -> None:
        variance = float(direction @ law.covariance @ direction)
        self.shock = max(variance, 1e-12) ** 0.5
        self._table: Any = None
        if len(law.weights) > 1:
            shifts = (law.shifts - law.drift) @ direction
            spreads = np.sqrt(max(1 - variance, 1e-6) + law.covariances @ direction @ direction)
            z = np.sinh(np.linspace(-1, 1, 401) * np.arcsinh((abs(shifts) + 7 * spreads).max()))
            self._table = (
                ndtri((ndtr((z[:, None] - shifts) / spreads) @ law.weights).clip(1e-14, 1 - 1e-14)),
                z,
            )

    def quantile(self, normal: Array) -> Array:
        """The quantiles at the same probabilities as these of a standard normal."""
        return normal if self._table is None else np.interp(normal, *self._table)

    def knots(self, count: int) -> list[float]:
        return self.quantile(WIDEN * ndtri(np.arange(1, count + 1) / (count + 1))).tolist()


def _spread_evenly(points: int, width: int, rng: np.random.Generator) -> Array:
    """Points of the unit cube: mid-strata along the first axis, scrambled Sobol on the others."""
    strata = (np.arange(points) + 0.5) / points
    if width == 1:
        return strata[:, None]
    from scipy.stats import qmc  # slow to import, and one factor has no need of it

    cube = qmc.Sobol(width, rng=rng).random_base2(ceil(np.log2(points)))[:points]
    cube[cube[:, 0].argsort(), 0] = strata
    return cube.clip(0.1 / points, 1 - 0.1 / points)


def level_design(problem: Problem, accuracy: float) -> Grid:
    grid = _natural_levels(problem, accuracy)
    if problem._landmarks is None:
        return grid
    levels = distinct([*grid.axes[0], *problem._landmarks], problem.capacity[0])
    return Grid.of([levels]) if len(levels) * problem.steps < 2e7 else grid


def _natural_levels(problem: Problem, accuracy: float) -> Grid:
    """The levels that the store can reach if they are few, else a grid as fine as its moves."""
    q, moves = len(problem.capacity), sample_moves(problem)
    reach = np.median(np.ptp(moves, axis=0).reshape(-1, q), axis=0)
    bottom, span = problem._limits.min(axis=(0, 1)), np.ptp(problem._limits, axis=(0, 1))
    budget = ceil((400 * accuracy if q == 1 else 1200 * accuracy**2) + 2**q)
    if q == 1 and reach[0] > 0:  # cells much longer than a move hide what a move is worth
        budget = max(
            budget, ceil(accuracy * min(2 * span[0] / reach[0] + 3, 3e6 / problem.steps, 5_000))
        )
    # Finite controls pay most for interpolation, and only on their own levels is the bound exact.
    grid = reachable(problem, budget * (5 if shape_of(problem) == FINITE else 1), moves)
    if grid is not None and (problem.additive or shape_of(problem) == FINITE):
        return grid
    if q > 1 or span[0] == 0:
        bottom, span = 0 * span, problem.capacity
    spacing = reach[reach > 0].min(initial=problem.capacity.max()) / (
        (6 if q == 1 else 2) * accuracy
    )
    cells = np.maximum(span / spacing, 40 * accuracy / q**2)
    cells *= min(1.0, (budget / np.prod(cells + 1)) ** (1 / q))
    if shape_of(problem) == CHAIN and problem.additive:
        # A kink moves with the factors. The value still bends where full-rate moves lead.
        ends = reachable(problem, budget, moves[[0, -1]])
        if ends is not None:
            knots = ends.axes[0]
            inside = np.diff(knots.clip(bottom[0], bottom[0] + span[0]))
            parts = np.ceil(inside * cells[0] / span[0] - 1e-6).astype(int).clip(1)
            return Grid.of(
                [np.interp(np.arange(parts.sum() + 1), np.append(0, parts.cumsum()), knots)]
            )
    counts = [max(ceil(n - 1e-6), 1) + 1 for n in cells]
    if q == 1:
        return Grid.of(
            [np.linspace(bottom[0], min(bottom[0] + span[0], problem.capacity[0]), counts[0])]
        )
    return uniform(problem, counts, moves)
