"""Reads the days on which a contract delivers from its name: Apr-27, Q3-27, Win-27, Cal-28, NGJ27.

The date grammar supplies the periods of the calendar. This file adds the traders' own: seasons, gas
years, strips and exchange codes, and the product that may stand before any of them.
"""

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime, timedelta
from functools import lru_cache
from typing import NamedTuple

from rlmc.readers import date_grammar as grammar
from rlmc.readers.date_grammar import LONG_YEAR, MONTH, MONTH_NAME, WORD, YEAR, Fields
from rlmc.readers.dates import read_date
from rlmc.readers.numbers import is_number
from rlmc.readers.stamps import is_date

EXCHANGE_MONTHS = "fghjkmnquvxz"  # the futures exchanges' letters for January to December
SUMMER, WINTER = 4, 10  # the months in which the gas seasons begin
LONGEST_NAME = 60  # in characters; longer text is prose, and not worth matching
# The length of a contract, in days or in months, by the word for its kind.
DAYS_OF = {"day": 1, "we": 2, "wknd": 2, "wkend": 2, "weekend": 2, "wk": 7, "week": 7}
MONTHS_OF = {"month": 1, "quarter": 3, "season": 6, "year": 12}
# Before a period, these words mean only a part of it. "Day" does not, since it may name a product.
_PARTS_OF_PERIODS = {"bom", "bal", "balmo", "balance", "rest", *DAYS_OF} - {"day"}

_GAP = r"[-/_ .]{0,3}"
_YEARS = rf"{YEAR}(?:[-/](?:20)?\d\d)?"  # as in Winter 27/28
_WEEK = rf"[- ]?(?P<week>\d\d?)[-/ ]{YEAR}"
_BETWEEN = r" ?(?:[-–—]|\bto\b|\bbis\b) ?"


class Delivery(NamedTuple):
    """The period in which a contract delivers."""

    start: datetime
    end: datetime  # the first moment after the period
    product: str = ""  # what else the contract's name says, such as "ttf" or "peak"


Reader = Callable[[Fields], Delivery]


def _calendar_period(fields: Fields) -> Delivery:
    start, length = grammar.period_of(fields)
    return Delivery(start, start + length)


def _months(first: int, count: int) -> Reader:
    """Return the reader of a period of `count` months that begins in month `first` of its year."""

    def read(fields: Fields) -> Delivery:
        start = datetime(fields["year"], first, 1)
        return Delivery(start, grammar.months_after(start, count))

    return read


def _half_year(fields: Fields) -> Delivery:
    return _months(first=6 * fields["half"] - 5, count=6)(fields)


def _weekend(fields: Fields) -> Delivery:
    week = _calendar_period(fields)
    return week._replace(start=week.end - timedelta(days=2))


def _between_months(fields: Fields) -> Delivery:
    """Read a strip such as Nov-Mar 28, whose year is that of its last month."""
    last = _calendar_period(fields)
    first_month = grammar.month_named(fields["first_name"])
    if first_month is None:
        raise ValueError("The first word is not a month.")
    year = last.start.year - 1 if first_month > last.start.month else last.start.year
    return Delivery(datetime(year, first_month, 1), last.end)


def _exchange_code(fields: Fields) -> Delivery:
    month = _calendar_period(fields | {"month": EXCHANGE_MONTHS.index(fields["letter"]) + 1})
    return month._replace(product=fields.get("root", ""))


# The first form that fits decides, so JUN27 is a month and not the July contract of a product JU.
_READERS: dict[str, Reader] = {
    **dict.fromkeys(grammar.calendar_periods(_GAP), _calendar_period),
    rf"(?P<first_name>{WORD}) ?- ?{MONTH_NAME}{_GAP}{YEAR}": _between_months,
    rf"{LONG_YEAR}{_GAP}{MONTH_NAME}": _calendar_period,
    rf"m{MONTH}[-/ ]{YEAR}": _calendar_period,
    rf"{YEAR}{_GAP}q(?P<quarter>\d)": _calendar_period,
    rf"h(?P<half>\d){_GAP}{YEAR}": _half_year,
    rf"(?P<half>\d)h{_GAP}{YEAR}": _half_year,
    rf"(?:sum|summer|som|sommer){_GAP}{YEAR}": _months(SUMMER, 6),
    rf"(?:win|wint|winter){_GAP}{_YEARS}": _months(WINTER, 6),
    rf"(?:gy|gas ?y(?:ea)?r){_GAP}{_YEARS}": _months(WINTER, 12),
    rf"(?:sy|storage ?y(?:ea)?r){_GAP}{_YEARS}": _months(SUMMER, 12),
    rf"jv{YEAR}": _months(4, 7),  # the American strip from April to October
    rf"xh{_YEARS}": _months(11, 5),  # the American strip from November to March
    rf"(?:we|wknd|wkend|weekend){_WEEK}": _weekend,
    rf"(?:calendar|cy|y|yr|year|jahr){_GAP}{YEAR}": _calendar_period,
    rf"(?:w|wk|week|kw|cw){_WEEK}": _calendar_period,
    rf"/?(?P<root>[a-z]{{1,4}})?(?P<letter>[{EXCHANGE_MONTHS}]){YEAR}": _exchange_code,
}


@lru_cache(maxsize=4096)
def delivery_of(name: str) -> Delivery | None:
    """Return the delivery period that `name` gives, or None if it is not a contract's name.

    A single date is not a contract's name, since it does not show how long the delivery lasts.
    """
    text = " ".join(name.casefold().split())
    text = re.sub(r"(?: comdty|\.nym)$", "", text)  # the endings of data vendors' tickers
    if len(text) > LONGEST_NAME or not re.search(r"\d", text):
        return None
    words = text.split(" ")
    if words[0] in DAYS_OF and (day := _whole_days(" ".join(words[1:]))):
        return of_kind(words[0], day.start)
    for count in range(len(words)):  # how many words name the product
        product, rest = " ".join(words[:count]), " ".join(words[count:])
        if re.search(r"\d", product) or any(map(_changes_the_period, words[:count])):
            return None
        if found := _single_period(rest) or _strip(rest):
            return found._replace(product=f"{product} {found.product}".strip())
    return None


def names_a_contract(cell: str) -> bool:
    return not is_number(cell) and delivery_of(cell) is not None


def is_date_or_contract(cell: str) -> bool:
    return is_date(cell) or names_a_contract(cell)


def is_a_spread(name: str) -> bool:
    """Whether `name` is that of the difference between two contracts, as Sum-27/Win-27 is."""
    return any(
        delivery_of(name[: slash.start()]) and delivery_of(name[slash.end() :])
        for slash in re.finditer("/", name)
    )


def of_kind(kind: str, start: datetime) -> Delivery:
    """Return the delivery that begins at `start` and is of a `kind` such as "week" or "quarter"."""
    if kind in DAYS_OF:
        return Delivery(start, start + timedelta(days=DAYS_OF[kind]))
    return Delivery(start, grammar.months_after(start, MONTHS_OF[kind]))


def with_days(named: list[Delivery | None], days: list[datetime | None]) -> list[Delivery | None]:
    """Return each row's delivery: from its date in `days` if it has one, or else from `named`.

    A row with a date delivers on that one day. But a spreadsheet saves Apr-27 as 1 April, so the
    first of a month stands for the month, unless an adjacent day or that month has a row of its
    own.
    """
    known_days = {day for day in days if day}
    named_periods = {(each.start, each.end) for each in named if each}
    found = list(named)
    for row, day in enumerate(days):
        if day:
            month = of_kind("month", day)
            has_neighbour = any(day + timedelta(days=n) in known_days for n in (-1, 1))
            is_month = day.day == 1 and not has_neighbour and (day, month.end) not in named_periods
            found[row] = month if is_month else of_kind("day", day)
    return found


def _changes_the_period(word: str) -> bool:
    """Whether a word before a period alters the period, and so cannot be a product's name.

    BOM Apr-27, for example, is the rest of April from a day that the name does not give.
    """
    is_month = len(word) > 2 and grammar.month_named(word) is not None
    return is_month or word in _PARTS_OF_PERIODS


def _single_period(text: str) -> Delivery | None:
    """Read one period by the first form that fits and gives a period that exists."""
    for match in grammar.matches(_READERS, text):
        fields = grammar.fields_of(match)
        if fields["year"] in grammar.PLAUSIBLE_YEARS:
            with suppress(ValueError):  # there is no such month, quarter or week
                return _READERS[match.re.pattern](fields)
    return None


def _strip(text: str) -> Delivery | None:
    """Read a strip that runs from one period or day to another, both included."""
    for between in re.finditer(_BETWEEN, text):
        before, after = text[: between.start()], text[between.end() :]
        first = _single_period(before) or _whole_days(before)
        last = first and (_single_period(after) or _whole_days(after))
        if first and last and first.start < last.start:
            return Delivery(first.start, last.end, first.product)
    return None


def _whole_days(text: str) -> Delivery | None:
    """Read a typed day or month. A date with a time of day gives None."""
    try:
        first, last = read_date(text)
        return Delivery(first, last + timedelta(seconds=1)) if first < last else None
    except (ValueError, OverflowError):  # the calendar has no day after 9999-12-31
        return None
