"""Reads new inputs over a workspace's latest rows, and finds the days on which they change something."""

import datetime as dt
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Set
from pathlib import Path

import attrs
import polars as pl

from trueup.bills.statement import STATEMENT
from trueup.errors import InputError
from trueup.ingest.diagnostics import Diagnostics
from trueup.ingest.input_reader import Earlier, Input, InputReader
from trueup.ingest.layouts.choice import LayoutPath
from trueup.ingest.writing.regrid import PERIOD
from trueup.ingest.writing.spellings import reject_other_spellings
from trueup.notices import Notice
from trueup.parallel import Progress
from trueup.registry.registry import Registry
from trueup.runs.manifest import stored_table
from trueup.runs.records import StoredTable
from trueup.schema import calendar
from trueup.schema.columns import Kind
from trueup.schema.table import UNKNOWN, Table
from trueup.store.parts import day_of_each
from trueup.store.store import Store
from trueup.workspace.folder import ROWS, Change
from trueup.workspace.records import RowIndex
from trueup.workspace.rows import DaysByTable, Excerpt, StoredRows, TableBuffer, month_of

Changes = dict[Table, set[dt.date | None]]
"""The days on which each table's rows differ. None stands for its rows that have no time."""


@attrs.define(kw_only=True)
class Revision:
    """The `rows` as they will be. If it `reaches_all`, something has changed that every month reads."""

    rows: StoredRows
    registry: Registry
    scratch: Path
    progress: Progress
    changes: Changes = attrs.Factory(dict)
    notices: list[Notice] = attrs.Factory(list)
    reaches_all: bool = False
    _before: StoredRows = attrs.Factory(lambda self: self.rows, takes_self=True)
    _readings: int = 0

    def read(
        self, inputs: Input, layout: LayoutPath | None, complete: Collection[Table], dropping: Mapping[Table, Set[str]]
    ) -> None:
        """Rows replace those of the same key, as in a resettlement. `dropping` has the months to empty first."""
        before = self.rows.index
        self.notices = self._read(inputs, layout, complete, dropping)
        if len(self.rows.index.sources) > len(before.sources) and self._has_new_owners():
            self._check_spellings(len(before.sources))
        index = self.rows.index
        redefined = any(index.digests.get(name, digest) != digest for name, digest in before.digests.items())
        if redefined or index.aliases != before.aliases or any(None in days for days in self.changes.values()):
            self.reaches_all = True
            if before.tables:  # names, places and checks depend on these, in every month
                self._read([], None, (), {}, everything=True)
        self.reaches_all |= (index.tables.keys(), index.complete) != (before.tables.keys(), before.complete)

    def reaches(self, read: DaysByTable) -> bool:
        """Whether it changes any of some rows."""
        return self.reaches_all or any(
            (days := read[t]) is None or not days.isdisjoint(its) for t, its in self.changes.items()
        )

    def keep(self, change: Change) -> RowIndex:
        """Put the new parts in a change, and remove those that they replace. It gives the index to store."""
        tables: dict[str, dict[str, StoredTable]] = {}
        for name, by_month in self.rows.index.tables.items():
            for month, table in by_month.items():
                parts = [attrs.evolve(p, file=f"{name}/{month or 'all'}-{p.sha256[:16]}.parquet") for p in table.parts]
                for drafted, part in zip(table.parts, parts, strict=True):
                    if drafted.file != part.file:
                        Path(drafted.file).replace(change.put(f"{ROWS}/{part.file}"))
                tables.setdefault(name, {})[month] = attrs.evolve(table, parts=parts)
        index = attrs.evolve(self.rows.index, tables=tables)
        change.removals += [f"{ROWS}/{file}" for file in _files(self._before.index) - _files(index)]
        return index

    def _read(
        self,
        inputs: Input,
        layout: LayoutPath | None,
        complete: Collection[Table],
        dropping: Mapping[Table, Set[str]],
        *,
        everything: bool = False,
    ) -> list[Notice]:
        old, scratch = self.rows, self.scratch / str(self._readings)
        self._readings += 1
        kept = StoredRows(old.folder, _without(old.index, dropping))
        window: dict[Table, set[dt.date]] = {}

        def around(new_days: Mapping[Table, set[dt.date]]) -> Store:
            if not everything:
                dropped = {t: {day for day in old.whole.days(t) if month_of(day) in dropping[t]} for t in dropping}
                window.update(_window(self.registry.tables.values(), [*new_days.items(), *dropped.items()]))
            return kept.excerpt(window)

        (scratch / "read").mkdir(parents=True)
        reader = InputReader(self.registry.catalog, scratch / "read", self.progress, ignored=[STATEMENT])
        reader.start_from(Earlier(kept.whole, layouts=old.index.layouts, narrow=around))
        merged = reader.read(inputs, layout, complete)
        if reader.diagnostics.problems:
            raise InputError(*reader.diagnostics.problems, notices=reader.diagnostics.notices)

        tables, earlier = dict(old.index.tables), old.excerpt(window)
        changes = {table: _days_changed(table, earlier, merged) for table in self.registry.tables.values()}
        for table, days in ((table, days) for table, days in changes.items() if days):
            self.changes.setdefault(table, set()).update(days)
            months = _rewritten(table, set(map(month_of, days)), old, window, merged, scratch)
            tables[table.name] = {m: each for m, each in (tables.get(table.name, {}) | months).items() if each.parts}
        tables = {name: by_month for name, by_month in tables.items() if by_month}
        declared, contents = {*old.index.declared, *(table.name for table in complete)}, merged.contents
        index = attrs.evolve(
            old.index,
            tables=tables,
            aliases=contents.aliases,
            complete=sorted(declared | ({*old.index.complete, *contents.complete} - tables.keys())),
            declared=sorted(declared),
            layouts=reader.layouts.texts,
            digests=old.index.digests | self.registry.table_digests(),
        )
        if any(changes.values()) or index.layouts != old.index.layouts:
            index = attrs.evolve(index, sources=contents.sources, omissions=contents.omissions, paths=contents.paths)
        self.rows = StoredRows(old.folder, index)
        return reader.diagnostics.notices

    def _has_new_owners(self) -> bool:
        old, new = self._before.whole, self.rows.whole
        return bool(old.contents.tables) and any(new.owners(t).keys() - old.owners(t).keys() for t in self.changes)

    def _check_spellings(self, old_sources: int) -> None:
        """The reader saw only the days around the new rows, and a new name may be another month's, misspelt."""
        diagnostics = Diagnostics(self.rows.index.sources)
        reject_other_spellings(self.rows.whole, list(self.registry.tables.values()), old_sources, diagnostics)
        if diagnostics.problems:
            raise InputError(*diagnostics.problems)


def _without(index: RowIndex, dropping: Mapping[Table, Set[str]]) -> RowIndex:
    months = {table.name: its for table, its in dropping.items()}
    tables = {
        name: {month: each for month, each in by_month.items() if month not in months.get(name, ())}
        for name, by_month in index.tables.items()
    }
    return attrs.evolve(index, tables=tables)


def _window(tables: Iterable[Table], touched: Iterable[tuple[Table, set[dt.date]]]) -> dict[Table, set[dt.date]]:
    """The days to read again of the tables by hour or interval: those that any of them has new, and their neighbours.

    Other tables are small, and a row of theirs may last for months, so they are read again whole.
    """
    large = [table for table in tables if table.time and table.time.kind in (Kind.HOUR, Kind.INTERVAL_END)]
    days = {day + n * calendar.ONE_DAY for table, its in touched if table in large for day in its for n in (-1, 0, 1)}
    return dict.fromkeys(large, days)


def _days_changed(table: Table, old: Excerpt, new: Store) -> set[dt.date | None]:
    window = old.chosen.get(table)
    before, after = old.days(table) if window is None else old.days(table) & window, new.days(table)
    if table.time and table.time.required and before.isdisjoint(after):  # no row need be read
        return {*before, *after}
    shared: DaysByTable = {table: before & after}
    digests = [_digests(table, Excerpt(each.folder, each.contents, each.verify, chosen=shared)) for each in (old, new)]
    return {*(before ^ after), *(day for day, _ in digests[0].items() ^ digests[1].items())}


def _digests(table: Table, store: Store) -> Counter[dt.date | None]:
    """For each day, a number that changes with any of its values, but not with the files that they came from."""
    found = Counter[dt.date | None]()
    blank = pl.DataFrame(schema={**{n: c.dtype for n, c in table.by_name.items()}, PERIOD: pl.Int64})
    for rows in store.parts(table):
        cells = pl.concat([blank, rows.select(name for name in blank.columns if name in rows)], how="diagonal_relaxed")
        cells = cells.with_columns(_is_unknown=rows[UNKNOWN].is_not_null() if UNKNOWN in rows else False)
        hashes = pl.DataFrame({"day": day_of_each(table, rows), "hash": cells.hash_rows().cast(pl.Int128)})
        found.update(dict(hashes.group_by("day").agg(pl.sum("hash")).iter_rows()))
    return found


def _rewritten(
    table: Table, months: set[str], old: StoredRows, window: DaysByTable, merged: Store, scratch: Path
) -> dict[str, StoredTable]:
    """Some months of a table: what was read again, with the old rows outside that window."""
    buffers = {month: TableBuffer(table, scratch / "buffers" / table.name / month, len(months)) for month in months}
    stores = [merged]
    if (days := window.get(table)) is not None:
        stores.append(old.excerpt({table: {day for day in old.whole.days(table) - days if month_of(day) in months}}))
    for store in stores:
        for rows in store.parts(table):
            firsts = day_of_each(table, rows).dt.month_start().alias("_month")
            for (first,), its_rows in rows.group_by(firsts):
                if (month := month_of(first)) in months and (month or store is merged):
                    buffers[month].add(its_rows)
    return {month: _drafted(buffer, scratch / f"in-{month}") for month, buffer in buffers.items()}


def _drafted(buffer: TableBuffer, folder: Path) -> StoredTable:
    """Write some rows, and list their parts by their whole paths."""
    table = stored_table(buffer.write(folder))
    return attrs.evolve(table, parts=[attrs.evolve(part, file=str(folder / part.file)) for part in table.parts])


def _files(index: RowIndex) -> set[str]:
    return {part.file for by_month in index.tables.values() for table in by_month.values() for part in table.parts}
