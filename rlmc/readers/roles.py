"""Which columns tell the time."""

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
    dates: list[Column]  # with or without a time of day, the likeliest first
    times: list[Column]  # times of day, or the numbers of hours, periods or minutes
    spare: list[Column]  # others that speak of time, and so cannot be prices

    @property
    def columns(self) -> list[Column]:
        return self.dates + self.times + self.spare


def is_end(column: Column) -> bool:
    return words.END(column.title) and not words.START(column.title)


def rank(column: Column) -> tuple[bool, bool]:
    """Starts come before ends, and a delivery date before any other."""
    return is_end(column), not (words.START(column.title) or words.DELIVERY(column.title))


def find_roles(table: PriceTable, request: Request) -> ColumnRoles:
    dates = [column for column in table.columns if column.mostly(is_date)]
    spare = [column for column in dates if words.BOOKKEEPING(column.name)]
    dates = [column for column in dates if column not in spare]
    if any(not words.EXPIRY(column.name) for column in dates):
        spare += [column for column in dates if words.EXPIRY(column.name)]
        dates = [column for column in dates if column not in spare]
    if any(not column.mostly(names_a_contract) for column in dates):  # then a month only describes
        spare += [column for column in dates if column.mostly(names_a_contract)]
        dates = [column for column in dates if column not in spare]
    if not dates:
        dates, parts = _numeric_dates(table)
        dates, spare = dates or spare, spare + parts
    elif all(column.mostly(_has_colon) for column in dates):  # the local day may be a number
        numeric = [c for c in table.columns if words.DATE(c.name) and c.mostly(_is_coded_day)]
        dates, spare = dates + [_rewritten(c, number_as_date) for c in numeric], spare + numeric
    taken = spare + [c for c in table.columns if c.name == request.column]
    clocked = {c: _as_time(c) for c in table.columns if c not in taken}
    times = [time for time in clocked.values() if time]
    spare += dates + [column for column, time in clocked.items() if time]
    if request.time is not None:
        chosen = table.find(request.time, "time", spare)
        spare.append(chosen)
        if chosen.mostly(is_date):
            dates = [chosen]
        elif chosen.mostly(number_as_date):
            dates = [_rewritten(chosen, number_as_date)]
        elif clocked.get(chosen) or chosen.mostly(is_time):
            times = [clocked.get(chosen) or chosen]
        else:
            raise ValueError(f"Column {quoted(chosen.name)} has no times for {option('time')}.")
    if not dates:
        _refuse_lost_years(table)
        names = listed(column.name for column in table.columns)
        raise ValueError(f"No column is plainly of dates. Give {option('time')} one of {names}.")
    dates.sort(key=rank)
    repeats = [pd.Series(date.cells).duplicated().any() for date in dates]
    if not (any(repeats) if dates[0].mostly(_has_colon) else repeats[0]):
        times = [column for column in times if column.mostly(_has_colon)]  # a curve's "Period 1"
    elif not times and not dates[0].mostly(_has_colon):
        times = [c for c in table.columns if c not in spare and _counts_periods(c, dates[0])][:1]
    return ColumnRoles(dates, sorted(times, key=rank), spare)


def _refuse_lost_years(table: PriceTable) -> None:
    for column in table.columns:
        if column.mostly(lambda cell: re.fullmatch(r"\d\d?[- ][^\W\d]{3}", cell)):
            raise ValueError(
                f"{quoted(column.sample[0])} in column {quoted(column.name)} has no year, as when "
                "a spreadsheet has taken a contract for a day. Write it as Apr 2027."
            )


def _has_colon(cell: str) -> bool:
    return ":" in cell


def _is_coded_day(cell: str) -> bool:
    return len(cell) in (5, 8) and cell.isdigit() and bool(number_as_date(cell))


def _as_time(column: Column) -> Column | None:
    """The column, if it gives times of day or numbers the hours or periods."""
    name = column.name.split("(")[0]
    if words.PRICE(name) or words.unit(column.title) or not column.sample:
        return None
    if column.mostly(_has_colon):
        return column if column.mostly(is_time) else None
    # Names such as "Hour 1 Predispatch" and "Real Time" are those of prices.
    named = any(topic(name) for topic in (words.HOUR, words.PERIOD, words.MINUTE, words.TIME))
    if not named or re.search(r"\d|real", name, re.IGNORECASE):
        return None
    long = {cell for cell in column.sample if len(cell) > 2}
    if len(long) > 1 and all(map(_time_of_day, column.sample)):
        column = _rewritten(column, _time_of_day)
    stamps = read_stamps(np.array(column.sample, dtype=object))
    readable = (stamps["time"] % (5 * MINUTE) == 0) | stamps["number"].notna()
    return column if readable.mean() > 0.9 else None


def _time_of_day(text: str) -> str | None:
    """The time for which 1330, or a spreadsheet's 0.5625, stands."""
    if match := re.fullmatch(r"([012]?\d)([0-5][05])|0", text):
        return f"{match[1] or 0}:{match[2] or '00'}"
    if re.fullmatch(r"0[.,]\d+(e0)?|1", text):
        minutes = round(float(text.replace(",", ".")) * DAY / MINUTE)
        return f"{minutes // 60}:{minutes % 60:02}"
    return None


def _counts_periods(column: Column, date: Column) -> bool:
    """Whether a column of any name counts 1, 2, 3... through a whole day."""
    if words.PRICE(column.name) or not column.mostly(str.isdigit):
        return False
    busiest = pd.Series(date.cells).mode()[0]
    found = {cell.lstrip("0") or "0" for cell in column.cells[date.cells == busiest]}
    counts = [{str(first + n) for n in range(len(found))} for first in (0, 1)]
    return found in counts and period_length(len(found)) > 0


def _numeric_dates(table: PriceTable) -> tuple[list[Column], list[Column]]:
    """Dates written as one number or as year, month and day, and the columns that they use."""
    short = [c for c in table.columns if c.mostly(lambda cell: cell.isdigit() and len(cell) <= 4)]
    parts = [
        column
        for topic in (words.YEAR, words.MONTH, words.DAY)
        for column in [column for column in short if topic(column.name)][:1]
    ]
    if len(table.columns) > 3 and table.columns[:3] == short[:3] and short[0].unnamed:
        parts = short[:3]
    if len(parts) > 1 and parts[0].mostly(number_as_date):
        rows = zip(*(part.cells for part in parts), strict=True)
        cells = np.array(["-".join(row).strip("-") for row in rows], dtype=object)
        return [Column(" ".join(part.name for part in parts), cells)], parts
    coded = [c for c in table.columns if c.mostly(number_as_date) and not words.PRICE(c.name)]
    named = [column for column in coded if words.about_time(column.name)]
    coded = named or [column for column in table.columns[:1] if column in coded and column.unnamed]
    return [_rewritten(column, number_as_date) for column in coded], coded


def _rewritten(column: Column, rewrite: Callable[[str], str | None]) -> Column:
    codes, distinct = pd.factorize(column.cells)
    cells = np.array([rewrite(cell) or cell for cell in distinct], dtype=object)
    return replace(column, cells=cells[codes])
