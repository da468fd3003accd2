"""Turns rows of cells into typed rows of a table, leaving out and reporting those that are wrong."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Mapping
from decimal import Decimal

import attrs
import polars as pl

from trueup.ingest.cells import CellReader, as_text
from trueup.ingest.diagnostics import Diagnostics
from trueup.ingest.headers import DAY_OF_HOUR, TIME_ZONE
from trueup.schema import calendar, times
from trueup.schema.columns import DATES, MILLION, NAMES, Column, Kind
from trueup.schema.numbers import decimal_mark_of
from trueup.schema.table import LINE, SOURCE, VERSION, Check, Table, faults_found

CENT = MILLION // 100
_HOUR_ALONE = r"(?i)^\s*(?:1899-12-3[01] |hb ?)?(\d{1,2})(?:\.0+|(:\d\d(?::\d\d)?))?(\s*[ap]m)?\s*$"


@attrs.frozen
class Dialect:
    """How a sheet is written: its separator, the header over each column, and the zones that headers name."""

    separator: str = ","
    headers: Mapping[str, str] = attrs.Factory(dict)
    zones: Mapping[str, str] = attrs.Factory(dict)
    from_reader: bool = False


def convert(table: Table, rows: pl.DataFrame, dialect: Dialect, diagnostics: Diagnostics) -> pl.DataFrame:
    """Typed rows from rows whose columns have the table's names. Columns that are wholly blank are left out."""
    given = [c for c in table.by_name.values() if c.name in rows and rows[c.name].null_count() < rows.height]
    marks = decimal_mark_of((rows[c.name] for c in given if c.kind is Kind.NUMBER), dialect.separator)
    reader = CellReader(rows.select(SOURCE, LINE), diagnostics, marks)
    typed = reader.origin.with_columns(
        _read(table, column, rows, dialect, reader).alias(column.name) for column in given
    )
    typed = _add_up_parts(table, typed, reader)
    unreadable = reader.bad
    for column in table.by_name.values():
        if column.name in typed or column.required:
            _check_cells(column, table.cells(typed, column.name), dialect, reader, rows, unreadable)
    if reader.bad is not None:
        typed, rows, reader = _drop_rejected(table, reader, typed, rows)
    apply_checks(table, table.checks, typed, reader, dialect.headers)
    if reader.bad is not None:
        typed, rows, reader = _drop_rejected(table, reader, typed, rows)
    keys = (table.cells(typed, name) for name in table.key_names)
    return typed.with_columns(*keys, *([rows[VERSION]] if VERSION in rows else []))


def apply_checks(
    table: Table, checks: Iterable[Check], typed: pl.DataFrame, reader: CellReader, headers: Mapping[str, str]
) -> None:
    """Reject the rows that fail a check."""
    cells = functools.cache(functools.partial(table.cells, typed))
    for fault in faults_found(table, checks, cells):
        reader.reject(fault.rows, headers.get(fault.column, fault.column), fault.cause, fault.cure)


def _drop_rejected(
    table: Table, reader: CellReader, typed: pl.DataFrame, rows: pl.DataFrame
) -> tuple[pl.DataFrame, pl.DataFrame, CellReader]:
    reader.diagnostics.damaged.add(table.name)
    good = pl.lit(True) if reader.bad is None else ~reader.bad
    return (
        typed.filter(good),
        rows.filter(good),
        CellReader(reader.origin.filter(good), reader.diagnostics, reader.marks),
    )


def _read(table: Table, column: Column, rows: pl.DataFrame, dialect: Dialect, reader: CellReader) -> pl.Series:
    cells, header = rows[column.name], dialect.headers.get(column.name, column.name)
    if column.kind in NAMES:
        return reader.names(cells, column, header)
    if column.kind is Kind.FLAG:
        return reader.flags(cells, header)
    if column.kind is Kind.NUMBER:
        return reader.numbers(cells, column, header)
    if column.kind in DATES:
        return reader.dates(cells, column.kind, header)
    if dialect.from_reader and cells.dtype == pl.Int64:
        return cells
    if column is table.time and column.kind is Kind.HOUR and (day := _day_beside(table, rows)) is not None:
        cells = _join_day_and_hour(day, cells, dialect.headers.get(day.name, day.name), header, reader)
    zones = None
    if zone := dialect.zones.get(column.name):
        zones = pl.repeat(times.ZONE_OFFSETS[zone], rows.height, dtype=pl.Int64, eager=True)
    elif TIME_ZONE in rows:
        zones = reader.zone_offsets(rows[TIME_ZONE], dialect.headers.get(TIME_ZONE, TIME_ZONE))
    return reader.instants(cells, header, zones, strict_zone=column is table.time or bool(zone))


def _day_beside(table: Table, rows: pl.DataFrame) -> pl.Series | None:
    """The column that gives the day to an hour written alone. A forecast's day of issue is not one."""
    names = [DAY_OF_HOUR, *(column.name for column in table.key if column.name in ("day", "operating_day"))]
    return next((rows[name] for name in names if name in rows), None)


def _join_day_and_hour(day: pl.Series, hour: pl.Series, day_header: str, header: str, reader: CellReader) -> pl.Series:
    if isinstance(hour.dtype, pl.Datetime):
        return hour
    hour = as_text(hour)
    number, minutes, half = hour.str.extract_groups(_HOUR_ALONE).struct.unnest()
    alone = number.is_not_null()
    if not alone.any():
        return hour
    cause = "is not an hour beginning: those run from 0 to 23, so these may be hours ending"
    reader.reject(number == "24", header, cause, "Give the hour in which each begins (hour ending 1 is 0).", hour)
    days = reader.dates(day, Kind.DAY, day_header)
    joined = days.cast(pl.String) + " " + number + minutes.fill_null(":00") + half.fill_null("")
    return joined.zip_with(alone, hour)


def _add_up_parts(table: Table, typed: pl.DataFrame, reader: CellReader) -> pl.DataFrame:
    for column in table.columns:
        if column.parts and column.parts[0][0] in typed:
            total = functools.reduce(pl.Series.__add__, (table.cells(typed, n) * sign for n, sign in column.parts))
            stated = table.cells(typed, column.name)
            formula = " ".join(f"{'+' if sign > 0 else '−'} {name}" for name, sign in column.parts).removeprefix("+ ")
            cure = f"Check each part's sign: here {column.name} = {formula}. Some tools export the opposite sign."
            reader.reject((stated - total).abs() > 2 * CENT, column.name, f"is not {formula}", cure)
            typed = typed.with_columns(stated.fill_null(total)).drop(column.parts[0][0])
    return typed


def _check_cells(
    column: Column,
    values: pl.Series,
    dialect: Dialect,
    reader: CellReader,
    rows: pl.DataFrame,
    unreadable: pl.Series | None,
) -> None:
    header = dialect.headers.get(column.name, column.name)
    cells = rows.get_column(column.name, default=None)
    if column.required and values.has_nulls():
        blank = values.is_null()
        if cells is not None and unreadable is not None:
            blank &= ~unreadable | (as_text(cells).fill_null("").str.strip_chars() == "")
        reader.reject(blank, header, "is blank", "Fill it in. A blank is never taken for zero.")
    if column.kind is Kind.HOUR:
        cure = "Give the time at which the hour begins."
        reader.reject(values % calendar.HOUR != 0, header, "is not on the hour", cure, cells)
    if column.whole:
        reader.reject(values % MILLION != 0, header, "is not a whole number", "Correct it.", cells)
    for limit, beyond, word in ((column.minimum, values.lt, "below"), (column.maximum, values.gt, "above")):
        if limit is not None:
            cause = "is negative, which it cannot be" if (limit, word) == (0, "below") else f"is {word} {limit}"
            cure = f"Correct it: {column.name} cannot be {word} {limit}."
            reader.reject(beyond(int(Decimal(limit) * MILLION)), header, cause, cure, cells)
