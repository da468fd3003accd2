"""Finds the cells in which two runs' inputs differ."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Final

import polars as pl

from trueup.ingest.writing.table_writer import PART_ROWS
from trueup.schema.table import LINE, SOURCE, Table
from trueup.store.row_buffer import batches
from trueup.store.store import Store

CHANGES: Final = pl.Schema(
    {
        "table": pl.String,
        "owner": pl.String,
        "column": pl.String,
        "old_source": pl.UInt32,
        "old_line": pl.UInt32,
        "new_source": pl.UInt32,
        "new_line": pl.UInt32,
        "description": pl.String,
    }
)
"""One row for each changed cell. A null `column` is a row that only one run has. `description` is for the user."""


def changed_cells(tables: Iterable[Table], old: Store, new: Store) -> pl.DataFrame:
    found = [rows.select(CHANGES.names()) for table in tables for rows in _changes(table, old, new)]
    return pl.concat([pl.DataFrame(schema=CHANGES), *found])


def cells_by_table(changes: pl.DataFrame, side: str) -> dict[str, pl.DataFrame]:
    """The changed cells that the "old" or the "new" run has, with their source and line in that run."""
    cells = changes.drop_nulls(f"{side}_source").rename({f"{side}_source": SOURCE, f"{side}_line": LINE})
    return {str(table): rows for (table,), rows in cells.partition_by("table", as_dict=True).items()}


def _changes(table: Table, old: Store, new: Store) -> Iterator[pl.DataFrame]:
    in_old, in_new = pl.col("old_source").is_not_null(), pl.col("new_source").is_not_null()
    for owners in batches(_owners_to_compare(table, old, new), 2 * PART_ROWS):
        before, after = old.read(table, owners), new.read(table, owners)
        values = [name for name in table.by_name if name not in table.key_names and (name in before or name in after)]
        before, after = (
            rows.select(*table.key_names, *(table.cells(rows, name) for name in values), SOURCE, LINE).rename(
                {SOURCE: f"{side}_source", LINE: f"{side}_line", **{name: f"{side} {name}" for name in values}}
            )
            for side, rows in (("old", before), ("new", after))
        )
        both = before.join(
            after, on=table.key_names, how="full", coalesce=True, nulls_equal=True, maintain_order="left_right"
        )
        owner = both[table.owner.name] if table.owner else pl.lit("")
        both = both.with_columns(table=pl.lit(table.name), owner=owner, column=pl.lit(None, pl.String))
        yield both.filter(~in_old).with_columns(description=f"{table.name} row added" + _location(new, "new"))
        yield both.filter(~in_new).with_columns(description=f"{table.name} row removed" + _location(old, "old"))
        for name in values:
            differing = both.filter(in_old, in_new, pl.col(f"old {name}").ne_missing(pl.col(f"new {name}")))
            was, now = (table.by_name[name].written(differing[f"{side} {name}"]) for side in ("old", "new"))
            description = f"{table.name}.{name} " + pl.lit(was) + " to " + pl.lit(now) + _location(new, "new")
            yield differing.with_columns(column=pl.lit(name), description=description)


def _owners_to_compare(table: Table, old: Store, new: Store) -> dict[str, int]:
    """The row count of each entity in the Parquet parts that differ. Parts with the same hash are never opened."""
    old_parts, new_parts = (store.contents.tables[table.name].parts if store.has(table) else [] for store in (old, new))
    unchanged = {part.sha256 for part in old_parts} & {part.sha256 for part in new_parts}
    sizes: Counter[str] = Counter()
    for part in (*old_parts, *new_parts):
        if part.sha256 not in unchanged:
            sizes.update(part.owners)
    return dict(sorted(sizes.items()))


def _location(store: Store, side: str) -> pl.Expr:
    names = {number: source.name for number, source in enumerate(store.contents.sources)}
    file = pl.col(f"{side}_source").replace_strict(names, return_dtype=pl.String)
    return pl.format(" ({}, line {})", file, f"{side}_line")
