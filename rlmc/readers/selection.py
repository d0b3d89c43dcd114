"""Chooses the column and the rows that hold the prices, and reads their values and unit."""

import re
from itertools import chain
from typing import NamedTuple

import numpy as np
import pandas as pd

from rlmc.readers import words
from rlmc.readers.numbers import is_number, read_numbers
from rlmc.readers.request import Request, counted, listed, option, quoted
from rlmc.readers.roles import ColumnRoles
from rlmc.readers.table import Column, PriceTable
from rlmc.readers.words import folded
from rlmc.support.arrays import Array
from rlmc.support.checks import hint

# Values that publishers use for a missing price.
SENTINELS = (-9999, -99999, -999999, 99999, 999999)


def wanted_rows(table: PriceTable, request: Request) -> Array:
    """Return the positions of the rows that meet every condition of the `where` option."""
    keep = np.ones(len(table.lines), bool)
    for name, value in request.where.items():
        column = table.find(name, "where")
        present = [cell for cell in pd.unique(column.cells[keep]) if cell]
        key = folded(value)  # case is ignored, as it is by a spreadsheet's filter
        same = [cell for cell in present if folded(cell) == key]
        if re.fullmatch(r"\d{4}-\d\d-\d\d", value):  # a date stands for all its times
            same = [cell for cell in present if cell.startswith(value)]
        if not present:
            raise ValueError(f"Column {quoted(column.name)}, named in {option('where')}, is empty.")
        if not same:
            raise ValueError(
                f"No row{'' if keep.all() else ' that is left'} has {quoted(value)} in column "
                f"{quoted(column.name)}. Give {option('where')} one of {listed(present)}."
                + hint(value, [cell[:80] for cell in present[:5000]])
            )
        keep &= pd.Series(column.cells).isin(same).to_numpy()
    return np.flatnonzero(keep)


def quote_columns(table: PriceTable, roles: ColumnRoles, request: Request) -> list[Column]:
    """Return the one price column, or else the columns of the bid and the ask."""
    numeric = [c for c in table.columns if c not in roles.not_prices and c.mostly(is_number)]
    quotes = [c for c in numeric if not words.QUANTITY(c.name) and not words.EARLIER(c.name)]
    bids = [column for column in quotes if words.BID(column.name)]
    asks = [column for column in quotes if words.ASK(column.name)]
    settled = [column for column in quotes if words.SETTLED(column.name)]
    has_price = any(words.PRICE(c.title) and c not in bids + asks for c in numeric)
    has_other_price = any(words.PRICE(c.title) and c not in settled for c in quotes)
    if request.column is None and len(bids) == len(asks) == 1 and bids != asks and not has_price:
        request.note(
            f"Took {quoted(bids[0].name)} for sales and {quoted(asks[0].name)} for purchases, and "
            f"their mean as the price; {option('column')} picks one column."
        )
        return bids + asks
    if request.column is None and len(settled) == 1 < len(numeric) and not has_other_price:
        request.note(
            f"Took {quoted(settled[0].name)} as the price; {option('column')} picks another."
        )
        return settled
    return [_price_column(table, roles, numeric, request)]


def _price_column(
    table: PriceTable, roles: ColumnRoles, numeric: list[Column], request: Request
) -> Column:
    """Return the column that the `column` option names, or else the only plausible one."""
    if request.column is not None:
        column = table.find(request.column, "column", numeric)
        if column in roles.dates or not column.mostly(is_number):
            names = listed(column.name for column in numeric)
            remedy = f" Give {option('column')} one of {names}." if numeric else ""
            raise ValueError(f"Column {quoted(column.name)} holds no prices.{remedy}")
        return column
    filters = [table.find(name, "where") for name in request.where]
    numeric = [column for column in numeric if column not in filters and not _counts_rows(column)]
    if not numeric:
        rest = [c for c in table.columns if c not in roles.not_prices]
        seen = "".join(f" Column {quoted(c.name)} has {quoted(c.cells[0])}." for c in rest[:3])
        raise ValueError(f"No column holds prices as numbers.{seen}")
    priced = [c for c in numeric if words.PRICE(c.title) or words.unit(c.title)]
    if len(numeric) == 1:
        return numeric[0]
    others = [column for column in numeric if column not in priced]
    # Beside a "System price", a column named only for its zone may be a price as well.
    doubts = [c for c in others if not (words.QUANTITY(c.title) or c.mostly(str.isdigit))]
    if len(priced) == 1 and (not doubts or folded(priced[0].name) == "price"):
        request.note(
            f"Took {quoted(priced[0].name)} as the price, and not "
            f"{listed((column.name for column in others), 5)}; {option('column')} picks another."
        )
        return priced[0]
    names = listed(column.name for column in priced + doubts + others)
    raise ValueError(f"Several columns could be the price. Give {option('column')} one of {names}.")


def _counts_rows(column: Column) -> bool:
    """Whether the column is an unnamed index of the rows, such as pandas writes."""
    beginning = list(column.cells[:3])
    return column.name == "column 1" and beginning in (["0", "1", "2"], ["1", "2", "3"])


def read_values(table: PriceTable, column: Column, request: Request) -> tuple[Array, Array]:
    """Return two arrays: the column's prices, and a mask of the cells that look mistyped.

    The price is NaN wherever a cell is not a number, or is the value of the `missing` option.
    """
    missing = words.clean(request.missing or "")
    cells = np.where(column.cells == missing, "", column.cells)
    others = chain.from_iterable(other.sample for other in table.columns if other is not column)
    # Commas between the fields are a sign of decimal points, unless the numbers have commas too.
    has_points = table.separator == "," and not any("," in cell for cell in column.sample)
    values = read_numbers(cells, others, table.place, request, "." if has_points else None)
    mistyped = np.isnan(values)
    # Text with a digit may be a mistyped price, unless it is a spreadsheet's error such as #DIV/0!.
    mistyped[mistyped] = [bool(re.match(r"(?!#).*\d", cell)) for cell in cells[mistyped]]
    if re.fullmatch(r"-?[0-9]+([.,][0-9]+)?", missing):
        values[values == float(missing.replace(",", "."))] = np.nan
    return values, mistyped


def check_values(
    table: PriceTable, cells: Array, values: Array, mistyped: Array, request: Request
) -> None:
    """Refuse a mistyped number, and note the cells that have no price or one of the `SENTINELS`."""
    if mistyped.any():
        row = int(mistyped.argmax())
        raise ValueError(
            f"The price {quoted(cells[row])} on {table.place(row)} is not a number. "
            f"Correct it, or skip it with {option('missing')}."
        )
    if (blank := np.isnan(values)).any():
        marks = listed(filter(None, pd.unique(cells[blank])), 5)
        examples = f" ({marks})" if marks else ""
        request.note(
            f"Skipped {counted(blank.sum(), 'row')} without a price{examples}, "
            f"first on {table.place(int(blank.argmax()))}."
        )
    if (is_sentinel := np.isin(values, SENTINELS)).any():
        row = int(is_sentinel.argmax())
        value = f"{values[row]:.0f}"
        request.note(
            f"Kept {value} on {table.place(row)} as a price. If it marks a missing "
            f"one, give {option('missing', value)}."
        )


def unit_of(table: PriceTable, column: Column) -> str | None:
    """Return the prices' unit, or None if the file states none.

    It is looked for in the title and first price of `column`, then in a column of currencies or
    units, and then in the text above the header.
    """
    texts = [column.title, *column.sample[:1]]
    for other in table.columns:
        if re.search("currency|unit|währung|einheit", other.name, re.IGNORECASE):
            distinct = [cell for cell in pd.unique(other.cells) if words.unit(cell)]
            if len({words.unit(cell) for cell in distinct}) > 1:
                raise ValueError(
                    f"The prices are in several units. Give {option('where')} one of "
                    f"{listed(distinct)} in column {quoted(other.name)}."
                )
            texts += distinct[:1]
    units = [unit for text in (*texts, table.preamble) if (unit := words.unit(text))]
    if not units:
        return None
    # One place may give only the currency, and a later one the same currency per MWh.
    return next((unit for unit in units if unit.startswith(f"{units[0]}/")), units[0])


def single_series(
    table: PriceTable, skip: list[str], instants: Array, values: Array, request: Request
) -> pd.Series:
    """Return one price for each instant, sorted, and refuse rows that disagree about an instant.

    The price is NaN at an instant whose rows have none. `skip` names the columns of the time and
    the price, which messages must not suggest for the `where` option.
    """
    rows = pd.DataFrame({"time": instants, "price": values})
    priced = rows.dropna()
    distinct = priced.drop_duplicates()
    if clash := find_clash(table, skip, priced):
        remedy = clash.remedy or (
            f"If the clocks went back then, name the zone with {option('timezone')}. If another "
            f"column has the time of day, name it with {option('time')}. Else remove one row."
        )
        raise ValueError(f"Prices differ for the same time, {clash.places}. {remedy}")
    if len(distinct) < len(priced):
        request.note(
            f"Dropped {counted(len(priced) - len(distinct), 'row')} repeating an earlier time and "
            f"price, first on {table.place(priced.index[priced.duplicated()][0])}."
        )
    for column in table.columns:
        if column.name in skip or not words.LOCATION(column.name) or words.TIME(column.name):
            continue
        places = [cell for cell in pd.unique(column.cells[priced.index]) if cell]
        if not column.mostly(is_number) and len(set(map(folded, places))) > 1:
            request.note(
                f"The prices come from several values of {quoted(column.name)}: "
                f"{listed(places, 5)}; {option('where')} picks one."
            )
    steps = np.diff(distinct["time"])
    if (steps < 0).any():
        order = "newest first" if (steps < 0).all() else "out of order"
        request.note(f"Sorted the rows, which were {order}.")
    return rows.groupby("time")["price"].first()


class PriceClash(NamedTuple):
    """Rows that give different prices for one time, described for an error message."""

    places: str  # where the first two such rows are
    remedy: str  # empty if nothing in the table tells the rows apart


def find_clash(table: PriceTable, skip: list[str], priced: pd.DataFrame) -> PriceClash | None:
    """Describe the rows of `priced` that have one `time` but different `price`, or return None.

    The index of `priced` gives its rows in `table`. The remedy suggests columns for the `where`
    option, other than those named in `skip`.
    """
    distinct = priced.drop_duplicates()
    clash = distinct[distinct.duplicated("time", keep=False)]
    if clash.empty:
        return None
    first, second = clash.index[clash["time"] == clash["time"].iloc[0]][:2]
    places = f"as on {table.place(first)} and {table.place(second)}"
    involved = priced.index[priced["time"].isin(clash["time"].unique()[:200])]

    def merit(column: Column) -> tuple[bool, int, int]:
        """Sort columns of names before numeric codes, and those with more values first."""
        coded = column.mostly(is_number)
        return coded, 0 if coded else -len(set(column.cells[involved])), len(column.name)

    labels = [
        column
        for column in table.columns
        if column.name not in skip and (column.mostly(str.isdigit) or not column.mostly(is_number))
    ]
    # Add columns to the key one at a time, and offer each that tells more rows apart.
    keys = priced.loc[involved, ["time"]]
    choices = []
    for number, column in enumerate(sorted(labels, key=merit)[:50]):
        wider = keys.assign(**{str(number): column.cells[involved]})
        values = [cell for cell in pd.unique(column.cells[priced.index]) if cell]
        repeats = len(values) < len(priced) or not column.mostly(is_number)
        if repeats and wider.duplicated().sum() < keys.duplicated().sum():
            keys = wider
            choices.append(f"column {quoted(column.name)} has {listed(values)}")
    if choices:
        where = "--where COLUMN=VALUE (where={COLUMN: VALUE})"
        return PriceClash(places, f"Pick one series with {where}: {'; '.join(choices)}.")
    if table.sheets[first] != table.sheets[second]:
        return PriceClash(places, f"Give {option('sheet')} one of {listed(table.sheets)}.")
    return PriceClash(places, "")
