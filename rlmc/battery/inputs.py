"""Reads a backtest's prices, day-ahead prices, generation and demand from files."""

import warnings
from os import PathLike
from typing import Any

from rlmc.readers.prices import PriceFile, read_prices
from rlmc.readers.words import Topic

# Units in a column's title that suggest that its values are not in MW.
NOT_MEGAWATTS = Topic("kw kwh gw gwh w wh")


def read_inputs(
    file: str | PathLike[str],
    *,
    day_ahead: str | None = None,
    day_ahead_file: str | PathLike[str] | None = None,
    generation: str | None = None,
    demand: str | None = None,
    **reading: Any,
) -> dict[str, PriceFile]:
    """Read the prices and any other named series, and return them as arguments for `backtest`.

    Args:
        file: the file that has the prices.
        day_ahead, generation, demand: the names of other columns in that file.
        day_ahead_file: a separate file for the day-ahead prices, in which `day_ahead` then names
            the column. It is read with the same `timezone`, and with the same `where` if it has
            the columns that `where` names.
        reading: the options of `read_prices`, for every column of `file`.
    """
    found = {"prices": read_prices(file, **reading)}
    columns = {"generation": generation, "demand": demand}
    if day_ahead_file:
        found["day_ahead"] = _from_another_file(day_ahead_file, day_ahead, reading)
    else:
        columns["day_ahead"] = day_ahead
    for name, column in columns.items():
        if not column:
            continue
        reading["column"] = column
        found[name] = read_prices(file, **reading)
        title, flag = str(found[name].prices.name), name.replace("_", "-")
        if title == found["prices"].prices.name:
            raise ValueError(f"--{flag} names the prices' own column, {title!r}. Name another.")
        if name != "day_ahead" and NOT_MEGAWATTS(title):
            warnings.warn(
                f"The column {title!r} is read as MW. Convert it, if it is not.", stacklevel=2
            )
    return found


def _from_another_file(
    file: str | PathLike[str], column: str | None, reading: dict[str, Any]
) -> PriceFile:
    """Read the day-ahead prices from their own file, dropping `where` if it does not apply."""
    shared = {"column": column or None, "timezone": reading.get("timezone")}
    try:
        return read_prices(file, where=reading.get("where"), **shared)
    except ValueError as error:
        if "No column matches" not in str(error) or not reading.get("where"):
            # The reader's remedy names --column, but this file's column is set by --day-ahead.
            raise ValueError(
                str(error).replace("--column (column", "--day-ahead (day_ahead")
            ) from None
    return _from_another_file(file, column, reading | {"where": None})
