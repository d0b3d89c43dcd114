"""The kinds of value in a case, each read from what people type."""

import math
import re
from collections.abc import Mapping
from datetime import datetime, time
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainSerializer

from rlmc.readers.dates import read_date


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"must be a number, not {value}.")
    return value


def lower_case(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def percentage(value: object) -> float | None:
    """The share that a text such as 30% stands for."""
    match = (
        re.fullmatch(r"(-?\d+(?:[.,]\d+)?)\s*%", value.strip()) if isinstance(value, str) else None
    )
    return float(match[1].replace(",", ".")) / 100 if match else None


def _share(value: Any) -> Any:
    return not_boolean(value) if (share := percentage(value)) is None else share


def _whole(value: Any) -> Any:
    return float(value) if re.fullmatch(r"\d+e\d", str(value)) else not_boolean(value)


def _moment(value: object) -> datetime:
    return read_date(value).first.replace(tzinfo=None)


def _last_moment(value: object) -> datetime:
    return read_date(value).last.replace(tzinfo=None)


def _time_of_day(value: Any) -> Any:
    return value.zfill(5) if isinstance(value, str) else value


def _by_date(value: Any) -> Any:
    """A number is a curve with no dates, which holds at all times."""
    if not hasattr(value, "items"):
        return {None: value}
    curve = {key and _moment(key): number for key, number in value.items()}
    if len(curve) < len(value) or not curve:
        raise ValueError("needs at least one date, and each date only once.")
    return curve if None in curve else dict(sorted(curve.items()))


def _as_written(curve: Mapping[Any, float | None]) -> Any:
    return curve[None] if None in curve else {day.isoformat(): v for day, v in curve.items()}


def _none_for_nan(value: Any) -> Any:
    return None if isinstance(value, float) and math.isnan(value) else value


Number = Annotated[float, BeforeValidator(not_boolean)]
Whole = Annotated[int, BeforeValidator(_whole)]
Amount = Annotated[Number, Field(ge=0)]
Share = Annotated[float, BeforeValidator(_share)]
Moment = Annotated[datetime, BeforeValidator(_moment)]
LastMoment = Annotated[datetime, BeforeValidator(_last_moment)]
TimeOfDay = Annotated[time, BeforeValidator(_time_of_day)]

_BY_DATE = BeforeValidator(_by_date), PlainSerializer(_as_written)
SharesByDate = Annotated[dict[datetime | None, Share], *_BY_DATE]
AmountsByDate = Annotated[dict[datetime | None, Annotated[Share, Field(ge=0)]], *_BY_DATE]
VolumesByDate = Annotated[
    dict[datetime | None, Annotated[Amount | None, BeforeValidator(_none_for_nan)]], *_BY_DATE
]
# A price of None says that there is none from its date to the next.
PricesByDate = Annotated[
    dict[datetime | None, Annotated[Number | None, BeforeValidator(_none_for_nan)]], *_BY_DATE
]
