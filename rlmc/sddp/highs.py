"""Solves a `ProgrammeBatch` with HiGHS. No other file calls highspy.

Two devices make many small programmes cheap:

- A *run* is a sequence of programmes with the same matrix. Each one is warm-started from the
  simplex basis of the one before.
- A *bundle* is several runs side by side in one block-diagonal model. One call to HiGHS then
  advances all of them by a programme. Threads gain nothing on calls as short as one small
  programme, but they do on bundles.

How runs are bundled does not depend on the number of cores, so the results do not either.

HiGHS's simplex solver is by Huangfu and Hall (2018).
"""

import threading
from enum import IntEnum
from math import ceil
from typing import NamedTuple

import highspy
import numpy as np

from rlmc.sddp.programmes import ProgrammeBatch, SparseMatrix
from rlmc.sddp.scaling import FAR, Box, Scaling
from rlmc.support.arrays import Array, Indices, put_rows
from rlmc.support.threads import in_parts
from rlmc.support.tolerances import NEGLIGIBLE

Options = dict[str, bool | int | float | str]

# HiGHS drops matrix entries up to this size. It allows no smaller setting.
DROPPED_ENTRY = 1e-12
# By default HiGHS takes bounds and prices from 1e20 as infinite, and refuses entries from 1e15.
COMMON_OPTIONS: Options = {
    "output_flag": False,
    "small_matrix_value": DROPPED_ENTRY,
    "large_matrix_value": np.inf,
    "infinite_bound": np.inf,
    "infinite_cost": np.inf,
}
# Presolve would discard the basis, and the programmes are scaled before HiGHS sees them.
WARM_START_OPTIONS: Options = {"presolve": "off", "simplex_scale_strategy": 0}
# The methods for a cold start, in the order in which they are tried: the dual simplex method with
# and without presolve, the primal one, and an interior-point method, which may never converge.
COLD_START_OPTIONS: tuple[Options, ...] = (
    {},
    {"presolve": "off"},
    {"presolve": "off", "simplex_strategy": 4},
    {"solver": "ipm", "ipm_iteration_limit": 200},
)
# If every method fails, they are tried again in units that are larger by these factors.
COARSER_UNITS = (1.0, 1e2, 1e4, 1e7, 1e10, 1e14)
# The programmes in a run, unless the caller defines the runs.
DEFAULT_RUN_LENGTH = 16
# A bundle holds at most this many runs.
MOST_RUNS_PER_BUNDLE = 16
# It holds fewer runs, but at least one, if its matrix would exceed this many entries.
MOST_ENTRIES_PER_BUNDLE = 15_000
# `in_parts` measures work in comparisons. One solve takes at least as long as this many.
WORK_PER_SOLVE = 2_000_000

# Each thread keeps one instance of HiGHS, because creating one takes as long as a solve.
_this_thread = threading.local()


class Status(IntEnum):
    """How the solve of one programme ended."""

    SOLVED = 0
    INFEASIBLE = 1
    UNBOUNDED = 2


STATUSES = {
    highspy.HighsModelStatus.kOptimal: Status.SOLVED,
    highspy.HighsModelStatus.kInfeasible: Status.INFEASIBLE,
    highspy.HighsModelStatus.kUnbounded: Status.UNBOUNDED,
}


class ProgrammeSolutions(NamedTuple):
    """The solutions of M programmes. The columns and duals are 0 unless the status is SOLVED.

    A dual, or shadow price, is what raising the binding bound by 1 would add to the optimal value.
    It is positive at an upper bound and negative at a lower one.
    """

    status: Indices  # (M,)
    columns: Array  # (M, columns)
    column_duals: Array  # (M, columns)
    row_duals: Array  # (M, rows)


def solve_programmes(
    programmes: ProgrammeBatch,
    run: Indices | None = None,
    money_unit: float | None = None,
    money_rows: int = 0,
) -> ProgrammeSolutions:
    """Solve every programme of a batch.

    HiGHS sees them scaled, as `scaling.py` describes. The solutions are in the original units.

    Args:
        run: (M,), the run of each programme. Runs are consecutive, and numbered from 0.
        money_unit, money_rows: as for `Scaling.of`.
    """
    runs = np.arange(programmes.size) // DEFAULT_RUN_LENGTH if run is None else run
    scaling = Scaling.of(programmes, money_unit, money_rows)
    scaled = scaling.applied_to(programmes)
    found = _solve_boxed(scaled, runs)
    _restore_dropped_entries(scaled, runs, found)
    return _unscaled(found, scaling)


def _unscaled(found: ProgrammeSolutions, scaling: Scaling) -> ProgrammeSolutions:
    return ProgrammeSolutions(
        status=found.status,
        columns=found.columns * scaling.columns,
        column_duals=found.column_duals * (scaling.money / scaling.columns),
        row_duals=found.row_duals * (scaling.money / scaling.rows),
    )


def _solve_boxed(scaled: ProgrammeBatch, runs: Indices) -> ProgrammeSolutions:
    """Solve within a `Box`, and again without it where the box may have changed the answer."""
    box = Box.around(scaled)
    if box is None:
        return _solve_runs(scaled, runs)
    found = _solve_runs(box.programmes, runs)
    again = np.flatnonzero(box.binds(found.column_duals) | (found.status == Status.INFEASIBLE))
    if len(again):
        put_rows(found, again, _solve_runs(*scaled.take_with_runs(again, runs)))
    return found


def _restore_dropped_entries(
    scaled: ProgrammeBatch, runs: Indices, found: ProgrammeSolutions
) -> None:
    """Solve again, in place, wherever an entry that HiGHS dropped would have changed a row.

    Such an entry belongs to a column that is very large, so its size becomes the column's unit.
    """
    sizes = np.abs(found.columns)
    for index in np.flatnonzero((DROPPED_ENTRY * sizes > NEGLIGIBLE).any(axis=1)):
        rows = np.array([index])
        one, _ = scaled.take_with_runs(rows, runs)
        entries, column = np.abs(one.matrix.values[0]), one.matrix.column
        missed = column[(entries <= DROPPED_ENTRY) & (entries * sizes[index, column] > NEGLIGIBLE)]
        if len(missed):
            scaling = Scaling(one.units.copy(), np.ones(one.matrix.rows), 1.0)
            scaling.columns[missed] = sizes[index, missed]
            put_rows(found, rows, _unscaled(_solve_cold(scaling.applied_to(one)), scaling))


def _solve_runs(scaled: ProgrammeBatch, runs: Indices) -> ProgrammeSolutions:
    """Solve scaled programmes in bundles, which the threads share out."""
    found, bundles = _blank_solutions(scaled), _bundles(runs, len(scaled.matrix.row))

    def solve_bundles(first: int, stop: int) -> None:
        for bundle in bundles[first:stop]:
            _solve_bundle(scaled, runs, bundle, found)

    in_parts(solve_bundles, len(bundles), WORK_PER_SOLVE * scaled.size)
    return found


def _blank_solutions(programmes: ProgrammeBatch) -> ProgrammeSolutions:
    return ProgrammeSolutions(
        status=np.full(programmes.size, Status.SOLVED, np.int64),
        columns=np.zeros(programmes.objective.shape),
        column_duals=np.zeros(programmes.objective.shape),
        row_duals=np.zeros(programmes.row_low.shape),
    )


def _bundles(runs: Indices, entries: int) -> list[Indices]:
    """Group runs of similar length into bundles, for a matrix with this many entries.

    A bundle is an array (turns, runs) of programmes' indices, and one call to HiGHS solves one
    turn. A run that is shorter than its bundle repeats its last programme.
    """
    lengths = np.bincount(runs)
    starts = lengths.cumsum() - lengths
    runs_per_bundle = np.clip(MOST_ENTRIES_PER_BUNDLE // max(entries, 1), 1, MOST_RUNS_PER_BUNDLE)
    # An even number of bundles, with long and short ones in each half, keeps two cores busy.
    count = min(2 * ceil(len(lengths) / runs_per_bundle / 2), len(lengths))
    by_length = np.array_split(lengths.argsort(kind="stable"), count)
    bundles = []
    for members in by_length[::2] + by_length[1::2]:
        turns = np.arange(lengths[members].max())[:, None]
        bundles.append(starts[members] + np.minimum(turns, lengths[members] - 1))
    return bundles


def _side_by_side(programmes: ProgrammeBatch, runs: Indices, bundle: Indices) -> ProgrammeBatch:
    """Return a bundle as a batch with one block-diagonal programme for each turn."""
    matrix, (turns, blocks) = programmes.matrix, bundle.shape
    block = np.arange(blocks)[:, None]
    values = matrix.values[np.minimum(runs[bundle[0]], len(matrix.values) - 1)]

    def by_turn(table: Array) -> Array:
        return table[bundle].reshape(turns, -1)

    return ProgrammeBatch(
        matrix=SparseMatrix(
            rows=blocks * matrix.rows,
            row=(block * matrix.rows + matrix.row).ravel(),
            column=(block * len(programmes.units) + matrix.column).ravel(),
            values=values.reshape(1, -1),
        ),
        units=np.tile(programmes.units, blocks),
        objective=by_turn(programmes.objective),
        constant=programmes.constant[bundle].sum(axis=1),
        column_low=by_turn(programmes.column_low),
        column_high=by_turn(programmes.column_high),
        row_low=by_turn(programmes.row_low),
        row_high=by_turn(programmes.row_high),
    )


def _solve_bundle(
    programmes: ProgrammeBatch, runs: Indices, bundle: Indices, found: ProgrammeSolutions
) -> None:
    """Solve a bundle turn by turn, and write its programmes' solutions into `found`."""
    if not hasattr(_this_thread, "highs"):
        _this_thread.highs = _new_highs(WARM_START_OPTIONS)
    highs = _this_thread.highs
    model = _HighsModel(highs, _side_by_side(programmes, runs, bundle))
    for turn, indices in enumerate(bundle):
        if model.solve(turn) == highspy.HighsModelStatus.kOptimal:
            _copy_solution(highs, indices, found)
            continue
        # Either one of the programmes has no solution, or the warm start met numerical trouble.
        for index in indices[:, None]:
            put_rows(found, index, _solve_cold(programmes.take_with_runs(index, runs)[0]))
        highs.clearSolver()


def _solve_cold(programme: ProgrammeBatch) -> ProgrammeSolutions:
    """Solve a batch of one scaled programme from a cold start, by the first method that works.

    Rounding alone can make a programme with far amounts seem infeasible or unbounded. So those
    verdicts count only in units in which the amounts that could mislead are near.
    """
    found, bounds = _blank_solutions(programme), [programme.lower_bounds, programme.upper_bounds]
    misleading = {
        Status.SOLVED: 0.0,
        Status.INFEASIBLE: programme.largest_forced_amount(),
        Status.UNBOUNDED: np.abs(bounds).max(where=np.isfinite(bounds), initial=0.0),
    }
    for factor in COARSER_UNITS:
        scaling = Scaling(programme.units, np.ones(programme.matrix.rows), 1.0).times(factor)
        for options in COLD_START_OPTIONS:
            highs = _new_highs(options)
            outcome = _HighsModel(highs, scaling.applied_to(programme)).solve(0)
            status = STATUSES.get(outcome)
            if status is None:
                continue
            if misleading[status] > FAR * factor and factor < COARSER_UNITS[-1]:
                break
            found.status[0] = status
            if status == Status.SOLVED:
                _copy_solution(highs, np.zeros(1, np.int64), found)
            return _unscaled(found, scaling)
    raise _numerical_failure(highs.modelStatusToString(outcome))


def _copy_solution(highs: highspy.Highs, indices: Indices, found: ProgrammeSolutions) -> None:
    """Split HiGHS's solution into its blocks, which belong to the programmes `indices`."""
    solution, by_block = highs.getSolution(), (len(indices), -1)
    found.columns[indices] = np.reshape(solution.col_value, by_block)
    found.column_duals[indices] = np.reshape(solution.col_dual, by_block)
    found.row_duals[indices] = np.reshape(solution.row_dual, by_block)


class _HighsModel:
    """A batch whose programmes one instance of HiGHS solves in order, keeping its basis."""

    def __init__(self, highs: highspy.Highs, programmes: ProgrammeBatch) -> None:
        """Load the first programme, and note which numbers the later ones change."""
        self._highs, self._programmes = highs, programmes
        self._changing_objective = _varying(programmes.objective)
        self._changing_columns = _varying(programmes.column_low, programmes.column_high)
        self._changing_rows = _varying(programmes.row_low, programmes.row_high)

        matrix, columns = programmes.matrix, len(programmes.units)
        integrality = np.full(columns, int(highspy.HighsVarType.kContinuous), np.int32)
        status = highs.passModel(
            columns,
            matrix.rows,
            len(matrix.row),
            int(highspy.MatrixFormat.kRowwise),
            int(highspy.ObjSense.kMaximize),
            0.0,  # the objective's constant, which does not affect the solution
            programmes.objective[0],
            programmes.column_low[0],
            programmes.column_high[0],
            programmes.row_low[0],
            programmes.row_high[0],
            matrix.row.searchsorted(np.arange(matrix.rows)),  # each row's first entry
            matrix.column,
            matrix.values[0],
            integrality,
        )
        if status == highspy.HighsStatus.kError:
            raise _numerical_failure("it refused the numbers")

    def solve(self, index: int) -> highspy.HighsModelStatus:
        """Solve one programme. The first call must be for programme 0."""
        if index > 0:
            self._change_to(index)
        self._highs.run()
        return self._highs.getModelStatus()

    def _change_to(self, index: int) -> None:
        highs, programmes = self._highs, self._programmes
        if len(columns := self._changing_objective):
            highs.changeColsCost(len(columns), columns, programmes.objective[index, columns])
        if len(columns := self._changing_columns):
            low, high = programmes.column_low[index], programmes.column_high[index]
            highs.changeColsBounds(len(columns), columns, low.take(columns), high.take(columns))
        if len(rows := self._changing_rows):
            low, high = programmes.row_low[index], programmes.row_high[index]
            change = highs.changeRowsBounds  # type: ignore[attr-defined]  # not in highspy's stubs
            change(len(rows), rows, low.take(rows), high.take(rows))


def _varying(*tables: Array) -> Array:
    """Return the positions along the second axis at which any of the tables is not constant."""
    stacked = np.array(tables)
    return np.flatnonzero((stacked != stacked[:, :1]).any(axis=(0, 1))).astype(np.int32)


def _new_highs(options: Options) -> highspy.Highs:
    highs = highspy.Highs()
    for name, value in (COMMON_OPTIONS | options).items():
        highs.setOptionValue(name, value)
    return highs


def _numerical_failure(cause: str) -> ValueError:
    return ValueError(
        f"HiGHS could not solve a linear programme ({cause}). Look for prices or amounts that are "
        "many millions of times the others, and bring them closer."
    )
