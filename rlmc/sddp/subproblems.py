"""The stage subproblem of SDDP. At a state with the incoming inventory i, it is

    maximise    reward + θ
    subject to  the stage's balances, bounds and constraints,
                normal · i′ <= limit          for every feasibility cut,
                θ <= intercept + slopes · i′  for every Benders cut,

where i′ is the outgoing inventory, and θ stands for the expected value of the later steps.

Few Benders cuts bind at any one state, so they are added lazily. A programme starts with the cuts
that are lowest near its inventory, and is solved again with more if its solution violates another.
"""

from typing import NamedTuple

import numpy as np

from rlmc.problems.dynamics import States
from rlmc.sddp.feasible_sets import FeasibilityCuts
from rlmc.sddp.highs import Status, solve_programmes
from rlmc.sddp.programmes import ProgrammeBatch, SparseMatrix
from rlmc.sddp.stages import Stage
from rlmc.support.arrays import Array, Indices, put_rows
from rlmc.support.tolerances import NEGLIGIBLE

# States with the same Benders cuts are solved in warm-started runs of up to this many.
RUN_LENGTH = 32
# A run starts with FIRST_CUTS cuts, plus CUTS_PER_INVENTORY for each inventory and for the
# intercept, plus CUTS_PER_STATE for each state in the run.
FIRST_CUTS, CUTS_PER_INVENTORY, CUTS_PER_STATE = 12, 1.5, 1.0
# With fewer states than this for each set of cuts, it is quicker to copy the cuts for every state
# than to loop over the sets.
FEW_STATES_PER_SET = 3


class ValueToGo(NamedTuple):
    """The cuts that stand for the later steps in the subproblems of M states.

    Attributes:
        cut_sets: (sets, K, 1 + q). Each Benders cut is an intercept followed by q slopes. States
            with the same probabilities for the next nodes share a set.
        set_of: (M,), the index of each state's set.
        feasibility: the feasibility cuts.
    """

    cut_sets: Array
    set_of: Indices
    feasibility: FeasibilityCuts

    def take(self, rows: Indices) -> "ValueToGo":
        """Select states by their indices."""
        normals, limits = self.feasibility
        return ValueToGo(self.cut_sets, self.set_of[rows], FeasibilityCuts(normals, limits[rows]))

    def heights(self, inventory: Array) -> Array:
        """Return the heights (M, K) of each state's Benders cuts at its `inventory` (M, q)."""
        points = with_leading_one(inventory)
        if len(self.cut_sets) * FEW_STATES_PER_SET > len(points):
            return (self.cut_sets[self.set_of] @ points[:, :, None])[..., 0]
        heights = np.empty((len(points), self.cut_sets.shape[1]))
        for index, cuts in enumerate(self.cut_sets):
            in_set = self.set_of == index
            heights[in_set] = points[in_set] @ cuts.T
        return heights


class StageSubproblems(NamedTuple):
    """The subproblems of one step at M states.

    Attributes:
        factors: (M, p).
        programmes: the stage's own programmes, without θ and the cuts.
    """

    stage: Stage
    step: int
    factors: Array
    programmes: ProgrammeBatch
    value_to_go: ValueToGo

    @property
    def states(self) -> States:
        """The states whose subproblems these are."""
        return States(self.step, self.factors, self.programmes.column_low[:, self.stage.incoming])

    def take(self, rows: Indices) -> "StageSubproblems":
        """Select states by their indices."""
        programmes, value_to_go = self.programmes.take(rows), self.value_to_go.take(rows)
        return StageSubproblems(self.stage, self.step, self.factors[rows], programmes, value_to_go)

    def with_bounds(self, columns: slice, low: Array, high: Array) -> "StageSubproblems":
        """Replace the bounds of some of the stage's columns."""
        return self._replace(programmes=self.programmes.with_bounds(columns, low, high))

    def starting_from(self, inventory: Array) -> "StageSubproblems":
        """Fix the incoming inventories (M, q)."""
        return self.with_bounds(self.stage.incoming, inventory, inventory)

    def money_unit(self) -> float:
        """Return what a typical flow earns."""
        return self.stage.money_unit


class SubproblemSolutions(NamedTuple):
    """The solutions of M stage subproblems."""

    status: Indices  # (M,)
    value: Array  # (M,), reward + θ
    columns: Array  # (M, the stage's columns)
    column_duals: Array  # (M, the stage's columns)
    row_duals: Array  # (M, the stage's rows)
    cut_duals: Array  # (M, K), the duals of the Benders cuts, which add up to 1


def with_leading_one(inventory: Array) -> Array:
    """Return the rows (1, i), whose product with a cut is the cut's height at the inventory i."""
    return np.column_stack([np.ones(len(inventory)), inventory])


def solve_subproblems(subproblems: StageSubproblems) -> SubproblemSolutions:
    """Solve the subproblems, adding Benders cuts until no solution violates one."""
    stage, programmes = subproblems.stage, subproblems.programmes
    value_to_go = subproblems.value_to_go
    size, (_, all_cuts, cut_width) = programmes.size, value_to_go.cut_sets.shape
    found = SubproblemSolutions(
        status=np.zeros(size, np.int64),
        value=np.zeros(size),
        columns=np.zeros((size, stage.width)),
        column_duals=np.zeros((size, stage.width)),
        row_duals=np.zeros(programmes.row_low.shape),
        cut_duals=np.zeros((size, all_cuts)),
    )
    # The first guess at the outgoing inventory is the incoming one plus the inflow. It orders the
    # states, so that a warm start comes from a similar state, and it ranks the cuts.
    guess = programmes.column_low[:, stage.incoming] + programmes.row_low[:, stage.balance_rows]
    pending = np.lexsort([guess.sum(axis=1), value_to_go.set_of])
    heights = value_to_go.heights(np.minimum(guess, stage.capacity))
    slack = heights - heights.min(axis=1, keepdims=True)

    states_per_run = min(size / len(np.unique(value_to_go.set_of)), RUN_LENGTH)
    cuts = int(FIRST_CUTS + CUTS_PER_INVENTORY * cut_width + CUTS_PER_STATE * states_per_run)
    tolerance = NEGLIGIBLE * subproblems.money_unit()
    while len(pending):
        batch = subproblems.take(pending)
        solved = _solve_with_tightest_cuts(batch, slack[pending], min(cuts, all_cuts))
        put_rows(found, pending, solved)
        if cuts >= all_cuts:
            break
        heights = batch.value_to_go.heights(solved.columns[:, stage.outgoing])
        theta = (heights * solved.cut_duals).sum(axis=1, keepdims=True)
        # A violated cut gets a slack of -1, which ranks it before all others in the next attempt.
        slack[pending] = np.minimum(slack[pending], np.where(heights < theta, -1, heights - theta))
        violates_a_cut = (heights < theta - tolerance).any(axis=1)
        pending = pending[(solved.status == Status.SOLVED) & violates_a_cut]
        cuts *= 2
    return found


def _solve_with_tightest_cuts(
    subproblems: StageSubproblems, slack: Array, count: int
) -> SubproblemSolutions:
    """Solve subproblems, sorted by their set of cuts, with only `count` Benders cuts each.

    A run takes the cuts whose `slack` (M, K) is least at any of its states.
    """
    stage, value_to_go = subproblems.stage, subproblems.value_to_go
    set_of = value_to_go.set_of
    position_in_set = np.arange(len(set_of)) - set_of.searchsorted(set_of)
    starts_a_run = position_in_set % RUN_LENGTH == 0
    run, run_starts = starts_a_run.cumsum() - 1, np.flatnonzero(starts_a_run)
    chosen = np.minimum.reduceat(slack, run_starts).argpartition(count - 1, axis=1)[:, :count]
    cuts = value_to_go.cut_sets[set_of[run_starts, None], chosen]  # (runs, count, 1 + q)

    money_unit = subproblems.money_unit()
    programmes = value_to_go.feasibility.added_to(subproblems.programmes, stage)
    programmes = _with_benders_cuts(programmes, stage, cuts, run, money_unit)
    found = solve_programmes(programmes, run, money_unit, money_rows=count)

    cut_duals = np.zeros(slack.shape)
    np.put_along_axis(cut_duals, chosen[run], found.row_duals[:, -count:].clip(0), axis=1)
    return SubproblemSolutions(
        status=found.status,
        value=programmes.value_at(found.columns),
        columns=found.columns[:, : stage.width],
        column_duals=found.column_duals[:, : stage.width],
        row_duals=found.row_duals[:, : stage.constraint_rows.stop],
        cut_duals=cut_duals,
    )


def _with_benders_cuts(
    programmes: ProgrammeBatch, stage: Stage, cuts: Array, run: Indices, money_unit: float
) -> ProgrammeBatch:
    """Add θ, and a row  θ - slopes · i′ <= intercept  for each of the cuts (runs, K, 1 + q)."""
    runs, count, _ = cuts.shape
    intercepts, slopes = cuts[..., 0], cuts[..., 1:]
    outgoing_and_theta = np.arange(stage.outgoing.start, stage.width + 1)
    rows = SparseMatrix.from_rows(
        columns=np.tile(outgoing_and_theta, (count, 1)),
        values=np.concatenate([-slopes, np.ones((runs, count, 1))], axis=2),
    )
    with_theta = programmes.with_columns(
        units=np.array([money_unit]), objective=1.0, low=-np.inf, high=np.inf
    )
    return with_theta.with_rows(rows, low=-np.inf, high=intercepts[run])
