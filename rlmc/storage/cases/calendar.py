"""The steps' dates, curves averaged over the steps, and discount factors. Years are Act/365."""

from collections.abc import Mapping
from datetime import datetime, time

import numpy as np
import pandas as pd

from rlmc.readers.dates import span, written
from rlmc.storage.cases.case import Calendar, Discount
from rlmc.storage.model.asset import Discounts
from rlmc.support.arrays import Array

YEAR, DAY = pd.Timedelta(days=365), pd.Timedelta(days=1)
SHORTEST_DAY = pd.Timedelta(hours=23)  # when the clocks go forward


class Dates:
    """The dates of a case's steps.

    Attributes:
        trading: when each step of the contract begins, and when the last one ends.
        waits: whether the valuation date is before the first trading step.
        all: `trading`, preceded by the valuation date if the case `waits`.
        delivered: `trading`, shifted so that each day begins at midnight, as a curve's dates do.
            A gas day that begins at 06:00 on 1 April is then dated 00:00 on 1 April.
    """

    def __init__(
        self,
        trading: pd.DatetimeIndex,
        valuation: datetime | None = None,
        day_starts: time | None = None,
    ) -> None:
        self.trading, first = trading, trading[0]
        self.waits = valuation is not None and valuation < first
        self.all = trading.insert(0, valuation) if self.waits else trading
        # If the steps are whole days, each day begins at the first step's time of day, unless the
        # case gives `day_starts`.
        self._by_days = day_starts is None and (trading[1] - first) % DAY == 0 * DAY
        if self._by_days:
            self._day_starts = first - first.normalize()
        else:
            self._day_starts = pd.Timedelta(str(day_starts or "00:00:00"))
        self.delivered = trading - self._day_starts

    @classmethod
    def of(cls, calendar: Calendar) -> "Dates":
        """Return the dates that a case's `calendar` section describes."""
        return cls(_boundaries(calendar), calendar.valuation, calendar.day_starts)

    def beginning_of(self, moment: datetime) -> datetime:
        """Return when the case's day begins if `moment` is at midnight, and else `moment`."""
        return moment + self._day_starts if moment.time() == datetime.min.time() else moment

    def end_of_day(self, moment: datetime) -> datetime:
        """Return the last second of the case's day if `moment` is a whole day, and else `moment`.

        A period's `last` date with no time of day was read as 23:59:59, which is how it is
        recognised.
        """
        return moment + self._day_starts if moment.second == 59 else moment

    def means(
        self,
        curve: Mapping[datetime | None, float | None],
        name: str,
        lasts: bool = False,
        what: str = "price",
    ) -> Array:
        """Return the time-weighted mean of a curve over each trading step: (steps,).

        Args:
            curve: values by date, each of which holds until the next date. A constant has the
                single key None.
            name: the curve's key in the case, for error messages.
            lasts: whether the last value holds for ever. Otherwise it ends as `end_of` says.
            what: what error messages call a value.
        """
        if None in curve:
            return np.full(len(self.trading) - 1, curve[None], float)
        starts, steps = pd.DatetimeIndex(list(curve)), self.trading
        if starts.is_normalized:
            steps = self.delivered
        elif self._by_days and (starts[1:] - starts[:-1] >= SHORTEST_DAY).all():
            starts, steps = starts.round("D"), self.delivered  # gas days, in any time zone
        prices = np.array([*curve.values(), None], float)
        end = max(end_of(starts), steps[-1]) if lasts else end_of(starts)
        return _means(starts.insert(len(starts), end), prices, steps, name, what)


def _boundaries(calendar: Calendar) -> pd.DatetimeIndex:
    """Return when each step begins, and when the last one ends."""
    first, count = pd.Timestamp(calendar.first), np.arange(calendar.steps + 1)
    try:
        if calendar.step.endswith("M"):
            months = int(calendar.step[:-1]) * count
            return pd.DatetimeIndex(
                [first + pd.DateOffset(months=n) for n in months.tolist()]
            ).as_unit("ns")
        return pd.DatetimeIndex(first + pd.Timedelta(calendar.step) * count).as_unit("ns")
    except (OverflowError, ValueError):
        raise ValueError(
            "calendar: it must lie between the years 1678 and 2261. Use fewer steps."
        ) from None


def years(dates: pd.DatetimeIndex, since: datetime | pd.DatetimeIndex) -> Array:
    """Return the time from `since` to each date, in years of 365 days."""
    return np.asarray((dates - since) / YEAR)


def _means(
    starts: pd.DatetimeIndex, prices: Array, steps: pd.DatetimeIndex, name: str, what: str
) -> Array:
    """Return the time-weighted means of a piecewise-constant curve between the dates `steps`.

    Each price holds from its date in `starts` until the next. The last price must be NaN, and marks
    the curve's end. Times before the first date get the index -1, so they read that NaN too. If any
    part of a step has no price, this raises `ValueError`, with `name` and `what` as in
    `Dates.means`.
    """
    cuts = starts.union(steps)
    cuts = cuts[(cuts >= steps[0]) & (cuts <= steps[-1])]
    by_cut = prices[starts.searchsorted(cuts[:-1], "right") - 1]
    if (missing := np.isnan(by_cut)).any():
        first = int(missing.argmax())
        stop = first + int(np.append(missing[first:], False).argmin())
        hole = span(cuts[first], cuts[stop])
        is_inside = starts[0] < cuts[first] and cuts[stop] < starts[-1]
        if is_inside:
            remedy = "Add the missing contracts"
        else:
            remedy = (
                f"The calendar runs from {written(steps[0])} until {written(steps[-1])}. Extend "
                "the curve, or change calendar.first or calendar.steps"
            )
        raise ValueError(f"{name}: the curve does not cover {hole}, which has no {what}. {remedy}.")
    step = steps.searchsorted(cuts[:-1], "right") - 1
    lengths = np.asarray(cuts[1:] - cuts[:-1], float)
    return np.bincount(step, by_cut * (lengths / np.bincount(step, lengths)[step]))


def end_of(starts: pd.DatetimeIndex) -> pd.Timestamp:
    """Return when a curve ends, given the dates on which its prices start.

    The last price lasts as long as the one before it. A curve's only price lasts for a month if it
    starts on the first of a month, and otherwise for a day.
    """
    last, tail = starts[-1], starts[-2:]
    if (tail.day == 1).all() and tail.is_normalized:
        months = np.ptp(12 * tail.year + tail.month)
        return last + pd.DateOffset(months=int(months) or 1)
    return last + (last - tail[0] if len(tail) > 1 else DAY)


def discounts(discount: Discount, dates: pd.DatetimeIndex) -> Discounts:
    """Return the discount factors to `dates[0]`, for cash paid and for trades made on each date."""
    zero_rates = list(discount.rate.values())
    if None in discount.rate:
        maturities = np.zeros(1)
    else:
        maturities = years(pd.DatetimeIndex(list(discount.rate)), dates[0])

    def factors(paid: pd.DatetimeIndex) -> Array:
        until = years(paid, dates[0])
        return np.exp(-np.interp(until, maturities, zero_rates) * until)

    settled = dates + pd.Timedelta(days=discount.settlement_lag)
    if discount.settlement_day:
        next_month = (dates.to_period("M") + 1).to_timestamp()
        settled = next_month + pd.Timedelta(days=discount.settlement_day - 1)
    return Discounts(on_the_day=factors(dates), settled=factors(settled))
