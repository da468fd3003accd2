"""Builds a run beside its destination and moves it into place, so that a folder is only ever a whole run."""

import contextlib
import ctypes
import errno
import os
import shutil
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import polars as pl

from trueup.defaults import WORKSPACE_FILE
from trueup.errors import Problem, RunError
from trueup.runs.manifest import foreign_files, is_run_folder
from trueup.runs.scratch import NOTHING_CHANGED, ScratchFolder as ScratchFolder, write_error

PAUSES = (0.05, 0.1, 0.2, 0.4, 0.8, 1.6)
_SET_ASIDE = ".{}.trueup-old"
_AT_FDCWD, _RENAME_EXCHANGE = -100, 2  # for Linux's renameat2


@contextlib.contextmanager
def writing(place: Path, held: str = "it") -> Iterator[None]:
    """Turn a full disk, or any other failure to write, into a `RunError` that names `place`.

    `held` is how the fix refers to what another program may have open.
    """
    try:
        yield
    except OSError as error:
        raise write_error(place, error, held=held) from None
    except pl.exceptions.PolarsError as error:
        if "os error" not in str(error):
            raise
        raise write_error(place, error, held=held) from None


def patiently(move: Callable[[Path], object], target: Path) -> None:
    """Rename, and try again for some seconds if that is refused: a scanner holds each new file for a moment."""
    for pause in PAUSES:
        try:
            move(target)
            return
        except OSError as error:
            if not isinstance(error, PermissionError) and error.errno != errno.EBUSY:
                raise
        time.sleep(pause)
    move(target)


def nearest_existing(path: Path) -> Path:
    """The closest of a path's parents that exists."""
    return next(parent for parent in path.resolve().parents if parent.exists())


def recover(folder: Path) -> None:
    """Put the old run back if a process died between the two renames with which `_swap` replaces it."""
    aside = folder.parent / _SET_ASIDE.format(folder.name)
    with contextlib.suppress(OSError):
        if aside.is_dir() and not folder.exists():
            patiently(aside.rename, folder)


class RunDestination:
    """Where a run is to go. It is checked before any work is done, and again at the last moment."""

    def __init__(self, path: Path, *, overwrite: bool) -> None:
        self.shown = path  # as the user wrote it, for messages
        self.overwrite = overwrite
        with writing(path):
            self.path = path.resolve()
            recover(self.path)
            self.check_replaceable()
            self.scratch = ScratchFolder(nearest_existing(self.path))

    def check_replaceable(self) -> bool:
        """Whether there is a run to replace. Raises `RunError` if what is there may not be overwritten."""
        if not self.path.exists() or (self.path.is_dir() and not any(self.path.iterdir())):
            return False
        self.check_occupant(self.path, str(self.shown))
        return True

    def check_occupant(self, path: Path, shown: str) -> None:
        """Raise `RunError` unless what is at the path may be overwritten."""
        if not is_run_folder(path):
            fix = "Choose another --out. Only a run folder is ever overwritten."
            raise RunError(Problem("already exists, and is not a run folder", fix, shown))
        if (path.parent.parent / WORKSPACE_FILE).exists():
            fix = "Choose another --out. Only `trueup workspace add` changes a workspace."
            raise RunError(Problem("is a version of a workspace's month", fix, shown))
        if not self.overwrite:
            raise RunError(Problem("already holds a run", "Choose another --out, or add --overwrite.", shown))
        if others := foreign_files(path):
            cause = f"holds a run, but also {', '.join(others[:5])}, which overwriting would destroy"
            raise RunError(Problem(cause, "Move that out of the folder, or choose another --out.", shown))

    def publish_copy(self, folder: Path) -> None:
        """Put a copy of a run in place. Only contents are copied, so it has the rights of a new folder there."""
        copy = self.scratch.path / "run"
        with writing(self.shown):
            _copy_contents(folder, copy)
        self.publish(copy)

    def publish(self, built: Path) -> None:
        """Move a finished run into place."""
        with writing(self.shown, held="this folder or a file in it"):
            for item in [*built.rglob("*"), built]:
                sync_to_disk(item)
            self.path.parent.mkdir(parents=True, exist_ok=True)
            for _ in range(3):
                if self.check_replaceable():
                    _swap(built, self.path)
                    break
                if sys.platform == "win32" and self.path.exists():
                    self.path.rmdir()
                try:
                    patiently(built.rename, self.path)
                    break
                except OSError as error:
                    if error.errno not in (errno.ENOTEMPTY, errno.EEXIST):
                        raise  # otherwise another run got there first, and the next check says what follows
            else:
                cause = "keeps being changed by something else"
                raise RunError(Problem(cause, "Choose another --out.", str(self.shown)))
        with contextlib.suppress(OSError):  # the run is in place, so this must not be reported as a failure to write it
            sync_to_disk(self.path.parent)


def _copy_contents(source: Path, target: Path) -> None:
    target.mkdir()
    for child in source.iterdir():
        if child.is_dir():
            _copy_contents(child, target / child.name)
        else:
            shutil.copyfile(child, target / child.name)


def sync_to_disk(path: Path) -> None:
    if os.name == "posix":
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # an SMB share cannot sync a folder
                raise
        finally:
            os.close(descriptor)


def _swap(new: Path, old: Path) -> None:
    """Replace a folder: in one step where the system can, and otherwise so that `recover` can undo half of it."""
    if sys.platform == "linux":
        exchange = getattr(ctypes.CDLL(None), "renameat2", None)
        if exchange and exchange(_AT_FDCWD, os.fsencode(new), _AT_FDCWD, os.fsencode(old), _RENAME_EXCHANGE) == 0:
            return
    replace_folder(new, old)


def replace_folder(new: Path, old: Path) -> None:
    """Replace a folder by two renames. If the process dies between them, `recover` puts the old one back."""
    aside = old.parent / _SET_ASIDE.format(old.name)
    shutil.rmtree(aside, ignore_errors=True)
    patiently(old.rename, aside)
    try:
        patiently(new.rename, old)
    finally:
        recover(old)
    shutil.rmtree(aside, ignore_errors=True)


@contextlib.contextmanager
def replacing(path: Path, *, outside: Path | None = None) -> Iterator[Path]:
    """Give a temporary path to write to, and move that file to `path` once the block has ended without error.

    The file gets the rights of any new file there.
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
            patiently(draft.replace, path)
        except OSError as error:
            raise write_error(path, error, f"{outside} was written." if outside else NOTHING_CHANGED) from None
    finally:
        scratch.remove()
