"""Reads paths and frames into a store: finds, recognises, converts and regroups them, collecting every problem."""

import os
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import attrs
import polars as pl

from trueup.errors import InputError, PluginError, Problem, cannot_read, nearest
from trueup.ingest.block_groups import BlockGroup, Converted, HeldRows, convert_group, convert_held
from trueup.ingest.diagnostics import Diagnostics
from trueup.ingest.formats.delimited import BLOCK_BYTES, DelimitedSheet
from trueup.ingest.formats.files import DAMAGED_ZIP, ZIP_CURE, File, FileFinder, expand
from trueup.ingest.formats.sheets import Header, Sheet, frame_sheet
from trueup.ingest.headers import TableMatch, match
from trueup.ingest.layouts.choice import LayoutPath, LayoutSet, LayoutText, find_layouts
from trueup.ingest.layouts.draft import UnreadSheet, unread_sheet
from trueup.ingest.layouts.header_row import match_sheet
from trueup.ingest.layouts.match import LayoutMatch
from trueup.ingest.opening import open_sheets
from trueup.ingest.readers.batch import FileInfo
from trueup.ingest.recognise import Catalog, ReaderMatch, required_columns
from trueup.ingest.writing.places import aliases_left, as_given
from trueup.ingest.writing.store_builder import StoreBuilder
from trueup.notices import Notice
from trueup.parallel import Progress, ordered_map, silent
from trueup.schema.table import CheckError, Table
from trueup.store.chunks import BufferedChunk
from trueup.store.store import InputSource, Store, StoreContents
from trueup.store.table_buffer import TableBuffer

Input: TypeAlias = Any
"""A path; a Polars or pandas frame; a mapping from table names to either; or a list of any of these."""


class InputReader:
    """Reads inputs into a store under `folder`, once. A file of a table in `passed_over` is skipped with a notice.

    Afterwards `layouts` has the layouts that applied, and `unread` the sheets that one could be written for.
    """

    def __init__(
        self, catalog: Catalog, folder: Path, progress: Progress = silent, passed_over: Collection[Table] = ()
    ) -> None:
        self.sources: list[InputSource] = []
        self.diagnostics = Diagnostics(self.sources)
        self.layouts = LayoutSet()
        self.unread: list[UnreadSheet] = []
        self._kept_layouts: Sequence[LayoutText] = ()
        self._catalog = attrs.evolve(catalog, tables=[*catalog.tables, *passed_over])
        self._folder, self._progress, self._passed_over = folder, progress, passed_over
        self._buffers = {table: TableBuffer(folder / ".buffers" / table.name, table) for table in catalog.tables}
        self._given: set[Table] = set()
        self._complete: set[Table] = set()
        self._headed: set[Table] = set()  # those of which a file has a header, and is no untouched template
        self._earlier = Store(folder, StoreContents([], {}, {}, []))
        self._unchanged: set[Table] = set()
        self._revised: set[Table] = set()  # those with stored rows, which new ones may revise
        self._aliases: dict[str, str] = {}
        self._grids: dict[int, int] = {}
        self._open_groups: dict[object, BlockGroup] = {}

    def start_from(
        self,
        store: Store,
        dropping: Collection[str],
        layouts: Sequence[LayoutText] = (),
        *,
        unchanged_tables: Collection[str] = (),
    ) -> None:
        """Begin with a stored run's rows, less the tables in `dropping`. Rows that are read later replace them by key.

        `unchanged_tables` names the tables that are defined as they were when the run was stored. Their parts that no
        new row touches are copied, and keep their names and digests. All other rows are checked and written again.
        """
        self._earlier, self._kept_layouts = store, layouts
        self.sources += store.contents.sources
        self.diagnostics.paths.update(store.contents.paths)
        self._aliases = aliases_left(store.contents, dropping)
        self.diagnostics.omissions += [each for each in store.contents.omissions if each[0] not in dropping]
        for table, buffer in self._buffers.items():
            if table.name not in store.contents.tables or not store.has(table):
                continue
            if not store.contents_of(table).parts:
                self._complete.update([] if table.name in dropping else [table])
            elif table.name in store.contents.complete:
                self._complete.add(table)
            if table.name not in dropping:
                self._given.add(table)
                self._revised.update([table] if store.contents_of(table).parts else [])
                if table.name in unchanged_tables:
                    self._unchanged.add(table)
                else:
                    buffer.put_first(map(as_given, store.parts(table)))

    def read(
        self, inputs: Input, layout: LayoutPath | LayoutSet | None = None, complete: Iterable[Table] = ()
    ) -> Store:
        """Read everything. Problems are left in `diagnostics`, and the store holds the rows that had none.

        The tables in `complete` are that, and so is one that is given as a header alone.
        """
        self._complete.update(complete)
        try:
            return self._read(list(self._flatten(inputs, "")), layout)
        except CheckError as error:
            plugin = self._catalog.origins.get(error.table, "a plugin")
            raise PluginError(Problem(f"{plugin}: {error}", "Report it to the plugin's author.")) from error

    def read_as_given(self, table: Table, inputs: Input, layouts: LayoutSet) -> pl.DataFrame:
        """One table's typed rows in place of a store, so that those with the same key are all kept."""
        self.layouts = layouts
        self._read_rows(list(self._flatten(inputs, table.name)))
        buffer = self._buffers[table]
        return buffer.read(list(owners)) if (owners := buffer.sizes()) else table.no_rows()

    def _read(self, given: list[tuple[str, Any]], layout: LayoutPath | LayoutSet | None) -> Store:
        paths = [item for _, item in given if isinstance(item, Path)]
        try:
            if not isinstance(layout, LayoutSet):
                layout = find_layouts(layout, paths, self._kept_layouts, self._catalog.tables)
            self.layouts = layout
        except InputError as error:
            self.diagnostics.reject_file(*error.problems)  # with a faulty layout, no file can be read as it is meant
        else:
            self._read_rows(given)
        self.diagnostics.paths.update(text.name for text in self.layouts.texts)
        headers_alone = {table for table in self._headed - self._given if table.name not in self.diagnostics.damaged}
        complete = self._complete | headers_alone
        buffers = {table: self._buffers[table] for table in self._given | self._headed | complete}
        builder = StoreBuilder(
            self._folder, self._earlier, self._unchanged, self.diagnostics, self._progress, self._aliases
        )
        giving_way = frozenset(table.name for table in buffers if table.gives_way)
        return attrs.evolve(builder.build(buffers, self._grids, complete), giving_way=giving_way)

    def _read_rows(self, given: list[tuple[str, Any]]) -> None:
        held: dict[object, list[HeldRows]] = {}
        for key, chunks, waiting, diagnostics in ordered_map(self._convert, self._groups(given)):
            self.diagnostics.merge(diagnostics)
            self._add(chunks)
            if waiting:
                held.setdefault(key, []).append(waiting)
        for parts in held.values():
            self._add(self._prepare(convert_held(parts, self.diagnostics)))
        if unmatched := list(self.layouts.unmatched(list(self._buffers))):
            self.diagnostics.reject_file(*unmatched)

    def _add(self, chunks: Mapping[Table, BufferedChunk]) -> None:
        for table, chunk in chunks.items():
            self._given.add(table)
            self._buffers[table].add(chunk)

    def _groups(self, given: list[tuple[str, Any]]) -> Iterator[BlockGroup]:
        total, done = sum(_bytes_under(item) for _, item in given if isinstance(item, Path)), 0
        finder = FileFinder(self.diagnostics)
        for name, item in given:
            if not isinstance(item, Path):
                yield from self._sheet_groups(frame_sheet(item, name), None, name)
                continue
            for file in finder.walk(item):
                before = done
                for group in self._file_groups(file, name):
                    done = min(done + group.size, before + file.size)
                    self._progress("Reading files", min(done, total), total)
                    yield group
                done = before + file.size
        yield from self._open_groups.values()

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

    def _file_groups(self, file: File, table: str) -> Iterator[BlockGroup]:
        """`table` is the one that the caller says the file holds, if any."""
        opened = attrs.evolve(
            file,
            name=f"{table}{file.suffix}" if table else file.name,
            named_by_user=file.named_by_user or self.layouts.names_file(file),
        )
        try:
            for sheet in open_sheets(opened, self._catalog, self.diagnostics):
                try:
                    yield from self._sheet_groups(sheet, file, table)
                except InputError as error:
                    self.diagnostics.reject_file(*error.problems)
        except InputError as error:
            self.diagnostics.reject_file(*error.problems)
        except DAMAGED_ZIP as error:
            self.diagnostics.reject_file(Problem(f"is damaged inside its zip ({error})", ZIP_CURE, file.label))
        except OSError as error:
            self.diagnostics.reject_file(cannot_read(file.label, error))

    def _recognise(self, sheet: Sheet, file: File | None, table: str) -> tuple[Header, TableMatch | ReaderMatch] | None:
        """What a sheet holds, by a layout if one matches it. If nothing is known of it, that is reported."""
        if laid_out := match_sheet(self.layouts, sheet, file, table):
            return laid_out
        recognised = None
        try:
            recognised = self._catalog.recognise(sheet, file.folders if file else (), table)
        finally:
            lacks_columns = recognised is None or (isinstance(recognised[1], TableMatch) and recognised[1].missing)
            if file and lacks_columns:
                self.unread.append(unread_sheet(sheet, file))
        if recognised is None:
            if file is None or (file.named_by_user and sheet.label == file.label):
                cure = (
                    "Begin its name with its table's name, give it the header that `trueup template` writes, or "
                    "describe it in a layout, of which `trueup check` prints a draft."
                )
                raise InputError(Problem("is no table or file layout that is known", cure, sheet.label))
            text = "Passed over what is no known table or file layout"
            if namesake := self._catalog.namesake(sheet, file.folders):
                text += f". The table {namesake.name} needs the columns {required_columns(namesake)}"
            self.diagnostics.note_not_understood(text, sheet.label)
        return recognised

    def _sheet_groups(self, sheet: Sheet, file: File | None, table: str) -> Iterator[BlockGroup]:
        recognised = self._recognise(sheet, file, table)
        if recognised is None:
            return
        header, found = recognised
        if isinstance(found, TableMatch) and found.table in self._revised:
            found = attrs.evolve(found, is_revision=True)
        if isinstance(found, TableMatch) and not self._accepts(sheet, header, found):
            return
        if isinstance(found, ReaderMatch):
            self._note_if_named_for_a_table(sheet, header, found)
            if file:
                file.check_fits_memory()
        kind = found.table.name if isinstance(found, TableMatch) else found.reader.name
        source = len(self.sources)
        names = (*sheet.names, table or file.stem) if file else sheet.names
        headers: dict[str, str] = {}
        alike: tuple[object, ...] = ()
        if isinstance(found, LayoutMatch):
            headers = {name: theirs for name, theirs in found.headers.items() if theirs != name}
            alike = (found.layout, *found.constants.values())
            if found.layout.grid_minutes:
                self._grids[source] = found.layout.grid_minutes * 60
        self.sources.append(InputSource(sheet.label, "", kind, headers))
        # Small files are converted together, unless each must be judged for its own decimal mark or types.
        shared = isinstance(sheet, DelimitedSheet) and header.separator == ","
        key = (kind, header.cells, alike) if shared else source
        is_first = True
        for block in sheet.blocks(header):
            group = self._open_groups.setdefault(key, BlockGroup(key, header, found, self._revised))
            if is_first:
                group.beginning.add(source)
                is_first = False
            group.blocks.append((source, block))
            group.files[source] = FileInfo(names, header.next_row)
            group.size += block.size
            if isinstance(found, TableMatch) and group.size >= BLOCK_BYTES // 2:
                yield self._open_groups.pop(key)
        self.sources[source] = InputSource(sheet.label, sheet.sha256(), kind, headers)
        if key in self._open_groups and (not shared or self._open_groups[key].size >= BLOCK_BYTES // 2):
            yield self._open_groups.pop(key)

    def _note_if_named_for_a_table(self, sheet: Sheet, header: Header, found: ReaderMatch) -> None:
        """Give a notice if a reader takes a file that, without its plugin, would be read as a table."""
        table = self._catalog.named(sheet.names, leading=True)
        if table and not match(table, header.cells).missing:
            reader = f"the reader {found.reader.name} of {self._catalog.origins.get(found.reader)}"
            text = f"What has the name and the columns of {table.name} was read by {reader}, whose layout it fits too"
            self.diagnostics.note(text, sheet.label, noun="file")

    def _accepts(self, sheet: Sheet, header: Header, found: TableMatch) -> bool:
        if found.table in self._passed_over:
            if any(block.size for block in sheet.blocks(header)):  # a template's empty one is not worth a word
                text = f"Passed over a {found.table.name}, which is not an input"
                self.diagnostics.note(text, sheet.label, noun="file")
            return False
        line = header.line or None
        if problems := [Problem(cause, cure, sheet.label, line, column) for column, cause, cure in found.problems()]:
            self.diagnostics.reject_file(*problems, table=found.table.name)
            return False
        if found.extra:
            text = f"Columns that {found.table.name} does not have were ignored: {', '.join(found.extra[:10])}"
            self.diagnostics.note(text, sheet.label, noun="file")
        if isinstance(found, LayoutMatch):
            for doubt in found.doubts():
                self.diagnostics.note(doubt, sheet.label, noun="file")
        if not header.is_template:
            self._headed.add(found.table)
        return True

    def _convert(self, group: BlockGroup) -> tuple[object, dict[Table, BufferedChunk], HeldRows | None, Diagnostics]:
        """Runs on a worker thread, and so reports to a `Diagnostics` of its own."""
        diagnostics = Diagnostics(self.sources)
        converted = convert_group(group, self._catalog, diagnostics)
        return group.key, self._prepare(converted), converted.held, diagnostics

    def _prepare(self, converted: Converted) -> dict[Table, BufferedChunk]:
        kept = {table: rows for table, rows in converted.tables.items() if rows.height and table in self._buffers}
        return {table: self._buffers[table].prepare(rows) for table, rows in kept.items()}


def _bytes_under(path: Path) -> int:
    try:
        found = [file for place in expand(path) for file in (place, *place.rglob("*"))]
        return sum(file.stat().st_size for file in found if file.is_file())
    except (OSError, InputError):
        return 0


def read_tables(
    catalog: Catalog,
    inputs: Input,
    folder: Path,
    passed_over: Sequence[Table] = (),
    layout: LayoutPath | LayoutSet | None = None,
) -> tuple[Store, list[Notice]]:
    """Read inputs into a store under `folder`, with the notices; any problem is raised."""
    reader = InputReader(catalog, folder, passed_over=passed_over)
    store = reader.read(inputs, layout)
    if reader.diagnostics.problems:
        raise InputError(*reader.diagnostics.problems)
    return store, reader.diagnostics.notices
