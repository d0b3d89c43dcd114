"""Settles whether a column's dates, such as 01/02/03, put the day, the month or the year first."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from rlmc.readers.date_grammar import DAY, in_order
from rlmc.readers.request import Request, option, quoted
from rlmc.readers.stamps import midnights, shown
from rlmc.support.arrays import Array

# Finds such a date anywhere in a cell, so that an interval's end counts as evidence too.
_UNORDERED = re.compile(r"(?<![\d:./])(?<!\d-)(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)(?!\d)")


def date_order(
    cells: Array, title: str, is_intraday: bool, place: Callable[[int], str], request: Request
) -> str:
    """Return "dmy", "mdy" or "ymd", or raise a ValueError if the column leaves the order open.

    The first of these to settle the order decides. The last two are guesses, and leave a note.

    - The `date_order` option.
    - Dates that exist in only one order.
    - A format, such as dd/mm/yyyy, in the column's `title`.
    - If the prices are intraday, the one order in which the days are consecutive.
    - Points between the numbers, which mean that the day is first.

    `place` takes a row, and says where it is in the file, for a message.
    """
    if request.date_order:
        return request.date_order
    dates = list(dict.fromkeys(_UNORDERED.findall("\n".join(pd.unique(cells)))))
    if not dates:
        return "dmy"

    def cite(index: Any) -> str:
        row = next(
            row for row, cell in enumerate(cells) if dates[index] in _UNORDERED.findall(cell)
        )
        return f"{quoted(cells[row])} on {place(row)}"

    days = _days_by_order(dates)
    orders = _possible_orders(days, cite)
    differ = np.ptp([days[order] for order in orders], axis=0) > 0
    if not differ.any():
        return orders[0]
    if (stated := _order_in(title)) in orders:
        return stated

    unbroken = [o for o in orders if len(dates) > 1 and (np.diff(np.unique(days[o])) == DAY).all()]
    if is_intraday and len(unbroken) == 1:
        order, reason = unbroken[0], "only then does each day follow the last"
    elif "ymd" not in orders and all(mark == "." for _, mark, _, _ in dates):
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


def _days_by_order(dates: list[tuple[str, str, str, str]]) -> dict[str, Array]:
    """Return the dates' midnights under each order, with NaN where a date is impossible.

    "ymd" is included only if the dates then span less time than in either other order.
    """
    first, second, third = np.array([(a, b, c) for a, _, b, c in dates], dtype=int).T
    fields = {"first": first, "second": second, "third": third}
    days = {order: midnights(in_order(fields, order)) for order in ("dmy", "mdy", "ymd")}
    extent = {order: np.ptp(values) for order, values in days.items()}
    if not extent["ymd"] < np.nanmin([extent["dmy"], extent["mdy"], np.inf]):
        del days["ymd"]  # too rare to suspect without that evidence
    return days


def _possible_orders(days: dict[str, Array], cite: Callable[[Any], str]) -> list[str]:
    """Return the orders of day, month and year, such as "dmy", in which every date exists.

    Dates that exist in no order are ignored. It raises a ValueError if no order is left.
    """
    impossible = {order: np.isnan(values) for order, values in days.items()}
    readable = ~np.logical_and.reduce(list(impossible.values()))
    orders = [order for order in days if not impossible[order][readable].any()]
    if not orders:
        day_first = cite(np.argmax(impossible["mdy"] & readable))
        month_first = cite(np.argmax(impossible["dmy"] & readable))
        raise ValueError(
            f"The dates mix two orders: {day_first} has the day first, but {month_first} the "
            "month. Write them one way."
        )
    return orders


def _order_in(title: str) -> str:
    """Return the order that a title such as "Date (dd/mm/yyyy)" states, or "" if it has none."""
    letters = "".join(re.findall(r"dd|mm|yy", title.lower()))
    return re.sub(r"(.)\1+", r"\1", letters)[:3]
