"""Finds the files behind a path: by wildcards, in folders to any depth, and in zips."""

import contextlib
import fnmatch
import functools
import glob
import io
import os
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path, PurePosixPath
from typing import IO

import attrs

from trueup.errors import InputError, Problem, cannot_read
from trueup.ingest.diagnostics import Diagnostics
from trueup.schema import limits
from trueup.text_files import decode

RUN_MARKER = "ledger.parquet"
IGNORE_FILE = ".trueupignore"
LAYOUT_FILE = "layout.toml"
DAMAGED_ZIP = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError)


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

    @classmethod
    def at(cls, path: Path) -> "File":
        return cls(str(path), name=path.name, folders=(), size=0, open=lambda: path.open("rb"), path=path)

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


@contextlib.contextmanager
def reading(label: str) -> Iterator[None]:
    """Turn a failure to read a file into an `InputError` that names it."""
    try:
        yield
    except FileNotFoundError:
        raise InputError(Problem("does not exist", "Check the path.", label)) from None
    except OSError as error:
        raise InputError(cannot_read(label, error)) from None
    except DAMAGED_ZIP as error:
        cause = f"is not a whole zip file: it is cut short or damaged ({error})"
        raise InputError(Problem(cause, "Download or copy the file again, whole.", label)) from None
    except UnicodeError:
        raise InputError(Problem("is not text in one encoding", "Save it again, as UTF-8.", label)) from None


def read_text(file: File) -> str:
    """The text of a small file that a user wrote, such as a layout."""
    with reading(file.label), file.open() as stream:
        if len(data := stream.read(limits.TARIFF_BYTES + 1)) <= limits.TARIFF_BYTES:
            return decode(data)
    cause = f"is larger than the limit of {limits.TARIFF_BYTES:,} bytes"
    raise InputError(Problem(cause, "Check that it is the file that you meant.", file.label))


def check_expansion(archive: zipfile.ZipFile, label: str, packed: int, already: int = 0, most: int = 0) -> int:
    """Refuse a zip that expands too far. Returns its expanded bytes plus `already`, those of the zips around it."""
    members = archive.infolist()
    expanded = already + sum(member.file_size for member in members)
    allowed = min(max(packed * limits.ZIP_RATIO, limits.ZIP_RATIO_FROM_BYTES), most or limits.ZIP_BYTES)
    fix = "If the archive is genuine, unpack it yourself and give the files inside."
    if len(members) > limits.ZIP_MEMBERS:
        raise InputError(Problem(f"holds more than the limit of {limits.ZIP_MEMBERS:,} files", fix, label))
    if expanded > allowed:
        cause = f"expands to {expanded:,} bytes, over the limit of {allowed:,} for a zip of its size"
        raise InputError(Problem(cause, fix, label))
    return expanded


def expand(path: Path) -> list[Path]:
    """The paths that a pattern with `*`, `?`, `[...]` or `**` matches, in order. Raises `InputError` if there are none.

    A path that exists or has no wildcard stands for itself, and so does the folder that the pattern begins in.
    Wildcards match no hidden file, nor Excel's `~$` files.
    """
    if os.path.lexists(path) or not glob.has_magic(str(path)):
        return [path]
    folder = next((parent for parent in path.parents if parent.is_dir()), Path(path.anchor))
    pattern = path.relative_to(folder)
    # glob takes a folder that it cannot list for an empty one, though it may hold files that were meant.
    for inner in (folder / each for above in pattern.parents for each in _glob(f"{above}/", folder)):
        with reading(str(inner)):
            os.scandir(inner).close()
    found = _glob(str(pattern), folder)
    if matches := sorted(folder / match for match in found if not any(map(_is_clutter, match.parts))):
        return matches
    cause = "does not exist, and as a pattern it matches no file"
    raise InputError(Problem(cause, "Check the folder and the pattern.", str(path)))


def _glob(pattern: str, folder: Path) -> list[Path]:
    return list(map(Path, glob.glob(pattern, root_dir=folder, recursive=True)))  # noqa: PTH207 - Path.glob goes into hidden folders


@attrs.define
class FileFinder:
    """Walks paths in a fixed order, and visits each file once."""

    diagnostics: Diagnostics
    _seen: set[Path] = attrs.Factory(set)
    _expanded: int = 0
    _ignored: list[tuple[Path, str]] = attrs.Factory(list)
    """The patterns in the ignore files that were met, each with its folder."""

    def walk(self, path: Path) -> Iterator[File]:
        """Every file at or under a path that the user gave, which may have wildcards."""
        with self.diagnostics.collecting():
            for match in expand(path):
                self.diagnostics.paths.add(str(match))
                if match != path:  # what a wildcard finds may be ignored, as what is found in a folder may
                    self._read_ignore_file(match.parent)
                if match == path or not self._is_ignored(match):
                    yield from self._visit(match, None)

    def _read_ignore_file(self, folder: Path) -> bool:
        """Take up the patterns in a folder's ignore file. True if it has none, and so names the whole folder."""
        file = folder / IGNORE_FILE
        if not file.is_file():
            return False
        lines = (line.strip().replace("\\", "/").strip("/") for line in read_text(File.at(file)).split("\n"))
        patterns = [(folder, line.casefold()) for line in lines if line and not line.startswith("#")]
        self._ignored += [pattern for pattern in patterns if pattern not in self._ignored]
        return not patterns

    def _is_ignored(self, path: Path) -> bool:
        for folder, pattern in (each for each in self._ignored if path.is_relative_to(each[0])):
            names = path.name.casefold(), path.relative_to(folder).as_posix().casefold()
            if pattern in names or fnmatch.filter(names, pattern):
                self.diagnostics.note(f"Passed over what {IGNORE_FILE} names", str(path))
                return True
        return False

    def _visit(self, path: Path, folders: tuple[str, ...] | None) -> Iterator[File]:
        """Every file at or under a path. `folders` is None for a path that the user gave."""
        with self.diagnostics.collecting(), reading(str(path)):
            size, real = path.stat().st_size, path.resolve()
            if real in self._seen:
                return
            self._seen.add(real)
            if real.is_dir():
                yield from self._folder(path, folders)
            elif real.is_file():
                around, self._expanded = (real.parent.name,) if folders is None else folders, 0
                file = attrs.evolve(File.at(path), folders=around, size=size, named_by_user=folders is None)
                yield from self._unpack(file, packed=size, depth=1)
            elif folders is None:
                cause = "is not a regular file or a folder"
                raise InputError(Problem(cause, "Save the data to a file first.", str(path)))

    def _folder(self, path: Path, folders: tuple[str, ...] | None) -> Iterator[File]:
        note = functools.partial(self.diagnostics.note, file=str(path), noun="folder")
        if (path / RUN_MARKER).exists() and (path / "manifest.json").exists():
            note("Passed over an earlier run; `trueup resettle` reuses a run's inputs")
        elif self._read_ignore_file(path) and folders is not None:
            note(f"Passed over a folder that holds an empty {IGNORE_FILE}")
        else:
            inside = (path.resolve().name, *(folders or ()))
            for child in sorted(path.iterdir()):
                if not _is_clutter(child.name) and not self._is_ignored(child):
                    yield from self._visit(child, inside)

    def _unpack(self, file: File, packed: int, depth: int) -> Iterator[File]:
        """The files in a zip; any other file is itself. `packed` is the size of the outermost zip."""
        if file.suffix != ".zip":
            yield file
            return
        with self.diagnostics.collecting(), reading(file.label):
            if depth > limits.ZIP_DEPTH:
                cause = f"is a zip nested deeper than the limit of {limits.ZIP_DEPTH}"
                raise InputError(Problem(cause, "Unpack the outer zips first.", file.label))
            with zipfile.ZipFile(file.path or io.BytesIO(file.read_whole())) as archive:
                self._expanded = check_expansion(archive, file.label, packed, self._expanded)
                for info in sorted(archive.infolist(), key=lambda member: member.filename):
                    parts = PurePosixPath(info.filename.replace("\\", "/")).parts
                    label = f"{file.label}!{info.filename}"
                    is_clutter = info.is_dir() or not parts or any(map(_is_clutter, parts))
                    if is_clutter or self._is_ignored(Path(file.label, *parts)):
                        continue
                    if info.flag_bits & 1:
                        raise InputError(Problem("is encrypted", "Unpack the zip with its password first.", label))
                    folders = (*reversed(parts[:-1]), file.stem, *file.folders)
                    opener = functools.partial(archive.open, info)
                    yield from self._unpack(File(label, parts[-1], folders, info.file_size, opener), packed, depth + 1)


def files_under(paths: Iterable[Path]) -> Iterator[File]:
    """For a first look at some inputs. Their problems are reported when they are read."""
    finder = FileFinder(Diagnostics([]))
    return (file for path in paths for file in finder.walk(path))


def _is_clutter(name: str) -> bool:
    return (name.startswith((".", "~$")) and name != "..") or name in ("__MACOSX", "__pycache__")
