"""Reads a column of time stamps.

Here and in the later stages, dates and times are seconds since 1970. Times of day, offsets from UTC
and lengths are in seconds too.

A long column has only a few shapes of text, such as 00.00.0000 00:00. Each shape is matched to the
date grammar once, and the digits of all rows with that shape are then read together.
"""

import re
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from rlmc.readers import date_grammar as grammar
from rlmc.readers.date_grammar import DAY, HOUR, MINUTE, Fields
from rlmc.readers.numbers import is_number
from rlmc.readers.words import by_shape, shape
from rlmc.support.arrays import Array

_TIME_ALONE = grammar.TIME + grammar.UNTIL
_FORMS = [
    *map(grammar.with_time, grammar.COMMON_DAYS + grammar.EXPORTED_DAYS),
    *grammar.calendar_periods(gap="[-/ ]?"),
    *grammar.EXPORTED_MONTHS,
    _TIME_ALONE,
]
# Two stamps with their zones fit in this many characters. Longer text is not worth matching.
_LONGEST_STAMP = 90
# The serial number that spreadsheets give to 1 January 1970.
_SERIAL_OF_1970 = 25569


@lru_cache(maxsize=4096)
def _match(text_shape: str) -> re.Match[str] | None:
    """Match a shape of text to the first form that fits it."""
    if len(text_shape) > _LONGEST_STAMP or "0" not in text_shape:
        return None
    if re.search(r"[^\D0]", text_shape):  # digits of other scripts cannot be read in bulk
        return None
    return next(grammar.matches(_FORMS, text_shape), None)


def is_date(text: str) -> bool:
    """Whether `text` has the form of a date, and not that of a number."""
    match = _match(shape(text.lower()))
    return match is not None and match.re.pattern != _TIME_ALONE and not is_number(text)


def is_time(text: str) -> bool:
    """Whether `text` has the form of a time of day, or of the number of an hour or period."""
    match = _match(shape(text.lower()))
    return match is not None and match.re.pattern == _TIME_ALONE


def number_as_date(text: str) -> str | None:
    """Write out the date for which a number may stand, or return None if it stands for none.

    The number may be a year, 202401, 20240131 with or without a time, 01.2024, a spreadsheet's
    serial number or a Unix time.
    """
    if match := re.fullmatch(
        r"((?:19|20)\d\d)(?:([01]\d)(?:([0-3]\d)(\d\d)?(\d\d)?(?:00)?)?)?", text
    ):
        year, month, day, hour, minute = match.groups()
        time = ":".join(filter(None, [hour, minute]))
        return f"{year}-{month or '01'}-{day or '01'} {time}".rstrip()
    if re.fullmatch(r"[01]\d\.(?:19|20)\d\d", text):
        return text
    if re.fullmatch(r"[2-7]\d{4}(?:[.,]\d+)?(?:e0)?", text):  # serials from 1954 to 2119
        minutes = round((float(text.replace(",", ".")) - _SERIAL_OF_1970) * DAY / MINUTE)
        return str(np.datetime64(minutes, "m"))
    if re.fullmatch(r"1\d{9}(?:000){0,3}(?:\.0)?", text):  # Unix seconds, down to nanoseconds
        return f"{np.datetime64(int(text[:10]), 's')}Z"
    return None


def read_stamps(cells: Array, order: str = "dmy") -> pd.DataFrame:
    """Return a row for each cell, with NaN for any part that is absent or impossible.

    `order` says how to read a date such as 01/02/03. The columns are:

        day          the date's midnight
        time         the time of day, in seconds since midnight
        number       the number of an hour or period
        part         the quarter of that hour
        offset       the offset from UTC
        second_pass  whether the cell is marked as the second time that the clocks showed its hour
        lettered     whether the hour has the letter A, as in 2A
        ranged       whether the cell goes on to give the interval's end
    """
    codes, distinct = pd.factorize(cells)
    texts = [text.lower() for text in distinct]
    characters = np.frombuffer("".join(texts).encode("ascii", "replace"), np.uint8)
    lengths = np.fromiter(map(len, texts), int, len(texts))
    starts = np.cumsum(lengths) - lengths
    stamps = {k: np.full(len(texts), np.nan) for k in ("day", "time", "number", "part", "offset")}
    stamps |= {k: np.zeros(len(texts), bool) for k in ("second_pass", "lettered", "ranged")}
    is_by_machine = False  # in stamps with seconds, a zone or a T, "-01:00" is always an offset
    for text_shape, rows in by_shape(texts).items():
        if match := _match(text_shape):
            fields = _fields_of_rows(match, characters, starts[rows])
            for name, value in _interpret(fields, order).items():
                stamps[name][rows] = value
            is_by_machine |= "seconds" in fields or "zone" in fields or "0t0" in text_shape

    time_or_hour = np.where(np.isnan(stamps["time"]), stamps["number"] * HOUR, stamps["time"])
    if not is_by_machine and _offsets_are_interval_ends(stamps["offset"], time_or_hour):
        stamps["ranged"] |= ~np.isnan(stamps["offset"])
        stamps["offset"][:] = np.nan
    # Before an interval's end or an offset, a bare number is a time of day.
    timed = stamps["ranged"] | ~np.isnan(stamps["offset"])
    stamps["time"][timed] = time_or_hour[timed]
    stamps["number"][timed] = np.nan
    return pd.DataFrame({name: values[codes] for name, values in stamps.items()})


def _fields_of_rows(match: re.Match[str], characters: Array, starts: Array) -> Fields:
    """Read the fields of all texts of one shape, which begin at `starts` among `characters`."""
    fields: Fields = {name: text for name, text in match.groupdict().items() if text}
    for name, text in fields.items():
        if text.isdecimal():
            digits = characters[starts[:, None] + np.arange(*match.span(name))] - ord("0")
            fields[name] = digits @ 10 ** np.arange(len(text))[::-1]
    return fields


def _offsets_are_interval_ends(offset: Array, time: Array) -> bool:
    """Whether what was read as UTC offsets are the ends of intervals, as in 13:00-14:00.

    They are if nearly all of them, read as times of day, come up to two hours after `time`.
    """
    lengths = ((-offset - time) % DAY)[~np.isnan(offset)]
    return bool(len(lengths) and np.mean((lengths > 0) & (lengths <= 2 * HOUR)) > 0.9)


def _interpret(fields: Fields, order: str) -> dict[str, Any]:
    """Turn the fields of one shape into values for the columns of `read_stamps`."""
    found: dict[str, Any] = {
        "second_pass": fields.get("mark", "a") != "a",
        "lettered": fields.get("mark") == "a",
        "ranged": "until" in fields,
    }
    valid = fields.get("fraction", 0) == 0  # hour 13.0 is hour 13, but there is no hour 13.5
    if "hour" in fields or "meridiem" in fields:
        time, exists = grammar.time_of_day(fields)
        valid = valid & exists
        # Spreadsheets fill a column by adding fractions of a day, and drift by up to a second.
        time = np.where(fields.get("seconds") == 59, time + 1, time)
        found["time"] = np.where(valid, time, np.nan)
    elif "number" in fields:
        found["number"] = np.where(valid, fields["number"], np.nan)
        found["part"] = fields.get("part", fields.get("late_part", np.nan))
    if "sign" in fields:
        offset = fields["offset_hours"] * HOUR + fields.get("offset_minutes", 0) * MINUTE
        found["offset"] = offset if fields["sign"] == "+" else -offset
    elif "zone" in fields:
        found["offset"] = grammar.ZONE_OFFSETS[fields["zone"]] * HOUR
    if "third" in fields:
        fields = grammar.in_order(fields, order)
    if "year" in fields:
        found["day"] = np.where(valid, midnights(fields), np.nan)
    return found


def midnights(fields: Fields) -> Array:
    """Return the midnight that begins each row's day or period, or NaN for an impossible date."""
    if "week" in fields:
        week = fields["week"]
        in_week_one = midnights({"year": fields["year"], "day": 4})  # 4 January always is
        weekday = (in_week_one // DAY + 3) % 7  # 1 January 1970 was a Thursday
        monday = in_week_one + (7 * (week - 1) - weekday) * DAY
        return np.where((week >= 1) & (week <= 53), monday, np.nan)
    year, month = grammar.full_year(fields["year"]), grammar.first_month(fields)
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    dates = months.astype("datetime64[D]") + (fields.get("day", 1) - 1)
    exists = (dates.astype(months.dtype) == months) & (month >= 1) & (month <= 12)
    is_plausible = (year >= grammar.PLAUSIBLE_YEARS.start) & (year < grammar.PLAUSIBLE_YEARS.stop)
    return np.where(exists & is_plausible, dates.astype(int) * DAY, np.nan)


def shown(time: float) -> str:
    """Write seconds since 1970 as 2025-04-01 06:00, without the time at midnight."""
    return str(np.datetime64(int(time), "s"))[:16].replace("T", " ").removesuffix(" 00:00")
