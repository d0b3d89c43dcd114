"""Turns sheets of cells into one table with named columns, without titles and rows of units."""

import re
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from rlmc.readers import layout, words
from rlmc.readers.files import RawSheet
from rlmc.readers.layout import FEWEST_HOURS, HEAD, TableHeader
from rlmc.readers.numbers import is_number
from rlmc.readers.request import Request, listed, option, quoted
from rlmc.readers.stamps import is_time
from rlmc.readers.words import folded
from rlmc.support.arrays import Array
from rlmc.support.checks import hint

_SAMPLE_SIZE = 300  # cells enough to judge a column by, and few enough to test one at a time
_SEARCHED_COLUMNS = 200  # the dates are looked for in this many columns


@dataclass(frozen=True, eq=False)
class Column:
    """A named column of text cells. Columns are compared by identity, and not by content."""

    name: str
    cells: Array
    detail: str = ""  # what the other header rows say, such as a unit

    @property
    def title(self) -> str:
        return f"{self.name} {self.detail}".strip()

    @property
    def unnamed(self) -> bool:
        """Whether the file gave the column no name, so that it is named by its position."""
        return bool(re.fullmatch(r"column \d+", self.name))

    @cached_property
    def sample(self) -> list[str]:
        """Some of the cells that contain a digit, taken from all along the column."""
        filled = self.cells[self.cells != ""]
        rows = np.linspace(0, len(filled) - 1, min(len(filled), _SAMPLE_SIZE), dtype=int)
        found = [cell for cell in filled[rows] if re.search("[0-9]", cell)]
        if not found:  # the column may be mostly placeholders
            found = [cell for cell in pd.unique(filled) if re.search("[0-9]", cell)]
        return found[:_SAMPLE_SIZE]

    def mostly(self, test: Callable[[str], object]) -> bool:
        """Whether at least half of the sampled cells pass `test`. False if no cell has a digit."""
        return bool(self.sample) and 2 * sum(map(bool, map(test, self.sample))) >= len(self.sample)


@dataclass(frozen=True)
class PriceTable:
    """The data rows of a price file, still as text, and where in the file each row lies."""

    columns: list[Column]
    lines: Array  # each row's number, as an editor shows it
    sheets: Array  # each row's sheet, or None in a text file
    preamble: str  # the text above the header
    separator: str  # empty for a workbook

    def place(self, row: int) -> str:
        """Say where a row is in the file, for a message: "line 7", or its row and sheet."""
        if self.sheets[row] is None:
            return f"line {self.lines[row]}"
        return f"row {self.lines[row]} of sheet {quoted(self.sheets[row])}"

    def take(self, rows: Array) -> "PriceTable":
        columns = [replace(column, cells=column.cells[rows]) for column in self.columns]
        return replace(self, columns=columns, lines=self.lines[rows], sheets=self.sheets[rows])

    def matching(self, name: str) -> list[Column]:
        """Return the columns called `name` or, if there are none, those whose name contains it.

        If there are still none, the column's `detail` is searched too.
        """
        key = folded(name)
        return (
            [column for column in self.columns if column.name == words.clean(name)]
            or [column for column in self.columns if folded(column.name) == key]
            or [column for column in self.columns if key and key in folded(column.name)]
            or [column for column in self.columns if key and key in folded(column.title)]
        )

    def find(self, name: str, setting: str, likely: Iterable[Column] = ()) -> Column:
        """Return the one column that `name`, the value of the option `setting`, picks.

        If several match, those among the `likely` columns are preferred. Raises a ValueError that
        lists the choices unless exactly one is left.
        """
        found = self.matching(name)
        found = [column for column in likely if column in found] or found
        if len(found) == 1:
            return found[0]
        names = [column.name for column in found or self.columns]
        remedy = f"Give {option(setting)} one of {listed(names)}."
        if found:
            raise ValueError(f"Several columns match {quoted(name)}. {remedy}")
        suggestion = hint(name, [each[:80] for each in names])
        raise ValueError(f"No column matches {quoted(name)}. {remedy}{suggestion}")


def read_table(sheets: list[RawSheet], request: Request) -> PriceTable:
    """Return the file's table. Sheets with the same columns, such as one a month, are joined."""
    tables = {sheet.name: table for sheet in sheets if (table := _table_in(sheet, request))}
    if not tables:
        raise ValueError(_why_no_table(sheets))
    if wanted := request.column:
        tables = {name: table for name, table in tables.items() if table.matching(wanted)} or tables
    tables = {name: table for name, table in tables.items() if _lists_prices(table)} or tables
    first, *others = tables.values()
    by_name = [{folded(c.name): c.cells for c in table.columns} for table in tables.values()]
    if any(names.keys() != by_name[0].keys() for names in by_name):
        raise ValueError(
            f"The sheets hold different tables. Give {option('sheet')} one of {listed(tables)}."
        )
    if skipped := [sheet.name for sheet in sheets if sheet.name not in tables]:
        request.note(f"Skipped sheets without these prices: {listed(skipped, 5)}.")
    if others:
        request.note(f"Joined {len(tables)} sheets: {listed(tables, 3)}.")
        first = replace(
            first,
            columns=[
                replace(c, cells=np.concatenate([names[folded(c.name)] for names in by_name]))
                for c in first.columns
            ],
            lines=np.concatenate([table.lines for table in tables.values()]),
            sheets=np.concatenate([table.sheets for table in tables.values()]),
        )
    return _hour_columns_as_rows(first, request)


def _lists_prices(table: PriceTable) -> bool:
    """Whether a sheet's table lists prices, and is not contents or notes with a stray number."""
    if words.FRONT_MATTER(table.sheets[0] or ""):
        return False
    rows = zip(*(column.cells[:HEAD] for column in table.columns), strict=True)
    priced = [any(map(is_number, row)) for row in rows]
    return all(priced) or sum(priced) > 1


def _why_no_table(sheets: list[RawSheet]) -> str:
    """Return the message for a file in which no table was found."""
    rows = [row for sheet in sheets[:1] for row in sheet.cells[:HEAD] if any(row)]
    if not rows:
        return "The file is empty."
    if len(rows) == 1:
        return f"There are no rows of prices, only {listed(filter(None, rows[0]), 6)}."
    return (
        f"No row among the first {HEAD} has a date and a price in separate columns. One reads "
        f"{listed(filter(None, rows[len(rows) // 2]), 6)}. Write dates in a form such as "
        "2024-01-31 13:00, 31.01.2024 or Jan-24."
    )


def _table_in(sheet: RawSheet, request: Request) -> PriceTable | None:
    """Return the sheet's table, or None if the sheet has no dates or only one column."""
    filled = sheet.cells != ""
    used_rows, used_columns = filled.any(axis=1), filled.any(axis=0)
    if used_columns.sum() < 2:
        return None
    cells = sheet.cells[np.ix_(used_rows, used_columns)]
    positions = np.flatnonzero(used_columns) + 1
    data = layout.find_data(cells[:HEAD, :_SEARCHED_COLUMNS])
    if data is None:
        cells = layout.with_date_from_title(cells, request)
        positions = np.append(positions, positions[-1] + 1)
        data = layout.find_data(cells[:HEAD, -_SEARCHED_COLUMNS:])
    if data is None:
        return None

    header = layout.find_header(cells[: data.row], data.date_column)
    # Below the header, a row with a number is data and not units, even if it has no date.
    between = range(header.row + 1, data.row)
    start = next((row for row in between if any(map(is_number, cells[row]))), data.row)
    has_header = header.row < start
    if not has_header:
        request.note("The file has no header row, so its columns are named by number.")
    if header.row:
        first_text = next(filter(None, cells[0]))
        request.note(f"Skipped the text above the table, from {quoted(first_text)}.")

    body = cells[start:]
    lines = sheet.lines[used_rows][start:]
    keep = np.ones(len(body), bool)
    if has_header:
        keep = (body != cells[header.row]).any(axis=1)  # pasted downloads repeat their header
        stop = _end_of_table(body, lines, keep, header.names[data.date_column], request)
        body, lines, keep = body[:stop], lines[:stop], keep[:stop]
        if not keep.all():
            request.note(f"Skipped repeats of the header, first on line {lines[np.argmin(keep)]}.")
        if sheet.separator:
            titled = [n for n, name in enumerate(header.names) if name or header.details[n]]
            width = 1 + max(data.date_column, *titled)
            _refuse_extra_fields(body[:, width:], lines, sheet.separator)
    return PriceTable(
        columns=_named_columns(header, body, keep, positions),
        lines=lines[keep],
        sheets=np.full(keep.sum(), sheet.name),
        preamble=" ".join(cells[: header.row].ravel()),
        separator=sheet.separator,
    )


def _named_columns(header: TableHeader, body: Array, keep: Array, positions: Array) -> list[Column]:
    """Return the columns of `body`, with their names and only the rows that `keep` marks.

    A repeated name is numbered, as in "Price #2". An unnamed column is called after its entry in
    `positions`, as in "column 3", or is dropped if it is empty.
    """
    columns = []
    seen: Counter[str] = Counter()
    for index, cells in enumerate(body.T):
        if not header.names[index] and not cells.any():
            continue
        name = header.names[index] or f"column {positions[index]}"
        seen[folded(name)] += 1
        if (count := seen[folded(name)]) > 1:
            name = f"{name} #{count}"
        columns.append(Column(name, cells[keep], header.details[index]))
    return columns


def _end_of_table(body: Array, lines: Array, keep: Array, date_name: str, request: Request) -> int:
    """Return the row of `body` at which a second table begins, or else the number of rows.

    A second table begins at a row that has `date_name`, the name of the column of dates, but is not
    a repeat of the first header. `keep` is False at those repeats. The second table is refused
    unless each of its rows with a number is a total, an average or an extreme.
    """
    is_header = keep & np.logical_or.reduce([column == date_name for column in body.T])
    row = int(np.argmax(is_header))
    if not date_name or not is_header.any() or sum(map(bool, body[row])) < 2:
        return len(body)
    with_numbers = [cells for cells in body[row:] if any(map(is_number, cells))]
    if not all(any(map(words.SUMMARY, cells)) for cells in with_numbers):
        raise ValueError(
            f"A second table with other columns begins on line {lines[row]}. Keep one table to a "
            "file or sheet."
        )
    request.note(f"Skipped the summary that begins on line {lines[row]}.")
    return row


def _refuse_extra_fields(beyond: Array, lines: Array, separator: str) -> None:
    """Refuse a number in `beyond`, the cells to the right of the header's last column.

    An unquoted decimal comma leaves such a number.
    """
    for row, column in np.argwhere(beyond != "")[:1000]:
        if is_number(beyond[row, column]):
            raise ValueError(
                f"Line {lines[row]} has more fields than the header: {quoted(beyond[row, column])} "
                f"is left over. Name every column, and quote any value that holds {separator!r}."
            )


def _hour_columns_as_rows(table: PriceTable, request: Request) -> PriceTable:
    """Return the table with a row for each price, if it has a column for each time of day.

    Any other table is returned as it is. So is one in which the `column` option picks one column.
    """
    labels = {column: column.name.split(" #")[0] for column in table.columns}
    hours = [column for column in table.columns if is_time(labels[column])]
    if len(hours) < FEWEST_HOURS or len(table.matching(request.column or "")) == 1:
        return table
    first, last = quoted(hours[0].name), quoted(hours[-1].name)
    request.note(f"Read the columns {first} to {last} as the times of each day.")
    rest = [  # other columns of numbers are the day's averages and extremes
        column
        for column in table.columns
        if column not in hours and (words.about_time(column.name) or not column.mostly(is_number))
    ]
    days = len(table.lines)
    long = replace(table, columns=rest).take(np.repeat(np.arange(days), len(hours)))
    times = np.tile(np.array([labels[column] for column in hours], dtype=object), days)
    prices = np.column_stack([column.cells for column in hours]).ravel()
    added = [Column("Hour", times), Column("Price", prices, hours[0].detail)]
    # An empty cell is no row: the column for a 25th hour is empty on all days but one.
    priced = pd.Series(prices).str.contains("[0-9]").to_numpy()
    long = replace(long, columns=[*long.columns, *added])
    return long.take(np.flatnonzero(priced)) if priced.any() else long
