"""Finds the files behind a path: by wildcards, in folders to any depth, and in zips."""

import fnmatch
import functools
import io
import os
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path, PurePosixPath
from typing import IO

import attrs

from trueup.errors import InputError, Problem, cannot_read
from trueup.ingest.diagnostics import Diagnostics
from trueup.schema import limits

RUN_MARKER = "ledger.parquet"
IGNORE_MARKER = ".trueupignore"
DAMAGED_ZIP = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, UnicodeDecodeError)
ZIP_CURE = "Download or copy the file again, whole."


@attrs.frozen
class File:
    """A file on disk or in a zip. `label` names it in messages; `folders` are those around it, nearest first."""

    label: str
    name: str
    folders: tuple[str, ...]
    size: int
    open: Callable[[], IO[bytes]]
    named_by_user: bool = False
    path: Path | None = None

    @property
    def suffix(self) -> str:
        return PurePosixPath(self.name).suffix.lower()

    @property
    def stem(self) -> str:
        return PurePosixPath(self.name).stem

    def check_fits_memory(self) -> None:
        if self.size > limits.IN_MEMORY_BYTES:
            cause = f"is over {limits.IN_MEMORY_BYTES // 2**30} GiB, the limit for a file that is read whole"
            raise InputError(Problem(cause, "Unpack it, or split it into smaller files.", self.label))

    def read_whole(self) -> bytes:
        self.check_fits_memory()
        with self.open() as stream:
            return stream.read()


def check_expansion(archive: zipfile.ZipFile, label: str, packed: int, already: int = 0) -> int:
    """Refuse a zip that expands too far. Returns its expanded bytes plus `already`, those of the zips around it."""
    members = archive.infolist()
    expanded = already + sum(member.file_size for member in members)
    allowed = min(max(packed * limits.ZIP_RATIO, limits.ZIP_RATIO_FROM_BYTES), limits.ZIP_BYTES)
    cure = "If the archive is genuine, unpack it yourself and give the files inside."
    if len(members) > limits.ZIP_MEMBERS:
        raise InputError(Problem(f"holds more than the limit of {limits.ZIP_MEMBERS:,} files", cure, label))
    if expanded > allowed:
        cause = f"expands to {expanded:,} bytes, over the limit of {allowed:,} for a zip of its size"
        raise InputError(Problem(cause, cure, label))
    return expanded


def expand(path: Path) -> list[Path]:
    """The paths that a pattern with `*`, `?`, `[...]` or `**` matches, in order. Raises `InputError` if there are none.

    A path that exists or has no wildcard stands for itself, and so does each folder on the way. Wildcards match no
    hidden file, nor Excel's `~$` files.
    """
    if os.path.lexists(path) or not _has_wildcard(str(path)):
        return [path]
    found = [Path(path.anchor)]
    try:
        for part in path.relative_to(path.anchor).parts:
            found = [match for folder in found if folder.is_dir() for match in _matches_in(folder, part)]
    except OSError as error:  # a folder that cannot be listed may hold files that were meant
        raise InputError(cannot_read(error.filename or path, error)) from None
    if not found:
        cause = "does not exist, and as a pattern it matches no file"
        raise InputError(Problem(cause, "Check the folder and the pattern.", str(path)))
    return sorted(set(found))


def _has_wildcard(text: str) -> bool:
    return any(character in text for character in "*?[")


def _matches_in(folder: Path, part: str) -> list[Path]:
    if os.path.lexists(folder / part):
        return [folder / part]
    if not _has_wildcard(part):
        return []
    children = [child for child in folder.iterdir() if not _is_clutter(child.name)]
    if part == "**":
        below = [child for child in children if child.is_dir() and not child.is_symlink()]
        return [folder, *(match for child in below for match in _matches_in(child, part))]
    return [child for child in children if fnmatch.fnmatch(child.name, part)]


@attrs.define
class FileFinder:
    """Walks paths in a fixed order, and visits each file once."""

    diagnostics: Diagnostics
    _seen: set[Path] = attrs.Factory(set)
    _expanded: int = 0

    def walk(self, path: Path) -> Iterator[File]:
        """Every file at or under a path that the user gave, which may have wildcards."""
        try:
            matches = expand(path)
        except InputError as error:
            self.diagnostics.reject_file(*error.problems)
            return
        self.diagnostics.paths.update(map(str, matches))
        for match in matches:
            yield from self._visit(match, None)

    def _visit(self, path: Path, folders: tuple[str, ...] | None) -> Iterator[File]:
        """Every file at or under a path. `folders` is None for a path that the user gave."""
        try:
            real = path.resolve(strict=True)
            if real in self._seen:
                return
            self._seen.add(real)
            if real.is_dir():
                yield from self._folder(path, folders)
            elif real.is_file():
                file = File(
                    label=str(path),
                    name=path.name,
                    folders=(real.parent.name,) if folders is None else folders,
                    size=real.stat().st_size,
                    open=functools.partial(_open, real, str(path)),
                    named_by_user=folders is None,
                    path=real,
                )
                self._expanded = 0
                yield from self._unpack(file, packed=file.size, depth=1)
            elif folders is None:
                self._refuse("is not a regular file or a folder", "Save the data to a file first.", str(path))
        except FileNotFoundError:
            self._refuse("does not exist", "Check the path.", str(path))
        except RuntimeError as error:  # links that go in a circle
            self._refuse(f"cannot be read: {error}", "Check the path.", str(path))
        except OSError as error:
            self.diagnostics.reject_file(cannot_read(path, error))

    def _folder(self, path: Path, folders: tuple[str, ...] | None) -> Iterator[File]:
        if (path / RUN_MARKER).exists() and (path / "manifest.json").exists():
            self.diagnostics.note("Passed over an earlier run; `trueup resettle` reuses a run's inputs", str(path))
            return
        if folders is not None and (path / IGNORE_MARKER).exists():
            self.diagnostics.note(f"Passed over a folder that holds a file named {IGNORE_MARKER}", str(path))
            return
        inside = (path.resolve().name, *(folders or ()))
        for child in sorted(path.iterdir()):
            if not _is_clutter(child.name):
                yield from self._visit(child, inside)

    def _unpack(self, file: File, packed: int, depth: int) -> Iterator[File]:
        """The files in a zip; any other file is itself. `packed` is the size of the outermost zip."""
        if file.suffix != ".zip":
            yield file
            return
        if depth > limits.ZIP_DEPTH:
            cause = f"is a zip nested deeper than the limit of {limits.ZIP_DEPTH}"
            self._refuse(cause, "Unpack the outer zips first.", file.label)
            return
        try:
            with zipfile.ZipFile(file.path or io.BytesIO(file.read_whole())) as archive:
                self._expanded = check_expansion(archive, file.label, packed, self._expanded)
                for info in sorted(archive.infolist(), key=lambda member: member.filename):
                    parts = PurePosixPath(info.filename.replace("\\", "/")).parts
                    if info.is_dir() or not parts or any(map(_is_clutter, parts)):
                        continue
                    label = f"{file.label}!{info.filename}"
                    if info.flag_bits & 1:
                        self._refuse("is encrypted", "Unpack the zip with its password first.", label)
                        continue
                    folders = (*reversed(parts[:-1]), file.stem, *file.folders)
                    opener = functools.partial(archive.open, info)
                    member = File(label, name=parts[-1], folders=folders, size=info.file_size, open=opener)
                    yield from self._unpack(member, packed, depth + 1)
        except DAMAGED_ZIP as error:
            self._refuse(f"is not a whole zip file: it is cut short or damaged ({error})", ZIP_CURE, file.label)
        except InputError as error:
            self.diagnostics.reject_file(*error.problems)

    def _refuse(self, cause: str, cure: str, label: str) -> None:
        self.diagnostics.reject_file(Problem(cause, cure, label))


def _open(path: Path, label: str) -> IO[bytes]:
    try:
        return path.open("rb")
    except OSError as error:
        raise InputError(cannot_read(label, error)) from None


def _is_clutter(name: str) -> bool:
    return (name.startswith((".", "~$")) and name != "..") or name in ("__MACOSX", "__pycache__")
