"""The steps' dates, and curves read on them. Years are Act/365."""

from datetime import datetime

import numpy as np
import pandas as pd

from rlmc.models.store.asset import Discounts
from rlmc.models.store.case import Calendar, Discount, written
from rlmc.support.arrays import Array

YEAR = pd.Timedelta(days=365)


def boundaries(calendar: Calendar) -> pd.DatetimeIndex:
    """When each step starts, and when the last one ends."""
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


def years(dates: pd.DatetimeIndex, since: datetime) -> Array:
    return np.asarray((dates - since) / YEAR)


def forwards(curve: dict[datetime | None, float], dates: pd.DatetimeIndex) -> Array:
    """The mean forward over each step. A price holds until the curve's next date."""
    if None in curve:
        return np.full(len(dates) - 1, curve[None])
    starts = pd.DatetimeIndex(list(curve))
    end = _end_of(starts)
    if starts[0] > dates[0] or end < dates[-1]:
        missing = dates[0] if starts[0] > dates[0] else end
        raise ValueError(
            f"price.forward: the curve does not cover {written(missing)}. It runs from "
            f"{written(starts[0])} until {written(end)}, and the calendar from {written(dates[0])} "
            f"until {written(dates[-1])}. Extend the curve, or change calendar.first or "
            "calendar.steps."
        )
    cuts = starts.union(dates)
    cuts = cuts[(cuts >= dates[0]) & (cuts <= dates[-1])]
    prices = np.array(list(curve.values()))[starts.searchsorted(cuts[:-1], "right") - 1]
    step, lengths = (
        dates.searchsorted(cuts[:-1], "right") - 1,
        np.asarray(cuts[1:] - cuts[:-1], float),
    )
    return np.bincount(step, prices * (lengths / np.bincount(step, lengths)[step]))


def _end_of(starts: pd.DatetimeIndex) -> pd.Timestamp:
    """The last price lasts as long as the one before it; a lone one for its month or day."""
    last, tail = starts[-1], starts[-2:]
    if (
        (tail.day == 1).all()
        and (tail == tail.normalize()).all()
        and (len(tail) == 1 or tail[0] < tail[1])
    ):
        months = np.ptp(12 * tail.year + tail.month)
        return last + pd.DateOffset(months=int(months) or 1)
    return last + (last - tail[0] if len(tail) > 1 else pd.Timedelta(days=1))


def discounts(discount: Discount, dates: pd.DatetimeIndex) -> Discounts:
    def factors(paid: pd.DatetimeIndex) -> Array:
        time, rates = years(paid, dates[0]), list(discount.rate.values())
        known = (
            [0.0]
            if None in discount.rate
            else years(pd.DatetimeIndex(list(discount.rate)), dates[0])
        )
        return np.exp(-np.interp(time, known, rates) * time)

    settled = dates + pd.Timedelta(days=discount.settlement_lag)
    if discount.settlement_day:
        next_month = (dates.to_period("M") + 1).to_timestamp()
        settled = next_month + pd.Timedelta(days=discount.settlement_day - 1)
    return Discounts(on_the_day=factors(dates), settled=factors(settled))
