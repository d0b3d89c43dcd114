"""Puts another series, such as day-ahead prices or demand, on the grid of the prices."""

import numpy as np
import pandas as pd

from rlmc.battery.intervals import checked_series
from rlmc.readers.dates import written
from rlmc.readers.price_file import PriceFile
from rlmc.support.arrays import Array

MINUTE, DAY = pd.Timedelta(minutes=1), pd.Timedelta(days=1)
# A series that covers less than this share of the backtest is probably from the wrong file.
LEAST_COVERED = 0.5


def as_series(given: pd.Series | PriceFile) -> pd.Series:
    """Return the series itself, or the series that was read from a file."""
    return given.prices if isinstance(given, PriceFile) else given


def has_a_known_zone(given: pd.Series | PriceFile) -> bool:
    """Return whether the time zone is known. A file's index may only have a placeholder zone."""
    if isinstance(given, PriceFile):
        return given.timezone is not None
    return getattr(given.index, "tz", None) is not None


def aligned(
    given: pd.Series | PriceFile,
    times: pd.DatetimeIndex,
    times_zone_is_known: bool,
    test: range,
    name: str,
    notes: list[str],
) -> Array:
    """Return a series' mean over each interval, or NaN where it does not cover the whole interval.

    Args:
        times: the start of each interval.
        times_zone_is_known: whether the time zone of `times` is known. If both zones are known and
            the series' step is under a day, instants are matched. Otherwise local clock times are.
        test: the backtest's intervals, at least half of which the series must cover.
        name: what messages call the series.
        notes: each adjustment is described in a note that is added to this list.
    """
    series = checked_series(as_series(given), name)
    index, step = pd.DatetimeIndex(series.index), times[1] - times[0]
    own_step = pd.Series(index[1:] - index[:-1]).mode()[0]
    if max(step, own_step) % min(step, own_step):
        raise ValueError(
            f"{name} has a step of {own_step / MINUTE:g} minutes, and the prices one of "
            f"{step / MINUTE:g}. Resample one, so that it is a whole multiple of the other."
        )
    own_zone_is_known = has_a_known_zone(given)
    if times_zone_is_known and own_zone_is_known and own_step < DAY:
        if str(index.tz) != str(times.tz):
            notes.append(f"{name} was converted from {index.tz} to the prices' zone, {times.tz}.")
        index = index.tz_convert(times.tz)
    elif not (index.tz and str(index.tz) == str(times.tz) and own_step < DAY):
        if times_zone_is_known != own_zone_is_known:
            notes.append(
                f"{name} and the prices are taken to be on the same clock, since only one of them "
                "states its time zone; --timezone names the zone of both."
            )
        index, times = index.tz_localize(None), times.tz_localize(None)
    values = _on_grid(series.groupby(index).mean(), own_step, times, step)
    if own_step != step:
        how = "held through" if own_step > step else "averaged over"
        notes.append(
            f"{name} has a step of {own_step / MINUTE:g} minutes, and is {how} each interval of "
            "the prices."
        )
    _check_coverage(
        values[test.start : test.stop], times[test.start : test.stop], index, name, notes
    )
    return values


def _on_grid(
    series: pd.Series, own_step: pd.Timedelta, times: pd.DatetimeIndex, step: pd.Timedelta
) -> Array:
    """Return the series' mean over each interval of `times`, or NaN where part of it is missing.

    `own_step` is the step of the series, and `step` is that of `times`.
    """
    starts, parts = pd.DatetimeIndex(series.index), []
    for offset in range(max(step // own_step, 1)):
        moments = times + offset * own_step
        row = starts.searchsorted(moments, "right") - 1
        within = moments - starts[row]
        is_inside = (row >= 0) & (within + min(step, own_step) <= own_step)
        parts.append(np.where(is_inside, series.to_numpy()[row], np.nan))
    return np.mean(parts, axis=0)


def _check_coverage(
    values: Array, test: pd.DatetimeIndex, index: pd.DatetimeIndex, name: str, notes: list[str]
) -> None:
    """Refuse a series that misses most of the backtest, and add a note if it misses any."""
    missing = np.isnan(values)
    if missing.mean() > 1 - LEAST_COVERED:
        raise ValueError(
            f"{name} covers {1 - missing.mean():.0%} of the test's intervals. It runs from "
            f"{written(index[0])} to {written(index[-1])}, and the test from {written(test[0])} to "
            f"{written(test[-1])}. Give a series for those dates whose intervals line up with the "
            "prices', or change --test-from."
        )
    if missing.any():
        notes.append(
            f"{name} is missing in {missing.sum():,} interval(s) of the test, first at "
            f"{written(test[missing.argmax()])}."
        )


def filled_from_the_day_before(values: Array, per_day: int) -> Array:
    """Return the values with each gap filled by the latest earlier value at that time of day.

    If that time of day has had no value yet, the gap takes the value just before it. A gap before
    the first value stays NaN.
    """
    by_day = np.append(values, np.full(-len(values) % per_day, np.nan)).reshape(-1, per_day)
    filled = pd.DataFrame(by_day).ffill().to_numpy().ravel()[: len(values)]
    return pd.Series(filled).ffill().to_numpy()
