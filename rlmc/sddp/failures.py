"""Errors that explain why a stage subproblem is infeasible or unbounded."""

import numpy as np

from rlmc.problems.dynamics import States
from rlmc.sddp.feasible_sets import FeasibleSet
from rlmc.sddp.highs import Status
from rlmc.sddp.phase_one import REMEDY, conflicting_limits, least_violation
from rlmc.sddp.problem import LinearProblem
from rlmc.sddp.subproblems import StageSubproblems, solve_subproblems
from rlmc.support.arrays import Indices

# To find the flows that make a subproblem unbounded, every column is capped at CAP times its unit.
# The flows that then exceed RUNAWAY times their unit are named.
CAP, RUNAWAY = 1e6, 1e3


class DeadEnd(ValueError):
    """A step's limits cannot be met from some states. A forward pass catches it and adds cuts.

    Attributes:
        states: the states from which no decision is feasible.
        is_due_to_exclusion: whether the limits could be met if two flows that exclude each other
            were allowed to run at once.
    """

    def __init__(self, message: str, states: States, is_due_to_exclusion: bool = False) -> None:
        super().__init__(message)
        self.states, self.is_due_to_exclusion = states, is_due_to_exclusion


def require_feasible(
    problem: LinearProblem, states: States, status: Indices, next_set: FeasibleSet
) -> None:
    """Raise `DeadEnd` if any subproblem was infeasible, and name the limits of the first one."""
    infeasible = np.flatnonzero(status == Status.INFEASIBLE)
    if not len(infeasible):
        return
    first = states.take(infeasible[:1])
    violation = least_violation(problem, first, next_set)
    cause = conflicting_limits(problem.stage, first, violation, 0, next_set)
    raise DeadEnd(
        f"No flows are feasible at step {states.step} from the inventory {first.inventory[0]}, "
        f"because {cause}. {REMEDY}",
        states.take(infeasible),
    )


def require_bounded(subproblems: StageSubproblems, status: Indices) -> None:
    """Raise an error if any subproblem was unbounded, and name the flows of the first one."""
    unbounded = np.flatnonzero(status == Status.UNBOUNDED)
    if not len(unbounded):
        return
    first, stage = subproblems.take(unbounded[:1]), subproblems.stage
    cap = CAP * stage.units
    low, high = first.programmes.column_low, first.programmes.column_high
    capped = first.with_bounds(slice(None), low.clip(-cap, cap), high.clip(-cap, cap))
    (columns,) = solve_subproblems(capped).columns
    runs_away = (np.abs(columns) > RUNAWAY * stage.units)[stage.segment_columns]
    names = " and ".join(stage.flows[k] for k in np.unique(stage.segments.flow[runs_away]))
    raise ValueError(
        f"The reward at step {first.step} has no limit for the factors {first.factors[0]}: "
        f"{names} can grow for ever, at a profit. Give one of those flows a high or a low."
    )
