"""Builds a store from converted rows: one name per place, key order, one row per key, no overlaps."""

from __future__ import annotations

import datetime as dt
import functools
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import attrs
import polars as pl

from trueup.errors import nearest, quoted
from trueup.ingest.cells import CellReader
from trueup.ingest.convert import apply_checks
from trueup.ingest.diagnostics import ANY_TABLE, Diagnostics
from trueup.parallel import ordered_map
from trueup.schema import calendar
from trueup.schema.columns import Kind
from trueup.schema.table import LINE, SOURCE, VERSION, Table, faults_found
from trueup.store.row_buffer import batches, runs_of
from trueup.store.store import ParquetPart, TableContents, write_part
from trueup.store.table_buffer import TableBuffer, days_of, in_key_order

PART_ROWS = 200_000


def proper_names(pairs: Iterable[tuple[str, str]], known: Mapping[str, str]) -> dict[str, str]:
    """Map each code, and each further name that shares a code, to one name. A name already in use stays."""
    aliases = dict(known)
    for code, name in sorted(pairs):
        proper = aliases.setdefault(code, aliases.get(name, name))
        if name != proper and name not in aliases.values():
            aliases.setdefault(name, proper)
    return {other: proper for other, proper in aliases.items() if other != proper}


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
    """Rows from the first `old_sources` sources give way to later rows with the same key."""

    folder: Path
    aliases: Mapping[str, str]
    old_sources: int
    diagnostics: Diagnostics

    def table(self, table: Table, buffer: TableBuffer, listed: Sequence[str] | None) -> TableContents:
        """Write a table's parts. `listed` holds the owners that the table which this one is `within` lists."""
        rename = self.aliases if table.owner and table.owner.kind is Kind.PLACE else {}
        sizes: Counter[str] = Counter()
        spelt: dict[str, list[str]] = {}
        for owner, rows in buffer.sizes().items():
            sizes[rename.get(owner, owner)] += rows
            spelt.setdefault(rename.get(owner, owner), []).append(owner)
        renames = any(names != [owner] for owner, names in spelt.items()) or (
            self.aliases
            and any(
                column.kind is Kind.PLACE and not column.closed
                for column in table.by_name.values()
                if column is not table.owner
            )
        )
        if (
            not renames
            and set(sizes) <= set(sizes if listed is None else listed)
            and (stored := buffer.as_stored(self.folder))
        ):
            return stored
        if listed is not None and table.within:
            for owner in sorted(set(sizes) - set(listed)):
                self._reject_unknown(table, table.within, owner, buffer.read(spelt[owner]), listed)
                del sizes[owner]

        def build(numbered: tuple[int, list[str]]) -> tuple[ParquetPart, set[dt.date], set[int], Diagnostics]:
            found = Diagnostics(self.diagnostics.sources)
            rows = self._settle_rows(
                table, buffer.read([name for owner in numbered[1] for name in spelt[owner]]), found
            )
            runs = runs_of(rows[table.owner.name]) if table.owner else {"": (0, rows.height)}
            owners = {owner: length for owner, (_, length) in (runs or {}).items()}
            part = write_part(self.folder, f"{table.name}/{numbered[0]:05}.parquet", rows, owners)
            return part, days_of(table, rows), set(rows[SOURCE].unique()), found

        parts, days, sources = [], set[dt.date](), set[int]()
        for part, its_days, its_sources, found in ordered_map(
            build, enumerate(batches(dict(sorted(sizes.items())), PART_ROWS))
        ):
            parts.append(part)
            days |= its_days
            sources |= its_sources
            self.diagnostics.absorb(found)
        buffer.discard()
        return TableContents(parts, sorted(sources), calendar.stretches(days))

    def check_against_owners(self, table: Table, stored: TableContents, owners: pl.DataFrame) -> None:
        """Run a table's `owner_checks`. `owners` has the rows of the table that it is within."""
        for part in stored.parts:
            rows = pl.scan_parquet(self.folder / part.file, glob=False)
            cells = functools.partial(_cells_with_owners, table, rows, owners)
            for fault in faults_found(table, table.owner_checks, cells):
                CellReader(rows.select(SOURCE, LINE).collect(), self.diagnostics).reject(
                    fault.rows, fault.column, fault.cause, fault.cure
                )

    def _reject_unknown(
        self, table: Table, within: Table, owner: str, rows: pl.DataFrame, listed: Sequence[str]
    ) -> None:
        if not self.diagnostics.damaged & {within.name, ANY_TABLE}:
            hint = nearest(owner, listed)
            cause = f"{quoted(owner)} is not in {within.name}{f'. {hint}' if hint.endswith('?') else ''}"
            cure = f"Add it to {within.name}, or correct its name."
            self.diagnostics.reject(rows, table.key[0].name, lambda row: cause, cure)
        self.diagnostics.damaged.add(table.name)

    def _settle_rows(self, table: Table, rows: pl.DataFrame, diagnostics: Diagnostics) -> pl.DataFrame:
        for column in table.by_name.values():
            if column.kind is Kind.PLACE and column.name in rows and self.aliases:
                used = {name: self.aliases[name] for name in rows[column.name].unique() if name in self.aliases}
                rows = rows.with_columns(pl.col(column.name).replace(used)) if used else rows
        if not in_key_order(table, rows):
            rows = rows.sort(table.key_names, maintain_order=True)
            if not in_key_order(table, rows):
                rows = self._one_per_key(table, rows, diagnostics)
        reader = CellReader(rows.select(SOURCE, LINE), diagnostics)
        apply_checks(table, table.sequence_checks, rows, reader, {})
        if reader.bad is not None:
            diagnostics.damaged.add(table.name)
            rows = rows.filter(~reader.bad)
        return rows.select(*(name for name in table.by_name if name in rows), SOURCE, LINE)

    def _one_per_key(self, table: Table, rows: pl.DataFrame, diagnostics: Diagnostics) -> pl.DataFrame:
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
        filled = filled.with_columns(_first=pl.struct(key).is_first_distinct(), _row=pl.int_range(pl.len()))
        leader = filled[filled.select(pl.when("_first").then("_row").forward_fill()).to_series()]
        differs = pl.select(
            pl.coalesce(*(pl.when(filled[name].ne_missing(leader[name])).then(pl.lit(name)) for name in values), None)
        ).to_series()
        filled = filled.with_columns(_differs=differs, _other_source=leader[SOURCE], _other_line=leader[LINE])
        repeats = filled.filter(~pl.col("_first"), pl.col("_differs").is_null())
        diagnostics.note_rows(f"Rows of {table.name} that repeat another exactly were dropped", repeats)
        for (name,), conflicts in filled.drop_nulls("_differs").group_by("_differs", maintain_order=True):
            diagnostics.damaged.add(table.name)
            diagnostics.reject(
                conflicts,
                str(name),
                lambda row: (
                    f"conflicts with {diagnostics.where(row['_other_source'], row['_other_line'])}: "
                    f"the same {', '.join(key)}, but another value"
                ),
                "Keep one row for each key. To revise a stored run, give the new rows to `trueup resettle`.",
            )
        return rows.filter(filled["_first"])
