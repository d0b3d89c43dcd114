"""From sheets of cells to one table with named columns, below any titles and unit rows."""

import re
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from rlmc.readers import words
from rlmc.readers.deliveries import is_date_or_contract
from rlmc.readers.files import RawSheet
from rlmc.readers.numbers import is_number
from rlmc.readers.request import Request, listed, option, quoted
from rlmc.readers.stamps import is_date, is_time, number_as_date
from rlmc.readers.words import folded
from rlmc.support.arrays import Array
from rlmc.support.checks import hint

_HEAD = 300  # the rows in which the table must begin
_FEWEST_HOURS = 23  # in a day


@dataclass(frozen=True, eq=False)
class Column:
    name: str
    cells: Array
    detail: str = ""  # what the other header rows say, such as a unit

    @property
    def title(self) -> str:
        return f"{self.name} {self.detail}".strip()

    @property
    def unnamed(self) -> bool:
        return bool(re.fullmatch(r"column \d+", self.name))

    @cached_property
    def sample(self) -> list[str]:
        """Some of the cells that have a digit, from all along the column."""
        filled = self.cells[self.cells != ""]
        spread = filled[np.linspace(0, len(filled) - 1, min(len(filled), 300), dtype=int)]
        for cells in (spread, pd.unique(filled) if len(filled) > 300 else ()):
            if found := [cell for cell in cells if re.search("[0-9]", cell)]:
                return found[:300]
        return []

    def mostly(self, test: Callable[[str], object]) -> bool:
        return bool(self.sample) and 2 * sum(map(bool, map(test, self.sample))) >= len(self.sample)


@dataclass(frozen=True)
class PriceTable:
    columns: list[Column]
    lines: Array
    sheets: Array  # each row's sheet, or None in a text file
    preamble: str  # the text above the header
    separator: str

    def place(self, row: int) -> str:
        if self.sheets[row] is None:
            return f"line {self.lines[row]}"
        return f"row {self.lines[row]} of sheet {quoted(self.sheets[row])}"

    def take(self, rows: Array) -> "PriceTable":
        columns = [replace(column, cells=column.cells[rows]) for column in self.columns]
        return replace(self, columns=columns, lines=self.lines[rows], sheets=self.sheets[rows])

    def matching(self, name: str) -> list[Column]:
        """The columns of that name or, failing any, those whose name or title contains it."""
        key = folded(name)
        return (
            [column for column in self.columns if column.name == words.clean(name)]
            or [column for column in self.columns if folded(column.name) == key]
            or [column for column in self.columns if key and key in folded(column.name)]
            or [column for column in self.columns if key and key in folded(column.title)]
        )

    def find(self, name: str, setting: str, likely: Iterable[Column] = ()) -> Column:
        """The column that `name` picks. Of several, one alone among the `likely` wins."""
        found = self.matching(name)
        found = [column for column in likely if column in found] or found
        if len(found) == 1:
            return found[0]
        names = [column.name for column in found or self.columns]
        problem = "Several columns match" if found else "No column matches"
        raise ValueError(
            f"{problem} {quoted(name)}. Give {option(setting)} one of {listed(names)}."
            + ("" if found else hint(name, [name[:80] for name in names]))
        )


def read_table(sheets: list[RawSheet], request: Request) -> PriceTable:
    """Join the sheets that hold the same table, as a workbook of months does."""
    tables = {sheet.name: table for sheet in sheets if (table := _table(sheet, request))}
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
    return _lengthen(first, request)


def _lists_prices(table: PriceTable) -> bool:
    """A sheet of contents or notes may have a date and a number too, in a row or so."""
    if words.FRONT_MATTER(table.sheets[0] or ""):
        return False
    rows = zip(*(column.cells[:_HEAD] for column in table.columns), strict=True)
    priced = [any(map(is_number, row)) for row in rows]
    return all(priced) or sum(priced) > 1


def _why_no_table(sheets: list[RawSheet]) -> str:
    rows = [row for sheet in sheets[:1] for row in sheet.cells[:_HEAD] if any(row)]
    if not rows:
        return "The file is empty."
    if len(rows) == 1:
        return f"There are no rows of prices, only {listed(filter(None, rows[0]), 6)}."
    return (
        f"No row among the first {_HEAD} has a date and a price in separate columns. One reads "
        f"{listed(filter(None, rows[len(rows) // 2]), 6)}. Write dates in a form such as "
        "2024-01-31 13:00, 31.01.2024 or Jan-24."
    )


def _table(sheet: RawSheet, request: Request) -> PriceTable | None:
    filled = sheet.cells != ""
    rows, used = filled.any(axis=1), filled.any(axis=0)
    cells, lines = sheet.cells[np.ix_(rows, used)], sheet.lines[rows]
    if used.sum() < 2:
        return None
    numbers = np.flatnonzero(used) + 1
    if (found := _first_row(cells[:_HEAD, :200])) is None:
        cells, numbers = _dated_by_title(cells, request), np.append(numbers, numbers[-1] + 1)
        if (found := _first_row(cells[:_HEAD, -200:])) is None:
            return None
    start, dated = found
    top, names, details = _header(cells[:start], dated)
    # Below the header, a row with a number is no row of units, though it has no date.
    start = next((row for row in range(top + 1, start) if any(map(is_number, cells[row]))), start)
    above, body, lines = cells[:start], cells[start:], lines[start:]
    if top == start:
        request.note("The file has no header row, so its columns are named by number.")
    if top:
        request.note(
            f"Skipped the text above the table, from {quoted(next(filter(None, above[0])))}."
        )

    keep = np.ones(len(body), bool)
    if top < start:  # downloads pasted one below another repeat their header
        keep = (body != above[top]).any(axis=1)
        moved = keep & np.logical_or.reduce([column == names[dated] for column in body.T])
        if names[dated] and moved.any() and sum(map(bool, body[np.argmax(moved)])) > 1:
            second = int(np.argmax(moved))
            _require_summary(body[second:], lines[second], request)
            body, lines, keep = body[:second], lines[:second], keep[:second]
        if not keep.all():
            request.note(f"Skipped repeats of the header, first on line {lines[np.argmin(keep)]}.")
        last = max(dated, *(n for n, name in enumerate(names) if name or details[n]))
        if sheet.separator:
            _refuse_spill(body[:, last + 1 :], lines, sheet.separator)
    columns = [
        Column(name or f"column {number}", column[keep], detail)
        for name, detail, column, number in zip(names, details, body.T, numbers, strict=True)
        if name or column.any()
    ]
    seen: Counter[str] = Counter()
    for index, column in enumerate(columns):
        seen[folded(column.name)] += 1
        if (count := seen[folded(column.name)]) > 1:
            columns[index] = replace(column, name=f"{column.name} #{count}")
    preamble = " ".join(above[:top].ravel())
    return PriceTable(
        columns, lines[keep], np.full(keep.sum(), sheet.name), preamble, sheet.separator
    )


def _require_summary(rows: Array, line: int, request: Request) -> None:
    """A second table is skipped if each of its rows is a total, an average or an extreme."""
    numbered = [row for row in rows if any(map(is_number, row))]
    if not all(any(map(words.SUMMARY, row)) for row in numbered):
        raise ValueError(
            f"A second table with other columns begins on line {line}. Keep one table to a file "
            "or sheet."
        )
    request.note(f"Skipped the summary that begins on line {line}.")


def _dated_by_title(cells: Array, request: Request) -> Array:
    """With one more column, which has the title's date if the table gives only times of day."""
    dated = np.column_stack([cells, np.full(len(cells), "", dtype=object)])
    head = cells[:_HEAD]
    top = int((head != "").sum(axis=1).argmax())
    title = " ".join(head[:top].ravel())
    has_times = any(map(words.HOUR, head[top])) or any(map(words.TIME, head[top]))
    days = {day for day in re.findall(r"\d[\d./-]{7,9}", title) if is_date(day)}
    if len(days) == 1 and (has_times or sum(map(is_time, head[top])) >= _FEWEST_HOURS):
        (day,) = days
        request.note(f"Took the date, {quoted(day)}, from the title.")
        american = re.fullmatch(r"(0?\d|1[012])/(\d\d?)/(\d{4})", day)
        if american and not request.date_order and words.AMERICAN_CLOCK(title):
            request.note(
                "Its month was read first, since the title names a North American time zone; "
                f"{option('date_order')} sets another order."
            )
            day = f"{american[3]}-{american[1]}-{american[2]}"
        dated[top, -1], dated[top + 1 :, -1] = "Date", day
    return dated


def _refuse_spill(beyond: Array, lines: Array, separator: str) -> None:
    for row, column in np.argwhere(beyond != "")[:1000]:
        if is_number(beyond[row, column]):
            raise ValueError(
                f"Line {lines[row]} has more fields than the header: {quoted(beyond[row, column])} "
                f"is left over. Name every column, and quote any value that holds {separator!r}."
            )


def _first_row(head: Array) -> tuple[int, int] | None:
    """The row at which the data begins, and the column with its dates."""
    numbers = np.vectorize(is_number, otypes=[bool])(head)
    written = np.vectorize(is_date_or_contract, otypes=[bool])(head)
    coded = np.vectorize(lambda cell: bool(number_as_date(cell)), otypes=[bool])(head)
    dated, counted = written.any(axis=1), numbers.any(axis=1)
    if dated.sum() < 3 and counted.any() and not (dated & counted).any():
        if written.sum(axis=1).max() > 2:
            raise ValueError("The dates run across the top. Transpose the table, to a date a row.")
        written[:] = False  # they are in a title
    # Dates in words or with marks come before numbers that could be dates.
    dates = written if written.sum(axis=0).max() >= min(3, coded.sum(axis=0).max() / 2) else coded
    if not dates.any():
        return None
    column = int(dates.sum(axis=0).argmax())
    priced = np.delete(numbers, column, axis=1).any(axis=1)
    # A row with a mistyped or merged date is data too, and must not pass for a title.
    loose = np.array([bool(re.match(r"\W*[0-9]|$", cell)) for cell in head[:, column]]) & priced
    edges = np.flatnonzero(np.diff(dates[:, column] | loose, prepend=False, append=False))
    runs = [(a, b) for a, b in edges.reshape(-1, 2) if dates[a:b, column].any()]
    sound = [(a, b) for a, b in runs if priced[a:b].any()] or runs[-1:]
    # A lone row is a caption, unless it has its numbers where the last run has them.
    model = numbers[sound[-1][0]]
    start = next(a for a, b in sound if b - a > 1 or (numbers[a] == model).all())
    while not head[start, column]:
        start += 1
    return int(start), column


def _header(above: Array, dated: int) -> tuple[int, list[str], list[str]]:
    """The header's row, and each column's name and detail. With no header, the row is the last."""

    def merit(row: int) -> tuple[int, bool, bool, int, int]:
        label, others = above[row, dated], np.delete(above[row], dated)
        units = any(words.unit(cell) for cell in others)
        return sum(map(bool, others)), words.about_time(label), not units, len({*others}), row

    top = max(range(max(0, len(above) - 3), len(above)), key=merit, default=None)
    if top is None or not merit(top)[0]:
        return len(above), [""] * above.shape[1], [""] * above.shape[1]
    names = [name[:200] for name in above[top]]
    details = [" ".join(filter(None, column))[:200] for column in above[top + 1 :].T]
    counts = Counter(filter(None, names))
    if max(counts.values()) > 1:  # told apart by the row below, or by groups in the row above
        groups = pd.Series(above[top - 1] if top else "", range(len(names)))
        groups = groups.mask(groups == "").ffill().fillna("")
        longer = [
            " ".join(parts).strip()[:400] for parts in zip(groups, names, details, strict=True)
        ]
        if len(set(longer)) > len(set(names)):
            names = [b if counts[a] > 1 else a for a, b in zip(names, longer, strict=True)]
    if top and not names[dated] and words.about_time(above[top - 1, dated]):
        names[dated] = above[top - 1, dated]
    return top, names, details


def _lengthen(table: PriceTable, request: Request) -> PriceTable:
    """Turn a row a day, with a column for each hour or quarter, into a row a price."""
    labels = {column: column.name.split(" #")[0] for column in table.columns}
    hours = [column for column in table.columns if is_time(labels[column])]
    if len(hours) < _FEWEST_HOURS or len(table.matching(request.column or "")) == 1:
        return table
    first, last = quoted(hours[0].name), quoted(hours[-1].name)
    request.note(f"Read the columns {first} to {last} as the times of each day.")
    rest = [  # but not the day's averages and extremes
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
