"""Find the study, which is a folder that holds notebooks/ and params/."""

from collections.abc import Iterable
from pathlib import Path


def notebooks_in(root: Path) -> list[Path]:
    """Return the numbered notebooks of the study in `root`, in order."""
    return sorted(root.glob("notebooks/[0-9][0-9]_*.ipynb"))


def bundled() -> Path:
    """Return the study that came with rlmc: in the installed package, or the checkout itself."""
    package = Path(__file__).resolve().parents[1]
    return package / "_study" if (package / "_study").is_dir() else package.parent


def nearest(starts: Iterable[Path]) -> Path | None:
    """Return the first study folder at or above any of `starts`, or None if there is none."""
    folders = (place for start in starts for place in (start, *start.parents))
    return next((p for p in folders if notebooks_in(p) and (p / "params").is_dir()), None)


def folder() -> Path:
    """Return the study at or above the current folder, or else the one that came with rlmc."""
    return nearest([Path.cwd()]) or bundled()
