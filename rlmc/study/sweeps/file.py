"""Read a sweep file, and report all its mistakes at once."""

import difflib
import math
import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from rlmc.readers import yaml_files
from rlmc.study import location
from rlmc.study.errors import InputError, suggestion
from rlmc.study.runner import plan
from rlmc.study.runner.parameters import read_value
from rlmc.study.sweeps.notebook import Notebook

MOST_RUNS = 100_000
_KEYS = ("version", "notebook", "parameters", "grid", "seeds", "files", "table", "plot")
_PLOT_KEYS = ("y", "x", "lines", "panels", "log", "labels")
_FILE_SUFFIXES = (".csv", ".tsv", ".txt", ".xls", ".xlsx", ".yaml", ".yml", ".json", ".zip", ".gz")


@dataclass(frozen=True)
class Plot:
    """Each name is a parameter of the grid or a column of the table."""

    y: str
    x: str
    lines: list[str]
    panels: list[str]
    log: list[str]
    labels: dict[str, str]


@dataclass(frozen=True)
class Sweep:
    path: Path
    root: Path  # The study: the folder that holds notebooks/ and params/.
    notebook: Notebook
    parameters: dict[str, Any]  # Defaults included.
    grid: dict[str, list[Any]]  # The seeds last, as `seed`.
    files: list[Path]
    table: str
    plot: Plot | None


def read(name: str) -> Sweep:
    """The sweep at the path `name`, or of that name in the study's params/sweeps/."""
    reader = _Reader(_locate(name))
    sweep = reader.sweep()
    if reader.problems or sweep is None:
        raise InputError("\n".join([*dict.fromkeys(reader.problems), "Nothing was run."]))
    return sweep


def beside(sweep_file: Path, text: str) -> Path:
    """The path that `text` means in a sweep file. Links are kept, and so are their neighbours."""
    written, with_slashes = (
        os.path.normpath(sweep_file.parent / os.path.expanduser(form))  # noqa: PTH111
        for form in (text, text.replace("\\", "/"))  # The file may come from Windows.
    )
    return Path(written if os.path.lexists(written) else with_slashes)


def is_input(sweep_file: Path, value: object) -> bool:
    """Whether a parameter's value names a file, or with a slash in it a folder."""
    if not isinstance(value, str):
        return False
    path = beside(sweep_file, value)
    has_slash = "/" in value[1:] or "\\" in value[1:]
    # Unlike pathlib's, these two accept any text, however long.
    return os.path.isfile(path) or (has_slash and os.path.isdir(path))  # noqa: PTH112, PTH113


def _locate(name: str) -> Path:
    path = Path(name).expanduser()
    if path.is_file():
        return path.parent.resolve() / path.name
    studies = (location.bundled(), location.folder())
    known = {file.stem: file for root in studies for file in root.glob("params/sweeps/*.y*ml")}
    if path.parent in (Path(), Path("params/sweeps")) and path.stem in known:
        return known[path.stem]
    known |= {file.stem: file for file in path.parent.glob("*.y*ml")}
    remedy = suggestion(path.stem, sorted(known)) if known else "Give its path."
    raise InputError(f"There is no sweep file '{name}'. {remedy}")


@dataclass
class _Reader:
    path: Path
    problems: list[str] = field(default_factory=list)

    def sweep(self) -> Sweep | None:
        entries = yaml_files.entries(plan.shown(self.path), "notebook: 11_your_prices")
        document = yaml.MappingNode("", entries)
        stated = next((node for key, node in entries if key.value == "version"), None)
        if stated and self.value(stated, 1, "version") not in (1, None):
            return self.refuse(stated, "this rlmc reads `version: 1` only. Upgrade it.")
        top = self.mapping(document, "the file", _KEYS, "key")
        table = self.required(top, "table", "battery_summary", document)
        name = self.required(top, "notebook", "11_your_prices", document)
        if not name:
            return None
        root = location.nearest([self.path.parent]) or location.folder()
        try:
            own = beside(self.path, name)
            notebook = Notebook.read(plan.find_notebook(str(own) if own.is_file() else name, root))
        except InputError as error:
            return self.refuse(top["notebook"], str(error))
        if table and (tables := notebook.tables()) and table not in tables:
            self.refuse(top["table"], f"there is no table '{table}'. {suggestion(table, tables)}")

        defaults = {k: v for k, v in notebook.defaults.items() if k != "output_dir"}
        fixed = self.mapping(top.get("parameters"), "'parameters'", defaults, "parameter")
        axes = self.mapping(top.get("grid"), "'grid'", defaults, "parameter")
        for both in (name for name in axes if name in fixed):
            self.refuse(axes[both], f"'{both}' is in both 'parameters' and 'grid'. Keep one.")
        parameters = {k: self.parameter(node, defaults[k], k) for k, node in fixed.items()}
        grid = {k: self.axis(node, defaults[k], k) for k, node in axes.items()}
        if "seeds" in top:
            if "seed" not in defaults:
                self.refuse(top["seeds"], f"{notebook.name} has no 'seed'. Remove 'seeds'.")
            elif "seed" in fixed | axes:
                self.refuse(top["seeds"], "'seeds' is given, and so is 'seed'. Keep one.")
            grid["seed"] = self.seeds(top["seeds"])
        if (count := math.prod(map(len, grid.values()))) > MOST_RUNS:
            self.refuse(document, f"this makes {count:,} runs, and the limit is {MOST_RUNS:,}.")
        files = [self.file(top["files"], text) for text in self.names(top.get("files"), "files")]
        plot = self.plot(top["plot"], list(grid), notebook) if "plot" in top else None
        return Sweep(self.path, root, notebook, defaults | parameters, grid, files, table, plot)

    def plot(self, node: yaml.Node, varied: list[str], notebook: Notebook) -> Plot:
        keys = self.mapping(node, "'plot'", _PLOT_KEYS, "plot key")
        y = self.required(keys, "y", "profit", node)
        x = self.value(keys["x"], "", "x") if "x" in keys else next(iter(varied), "")
        if x == "":
            self.refuse(node, "with no grid, the plot needs an 'x': a column of the table.")
        lines, panels, log = (self.names(keys.get(k), k) for k in ("lines", "panels", "log"))
        for key, names in {"x": [x or ""], "lines": lines, "panels": panels}.items():
            # Any other name may be a column, which only a run can tell.
            for name in (name for name in names if name not in notebook.code):
                if near := difflib.get_close_matches(name.lower(), varied, n=1, cutoff=0.8):
                    self.refuse(keys[key], f"the grid has no '{name}'. Did you mean '{near[0]}'?")
        for name in (name for name in log if name not in (x, y)):
            self.refuse(keys["log"], f"'log' takes the names on the axes, '{x}' and '{y}': {name}.")
        drawn = [name for name in (y, x, *lines, *panels, *varied) if name]
        labels = self.mapping(keys.get("labels"), "'labels'", drawn, "label")
        return Plot(y, x, lines, panels, log, {k: self.value(v, "", k) for k, v in labels.items()})

    def seeds(self, node: yaml.Node) -> list[int]:
        if isinstance(node, yaml.SequenceNode):
            seeds = self.axis(node, 0, "seeds")
            usable = all(seed >= 0 for seed in seeds if seed is not None)
        else:
            count = self.value(node, 0, "seeds")
            usable = count is None or 0 < count <= MOST_RUNS
            seeds = list(range(count)) if count and usable else []
        if not usable:
            self.refuse(node, "'seeds' must be a count, such as 3, or a list, such as [0, 1, 2].")
        return seeds

    def axis(self, node: yaml.Node, default: Any, name: str) -> list[Any]:
        if not isinstance(node, yaml.SequenceNode) or not node.value:
            self.refuse(node, f"'{name}' needs a list of values, in brackets and with commas.")
            return []
        before = len(self.problems)
        values = [self.parameter(item, default, name) for item in node.value]
        if len(self.problems) == before and len(set(map(repr, values))) < len(values):
            self.refuse(node, f"'{name}' lists a value twice. Keep one.")
        return values

    def parameter(self, node: yaml.Node, default: Any, name: str) -> Any:
        value = self.value(node, default, name)
        for text in value if isinstance(value, list) else [value]:
            named = isinstance(text, str) and text and not is_input(self.path, text)
            if named and (name.endswith("_file") or text.lower().endswith(_FILE_SUFFIXES)):
                self.file(node, text)
        return value

    def file(self, node: yaml.Node, text: str) -> Path:
        path = beside(self.path, text)
        if not path.exists():
            near = difflib.get_close_matches(path.name, [p.name for p in path.parent.glob("*")], 1)
            remedy = f"Did you mean '{near[0]}'?" if near else "Paths start at the sweep file."
            self.refuse(node, f"there is no file {plan.shown(path)}. {remedy}")
        return path

    def mapping(
        self, node: yaml.Node | None, what: str, known: Iterable[str], kind: str
    ) -> dict[str, yaml.Node]:
        found: dict[str, yaml.Node] = {}
        if node is None or yaml_files.tag(node) == "null":
            return found
        if not isinstance(node, yaml.MappingNode):
            self.refuse(node, f"{what} must hold indented `name: value` lines.")
            return found
        for key, value in node.value:
            name = str(key.value).strip()
            if name in found:
                self.refuse(key, f"'{name}' is set twice. Keep one.")
            elif name in known:
                found[name] = value
            elif name == "output_dir":
                self.refuse(key, "a sweep sets 'output_dir' itself. Remove it, and use --out.")
            else:
                self.refuse(key, f"unknown {kind} '{name}'. {suggestion(name, known)}")
        return found

    def required(
        self, found: dict[str, yaml.Node], name: str, example: str, parent: yaml.Node
    ) -> str:
        node = found.get(name)
        if isinstance(node, yaml.ScalarNode) and node.value.strip():
            return str(node.value.strip())  # As written, so that `notebook: 06` needs no quotes.
        # A misspelt key has been reported already.
        if node or not any(text.endswith(f"mean '{name}'?") for text in self.problems):
            self.refuse(node or parent, f"give one '{name}', as in `{name}: {example}`.")
        return ""

    def names(self, node: yaml.Node | None, name: str) -> list[str]:
        """A list of text, or one item without brackets."""
        if node is None or yaml_files.tag(node) == "null":
            return []
        items = node.value if isinstance(node, yaml.SequenceNode) else [node]
        return [text for item in items if (text := self.value(item, "", name))]

    def value(self, node: yaml.Node, default: Any, name: str) -> Any:
        try:
            return read_value(node, default)
        except ValueError as error:
            return self.refuse(node, f"'{name}' {error}")

    def refuse(self, node: yaml.Node, problem: str) -> Any:
        line = f", line {node.start_mark.line + 1}" if node.start_mark else ""
        self.problems.append(f"{plan.shown(self.path)}{line}: {problem}")
