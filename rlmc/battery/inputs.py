"""Reads the several series of a backtest from their files."""

import warnings
from os import PathLike
from typing import Any

from rlmc.readers.prices import PriceFile, read_prices
from rlmc.readers.words import Topic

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
    """Return `prices` and the other series that are named, as arguments for `backtest`.

    Args:
        day_ahead, generation, demand: columns of the file, which is read with the options in
            `reading`, as by `read_prices`.
        day_ahead_file: has the day-ahead prices instead. It shares `timezone`, and `where` if it
            has those columns.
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
    shared = {"column": column or None, "timezone": reading.get("timezone")}
    try:
        return read_prices(file, where=reading.get("where"), **shared)
    except ValueError as error:
        if "No column matches" not in str(error) or not reading.get("where"):
            raise ValueError(
                str(error).replace("--column (column", "--day-ahead (day_ahead")
            ) from None
    return _from_another_file(file, column, reading | {"where": None})
