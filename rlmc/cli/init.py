"""`rlmc init`: copy the study into a folder, for editing."""

import argparse
import shlex
from pathlib import Path

from rlmc.study.location import bundled
from rlmc.support.atomic import replacing


def add(commands: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    """Add the subcommand and its arguments to the parser."""
    parser = commands.add_parser(
        "init",
        help="copy the study into a folder, for editing",
        description="Copy the notebooks, parameter files and docs. No existing file is replaced.",
    )
    parser.add_argument("folder", type=Path, metavar="DIR", help="a new or existing folder")
    parser.set_defaults(command=_init)


def _init(arguments: argparse.Namespace) -> None:
    source = bundled()
    folder = arguments.folder.expanduser()
    files = _study_files(source)
    for place in sorted({parent for file in files for parent in (folder / file).parents}):
        if place.exists() and not place.is_dir():
            raise ValueError(f"{place} is in the way, as it is not a folder. Choose another DIR.")
    new = [file for file in files if not ((folder / file).exists() or (folder / file).is_symlink())]
    for file in new:
        # Only the bytes are copied, so that a read-only installation gives editable files.
        with replacing(folder / file) as temporary:
            temporary.write_bytes((source / file).read_bytes())
    message = f"Copied {len(new)} files into {folder}"
    if len(new) < len(files):
        message += f", and kept the {len(files) - len(new)} already there"
    print(f"{message}.")
    print(f"Next: cd {shlex.quote(str(folder))}, then `rlmc run --params quick` or `jupyter lab`.")


def _study_files(source: Path) -> list[Path]:
    """Return the files to copy, relative to `source`, without hidden files and caches."""
    files = [
        file.relative_to(source)
        for part in ("notebooks", "params", "docs")
        for file in sorted((source / part).rglob("*"))
        if file.is_file()
    ]
    return [file for file in files if not any(part.startswith((".", "__")) for part in file.parts)]
