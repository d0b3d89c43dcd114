"""The kinds of value in a case: dates, times of day, and curves of values by date.

The kinds that need no dates come from `rlmc.readers.validation`, and can be imported from here too.
"""

import math
from collections.abc import Mapping
from datetime import datetime, time
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, PlainSerializer

from rlmc.readers.dates import read_date
from rlmc.readers.validation import Amount as Amount
from rlmc.readers.validation import Number as Number
from rlmc.readers.validation import Section as Section
from rlmc.readers.validation import Share as Share
from rlmc.readers.validation import Whole as Whole
from rlmc.readers.validation import lower_case as lower_case
from rlmc.readers.validation import not_boolean as not_boolean
from rlmc.readers.validation import percentage as percentage


def _first_moment(value: object) -> datetime:
    """Return the start of the period that a date names, so that 2025-04 means 1 April."""
    return read_date(value).first.replace(tzinfo=None)


def _last_moment(value: object) -> datetime:
    """Return the end of the period that a date names, so that 2025-04 includes all of April."""
    return read_date(value).last.replace(tzinfo=None)


def _pad_hour(value: Any) -> Any:
    """Turn "6:00" into "06:00", since pydantic needs two digits for the hour."""
    return value.zfill(5) if isinstance(value, str) else value


def _as_curve(value: Any) -> Any:
    """Return values by date, in date order. A constant becomes a curve with the one key None."""
    if not hasattr(value, "items"):
        return {None: value}
    curve = {_first_moment(key) if key else key: number for key, number in value.items()}
    if len(curve) < len(value) or not curve:
        raise ValueError("needs at least one date, and each date only once.")
    return curve if None in curve else dict(sorted(curve.items()))


def _as_written(curve: Mapping[Any, float | None]) -> Any:
    """Return a curve as a case file would give it: a constant, or values by ISO date."""
    return curve[None] if None in curve else {day.isoformat(): v for day, v in curve.items()}


def _none_for_nan(value: Any) -> Any:
    return None if isinstance(value, float) and math.isnan(value) else value


Moment = Annotated[datetime, BeforeValidator(_first_moment)]
LastMoment = Annotated[datetime, BeforeValidator(_last_moment)]
TimeOfDay = Annotated[time, BeforeValidator(_pad_hour)]

_BY_DATE = BeforeValidator(_as_curve), PlainSerializer(_as_written)
SharesByDate = Annotated[dict[datetime | None, Share], *_BY_DATE]
AmountsByDate = Annotated[dict[datetime | None, Annotated[Share, Field(ge=0)]], *_BY_DATE]
VolumesByDate = Annotated[
    dict[datetime | None, Annotated[Amount | None, BeforeValidator(_none_for_nan)]], *_BY_DATE
]
# A price of None means that no price is known from its date until the next.
PricesByDate = Annotated[
    dict[datetime | None, Annotated[Number | None, BeforeValidator(_none_for_nan)]], *_BY_DATE
]
