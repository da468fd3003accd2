"""Writes converted rows to a store, with one name for each place, in key order, and with one row for each key."""

import functools
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import attrs
import polars as pl

from trueup.errors import nearest, quoted
from trueup.ingest.cells import CellReader
from trueup.ingest.convert import Dialect, apply_checks
from trueup.ingest.diagnostics import ANY_TABLE, Diagnostics
from trueup.parallel import ordered_map
from trueup.schema.columns import Kind
from trueup.schema.table import LINE, SOURCE, VERSION, Table, faults_found
from trueup.store.row_buffer import batches, key_slices
from trueup.store.store import TableContents
from trueup.store.table_buffer import TableBuffer, WrittenPart, in_key_order, table_contents, write_part

PART_ROWS = 200_000


def place_aliases(pairs: Iterable[tuple[str, str]], known: Mapping[str, str]) -> dict[str, str]:
    """Extend `known` from pairs of code and name, so that all names of a place map to one. A name in use stays."""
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
    """Writes tables under `folder`. The first `old_sources` inputs are a stored run's, whose rows new ones replace."""

    folder: Path
    aliases: Mapping[str, str]
    old_sources: int
    diagnostics: Diagnostics

    def write(self, table: Table, buffer: TableBuffer, listed: Sequence[str] | None) -> TableContents:
        """Write a table's parts. Rows of an owner that is not in `listed` are rejected, unless that is None."""
        aliases = self.aliases if table.owner and table.owner.kind is Kind.PLACE else {}
        sizes: Counter[str] = Counter()
        spellings: dict[str, list[str]] = {}
        for name, rows in buffer.sizes().items():
            owner = aliases.get(name, name)
            sizes[owner] += rows
            spellings.setdefault(owner, []).append(name)
        unknown = [] if listed is None else sorted(set(sizes) - set(listed))
        renames_owners = any(names != [owner] for owner, names in spellings.items())
        others = [column for column in table.by_name.values() if column is not table.owner]
        may_rename_others = self.aliases and any(column.kind is Kind.PLACE and not column.closed for column in others)
        if not (unknown or renames_owners or may_rename_others) and (stored := buffer.move_to_store(self.folder)):
            return stored
        for owner in unknown:
            self._reject_unknown(table, owner, buffer.read(spellings[owner]), listed or [])
            del sizes[owner]

        def write_batch(batch: tuple[int, list[str]]) -> tuple[WrittenPart, Diagnostics]:
            number, owners = batch
            diagnostics = Diagnostics(self.diagnostics.sources)
            rows = buffer.read([name for owner in owners for name in spellings[owner]])
            rows = self._clean_rows(table, rows, diagnostics)
            slices = key_slices(rows[table.owner.name]) if table.owner else {"": (0, rows.height)}
            return write_part(self.folder / table.name / f"{number:05}.parquet", table, rows, slices or {}), diagnostics

        parts = []
        for part, diagnostics in ordered_map(write_batch, enumerate(batches(dict(sorted(sizes.items())), PART_ROWS))):
            parts.append(part)
            self.diagnostics.merge(diagnostics)
        buffer.discard()
        return table_contents(parts)

    def check_against_owners(self, table: Table, stored: TableContents, owners: pl.DataFrame) -> None:
        """Run a table's `owner_checks`. `owners` has the rows of the table that it is within."""
        for part in stored.parts:
            rows = pl.scan_parquet(self.folder / part.file, glob=False)
            cells = functools.partial(_cells_with_owners, table, rows, owners)
            for fault in faults_found(table, table.owner_checks, cells):
                reader = CellReader(rows.select(SOURCE, LINE).collect(), self.diagnostics)
                reader.reject(fault.rows, fault.column, fault.cause, fault.cure)

    def _reject_unknown(self, table: Table, owner: str, rows: pl.DataFrame, listed: Sequence[str]) -> None:
        """Report an owner that is not listed, unless a problem that is already reported may have lost its listing."""
        within = table.within
        assert within is not None
        if not self.diagnostics.damaged & {within.name, ANY_TABLE}:
            cause = f"{quoted(owner)} is not in {within.name}"
            if (hint := nearest(owner, listed)).endswith("?"):
                cause += f". {hint}"
            cure = f"Add it to {within.name}, or correct its name."
            self.diagnostics.reject(rows, table.key[0].name, lambda row: cause, cure)
        self.diagnostics.damaged.add(table.name)

    def _clean_rows(self, table: Table, rows: pl.DataFrame, diagnostics: Diagnostics) -> pl.DataFrame:
        """Rename places, sort by key, and drop repeated keys and the rows that fail a sequence check."""
        for column in table.by_name.values():
            if column.kind is Kind.PLACE and column.name in rows and self.aliases:
                used = {name: self.aliases[name] for name in rows[column.name].unique() if name in self.aliases}
                rows = rows.with_columns(pl.col(column.name).replace(used)) if used else rows
        if not in_key_order(table, rows):
            rows = rows.sort(table.key_names, maintain_order=True)
            if not in_key_order(table, rows):
                rows = self._one_per_key(table, rows, diagnostics)
        rows = apply_checks(table, table.sequence_checks, rows, diagnostics, dialect=Dialect())
        return rows.select(*(name for name in table.by_name if name in rows), SOURCE, LINE)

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
