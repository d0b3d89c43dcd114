"""Which column holds the prices, which rows are wanted, and what the prices are measured in."""

import re
from itertools import chain

import numpy as np
import pandas as pd

from rlmc._checks import Array, hint
from rlmc.market._reading import words
from rlmc.market._reading.clocks import Roles
from rlmc.market._reading.numbers import is_number, read_numbers
from rlmc.market._reading.request import Request, counted, listed, option, quoted
from rlmc.market._reading.table import Column, Table
from rlmc.market._reading.words import folded

_SENTINELS = (-9999, -99999, -999999, 99999, 999999)


def wanted_rows(table: Table, request: Request) -> Array:
    keep = np.ones(len(table.lines), bool)
    for name, value in request.where.items():
        column = table.find(name, "where")
        present = [cell for cell in pd.unique(column.cells[keep]) if cell]
        same = [cell for cell in present if folded(cell) == folded(value)]
        # Spellings that differ only in case are one value, as they are to a spreadsheet's filter.
        if not same:
            raise ValueError(
                f"No row{'' if keep.all() else ' that is left'} has {quoted(value)} in column "
                f"{quoted(column.name)}. Give {option('where')} one of {listed(present)}."
                + hint(value, [cell[:80] for cell in present[:5000]])
            )
        keep &= pd.Series(column.cells).isin(same).to_numpy()
    return np.flatnonzero(keep)


def price_column(table: Table, roles: Roles, request: Request) -> Column:
    numeric = [c for c in table.columns if c not in roles.columns and c.mostly(is_number)]
    if request.column is not None:
        column = table.find(request.column, "column", numeric)
        if column in roles.dates or not column.mostly(is_number):
            others = f" Give {option('column')} one of {listed(c.name for c in numeric)}."
            raise ValueError(
                f"Column {quoted(column.name)} holds no prices.{others * bool(numeric)}"
            )
        return column
    filters = [table.find(name, "where") for name in request.where]
    numeric = [column for column in numeric if column not in filters and not _counts_rows(column)]
    if not numeric:
        rest = [c for c in table.columns if c not in roles.columns]
        seen = "".join(f" Column {quoted(c.name)} has {quoted(c.cells[0])}." for c in rest[:3])
        raise ValueError(f"No column holds prices as numbers.{seen}")
    priced = [c for c in numeric if words.PRICE(c.title) or words.unit(c.title)]
    if len(numeric) == 1:
        return numeric[0]
    # Beside a "System price", a column named only for its zone may be a price as well.
    if len(priced) == 1:
        others = [column.name for column in numeric if column is not priced[0]]
        request.note(
            f"Took {quoted(priced[0].name)} as the price, and not {listed(others, 5)}; "
            f"{option('column')} picks another."
        )
        return priced[0]
    names = [column.name for column in priced + numeric]
    raise ValueError(
        f"Several columns could be the price. Give {option('column')} one of {listed(names)}."
    )


def _counts_rows(column: Column) -> bool:
    first = list(column.cells[:3])
    return column.name == "column 1" and first in (["0", "1", "2"], ["1", "2", "3"])


def read_values(table: Table, column: Column, request: Request) -> Array:
    """The column's prices, with NaN for anything else."""
    cells = column.cells
    if request.missing is not None:
        cells = np.where(cells == words.clean(request.missing), "", cells)
    others = (other.sample for other in table.columns if other is not column)
    # Commas between the fields are a sign of decimal points, unless the numbers have commas too.
    commas = any("," in cell for cell in column.sample)
    implied = ["0.5"] if table.separator == "," and not commas else []
    values = read_numbers(cells, implied or chain.from_iterable(others), table.place, request)
    if request.missing is not None and re.fullmatch(r"-?\d+([.,]\d+)?", request.missing):
        values[values == float(request.missing.replace(",", "."))] = np.nan
    return values


def note_blanks(table: Table, cells: Array, values: Array, request: Request) -> None:
    """Report the cells without a price, and refuse one that looks like a mistyped number."""
    blank = np.isnan(values)
    for text in pd.unique(cells[blank]):
        error_code = text.startswith("#")  # such as #DIV/0!
        if re.search(r"\d", text) and not error_code and not _is_missing(text, request):
            raise ValueError(
                f"The price {quoted(text)} on {table.place(int(np.argmax(cells == text)))} is not "
                f"a number. Correct it, or skip it with {option('missing')}."
            )
    if blank.any():
        marks = listed((cell or "(empty)" for cell in pd.unique(cells[blank])), 5)
        request.note(
            f"Skipped {counted(blank.sum(), 'row')} without a price ({marks.replace(chr(39) + '(empty)' + chr(39), 'empty')}), "
            f"first on {table.place(int(blank.argmax()))}."
        )
    if (odd := np.isin(values, _SENTINELS)).any():
        value = f"{values[odd.argmax()]:.0f}"
        request.note(
            f"Kept {value} on {table.place(int(odd.argmax()))} as a price. If it marks a missing "
            f"one, give {option('missing', value)}."
        )


def _is_missing(text: str, request: Request) -> bool:
    return request.missing is not None and (
        text == words.clean(request.missing) or (is_number(text) and "e" not in text[:-2].lower())
    )


def unit_of(table: Table, column: Column) -> str | None:
    """The unit in the column's title or cells, in a column of its own, or above the table."""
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
    fuller = (unit for unit in units if unit.startswith(f"{units[0]}/"))
    return next(fuller, units[0] if units else None)


def single_series(
    table: Table, skip: list[str], instants: Array, values: Array, request: Request
) -> pd.Series:
    """One price a time, by sorted seconds. Rows that disagree are explained and refused."""
    rows = pd.DataFrame({"time": instants, "price": values})
    priced = rows.dropna()
    distinct = priced.drop_duplicates()
    clash = distinct[distinct.duplicated("time", keep=False)]
    if len(clash):
        raise ValueError(_explain(table, skip, priced, clash))
    if len(distinct) < len(priced):
        request.note(
            f"Dropped {counted(len(priced) - len(distinct), 'row')} repeating an earlier time and "
            f"price, first on {table.place(priced.index[priced.duplicated()][0])}."
        )
    for column in table.columns:
        if (
            column.name not in skip
            and words.LOCATION(column.name)
            and not words.about_time(column.name)
            and not column.mostly(is_number)
        ):
            places = [cell for cell in pd.unique(column.cells[priced.index]) if cell]
            if len(set(map(folded, places))) > 1:
                request.note(
                    f"The prices come from several values of {quoted(column.name)}: "
                    f"{listed(places, 5)}; {option('where')} picks one."
                )
    steps = np.diff(distinct["time"])
    if (steps < 0).any():
        request.note(
            f"Sorted the rows, which were {'newest first' if (steps < 0).all() else 'out of order'}."
        )
    return rows.groupby("time")["price"].first()


def _explain(table: Table, skip: list[str], priced: pd.DataFrame, clash: pd.DataFrame) -> str:
    first, second = clash.index[clash["time"] == clash["time"].iloc[0]][:2]
    problem = (
        f"Prices differ for the same time, as on {table.place(first)} and {table.place(second)}."
    )
    involved = priced.index[priced["time"].isin(clash["time"].unique()[:200])]
    labels = {
        column.name: column.cells
        for column in table.columns
        if column.name not in skip
        and (
            not column.mostly(is_number)
            or (column.mostly(str.isdigit) and 4 * len(set(column.cells)) < len(column.cells))
        )
    }
    # Take the columns that each tell more rows apart, with names before numeric codes.
    ranked = sorted(
        labels,
        key=lambda name: (
            is_number(labels[name][first]),
            -len(set(labels[name][involved])) * (not is_number(labels[name][first])),
            len(name),
        ),
    )
    keys, choices = pd.DataFrame({0: priced["time"][involved]}), []
    for name in ranked[:50]:
        wider = keys.assign(**{f"by {name}": labels[name][involved]})
        if wider.duplicated().sum() < keys.duplicated().sum():
            keys = wider
            choices.append(
                f"column {quoted(name)} has {listed(filter(None, labels[name][priced.index]))}"
            )
    if choices:
        return (
            f"{problem} Pick one series with --where COLUMN=VALUE (where={{COLUMN: VALUE}}): "
            f"{'; '.join(choices)}."
        )
    if table.sheets[first] != table.sheets[second]:
        return f"{problem} Give {option('sheet')} one of {listed(table.sheets)}."
    return (
        f"{problem} If the clocks went back then, name the zone with {option('timezone')}. If "
        f"another column has the time of day, name it with {option('time')}. Else remove one row."
    )
