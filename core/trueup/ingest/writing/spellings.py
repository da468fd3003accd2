"""Refuses names that differ only in case or spacing, which would otherwise pass for two traders, places or bids."""

import functools
from collections.abc import Mapping
from typing import Any

import polars as pl

from trueup.errors import quoted
from trueup.ingest.diagnostics import Diagnostics
from trueup.schema.columns import Kind
from trueup.schema.table import LINE, SOURCE, Table
from trueup.store.store import Store


def reject_other_spellings(store: Store, tables: list[Table], old_sources: int, diagnostics: Diagnostics) -> None:
    """Columns are compared if they have one name, or hold places. Owners that a register lists have its spelling."""
    keys = {name for table in tables for name in table.key_names} | {"participant"}
    scans: dict[str, list[pl.LazyFrame]] = {}
    for table in tables:
        for name, column in table.by_name.items():
            is_open = (column.kind is Kind.PLACE and not column.closed) or (column.kind is Kind.TEXT and name in keys)
            if is_open and not (table.within and column is table.owner):
                found = [scan for scan in store.scans(table) if name in scan.collect_schema()]
                firsts = [scan.select(SOURCE, LINE, name=name).unique("name", keep="first") for scan in found]
                kind = "place" if column.kind is Kind.PLACE else name
                scans.setdefault(kind, []).extend(first.with_columns(column=pl.lit(name)) for first in firsts)
    for found in filter(None, scans.values()):
        names = pl.concat(scan.collect() for scan in found).drop_nulls().sort(SOURCE, LINE).unique("name", keep="first")
        plain = pl.col("name").str.to_lowercase().str.replace_all(r"\s", "")
        names = names.sort(SOURCE, LINE).with_columns(first=pl.struct("name", SOURCE, LINE).first().over(plain))
        others = names.filter(pl.col("name") != pl.col("first").struct["name"], pl.col(SOURCE) >= old_sources)
        for (name,), rows in others.group_by("column", maintain_order=True):
            diagnostics.reject(rows, str(name), functools.partial(_cause, diagnostics), _FIX)


_FIX = "Spell them alike, in the file or with values in a layout. If they are two, give them different names."


def _cause(diagnostics: Diagnostics, row: Mapping[str, Any]) -> str:
    first = row["first"]
    where = diagnostics.where(first[SOURCE], first[LINE])
    return f"{quoted(row['name'])} differs only in case or spacing from {quoted(first['name'])}, in {where}"
