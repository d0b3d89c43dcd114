"""Write a file so that a reader sees either the old one or the whole new one."""

import os
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path beside `path`, which replaces `path` if the block succeeds.

    The temporary keeps the suffix, since writers such as `numpy.savez` and `savefig` go by it.
    The caller creates it, so it has the permissions of any other new file.
    """
    target = Path(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    temporary = target.with_name(f".partial-{uuid.uuid4().hex}{target.suffix}")
    try:
        yield temporary
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


@contextmanager
def staging(folder: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield an empty folder, whose files move into `folder` if the block succeeds."""
    target = Path(folder)
    target.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".staging-", dir=target) as name:
        yield Path(name).absolute()
        for file in sorted(Path(name).iterdir()):
            file.replace(target / file.name)
