"""Writes converted rows to a store, with one name for each owner and place, in key order, and one row for each key."""

import functools
import itertools
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping

import attrs
import polars as pl

from trueup.ingest.convert import apply_checks
from trueup.ingest.diagnostics import Diagnostics
from trueup.ingest.writing.hour_parts import whole_hours
from trueup.ingest.writing.one_per_key import one_per_key, without_outdated
from trueup.ingest.writing.owner_codes import OwnerNames, with_places_from_codes, without_places_from_codes
from trueup.ingest.writing.places import AS_GIVEN, as_given, with_one_name
from trueup.ingest.writing.regrid import PERIOD, Regridder
from trueup.ingest.writing.revisions import with_stored_values
from trueup.parallel import ordered_map
from trueup.schema.columns import Kind
from trueup.schema.table import LINE, SOURCE, UNKNOWN, UNUSED, Table, cell_origin
from trueup.store.key_order import key_sizes
from trueup.store.parts import WrittenPart, copied_part, table_contents, write_part
from trueup.store.row_buffer import RowBuffer, batches
from trueup.store.store import ParquetPart, Store, TableContents

PART_ROWS = 200_000
PART_CELLS = 4_800_000
"""A wide table's parts have fewer rows, so that none takes more memory than this many cells."""


def part_rows(table: Table) -> int:
    return min(PART_ROWS, PART_CELLS // len(table.by_name))


def writing_order(tables: Iterable[Table]) -> list[Table]:
    """A register comes before the tables within it, and real intervals before the rows that are put on them."""
    return sorted(tables, key=lambda table: (table.regrid is not None, table.within is not None, table.name))


@attrs.frozen
class TableWriter:
    """Writes tables to the folder of `store`, which lists those that are written so far."""

    store: Store
    earlier: Store
    """The stored run's. It has the rows of the `carried` tables, which new ones replace by key."""
    carried: Collection[Table]
    unchanged: Collection[str]
    """The tables that are defined as they were then, and whose parts may therefore be kept."""
    grids: Mapping[int, int]
    """The seconds of a period, for each source whose rows are fixed periods."""
    diagnostics: Diagnostics

    @property
    def old_sources(self) -> int:
        return len(self.earlier.contents.sources)

    def write(self, table: Table, buffer: RowBuffer) -> TableContents:
        """Write a table's parts, a few whole owners in each, and empty the buffer."""
        names, aliases = OwnerNames.of(table, self.store), self.store.contents.aliases
        aliases = aliases if table.owner and table.owner.kind is Kind.PLACE else {}

        def owner_of(spelling: str) -> str:
            return aliases.get(name := names.owner_of(spelling), name)

        stored = self.earlier.contents_of(table).parts if table in self.carried else []
        kept = self._untouched(table, stored, set(map(owner_of, buffer.sizes())), names)
        rewritten = [part for part in stored if part not in kept]
        buffer.chunks[:0] = [buffer.prepare(as_given(rows)) for rows in self.earlier.parts(table, rewritten)]
        sizes, spellings = Counter[str](), dict[str, list[str]]()
        for spelling, rows in sorted(buffer.sizes().items()):
            sizes[owner_of(spelling)] += rows
            spellings.setdefault(owner_of(spelling), []).append(spelling)
        buffer.merge_chunks(part_rows(table))

        def write_new(work: tuple[str, list[str], Callable[[], pl.DataFrame]]) -> tuple[list[WrittenPart], Diagnostics]:
            file, keys, read = work
            diagnostics = Diagnostics(self.diagnostics.sources, damaged=set(self.diagnostics.damaged))
            rows = names.as_listed(table, read(), keys, diagnostics)
            return self._write_rows(table, rows, file, diagnostics), diagnostics

        owners = batches(dict(sorted(sizes.items())), part_rows(table))
        keys = [[spelling for owner in batch for spelling in spellings[owner]] for batch in owners]
        taken = {part.file for part in kept}
        files = (file for number in itertools.count() if (file := f"{table.name}/{number:05}.parquet") not in taken)
        written = [copied_part(self.earlier, table, part, self.store.folder) for part in kept]
        work = zip(files, keys, buffer.readers(keys, table.key_names), strict=False)
        for parts, found in ordered_map(write_new, work):
            written += parts
            self.diagnostics.merge(found)
        buffer.discard()
        return table_contents(sorted(written, key=lambda each: min(each.part.owners, default="")))

    def _untouched(
        self, table: Table, stored: list[ParquetPart], new: set[str], names: OwnerNames
    ) -> list[ParquetPart]:
        """The stored parts that have none of the `new` rows' owners, if they would be written just as they are."""
        before, now, register = self.earlier.contents.aliases, self.store.contents.aliases, table.within
        owners = self.earlier.owners(table)
        if table.name not in self.unchanged or table.code or self._may_have_periods(table) or not stored:
            return []  # places from codes and rows from periods depend on other tables
        has_places = any(column.kind is Kind.PLACE for column in table.by_name.values())
        if has_places and (before != now or not now.keys().isdisjoint(now.values())):
            return []  # a place may now go by another name
        if register and table.owner_checks:
            is_alike = self.store.stored(register.name).digests == self.earlier.stored(register.name).digests
            if not is_alike or register.name not in self.unchanged:
                return []
        if sum(len(part.owners) for part in stored) > len(owners) or any(map(names.is_faulty, owners)):
            return []  # an owner goes on from one part to the next, or is no longer listed
        smallest = min(stored, key=lambda part: part.size) if new - owners.keys() else None  # new owners join it
        return [part for part in stored if new.isdisjoint(part.owners) and part is not smallest]

    def _may_have_periods(self, table: Table) -> bool:
        return table.regrid is not None and bool(self.grids or self.earlier.stored(table.name).has_periods)

    def _write_rows(self, table: Table, rows: pl.DataFrame, file: str, diagnostics: Diagnostics) -> list[WrittenPart]:
        """Write some owners' rows as a part, and the periods that they came from, if any, as another."""
        path, aliases, parts = self.store.folder / file, self.store.contents.aliases, []
        in_order = functools.partial(one_per_key, table, old_sources=self.old_sources, diagnostics=diagnostics)
        completed = functools.partial(with_stored_values, table, old_sources=self.old_sources, diagnostics=diagnostics)
        rows = with_one_name(table, without_places_from_codes(table, rows), aliases)
        rows = without_outdated(table, rows, self.old_sources)
        is_period = pl.col(SOURCE).is_in(list(self.grids)) | (pl.col(PERIOD).is_not_null() if PERIOD in rows else False)
        if table.regrid and self._may_have_periods(table):
            # A fixed period revises a stored period, and a real interval a stored interval.
            rows = pl.concat([completed(rows.filter(is_period)), completed(rows.filter(~is_period))], how="diagonal")
            regridder = Regridder(table, table.regrid, self.grids, self.store, self.old_sources, diagnostics)
            periods, given = regridder.split(rows)
            periods = regridder.without_overlaps(in_order(periods))
            rows = regridder.onto_intervals(periods, given)
            if periods.height:
                periods = periods.drop(UNUSED, strict=False)
                parts.append(write_part(path.with_stem(f"{path.stem}-periods"), table, periods, {}))
        elif self.grids and (periods := rows.filter(is_period)).height:
            hours = whole_hours(table, in_order(periods), self.grids, diagnostics)
            rows = pl.concat([rows.filter(~is_period), hours], how="diagonal")
        rows = in_order(completed(rows))
        rows = apply_checks(table, table.sequence_checks, rows, diagnostics)
        if table.owner_checks and table.within and self.store.has(table.within):
            apply_checks(table, table.owner_checks, rows, diagnostics, owners=self.store.read(table.within))
        kept = AS_GIVEN, UNKNOWN, *(mark for name in table.by_name for mark in cell_origin(name))
        marks = [name for name in rows.columns if name.startswith(kept) and rows[name].count()]
        rows = rows.select(*(name for name in table.by_name if name in rows), SOURCE, LINE, *marks)
        if rows.height:
            owners = key_sizes(rows[table.owner.name]) if table.owner else {"": rows.height}
            parts.append(write_part(path, table, with_places_from_codes(table, rows, aliases), owners))
        return parts
