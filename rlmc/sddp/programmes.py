"""The one way in which the package builds linear programmes. `highs.py` solves batches of them.

    maximise    objective · z + constant
    subject to  column_low <= z <= column_high,    row_low <= matrix z <= row_high.

A *column* is a variable and a *row* is a constraint. SDDP solves thousands of small programmes that
differ only in their numbers, so a whole batch is built at once, as arrays. highspy's own modelling
layer builds one expression at a time in Python. That takes up to twice as long in all, even for the
battery's larger programmes.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rlmc.support.arrays import Array, Indices


class SparseMatrix(NamedTuple):
    """A constraint matrix in coordinate form, with its entries sorted by row.

    Attributes:
        rows: the number of rows, some of which may have no entry.
        row, column: (entries,), the position of each entry.
        values: (1, entries), or (runs, entries) if each run of programmes has its own values.
            `highs.py` explains runs.
    """

    rows: int
    row: Indices
    column: Indices
    values: Array

    @classmethod
    def from_dense(cls, matrix: Array, first_column: int = 0) -> "SparseMatrix":
        """Take the entries of `matrix` that are not 0, and place them from `first_column` on."""
        row, column = np.nonzero(matrix)
        return cls(len(matrix), row, first_column + column, matrix[row, column][None])

    @classmethod
    def from_rows(cls, columns: Indices, values: Array) -> "SparseMatrix":
        """Make R rows of k entries each, from `columns` (R, k) and `values` (runs, R, k)."""
        rows, per_row = columns.shape
        row = np.arange(rows).repeat(per_row)
        return cls(rows, row, columns.ravel(), values.reshape(len(values), columns.size))

    @classmethod
    def from_terms(cls, *terms: tuple[Array | float, Indices]) -> "SparseMatrix":
        """Make R rows, to each of which every term gives one entry.

        A term is a pair (coefficients, columns), each of shape (R,). A coefficient that is the same
        in every row may be given as one number.
        """
        columns = np.column_stack([own for _, own in terms])
        values = np.empty((1, *columns.shape))
        for k, (coefficients, _) in enumerate(terms):
            values[0, :, k] = coefficients
        return cls.from_rows(columns, values)

    def above(self, other: "SparseMatrix") -> "SparseMatrix":
        """Return these rows followed by those of `other`."""
        runs = max(len(self.values), len(other.values))
        values = self.values.repeat(runs // len(self.values), axis=0)
        return SparseMatrix(
            self.rows + other.rows,
            np.concatenate([self.row, self.rows + other.row]),
            np.concatenate([self.column, other.column]),
            _extended(values, other.values, len(other.row)),
        )

    def beside(self, other: "SparseMatrix", first_column: int) -> "SparseMatrix":
        """Add the entries of `other` to the same rows, from `first_column` on."""
        row = np.concatenate([self.row, other.row])
        column = np.concatenate([self.column, first_column + other.column])
        values = np.hstack([self.values, other.values])
        by_row = row.argsort(kind="stable")
        return SparseMatrix(self.rows, row[by_row], column[by_row], values[:, by_row])


class ProgrammeBatch(NamedTuple):
    """M linear programmes with the same columns and rows. No method changes the batch in place.

    Attributes:
        matrix: the rows' coefficients.
        units: (columns,), the typical size of each variable, by which the solver scales it.
        objective, column_low, column_high: (M, columns).
        constant: (M,).
        row_low, row_high: (M, rows). A side with no limit is infinite.
    """

    matrix: SparseMatrix
    units: Array
    objective: Array
    constant: Array
    column_low: Array
    column_high: Array
    row_low: Array
    row_high: Array

    @classmethod
    def without_rows(
        cls, units: Array, objective: Array, low: Array, high: Array
    ) -> "ProgrammeBatch":
        """Start a batch from its objectives (M, columns) and the columns' common bounds."""
        size = len(objective)
        return cls(
            matrix=SparseMatrix.from_dense(np.empty((0, len(units)))),
            units=units,
            objective=objective,
            constant=np.zeros(size),
            column_low=np.tile(low, (size, 1)),
            column_high=np.tile(high, (size, 1)),
            row_low=np.empty((size, 0)),
            row_high=np.empty((size, 0)),
        )

    @classmethod
    def empty(cls) -> "ProgrammeBatch":
        """Start a batch of one programme, with no columns and no rows."""
        nothing = np.empty(0)
        return cls.without_rows(nothing, nothing[None], nothing, nothing)

    @classmethod
    def block_diagonal(cls, blocks: Sequence["ProgrammeBatch"]) -> "ProgrammeBatch":
        """Join several batches of M programmes into one, whose objective is the sum of theirs."""
        matrices = [block.matrix for block in blocks]
        first_rows = np.cumsum([0, *(matrix.rows for matrix in matrices)])
        first_columns = np.cumsum([0, *(len(block.units) for block in blocks)])
        return cls(
            matrix=SparseMatrix(
                int(first_rows[-1]),
                np.concatenate([first_rows[k] + own.row for k, own in enumerate(matrices)]),
                np.concatenate([first_columns[k] + own.column for k, own in enumerate(matrices)]),
                np.hstack([matrix.values for matrix in matrices]),
            ),
            units=np.concatenate([block.units for block in blocks]),
            objective=np.hstack([block.objective for block in blocks]),
            constant=np.sum([block.constant for block in blocks], axis=0),
            column_low=np.hstack([block.column_low for block in blocks]),
            column_high=np.hstack([block.column_high for block in blocks]),
            row_low=np.hstack([block.row_low for block in blocks]),
            row_high=np.hstack([block.row_high for block in blocks]),
        )

    @property
    def size(self) -> int:
        """M, the number of programmes."""
        return len(self.objective)

    @property
    def lower_bounds(self) -> Array:
        """The columns' lower bounds followed by the rows': (M, columns + rows)."""
        return np.hstack([self.column_low, self.row_low])

    @property
    def upper_bounds(self) -> Array:
        """The columns' upper bounds followed by the rows': (M, columns + rows)."""
        return np.hstack([self.column_high, self.row_high])

    def row_units(self) -> Array:
        """Return each row's typical size, (rows,): its largest term, or 1 if it has none."""
        terms = np.abs(self.matrix.values * self.units[self.matrix.column]).max(axis=0)
        largest = np.zeros(self.matrix.rows)
        np.maximum.at(largest, self.matrix.row, terms)
        return np.where(largest > 0, largest, 1.0)

    def value_at(self, columns: Array) -> Array:
        """Return each programme's objective value (M,) at its solution (M, columns)."""
        return (columns * self.objective).sum(axis=1) + self.constant

    def take(self, programmes: Indices) -> "ProgrammeBatch":
        """Select programmes by their indices."""
        return ProgrammeBatch(self.matrix, self.units, *(own[programmes] for own in self[2:]))

    def take_with_runs(
        self, programmes: Indices, runs: Indices
    ) -> tuple["ProgrammeBatch", Indices]:
        """Select programmes by rising indices, given all the `runs`. Also return their runs."""
        kept, new_runs = np.unique(runs[programmes], return_inverse=True)
        values = self.matrix.values
        matrix = self.matrix._replace(values=values[kept] if len(values) > 1 else values)
        return self.take(programmes)._replace(matrix=matrix), new_runs

    def largest_forced_amount(self) -> float:
        """Return the furthest from 0 that the bounds force any column or row to be."""
        return float(np.maximum(self.lower_bounds, -self.upper_bounds).max(initial=0.0))

    def next_columns(self, count: int) -> Indices:
        """Return the numbers that the next `count` columns to be appended will have."""
        return len(self.units) + np.arange(count)

    def with_columns(
        self,
        units: Array,
        objective: Array | float,
        low: Array | float,
        high: Array | float,
        entries: SparseMatrix | None = None,
    ) -> "ProgrammeBatch":
        """Append one column for each of `units`. `entries` places them in the existing rows."""
        count, first_column = len(units), len(self.units)
        return self._replace(
            matrix=self.matrix if entries is None else self.matrix.beside(entries, first_column),
            units=np.concatenate([self.units, units]),
            objective=_extended(self.objective, objective, count),
            column_low=_extended(self.column_low, low, count),
            column_high=_extended(self.column_high, high, count),
        )

    def with_rows(
        self, entries: SparseMatrix, low: Array | float, high: Array | float
    ) -> "ProgrammeBatch":
        """Append the rows  low <= entries z <= high. The sides broadcast to (M, new rows)."""
        return self._replace(
            matrix=self.matrix.above(entries),
            row_low=_extended(self.row_low, low, entries.rows),
            row_high=_extended(self.row_high, high, entries.rows),
        )

    def with_switches(self, first: Indices, second: Indices) -> "ProgrammeBatch":
        """Append a switch for each pair of columns, so that only one of the two can be positive.

            first <= its upper bound × switch,    second <= its upper bound × (1 - switch).

        The switches run from 0 to 1, and must be solved for as integers. The batch must hold one
        programme, in which the upper bounds of these columns are finite.
        """
        switches = self.next_columns(len(first))
        most_first, most_second = self.column_high[0, first], self.column_high[0, second]
        first_rows = SparseMatrix.from_terms((1, first), (-most_first, switches))
        second_rows = SparseMatrix.from_terms((1, second), (most_second, switches))
        return (
            self.with_columns(units=np.ones(len(switches)), objective=0.0, low=0.0, high=1.0)
            .with_rows(first_rows, low=-np.inf, high=0.0)
            .with_rows(second_rows, low=-np.inf, high=most_second)
        )

    def with_bounds(
        self, columns: Indices | slice, low: Array | float, high: Array | float
    ) -> "ProgrammeBatch":
        """Replace the bounds of some columns."""
        column_low, column_high = self.column_low.copy(), self.column_high.copy()
        column_low[:, columns], column_high[:, columns] = low, high
        return self._replace(column_low=column_low, column_high=column_high)


def _extended(table: Array, new: Array | float, count: int) -> Array:
    """Return `table` with `count` more columns, to which `new` is broadcast."""
    size, width = table.shape
    extended = np.empty((size, width + count))
    extended[:, :width], extended[:, width:] = table, new
    return extended
