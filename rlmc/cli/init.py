"""`rlmc init`."""

import argparse
import shlex
from pathlib import Path

from rlmc.study.location import bundled
from rlmc.support.atomic import replacing


def add(commands: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    parser = commands.add_parser(
        "init",
        help="copy the study into a folder, for editing",
        description="Copy the notebooks, parameter files and docs. No existing file is replaced.",
    )
    parser.add_argument("folder", type=Path, metavar="DIR", help="a new or existing folder")
    parser.set_defaults(command=_init)


def _init(arguments: argparse.Namespace) -> None:
    source, folder = bundled(), arguments.folder.expanduser()
    files = [
        f.relative_to(source)
        for part in ("notebooks", "params", "docs")
        for f in sorted((source / part).rglob("*"))
        if f.is_file()
    ]
    files = [f for f in files if not any(part.startswith((".", "__")) for part in f.parts)]
    for place in sorted({parent for file in files for parent in (folder / file).parents}):
        if place.exists() and not place.is_dir():
            raise ValueError(f"{place} is in the way, as it is not a folder. Choose another DIR.")
    new = [file for file in files if not ((folder / file).exists() or (folder / file).is_symlink())]
    for file in new:
        with replacing(folder / file) as temporary:  # not a copy, which would stay read-only
            temporary.write_bytes((source / file).read_bytes())
    kept = f", and kept the {len(files) - len(new)} already there" * (len(new) < len(files))
    print(f"Copied {len(new)} files into {folder}{kept}.")
    print(f"Next: cd {shlex.quote(str(folder))}, then `rlmc run --params quick` or `jupyter lab`.")
