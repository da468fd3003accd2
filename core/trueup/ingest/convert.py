"""Turns rows of cells into typed rows of a table, leaving out and reporting those that are wrong."""

import functools
from collections.abc import Iterable, Mapping
from decimal import Decimal
from fractions import Fraction

import attrs
import polars as pl

from trueup.ingest.cells import CellReader, as_text
from trueup.ingest.diagnostics import CELL_HEADER, Diagnostics, origin_of
from trueup.ingest.headers import DAY_OF_HOUR, TIME_ZONE
from trueup.schema import calendar, times
from trueup.schema.columns import DATES, MILLION, NAMES, Column, Kind
from trueup.schema.numbers import DecimalMark, decimal_mark_of
from trueup.schema.table import UNKNOWN, VERSION, Check, Table, faults_found

LACKS = "_lacks"
"""An extra column of rows that revise a stored run: the columns that their file does not have, with commas between."""
_BLANK_CURE = "Fill it in. A blank is never taken for zero."
_PERIOD = {"start", "end"}
"""A table with both of these times takes whole days for them too."""
CENT = MILLION // 100
_HOUR_ALONE = r"(?i)^\s*(?:1899-12-3[01] |hb ?)?(\d{1,2})(?:\.0+|(:\d\d(?::\d\d)?))?(\s*[ap]m)?\s*$"


@attrs.frozen
class Dialect:
    """How a sheet is written. `headers` and `zones` give, by column name, its header and the time zone named there.

    `marks` is the decimal mark, once it is known. The last four fields come from a layout.
    """

    separator: str = ","
    headers: Mapping[str, str] = attrs.Factory(dict)
    zones: Mapping[str, str] = attrs.Factory(dict)
    from_reader: bool = False
    marks: DecimalMark | None = None
    dates_from_1904: bool = False
    hour_ending: bool = False
    is_revision: bool = False
    scales: Mapping[str, Fraction] = attrs.Factory(dict)
    time_zone: str = ""
    repeated_hour: str = ""
    across: str = ""

    @property
    def fixed_offset(self) -> int | None:
        """The offset of times that state none, if they are not on the Eastern clock."""
        return times.ZONE_OFFSETS.get(self.time_zone)

    def header(self, column: str) -> str:
        return CELL_HEADER if column == self.across else self.headers.get(column, column)


def marks_of(table: Table, rows: pl.DataFrame, separator: str) -> DecimalMark:
    """The decimal mark of some rows."""
    numbers = [c.name for c in table.by_name.values() if c.kind is Kind.NUMBER and c.name in rows]
    return decimal_mark_of((rows[name] for name in numbers), separator)


def day_column(table: Table, rows: pl.DataFrame) -> str | None:
    """The column with the operating day of an hour that is written alone. A forecast's day of issue won't do."""
    names = [DAY_OF_HOUR, *(name for name in table.key_names if name in ("day", "operating_day"))]
    return next((name for name in names if name in rows), None)


def convert(table: Table, rows: pl.DataFrame, dialect: Dialect, diagnostics: Diagnostics) -> pl.DataFrame:
    """Typed rows from rows whose columns have the table's names. Columns that are wholly blank are left out.

    A revision's rows are not `checked` until they have their stored values.
    """
    given = [c for c in table.by_name.values() if c.name in rows and rows[c.name].null_count() < rows.height]
    marks = dialect.marks or marks_of(table, rows, dialect.separator)
    reader = CellReader(origin_of(rows), diagnostics, marks, dates_from_1904=dialect.dates_from_1904)
    converter = _ColumnConverter(table, rows, dialect, reader)
    typed = reader.origin.with_columns(converter.read(column).rechunk().alias(column.name) for column in given)
    if dialect.fixed_offset is not None or "UTC" in dialect.zones.values():
        typed = _with_eastern_day(table, typed)
    derived = [column.name for column in table.columns if column.parts and column.parts[0][0] in rows]
    if not dialect.is_revision:
        typed = _add_up_parts(table, typed, reader)
    unreadable = reader.rejected
    for column in table.by_name.values():
        comes_later = dialect.is_revision and column not in table.key and column.name not in typed
        if (column.name in typed or column.required) and not comes_later:
            converter.check(column, table.cells(typed, column.name), unreadable)
    typed = _drop_rejected(table, typed.with_columns(rows[name] for name in (VERSION, UNKNOWN) if name in rows), reader)
    if dialect.is_revision:
        lacks = ",".join(name for name in table.by_name if name not in rows and name not in derived)
        typed = typed.with_columns(pl.lit(lacks).alias(LACKS))
    else:
        typed = apply_checks(table, table.checks, typed, diagnostics, dialect=dialect)
    return typed.with_columns(table.cells(typed, name) for name in table.key_names).drop(CELL_HEADER, strict=False)


def checked(table: Table, typed: pl.DataFrame, diagnostics: Diagnostics) -> pl.DataFrame:
    """Those of a revision's completed rows that have all that they need, and pass the table's checks."""
    reader = CellReader(origin_of(typed), diagnostics)
    typed = _add_up_parts(table, typed, reader)
    is_known = typed[UNKNOWN].is_null() if UNKNOWN in typed else True
    for column in (column for column in table.columns if column.required):
        is_blank = table.cells(typed, column.name).is_null() & is_known
        reader.reject(is_blank, column.name, "is blank or missing, and no stored row gives it", _BLANK_CURE)
    return apply_checks(table, table.checks, _drop_rejected(table, typed, reader), diagnostics, dialect=Dialect())


def apply_checks(
    table: Table, checks: Iterable[Check], typed: pl.DataFrame, diagnostics: Diagnostics, *, dialect: Dialect
) -> pl.DataFrame:
    """Report the rows that fail a check, and return the others."""
    reader = CellReader(origin_of(typed), diagnostics)
    for fault in faults_found(table, checks, functools.cache(functools.partial(table.cells, typed))):
        reader.reject(fault.rows, dialect.header(fault.column), fault.cause, fault.cure)
    return _drop_rejected(table, typed, reader)


def _drop_rejected(table: Table, typed: pl.DataFrame, reader: CellReader) -> pl.DataFrame:
    if reader.rejected is None:
        return typed
    reader.diagnostics.damaged.add(table.name)
    return typed.filter(~reader.rejected)


@attrs.frozen
class _ColumnConverter:
    """Types and validates the columns of `rows` as `table` declares them. Problems go to `reader`."""

    table: Table
    rows: pl.DataFrame
    dialect: Dialect
    reader: CellReader

    def read(self, column: Column) -> pl.Series:
        cells, header = self.rows[column.name], self.dialect.header(column.name)
        if column.kind in NAMES:
            return self.reader.names(cells, column, header)
        if column.kind is Kind.FLAG:
            return self.reader.flags(cells, header)
        if column.kind is Kind.NUMBER:
            return self.reader.numbers(cells, column, header, self.dialect.scales.get(column.name, 1))
        if column.kind in DATES:
            return self.reader.dates(cells, column.kind, header)
        is_key_time = column is self.table.time
        if cells.dtype == pl.Int64 and (self.dialect.from_reader or (is_key_time and self.dialect.hour_ending)):
            return cells
        if is_key_time:
            cells = self._with_day(cells, column, header)
        is_period = column.kind is Kind.INSTANT and column.name in _PERIOD and self.table.by_name.keys() >= _PERIOD
        if is_period and column.name == "end":
            self._note_whole_days(cells, header)
        zones = None
        if zone := self.dialect.zones.get(column.name):
            zones = pl.repeat(times.ZONE_OFFSETS[zone], cells.len(), dtype=pl.Int64, eager=True)
        elif TIME_ZONE in self.rows:
            zones = self.reader.zone_offsets(self.rows[TIME_ZONE], self.dialect.header(TIME_ZONE))
        return self.reader.instants(
            cells,
            header,
            zones,
            strict_zone=is_key_time or bool(zone),
            fixed_offset=self.dialect.fixed_offset,
            whole_days=is_period,
        )

    def _note_whole_days(self, cells: pl.Series, header: str) -> None:
        unreported = attrs.evolve(self.reader, diagnostics=Diagnostics(self.reader.diagnostics.sources))
        stamps = unreported.stamps(cells, header)
        # A workbook holds a date as its midnight.
        are_dates = (stamps["wall"] % times.DAY_SECONDS == 0).all() and stamps["offset"].null_count() == stamps.height
        text = (
            f"An end of {self.table.name} that is a day with no time means the midnight at which that day begins, so "
            "the day itself is not included. To include it, give the next day"
        )
        self.reader.diagnostics.note_rows(text, self.reader.origin.filter(~stamps["has_time"] | are_dates))

    def _with_day(self, hour: pl.Series, column: Column, header: str) -> pl.Series:
        """Put the row's day before each hour or time of day that is written alone."""
        day = day_column(self.table, self.rows) if column.kind is Kind.HOUR or DAY_OF_HOUR in self.rows else None
        if day is None or isinstance(hour.dtype, pl.Datetime):
            return hour
        hour = as_text(hour).replace("1900-01-01 00:00:00", "24:00")  # as a workbook holds that
        number, minutes, half = hour.str.extract_groups(_HOUR_ALONE).struct.unnest()
        alone = number.is_not_null()
        if not alone.any():
            return hour
        if column.kind is Kind.HOUR:
            cause = "is not an hour beginning: those run from 0 to 23, so these may be hours ending"
            cure = "If they are, call the column hour_ending, in the file or in a layout."
            self.reader.reject(number == "24", header, cause, cure, cells=hour)
        else:
            cure = "Give its hour and minute, such as 09:05."
            self.reader.reject(alone & minutes.is_null(), header, "is not a time of day", cure, cells=hour)
        days = self.reader.dates(self.rows[day], Kind.DAY, self.dialect.header(day))
        joined = days.cast(pl.String) + " " + number + minutes.fill_null(":00") + half.fill_null("")
        return joined.zip_with(alone, hour)

    def check(self, column: Column, values: pl.Series, unreadable: pl.Series | None) -> None:
        """Reject values that the column does not allow. A cell that was `unreadable` is not also called blank."""
        header = self.dialect.header(column.name)
        cells = self.rows.get_column(column.name, default=None)
        reject = functools.partial(self.reader.reject, cells=cells)
        if column.required and values.has_nulls():
            blank = values.is_null()
            if cells is not None and unreadable is not None:
                blank &= ~unreadable | (as_text(cells).fill_null("").str.strip_chars() == "")
            self.reader.reject(blank, header, "is blank", _BLANK_CURE)
        if column.kind is Kind.HOUR:
            reject(values % calendar.HOUR != 0, header, "is not on the hour", "Give the time at which the hour begins.")
        if column.whole:
            reject(values % MILLION != 0, header, "is not a whole number", "Correct it.")
        for limit, beyond, word in ((column.minimum, values.lt, "below"), (column.maximum, values.gt, "above")):
            if limit is not None:
                cause = "is negative, which it cannot be" if (limit, word) == (0, "below") else f"is {word} {limit}"
                cure = f"Correct it: {column.name} cannot be {word} {limit}."
                reject(beyond(int(Decimal(limit) * MILLION)), header, cause, cure)


def _with_eastern_day(table: Table, typed: pl.DataFrame) -> pl.DataFrame:
    """Where a table has the day beside its hour, a date on another clock gives way to the hour's operating day."""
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
            cure = f"Check each part's sign: here {column.name} = {formula}. Some tools export the opposite sign."
            reader.reject((stated - total).abs() > 2 * CENT, column.name, f"is not {formula}", cure)
            typed = typed.with_columns(stated.fill_null(total)).drop(column.parts[0][0])
    return typed
