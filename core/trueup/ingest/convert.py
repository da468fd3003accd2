"""Turns rows of cells into typed rows of a table, leaving out and reporting those that are wrong."""

import functools
from collections.abc import Iterable
from decimal import Decimal

import polars as pl

from trueup.ingest.cells import CellReader, trimmed
from trueup.ingest.day_order import slashed_days
from trueup.ingest.diagnostics import CELL_HEADER, Diagnostics, origin_of
from trueup.ingest.dialect import Dialect
from trueup.ingest.key_times import day_column, is_of_a_period, key_instants
from trueup.schema import calendar, times
from trueup.schema.columns import DATES, MILLION, NAMES, Column, Kind
from trueup.schema.table import UNKNOWN, UNUSED, VERSION, Check, Table, cell_origin, faults_found

LACKS = "_lacks"
"""An extra column of rows that revise a stored run: the columns that their file does not have, with commas between."""
_BLANK_FIX = "Fill it in. A blank is never taken for zero."
_ZERO_FIX = _BLANK_FIX + ' If it does mean 0, say so in the layout: values = {{ {} = {{ "" = "0" }} }}.'
_WHOLE_DAYS = (
    "An end of {} that is a day with no time means the midnight at which that day begins, so the day itself is not "
    "included. To include it, give the next day"
)
CENT = MILLION // 100
_TOTAL = r"(?i)^\W*((grand|sub|hour(ly)?|daily)\W*)?totals?\W*$"
_SUBTOTAL = r"(?i)^(.+?)\W+(sub-?)?totals?$"
"""As a spreadsheet labels the sum of one name's rows."""


def convert(table: Table, rows: pl.DataFrame, dialect: Dialect, diagnostics: Diagnostics) -> pl.DataFrame:
    """Typed rows from rows whose columns have the table's names. Columns that are wholly blank are left out.

    A revision's rows are not `checked` until they have their stored values.
    """
    reader = CellReader(origin_of(rows), diagnostics, dialect)
    for name in (name for name, terms in dialect.sums.items() if terms.keys() <= set(rows.columns)):
        rows = rows.with_columns(_sum(name, rows, reader))
    given = [c for c in table.by_name.values() if c.name in rows and rows[c.name].null_count() < rows.height]
    typed = reader.origin.with_columns(_read(table, c, rows, reader).rechunk().alias(c.name) for c in given)
    if dialect.fixed_offset is not None or "UTC" in dialect.zones.values():
        typed = _with_eastern_day(table, typed)
    derived = [column.name for column in table.columns if column.parts and column.parts[0][0] in rows]
    if not dialect.is_revision:
        typed = _add_up_parts(table, typed, reader)
    unreadable = reader.rejected
    for column in table.by_name.values():
        if column.name in typed or column.required:
            _check(table, column, rows, table.cells(typed, column.name), reader, unreadable)
    typed = typed.with_columns(rows[name] for name in (VERSION, UNKNOWN, UNUSED) if name in rows)
    if dialect.is_revision:
        lacks = [pl.lit(name) for name in table.by_name if name not in rows and name not in derived]
        lines = {name: line for name in table.by_name if (line := cell_origin(name)[1]) in rows}
        lacks += [pl.when(rows[line].is_null()).then(pl.lit(name)) for name, line in lines.items()]
        typed = typed.with_columns(pl.concat_str(pl.lit(""), *lacks, separator=",", ignore_nulls=True).alias(LACKS))
    typed = _drop_rejected(table, typed, reader)
    if not dialect.is_revision:
        typed = apply_checks(table, table.checks, typed, diagnostics, dialect)
    if not (dialect.date_order or dialect.from_reader):
        diagnostics.slashed_days.update(slashed_days(table, rows, typed))
    return typed.with_columns(table.cells(typed, name) for name in table.key_names).drop(CELL_HEADER, strict=False)


def _sum(name: str, rows: pl.DataFrame, reader: CellReader) -> list[pl.Series]:
    """A column from its terms, with the line of the first. It is blank only where all of them are."""
    terms = reader.dialect.sums[name]
    blanks = {term: trimmed(rows[term]).is_null() for term in terms}
    all_blank = functools.reduce(pl.Series.__and__, blanks.values())
    for term, is_blank in blanks.items():
        reader.reject(is_blank & ~all_blank, term, "is blank", _ZERO_FIX.format(name))
    values = {term: reader.trillionths(rows[term], term).cast(pl.Decimal(38, 12)).fill_null(0) for term in terms}
    total = functools.reduce(pl.Series.__add__, (values[term] / MILLION**2 * sign for term, sign in terms.items()))
    total = total.alias(name)
    lines = [rows[line].alias(cell_origin(name)[1]) for term in terms if (line := cell_origin(term)[1]) in rows]
    reader.origin = reader.origin.with_columns(lines[:1])
    return [total.zip_with(~all_blank, total.clear(1)), *lines[:1]]


def checked(table: Table, typed: pl.DataFrame, diagnostics: Diagnostics) -> pl.DataFrame:
    """Those of a revision's completed rows that have all that they need, and pass the table's checks."""
    reader = CellReader(origin_of(typed), diagnostics)
    typed = _add_up_parts(table, typed, reader)
    is_known = typed[UNKNOWN].is_null() if UNKNOWN in typed else True
    for column in (column for column in table.columns if column.required):
        is_blank = table.cells(typed, column.name).is_null() & is_known
        reader.reject(is_blank, column.name, "is blank or missing, and no stored row gives it", _BLANK_FIX)
    return apply_checks(table, table.checks, _drop_rejected(table, typed, reader), diagnostics)


def apply_checks(
    table: Table,
    checks: Iterable[Check],
    typed: pl.DataFrame,
    diagnostics: Diagnostics,
    dialect: Dialect | None = None,
    owners: pl.DataFrame | None = None,
) -> pl.DataFrame:
    """Report the rows that fail a check, and return the others. `owners` are the rows of the table's register."""
    reader = CellReader(origin_of(typed), diagnostics, dialect or Dialect())

    @functools.cache
    def cells(name: str) -> pl.Series:
        if owners is None or table.within is None or "." not in name:
            return table.cells(typed, name)
        values = table.within.cells(owners, name.removeprefix(f"{table.within.name}."))
        return typed[table.key[0].name].replace_strict(owners[table.within.key[0].name], values, default=None)

    for fault in faults_found(table, checks, cells):
        reader.reject(fault.rows, fault.column, fault.cause, fault.cure)
    return _drop_rejected(table, typed, reader)


def _drop_rejected(table: Table, typed: pl.DataFrame, reader: CellReader) -> pl.DataFrame:
    reader.diagnostics.damaged.update([] if reader.rejected is None else [table.name])
    return reader.sound(typed)


def _read(table: Table, column: Column, rows: pl.DataFrame, reader: CellReader) -> pl.Series:
    """One column's cells as values of its kind."""
    name, cells, dialect = column.name, rows[column.name], reader.dialect
    if column.kind in NAMES:
        return reader.names(cells, column, name)
    if column.kind is Kind.FLAG:
        return reader.flags(cells, name)
    if column.kind is Kind.NUMBER:
        return reader.numbers(cells, column, name, dialect.scales.get(name, 1))
    if column.kind in DATES:
        return reader.dates(cells, column.kind, name)
    if cells.dtype == pl.Int64 and dialect.from_reader:
        return cells
    if column is table.time:
        return key_instants(table, rows, reader)
    if (is_period := is_of_a_period(table, column)) and name == "end":
        stamps = reader.unreported().stamps(cells, name)
        # A workbook holds a date as its midnight.
        are_dates = (stamps["wall"] % times.DAY_SECONDS == 0).all() and not stamps["offset"].count()
        reader.diagnostics.note_rows(_WHOLE_DAYS.format(table.name), rows.filter(~stamps["has_time"] | are_dates))
    zones, is_strict = reader.stated_zones(rows, name), bool(dialect.zones.get(name))
    return reader.instants(cells, name, zones, strict_zone=is_strict, whole_days=is_period)


def _check(
    table: Table, column: Column, rows: pl.DataFrame, values: pl.Series, reader: CellReader, unread: pl.Series | None
) -> None:
    """Reject values that the column does not allow. A cell that was left `unread` is not also called blank."""
    name, line, cells = column.name, cell_origin(column.name)[1], rows.get_column(column.name, default=None)
    reject = functools.partial(reader.reject, cells=cells)
    if column.required and values.has_nulls():
        blank = values.is_null()
        if reader.dialect.is_revision and column not in table.key:  # what its file lacks comes from the stored rows
            blank &= rows[line].is_not_null() if line in rows else name in rows
        if cells is not None and unread is not None:
            blank &= ~unread | trimmed(cells).is_null()
        reader.reject(blank, name, "is blank", _ZERO_FIX.format(name) if line in rows else _BLANK_FIX)
    if column.kind is Kind.HOUR and (minutes := reader.dialect.grid_minutes):
        fix = "Correct the time, or grid_minutes in the layout."
        reject(values % (minutes * 60) != 0, name, f"is not on a grid of {minutes} minutes", fix)
    elif column.kind is Kind.HOUR:
        fix = "Give the time at which the hour begins. A meter's parts of an hour need grid_minutes in a layout."
        reject(values % calendar.HOUR != 0, name, "is not on the hour", fix)
    if column.kind is Kind.TEXT and column.required and column in table.key and table.time and not table.within:
        names = values.unique()
        totals = names.filter(names.str.contains(_TOTAL) | names.str.extract(_SUBTOTAL).is_in(names.implode()))
        fix = "Leave such rows out, in the file or with where in a layout. If it is a name, give it another."
        reject(values.is_in(totals.implode()), name, "looks like the label of a row that adds up others", fix)
    if column.whole:
        reject(values % MILLION != 0, name, "is not a whole number", "Correct it.")
    for limit, beyond, word in ((column.minimum, values.lt, "below"), (column.maximum, values.gt, "above")):
        if limit is not None:
            cause = "is negative, which it cannot be" if (limit, word) == (0, "below") else f"is {word} {limit}"
            reject(beyond(int(Decimal(limit) * MILLION)), name, cause, f"Correct it: {name} cannot be {word} {limit}.")


def _with_eastern_day(table: Table, typed: pl.DataFrame) -> pl.DataFrame:
    """Where a table has the day beside its hour, a date on another clock is replaced by the hour's operating day."""
    day, hour = day_column(table, typed), table.time
    if day is None or hour is None or hour.kind is not Kind.HOUR or hour.name not in typed:
        return typed
    return typed.with_columns(calendar.days_of(typed[hour.name]).fill_null(typed[day]).alias(day))


def _add_up_parts(table: Table, typed: pl.DataFrame, reader: CellReader) -> pl.DataFrame:
    """Fill each column that has `parts` from their sum, and reject a stated value that differs from it."""
    for column in table.columns:
        if column.parts and column.parts[0][0] in typed:
            total = functools.reduce(pl.Series.__add__, (table.cells(typed, n) * sign for n, sign in column.parts))
            stated = table.cells(typed, column.name)
            formula = " ".join(f"{'+' if sign > 0 else '−'} {name}" for name, sign in column.parts).removeprefix("+ ")
            fix = f"Check each part's sign: here {column.name} = {formula}. Some tools export the opposite sign."
            reader.reject((stated - total).abs() > 2 * CENT, column.name, f"is not {formula}", fix)
            typed = typed.with_columns(stated.fill_null(total)).drop(column.parts[0][0])
    return typed
