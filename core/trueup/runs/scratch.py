"""Hidden folders to work in, which do not pile up when processes are killed."""

import contextlib
import os
import secrets
import shutil
import sys
import tempfile
import weakref
from pathlib import Path

import attrs

from trueup.errors import RunError, cannot_write

NOTHING_CHANGED = "Nothing was changed."
_PREFIX = ".trueup-work-"
_LOCK = "lock"


class ScratchFolder:
    """A temporary folder that is removed with this object. If the process is killed, the next one removes it.

    In `parent` it is an ordinary new folder, so what is built in it and moved out has the rights and the group of any
    new file there. With no `parent` it is in the system's temporary folder, and private.
    """

    def __init__(self, parent: Path | None = None) -> None:
        mode = 0o700 if parent is None else 0o777
        parent = parent or Path(tempfile.gettempdir())
        try:
            _remove_abandoned(parent)
            self.path = parent.resolve() / f"{_PREFIX}{secrets.token_hex(6)}"
            self.path.mkdir(mode)
            lock = _hold(self.path)
        except OSError as error:
            raise write_error(parent, error) from None
        self.remove = weakref.finalize(self, _release, self.path, lock)


def write_error(place: Path, error: BaseException, outcome: str = NOTHING_CHANGED, held: str = "it") -> RunError:
    """A failure to write `place`, with its fix and its `outcome`. `held` is what may be open in another program."""
    problem = cannot_write(place, error, held)
    return RunError(attrs.evolve(problem, cure=f"{problem.cure} {outcome}"))


def _hold(folder: Path) -> int:
    """Mark a folder as in use for as long as the returned descriptor is open."""
    # The lock gets its name only once it is held, so that it never looks abandoned. Windows cannot rename an open
    # file, and need not: it cannot delete one either, which `_is_abandoned` relies on.
    file = folder / (_LOCK if sys.platform == "win32" else "locking")
    descriptor = os.open(file, os.O_CREAT | os.O_RDWR, 0o666)
    _try_lock(descriptor)
    if file.name != _LOCK:
        file.rename(folder / _LOCK)
    return descriptor


def _try_lock(descriptor: int) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        return False
    return True


def _is_abandoned(lock: Path) -> bool:
    try:
        with lock.open("r+b") as file:  # a network drive locks only what is open for writing
            is_free = _try_lock(file.fileno())
        if is_free and sys.platform == "win32":
            lock.unlink()
    except OSError:
        return False
    return is_free


def _remove_abandoned(parent: Path) -> None:
    for lock in parent.glob(f"{_PREFIX}*/{_LOCK}"):
        if _is_abandoned(lock):
            _remove(lock.parent)


def _release(folder: Path, lock: int) -> None:
    os.close(lock)
    _remove(folder)


def _remove(folder: Path) -> None:
    """Remove a folder. If a file that is still open keeps it there, leave it marked for the next process."""
    shutil.rmtree(folder, ignore_errors=True)
    with contextlib.suppress(OSError):
        (folder / _LOCK).touch()
