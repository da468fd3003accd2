"""Writes a table's rows as Parquet parts, and lists what they hold."""

import datetime as dt
import hashlib
import io
from collections.abc import Sequence
from pathlib import Path

import attrs
import polars as pl

from trueup.schema import calendar
from trueup.schema.columns import DATES, Kind
from trueup.schema.table import SOURCE, Table
from trueup.store.store import ParquetPart, Store, TableContents

ROW_GROUP = 65_536


@attrs.frozen
class WrittenPart:
    """A part that is on disk, with the days and the inputs that its rows are from."""

    part: ParquetPart
    days: set[dt.date]
    sources: set[int]


def write_part(path: Path, table: Table, rows: pl.DataFrame, owners: dict[str, int]) -> WrittenPart:
    """Write rows that are in key order to a file in the table's folder. `owners` says how many each has."""
    data = io.BytesIO()
    rows.write_parquet(data, compression="lz4", statistics=False, row_group_size=ROW_GROUP)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(data.getbuffer())
    part = ParquetPart(f"{table.name}/{path.name}", hashlib.sha256(data.getbuffer()).hexdigest(), data.tell(), owners)
    return WrittenPart(part, days_of(table, rows), set(rows[SOURCE].unique()))


def copied_part(store: Store, table: Table, part: ParquetPart, folder: Path) -> WrittenPart:
    """Copy a stored part, as it is, to another store's folder."""
    store.copy_parts([part], folder)
    rows = pl.read_parquet(folder / part.file, columns=[SOURCE, *([table.time.name] if table.time else [])], glob=False)
    return WrittenPart(part, days_of(table, rows), set(rows[SOURCE].unique()))


def table_contents(parts: Sequence[WrittenPart]) -> TableContents:
    days = {day for written in parts for day in written.days}
    sources = {source for written in parts for source in written.sources}
    return TableContents([written.part for written in parts], sorted(sources), calendar.stretches(days))


def day_of_each(table: Table, rows: pl.DataFrame) -> pl.Series:
    """Each row's day, which is null if it has no time."""
    if table.time is None:
        return pl.Series(dtype=pl.Date).clear(rows.height)
    moments = rows[table.time.name]
    return (
        moments if table.time.kind in DATES else calendar.days_of(moments - int(table.time.kind is Kind.INTERVAL_END))
    )


def days_of(table: Table, rows: pl.DataFrame) -> set[dt.date]:
    """The days on which some rows fall."""
    if table.time is None:
        return set()
    moments = rows[table.time.name].drop_nulls()
    if table.time.kind in DATES:
        return set(moments.unique())
    # An interval belongs to the hour in which it begins.
    hours = (moments - int(table.time.kind is Kind.INTERVAL_END)) // calendar.HOUR
    hours = hours.filter(hours.ne_missing(hours.shift(1))).unique()
    return set(calendar.days_of(hours * calendar.HOUR).unique())
