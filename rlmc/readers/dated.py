"""Finds the delivery periods of a curve that gives only a date for each price.

A price holds until the next date, and a curve may grow coarser, as from months to quarters. But if
two dates are much further apart than those around them, rows are missing between them. The price
then holds for one usual period, and the rest is a hole.
"""

import numpy as np
import pandas as pd

from rlmc.readers.dates import written
from rlmc.readers.deliveries import SUMMER, WINTER
from rlmc.readers.request import Notes, counted, option
from rlmc.support.arrays import Mask

DAY, HOUR = pd.Timedelta(days=1), pd.Timedelta(hours=1)
# A span is the time from one date to the next. It lacks a row if it is over this many times as long
# as its neighbours. The factor is a little under 2, since months are of unequal lengths.
TOO_LONG = 1.8
# A span is compared with the median of this many later ones, since any one of them may be a short
# stub or lack a row itself.
NEIGHBOURS = 3
# In a curve of weekdays, a price holds through a span of up to this length, which covers Easter.
LONGEST_HOLIDAY = 5 * DAY
# In an intraday curve, a price holds through a span of up to this length, even if a row is missing.
# That covers the hour lost in spring.
LONGEST_INTRADAY_GAP = 2 * HOUR
# The lengths of contracts in months, with the months in which they begin.
BEGINNINGS = {1: range(1, 13), 3: (1, 4, 7, 10), 6: (1, SUMMER, 7, WINTER), 12: (1, SUMMER, WINTER)}


def periods_of_dates(
    prices: pd.Series, spread: pd.Series | None, labels: str | None, notes: Notes
) -> pd.DataFrame:
    """Return the delivery period of each price, in the columns that `rlmc.readers.periods` lists.

    Dates that are all month ends close their periods, unless `labels` is "start".
    """
    frame = pd.DataFrame({"price": prices, "spread": 0.0 if spread is None else spread})
    frame = frame.groupby(pd.DatetimeIndex(frame.index).tz_localize(None)).mean()
    starts = pd.DatetimeIndex(frame.index)
    if len(starts) > 1 and (starts[1:] - starts[:-1]).min() < DAY - HOUR:
        ends = _ends_within_days(starts, notes)
    elif labels != "start" and _are_month_ends(starts):
        starts, ends = _months_that_end(starts, notes)
    else:
        days = starts.round("D")  # gas days begin at an hour other than midnight
        time_of_day = starts - days
        ends = _ends_of_days(days, notes) + time_of_day[1:].append(time_of_day[-1:])
    return frame.reset_index(drop=True).assign(start=starts, end=ends, contract="")


def _ends_within_days(starts: pd.DatetimeIndex, notes: Notes) -> pd.DatetimeIndex:
    """Return the ends of the periods of an intraday curve."""
    spans = starts[1:] - starts[:-1]
    lacks = _lack_a_row(spans) & (spans > LONGEST_INTRADAY_GAP)
    _caution_about_holding(starts, _lack_a_row(spans) & ~lacks, notes)
    lengths = pd.Series(spans).mask(lacks).ffill().bfill().to_numpy()
    return starts + np.append(lengths, lengths[-1])


def _ends_of_days(days: pd.DatetimeIndex, notes: Notes) -> pd.DatetimeIndex:
    """Return the ends of the periods of a curve whose dates are at least a day apart."""
    if len(days) == 1:
        return days + (pd.DateOffset(months=1) if days[0].day == 1 else DAY)
    spans = days[1:] - days[:-1]
    lacks = _lack_a_row(spans)
    # No later span can show that the last one is a coarser period, so its own dates must.
    if _is_a_contract(days[-2], days[-1]):
        lacks[-1] = False
    is_weekend = (days[:-1].day_of_week >= 4) & (days[1:].day_of_week == 0) & (spans <= 3 * DAY)
    daily = days[:-1][spans == DAY]
    if len(daily) and not (daily.day_of_week >= 4).any():  # a curve of weekdays only
        _caution_about_holding(days, lacks & ~is_weekend & (spans <= LONGEST_HOLIDAY), notes)
        lacks &= spans > LONGEST_HOLIDAY
    else:
        lacks &= ~(is_weekend & (spans == 2 * DAY))  # Saturday's row is the weekend's contract
    _note_uneven(days, spans, lacks, notes)
    # A period before a hole, and the last period, are as long as the last complete one before them.
    whole = pd.Series(np.arange(len(spans))).mask(lacks).ffill().bfill().fillna(0).astype(int)
    models = [*whole, whole.iloc[-1]]
    return pd.DatetimeIndex(
        [day + _length(days[k], days[k + 1]) for day, k in zip(days, models, strict=True)]
    )


def _lack_a_row(spans: pd.TimedeltaIndex) -> Mask:
    """Mark the spans between dates that are far longer than those before and after them."""
    lengths = np.asarray(spans / HOUR)
    lacks = np.zeros(len(lengths), bool)
    if len(lengths) < 2:
        return lacks
    later = pd.Series(lengths[::-1]).rolling(NEIGHBOURS, 1).quantile(0.5, "lower").shift().fillna(0)
    before = 0.0
    for k, (length, after) in enumerate(zip(lengths, later[::-1], strict=True)):
        lacks[k] = length > TOO_LONG * max(before, after)
        if not lacks[k]:
            before = length
    return lacks


def _months_between(start: pd.Timestamp, end: pd.Timestamp) -> int:
    """Return the number of months between two dates, or 0 unless that is a whole number."""
    if start.day != end.day:
        return 0
    return 12 * (end.year - start.year) + end.month - start.month


def _length(start: pd.Timestamp, end: pd.Timestamp) -> pd.DateOffset | pd.Timedelta:
    """Return the time between two dates: in calendar months if it is whole months."""
    return pd.DateOffset(months=months) if (months := _months_between(start, end)) else end - start


def _is_a_contract(start: pd.Timestamp, end: pd.Timestamp) -> bool:
    """Whether a period is a week, a month or its rest, a quarter, a half, a season or a year."""
    if start.day == 1:
        return start.month in BEGINNINGS.get(_months_between(start, end), ())
    is_week = start.day_of_week == 0 and end - start == 7 * DAY
    return is_week or end == start + pd.offsets.MonthBegin()


def _are_month_ends(dates: pd.DatetimeIndex) -> bool:
    """Whether each date is the last day, or the last weekday, of a different month."""
    days = dates.normalize()
    is_last = days.is_month_end | ((days + pd.offsets.BDay()).month != days.month)
    return len(days) > 1 and dates.is_normalized and is_last.all() and days.to_period("M").is_unique


def _months_that_end(
    dates: pd.DatetimeIndex, notes: Notes
) -> tuple[pd.DatetimeIndex, pd.DatetimeIndex]:
    """Return the starts and ends of the months, or longer periods, that `dates` close."""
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
    """Warn that a price is held through each of the gaps that `held` marks."""
    if not held.any():
        return
    first = int(held.argmax())
    later = int(held.sum()) - 1
    more = f", and in {counted(later, 'later gap')}" if later else ""
    notes.caution(
        f"The curve has no price between {written(starts[first])} and {written(starts[first + 1])}"
        f"{more}. The price before holds."
    )


def _note_uneven(
    days: pd.DatetimeIndex, spans: pd.TimedeltaIndex, lacks: Mask, notes: Notes
) -> None:
    """Warn of monthly dates that avoid the first of the month, and note spans of unequal length."""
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
