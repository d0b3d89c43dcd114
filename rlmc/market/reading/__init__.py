"""Read a price file as it was downloaded or saved.

files      bytes to sheets of text          roles    the columns that tell the time
table      the header and the data rows     clocks   each row's time, by stamps and starts
selection  the price column and its rows    zones    wall-clock times to instants
numbers    text to prices                   spacing  the step and the gaps
"""

import datetime as dt
import re
from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rlmc.market.reading import selection, spacing, zones
from rlmc.market.reading.clocks import Clock, read_clock
from rlmc.market.reading.files import read_sheets
from rlmc.market.reading.request import Request, counted, listed, option, quoted
from rlmc.market.reading.roles import Roles, find_roles
from rlmc.market.reading.stamps import MINUTE
from rlmc.market.reading.table import Table, read_table
from rlmc.market.reading.words import SUMMARY, clean
from rlmc.support.arrays import Array
from rlmc.support.printed import Printed


@dataclass(frozen=True, eq=False, repr=False)
class PriceFile(Printed):
    """The prices in a file, and how the file was understood.

    Attributes:
        prices: The observed prices by interval start, sorted, with nothing filled in.
        step_minutes: The length of an interval; for a curve, the commonest spacing of its dates.
        unit: Such as "EUR/MWh", or "EUR" if the file gives only the currency, or None.
        timezone: The index's zone, or None if the file leaves the UTC offset unknown. The index
            is then naive or, if the clocks change, in a stand-in zone that changes them alike.
        notes: What was skipped, repaired, inferred or missing.
    """

    prices: pd.Series
    step_minutes: int
    unit: str | None
    timezone: str | None
    notes: tuple[str, ...]

    def summary(self) -> dict[str, Any]:
        """The reading as JSON values. `first` and `last` have an offset only if it is known."""
        ends = self.prices.index[[0, -1]]
        first, last = ends if self.timezone else ends.tz_localize(None)
        dates = not self.timezone and self.step_minutes >= 1440 and ends.is_normalized
        return {
            "column": self.prices.name,
            "unit": self.unit,
            "n": len(self.prices),
            "first": (first.date() if dates else first).isoformat(),
            "last": (last.date() if dates else last).isoformat(),
            "timezone": self.timezone,
            "step_minutes": self.step_minutes,
            "mean": float(self.prices.mean()),
            "min": float(self.prices.min()),
            "max": float(self.prices.max()),
            "notes": list(self.notes),
        }

    def _rows(self) -> list[tuple[str, str]]:
        facts = [(name, value) for name, value in self.summary().items() if name != "notes"]
        rows = [
            (n, f"{v:.8g}" if isinstance(v, float) else str(v or "not stated")) for n, v in facts
        ]
        return rows + [("note", note) for note in self.notes]


def read_prices(
    path: str | PathLike[str],
    *,
    column: str | None = None,
    where: Mapping[str, object] | None = None,
    timezone: str | None = None,
    time: str | None = None,
    labels: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    missing: str | None = None,
    step: int | str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> PriceFile:
    """Read one series of prices from a CSV file or an Excel workbook.

    Most files need no option. One that is ambiguous raises a ValueError that lists the choices.

    Args:
        path: The file, which may be gzipped or alone in a zip archive.
        column: The price column, by its name or a unique part of it.
        where: Keeps the rows with these values, as in {"Zone": "LZ_HOUSTON"}.
        timezone: The market's zone, such as "Europe/Berlin" or "UTC+10:00". Times that state
            their own zone are converted to it, and others are taken to be in it.
        time: The column with the dates or the times of day, if several could be.
        labels: "start" or "end": the side of its interval that a time marks.
        date_order: "dmy", "mdy" or "ymd", for dates such as 01/02/03.
        decimal: "." or ",", for prices such as 1.234.
        missing: A value that stands for no price, such as "-9999".
        step: Minutes to bring all intervals to, by averaging shorter ones and splitting longer.
        sheet: The one sheet to read. By default all sheets with the same columns are joined.
        encoding: Such as "cp1250", for a text file that is not Unicode.
    """
    if not isinstance(where, Mapping | None):
        raise ValueError(f"where must map columns to values, as in {{'Zone': 'A'}}, got {where!r}.")
    if step is not None and not re.fullmatch(r"[1-9][0-9]{0,5}", str(step)):
        raise ValueError(f"step must be a whole number of minutes, got {step!r}.")
    request = Request(
        column=column,
        where={str(name): str(value) for name, value in (where or {}).items()},
        timezone=timezone,
        time=time,
        labels=labels,
        date_order=date_order,
        decimal=decimal,
        missing=missing,
        step=None if step is None else int(step),
        sheet=sheet,
        encoding=encoding,
    )
    zone = None if timezone is None else zones.named_zone(timezone)
    try:
        return _read(Path(path), zone, request)
    except ValueError as error:
        raise ValueError(f"{clean(Path(path).name)}: {error}") from None


def _read(path: Path, zone: dt.tzinfo | None, request: Request) -> PriceFile:
    table = read_table(read_sheets(path, request), request)
    roles = find_roles(table, request)
    column = selection.price_column(table, roles, request)
    values, mistyped = selection.read_values(table, column, request)
    rows = selection.wanted_rows(table, request)
    clock = read_clock(table, roles, rows, request)

    timed = _timed(table, roles, rows, clock, values, request)
    rows, clock = rows[timed], clock.take(timed)
    timeline = zones.locate(clock, values[rows], zone, request)
    real = _real(table, rows, clock, timeline, values[rows], request)
    rows, instants = rows[real], timeline.instants[real]

    kept = table.take(rows)
    selection.check_values(kept, column.cells[rows], values[rows], mistyped[rows], request)
    if np.isnan(values[rows]).all():
        raise ValueError(f"Column {quoted(column.name)} has no price in the chosen rows.")
    unit = selection.unit_of(kept, column)
    used = [other.name for other in (column, *roles.dates, *roles.times)]
    prices = selection.single_series(kept, used, instants, values[rows], request)
    lead = zones.lead_of(timeline.zone, instants[:1])[0]
    prices, step = spacing.on_one_step(prices, lead, request)
    prices = prices.dropna()
    if prices.empty:
        raise ValueError(f"Column {quoted(column.name)} has no price for any whole interval.")

    index = zones.to_index(prices.index.to_numpy(), timeline.zone).as_unit("ns").rename("time")
    spacing.note_gaps(index, step, request)
    return PriceFile(
        prices=pd.Series(prices.to_numpy(), index, name=column.name),
        step_minutes=int(step // MINUTE),
        unit=unit,
        timezone=str(timeline.zone) if timeline.zone and timeline.certain else None,
        notes=tuple(request.notes),
    )


def _timed(
    table: Table, roles: Roles, rows: Array, clock: Clock, values: Array, request: Request
) -> Array:
    """The rows that have a time. Totals and footnotes are skipped, and a bad time is refused."""
    timed = ~np.isnan(clock.wall)
    for row in rows[~timed & (~np.isnan(values[rows]) | ~timed.any())]:
        cells = [column.cells[row] for column in roles.dates[:1] + roles.times[:1]]
        if not timed.any() or all(re.search(r"\d", c) and not SUMMARY(c) for c in cells):
            order = request.date_order and f" with {option('date_order', request.date_order)}"
            raise ValueError(
                f"The time {listed(cells)} on {table.place(row)} cannot be read{order or ''}. "
                "Write it in a form such as 2024-01-31 13:00."
            )
    if not timed.all():
        row = rows[timed.argmin()]
        text = next(filter(None, (column.cells[row] for column in table.columns)), "")
        request.note(
            f"Skipped {counted((~timed).sum(), 'row')} without a time, first {quoted(text)} on "
            f"{table.place(row)}."
        )
    return timed


def _real(
    table: Table,
    rows: Array,
    clock: Clock,
    timeline: zones.Timeline,
    values: Array,
    request: Request,
) -> Array:
    """The rows whose time exists. A skipped hour may have an empty row or a filler."""
    beyond = clock.overrun & np.isnan(clock.offset)
    if beyond.any():  # only on a day of 25 hours does the 25th still fall within it
        instants = np.nan_to_num(timeline.instants[beyond])
        beyond[beyond] = instants + zones.lead_of(timeline.zone, instants) >= clock.wall[beyond]
    real = ~np.isnan(timeline.instants) & ~beyond
    if (wrong := beyond & (np.nan_to_num(values) != 0)).any():
        raise ValueError(
            f"The period on {table.place(rows[wrong.argmax()])} lies beyond the end of its day. "
            f"If the clocks went back that day, name the zone with {option('timezone')}."
        )
    if (wrong := ~real & ~np.isnan(values) & ~zones.fillers(values)).any():
        raise ValueError(
            f"There is a price on {table.place(rows[wrong.argmax()])} for a time that the clocks "
            f"skipped in {timeline.zone}. If the file's clock never changes, give its offset, as "
            f"in {option('timezone', 'UTC+01:00')}."
        )
    if not real.all():
        request.note(
            f"Skipped {counted((~real).sum(), 'row')} for times that the clocks never showed, "
            f"first on {table.place(rows[real.argmin()])}."
        )
    return real
