"""Reads the wall-clock start of each row's interval from the columns that tell the time."""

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
from rlmc.readers.starts import filled_down, from_numbers, from_times
from rlmc.readers.table import Column, PriceTable
from rlmc.support.arrays import Array

# The result of `read_stamps` for each of several columns.
Stamps = dict[Column, pd.DataFrame]

_STATED_ZONE = re.compile(
    r"(?:time ?zone|zeitzone|times (?:are )?in|standard time(?= \())\W*([\w/+:-]+)", re.IGNORECASE
)
# No time zone is further than this from UTC.
LARGEST_OFFSET = 14 * HOUR


@dataclass(frozen=True)
class Clock:
    """The rows' wall-clock times, by one column of dates and any columns of times of day."""

    name: str  # the titles of those columns
    zone: str  # text that may name the time zone
    wall: Array  # the start of each interval, NaN where the row has no readable time
    offset: Array  # the UTC offset of `wall`, NaN where it is not given
    local_offset: Array  # the UTC offset of the market's own clock, NaN where it is not shown
    length: Array  # the length of each interval, or 0 if the file gave its start
    second_pass: Array  # whether the row is marked as the later of two repeated hours
    overrun: Array  # whether the row's period number, such as hour 25, puts `wall` in the next day
    numbered: bool  # whether the times come from the numbers of hours or periods
    remark: str  # the note to make if this clock is the one that is used

    @property
    def has_offsets(self) -> bool:
        """Whether nearly all rows give their UTC offset."""
        return bool(np.isfinite(self.offset).mean() > 0.9)

    def take(self, rows: Array) -> "Clock":
        arrays: dict[str, Any] = {k: v for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        return replace(self, **{name: values[rows] for name, values in arrays.items()})


def read_clock(table: PriceTable, roles: ColumnRoles, rows: Array, request: Request) -> Clock:
    """Return the wall-clock times of the chosen `rows`.

    A file may give each time twice, once with a UTC offset and once without. The former then gives
    the instants, and the latter shows the market's time zone.
    """
    ends = [column for column in roles.dates[1:] if is_end(column)]
    dates = {
        column: _read_dates(table, column, ends, roles, rows, request)
        for column in roles.dates
        if column not in ends  # the starts are enough, and they are more often right
    }
    times = {column: read_stamps(column.cells[rows]) for column in roles.times}
    clocks = _all_clocks(table, rows, dates, times, request)
    with_offsets = [clock for clock in clocks if clock.has_offsets]
    without = [clock for clock in clocks if not clock.has_offsets]
    if with_offsets:  # local offsets say more than UTC does
        clock = max(with_offsets, key=lambda clock: np.nanmax(abs(clock.offset)))
    else:
        clock = without[0]
    if len(dates) > 1:
        request.note(f"Took the time from {quoted(clock.name)}.")
    if clock.remark:
        request.note(clock.remark)
    return _with_local_time(clock, without[0], request) if with_offsets and without else clock


def _all_clocks(
    table: PriceTable, rows: Array, dates: Stamps, times: Stamps, request: Request
) -> list[Clock]:
    """Return a clock for each column whose dates come with times, and at most one other.

    The other joins the first column of plain dates to the columns of `times`.
    """
    full = [c for c, s in dates.items() if s["time"].nunique() > 1 or s["number"].notna().any()]
    plain = [column for column in dates if column not in full]
    has_plain_clock = bool(plain and times)
    is_only_clock = not full or (len(full) == 1 and not has_plain_clock)
    chosen = table.take(rows)

    clocks = {c: _clock_of(c, dates[c], {}, is_only_clock, chosen, request) for c in full}
    for has_offsets in (False, True):
        rivals = {c: clock for c, clock in clocks.items() if clock.has_offsets == has_offsets}
        _refuse_rivals({c: clock.wall - np.nan_to_num(clock.offset) for c, clock in rivals.items()})
    if not full:
        _refuse_rivals({column: dates[column]["day"].to_numpy() for column in plain})
    if plain and (times or not full):
        column = plain[0]
        stamps = dates[column]
        if times:  # merged cells give the date only once a day
            stamps["day"] = filled_down(stamps["day"].to_numpy(), column.cells[rows] == "")
        try:
            clocks[column] = _clock_of(column, stamps, times, is_only_clock, chosen, request)
        except ValueError:
            if not full:  # beside full time stamps, this clock can be done without
                raise
    return list(clocks.values())


def _read_dates(
    table: PriceTable,
    column: Column,
    ends: list[Column],
    roles: ColumnRoles,
    rows: Array,
    request: Request,
) -> pd.DataFrame:
    """Return `read_stamps` of the column's chosen `rows`.

    Whether the day or the month comes first is judged from all rows, both of this column and of
    `ends`, the columns of interval ends.
    """
    _refuse_swapped(column)
    has_hours = any(re.search(r"[ T](?!00)\d\d?(:|$)", cell) for cell in column.sample)
    is_intraday = bool(roles.times) or has_hours
    cells = np.concatenate([each.cells for each in (column, *ends)])
    order = date_order(
        cells, column.title, is_intraday, lambda row: table.place(row % len(table.lines)), request
    )
    return read_stamps(column.cells[rows], order)


def _refuse_swapped(column: Column) -> None:
    """Refuse a column in which a spreadsheet has swapped some days and months.

    A spreadsheet that is set to the other order converts days 1 to 12 wrongly, and leaves the later
    days as text.
    """
    converted = [cell for cell in column.sample if re.match(r"\d{4}-\d\d-\d\d", cell)]
    left = [cell for cell in column.sample if re.match(r"\d\d?[/.]\d\d?[/.]\d\d", cell)]
    if left and len({c[5:7] for c in converted}) > 1 and all(c[8:10] <= "12" for c in converted):
        raise ValueError(
            f"Column {quoted(column.name)} mixes dates such as {quoted(converted[-1])} and "
            f"{quoted(left[0])}, as when a spreadsheet has swapped days and months. "
            "Use the file as it was downloaded."
        )


def _refuse_rivals(times: dict[Column, Array]) -> None:
    """Refuse columns whose names rank equally as the time, if over 10% of their times differ."""
    best = [values for column, values in times.items() if rank(column) == min(map(rank, times))]
    if any(np.mean(abs(values - best[0]) > 0) > 0.1 for values in best):
        names = listed(column.name for column in times)
        raise ValueError(
            f"Several columns could be the time. Give {option('time')} one of {names}."
        )


def _with_local_time(clock: Clock, other: Clock, request: Request) -> Clock:
    """Return `clock` with the market's UTC offsets, which are how far `other` is ahead of UTC.

    If no time zone could have those offsets, `clock` is returned unchanged.
    """
    offset = other.wall - (clock.wall - clock.offset)
    midnight = (other.wall % DAY == 0) & ~other.overrun
    if other.numbered and midnight.any():  # later numbers are an hour out when the clocks change
        offset = np.where(midnight, offset, np.nan)
    known = offset[~np.isnan(offset)]
    sound = (abs(known) <= LARGEST_OFFSET) & (known % (15 * MINUTE) == 0)
    if not len(known) or sound.mean() < 0.9 or np.ptp(np.percentile(known, [5, 95])) > HOUR:
        return clock
    request.note(f"Took the market's local clock from {quoted(other.name)}.")
    return replace(clock, local_offset=offset, zone=other.zone)


def _clock_of(
    date: Column,
    stamps: pd.DataFrame,
    times: Stamps,
    is_only_clock: bool,
    table: PriceTable,
    request: Request,
) -> Clock:
    """Build the clock of one column of dates.

    Args:
        stamps: The result of `read_stamps` for `date`.
        times: The columns that give the time within the day, if there are any.
        is_only_clock: Whether the file tells the time in no other way. Only then may the times be
            taken for interval ends from their pattern alone.
    """
    day = stamps["day"].to_numpy()
    main = date  # the column that gives the time within the day
    name = date.title
    minutes = [part["number"].to_numpy() for c, part in times.items() if words.MINUTE(c.name)]
    if parts := {column: part for column, part in times.items() if not words.MINUTE(column.name)}:
        # Prefer a column of clock times, then one of hours, then one of periods.
        main = min(parts, key=lambda c: (parts[c]["time"].isna().all(), not words.HOUR(c.name)))
        _refuse_rivals({column: part["time"].to_numpy() for column, part in parts.items()})
        stamps = parts.pop(main)
        name = f"{date.title} + {main.title}"
    time = stamps["time"].to_numpy()
    number, second_pass = _hour_numbers(day, stamps)
    if minutes and np.isnan(time).all():
        first_hour = 1 if np.nanmax(number, initial=0) >= 24 else 0
        time = (number - first_hour) * HOUR + minutes[0] * MINUTE
    elif main is date:
        time = np.where(np.isnan(time) & np.isnan(number), 0, time)  # midnight may go unwritten

    numbered = bool(np.isfinite(number).sum() > np.isfinite(time).sum())
    if numbered:
        within = [part["number"].to_numpy() for c, part in parts.items() if words.PERIOD(c.name)]
        within = [stamps["part"].to_numpy(), *within]
        starts = from_numbers(name, day, number, within, request.labels or _labels_in_name(main))
    else:
        labels = "start" if stamps["ranged"].mean() > 0.5 else request.labels
        starts = from_times(name, day, time, labels, is_end(main), is_only_clock)

    offset, zone = _offsets(stamps["offset"].to_numpy(), name, table)
    return Clock(
        name=name,
        zone=zone,
        wall=day + starts.time,
        offset=offset,
        local_offset=offset,
        length=starts.length,
        second_pass=second_pass | _flagged_as_repeats(table),
        overrun=numbered & (starts.time >= DAY),
        numbered=numbered,
        remark=starts.remark,
    )


def _labels_in_name(column: Column) -> str | None:
    """Return "start" or "end" if the column's name says which side of an interval it gives."""
    if is_end(column):
        return "end"
    return "start" if words.START(column.name) else None


def _hour_numbers(day: Array, stamps: pd.DataFrame) -> tuple[Array, Array]:
    """Return the number of each hour or period, and whether it is a repeated hour's second pass.

    Poland numbers the autumn night 1, 2, 2A, 3, where 2A and 3 are the two passes of hour 3.
    """
    number = stamps["number"].to_numpy()
    second_pass = stamps["second_pass"].to_numpy()
    lettered = stamps["lettered"].to_numpy()
    inserted = lettered & (number == 2) & np.isin(day, day[~lettered & (number == 2)])
    if second_pass.any() or not inserted.any():
        return number, second_pass
    return np.where(inserted, 3, number), (number == 3) & np.isin(day, day[inserted])


def _offsets(written: Array, name: str, table: PriceTable) -> tuple[Array, str]:
    """Return each row's UTC offset (NaN if unknown), and the text that may name the time zone.

    The offsets are those `written` in the stamps, if there are any. Otherwise they come from a
    column with several zones, or are 0 if the file says that its times are in UTC.
    """
    zone = " ".join([name, *_STATED_ZONE.findall(table.preamble)[:1]])
    if not np.isnan(written).all():
        return written, zone
    for column in table.columns:
        if re.match("timezone|zeitzone|tz$", words.folded(column.name)) and not _is_utc(name):
            names = pd.Series(column.cells).str.lower()
            if names.nunique() > 1:
                return names.map(ZONE_OFFSETS).to_numpy(float) * HOUR, zone
            zone += f" {column.cells[0]}"
    if _is_utc(zone):
        return np.zeros(len(written)), zone
    return written, zone


def _is_utc(text: str) -> bool:
    """Whether `text` names UTC itself, and not a zone such as "UTC+1" or "GMT/BST"."""
    said = words.words(text)
    qualified = "bst" in said or re.search(r"(utc|gmt) ?[-+−] ?0?[1-9]", text, re.IGNORECASE)
    return any(word.endswith(("utc", "gmt")) for word in said) and not qualified


def _flagged_as_repeats(table: PriceTable) -> Array:
    """Mark the rows that a column such as "Repeated Hour Flag" gives as a second pass."""
    for column in table.columns:
        if words.REPEAT(column.name):
            flags = pd.Series(column.cells).str.lower().isin(["y", "yes", "true", "1"]).to_numpy()
            if flags.mean() < 0.05 and not flags[0]:  # a common flag marks summer time instead
                return flags
    return np.zeros(len(table.lines), bool)
