"""Find and read a sweep file, and report all its mistakes at once."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from rlmc.readers import yaml_files
from rlmc.readers.validation import validate_file
from rlmc.study import location
from rlmc.study.errors import InputError, suggestion
from rlmc.study.runner.plan import shown
from rlmc.study.sweeps.layout import SweepContext, SweepLayout
from rlmc.study.sweeps.notebook import Notebook


@dataclass(frozen=True)
class Plot:
    """What a sweep draws. Each name is a parameter of the grid or a column of the table."""

    y: str
    x: str
    lines: list[str]
    panels: list[str]
    log: list[str]
    labels: dict[str, str]


@dataclass(frozen=True)
class Sweep:
    """A checked sweep file, with its notebook read and the notebook's defaults filled in."""

    path: Path
    root: Path  # The study: the folder that holds notebooks/ and params/.
    notebook: Notebook
    parameters: dict[str, Any]  # Every parameter but `output_dir`. The grid overrides some.
    grid: dict[str, list[Any]]  # Any seeds come last, under the name `seed`.
    files: list[Path]
    table: str
    plot: Plot | None


def read(name: str) -> Sweep:
    """Read the sweep file at the path `name`, or the one of that name in params/sweeps/."""
    path = _locate(name)
    root = location.nearest([path.parent]) or location.folder()
    top = yaml_files.parse(shown(path), "notebook: 11_your_prices")
    try:
        file = yaml_files.YamlFile(shown(path), top)
        context = SweepContext.of(path, root, file.values)
        validate = partial(SweepLayout.model_validate, context=context)
        given = validate_file(file, validate, SweepLayout)
    except ValueError as error:
        raise InputError(f"{error}\nNothing was run.") from None
    return Sweep(
        path,
        root,
        given.notebook,
        parameters=given.notebook.defaults | given.parameters,
        grid=given.grid_with_seeds,
        files=given.files,
        table=given.table,
        plot=Plot(**dict(given.plot)) if given.plot else None,
    )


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
