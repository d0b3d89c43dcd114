"""A price series on a regular grid, cut into cycles: days, or weeks if the steps are long."""

from datetime import date

import numpy as np
import pandas as pd

from rlmc.readers.dates import read_date
from rlmc.support.arrays import Indices, Mask

MOST = 1_300_000
MONDAY, DAY = pd.Timestamp("2001-01-01"), pd.Timedelta(days=1)


class Intervals:
    """Attributes:
    times, prices: every interval's start, and its price or NaN.
    cycle, slot: each interval's cycle, from 0, and its place in it by the local clock.
    table: (cycles, slots), with gaps filled from earlier prices. Only models see it.
    """

    def __init__(self, prices: pd.Series) -> None:
        prices = checked(prices, "prices")
        index = pd.DatetimeIndex(prices.index)
        self.step = step = pd.Series(index[1:] - index[:-1]).mode()[0]
        if not pd.Timedelta(minutes=5) <= step <= DAY or DAY % step:
            raise ValueError(
                f"The prices come every {step / pd.Timedelta(minutes=1):g} minutes. A backtest "
                "needs a step from 5 minutes to a day that divides the day. Resample them (--step)."
            )
        if step == DAY or (step > pd.Timedelta(hours=1) and ((index - index[0]) % step).max()):
            # Such steps follow the wall clock through its changes.
            index = index.tz_localize(None)
        place = np.asarray((index - index[0]) / step)
        if (astray := place != place.round()).any():
            raise ValueError(
                f"The price at {index[astray][0]} is off the grid of the others. Remove it, or "
                "resample the prices to one step (--step)."
            )
        if place[-1] >= MOST:
            raise ValueError(
                f"The prices span {place[-1] + 1:,.0f} intervals, and the limit is {MOST:,}. Split "
                "them."
            )
        self.times = pd.date_range(index[0], periods=int(place[-1]) + 1, freq=step, name="time")
        self.prices = np.full(len(self.times), np.nan)
        self.prices[place.astype(int)] = prices.to_numpy()
        self.hours = step / pd.Timedelta(hours=1)
        self.days = 1 if self.hours <= 6 else 7  # in a cycle
        self.slots = self.days * (DAY // step)
        cycles, self.slot = np.divmod(
            np.asarray((self.times.tz_localize(None) - MONDAY) // step), self.slots
        )
        self._first = cycles[0]
        self.cycle = np.maximum.accumulate(cycles - cycles[0])

        table = np.full((self.cycle[-1] + 1, self.slots), np.nan)
        seen = ~np.isnan(self.prices)
        table[self.cycle[seen], self.slot[seen]] = self.prices[seen]
        self._seen = ~np.isnan(table)
        filled = pd.DataFrame(table).ffill(axis=1, limit=max(int(2 / self.hours), 1)).ffill()
        self.table = filled.ffill(axis=1).bfill(axis=1).to_numpy()

    def kinds(self, first: int, stop: int) -> Indices:
        """For these cycles: 0 for a working day or a week, 1 for a Saturday, 2 for a Sunday."""
        return np.maximum((self._first + np.arange(first, stop)) % 7 - 4, 0) * (self.days == 1)

    def cycle_at(self, interval: int) -> int:
        """Also for the intervals after the last."""
        return self._place(interval)[0]

    def slot_at(self, interval: int) -> int:
        return self._place(interval)[1]

    def _place(self, interval: int) -> tuple[int, int]:
        if interval < len(self.times):
            return int(self.cycle[interval]), int(self.slot[interval])
        wall = (self.times[0] + interval * self.step).tz_localize(None)
        cycle, slot = divmod((wall - MONDAY) // self.step, self.slots)
        return int(cycle - self._first), slot

    def usually_open(self, intervals: range) -> Mask:
        """`open_slots` for these intervals, as the cycles before the first of them tell."""
        today, slot = self._place(intervals.start)
        cycles = -(-(slot + len(intervals)) // self.slots)
        return self.open_slots(today, today + cycles)[slot : slot + len(intervals)]

    def open_slots(self, first: int, stop: int) -> Mask:
        """For the slots of these cycles: whether any of the last three such cycles had a price."""
        past = np.arange(max(first - 21, 0), first)
        alike = [past[self.kinds(past[0], first) == kind][-3:] for kind in self.kinds(first, stop)]
        found = np.concatenate(
            [self._seen[rows if len(rows) > 1 else past].any(axis=0) for rows in alike]
        )
        return found | ~found.any()

    def position_of(self, test_from: str | date | None) -> int:
        """The test's first interval: by default after 28 cycles, or a quarter of a short series."""
        least = int(np.searchsorted(self.cycle, 2 + (self.slot[0] > 0)))
        if least == len(self.times):
            raise ValueError(
                f"The model needs {2 * self.days} whole days of prices before the test, and there "
                f"are only {len(self.times)} intervals. Use a longer series."
            )
        if test_from is None:
            cycles = min(28, (self.cycle[-1] + 1) // 4)
            return max(int(np.searchsorted(self.cycle, cycles)), least)
        try:
            if not isinstance(test_from, str):
                moment = pd.Timestamp(test_from.isoformat())
            elif test_from.strip()[:4].isdigit():
                moment = pd.Timestamp(test_from.strip())
            else:
                moment = pd.Timestamp(read_date(test_from).first)
        except (ValueError, AttributeError):
            raise ValueError(
                f"Write test_from (--test-from) as 2024-01-01, not {test_from!r}."
            ) from None
        times = self.times if moment.tz and self.times.tz else self.times.tz_localize(None)
        later = times >= (moment if times.tz else moment.tz_localize(None))
        if not later.any() or later.argmax() < least:
            raise ValueError(
                f"test_from (--test-from) is {test_from}. Choose a time from "
                f"{self.times[least]:%Y-%m-%d} to {self.times[-1]:%Y-%m-%d}: the model needs "
                f"{2 * self.days} whole days of prices before the test, and does best with a month."
            )
        return int(later.argmax())


def checked(prices: pd.Series, name: str) -> pd.Series:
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
    if (huge := prices[~(prices.abs() < 1e12)]).size:
        raise ValueError(f"The price at {huge.index[0]} is {huge.iloc[0]:g}. Mark it as missing.")
    if (twice := prices.index[prices.index.duplicated()]).size:
        raise ValueError(
            f"There are two prices for {twice[0]}. Remove one or, if the clocks change then, give "
            "the index its time zone."
        )
    return prices
