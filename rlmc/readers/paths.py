"""A table of simulated prices: a row for each path, and a column for each step."""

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

# Fewer numbers than this in a row cannot show that they count.
FEWEST_TO_COUNT = 2


class PathTable(NamedTuple):
    prices: Array  # (paths, steps)
    dates: list[str]  # of the steps, if the file gives them


def read_paths(path: Path, request: Request) -> PathTable:
    """Labels of rows and columns are left out, and dates down the side turned."""
    sheet = _only_sheet(read_sheets(path, replace(request, is_wide=True)))
    cells, lines = _without_comments(sheet)
    top = _first_row_of_prices(cells)
    if top:
        request.note(f"Skipped the header, from {quoted(next(filter(None, cells[0])))}.")
    header, cells, lines = cells[top - 1] if top else None, cells[top:], lines[top:]
    side = cells[:, 0] if _are_labels(cells[:, 0]) and cells.shape[1] > 1 else None
    if side is not None:
        request.note(f"Took the first column, from {quoted(side[0])}, as labels and not prices.")
        cells, header = cells[:, 1:], None if header is None else header[1:]
    prices = _prices(cells, lines, sheet, request)
    if side is not None and _are_dates(side):
        request.note("The dates run down the side, so each column is a path.")
        return _in_order(prices.T, side, request)
    return (
        _in_order(prices, header, request)
        if header is not None and _are_dates(header)
        else PathTable(prices, [])
    )


def _only_sheet(sheets: list[RawSheet]) -> RawSheet:
    if len(sheets) != 1:
        names = f" Give {option('sheet')} one of {listed(sheet.name for sheet in sheets)}."
        raise ValueError(f"The workbook has several sheets.{names}" if sheets else "It is empty.")
    return sheets[0]


def _without_comments(sheet: RawSheet) -> tuple[Array, Array]:
    """Nor empty rows and columns. A spreadsheet's error, such as #N/A, is no comment."""
    is_comment = pd.Series(sheet.cells[:, 0]).str.match(r"#(?![A-ZÄÖÜ/0]+[!?]?$)").to_numpy()
    filled = (sheet.cells != "") & ~is_comment[:, None]
    rows = filled.any(axis=1)
    if not rows.any():
        raise ValueError("The file has no rows of prices.")
    return sheet.cells[np.ix_(rows, filled.any(axis=0))], sheet.lines[rows]


def _first_row_of_prices(cells: Array) -> int:
    steps = cells[:, 1:] if cells.shape[1] > FEWEST_TO_COUNT else cells  # beside any labels
    for row, own in enumerate(cells[:-1]):
        is_title = (own != "").sum() == 1 and len(own) > 2
        # Prices that happen to count do so in the next path too.
        is_header = _are_labels(steps[row]) and not (
            _counts(steps[row]) and _counts(steps[row + 1])
        )
        if any(cell.startswith("#") for cell in own) or not (is_title or is_header):
            return row
    return len(cells) - 1


def _are_labels(cells: Array) -> bool:
    """Names or dates, or numbers that count on, as pandas' 0, 1, 2 and serial dates do."""
    are_words = not any(is_number(cell) or not cell or cell.startswith("#") for cell in cells)
    return are_words or _counts(cells)


def _counts(cells: Array) -> bool:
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
    texts = np.array([number_as_date(cell) or cell for cell in dates], dtype=object)
    stamps = read_stamps(texts, date_order(texts, "", True, lambda _: "the labels", request))
    moments = (stamps["day"] + stamps["time"].fillna(0) - stamps["offset"].fillna(0)).to_numpy()
    if (np.diff(moments) < 0).any():
        request.note("Sorted the steps by their dates.")
    order, wall = (
        np.argsort(moments, kind="stable"),
        (stamps["day"] + stamps["time"].fillna(0)).to_numpy(),
    )
    return PathTable(prices[:, order], [shown(time) for time in wall[order] if not np.isnan(time)])


def _prices(cells: Array, lines: Array, sheet: RawSheet, request: Request) -> Array:
    def place(cell: int) -> str:
        return f"{'row' if sheet.name else 'line'} {lines[cell // cells.shape[1]]}"

    flat = cells.ravel()
    has_points = sheet.separator in ", " and not any("," in cell for cell in flat[:1000])
    values = read_numbers(flat, ["0.5"] * has_points, place, request)
    for cell in np.flatnonzero(np.isnan(values) | np.isin(values, SENTINELS))[:1]:
        found = f"{quoted(flat[cell])} is not a price" if flat[cell] else "a price is missing"
        raise ValueError(
            f"On {place(cell)} {found}. Every path needs a price for every step: mend it, or "
            "remove the path."
        )
    return values.reshape(cells.shape)
