"""Goes through the inputs, decides what each sheet holds and how it is written, and cuts it into groups of blocks."""

from collections.abc import Generator, Iterator
from pathlib import Path
from typing import Any

import attrs

from trueup.errors import InputError, Problem
from trueup.ingest.block_groups import BlockGroup
from trueup.ingest.diagnostics import Diagnostics
from trueup.ingest.formats.delimited import DelimitedSheet
from trueup.ingest.formats.files import IGNORE_FILE, File, FileFinder, files_under, reading
from trueup.ingest.formats.opening import holds_data, open_sheets
from trueup.ingest.formats.sheets import BLOCK_BYTES, Header, Sheet, frame_sheet
from trueup.ingest.headers import TableMatch
from trueup.ingest.layouts.apply import laid_out
from trueup.ingest.layouts.choice import LayoutSet
from trueup.ingest.layouts.match import LayoutMatch
from trueup.ingest.layouts.skeleton import UnreadSheet, unread_sheet
from trueup.ingest.readers.batch import FileInfo
from trueup.ingest.recognise import Catalog, ReaderMatch
from trueup.parallel import Progress
from trueup.schema import limits
from trueup.schema.columns import Kind
from trueup.schema.numbers import DecimalMark, decimal_mark_shown
from trueup.schema.table import Table
from trueup.store.store import InputSource

UNKNOWN_CAUSE = (
    f"is no table or file layout that is known: none of its first {limits.ROWS_ABOVE_HEADER} rows is a header"
)
UNKNOWN_FIX = (
    "Give it the name or the header that `trueup template` writes, or describe it in a layout, which `trueup check` "
    f"begins for you. If it is no input, name it in a file {IGNORE_FILE} beside it."
)


@attrs.define
class SheetGroups:
    """Each sheet that is read is added to `sources`, and each that is not understood to `unread`."""

    catalog: Catalog
    layouts: LayoutSet
    sources: list[InputSource]
    diagnostics: Diagnostics
    scratch: Path
    unread: list[UnreadSheet]
    headed: set[Table] = attrs.Factory(set)
    """The tables of which a file has a header that speaks for all of it, and is no untouched template."""
    grids: dict[int, int] = attrs.Factory(dict)
    """The seconds of a period, for each source whose rows are fixed periods."""
    _open: dict[object, BlockGroup] = attrs.Factory(dict)

    def groups(self, given: list[tuple[str, Any]], progress: Progress) -> Iterator[BlockGroup]:
        """`given` has each path or frame, with the table that the caller says it holds, or ""."""
        total, done = sum(file.size for file in files_under(item for _, item in given if isinstance(item, Path))), 0
        finder = FileFinder(self.diagnostics)
        for name, item in given:
            if not isinstance(item, Path):
                sheet = frame_sheet(item, name)
                if not (yield from self._sheet_groups(sheet, None, name)):
                    raise InputError(Problem(UNKNOWN_CAUSE, UNKNOWN_FIX, sheet.label))
                continue
            for file in finder.walk(item):
                for number, group in enumerate(self._file_groups(file, name), 1):
                    progress("Reading files", min(done + min(number * BLOCK_BYTES, file.size), total), total)
                    yield group
                done += file.size
        yield from self._open.values()

    def _file_groups(self, file: File, table: str) -> Iterator[BlockGroup]:
        is_named = file.named_by_user or self.layouts.names_file(file)
        opened = attrs.evolve(file, name=f"{table}{file.suffix}" if table else file.name, named_by_user=is_named)
        is_understood, unknown = False, []
        with self.diagnostics.collecting(), reading(file.label):
            for sheet in open_sheets(opened, self.diagnostics):
                is_known = True
                with self.diagnostics.collecting(), reading(file.label):
                    is_known = yield from self._sheet_groups(sheet, file, table)
                is_understood |= is_known
                unknown += [] if is_known else [sheet.label]
            if holds_data(opened) and not is_understood:
                self.diagnostics.not_understood += unknown or [file.label]
                self.diagnostics.problems.append(Problem(UNKNOWN_CAUSE, UNKNOWN_FIX, file.label))
                return
            self.diagnostics.not_understood += unknown
            for label in unknown:
                self.diagnostics.note("Passed over what is no known table or file layout", label)

    def _sheet_groups(self, sheet: Sheet, file: File | None, table: str) -> Generator[BlockGroup, None, bool]:
        """Returns whether anything is known of the sheet: by the layouts that match it, or else by the catalog."""
        readings: list[tuple[Sheet, Header, TableMatch | ReaderMatch | None]]
        readings = list(laid_out(self.layouts, sheet, file, table, self.scratch))
        if not readings:
            try:
                recognised = self.catalog.recognise(sheet, file.folders if file else ())
                readings = [(sheet, *recognised)] if recognised else []
            finally:
                if file and all(isinstance(found, TableMatch) and found.missing for _, _, found in readings):
                    self.unread.append(unread_sheet(sheet, file))
        elif not any(found for _, _, found in readings):
            self.diagnostics.note("No row is one that its layout chooses", sheet.label)
        for own, header, found in readings:
            if isinstance(found, TableMatch):
                titles, is_revision = "\n".join([header.titles, *sheet.names]), found.table in self.catalog.revised
                found = attrs.evolve(found, is_revision=is_revision, titles=titles, units=header.units)
            elif found and file:
                file.check_fits_memory()
            if found and (isinstance(found, ReaderMatch) or self._accepts(own, header, found)):
                names = (*sheet.names, table or file.stem) if file else sheet.names
                yield from self._cut(own, attrs.evolve(header, used=found.used, required=found.required), found, names)
        return bool(readings)

    def _accepts(self, sheet: Sheet, header: Header, found: TableMatch) -> bool:
        if found.table in self.catalog.ignored:
            if any(sheet.blocks(header)):  # a template's empty one is not worth a word
                self.diagnostics.note(f"Passed over a {found.table.name}, which is not an input", sheet.label)
            return False
        faults = {(column, fix): cause for column, cause, fix in reversed(list(found.problems()))}
        if problems := [Problem(why, fix, sheet.label, header.line or None, at) for (at, fix), why in faults.items()]:
            self.diagnostics.reject_file(*reversed(problems), table=found.table.name)
            return False
        if found.extra:
            text = f"Columns that {found.table.name} does not have were ignored: {', '.join(found.extra[:10])}"
            self.diagnostics.note(text, sheet.label)
        if not header.is_template and not (isinstance(found, LayoutMatch) and found.where):
            self.headed.add(found.table)
        return True

    def _cut(
        self, sheet: Sheet, header: Header, found: TableMatch | ReaderMatch, names: tuple[str, ...]
    ) -> Iterator[BlockGroup]:
        source, kind = len(self.sources), found.table.name if isinstance(found, TableMatch) else found.reader.name
        marks = _decimal_mark(sheet, header, found)
        dialect = attrs.evolve(found.dialect, marks=marks, dates_from_1904=header.dates_from_1904)
        own = found.headers.items() if isinstance(found, TableMatch) else ()
        headers = {name: theirs for name, theirs in own if theirs != name}
        alike = (found.layout, *found.constants.values()) if isinstance(found, LayoutMatch) else ()
        if dialect.grid_minutes:
            self.grids[source] = dialect.grid_minutes * 60
        self.sources.append(InputSource(sheet.label, "", kind, headers))
        # Small text files are converted together. The columns of other files each have types of their own.
        is_shared = isinstance(sheet, DelimitedSheet)
        key = (kind, header.cells, header.separator, marks, alike, *dialect.zones.values()) if is_shared else source
        for number, block in enumerate(sheet.blocks(header)):
            group = self._open.setdefault(key, BlockGroup(key, header, found, dialect))
            group.beginning.update([] if number else [source])
            group.blocks.append((source, block))
            group.files[source] = FileInfo(names, header.next_row, header.cells)
            group.share += block.share
            if isinstance(found, TableMatch) and 2 * group.share >= 1:  # a reader is given whole files
                yield self._open.pop(key)
        self.sources[source] = InputSource(sheet.label, sheet.sha256(), kind, headers)
        if key in self._open and (not is_shared or 2 * self._open[key].share >= 1):
            yield self._open.pop(key)


def _decimal_mark(sheet: Sheet, header: Header, found: TableMatch | ReaderMatch) -> DecimalMark:
    """One mark holds for a whole file: that of the first numbers which can be read in one way only."""
    if header.separator == ",":
        return DecimalMark.POINT
    names = list(found.positions)
    if isinstance(found, TableMatch):
        names = [name for name, column in found.columns.items() if column.kind is Kind.NUMBER]
    for block in sheet.blocks(header) if names else ():
        cells = block.parse()
        if mark := decimal_mark_shown(cells[str(found.positions[name])] for name in names):
            return mark
    return DecimalMark.LIKELY_COMMA if header.separator == ";" else DecimalMark.LIKELY_POINT
