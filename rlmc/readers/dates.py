"""Reads one typed date, as in a case file or an option, and writes dates for messages.

No other rows can confirm how a typed date is meant, so it must have only one possible meaning.
"""

import re
from contextlib import suppress
from datetime import date, datetime, timedelta
from typing import NamedTuple

from rlmc.readers import date_grammar as grammar

_FORMS = [*map(grammar.with_time, grammar.COMMON_DAYS), *grammar.COMMON_MONTHS]
# Any other field, such as an hour's number or a word before the date, needs a column to explain it.
_PLAIN_FIELDS = {
    *("year", "month", "month_name", "day", "first", "second", "third"),
    *("hour", "minute", "seconds", "meridiem"),
}


class DateSpan(NamedTuple):
    """The first and the last moment of what was written: a time, a whole day or a whole month."""

    first: datetime
    last: datetime


def read_date(value: object) -> DateSpan:
    """Return the first and last moment of a day, a month or a date with a time.

    `value` is text, a date or a datetime. An ISO 8601 time keeps its offset from UTC. Text with two
    possible meanings, such as 01/02/2025, raises a ValueError.
    """
    text = value.isoformat() if isinstance(value, date) else " ".join(str(value).split())
    if re.match(r"\d{4}-\d\d-\d\d.", text):
        with suppress(ValueError):
            moment = datetime.fromisoformat(text)
            return DateSpan(moment, moment)
    if match := next(grammar.matches(_FORMS, text.lower()), None):
        with suppress(ValueError):
            return _span_of(_unambiguous_fields(match))
    raise ValueError(
        f"{text!r} is not a date, or could be two. Write it as 2025-04-01, 1 Apr 2025 or "
        "2025-04-01 06:00."
    )


def _unambiguous_fields(match: re.Match[str]) -> grammar.Fields:
    """Return the fields with day, month and year settled. Raise a ValueError if in doubt."""
    fields = grammar.fields_of(match)
    if not fields.keys() <= _PLAIN_FIELDS:
        raise ValueError("The text holds more than a date and a time.")
    if len(match["third" if "third" in fields else "year"]) < 4:
        raise ValueError("A year of two digits could be the day.")
    if "hour" in fields and match.string[match.end("hour")] != ":":
        raise ValueError("A time without a colon, such as 12.04, could be a second date.")
    if "seconds" in fields and match.string[match.end("minute")] != ":":
        raise ValueError("Seconds without a colon, as in 06:0030, could be mistyped minutes.")
    if "third" not in fields:
        return fields
    has_points = match.string[match.end("first")] == "."  # those who write points put the day first
    if has_points or fields["first"] > 12 or fields["first"] == fields["second"]:
        return grammar.in_order(fields, "dmy")
    if fields["second"] > 12:
        return grammar.in_order(fields, "mdy")
    raise ValueError("Either number could be the month.")


def _span_of(fields: grammar.Fields) -> DateSpan:
    start, length = grammar.period_of(fields)
    if "hour" not in fields:
        return DateSpan(start, start + (length - timedelta(seconds=1)))
    seconds, exists = grammar.time_of_day(fields)
    if not exists or seconds == grammar.DAY:
        raise ValueError("The day has no such time.")
    moment = start + timedelta(seconds=seconds)
    return DateSpan(moment, moment)


def written(moment: datetime) -> str:
    """Write a moment as 2025-04-01 06:00, leaving out the time if it is 00:00 or 23:59."""
    return f"{moment:%Y-%m-%d %H:%M}".removesuffix(" 00:00").removesuffix(" 23:59")


def span(start: datetime, end: datetime) -> str:
    """Write the period that stops just before `end` as "first to last", or as its only day."""
    first, last = written(start), written(end - timedelta(minutes=1))
    return first if first == last else f"{first} to {last}"
