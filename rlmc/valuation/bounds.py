"""Upper bounds by information relaxation (Brown, Smith and Sun, 2010).

A controller who sees the whole path, and pays a penalty whose mean is zero for every policy that
does not, earns at least the optimum on average. The penalty is a martingale of the fitted value.
Each path is then a deterministic dynamic programme in the inventory.

Rogers (2007) gives this duality too. Taking the martingale from a regress-later fit is close to
what Glasserman and Yu (2004) do for options.
"""

from dataclasses import dataclass, replace

import numpy as np

from rlmc.bases.grids import Grid
from rlmc.bellman.grid_bellman import GridBellman
from rlmc.bellman.kinds import maximiser_for
from rlmc.bellman.levels import (
    Levels,
    check_levels,
    default_grid,
    promised_grid,
    reachable_grid,
    uniform_grid,
)
from rlmc.policies.policy import Policy, check_policy
from rlmc.problems.problem import Problem
from rlmc.sddp.bounds import CutMartingale, best_profits
from rlmc.sddp.problem import LinearProblem
from rlmc.solvers.base import backwards
from rlmc.support.arrays import Array
from rlmc.support.checks import check_memory, count
from rlmc.support.progress import progress
from rlmc.support.streams import Purpose, batches, stream
from rlmc.support.threads import serial_blas
from rlmc.valuation.evaluation import first_paths
from rlmc.valuation.martingales import AnyMartingale, Martingale, penalty
from rlmc.valuation.results import Evaluation, Refinement, UpperBound

BATCH = 256  # paths from one stream; part of what a seed means
# Finite controls are maximised exactly if they reach no more levels than this.
MOST_EXACT_LEVELS = 20_000
# The reachable levels serve as the second grid up to these sizes. On one axis a finer grid also
# has more candidates for each level, so it must not jump far.
MOST_LEVELS_ON_SEVERAL_AXES, MOST_GROWTH_ON_ONE_AXIS = 25_000, 8
# A finer grid gets half the work of the first one, and no fewer paths than this. Refining the
# reachable levels of several inventories costs most and changes next to nothing, so it gets fewer.
FEWEST_PATHS, FEWEST_BEYOND_A_LATTICE = 8, 2
# Searched controls are scanned so much more finely on the second grid, and on the third.
THOROUGHNESS = 2, 4
# The bound has converged if the last refinement moved it by less than this share, or its error.
SETTLED = 1e-3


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

    It is rigorous for a policy of `Cuts`, for finite controls that keep the inventory on a lattice,
    and for a problem that promises one.

    Otherwise the paths are maximised on a grid, and then some of them on two finer
    grids. The mean changes are added, and a rise on the finest grid is added twice, to allow for
    the grids not tried. Controls that must be searched are searched more thoroughly each time.

    Args:
        martingale: the penalty. True takes the policy's own or, if it has none, fits one to the
            problem. Another regress-later policy may be given. False is no penalty, which gives
            the value of perfect foresight.
        levels: equally spaced levels per inventory for the first grid.
    """
    check_policy(policy)
    return bound_of(Relaxation.of(policy.problem, penalty(policy, martingale), paths, seed), levels)


def bound_above(
    lower: Evaluation, problem: Problem, martingale: AnyMartingale | None, paths: int, refine: bool
) -> UpperBound:
    """The value, plus what foresight adds to it on the first few of the value's own paths.

    The two share nearly all their luck, so their difference needs few paths (Andersen and
    Broadie, 2004). The result is paired with `lower`.
    """
    x = first_paths(problem, len(lower.samples), lower.seed, paths)
    few = bound_of(Relaxation(problem, martingale, paths, lower.seed, x), refine=refine)
    gains = _spread(few.samples - lower.samples[:paths], len(lower.samples))
    return replace(few, samples=lower.samples + gains, paired=True)


def bound_of(relaxation: "Relaxation", levels: Levels = None, refine: bool = True) -> UpperBound:
    """Without `refine` it stays on the first grid, which gives a hint and no bound."""
    problem, paths, seed = relaxation.problem, relaxation.paths, relaxation.seed
    if relaxation.is_linear:
        if levels is not None:
            raise ValueError("The bound of a policy of cuts has no grid. Leave out levels.")
        return relaxation.by_programmes()
    if levels is None and (exact := _exact_grid(problem)):
        samples = relaxation.best_profits(exact, paths)
        return UpperBound(samples=samples, seed=seed, rigorous=True, refinement=(), converged=True)
    grid = _first_grid(problem, relaxation.martingale, check_levels(levels))
    if refine:
        return _refined_bound(relaxation, grid)
    samples = relaxation.best_profits(grid, paths)
    only = Refinement(len(grid.nodes), float(samples.mean()))
    return UpperBound(
        samples=samples, seed=seed, rigorous=False, refinement=(only,), converged=True
    )


def _exact_grid(problem: Problem) -> Grid | None:
    if maximiser_for(problem).continuous:
        return promised_grid(problem)
    return reachable_grid(problem, MOST_EXACT_LEVELS)


def _first_grid(problem: Problem, martingale: AnyMartingale | None, levels: Levels) -> Grid:
    if levels is not None:
        return uniform_grid(problem, levels)
    own = martingale.rule.families[1] if isinstance(martingale, Martingale) else None
    return own if isinstance(own, Grid) else default_grid(problem)


@dataclass(frozen=True)
class Relaxation:
    """The problem of a controller who sees each of these paths whole."""

    problem: Problem
    martingale: AnyMartingale | None
    paths: int
    seed: int
    given: Array | None = None  # the paths (steps + 1, paths, p), if the seed is not to draw them

    @classmethod
    def of(
        cls, problem: Problem, martingale: AnyMartingale | None, paths: int, seed: int
    ) -> "Relaxation":
        """From a user's arguments."""
        paths = count("paths", paths, 2)
        check_memory(4.0 * paths, f"{paths:,} paths", "Use fewer paths.")
        return cls(problem, martingale, paths, count("seed", seed, 0))

    @property
    def is_linear(self) -> bool:
        """Whether each path is a linear programme, which a penalty made on a grid is not."""
        on_a_grid = isinstance(self.martingale, Martingale)
        return isinstance(self.problem, LinearProblem) and not on_a_grid

    def by_programmes(self) -> UpperBound:
        """The bound, if it `is_linear`."""
        problem, martingale = self.problem, self.martingale
        assert isinstance(problem, LinearProblem) and not isinstance(martingale, Martingale)
        parts = enumerate(progress(batches(self.paths, BATCH), "batches of paths"))
        found = [best_profits(problem, martingale, self._drawn(*part)) for part in parts]
        return UpperBound(
            samples=np.concatenate([batch.profits for batch in found]),
            seed=self.seed,
            rigorous=True,
            refinement=(),
            converged=True,
            by_grid=False,
            relaxed=next((batch.relaxed for batch in found if batch.relaxed), ""),
        )

    def best_profits(self, grid: Grid, wanted: int, thoroughness: int = 1) -> Array:
        """The best penalised profit on each of the first `wanted` paths."""
        levels = len(grid.nodes)
        what = f"A bound on {levels:,} levels"
        check_memory(8.0 * levels * min(wanted, BATCH), what, "Pass fewer levels.")
        if self.problem.process.is_certain(self.problem.steps):
            return self._on_batch(grid, 0, range(1), 1, thoroughness).repeat(wanted)
        needed = [batch for batch in batches(self.paths, BATCH) if batch.start < wanted]
        return np.concatenate(
            [
                self._on_batch(grid, number, batch, wanted - batch.start, thoroughness)
                for number, batch in enumerate(progress(needed, "batches of paths"))
            ]
        )

    def _drawn(self, number: int, batch: range) -> Array:
        if self.given is not None:
            return self.given[:, batch.start : batch.stop]
        rng = stream(self.seed, Purpose.BOUND, number)
        return self.problem.process.fresh_paths(self.problem.steps, batch, rng)

    def _on_batch(
        self, grid: Grid, number: int, batch: range, wanted: int, thoroughness: int
    ) -> Array:
        """The whole batch is drawn, so that each path is the same however many are wanted."""
        problem, inner_rng = self.problem, stream(self.seed, Purpose.INNER, number)
        x = self._drawn(number, batch)
        bellman = GridBellman(problem, x[:, :wanted].copy(), grid, thoroughness=thoroughness)

        best, martingale = bellman.terminal(), self.martingale
        assert not isinstance(martingale, CutMartingale)
        charges = martingale.increments_on(problem, grid) if martingale else None
        for n in backwards(problem.steps):
            if martingale and charges:
                best -= charges(n, martingale.surprises(x, n, inner_rng)[:, :wanted])
            if n > 0:
                best = bellman.maximise(n, best)
        (from_start,) = bellman.maximise_from(0, problem.start_inventory[None], best)
        return from_start


def _refined_bound(relaxation: Relaxation, grid: Grid) -> UpperBound:
    """With P₁, P₂ and P₃ the best profits on three ever finer grids, and on ever fewer paths:

        bound = mean(P₁) + mean(P₂ - P₁) + mean(P₃ - P₂), the last twice if it is a rise.

    Interpolation errs in proportion to the spacing, so halving that for ever would add the last
    rise once more.
    """
    paths, lattice = relaxation.paths, _finer_lattice(relaxation.problem, grid)
    second = lattice or grid.refined()
    grids = grid, second, second.refined()
    fewest_on_third = FEWEST_BEYOND_A_LATTICE if lattice and len(grid.sizes) > 1 else FEWEST_PATHS

    def affordable(finer: Grid, fewest: int) -> int:
        return min(max(paths * len(grid.nodes) // (2 * len(finer.nodes)), fewest), paths)

    coarse = relaxation.best_profits(grid, paths)
    middle = relaxation.best_profits(grids[1], affordable(grids[1], FEWEST_PATHS), THOROUGHNESS[0])
    fine = relaxation.best_profits(grids[2], affordable(grids[2], fewest_on_third), THOROUGHNESS[1])
    first_change, last_change = middle - coarse[: len(middle)], fine - middle[: len(fine)]
    bounds = np.cumsum([coarse.mean(), first_change.mean(), last_change.mean()])
    history = [Refinement(len(g.nodes), b) for g, b in zip(grids, bounds.tolist(), strict=True)]
    times = 2 if last_change.mean() > 0 else 1
    samples = coarse + _spread(first_change, paths) + times * _spread(last_change, paths)
    moved, error = last_change.mean(), samples.std(ddof=1) / np.sqrt(paths)
    return UpperBound(
        samples=samples,
        seed=relaxation.seed,
        rigorous=False,
        refinement=tuple(history),
        assumption=maximiser_for(relaxation.problem, THOROUGHNESS[-1]).assumption,
        converged=bool(abs(moved) <= max(SETTLED * abs(samples.mean()), error)),
    )


def _spread(few: Array, paths: int) -> Array:
    """Samples on all the paths whose mean, and whose standard error, are those of the first few."""
    samples = np.full(paths, few.mean())
    samples[: len(few)] += (few - few.mean()) * paths / len(few)
    return samples


def _finer_lattice(problem: Problem, grid: Grid) -> Grid | None:
    """The levels that continuous controls reach, if they are finer than the grid, and few."""
    size, one_axis = len(grid.nodes), len(problem.capacity) == 1
    most = MOST_GROWTH_ON_ONE_AXIS * size if one_axis else MOST_LEVELS_ON_SEVERAL_AXES
    reached = reachable_grid(problem, most) if maximiser_for(problem).continuous else None
    return reached if reached and len(reached.nodes) > size else None
