"""The stage subproblem of SDDP. At a state with the incoming inventory i, it is

    maximise    reward + θ
    subject to  the stage's balances, bounds and constraints,
                normal · i′ <= limit          for every feasibility cut,
                θ <= intercept + slopes · i′  for every Benders cut,

where i′ is the outgoing inventory, and θ stands for the expected value of the later steps.

Few Benders cuts bind at any one state, so they are added lazily. A small subproblem goes to the
compiled method of `simplex.py`, which adds them one at a time. HiGHS takes the large ones, and any
that the compiled method leaves unsolved. It starts with the cuts that are lowest near the
inventory, and solves the programme again with more if its solution violates another.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from rlmc.problems.dynamics import States
from rlmc.sddp.feasible_sets import FeasibilityCuts
from rlmc.sddp.highs import Status, solve_programmes
from rlmc.sddp.programmes import ProgrammeBatch, SparseMatrix
from rlmc.sddp.simplex import DenseSolutions, DenseSubproblems, empty_tableau, solve_in_order
from rlmc.sddp.stages import Stage
from rlmc.support.arrays import Array, Indices, Mask, dense, put_rows
from rlmc.support.threads import in_parts
from rlmc.support.tolerances import NEGLIGIBLE, ROUNDING

# HiGHS, whose matrices are sparse, is the faster method if a tableau has more entries than this.
LARGEST_TABLEAU = 250_000
# `in_parts` measures work in comparisons. A compiled solve takes about this many for each entry.
WORK_PER_ENTRY = 30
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

    @classmethod
    def of_nothing(cls, states: int, q: int) -> "ValueToGo":
        """Return the single cut θ <= 0 for that many states, and no feasibility cuts."""
        feasibility = FeasibilityCuts(np.empty((0, q)), np.empty((states, 0)))
        return cls(np.zeros((1, 1, 1 + q)), np.zeros(states, np.int64), feasibility)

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
    binding_cuts: Indices  # (M, 1 + q), since no more Benders cuts than that have a dual
    cut_duals: Array  # (M, 1 + q), the duals of those cuts, which add up to 1

    def duals_by_cut(self, cuts: int) -> csr_array:
        """Return the duals of all the Benders cuts, which number `cuts`: (M, K)."""
        has_dual = self.cut_duals > ROUNDING
        starts = np.append(0, has_dual.sum(axis=1).cumsum())
        entries = self.cut_duals[has_dual], self.binding_cuts[has_dual], starts
        return csr_array(entries, shape=(len(has_dual), cuts))


def with_leading_one(inventory: Array) -> Array:
    """Return the rows (1, i), whose product with a cut is the cut's height at the inventory i."""
    return np.column_stack([np.ones(len(inventory)), inventory])


def solve_subproblems(subproblems: StageSubproblems) -> SubproblemSolutions:
    """Solve the subproblems, adding Benders cuts until no solution violates one."""
    stage, value_to_go = subproblems.stage, subproblems.value_to_go
    rows = stage.constraint_rows.stop + len(value_to_go.feasibility.normals)
    entries = (rows + value_to_go.cut_sets.shape[2]) * stage.width
    if entries > LARGEST_TABLEAU:
        return _solve_with_highs(subproblems)
    found, is_solved = _solve_compiled(subproblems)
    if len(unsolved := np.flatnonzero(~is_solved)):
        put_rows(found, unsolved, _solve_with_highs(subproblems.take(unsolved)))
    return found


def _solve_compiled(subproblems: StageSubproblems) -> tuple[SubproblemSolutions, Mask]:
    """Return the solutions of `simplex.py`, and which of them are solved: (M,)."""
    stage, value_to_go = subproblems.stage, subproblems.value_to_go
    programmes = value_to_go.feasibility.added_to(subproblems.programmes, stage)
    size, money_unit, row_units = programmes.size, subproblems.money_unit(), programmes.row_units()
    units = np.concatenate([stage.units, [money_unit], row_units])
    matrix, free = np.zeros((len(row_units), stage.width)), np.full((size, 1), np.inf)
    matrix[programmes.matrix.row, programmes.matrix.column] = programmes.matrix.values[0]
    cut_units = money_unit / np.append(1.0, stage.inventory_units)
    scaled = DenseSubproblems(
        matrix=matrix * stage.units / row_units[:, None],
        objective=dense(programmes.objective * (stage.units / money_unit)),
        low=dense(np.hstack([programmes.column_low, -free, programmes.row_low]) / units),
        high=dense(np.hstack([programmes.column_high, free, programmes.row_high]) / units),
        cut_sets=np.divide(value_to_go.cut_sets.swapaxes(1, 2), cut_units[:, None], order="C"),
        set_of=dense(value_to_go.set_of),
    )
    found = DenseSolutions(
        is_solved=np.zeros(size, bool),
        values=np.zeros(scaled.low.shape),
        duals=np.zeros(scaled.low.shape),
        binding_cuts=np.zeros((size, len(cut_units)), np.int64),
        cut_duals=np.zeros((size, len(cut_units))),
    )
    order = np.argsort(value_to_go.set_of, kind="stable")
    objective, set_of = scaled.objective[order], scaled.set_of[order]
    follows = np.arange(size) % RUN_LENGTH > 0
    follows[1:] &= (set_of[1:] == set_of[:-1]) & (objective[1:] == objective[:-1]).all(axis=1)
    run_starts = np.append(np.flatnonzero(~follows), size)

    def solve_runs(first: int, stop: int) -> None:
        own = slice(run_starts[first], run_starts[stop])
        solve_in_order(scaled, order[own], follows[own], empty_tableau(scaled), found)

    entries = (len(matrix) + len(cut_units)) * stage.width
    in_parts(solve_runs, len(run_starts) - 1, WORK_PER_ENTRY * entries * size)
    values, duals = found.values * units, found.duals * (money_unit / units)
    columns, theta = values[:, : stage.width], values[:, stage.width]
    solutions = SubproblemSolutions(
        status=np.full(size, Status.SOLVED, np.int64),
        value=programmes.value_at(columns) + theta,
        columns=columns,
        column_duals=duals[:, : stage.width],
        row_duals=duals[:, stage.width + 1 :][:, : stage.constraint_rows.stop],
        binding_cuts=found.binding_cuts,
        cut_duals=found.cut_duals,
    )
    return solutions, found.is_solved


def _solve_with_highs(subproblems: StageSubproblems) -> SubproblemSolutions:
    stage, programmes = subproblems.stage, subproblems.programmes
    value_to_go = subproblems.value_to_go
    size, (_, all_cuts, cut_width) = programmes.size, value_to_go.cut_sets.shape
    found = SubproblemSolutions(
        status=np.zeros(size, np.int64),
        value=np.zeros(size),
        columns=np.zeros((size, stage.width)),
        column_duals=np.zeros((size, stage.width)),
        row_duals=np.zeros(programmes.row_low.shape),
        binding_cuts=np.zeros((size, cut_width), np.int64),
        cut_duals=np.zeros((size, cut_width)),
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
        of_binding = np.take_along_axis(heights, solved.binding_cuts, axis=1)
        theta = (of_binding * solved.cut_duals).sum(axis=1, keepdims=True)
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

    spare = (0, 0), (0, max(cuts.shape[2] - count, 0))  # if there are fewer than 1 + q cuts
    cut_duals = np.pad(found.row_duals[:, -count:].clip(0), spare)
    largest = (-cut_duals).argsort(axis=1, kind="stable")[:, : cuts.shape[2]]
    return SubproblemSolutions(
        status=found.status,
        value=programmes.value_at(found.columns),
        columns=found.columns[:, : stage.width],
        column_duals=found.column_duals[:, : stage.width],
        row_duals=found.row_duals[:, : stage.constraint_rows.stop],
        binding_cuts=np.take_along_axis(np.pad(chosen[run], spare), largest, axis=1),
        cut_duals=np.take_along_axis(cut_duals, largest, axis=1),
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
