"""The phase-one problem: by how much must a step's constraints be violated?

Each row of the step's programme gets two slack variables, one for each direction, and their sum is
minimised. That minimum is convex in the incoming inventory, and 0 exactly where the step is
feasible. Its duals give a feasibility cut, and name the limits that conflict.
"""

from typing import NamedTuple

import numpy as np

from rlmc.problems.dynamics import States
from rlmc.sddp.feasible_sets import ConflictingLimits, FeasibleSet
from rlmc.sddp.highs import solve_programmes
from rlmc.sddp.problem import LinearProblem
from rlmc.sddp.programmes import SparseMatrix
from rlmc.sddp.stages import Stage
from rlmc.support.arrays import Array, Mask
from rlmc.support.tolerances import NEGLIGIBLE

# The last sentence of every error about limits that conflict.
REMEDY = "Loosen one of the limits, or add a flow with a cost, such as a spill or a shortfall."


class Violation(NamedTuple):
    """The solutions of the phase-one problem at M states."""

    amount: Array  # (M,), the sum of the rows' violations, each as a share of its row's unit
    slopes: Array  # (M, q), the slopes of that sum in the incoming inventories
    binding_columns: Mask  # (M, the stage's columns)
    binding_rows: Mask  # (M, the stage's rows + feasibility cuts)


def least_violation(
    problem: LinearProblem, states: States, next_set: FeasibleSet, one_way: bool = False
) -> Violation:
    """Solve the phase-one problem at M states, for decisions that must end in `next_set`.

    With `one_way`, every flow that sets `excludes` is fixed at 0.
    """
    (step, factors, inventory), stage = states, problem.stage
    programmes = stage.programmes(step, factors).with_bounds(stage.incoming, inventory, inventory)
    cuts = next_set.cuts_on_decisions(problem.process, step, factors)
    programmes = cuts.added_to(programmes, stage)
    if one_way:
        programmes = stage.one_way(programmes)

    row_units = programmes.row_units()
    slacks = SparseMatrix.from_dense(np.hstack([np.diag(row_units), -np.diag(row_units)]))
    elastic = programmes._replace(objective=np.zeros(programmes.objective.shape)).with_columns(
        units=np.ones(2 * len(row_units)), objective=-1.0, low=0.0, high=np.inf, entries=slacks
    )
    found = solve_programmes(elastic)
    return Violation(
        amount=-(found.columns * elastic.objective).sum(axis=1),
        slopes=-found.column_duals[:, stage.incoming],
        binding_columns=np.abs(found.column_duals[:, : stage.width] * stage.units) > NEGLIGIBLE,
        binding_rows=np.abs(found.row_duals * row_units) > NEGLIGIBLE,
    )


def conflicting_limits(
    stage: Stage, states: States, violation: Violation, row: int, next_set: FeasibleSet
) -> ConflictingLimits:
    """Name the limits that bind in one `row` of the phase-one problem's solutions.

    If a feasibility cut binds, the conflict lies at the later step that gave rise to the cut.
    """
    columns, rows = violation.binding_columns[row], violation.binding_rows[row]
    constraints = [stage.constraints[k] for k in np.flatnonzero(rows[stage.constraint_rows])]
    binding_cuts = rows[stage.constraint_rows.stop :]
    if next_set.causes and binding_cuts.any():
        later = next_set.causes[binding_cuts.argmax()]
        return later._replace(names=tuple(dict.fromkeys([*later.names, *constraints])))

    inventories = [stage.inventories[k] for k in np.flatnonzero(columns[stage.outgoing])]
    flows = [stage.flows[k] for k in np.unique(stage.segments.flow[columns[stage.segment_columns]])]
    bounds = [f"the limits on {name}" for name in inventories + flows]
    return ConflictingLimits(states.step, states.factors[row], (*bounds, *constraints))
