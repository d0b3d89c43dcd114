"""Reads a case file, and the curve or paths that lie beside it."""

import inspect
import warnings
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rlmc.market.reading import read_prices
from rlmc.models.store.case import written
from rlmc.support.checks import hint
from rlmc.support.yaml_files import read_as_text

VERSION = 1
SECTIONS = ("calendar", "store", "price", "discount")


def read_case(path: str | PathLike[str]) -> dict[str, Any]:
    """Return a case file's sections, as the arguments of `rlmc.models.storage`, which checks them.

    Files that the case names are read, relative to it.
    """
    path = Path(path)
    case = read_as_text(path, "calendar: {first: 2025-04-01, steps: 365}")
    if (version := case.pop("version", "1")) not in map(str, range(1, VERSION + 1)):
        raise ValueError(
            f"{path} has version {version}, and this rlmc reads up to {VERSION}. Upgrade rlmc."
        )
    for name in case.keys() - SECTIONS:
        near = hint(name, SECTIONS) or f" The sections are {', '.join(SECTIONS)}."
        raise ValueError(f"{path}: {name!r} is an unknown key.{near}")
    for name in SECTIONS[:3]:
        if not isinstance(case.get(name), dict):
            raise ValueError(
                f"{path}: the section {name} is missing or has no keys. See docs/case-files.md."
            )
    price = case["price"]
    for name, read in (("forward", _curve), ("paths", _paths)):
        try:
            if price.get(name) is not None:
                price[name] = read(price[name], path.parent)
        except (ValueError, OSError) as error:
            raise ValueError(f"{path}: price.{name}: {error}") from None
    return case


def _beside(folder: Path, name: Any) -> Path:
    file = folder / Path(str(name).replace("\\", "/")).expanduser()
    if not file.is_file():
        raise ValueError(
            f"there is no file {str(name)!r:.80} beside the case file. Put it there, or correct "
            "the name."
        )
    return file


def _curve(given: Any, folder: Path) -> Any:
    if isinstance(given, str) and np.isnan(pd.to_numeric(given, errors="coerce")):
        given = {"file": given}
    if not (isinstance(given, dict) and "file" in given):
        return given
    options, known = dict(given), list(inspect.signature(read_prices).parameters)[1:]
    file = _beside(folder, options.pop("file"))
    for name in options.keys() - known:
        raise ValueError(
            f"{name!r} is an unknown key.{hint(name, known) or f' The keys are {known}.'}"
        )
    prices = read_prices(file, **options).prices
    prices = prices.groupby(pd.DatetimeIndex(prices.index).tz_localize(None)).mean()
    _check_holes(pd.DatetimeIndex(prices.index))
    return prices


def _check_holes(dates: pd.DatetimeIndex) -> None:
    """A curve may grow coarser. An interval far longer than those around it is a missing row."""
    days = np.diff(dates) / pd.Timedelta(days=1)
    if len(days) < 2:
        return
    around = np.maximum(np.append(days[1:], 0), np.append(0, days[:-1]))
    weekend = (dates[:-1].day_of_week == 4) & (days == 3)
    holes = np.flatnonzero((days > 1.8 * around) & ~weekend)
    # Holidays and the hour lost in spring are expected. So is a last row that is coarser.
    long = [k for k in holes if days[k] > (5 if around[k] >= 1 else 0.084) and k < len(days) - 1]
    for k in (long or holes)[:1]:
        hole = f"has no price between {written(dates[k])} and {written(dates[k + 1])}"
        if long:
            raise ValueError(f"the curve {hole}. Add the missing rows.")
        more = f", and in {len(holes) - 1} later gap(s)" * (len(holes) > 1)
        warnings.warn(f"The forward curve {hole}{more}. The price before holds.", stacklevel=4)


def _paths(name: Any, folder: Path) -> np.ndarray:
    file = _beside(folder, name)
    layout = "Give a .npy array (paths, steps), or a plain CSV of numbers with a row for each path."
    try:
        if file.suffix.lower() == ".npy":
            return np.load(file, allow_pickle=False)
        return np.loadtxt(file, delimiter=",", encoding="utf-8-sig", ndmin=2)
    except (ValueError, EOFError) as error:
        raise ValueError(
            f"cannot read {file.name} ({str(error).partition(';')[0]:.120}). {layout}"
        ) from None
