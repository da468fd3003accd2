"""Builds a run beside its destination and moves it into place, so that a folder is only ever a whole run."""

import contextlib
import ctypes
import errno
import os
import shutil
import sys
import tempfile
import weakref
from collections.abc import Iterator
from pathlib import Path

import polars as pl

from trueup.errors import Problem, RunError
from trueup.runs.manifest import foreign_files, is_run_folder

_PREFIX = ".trueup-work-"
_SET_ASIDE = ".{}.trueup-old"
_AT_FDCWD, _RENAME_EXCHANGE = -100, 2  # for Linux's renameat2
_NOTHING_CHANGED = "Nothing was changed."


class ScratchFolder:
    """A temporary folder that is removed with this object. If the process is killed, the next one removes it."""

    def __init__(self, parent: Path | None = None) -> None:
        parent = parent or Path(tempfile.gettempdir())
        try:
            _remove_abandoned(parent)
            self.path = Path(tempfile.mkdtemp(prefix=_PREFIX, dir=parent)).resolve()
            self.path.chmod(parent.stat().st_mode & 0o750 | 0o700)
            lock = os.open(self.path / "locking", os.O_CREAT | os.O_RDWR)
            _try_lock(lock)
            if os.name == "posix":  # named only once it is held, so that it never looks abandoned
                (self.path / "locking").rename(self.path / "lock")
        except OSError as error:
            raise _cannot_write(parent, error) from None
        self.remove = weakref.finalize(self, _remove, self.path, lock)


def _remove(path: Path, lock: int) -> None:
    os.close(lock)
    shutil.rmtree(path, ignore_errors=True)


def _try_lock(descriptor: int) -> bool:
    if sys.platform == "win32":
        return False
    import fcntl

    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        return False
    return True


def _remove_abandoned(parent: Path) -> None:
    for lock in parent.glob(f"{_PREFIX}*/lock"):
        with contextlib.suppress(OSError), lock.open("rb") as file:
            if _try_lock(file.fileno()):
                shutil.rmtree(lock.parent, ignore_errors=True)


def _cannot_write(place: Path, error: BaseException, outcome: str = _NOTHING_CHANGED) -> RunError:
    reason = (error.strerror if isinstance(error, OSError) else None) or str(error).splitlines()[0]
    cure = f"Free some disk space, or choose a place that you may write to. {outcome}"
    return RunError(Problem(f"cannot be written: {reason}", cure, str(place)))


@contextlib.contextmanager
def writing(place: Path) -> Iterator[None]:
    """Turn a full disk, or any other failure to write, into a `RunError` that names `place`."""
    try:
        yield
    except OSError as error:
        raise _cannot_write(place, error) from None
    except pl.exceptions.PolarsError as error:
        if "os error" not in str(error):
            raise
        raise _cannot_write(place, error) from None


def nearest_existing(path: Path) -> Path:
    """The closest of a path's parents that exists."""
    return next(parent for parent in path.resolve().parents if parent.exists())


def recover(folder: Path) -> None:
    """Put the old run back if a process died between the two renames with which `_swap` replaces it."""
    aside = folder.parent / _SET_ASIDE.format(folder.name)
    with contextlib.suppress(OSError):
        if aside.is_dir() and not folder.exists():
            aside.rename(folder)


class RunDestination:
    """Where a run is to go. It is checked before any work is done, and again at the last moment."""

    def __init__(self, path: Path, *, overwrite: bool) -> None:
        self.shown = path  # as the user wrote it, for messages
        self._overwrite = overwrite
        with writing(path):
            self.path = path.resolve()
            recover(self.path)
            self._check_replaceable()
            self.scratch = ScratchFolder(nearest_existing(self.path))

    def _check_replaceable(self) -> bool:
        """Whether there is a run to replace. Raises `RunError` if what is there may not be overwritten."""
        path, shown = self.path, str(self.shown)
        if not path.exists() or (path.is_dir() and not any(path.iterdir())):
            return False
        if not is_run_folder(path):
            cure = "Choose another --out. Only a run folder is ever overwritten."
            raise RunError(Problem("already exists, and is not a run folder", cure, shown))
        if not self._overwrite:
            raise RunError(Problem("already holds a run", "Choose another --out, or add --overwrite.", shown))
        if others := foreign_files(path):
            cause = f"holds a run, but also {', '.join(others[:5])}, which overwriting would destroy"
            raise RunError(Problem(cause, "Move that out of the folder, or choose another --out.", shown))
        return True

    def publish(self, built: Path) -> None:
        """Move a finished run into place."""
        with writing(self.shown):
            for item in [*built.rglob("*"), built]:
                _fsync(item)
            self.path.parent.mkdir(parents=True, exist_ok=True)
            for _ in range(3):
                if self._check_replaceable():
                    _swap(built, self.path)
                    break
                if sys.platform == "win32" and self.path.exists():
                    self.path.rmdir()
                try:
                    built.rename(self.path)
                    break
                except OSError as error:
                    if error.errno not in (errno.ENOTEMPTY, errno.EEXIST):
                        raise  # otherwise another run got there first, and the next check says what follows
            else:
                cause = "keeps being changed by something else"
                raise RunError(Problem(cause, "Choose another --out.", str(self.shown)))
        with contextlib.suppress(OSError):  # the run is in place, so this must not be reported as a failure to write it
            _fsync(self.path.parent)


def _fsync(path: Path) -> None:
    if os.name == "posix":
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _swap(new: Path, old: Path) -> None:
    """Replace a folder: in one step where the system can, and otherwise so that `recover` can undo half of it."""
    if sys.platform == "linux":
        exchange = getattr(ctypes.CDLL(None), "renameat2", None)
        if exchange and exchange(_AT_FDCWD, os.fsencode(new), _AT_FDCWD, os.fsencode(old), _RENAME_EXCHANGE) == 0:
            return
    aside = old.parent / _SET_ASIDE.format(old.name)
    shutil.rmtree(aside, ignore_errors=True)
    old.rename(aside)
    try:
        new.rename(old)
    finally:
        recover(old)
    shutil.rmtree(aside, ignore_errors=True)


@contextlib.contextmanager
def replacing(path: Path, *, outside: Path | None = None) -> Iterator[Path]:
    """Give a temporary path to write to, and move that file to `path` once the block has ended without error.

    The temporary path is not within the folder `outside`, which may be replaced meanwhile.
    """
    with writing(path):
        if path.is_dir():
            raise IsADirectoryError(errno.EISDIR, "it is a folder")
        is_inside = outside is not None and path.resolve().is_relative_to(outside.resolve())
        scratch = ScratchFolder(nearest_existing(outside if outside and is_inside else path))
    try:
        draft = scratch.path / f"file{path.suffix}"
        yield draft
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            draft.replace(path)
        except OSError as error:
            raise _cannot_write(path, error, f"{outside} was written." if outside else _NOTHING_CHANGED) from None
    finally:
        scratch.remove()
