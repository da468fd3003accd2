"""Finds the cells in which two runs' inputs differ."""

from collections.abc import Iterable, Iterator
from typing import Final

import polars as pl

from trueup.schema.table import LINE, SOURCE, Table
from trueup.store.differences import differing_rows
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
    def described(rows: pl.DataFrame, column: str | None, description: pl.Expr) -> pl.DataFrame:
        owner = rows[table.owner.name] if table.owner else pl.lit("")
        name = pl.lit(column, pl.String)
        return rows.with_columns(table=pl.lit(table.name), owner=owner, column=name, description=description)

    for batch in differing_rows(table, old, new):
        yield described(batch.only_in("new"), None, f"{table.name} row added" + _location(new, "new"))
        yield described(batch.only_in("old"), None, f"{table.name} row removed" + _location(old, "old"))
        for name in batch.columns:
            rows = batch.changed_in(name)
            if rows.height:
                was, now = (pl.lit(table.by_name[name].written(rows[f"{side} {name}"])) for side in ("old", "new"))
                yield described(rows, name, f"{table.name}.{name} " + was + " to " + now + _location(new, "new"))


def _location(store: Store, side: str) -> pl.Expr:
    names = {number: source.name for number, source in enumerate(store.contents.sources)}
    file = pl.col(f"{side}_source").replace_strict(names, return_dtype=pl.String)
    return pl.format(" ({}, line {})", file, f"{side}_line")
