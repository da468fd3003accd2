"""Reads the table rows that some entities look up, and gives each row a sorted integer key.

A key is `group × TIME_SPAN + instant`, where a group is the entities that look up the same key values, such as the
resources at one price location.
"""

import functools
from typing import Any

import attrs
import polars as pl

from trueup.formula import exact
from trueup.formula.grains import Binding
from trueup.formula.graph import TIME_SPAN
from trueup.schema import calendar
from trueup.schema.columns import DATES
from trueup.schema.filters import as_held
from trueup.schema.table import Table
from trueup.store.store import Store


@attrs.frozen
class KeyedRows:
    """A table's sorted keys, with the group that each entity belongs to. `order` sorts the rows, if they need it."""

    unsorted: pl.DataFrame
    order: pl.Series | None
    keys: pl.Series
    groups: pl.Series

    @functools.cached_property
    def rows(self) -> pl.DataFrame:
        """The row of each key. A table that only gives entities their hours is never copied for this."""
        return self.unsorted if self.order is None else self.unsorted[self.order]


class KeyedTables:
    """The keyed rows of some entities on all days. Every grid of those entities can share them."""

    def __init__(self, store: Store, entities: pl.DataFrame) -> None:
        self.store, self.entities = store, entities
        self._read = functools.cache(store.read)
        self._keyed_rows: dict[tuple[object, ...], KeyedRows] = {}
        self._groupings: dict[tuple[tuple[str, str], ...], tuple[pl.DataFrame, pl.Series]] = {}

    def keyed(self, binding: Binding) -> KeyedRows:
        cache_key = binding.table, binding.matched, binding.lookup.where
        if cache_key not in self._keyed_rows:
            table, aliases = binding.table, self.store.contents.aliases
            fixed = {name: as_held(table.by_name[name], value, aliases) for name, value in binding.lookup.where}
            self._keyed_rows[cache_key] = self._build_keyed(table, dict(binding.matched), fixed)
        return self._keyed_rows[cache_key]

    def _build_keyed(self, table: Table, matched: dict[str, str], fixed: dict[str, Any]) -> KeyedRows:
        """Read the rows whose `matched` columns equal an entity's attributes, and that have the `fixed` values."""
        owner = table.owner.name if table.owner else ""
        owners = None
        if owner in matched:
            owners = frozenset(self.entities[matched[owner]].drop_nulls().to_list())
        elif owner in fixed:
            owners = frozenset([fixed[owner]])
        rows = self._read(table, owners)
        for column, value in fixed.items():
            rows = rows.filter(table.cells(rows, column) == value)
        if matched:
            known, groups = self._grouping(matched)
            keys = _groups_of_owners(rows[owner], known[owner]) if list(matched) == [owner] else _groups(rows, known)
            if keys.has_nulls():
                rows, keys = rows.filter(keys.is_not_null()), keys.drop_nulls()
        else:
            groups, keys = (pl.zeros(each.height, dtype=pl.Int64, eager=True) for each in (self.entities, rows))
        keys *= TIME_SPAN
        if table.time:
            keys += calendar.day_starts(rows[table.time.name]) if table.time.kind in DATES else rows[table.time.name]
        if keys.is_sorted():
            return KeyedRows(rows, None, keys, groups)
        order = keys.to_frame("key").select(pl.arg_sort_by("key", maintain_order=True)).to_series()
        return KeyedRows(rows, order, keys[order], groups)

    def _grouping(self, matched: dict[str, str]) -> tuple[pl.DataFrame, pl.Series]:
        """The distinct key values that the entities look up, in order, and which of them each entity does."""
        cache_key = tuple(matched.items())
        if cache_key not in self._groupings:
            sought = self.entities.select(**matched)
            known = sought.unique().sort(list(matched))
            self._groupings[cache_key] = known, _groups(sought, known)
        return self._groupings[cache_key]


def _groups(rows: pl.DataFrame, known: pl.DataFrame) -> pl.Series:
    """For each row, the number of the row of `known` that has the same values; null if none has."""
    numbered, names = known.with_columns(_group=pl.int_range(pl.len())), known.columns
    return rows.select(names).join(numbered, on=names, how="left", maintain_order="left", nulls_equal=True)["_group"]


def _groups_of_owners(owners: pl.Series, known: pl.Series) -> pl.Series:
    """As `_groups`, for rows in the order of their owners, who are all known. It compares only a few of the names."""
    firsts = owners.search_sorted(known.drop_nulls())
    after = firsts.search_sorted(exact.row_numbers(owners.len()), side="right")
    return exact.recast(after, pl.Int64) + (known.null_count() - 1)
