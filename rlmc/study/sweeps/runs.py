"""The runs of a sweep. Each carries all that it reads, and is named by a hash of all that."""

import hashlib
import itertools
import json
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from rlmc.study.errors import InputError
from rlmc.study.sweeps.file import Sweep
from rlmc.study.sweeps.paths import beside, is_input, scratch_paths, scratch_route

# A run's scratch folder is laid out as a study, so `study.folder()` finds it on any machine.
NOTEBOOK = "notebooks/00_sweep.ipynb"
PACKAGE = Path(__file__).parents[2]
_LIBRARIES = ("numba", "numpy", "pandas", "scipy")


@dataclass(frozen=True)
class SweepRun:
    key: str
    point: dict[str, Any]  # Its place on the grid, as the sweep file gives it.
    parameters: dict[str, Any]
    files: dict[str, str]  # Path in the scratch folder, to the digest of the content.
    home: str  # The kernel's folder in there, which stands for the sweep file's.
    software: dict[str, str]

    def __str__(self) -> str:
        pairs = (f"{name}={json.dumps(v, ensure_ascii=False)}" for name, v in self.point.items())
        return ", ".join(pairs) or "the fixed parameters"


@dataclass(frozen=True)
class RunOutcome:
    tables: dict[str, str] = field(default_factory=dict)  # Name to CSV.
    failure: str = ""
    executed: bytes = b""  # After a failure, the notebook as far as it ran.


def digest(content: Any) -> str:
    raw = content if isinstance(content, bytes) else json.dumps(content, sort_keys=True).encode()
    return hashlib.sha256(raw).hexdigest()[:32]


def software() -> dict[str, str]:
    """What a kernel started here and now would import."""
    sources = {
        file.relative_to(PACKAGE).as_posix(): digest(file.read_bytes().replace(b"\r\n", b"\n"))
        for file in PACKAGE.rglob("[!.]*.py")
        if ".ipynb_checkpoints" not in file.parts
    }
    return {"rlmc source": digest(sources)} | {name: version(name) for name in _LIBRARIES}


def differences(ours: dict[str, str], theirs: dict[str, str]) -> str:
    changed = (name for name in ours if ours[name] != theirs.get(name))
    return ", ".join(f"{k} {theirs.get(k, 'none')[:12]} instead of {ours[k][:12]}" for k in changed)


def expand(sweep: Sweep) -> tuple[list[SweepRun], dict[str, bytes]]:
    """The runs in the order of the grid, and the content of their files by digest."""
    contents = {digest(sweep.notebook.content): sweep.notebook.content}
    study, installed = {NOTEBOOK: digest(sweep.notebook.content)}, software()

    @cache
    def load(path: Path) -> dict[Path, str]:
        found = {}
        for file in filter(Path.is_file, path.rglob("[!.]*")) if path.is_dir() else [path]:
            try:
                content = file.read_bytes()
            except OSError as error:
                raise InputError(f"Cannot read {file}: {error.strerror}.") from None
            found[file] = digest(content)
            contents[found[file]] = content
        return found

    def portable(value: Any, inputs: dict[Path, str]) -> Any:
        if isinstance(value, list):
            return [portable(item, inputs) for item in value]
        if not is_input(sweep.path, value):
            return value
        path = beside(sweep.path, value)
        inputs |= load(path)
        return scratch_route(sweep.path.parent, path)

    # A notebook may open the study's cases by name, through `study.folder()`.
    if "folder(" in sweep.notebook.code and (cases := sweep.root / "params/cases").is_dir():
        study |= {file.relative_to(sweep.root).as_posix(): d for file, d in load(cases).items()}
    runs = []
    for values in itertools.product(*sweep.grid.values()):
        point = dict(zip(sweep.grid, values, strict=True))
        inputs = {file: d for path in sweep.files for file, d in load(path).items()}
        parameters = {k: portable(v, inputs) for k, v in (sweep.parameters | point).items()}
        # The inputs keep their places relative to each other, as a case and its curve must.
        home, *copies = scratch_paths([sweep.path.parent, *inputs])
        files = study | dict(zip(copies, inputs.values(), strict=True))
        key = digest([parameters, files, home, installed])
        runs.append(SweepRun(key, point, parameters, files, home, installed))
    return runs, contents
