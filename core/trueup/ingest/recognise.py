"""Decides what a sheet holds: by the header that a reader declares, by its name, or by a table's columns."""

import functools
import re
from collections.abc import Collection, Iterable, Mapping, Sequence

import attrs

from trueup.errors import InputError, Problem
from trueup.ingest.formats.sheets import Header, Sheet
from trueup.ingest.headers import TableMatch, match
from trueup.ingest.readers.reader import Reader
from trueup.ingest.stray_files import is_meant_as
from trueup.schema.table import Table


@attrs.frozen
class ReaderMatch:
    """A header that a reader knows, and the position of each of the reader's columns in it."""

    reader: Reader
    positions: Mapping[str, int]

    @property
    def needed(self) -> int:
        """How many leading cells it takes to reach every column."""
        return max(self.positions.values()) + 1


@attrs.frozen
class Catalog:
    """The tables and readers that sheets are matched against. `origins` names the plugin that each came from.

    A table that gives way takes part only for a header that is plainly meant as it, so that it claims no file which
    was passed over, or read as another table, before it existed. A reader in `readers_giving_way` loses a tie.
    """

    tables: Sequence[Table]
    readers: Sequence[Reader] = ()
    origins: Mapping[object, str] = attrs.Factory(dict)
    readers_giving_way: Collection[Reader] = ()

    def named(self, names: Iterable[str], *, leading: bool) -> Table | None:
        """The table in the first name that mentions one: `bids_july`, or if not `leading` also `July bids`.

        A name alone never says that a file holds a table which gives way.
        """
        return _named([table for table in self.tables if not table.gives_way], names, leading=leading)

    def namesake(self, sheet: Sheet, folders: Sequence[str]) -> Table | None:
        """The table that gives way and that a sheet, or its folder, is named for."""
        return _hinted([table for table in self.tables if table.gives_way], sheet, folders)

    def recognise(
        self, sheet: Sheet, folders: Sequence[str], given_as: str = ""
    ) -> tuple[Header, TableMatch | ReaderMatch] | None:
        """Find the sheet's header, and the table or reader that it belongs to; None if there is none.

        If no row fits, the nearest match to a table is returned, so that what it lacks can be reported. `given_as` is
        the table that the caller says it holds.
        """
        certain = [table for table in self.tables if not table.gives_way or table.name == given_as]
        nearest: tuple[Header, TableMatch] | None = None
        by_header = [reader for reader in self.readers if not reader.preamble]
        for header in sheet.headers():
            if headerless := self._by_preamble(sheet, header):
                return headerless
            if readers := [ReaderMatch(reader, at) for reader in by_header if (at := reader.find(header.cells))]:
                return header, self._best_reader(readers, sheet, header)
            tables = [*certain, *self._also_meant(certain, sheet, folders, header)]
            named, hinted = _named(tables, sheet.names, leading=True), _hinted(tables, sheet, folders)
            matches = [match(table, header.cells) for table in ([named] if named else tables)]
            expected = next((found for found in matches if found.table is (named or hinted)), None)
            if expected and not expected.missing and (named or _is_convincing(expected)):
                return header, expected
            fitting = [found for found in matches if not found.missing and _is_convincing(found)]
            prefers_expected = expected and _has_key(expected) and len(expected.table.key) > 1
            if fitting and not prefers_expected:
                return header, _best_table(fitting, sheet, header)
            near = [found for found in matches if _is_near(found, found is expected)]
            if expected and expected in near:
                near = [expected]
            for found in near:
                if nearest is None or _closeness(found) > _closeness(nearest[1]):
                    nearest = header, found
        if not nearest and (named := _named(certain, sheet.names, leading=True)):
            columns = required_columns(named)
            cause = f"is named like the table {named.name}, but has no header row with its columns"
            raise InputError(Problem(cause, f"Put a header above the rows ({columns}), or rename it.", sheet.label))
        return nearest

    def _also_meant(self, certain: list[Table], sheet: Sheet, folders: Sequence[str], header: Header) -> list[Table]:
        """The tables that give way, and that a header is plainly meant as."""
        named, namesake = _named(certain, sheet.names, leading=True), self.namesake(sheet, folders)
        doubtful = [table for table in self.tables if table not in certain and (table is namesake or not named)]
        if not doubtful:
            return []
        others = [match(table, header.cells) for table in ([named] if named else certain)]
        rivals = [found for found in others if not found.missing and (named or _is_convincing(found))]
        return [t for t in doubtful if is_meant_as(match(t, header.cells), is_named=t is namesake, rivals=rivals)]

    def _by_preamble(self, sheet: Sheet, first: Header) -> tuple[Header, ReaderMatch] | None:
        """The reader whose preamble begins at the row `first`, with the header that stands for it."""
        headers = {
            reader: header
            for reader in self.readers
            if reader.preamble and (header := reader.preamble.header(sheet, first))
        }
        found = [ReaderMatch(reader, at) for reader, header in headers.items() if (at := reader.find(header.cells))]
        if not found:
            return None
        best = self._best_reader(found, sheet, first)
        return headers[best.reader], best

    def _best_reader(self, matches: list[ReaderMatch], sheet: Sheet, header: Header) -> ReaderMatch:
        """The reader that knows most of the header. A tie between plugins is an error, whichever was loaded first."""
        most = max(len(found.positions) for found in matches)
        best = [found for found in matches if len(found.positions) == most]
        best = [found for found in best if found.reader not in self.readers_giving_way] or best
        plugins = {self.origins.get(found.reader): found.reader.name for found in best}
        if len(plugins) > 1:
            readers = " and ".join(f"the reader {name} of {plugin}" for plugin, name in plugins.items())
            cure = "Leave one of the plugins out with --without."
            raise InputError(Problem(f"has a header that fits {readers} equally", cure, sheet.label, header.line))
        return best[0]


def required_columns(table: Table) -> str:
    return ", ".join(column.name for column in table.by_name.values() if column.required)


def _named(tables: Sequence[Table], names: Iterable[str], *, leading: bool) -> Table | None:
    mentions = str.startswith if leading else str.__contains__
    for words in map(_words, names):
        if found := [table for table in tables if mentions(words, _words(table.name))]:
            return max(found, key=lambda table: len(table.name))
    return None


def _hinted(tables: Sequence[Table], sheet: Sheet, folders: Sequence[str]) -> Table | None:
    return _named(tables, sheet.names, leading=False) or _named(tables, folders, leading=True)


@functools.lru_cache(maxsize=1024)
def _words(name: str) -> str:
    """`July Bids2` as `_july_bids_2_`, so that only whole words match."""
    return f"_{'_'.join(re.findall(r'[a-z]+|[0-9]+', name.casefold()))}_"


def _has_key(found: TableMatch) -> bool:
    return not any(column in found.table.key for column in found.missing)


def _is_convincing(found: TableMatch) -> bool:
    """Whether the header alone identifies the table. One with few columns must not claim every sheet with a `month`."""
    required = sum(column.required for column in found.table.by_name.values())
    has_values = not found.table.columns or any(name not in found.table.key_names for name in found.known)
    return has_values and (required >= 3 or len(found.known) > len(found.extra))


def _is_near(found: TableMatch, expected: bool) -> bool:
    """Whether the sheet is probably meant as this table, so that skipping it would lose data."""
    if expected:
        return len(found.known) >= 2 or (bool(found.known) and len(found.cells) > 1)
    return len(found.missing) == 1 and len(found.known) >= 2 and len(found.known) > len(found.extra)


def _closeness(found: TableMatch) -> tuple[int, int]:
    return len(found.known), -len(found.missing)


def _best_table(fitting: list[TableMatch], sheet: Sheet, header: Header) -> TableMatch:
    most = max(len(found.known) for found in fitting)
    best = [found for found in fitting if len(found.known) == most]
    if len(best) > 1:
        cause = f"has a header that fits {' and '.join(found.table.name for found in best)} equally"
        raise InputError(Problem(cause, "Begin its name with the name of its table.", sheet.label, header.line))
    return best[0]
