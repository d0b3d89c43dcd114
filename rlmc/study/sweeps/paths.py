"""Paths in a sweep file: what they mean on this machine, and where a run finds their copies."""

import os
import posixpath
import re
from collections.abc import Iterable
from pathlib import Path, PurePath, PurePosixPath


def beside(sweep_file: Path, text: str) -> Path:
    """Return the path that `text` names, starting from the sweep file's folder.

    Symbolic links are not resolved, so a linked case file still finds the curve beside the link.
    """
    written, with_slashes = (
        os.path.normpath(sweep_file.parent / os.path.expanduser(form))  # noqa: PTH111
        for form in (text, text.replace("\\", "/"))  # The file may come from Windows.
    )
    return Path(written if os.path.lexists(written) else with_slashes)


def is_input(sweep_file: Path, value: object) -> bool:
    """Whether a parameter's value names an existing file, or has a slash and names a folder."""
    if not isinstance(value, str):
        return False
    path = beside(sweep_file, value)
    has_slash = "/" in value[1:] or "\\" in value[1:]
    # pathlib's methods raise an error for a text that is too long for a path. These two do not.
    return os.path.isfile(path) or (has_slash and os.path.isdir(path))  # noqa: PTH112, PTH113


def scratch_paths(paths: Iterable[PurePath]) -> list[str]:
    """Return where the copy of each absolute path goes, relative to a run's scratch folder.

    The paths' common parent becomes the folder `inputs`.
    """
    rooted = [_rooted(path) for path in paths]
    base = posixpath.commonpath(rooted)
    return [f"inputs/{path.relative_to(base)}" for path in rooted]


def scratch_route(start: PurePath, end: PurePath) -> str:
    """Return the relative path from the copy of `start` to the copy of `end`, on any drives."""
    return posixpath.relpath(_rooted(end), _rooted(start))


def _rooted(path: PurePath) -> PurePosixPath:
    """Return `path` under a single root, in which a Windows drive or share is a plain folder."""
    return PurePosixPath("/", re.sub(r"\W+", "_", path.drive.upper()), *path.parts[1:])
