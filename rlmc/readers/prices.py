"""Reads a price file as it was downloaded or saved."""

import datetime as dt
import re
from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from rlmc.readers import selection, spacing, zones
from rlmc.readers.contracts import ContractCurve, read_contracts
from rlmc.readers.date_grammar import DAY, MINUTE
from rlmc.readers.dated import LONGEST_HOLIDAY, periods_of_dates
from rlmc.readers.dates import written
from rlmc.readers.files import read_sheets
from rlmc.readers.periods import caution_about_zeros, note_holes
from rlmc.readers.price_file import PriceFile
from rlmc.readers.request import Request, option
from rlmc.readers.roles import find_roles
from rlmc.readers.series import read_series
from rlmc.readers.table import read_table
from rlmc.readers.words import clean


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

    Most files need no option. An ambiguous file raises a ValueError that lists the choices.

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
    """Read the file as a table of contracts if it is one, and otherwise as a time series."""
    table = read_table(read_sheets(path, request), request)
    if contracts := read_contracts(table, request):
        found = _of_contracts(contracts, zone)
    else:
        roles = find_roles(table, request)
        columns = selection.quote_columns(table, roles, request)
        found = _mid_prices(
            *(read_series(table, roles, column, zone, request) for column in columns)
        )
        index = pd.DatetimeIndex(found.prices.index)
        if _is_a_curve(index, found.step_minutes):
            periods = periods_of_dates(found.prices, found.spread, request.labels, request)
            found = replace(found, periods=periods)
        else:
            spacing.note_gaps(index, found.step_minutes * MINUTE, request)
    if found.periods is not None:
        note_holes(found.periods, request)
        caution_about_zeros(found.periods, request)
    return replace(found, notes=tuple(request.notes), cautions=tuple(request.cautions))


def _is_a_curve(index: pd.DatetimeIndex, step_minutes: int) -> bool:
    """Whether a series of dates is taken for a forward curve, and so gets delivery periods.

    It is if its usual step is longer than a day. A daily series is too, if its last two dates are
    further apart than any holiday would explain.
    """
    if len(index) < 2 or step_minutes * MINUTE < DAY:
        return False
    return step_minutes * MINUTE > DAY or index[-1] - index[-2] > LONGEST_HOLIDAY


def _of_contracts(contracts: ContractCurve, zone: dt.tzinfo | None) -> PriceFile:
    """Return a table of contracts as prices by the start of each delivery period."""
    periods, columns, unit = contracts
    starts = pd.DatetimeIndex(periods["start"], name="time")
    step = spacing.usual_step(starts.as_unit("s").asi8)
    index = starts.tz_localize(
        zone, ambiguous=np.ones(len(starts), bool), nonexistent="shift_forward"
    )
    name = " and ".join(column.name for column in columns)
    return PriceFile(
        prices=periods["price"].set_axis(index).rename(name),
        step_minutes=int(step // MINUTE),
        unit=unit,
        timezone=str(zone) if zone else None,
        notes=(),
        spread=periods["spread"].set_axis(index) if len(columns) > 1 else None,
        periods=periods,
    )


def _mid_prices(bid: PriceFile, ask: PriceFile | None = None) -> PriceFile:
    """Return the mid prices and spreads, at the times that have both a bid and an ask.

    Without an `ask`, `bid` is the file's only price column, and is returned as it is.
    """
    if ask is None:
        return bid
    spread = (ask.prices - bid.prices).dropna()
    if spread.empty:
        raise ValueError(f"No row has both a bid and an ask. Pick one with {option('column')}.")
    if (spread < 0).any():
        moment = spread.index[spread < 0][0]
        raise ValueError(f"For {written(moment)} the bid is above the ask. Correct them.")
    mean = ((ask.prices + bid.prices) / 2).dropna()
    return replace(
        bid, prices=mean.rename(f"{bid.prices.name} and {ask.prices.name}"), spread=spread
    )
