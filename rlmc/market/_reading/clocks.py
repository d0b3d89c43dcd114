"""Which columns tell the time, and the wall-clock start of each row's interval."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from rlmc._checks import Array
from rlmc.market._reading import words
from rlmc.market._reading.request import Request, listed, option, quoted
from rlmc.market._reading.spacing import lengths, usual_step
from rlmc.market._reading.stamps import (
    ABBREVIATIONS,
    DAY,
    HOUR,
    MINUTE,
    date_order,
    is_date,
    is_time,
    read_stamps,
    spelled_out,
)
from rlmc.market._reading.table import Column, Table

_PERIOD_MINUTES = (60, 30, 15, 10, 5)


@dataclass(frozen=True)
class Roles:
    """The columns that speak of time."""

    dates: list[Column]  # with or without a time of day, the likeliest first
    times: list[Column]  # times of day, or the numbers of hours, periods or minutes
    spare: list[Column]  # others that cannot be prices

    @property
    def columns(self) -> list[Column]:
        return self.dates + self.times + self.spare


def find_roles(table: Table, request: Request) -> Roles:
    dates = [column for column in table.columns if column.mostly(is_date)]
    spare = [column for column in dates if words.BOOKKEEPING(column.name)]
    dates = [column for column in dates if column not in spare]
    if not dates:
        dates, parts = _numeric_dates(table)
        dates, spare = dates or spare, spare + parts
    times = [column for column in table.columns if column not in spare and _tells_time(column)]
    if request.time is not None:
        chosen = table.find(request.time, "time", dates + times)
        spare += dates + times
        if chosen.mostly(is_date):
            dates = [chosen]
        elif chosen.mostly(spelled_out):
            dates = [_spelled(chosen)]
        elif chosen.mostly(is_time):
            times = [chosen]
        else:
            raise ValueError(
                f"Column {quoted(chosen.name)}, given as {option('time')}, has no times."
            )
    if not dates:
        names = listed(column.name for column in table.columns)
        raise ValueError(f"No column is plainly of dates. Give {option('time')} one of {names}.")
    if not times and not any(":" in cell for column in dates for cell in column.sample):
        times = [c for c in table.columns if c not in spare and _counts_periods(c, dates[0])][:1]
    dates.sort(key=_rank)
    times.sort(key=_rank)
    return Roles(dates, times, spare)


def _rank(column: Column) -> tuple[bool, bool]:
    return _is_end(column), not (words.START(column.title) or words.DELIVERY(column.title))


def _is_end(column: Column) -> bool:
    return words.END(column.title) and not words.START(column.title)


def _tells_time(column: Column) -> bool:
    name = column.name
    if words.PRICE(name) or words.unit(column.title) or not column.mostly(is_time):
        return False
    if column.mostly(lambda cell: ":" in cell):
        return True
    if not (words.about_time(name) or words.MINUTE(name)) or any(map(str.isdigit, name)):
        return False
    stamps = read_stamps(np.array(column.sample, dtype=object))
    calendar = words.YEAR(name) or words.MONTH(name) or words.words(name) in (["day"], ["weekday"])
    counts = words.HOUR(name) or words.PERIOD(name) or words.MINUTE(name) or "time" in name.lower()
    readable = (stamps["time"].notna() | stamps["number"].notna()).mean() > 0.9
    return readable and counts and not calendar


def _counts_periods(column: Column, date: Column) -> bool:
    """Whether a column of any name counts 1, 2, 3... through a whole day."""
    if not column.mostly(str.isdigit):
        return False
    busiest = pd.Series(date.cells).mode()[0]
    found = set(column.cells[date.cells == busiest])
    return not np.isnan(_period(len(found))) and {cell.lstrip("0") for cell in found} in (
        {str(n or "") for n in range(first, first + len(found))} for first in (0, 1)
    )


def _numeric_dates(table: Table) -> tuple[list[Column], list[Column]]:
    """Dates written as one number or as year, month and day, and the columns that they use."""
    numeric = [column for column in table.columns if column.mostly(str.isdigit)]
    parts = [
        column
        for topic in (words.YEAR, words.MONTH, words.DAY)
        for column in [c for c in numeric if topic(c.name) and len(c.sample[0]) <= 4][:1]
    ]
    if len(numeric) > 2 and all(column.name.startswith("column ") for column in numeric):
        parts = numeric[:3]
    if len(parts) > 1 and parts[0].mostly(lambda cell: len(cell) == 4):
        cells = np.array(
            ["-".join(row).strip("-") for row in zip(*(p.cells for p in parts), strict=True)],
            dtype=object,
        )
        return [Column(" ".join(part.name for part in parts), cells)], parts
    coded = [column for column in table.columns if column.mostly(spelled_out)]
    coded = [column for column in coded if not words.PRICE(column.name)]
    named = [c for c in coded if words.about_time(c.name)]
    coded = named or [c for c in coded if c is table.columns[0] and c.name.startswith("column ")]
    return [_spelled(column) for column in coded], coded


def _spelled(column: Column) -> Column:
    codes, distinct = pd.factorize(column.cells)
    dates = np.array([spelled_out(cell) or cell for cell in distinct], dtype=object)
    return replace(column, cells=dates[codes])


@dataclass(frozen=True)
class Clock:
    """When each row's interval starts."""

    name: str
    wall: Array  # NaN where the row has no readable time
    offset: Array  # the lead of `wall` on UTC, NaN where it is not given
    again: Array  # marked as the second pass of a repeated hour
    local: Array  # the lead of the market's clock on UTC, NaN where it is not shown
    length: Array  # what was taken off a label to reach the start: 0 unless labels are ends
    overrun: Array  # numbered beyond 24 hours, so that `wall` lies in the next day
    numbered: bool  # from the numbers of hours or periods
    remarks: tuple[str, ...]

    def take(self, rows: Array) -> "Clock":
        arrays = {k: v[rows] for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        return replace(self, **arrays)


def read_clock(table: Table, roles: Roles, rows: Array, request: Request) -> Clock:
    """The clock of the chosen `rows`. Of two, one in UTC gives the instant and the other the zone."""
    chosen = table.take(rows)
    times = [replace(column, cells=column.cells[rows]) for column in roles.times]
    stamps = {}
    for column in roles.dates:
        timed = bool(times) or any(":" in cell and "00:00" not in cell for cell in column.sample)
        if stamps and _is_end(column):
            continue  # the starts are enough, and they are more often right
        ends = [other.cells for other in roles.dates if _is_end(other) and other is not column]
        cells = np.concatenate([column.cells, *ends])
        order = date_order(
            cells, column.title, timed, lambda row: table.place(row % len(table.lines)), request
        )
        _refuse_swapped(column)
        stamps[column] = read_stamps(column.cells[rows], order)

    full = [c for c, s in stamps.items() if s["time"].nunique() > 1 or s["number"].notna().any()]
    days = [column for column in stamps if column not in full]
    alone = len(full) + bool(days and times) == 1
    clocks = [_clock(c.title, stamps[c], [], _is_end(c), alone, chosen, request) for c in full]
    if days and (times or not full):
        if not full:
            _refuse_rivals({c: stamps[c]["day"].to_numpy() for c in days})
        if times:  # merged cells give the date once a day
            blank = days[0].cells[rows] == ""
            stamps[days[0]]["day"] = _carry(stamps[days[0]]["day"].to_numpy(), blank)
        name = " ".join(column.title for column in (days[0], *times[:1]))
        try:
            clocks.append(_clock(name, stamps[days[0]], times, False, alone, chosen, request))
        except ValueError:
            if not full:
                raise

    absolute = [clock for clock in clocks if np.isfinite(clock.offset).mean() > 0.9]
    others = [clock for clock in clocks if not any(clock is other for other in absolute)]
    if not absolute:
        _refuse_rivals(dict(zip(full, (clock.wall for clock in clocks), strict=False)))
    else:
        _refuse_rivals(
            {
                c: k.wall - k.offset
                for c, k in zip(full, clocks, strict=False)
                if np.isfinite(k.offset).any()
            }
        )
    clock = max(absolute, key=lambda clock: np.nanmax(abs(clock.offset)), default=clocks[0])
    if absolute and others:
        clock = _with_local_time(clock, others[0], request)
    for remark in clock.remarks:
        request.note(remark)
    return clock


def _carry(days: Array, blank: Array) -> Array:
    return days[np.maximum.accumulate(np.where(blank, 0, np.arange(len(days))))]


def _refuse_rivals(times: dict[Column, Array]) -> None:
    best = [values for column, values in times.items() if _rank(column) == min(map(_rank, times))]
    if any(np.mean(abs(values - best[0]) > 0) > 0.1 for values in best):
        names = listed(column.name for column in times)
        raise ValueError(
            f"Several columns could be the time. Give {option('time')} one of {names}."
        )


def _refuse_swapped(column: Column) -> None:
    """A spreadsheet set to the other order converts days 1 to 12 wrongly, and leaves the rest."""
    converted = [cell for cell in column.sample if cell[:4].isdigit() and cell[4:5] == "-"]
    left = [cell for cell in column.sample if cell[:2].isdigit() and cell[2:3] in ("/", ".")]
    if left and len({c[5:7] for c in converted}) > 1 and all(c[8:10] <= "12" for c in converted):
        raise ValueError(
            f"Column {quoted(column.name)} mixes dates such as {quoted(converted[-1])} and "
            f"{quoted(left[0])}, as when a spreadsheet has swapped days and months. "
            "Use the file as it was downloaded."
        )


def _with_local_time(clock: Clock, other: Clock, request: Request) -> Clock:
    lead = other.wall - (clock.wall - clock.offset)
    midnight = other.wall % DAY == 0
    if other.numbered and midnight.any():  # later numbers are an hour out when the clocks change
        lead = np.where(midnight, lead, np.nan)
    known = lead[~np.isnan(lead)]
    sound = (abs(known) <= 14 * HOUR) & (known % (15 * MINUTE) == 0)
    if not len(known) or sound.mean() < 0.9 or np.ptp(np.percentile(known, [5, 95])) > HOUR:
        return clock
    request.note(
        f"Took the time from {quoted(clock.name)} and the local clock from {quoted(other.name)}."
    )
    return replace(clock, local=lead)


def _clock(
    name: str,
    stamps: pd.DataFrame,
    times: list[Column],
    ends: bool,
    alone: bool,
    table: Table,
    request: Request,
) -> Clock:
    day = stamps["day"].to_numpy()
    offset, again = stamps["offset"].to_numpy(), stamps["again"].to_numpy()
    parts = {column: read_stamps(column.cells) for column in times}
    minutes = next((parts.pop(c)["number"].to_numpy() for c in times if words.MINUTE(c.name)), 0)
    if parts:
        # A time of day says the most, then the hour, then a period.
        main = min(parts, key=lambda c: (parts[c]["time"].isna().all(), not words.HOUR(c.name)))
        stamps, ends = parts.pop(main), _is_end(main)
        _refuse_rivals(
            {main: stamps["time"].to_numpy()}
            | {
                c: p["time"].to_numpy()
                for c, p in parts.items()
                if _says_utc(c.title) == _says_utc(main.title)
            }
        )
        name = name if main is times[0] else f"{name} {main.title}"
        offset, again = stamps["offset"].to_numpy(), stamps["again"].to_numpy()
    if np.isnan(offset).all() and _says_utc(name):
        offset = np.zeros(len(day))
    for column in table.columns:
        if words.REPEAT(column.name):
            flags = pd.Series(column.cells).str.lower().isin(["y", "yes", "true", "1"]).to_numpy()
            again = again | (flags & (flags.mean() < 0.1))  # more would mark summer time itself
        elif (
            np.isnan(offset).all()
            and "timezone" in words.folded(column.name)
            or column.name.lower() == "tz"
        ):
            offset = pd.Series(column.cells).str.lower().map(ABBREVIATIONS).to_numpy(float) * HOUR

    remarks: list[str] = []
    numbered = bool(stamps["number"].count() > stamps["time"].count())
    if numbered:
        within = [p["number"].to_numpy() for c, p in parts.items() if words.PERIOD(c.name)]
        stated = request.labels or ("end" if ends else None)
        time, length, again = _from_numbers(name, day, stamps, within, again, stated, remarks)
        wall = day + time + minutes * MINUTE
    else:
        time = stamps["time"].to_numpy()
        wall = day + (time if times else np.nan_to_num(time))
        ranged = stamps["ranged"].mean() > 0.5
        wall, length = _from_labels(name, wall, time, ends, ranged, alone, request, remarks)
    overrun = numbered & (time >= DAY)
    return Clock(name, wall, offset, again, offset, length, overrun, numbered, tuple(remarks))


def _says_utc(name: str) -> bool:
    return any(word.endswith(("utc", "gmt")) for word in words.words(name)) and not any(
        f"{zone}{sign}" in words.folded(name) for zone in ("utc", "gmt") for sign in "+-−"
    )


def _from_labels(
    name: str,
    wall: Array,
    time: Array,
    ends: bool,
    ranged: bool,
    alone: bool,
    request: Request,
    remarks: list[str],
) -> tuple[Array, Array]:
    """Starts from times that may be ends, and what was taken off them."""
    length = np.zeros(len(wall))
    known = ~np.isnan(wall)
    if not known.any() or ranged:
        return wall, length
    wall = wall.copy()
    step = usual_step(wall[known])
    # Some files close each day with 00:00 where they mean 24:00.
    closing = np.flatnonzero((time[1:] == 0) & (np.diff(wall) == step - DAY)) + 1
    if (
        step < DAY
        and len(closing)
        and len(closing) == (time == 0).sum()
        and step > 0
        and (np.diff(wall) > 0).mean() > 0.5
    ):
        wall[closing] += DAY
    first, last = np.nanmin(wall) % DAY, np.nanmax(wall) % DAY
    open_question = alone and step < DAY and not words.START(name)
    reason = None
    if request.labels:
        reason = "as asked" if request.labels == "end" else None
    elif ends and step < DAY:
        reason = "as the name says"
    elif open_question and (time == DAY).any() and not (time == 0).any():
        reason = "since days close with 24:00"
    elif open_question and first == step and last == 0:
        reason = "since they run from one step after midnight to midnight"
    elif open_question and first == step:
        remarks.append(
            "The first time is one step after midnight. Times were read as interval starts; "
            f"if they are ends, give {option('labels', 'end')}."
        )
    if reason:
        if step > DAY or len(np.unique(wall[known])) < 2:
            raise ValueError(
                f"The times in {quoted(name)} are interval ends, but do not show where each "
                f"interval starts. Give the starts, with {option('labels', 'start')}."
            )
        length[known] = lengths(wall[known], ends=True)
        remarks.append(
            f"Read the times in {quoted(name)} as interval ends, {reason}, and moved them to the "
            "starts" + ("." if request.labels else f"; {option('labels', 'start')} leaves them.")
        )
    return wall - length, length


def _period(count: float) -> float:
    """The length of a period if `count` of them make a day of 23 to 25 hours."""
    fits = (m * MINUTE for m in _PERIOD_MINUTES if count * m in (23 * 60, 24 * 60, 25 * 60))
    return next(fits, np.nan)


def _from_numbers(
    name: str,
    day: Array,
    stamps: pd.DataFrame,
    within: list[Array],
    again: Array,
    stated: str | None,
    remarks: list[str],
) -> tuple[Array, Array, Array]:
    """The time of day, and the length, of numbered hours or periods; and which come again."""
    number = stamps["number"].to_numpy()
    parts = [p for p in (stamps["part"].to_numpy(), *within) if np.nanmax(p, initial=0) > 1]
    if parts and np.nanmax(parts[0]) > 12:  # counted through the day, so the hour adds nothing
        number, parts = parts[0], []
    lowest, highest = np.nanmin(number), np.nanmax(number)
    first = (
        0
        if lowest == 0 or (stated != "end" and highest < 24 and (stated or words.START(name)))
        else 1
    )
    if first and not stated and 1 < lowest and highest < 24:
        raise ValueError(
            f"The hours in {quoted(name)} run from {lowest:g} to {highest:g}, and may be counted "
            f"from 0 or 1. Give {option('labels', 'start')} or {option('labels', 'end')}."
        )
    # A day that stops early must not pass for one of longer periods, so lengths only shrink.
    counts = pd.Series(number + 1 - first).groupby(day).max()
    by_day = counts.map(_period).cummin().ffill().bfill()
    if by_day.isna().all():
        if highest > 25 or not (words.HOUR(name) or stated):
            raise ValueError(
                f"The periods in {quoted(name)} go up to {highest:g}, which does not show how long "
                "they are. Give at least one whole day, or times of day."
            )
        by_day[:] = HOUR
    length = by_day.reindex(day).to_numpy()
    time = (number - first) * length
    # A 25th hour that is filed among the night's hours is the repeated one.
    late = (time >= DAY) & (length == HOUR)
    before = _carry(time, late)
    filed = (
        late
        & (before <= 3 * HOUR)
        & (_carry(day, late) == day)
        & (np.mean(np.diff(time) >= 0) > 0.8)
    )
    time, again = np.where(filed, before, time), again | filed
    if parts:
        length = length / np.nanmax(parts[0])
        if np.nanmax(parts[0]) not in (2, 4, 6, 12):
            raise ValueError(
                f"The hours in {quoted(name)} have {np.nanmax(parts[0]):g} parts, not 2, 4, 6 or 12."
            )
        time = time + (parts[0] - 1) * length
    if first:
        remarks.append(f"Number 1 in {quoted(name)} was read as the interval that starts at 00:00.")
    return time, length, again
