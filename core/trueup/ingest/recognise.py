"""Decides what a sheet holds: by the header that a reader declares, by its name, or by a table's columns."""

import functools
import re
from collections.abc import Collection, Iterable, Mapping, Sequence

import attrs

from trueup.errors import InputError, Problem
from trueup.ingest.dialect import Dialect
from trueup.ingest.formats.sheets import Header, Sheet
from trueup.ingest.headers import TableMatch, match
from trueup.ingest.readers.reader import Reader
from trueup.schema.table import Table


@attrs.frozen
class ReaderMatch:
    """A header that a reader knows, and the position of each of the reader's columns in it."""

    reader: Reader
    positions: Mapping[str, int]

    @property
    def used(self) -> int:
        """How many leading cells it takes to reach every column."""
        return max(self.positions.values()) + 1

    required = used
    dialect = Dialect(from_reader=True)


@attrs.frozen
class Catalog:
    """The tables and readers that sheets are matched against. `origins` names the plugin that each came from.

    `revised` has the tables whose stored rows new ones may revise.
    """

    tables: Sequence[Table]
    readers: Sequence[Reader] = ()
    origins: Mapping[object, str] = attrs.Factory(dict)
    revised: Collection[Table] = ()
    ignored: Collection[Table] = ()
    """The tables whose files are known, but are no inputs."""

    def recognise(self, sheet: Sheet, folders: Sequence[str]) -> tuple[Header, TableMatch | ReaderMatch] | None:
        """Find the sheet's header, and the table or reader that it belongs to; None if there is none.

        If no row fits, the nearest match to a table is returned, so that what it lacks can be reported.
        """
        tables, named = self.tables, _named(self.tables, sheet.names, leading=True)
        hinted = _named(tables, sheet.names, leading=False) or _named(tables, folders, leading=True)
        candidates: list[tuple[Header, TableMatch]] = []
        by_header = [reader for reader in self.readers if not reader.preamble]
        for header in sheet.headers():
            if headerless := self._by_preamble(sheet, header):
                return headerless
            if readers := [ReaderMatch(reader, at) for reader in by_header if (at := reader.find(header.cells))]:
                return header, self._best_reader(readers, sheet, header)
            matches = [match(table, header.cells) for table in ([named] if named else tables)]
            expected = next((found for found in matches if found.table is (named or hinted)), None)
            if expected and not expected.missing and (named or _is_convincing(expected)):
                return header, expected
            fitting = [found for found in matches if not found.missing and _is_convincing(found)]
            prefers_expected = expected and _has_key(expected) and len(expected.table.key) > 1
            if fitting and not prefers_expected:
                return header, _best_table(fitting, sheet, header)
            near = [found for found in matches if _is_near(found, found is expected)]
            candidates += [(header, found) for found in ([expected] if expected and expected in near else near)]
        nearest = max(candidates, key=lambda pair: (len(pair[1].known), -len(pair[1].missing)), default=None)
        if not nearest and named:
            columns = ", ".join(column.name for column in named.by_name.values() if column.required)
            cause = f"is named like the table {named.name}, but has no header row with its columns"
            raise InputError(Problem(cause, f"Put a header above the rows ({columns}), or rename it.", sheet.label))
        return nearest

    def _by_preamble(self, sheet: Sheet, first: Header) -> tuple[Header, ReaderMatch] | None:
        """The reader whose preamble begins at the row `first`, with the header that stands for it."""
        headers = {r: its for r in self.readers if r.preamble and (its := r.preamble.header(sheet, first))}
        found = [ReaderMatch(reader, at) for reader, header in headers.items() if (at := reader.find(header.cells))]
        if not found:
            return None
        best = self._best_reader(found, sheet, first)
        return headers[best.reader], best

    def _best_reader(self, matches: list[ReaderMatch], sheet: Sheet, header: Header) -> ReaderMatch:
        """The reader that knows most of the header. A tie between plugins is an error, whichever was loaded first."""
        most = max(len(found.positions) for found in matches)
        best = [found for found in matches if len(found.positions) == most]
        plugins = {self.origins.get(found.reader): found.reader.name for found in best}
        if len(plugins) > 1:
            readers = " and ".join(f"the reader {name} of {plugin}" for plugin, name in plugins.items())
            fix = "Leave one of the plugins out with --without."
            raise InputError(Problem(f"has a header that fits {readers} equally", fix, sheet.label, header.line))
        return best[0]


def _named(tables: Sequence[Table], names: Iterable[str], *, leading: bool) -> Table | None:
    mentions = str.startswith if leading else str.__contains__
    for words in map(_words, names):
        if found := [table for table in tables if mentions(words, _words(table.name))]:
            return max(found, key=lambda table: len(table.name))
    return None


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


def _best_table(fitting: list[TableMatch], sheet: Sheet, header: Header) -> TableMatch:
    most = max(len(found.known) for found in fitting)
    best = [found for found in fitting if len(found.known) == most]
    if len(best) > 1:
        cause = f"has a header that fits {' and '.join(found.table.name for found in best)} equally"
        raise InputError(Problem(cause, "Begin its name with the name of its table.", sheet.label, header.line))
    return best[0]
