"""Upper bounds by information relaxation (Brown, Smith and Sun, 2010).

A controller who sees the whole path, and pays a penalty whose mean is zero for every policy that
does not, earns at least the optimum on average. The penalty is the martingale of `evaluate`,

    V̂(n+1, Xₙ₊₁, Iₙ₊₁) - E[V̂(n+1, Xₙ₊₁, Iₙ₊₁) | Xₙ],

which regress-later knows in closed form. Each path is then a deterministic dynamic programme.
"""

import warnings

import numpy as np

from rlmc._design import level_design
from rlmc._evaluation import evaluate, martingale_of
from rlmc._grid import Grid
from rlmc._lattice import Lattice
from rlmc._levels import Levels, check_levels, reachable, uniform
from rlmc._menu import FINITE, shape_of
from rlmc._policy import Continuation, Policy, check_policy
from rlmc._problem import Problem
from rlmc._processes import simulate, with_law
from rlmc._results import AccuracyWarning, Certificate, UpperBound
from rlmc._solve import solve
from rlmc.support.checks import Array, count, number, room_for
from rlmc.support.progress import counted
from rlmc.support.streams import BOUND, stream
from rlmc.support.threads import serial_blas

BATCH = 256


@serial_blas
def upper_bound(
    policy: Policy,
    paths: int = 1_000,
    seed: int = 2,
    *,
    martingale: Policy | bool = True,
    levels: Levels = None,
) -> UpperBound:
    """Estimate a bound on the value of every policy for this policy's problem.

    It is rigorous for finite controls that keep the inventory on a lattice. Otherwise the paths
    are maximised on a grid, and then some of them on two finer grids. The mean changes are added,
    and a rise on the finest grid is added twice, to allow for the grids not tried.

    Args:
        martingale: the penalty. True takes the policy's own or, if it has none, that of
            `solve(problem)`. Another regress-later policy may be given. False is no penalty,
            which gives the value of perfect foresight.
        levels: equally spaced levels per inventory for the first grid.
    """
    check_policy(policy)
    problem, paths, levels = policy.problem, count("paths", paths, 2), check_levels(levels)
    room_for(4.0 * paths, f"{paths:,} paths", "Use fewer paths.")
    penalty = martingale_of(policy, _source(policy, martingale))
    seed, finite = count("seed", seed, 0), shape_of(problem) == FINITE
    grid = reachable(problem, 20_000) if finite and levels is None else None
    if grid is not None:
        samples = _relaxed(problem, penalty, grid, paths, paths, seed)
        return UpperBound(samples=samples, seed=seed, rigorous=True, refinement=(), converged=True)

    if levels is not None:
        grid = uniform(problem, levels)
    elif penalty is not None and isinstance(penalty.families[1], Grid):
        grid = penalty.families[1]
    else:
        grid = level_design(problem, 1.0)
    # On one axis a finer grid also has more candidates for each level, so it must not jump far.
    most = 25_000 if len(problem.capacity) > 1 else 8 * len(grid.nodes)
    lattice = None if finite else reachable(problem, most)
    finer = lattice if lattice and len(lattice.nodes) > len(grid.nodes) else grid.refined()

    samples = coarse = _relaxed(problem, penalty, grid, paths, paths, seed)
    refinement = [(len(grid.nodes), float(samples.mean()))]
    for ahead, weight in ((finer, 1), (finer.refined(), 2)):
        some = min(max(paths * len(grid.nodes) // (2 * len(ahead.nodes)), 8), len(coarse))
        fine = _relaxed(problem, penalty, ahead, some, paths, seed)
        change, coarse = fine - coarse[:some], fine
        refinement.append((len(ahead.nodes), refinement[-1][1] + float(change.mean())))
        # Interpolation errs in proportion to the spacing, so halving it for ever would add the
        # last rise once more. Spreading the change like this carries its error into the samples.
        change *= weight if change.mean() > 0 else 1
        samples = samples + change.mean()
        samples[:some] += (change - change.mean()) * paths / some
    moved, error = refinement[-1][1] - refinement[-2][1], samples.std(ddof=1) / np.sqrt(paths)
    converged = bool(abs(moved) <= max(1e-3 * abs(samples.mean()), error))
    return UpperBound(
        samples=samples,
        seed=seed,
        rigorous=False,
        refinement=tuple(refinement),
        converged=converged,
    )


def _source(policy: Policy, martingale: Policy | bool) -> Policy | bool:
    if martingale is not True or policy._fit.has_martingale:
        return martingale
    with_law(policy.problem.process, "The bound's penalty (martingale=False does without)")
    return solve(policy.problem)


def _relaxed(
    problem: Problem, penalty: Continuation | None, grid: Grid, some: int, paths: int, seed: int
) -> Array:
    """The best penalised profit on each of the first `some` of `paths` paths."""
    size = len(grid.nodes)
    room_for(8.0 * size * min(some, BATCH), f"A bound on {size:,} levels", "Pass fewer levels.")
    results = []
    for batch, start in enumerate(counted(range(0, some, BATCH), "batches of paths")):
        rng = stream(seed, BOUND, batch)
        x = simulate(problem.process, problem.steps, min(BATCH, paths - start), rng, fresh=start)
        lattice = Lattice(problem, grid, x := x[:, : some - start].copy())
        best = lattice.terminal()
        for n in lattice.steps():
            if penalty is not None:
                surprise = penalty.families[0].values(n + 1, x[n + 1]) - penalty.expected(n, x[n])
                levels = lattice.grid(n + 1).nodes
                best -= penalty.inventory_family(n + 1).mix(
                    penalty.tables[n] @ surprise, n + 1, levels
                )
            best = lattice.maximise(n, best) if n else lattice.from_start(best)
        results.append(best[0])
    return np.concatenate(results)


def certify(
    policy: Policy,
    paths: int = 10_000,
    seed: int = 1,
    *,
    bound_paths: int = 1_000,
    martingale: Policy | bool = True,
    tolerance: float = 0.02,
) -> Certificate:
    """Run `evaluate` and `upper_bound` on independent paths, and report the gap between them.

    It warns if the gap exceeds `tolerance`, or if the bound's grid has not converged.
    """
    check_policy(policy)
    number("tolerance", tolerance, 0)
    martingale = _source(policy, martingale)
    result = Certificate(
        lower=evaluate(policy, paths, seed, martingale=martingale),
        upper=upper_bound(policy, bound_paths, seed, martingale=martingale),
    )
    warn_if_loose(result, tolerance)
    return result


def warn_if_loose(result: Certificate, tolerance: float = 0.02) -> None:
    both = f"the value is {result.value:,.5g} and the upper bound {result.upper_bound:,.5g}"
    remedy = "Raise the default solver's accuracy (--accuracy)."
    if result.gap > tolerance:
        warnings.warn(f"The gap is wide: {both}. {remedy}", AccuracyWarning, stacklevel=3)
    crossed = not result.upper.rigorous and result.gap < -1e-3 - 4 * result.gap_stderr
    if crossed or not result.upper.converged:
        warnings.warn(
            f"The upper bound has not settled on its inventory grid, and may be too low: {both}. "
            f"{remedy}",
            AccuracyWarning,
            stacklevel=3,
        )
