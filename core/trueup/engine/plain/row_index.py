"""Finds a table's rows by the values of some columns, for steps in plain Python, which ask many thousands of times."""

import functools
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import polars as pl

from trueup.engine.plain.calls import IS_DEFAULT
from trueup.schema.columns import INSTANTS
from trueup.schema.table import LINE, SOURCE, UNKNOWN, Table
from trueup.store.parts import day_of_each
from trueup.store.store import Store

MOST_ROWS_INDEXED = 5_000_000
FEWEST_INDEXES = 16
"""So many are kept however large they are, as one step may go back and forth between a few tables."""
SMALL_TABLE = 20_000
"""A table of no more rows is indexed whole and held as dicts. A larger one is indexed an owner at a time."""


class RowIndex:
    """The `rows` of an owner, or of all with None, by the values in the columns `by`."""

    def __init__(self, store: Store, table: Table, owner: str | None, by: tuple[str, ...]) -> None:
        held = store.read(table, None if owner is None else [owner])
        rows = table.filled(held).with_columns(held.select(pl.col(f"^({UNKNOWN}|{SOURCE} .*|{LINE} .*)$")))
        rows = rows.with_columns(
            (rows[name].is_not_null() & (held[name].is_null() if name in held else True)).alias(IS_DEFAULT + name)
            for name, column in table.by_name.items()
            if column.default is not None or column.default_from
        )
        if "day" in by and "day" not in rows and table.time and table.time.kind in INSTANTS:
            rows = rows.with_columns(day=day_of_each(table, rows))
        self.rows, self._is_small = rows, owner is None and rows.height <= SMALL_TABLE
        self.positions: dict[tuple[Any, ...], list[int]] = {(): list(range(rows.height))}
        if by:
            groups = rows.with_row_index("_row").group_by(by).agg("_row")
            self.positions = {tuple(group[:-1]): group[-1] for group in groups.iter_rows()}

    def cells(self, positions: Sequence[int]) -> list[dict[str, Any]]:
        if self._is_small or not positions:
            return [self._dicts[at] for at in positions]
        return self.rows[positions].to_dicts()

    @functools.cached_property
    def _dicts(self) -> list[dict[str, Any]]:
        return self.rows.to_dicts()


class RowIndexes:
    """The indexes of a store's tables. Those used longest ago are dropped when there are too many rows."""

    def __init__(self, store: Store) -> None:
        self._store, self._rows_indexed = store, 0
        self._indexes: dict[Hashable, RowIndex] = {}
        self._goes_by_owner = functools.cache(
            lambda table: bool(table.owner) and sum(store.owners(table).values()) > SMALL_TABLE
        )

    def find(self, table: Table, held: Mapping[str, Any]) -> tuple[RowIndex, Sequence[int]]:
        """An index, and the positions in it of the rows that hold these values. None for the owner finds all."""
        sought, owner = dict(held), None
        if table.owner and (sought.get(table.owner.name) is None or self._goes_by_owner(table)):
            owner = sought.pop(table.owner.name, None)
        index = self._index(table, owner, tuple(sought))
        return index, index.positions.get(tuple(sought.values()), ())

    def _index(self, table: Table, owner: str | None, by: tuple[str, ...]) -> RowIndex:
        key = table, owner, by
        if (index := self._indexes.pop(key, None)) is None:
            while self._rows_indexed > MOST_ROWS_INDEXED and len(self._indexes) > FEWEST_INDEXES:
                self._rows_indexed -= self._indexes.pop(next(iter(self._indexes))).rows.height
            index = RowIndex(self._store, table, owner, by)
            self._rows_indexed += index.rows.height
        self._indexes[key] = index  # the last to be dropped
        return index
