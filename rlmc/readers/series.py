"""Reads one column of a table as a time series of prices."""

import datetime as dt
import re

import numpy as np
import pandas as pd

from rlmc.readers import selection, spacing, zones
from rlmc.readers.clocks import Clock, read_clock
from rlmc.readers.date_grammar import MINUTE
from rlmc.readers.instants import offsets_at, to_index
from rlmc.readers.price_file import PriceFile
from rlmc.readers.request import Request, counted, listed, option, quoted
from rlmc.readers.roles import ColumnRoles
from rlmc.readers.table import Column, PriceTable
from rlmc.readers.words import SUMMARY
from rlmc.support.arrays import Array


def read_series(
    table: PriceTable, roles: ColumnRoles, column: Column, zone: dt.tzinfo | None, request: Request
) -> PriceFile:
    """Return the column's prices by interval start, with all intervals of one length.

    `zone` is that of the `timezone` option. The notes go into `request`, and not into the result.
    """
    values, mistyped = selection.read_values(table, column, request)
    rows = selection.wanted_rows(table, request)
    clock = read_clock(table, roles, rows, request)

    timed = _rows_with_a_time(table, roles, rows, clock, values, request)
    rows = rows[timed]
    clock = clock.take(timed)
    timeline = zones.locate(clock, values[rows], zone, request)
    exists = _rows_that_exist(table, rows, clock, timeline, values[rows], request)
    rows = rows[exists]
    instants = timeline.instants[exists]

    kept = table.take(rows)
    selection.check_values(kept, column.cells[rows], values[rows], mistyped[rows], request)
    if np.isnan(values[rows]).all():
        raise ValueError(f"Column {quoted(column.name)} has no price in the chosen rows.")
    unit = selection.unit_of(kept, column)
    used = [other.name for other in (column, *roles.dates[:1], *roles.times)]
    prices = selection.single_series(kept, used, instants, values[rows], request)
    offset = offsets_at(timeline.zone, instants[:1])[0]
    prices, step = spacing.on_one_step(prices, offset, request)
    prices = prices.dropna()
    if prices.empty:
        raise ValueError(f"Column {quoted(column.name)} has no price for any whole interval.")

    index = to_index(prices.index.to_numpy(), timeline.zone).as_unit("ns").rename("time")
    return PriceFile(
        prices=pd.Series(prices.to_numpy(), index, name=column.name),
        step_minutes=int(step // MINUTE),
        unit=unit,
        timezone=str(timeline.zone) if timeline.zone and timeline.certain else None,
        notes=(),
    )


def _rows_with_a_time(
    table: PriceTable,
    roles: ColumnRoles,
    rows: Array,
    clock: Clock,
    values: Array,
    request: Request,
) -> Array:
    """Mark the `rows` that have a time. Skip totals and footnotes, and refuse a mistyped time."""
    timed = ~np.isnan(clock.wall)
    none_timed = not timed.any()
    suspects = rows if none_timed else rows[~timed & ~np.isnan(values[rows])]
    order = f" with {option('date_order', request.date_order)}" if request.date_order else ""
    for row in suspects:
        cells = [column.cells[row] for column in roles.dates[:1] + roles.times[:1]]
        if none_timed or all(re.search(r"\d", cell) and not SUMMARY(cell) for cell in cells):
            raise ValueError(
                f"The time {listed(cells)} on {table.place(row)} cannot be read{order}. "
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


def _rows_that_exist(
    table: PriceTable,
    rows: Array,
    clock: Clock,
    timeline: zones.Timeline,
    values: Array,
    request: Request,
) -> Array:
    """Mark the `rows` whose time the clocks showed.

    A row for a skipped hour is left unmarked if its price is missing, 0 or a copy of its neighbour,
    and is refused otherwise. A period beyond the end of its day is refused unless its price is
    missing or 0.
    """
    beyond = clock.overrun & np.isnan(clock.offset)
    if beyond.any():  # a 25th hour lies within its day only if the clocks went back that day
        instants = np.nan_to_num(timeline.instants[beyond])
        beyond[beyond] = instants + offsets_at(timeline.zone, instants) >= clock.wall[beyond]
    exists = ~np.isnan(timeline.instants) & ~beyond
    if (wrong := beyond & (np.nan_to_num(values) != 0)).any():
        raise ValueError(
            f"The period on {table.place(rows[wrong.argmax()])} lies beyond the end of its day. "
            f"If the clocks went back that day, name the zone with {option('timezone')}."
        )
    if (wrong := ~exists & ~np.isnan(values) & ~zones.could_be_fillers(values)).any():
        raise ValueError(
            f"There is a price on {table.place(rows[wrong.argmax()])} for a time that the clocks "
            f"skipped in {timeline.zone}. If the file's clock never changes, give its offset, as "
            f"in {option('timezone', 'UTC+01:00')}."
        )
    if not exists.all():
        request.note(
            f"Skipped {counted((~exists).sum(), 'row')} for times that the clocks never showed, "
            f"first on {table.place(rows[exists.argmin()])}."
        )
    return exists
