"""Decides what a sheet holds: by a reader's layout, by its name, or by its header."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence

import attrs

from trueup.errors import InputError, Problem
from trueup.ingest.headers import TableMatch, match
from trueup.ingest.readers import Reader
from trueup.ingest.sheets import Header, Sheet
from trueup.schema.table import Table


@attrs.frozen
class ReaderMatch:
    """A sheet in a reader's layout."""

    reader: Reader
    positions: Mapping[str, int]


@attrs.frozen
class Catalog:
    """The tables and readers that sheets are matched against. `origins` names the plugin that each came from."""

    tables: Sequence[Table]
    readers: Sequence[Reader] = ()
    origins: Mapping[object, str] = attrs.Factory(dict)

    def named(self, names: Iterable[str], *, leading: bool) -> Table | None:
        """The table that the first telling name mentions: `bids_july`, or if not `leading` also `July bids`."""
        for name in names:
            words = f"_{'_'.join(re.findall(r'[a-z]+|[0-9]+', name.casefold()))}_"
            marks = {
                table: f"_{'_'.join(re.findall(r'[a-z]+|[0-9]+', table.name.casefold()))}_" for table in self.tables
            }
            found = [table for table, mark in marks.items() if (words.startswith(mark) if leading else mark in words)]
            if found:
                return max(found, key=lambda table: len(table.name))
        return None

    def recognise(self, sheet: Sheet, folders: Sequence[str]) -> tuple[Header, TableMatch | ReaderMatch] | None:
        """The sheet's header and what it holds; None if it is nothing that is known."""
        named = self.named(sheet.names, leading=True)
        hinted = self.named(sheet.names, leading=False) or self.named(folders, leading=True)
        nearest: tuple[Header, TableMatch] | None = None
        for header in sheet.headers():
            layouts = [ReaderMatch(reader, at) for reader in self.readers if (at := reader.find(header.cells))]
            if layouts:
                return header, self._best_layout(layouts, sheet, header)
            matches = [match(table, header.cells) for table in ([named] if named else self.tables)]
            expected = next((found for found in matches if found.table is (named or hinted)), None)
            if expected and not expected.missing and (named or _is_convincing(expected)):
                return header, expected
            fitting = [found for found in matches if not found.missing and _is_convincing(found)]
            if fitting and not (expected and _has_key(expected) and len(expected.table.key) > 1):
                return header, _best(fitting, sheet, header)
            near = [found for found in matches if _is_near(found, found is expected)]
            for found in [expected] if expected in near else near:
                if found and (nearest is None or _closeness(found) > _closeness(nearest[1])):
                    nearest = header, found
        if named and not nearest:
            columns = ", ".join(column.name for column in named.by_name.values() if column.required)
            cause = f"is named like the table {named.name}, but has no header row with its columns"
            raise InputError(Problem(cause, f"Put a header above the rows ({columns}), or rename it.", sheet.label))
        return nearest

    def _best_layout(self, layouts: list[ReaderMatch], sheet: Sheet, header: Header) -> ReaderMatch:
        """The layout that knows most of the header. Which plugin was loaded first decides nothing."""
        most = max(len(layout.positions) for layout in layouts)
        best = [layout for layout in layouts if len(layout.positions) == most]
        plugins = {self.origins.get(layout.reader): layout.reader.name for layout in best}
        if len(plugins) > 1:
            readers = " and ".join(f"the reader {name} of {plugin}" for plugin, name in plugins.items())
            cure = "Leave one of the plugins out with --without."
            raise InputError(Problem(f"has a header that fits {readers} equally", cure, sheet.label, header.line))
        return best[0]


def _has_key(found: TableMatch) -> bool:
    return not any(column in found.table.key for column in found.missing)


def _is_convincing(found: TableMatch) -> bool:
    """A table with few required columns must not claim every sheet that has a `month`."""
    required = sum(column.required for column in found.table.by_name.values())
    has_values = not found.table.columns or any(name not in found.table.key_names for name in found.known)
    return has_values and (required >= 3 or len(found.known) > len(found.extra))


def _is_near(found: TableMatch, expected: bool) -> bool:
    """Close enough that passing the sheet over would more likely lose data than spare the user."""
    if expected:
        return len(found.known) >= 2 or (bool(found.known) and len(found.cells) > 1)
    return len(found.missing) == 1 and len(found.known) >= 2 and len(found.known) > len(found.extra)


def _closeness(found: TableMatch) -> tuple[int, int]:
    return len(found.known), -len(found.missing)


def _best(fitting: list[TableMatch], sheet: Sheet, header: Header) -> TableMatch:
    most = max(len(found.known) for found in fitting)
    best = [found for found in fitting if len(found.known) == most]
    if len(best) > 1:
        cause = f"has a header that fits {' and '.join(found.table.name for found in best)} equally"
        raise InputError(Problem(cause, "Begin its name with the name of its table.", sheet.label, header.line))
    return best[0]
