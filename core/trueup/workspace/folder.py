"""A workspace's folder: commands take turns in it, and a change is made whole or not at all.

A change is drafted in a hidden folder. One rename makes it binding, and its files are then moved into place. If the
process dies before that rename the draft is thrown away, and if it dies after, the next command finishes the moves.
"""

import contextlib
import errno
import json
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Final

import attrs

from trueup.defaults import WORKSPACE_FILE
from trueup.errors import Problem, RunError
from trueup.parallel import Progress
from trueup.runs.folder import patiently, recover, replace_folder, sync_to_disk, writing
from trueup.runs.manifest import LEFT_BY_FILE_BROWSERS
from trueup.runs.scratch import write_error

if TYPE_CHECKING:
    from filelock import BaseFileLock

ROWS: Final = "rows"
BILLS: Final = "bills"
LATEST: Final = "latest"
RESTORE: Final = "Restore the workspace from a copy."
_LOCK, _DRAFT, _BINDING, _LIST = ".lock", ".draft", ".binding", "changes.json"


@attrs.define
class Change:
    """Files and folders to put in a workspace, and files to remove, by their paths within it."""

    draft: Path
    puts: list[str] = attrs.Factory(list)
    removals: list[str] = attrs.Factory(list)

    def put(self, name: str) -> Path:
        """Where to write what is to take the place of a path."""
        self.puts.append(name)
        (self.draft / name).parent.mkdir(parents=True, exist_ok=True)
        return self.draft / name


@contextlib.contextmanager
def turn(folder: Path, progress: Progress, *, may_be_new: bool = False) -> Iterator[None]:
    """Wait until no other command is using a workspace. Whoever may not write to it reads without waiting."""
    import filelock  # it is slow to import, and every command that prints a statement loads this module

    with writing(folder):
        _check_is_workspace(folder, may_be_new=may_be_new)
        made = [path for path in (folder, *folder.parents) if not path.exists()]
    lock = filelock.FileLock(folder.resolve() / _LOCK, mode=0o666, is_singleton=True)
    try:
        with contextlib.ExitStack() as held:
            with writing(folder):
                _wait_for(lock, progress, held)
            _finish(folder)
            yield
    finally:
        if may_be_new and not (folder / WORKSPACE_FILE).exists() and not (folder / _BINDING).exists():
            with contextlib.suppress(OSError), lock.acquire(blocking=False):
                (folder / _LOCK).unlink()
            with contextlib.suppress(OSError):
                for path in made:
                    path.rmdir()


def _wait_for(lock: "BaseFileLock", progress: Progress, held: contextlib.ExitStack) -> None:
    try:
        held.enter_context(lock.acquire(blocking=False))
    except TimeoutError:
        progress("Waiting for another command", 0, 1)
        held.enter_context(lock.acquire())
    except OSError as error:
        if error.errno not in (errno.EACCES, errno.EPERM, errno.EROFS):
            raise


def _check_is_workspace(folder: Path, *, may_be_new: bool) -> None:
    if holds_workspace(folder):
        return
    if not may_be_new:
        cause = "is not a workspace" if folder.exists() else "does not exist"
        raise RunError(Problem(cause, "`trueup workspace add DIR PATH...` makes one.", str(folder)))
    is_free = not folder.exists() or (
        folder.is_dir() and all(each.name in (_LOCK, _DRAFT, *LEFT_BY_FILE_BROWSERS) for each in folder.iterdir())
    )
    if not is_free and not holds_workspace(folder):  # another command may just have made it
        raise RunError(Problem("already exists, and is not a workspace", "Choose a new or empty folder.", str(folder)))


def holds_workspace(folder: Path) -> bool:
    return (folder / _BINDING).exists() or (folder / WORKSPACE_FILE).exists()


@contextlib.contextmanager
def changing(folder: Path) -> Iterator[Change]:
    """Make a change once the block has ended without error. The caller must have its `turn`."""
    change = Change(folder.resolve() / _DRAFT)
    try:
        with writing(folder):
            shutil.rmtree(change.draft, ignore_errors=True)
            change.draft.mkdir()
            yield change
            if change.puts:
                (change.draft / _LIST).write_text(json.dumps([change.puts, change.removals]), encoding="utf-8")
                for path in [*change.draft.rglob("*"), change.draft]:
                    sync_to_disk(path)
                patiently(change.draft.rename, folder / _BINDING)
    finally:
        shutil.rmtree(change.draft, ignore_errors=True)
    _finish(folder)


def _finish(folder: Path) -> None:
    """Move a binding change into place. It may have been begun already."""
    binding = folder / _BINDING
    if not binding.exists():
        return
    try:
        sync_to_disk(folder)
        puts, removals = json.loads((binding / _LIST).read_bytes()) if (binding / _LIST).exists() else ([], [])
        for name in (name for name in dict.fromkeys(puts) if (binding / name).exists()):
            target = within(folder, name)
            target.parent.mkdir(parents=True, exist_ok=True)
            recover(target)
            if target.is_dir():
                replace_folder(binding / name, target)
            else:
                patiently((binding / name).replace, target)
            sync_to_disk(target.parent)
        for name in removals:
            within(folder, name).unlink(missing_ok=True)
        shutil.rmtree(binding)
    except OSError as error:
        outcome = "The last change is kept, and the next command will finish it."
        raise write_error(folder, error, outcome, held="a file in this folder") from None


def within(folder: Path, name: str) -> Path:
    """A path that a workspace has on record. One from elsewhere must not reach outside its folder."""
    if not (folder / name).resolve().is_relative_to(folder.resolve()):
        raise RunError(Problem(f"the workspace is damaged: it names {name}, which is outside it", RESTORE, str(folder)))
    return folder / name
