"""Finds the cells in which two runs' inputs differ."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Final

import polars as pl

from trueup.ingest.table_writer import PART_ROWS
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
        "what": pl.String,
    }
)
"""A changed cell, or with no `column` a row that only one side has. `what` says it in words."""


def changed_cells(tables: Iterable[Table], old: Store, new: Store) -> pl.DataFrame:
    found = [rows.select(CHANGES.names()) for table in tables for rows in _changes(table, old, new)]
    return pl.concat([pl.DataFrame(schema=CHANGES), *found])


def sought_in(changes: pl.DataFrame, side: str) -> dict[str, pl.DataFrame]:
    """The changed cells as one side holds them, by table."""
    cells = changes.drop_nulls(f"{side}_source").rename({f"{side}_source": SOURCE, f"{side}_line": LINE})
    return {str(table): rows for (table,), rows in cells.partition_by("table", as_dict=True).items()}


def _changes(table: Table, old: Store, new: Store) -> Iterator[pl.DataFrame]:
    parts = [store.contents.tables[table.name].parts if store.has(table) else [] for store in (old, new)]
    unchanged = {part.sha256 for part in parts[0]} & {part.sha256 for part in parts[1]}
    sizes: Counter[str] = Counter()
    for part in (*parts[0], *parts[1]):
        sizes.update(part.owners if part.sha256 not in unchanged else {})
    for owners in batches(dict(sorted(sizes.items())), 2 * PART_ROWS):
        before, after = (store.read(table, owners) for store in (old, new))
        values = [name for name in table.by_name if name not in table.key_names and (name in before or name in after)]
        sides = [
            rows.select(*table.key_names, *(table.cells(rows, name) for name in values), SOURCE, LINE).rename(
                {SOURCE: f"{side}_source", LINE: f"{side}_line", **{name: f"{side} {name}" for name in values}}
            )
            for side, rows in (("old", before), ("new", after))
        ]
        both = sides[0].join(
            sides[1], on=table.key_names, how="full", coalesce=True, nulls_equal=True, maintain_order="left_right"
        )
        here = pl.col("old_source").is_not_null(), pl.col("new_source").is_not_null()
        owner = both[table.owner.name] if table.owner else pl.lit("")
        tagged = both.with_columns(table=pl.lit(table.name), owner=owner, column=pl.lit(None, pl.String))
        yield tagged.filter(~here[0]).with_columns(what=f"{table.name} row added (" + _place(new, "new") + ")")
        yield tagged.filter(~here[1]).with_columns(what=f"{table.name} row removed (" + _place(old, "old") + ")")
        for name in values:
            differing = tagged.filter(*here, pl.col(f"old {name}").ne_missing(pl.col(f"new {name}")))
            was, now = (table.by_name[name].written(differing[f"{side} {name}"]) for side in ("old", "new"))
            what = f"{table.name}.{name} " + pl.lit(was) + " to " + pl.lit(now) + " (" + _place(new, "new") + ")"
            yield differing.with_columns(column=pl.lit(name), what=what)


def _place(store: Store, side: str) -> pl.Expr:
    names = {number: source.name for number, source in enumerate(store.contents.sources)}
    return pl.format(
        "{}, line {}", pl.col(f"{side}_source").replace_strict(names, return_dtype=pl.String), f"{side}_line"
    )
