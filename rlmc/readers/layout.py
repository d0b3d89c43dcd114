"""Finds where a sheet's data begins, and which of the rows above it name the columns."""

import re
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from rlmc.readers import words
from rlmc.readers.deliveries import is_date_or_contract
from rlmc.readers.numbers import is_number
from rlmc.readers.request import Request, option, quoted
from rlmc.readers.stamps import is_date, is_time, number_as_date
from rlmc.support.arrays import Array

HEAD = 300  # the table must begin within this many rows
FEWEST_HOURS = 23  # in a day, as when the clocks go forward
_LONGEST_NAME = 200  # in characters, so that a paragraph in a header cannot flood the messages


class DataStart(NamedTuple):
    """The first row of data, and the column that holds the dates."""

    row: int
    date_column: int


class TableHeader(NamedTuple):
    """The row that names the columns, and what it and the rows below it say of each column."""

    row: int  # if there is no header, the first row of data
    names: list[str]
    details: list[str]  # the text between the header and the data, such as a unit


def find_data(head: Array) -> DataStart | None:
    """Return where the data begins in `head`, a sheet's top rows, or None if they have no date."""
    numbers = _test_each(is_number, head)
    dates = _date_cells(head, numbers)
    if not dates.any():
        return None
    column = int(dates.sum(axis=0).argmax())
    priced = np.asarray(np.delete(numbers, column, axis=1).any(axis=1))
    # A row with a mistyped or merged date is data too, and must not pass for a title.
    could_be_date = np.array([bool(re.match(r"\W*[0-9]|$", cell)) for cell in head[:, column]])
    is_data = dates[:, column] | (could_be_date & priced)
    edges = np.flatnonzero(np.diff(is_data, prepend=False, append=False))
    runs = [
        (first, stop) for first, stop in edges.reshape(-1, 2) if dates[first:stop, column].any()
    ]
    runs = [(first, stop) for first, stop in runs if priced[first:stop].any()] or runs[-1:]
    # A run of one row is a caption, unless it has its numbers where the last run has them.
    usual = numbers[runs[-1][0]]
    row = next(first for first, stop in runs if stop - first > 1 or (numbers[first] == usual).all())
    while not head[row, column]:
        row += 1
    return DataStart(int(row), column)


def _test_each(test: Callable[[str], object], cells: Array) -> Array:
    return np.vectorize(lambda cell: bool(test(cell)), otypes=[bool])(cells)


def _date_cells(head: Array, numbers: Array) -> Array:
    """Mark the cells that date a row. Numbers count as dates only if few dates are written out."""
    written = _test_each(is_date_or_contract, head)
    as_numbers = _test_each(number_as_date, head)
    has_date, has_number = written.any(axis=1), numbers.any(axis=1)
    if has_date.sum() < 3 and has_number.any() and not (has_date & has_number).any():
        if written.sum(axis=1).max() > 2:
            raise ValueError("The dates run across the top. Transpose the table, to a date a row.")
        written[:] = False  # these few dates are in a title
    enough = min(3, as_numbers.sum(axis=0).max() / 2)
    return written if written.sum(axis=0).max() >= enough else as_numbers


def find_header(above: Array, date_column: int) -> TableHeader:
    """Return the header, which is chosen among the last three of the rows `above` the data.

    If none of those rows names a column other than the dates, all names are empty.
    """

    def count_names(row: int) -> int:
        return sum(map(bool, np.delete(above[row], date_column)))

    def merit(row: int) -> tuple[int, bool, bool, int, int]:
        """Prefer more names, then a name for the dates, no units, distinct names, a later row."""
        others = np.delete(above[row], date_column)
        names_the_dates = words.about_time(above[row, date_column])
        has_units = any(words.unit(cell) for cell in others)
        return count_names(row), names_the_dates, not has_units, len(set(others)), row

    row = max(range(len(above))[-3:], key=merit, default=None)
    if row is None or not count_names(row):
        return TableHeader(len(above), [""] * above.shape[1], [""] * above.shape[1])
    names = [name[:_LONGEST_NAME] for name in above[row]]
    details = [" ".join(filter(None, column))[:_LONGEST_NAME] for column in above[row + 1 :].T]
    row_above = above[row - 1] if row else np.full(len(names), "", dtype=object)
    names = _told_apart(names, row_above, details)
    if not names[date_column] and words.about_time(row_above[date_column]):
        names[date_column] = row_above[date_column]
    return TableHeader(row, names, details)


def _told_apart(names: list[str], row_above: Array, details: list[str]) -> list[str]:
    """Return the names, with each repeated one extended by the text above and below it.

    If that gives no more distinct names, they are returned unchanged.
    """
    counts = Counter(filter(None, names))
    if max(counts.values()) == 1:
        return names
    groups = pd.Series(row_above).mask(row_above == "").ffill().fillna("")  # as merged cells are
    longer = [
        " ".join(parts).strip()[: 2 * _LONGEST_NAME]
        for parts in zip(groups, names, details, strict=True)
    ]
    if len(set(longer)) <= len(set(names)):
        return names
    return [long if counts[name] > 1 else name for name, long in zip(names, longer, strict=True)]


def with_date_from_title(cells: Array, request: Request) -> Array:
    """Return the cells with a new last column, which repeats the date in the sheet's title.

    This dates one day's table that gives only times of day. For any other table the new column is
    empty.
    """
    dated = np.column_stack([cells, np.full(len(cells), "", dtype=object)])
    head = cells[:HEAD]
    top = int((head != "").sum(axis=1).argmax())  # the fullest row is taken for the header
    title = " ".join(head[:top].ravel())
    names_times = any(map(words.HOUR, head[top])) or any(map(words.TIME, head[top]))
    days = {day for day in re.findall(r"\d[\d./-]{7,9}", title) if is_date(day)}
    if len(days) == 1 and (names_times or sum(map(is_time, head[top])) >= FEWEST_HOURS):
        (day,) = days
        request.note(f"Took the date, {quoted(day)}, from the title.")
        american = re.fullmatch(r"(0?\d|1[012])/(\d\d?)/(\d{4})", day)
        if american and not request.date_order and words.AMERICAN_CLOCK(title):
            request.note(
                "Its month was read first, since the title names a North American time zone; "
                f"{option('date_order')} sets another order."
            )
            day = f"{american[3]}-{american[1]}-{american[2]}"
        dated[top, -1] = "Date"
        dated[top + 1 :, -1] = day
    return dated
