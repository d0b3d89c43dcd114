"""Dates as people type them, in the forms that can mean only one day."""

import re
from datetime import date, datetime, timedelta
from typing import NamedTuple

_MONTHS = [
    "january januar janvier enero gennaio januari janeiro jänner",
    "february februar février febrero febbraio februari fevereiro",
    "march märz mrz mars marzo maart mrt março marts",
    "april avril abril aprile",
    "may mai mayo maggio mei maio maj",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho jly",
    "august août agosto augustus augusti",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre diciembre dicembre dezembro desember",
]
_NAME, _DAY, _YEAR = r"(?P<name>[^\W\d_]{3,10})\.?", r"(?P<day>\d\d?)", r"(?P<year>\d{4})"
_NTH = rf"{_DAY}(?:st|nd|rd|th|\.)?"
_TIME = r"(?:(?:t|,? )(?P<hour>\d\d?):(?P<minute>\d\d)(?::00)?)?"
_FORMS = [
    rf"{_YEAR}[-/.](?P<month>\d\d?)[-/.]{_DAY}{_TIME}",
    rf"{_DAY}\. ?(?P<month>\d\d?)\. ?{_YEAR}{_TIME}",  # points put the day first
    rf"(?P<one>\d\d?)[-/](?P<other>\d\d?)[-/]{_YEAR}{_TIME}",
    rf"{_NTH}[-/ ]?{_NAME}[-/, ]*{_YEAR}{_TIME}",
    rf"{_NAME} {_NTH},? {_YEAR}{_TIME}",
    rf"{_YEAR}[-/](?P<month>\d\d)",
    rf"{_NAME}[-/ ]{_YEAR}",
]


class DateSpan(NamedTuple):
    """The first and the last moment of what was written: a time, a whole day or a whole month."""

    first: datetime
    last: datetime


def month_named(name: str) -> int | None:
    """From the start of its name, in lower case and in most languages of Western Europe."""
    months = [n for n, names in enumerate(_MONTHS, 1) if f" {name}" in f" {names}"]
    return months[0] if len(months) == 1 else None


def months_after(moment: datetime, months: int) -> datetime:
    """The first day of that month."""
    year, month = divmod(12 * moment.year + moment.month - 1 + months, 12)
    return datetime(year, month + 1, 1)


def written(moment: datetime) -> str:
    return f"{moment:%Y-%m-%d %H:%M}".removesuffix(" 00:00").removesuffix(" 23:59")


def span(start: datetime, end: datetime) -> str:
    """The time from `start` until `end`, written with its last day included."""
    return " to ".join(dict.fromkeys([written(start), written(end - timedelta(minutes=1))]))


def read_date(value: object) -> DateSpan:
    """Any time zone is kept."""
    text = value.isoformat() if isinstance(value, date) else " ".join(str(value).split())
    try:
        for form in _FORMS:
            if match := re.fullmatch(form, text.lower()):
                return _from_fields(match.groupdict())
        if re.match(r"\d{4}-\d\d-\d\d.", text):
            return DateSpan(moment := datetime.fromisoformat(text), moment)
    except ValueError:
        pass
    raise ValueError(
        f"{text!r} is not a date, or could be two. Write it as 2025-04-01, 1 Apr 2025 or "
        "2025-04-01 06:00."
    )


def _from_fields(fields: dict[str, str | None]) -> DateSpan:
    numbers = {name: int(text) for name, text in fields.items() if text and text.isdigit()}
    if "one" in numbers:
        month, day = sorted([numbers.pop("one"), numbers.pop("other")])
        if month != day <= 12:
            raise ValueError("Either could be the month.")
        numbers |= {"month": month, "day": day}
    if name := fields.get("name"):
        numbers["month"] = month_named(name) or 0
    year, month, day = numbers["year"], numbers["month"], numbers.get("day", 1)
    first = datetime(year, month, day, numbers.get("hour", 0), numbers.get("minute", 0))
    if "hour" in numbers:
        return DateSpan(first, first)
    end = first + timedelta(days=1) if "day" in numbers else months_after(first, 1)
    return DateSpan(first, end - timedelta(seconds=1))
