"""Which columns tell the time."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from rlmc.market._reading import words
from rlmc.market._reading.request import Request, listed, option, quoted
from rlmc.market._reading.stamps import is_date, is_time, read_stamps, spelled_out
from rlmc.market._reading.starts import period_length
from rlmc.market._reading.table import Column, Table


@dataclass(frozen=True)
class Roles:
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


def find_roles(table: Table, request: Request) -> Roles:
    dates = [column for column in table.columns if column.mostly(is_date)]
    spare = [column for column in dates if words.BOOKKEEPING(column.name)]
    dates = [column for column in dates if column not in spare]
    if not dates:
        dates, parts = _numeric_dates(table)
        dates, spare = dates or spare, spare + parts
    times = [column for column in table.columns if column not in spare and _tells_time(column)]
    spare += dates + times
    if request.time is not None:
        chosen = table.find(request.time, "time", dates + times)
        spare.append(chosen)
        if chosen.mostly(is_date):
            dates = [chosen]
        elif chosen.mostly(spelled_out):
            dates = [_spelled(chosen)]
        elif chosen.mostly(is_time):
            times = [chosen]
        else:
            raise ValueError(f"Column {quoted(chosen.name)} has no times for {option('time')}.")
    if not dates:
        names = listed(column.name for column in table.columns)
        raise ValueError(f"No column is plainly of dates. Give {option('time')} one of {names}.")
    dates.sort(key=rank)
    repeats = [pd.Series(date.cells).duplicated().any() for date in dates]
    if not (any(repeats) if dates[0].mostly(_has_colon) else repeats[0]):
        times = [column for column in times if column.mostly(_has_colon)]  # a curve's "Period 1"
    elif not times and not dates[0].mostly(_has_colon):
        times = [c for c in table.columns if c not in spare and _counts_periods(c, dates[0])][:1]
    return Roles(dates, sorted(times, key=rank), spare)


def _has_colon(cell: str) -> bool:
    return ":" in cell


def _tells_time(column: Column) -> bool:
    name = column.name
    if words.PRICE(name) or words.unit(column.title) or not column.mostly(is_time):
        return False
    if column.mostly(_has_colon):
        return True
    if not any(topic(name) for topic in (words.HOUR, words.PERIOD, words.MINUTE, words.TIME)):
        return False
    stamps = read_stamps(np.array(column.sample, dtype=object))
    # A name with a number in it, such as "Hour 1 Predispatch", is that of something else.
    return not any(map(str.isdigit, name.split("(")[0])) and (
        (stamps["time"].notna() | stamps["number"].notna()).mean() > 0.9
    )


def _counts_periods(column: Column, date: Column) -> bool:
    """Whether a column of any name counts 1, 2, 3... through a whole day."""
    if not column.mostly(str.isdigit):
        return False
    busiest = pd.Series(date.cells).mode()[0]
    found = {cell.lstrip("0") or "0" for cell in column.cells[date.cells == busiest]}
    counts = [{str(first + n) for n in range(len(found))} for first in (0, 1)]
    return found in counts and period_length(len(found)) > 0


def _numeric_dates(table: Table) -> tuple[list[Column], list[Column]]:
    """Dates written as one number or as year, month and day, and the columns that they use."""
    short = [c for c in table.columns if c.mostly(lambda cell: cell.isdigit() and len(cell) <= 4)]
    parts = [
        column
        for topic in (words.YEAR, words.MONTH, words.DAY)
        for column in [column for column in short if topic(column.name)][:1]
    ]
    if len(table.columns) > 3 and table.columns[:3] == short[:3] and short[0].unnamed:
        parts = short[:3]
    if len(parts) > 1 and parts[0].mostly(spelled_out):
        rows = zip(*(part.cells for part in parts), strict=True)
        cells = np.array(["-".join(row).strip("-") for row in rows], dtype=object)
        return [Column(" ".join(part.name for part in parts), cells)], parts
    coded = [c for c in table.columns if c.mostly(spelled_out) and not words.PRICE(c.name)]
    named = [column for column in coded if words.about_time(column.name)]
    coded = named or [column for column in table.columns[:1] if column in coded and column.unnamed]
    return [_spelled(column) for column in coded], coded


def _spelled(column: Column) -> Column:
    codes, distinct = pd.factorize(column.cells)
    dates = np.array([spelled_out(cell) or cell for cell in distinct], dtype=object)
    return replace(column, cells=dates[codes])
