"""One column of prices by the time of each row."""

import datetime as dt
import re

import numpy as np
import pandas as pd

from rlmc.readers import selection, spacing, zones
from rlmc.readers.clocks import Clock, read_clock
from rlmc.readers.date_grammar import MINUTE
from rlmc.readers.price_file import PriceFile
from rlmc.readers.request import Request, counted, listed, option, quoted
from rlmc.readers.roles import ColumnRoles
from rlmc.readers.table import Column, PriceTable
from rlmc.readers.words import SUMMARY
from rlmc.support.arrays import Array


def read_series(
    table: PriceTable, roles: ColumnRoles, column: Column, zone: dt.tzinfo | None, request: Request
) -> PriceFile:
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
    used = [other.name for other in (column, *roles.dates[:1], *roles.times)]
    prices = selection.single_series(kept, used, instants, values[rows], request)
    lead = zones.lead_of(timeline.zone, instants[:1])[0]
    prices, step = spacing.on_one_step(prices, lead, request)
    prices = prices.dropna()
    if prices.empty:
        raise ValueError(f"Column {quoted(column.name)} has no price for any whole interval.")

    index = zones.to_index(prices.index.to_numpy(), timeline.zone).as_unit("ns").rename("time")
    return PriceFile(
        prices=pd.Series(prices.to_numpy(), index, name=column.name),
        step_minutes=int(step // MINUTE),
        unit=unit,
        timezone=str(timeline.zone) if timeline.zone and timeline.certain else None,
        notes=(),
    )


def _timed(
    table: PriceTable,
    roles: ColumnRoles,
    rows: Array,
    clock: Clock,
    values: Array,
    request: Request,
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
    table: PriceTable,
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
