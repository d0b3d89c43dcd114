"""A table of simulated prices: a row for each path, and a column for each step."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from rlmc.market.reading.files import Sheet, read_sheets
from rlmc.market.reading.numbers import is_number, read_numbers
from rlmc.market.reading.request import Request, listed, option, quoted
from rlmc.market.reading.stamps import date_order, is_date, read_stamps, spelled_out
from rlmc.support.arrays import Array

# Fewer numbers than this in a row cannot show that they count.
FEWEST_TO_COUNT = 2


def read_paths(path: Path, request: Request) -> Array:
    """(paths, steps). Labels of rows and columns are left out, and dates down the side turned."""
    sheet = _only_sheet(read_sheets(path, replace(request, is_wide=True)))
    cells, lines = _without_comments(sheet)
    top = _first_row_of_prices(cells)
    if top:
        request.note(f"Skipped the header, from {quoted(next(filter(None, cells[0])))}.")
    header, cells, lines = cells[top - 1] if top else None, cells[top:], lines[top:]
    if (
        side := cells[:, 0] if _are_labels(cells[:, 0]) and cells.shape[1] > 1 else None
    ) is not None:
        request.note(f"Took the first column, from {quoted(side[0])}, as labels and not prices.")
        cells, header = cells[:, 1:], None if header is None else header[1:]
    prices = _prices(cells, lines, sheet, request)
    if side is not None and _are_dates(side):
        request.note("The dates run down the side, so each column is a path.")
        return _in_order(prices.T, side, request)
    return (
        _in_order(prices, header, request) if header is not None and _are_dates(header) else prices
    )


def _only_sheet(sheets: list[Sheet]) -> Sheet:
    if len(sheets) != 1:
        names = f" Give {option('sheet')} one of {listed(sheet.name for sheet in sheets)}."
        raise ValueError(f"The workbook has several sheets.{names}" if sheets else "It is empty.")
    return sheets[0]


def _without_comments(sheet: Sheet) -> tuple[Array, Array]:
    """Nor empty rows and columns. A spreadsheet's error, such as #N/A, is no comment."""
    is_comment = pd.Series(sheet.cells[:, 0]).str.match(r"#(?![A-ZÄÖÜ/0]+[!?]?$)").to_numpy()
    filled = (sheet.cells != "") & ~is_comment[:, None]
    rows = filled.any(axis=1)
    if not rows.any():
        raise ValueError("The file has no rows of prices.")
    return sheet.cells[np.ix_(rows, filled.any(axis=0))], sheet.lines[rows]


def _first_row_of_prices(cells: Array) -> int:
    for row, own in enumerate(cells):
        is_title = (own != "").sum() == 1 and len(own) > 2
        has_error = any(cell.startswith("#") for cell in own)
        is_header = _are_labels(own[1:]) if len(own) > FEWEST_TO_COUNT else _are_labels(own)
        if (
            has_error
            or not (is_title or is_header)
            or (row and _counts(own[1:]) and _counts(cells[row - 1, 1:]))
        ):
            return row
    raise ValueError("The file has no rows of prices.")


def _are_labels(cells: Array) -> bool:
    """Names or dates, or numbers that count on evenly, as pandas' 0, 1, 2 and serial dates do."""
    are_words = not any(is_number(cell) or not cell or cell.startswith("#") for cell in cells)
    return are_words or _counts(cells)


def _counts(cells: Array) -> bool:
    if len(cells) < FEWEST_TO_COUNT or not all(cell.removesuffix(".0").isdigit() for cell in cells):
        return False
    numbers = cells.astype(float)
    rises = np.diff(numbers)
    from_the_start = (rises == 1).all() and numbers[0] <= 1
    return bool(from_the_start or (_are_dates(cells) and (rises > 0).all()))


def _are_dates(cells: Array) -> bool:
    return all(
        is_date(cell) or (len(cell) > 4 and cell.isdigit() and spelled_out(cell)) for cell in cells
    )


def _in_order(prices: Array, dates: Array, request: Request) -> Array:
    texts = np.array([spelled_out(cell) or cell for cell in dates], dtype=object)
    stamps = read_stamps(texts, date_order(texts, "", True, lambda _: "the labels", request))
    moments = (stamps["day"] + stamps["time"].fillna(0) - stamps["offset"].fillna(0)).to_numpy()
    if (np.diff(moments) < 0).any():
        request.note("Sorted the steps by their dates.")
    return prices[:, np.argsort(moments, kind="stable")]


def _prices(cells: Array, lines: Array, sheet: Sheet, request: Request) -> Array:
    def place(cell: int) -> str:
        return f"{'row' if sheet.name else 'line'} {lines[cell // cells.shape[1]]}"

    flat = cells.ravel()
    has_points = sheet.separator in ", " and not any("," in cell for cell in flat[:1000])
    values = read_numbers(flat, ["0.5"] * has_points, place, request)
    for cell in np.flatnonzero(np.isnan(values))[:1]:
        found = f"{quoted(flat[cell])} is not a price" if flat[cell] else "a price is missing"
        raise ValueError(
            f"On {place(cell)} {found}. Every path needs a price for every step: mend it, or "
            "remove the path."
        )
    return values.reshape(cells.shape)
