"""The one grammar of written dates and times, for price files, contract names and case files.

A form is a regular expression for text in lower case. Its named groups are the date's fields:

    year, month, month_name, day, quarter, week   the date, or a longer period of the calendar
    first, second, third                          numbers in an unknown order, as in 01/02/03
    hour, minute, seconds, subseconds, meridiem   a time of day; the meridiem is "a" or "p"
    number, fraction, part, late_part             a numbered hour or period, and its quarter
    mark                                          which of two repeated hours, as in 2A or 2*
    sign, offset_hours, offset_minutes, zone      the offset from UTC
    weekday, until                                a word before the date, and an interval's end

This file says what a text can mean. Three readers decide what to accept, by how much else they
know: `dates` reads a lone typed date, `deliveries` a contract's name and `stamps` a whole column.
"""

import re
from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta
from functools import cache
from typing import Any

import numpy as np

# Each field's text or number. The fields of a column hold arrays, with a number for each row.
Fields = dict[str, Any]

MINUTE, HOUR, DAY = 60, 3600, 86400  # in seconds
# In a file or a contract's name, a year outside this range is taken to be some other number.
PLAUSIBLE_YEARS = range(1900, 2200)
# A year of two digits lies in the hundred years that begin with this one.
EARLIEST_SHORT_YEAR = 1970

_MONTH_NAMES = [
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
# The abbreviations of time zones, with their hours ahead of UTC.
ZONE_OFFSETS = {
    **{"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "mez": 1},
    **{"mesz": 2, "eet": 2, "eest": 3, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7},
    **{"mdt": -6, "pst": -8, "pdt": -7, "aest": 10, "aedt": 11, "acst": 9.5, "acdt": 10.5},
    **{"awst": 8, "nzst": 12, "nzdt": 13, "jst": 9, "kst": 9, "sgt": 8},
}

WORD = r"[^\W\d_]{3,10}"
MONTH_NAME, MONTH = rf"(?P<month_name>{WORD})", r"(?P<month>\d\d?)"
YEAR, LONG_YEAR = r"'?(?P<year>\d{4}|\d\d)", r"(?P<year>\d{4})"
_DAY = r"(?P<day>\d\d?)"
_NTH = rf"{_DAY}(?:st|nd|rd|th|\.)?"
_FIRST, _SECOND, _THIRD = r"(?P<first>\d\d?)", r"(?P<second>\d\d?)", r"(?P<third>\d{4}|\d\d)"

# The forms of a day and of a month that people type, and that every reader accepts.
COMMON_DAYS = [
    rf"{LONG_YEAR}[-/.]{MONTH}[-/.]{_DAY}",  # 2025-04-01
    rf"{_FIRST}\. ?{_SECOND}\. ?{_THIRD}",  # 1.4.2025
    rf"{_FIRST}[-/]{_SECOND}[-/]{_THIRD}",  # 01/04/2025
    rf"{_NTH}[-/ ]?{MONTH_NAME}\.?[-/, ]*{YEAR}",  # 1st Apr 2025
    rf"{MONTH_NAME}\.? {_NTH},? {YEAR}",  # April 1, 2025
]
COMMON_MONTHS = [rf"{LONG_YEAR}[-/](?P<month>\d\d)", rf"{MONTH_NAME}\.?[-/ ]{YEAR}"]

# Further forms that programs export, and that are accepted only in a column of dates.
EXPORTED_DAYS = [
    rf"{LONG_YEAR}[-/.年년] ?{MONTH}[-/.月월] ?{_DAY}[日일.]?",  # 2025年4月1日, 2025. 04. 01.
    rf"{_FIRST}[-/.] ?{_SECOND}[-/.] ?{_THIRD}\.?",  # 1.4.2025.
    rf"{_NTH}[-/ ]?(?:de )?{MONTH_NAME}\.?[-/, ]*(?:de )?{YEAR}",  # 1 de abril de 2025
    rf"{MONTH_NAME}\.?[-/ ]{_NTH}(?:, ?|[-/ ]){YEAR}",  # Apr-01-2025
    rf"{LONG_YEAR}[-/ ]{MONTH_NAME}\.?[-/ ]{_NTH}",  # 2025-Apr-01
    rf"{LONG_YEAR}(?P<month>\d\d)(?P<day>\d\d)",  # 20250401
]
EXPORTED_MONTHS = [
    rf"{LONG_YEAR}(?:[-/.年]|-?m){MONTH}月?",  # 2025.04, 2025年4月
    rf"{MONTH}\.{LONG_YEAR}",  # 04.2025
    rf"{LONG_YEAR}[-/ ]{MONTH_NAME}\.?",  # 2025 Apr.
]

_CLOCK_TIME = (  # 13:00, 13h00, 13:00:00.000, and 1300 after a T
    r"(?P<hour>\d\d?)(?:[:.h]|(?<=t\d\d))(?P<minute>\d\d)"
    r"(?:[:.]?(?P<seconds>\d\d)(?:[.,](?P<subseconds>\d+))?)?"
)
_NUMBERED_PERIOD = (  # 13, 13.0, HE 13, H13Q2
    r"(?:(?:h|he|hr|hour|hour ending|hora|ora|stunde|p|sp|period)[ _]?)?(?P<number>\d{1,3})"
    r"(?:\.(?P<fraction>\d))?(?: ?q(?P<part>\d))?"
)
_MERIDIEM = r"(?: ?(?P<meridiem>[ap])\.?m\.?| ?uhr| ?h)?"
_PASS_MARK = r"(?: ?(?P<mark>[ab*x])(?: ?q(?P<late_part>\d))?)?"
_OFFSET = (  # +01:00, UTC+1, (CET), and then perhaps [Europe/Berlin]
    r"(?: ?(?:utc|gmt)?(?P<sign>[-+−])(?P<offset_hours>\d\d?)(?::?(?P<offset_minutes>\d\d))?"
    rf"| ?\(?(?P<zone>{'|'.join(ZONE_OFFSETS)})\)?)?(?: ?\[[a-z_/]+\])?"
)
TIME = rf"(?:{_CLOCK_TIME}|{_NUMBERED_PERIOD}){_MERIDIEM}{_PASS_MARK}{_OFFSET}"
UNTIL = r"(?P<until> ?(?:[-–—~/]|to|bis) ?(?=.*\d).{1,45})?"

# Forms are compiled at their first use, since most programs meet only a few.
_compiled = cache(re.compile)


def with_time(day: str) -> str:
    """Extend the form of a day by an optional weekday, time and end of the interval."""
    return rf"(?P<weekday>[^\W\d_]{{2,10}}\.?,? )??{day}(?:(?:t|_|,? |:| - ){TIME})?{UNTIL}"


def calendar_periods(gap: str) -> list[str]:
    """Return the forms of a month, quarter, week or year.

    `gap` is the pattern of what may stand between the parts, such as the dash in Apr-27.
    """
    return [
        rf"{MONTH_NAME}\.?{gap}{YEAR}",  # Apr-27
        rf"{LONG_YEAR}(?:[-/]|-?m){MONTH}",  # 2027-04, 2027M04
        rf"{MONTH}[-/]{LONG_YEAR}",  # 04/2027
        rf"q(?P<quarter>\d){gap}{YEAR}",  # Q3-27
        rf"(?P<quarter>\d)q{gap}{YEAR}",  # 3Q27
        rf"{LONG_YEAR}{gap}q(?P<quarter>\d)",  # 2027-Q3
        rf"{LONG_YEAR}-?w(?P<week>\d\d)",  # 2027-W14
        rf"cal{gap}{YEAR}",  # Cal-28
    ]


def matches(forms: Iterable[str], text: str) -> Iterator[re.Match[str]]:
    """Yield a match for each form that fits all of `text`. A `month_name` must name a month."""
    for form in forms:
        match = _compiled(form).fullmatch(text)
        if match and ("month_name" not in match.re.groupindex or month_named(match["month_name"])):
            yield match


def fields_of(match: re.Match[str]) -> Fields:
    """Return the fields that one text gives, with digits as numbers and the year in full."""
    texts = {name: text for name, text in match.groupdict().items() if text}
    fields: Fields = {name: int(text) if text.isdecimal() else text for name, text in texts.items()}
    if len(texts.get("year", "")) == 2:
        fields["year"] = int(full_year(fields["year"]))
    return fields


def in_order(fields: Fields, order: str) -> Fields:
    """Return the fields with a day, month and year, from three numbers in an `order` like "dmy"."""
    names = [{"d": "day", "m": "month", "y": "year"}[letter] for letter in order]
    numbers = [fields["first"], fields["second"], fields["third"]]
    return fields | dict(zip(names, numbers, strict=True))


def full_year(year: Any) -> Any:
    """Give a year of two digits its century. `year` may be an array."""
    return np.where(year < 100, EARLIEST_SHORT_YEAR + (year - EARLIEST_SHORT_YEAR) % 100, year)


def month_named(name: str) -> int | None:
    """Return the number of the month whose name begins with `name`, or None unless just one does.

    `name` is in lower case. Most languages of Western Europe are known.
    """
    months = [n for n, names in enumerate(_MONTH_NAMES, 1) if f" {name}" in f" {names}"]
    return months[0] if len(months) == 1 else None


def first_month(fields: Fields) -> Any:
    """Return the number of the month in which a day, month, quarter or year begins."""
    if "month_name" in fields:
        return month_named(fields["month_name"])
    if "quarter" in fields:
        return 3 * fields["quarter"] - 2
    return fields.get("month", 1)


def time_of_day(fields: Fields) -> tuple[Any, Any]:
    """Return a clock time's seconds since midnight, and whether it is valid. 24:00 is valid."""
    hour = fields["hour"] if "hour" in fields else fields["number"]
    minute, seconds = fields.get("minute", 0), fields.get("seconds", 0)
    exists = (minute < 60) & (seconds < 60)
    if "meridiem" in fields:
        exists = exists & (hour <= 12)
        hour = hour % 12 + (12 if fields["meridiem"] == "p" else 0)
    time = hour * HOUR + minute * MINUTE + seconds
    return time, exists & (time <= DAY)


def period_of(fields: Fields) -> tuple[datetime, timedelta]:
    """Return the start and the length of the one day, week, month, quarter or year in `fields`.

    Raises a ValueError if the calendar has no such period.
    """
    if "week" in fields:
        return datetime.fromisocalendar(fields["year"], fields["week"], 1), timedelta(days=7)
    start = datetime(fields["year"], first_month(fields), fields.get("day", 1))
    if "day" in fields:
        return start, timedelta(days=1)
    if "quarter" in fields:
        months = 3
    elif "month" in fields or "month_name" in fields:
        months = 1
    else:
        months = 12
    return start, months_after(start, months) - start


def months_after(moment: datetime, months: int) -> datetime:
    """Return the first day of the month that comes `months` after the month of `moment`."""
    year, month = divmod(12 * moment.year + moment.month - 1 + months, 12)
    return datetime(year, month + 1, 1)
