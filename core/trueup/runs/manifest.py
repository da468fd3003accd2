"""A run's `manifest.json`: everything about the run but its rows."""

import functools
import hashlib
import json
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Final, TypeVar

import attrs
from cattrs.errors import BaseValidationError
from cattrs.gen import make_dict_structure_fn, make_dict_unstructure_fn, override

from trueup.defaults import WORKSPACE_FILE
from trueup.errors import Problem, RunError
from trueup.notices import Notice, NoticeKind
from trueup.registry.dated import Days
from trueup.runs import records
from trueup.runs.upgrades import upgraded
from trueup.store.store import DAMAGE_FIX, InputSource, ParquetPart, StoreContents, TableContents
from trueup.tariffs.converter import converter, faults_in
from trueup.tariffs.tariff import Codes, Selection, Setting, Tariff

T = TypeVar("T")

FORMAT: Final = "trueup-run"
FORMAT_VERSION: Final = 2
MANIFEST: Final = "manifest.json"
LEDGER: Final = "ledger.parquet"
DETAILS: Final = "details.parquet"
FIGURES: Final = "figures.parquet"
LAYOUTS: Final = "layouts.json"
INPUTS: Final = "inputs"
LEFT_BY_FILE_BROWSERS: Final = (".DS_Store", "Thumbs.db")


@attrs.frozen(slots=False, kw_only=True)
class Manifest:
    """How a run was settled: what was asked, under which tariff and plugins, and from which inputs."""

    trueup_version: str
    parent: records.Parent | None
    request: records.StoredRequest
    keep_going: bool
    days: Days  # from the first to the last day that was settled
    spans: list[records.StoredSpan]
    unsettled: list[records.Unsettled]
    gaps: list[records.Gap]
    notices: list[Notice]
    footnotes: list[Notice]
    aggregates: list[str]  # the participants that stand for a whole market
    figures: list[records.Figure]
    stored_tariff: records.StoredTariff
    files: dict[str, records.StoredFile]
    stored_inputs: records.StoredInputs
    format_version: int = FORMAT_VERSION  # of the file that it was read from
    stored_id: str = attrs.field(default="", eq=False)  # the `id` in that file, which an upgrade does not change

    @functools.cached_property
    def tariff(self) -> Tariff:
        """The rules that the run was settled under."""
        return tariff_of(self.stored_tariff)

    @functools.cached_property
    def inputs(self) -> StoreContents:
        """What the run's store of inputs holds."""
        stored = self.stored_inputs
        tables = {name: table_from(table) for name, table in stored.tables.items()}
        sources = [InputSource(**attrs.asdict(source)) for source in stored.sources]
        return StoreContents(
            sources, tables, stored.aliases, stored.omissions, frozenset(stored.complete), stored.paths
        )

    @property
    def id(self) -> str:
        """A digest of the whole manifest, and so of the run."""
        return self.stored_id or _digest(converter.unstructure(self))


_KEYS: Final[dict[str, Any]] = {
    "stored_tariff": override(rename="tariff"),
    "stored_inputs": override(rename="inputs"),
    **dict.fromkeys(("format_version", "stored_id"), override(omit=True)),
}
converter.register_structure_hook(Notice, lambda n, _: Notice(NoticeKind(n["kind"]), n["text"], n["subject"]))
converter.register_unstructure_hook(Notice, lambda n: {"kind": n.kind.value, "subject": n.subject, "text": str(n)})
converter.register_structure_hook(Manifest, make_dict_structure_fn(Manifest, converter, **_KEYS))
converter.register_unstructure_hook(Manifest, make_dict_unstructure_fn(Manifest, converter, **_KEYS))


def stored_tariff(tariff: Tariff) -> records.StoredTariff:
    """A tariff as a manifest holds it."""
    of_variants = {name: entries for name, entries in tariff.history.items() if name in tariff.variants}
    of_parameters = {name: entries for name, entries in tariff.history.items() if name in tariff.parameters}
    return records.StoredTariff(
        name=tariff.name,
        status=tariff.status,
        description=tariff.description,
        first_day=tariff.first_day,
        variants=_each(tariff.variants, records.StoredSelection),
        parameters=_each(tariff.parameters, records.StoredSetting),
        known_on=tariff.known_on,
        history_of_variants=_each(of_variants, records.StoredSelection),
        history_of_parameters=_each(of_parameters, records.StoredSetting),
        codes={name: records.StoredCodes(codes.hourly, codes.daily) for name, codes in tariff.codes.items()},
        rules_as_of=tariff.rules_as_of,
    )


def tariff_of(stored: records.StoredTariff) -> Tariff:
    """The reverse of `stored_tariff`."""
    return Tariff(
        name=stored.name,
        status=stored.status,
        description=stored.description,
        first_day=stored.first_day,
        variants=_each(stored.variants, Selection),
        parameters=_each(stored.parameters, Setting),
        known_on=stored.known_on,
        history={**_each(stored.history_of_variants, Selection), **_each(stored.history_of_parameters, Setting)},
        codes={name: Codes(codes.hourly, codes.daily) for name, codes in stored.codes.items()},
        rules_as_of=stored.rules_as_of,
    )


def stored_inputs(contents: StoreContents) -> records.StoredInputs:
    """A store's contents as a manifest holds them."""
    tables = {name: stored_table(table) for name, table in contents.tables.items()}
    sources = [records.StoredSource(each.name, each.sha256, each.read_as, each.notes) for each in contents.sources]
    return records.StoredInputs(
        sources, tables, contents.aliases, contents.omissions, sorted(contents.complete), contents.paths
    )


def stored_table(table: TableContents) -> records.StoredTable:
    parts = [records.StoredPart(part.file, part.sha256, part.size, part.owners) for part in table.parts]
    return records.StoredTable(parts, table.sources, table.days)


def table_from(*pieces: records.StoredTable) -> TableContents:
    """A table as it was stored, whole or in several pieces."""
    return TableContents(
        [ParquetPart(part.file, part.sha256, part.size, part.owners) for each in pieces for part in each.parts],
        sorted({source for each in pieces for source in each.sources}),
        [stretch for each in pieces for stretch in each.days],
    )


def _each(timelines: Mapping[str, Sequence[Any]], kind: Callable[..., T]) -> dict[str, tuple[T, ...]]:
    """Entries as those of another kind, which has the same fields."""
    return {name: tuple(kind(**attrs.asdict(each, recurse=False)) for each in its) for name, its in timelines.items()}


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
    names = sorted(path.relative_to(folder).as_posix() for path in found if path.name not in LEFT_BY_FILE_BROWSERS)
    others = [name for name in names if name not in (MANIFEST, LEDGER, DETAILS, FIGURES)]
    try:
        manifest = json.loads((folder / MANIFEST).read_bytes())
        others = [name for name in others if name not in manifest["files"]]
        tables = manifest["inputs"]["tables"]
        parts = {f"{INPUTS}/{part['file']}" for table in tables.values() for part in table["parts"]}
    except (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError):
        # A run whose manifest is damaged may still be replaced. Its parts are then known by their names alone.
        return [name for name in others if not re.fullmatch(rf"{INPUTS}/\w+/\d{{5}}\.parquet", name)]
    return [name for name in others if name not in parts]


def read_manifest(folder: Path) -> Manifest:
    """Read a run's manifest. Raises `RunError` if it was altered, or if a file is missing or has another size."""

    def damaged(cause: str, file: Path = folder / MANIFEST) -> RunError:
        return RunError(Problem(f"the run is damaged: {cause}", DAMAGE_FIX, str(file)))

    if not is_run_folder(folder):
        if (folder / LEDGER).exists():
            raise damaged("its manifest is missing or unreadable")
        if (folder / WORKSPACE_FILE).exists():
            fix = f"Give one version of one month, as in {folder / 'YYYY-MM' / 'initial'}."
            raise RunError(Problem("is a workspace, which holds many runs", fix, str(folder)))
        cause = "is not a run folder" if folder.exists() else "does not exist"
        raise RunError(Problem(cause, "Give a folder that `trueup settle --out` wrote.", str(folder)))
    try:
        plain = json.loads((folder / MANIFEST).read_bytes())
        version, stored_id = plain["format_version"], plain.pop("id", None)
        if version > FORMAT_VERSION:
            cause = f"was written in run format {version}, which is newer than this trueup's ({FORMAT_VERSION})"
            raise RunError(Problem(cause, "Upgrade trueup.", str(folder)))
        del plain["format"], plain["format_version"]
        manifest = converter.structure(upgraded(plain, version), Manifest)
    except BaseValidationError as error:
        raise damaged(faults_in(error)[0]) from None
    except (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise damaged("its manifest cannot be read") from None
    if stored_id != _digest(plain) or version not in range(1, FORMAT_VERSION + 1):
        raise damaged("its manifest has changed since it was written")
    parts = {f"{INPUTS}/{part.file}": part.size for table in manifest.inputs.tables.values() for part in table.parts}
    for name, size in ({name: file.size for name, file in manifest.files.items()} | parts).items():
        if not (folder / name).resolve().is_relative_to(folder.resolve()) or not (folder / name).is_file():
            raise damaged("this file is missing", folder / name)
        if (folder / name).stat().st_size != size:
            raise damaged("this file has changed since it was written", folder / name)
    return attrs.evolve(manifest, format_version=version, stored_id=stored_id)
