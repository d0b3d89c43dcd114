"""Write a file, or a set of them, so that a failure leaves the old ones whole and unmixed."""

import errno
import json
import os
import shutil
import time
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, Self

_PREFIX = ".staging-"
# A staging folder with no `new` in it is being created, or belongs to a release that took no lock.
# Only its age can show that it was abandoned, and no run takes this long.
_STALE_SECONDS = 7 * 24 * 3600


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path beside `path`, which replaces `path` if the block succeeds.

    The temporary path has the same suffix, from which writers such as `numpy.savez` and `savefig`
    choose the format. The caller creates the file, so it has the permissions of any other new file.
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
    with StagingFolder(folder) as stage:
        yield stage.files
        stage.publish()


class StagingFolder:
    """A hidden folder that collects new files, which replace the old all together or not at all.

    It lies inside the destination, so that moving a file is a rename. Its process holds a lock on a
    file in it. A later run that can take the lock knows that the owner is dead, and clears the
    folder.

    Attributes:
        folder: the destination.
        files: where the caller writes the new files.
        scratch: the hidden folder itself. Whatever lies in it outside `files` is never published.
    """

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder).absolute()
        self.folder.mkdir(parents=True, exist_ok=True)
        _clear_abandoned(self.folder)
        self.scratch = self.folder / f"{_PREFIX}{uuid.uuid4().hex[:8]}"
        self.files = self.scratch / "new"
        self.scratch.mkdir()
        self._is_kept = False
        self._lock_file = (self.scratch / "lock").open("wb")
        with suppress(OSError):  # Some network file systems have no locks.
            _try_lock(self._lock_file)
        self.files.mkdir()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.discard()

    def discard(self) -> None:
        """Release the lock and delete the staging folder.

        The folder stays if a failed `publish` has left the only copy of some files in it.
        """
        self._lock_file.close()
        if not self._is_kept:
            shutil.rmtree(self.scratch, ignore_errors=True)

    def publish(self, obsolete: Iterable[str] = ()) -> None:
        """Move the new files into `folder`, and delete the `obsolete` ones, named relative to it.

        If one file cannot be replaced, all the old files are restored, and the `OSError` says where
        the new ones are. A journal lists the new files, so that a later run can restore the old
        ones if this process is killed halfway.
        """
        found = (path for path in self.files.rglob("*") if path.is_file())
        names = sorted(path.relative_to(self.files).as_posix() for path in found)
        journal = self.scratch / "journal.json"
        target = self.folder  # The path being written, for the error message.
        try:
            with replacing(journal) as temporary:
                temporary.write_text(json.dumps(names), encoding="utf-8")
            for name in dict.fromkeys([*names, *obsolete]):
                target = self.folder / name
                if target.is_dir():
                    raise IsADirectoryError(errno.EISDIR, "it is a folder")
                if os.path.lexists(target):
                    _move(target, self.scratch / "old" / name)
                if name in names:
                    _move(self.files / name, target)
            journal.unlink()
        except BaseException as error:
            self._is_kept = True  # If undoing fails, the old files are still in `scratch`.
            _undo(self.scratch)
            self._is_kept = False
            if not isinstance(error, OSError):
                raise
            kept = self._set_aside()
            raise OSError(
                f"Cannot write {target}: {error.strerror or error}. Close it if another program "
                "has it open, and check its permissions and the free space.\n"
                f"The earlier results are unchanged. The finished new ones are in {kept}: "
                f"copy them into {self.folder}, or run again."
            ) from error

    def _set_aside(self) -> Path:
        """Save the new files from `discard` after a failed `publish`, and return their folder."""
        kept = self.folder / self.scratch.name.replace(_PREFIX, "unpublished-")
        try:
            return self.files.replace(kept)
        except OSError:
            self._is_kept = True
            return self.files


def _move(source: Path, target: Path) -> None:
    """Rename a file, or copy and delete it if the target is on another disk."""
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        source.replace(target)
    except OSError as error:
        if error.errno != errno.EXDEV:  # A subfolder may be a link to another disk.
            raise
        with replacing(target) as temporary:
            shutil.copy2(source, temporary)
        source.unlink()


def _undo(scratch: Path) -> None:
    """Put back the files that an unfinished `publish` has moved. It is safe to repeat."""
    journal = scratch / "journal.json"
    old = scratch / "old"
    if not journal.exists():
        return
    for name in json.loads(journal.read_bytes()):
        is_inside = not Path(name).anchor and ".." not in Path(name).parts
        if is_inside and not (scratch / "new" / name).exists():
            with suppress(FileNotFoundError):
                _move(scratch.parent / name, scratch / "new" / name)
    for file in [path for path in old.rglob("*") if path.is_symlink() or path.is_file()]:
        _move(file, scratch.parent / file.relative_to(old))
    journal.unlink()


def _clear_abandoned(folder: Path) -> None:
    """Remove the staging folders that killed runs left in `folder`."""
    for scratch in list(folder.glob(f"{_PREFIX}*")):
        # An error means that it is another user's, is gone already, or cannot be locked at all.
        with suppress(OSError, ValueError):
            if scratch.is_symlink():
                continue
            if (scratch / "new").is_dir():  # Its owner creates `new` only after taking the lock.
                _clear_unless_locked(scratch)
            elif time.time() - scratch.stat().st_mtime > _STALE_SECONDS:
                shutil.rmtree(scratch)


def _clear_unless_locked(scratch: Path) -> None:
    """If the staging folder's owner is dead, undo any half-finished `publish` and remove it."""
    lock = scratch / "lock"
    with lock.open("ab") as file:
        if not _try_lock(file):
            return
        _undo(scratch)
    # On Windows, older releases only hold this file open. Deleting it fails while they run.
    lock.unlink()
    shutil.rmtree(scratch)


def _try_lock(file: BinaryIO) -> bool:
    """Lock an open file until it is closed or its process dies. Return False if it is locked.

    A file system without locks raises `OSError`. `filelock.FileLock` would not do here: it lets go
    in its own exit handler, and a notebook run by papermill publishes in a later one.
    """
    from filelock import lock_descriptor  # Slow to import, and most programs stage nothing.

    return lock_descriptor(file.fileno(), blocking=False)
