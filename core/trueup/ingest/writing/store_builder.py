"""Turns the buffered rows of all tables into a store. What needs more than one table happens here."""

from collections.abc import Collection, Iterable, Mapping
from pathlib import Path

import attrs

from trueup.ingest.diagnostics import Diagnostics
from trueup.ingest.writing.owner_codes import reject_repeated_codes
from trueup.ingest.writing.places import place_aliases
from trueup.ingest.writing.table_writer import TableWriter
from trueup.parallel import Progress
from trueup.schema.table import Table
from trueup.store.store import Store, StoreContents, TableContents
from trueup.store.table_buffer import TableBuffer


@attrs.frozen
class StoreBuilder:
    """Writes a store under `folder`. `earlier` is the stored run's, if the buffers revise one.

    The buffers begin with its rows, but for the `unchanged` tables, whose definitions are as they were then.
    """

    folder: Path
    earlier: Store
    unchanged: Collection[Table]
    diagnostics: Diagnostics
    progress: Progress
    aliases: Mapping[str, str]
    """Those of the stored run that still hold."""

    def build(self, buffers: Mapping[Table, TableBuffer], grids: Mapping[int, int], complete: Iterable[Table]) -> Store:
        """`grids` gives, for each source whose rows are means over fixed periods, the seconds of a period."""
        aliases = place_aliases(self.diagnostics.place_codes, self.aliases)
        omissions = sorted(set(self.diagnostics.omissions))
        tables: dict[str, TableContents] = {}
        names = frozenset(table.name for table in complete)
        sources, paths = list(self.diagnostics.sources), sorted(self.diagnostics.paths)
        store = Store(self.folder, StoreContents(sources, tables, aliases, omissions, names, paths))
        writer = TableWriter(store, self.earlier, self.unchanged, grids, self.diagnostics)
        for done, table in enumerate(sorted(buffers, key=_writing_order)):
            self.progress("Checking tables", done, len(buffers))
            tables[table.name] = writer.write(table, buffers[table])
            if table.code:
                reject_repeated_codes(table, table.code, store, self.diagnostics)
        for table in sorted(buffers, key=lambda table: table.name):
            if table.owner_checks and table.within and store.has(table.within):
                writer.check_against_owners(table, table.within)
        return store


def _writing_order(table: Table) -> tuple[bool, bool, str]:
    """A register comes before the tables within it, and real intervals before the rows that are put on them."""
    return table.regrid is not None, table.within is not None, table.name
