"""List the runs of a sweep. A run's key is a hash of its parameters, input files and software."""

import hashlib
import itertools
import json
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path
from typing import Any

from rlmc.study.errors import InputError
from rlmc.study.sweeps.file import Sweep
from rlmc.study.sweeps.paths import beside, is_input, scratch_paths, scratch_route

# A run's scratch folder is laid out as a study, so `study.folder()` finds it on any machine.
NOTEBOOK = "notebooks/00_sweep.ipynb"
PACKAGE = Path(__file__).parents[2]
# A saved result is reused only with the same versions of these, since they can change a number.
_LIBRARIES = ("numba", "numpy", "pandas", "scipy")


@dataclass(frozen=True)
class SweepRun:
    """One run of the notebook, described fully enough to do it on another machine."""

    key: str  # The hash under which its result is saved.
    point: dict[str, Any]  # Its values of the grid's parameters, as in the sweep file.
    parameters: dict[str, Any]  # All of them, with paths that lead to the copies in `files`.
    files: dict[str, str]  # The digest of each input, by its path in the scratch folder.
    home: str  # The kernel's working folder, which stands for the folder of the sweep file.
    software: dict[str, str]

    def __str__(self) -> str:
        pairs = (f"{name}={json.dumps(v, ensure_ascii=False)}" for name, v in self.point.items())
        return ", ".join(pairs) or "the fixed parameters"


@dataclass(frozen=True)
class RunOutcome:
    """The tables that a run wrote, or the reason why it failed."""

    tables: dict[str, str] = field(default_factory=dict)  # CSV text, by the table's name.
    failure: str = ""  # Completes the sentence "The run with ...". Empty after a success.
    executed: bytes = b""  # After a failure, the notebook as far as it ran.


def digest(content: Any) -> str:
    """Return a hash of bytes, or of any value that JSON can hold."""
    raw = content if isinstance(content, bytes) else json.dumps(content, sort_keys=True).encode()
    return hashlib.sha256(raw).hexdigest()[:32]


def software() -> dict[str, str]:
    """Return a hash of rlmc's source as it is on disk, and the numerical libraries' versions."""
    sources = {
        file.relative_to(PACKAGE).as_posix(): digest(file.read_bytes().replace(b"\r\n", b"\n"))
        for file in PACKAGE.rglob("[!.]*.py")
        if ".ipynb_checkpoints" not in file.parts
    }
    return {"rlmc source": digest(sources)} | {name: version(name) for name in _LIBRARIES}


def differences(ours: dict[str, str], theirs: dict[str, str]) -> str:
    """Describe how two results of `software` differ. The text is empty if they agree."""
    changed = (name for name in ours if ours[name] != theirs.get(name))
    return ", ".join(f"{k} {theirs.get(k, 'none')[:12]} instead of {ours[k][:12]}" for k in changed)


def expand(sweep: Sweep) -> tuple[list[SweepRun], dict[str, bytes]]:
    """Return the runs in the order of the grid, and the contents of their files by digest."""
    inputs = _InputFiles()
    installed = software()
    study_files = {NOTEBOOK: inputs.add(sweep.notebook.content)}
    # A notebook may open the study's cases by name, through `study.folder()`.
    if "folder(" in sweep.notebook.code and (cases := sweep.root / "params/cases").is_dir():
        for file, file_digest in inputs.load(cases).items():
            study_files[file.relative_to(sweep.root).as_posix()] = file_digest

    runs = []
    for values in itertools.product(*sweep.grid.values()):
        point = dict(zip(sweep.grid, values, strict=True))
        paths = list(sweep.files)
        parameters = {
            name: _rerouted(value, sweep.path, paths)
            for name, value in (sweep.parameters | point).items()
        }
        digests = {file: d for path in paths for file, d in inputs.load(path).items()}
        # The copies keep their positions relative to each other, as a case and its curve must.
        home, *copies = scratch_paths([sweep.path.parent, *digests])
        files = study_files | dict(zip(copies, digests.values(), strict=True))
        key = digest([parameters, files, home, installed])
        runs.append(SweepRun(key, point, parameters, files, home, installed))
    return runs, inputs.contents


def _rerouted(value: Any, sweep_file: Path, paths: list[Path]) -> Any:
    """Return a parameter's value with each path in it changed to lead to the run's own copy.

    The original paths are appended to `paths`.
    """
    if isinstance(value, list):
        return [_rerouted(item, sweep_file, paths) for item in value]
    if not is_input(sweep_file, value):
        return value
    path = beside(sweep_file, value)
    paths.append(path)
    return scratch_route(sweep_file.parent, path)


class _InputFiles:
    """Reads each input of a sweep once, and keeps the `contents` of the files by digest."""

    def __init__(self) -> None:
        self.contents: dict[str, bytes] = {}
        self._loaded: dict[Path, dict[Path, str]] = {}

    def add(self, content: bytes) -> str:
        """Keep a file's content, and return its digest."""
        key = digest(content)
        self.contents[key] = content
        return key

    def load(self, path: Path) -> dict[Path, str]:
        """Return the digest of a file, or of every file in a folder, by path."""
        if path not in self._loaded:
            files = filter(Path.is_file, path.rglob("[!.]*")) if path.is_dir() else [path]
            self._loaded[path] = {file: self.add(_read(file)) for file in files}
        return self._loaded[path]


def _read(file: Path) -> bytes:
    try:
        return file.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {file}: {error.strerror}.") from None
