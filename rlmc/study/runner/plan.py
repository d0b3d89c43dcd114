"""Turn a request into checked jobs, so that every mistake shows before a kernel starts."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rlmc.study import records
from rlmc.study.errors import InputError, suggestion
from rlmc.study.location import bundled, nearest, notebooks_in
from rlmc.study.runner.parameters import read_defaults, read_values

SETS = ("paper", "quick")


@dataclass(frozen=True)
class Job:
    """One run of one notebook."""

    notebook: Path
    parameters: dict[str, Any]  # Defaults included, `output_dir` left out.
    parameter_set: str  # "paper", "quick" or "custom".
    folder: Path  # Where the results go.
    root: Path  # The study: the folder that holds notebooks/ and params/.


def plan(names: Sequence[str], params: str, out: Path | None = None) -> list[Job]:
    """The jobs for `rlmc run NAMES --params PARAMS --out OUT`."""
    found = nearest([*(Path(name).resolve() for name in names if Path(name).is_file()), Path.cwd()])
    root, home = found or bundled(), found or Path.cwd()
    source = root / "params" / params if params in SETS else Path(params).expanduser()
    if params not in SETS and not (params and source.exists()):
        raise InputError(
            f"--params '{params}' is no file, folder or parameter set. {suggestion(params, SETS)}"
        )
    notebooks = list(dict.fromkeys(find_notebook(name, root) for name in names))
    notebooks = notebooks or (notebooks_in(root) if params in SETS else _implied(source, root))

    defaults = {notebook: read_defaults(notebook) for notebook in notebooks}
    shared = source.exists() and not source.is_dir()
    others = [name for known in defaults.values() for name in known] if shared else []
    jobs, problems = [], []
    for notebook in notebooks:
        try:
            file = source if shared else _file_for(notebook, source)
            values = defaults[notebook] | read_values(shown(file), defaults[notebook], others)
        except InputError as error:
            problems += str(error).splitlines()
            continue
        # A set's folder is relative to the study, and a user's to where the command is typed.
        stated = values.pop("output_dir")
        base = home if params in SETS else Path.cwd()
        folder = base / Path(stated).expanduser() if stated else home / "outputs" / "custom"
        folder = out.expanduser() if out else folder
        label = params if params in SETS else "custom"
        jobs.append(Job(notebook, values, label, folder.resolve(), root))
    if problems:
        raise InputError("\n".join([*dict.fromkeys(problems), "Nothing was run."]))
    for folder in {job.folder for job in jobs}:
        _check_folder(folder)
    return jobs


def shown(path: Path) -> Path:
    """`path` as the user would type it."""
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path


def find_notebook(name: str, root: Path) -> Path:
    path = Path(name).expanduser()
    if path.suffix == ".ipynb" and path.is_file():
        try:
            records.check_name(path.stem)
        except ValueError as error:
            raise InputError(f"Rename the notebook {path}: {error}") from None
        return path.resolve()
    known = notebooks_in(root)
    found = [
        n for n in known if name in (n.name, n.stem, n.stem[3:]) or name.zfill(2) == n.stem[:2]
    ]
    if len(found) == 1 and name:
        return found[0]
    choices = [notebook.stem for notebook in found or known]
    problem = "more than one notebook" if len(found) > 1 else "no notebook"
    raise InputError(f"There is {problem} '{name}'. {suggestion(path.stem, choices)}")


def _implied(source: Path, root: Path) -> list[Path]:
    """The notebooks that a user's file or folder is for, when the command names none."""
    known = {notebook.stem: notebook for notebook in notebooks_in(root)}
    if not source.is_dir():
        return [known[source.stem]] if source.stem in known else list(known.values())
    files = sorted([*source.glob("[!.]*.yaml"), *source.glob("[!.]*.yml")])
    if not files:
        raise InputError(f"{source} holds no parameter files, such as {min(known)}.yaml.")
    for file in files:
        if file.stem not in known:
            raise InputError(f"{file} is named after no notebook. {suggestion(file.stem, known)}")
    return list(dict.fromkeys(known[file.stem] for file in files))


def _file_for(notebook: Path, folder: Path) -> Path:
    files = [folder / f"{notebook.stem}{suffix}" for suffix in (".yaml", ".yml")]
    found = [file for file in files if file.exists()]
    if not found:
        raise InputError(
            f"{shown(files[0])} does not exist. Create it, or name another file with --params."
        )
    if len(found) > 1:
        raise InputError(f"Both {shown(files[0])} and {files[1].name} exist. Keep one.")
    return found[0]


def _check_folder(folder: Path) -> None:
    """Refuse a folder that cannot take the results, or whose own files they would replace."""
    existing = next(path for path in (folder, *folder.parents) if path.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise InputError(f"{shown(existing)} is not a writable folder. Choose another with --out.")
    records.load_all(folder)
    for name in ("README.md", "manifest.json"):
        if (folder / name).exists() and not (folder / "records").is_dir():
            raise InputError(
                f"The results would replace {shown(folder / name)}, which no run wrote. "
                "Choose another folder with --out."
            )
