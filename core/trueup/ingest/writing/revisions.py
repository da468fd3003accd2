"""Completes the rows that revise a stored run: a column that their file lacks keeps its stored values."""

import polars as pl

from trueup.ingest.convert import LACKS, checked
from trueup.ingest.diagnostics import Diagnostics
from trueup.schema.table import LINE, SOURCE, Table, cell_origin


def with_stored_values(table: Table, rows: pl.DataFrame, old_sources: int, diagnostics: Diagnostics) -> pl.DataFrame:
    """Stored and new rows, with the new ones completed and then checked."""
    if LACKS not in rows:
        return rows
    stored, found = rows.filter(pl.col(SOURCE) < old_sources), [rows.filter(pl.col(LACKS).is_null())]
    for (lacks,), new in rows.drop_nulls(LACKS).group_by(LACKS, maintain_order=True):
        kept = [name for name in str(lacks).split(",") if name in stored and stored[name].count()]
        if lacking_keys := [name for name in kept if name in table.key_names and table.by_name[name].optional]:
            new = _without_ambiguous(table, new, stored, lacking_keys, diagnostics)
        kept = [name for name in kept if name not in table.key_names]
        origins = {
            own: pl.coalesce(own, of_row) if own in stored else pl.col(of_row)
            for name in kept
            for own, of_row in zip(cell_origin(name), (SOURCE, LINE), strict=True)
        }
        values = stored.select(*table.key_names, *kept, **origins).unique(table.key_names, keep="first")
        new = new.drop(*kept, *origins, strict=False)
        new = new.join(values, on=table.key_names, how="left", nulls_equal=True, maintain_order="left")
        found.append(checked(table, new, diagnostics))
    return pl.concat(found, how="diagonal").drop(LACKS)


def _without_ambiguous(
    table: Table, new: pl.DataFrame, stored: pl.DataFrame, lacking: list[str], diagnostics: Diagnostics
) -> pl.DataFrame:
    """Without a part of the key, such as a bid's id, a row would be added to those that it is meant to revise."""
    others = [name for name in table.key_names if name not in lacking]
    told_apart = stored.filter(pl.any_horizontal(pl.col(lacking).is_not_null())).select(others)
    cause = "is missing, but the stored rows have it, so it is not known which of them this row revises"
    fix = "Add the column. Leave it blank for a row that is new."
    diagnostics.reject(new.join(told_apart, on=others, how="semi", nulls_equal=True), lacking[0], cause, fix)
    return new.join(told_apart, on=others, how="anti", nulls_equal=True, maintain_order="left")
