"""The policy of SDDP: at each state, solve the stage subproblem with the pool's cuts."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from rlmc.bases.family import Family
from rlmc.bellman.choice import BestControl, Choice, Position
from rlmc.policies.base import SavedRule, StorableRule
from rlmc.problems.dynamics import Candidates, States
from rlmc.problems.problem import Problem
from rlmc.sddp.cut_pool import CutPool
from rlmc.sddp.failures import DeadEnd
from rlmc.sddp.highs import Status
from rlmc.sddp.martingale import CutMartingale
from rlmc.sddp.phase_one import REMEDY
from rlmc.sddp.problem import LinearProblem
from rlmc.sddp.rule_files import pool_from_arrays, pool_to_arrays
from rlmc.sddp.subproblems import StageSubproblems, SubproblemSolutions, solve_subproblems
from rlmc.support.arrays import Array, distinct_rows, put_rows

# Ties are broken by this share of a typical flow's reward, which is above HiGHS's tolerance.
TIE_BREAK = 1e-5
# The names of a pool's arrays start with this in a policy file.
FILE_PREFIX = "cuts."

# This many small subproblems take a few tenths of a second.
CHEAP_SUBPROBLEMS = 40_000


class CutRule(StorableRule):
    """The rule that `Cuts` fits. It uses any cuts that are added to its pool later."""

    problem: LinearProblem

    def __init__(self, pool: CutPool) -> None:
        self.pool, self.problem = pool, pool.problem

    @property
    def weights_per_state(self) -> int:
        return max(cuts.shape[1] for cuts in self.pool.cuts)

    @property
    def cheap_decisions(self) -> int:
        return CHEAP_SUBPROBLEMS

    def choose(self, states: States) -> Choice:
        (step, factors, inventory), stage = states, self.problem.stage
        distinct, copy_of = distinct_rows(np.hstack([factors, inventory]))
        solutions = self._decide(states.take(distinct))
        flows = stage.flow_amounts(solutions.columns)[copy_of]
        flows = flows.clip(*stage.flow_limits(step, factors))  # HiGHS may pass them by a tolerance
        moves = solutions.columns[copy_of, stage.outgoing] - inventory
        # The solution is the one candidate control of each state.
        candidates = Candidates(flows[None], moves[None], stage.reward(step, factors, flows)[None])
        best = BestControl(Position.on_line(np.zeros(len(inventory))), solutions.value[copy_of])
        return Choice(states, candidates, best, self.problem.limits(step + 1))

    def next_inventory(self, states: States) -> Array:
        """Return where `choose` leads, (M, q), without the cost of finding its rewards."""
        distinct, copy_of = distinct_rows(np.hstack([states.factors, states.inventory]))
        outgoing = self._decide(states.take(distinct)).columns[copy_of, self.problem.stage.outgoing]
        return self.problem.limits(states.step + 1).clip(outgoing)

    def water_values(self, states: States) -> Array:
        """Return the duals of the incoming inventories: (M, q).

        They are taken at `CutPool.nudged` inventories, and flows that exclude each other may run at
        once.
        """
        nudged = states._replace(inventory=self.pool.nudged(states.step, states.inventory))
        solutions = self.pool.solve(self.pool.subproblems(nudged))
        return solutions.column_duals[:, self.problem.stage.incoming]

    def martingale(self) -> CutMartingale:
        return CutMartingale(self, self.pool)

    def saved(self) -> SavedRule:
        arrays = pool_to_arrays(self.pool)
        return SavedRule({FILE_PREFIX + name: array for name, array in arrays.items()})

    @classmethod
    def recognises(cls, saved: SavedRule) -> bool:
        return bool(saved.group(FILE_PREFIX))

    @classmethod
    def restored(cls, problem: Problem, saved: SavedRule, own_families: Sequence[Family]) -> Self:
        if not isinstance(problem, LinearProblem):
            raise TypeError("a policy of cuts needs a LinearProblem")
        return cls(pool_from_arrays(problem, saved.group(FILE_PREFIX)))

    def _decide(self, states: States) -> SubproblemSolutions:
        """Solve the subproblems, break ties in a fixed way, and enforce the exclusions."""
        outgoing = self.problem.stage.outgoing
        subproblems = self.pool.subproblems(states)
        bonus = _tie_break(subproblems)
        subproblems.programmes.objective[:, outgoing] = bonus
        solutions = self.pool.solve(subproblems)
        self._enforce_exclusions(subproblems, solutions)
        return solutions._replace(value=solutions.value - solutions.columns[:, outgoing] @ bonus)

    def _enforce_exclusions(
        self, subproblems: StageSubproblems, solutions: SubproblemSolutions
    ) -> None:
        """Where both flows of an exclusive pair run, fix the lesser at 0 and solve again.

        It changes the subproblems' bounds and the solutions in place.
        """
        stage, programmes = subproblems.stage, subproblems.programmes
        while True:
            is_broken = stage.broken_exclusions(stage.flow_amounts(solutions.columns))
            rows = np.flatnonzero(is_broken.any(axis=1))
            if not len(rows):
                return
            stopped = stage.columns_to_stop(solutions.columns[rows])
            for bounds in (programmes.column_low, programmes.column_high):
                bounds[rows] = np.where(stopped, 0.0, bounds[rows])
            again = solve_subproblems(subproblems.take(rows))
            failed = np.flatnonzero(again.status != Status.SOLVED)
            if len(failed):
                put_rows(again, failed, self._solve_one_way(subproblems.states.take(rows[failed])))
            put_rows(solutions, rows, again)

    def _solve_one_way(self, states: States) -> SubproblemSolutions:
        """Return the solutions with every flow that sets `excludes` fixed at 0, or raise `DeadEnd`.

        This is the fallback where stopping the lesser flow of a pair left no solution. If the
        fallback fails during a fit, the forward pass makes conservative feasibility cuts, which are
        meant to keep it feasible. `feasibility.py` defines those cuts.
        """
        subproblems = self.pool.subproblems(states)
        one_way = subproblems.stage.one_way(subproblems.programmes)
        solutions = solve_subproblems(subproblems._replace(programmes=one_way))
        failed = np.flatnonzero(solutions.status != Status.SOLVED)
        if len(failed):
            raise DeadEnd(
                f"At step {states.step}, from the inventory {states.inventory[failed[0]]}, the "
                f"limits can be met only by flows that exclude each other. {REMEDY}",
                states.take(failed),
                is_due_to_exclusion=True,
            )
        return solutions


def _tie_break(subproblems: StageSubproblems) -> Array:
    """Return a tiny reward (q,) for each unit of the outgoing inventories.

    Among equally good decisions the policy then always takes the same one, and so stays near the
    trial points at which its cuts were made. The weights √2, √3, ... rank the inventories.
    """
    units = subproblems.stage.inventory_units
    return TIE_BREAK * subproblems.money_unit() * np.sqrt(2 + np.arange(len(units))) / units
