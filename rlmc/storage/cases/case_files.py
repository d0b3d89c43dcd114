"""Reads a case file, and the curve or paths that lie beside it."""

import inspect
import warnings
from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rlmc.readers.paths import read_paths
from rlmc.readers.prices import read_prices
from rlmc.readers.request import Notes, Request
from rlmc.readers.yaml_files import read_as_text
from rlmc.storage.cases import curves
from rlmc.support.arrays import Array
from rlmc.support.checks import hint

VERSION = 1
SECTIONS = ("calendar", "store", "swing", "stores", "limit", "inflows", "price", "discount")
BY_DATE = ("price", "forward"), ("price", "spread"), ("swing", "strike")
CURVE_OPTIONS = list(inspect.signature(read_prices).parameters)[1:]
PATHS_OPTIONS = ["date_order", "decimal", "sheet", "encoding"]


class Read(NamedTuple):
    sections: dict[str, Any]
    notes: list[str]  # on how its files were understood


def read_case(path: str | PathLike[str]) -> dict[str, Any]:
    """Return a case file's sections, as the arguments of `rlmc.models.storage`, which checks them.

    Files that the case names are read, relative to it. A curve becomes a Series, each of whose
    prices holds until its next date, with NaN where it has none.
    """
    return read_with_notes(Path(path)).sections


def read_with_notes(case: Path | Mapping[str, Any]) -> Read:
    """A file, or sections that may name contracts. Notes that call for a look are warnings too."""
    notes = Notes()
    sections = dict(case) if isinstance(case, Mapping) else _sections(case)
    for section, key in BY_DATE:
        given = sections.get(section)
        if isinstance(given, Mapping) and curves.names_contracts(given.get(key)):
            try:
                sections[section] = {**given, key: curves.from_names(given[key], notes)}
            except ValueError as error:
                raise ValueError(f"{section}.{key}: {error}") from None
    if not isinstance(case, Mapping):
        for name, read in (("forward", _curve), ("paths", _paths)):
            try:
                if sections["price"].get(name) is not None:
                    sections["price"] = read(sections["price"], case.parent, notes)
            except (ValueError, OSError) as error:
                raise ValueError(f"{case}: price.{name}: {error}") from None
        if "stores" in sections:
            sections["stores"] = [_with_inflow(own, case, notes) for own in sections["stores"]]
    for text in notes.cautions:
        warnings.warn(text, stacklevel=3)
    return Read(sections, notes.notes)


def files_named(case: Path) -> list[Path]:
    """Those that its prices and inflows would come from, if they are names of files."""
    given = [_sections(case)["price"].get(name) for name in ("forward", "paths")]
    given += [
        own.get("inflow") for own in _sections(case).get("stores", ()) if isinstance(own, dict)
    ]
    names = [each.get("file") if isinstance(each, dict) else each for each in given]
    return [_beside(case.parent, name) for name in names if isinstance(name, str)]


def _beside(folder: Path, name: object) -> Path:
    return folder / Path(str(name).replace("\\", "/")).expanduser()


def _sections(path: Path) -> dict[str, Any]:
    case = read_as_text(path, "calendar: {first: 2025-04-01, steps: 365}")
    if (version := case.pop("version", "1")) not in map(str, range(1, VERSION + 1)):
        raise ValueError(
            f"{path} has version {version}, and this rlmc reads up to {VERSION}. Upgrade rlmc."
        )
    for name in case.keys() - SECTIONS:
        near = hint(name, SECTIONS) or f" The sections are {', '.join(SECTIONS)}."
        raise ValueError(f"{path}: {name!r} is an unknown key.{near}")
    if "stores" in case and not isinstance(case["stores"], list):
        raise ValueError(f"{path}: stores must be a list, with a line `- {{name: ...}}` for each.")
    asset = [] if "stores" in case else ["swing" if "swing" in case else "store"]
    for name in ("calendar", *asset, "price"):
        if not isinstance(case.get(name), dict):
            raise ValueError(
                f"{path}: the section {name} is missing or has no keys. See docs/case-files.md."
            )
    return case


class Named(NamedTuple):
    file: Path
    options: dict[str, Any]


def _named_file(given: Any, folder: Path, known: Iterable[str]) -> Named:
    """From NAME, or {file: NAME, option: value}."""
    options = dict(given) if isinstance(given, dict) and "file" in given else {"file": given}
    name, known = options.pop("file"), list(known)
    for key in options.keys() - known:
        raise ValueError(
            f"{key!r} is an unknown key.{hint(key, known) or f' The keys are {known}.'}"
        )
    file = _beside(folder, name)
    if not file.is_file():
        raise ValueError(
            f"there is no file {str(name)!r:.80} beside the case file. Put it there, or correct "
            "the name."
        )
    return Named(file, options)


def _names_a_file(given: object) -> bool:
    is_name = isinstance(given, str) and np.isnan(pd.to_numeric(given, errors="coerce"))
    return bool(is_name or (isinstance(given, dict) and "file" in given))


def _with_inflow(store: Any, case: Path, notes: Notes) -> Any:
    """A file of inflows is read like a curve."""
    if not (isinstance(store, dict) and _names_a_file(store.get("inflow"))):
        return store
    try:
        file = _named_file(store["inflow"], case.parent, CURVE_OPTIONS)
        return store | {"inflow": curves.from_file(*file, notes)["forward"]}
    except (ValueError, OSError) as error:
        raise ValueError(f"{case}: the inflow of {store.get('name')}: {error}") from None


def _curve(price: dict[str, Any], folder: Path, notes: Notes) -> dict[str, Any]:
    if not _names_a_file(given := price["forward"]):
        return price
    found = curves.from_file(*_named_file(given, folder, CURVE_OPTIONS), notes)
    if "spread" in found and price.get("spread") is not None:
        raise ValueError("the file has bids and asks, so leave out price.spread.")
    return price | found


def _paths(price: dict[str, Any], folder: Path, notes: Notes) -> dict[str, Any]:
    file, options = _named_file(price["paths"], folder, PATHS_OPTIONS)
    request = Request(notes=notes.notes, cautions=notes.cautions, **options)
    try:
        if file.suffix.lower() == ".npy":
            return price | {"paths": _array(file)}
        paths, dates = read_paths(file, request)
    except ValueError as error:
        raise ValueError(f"{file.name}: {error}") from None
    return price | {"paths": paths} | ({"path_dates": dates} if dates else {})


def _array(file: Path) -> Array:
    try:
        return np.load(file, allow_pickle=False)
    except (ValueError, EOFError):
        raise ValueError(
            "It is not an array of numbers. Save one of shape (paths, steps) with numpy.save."
        ) from None
