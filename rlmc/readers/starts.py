"""Where an interval starts, from a time that may mark its end or from its number in the day."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from rlmc.readers import words
from rlmc.readers.date_grammar import DAY, HOUR, MINUTE
from rlmc.readers.request import option, quoted
from rlmc.readers.spacing import lengths, usual_step
from rlmc.support.arrays import Array


class IntervalStarts(NamedTuple):
    time: Array  # since the midnight of the row's date
    length: Array  # of the interval; 0 where the label was its start already
    remark: str = ""


def carried(values: Array, blank: Array) -> Array:
    """`values`, with the last one before standing in wherever `blank` holds."""
    return values[np.maximum.accumulate(np.where(blank, 0, np.arange(len(values))))]


def from_times(
    name: str, day: Array, time: Array, labels: str | None, named_end: bool, infer: bool
) -> IntervalStarts:
    """Times are starts unless `labels` or the name says not or, if we may `infer`, their span."""
    wall, length = day + time, np.zeros(len(day))
    known = ~np.isnan(wall)
    step = usual_step(wall[known])
    # Some files close each day with 00:00 where they mean 24:00.
    closing = (time == 0) & (np.diff(wall, prepend=np.nan) == step - DAY)
    if step < DAY and np.array_equal(closing, time == 0):
        time = time + closing * DAY
        wall = day + time

    advice = f"if they are ends, give {option('labels', 'end')}."
    if labels == "start" or not known.any():
        return IntervalStarts(time, length)
    if labels == "end":
        reason = ""
    elif step >= DAY:
        remark = f"Read the dates in {quoted(name)} as starts, whatever the name says."
        return IntervalStarts(time, length, remark * named_end)
    elif named_end:
        reason = ", as the name says,"
    elif not infer or words.START(name):
        return IntervalStarts(time, length)
    elif (time == DAY).any() and not (time == 0).any():
        reason = ", since days close with 24:00,"
    elif np.nanmin(wall) % DAY != step:
        return IntervalStarts(time, length)
    elif np.nanmax(wall) % DAY == 0:
        reason = ", since they run from one step after midnight to midnight,"
    else:
        remark = f"The times begin one step after midnight, and were read as starts; {advice}"
        return IntervalStarts(time, length, remark)
    if step > 7 * DAY or np.nanmin(wall) == np.nanmax(wall):
        raise ValueError(
            f"As ends, the times in {quoted(name)} do not show where each interval starts. "
            f"Write the starts, and leave out {option('labels')}."
        )
    length[known] = lengths(wall[known], ends=True)
    remark = f"Read the times in {quoted(name)} as interval ends{reason} and moved them to starts"
    undo = "" if labels else f"; {option('labels', 'start')} leaves them"
    return IntervalStarts(time - length, length, f"{remark}{undo}.")


def period_length(count: float) -> float:
    """The length of a period if `count` of them make a day of 23 to 25 hours, or else NaN."""
    sizes = (minutes * MINUTE for minutes in (60, 30, 15, 10, 5))
    return next((size for size in sizes if count * size / HOUR in (23, 24, 25)), np.nan)


def from_numbers(
    name: str, day: Array, number: Array, parts: list[Array], labels: str | None
) -> IntervalStarts:
    """Starts of the hours or periods of a day. `parts` may count the intervals within an hour."""
    parts = [part for part in parts if np.nanmax(part, initial=0) > 1]
    if parts and np.nanmax(parts[0]) > 12:  # counted through the day, so the hour adds nothing
        number, parts = parts[0], []
    lowest, highest = np.nanmin(number), np.nanmax(number)
    if lowest > 1 and highest < 24 and not labels:
        raise ValueError(
            f"The hours in {quoted(name)} run from {lowest:g} to {highest:g}, and may count from "
            f"0 or from 1. Give {option('labels', 'start')} or {option('labels', 'end')}."
        )
    first = 0 if lowest == 0 or (labels == "start" and highest < 24) else 1

    # A day that stops early must not pass for one of longer periods, so lengths only shrink.
    by_day = pd.Series(number + 1 - first).groupby(day).max().map(period_length)
    by_day = by_day.cummin().ffill().bfill()
    if by_day.isna().all():
        if highest > 25 or not (words.HOUR(name) or labels):
            raise ValueError(
                f"The periods in {quoted(name)} go up to {highest:g}, which does not show how "
                "long they are. Give at least one whole day, or times of day."
            )
        by_day[:] = HOUR
    length = by_day.reindex(day).to_numpy()
    time = (number - first) * length

    # A 25th hour that is filed among the night's hours is the repeated one.
    late = (time >= DAY) & (length == HOUR)
    if late.any() and np.mean(np.diff(time) >= 0) > 0.8:
        before = carried(time, late)
        time = np.where(late & (before <= 3 * HOUR) & (carried(day, late) == day), before, time)
    if parts:
        part = parts[0] - (0 if np.nanmin(parts[0]) == 0 else 1)
        if (count := np.nanmax(part) + 1) not in (2, 4, 6, 12):
            raise ValueError(
                f"The hours in {quoted(name)} have {count:g} parts, and not 2, 4, 6 or 12. "
                "Give at least one whole hour, or times of day."
            )
        length = length / count
        time = time + part * length
    return IntervalStarts(
        time, length, f"Number {first} in {quoted(name)} is taken to start at 00:00."
    )
