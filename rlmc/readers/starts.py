"""Finds where each interval starts, from a time that may mark its end or from its number."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from rlmc.readers import words
from rlmc.readers.date_grammar import DAY, HOUR
from rlmc.readers.request import option, quoted
from rlmc.readers.spacing import lengths, usual_step
from rlmc.support.arrays import Array

# Markets divide an hour into intervals of 30, 15, 10 or 5 minutes.
_PARTS_OF_AN_HOUR = (2, 4, 6, 12)


class IntervalStarts(NamedTuple):
    """The start of each row's interval, with a note on how it was found."""

    time: Array  # seconds since the midnight of the row's date
    length: Array  # the interval's length, or 0 where the file gave its start
    remark: str = ""


def filled_down(values: Array, blank: Array) -> Array:
    """Return `values` with each `blank` entry replaced by the last entry above it that is not."""
    return values[np.maximum.accumulate(np.where(blank, 0, np.arange(len(values))))]


def from_times(
    name: str, day: Array, time: Array, labels: str | None, named_end: bool, may_infer: bool
) -> IntervalStarts:
    """Return the starts of intervals that are labelled with times of day.

    The times are taken for starts, unless one of the last three arguments shows them to be ends.

    Args:
        name: The title of the columns, for messages.
        day, time: Each row's midnight, and its seconds since that midnight.
        labels: "start" or "end" if the side is known, which overrides the next two arguments.
        named_end: Whether the column's name says that it holds ends. This is ignored if the
            intervals are a day or longer.
        may_infer: Whether the times count as ends if days close with 24:00, or if the times run
            from one step after midnight to midnight.
    """
    step = usual_step((day + time)[~np.isnan(day + time)])
    time = _with_closing_midnights(day, time, step)
    wall = day + time
    as_starts = IntervalStarts(time, np.zeros(len(day)))
    if labels == "start" or np.isnan(wall).all():
        return as_starts
    if labels == "end":
        reason = ""
    elif named_end and step >= DAY:
        remark = f"Read the dates in {quoted(name)} as starts, whatever the name says."
        return as_starts._replace(remark=remark)
    elif named_end:
        reason = ", as the name says,"
    elif step >= DAY or not may_infer or words.START(name):
        return as_starts
    elif (time == DAY).any() and not (time == 0).any():
        reason = ", since days close with 24:00,"
    elif np.nanmin(wall) % DAY != step:
        return as_starts
    elif np.nanmax(wall) % DAY == 0:
        reason = ", since they run from one step after midnight to midnight,"
    else:
        return as_starts._replace(
            remark="The times begin one step after midnight, and were read as starts; "
            f"if they are ends, give {option('labels', 'end')}."
        )
    length = _lengths_before(name, wall, step)
    remark = f"Read the times in {quoted(name)} as interval ends{reason} and moved them to starts"
    undo = "" if labels else f"; {option('labels', 'start')} leaves them"
    return IntervalStarts(time - length, length, f"{remark}{undo}.")


def _with_closing_midnights(day: Array, time: Array, step: float) -> Array:
    """Return `time` with 00:00 as 24:00, if every 00:00 follows the last time of the same date."""
    closes_day = (time == 0) & (np.diff(day + time, prepend=np.nan) == step - DAY)
    if step < DAY and np.array_equal(closes_day, time == 0):
        return np.where(closes_day, DAY, time)
    return time


def _lengths_before(name: str, ends: Array, step: float) -> Array:
    """Return the length of the interval that closes at each of `ends`, or 0 where that is NaN."""
    if step > 7 * DAY or np.nanmin(ends) == np.nanmax(ends):  # months are of unequal lengths
        raise ValueError(
            f"As ends, the times in {quoted(name)} do not show where each interval starts. "
            f"Write the starts, and leave out {option('labels')}."
        )
    known = ~np.isnan(ends)
    length = np.zeros(len(ends))
    length[known] = lengths(ends[known], ends=True)
    return length


def period_length(count: float) -> float:
    """Return the length of a period if `count` of them make a day of 23 to 25 hours, or NaN."""
    sizes = (HOUR // parts for parts in (1, *_PARTS_OF_AN_HOUR))
    return next((size for size in sizes if count * size / HOUR in (23, 24, 25)), np.nan)


def from_numbers(
    name: str, day: Array, number: Array, parts: list[Array], labels: str | None
) -> IntervalStarts:
    """Return the starts of intervals that are numbered as the hours or periods of a day.

    Args:
        name: The title of the columns, for messages.
        day, number: Each row's midnight, and the number of its hour or period.
        parts: Columns that may number the intervals within an hour. The first with a number above 1
            is used.
        labels: "start" or "end", if known. It settles whether hours count from 0 or from 1, where
            the numbers do not show that.
    """
    part = next((each for each in parts if np.nanmax(each, initial=0) > 1), None)
    if part is not None and np.nanmax(part) > max(_PARTS_OF_AN_HOUR):
        number = part  # it counts through the whole day, so the hour adds nothing
        part = None
    first = _first_number(name, number, labels)
    length = _period_lengths(name, day, number, first, labels)
    time = _with_25th_hour_in_place(day, (number - first) * length, length)
    if part is not None:
        part = part - (0 if np.nanmin(part) == 0 else 1)
        if (count := np.nanmax(part) + 1) not in _PARTS_OF_AN_HOUR:
            raise ValueError(
                f"The hours in {quoted(name)} have {count:g} parts, and not 2, 4, 6 or 12. "
                "Give at least one whole hour, or times of day."
            )
        length = length / count
        time = time + part * length
    remark = f"Number {first} in {quoted(name)} is taken to start at 00:00."
    return IntervalStarts(time, length, remark)


def _first_number(name: str, number: Array, labels: str | None) -> int:
    """Return the number of a day's first period, which is 0 or 1."""
    lowest, highest = np.nanmin(number), np.nanmax(number)
    if lowest > 1 and highest < 24 and not labels:
        raise ValueError(
            f"The hours in {quoted(name)} run from {lowest:g} to {highest:g}, and may count from "
            f"0 or from 1. Give {option('labels', 'start')} or {option('labels', 'end')}."
        )
    return 0 if lowest == 0 or (labels == "start" and highest < 24) else 1


def _period_lengths(name: str, day: Array, number: Array, first: int, labels: str | None) -> Array:
    """Return the length of each row's period, from the number of periods in its day."""
    by_day = pd.Series(number + 1 - first).groupby(day).max().map(period_length)
    # A day that stops early must not pass for one of longer periods, so lengths only shrink.
    by_day = by_day.cummin().ffill().bfill()
    if by_day.isna().all():
        highest = np.nanmax(number)
        if highest > 25 or not (words.HOUR(name) or labels):
            raise ValueError(
                f"The periods in {quoted(name)} go up to {highest:g}, which does not show how "
                "long they are. Give at least one whole day, or times of day."
            )
        by_day[:] = HOUR
    return by_day.reindex(day).to_numpy()


def _with_25th_hour_in_place(day: Array, time: Array, length: Array) -> Array:
    """Return `time`, with an hour 25 that is listed at night set to the time of the row above.

    Some files list the repeated autumn hour in this way.
    """
    is_25th = (time >= DAY) & (length == HOUR)
    if not is_25th.any() or np.mean(np.diff(time) >= 0) <= 0.8:  # unsorted rows show nothing
        return time
    time_above = filled_down(time, is_25th)
    is_at_night = (time_above <= 3 * HOUR) & (filled_down(day, is_25th) == day)
    return np.where(is_25th & is_at_night, time_above, time)
