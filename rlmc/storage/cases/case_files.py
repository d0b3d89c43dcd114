"""Read a case file, and the files of prices and inflows that it names."""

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

VERSION = 1  # of the file format
SECTIONS = ("calendar", "store", "swing", "stores", "limit", "inflows", "price", "discount")
# The keys, by section, whose values may be given by contract name.
BY_CONTRACT = ("price", "forward"), ("price", "spread"), ("swing", "strike")
# The reading options that may stand beside `file`, for a curve of prices or inflows.
CURVE_OPTIONS = list(inspect.signature(read_prices).parameters)[1:]
# The same for a file of the user's own paths.
PATHS_OPTIONS = ["date_order", "decimal", "sheet", "encoding"]


class CaseWithNotes(NamedTuple):
    """A case's sections, not yet checked, and notes on how its files were interpreted."""

    sections: dict[str, Any]
    notes: list[str]


def read_case(path: str | PathLike[str]) -> dict[str, Any]:
    """Return a case file's sections, as the arguments of `rlmc.models.storage`.

    Their values are not checked until that function gets them. The files that the case names are
    read too, relative to the case file's folder. A curve becomes a Series in which each price holds
    until the next date, and NaN marks a gap.
    """
    return read_with_notes(Path(path)).sections


def read_with_notes(case: Path | Mapping[str, Any]) -> CaseWithNotes:
    """Return a case's sections, with its files read and its named contracts made into curves.

    `case` is a case file, or a mapping of sections. Only a case file may name other files. A note
    that the user should check is also issued as a warning.
    """
    notes = Notes()
    if isinstance(case, Mapping):
        sections = _with_contracts(case, notes)
    else:
        sections = _with_files(_with_contracts(_sections(case), notes), case, notes)
    for text in notes.cautions:
        warnings.warn(text, stacklevel=3)
    return CaseWithNotes(sections, notes.notes)


def _with_contracts(given: Mapping[str, Any], notes: Notes) -> dict[str, Any]:
    """Return the sections with a curve in place of each mapping from contract names to prices."""
    sections = dict(given)
    for name, key in BY_CONTRACT:
        section = sections.get(name)
        if isinstance(section, Mapping) and curves.names_contracts(section.get(key)):
            try:
                sections[name] = {**section, key: curves.from_names(section[key], notes)}
            except ValueError as error:
                raise ValueError(f"{name}.{key}: {error}") from None
    return sections


def _with_files(given: Mapping[str, Any], case: Path, notes: Notes) -> dict[str, Any]:
    """Return the sections with each named file's contents in place of its name."""
    sections = dict(given)
    for key, read in (("forward", _with_curve), ("paths", _with_paths)):
        if sections["price"].get(key) is not None:
            try:
                sections["price"] = read(sections["price"], case.parent, notes)
            except (ValueError, OSError) as error:
                raise ValueError(f"{case}: price.{key}: {error}") from None
    if "stores" in sections:
        sections["stores"] = [_with_inflow(store, case, notes) for store in sections["stores"]]
    return sections


def files_named(case: Path) -> list[Path]:
    """Return the paths of the price and inflow files that a case may name. They need not exist."""
    sections = _sections(case)
    stores = [store for store in sections.get("stores", ()) if isinstance(store, dict)]
    given = [sections["price"].get(key) for key in ("forward", "paths")]
    given += [store.get("inflow") for store in stores]
    names = [each.get("file") if isinstance(each, dict) else each for each in given]
    return [_beside(case.parent, name) for name in names if isinstance(name, str)]


def _beside(folder: Path, name: object) -> Path:
    """Return the path of a file that a case in `folder` names, with either kind of slash."""
    return folder / Path(str(name).replace("\\", "/")).expanduser()


def _sections(path: Path) -> dict[str, Any]:
    """Read a case file's sections, with every value as text. Refuse unknown or missing ones."""
    case = read_as_text(path, "calendar: {first: 2025-04-01, steps: 365}")
    if (version := case.pop("version", "1")) not in map(str, range(1, VERSION + 1)):
        raise ValueError(
            f"{path} has version {version}, and this rlmc reads up to {VERSION}. Upgrade rlmc."
        )
    if unknown := [name for name in case if name not in SECTIONS]:
        near = hint(unknown[0], SECTIONS) or f" The sections are {', '.join(SECTIONS)}."
        raise ValueError(f"{path}: {unknown[0]!r} is an unknown key.{near}")
    if "stores" in case and not isinstance(case["stores"], list):
        raise ValueError(f"{path}: stores must be a list, with a line `- {{name: ...}}` for each.")
    if "stores" in case:
        required = ["calendar", "price"]
    else:
        required = ["calendar", "swing" if "swing" in case else "store", "price"]
    for name in required:
        if not isinstance(case.get(name), dict):
            raise ValueError(
                f"{path}: the section {name} is missing or has no keys. See docs/case-files.md."
            )
    return case


class NamedFile(NamedTuple):
    """A file that a case names, and the options for reading it."""

    file: Path
    options: dict[str, Any]


def _named_file(given: Any, folder: Path, known: Iterable[str]) -> NamedFile:
    """Return the file in `folder` that is given as NAME, or as {file: NAME, option: value}.

    A missing file is refused, and so is any option that is not among the `known` ones.
    """
    options = dict(given) if isinstance(given, dict) and "file" in given else {"file": given}
    name, known = options.pop("file"), list(known)
    if unknown := [key for key in options if key not in known]:
        near = hint(unknown[0], known) or f" The keys are {known}."
        raise ValueError(f"{unknown[0]!r} is an unknown key.{near}")
    file = _beside(folder, name)
    if not file.is_file():
        raise ValueError(
            f"there is no file {str(name)!r:.80} beside the case file. Put it there, or correct "
            "the name."
        )
    return NamedFile(file, options)


def _names_a_file(given: object) -> bool:
    """Return whether a value is a text other than a number, or a mapping with the key `file`."""
    is_name = isinstance(given, str) and np.isnan(pd.to_numeric(given, errors="coerce"))
    return bool(is_name or (isinstance(given, dict) and "file" in given))


def _with_inflow(store: Any, case: Path, notes: Notes) -> Any:
    """Return a row of `stores` with its file of inflows, if it names one, read as a curve."""
    if not (isinstance(store, dict) and _names_a_file(store.get("inflow"))):
        return store
    try:
        file = _named_file(store["inflow"], case.parent, CURVE_OPTIONS)
        return store | {"inflow": curves.from_file(*file, notes)["forward"]}
    except (ValueError, OSError) as error:
        raise ValueError(f"{case}: the inflow of {store.get('name')}: {error}") from None


def _with_curve(price: dict[str, Any], folder: Path, notes: Notes) -> dict[str, Any]:
    """Return the `price` section with its curve file read, if `forward` names one."""
    if not _names_a_file(given := price["forward"]):
        return price
    found = curves.from_file(*_named_file(given, folder, CURVE_OPTIONS), notes)
    if "spread" in found and price.get("spread") is not None:
        raise ValueError("the file has bids and asks, so leave out price.spread.")
    return price | found


def _with_paths(price: dict[str, Any], folder: Path, notes: Notes) -> dict[str, Any]:
    """Return the `price` section with its file of paths read, and their dates if it has any."""
    file, options = _named_file(price["paths"], folder, PATHS_OPTIONS)
    request = Request(notes=notes.notes, cautions=notes.cautions, **options)
    try:
        if file.suffix.lower() == ".npy":
            return price | {"paths": _array(file)}
        paths, dates = read_paths(file, request)
    except ValueError as error:
        raise ValueError(f"{file.name}: {error}") from None
    if dates:
        return price | {"paths": paths, "path_dates": dates}
    return price | {"paths": paths}


def _array(file: Path) -> Array:
    try:
        return np.load(file, allow_pickle=False)
    except (ValueError, EOFError):
        raise ValueError(
            "It is not an array of numbers. Save one of shape (paths, steps) with numpy.save."
        ) from None
