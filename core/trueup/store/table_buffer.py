"""Collects a table's rows and writes them as Parquet parts. A large file that is in key order is written only once."""

import datetime as dt
import functools
import hashlib
import io
import itertools
from collections.abc import Iterable, Sequence
from pathlib import Path

import attrs
import polars as pl

from trueup.schema import calendar
from trueup.schema.columns import DATES, Kind
from trueup.schema.table import LINE, SOURCE, Table, faults_found
from trueup.store.chunks import BufferedChunk, parquet_pages
from trueup.store.key_order import in_key_order, key_sizes, sorted_by
from trueup.store.row_buffer import RowBuffer
from trueup.store.store import ParquetPart, TableContents

ROW_GROUP = 65_536
MIN_ROWS_PER_OWNER = 4_000
"""Rows are stored as they came only if each owner has about this many together, or fetching one would be slow."""
LARGE_CHUNK = 30_000


@attrs.frozen
class WrittenPart:
    """A part that is on disk, with the days and the inputs that its rows are from."""

    part: ParquetPart
    days: set[dt.date]
    sources: set[int]


def write_part(path: Path, table: Table, rows: pl.DataFrame, owners: dict[str, int]) -> WrittenPart:
    """Write rows that are in key order to a file in the table's folder. `owners` says how many each has."""
    data = io.BytesIO()
    rows.write_parquet(data, compression="lz4", statistics=False, row_group_size=ROW_GROUP)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(data.getbuffer())
    part = ParquetPart(f"{table.name}/{path.name}", hashlib.sha256(data.getbuffer()).hexdigest(), data.tell(), owners)
    return WrittenPart(part, days_of(table, rows), set(rows[SOURCE].unique()))


def table_contents(parts: Sequence[WrittenPart]) -> TableContents:
    days = {day for written in parts for day in written.days}
    sources = {source for written in parts for source in written.sources}
    return TableContents([written.part for written in parts], sorted(sources), calendar.stretches(days))


@attrs.frozen(kw_only=True)
class _SortedChunk(BufferedChunk):
    """A chunk in key order that passed the sequence checks, and so is already written as a part."""

    path: Path
    written: WrittenPart
    ends: pl.DataFrame  # each owner's first and last row


class TableBuffer(RowBuffer):
    """A `RowBuffer` for one table, keyed by owner, whose large chunks may become the stored parts as they are."""

    def __init__(self, folder: Path, table: Table) -> None:
        super().__init__(folder, table.owner.name if table.owner else None)
        self._table, self._part_numbers = table, itertools.count()

    def prepare(self, rows: pl.DataFrame) -> BufferedChunk:
        if rows.height >= LARGE_CHUNK and (chunk := self._write_sorted(rows, MIN_ROWS_PER_OWNER)):
            return chunk
        return super().prepare(rows)

    def put_first(self, frames: Iterable[pl.DataFrame]) -> None:
        """Add rows ahead of those that are here already."""
        self.chunks[:0] = [self.prepare(rows) for rows in frames]

    def move_to_store(self, folder: Path) -> TableContents | None:
        """Move the chunks into a store's folder as the table's parts; None if the rows must be regrouped first."""
        is_mostly_sorted = 2 * sum(isinstance(chunk, _SortedChunk) for chunk in self.chunks) > len(self.chunks)
        if not is_mostly_sorted or not self._key:
            return None
        chunks = []
        for chunk in self.chunks:
            in_order = chunk if isinstance(chunk, _SortedChunk) else self._write_sorted(chunk.read(), 0)
            if in_order is None:
                return None
            chunks.append(in_order)
        ends = pl.concat([chunk.ends for chunk in chunks], how="diagonal")
        if not self._is_in_order(ends.sort(self._key, maintain_order=True)):
            return None
        (folder / self._table.name).mkdir()
        moved = []
        for number, chunk in enumerate(chunks):
            part = attrs.evolve(chunk.written.part, file=f"{self._table.name}/{number:05}.parquet")
            chunk.path.rename(folder / part.file)
            moved.append(attrs.evolve(chunk.written, part=part))
        self.discard()
        return table_contents(moved)

    def _write_sorted(self, rows: pl.DataFrame, min_rows_per_owner: int) -> _SortedChunk | None:
        """Write rows as a part, if each owner's are together, in key order and numerous enough, and bear no marks."""
        if not self._key or {name for name in rows.columns if name.startswith("_")} - {SOURCE, LINE}:
            return None
        keys = rows[self._key]
        stretches = keys.rle().len()
        if not stretches or stretches * min_rows_per_owner > rows.height or keys.n_unique() < stretches:
            return None
        if not keys.is_sorted():
            rows = sorted_by(rows, [self._key])
        if not self._is_in_order(rows):
            return None
        path = self.folder / f"{next(self._part_numbers)}.parquet"
        owners = key_sizes(rows[self._key])
        stops = list(itertools.accumulate(owners.values()))
        ends = rows[sorted({0, *stops[:-1], *(stop - 1 for stop in stops)})]
        # A copy, so that the rows' text is not kept alive through it.
        ends = pl.DataFrame(ends.rows(), schema=ends.schema, orient="row")
        written = write_part(path, self._table, rows, owners)
        return _SortedChunk(
            path=path, pages=parquet_pages(rows, self._key, path, ROW_GROUP), written=written, ends=ends
        )

    def _is_in_order(self, rows: pl.DataFrame) -> bool:
        cells = functools.partial(self._table.cells, rows)
        if not in_key_order(rows, self._table.key_names):
            return False
        return not faults_found(self._table, self._table.sequence_checks, cells)


def days_of(table: Table, rows: pl.DataFrame) -> set[dt.date]:
    """The days on which some rows fall."""
    if table.time is None:
        return set()
    moments = rows[table.time.name].drop_nulls()
    if table.time.kind in DATES:
        return set(moments.unique())
    # An interval belongs to the hour in which it begins.
    hours = (moments - int(table.time.kind is Kind.INTERVAL_END)) // calendar.HOUR
    hours = hours.filter(hours.ne_missing(hours.shift(1))).unique()
    return set(calendar.days_of(hours * calendar.HOUR).unique())
