"""Finds the files behind a path: in folders to any depth, and in zips."""

import functools
import io
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path, PurePosixPath
from typing import IO

import attrs

from trueup.errors import InputError, Problem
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


@attrs.define
class FileFinder:
    """Walks paths in a fixed order, and visits each file once."""

    diagnostics: Diagnostics
    _seen: set[Path] = attrs.Factory(set)
    _expanded: int = 0

    def walk(self, path: Path, folders: tuple[str, ...] | None = None) -> Iterator[File]:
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
                    open=lambda: real.open("rb"),
                    named_by_user=folders is None,
                    path=real,
                )
                self._expanded = 0
                yield from self._unpack(file, packed=file.size, depth=1)
            elif folders is None:
                self._refuse("is not a regular file or a folder", "Save the data to a file first.", str(path))
        except FileNotFoundError:
            self._refuse("does not exist", "Check the path.", str(path))
        except (OSError, RuntimeError) as error:
            reason = error.strerror if isinstance(error, OSError) else error
            self._refuse(f"cannot be read: {reason}", "Check the path and its permissions.", str(path))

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
                yield from self.walk(child, inside)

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


def _is_clutter(name: str) -> bool:
    return (name.startswith((".", "~$")) and name != "..") or name in ("__MACOSX", "__pycache__")
