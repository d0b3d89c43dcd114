"""Where to put the levels of an inventory grid."""

from collections.abc import Sequence
from math import ceil

import numpy as np
from numpy.typing import ArrayLike

from rlmc.bases.grids import Grid
from rlmc.bellman.kinds import maximiser_for
from rlmc.problems.problem import Problem
from rlmc.support.arrays import Array, Mask
from rlmc.support.checks import check_memory, count
from rlmc.support.tolerances import NEGLIGIBLE, ROUNDING

Levels = int | Sequence[int] | None

# The default grid at accuracy 1. These many nodes keep a fit to a fraction of a second:
NODES_ON_ONE_AXIS, NODES_ON_SEVERAL = 400, 1200
# A slow store may have more, for two cells to a move, since longer cells hide what a move is worth.
MOST_FOR_A_SLOW_STORE, MOST_NODE_STEPS = 5_000, 3e6
# Finite controls pay most for interpolation, and only on their own levels is the bound exact.
FINITE_ALLOWANCE = 5
# Within that budget: how many cells span the control's range, and the fewest along one inventory.
CELLS_PER_RANGE_ON_ONE_AXIS, CELLS_PER_RANGE_ON_SEVERAL, FEWEST_CELLS = 6, 2, 40
# Landmarks are left out if the grid's nodes times the steps would pass this.
MOST_WITH_LANDMARKS = 2e7
# With more inventories than this the budget leaves about four levels for each, which on six stores
# lost 6% of the value.
MOST_INVENTORIES = 4


def check_levels(levels: Levels) -> int | tuple[int, ...] | None:
    if levels is None:
        return None
    if isinstance(levels, list | tuple | np.ndarray):
        return tuple(count("levels", n, 2) for n in levels)
    return count("levels", levels, 2)


def uniform_grid(problem: Problem, levels: int | Sequence[int]) -> Grid:
    q = len(problem.capacity)
    counts = [levels] * q if isinstance(levels, int) else list(levels)
    if len(counts) != q:
        raise ValueError(
            f"levels must be one number, or one for each of {q} inventories: {levels}."
        )
    nodes = float(np.prod(counts, dtype=float))
    check_memory(50 * q * nodes, f"A grid of {nodes:,.0f} inventory levels", "Use fewer levels.")
    axes = [np.linspace(0, top, n) for top, n in zip(problem.capacity, counts, strict=True)]
    return Grid.of(axes, _flips(problem))


def reachable_grid(problem: Problem, most: int) -> Grid | None:
    """The levels that the store can visit, or None if there are more than `most`."""
    return _reachable_by(problem, _sample_moves(problem), most)


def declared_grid(problem: Problem) -> Grid | None:
    """The problem's lattice, if it has one."""
    if problem.lattice is None:
        return None
    top = problem.capacity.item()
    return Grid.of([_spanning([0.0, *problem.lattice, top], top)])


def uniform_or_reachable(problem: Problem, levels: Levels, most: int) -> Grid:
    """Equally spaced `levels` or, without them, the reachable ones."""
    if levels is not None:
        return uniform_grid(problem, levels)
    grid = declared_grid(problem) or reachable_grid(problem, most)
    if grid is None:
        raise ValueError(
            f"The inventory does not stay on a lattice of at most {most:,} levels. Pass levels=... "
            "to interpolate on an equally spaced grid."
        )
    return grid


def default_grid(problem: Problem, accuracy: float = 1.0) -> Grid:
    """The levels that the store can reach if they are few, else a grid as fine as its moves."""
    if promised := declared_grid(problem):
        return promised
    moves = _sample_moves(problem)
    # How far apart each inventory's smallest and largest moves typically are.
    ranges = np.median(np.ptp(moves, axis=0).reshape(-1, len(problem.capacity)), axis=0)
    if len(problem.capacity) > 1:
        grid = _grid_on_several_axes(problem, accuracy, moves, ranges)
    else:
        grid = _grid_on_one_axis(problem, accuracy, moves, ranges.item())
    return grid if problem.landmarks is None else _with_landmarks(problem, grid, problem.landmarks)


def check_grid_size(problem: Problem, accuracy: float) -> None:
    """Refuse many inventories, unless they reach so few levels that a grid holds them all."""
    q = len(problem.capacity)
    if q > MOST_INVENTORIES and not _exact_grid(
        problem, _sample_moves(problem), _budget_on_several_axes(problem, accuracy)
    ):
        raise ValueError(
            f"{q} inventories are too many for the default solver's grid. If the rewards and "
            "limits are linear, write the problem as an rlmc.LinearProblem, which needs no grid. "
            "Otherwise merge similar inventories, or pass rlmc.RegressLater(), which can fall 20% "
            "short, or rlmc.LocalRegressLater(levels=...) with the levels that you can afford."
        )


def _budget_on_several_axes(problem: Problem, accuracy: float) -> int:
    nodes = NODES_ON_SEVERAL * maximiser_for(problem).node_allowance * accuracy**2
    return ceil(nodes) + 2 ** len(problem.capacity)


def _with_landmarks(problem: Problem, grid: Grid, landmarks: Array) -> Grid:
    """Where they lie as close together as the grid's own levels, they take the place of those."""
    (own, *others), top = grid.axes, problem.capacity[0]
    marks = _spanning([own[0], *landmarks, own[-1], top], top)
    room = np.diff(marks).take(marks.searchsorted(own) - 1, mode="clip")
    is_needed = room > (1 + NEGLIGIBLE) * np.diff(own).min()
    marked = Grid.of([_spanning([*own[is_needed], *marks], top), *others], grid.flips)
    return marked if marked.sizes.prod() * problem.steps < MOST_WITH_LANDMARKS else grid


def _grid_on_one_axis(problem: Problem, accuracy: float, moves: Array, move_range: float) -> Grid:
    bottom, top, capacity = problem.lowest.min(), problem.highest.max(), problem.capacity.item()
    budget = _budget_on_one_axis(problem, accuracy, move_range)
    if grid := _exact_grid(problem, moves, budget):
        return grid
    if top == bottom:
        bottom, top = 0.0, capacity
    cells_per_unit = CELLS_PER_RANGE_ON_ONE_AXIS * accuracy / (move_range or capacity)
    wanted = max((top - bottom) * cells_per_unit, FEWEST_CELLS * accuracy)
    cells = wanted * min(1.0, budget / (wanted + 1))
    bends = maximiser_for(problem).bending_levels(moves, budget)
    if bends is None or len(knots := _spanning([0.0, *bends, capacity], capacity)) > budget:
        return Grid.of([np.linspace(bottom, top, _whole(cells) + 1)])
    shares = np.diff(knots.clip(bottom, top)) / (top - bottom)
    return Grid.of([_subdivided(knots, [_whole(share * cells) for share in shares])])


def _budget_on_one_axis(problem: Problem, accuracy: float, move_range: float) -> int:
    """The most levels to use."""
    usual = ceil(NODES_ON_ONE_AXIS * accuracy) + 2
    if move_range == 0:
        return usual
    for_its_moves = 2 * (problem.highest.max() - problem.lowest.min()) / move_range + 3
    affordable = min(MOST_NODE_STEPS / problem.steps, MOST_FOR_A_SLOW_STORE)
    return max(usual, ceil(accuracy * min(for_its_moves, affordable)))


def _subdivided(knots: Array, parts: list[int]) -> Array:
    """Cut each stretch between two knots into its number of equal parts."""
    places = np.cumsum([0, *parts])
    return np.interp(np.arange(places[-1] + 1), places, knots)


def _grid_on_several_axes(problem: Problem, accuracy: float, moves: Array, ranges: Array) -> Grid:
    q, budget = len(problem.capacity), _budget_on_several_axes(problem, accuracy)
    if grid := _exact_grid(problem, moves, budget):
        return grid
    shortest = ranges[ranges > 0].min(initial=problem.capacity.max())
    cells_per_unit = CELLS_PER_RANGE_ON_SEVERAL * accuracy / shortest
    cells = np.maximum(problem.capacity * cells_per_unit, FEWEST_CELLS * accuracy / q**2)
    cells *= min(1.0, (budget / np.prod(cells + 1)) ** (1 / q))
    return uniform_grid(problem, [_whole(n) + 1 for n in cells])


def _exact_grid(problem: Problem, moves: Array, budget: int) -> Grid | None:
    """The reachable levels, where no others could matter."""
    if not maximiser_for(problem).continuous:
        return _reachable_by(problem, moves, FINITE_ALLOWANCE * budget)
    # A reward that depends on the inventory can make a continuous control stop anywhere.
    return _reachable_by(problem, moves, budget) if problem.additive else None


def _reachable_by(problem: Problem, moves: Array, most: int) -> Grid | None:
    found = maximiser_for(problem).reachable_axes(moves, most)
    if found is None:
        return None
    axes = [
        _spanning([0, *own, top], top) for own, top in zip(found, problem.capacity, strict=True)
    ]
    return Grid.of(axes, _flips(problem)) if np.prod([len(a) for a in axes]) <= most else None


def _sample_moves(problem: Problem) -> Array:
    """(B, steps or 1, points or 1, q)."""
    return problem.dynamics.candidates(problem.sample).moves


def _flips(problem: Problem) -> Mask:
    """Turn the cells' diagonals along a transfer between inventories, if a control makes one."""
    q = len(problem.capacity)
    if q == 1:
        return np.zeros(1, bool)
    moves = _sample_moves(problem)
    changes = ((moves - maximiser_for(problem).base_move(moves)) / problem.capacity).reshape(-1, q)
    with_the_first = changes[:, 0] @ changes
    return with_the_first < -ROUNDING * with_the_first[0]


def _spanning(levels: ArrayLike, top: float) -> Array:
    """The levels in order, without those that rounding alone tells apart, and ending at `top`."""
    ordered = np.sort(levels).clip(0, top)
    kept = ordered[np.append(True, np.diff(ordered) > 10 * ROUNDING * top)]
    kept[-1] = top
    return kept


def _whole(cells: float) -> int:
    return max(ceil(cells - NEGLIGIBLE), 1)
