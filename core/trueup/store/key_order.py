"""Puts rows in the order of their keys, and tells whether they are."""

from collections.abc import Iterable, Sequence
from typing import Any, cast

import polars as pl

from trueup.schema.distinct import numbered


def sorted_by(rows: pl.DataFrame, names: Sequence[str]) -> pl.DataFrame:
    """Rows in the order of some columns, nulls first. Those that are equal keep their order."""
    return rows[order_of(rows[name] for name in names)]


def order_of(columns: Iterable[pl.Series]) -> pl.Series:
    """The row numbers that `sorted_by` takes. Columns are packed into few integers, which sort several times faster."""
    packed: list[pl.Series] = []
    room = 0
    for cells in columns:
        numbers = (ranked(cells)[1] if cells.dtype == pl.String else cells.to_physical()).cast(pl.Int64)
        lowest, highest = (cast(int, edge or 0) for edge in (numbers.min(), numbers.max()))
        lowest -= numbers.has_nulls()
        numbers, count = numbers.fill_null(lowest) if numbers.has_nulls() else numbers, highest - lowest + 1
        if count <= room:
            packed[-1] = packed[-1] * count + (numbers - lowest)
        else:
            packed, room = [*packed, numbers - lowest], 2**63 - 1
        room //= count
    keys = pl.DataFrame({str(at): numbers for at, numbers in enumerate(packed)})
    return keys.select(pl.arg_sort_by(keys.columns, maintain_order=True)).to_series()


def ranked(cells: pl.Series) -> tuple[pl.Series, pl.Series]:
    """A column's distinct values in order, and each row's place among them. A null text has none."""
    if cells.dtype != pl.String:
        distinct = cells.unique().sort()
        return distinct, distinct.search_sorted(cells)
    texts, places = numbered(cells)
    order = texts.arg_sort()
    return texts[order], order.arg_sort()[places]


def in_key_order(rows: pl.DataFrame, names: Sequence[str]) -> bool:
    """Whether each row's key is above the one before, so that none repeats."""
    rising = pl.repeat(False, max(rows.height - 1, 0), eager=True)
    for name in reversed(names):
        before, after = rows[name][:-1], rows[name][1:]
        above = (after > before).fill_null(False) | (before.is_null() & after.is_not_null())
        rising = above | (after.eq_missing(before) & rising)
    return rising.all()


def key_sizes(keys: pl.Series) -> dict[Any, int]:
    """How many rows each key has, in order. Equal keys must be adjacent."""
    lengths, values = keys.rle().struct.unnest()
    return dict(zip(values.to_list(), lengths.to_list(), strict=True))
