"""The keys of a sweep file, and the rules that their values must keep.

The validators get the `values` of a `YamlFile`, in which scalars are still YAML nodes. Fields are
validated in the order of their declaration, and `info.data` holds the earlier ones that were valid.
A check that depends on an invalid field is skipped, so that one mistake gives one message.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Self

import yaml
from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from rlmc.readers.validation import Section, check_known, read_each
from rlmc.readers.yaml_files import is_null
from rlmc.study.errors import InputError, suggestion
from rlmc.study.runner.parameters import read_value
from rlmc.study.runner.plan import find_notebook, shown
from rlmc.study.sweeps.notebook import Notebook
from rlmc.study.sweeps.paths import beside, is_input

VERSION = 1
# A grid with more runs than this is surely a slip, and even listing its runs would take long.
MOST_RUNS = 100_000
# A parameter whose value ends like this is meant to name a file, so the file must exist.
_FILE_SUFFIXES = (".csv", ".tsv", ".txt", ".xls", ".xlsx", ".yaml", ".yml", ".json", ".zip", ".gz")
# A plotted name counts as a misspelt parameter if it is this similar to one. It is stricter than
# difflib's default of 0.6, because the name may also be a column of the table.
_MISSPELLING_SIMILARITY = 0.8
_OUTPUT_DIR = "a sweep sets this itself. Remove it, and use --out."


@dataclass(frozen=True)
class SweepContext:
    """What the validators need to know besides the value that they check."""

    path: Path  # The sweep file.
    root: Path  # The study: the folder that holds notebooks/ and params/.
    fixed: list[str]  # The names under `parameters`.
    gridded: list[str]  # The names under `grid`.
    has_seeds: bool
    code: str = ""  # The notebook's code, once the notebook is found.

    @classmethod
    def of(cls, path: Path, root: Path, values: dict[str, Any]) -> Self:
        """Return the context of a sweep file, whose `values` have not been checked yet."""

        def names_under(key: str) -> list[str]:
            return list(values[key]) if isinstance(values.get(key), dict) else []

        return cls(path, root, names_under("parameters"), names_under("grid"), "seeds" in values)

    @property
    def varied(self) -> list[str]:
        """The parameters that differ between runs."""
        return [*self.gridded, "seed"] if self.has_seeds else self.gridded


def _context(info: ValidationInfo) -> SweepContext:
    assert isinstance(info.context, SweepContext)
    return info.context


def _name(given: Any) -> str:
    """Return a name as it is written, so that `notebook: 06` needs no quotes."""
    if not (isinstance(given, yaml.ScalarNode) and given.value.strip()):
        raise ValueError("must be one name, written after the colon.")
    return given.value.strip()


def _text(given: Any) -> str:
    return read_value(given, default="")


def _read_items(items: list[Any], read: Callable[[Any], Any]) -> list[Any]:
    """Return `read(item)` for each item of a list, and report every item that is wrong."""
    return list(read_each(dict(enumerate(items)), lambda _, item: read(item)).values())


def _texts(given: Any) -> list[str]:
    """Read a list of texts, or one text without brackets. Empty texts are dropped."""
    if is_null(given):
        return []
    texts = _read_items(given, _text) if isinstance(given, list) else [_text(given)]
    return [text for text in texts if text]


def _entries(given: Any) -> dict[str, Any]:
    """Return the `name: value` lines under a key, of which there may be none."""
    if is_null(given):
        return {}
    if not isinstance(given, dict):
        raise ValueError("must hold indented `name: value` lines.")
    return given


def _axis(given: Any, read: Callable[[Any], Any]) -> list[Any]:
    """Read the values that one parameter takes in the sweep. Each may appear only once."""
    if not isinstance(given, list) or not given:
        raise ValueError("needs a list of values, in brackets and with commas.")
    values = _read_items(given, read)
    if len(set(map(repr, values))) < len(values):
        raise ValueError("lists a value twice. Keep one.")
    return values


def _existing_file(text: str, sweep_file: Path) -> Path:
    path = beside(sweep_file, text)
    if not path.exists():
        near = get_close_matches(path.name, [other.name for other in path.parent.glob("*")], n=1)
        remedy = f"Did you mean '{near[0]}'?" if near else "Paths start at the sweep file."
        raise ValueError(f"there is no file {shown(path)}. {remedy}")
    return path


def _check_parameter_name(name: str, notebook: Notebook) -> None:
    if name == "output_dir":
        raise ValueError(_OUTPUT_DIR)
    check_known(name, notebook.defaults, "parameter")


def _parameter_value(given: Any, name: str, notebook: Notebook, sweep_file: Path) -> Any:
    """Read a value with the type of the parameter's default. A file that it names must exist."""
    value = read_value(given, notebook.defaults[name])
    entries = value if isinstance(value, list) else [value]
    for text in entries:
        if isinstance(text, str) and text and not is_input(sweep_file, text):
            means_a_file = name.endswith("_file") or text.lower().endswith(_FILE_SUFFIXES)
            if means_a_file:
                _existing_file(text, sweep_file)
    return value


def _check_spelling(names: Iterable[str], context: SweepContext) -> None:
    """Refuse a name under `plot` that looks like a misspelling of a parameter that varies.

    A name that appears in the notebook's code is accepted, since it may be a column of the table.
    Only a run can tell the columns.
    """
    for name in names:
        near = get_close_matches(name.lower(), context.varied, 1, _MISSPELLING_SIMILARITY)
        if near and name not in context.code:
            raise ValueError(f"the grid has no '{name}'. Did you mean '{near[0]}'?")


Name = Annotated[str, BeforeValidator(_name)]
Names = Annotated[list[str], BeforeValidator(_texts)]


class PlotLayout(Section):
    """The keys under `plot`."""

    y: Name = Field(description="Give a column of the table, as in `y: profit`.")
    x: str = Field("", validate_default=True)
    lines: Names = []
    panels: Names = []
    log: Names = []
    labels: dict[str, str] = {}

    @field_validator("x", mode="before")
    @classmethod
    def _read_x(cls, given: Any, info: ValidationInfo) -> str:
        """Read `x`, which by default is the first parameter that varies."""
        context = _context(info)
        is_default = isinstance(given, str)
        x = next(iter(context.varied), "") if is_default else _text(given)
        if not x:
            raise ValueError("with no grid, the plot needs an 'x': a column of the table.")
        if not is_default:
            _check_spelling([x], context)
        return x

    @field_validator("lines", "panels")
    @classmethod
    def _check_groups(cls, names: list[str], info: ValidationInfo) -> list[str]:
        _check_spelling(names, _context(info))
        return names

    @field_validator("log")
    @classmethod
    def _check_log(cls, names: list[str], info: ValidationInfo) -> list[str]:
        if {"x", "y"} <= info.data.keys():
            x, y = info.data["x"], info.data["y"]
            if others := [name for name in names if name not in (x, y)]:
                raise ValueError(
                    f"takes the names on the axes, '{x}' and '{y}', and not {', '.join(others)}."
                )
        return names

    @field_validator("labels", mode="before")
    @classmethod
    def _read_labels(cls, given: Any, info: ValidationInfo) -> dict[str, str]:
        plot = info.data
        if not {"y", "x", "lines", "panels"} <= plot.keys():
            return {}
        drawn = [plot["y"], plot["x"], *plot["lines"], *plot["panels"], *_context(info).varied]

        def read(name: str, label: Any) -> str:
            check_known(name, drawn, "label")
            return _text(label)

        return read_each(_entries(given), read)


class SweepLayout(Section):
    """The top-level keys of a sweep file. docs/sweeps.md gives their meanings."""

    version: int = VERSION
    notebook: Notebook = Field(description="Give one, as in `notebook: 11_your_prices`.")
    table: Name = Field(description="Give one, as in `table: battery_summary`.")
    parameters: dict[str, Any] = {}
    grid: dict[str, list[Any]] = {}
    seeds: list[int] = []
    files: list[Path] = []
    plot: PlotLayout | None = None
    # A parameter file has this key, so it is refused with a message of its own.
    output_dir: None = Field(None, exclude=True)

    @property
    def grid_with_seeds(self) -> dict[str, list[Any]]:
        return self.grid | {"seed": self.seeds} if self.seeds else self.grid

    @model_validator(mode="before")
    @classmethod
    def _check_version_first(cls, values: dict[str, Any]) -> dict[str, Any]:
        """Refuse a later version before anything else, since its keys may be unknown here."""

        def read(_key: str, given: Any) -> int:
            if read_value(given, default=VERSION) != VERSION:
                raise ValueError(f"this rlmc reads `version: {VERSION}` only. Upgrade it.")
            return VERSION

        if "version" not in values:
            return values
        return values | read_each({"version": values["version"]}, read)

    @field_validator("notebook", mode="before")
    @classmethod
    def _read_notebook(cls, given: Any, info: ValidationInfo) -> Notebook:
        """Read the notebook, by a path from the sweep file or else by its name in the study."""
        context = _context(info)
        name = _name(given)
        own = beside(context.path, name)
        try:
            return Notebook.read(find_notebook(str(own) if own.is_file() else name, context.root))
        except InputError as error:
            raise ValueError(str(error)) from None

    @field_validator("table")
    @classmethod
    def _check_table(cls, table: str, info: ValidationInfo) -> str:
        tables = info.data["notebook"].tables() if "notebook" in info.data else []
        if tables and table not in tables:
            raise ValueError(f"there is no table '{table}'. {suggestion(table, tables)}")
        return table

    @field_validator("parameters", mode="before")
    @classmethod
    def _read_parameters(cls, given: Any, info: ValidationInfo) -> dict[str, Any]:
        if "notebook" not in info.data:
            return {}
        notebook = info.data["notebook"]

        def read(name: str, value: Any) -> Any:
            _check_parameter_name(name, notebook)
            return _parameter_value(value, name, notebook, _context(info).path)

        return read_each(_entries(given), read)

    @field_validator("grid", mode="before")
    @classmethod
    def _read_grid(cls, given: Any, info: ValidationInfo) -> dict[str, list[Any]]:
        if "notebook" not in info.data:
            return {}
        notebook = info.data["notebook"]
        context = _context(info)

        def read(name: str, values: Any) -> list[Any]:
            _check_parameter_name(name, notebook)
            if name in context.fixed:
                raise ValueError("is in both 'parameters' and 'grid'. Keep one.")
            return _axis(
                values, lambda value: _parameter_value(value, name, notebook, context.path)
            )

        return read_each(_entries(given), read)

    @field_validator("seeds", mode="before")
    @classmethod
    def _read_seeds(cls, given: Any, info: ValidationInfo) -> list[int]:
        """Read a list of seeds, or a count, which stands for the seeds from 0 up."""
        context = _context(info)
        notebook = info.data.get("notebook")
        if notebook and "seed" not in notebook.defaults:
            raise ValueError(f"{notebook.name} has no 'seed'. Remove 'seeds'.")
        if "seed" in context.fixed + context.gridded:
            raise ValueError("'seeds' is given, and so is 'seed'. Keep one.")
        whole_number = partial(read_value, default=0)
        if isinstance(given, list):
            seeds = _axis(given, whole_number)
            if min(seeds) >= 0:
                return seeds
        elif 0 < (count := whole_number(given)) <= MOST_RUNS:
            return list(range(count))
        raise ValueError("must be a count, such as 3, or a list, such as [0, 1, 2].")

    @field_validator("files", mode="before")
    @classmethod
    def _find_files(cls, given: Any, info: ValidationInfo) -> list[Path]:
        return _read_items(_texts(given), partial(_existing_file, sweep_file=_context(info).path))

    @field_validator("plot", mode="before")
    @classmethod
    def _read_plot(cls, given: Any, info: ValidationInfo) -> PlotLayout | None:
        if "notebook" not in info.data:
            return None
        context = replace(_context(info), code=info.data["notebook"].code)
        return PlotLayout.model_validate(_entries(given), context=context)

    @field_validator("output_dir", mode="before")
    @classmethod
    def _refuse_output_dir(cls, _given: Any) -> None:
        raise ValueError(_OUTPUT_DIR)

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        count = math.prod(map(len, self.grid_with_seeds.values()))
        if count > MOST_RUNS:
            raise ValueError(f"this makes {count:,} runs, and the limit is {MOST_RUNS:,}.")
        return self
