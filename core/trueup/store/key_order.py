"""Puts rows in the order of their keys, and tells whether they are."""

from collections.abc import Sequence
from typing import Any

import polars as pl


def sorted_by(rows: pl.DataFrame, names: Sequence[str]) -> pl.DataFrame:
    """Rows in the order of some columns, nulls first. Those that are equal keep their order."""
    keys = pl.DataFrame([_ranked(rows[name]) for name in names])
    return rows[keys.select(pl.arg_sort_by(names, maintain_order=True)).to_series()]


def _ranked(cells: pl.Series) -> pl.Series:
    """Text as integers in the same order, which sort several times faster."""
    if not isinstance(cells.dtype, pl.String | pl.Categorical):
        return cells
    return cells.cast(pl.Enum(cells.unique().drop_nulls().cast(pl.String).sort())).to_physical()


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
