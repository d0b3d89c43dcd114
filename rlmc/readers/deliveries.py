"""The days on which a contract delivers, from its name: Apr-27, Q3-27, Win-27, Cal-28, NGJ27."""

import re
from collections.abc import Callable
from datetime import datetime, timedelta
from functools import lru_cache
from typing import NamedTuple

from rlmc.readers.dates import month_named, months_after, read_date
from rlmc.readers.numbers import is_number
from rlmc.readers.stamps import is_date

EXCHANGE_MONTHS = "fghjkmnquvxz"
SUMMER, WINTER = 4, 10  # the months in which the gas seasons begin
LONGEST_NAME = 60
# How long a contract is, by the word for its kind.
DAYS_OF = {"day": 1, "we": 2, "wknd": 2, "wkend": 2, "weekend": 2, "wk": 7, "week": 7}
MONTHS_OF = {"month": 1, "quarter": 3, "season": 6, "year": 12}

_GAP = r"[-/_ .]{0,3}"
_YEAR = r"'?(?P<year>(?:19|20|21)\d\d|\d\d)"
_YEARS = rf"{_YEAR}(?:[-/](?:20)?\d\d)?"  # as in Winter 27/28
_LONG_YEAR = r"(?P<year>(?:19|20|21)\d\d)"
_NAME = r"(?P<name>[^\W\d_]{3,10})"
_BETWEEN = r" ?(?:[-–—]|\bto\b|\bbis\b) ?"


class Delivery(NamedTuple):
    start: datetime
    end: datetime  # the first moment after it
    product: str = ""  # what else its name says, such as "ttf" or "peak"


Reader = Callable[[re.Match[str]], Delivery]


def _year(match: re.Match[str]) -> int:
    year = int(match["year"])
    return year if year >= 100 else year + (2000 if year < 70 else 1900)


def _months(match: re.Match[str], first: int, count: int) -> Delivery:
    start = datetime(_year(match), first, 1)
    return Delivery(start, months_after(start, count))


def _named_month(match: re.Match[str]) -> Delivery:
    return _months(match, month_named(match["name"]) or 0, 1)


def _part_of_year(months: int) -> Reader:
    return lambda match: _months(match, months * (int(match["n"]) - 1) + 1, months)


def _from_month(first: int, count: int) -> Reader:
    return lambda match: _months(match, first, count)


def _week(match: re.Match[str]) -> Delivery:
    monday = datetime.fromisocalendar(_year(match), int(match["n"]), 1)
    return Delivery(monday, monday + timedelta(days=7))


def _weekend(match: re.Match[str]) -> Delivery:
    week = _week(match)
    return week._replace(start=week.end - timedelta(days=2))


def _between_months(match: re.Match[str]) -> Delivery:
    """The year is the last month's."""
    last, first = _named_month(match), month_named(match["first"]) or 0
    start = datetime(last.start.year - (first > last.start.month), first, 1)
    return Delivery(start, last.end)


def _code(match: re.Match[str]) -> Delivery:
    month = _months(match, EXCHANGE_MONTHS.index(match["letter"]) + 1, 1)
    return month._replace(product=match["root"] or "")


# The first that fits decides, so JUN27 is a month and not the July contract of a product JU.
_FORMS: list[tuple[str, Reader]] = [
    (rf"{_NAME}{_GAP}{_YEAR}", _named_month),
    (rf"{_LONG_YEAR}{_GAP}{_NAME}", _named_month),
    (rf"(?P<first>[^\W\d_]{{3,10}}) ?- ?{_NAME}{_GAP}{_YEAR}", _between_months),
    (rf"{_LONG_YEAR}(?:[-/]|-?m)(?P<n>\d\d?)", _part_of_year(1)),
    (rf"(?P<n>\d\d?)[-/]{_LONG_YEAR}", _part_of_year(1)),
    (rf"m(?P<n>\d\d?)[-/ ]{_YEAR}", _part_of_year(1)),
    (rf"q(?P<n>\d){_GAP}{_YEAR}", _part_of_year(3)),
    (rf"(?P<n>\d)q{_GAP}{_YEAR}", _part_of_year(3)),
    (rf"{_YEAR}{_GAP}q(?P<n>\d)", _part_of_year(3)),
    (rf"h(?P<n>\d){_GAP}{_YEAR}", _part_of_year(6)),
    (rf"(?P<n>\d)h{_GAP}{_YEAR}", _part_of_year(6)),
    (rf"(?:sum|summer|som|sommer){_GAP}{_YEAR}", _from_month(SUMMER, 6)),
    (rf"(?:win|wint|winter){_GAP}{_YEARS}", _from_month(WINTER, 6)),
    (rf"(?:gy|gas ?y(?:ea)?r){_GAP}{_YEARS}", _from_month(WINTER, 12)),
    (rf"(?:sy|storage ?y(?:ea)?r){_GAP}{_YEARS}", _from_month(SUMMER, 12)),
    (rf"jv{_YEAR}", _from_month(4, 7)),  # the American strips: April to October,
    (rf"xh{_YEARS}", _from_month(11, 5)),  # and November to March
    (rf"(?:we|wknd|wkend|weekend)[- ]?(?P<n>\d\d?)[-/ ]{_YEAR}", _weekend),
    (rf"(?:cal|calendar|cy|y|yr|year|jahr){_GAP}{_YEAR}", _from_month(1, 12)),
    (rf"{_LONG_YEAR}-?w(?P<n>\d\d)", _week),
    (rf"(?:w|wk|week|kw|cw)[- ]?(?P<n>\d\d?)[-/ ]{_YEAR}", _week),
    (rf"/?(?P<root>[a-z]{{1,4}})?(?P<letter>[{EXCHANGE_MONTHS}]){_YEAR}", _code),
]


@lru_cache(maxsize=4096)
def delivery_of(name: str) -> Delivery | None:
    """None if it names no contract. A single date names none, since it shows no length."""
    text = re.sub(r"(?: comdty|\.nym)$", "", " ".join(name.casefold().split()))
    if len(text) > LONGEST_NAME or not re.search(r"\d", text):
        return None
    words = text.split(" ")
    if words[0] in DAYS_OF and (day := _day(" ".join(words[1:]))):
        return of_kind(words[0], day.start)
    for count in range(len(words)):  # of the words that name the product
        product, rest = " ".join(words[:count]), " ".join(words[count:])
        if re.search(r"\d", product) or any(map(_changes_the_period, words[:count])):
            return None
        if found := _single(rest) or _strip(rest):
            return found._replace(product=f"{product} {found.product}".strip())
    return None


def names_a_contract(cell: str) -> bool:
    return not is_number(cell) and delivery_of(cell) is not None


def dates_a_row(cell: str) -> bool:
    return is_date(cell) or names_a_contract(cell)


def is_a_spread(name: str) -> bool:
    """The difference between two contracts, as in Sum-27/Win-27."""
    return any(
        delivery_of(name[: slash.start()]) and delivery_of(name[slash.end() :])
        for slash in re.finditer("/", name)
    )


def of_kind(kind: str, start: datetime) -> Delivery:
    if kind in DAYS_OF:
        return Delivery(start, start + timedelta(days=DAYS_OF[kind]))
    return Delivery(start, months_after(start, MONTHS_OF[kind]))


def with_days(named: list[Delivery | None], days: list[datetime | None]) -> list[Delivery | None]:
    """Fill in the rows that give a date. A lone first of a month is a spreadsheet's Apr-27."""
    known, found = {day for day in days if day}, list(named)
    spans = {(each.start, each.end) for each in named if each}
    for row, day in enumerate(days):
        if day:
            month, neighbours = of_kind("month", day), {day + timedelta(days=n) for n in (-1, 1)}
            is_month = day.day == 1 and not neighbours & known and (day, month.end) not in spans
            found[row] = month if is_month else of_kind("day", day)
    return found


def _changes_the_period(word: str) -> bool:
    """As in BOM Apr-27, the rest of April from a day that the name does not give."""
    is_month = len(word) > 2 and month_named(word) is not None
    return is_month or word in {"bom", "bal", "balmo", "balance", "rest", *DAYS_OF} - {"day"}


def _single(text: str) -> Delivery | None:
    for form, read in _FORMS:
        if match := re.fullmatch(form, text):
            try:
                return read(match)
            except ValueError:  # no such month, quarter or week
                continue
    return None


def _strip(text: str) -> Delivery | None:
    """From one month or day to another, both included."""
    for between in re.finditer(_BETWEEN, text):
        first, last = (
            _single(t) or _day(t) for t in (text[: between.start()], text[between.end() :])
        )
        if first and last and first.start < last.start:
            return Delivery(first.start, last.end, first.product)
    return None


def _day(text: str) -> Delivery | None:
    try:
        first, last = read_date(text)
    except ValueError:
        return None
    return Delivery(first, last + timedelta(seconds=1)) if first < last else None
