"""Checks and settings for the subcommands that write a report into a folder."""

import os
from collections.abc import Iterable
from pathlib import Path


def check_out(out: Path, names: Iterable[str], inputs: Iterable[Path]) -> None:
    """Refuse the folder `out` if it is not writable, or if the report would replace an input.

    `names` are the files of the report. Call this first, so that a long run is not wasted.
    """
    written = {(out / name).resolve() for name in names}
    for file in inputs:
        if file.resolve() in written:
            raise ValueError(f"The report would replace {file}. Choose another folder with --out.")
    nearest = next(place for place in (out, *out.absolute().parents) if place.exists())
    if not nearest.is_dir():
        raise ValueError(f"{out} is not a folder. Choose another with --out.")
    if not os.access(nearest, os.W_OK):
        raise ValueError(f"{nearest} cannot be written to. Choose another folder with --out.")


def draw_without_a_screen() -> None:
    """Make matplotlib draw into files only, in the study's style."""
    import matplotlib

    from rlmc.study import style

    matplotlib.use("agg")
    style()
