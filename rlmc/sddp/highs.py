"""Many linear programmes of one shape, solved by HiGHS:

    maximise  prices · z   subject to   low <= (z, matrix z) <= high.

Those that share a matrix form a run, in which each starts from the basis of the last. Several
runs go side by side in one model, since threads gain nothing on calls as short as one small
programme. Which runs do so does not depend on the number of cores, and so neither do the results.

HiGHS's simplex solver is by Huangfu and Hall (2018).
"""

import threading
from enum import IntEnum
from math import ceil
from typing import Any, NamedTuple

import highspy
import numpy as np

from rlmc.support.arrays import Array, Indices
from rlmc.support.threads import in_parts

ROW_WISE, MAXIMISE = 2, -1  # HiGHS's codes
# Presolve would discard the basis, and the programmes come scaled.
OPTIONS: dict[str, int | str] = {"presolve": "off", "simplex_scale_strategy": 0}
USUAL_RUN = 16  # programmes, where all share a matrix
# A model holds up to this many runs side by side, or as many as make up this many entries.
MOST_RUNS, MOST_ENTRIES = 16, 15_000
# A solve takes at least as long as so many of the comparisons by which threads count their work.
WORK_PER_SOLVE = 2_000_000

_own = threading.local()


class Status(IntEnum):
    SOLVED = 0
    INFEASIBLE = 1
    UNBOUNDED = 2


STATUSES = {
    highspy.HighsModelStatus.kOptimal: Status.SOLVED,
    highspy.HighsModelStatus.kInfeasible: Status.INFEASIBLE,
    highspy.HighsModelStatus.kUnbounded: Status.UNBOUNDED,
}


class Entries(NamedTuple):
    """Matrices by the entries that may not be 0, in the order of their rows."""

    row: Indices
    column: Indices
    value: Array  # (runs or 1, entries)

    @classmethod
    def of(cls, matrix: Array) -> "Entries":
        row, column = np.nonzero(matrix)
        return cls(row, column, matrix[row, column][None])


class Solutions(NamedTuple):
    status: Indices  # (M,); the rest is 0 unless it is SOLVED
    columns: Array  # (M, columns)
    duals: Array  # (M, columns + rows): what raising each limit by 1 would add to the value


def solve_each(
    matrix: Entries,
    units: Array,
    prices: Array,
    low: Array,
    high: Array,
    run: Indices | None = None,
    money: float | None = None,
    rows_of_money: int = 0,
) -> Solutions:
    """Solve M programmes. `run` (M,) numbers their runs from 0, in order.

    HiGHS's tolerances are absolute, so it gets each column in its `units`, a typical size, each
    row with a largest entry of 1, and the value and the last `rows_of_money` in units of `money`.
    """
    run = np.arange(len(prices)) // USUAL_RUN if run is None else run
    money = money or typical(prices[0] * units)
    sized = matrix.value * units[matrix.column]
    row_units = np.zeros(low.shape[1] - len(units))
    np.maximum.at(row_units, matrix.row, np.abs(sized).max(axis=0))
    row_units[row_units == 0] = 1.0
    row_units[len(row_units) - rows_of_money :] = money
    all_units = np.concatenate([units, row_units])
    scaled = matrix._replace(value=sized / row_units[matrix.row])
    programmes = _Programmes(prices * (units / money), low / all_units, high / all_units)
    found = Solutions(0 * run, np.zeros(prices.shape), np.zeros(low.shape))
    bundles = _bundles(run, len(matrix.row))

    def solve(first: int, stop: int) -> None:
        for bundle in bundles[first:stop]:
            own = scaled.value[np.minimum(run[bundle[0]], len(scaled.value) - 1)]
            _solve_bundle(scaled._replace(value=own), programmes, bundle, found)

    in_parts(solve, len(bundles), WORK_PER_SOLVE * len(run))
    return Solutions(found.status, found.columns * units, found.duals * (money / all_units))


def typical(values: Array) -> float:
    """A smallish size among those that are not 0. Too large a unit would hide the others."""
    sizes = np.sort(np.abs(values[values != 0]))
    return sizes[(len(sizes) - 1) // 3] if len(sizes) else 1.0


class _Programmes(NamedTuple):
    prices: Array
    low: Array
    high: Array


def _bundles(run: Indices, entries: int) -> list[Indices]:
    """The programmes' numbers as (turns, runs side by side). A short run repeats its last one."""
    lengths = np.bincount(run)
    starts, side_by_side = (
        lengths.cumsum() - lengths,
        np.clip(MOST_ENTRIES // (entries or 1), 1, MOST_RUNS),
    )
    parts = min(2 * ceil(len(lengths) / side_by_side / 2), len(lengths))  # even, for two cores
    by_length = np.array_split(lengths.argsort(kind="stable"), parts)
    return [
        starts[own] + np.minimum(np.arange(lengths[own].max())[:, None], lengths[own] - 1)
        for own in by_length[::2] + by_length[1::2]
    ]


def _solve_bundle(matrix: Entries, given: _Programmes, bundle: Indices, found: Solutions) -> None:
    if not hasattr(_own, "highs"):  # making one takes as long as a solve
        _own.highs = _highs(OPTIONS)
    model = _Model(_own.highs, matrix, given, bundle)
    for turn, numbers in enumerate(bundle):
        if model.run(turn) == highspy.HighsModelStatus.kOptimal:
            model.write(turn, found)
            continue
        # One of them has no solution, or the warm start met numerical trouble.
        for number, value in zip(numbers, matrix.value, strict=True):
            alone = _Model(
                _highs({}), matrix._replace(value=value[None]), given, np.array([[number]])
            )
            if (status := alone.run(0)) not in STATUSES:
                raise _beyond_highs(_own.highs.modelStatusToString(status))
            found.status[number] = STATUSES[status]
            if STATUSES[status] == Status.SOLVED:
                alone.write(0, found)
        _own.highs.clearSolver()


class _Model:
    """A bundle in HiGHS, as one block-diagonal programme for each turn."""

    def __init__(self, highs: Any, matrix: Entries, given: _Programmes, bundle: Indices) -> None:
        (turns, runs), columns = bundle.shape, given.prices.shape[1]
        self._highs, self._bundle, self._columns = highs, bundle, columns
        self._prices = given.prices[bundle].reshape(turns, -1)
        sides = np.array([given.low[bundle], given.high[bundle]])
        self._of_columns = sides[..., :columns].reshape(2, turns, -1)
        self._of_rows = sides[..., columns:].reshape(2, turns, -1)
        self._changing = [
            np.flatnonzero((part != part[:, :1]).any(axis=(0, 1))).astype(np.int32)
            for part in (self._prices[None], self._of_columns, self._of_rows)
        ]

        blocks, rows = np.arange(runs)[:, None], given.low.shape[1] - columns
        starts = matrix.row.searchsorted(np.arange(rows)) + blocks * len(matrix.row)
        entries = starts.ravel(), (matrix.column + blocks * columns).ravel(), matrix.value.ravel()
        sizes, continuous = (
            (runs * columns, runs * rows, matrix.value.size),
            np.zeros(runs * columns, np.int32),
        )
        numbers = self._prices[0], *self._of_columns[:, 0], *self._of_rows[:, 0]
        loaded = highs.passModel(*sizes, ROW_WISE, MAXIMISE, 0.0, *numbers, *entries, continuous)
        if loaded == highspy.HighsStatus.kError:
            raise _beyond_highs("it refused the numbers")

    def run(self, turn: int) -> highspy.HighsModelStatus:
        highs, (prices, columns, rows) = self._highs, self._changing
        if turn and len(prices):
            highs.changeColsCost(len(prices), prices, self._prices[turn, prices])
        if turn and len(columns):
            highs.changeColsBounds(
                len(columns), columns, *self._of_columns[:, turn].take(columns, 1)
            )
        if turn and len(rows):
            highs.changeRowsBounds(len(rows), rows, *self._of_rows[:, turn].take(rows, 1))
        highs.run()
        return highs.getModelStatus()

    def write(self, turn: int, found: Solutions) -> None:
        solution, numbers = self._highs.getSolution(), self._bundle[turn]
        shape = len(numbers), -1
        found.columns[numbers] = np.reshape(solution.col_value, shape)
        found.duals[numbers, : self._columns] = np.reshape(solution.col_dual, shape)
        found.duals[numbers, self._columns :] = np.reshape(solution.row_dual, shape)


def _highs(options: dict[str, int | str]) -> highspy.Highs:
    highs = highspy.Highs()
    for name, value in {"output_flag": False, **options}.items():
        highs.setOptionValue(name, value)
    return highs


def _beyond_highs(cause: str) -> ValueError:
    return ValueError(
        f"HiGHS could not solve a linear programme ({cause}). Look for prices or amounts that are "
        "many millions of times the others."
    )
