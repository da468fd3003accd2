"""Digests of plugins' code, which let `diff` tell that a plugin changed between two runs."""

import datetime as dt
import functools
import hashlib
import importlib.metadata
import importlib.util
import inspect
import numbers
import re
import sys
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from types import CodeType
from typing import Any

_IMPORT = re.compile(rb"^[ \t]*(?:from[ \t]+(\w+)|import[ \t]+([\w., \t]+))", re.MULTILINE)
_NEITHER_CODE_NOR_DATA = (".md", ".pyc", ".rst", ".swp")
_INSTALL_FOLDERS = ("site-packages", "dist-packages")


class Fingerprints:
    """Computes digests, and reads each file only once."""

    def __init__(self) -> None:
        self._digests: dict[str, str] = {}
        self._packages: dict[tuple[frozenset[str], str], str] = {}

    def of(self, step_files: Iterable[str], packages: Iterable[str], distribution: str) -> str:
        """Sixteen digits for the files that hold some steps, and eight for all the files of their packages."""
        steps = sorted(map(self._digest, set(step_files)))
        return _sha256("".join(steps).encode())[:16] + self._of_packages(frozenset(packages), distribution)[:8]

    def _of_packages(self, packages: frozenset[str], distribution: str) -> str:
        if (packages, distribution) not in self._packages:
            files = {pair for package in packages for pair in _files_of_plugin(package, distribution).items()}
            named = sorted(f"{name} {self._digest(file)}" for file, name in files)
            self._packages[packages, distribution] = _sha256("".join(named).encode())
        return self._packages[packages, distribution]

    def _digest(self, file: str) -> str:
        if file not in self._digests:
            text = Path(file).read_bytes().replace(b"\r\n", b"\n") if Path(file).is_file() else b""
            self._digests[file] = _sha256(text)
        return self._digests[file]


def loaded_code(functions: list[Callable[..., Any]]) -> str:
    """Eight digits for some functions as they are now, with the values that they mention; nothing for no function.

    Files do not tell of a rule that was typed in a notebook, or that a program made from its own values.
    """
    found: list[object] = []
    for function in functions:
        found += [code.co_code for code in with_inner_code(function.__code__)]
        for thing in things_mentioned(function):
            if inspect.isfunction(thing) and thing.__module__ == function.__module__ and thing not in functions:
                functions.append(thing)
            elif isinstance(thing, str | numbers.Number | dt.date | tuple | list | dict) and " at 0x" not in repr(
                thing
            ):
                found.append(thing)
    return digest_of(found)[:8] if found else ""


def things_mentioned(function: Callable[..., Any]) -> Iterator[object]:
    """The names and constants in a function's code, and what it reaches through its globals and its closure."""
    for code in with_inner_code(function.__code__):
        yield from (*code.co_names, *code.co_consts)
        yield from (function.__globals__.get(name) for name in code.co_names)
    yield from (*inspect.getclosurevars(function).nonlocals.values(), *(function.__defaults__ or ()))


def with_inner_code(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from with_inner_code(constant)


def _sha256(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


@functools.cache
def engine_fingerprint() -> str:
    """A digest of the core's own code."""
    files = sorted(Path(__file__).parents[1].rglob("*.py"), key=Path.as_posix)
    return hashlib.sha256(b"".join(file.read_bytes().replace(b"\r\n", b"\n") for file in files)).hexdigest()[:16]


def installed_libraries() -> list[str]:
    """The name and version of each distribution on the path, as the name of its folder gives them."""
    return sorted({found.name for folder in filter(None, sys.path) for found in Path(folder).glob("*.dist-info")})


def digest_of(*things: object) -> str:
    """A digest of things whose `repr` says all about them."""
    return hashlib.sha256(repr(things).encode()).hexdigest()[:32]


def same_code(one: str, other: str) -> bool:
    """Whether two fingerprints agree as far as both go. Some stored runs have only the first sixteen digits."""
    return one.startswith(other) or other.startswith(one)


def source_files(package: str, distribution: str, ending: str = ".py") -> list[Path]:
    """A plugin's Python files, or those with another ending, found without importing it."""
    return sorted(Path(file) for file in _files_of_plugin(package, distribution) if file.endswith(ending))


def _files_of_plugin(package: str, distribution: str) -> dict[str, str]:
    """The files of a top-level package or module, and of those beside it that it imports and that are no library.

    Each path is given with its name from the package down, which is the same wherever it is installed.
    """
    home = _location(package)
    if home is None:
        return {}
    own_names = _top_level_names(distribution) if home.parent.name in _INSTALL_FOLDERS else None
    found: set[Path] = set()
    places = [home]
    for place in places:
        files = [file for file in (place, *place.rglob("*")) if _is_code_or_data(file, home.parent)]
        found.update(files)
        for name in {name for file in files if file.suffix == ".py" for name in _imported_by(file)} - {"trueup"}:
            other = _location(name) if own_names is None or name in own_names else None
            if other and other.parent == home.parent and other not in places:
                places.append(other)
    return {str(file): file.relative_to(home.parent).as_posix() for file in found}


def _is_code_or_data(file: Path, root: Path) -> bool:
    is_hidden = any(part.startswith(".") or part == "__pycache__" for part in file.relative_to(root).parts)
    return file.suffix not in _NEITHER_CODE_NOR_DATA and not is_hidden and file.is_file()


def _location(name: str) -> Path | None:
    """The folder of a top-level package, or the file of a top-level module."""
    try:
        spec = importlib.util.find_spec(name)
    except (ImportError, ValueError):  # a script has no spec
        file = getattr(sys.modules.get(name), "__file__", None)
        return Path(file) if file else None
    if spec and spec.submodule_search_locations:
        return Path(next(iter(spec.submodule_search_locations)))
    return Path(spec.origin) if spec and spec.has_location and spec.origin else None


def _imported_by(file: Path) -> set[str]:
    statements = _IMPORT.findall(file.read_bytes()) if file.is_file() else []
    listed = [name.decode() for single, several in statements for name in (single or several).split(b",")]
    return {re.split(r"[.\s]", name.strip())[0] for name in listed} - {""}


def _top_level_names(distribution: str) -> set[str]:
    try:
        files = importlib.metadata.files(distribution) or []
    except importlib.metadata.PackageNotFoundError:
        return set()
    return {file.parts[0].partition(".")[0] for file in files}
