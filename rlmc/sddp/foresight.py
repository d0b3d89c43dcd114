"""A linear problem with perfect foresight: one linear programme for each path of the factors.

It gives the upper bound, the first trial points of SDDP, and the best plan at known prices.
"""

from typing import NamedTuple

import numpy as np

from rlmc.sddp.exclusions import without_exclusions
from rlmc.sddp.feasible_sets import FeasibleSet
from rlmc.sddp.highs import ProgrammeSolutions, Status, solve_programmes
from rlmc.sddp.problem import LinearProblem
from rlmc.sddp.programmes import ProgrammeBatch, SparseMatrix
from rlmc.support.arrays import Array


class PerfectForesight:
    """The deterministic programmes of M paths. Each chains the stages of steps 0 to N together.

    Step N is the terminal reward.

    Args:
        x: the paths of the factors, (steps + 1, M, p).
        feasible_sets: the sets in which the inventories must stay, if any.

    Attributes:
        programmes: one for each path. Its columns are those of step 0, then of step 1, and so on.
    """

    def __init__(
        self, problem: LinearProblem, x: Array, feasible_sets: list[FeasibleSet] | None = None
    ) -> None:
        self._problem, self._x = problem, x
        steps = range(problem.steps + 1)
        self._first_columns = problem.stage.width * np.array(steps)
        self._incoming = self._first_columns[:, None] + np.arange(len(problem.capacity))

        stages = [self._stage_programmes(step, feasible_sets) for step in steps]
        self.programmes = self._with_inventory_limits(
            self._linked(ProgrammeBatch.block_diagonal(stages))
        )

    def subtract_penalties(self, penalties: Array) -> None:
        """Charge each step `penalties` (steps, M, 1 + q) times (1, its outgoing inventory)."""
        objective = self.programmes.objective.copy()
        objective[:, self._incoming[1:]] -= penalties[..., 1:].swapaxes(0, 1)
        constant = self.programmes.constant - penalties[..., 0].sum(axis=0)
        self.programmes = self.programmes._replace(objective=objective, constant=constant)

    def solve(self) -> ProgrammeSolutions:
        """Solve every path. Flows that exclude each other may run at once."""
        return solve_programmes(self.programmes, money_unit=self._problem.stage.money_unit)

    def optimal_columns(self) -> Array:
        """Return every path's solution (M, columns), or raise an error if a path has none."""
        solutions = self.solve()
        failed = np.flatnonzero(solutions.status != Status.SOLVED)
        if len(failed):
            status, path = Status(solutions.status[failed[0]]), self._x[:, failed[0]]
            raise ValueError(
                f"Even with perfect foresight the problem is {status.name.lower()} on a path whose "
                f"factors range from {path.min(axis=0)} to {path.max(axis=0)}. Check the problem's "
                "limits for factors in that range."
            )
        return solutions.columns

    def inventories(self, columns: Array) -> Array:
        """Return the inventories (steps + 1, M, q) of the solutions (M, columns)."""
        return columns[:, self._incoming].swapaxes(0, 1)

    def relaxation_gain(self, columns: Array) -> str:
        """Describe the first step where a solution earns more than a control can, or return ""."""
        for step, first in enumerate(self._first_columns):
            stage = self._problem.stage_at(step)
            own_columns = columns[:, first : first + stage.width]
            if gain := stage.relaxation_gain(step, self._x[step], own_columns):
                return f"at step {step} the reward is not concave: {gain}"
        return ""

    def _stage_programmes(
        self, step: int, feasible_sets: list[FeasibleSet] | None
    ) -> ProgrammeBatch:
        """Return one step's programmes, with the feasibility cuts on its outgoing inventories."""
        stage, factors = self._problem.stage_at(step), self._x[step]
        programmes = stage.programmes(step, factors)
        if feasible_sets is None:
            return programmes
        cuts = feasible_sets[step + 1].cuts_on_decisions(self._problem.process, step, factors)
        return cuts.added_to(programmes, stage)

    def _linked(self, programmes: ProgrammeBatch) -> ProgrammeBatch:
        """Add the rows that equate each step's incoming inventories to the last step's outgoing."""
        incoming = self._incoming[1:].ravel()
        outgoing_before = incoming - len(self._problem.capacity)
        links = SparseMatrix.from_terms((-1, outgoing_before), (1, incoming))
        return programmes.with_rows(links, low=0.0, high=0.0)

    def _with_inventory_limits(self, programmes: ProgrammeBatch) -> ProgrammeBatch:
        """Fix step 0's incoming inventories at the start, and free the others within limits."""
        problem = self._problem
        low = np.vstack([problem.start_inventory, problem.lowest[1:]])
        high = np.vstack([problem.start_inventory, problem.highest[1:]])
        return programmes.with_bounds(self._incoming, low, high)


class DeterministicPlan(NamedTuple):
    """The best decisions on one known path of the factors."""

    value: float
    inventory: Array  # (steps + 1, q)


def plan_on_path(problem: LinearProblem, path: Array) -> DeterministicPlan:
    """Return the best plan on the path (steps + 1, p) in which no exclusion is broken.

    The flows that exclude each other must have finite limits. If branch and bound stops before it
    has proved its plan the best, a warning says so.
    """
    foresight = PerfectForesight(problem, path[:, None])
    relaxed = foresight.optimal_columns()
    columns = without_exclusions(foresight.programmes, problem.stage, problem.steps, relaxed)
    (value,) = foresight.programmes.value_at(columns)
    return DeterministicPlan(float(value), foresight.inventories(columns)[:, 0])
