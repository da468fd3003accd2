"""Leaves one row for each key: a new row revises a stored one, a copy is dropped, and any other is a conflict."""

from collections.abc import Mapping
from typing import Any

import polars as pl

from trueup.ingest.diagnostics import Diagnostics
from trueup.ingest.writing.regrid import PERIOD
from trueup.schema.columns import Kind
from trueup.schema.table import LINE, SOURCE, UNKNOWN, UNUSED, VERSION, WITHDRAWN, Table
from trueup.store.key_order import in_key_order, sorted_by


def without_outdated(table: Table, rows: pl.DataFrame, old_sources: int) -> pl.DataFrame:
    """Drop the rows that only say that there is none with their key, or that its values are not known yet.

    The first kind takes the stored row with it. The second stays while no other row has the values.
    """
    is_unknown = pl.col(UNKNOWN).is_not_null() if UNKNOWN in rows else pl.lit(False)
    if VERSION in rows and (rows[VERSION] == WITHDRAWN).any():
        is_withdrawn = pl.col(VERSION).eq_missing(WITHDRAWN)
        is_replaced = ((pl.col(SOURCE) < old_sources) | is_unknown) & is_withdrawn.any().over(table.key_names)
        rows = rows.filter(~is_withdrawn, ~is_replaced)
    return rows.filter(~is_unknown | is_unknown.all().over(table.key_names)) if UNKNOWN in rows else rows


def one_per_key(table: Table, rows: pl.DataFrame, old_sources: int, diagnostics: Diagnostics) -> pl.DataFrame:
    """Rows in key order. Of those with one key it keeps the new, then the highest version, then the first."""
    key = table.key_names
    if in_key_order(rows, key):
        return rows
    rows = sorted_by(rows, [*key, SOURCE, LINE]).with_row_index("_position")
    repeats = pl.all_horizontal(pl.col("_position") > 0, pl.col(key).eq_missing(pl.col(key).shift(1)))
    shared, is_new = rows.filter(repeats | repeats.shift(-1, fill_value=False)), pl.col(SOURCE) >= old_sources
    rivals = shared.filter(is_new | ~is_new.any().over(key))
    if VERSION in rows:
        superseded = (pl.col(VERSION) < pl.col(VERSION).max().over(key)).fill_null(False)
        diagnostics.note_rows(f"Rows of {table.name} gave way to a higher price version", rivals.filter(superseded))
        rivals = rivals.filter(~superseded)
    if rivals.height:
        _report_repeats(table, rivals, diagnostics)
    dropped = shared.join(rivals.unique(key, keep="first"), on="_position", how="anti")["_position"]
    return rows.filter(~pl.col("_position").is_in(dropped.implode())).drop("_position")


def _report_repeats(table: Table, rows: pl.DataFrame, diagnostics: Diagnostics) -> None:
    key = table.key_names
    values = {name: table.cells(rows, name) for name in table.by_name if name in rows and name not in key}
    values |= {name: rows[mark] for name, mark in (("grid_minutes", PERIOD), (UNUSED, UNUSED)) if mark in rows}
    differs = [pl.when(pl.col(name).ne_missing(pl.first(name).over(key))).then(pl.lit(name)) for name in values]
    files = pl.Series([source.name for source in diagnostics.sources])
    rows = rows.with_columns(**values, _file=files[rows[SOURCE]]).with_columns(
        _differs=pl.coalesce(*differs, pl.lit(None, pl.String)),
        _first=pl.struct(SOURCE, LINE).first().over(key),
        _is_first_in_file=pl.struct(*key, "_file").is_first_distinct(),
    )
    repeats = rows.filter(~pl.struct(key).is_first_distinct())
    copies = repeats.filter(pl.col("_differs").is_null())
    ids = [column.name for column in table.key if column.optional and column.kind is Kind.TEXT]
    if ids:  # without their ids, two equal bids look like one bid and its copy
        doubt = "is the same as an earlier row of its file, so it may be a copy, or a second one that adds to it"
        twins = copies.filter(~pl.col("_is_first_in_file"), pl.col(ids[0]).is_null())
        diagnostics.reject(twins, "", doubt, f"Give each its own {ids[0]}, or remove the copy.")
    diagnostics.note_rows(f"Rows of {table.name} that repeat another exactly were dropped", copies)

    def cause(row: Mapping[str, Any]) -> str:
        what = "another cell in a column that is not read" if row["_differs"] == UNUSED else "another value"
        return f"conflicts with {diagnostics.where(*row['_first'].values())}: the same {', '.join(key)}, but {what}"

    fix = f"Keep one row for each key{f', or give each its own {ids[0]}' if ids else ''}. "
    fix += "To revise a stored run, give the new rows to `trueup resettle`."
    for (name,), conflicts in repeats.drop_nulls("_differs").group_by("_differs", maintain_order=True):
        diagnostics.reject(conflicts, "" if name == UNUSED else str(name), cause, fix, table)
