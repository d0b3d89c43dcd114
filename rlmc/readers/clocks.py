"""The wall-clock start of each row's interval, from the columns that tell the time."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from rlmc.readers import words
from rlmc.readers.date_grammar import DAY, HOUR, MINUTE, ZONE_OFFSETS
from rlmc.readers.date_order import date_order
from rlmc.readers.request import Request, listed, option, quoted
from rlmc.readers.roles import ColumnRoles, is_end, rank
from rlmc.readers.stamps import read_stamps
from rlmc.readers.starts import carried, from_numbers, from_times
from rlmc.readers.table import Column, PriceTable
from rlmc.support.arrays import Array

_STATED_ZONE = re.compile(
    r"(?:time ?zone|zeitzone|times (?:are )?in|standard time(?= \())\W*([\w/+:-]+)", re.IGNORECASE
)


@dataclass(frozen=True)
class Clock:
    name: str
    zone: str  # text that may name the time zone
    wall: Array  # the start of each interval, NaN where the row has no readable time
    offset: Array  # the lead of `wall` on UTC, NaN where it is not given
    local: Array  # the lead of the market's clock on UTC, NaN where it is not shown
    length: Array  # of each interval, or 0 if its label was its start
    again: Array  # marked as the second pass of a repeated hour
    overrun: Array  # numbered beyond 24 hours, so that `wall` lies in the next day
    numbered: bool  # from the numbers of hours or periods
    remark: str

    @property
    def absolute(self) -> bool:
        return bool(np.isfinite(self.offset).mean() > 0.9)

    def take(self, rows: Array) -> "Clock":
        arrays: dict[str, Any] = {k: v for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        return replace(self, **{name: values[rows] for name, values in arrays.items()})


def read_clock(table: PriceTable, roles: ColumnRoles, rows: Array, request: Request) -> Clock:
    """The clock of the chosen rows. Of two, one in UTC gives the instant and the other the zone."""
    ends = [column for column in roles.dates[1:] if is_end(column)]
    stamps = {
        column: _read_dates(table, column, ends, roles, rows, request)
        for column in roles.dates
        if column not in ends  # the starts are enough, and they are more often right
    }
    times = {column: read_stamps(column.cells[rows]) for column in roles.times}
    full = [c for c, s in stamps.items() if s["time"].nunique() > 1 or s["number"].notna().any()]
    days = [column for column in stamps if column not in full]
    alone = len(full) + bool(days and times) <= 1
    chosen = table.take(rows)

    clocks = {column: _clock(column, stamps[column], {}, alone, chosen, request) for column in full}
    for absolute in (False, True):
        rivals = {column: clock for column, clock in clocks.items() if clock.absolute == absolute}
        _refuse_rivals({c: k.wall - np.nan_to_num(k.offset) for c, k in rivals.items()})
    if not full:
        _refuse_rivals({column: stamps[column]["day"].to_numpy() for column in days})
    if days and (times or not full):
        date = stamps[days[0]]
        if times:  # merged cells give the date once a day
            date["day"] = carried(date["day"].to_numpy(), days[0].cells[rows] == "")
        try:
            clocks[days[0]] = _clock(days[0], date, times, alone, chosen, request)
        except ValueError:
            if not full:  # else it would only have been a second opinion
                raise

    stated = [clock for clock in clocks.values() if clock.absolute]
    unstated = [clock for clock in clocks.values() if not clock.absolute]
    clock = max(stated, key=lambda clock: np.nanmax(abs(clock.offset))) if stated else unstated[0]
    if len(stamps) > 1:
        request.note(f"Took the time from {quoted(clock.name)}.")
    if clock.remark:
        request.note(clock.remark)
    return _with_local_time(clock, unstated[0], request) if stated and unstated else clock


def _read_dates(
    table: PriceTable,
    column: Column,
    ends: list[Column],
    roles: ColumnRoles,
    rows: Array,
    request: Request,
) -> pd.DataFrame:
    _refuse_swapped(column)
    timed = bool(roles.times) or any(re.search(r"[ T](?!00)\d\d?(:|$)", c) for c in column.sample)
    # All rows, and the ends too, are evidence of the order.
    cells = np.concatenate([each.cells for each in (column, *ends)])
    order = date_order(
        cells, column.title, timed, lambda row: table.place(row % len(table.lines)), request
    )
    return read_stamps(column.cells[rows], order)


def _refuse_swapped(column: Column) -> None:
    """A spreadsheet set to the other order converts days 1 to 12 wrongly, and leaves the rest."""
    converted = [cell for cell in column.sample if re.match(r"\d{4}-\d\d-\d\d", cell)]
    left = [cell for cell in column.sample if re.match(r"\d\d?[/.]\d\d?[/.]\d\d", cell)]
    if left and len({c[5:7] for c in converted}) > 1 and all(c[8:10] <= "12" for c in converted):
        raise ValueError(
            f"Column {quoted(column.name)} mixes dates such as {quoted(converted[-1])} and "
            f"{quoted(left[0])}, as when a spreadsheet has swapped days and months. "
            "Use the file as it was downloaded."
        )


def _refuse_rivals(times: dict[Column, Array]) -> None:
    """Columns whose names have an equal claim to be the time must agree."""
    best = [values for column, values in times.items() if rank(column) == min(map(rank, times))]
    if any(np.mean(abs(values - best[0]) > 0) > 0.1 for values in best):
        names = listed(column.name for column in times)
        raise ValueError(
            f"Several columns could be the time. Give {option('time')} one of {names}."
        )


def _with_local_time(clock: Clock, other: Clock, request: Request) -> Clock:
    lead = other.wall - (clock.wall - clock.offset)
    midnight = (other.wall % DAY == 0) & ~other.overrun
    if other.numbered and midnight.any():  # later numbers are an hour out when the clocks change
        lead = np.where(midnight, lead, np.nan)
    known = lead[~np.isnan(lead)]
    sound = (abs(known) <= 14 * HOUR) & (known % (15 * MINUTE) == 0)
    if not len(known) or sound.mean() < 0.9 or np.ptp(np.percentile(known, [5, 95])) > HOUR:
        return clock
    request.note(f"Took the market's local clock from {quoted(other.name)}.")
    return replace(clock, local=lead, zone=other.zone)


def _clock(
    date: Column,
    stamps: pd.DataFrame,
    times: dict[Column, pd.DataFrame],
    alone: bool,
    table: PriceTable,
    request: Request,
) -> Clock:
    """The clock of one column of dates, with any columns that give the time within the day."""
    day, name, main = stamps["day"].to_numpy(), date.title, date
    minutes = [part["number"].to_numpy() for c, part in times.items() if words.MINUTE(c.name)]
    if parts := {column: part for column, part in times.items() if not words.MINUTE(column.name)}:
        # A time of day says the most, then the hour, then a period.
        main = min(parts, key=lambda c: (parts[c]["time"].isna().all(), not words.HOUR(c.name)))
        _refuse_rivals({column: part["time"].to_numpy() for column, part in parts.items()})
        stamps, name = parts.pop(main), f"{date.title} + {main.title}"
    time, number = stamps["time"].to_numpy(), stamps["number"].to_numpy()
    number, again = _with_inserted_hour(day, number, stamps)
    if minutes and np.isnan(time).all():
        time = (number - (np.nanmax(number, initial=0) >= 24)) * HOUR + minutes[0] * MINUTE
    elif main is date:
        time = np.where(np.isnan(time) & np.isnan(number), 0, time)  # midnight may go unwritten

    numbered = bool(np.isfinite(number).sum() > np.isfinite(time).sum())
    if numbered:
        within = [part["number"].to_numpy() for c, part in parts.items() if words.PERIOD(c.name)]
        said = "end" if is_end(main) else "start" if words.START(main.name) else None
        within = [stamps["part"].to_numpy(), *within]
        starts = from_numbers(name, day, number, within, request.labels or said)
    else:
        labels = "start" if stamps["ranged"].mean() > 0.5 else request.labels
        starts = from_times(name, day, time, labels, is_end(main), alone)

    offset, zone = _offsets(stamps["offset"].to_numpy(), name, table)
    return Clock(
        name=name,
        zone=zone,
        wall=day + starts.time,
        offset=offset,
        local=offset,
        length=starts.length,
        again=again | _flagged(table),
        overrun=numbered & (starts.time >= DAY),
        numbered=numbered,
        remark=starts.remark,
    )


def _with_inserted_hour(day: Array, number: Array, stamps: pd.DataFrame) -> tuple[Array, Array]:
    """Poland numbers its long night 1, 2, 2A, 3, where 2A is the first pass of the third hour."""
    again, lettered = stamps["second_pass"].to_numpy(), stamps["lettered"].to_numpy()
    inserted = lettered & (number == 2) & np.isin(day, day[~lettered & (number == 2)])
    if again.any() or not inserted.any():
        return number, again
    return number + inserted, (number == 3) & np.isin(day, day[inserted])


def _offsets(written: Array, name: str, table: PriceTable) -> tuple[Array, str]:
    """Each row's offset where the file gives one, and the text that may name the zone."""
    zone = " ".join([name, *_STATED_ZONE.findall(table.preamble)[:1]])
    if not np.isnan(written).all():
        return written, zone
    for column in table.columns:
        if re.match("timezone|zeitzone|tz$", words.folded(column.name)) and not _is_utc(name):
            names = pd.Series(column.cells).str.lower()
            if names.nunique() > 1:
                return names.map(ZONE_OFFSETS).to_numpy(float) * HOUR, zone
            zone += f" {column.cells[0]}"
    return np.zeros(len(written)) if _is_utc(zone) else written, zone


def _is_utc(text: str) -> bool:
    said = words.words(text)
    qualified = "bst" in said or re.search(r"(utc|gmt) ?[-+−] ?0?[1-9]", text, re.IGNORECASE)
    return any(word.endswith(("utc", "gmt")) for word in said) and not qualified


def _flagged(table: PriceTable) -> Array:
    """The rows that a column such as "Repeated Hour Flag" marks."""
    for column in table.columns:
        if words.REPEAT(column.name):
            flags = pd.Series(column.cells).str.lower().isin(["y", "yes", "true", "1"]).to_numpy()
            if flags.mean() < 0.05 and not flags[0]:  # else it marks summer time itself
                return flags
    return np.zeros(len(table.lines), bool)
