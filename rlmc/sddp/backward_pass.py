"""One step of SDDP's backward pass, which turns trial points into Benders cuts.

Solve the next step's subproblem at a node of the factors, from the trial point î. Let v be its
optimal value, and λ the duals of its incoming inventories. The optimal value is concave in the
incoming inventory i, so it lies below the Benders cut

    v + λ · (i - î).
"""

import numpy as np

from rlmc.sddp.cut_pool import CutPool
from rlmc.sddp.dual_sharing import cuts_at_all_nodes, sample_subproblems
from rlmc.sddp.failures import require_bounded
from rlmc.sddp.highs import Status
from rlmc.sddp.nodes import Nodes
from rlmc.sddp.nudges import Nudges
from rlmc.sddp.stages import Stage
from rlmc.sddp.subproblems import (
    StageSubproblems,
    SubproblemSolutions,
    solve_subproblems,
    with_leading_one,
)
from rlmc.support.arrays import Array, Mask, distinct_rows, put_rows
from rlmc.support.checks import check_memory
from rlmc.support.tolerances import ROUNDING

# Two trial points are the same if they agree to this many decimals of the inventories' units.
TRIAL_POINT_DECIMALS = 6
# About this many arrays of the largest size are alive at once while a step's cuts are made.
WORKING_COPIES = 4.0


class CutGenerator:
    """Adds Benders cuts to a pool, and remembers where it made them.

    Attributes:
        pool: the cuts so far.
        solves: the number of subproblems solved so far. One that is solved again counts once.
    """

    def __init__(self, pool: CutPool, trial_points: list[Array], solves: int) -> None:
        """Take the pool, with each step's trial points (T, q) and the solves that made it."""
        self._tried = [[points] for points in trial_points]
        self.solves = solves
        self._start(pool)

    def add_cuts(
        self, step: int, trial_points: Array, budget: int, rng: np.random.Generator
    ) -> None:
        """Add Benders cuts on the value of step + 1 to the pool. This is line 5 of `Cuts.fit`.

        Args:
            trial_points: (T, q), outgoing inventories of `step`, at which the cuts are made.
            budget: the number of subproblems above which nodes share their duals, if they can. It
                is not a cap: nodes share only if their prices, next nodes' probabilities and
                feasibility cuts agree, and the others are all solved.
            rng: draws the nodes that are solved, among those that share.
        """
        pool, old_cuts = self.pool, self.pool.cuts[step]
        trial_points = self._distinct(trial_points)
        _check_memory(old_cuts, len(trial_points))
        # Cut just inside each trial point, since the duals are not unique at a kink.
        inventories = self._nudges.where_to_cut(step + 1, trial_points)

        # 5a. Set up the next step's subproblem at each of its J nodes.
        at_nodes = self._subproblems_at_nodes(step + 1)
        # 5b. Solve it from each trial point. Of nodes that share duals, solve only a sample.
        sample = sample_subproblems(at_nodes, len(inventories), budget, rng)
        solutions = self._solve(at_nodes.take(sample.node).starting_from(inventories[sample.trial]))
        # 5c. Each solution gives a cut. The nodes that were left out borrow one: (J, T, 1 + q).
        solved_cuts = _benders_cuts(at_nodes.stage, solutions)
        cuts, origins = cuts_at_all_nodes(
            at_nodes, inventories, sample, solutions, solved_cuts, old_cuts
        )
        # 5d. Keep the cuts that improve on the pool's.
        improves = _improves(cuts, old_cuts, inventories)
        cut_duals = solutions.duals_by_cut(at_nodes.value_to_go.cut_sets.shape[1])
        pool.add(step, cuts[:, improves], origins[:, improves], cut_duals)
        self._tried[step].append(trial_points)

    def trial_points(self) -> list[Array]:
        """Return each step's distinct outgoing inventories (T, q) that were tried so far."""
        return [self._distinct(np.vstack(batches)) for batches in self._tried]

    def change_nodes(self, nodes: Nodes) -> None:
        """Move to these nodes, and discard the Benders cuts. If the nodes are the same, do nothing.

        The trial points and the feasibility cuts are kept.
        """
        if not all(np.array_equal(nodes.points(n), own) for n, own in self._factors.items()):
            self._start(CutPool.empty(self.pool.problem, nodes, self.pool.feasible_sets))

    def _start(self, pool: CutPool) -> None:
        """Take a pool, and build the stages' programmes at its nodes once for all iterations."""
        self.pool, problem = pool, pool.problem
        self._nudges = Nudges(pool, TRIAL_POINT_DECIMALS)
        self._factors = {n: pool.nodes.points(n) for n in range(1, problem.steps + 1)}
        self._programmes = {
            n: problem.stage_at(n).programmes(n, factors) for n, factors in self._factors.items()
        }
        self._probabilities = {
            n: pool.nodes.probabilities(n, self._factors[n]) for n in range(1, problem.steps)
        }

    def _subproblems_at_nodes(self, step: int) -> StageSubproblems:
        stage, factors = self.pool.problem.stage_at(step), self._factors[step]
        value_to_go = self.pool.value_to_go(step, factors, self._probabilities.get(step))
        return StageSubproblems(stage, step, factors, self._programmes[step], value_to_go)

    def _solve(self, subproblems: StageSubproblems) -> SubproblemSolutions:
        """Return a solution for each subproblem, from which a valid cut can be made.

        A trial point may be infeasible at a node that could not have followed it. That subproblem
        is solved again with its incoming inventory free, so its cut is made at its best inventory.
        """
        solutions = solve_subproblems(subproblems)
        require_bounded(subproblems, solutions.status)
        self.solves += len(solutions.status)
        infeasible = np.flatnonzero(solutions.status == Status.INFEASIBLE)
        if len(infeasible):
            limits = self.pool.problem.limits(subproblems.step)
            incoming = subproblems.stage.incoming
            freed = subproblems.take(infeasible).with_bounds(incoming, limits.low, limits.high)
            put_rows(solutions, infeasible, solve_subproblems(freed))
        return solutions

    def _distinct(self, inventories: Array) -> Array:
        in_units = inventories / self.pool.problem.stage.inventory_units
        return inventories[distinct_rows(in_units.round(TRIAL_POINT_DECIMALS)).first]


def _benders_cuts(stage: Stage, solutions: SubproblemSolutions) -> Array:
    """Return each solution's cut  v + λ · (i - î), as an intercept and q slopes: (S, 1 + q)."""
    slopes = solutions.column_duals[:, stage.incoming]
    intercepts = solutions.value - (slopes * solutions.columns[:, stage.incoming]).sum(axis=1)
    return np.column_stack([intercepts, slopes])


def _improves(cuts: Array, old_cuts: Array, trial_points: Array) -> Mask:
    """Return (T,): whether each new cut is worth keeping.

    At its own trial point, it is compared with the old cut whose mean over the nodes is lowest
    there. It is kept if it is the lower of the two at any node.
    """
    points = with_leading_one(trial_points)
    if not old_cuts.size:
        return np.ones(len(points), bool)
    rivals = old_cuts[:, (old_cuts.mean(axis=0) @ points.T).argmin(axis=0)]  # (J, T, 1 + q)
    heights, of_rivals = (np.einsum("jtd,td->jt", own, points) for own in (cuts, rivals))
    return (of_rivals > heights + ROUNDING * np.abs(heights).max()).any(axis=0)


def _check_memory(old_cuts: Array, trials: int) -> None:
    nodes, old, width = old_cuts.shape
    floats = WORKING_COPIES * (nodes * width * (trials + old) + trials * (trials + old))
    check_memory(floats, f"{trials:,} cuts at {nodes:,} nodes", "Lower the accuracy.")
