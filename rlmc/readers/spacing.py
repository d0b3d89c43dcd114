"""Finds the length of a series' intervals and its gaps, and brings the intervals to one length."""

import numpy as np
import pandas as pd

from rlmc.readers.date_grammar import DAY, HOUR, MINUTE
from rlmc.readers.request import Request, counted, option
from rlmc.readers.stamps import shown
from rlmc.support.arrays import Array

# This many equal steps in a row show a change of resolution, where fewer could be gaps.
_RUN = 20


def commonest(values: Array) -> float:
    """Return the mode of `values`, or the smallest of several modes."""
    distinct, counts = np.unique(values, return_counts=True)
    return float(distinct[counts.argmax()])


def usual_step(times: Array) -> float:
    """Return the usual seconds between distinct times, or a day if there is only one time."""
    steps = np.diff(np.unique(times))
    if not len(steps):
        return DAY
    if (step := commonest(steps)) >= DAY - HOUR:  # a day with a clock change is still a day
        return round(step / DAY) * DAY
    # In a short file the gaps can outnumber the steps.
    if len(steps) < _RUN and not (steps % steps.min()).any():
        return steps.min()
    return step


def lengths(times: Array, ends: bool = False) -> Array:
    """Return the length of the interval that starts at each time or, if `ends`, that ends there.

    Every length is the usual step, unless the resolution changes, as from hours to quarter-hours.
    """
    distinct, positions = np.unique(times, return_inverse=True)
    steps = np.diff(distinct)
    runs = np.cumsum(np.diff(steps, prepend=0) != 0)  # equal steps in a row share a number
    steady = np.where((np.bincount(runs)[runs] >= _RUN) & (steps <= HOUR), steps, np.nan)
    if len(np.unique(steady[~np.isnan(steady)])) < 2:
        return np.full(len(times), usual_step(distinct))
    # Between steady runs, an interval takes the shorter of the steps before and after it.
    known = pd.Series(np.insert(steady, 0 if ends else len(steady), np.nan))
    return np.fmin(known.ffill(), known.bfill()).to_numpy()[positions]


def on_one_step(prices: pd.Series, offset: float, request: Request) -> tuple[pd.Series, float]:
    """Return the prices in intervals of one length, and that length in seconds.

    `prices` is indexed by sorted instants, and adding `offset` gives their wall-clock times. If the
    `step` option is given, the prices are resampled to it. Otherwise a step that changes is
    refused, and a few intraday rows that lie between the steps are dropped.
    """
    times = prices.index.to_numpy()
    spans = lengths(times)
    if request.step is not None and (spans != request.step * MINUTE).any():
        wanted = request.step * MINUTE
        return _resample(prices, spans, wanted, offset, request), wanted
    step = spans[0]
    if (spans != step).any():
        change = np.argmax(spans != step)
        before, after = (int(span // MINUTE) for span in (step, spans[change]))
        shortest, longest = (f"{span // MINUTE:g}" for span in (spans.min(), spans.max()))
        raise ValueError(
            f"The step changes from {before} to {after} minutes near "
            f"{shown(times[change] + offset)}. Give {option('step', longest)} to average the "
            f"shorter intervals, or {option('step', shortest)} to hold each longer interval's "
            "price through its parts."
        )
    if step >= DAY:
        return prices, step
    stray = times % step != commonest(times % step)
    if stray.mean() > 0.05 or step % MINUTE:
        raise ValueError(
            f"The times are not whole minutes evenly apart: most steps are {step / MINUTE:g} "
            f"minutes, but not the one near {shown(times[stray.argmax()] + offset)}. "
            "Give one price an interval."
        )
    if stray.any():
        request.note(
            f"Skipped {counted(stray.sum(), 'row')} between the {step / MINUTE:g}-minute steps, "
            f"first near {shown(times[stray.argmax()] + offset)}."
        )
    return prices[~stray], step


def _resample(
    prices: pd.Series, spans: Array, step: int, offset: float, request: Request
) -> pd.Series:
    """Return the prices in intervals of `step` seconds, given their present lengths, `spans`.

    Longer intervals are split, and shorter ones averaged. An average that lacks a part is NaN.
    """
    found = np.unique(spans)
    is_multiple_or_part = (found % step == 0) | (step % found == 0)
    if HOUR % step or found[-1] > HOUR or not is_multiple_or_part.all():
        raise ValueError(
            f"Intervals of {found[-1] / MINUTE:g} minutes cannot be made into {step // MINUTE}. "
            f"{option('step')} is for intervals of up to an hour. It must divide an hour, and be "
            "a whole multiple or part of each interval."
        )
    parts = np.maximum(spans // step, 1).astype(int)
    within = np.arange(parts.sum()) - np.repeat(np.cumsum(parts) - parts, parts)
    times = np.repeat(prices.index.to_numpy(), parts) + within * step
    values = np.repeat(prices.to_numpy(), parts)
    # The share of its new interval that each part covers with a price.
    share = np.where(np.isnan(values), 0, np.repeat(np.minimum(spans / step, 1), parts))
    sums = pd.DataFrame({"price": values * share, "share": share})
    sums = sums.groupby(times - (times + offset) % step).sum()
    if (parts > 1).any():
        request.note(
            f"Split {counted((parts > 1).sum(), 'longer interval')} into {step // MINUTE}-minute "
            "parts, each at the price of the whole."
        )
    if (spans < step).any():
        request.note(
            f"Averaged {counted((spans < step).sum(), 'shorter interval')} to {step // MINUTE} "
            "minutes. An average that lacks any part is left out."
        )
    return sums["price"].where(np.isclose(sums["share"], 1))


def note_gaps(index: pd.DatetimeIndex, step: float, request: Request) -> None:
    """Note how many prices are missing from a series, and where its longest gap lies."""
    if len(index) == 1:
        request.note("There is one price only, so the step is taken to be a day.")
        return
    noun, steps = _steps_between(index, step)
    if noun == "weekday":
        request.note("There are no prices for Saturdays or Sundays.")
    if (steps % 1).any():
        days = np.rint(np.diff(index.as_unit("s").asi8) / DAY)
        request.note(f"The dates are unevenly spaced, {days.min():g} to {days.max():g} days apart.")
    elif (gaps := steps > 1).any():
        longest = steps.argmax()
        time_format = "%Y-%m-%d %H:%M" if step < DAY else "%Y-%m-%d"
        before, after = index[longest : longest + 2].strftime(time_format)
        request.note(
            f"No price for {counted(int((steps[gaps] - 1).sum()), noun)}, in "
            f"{counted(gaps.sum(), 'gap')}; the longest lies between {before} and {after}. "
            "Nothing was filled in."
        )


def _steps_between(index: pd.DatetimeIndex, step: float) -> tuple[str, Array]:
    """Return a word for one step, such as "day", and the steps from each price to the next."""
    wall = index.tz_localize(None)
    seconds = np.diff(index.as_unit("s").asi8)
    if step < DAY:
        return "interval", seconds / step
    if step >= 28 * DAY and ((wall.day == wall.day[0]).all() or wall.is_month_end.all()):
        months = np.diff(wall.year * 12 + wall.month)
        usual = commonest(months)
        return ("month" if usual == 1 else "period"), months / usual
    if step == DAY and len(index) > 5 and (wall.day_of_week < 5).all():
        days = wall.to_numpy().astype("datetime64[D]")
        return "weekday", np.busday_count(days[:-1], days[1:])
    return ("day" if step == DAY else "period"), np.rint(seconds / DAY) * DAY / step
