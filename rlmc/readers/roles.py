"""Finds the columns of a table that tell the time."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from rlmc.readers import words
from rlmc.readers.date_grammar import DAY, MINUTE
from rlmc.readers.deliveries import names_a_contract
from rlmc.readers.request import Request, listed, option, quoted
from rlmc.readers.stamps import is_date, is_time, number_as_date, read_stamps
from rlmc.readers.starts import period_length
from rlmc.readers.table import Column, PriceTable


@dataclass(frozen=True)
class ColumnRoles:
    """The columns that tell the time. Dates and times written as numbers are rewritten as text."""

    dates: list[Column]  # with or without a time of day, the likeliest first
    times: list[Column]  # times of day, or the numbers of hours, periods or minutes
    not_prices: list[Column]  # every column about time, whether or not it is used


def is_end(column: Column) -> bool:
    """Whether the column's title says that it holds the ends of intervals."""
    return words.END(column.title) and not words.START(column.title)


def rank(column: Column) -> tuple[bool, bool]:
    """Return a sort key: starts and delivery dates come first, and ends come last."""
    return is_end(column), not (words.START(column.title) or words.DELIVERY(column.title))


def find_roles(table: PriceTable, request: Request) -> ColumnRoles:
    """Return the columns of dates and of times of day.

    They are recognised by their cells and their names, unless the `time` option names one.
    """
    dates, unused = _date_columns(table)
    candidates = [c for c in table.columns if c not in unused and c.name != request.column]
    as_times = {column: time for column in candidates if (time := _as_times_of_day(column))}
    roles = ColumnRoles(dates, list(as_times.values()), not_prices=[*unused, *dates, *as_times])
    if request.time is not None:
        roles = _with_chosen(table.find(request.time, "time", roles.not_prices), roles, as_times)
    if not roles.dates:
        _refuse_lost_years(table)
        names = listed(column.name for column in table.columns)
        raise ValueError(f"No column is plainly of dates. Give {option('time')} one of {names}.")
    roles = replace(roles, dates=sorted(roles.dates, key=rank))
    times = sorted(_times_to_use(table, roles), key=rank)
    return replace(roles, times=times, not_prices=roles.not_prices + times)


def _date_columns(table: PriceTable) -> tuple[list[Column], list[Column]]:
    """Return the columns that may date the prices, and the other columns that hold dates."""
    written = [column for column in table.columns if column.mostly(is_date)]
    dates = [column for column in written if not words.BOOKKEEPING(column.name)]
    # Expiry dates and the names of months only describe a row, unless nothing else dates it.
    dates = [column for column in dates if not words.EXPIRY(column.name)] or dates
    dates = [column for column in dates if not column.mostly(names_a_contract)] or dates
    unused = [column for column in written if column not in dates]
    if not dates:
        dates, sources = _numeric_dates(table)
        return dates or unused, unused + sources
    if all(column.mostly(_has_colon) for column in dates):
        # Beside full time stamps, the market's own day may be given as a number.
        days = [c for c in table.columns if words.DATE(c.name) and c.mostly(_is_day_as_number)]
        return dates + [_rewritten(column, number_as_date) for column in days], unused + days
    return dates, unused


def _with_chosen(chosen: Column, roles: ColumnRoles, as_times: dict[Column, Column]) -> ColumnRoles:
    """Make the column that the `time` option names the only one of dates, or of times of day."""
    roles = replace(roles, not_prices=[*roles.not_prices, chosen])
    if chosen.mostly(is_date):
        return replace(roles, dates=[chosen])
    if chosen.mostly(number_as_date):
        return replace(roles, dates=[_rewritten(chosen, number_as_date)])
    if chosen in as_times or chosen.mostly(is_time):
        return replace(roles, times=[as_times.get(chosen, chosen)])
    raise ValueError(f"Column {quoted(chosen.name)} has no times for {option('time')}.")


def _times_to_use(table: PriceTable, roles: ColumnRoles) -> list[Column]:
    """Return the columns that give the time within a day.

    Columns of numbered hours or periods are included only if some date repeats. Otherwise such a
    column, like a curve's "Period", merely numbers the rows.
    """
    main = roles.dates[0]
    has_clock_time = main.mostly(_has_colon)
    deciding = roles.dates if has_clock_time else [main]
    if not any(pd.Series(column.cells).duplicated().any() for column in deciding):
        return [column for column in roles.times if column.mostly(_has_colon)]
    if roles.times or has_clock_time:
        return roles.times
    others = [column for column in table.columns if column not in roles.not_prices]
    return [column for column in others if _counts_periods(column, main)][:1]


def _refuse_lost_years(table: PriceTable) -> None:
    """Refuse a column of cells such as 27-Apr, which is what spreadsheets make of Apr-27."""
    for column in table.columns:
        if column.mostly(lambda cell: re.fullmatch(r"\d\d?[- ][^\W\d]{3}", cell)):
            raise ValueError(
                f"{quoted(column.sample[0])} in column {quoted(column.name)} has no year, as when "
                "a spreadsheet has taken a contract for a day. Write it as Apr 2027."
            )


def _has_colon(cell: str) -> bool:
    return ":" in cell


def _is_day_as_number(cell: str) -> bool:
    """Whether the cell is a spreadsheet's serial number, or a date such as 20240131."""
    return len(cell) in (5, 8) and cell.isdigit() and bool(number_as_date(cell))


def _as_times_of_day(column: Column) -> Column | None:
    """Return the column if it gives times of day or numbers the hours or periods, or else None.

    Times that are written as numbers, such as 1330, are rewritten as 13:30.
    """
    name = column.name.split("(")[0]
    if words.PRICE(name) or words.unit(column.title) or not column.sample:
        return None
    if column.mostly(_has_colon):
        return column if column.mostly(is_time) else None
    # Names such as "Hour 1 Predispatch" and "Real Time" are those of prices.
    named = any(topic(name) for topic in (words.HOUR, words.PERIOD, words.MINUTE, words.TIME))
    if not named or re.search(r"\d|real", name, re.IGNORECASE):
        return None
    too_long_for_hours = {cell for cell in column.sample if len(cell) > 2}
    if len(too_long_for_hours) > 1 and all(map(_number_as_time, column.sample)):
        column = _rewritten(column, _number_as_time)
    stamps = read_stamps(np.array(column.sample, dtype=object))
    readable = (stamps["time"] % (5 * MINUTE) == 0) | stamps["number"].notna()
    return column if readable.mean() > 0.9 else None


def _number_as_time(text: str) -> str | None:
    """Write out the time of day for which 1330, or a spreadsheet's 0.5625, stands."""
    if match := re.fullmatch(r"([012]?\d)([0-5][05])|0", text):
        return f"{match[1] or 0}:{match[2] or '00'}"
    if re.fullmatch(r"0[.,]\d+(e0)?|1", text):
        minutes = round(float(text.replace(",", ".")) * DAY / MINUTE)
        return f"{minutes // 60}:{minutes % 60:02}"
    return None


def _counts_periods(column: Column, date: Column) -> bool:
    """Whether a column of any name counts from 0 or 1 through the periods of a whole day."""
    if words.PRICE(column.name) or not column.mostly(str.isdigit):
        return False
    busiest_day = pd.Series(date.cells).mode()[0]
    found = {cell.lstrip("0") or "0" for cell in column.cells[date.cells == busiest_day]}
    counts = [{str(first + n) for n in range(len(found))} for first in (0, 1)]
    return found in counts and period_length(len(found)) > 0


def _numeric_dates(table: PriceTable) -> tuple[list[Column], list[Column]]:
    """Find dates that are written as one number, or in columns of year, month and day.

    Returns the dates as columns of text, and the table's columns from which they were made.
    """
    parts = _year_month_day(table)
    if len(parts) > 1 and parts[0].mostly(number_as_date):
        rows = zip(*(part.cells for part in parts), strict=True)
        cells = np.array(["-".join(row).strip("-") for row in rows], dtype=object)
        return [Column(" ".join(part.name for part in parts), cells)], parts
    possible = [c for c in table.columns if c.mostly(number_as_date) and not words.PRICE(c.name)]
    sources = [column for column in possible if words.about_time(column.name)]
    first = table.columns[0]
    if not sources and first in possible and first.unnamed:
        sources = [first]
    return [_rewritten(column, number_as_date) for column in sources], sources


def _year_month_day(table: PriceTable) -> list[Column]:
    """Return those of the columns for the year, month and day that the table has.

    They are found by name. In a table without names they are the first three columns, if those hold
    short whole numbers.
    """
    short = [c for c in table.columns if c.mostly(lambda cell: cell.isdigit() and len(cell) <= 4)]
    if len(table.columns) > 3 and table.columns[:3] == short[:3] and short[0].unnamed:
        return short[:3]
    parts = []
    for topic in (words.YEAR, words.MONTH, words.DAY):
        parts += [column for column in short if topic(column.name)][:1]
    return parts


def _rewritten(column: Column, rewrite: Callable[[str], str | None]) -> Column:
    """Return a copy of the column with its cells rewritten, except where `rewrite` gives None."""
    codes, distinct = pd.factorize(column.cells)
    cells = np.array([rewrite(cell) or cell for cell in distinct], dtype=object)
    return replace(column, cells=cells[codes])
