"""A run's `manifest.json`: everything about the run but its rows."""

from __future__ import annotations

import datetime as dt
import hashlib
import json
import re
from pathlib import Path
from typing import Final

import attrs
from cattrs.errors import BaseValidationError

from trueup.engine.plan import Request, Unsettled
from trueup.errors import Problem, RunError
from trueup.registry.dated import Days
from trueup.store.store import DAMAGE_CURE, StoreContents
from trueup.tariffs.converter import converter, faults_in
from trueup.tariffs.tariff import Tariff

FORMAT: Final = "trueup-run"
FORMAT_VERSION: Final = 1
MANIFEST: Final = "manifest.json"
LEDGER: Final = "ledger.parquet"
FIGURES: Final = "figures.parquet"
INPUTS: Final = "inputs"
_LEFT_BY_FILE_BROWSERS: Final = (".DS_Store", "Thumbs.db")


@attrs.frozen
class StoredSpan:
    """A settlement that was settled over some days, under one variant, by some version of a plugin."""

    settlement: str
    per: str
    days: Days
    variant: str
    parameters: tuple[str, ...]
    builds_on: tuple[str, ...]
    plugin: str
    distribution: str
    version: str
    fingerprint: str


@attrs.frozen
class Gap:
    """Lines left out for a hole in the inputs. `hours` lists them, for an hourly settlement."""

    settlement: str
    participant: str
    entity: str
    day: dt.date
    hours: tuple[str, ...]
    cause: str


@attrs.frozen
class Figure:
    """A step that is stored beside the ledger: because it has a bill `code`, or else because statements show it."""

    step: str
    label: str
    code: str
    per: str


@attrs.frozen
class StoredFile:
    sha256: str
    size: int


@attrs.frozen
class Parent:
    """The run that was resettled."""

    path: str
    id: str


@attrs.frozen
class Manifest:
    """`days` runs from the first to the last day that was settled. `aggregates` stand for a whole market."""

    trueup_version: str
    parent: Parent | None
    request: Request
    keep_going: bool
    days: Days
    spans: list[StoredSpan]
    unsettled: list[Unsettled]
    gaps: list[Gap]
    notices: list[str]
    footnotes: list[str]
    aggregates: list[str]
    figures: list[Figure]
    tariff: Tariff
    files: dict[str, StoredFile]
    inputs: StoreContents

    @property
    def id(self) -> str:
        """A digest of the whole manifest, and so of the run."""
        return _digest(converter.unstructure(self))


def _digest(plain: object) -> str:
    return hashlib.sha256(json.dumps(plain, sort_keys=True).encode()).hexdigest()[:16]


def write_manifest(folder: Path, manifest: Manifest) -> None:
    plain = converter.unstructure(manifest)
    whole = {"format": FORMAT, "format_version": FORMAT_VERSION, "id": _digest(plain), **plain}
    (folder / MANIFEST).write_text(json.dumps(whole, indent=1) + "\n", encoding="utf-8")


def is_run_folder(folder: Path) -> bool:
    """Whether a folder was written as a run, whatever state it is in now."""
    try:
        with (folder / MANIFEST).open("rb") as file:
            return FORMAT.encode() in file.read(200) or ((folder / LEDGER).is_file() and (folder / INPUTS).is_dir())
    except OSError:
        return False


def foreign_files(folder: Path) -> list[str]:
    """The files and links in a run folder, at any depth, that the run did not write."""
    found = [path for path in folder.rglob("*") if path.is_symlink() or not path.is_dir()]
    names = sorted(path.relative_to(folder).as_posix() for path in found if path.name not in _LEFT_BY_FILE_BROWSERS)
    others = [name for name in names if name not in (MANIFEST, LEDGER, FIGURES)]
    try:
        tables = json.loads((folder / MANIFEST).read_bytes())["inputs"]["tables"]
        parts = {f"{INPUTS}/{part['file']}" for table in tables.values() for part in table["parts"]}
    except (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError):
        # A run whose manifest is damaged may still be replaced. Its parts are then known by their names alone.
        return [name for name in others if not re.fullmatch(rf"{INPUTS}/\w+/\d{{5}}\.parquet", name)]
    return [name for name in others if name not in parts]


def read_manifest(folder: Path) -> Manifest:
    """The manifest of a run whose files are all there."""

    def damaged(cause: str, file: Path = folder / MANIFEST) -> RunError:
        return RunError(Problem(f"the run is damaged: {cause}", DAMAGE_CURE, str(file)))

    if not is_run_folder(folder):
        if (folder / LEDGER).exists():
            raise damaged("its manifest is missing or unreadable")
        cause = "is not a run folder" if folder.exists() else "does not exist"
        raise RunError(Problem(cause, "Give a folder that `trueup settle --out` wrote.", str(folder)))
    try:
        plain = json.loads((folder / MANIFEST).read_bytes())
        version, stored_id = plain["format_version"], plain.pop("id", None)
        if version > FORMAT_VERSION:
            cause = f"was written in run format {version}, which is newer than this trueup's ({FORMAT_VERSION})"
            raise RunError(Problem(cause, "Upgrade trueup.", str(folder)))
        del plain["format"], plain["format_version"]
        manifest = converter.structure(plain, Manifest)
    except BaseValidationError as error:
        raise damaged(faults_in(error)[0]) from None
    except (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise damaged("its manifest cannot be read") from None
    if stored_id != _digest(plain) or version != FORMAT_VERSION:
        raise damaged("its manifest has changed since it was written")
    parts = {f"{INPUTS}/{part.file}": part.size for table in manifest.inputs.tables.values() for part in table.parts}
    for name, size in ({name: file.size for name, file in manifest.files.items()} | parts).items():
        if not (folder / name).resolve().is_relative_to(folder.resolve()) or not (folder / name).is_file():
            raise damaged("this file is missing", folder / name)
        if (folder / name).stat().st_size != size:
            raise damaged("this file has changed since it was written", folder / name)
    return manifest
