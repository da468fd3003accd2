"""Writes converted rows to a store, with one name for each place, in key order, and with one row for each key."""

import functools
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

import attrs
import polars as pl

from trueup.errors import did_you_mean, quoted
from trueup.ingest.cells import CellReader
from trueup.ingest.convert import Dialect, apply_checks
from trueup.ingest.diagnostics import ANY_TABLE, Diagnostics, origin_of
from trueup.ingest.writing.owner_codes import (
    OwnerNames,
    name_and_code,
    with_places_from_codes,
    without_places_from_codes,
)
from trueup.ingest.writing.part_plan import NewPart, PartPlan
from trueup.ingest.writing.places import AS_GIVEN, as_given, with_one_name
from trueup.ingest.writing.regrid import PERIOD, Regridder
from trueup.ingest.writing.revisions import with_stored_values
from trueup.parallel import ordered_map
from trueup.schema.columns import Kind
from trueup.schema.table import LINE, SOURCE, UNKNOWN, VERSION, WITHDRAWN, Table, faults_found
from trueup.store.key_order import in_key_order, key_sizes, sorted_by
from trueup.store.row_buffer import batches
from trueup.store.store import Store, StoreContents, TableContents
from trueup.store.table_buffer import TableBuffer, WrittenPart, write_part

PART_ROWS = 200_000
PART_CELLS = 4_800_000
"""A wide table's parts have fewer rows, so that none takes more memory than this many cells."""

_POSITION = "_position"


def _without_outdated_unknowns(table: Table, rows: pl.DataFrame) -> pl.DataFrame:
    """Drop the rows whose values are not known, where another row with the key has them."""
    if UNKNOWN not in rows:
        return rows
    is_known = pl.col(UNKNOWN).is_null()
    return rows.filter(is_known | ~is_known.any().over(table.key_names))


def _part_rows(table: Table) -> int:
    return min(PART_ROWS, PART_CELLS // len(table.by_name))


def _origins(
    table: Table, buffer: TableBuffer, spellings: Mapping[str, list[str]], sizes: Mapping[str, int]
) -> Iterator[tuple[str, pl.DataFrame]]:
    """Each name, with the spelling and the origin of the rows that have one of its `spellings`."""
    key = table.key[0].name
    for names in batches({name: sizes[name] for name in spellings}, _part_rows(table)):
        name_of = {spelling: name for name in names for spelling in spellings[name]}
        rows = buffer.read(list(name_of))
        rows = origin_of(rows).with_columns(rows[key], _name=rows[key].replace_strict(name_of))
        by_name = rows.partition_by("_name", as_dict=True)
        yield from ((name, by_name[name,]) for name in names)


def _cells_with_owners(table: Table, rows: pl.LazyFrame, owners: pl.DataFrame, name: str) -> pl.Series:
    """One column of some stored rows, or of their owners' rows. No other column is read."""
    key = table.key[0].name
    if table.within and name.startswith(f"{table.within.name}."):
        values = owners.select(pl.col(table.within.key[0].name).alias(key), _value=name.partition(".")[2])
        return rows.select(key).join(values.lazy(), on=key, how="left", maintain_order="left").collect()["_value"]
    needed = {LINE, name, table.by_name[name].default_from} & set(rows.collect_schema())
    return table.cells(rows.select(needed).collect(), name)


@attrs.frozen
class TableWriter:
    """Writes tables to the folder of `store`, which lists those that are written so far.

    `earlier` is the stored run's, whose rows new ones replace. Those of the `unchanged` tables are not in the buffers,
    since their parts may be kept. `grids` gives, for each source whose rows are means over fixed periods, the seconds
    of a period.
    """

    store: Store
    earlier: Store
    unchanged: Collection[Table]
    grids: Mapping[int, int]
    diagnostics: Diagnostics

    @property
    def folder(self) -> Path:
        return self.store.folder

    @property
    def aliases(self) -> Mapping[str, str]:
        return self.store.contents.aliases

    @property
    def old_sources(self) -> int:
        return len(self.earlier.contents.sources)

    def write(self, table: Table, buffer: TableBuffer) -> TableContents:
        """Write a table's parts. Rows of an owner that its register does not list are rejected."""
        register = table.within
        names = OwnerNames.of(register, self.store) if register and self.store.owners(register) else None
        keeps_parts = self._can_keep_parts(table, names)
        if keeps_parts:
            self.earlier.copy_table(table.name, self.folder)
        elif table in self.unchanged:
            buffer.put_first(map(as_given, self.earlier.parts(table)))
        aliases = self.aliases if table.owner and table.owner.kind is Kind.PLACE else {}
        sizes: Counter[str] = Counter()
        spellings: dict[str, list[str]] = {}
        read_sizes, listed_as = buffer.sizes(), {}
        for spelling, rows in read_sizes.items():
            name = listed_as[spelling] = names.owner_of(spelling) if names else name_and_code(spelling)[0]
            owner = aliases.get(name, name)
            sizes[owner] += rows
            spellings.setdefault(owner, []).append(spelling)
        disputed = {key: cause for key in read_sizes if names and (cause := names.disagreement(key))}
        for spelling, faulty in _origins(table, buffer, {key: [key] for key in disputed}, read_sizes):
            self._reject_disagreement(table, faulty, disputed[spelling])
        unknown = [owner for owner in sorted(sizes) if names and owner not in names.listed]
        renamed = any(spelling != owner for owner, known in spellings.items() for spelling in known)
        may_move = not (keeps_parts or unknown or renamed or self._may_change_rows(table))
        if may_move and (stored := buffer.move_to_store(self.folder)):
            return stored
        for owner, faulty in _origins(table, buffer, {owner: spellings[owner] for owner in unknown}, sizes):
            assert names is not None
            self._reject_unknown(table, owner, faulty, names)
            del sizes[owner]
        buffer.merge_chunks(_part_rows(table))
        contents = self.earlier.contents if keeps_parts else StoreContents([], {}, {}, [])
        plan = PartPlan(table, Store(self.folder, contents), sizes, _part_rows(table))

        def write_new(part: NewPart) -> tuple[int, list[WrittenPart], Diagnostics]:
            diagnostics = Diagnostics(self.diagnostics.sources, damaged=set(self.diagnostics.damaged))
            found = plan.stored_rows(part)
            if keys := [name for owner in part.owners for name in spellings.get(owner, ())]:
                found.append(buffer.read(keys))
            rows = pl.concat(found, how="diagonal", rechunk=True)
            if changed := {key: listed_as[key] for key in keys if listed_as[key] != key}:
                rows = rows.with_columns(pl.col(table.key[0].name).replace(changed))
            return part.number, self._write_rows(table, rows, part.number, diagnostics), diagnostics

        written = {}
        for number, parts, diagnostics in ordered_map(write_new, plan.new_parts):
            written[number] = parts
            self.diagnostics.merge(diagnostics)
        buffer.discard()
        return plan.finish(written)

    def _can_keep_parts(self, table: Table, names: OwnerNames | None) -> bool:
        """Whether the stored rows of an owner with no new rows would be written as they are, and without a word."""
        if table not in self.unchanged or table.code or self._may_have_periods(table):
            return False  # places from codes and rows from periods depend on other tables
        if self.earlier.contents.aliases.items() - self.aliases.items():
            return False  # a place may now go by the name that it was given with
        has_places = any(column.kind is Kind.PLACE and column is not table.owner for column in table.by_name.values())
        has_new_aliases = self.aliases != self.earlier.contents.aliases
        if has_places and (has_new_aliases or not self.aliases.keys().isdisjoint(self.aliases.values())):
            return False
        owners = self.earlier.owners(table)
        if table.owner and table.owner.kind is Kind.PLACE and not self.aliases.keys().isdisjoint(owners):
            return False
        return names is None or all(owner in names.listed for owner in owners)

    def _may_change_rows(self, table: Table) -> bool:
        """Whether rows that are in key order may still not be fit to store as they are."""
        others = [column for column in table.by_name.values() if column is not table.owner]
        has_places = any(column.kind is Kind.PLACE and not column.closed for column in others)
        return bool(self.aliases and has_places) or table.code is not None or self._may_have_periods(table)

    def _may_have_periods(self, table: Table) -> bool:
        return table.regrid is not None and bool(self.grids or self.earlier.stored(table.name).has_periods)

    def _write_rows(self, table: Table, rows: pl.DataFrame, number: int, diagnostics: Diagnostics) -> list[WrittenPart]:
        """Write some owners' rows as a part, and the periods that they came from, if any, as another."""
        folder, parts = self.folder / table.name, []
        if table.code:
            rows = without_places_from_codes(table.code, rows)
        rows = self._without_withdrawn(table, with_one_name(table, as_given(rows), self.aliases))
        rows = self._with_stored_values(table, _without_outdated_unknowns(table, rows), diagnostics)
        if table.regrid and self._may_have_periods(table):
            regridder = Regridder(table, table.regrid, self.grids, self.store, self.old_sources, diagnostics)
            periods, given = regridder.split(rows)
            periods = regridder.without_overlaps(self._in_key_order(table, periods, diagnostics))
            rows = regridder.onto_intervals(periods, given)
            if periods.height:
                parts.append(write_part(folder / f"{number:05}-periods.parquet", table, periods, {}))
        rows = self._clean_rows(table, rows, diagnostics)
        if table.code:
            rows = with_places_from_codes(table, table.code, rows, self.aliases)
        if rows.height:
            owners = key_sizes(rows[table.owner.name]) if table.owner else {"": rows.height}
            parts.append(write_part(folder / f"{number:05}.parquet", table, rows, owners))
        return parts

    def _with_stored_values(self, table: Table, rows: pl.DataFrame, diagnostics: Diagnostics) -> pl.DataFrame:
        """A fixed period revises a stored period, and a real interval a stored interval."""
        is_period = pl.col(SOURCE).is_in(list(self.grids)) | (pl.col(PERIOD).is_not_null() if PERIOD in rows else False)
        kinds = [rows.filter(is_period), rows.filter(~is_period)] if self._may_have_periods(table) else [rows]
        is_stored = pl.col(SOURCE) < self.old_sources
        return pl.concat([with_stored_values(table, each, is_stored, diagnostics) for each in kinds], how="diagonal")

    def _without_withdrawn(self, table: Table, rows: pl.DataFrame) -> pl.DataFrame:
        """Drop the rows that only say that there is none with their key, and the stored rows with those keys."""
        if VERSION not in rows:
            return rows
        is_withdrawn = pl.col(VERSION).eq_missing(WITHDRAWN)
        if not rows.select(is_withdrawn.any()).item():
            return rows
        is_unknown = pl.col(UNKNOWN).is_not_null() if UNKNOWN in rows else False
        is_replaced = ((pl.col(SOURCE) < self.old_sources) | is_unknown) & is_withdrawn.any().over(table.key_names)
        return rows.filter(~is_withdrawn, ~is_replaced)

    def check_against_owners(self, table: Table, register: Table) -> None:
        """Run a table's `owner_checks`, but not on a part that passed them in the stored run, with this register."""
        passed: set[str] = set()
        is_defined_alike = table in self.unchanged and register in self.unchanged
        if is_defined_alike and self.store.stored(register.name).digests == self.earlier.stored(register.name).digests:
            passed = self.earlier.stored(table.name).digests
        owners = register.filled(self.store.read(register))
        for part in self.store.stored(table.name).parts:
            if not part.owners or part.sha256 in passed:
                continue
            rows = self.store.scan(part)
            cells = functools.partial(_cells_with_owners, table, rows, owners)
            for fault in faults_found(table, table.owner_checks, cells):
                reader = CellReader(rows.select(SOURCE, LINE).collect(), self.diagnostics)
                reader.reject(fault.rows, fault.column, fault.cause, fault.cure)

    def _reject_disagreement(self, table: Table, rows: pl.DataFrame, cause: str) -> None:
        assert table.within is not None
        self.diagnostics.reject(rows, table.key[0].name, lambda row: cause, f"Correct {table.within.name}.")
        self.diagnostics.damaged.add(table.name)

    def _reject_unknown(self, table: Table, owner: str, rows: pl.DataFrame, names: OwnerNames) -> None:
        """Report an owner that is not listed, unless a problem that is already reported may have lost its listing."""
        within = table.within
        assert within is not None
        if not self.diagnostics.damaged & {within.name, ANY_TABLE}:
            cause = f"{quoted(owner)} is not in {within.name}"
            if hint := did_you_mean(owner, names.listed):
                cause += f". {hint}"
            cure = f"Add it to {within.name}, or correct its name."
            if names.code_column and (code := name_and_code(rows[table.key[0].name][0])[1]):
                cure = f"Add it to {within.name}, or give the row that it has there the {names.code_column} {code}."
            self.diagnostics.reject(rows, table.key[0].name, lambda row: cause, cure)
        self.diagnostics.damaged.add(table.name)

    def _clean_rows(self, table: Table, rows: pl.DataFrame, diagnostics: Diagnostics) -> pl.DataFrame:
        """Sort by key, and drop repeated keys and the rows that fail a sequence check."""
        rows = self._in_key_order(table, rows, diagnostics)
        rows = apply_checks(table, table.sequence_checks, rows, diagnostics, dialect=Dialect())
        marks = [name for name in rows.columns if name.startswith((AS_GIVEN, UNKNOWN)) and rows[name].count()]
        return rows.select(*(name for name in table.by_name if name in rows), SOURCE, LINE, *marks)

    def _in_key_order(self, table: Table, rows: pl.DataFrame, diagnostics: Diagnostics) -> pl.DataFrame:
        key = table.key_names
        if in_key_order(rows, key):
            return rows
        rows = sorted_by(rows, key)
        if in_key_order(rows, key):
            return rows
        as_before = [pl.col(name).eq_missing(pl.col(name).shift(1)) for name in key]
        repeats = pl.all_horizontal(pl.col(_POSITION) > 0, *as_before)
        rows = rows.with_row_index(_POSITION)
        is_shared = rows.select(repeats | repeats.shift(-1, fill_value=False)).to_series()
        chosen = self._one_per_key(table, rows.filter(is_shared), diagnostics)[_POSITION]
        return rows.filter((~is_shared).scatter(chosen, True)).drop(_POSITION)

    def _one_per_key(self, table: Table, rows: pl.DataFrame, diagnostics: Diagnostics) -> pl.DataFrame:
        """Keep the new row over a stored one, then the highest version, then the first. Report those that conflict."""
        key = table.key_names
        if self.old_sources:
            new = pl.col(SOURCE) >= self.old_sources
            rows = rows.filter(new | ~new.any().over(key))
        if VERSION in rows:
            superseded = (pl.col(VERSION) < pl.col(VERSION).max().over(key)).fill_null(False)
            diagnostics.note_rows(f"Rows of {table.name} gave way to a higher price version", rows.filter(superseded))
            rows = rows.filter(~superseded)
        values = [name for name in table.by_name if name in rows and name not in key]
        rows = rows.sort(*key, SOURCE, LINE)
        filled = rows.select(*key, SOURCE, LINE, *(table.cells(rows, name) for name in values))
        if PERIOD in rows:
            filled = filled.with_columns(grid_minutes=rows[PERIOD])
            values.append("grid_minutes")
        filled = filled.with_columns(_first=pl.struct(key).is_first_distinct(), _row=pl.int_range(pl.len()))
        first_of_key = filled[filled.select(pl.when("_first").then("_row").forward_fill()).to_series()]
        differs = pl.select(
            pl.coalesce(
                *(pl.when(filled[name].ne_missing(first_of_key[name])).then(pl.lit(name)) for name in values), None
            )
        ).to_series()
        filled = filled.with_columns(
            _differs=differs, _other_source=first_of_key[SOURCE], _other_line=first_of_key[LINE]
        )
        repeats = filled.filter(~pl.col("_first"), pl.col("_differs").is_null())
        diagnostics.note_rows(f"Rows of {table.name} that repeat another exactly were dropped", repeats)

        def cause(row: Mapping[str, Any]) -> str:
            other = diagnostics.where(row["_other_source"], row["_other_line"])
            return f"conflicts with {other}: the same {', '.join(key)}, but another value"

        cure = "Keep one row for each key. To revise a stored run, give the new rows to `trueup resettle`."
        for (name,), conflicts in filled.drop_nulls("_differs").group_by("_differs", maintain_order=True):
            diagnostics.damaged.add(table.name)
            diagnostics.reject(conflicts, str(name), cause, cure)
        return rows.filter(filled["_first"])
