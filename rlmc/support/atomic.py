"""Write a file, or a set of them, so that a failure leaves the old ones whole and unmixed."""

import errno
import json
import os
import shutil
import sys
import time
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Self

_PREFIX = ".staging-"
# A stage with no lock is being made, or is an older release's. No run takes this long.
_STALE_SECONDS = 7 * 24 * 3600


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
    with StagingFolder(folder) as stage:
        yield stage.files
        stage.publish()


class StagingFolder:
    """New `files` for `folder`, which move there all together or not at all.

    It is a hidden folder in `folder`, so that a move is a rename. Its process holds a lock in it,
    by which a later stage tells that it was left behind, and clears it.
    """

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder).absolute()
        self.folder.mkdir(parents=True, exist_ok=True)
        _clear_stale(self.folder)
        self.scratch = self.folder / f"{_PREFIX}{uuid.uuid4().hex[:8]}"  # Never published.
        self.files = self.scratch / "new"
        self.scratch.mkdir()
        self._lock = (self.scratch / "lock").open("wb")
        self._is_kept = False
        if sys.platform != "win32":  # There, to have it open is the lock.
            import fcntl

            with suppress(OSError):  # Some network file systems have no locks.
                fcntl.flock(self._lock, fcntl.LOCK_EX)
        self.files.mkdir()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.discard()

    def discard(self) -> None:
        self._lock.close()
        if not self._is_kept:
            shutil.rmtree(self.scratch, ignore_errors=True)

    def publish(self, obsolete: Iterable[str] = ()) -> None:
        """Move the files in, and delete the `obsolete` ones, named relative to the folder.

        If one cannot be replaced, all go back, and the `OSError` says where the new ones are.
        """
        found = (path for path in self.files.rglob("*") if path.is_file())
        names = sorted(path.relative_to(self.files).as_posix() for path in found)
        journal, target = self.scratch / "journal.json", self.folder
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
            self._is_kept = True  # Should undoing fail, the old files are in here.
            _undo(self.scratch)
            self._is_kept = False
            if not isinstance(error, OSError):
                raise
            raise OSError(
                f"Cannot write {target}: {error.strerror or error}. Close it if another program "
                "has it open, and check its permissions and the free space.\n"
                f"The earlier results are unchanged. The finished new ones are in {self._keep()}: "
                f"copy them into {self.folder}, or run again."
            ) from error

    def _keep(self) -> Path:
        kept = self.folder / self.scratch.name.replace(_PREFIX, "unpublished-")
        try:
            return self.files.replace(kept)
        except OSError:
            self._is_kept = True
            return self.files


def _move(source: Path, target: Path) -> None:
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
    """Put back what an unfinished `publish` has moved. It is safe to repeat."""
    journal, old = scratch / "journal.json", scratch / "old"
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


def _clear_stale(folder: Path) -> None:
    """Remove the stages of killed runs, and restore the files of one killed as it published."""
    for scratch in list(folder.glob(f"{_PREFIX}*")):
        with suppress(OSError, ValueError):  # It is in use, another user's, or gone already.
            if scratch.is_symlink():
                continue
            if (scratch / "new").is_dir():  # Made once the lock is held.
                with _locked(scratch / "lock"):
                    _undo(scratch)
                shutil.rmtree(scratch)
            elif time.time() - scratch.stat().st_mtime > _STALE_SECONDS:
                shutil.rmtree(scratch)


@contextmanager
def _locked(lock: Path) -> Iterator[None]:
    """Take over a stage's lock, or raise `OSError` if its process lives."""
    if sys.platform == "win32":
        lock.unlink(missing_ok=True)
        yield
    else:
        import fcntl

        with lock.open("ab") as file:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            yield
