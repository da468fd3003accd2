"""Reads validated inputs from disk. A table is a list of Parquet parts, each with a few owners' rows in key order.

An owner's rows may continue in a later part.
"""

import datetime as dt
import functools
import hashlib
import io
import itertools
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import attrs
import polars as pl

from trueup.errors import Problem, RunError
from trueup.schema import calendar
from trueup.schema.columns import INSTANTS, MILLION, Kind
from trueup.schema.table import LINE, SOURCE, Table

DAMAGE_FIX = "Restore the run folder from a copy, or settle again."


@attrs.frozen
class InputSource:
    """One input: a file, a member of a zip, a sheet or a frame. `headers` are the user's own, by our column.

    `notes` are what reading it gave notice of, which holds for as long as some of its rows are kept.
    """

    name: str
    sha256: str = ""
    read_as: str = ""
    headers: dict[str, str] = attrs.field(factory=dict, eq=False)
    notes: tuple[str, ...] = attrs.field(default=(), eq=False)


@attrs.frozen
class ParquetPart:
    """One file of a table. `owners` gives, in the file's order, how many rows each has.

    A part with no owners holds the fixed periods that the table's rows were worked out from. Only a resettle reads it.
    """

    file: str
    sha256: str
    size: int
    owners: dict[str, int]


@attrs.frozen
class TableContents:
    """A stored table's files, the indexes of the inputs that it came from, and the stretches of days with rows."""

    parts: list[ParquetPart]
    sources: list[int]
    days: list[tuple[dt.date, dt.date]]

    @functools.cached_property
    def owners(self) -> dict[str, int]:
        counts: Counter[str] = Counter()
        for part in self.parts:
            counts.update(part.owners)
        return dict(sorted(counts.items()))

    @property
    def digests(self) -> set[str]:
        return {part.sha256 for part in self.parts}

    @functools.cached_property
    def every_day(self) -> frozenset[dt.date]:
        return frozenset(day for first, last in self.days for day in calendar.days_between(first, last))

    @property
    def has_periods(self) -> bool:
        return any(not part.owners for part in self.parts)

    @property
    def rows(self) -> int:
        return sum(self.owners.values())


@attrs.frozen
class StoreContents:
    """The index of a store. `aliases` maps other names of places to the ones in use.

    `omissions` lists rows that a reader left out on purpose: the table, the first and last instant, and why.
    `complete` names the tables of which the user has said that where they have no row, there was none.
    """

    sources: list[InputSource]
    tables: dict[str, TableContents]
    aliases: dict[str, str]
    omissions: list[tuple[str, int, int, str]]
    complete: frozenset[str] = frozenset()
    paths: list[str] = attrs.Factory(list)
    """The files and folders that were given."""


def verified(path: Path, sha256: str) -> bytes:
    """Read a stored file, and raise a `RunError` unless it still has its digest."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise RunError(Problem(f"the run is damaged: {error.strerror}", DAMAGE_FIX, str(path))) from None
    if hashlib.sha256(data).hexdigest() != sha256:
        cause = "the run is damaged: this file has changed since it was written"
        raise RunError(Problem(cause, DAMAGE_FIX, str(path)))
    return data


@attrs.frozen
class Store:
    """Reads typed rows. With `verify`, each part is checked against its digest first.

    A store that `is_format_1` was settled as if it were complete.
    """

    folder: Path
    contents: StoreContents
    verify: bool = False
    is_format_1: bool = False

    def has(self, table: Table) -> bool:
        """Whether the table has rows, or is known to have none."""
        return bool(self.contents_of(table).parts) or self.is_complete(table)

    def is_complete(self, table: Table) -> bool:
        """Whether it is known that where the table has no row, there was none."""
        if self.is_format_1:
            is_given = table.name in self.contents.tables and (
                table.may_be_empty or bool(self.stored(table.name).parts)
            )
            return is_given or bool(table.if_absent)
        return table.name in self.contents.complete

    def days_not_covered(self, table: Table, days: Iterable[dt.date]) -> list[dt.date]:
        """Those of some days on which a table has no row at all, unless it is complete."""
        if self.is_complete(table):
            return []
        covered, is_monthly = self.days(table), table.time is not None and table.time.kind is Kind.MONTH
        return [day for day in days if (day.replace(day=1) if is_monthly else day) not in covered]

    def contents_of(self, table: Table) -> TableContents:
        """What the store has of a table, which may be nothing."""
        return self.stored(table.name)

    def owners(self, table: Table) -> dict[str, int]:
        """How many rows each owner has."""
        return self.contents_of(table).owners

    def days(self, table: Table) -> frozenset[dt.date]:
        """The days on which the table has rows."""
        return self.contents_of(table).every_day

    def parts(self, table: Table, chosen: Iterable[ParquetPart] | None = None) -> Iterator[pl.DataFrame]:
        """What is stored for the table, a part at a time: its rows, and any periods that they came from."""
        parts = self.contents_of(table).parts if chosen is None else chosen
        return (self._upgraded(table, self.scan(part).collect()) for part in parts)

    def read(self, table: Table, owners: Iterable[str] | None = None) -> pl.DataFrame:
        """The rows of some owners, or all rows, in key order."""
        owners = None if owners is None or not table.owner else set(owners)
        found: list[pl.DataFrame] = []
        sizes: list[tuple[str, int]] = []
        for part in self.contents_of(table).parts:
            if part.owners and (owners is None or not part.owners.keys().isdisjoint(owners)):
                here = [owner for owner in part.owners if owners is None or owner in owners]
                found.append(self._rows_of(table, part, here))
                sizes += [(owner, part.owners[owner]) for owner in here]
        rows = pl.concat([table.no_rows(), *found], how="diagonal", rechunk=False)
        order = sorted(range(len(sizes)), key=lambda at: sizes[at][0])
        if order != list(range(len(sizes))):  # the parts' owners interleave
            firsts = list(itertools.accumulate((size for _, size in sizes), initial=0))
            rows = pl.concat([rows.slice(firsts[at], sizes[at][1]) for at in order])
        return self._upgraded(table, rows.rechunk())

    def _upgraded(self, table: Table, rows: pl.DataFrame) -> pl.DataFrame:
        """Rows with the blanks filled in that had a meaning when they were stored."""
        blanks = table.format_1_blanks.items() if self.is_format_1 else ()
        return rows.with_columns(table.cells(rows, name).fill_null(table.cells(rows, other)) for name, other in blanks)

    def readable(self, table: Table, rows: pl.DataFrame | None = None) -> pl.DataFrame:
        """Rows as people expect them: decimals, Eastern times, defaults, and each row's `file` and `line`."""
        rows = table.filled(self.read(table) if rows is None else rows)
        columns = []
        for name, column in table.by_name.items():
            if column.kind is Kind.NUMBER:
                columns.append(rows[name].cast(pl.Decimal(38, 6)) / MILLION)
            else:
                columns.append(calendar.eastern(rows[name]) if column.kind in INSTANTS else rows[name])
        files = pl.Series("file", [source.name for source in self.contents.sources], dtype=pl.String)
        return pl.DataFrame([*columns, files[rows[SOURCE]], rows[LINE].alias("line")])

    def only_file(self, table: str) -> str:
        """The name of the file that a table came from, if it came from just one."""
        sources = self.stored(table).sources
        return self.contents.sources[sources[0]].name if len(sources) == 1 else ""

    def verify_all(self) -> None:
        """Check every part against its digest."""
        for table in self.contents.tables.values():
            for part in table.parts:
                verified(self.folder / part.file, part.sha256)

    def copy_parts(self, parts: Iterable[ParquetPart], folder: Path) -> None:
        """Copy parts to another store's folder, checking each against its digest."""
        for part in parts:
            data = verified(self.folder / part.file, part.sha256)
            (folder / part.file).parent.mkdir(parents=True, exist_ok=True)
            (folder / part.file).write_bytes(data)

    def stored(self, table: str) -> TableContents:
        """What the store has under a name, which may be nothing."""
        return self.contents.tables.get(table, TableContents([], [], []))

    def scan(self, part: ParquetPart) -> pl.LazyFrame:
        """One part's rows, so that a few columns can be had without reading the rest."""
        if self.verify:
            return pl.scan_parquet(io.BytesIO(verified(self.folder / part.file, part.sha256)))
        return pl.scan_parquet(self.folder / part.file, glob=False)

    def scans(self, table: Table) -> list[pl.LazyFrame]:
        """Each of a table's parts, unchecked."""
        return [pl.scan_parquet(self.folder / part.file, glob=False) for part in self.contents_of(table).parts]

    def _rows_of(self, table: Table, part: ParquetPart, owners: Sequence[str]) -> pl.DataFrame:
        """One part's rows for some of its owners, which are given in the file's order."""
        names, counts = list(part.owners), list(part.owners.values())
        first, last = names.index(owners[0]), names.index(owners[-1])
        rows = self.scan(part).slice(sum(counts[:first]), sum(counts[first : last + 1])).collect()
        has_others = last + 1 - first > len(owners)
        return rows.filter(pl.col(table.key[0].name).is_in(owners)) if has_others else rows
