"""Turns the buffered rows of all tables into a store. What needs more than one table happens here."""

from collections.abc import Mapping
from pathlib import Path

import attrs

from trueup.ingest.diagnostics import Diagnostics
from trueup.ingest.table_writer import TableWriter, place_aliases
from trueup.parallel import Progress
from trueup.schema.table import Table
from trueup.store.store import Store, StoreContents, TableContents
from trueup.store.table_buffer import TableBuffer


@attrs.frozen
class StoreBuilder:
    """Writes a store under `folder`. `earlier` is the stored run's whose rows the buffers began with, if any."""

    folder: Path
    earlier: StoreContents
    diagnostics: Diagnostics
    progress: Progress

    def build(self, buffers: Mapping[Table, TableBuffer], grids: Mapping[int, int]) -> Store:
        """`grids` gives, for each source whose rows are means over fixed periods, the seconds of a period."""
        aliases = place_aliases(self.diagnostics.place_codes, self.earlier.aliases)
        writer = TableWriter(self.folder, aliases, len(self.earlier.sources), self.diagnostics)
        tables: dict[str, TableContents] = {}
        for done, table in enumerate(sorted(buffers, key=lambda table: (table.within is not None, table.name))):
            self.progress("Checking tables", done, len(buffers))
            register = tables.get(table.within.name) if table.within else None
            listed = list(register.owners) if register and register.parts else None
            tables[table.name] = writer.write(table, buffers[table], listed)
        omissions = sorted({*self.earlier.omissions, *self.diagnostics.omissions})
        store = Store(self.folder, StoreContents(list(self.diagnostics.sources), tables, aliases, omissions))
        for table in sorted(buffers, key=lambda table: table.name):
            if table.owner_checks and table.within and store.has(table.within):
                writer.check_against_owners(table, tables[table.name], table.within.filled(store.read(table.within)))
        return store
