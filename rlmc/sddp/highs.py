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
from rlmc.support.arrays import Array, Indices
from rlmc.support.threads import in_parts

# Presolve would discard the basis, and the programmes are scaled before HiGHS sees them.
WARM_START_OPTIONS: dict[str, int | str] = {"presolve": "off", "simplex_scale_strategy": 0}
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

    HiGHS's tolerances are absolute, so the programmes are first scaled to make the columns, the
    rows and the objective all about 1 in size. The solutions are in the original units.

    Args:
        run: (M,), the run of each programme. Runs are consecutive, and numbered from 0.
        money_unit: the typical size of a term of the objective. By default it is estimated.
        money_rows: how many rows, at the end, are amounts of money and so share that unit.
    """
    size, units = programmes.size, programmes.units
    runs = np.arange(size) // DEFAULT_RUN_LENGTH if run is None else run
    if money_unit is None:
        money_unit = typical_size(programmes.objective[0] * units)
    row_units = programmes.row_units()
    row_units[len(row_units) - money_rows :] = money_unit
    scaled = _scaled(programmes, row_units, money_unit)

    found = ProgrammeSolutions(
        status=np.full(size, Status.SOLVED, np.int64),
        columns=np.zeros((size, len(units))),
        column_duals=np.zeros((size, len(units))),
        row_duals=np.zeros((size, len(row_units))),
    )
    bundles = _bundles(runs, len(scaled.matrix.row))

    def solve_bundles(first: int, stop: int) -> None:
        for bundle in bundles[first:stop]:
            _solve_bundle(scaled, runs, bundle, found)

    in_parts(solve_bundles, len(bundles), WORK_PER_SOLVE * size)
    return ProgrammeSolutions(
        status=found.status,
        columns=found.columns * units,
        column_duals=found.column_duals * (money_unit / units),
        row_duals=found.row_duals * (money_unit / row_units),
    )


def typical_size(values: Array) -> float:
    """Return a unit for `values`: the lower tercile of their sizes that are not 0, or else 1.

    It errs on the small side, since a unit that is too large hides small values in the tolerance.
    """
    sizes = np.sort(np.abs(values[values != 0]))
    return sizes[(len(sizes) - 1) // 3] if len(sizes) else 1.0


def _scaled(programmes: ProgrammeBatch, row_units: Array, money_unit: float) -> ProgrammeBatch:
    """Express the columns, the rows and the objective as multiples of their units."""
    matrix, units = programmes.matrix, programmes.units
    return ProgrammeBatch(
        matrix=matrix._replace(values=matrix.values * units[matrix.column] / row_units[matrix.row]),
        units=np.ones(len(units)),
        objective=programmes.objective * (units / money_unit),
        constant=programmes.constant / money_unit,
        column_low=programmes.column_low / units,
        column_high=programmes.column_high / units,
        row_low=programmes.row_low / row_units,
        row_high=programmes.row_high / row_units,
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
        for index in indices:
            _solve_alone(programmes, runs, index, found)
        highs.clearSolver()


def _solve_alone(
    programmes: ProgrammeBatch, runs: Indices, index: int, found: ProgrammeSolutions
) -> None:
    """Solve one programme from a cold start, with HiGHS's own presolve and scaling."""
    highs, indices = _new_highs({}), np.array([index])
    status = _HighsModel(highs, _side_by_side(programmes, runs, indices[None])).solve(0)
    if status not in STATUSES:
        raise _numerical_failure(highs.modelStatusToString(status))
    found.status[index] = STATUSES[status]
    if STATUSES[status] == Status.SOLVED:
        _copy_solution(highs, indices, found)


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


def _new_highs(options: dict[str, int | str]) -> highspy.Highs:
    highs = highspy.Highs()
    for name, value in {"output_flag": False, **options}.items():
        highs.setOptionValue(name, value)
    return highs


def _numerical_failure(cause: str) -> ValueError:
    return ValueError(
        f"HiGHS could not solve a linear programme ({cause}). Look for prices or amounts that are "
        "many millions of times the others, and bring them closer."
    )
