"""Turns one column of cells into typed values. Clean columns go through Polars in bulk; the rest, a value at a time."""

import datetime as dt
import re
import unicodedata
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import attrs
import polars as pl

from trueup.errors import quoted
from trueup.ingest.diagnostics import CELL_HEADER, Diagnostics
from trueup.ingest.dialect import Dialect
from trueup.ingest.headers import TIME_ZONE
from trueup.schema import calendar, limits, times
from trueup.schema.columns import MILLION, Column, Kind, fold
from trueup.schema.numbers import (
    SIZE_FIX,
    UNCALCULATED,
    UnreadableError,
    read_number,
    read_plain,
)
from trueup.schema.table import cell_origin

_TRUE = ("true", "yes", "y", "t", "1", "1.0")
_FALSE = ("false", "no", "n", "f", "0", "0.0")
_SHEET_ERROR = re.compile(r"#(N/A|REF!|VALUE!|NAME\?|DIV/0!|NUM!|NULL!|SPILL!)")
_DITTO_MARKS = ('"', '""', "''", "“", "”", "″", "〃")
_STAMP = pl.Struct(
    {"wall": pl.Int64, "offset": pl.Int64, "has_time": pl.Boolean, "has_seconds": pl.Boolean, "named_zone": pl.Boolean}
)
_DAYS_FROM_1900_TO_1904 = 1462
MANY_FAULTS = 500
"""After this many unreadable texts in a column of a block, its other unusual texts are not looked at."""
_LARGEST = limits.MAGNITUDE * MILLION - 1
_NO_ROW = "the pivot found no row of its own that is written like this one in the other columns"
_ROUNDED = "Numbers with more than six decimals were rounded"


@attrs.define
class CellReader:
    """Parses columns of the same rows, and reports the cells that are wrong.

    `origin` has each row's `_source` and `_line`. `rejected` marks the rows reported so far, and is None if none are.
    """

    origin: pl.DataFrame
    diagnostics: Diagnostics
    dialect: Dialect = attrs.Factory(Dialect)
    rejected: pl.Series | None = None

    def unreported(self) -> "CellReader":
        """For a first look at cells whose faults will be reported when they are read again."""
        return CellReader(self.origin, Diagnostics(self.diagnostics.sources), self.dialect)

    def sound(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Those of its rows that have not been reported."""
        return rows if self.rejected is None else rows.filter(~self.rejected)

    def reject(self, rows: pl.Series, column: str, cause: str, fix: str, *, cells: pl.Series | None = None) -> None:
        """Report the rows where `rows` is true, quoting their `cells`."""
        if not rows.any():
            return
        rows, column = rows.fill_null(False), CELL_HEADER if column and column == self.dialect.across else column
        self.rejected = rows if self.rejected is None else self.rejected | rows

        def why(row: dict[str, Any]) -> str:
            text = cause if cells is None else f"{quoted(row['cell'])} {cause}"
            has_no_row = self.dialect.is_pivoted and row.get(cell_origin(column)[1], True) is None
            return f"{text}; {_NO_ROW}" if has_no_row else text

        found = self.origin if cells is None else self.origin.with_columns(cell=cells)
        self.diagnostics.reject(found.filter(rows), column, why, fix)

    def read_distinct(self, cells: pl.Series, column: str, read: Callable[[str], Any], dtype: Any) -> pl.Series:
        """Read each distinct text once. A blank gives null; so does an unreadable text, which is reported."""
        texts = cells.drop_nulls().unique(maintain_order=True)
        values: list[Any] = []
        faults: dict[tuple[str, str], list[str]] = {}
        for text in texts:
            try:
                _refuse_stand_in(text.strip())
                values.append(read(text.strip()) if text.strip() else None)
            except UnreadableError as error:
                values.append(None)
                faults.setdefault((error.cause, error.fix), []).append(text)
                if sum(map(len, faults.values())) == MANY_FAULTS:
                    faults["was not read, after so many faults", "Mend those first."] = texts[len(values) :].to_list()
                    break
        for (cause, fix), unreadable in faults.items():
            self.reject(cells.is_in(unreadable), column, cause, fix, cells=cells)
        typed = pl.Series(values + [None] * (texts.len() - len(values)), dtype=dtype)
        if texts.is_empty():
            return typed.clear(cells.len())
        if dtype == pl.String and typed.equals(texts):
            return cells
        return typed[cells.replace_strict(texts, pl.int_range(texts.len(), dtype=pl.UInt32, eager=True), default=None)]

    def names(self, cells: pl.Series, column: Column, header: str) -> pl.Series:
        """Parse text, places and choices. A known one gets its proper spelling."""
        spellings = dict(column.spellings)

        def read(text: str) -> str:
            if len(text) > limits.NAME_LENGTH:
                raise UnreadableError(f"is longer than the limit of {limits.NAME_LENGTH} characters", "Shorten it.")
            if _SHEET_ERROR.fullmatch(text):
                raise UnreadableError("is a spreadsheet error", "Correct the formula, recalculate, and save again.")
            if column.kind is Kind.PLACE and re.fullmatch(r"\d+\.0", text):
                text = text[:-2]
            if column.closed and fold(text) not in spellings:
                raise UnreadableError(f"is not a known {column.name}", f"Use one of: {', '.join(column.choices)}.")
            return spellings.get(fold(text), unicodedata.normalize("NFC", text))

        if cells.dtype.is_float():
            cells = as_text(cells).str.strip_suffix(".0")
        if column.kind is Kind.TEXT and _are_plain_names(as_text(cells)):
            return as_text(cells)
        return self.read_distinct(as_text(cells), header, read, pl.String)

    def flags(self, cells: pl.Series, header: str) -> pl.Series:
        if cells.dtype == pl.Boolean:
            return cells
        cells = as_text(cells)
        true = cells == "true"
        if (true | (cells == "false")).all():
            return true

        def read(text: str) -> bool:
            if text.casefold() not in _TRUE + _FALSE:
                raise UnreadableError("is neither true nor false", "Write true or false, yes or no, Y or N, 1 or 0.")
            return text.casefold() in _TRUE

        return self.read_distinct(cells, header, read, pl.Boolean)

    def trillionths(self, cells: pl.Series, header: str, *, percent: bool = False) -> pl.Series:
        """Parse numbers to twelve decimals. None is rounded up to a tie, so that six are still rounded rightly."""
        is_exact = cells.dtype.is_integer() or (isinstance(cells.dtype, pl.Decimal) and cells.dtype.scale <= 12)
        values = read_plain(cells if is_exact else as_text(cells), self.dialect.marks)
        if values.null_count() == cells.null_count():
            return values

        def read(text: str) -> int:
            exact = read_number(text, self.dialect.marks, percent=percent) * MILLION**2
            is_false_tie = round(exact) % MILLION == MILLION // 2 and abs(round(exact)) > abs(exact)
            return int(exact) if is_false_tie else round(exact)

        rest = as_text(cells).zip_with(values.is_null(), pl.Series([None], dtype=pl.String))
        return values.cast(pl.Int128).fill_null(self.read_distinct(rest, header, read, pl.Int128))

    def numbers(self, cells: pl.Series, column: Column, header: str, scale: Fraction | int = 1) -> pl.Series:
        """Parse numbers, times `scale`, into whole millionths, with a notice for those that had to be rounded."""
        values = self.trillionths(cells, header, percent=column.unit == "ratio")
        top, bottom = (Fraction(scale) / MILLION).as_integer_ratio()
        if top != 1 or bottom != MILLION:
            values, most = values.cast(pl.Int128), min(_LARGEST * bottom // abs(top), 2**126)
            too_large = values.abs() >= pl.Series([most], dtype=pl.Int128)
            self.reject(too_large, header, "is too large once it is scaled", SIZE_FIX, cells=as_text(cells))
            values = values.zip_with(~too_large.fill_null(True), values.clear(1)) * pl.Series([top], dtype=pl.Int128)
        unit = pl.Series([bottom], dtype=values.dtype)
        millionths = values // unit
        if (is_rounded := millionths * unit != values).any():
            self.diagnostics.note_rows(_ROUNDED, self.origin.filter(is_rounded), "value")
            millionths = (values.abs() + values.abs() + unit) // (unit + unit) * values.sign()
        return millionths.cast(pl.Int64)

    def dates(self, cells: pl.Series, kind: Kind, header: str) -> pl.Series:
        """Parse days or months, as `kind` says."""
        if isinstance(cells.dtype, pl.Datetime) and cells.dtype.time_zone:
            local = cells.dt.convert_time_zone(calendar.EASTERN)
            cells = local if (local.dt.time() == dt.time()).all() else cells

        def read(text: str) -> dt.date:
            parse = times.read_day if kind is Kind.DAY else times.read_month
            return parse(self._from_1900(text), self.dialect.date_order)

        return self.read_distinct(as_text(cells), header, read, pl.Date)

    def stamps(self, cells: pl.Series, header: str) -> pl.DataFrame:
        """Parse times into a frame with the fields of `Stamp`, without applying a time zone."""

        def read(text: str) -> dict[str, Any]:
            return times.read_stamp(self._from_1900(text), self.dialect.date_order)._asdict()

        return self.read_distinct(as_text(cells), header, read, _STAMP).struct.unnest()

    def _from_1900(self, text: str) -> str:
        """A cell's text, with a serial number counted as most workbooks count it."""
        serial = re.fullmatch(r"(\d{5})([.,]\d+)?", text) if self.dialect.dates_from_1904 else None
        return f"{int(serial[1]) + _DAYS_FROM_1900_TO_1904}{serial[2] or ''}" if serial else text

    def instants(
        self, cells: pl.Series, header: str, zones: pl.Series | None, *, strict_zone: bool, whole_days: bool = False
    ) -> pl.Series:
        """Parse times into seconds since the epoch. `zones` holds offsets for the cells that have none.

        With `strict_zone`, an EDT or EST in `zones` must be the one in force; otherwise it only settles the repeated
        hour, as one row may have times on both sides of a change. With `whole_days`, bare dates mean their midnights.
        """
        if isinstance(cells.dtype, pl.Datetime) and cells.dtype.time_zone:
            micros = cells.dt.epoch("us")
            if (micros % MILLION == 0).all() and times.in_range(micros // MILLION):
                return micros // MILLION
        cells = as_text(cells)
        if (quick := times.read_iso(cells)) is not None:
            return quick
        stamps = self.stamps(cells, header)
        if not whole_days and not stamps["has_time"].any():
            fix = "Give the time of day too, or put the hour in a column of its own beside a column day."
            self.reject(stamps["wall"].is_not_null(), header, "has no time of day", fix, cells=cells)
        if zones is not None and not strict_zone and self.dialect.fixed_offset is None:
            earliest, latest = calendar.readings(stamps["wall"])
            zones = zones.zip_with(((zones == 0) | (earliest != latest)).fill_null(False), zones.clear(1))
        earliest, latest = self.readings(stamps, zones, header, cells)
        cause = "is ambiguous: clocks went back that night, so the hour from 01:00 was repeated"
        fix = (
            "Add its offset (-04:00 for the first, -05:00 for the second), or a column time_zone with EDT or EST. If "
            'the rows have both hours in order, say repeated_hour = "in_order" in a layout.'
        )
        self.reject(earliest != latest, header, cause, fix, cells=cells)
        return earliest

    def readings(
        self, stamps: pl.DataFrame, zones: pl.Series | None, header: str, cells: pl.Series
    ) -> tuple[pl.Series, pl.Series]:
        """The earliest and the latest instant that each stamp can mean. They are one where an offset is known."""
        wall, offset, is_named = stamps["wall", "offset", "named_zone"]
        if zones is not None:
            is_named, offset = is_named | (offset.is_null() & (zones != 0)), offset.fill_null(zones)
        if (fixed := self.dialect.fixed_offset) is not None:
            is_named, offset = is_named & (offset != fixed), offset.fill_null(fixed)
        stated, (earliest, latest) = wall - offset, calendar.readings(wall)
        cause = "is a time that did not exist: clocks went from 02:00 to 03:00 that night"
        is_skipped = offset.is_null() & wall.is_not_null() & earliest.is_null()
        self.reject(is_skipped, header, cause, "Correct the time, or give it with its offset.", cells=cells)
        if is_named.any():  # the instant at which clocks change may be written in either zone
            wrong = is_named & (calendar.offsets(stated) != offset) & (calendar.offsets(stated - 1) != offset)
            fix = 'Use EDT in daylight time. If the times are in EST all year, say time_zone = "EST" in a layout.'
            fix += ' If a title says EST and means Eastern time, say "Eastern".'
            self.reject(wrong, header, "is marked with a time zone that was not in force then", fix, cells=cells)
        return stated.fill_null(earliest), stated.fill_null(latest)

    def stated_zones(self, rows: pl.DataFrame, name: str) -> pl.Series | None:
        """The offsets that a column's header, or else the rows' `time_zone`, gives its times."""
        if zone := self.dialect.zones.get(name):
            return pl.repeat(times.ZONE_OFFSETS[zone], rows.height, dtype=pl.Int64, eager=True)
        return self.zone_offsets(rows[TIME_ZONE], TIME_ZONE) if TIME_ZONE in rows else None

    def zone_offsets(self, cells: pl.Series, header: str) -> pl.Series:
        """A `time_zone` column as offsets; null where it only says Eastern."""

        def read(text: str) -> int | None:
            if found := re.fullmatch(r"(?i)(?:utc|gmt)?(?:[-−]0?([45])|[-+]?00?)(?::?00)?", text):
                return -int(found[1] or 0) * calendar.HOUR
            if text.upper() not in times.ZONE_OFFSETS and fold(text) not in ("et", "ept", "eastern", "americanewyork"):
                raise UnreadableError("is not a time zone that can be read", "Use EDT, EST or UTC, or their offsets.")
            return times.ZONE_OFFSETS.get(text.upper())

        return self.read_distinct(as_text(cells), header, read, pl.Int64)


def _are_plain_names(cells: pl.Series) -> bool:
    """Whether every text stands as it is written, with nothing to report. A fleet has too many to read one by one."""
    texts = cells.unique()
    return (texts.str.contains("^[A-Za-z0-9]([ -~]*[!-~])?$") & (texts.str.len_bytes() <= limits.NAME_LENGTH)).all()


def _refuse_stand_in(text: str) -> None:
    """Refuse what only stands for a value, in a column of any kind."""
    if text in _DITTO_MARKS:
        raise UnreadableError("is a ditto mark", "Write the value out.")
    if text == UNCALCULATED:
        fix = "Open the workbook, recalculate it (Ctrl+Alt+F9 in Excel, Ctrl+Shift+F9 in LibreOffice), and save it."
        raise UnreadableError("stands for a formula that was never calculated", fix)


def trimmed(cells: pl.Series) -> pl.Series:
    """Cells as text with no spaces around it. A blank one is null."""
    return as_text(cells).str.strip_chars().replace("", None)


def as_text(cells: pl.Series) -> pl.Series:
    """Typed cells as text. A float becomes the shortest decimal that identifies it."""
    if cells.dtype == pl.String:
        return cells
    if isinstance(cells.dtype, pl.Datetime):
        return cells.dt.strftime("%Y-%m-%dT%H:%M:%S%.f%:z" if cells.dtype.time_zone else "%Y-%m-%dT%H:%M:%S%.f")
    if cells.dtype.is_nested() or cells.dtype in (pl.Object, pl.Binary, pl.Duration):
        return pl.Series([None if cell is None else str(cell) for cell in cells.to_list()], dtype=pl.String)
    return cells.cast(pl.String)
