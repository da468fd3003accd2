"""Adds up rows that are parts of an hour, such as a meter's quarter hours."""

from collections.abc import Mapping
from typing import Any

import polars as pl

from trueup.ingest.diagnostics import Diagnostics
from trueup.schema import calendar
from trueup.schema.table import LINE, SOURCE, Table


def whole_hours(table: Table, parts: pl.DataFrame, grids: Mapping[int, int], diagnostics: Diagnostics) -> pl.DataFrame:
    """A row for each hour, with its first part's line. `grids` has each source's seconds, and no key is there twice."""
    assert table.time is not None
    hour = table.time.name
    start, seconds = pl.col(hour), pl.col(SOURCE).replace_strict(dict(grids), return_dtype=pl.Int64)
    values = [column.name for column in table.columns if column.name in parts]
    parts = parts.with_columns(*(table.cells(parts, name) for name in values), _seconds=seconds)
    hours = parts.group_by(*(name for name in table.key_names if name != hour), start - start % calendar.HOUR)
    summed = hours.agg(
        *(pl.when(pl.col(name).null_count() == 0).then(pl.sum(name)) for name in values),
        pl.col(SOURCE, LINE, "_seconds").first(),
        _count=pl.len(),
        _is_whole=(pl.col("_seconds") * pl.len() == calendar.HOUR).all(),
    )

    def cause(row: Mapping[str, Any]) -> str:
        wanted = f"{calendar.HOUR // row['_seconds']} parts of {row['_seconds'] // 60} minutes"
        return f"is in the hour from {calendar.iso(row[hour])}, which has {row['_count']} of its {wanted}"

    if table.name not in diagnostics.damaged:
        fix = "Give every part of the hour, in a correction too."
        diagnostics.reject(summed.filter(~pl.col("_is_whole")), hour, cause, fix, table)
    return summed.filter("_is_whole").select(*table.key_names, *values, SOURCE, LINE)
