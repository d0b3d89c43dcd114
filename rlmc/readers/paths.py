"""Reads a table of simulated prices, with a row for each path and a column for each step."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from rlmc.readers.date_order import date_order
from rlmc.readers.files import RawSheet, read_sheets
from rlmc.readers.numbers import is_number, read_numbers
from rlmc.readers.request import Request, listed, option, quoted
from rlmc.readers.selection import SENTINELS
from rlmc.readers.stamps import is_date, number_as_date, read_stamps, shown
from rlmc.support.arrays import Array

# It takes at least this many numbers to show that they count upwards, as labels do.
FEWEST_TO_COUNT = 2


class PathTable(NamedTuple):
    """The simulated prices in a file, and the dates of their steps."""

    prices: Array  # (paths, steps)
    dates: list[str]  # the date of each step, or empty if the file gives none


def read_paths(path: Path, request: Request) -> PathTable:
    """Read a file of simulated prices, and drop the labels of its rows and columns.

    Each row of the file is a path, unless dates run down the side. Then each column is a path.
    """
    sheet = _only_sheet(read_sheets(path, replace(request, is_wide=True)))
    cells, lines = _without_comments(sheet)
    top = _first_row_of_prices(cells)
    if top:
        request.note(f"Skipped the header, from {quoted(next(filter(None, cells[0])))}.")
    side = cells[top:, 0]
    has_labels = _are_labels(side) and cells.shape[1] > 1
    if has_labels:
        request.note(f"Took the first column, from {quoted(side[0])}, as labels and not prices.")
        cells = cells[:, 1:]
    prices = _prices(cells[top:], lines[top:], sheet, request)
    if has_labels and _are_dates(side):
        request.note("The dates run down the side, so each column is a path.")
        return _in_order(prices.T, side, request)
    if top and _are_dates(cells[top - 1]):
        return _in_order(prices, cells[top - 1], request)
    return PathTable(prices, [])


def _only_sheet(sheets: list[RawSheet]) -> RawSheet:
    if not sheets:
        raise ValueError("The workbook is empty.")
    if len(sheets) > 1:
        names = listed(sheet.name for sheet in sheets)
        raise ValueError(f"The workbook has several sheets. Give {option('sheet')} one of {names}.")
    return sheets[0]


def _without_comments(sheet: RawSheet) -> tuple[Array, Array]:
    """Return the cells and line numbers, without comment lines and empty rows and columns.

    A comment begins with #, but a spreadsheet's error, such as #N/A, is not one.
    """
    is_comment = pd.Series(sheet.cells[:, 0]).str.match(r"#(?![A-ZÄÖÜ/0]+[!?]?$)").to_numpy()
    filled = (sheet.cells != "") & ~is_comment[:, None]
    rows = filled.any(axis=1)
    if not rows.any():
        raise ValueError("The file has no rows of prices.")
    return sheet.cells[np.ix_(rows, filled.any(axis=0))], sheet.lines[rows]


def _first_row_of_prices(cells: Array) -> int:
    """Return the first row that is neither a title nor a header."""
    steps = cells[:, 1:] if cells.shape[1] > FEWEST_TO_COUNT else cells  # beside any labels
    for row, own in enumerate(cells[:-1]):
        is_title = (own != "").sum() == 1 and len(own) > 2
        # Two rows in turn that count upwards are prices that happen to, and not a header.
        both_count = _counts(steps[row]) and _counts(steps[row + 1])
        is_header = _are_labels(steps[row]) and not both_count
        if any(cell.startswith("#") for cell in own) or not (is_title or is_header):
            return row
    return len(cells) - 1


def _are_labels(cells: Array) -> bool:
    """Whether cells are labels: names, dates, or numbers that count upwards, such as 0, 1, 2."""
    are_words = not any(is_number(cell) or not cell or cell.startswith("#") for cell in cells)
    return are_words or _counts(cells)


def _counts(cells: Array) -> bool:
    """Whether cells are whole numbers that rise by one, or rising dates written as numbers."""
    if len(cells) < FEWEST_TO_COUNT or not all(cell.removesuffix(".0").isdigit() for cell in cells):
        return False
    rises = np.diff(cells.astype(float))
    return bool((rises == 1).all() or (_are_dates(cells) and (rises > 0).all()))


def _are_dates(cells: Array) -> bool:
    return all(
        is_date(cell) or (len(cell) > 4 and cell.isdigit() and number_as_date(cell))
        for cell in cells
    )


def _in_order(prices: Array, dates: Array, request: Request) -> PathTable:
    """Return the table with its steps, the columns of `prices`, sorted by their `dates`."""
    texts = np.array([number_as_date(cell) or cell for cell in dates], dtype=object)
    stamps = read_stamps(texts, date_order(texts, "", True, lambda _: "the labels", request))
    wall = (stamps["day"] + stamps["time"].fillna(0)).to_numpy()
    instants = wall - stamps["offset"].fillna(0).to_numpy()
    if (np.diff(instants) < 0).any():
        request.note("Sorted the steps by their dates.")
    order = np.argsort(instants, kind="stable")
    return PathTable(prices[:, order], [shown(time) for time in wall[order] if not np.isnan(time)])


def _prices(cells: Array, lines: Array, sheet: RawSheet, request: Request) -> Array:
    """Return the cells as numbers, and refuse any cell that is not a price."""

    def place(cell: int) -> str:
        return f"{'row' if sheet.name else 'line'} {lines[cell // cells.shape[1]]}"

    flat = cells.ravel()
    has_points = sheet.separator in ", " and not any("," in cell for cell in flat[:1000])
    values = read_numbers(flat, [], place, request, "." if has_points else None)
    if (unusable := np.isnan(values) | np.isin(values, SENTINELS)).any():
        cell = int(unusable.argmax())
        found = f"{quoted(flat[cell])} is not a price" if flat[cell] else "a price is missing"
        raise ValueError(
            f"On {place(cell)} {found}. Every path needs a price for every step: mend it, or "
            "remove the path."
        )
    return values.reshape(cells.shape)
