"""A table's rows on their way to the store. Large files that are already in order are written only once."""

from __future__ import annotations

import datetime as dt
import functools
import itertools
from pathlib import Path

import attrs
import polars as pl

from trueup.schema import calendar
from trueup.schema.columns import DATES, Kind
from trueup.schema.table import SOURCE, VERSION, Table, faults_found
from trueup.store.row_buffer import BufferedChunk, RowBuffer, runs_of, slice_of
from trueup.store.store import ParquetPart, TableContents, write_part

LONG_RUN = 4_000
"""Rows are stored as they came only if each owner has about this many together, or fetching one would be slow."""
LARGE_CHUNK = 30_000


@attrs.frozen
class _SortedChunk(BufferedChunk):
    """A piece that is in key order and passes the sequence checks. `ends` has each owner's first and last row."""

    part: ParquetPart
    ends: pl.DataFrame
    days: set[dt.date]
    sources: set[int]


class TableBuffer(RowBuffer):
    """A spill of one table's rows, by owner."""

    def __init__(self, folder: Path, table: Table) -> None:
        super().__init__(folder, table.owner.name if table.owner else None)
        self._table, self._names = table, itertools.count()

    def prepare(self, rows: pl.DataFrame) -> BufferedChunk:
        return (self._sorted_chunk(rows, LONG_RUN) if rows.height >= LARGE_CHUNK else None) or super().prepare(rows)

    def as_stored(self, folder: Path) -> TableContents | None:
        """The pieces as the table's parts, if they need no regrouping."""
        if (
            2 * sum(isinstance(chunk, _SortedChunk) for chunk in self.chunks) <= len(self.chunks)
            or not self._table.owner
        ):
            return None
        found = [
            chunk if isinstance(chunk, _SortedChunk) else self._sorted_chunk(slice_of(chunk), 0)
            for chunk in self.chunks
        ]
        in_order = [chunk for chunk in found if chunk]
        seams = pl.concat([chunk.ends for chunk in in_order], how="diagonal").sort(
            self._table.owner.name, maintain_order=True
        )
        if len(in_order) < len(found) or not self._is_in_order(seams):
            return None
        (folder / self._table.name).mkdir()
        parts = [
            attrs.evolve(chunk.part, file=f"{self._table.name}/{n:05}.parquet") for n, chunk in enumerate(in_order)
        ]
        for chunk, part in zip(in_order, parts, strict=True):
            (self.folder / chunk.part.file).rename(folder / part.file)
        self.discard()
        days, sources = (
            {day for chunk in in_order for day in chunk.days},
            {s for chunk in in_order for s in chunk.sources},
        )
        return TableContents(parts, sorted(sources), calendar.stretches(days))

    def _sorted_chunk(self, rows: pl.DataFrame, long_run: int) -> _SortedChunk | None:
        table = self._table
        runs = runs_of(rows[table.owner.name]) if table.owner and VERSION not in rows else None
        if not runs or not table.owner or len(runs) * long_run > rows.height:
            return None
        if list(runs) != sorted(runs):
            rows = pl.concat([rows.slice(*runs[owner]) for owner in sorted(runs)], rechunk=True)
            runs = runs_of(rows[table.owner.name]) or {}
        if not self._is_in_order(rows):
            return None
        part = write_part(
            self.folder, f"{next(self._names)}.parquet", rows, {owner: n for owner, (_, n) in runs.items()}
        )
        ends = rows[sorted({row for first, length in runs.values() for row in (first, first + length - 1)})]
        # A copy, so that the rows' text is not kept alive through it.
        ends = pl.DataFrame(ends.rows(), schema=ends.schema, orient="row")
        return _SortedChunk(self.folder / part.file, runs, part, ends, days_of(table, rows), set(rows[SOURCE].unique()))

    def _is_in_order(self, rows: pl.DataFrame) -> bool:
        cells = functools.partial(self._table.cells, rows)
        return in_key_order(self._table, rows) and not faults_found(self._table, self._table.sequence_checks, cells)


def in_key_order(table: Table, rows: pl.DataFrame) -> bool:
    """Whether each row's key is above the one before, so that none repeats."""
    rising = pl.repeat(False, max(rows.height - 1, 0), eager=True)
    for name in reversed(table.key_names):
        before, after = rows[name][:-1], rows[name][1:]
        above = (after > before).fill_null(False) | (before.is_null() & after.is_not_null())
        rising = above | (after.eq_missing(before) & rising)
    return rising.all()


def days_of(table: Table, rows: pl.DataFrame) -> set[dt.date]:
    if table.time is None:
        return set()
    moments = rows[table.time.name].drop_nulls()
    if table.time.kind in DATES:
        return set(moments.unique())
    hours = (moments - int(table.time.kind is Kind.INTERVAL_END)) // calendar.HOUR
    hours = hours.filter(hours.ne_missing(hours.shift(1))).unique()
    return set(calendar.days_of(hours * calendar.HOUR).unique())
