"""Turns one column of cells into typed values. Clean columns go through Polars in bulk; the rest, a value at a time."""

import datetime as dt
import functools
import re
import unicodedata
from collections.abc import Callable, Iterable
from fractions import Fraction
from typing import Any, ClassVar

import attrs
import polars as pl

from trueup.errors import quoted
from trueup.ingest.diagnostics import Diagnostics
from trueup.ingest.formats.sheet_xml import UNCALCULATED
from trueup.schema import calendar, limits, numbers, times
from trueup.schema.columns import MILLION, Column, Kind, fold
from trueup.schema.numbers import SIZE_CURE, DecimalMark, UnreadableError, read_number, read_plain, round_away

_TRUE = ("true", "yes", "y", "t", "1", "1.0")
_FALSE = ("false", "no", "n", "f", "0", "0.0")
_SHEET_ERROR = re.compile(r"#(N/A|REF!|VALUE!|NAME\?|DIV/0!|NUM!|NULL!|SPILL!)")
_TOTALS = ("total", "totals", "subtotal", "grandtotal")
_DITTO_MARKS = ('"', '""', "''", "“", "”", "″", "〃")
_STAMP = pl.Struct(
    {"wall": pl.Int64, "offset": pl.Int64, "has_time": pl.Boolean, "has_seconds": pl.Boolean, "named_zone": pl.Boolean}
)
_DAYS_FROM_1900_TO_1904 = 1462
MANY_FAULTS = 50
"""From this many unreadable texts in a column, the others are sorted out in bulk."""
_ROUNDED = "Numbers with more than six decimals were rounded"


@attrs.define
class CellReader:
    """Parses columns of the same rows, and reports the cells that are wrong.

    `origin` has each row's `_source` and `_line`. `rejected` marks the rows reported so far, and is None if none are.
    """

    origin: pl.DataFrame
    diagnostics: Diagnostics
    marks: DecimalMark = DecimalMark.POINT
    rejected: pl.Series | None = None
    dates_from_1904: bool = False

    SKIPPED_HOUR: ClassVar = (
        "is a time that did not exist: clocks went from 02:00 to 03:00 that night",
        "Correct the time, or give it with its offset.",
    )

    def reject(self, rows: pl.Series, column: str, cause: str, cure: str, *, cells: pl.Series | None = None) -> None:
        """Report the rows where `rows` is true, quoting their `cells`."""
        if not rows.any():
            return
        rows = rows.fill_null(False)
        self.rejected = rows if self.rejected is None else self.rejected | rows
        if cells is None:
            self.diagnostics.reject(self.origin.filter(rows), column, lambda row: cause, cure)
        else:
            found = self.origin.with_columns(cell=cells).filter(rows)
            self.diagnostics.reject(found, column, lambda row: f"{quoted(row['cell'])} {cause}", cure)

    def read_distinct(
        self,
        cells: pl.Series,
        column: str,
        read: Callable[[str], Any],
        dtype: Any,
        *,
        with_faults_alike: Callable[[pl.Series], pl.Series] | None = None,
        as_written: pl.Series | None = None,
    ) -> pl.Series:
        """Read each distinct text once. A blank gives null; so does an unreadable text, which is reported.

        `with_faults_alike` replaces many unreadable texts by a few with the same faults, so that only those are read.
        Messages quote the cells `as_written`.
        """
        texts = cells.drop_nulls().unique(maintain_order=True)
        values: list[Any] = []
        faults: dict[tuple[str, str], list[str]] = {}
        for text in texts:
            try:
                _refuse_stand_in(text.strip())
                values.append(read(text.strip()) if text.strip() else None)
            except UnreadableError as error:
                values.append(None)
                faults.setdefault((error.cause, error.cure), []).append(text)
                if with_faults_alike and sum(map(len, faults.values())) >= MANY_FAULTS:
                    fewer = cells.zip_with(cells.str.contains(UNCALCULATED, literal=True), with_faults_alike(cells))
                    return self.read_distinct(fewer, column, read, dtype, as_written=cells)
        for (cause, cure), unreadable in faults.items():
            self.reject(cells.is_in(unreadable), column, cause, cure, cells=cells if as_written is None else as_written)
        typed = pl.Series(values, dtype=dtype)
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
            if fold(text) in _TOTALS and not column.closed:
                doubt = f"Rows whose {column.name} is {text} were read as data. If they add up other rows, remove them"
                self.diagnostics.note_rows(doubt, self.origin.filter(as_text(cells).str.strip_chars() == text))
            if column.closed and fold(text) not in spellings:
                raise UnreadableError(f"is not a known {column.name}", f"Use one of: {', '.join(column.choices)}.")
            return spellings.get(fold(text), unicodedata.normalize("NFC", text))

        if cells.dtype.is_float():
            cells = as_text(cells).str.strip_suffix(".0")
        if column.kind is Kind.TEXT and _are_plain_names(as_text(cells)):
            return as_text(cells)
        alike = functools.partial(_with_unknown_alike, known=spellings) if column.closed else None
        return self.read_distinct(as_text(cells), header, read, pl.String, with_faults_alike=alike)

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

        alike = functools.partial(_with_unknown_alike, known=[fold(text) for text in _TRUE + _FALSE])
        return self.read_distinct(cells, header, read, pl.Boolean, with_faults_alike=alike)

    def numbers(self, cells: pl.Series, column: Column, header: str, scale: Fraction | int = 1) -> pl.Series:
        """Parse numbers, times `scale`, into whole millionths, with a notice for those that had to be rounded."""
        exact = cells.dtype.is_integer() or (isinstance(cells.dtype, pl.Decimal) and cells.dtype.scale <= 12)
        cells = cells if exact else as_text(cells)
        values, rounded = read_plain(cells, self.marks)
        if scale != 1:
            values, rounded = _scaled(values, rounded, Fraction(scale))
        if rounded is not None:
            self.diagnostics.note_rows(_ROUNDED, self.origin.filter(rounded), "value")
        if values.null_count() == cells.null_count():
            return values
        inexact: list[str] = []

        def read(text: str) -> int:
            value = read_number(text, self.marks, percent=column.unit == "ratio") * scale
            if abs(round_away(value, MILLION)) >= limits.MAGNITUDE * MILLION:
                raise UnreadableError("is too large once it is scaled", SIZE_CURE)
            if round(value * MILLION * MILLION) % MILLION:
                inexact.append(text)
            return round_away(value, MILLION)

        rest = as_text(cells).zip_with(values.is_null(), pl.Series([None], dtype=pl.String))
        alike = functools.partial(numbers.with_faults_alike, marks=self.marks, percent=column.unit == "ratio")
        values = values.fill_null(self.read_distinct(rest, header, read, pl.Int64, with_faults_alike=alike))
        if inexact:
            self.diagnostics.note_rows(_ROUNDED, self.origin.filter(rest.str.strip_chars().is_in(inexact)), "value")
        return values

    def dates(self, cells: pl.Series, kind: Kind, header: str) -> pl.Series:
        """Parse days or months, as `kind` says."""
        if isinstance(cells.dtype, pl.Datetime) and cells.dtype.time_zone:
            local = cells.dt.convert_time_zone(calendar.EASTERN)
            cells = local if (local.dt.time() == dt.time()).all() else cells

        def read(text: str) -> dt.date:
            return (times.read_day if kind is Kind.DAY else times.read_month)(self._from_1900(text))

        return self.read_distinct(as_text(cells), header, read, pl.Date, with_faults_alike=times.with_faults_alike)

    def stamps(self, cells: pl.Series, header: str) -> pl.DataFrame:
        """Parse times into a frame with the fields of `Stamp`, without applying a time zone."""

        def read(text: str) -> dict[str, Any]:
            return times.read_stamp(self._from_1900(text))._asdict()

        stamps = self.read_distinct(as_text(cells), header, read, _STAMP, with_faults_alike=times.with_faults_alike)
        return stamps.struct.unnest()

    def _from_1900(self, text: str) -> str:
        """A cell's text, with a serial number counted as most workbooks count it."""
        serial = re.fullmatch(r"(\d{5})([.,]\d+)?", text) if self.dates_from_1904 else None
        return f"{int(serial[1]) + _DAYS_FROM_1900_TO_1904}{serial[2] or ''}" if serial else text

    def instants(
        self,
        cells: pl.Series,
        header: str,
        zones: pl.Series | None,
        *,
        strict_zone: bool,
        fixed_offset: int | None = None,
        whole_days: bool = False,
    ) -> pl.Series:
        """Parse times into seconds since the epoch. `zones` holds offsets for the cells that have none.

        With `strict_zone`, an EDT or EST in `zones` must be the one in force; otherwise it only settles the
        repeated hour, as one row may have times on both sides of a change. `fixed_offset` is that of a clock that is
        never changed. With `whole_days`, a column of bare dates means their midnights.
        """
        if isinstance(cells.dtype, pl.Datetime) and cells.dtype.time_zone:
            micros = cells.dt.epoch("us")
            if (micros % MILLION == 0).all() and times.in_range(micros // MILLION):
                return micros // MILLION
        cells = as_text(cells)
        if (quick := times.read_iso(cells)) is not None:
            return quick
        stamps = self.stamps(cells, header)
        wall, offset = stamps["wall"], stamps["offset"]
        if not whole_days and not stamps["has_time"].any():
            cure = "Give the time of day too, or put the hour in a column hour_beginning beside a column day."
            self.reject(wall.is_not_null(), header, "has no time of day", cure, cells=cells)
        earliest, latest = calendar.readings(wall)
        named = stamps["named_zone"]
        if zones is not None:
            always = strict_zone or fixed_offset is not None
            zone_applies = offset.is_null() & zones.is_not_null() & ((zones == 0) | (earliest != latest) | always)
            named, offset = named | (zone_applies & (zones != 0)), zones.zip_with(zone_applies, offset)
        if fixed_offset is not None:
            named, offset = named & (offset != fixed_offset), offset.fill_null(fixed_offset)
        no_offset = offset.is_null() & wall.is_not_null()
        self.reject(no_offset & earliest.is_null(), header, *self.SKIPPED_HOUR, cells=cells)
        cure = "Add its offset (-04:00 for the first, -05:00 for the second), or a column time_zone with EDT or EST."
        cause = "is ambiguous: clocks went back that night, so the hour from 01:00 was repeated"
        self.reject(no_offset & (earliest != latest), header, cause, cure, cells=cells)
        instants = (wall - offset).fill_null(earliest)
        if named.any():
            wrong = named & (calendar.offsets(instants) != offset) & (calendar.offsets(instants - 1) != offset)
            cure = "Use EDT in daylight time and EST in standard time, or give each time with its offset."
            self.reject(wrong, header, "is marked with a time zone that was not in force then", cure, cells=cells)
        return instants

    def zone_offsets(self, cells: pl.Series, header: str) -> pl.Series:
        """A `time_zone` column as offsets; null where it only says Eastern."""

        def read(text: str) -> int | None:
            if text.upper() not in times.ZONE_OFFSETS and fold(text) not in ("et", "ept", "eastern", "americanewyork"):
                raise UnreadableError("is not a time zone that can be read", "Use EDT, EST or UTC.")
            return times.ZONE_OFFSETS.get(text.upper())

        return self.read_distinct(as_text(cells), header, read, pl.Int64)


def _are_plain_names(cells: pl.Series) -> bool:
    """Whether every text stands as it is written, with nothing to report. A fleet has too many to read one by one."""
    texts = cells.unique()
    folded = texts.str.replace_all("[^A-Za-z0-9]", "").str.to_lowercase()
    is_plain = texts.str.contains("^[A-Za-z0-9]([ -~]*[!-~])?$") & (texts.str.len_bytes() <= limits.NAME_LENGTH)
    return (is_plain & ~folded.is_in(_TOTALS)).all()


def _with_unknown_alike(cells: pl.Series, known: Iterable[str]) -> pl.Series:
    """Cells in which one text stands for all the plain ones that do not fold to a `known` one."""
    is_plain = cells.str.contains("^[-A-Za-z0-9][ -~]*$") & (cells.str.len_bytes() <= limits.NAME_LENGTH)
    is_unknown = is_plain & ~cells.str.replace_all("[^A-Za-z0-9$]", "").str.to_lowercase().is_in(list(known))
    return cells.filter(is_unknown).head(1).zip_with(is_unknown, cells) if is_unknown.any() else cells


def _scaled(values: pl.Series, rounded: pl.Series | None, scale: Fraction) -> tuple[pl.Series, pl.Series | None]:
    """Millionths times a factor, and which had to be rounded.

    One that was already rounded, or becomes too large, comes out null, and is read again from its text.
    """
    if max(abs(scale.numerator), scale.denominator) > limits.MAGNITUDE * MILLION:
        return values.clear(values.len()), None
    top, bottom = (pl.Series([part], dtype=pl.Int128) for part in (scale.numerator, scale.denominator))
    product = values.cast(pl.Int128) * top
    size = (product.abs() + product.abs() + bottom) // (bottom + bottom)
    usable = size < limits.MAGNITUDE * MILLION
    if rounded is not None:
        usable &= ~rounded
    nearest = size.cast(pl.Int64, strict=False) * product.sign().cast(pl.Int64)
    return nearest.zip_with(usable.fill_null(False), nearest.clear(1)), usable & (size * bottom != product.abs())


def _refuse_stand_in(text: str) -> None:
    """Refuse what only stands for a value, in a column of any kind."""
    if text in _DITTO_MARKS:
        raise UnreadableError("is a ditto mark", "Write the value out.")
    if text == UNCALCULATED:
        cure = "Open the workbook, recalculate it (Ctrl+Alt+F9 in Excel, Ctrl+Shift+F9 in LibreOffice), and save it."
        raise UnreadableError("stands for a formula that was never calculated", cure)


def as_text(cells: pl.Series) -> pl.Series:
    """Typed cells as text. A float becomes the shortest decimal that identifies it."""
    if cells.dtype == pl.String:
        return cells
    if isinstance(cells.dtype, pl.Datetime):
        return cells.dt.strftime("%Y-%m-%dT%H:%M:%S%.f%:z" if cells.dtype.time_zone else "%Y-%m-%dT%H:%M:%S%.f")
    if cells.dtype.is_nested() or cells.dtype in (pl.Object, pl.Binary, pl.Duration):
        return pl.Series([None if cell is None else str(cell) for cell in cells.to_list()], dtype=pl.String)
    return cells.cast(pl.String)
