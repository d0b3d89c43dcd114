"""Turn the arguments of `rlmc run` into jobs, and find every mistake before a kernel starts."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rlmc.study import records
from rlmc.study.errors import InputError, suggestion
from rlmc.study.location import bundled, nearest, notebooks_in
from rlmc.study.runner.parameters import read_defaults, read_values

# The parameter sets that come with the study, each a folder under params/.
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
    """Return the jobs for `rlmc run NAMES --params PARAMS --out OUT`."""
    named_files = [Path(name).resolve() for name in names if Path(name).is_file()]
    own_study = nearest([*named_files, Path.cwd()])
    root = own_study or bundled()
    home = own_study or Path.cwd()  # Results never go into the installed package.
    is_set = params in SETS
    source = _parameter_source(params, root)
    notebooks = list(dict.fromkeys(find_notebook(name, root) for name in names))
    if not notebooks:
        notebooks = notebooks_in(root) if is_set else _implied(source, root)

    jobs = []
    for notebook, values in _parameters(notebooks, source).items():
        stated = values.pop("output_dir")
        if out:
            folder = out.expanduser()
        elif stated:
            # A set's folder is relative to the study, and a user's to the current folder.
            folder = (home if is_set else Path.cwd()) / Path(stated).expanduser()
        else:
            folder = home / "outputs" / "custom"
        jobs.append(Job(notebook, values, params if is_set else "custom", folder.resolve(), root))
    for folder in {job.folder for job in jobs}:
        _check_folder(folder)
    return jobs


def _parameter_source(params: str, root: Path) -> Path:
    """Return the file or folder that `--params` names."""
    if params in SETS:
        return root / "params" / params
    source = Path(params).expanduser()
    if not (params and source.exists()):
        raise InputError(
            f"--params '{params}' is no file, folder or parameter set. {suggestion(params, SETS)}"
        )
    return source


def _parameters(notebooks: list[Path], source: Path) -> dict[Path, dict[str, Any]]:
    """Return all the parameters of each notebook, or report the mistakes of every file at once.

    `source` is one file that the notebooks share, or a folder with a file for each.
    """
    defaults = {notebook: read_defaults(notebook) for notebook in notebooks}
    is_shared = source.exists() and not source.is_dir()
    others = [name for known in defaults.values() for name in known] if is_shared else []
    parameters = {}
    problems = []
    for notebook, own in defaults.items():
        try:
            file = source if is_shared else _file_for(notebook, source)
            parameters[notebook] = own | read_values(shown(file), own, others)
        except InputError as error:
            problems += str(error).splitlines()
    if problems:
        raise InputError("\n".join([*dict.fromkeys(problems), "Nothing was run."]))
    return parameters


def shown(path: Path) -> Path:
    """Return `path` for a message: relative to the current folder, if it lies inside that."""
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path


def find_notebook(name: str, root: Path) -> Path:
    """Return the notebook at the path `name`, or the one in `root` with that number or name."""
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
    """Return the notebooks that a parameter file or folder is for, if the command names none."""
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
    """Return the notebook's parameter file in `folder`, which may end in .yaml or .yml."""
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
    """Refuse an output folder that is not writable, or where a run would overwrite other work."""
    existing = next(path for path in (folder, *folder.parents) if path.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise InputError(f"{shown(existing)} is not a writable folder. Choose another with --out.")
    records.load_all(folder)  # Raises an error if a record is damaged.
    for name in ("README.md", "manifest.json"):
        if (folder / name).exists() and not (folder / "records").is_dir():
            raise InputError(
                f"The results would replace {shown(folder / name)}, which no run wrote. "
                "Choose another folder with --out."
            )
