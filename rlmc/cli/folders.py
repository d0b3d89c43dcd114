"""What the commands that write into a folder share."""

import os
from collections.abc import Iterable
from pathlib import Path


def check_out(out: Path, names: Iterable[str], inputs: Iterable[Path]) -> None:
    """Before the work: whether files of these names can go there, and would replace no input."""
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
    import matplotlib

    from rlmc.study import style

    matplotlib.use("agg")
    style()
