"""Converts wall-clock times to instants in a given time zone, through its clock changes.

In spring the clocks skip an hour, and in autumn they show one twice. So a wall-clock time stands
for no instant, for one, or for two, which are called the first and the second pass.
"""

import datetime as dt
from typing import NamedTuple

import numpy as np
import pandas as pd

from rlmc.readers.clocks import Clock
from rlmc.readers.date_grammar import DAY, HOUR
from rlmc.readers.spacing import usual_step
from rlmc.support.arrays import Array


class _Passes(NamedTuple):
    """The instants of each wall-clock time: equal if it occurs once, and NaN if it never does."""

    first: Array
    second: Array


def to_index(times: Array, zone: dt.tzinfo | None = None) -> pd.DatetimeIndex:
    """Convert seconds since 1970 to an index in `zone`, or to a naive index if there is no zone."""
    index = pd.DatetimeIndex(times.astype(np.int64).astype("datetime64[s]"))
    return index if zone is None else index.tz_localize("UTC").tz_convert(zone)


def offsets_at(zone: dt.tzinfo | None, instants: Array) -> Array:
    """Return the seconds by which the zone's clocks are ahead of UTC at each instant."""
    return to_index(instants, zone).tz_localize(None).asi8 - instants


def clock_changes(zone: dt.tzinfo, wall: Array) -> Array:
    """Return the instants at which the zone's clocks change, in or near the span of `wall`."""
    days = np.arange(wall.min() // DAY - 1, wall.max() // DAY + 3) * DAY
    days = days[:-1][np.diff(offsets_at(zone, days)) != 0]
    half_hours = days[:, None] + np.arange(0, DAY + 1, HOUR // 2)
    offsets = offsets_at(zone, half_hours.ravel()).reshape(half_hours.shape)
    return half_hours[np.arange(len(days)), (offsets != offsets[:, :1]).argmax(axis=1)]


def instants_of(clock: Clock, zone: dt.tzinfo) -> Array:
    """Return the instant at which each row's interval starts, or NaN if the clocks skipped it.

    In a repeated hour, the file's marks tell the two passes apart, or else the order of the rows.
    """
    passes = _passes(clock.wall, zone)
    if usual_step(clock.wall) >= DAY:  # a day whose midnight is skipped starts an hour later
        hour_later = _passes(clock.wall + HOUR, zone).first
        passes = _replaced(passes, np.isnan(passes.first), hour_later)
    occurrence = _occurrences(clock.wall)
    if clock.length.any():
        passes, occurrence = _by_end_labels(clock, zone, passes, occurrence)
    has_marks = clock.second_pass[passes.first < passes.second].any()
    is_second = clock.second_pass if has_marks else occurrence % 2 == 1
    instants = np.where(is_second, passes.second, passes.first)
    if clock.numbered:
        counted = _counted_from_midnight(clock, zone)
        return np.where(np.isnan(counted), instants, counted)
    return instants


def _passes(wall: Array, zone: dt.tzinfo) -> _Passes:
    """Return the first and the second instant at which the zone's clocks showed each `wall` time.

    It tries the offsets of the day before and the day after, and keeps the instants that fit.
    """
    changes = clock_changes(zone, wall)
    offsets = offsets_at(zone, np.r_[wall.min() - DAY, changes])  # one for each stretch between
    found = []
    for shift in (-DAY, DAY):
        instants = wall - offsets[np.searchsorted(changes, wall + shift)]
        shown = instants + offsets[np.searchsorted(changes, instants, side="right")]
        found.append(np.where(shown == wall, instants, np.nan))
    return _Passes(np.fmin(*found), np.fmax(*found))


def _replaced(passes: _Passes, where: Array, instants: Array) -> _Passes:
    """Return `passes` with both passes set to `instants` in the rows that `where` marks."""
    return _Passes(*(np.where(where, instants, each) for each in passes))


def _occurrences(wall: Array) -> Array:
    """Return how many earlier rows have each row's time. A newest-first file is read backwards."""
    steps = np.diff(wall)
    forwards = (steps > 0).sum() >= (steps < 0).sum()
    return pd.Series(wall).groupby(wall).cumcount(ascending=bool(forwards)).to_numpy()


def _by_end_labels(
    clock: Clock, zone: dt.tzinfo, passes: _Passes, occurrence: Array
) -> tuple[_Passes, Array]:
    """Return `passes` and `occurrence`, corrected for intervals that end as the clocks change.

    A file that gives interval ends may write such an end in the time after the change. The interval
    then starts one length before the instant of its end, and not one length before the wall-clock
    time of its end.
    """
    label = _passes(clock.wall + clock.length, zone)
    # In spring its start seems to lie in the skipped hour, and the hour before lacks its row.
    in_spring = np.isnan(passes.first) & ~np.isin(clock.wall - HOUR, clock.wall)
    # In autumn it seems to repeat a start that occurs only once, while its label occurs twice.
    in_autumn = (passes.first == passes.second) & (label.first != label.second) & (occurrence == 1)
    if clock.numbered:
        in_autumn[:] = False
    starts = np.where(in_spring, label.first, label.second) - clock.length
    passes = _replaced(passes, in_spring | in_autumn, starts)
    # That interval has taken a first pass, so another row with the same start is the second.
    is_displaced = np.isin(passes.first, starts[in_autumn]) & ~in_autumn
    return passes, np.where(is_displaced, 1, occurrence)


def _counted_from_midnight(clock: Clock, zone: dt.tzinfo) -> Array:
    """Return the instants of periods that are numbered straight through a day of 23 or 25 hours.

    Their numbers count the time since midnight, whatever the clocks show. Other rows get NaN.
    """
    day = np.where(clock.overrun, clock.wall - DAY, clock.wall) // DAY * DAY
    midnight = _passes(day, zone).first
    day_length = _passes(day + DAY, zone).first - midnight
    elapsed = clock.wall - day
    last_end = pd.Series(elapsed + clock.length).groupby(day).transform("max").to_numpy()
    return np.where((day_length != DAY) & (last_end == day_length), midnight + elapsed, np.nan)
