"""Dates and times of day, from text. Here and later, a time is a float of seconds since 1970.

Each shape of text is matched once, and its digits are then read for all rows together.
"""

import re
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from rlmc.readers.dates import month_named
from rlmc.readers.numbers import is_number
from rlmc.readers.request import Request, option, quoted
from rlmc.readers.words import by_shape, shape
from rlmc.support.arrays import Array

MINUTE, HOUR, DAY = 60, 3600, 86400

# Hours ahead of UTC.
ABBREVIATIONS = {
    **{"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "mez": 1},
    **{"mesz": 2, "eet": 2, "eest": 3, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7},
    **{"mdt": -6, "pst": -8, "pdt": -7, "aest": 10, "aedt": 11, "acst": 9.5, "acdt": 10.5},
    **{"awst": 8, "nzst": 12, "nzdt": 13, "jst": 9, "kst": 9, "sgt": 8},
}

_NAME, _YEAR = r"(?P<name>[^\W\d_]{3,10})\.?", r"'?(?P<y>0000|00)"
_DAY = r"(?P<d>00?)(?:st|nd|rd|th|\.)?"
_DAYS = [
    r"(?P<y>0000)[-/.年년] ?(?P<m>00?)[-/.月월] ?(?P<d>00?)[日일.]?",
    r"(?P<a>00?)[-/.] ?(?P<b>00?)[-/.] ?(?P<c>0000|00)\.?",
    rf"{_DAY}[-/ ]?(?:de )?{_NAME}[-/, ]*(?:de )?{_YEAR}",
    rf"{_NAME}[-/ ]{_DAY}(?:, ?|[-/ ]){_YEAR}",
    rf"(?P<y>0000)[-/ ]{_NAME}[-/ ]{_DAY}",
    r"(?P<y>0000)(?P<m>00)(?P<d>00)",
]
_PERIODS = [
    r"(?P<y>0000)(?:[-/.年]|-?m)(?P<m>00?)月?",
    r"(?P<m>00?)[-/.](?P<y>0000)",
    rf"{_NAME}[-/ ]?{_YEAR}",
    rf"(?P<y>0000)[-/ ]{_NAME}",
    rf"q(?P<quarter>0)[-/ ]?{_YEAR}",
    rf"(?P<quarter>0)q[-/ ]?{_YEAR}",
    r"(?P<y>0000)[-/ ]?q(?P<quarter>0)",
    r"(?P<y>0000)-?w(?P<week>00)",
    rf"cal[-/ ]?{_YEAR}",
]
_RANGE = r"(?P<range> ?(?:[-–—~/]|to|bis) ?(?=.*0).{1,45})?"
_TIME = (
    r"(?:(?P<H>00?)(?:[:.h]|(?<=t00))(?P<M>00)(?:[:.]?(?P<S>00)(?:[.,](?P<tenths>0)0*)?)?"
    r"|(?:(?:h|he|hr|hour|hour ending|hora|ora|stunde|p|sp|period)[ _]?)?(?P<n>0{1,3})"
    r"(?:\.(?P<fraction>0))?(?: ?q(?P<q>0))?)"
    r"(?: ?(?P<noon>[ap])\.?m\.?| ?uhr| ?h)?(?: ?(?P<mark>[ab*x])(?: ?q(?P<q2>0))?)?"
    r"(?: ?(?:utc|gmt)?(?P<sign>[-+−])(?P<oh>00?)(?::?(?P<om>00))?"
    rf"| ?\(?(?P<zone>{'|'.join(ABBREVIATIONS)})\)?)?(?: ?\[[a-z_/]+\])?"
)
_WEEKDAY = r"(?:[^\W\d_]{2,10}\.?,? )??"
_PATTERNS = [
    *(re.compile(rf"{_WEEKDAY}{day}(?:(?:t|_|,? |:| - ){_TIME})?{_RANGE}") for day in _DAYS),
    *map(re.compile, _PERIODS),
    re.compile(_TIME + _RANGE),
]
_UNORDERED = re.compile(r"(?<![\d:./])(?<!\d-)(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)(?!\d)")


@lru_cache(maxsize=4096)
def _match(pattern: str) -> re.Match[str] | None:
    for rule in _PATTERNS if len(pattern) <= 90 else ():
        match = rule.fullmatch(pattern)
        if match and ("name" not in rule.groupindex or month_named(match["name"])):
            return match
    return None


def is_date(text: str) -> bool:
    """Whether `text` has the form of a date, and not that of a number."""
    match = _match(shape(text.lower()))
    return match is not None and match.re is not _PATTERNS[-1] and not is_number(text)


def is_time(text: str) -> bool:
    """Whether `text` has the form of a time of day, or of the number of an hour or period."""
    match = _match(shape(text.lower()))
    return match is not None and match.re is _PATTERNS[-1]


def spelled_out(text: str) -> str | None:
    """The date for which a number stands: 20240131, 2024, a spreadsheet's serial, Unix time."""
    if match := re.fullmatch(
        r"((?:19|20)\d\d)(?:([01]\d)(?:([0-3]\d)(\d\d)?(\d\d)?(?:00)?)?)?", text
    ):
        year, month, day, hour, minute = match.groups()
        time = f" {hour}" * bool(hour) + f":{minute}" * bool(minute)
        return f"{year}-{month or '01'}-{day or '01'}{time}"
    if re.fullmatch(r"[01]\d\.(?:19|20)\d\d", text):
        return text
    if re.fullmatch(r"[2-7]\d{4}(?:[.,]\d+)?(?:e0)?", text):
        minutes = round((float(text.replace(",", ".")) - 25569) * DAY / MINUTE)
        return str(np.datetime64(minutes, "m"))
    if re.fullmatch(r"1\d{9}(?:000){0,3}(?:\.0)?", text):
        return f"{np.datetime64(int(text[:10]), 's')}Z"
    return None


def read_stamps(cells: Array, order: str = "dmy") -> pd.DataFrame:
    """One row a cell, with NaN for what the cell does not say or says impossibly.

    `day` is the date's midnight, `time` the time of day, `number` that of an hour or period
    (with `part` its quarter) and `offset` the lead on UTC. `again` marks the second pass of a
    repeated hour, `lettered` an hour such as 2A, and `ranged` a cell that goes on to give the
    interval's end.
    """
    codes, distinct = pd.factorize(cells)
    texts = [text.lower() for text in distinct]
    digits = np.frombuffer("".join(texts).encode("ascii", "replace"), np.uint8)
    lengths = np.fromiter(map(len, texts), int, len(texts))
    starts = np.cumsum(lengths) - lengths
    found = {k: np.full(len(texts), np.nan) for k in ("day", "time", "number", "part", "offset")}
    found |= {k: np.zeros(len(texts), bool) for k in ("again", "lettered", "ranged", "firm")}
    for pattern, rows in by_shape(texts).items():
        if match := _match(pattern):
            fields: dict[str, Any] = {k: text for k, text in match.groupdict().items() if text}
            for name, text in fields.items():
                if not text.strip("0"):
                    places = starts[rows, None] + np.arange(*match.span(name))
                    fields[name] = (digits[places] - 48) @ 10 ** np.arange(len(text))[::-1]
            for name, value in _interpret(fields, order).items():
                found[name][rows] = value
            found["firm"][rows] = "S" in fields or "zone" in fields or "0t0" in pattern

    # In "13:00-14:00" the second half is an interval's end, though it looks like an offset.
    starts_at = np.where(np.isnan(found["time"]), found["number"] * HOUR, found["time"])
    spans = ((-found["offset"] - starts_at) % DAY)[~np.isnan(found["offset"])]
    firm = found.pop("firm").any()
    if not firm and len(spans) and np.mean((spans > 0) & (spans <= 2 * HOUR)) > 0.9:
        found["ranged"] |= ~np.isnan(found["offset"])
        found["offset"][:] = np.nan
    timed = found["ranged"] | ~np.isnan(found["offset"])  # then a bare hour is a time of day
    found["time"][timed], found["number"][timed] = starts_at[timed], np.nan
    return pd.DataFrame({name: values[codes] for name, values in found.items()})


def _interpret(fields: dict[str, Any], order: str) -> dict[str, Any]:
    get = fields.get
    found = {"again": get("mark", "a") != "a", "lettered": get("mark") == "a"}
    found["ranged"] = "range" in fields
    valid = get("fraction", 0) == 0
    if "H" in fields or "noon" in fields:
        hour, minute, second = get("H", get("n", 0)), get("M", 0), get("S", 0)
        if "noon" in fields:
            valid, hour = valid & (hour <= 12), hour % 12 + 12 * (fields["noon"] == "p")
        time = hour * HOUR + minute * MINUTE + second
        valid = valid & (minute < 60) & (second < 60) & (time <= DAY)
        # Spreadsheets fill a column by adding fractions of a day, and drift by up to a second.
        found["time"] = np.where(valid, time + (second == 59), np.nan)
    elif "n" in fields:
        found |= {
            "number": np.where(valid, fields["n"], np.nan),
            "part": get("q", get("q2", np.nan)),
        }
    if "sign" in fields:
        lead = fields["oh"] * HOUR + get("om", 0) * MINUTE
        found["offset"] = lead if fields["sign"] == "+" else -lead
    elif "zone" in fields:
        found["offset"] = ABBREVIATIONS[fields["zone"]] * HOUR
    if "a" in fields:
        fields |= zip(order, (fields["a"], fields["b"], fields["c"]), strict=True)
    if "y" in fields:
        month = (
            month_named(fields["name"]) if "name" in fields else get("m", 3 * get("quarter", 1) - 2)
        )
        day = _midnight(fields["y"], month, get("d", 4 if "week" in fields else 1))
        if "week" in fields:  # 4 January is always in week 1, and 1 January 1970 was a Thursday
            day += (7 * (fields["week"] - 1) - (day // DAY + 3) % 7) * DAY
            valid = (fields["week"] >= 1) & (fields["week"] <= 53)
        found["day"] = np.where(valid, day, np.nan)
    return found


def _midnight(year: Array, month: Any, day: Any) -> Array:
    year = year + np.select([year < 70, year < 100], [2000, 1900])
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    dates = months.astype("datetime64[D]") + (day - 1)
    valid = (dates.astype(months.dtype) == months) & (month >= 1) & (month <= 12)
    return np.where(valid & (year >= 1900) & (year < 2200), dates.astype(int) * DAY, np.nan)


def date_order(
    cells: Array, name: str, timed: bool, place: Callable[[int], str], request: Request
) -> str:
    """The order of day, month and year in dates such as 01/02/2024. `timed` data is intraday."""
    if request.date_order:
        return request.date_order
    found = list(dict.fromkeys(_UNORDERED.findall("\n".join(pd.unique(cells)))))
    if not found:
        return "dmy"
    fields = np.array([(a, b, c) for a, _, b, c in found], dtype=int).T

    def cite(index: Any) -> str:
        date = found[index]
        row = next(row for row, cell in enumerate(cells) if date in _UNORDERED.findall(cell))
        return f"{quoted(cells[row])} on {place(row)}"

    days = {o: _midnight(*(fields[o.index(k)] for k in "ymd")) for o in ("dmy", "mdy", "ymd")}
    span = {order: np.ptp(values) for order, values in days.items()}
    if not span["ymd"] < np.fmin(span["dmy"], np.fmin(span["mdy"], np.inf)):
        del days["ymd"]  # too rare to suspect, unless it draws the dates closer together
    wrong = {order: np.isnan(values) for order, values in days.items()}
    possible = ~np.logical_and.reduce(list(wrong.values()))
    orders = [order for order in days if not wrong[order][possible].any()]
    if not orders:
        raise ValueError(
            f"The dates mix two orders: {cite(np.argmax(wrong['mdy'] & possible))} has the day "
            f"first, but {cite(np.argmax(wrong['dmy'] & possible))} the month. Write them one way."
        )
    differ = np.ptp([days[order] for order in orders], axis=0) > 0
    if not differ.any():
        return orders[0]

    stated = re.sub(r"[^dmy]|(.)\1+", r"\1", "".join(re.findall(r"dd|mm|yy", name.lower())))[:3]
    unbroken = [o for o in orders if len(found) > 1 and (np.diff(np.unique(days[o])) == DAY).all()]
    if stated in orders:
        return stated
    if timed and len(unbroken) == 1:
        order, reason = unbroken[0], "only then does each day follow the last"
    elif "ymd" not in orders and all(mark == "." for _, mark, _, _ in found):
        order, reason = "dmy", "they are written with points"
    else:
        first = np.argmax(differ)
        choices = [f"{option('date_order', o)} for {shown(days[o][first])}" for o in orders]
        raise ValueError(
            f"The date {cite(first)} may have the day or the month first. "
            f"Give {', or '.join(choices)}."
        )
    leader = {"d": "day", "m": "month", "y": "year"}[order[0]]
    request.note(
        f"Dates were read with the {leader} first, since "
        f"{reason}; {option('date_order')} sets another order."
    )
    return order


def shown(time: float) -> str:
    return str(np.datetime64(int(time), "s"))[:16].replace("T", " ").removesuffix(" 00:00")
