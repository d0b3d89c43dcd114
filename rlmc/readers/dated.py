"""The delivery periods of a curve that gives dates alone.

A price holds until the next date, and a curve may grow coarser. A stretch far longer than those
around it is no period, but one that lacks its successors.
"""

import numpy as np
import pandas as pd

from rlmc.readers.dates import written
from rlmc.readers.deliveries import SUMMER, WINTER
from rlmc.readers.request import Notes, option
from rlmc.support.arrays import Mask

DAY, HOUR = pd.Timedelta(days=1), pd.Timedelta(hours=1)
# A stretch this many times as long as its neighbours lacks a row.
TOO_LONG = 1.8
# Its later neighbours are so many, since one of them may be a short stub or lack a row too.
NEIGHBOURS = 3
# A price holds through a holiday in a curve of weekdays, and through the hour lost in spring.
LONGEST_HOLIDAY, LONGEST_SLIP = 5 * DAY, 2 * HOUR
# The lengths of contracts in months, with the months in which they begin.
BEGINNINGS = {1: range(1, 13), 3: (1, 4, 7, 10), 6: (1, SUMMER, 7, WINTER), 12: (1, SUMMER, WINTER)}


def periods_of_dates(
    prices: pd.Series, spread: pd.Series | None, labels: str | None, notes: Notes
) -> pd.DataFrame:
    frame = pd.DataFrame({"price": prices, "spread": 0.0 if spread is None else spread})
    frame = frame.groupby(pd.DatetimeIndex(frame.index).tz_localize(None)).mean()
    starts = pd.DatetimeIndex(frame.index)
    if len(starts) > 1 and (starts[1:] - starts[:-1]).min() < DAY - HOUR:
        ends = _ends_within_days(starts, notes)
    elif labels != "start" and _are_month_ends(starts):
        starts, ends = _months_that_end(starts, notes)
    else:
        days = starts.round("D")  # gas days begin at some hour
        clock = starts - days
        ends = _ends_of_days(days, notes) + clock[1:].append(clock[-1:])
    return frame.reset_index(drop=True).assign(start=starts, end=ends, contract="")


def _ends_within_days(starts: pd.DatetimeIndex, notes: Notes) -> pd.DatetimeIndex:
    spans = starts[1:] - starts[:-1]
    lacks = _lack_a_row(spans) & (spans > LONGEST_SLIP)
    _caution_about_holding(starts, _lack_a_row(spans) & ~lacks, notes)
    lengths = pd.Series(spans).mask(lacks).ffill().bfill().to_numpy()
    return starts + np.append(lengths, lengths[-1])


def _ends_of_days(days: pd.DatetimeIndex, notes: Notes) -> pd.DatetimeIndex:
    if len(days) == 1:
        return days + (pd.DateOffset(months=1) if days[0].day == 1 else DAY)
    spans = days[1:] - days[:-1]
    lacks = _lack_a_row(spans)
    is_whole = [_is_a_contract(start, end) for start, end in zip(days, days[1:], strict=False)]
    lacks[-1] &= not is_whole[-1]  # nothing follows it, to show that the curve has grown coarser
    is_weekend = (days[:-1].day_of_week >= 4) & (days[1:].day_of_week == 0) & (spans <= 3 * DAY)
    daily = days[:-1][spans == DAY]
    if len(daily) and not (daily.day_of_week >= 4).any():  # there are no days within weekends
        _caution_about_holding(days, lacks & ~is_weekend & (spans <= LONGEST_HOLIDAY), notes)
        lacks &= spans > LONGEST_HOLIDAY
    else:
        lacks &= ~(is_weekend & (spans == 2 * DAY))  # Saturday's row is the weekend's contract
    _note_uneven(days, spans, lacks, notes)
    # One that lacks its successors, and the last, are as long as the one before.
    whole = pd.Series(np.arange(len(spans))).mask(lacks).ffill().bfill().fillna(0).astype(int)
    models = [*whole, whole.iloc[-1]]
    return pd.DatetimeIndex(
        [day + _length(days[k], days[k + 1]) for day, k in zip(days, models, strict=True)]
    )


def _lack_a_row(spans: pd.TimedeltaIndex) -> Mask:
    lengths = np.asarray(spans / HOUR)
    lacks = np.zeros(len(lengths), bool)
    if len(lengths) < 2:
        return lacks
    later = pd.Series(lengths[::-1]).rolling(NEIGHBOURS, 1).quantile(0.5, "lower").shift().fillna(0)
    before = 0.0
    for k, (length, after) in enumerate(zip(lengths, later[::-1], strict=True)):
        lacks[k] = length > TOO_LONG * max(before, after)
        before = before if lacks[k] else length
    return lacks


def _months_between(start: pd.Timestamp, end: pd.Timestamp) -> int:
    """0 unless they are whole months apart."""
    return (12 * (end.year - start.year) + end.month - start.month) * (start.day == end.day)


def _length(start: pd.Timestamp, end: pd.Timestamp) -> pd.DateOffset | pd.Timedelta:
    return pd.DateOffset(months=months) if (months := _months_between(start, end)) else end - start


def _is_a_contract(start: pd.Timestamp, end: pd.Timestamp) -> bool:
    """A week, the rest of a month, a month, a quarter, a season or a year."""
    if start.day == 1:
        return start.month in BEGINNINGS.get(_months_between(start, end), ())
    return end == start + pd.offsets.MonthBegin() or (start.day_of_week, end - start) == (
        0,
        7 * DAY,
    )


def _are_month_ends(dates: pd.DatetimeIndex) -> bool:
    """Their months' last days, or last weekdays."""
    days = dates.normalize()
    is_last = days.is_month_end | ((days + pd.offsets.BDay()).month != days.month)
    return len(days) > 1 and dates.is_normalized and is_last.all() and days.to_period("M").is_unique


def _months_that_end(
    dates: pd.DatetimeIndex, notes: Notes
) -> tuple[pd.DatetimeIndex, pd.DatetimeIndex]:
    ends = (dates.to_period("M") + 1).to_timestamp()
    apart = set(np.diff(12 * ends.year + ends.month).tolist())
    months = apart.pop() if len(apart) == 1 and apart <= BEGINNINGS.keys() else 1
    length = f"{months} months" if months > 1 else "month"
    notes.caution(
        f"The dates are month ends, so each price is for the {length} "
        f"that its date closes; with {option('labels', 'start')} it holds from that date on."
    )
    return ends - pd.DateOffset(months=months), ends


def _caution_about_holding(starts: pd.DatetimeIndex, held: Mask, notes: Notes) -> None:
    for k in np.flatnonzero(held)[:1]:
        more = f", and in {held.sum() - 1} later gap(s)" * (held.sum() > 1)
        notes.caution(
            f"The curve has no price between {written(starts[k])} and {written(starts[k + 1])}"
            f"{more}. The price before holds."
        )


def _note_uneven(
    days: pd.DatetimeIndex, spans: pd.TimedeltaIndex, lacks: Mask, notes: Notes
) -> None:
    if spans.min() >= 25 * DAY and not (days.day == 1).any():
        notes.caution(
            f"No date is the first of a month, and each price holds from its date, such as "
            f"{written(days[0])}, to the next. If they are for calendar months, or if these are "
            "expiry dates, name the delivery months, as in Apr-27."
        )
    lengths = spans[~lacks]
    if len(lengths) and lengths.max() - lengths.min() >= LONGEST_HOLIDAY:
        notes.note(
            f"The dates are {lengths.min().days} to {lengths.max().days} days apart, and each "
            "price holds until the next. Names such as Q3-27 would leave no doubt."
        )
