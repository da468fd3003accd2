"""Compares the rows of two stores, key by key. Parts that have the same digest in both are never opened."""

from collections import Counter
from collections.abc import Iterator
from typing import Final

import attrs
import polars as pl

from trueup.schema.columns import Column
from trueup.schema.table import LINE, SOURCE, Table
from trueup.store.row_buffer import batches
from trueup.store.store import Store

CELLS_AT_ONCE: Final = 8_000_000
CHANGED: Final = "_changed"
"""The name of a column that differs, or null for a row that only one store has."""


@attrs.frozen
class DifferingRows:
    """Some rows in which two stores differ.

    `rows` has the key, `old_source`, `old_line`, `new_source` and `new_line`, and for each of the `columns` "old NAME",
    "new NAME" and "NAME differs". A store that lacks a row has nulls there.
    """

    rows: pl.DataFrame
    columns: list[str]

    def only_in(self, side: str) -> pl.DataFrame:
        """The rows that just the "old" or just the "new" store has."""
        return self.rows.filter(pl.col("new_source" if side == "old" else "old_source").is_null())

    def changed_in(self, column: str) -> pl.DataFrame:
        """The rows that both stores have, with different values in a column."""
        return self.rows.filter(_in_both(), f"{column} differs")


def differing_rows(table: Table, old: Store, new: Store) -> Iterator[DifferingRows]:
    """A few owners at a time. A blank counts as its column's default."""
    for owners in batches(_owners_to_compare(table, old, new), CELLS_AT_ONCE // max(len(table.by_name), 20)):
        before, after = old.read(table, owners), new.read(table, owners)
        columns = [
            name for name in table.by_name if name not in table.key_names and _is_held(table, name, before, after)
        ]
        before, after = _values(table, before, columns, "old"), _values(table, after, columns, "new")
        keys = table.key_names
        if before.select(keys).equals(after.select(keys)):
            both = before.hstack(after.drop(keys))
        else:
            both = before.join(after, on=keys, how="full", coalesce=True, nulls_equal=True, maintain_order="left_right")
        both = both.with_columns(_differs(table.by_name[name]) for name in columns)
        rows = both.filter(pl.any_horizontal(~_in_both(), *(f"{name} differs" for name in columns)))
        if rows.height:
            yield DifferingRows(rows, columns)


class StoreChanges:
    """Whose rows differ between two stores, and in which columns. Each table is compared once, when it is asked for."""

    def __init__(self, old: Store, new: Store) -> None:
        self.old, self.new = old, new
        self._keys: dict[Table, pl.DataFrame] = {}

    def keys(self, table: Table) -> pl.DataFrame:
        """The distinct keys of the rows that differ, less their time, each with a column that has `CHANGED`."""
        if table not in self._keys:
            names = [column.name for column in table.key if column is not table.time]
            found = [_naming(table.no_rows(), names, None)]
            for batch in differing_rows(table, self.old, self.new):
                found += [_naming(batch.only_in(side), names, None) for side in ("old", "new")]
                found += [_naming(batch.changed_in(column), names, column) for column in batch.columns]
            self._keys[table] = pl.concat(found).unique()
        return self._keys[table]

    def is_added_or_removed(self, table: Table) -> bool:
        """Whether only one of the stores was given the table, or was told that it is complete."""
        return self.old.has(table) != self.new.has(table) or self.old.is_complete(table) != self.new.is_complete(table)

    @property
    def places_are_renamed(self) -> bool:
        """Whether a name that a rule gives for a place may now stand for another."""
        return self.old.contents.aliases != self.new.contents.aliases

    @property
    def days_differ(self) -> bool:
        """Whether any table has rows on other days than before."""
        old, new = ({name: table.days for name, table in s.contents.tables.items()} for s in (self.old, self.new))
        return old != new


def _naming(rows: pl.DataFrame, keys: list[str], column: str | None) -> pl.DataFrame:
    return rows.with_columns(pl.lit(column, pl.String).alias(CHANGED)).select(*keys, CHANGED).unique()


def _is_held(table: Table, name: str, *frames: pl.DataFrame) -> bool:
    """Whether some frame has a column, or the one that it takes its default from."""
    other = table.by_name[name].default_from
    return any(name in rows for rows in frames) or bool(other and _is_held(table, other, *frames))


def _values(table: Table, rows: pl.DataFrame, columns: list[str], side: str) -> pl.DataFrame:
    values = [table.cells(rows, name).alias(f"{side} {name}") for name in columns]
    optional = [name for name in columns if table.by_name[name].optional]
    given = {f"{side} {name} given": rows[name].is_not_null() if name in rows else False for name in optional}
    places = {f"{side}_source": SOURCE, f"{side}_line": LINE}
    return rows.select(*table.key_names, *values, **given, **places)


def _in_both() -> pl.Expr:
    return pl.col("old_source").is_not_null() & pl.col("new_source").is_not_null()


def _differs(column: Column) -> pl.Expr:
    """A step can ask whether an optional cell is given, so there a blank is not the same as its default."""
    names = [column.name, f"{column.name} given"] if column.optional else [column.name]
    unequal = (pl.col(f"old {name}").ne_missing(pl.col(f"new {name}")) for name in names)
    return pl.any_horizontal(unequal).alias(f"{column.name} differs")


def _owners_to_compare(table: Table, old: Store, new: Store) -> dict[str, int]:
    """The row count of each owner in the parts that differ."""
    stored = old.contents_of(table), new.contents_of(table)
    unchanged = stored[0].digests & stored[1].digests
    sizes: Counter[str] = Counter()
    for part in (*stored[0].parts, *stored[1].parts):
        if part.sha256 not in unchanged:
            sizes.update(part.owners)
    return dict(sorted(sizes.items()))
