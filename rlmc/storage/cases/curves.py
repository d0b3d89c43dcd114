"""Build a case's forward curve, from a file or from contracts that the case itself names."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rlmc.readers.dated import periods_of_dates
from rlmc.readers.dates import read_date
from rlmc.readers.deliveries import delivery_of, with_days
from rlmc.readers.periods import without_overlaps
from rlmc.readers.prices import read_prices
from rlmc.readers.request import Notes, quoted
from rlmc.storage.cases.calendar import end_of


def from_file(path: Path, options: Mapping[str, Any], notes: Notes) -> dict[str, pd.Series]:
    """Return a file's curves: "forward", and "spread" if the file has bids and asks.

    `options` are keywords for `read_prices`. Its notes on the file are added to `notes`.
    """
    file = read_prices(path, **options)
    for text in file.notes:
        if text in file.cautions:
            notes.caution(text)
        else:
            notes.note(text)
    periods = file.periods
    if periods is None:
        periods = periods_of_dates(file.prices, file.spread, options.get("labels"), notes)
    found = {"forward": _by_start(periods, "price", mark_the_end=False).rename(file.prices.name)}
    if file.spread is not None:
        found["spread"] = _by_start(periods, "spread", mark_the_end=True)
    return found


def names_contracts(curve: object) -> bool:
    """Return whether a mapping or Series has a key that names a contract, such as "Q3-27".

    A key in digits, such as "2027-04", counts as a date and not as a contract.
    """
    keys = curve.keys() if hasattr(curve, "keys") else ()
    return any(
        isinstance(key, str) and delivery_of(key) and not key[:7].replace("-", "").isdigit()
        for key in keys
    )


def from_names(curve: Mapping[str, Any], notes: Notes) -> pd.Series:
    """Return the curve for prices by contract name.

    A key that is a date names one day. The first of a month names that whole month, unless an
    adjacent day or the month itself has a key.
    """
    rows, names = [], [name for name, _ in curve.items()]
    named = [delivery_of(str(name)) for name in names]
    days = [
        None if found else read_date(name).first for name, found in zip(names, named, strict=True)
    ]
    for (name, price), found in zip(curve.items(), with_days(named, days), strict=True):
        assert found
        start, end, _ = found
        if not np.isfinite(value := pd.to_numeric(price, errors="coerce")):
            raise ValueError(f"the price of {quoted(name)} is {quoted(price)}. Write a number.")
        rows.append({"start": start, "end": end, "price": float(value), "contract": name})
    return _by_start(without_overlaps(pd.DataFrame(rows), notes), "price", mark_the_end=True)


def _by_start(periods: pd.DataFrame, column: str, mark_the_end: bool) -> pd.Series:
    """Turn a column of delivery periods into a Series whose values hold until its next date.

    NaN marks the start of each gap between periods. It also marks the curve's end, if
    `mark_the_end` is set or if `end_of` would infer another end.
    """
    starts, ends = pd.DatetimeIndex(periods["start"]), pd.DatetimeIndex(periods["end"])
    dates = starts.union(ends[:-1])
    if mark_the_end or end_of(dates) != ends[-1]:
        dates = dates.union(ends[-1:])
    return periods[column].set_axis(starts).reindex(dates).rename_axis("time")
