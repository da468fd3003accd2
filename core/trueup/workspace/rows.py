"""A workspace's latest rows. They are stored by table and month, so that a morning touches few of them."""

import datetime as dt
import functools
import shutil
from collections.abc import Iterable, Iterator, Mapping, Set
from pathlib import Path
from typing import TypeAlias

import attrs
import polars as pl

from trueup.ingest.writing.regrid import PERIOD
from trueup.ingest.writing.table_writer import part_rows
from trueup.runs.manifest import table_from
from trueup.schema import calendar
from trueup.schema.table import SOURCE, Table
from trueup.store.key_order import key_sizes
from trueup.store.parts import WrittenPart, day_of_each, table_contents, write_part
from trueup.store.row_buffer import RowBuffer, batches
from trueup.store.store import ParquetPart, Store, StoreContents, TableContents
from trueup.workspace.records import RowIndex

DaysByTable: TypeAlias = Mapping[Table, Set[dt.date] | None]
"""Some days of each table. None is all its rows."""
_SOURCES = pl.col(f"^{SOURCE}( .*)?$")


def month_of(day: dt.date | None) -> str:
    return f"{day:%Y-%m}" if day else ""


@attrs.frozen
class Excerpt(Store):
    """A store whose `parts` give only the rows of some days."""

    chosen: DaysByTable = attrs.Factory(dict)

    def parts(self, table: Table, chosen: Iterable[ParquetPart] | None = None) -> Iterator[pl.DataFrame]:
        days = self.chosen.get(table)
        for rows in super().parts(table, chosen):
            if days is not None and not self.days(table) <= days:
                rows = rows.filter(day_of_each(table, rows).is_in(list(days)).fill_null(True))
            if rows.height:
                yield rows


@attrs.frozen(slots=False)
class StoredRows:
    """The rows under `folder`. A part that is still in a draft has its whole path in the `index`."""

    folder: Path
    index: RowIndex

    @functools.cached_property
    def whole(self) -> Store:
        """All the rows. Those of one owner are in key order only within a month."""
        return self.excerpt({})

    def excerpt(self, chosen: DaysByTable) -> Excerpt:
        """Some days of the chosen tables, and all of the others."""
        index, tables = self.index, {}
        wanted = {table.name: {"", *map(month_of, days)} for table, days in chosen.items() if days is not None}
        for name, by_month in index.tables.items():
            months = [each for month, each in sorted(by_month.items()) if month in wanted.get(name, by_month)]
            tables[name] = table_from(*months)
        contents = StoreContents(
            index.sources, tables, index.aliases, index.omissions, frozenset(index.complete), index.paths
        )
        return Excerpt(self.folder, contents, verify=True, chosen=chosen)

    def copy(self, chosen: DaysByTable, folder: Path) -> Store:
        """Write some days of some tables as a run's store, which lists only the files that those came from."""
        excerpt, buffers = self.excerpt(chosen), dict[Table, TableBuffer]()
        for table in chosen:
            buffers[table] = TableBuffer(table, folder.with_name("buffers") / table.name)
            for rows in excerpt.parts(table):
                buffers[table].add(rows)
        used = sorted(set[int]().union(*(buffer.sources for buffer in buffers.values())))
        renumbered = _SOURCES.replace_strict(used, range(len(used)), default=None, return_dtype=pl.UInt32)
        tables = {table.name: buffer.write(folder, renumbered) for table, buffer in buffers.items()}
        tables = {name: table for name, table in tables.items() if table.parts or name in self.index.complete}
        sources, omissions = [self.index.sources[source] for source in used], self._omissions_on(chosen)
        names = "\n".join(
            [
                *(each.name for each in sources),
                *(each.name for each in self.index.layouts),
                *(each[3] for each in omissions),
            ]
        )
        paths = [path for path in self.index.paths if path in names]
        contents = attrs.evolve(excerpt.contents, sources=sources, tables=tables, omissions=omissions, paths=paths)
        shutil.rmtree(folder.with_name("buffers"), ignore_errors=True)
        return Store(folder, contents)

    def _omissions_on(self, chosen: DaysByTable) -> list[tuple[str, int, int, str]]:
        by_name = {table.name: days for table, days in chosen.items()}

        def is_among(name: str, first: int, last: int, _: str) -> bool:
            days = by_name.get(name)
            return days is None or not days.isdisjoint(calendar.days_between(*map(calendar.day_of, (first, last))))

        return [each for each in self.index.omissions if is_among(*each)]


class TableBuffer:
    """Takes a table's rows in any order, and writes them as parts. Fixed periods are kept apart, as in any store."""

    def __init__(self, table: Table, scratch: Path, among: int = 4) -> None:
        self._table, self.sources = table, set[int]()
        owner = table.owner.name if table.owner else None
        self._rows, self._periods = (RowBuffer(scratch / name, owner, among) for name in ("rows", "periods"))

    def add(self, rows: pl.DataFrame) -> None:
        buffer = self._periods if PERIOD in rows else self._rows
        buffer.add(buffer.prepare(rows))
        self.sources.update(*(cells.drop_nulls().unique() for cells in rows.select(_SOURCES)))

    def write(self, folder: Path, *changes: pl.Expr) -> TableContents:
        """Write the rows, with some columns changed, in the table's folder under `folder`."""
        table, written = self._table, list[WrittenPart]()
        for buffer in (self._rows, self._periods):
            owners = batches(dict(sorted(buffer.sizes().items())), part_rows(table))
            for read in buffer.readers(owners, table.key_names):
                rows = read().with_columns(changes)
                sizes = key_sizes(rows[table.owner.name]) if table.owner else {"": rows.height}
                path = folder / table.name / f"{len(written):05}.parquet"
                written.append(write_part(path, table, rows, sizes if buffer is self._rows else {}))
            buffer.discard()
        return table_contents(written)
