"""A price series on a regular grid of intervals, divided into periods and slots.

A period is the length of the seasonal pattern: a day, or a week if the step is over six hours. A
slot is the place of an interval within its period, by the local clock.
"""

from datetime import date
from math import ceil

import numpy as np
import pandas as pd

from rlmc.readers.dates import read_date
from rlmc.support.arrays import Indices, Mask

# This limits time and memory, as when a date is mistyped. It is 12 years of 5-minute intervals.
MOST_INTERVALS = 1_300_000
# Periods are counted from this Monday, so that a period's number gives its day of the week.
MONDAY = pd.Timestamp("2001-01-01")
DAY = pd.Timedelta(days=1)
# With a step longer than this many hours, a day has too few slots and the period is a week.
LONGEST_DAILY_STEP = 6
# A gap takes the last price for up to this many hours, and after that the previous period's price.
HOURS_CARRIED_FORWARD = 2
# A slot is expected to have a price if it had one in any of this many latest periods of its type:
# weekdays, Saturdays or Sundays.
RECENT_ALIKE = 3
# Only this many past periods are searched. If fewer than two are of the type, all of them count.
RECENT_PERIODS = 21
# By default the backtest starts after this many periods, which is enough history for the model.
TRAINING_PERIODS = 28
# A value of this size or more is a code for missing data, and would spoil the arithmetic.
LARGEST_VALUE = 1e12


class Intervals:
    """The prices on their grid.

    Attributes:
        step, hours: the length of an interval, as a Timedelta and in hours.
        days, slots: the number of days and of intervals in a period.
        times, prices: each interval's start, and its price or NaN.
        period, slot: each interval's period, counted from 0, and its slot.
        table: (periods, slots), the prices with their gaps filled from earlier prices. Slots before
            the first price take that price. The table is used for fitting and planning, and never
            to settle a trade.
    """

    def __init__(self, prices: pd.Series) -> None:
        prices = checked_series(prices, "prices")
        index = pd.DatetimeIndex(prices.index)
        self.step = step = _checked_step(index)
        if step == DAY or (step > pd.Timedelta(hours=1) and ((index - index[0]) % step).max()):
            # These steps are regular on the local clock, and not in elapsed time.
            index = index.tz_localize(None)
        positions = _grid_positions(index, step)
        self.times = pd.date_range(index[0], periods=positions[-1] + 1, freq=step, name="time")
        self.prices = np.full(len(self.times), np.nan)
        self.prices[positions] = prices.to_numpy()

        self.hours = step / pd.Timedelta(hours=1)
        self.days = 1 if self.hours <= LONGEST_DAILY_STEP else 7
        self.slots = self.days * (DAY // step)
        since_monday = np.asarray((self.times.tz_localize(None) - MONDAY) // step)
        periods, self.slot = np.divmod(since_monday, self.slots)
        self._first_period = periods[0]
        # The period must not go back when the clocks do.
        self.period = np.maximum.accumulate(periods - periods[0])

        table = np.full((self.period[-1] + 1, self.slots), np.nan)
        known = ~np.isnan(self.prices)
        table[self.period[known], self.slot[known]] = self.prices[known]
        self._has_price = ~np.isnan(table)
        carried = max(int(HOURS_CARRIED_FORWARD / self.hours), 1)
        filled = pd.DataFrame(table).ffill(axis=1, limit=carried).ffill()
        # The gaps that remain have no earlier price in their slot. Fill them along the period.
        self.table = filled.ffill(axis=1).bfill(axis=1).to_numpy()

    def day_types(self, first: int, stop: int) -> Indices:
        """Return the type of each period from `first` up to `stop`.

        It is 0 for Monday to Friday, 1 for Saturday and 2 for Sunday. If periods are weeks, all are
        0.
        """
        if self.days > 1:
            return np.zeros(stop - first, int)
        day_of_week = (self._first_period + np.arange(first, stop)) % 7
        return np.maximum(day_of_week - 4, 0)

    def period_at(self, interval: int) -> int:
        """Return the period of an interval, which may lie after the last price."""
        return self._period_and_slot(interval)[0]

    def slot_at(self, interval: int) -> int:
        """Return the slot of an interval, which may lie after the last price."""
        return self._period_and_slot(interval)[1]

    def _period_and_slot(self, interval: int) -> tuple[int, int]:
        if interval < len(self.times):
            return int(self.period[interval]), int(self.slot[interval])
        wall_clock = (self.times[0] + interval * self.step).tz_localize(None)
        period, slot = divmod((wall_clock - MONDAY) // self.step, self.slots)
        return int(period - self._first_period), slot

    def usually_open(self, intervals: range) -> Mask:
        """Return whether each interval is expected to have a price, judging by earlier periods."""
        today, slot = self._period_and_slot(intervals.start)
        periods = ceil((slot + len(intervals)) / self.slots)
        return self.open_slots(today, today + periods)[slot : slot + len(intervals)]

    def open_slots(self, first: int, stop: int) -> Mask:
        """Return whether each slot is expected to have a price, for periods `first` up to `stop`.

        The mask has the shape ((stop - first) × slots,), and is judged from the periods before
        `first`. If no slot would be open, all are.
        """
        past = np.arange(max(first - RECENT_PERIODS, 0), first)
        past_types, by_period = self.day_types(past[0], first), []
        for day_type in self.day_types(first, stop):
            alike = past[past_types == day_type][-RECENT_ALIKE:]
            evidence = alike if len(alike) > 1 else past
            by_period.append(self._has_price[evidence].any(axis=0))
        is_open = np.concatenate(by_period)
        # If there has been no price at all lately, that is a gap and not a timetable.
        return is_open if is_open.any() else np.ones_like(is_open)

    def first_test_interval(self, test_from: str | date | None) -> int:
        """Return the first interval at or after `test_from`.

        The default is after `TRAINING_PERIODS`, or after a quarter of a short series.
        """
        # The model needs two whole periods, and the first period may be incomplete.
        earliest = int(np.searchsorted(self.period, 2 if self.slot[0] == 0 else 3))
        if earliest == len(self.times):
            raise ValueError(
                f"The model needs {2 * self.days} whole days of prices before the test, and there "
                f"are only {len(self.times)} intervals. Use a longer series."
            )
        if test_from is None:
            periods = min(TRAINING_PERIODS, (self.period[-1] + 1) // 4)
            return max(int(np.searchsorted(self.period, periods)), earliest)
        moment = _read_moment(test_from)
        if moment.tz and self.times.tz:
            later = self.times >= moment
        else:
            later = self.times.tz_localize(None) >= moment.tz_localize(None)
        if not later.any() or later.argmax() < earliest:
            raise ValueError(
                f"test_from (--test-from) is {test_from}. Choose a time from "
                f"{self.times[earliest]:%Y-%m-%d} to {self.times[-1]:%Y-%m-%d}: the model needs "
                f"{2 * self.days} whole days of prices before the test, and does best with a month."
            )
        return int(later.argmax())


def _checked_step(index: pd.DatetimeIndex) -> pd.Timedelta:
    """Return the commonest time between prices, if a backtest can use it."""
    step = pd.Series(index[1:] - index[:-1]).mode()[0]
    if not pd.Timedelta(minutes=5) <= step <= DAY or DAY % step:
        raise ValueError(
            f"The prices come every {step / pd.Timedelta(minutes=1):g} minutes. A backtest "
            "needs a step from 5 minutes to a day that divides the day. Resample them (--step)."
        )
    return step


def _grid_positions(index: pd.DatetimeIndex, step: pd.Timedelta) -> Indices:
    """Return the number of steps from the first time to each time, which must be whole."""
    positions = np.asarray((index - index[0]) / step)
    off_the_grid = positions != positions.round()
    if off_the_grid.any():
        raise ValueError(
            f"The price at {index[off_the_grid][0]} is off the grid of the others. Remove it, or "
            "resample the prices to one step (--step)."
        )
    if positions[-1] >= MOST_INTERVALS:
        raise ValueError(
            f"The prices span {positions[-1] + 1:,.0f} intervals, from {index[0]} to {index[-1]}, "
            f"and the limit is {MOST_INTERVALS:,}. Check those dates, or split the series."
        )
    return positions.astype(int)


def _read_moment(test_from: str | date) -> pd.Timestamp:
    """Return the time that `test_from` names."""
    try:
        if not isinstance(test_from, str):
            return pd.Timestamp(test_from.isoformat())
        if test_from.strip()[:4].isdigit():  # the year comes first, so the order is unambiguous
            return pd.Timestamp(test_from.strip())
        return pd.Timestamp(read_date(test_from).first)
    except (ValueError, AttributeError):
        raise ValueError(
            f"Write test_from (--test-from) as 2024-01-01, not {test_from!r}."
        ) from None


def checked_series(prices: pd.Series, name: str) -> pd.Series:
    """Return the series sorted and without NaN, after checking it. Errors call it `name`."""
    if not isinstance(prices, pd.Series) or not isinstance(prices.index, pd.DatetimeIndex):
        raise TypeError(
            f"{name} must be a pandas Series with a DatetimeIndex of interval starts, such as "
            "read_prices(path).prices."
        )
    try:
        prices = prices.astype(float).dropna().sort_index()
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be numbers ({error}). Mark a missing one as NaN.") from None
    if len(prices) < 2 or prices.index.hasnans:
        raise ValueError(f"{name} needs at least a few days of values, each with a time.")
    if (huge := prices[~(prices.abs() < LARGEST_VALUE)]).size:
        raise ValueError(
            f"{name}: the value at {huge.index[0]} is {huge.iloc[0]:g}, and its size must be below "
            f"{LARGEST_VALUE:g}. Mark it as missing."
        )
    if (twice := prices.index[prices.index.duplicated()]).size:
        raise ValueError(
            f"There are two prices for {twice[0]}. Remove one or, if the clocks change then, give "
            "the index its time zone."
        )
    return prices
