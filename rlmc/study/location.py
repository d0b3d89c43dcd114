"""Where the notebooks and their parameter files are."""

from collections.abc import Iterable
from pathlib import Path


def notebooks_in(root: Path) -> list[Path]:
    return sorted(root.glob("notebooks/[0-9][0-9]_*.ipynb"))


def bundled() -> Path:
    """The study that came with the package: inside it in a wheel, and around it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    return package / "_study" if (package / "_study").is_dir() else package.parent


def nearest(starts: Iterable[Path]) -> Path | None:
    """The first study at or above any of `starts`. It has both notebooks and parameters."""
    folders = (place for start in starts for place in (start, *start.parents))
    return next((p for p in folders if notebooks_in(p) and (p / "params").is_dir()), None)


def folder() -> Path:
    """The study at or above the current folder, or else the one that came with the package."""
    return nearest([Path.cwd()]) or bundled()
