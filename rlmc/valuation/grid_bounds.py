"""Solves a relaxation path by path, by dynamic programming on a grid of inventory levels.

The bound is rigorous if the grid holds every level that matters. Otherwise interpolation could make
it too low, so some of the paths are solved again on finer grids, and the changes are added.
"""

import numpy as np

from rlmc.bases.grids import Grid
from rlmc.bellman.grid_bellman import GridBellman
from rlmc.bellman.kinds import maximiser_for
from rlmc.bellman.levels import (
    Levels,
    check_levels,
    declared_grid,
    default_grid,
    reachable_grid,
    uniform_grid,
)
from rlmc.policies.regress_later import BasisMartingale
from rlmc.problems.problem import Problem
from rlmc.solvers.base import backwards
from rlmc.support.arrays import Array
from rlmc.support.checks import check_memory
from rlmc.support.streams import Purpose, stream
from rlmc.valuation.relaxation import BATCH, Relaxation
from rlmc.valuation.results import Refinement, UpperBound, stretched

# Finite controls are maximised exactly if they reach no more levels than this.
MOST_EXACT_LEVELS = 20_000
# With several inventories, the reachable levels are the second grid if they number at most this.
MOST_LEVELS_ON_SEVERAL_AXES = 25_000
# With one inventory they may number this many times the first grid's levels. The limit is tighter
# because a finer grid also has more moves from each level.
MOST_GROWTH_ON_ONE_AXIS = 8
# A finer grid gets enough paths for half the first grid's work, but at least this many.
FEWEST_PATHS = 8
# That minimum is lower for a third grid that refines the reachable levels of several inventories.
# Such a grid costs most, and changes next to nothing.
FEWEST_BEYOND_A_LATTICE = 2
# The `thoroughness` with which controls are searched on the second grid, and on the third.
THOROUGHNESS = 2, 4
# The bound has converged if the last refinement moved it by less than this share of its size, or
# by less than its standard error.
CONVERGED = 1e-3


def bound_on_a_grid(relaxation: Relaxation, levels: Levels, refine: bool) -> UpperBound:
    """Return the upper bound, with each path maximised on a grid of inventory levels.

    `levels` is as in `upper_bound`. Without `refine` no finer grid is tried, so a bound that is not
    rigorous may be too low, though it is marked as converged.
    """
    problem, paths, seed = relaxation.problem, relaxation.paths, relaxation.seed
    if levels is None and (exact := _exact_grid(problem)):
        samples = _best_profits(relaxation, exact, paths)
        return UpperBound(samples=samples, seed=seed, rigorous=True, refinement=(), converged=True)
    grid = _first_grid(relaxation, check_levels(levels))
    if refine:
        return _refined_bound(relaxation, grid)
    samples = _best_profits(relaxation, grid, paths)
    only = Refinement(len(grid.nodes), float(samples.mean()))
    return UpperBound(
        samples=samples, seed=seed, rigorous=False, refinement=(only,), converged=True
    )


def _exact_grid(problem: Problem) -> Grid | None:
    """Return a grid on which nothing is interpolated, if there is one of a workable size."""
    if maximiser_for(problem).continuous:
        return declared_grid(problem)
    return reachable_grid(problem, MOST_EXACT_LEVELS)


def _first_grid(relaxation: Relaxation, levels: Levels) -> Grid:
    """Return `levels` equally spaced levels, or else the penalty's grid, or else the default."""
    if levels is not None:
        return uniform_grid(relaxation.problem, levels)
    martingale = _martingale_of(relaxation)
    if martingale and martingale.grid:
        return martingale.grid
    return default_grid(relaxation.problem)


def _martingale_of(relaxation: Relaxation) -> BasisMartingale | None:
    """Return the penalty, with a narrower type: a martingale of cuts never reaches a grid."""
    assert isinstance(relaxation.martingale, BasisMartingale | None)
    return relaxation.martingale


def _best_profits(relaxation: Relaxation, grid: Grid, wanted: int, thoroughness: int = 1) -> Array:
    """Return the best penalised profit on each of the first `wanted` paths."""
    problem, levels = relaxation.problem, len(grid.nodes)
    check_memory(
        8.0 * levels * min(wanted, BATCH), f"A bound on {levels:,} levels", "Pass fewer levels."
    )
    distinct = 1 if problem.process.is_certain(problem.steps) else wanted
    profits = []
    for number, x in enumerate(relaxation.batches_of_paths(distinct)):
        inner_rng = stream(relaxation.seed, Purpose.INNER, number)
        used = x[:, : distinct - number * BATCH].copy()
        bellman = GridBellman(problem, used, grid, thoroughness=thoroughness)
        profits.append(_with_foresight(bellman, _martingale_of(relaxation), x, inner_rng))
    return np.resize(np.concatenate(profits), wanted)


def _with_foresight(
    bellman: GridBellman, martingale: BasisMartingale | None, batch: Array, rng: np.random.Generator
) -> Array:
    """Return the best penalised profit (M,) on each path of `bellman`, by backward recursion.

    Those are the first M paths of `batch`. Innovations are taken on the whole batch, so that a
    path's inner draws from `rng` do not depend on how many paths are used.
    """
    problem, paths = bellman.problem, bellman.x.shape[1]
    increments = martingale.increments_on(problem, bellman.grid) if martingale else None
    best = bellman.terminal()  # (L, M): the most that each level can still earn on each path
    for n in backwards(problem.steps):
        if martingale and increments:
            best -= increments(n, martingale.innovations(batch, n, rng)[:, :paths])
        if n > 0:
            best = bellman.maximise(n, best)
    return bellman.maximise_from(0, problem.start_inventory[None], best)[0]


def _refined_bound(relaxation: Relaxation, grid: Grid) -> UpperBound:
    """Return the bound on `grid`, corrected by two finer grids as in multilevel Monte Carlo.

    The finer a grid, the fewer paths it gets, down to a minimum. With P₁, P₂ and P₃ the best
    profits on the three grids,

        bound = mean(P₁) + mean(P₂ - P₁) + mean(P₃ - P₂).

    If the last term is a rise it is added twice. If interpolation errs in proportion to the
    spacing, then halving the spacing for ever would add that much once more.
    """
    paths, lattice = relaxation.paths, _finer_lattice(relaxation.problem, grid)
    second = lattice or grid.refined()
    third = second.refined()
    fewest_on_third = FEWEST_BEYOND_A_LATTICE if lattice and len(grid.sizes) > 1 else FEWEST_PATHS

    def affordable(finer: Grid, fewest: int) -> int:
        return min(max(paths * len(grid.nodes) // (2 * len(finer.nodes)), fewest), paths)

    coarse = _best_profits(relaxation, grid, paths)
    middle = _best_profits(relaxation, second, affordable(second, FEWEST_PATHS), THOROUGHNESS[0])
    fine = _best_profits(relaxation, third, affordable(third, fewest_on_third), THOROUGHNESS[1])
    first_change = middle - coarse[: len(middle)]
    last_change = fine - middle[: len(fine)]

    times = 2 if last_change.mean() > 0 else 1
    samples = coarse + stretched(first_change, paths) + times * stretched(last_change, paths)
    standard_error = samples.std(ddof=1) / np.sqrt(paths)
    bounds = np.cumsum([coarse.mean(), first_change.mean(), last_change.mean()]).tolist()
    sizes = [len(own.nodes) for own in (grid, second, third)]
    allowed_change = max(CONVERGED * abs(samples.mean()), standard_error)
    return UpperBound(
        samples=samples,
        seed=relaxation.seed,
        rigorous=False,
        refinement=tuple(map(Refinement, sizes, bounds)),
        assumption=maximiser_for(relaxation.problem, THOROUGHNESS[-1]).assumption,
        converged=bool(abs(last_change.mean()) <= allowed_change),
    )


def _finer_lattice(problem: Problem, grid: Grid) -> Grid | None:
    """Return the levels that continuous controls reach, to serve as the second grid, or None.

    They serve only if they outnumber the levels of `grid`, and keep within this file's limits.
    """
    if not maximiser_for(problem).continuous:
        return None
    size, one_axis = len(grid.nodes), len(problem.capacity) == 1
    most = MOST_GROWTH_ON_ONE_AXIS * size if one_axis else MOST_LEVELS_ON_SEVERAL_AXES
    reached = reachable_grid(problem, most)
    return reached if reached and len(reached.nodes) > size else None
