"""Reads paths and frames into a store: finds, recognises, converts and regroups them, collecting every problem."""

import datetime as dt
import os
import shutil
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import attrs
import polars as pl

from trueup.errors import InputError, PluginError, Problem, nearest
from trueup.ingest.block_groups import BlockGroup, Converted, convert_group, convert_whole
from trueup.ingest.day_order import day_first_problems
from trueup.ingest.diagnostics import Diagnostics
from trueup.ingest.headers import TableMatch
from trueup.ingest.layouts.choice import LayoutPath, LayoutSet, LayoutText, find_layouts
from trueup.ingest.layouts.match import LayoutMatch
from trueup.ingest.layouts.skeleton import UnreadSheet
from trueup.ingest.recognise import Catalog
from trueup.ingest.sheet_groups import SheetGroups
from trueup.ingest.writing.owner_codes import reject_repeated_codes
from trueup.ingest.writing.places import aliases_left, place_aliases
from trueup.ingest.writing.spellings import reject_other_spellings
from trueup.ingest.writing.table_writer import TableWriter, writing_order
from trueup.notices import Notice
from trueup.parallel import Progress, ordered_map, silent
from trueup.schema.table import LINE, SOURCE, UNUSED, CheckError, Table
from trueup.store.parts import days_of
from trueup.store.row_buffer import Chunk, RowBuffer
from trueup.store.store import InputSource, Store, StoreContents

Input: TypeAlias = Any
"""A path; a Polars or pandas frame; a mapping from table names to either; or a list of any of these."""


@attrs.frozen
class Earlier:
    """A stored run's rows, less the tables that it is `dropping`. Rows that are read replace them by key.

    Of the tables that are defined as they were then, the `unchanged`, the parts that no new row touches are copied. All
    other rows are checked and written again: or only those that `narrow` gives, from the days of each table's new rows.
    """

    store: Store
    dropping: Collection[str] = ()
    layouts: Sequence[LayoutText] = ()
    unchanged: Collection[str] = ()
    narrow: Callable[[Mapping[Table, set[dt.date]]], Store] | None = None


class InputReader:
    """Reads inputs into a store under `folder`, once. A file of a table in `ignored` is skipped with a notice.

    Afterwards `layouts` has the layouts that applied, and `unread` the sheets that one could be written for.
    """

    def __init__(
        self, catalog: Catalog, folder: Path, progress: Progress = silent, ignored: Collection[Table] = ()
    ) -> None:
        self.sources: list[InputSource] = []
        self.diagnostics, self.layouts, self.unread = Diagnostics(self.sources), LayoutSet(), list[UnreadSheet]()
        self._catalog = attrs.evolve(catalog, tables=[*catalog.tables, *ignored], ignored=ignored)
        self._folder, self._scratch, self._progress = folder, folder / ".buffers", progress
        owners = {table: table.owner.name if table.owner else None for table in catalog.tables}
        self._buffers = {table: RowBuffer(self._scratch / table.name, owner) for table, owner in owners.items()}
        self._earlier, self._days = Earlier(Store(folder, StoreContents([], {}, {}, []))), dict[Table, set[dt.date]]()

    def start_from(self, earlier: Earlier) -> None:
        self._earlier, stored = earlier, earlier.store.contents
        self.sources += stored.sources
        self.diagnostics.paths.update(stored.paths)
        self.diagnostics.omissions += [each for each in stored.omissions if each[0] not in earlier.dropping]
        revised = [t for t in self._buffers if earlier.store.contents_of(t).parts and t.name not in earlier.dropping]
        self._catalog = attrs.evolve(self._catalog, revised=revised)

    def read(self, inputs: Input, layout: LayoutPath | None = None, complete: Iterable[Table] = ()) -> Store:
        """Read everything. Problems are left in `diagnostics`, and the store holds the rows that had none.

        The tables in `complete` are that, and so is one that is given as a header alone.
        """
        given = list(self._flatten(inputs, ""))
        try:
            paths = [item for _, item in given if isinstance(item, Path)]
            self.layouts = find_layouts(layout, paths, self._earlier.layouts, self._catalog.tables)
        except InputError as error:
            self.diagnostics.reject_file(*error.problems)
            given = []  # with a faulty layout, no file can be read as it is meant
        self.diagnostics.paths.update(text.name for text in self.layouts.texts)
        try:
            return self._write(self._read_rows(given), {*complete})
        except CheckError as error:
            plugin = self._catalog.origins.get(error.table, "a plugin")
            raise PluginError(Problem(f"{plugin}: {error}", "Report it to the plugin's author.")) from error

    def read_as_given(self, table: Table, inputs: Input, layouts: LayoutSet) -> pl.DataFrame:
        """One table's typed rows in place of a store, so that those with the same key are all kept."""
        self.layouts, buffer = layouts, self._buffers[table]
        self._read_rows(list(self._flatten(inputs, table.name)), keep_unused=True)
        return buffer.read(list(owners), [SOURCE, LINE]) if (owners := buffer.sizes()) else table.no_rows()

    def _read_rows(self, given: list[tuple[str, Any]], *, keep_unused: bool = False) -> SheetGroups:
        """Fill the buffers. Unless the cells that are not read are to be kept, a hash stands for them."""
        sheets = SheetGroups(self._catalog, self.layouts, self.sources, self.diagnostics, self._scratch, self.unread)

        def prepared(converted: Converted) -> dict[Table, Chunk]:
            unused = pl.col(f"^{UNUSED}$")
            marks = unused if keep_unused else pl.when(unused.is_not_null()).then(unused.hash())
            tables = {table: rows for table, rows in converted.tables.items() if rows.height and table in self._buffers}
            for table, rows in tables.items() if self._earlier.narrow else ():
                self._days.setdefault(table, set()).update(days_of(table, rows))
            return {table: self._buffers[table].prepare(rows.with_columns(marks)) for table, rows in tables.items()}

        def work(group: BlockGroup) -> tuple[BlockGroup, dict[Table, Chunk], pl.DataFrame | None, Diagnostics]:
            diagnostics = Diagnostics(self.sources)  # each thread has its own
            converted = convert_group(group, self._catalog, diagnostics)
            return attrs.evolve(group, blocks=[]), prepared(converted), converted.held, diagnostics

        waiting: dict[object, tuple[BlockGroup, list[pl.DataFrame]]] = {}
        for group, chunks, held, diagnostics in ordered_map(work, sheets.groups(given, self._progress)):
            self.diagnostics.merge(diagnostics)
            for table, chunk in chunks.items():
                self._buffers[table].add(chunk)
            if held is not None:
                waiting.setdefault(group.key, (group, []))[1].append(held)
            if isinstance(group.match, LayoutMatch) and (use := self.layouts.uses.get(group.match.layout)):
                use.has_rows |= bool(chunks) or held is not None
        for group, frames in waiting.values():
            assert isinstance(group.match, TableMatch)
            rows = pl.concat(frames, how="diagonal").sort(SOURCE, LINE, maintain_order=True)
            converted = convert_whole(group.match.table, rows, group.dialect, self.diagnostics)
            for table, chunk in prepared(converted).items():
                self._buffers[table].add(chunk)
        self.diagnostics.reject_file(*self.layouts.unmatched(self._buffers, self.diagnostics.damaged))
        return sheets

    def _write(self, sheets: SheetGroups, complete: set[Table]) -> Store:
        earlier = self._earlier.narrow(self._days) if self._earlier.narrow else self._earlier.store
        found, revised, dropping = self.diagnostics, self._catalog.revised, self._earlier.dropping
        for table in (table for table in self._buffers if table.name in earlier.contents.tables and earlier.has(table)):
            had_rows = bool(earlier.contents_of(table).parts)  # a table that had none was complete until it is replaced
            if table.name in earlier.contents.complete if had_rows else table.name not in dropping:
                complete.add(table)
        with_rows = {*revised, *(table for table, buffer in self._buffers.items() if buffer.chunks)}
        complete |= {table for table in sheets.headed - with_rows if table.name not in found.damaged}
        tables = writing_order(with_rows | sheets.headed | complete)
        aliases = place_aliases(found.place_codes, aliases_left(earlier.contents, dropping))
        omissions, names = sorted(set(found.omissions)), frozenset(table.name for table in complete)
        sources = list(self.sources)
        store = Store(self._folder, StoreContents(sources, {}, aliases, omissions, names, sorted(found.paths)))
        writer = TableWriter(store, earlier, revised, self._earlier.unchanged, sheets.grids, found)
        for done, table in enumerate(tables):
            self._progress("Checking tables", done, len(tables))
            store.contents.tables[table.name] = writer.write(table, self._buffers[table])
            reject_repeated_codes(table, store, found)
        shutil.rmtree(self._scratch, ignore_errors=True)
        reject_other_spellings(store, tables, writer.old_sources, found)
        found.reject_file(*day_first_problems(store, found.slashed_days))
        notes: dict[str, tuple[str, ...]] = {}
        for file, text in found.lasting:
            notes[file] = *notes.get(file, ()), text
        for at, source in enumerate(sources[writer.old_sources :], writer.old_sources):
            sources[at] = attrs.evolve(source, notes=notes.get(source.name, ()))
        return store

    def _flatten(self, inputs: Input, name: str) -> Iterator[tuple[str, Any]]:
        """Yield each path or frame, with the table that the caller says it holds, or ""."""
        if isinstance(inputs, Mapping):
            known = [table.name for table in self._catalog.tables]
            for key, value in inputs.items():
                if key not in known:
                    raise InputError(Problem(f"there is no table named {key!r}", nearest(str(key), known)))
                yield from self._flatten(value, key)
        elif isinstance(inputs, list | tuple | Iterator):
            for item in inputs:
                yield from self._flatten(item, name)
        else:
            yield name, Path(inputs) if isinstance(inputs, str | os.PathLike) else inputs


def read_tables(
    catalog: Catalog, inputs: Input, folder: Path, ignored: Sequence[Table] = (), layout: LayoutPath | None = None
) -> tuple[Store, list[Notice]]:
    """Read inputs into a store under `folder`, with the notices; any problem is raised."""
    reader = InputReader(catalog, folder, ignored=ignored)
    store = reader.read(inputs, layout)
    if reader.diagnostics.problems:
        raise InputError(*reader.diagnostics.problems)
    return store, reader.diagnostics.notices
