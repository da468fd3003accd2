"""The sheets of an `.xlsx` workbook."""

# ruff: noqa: SLF001 - openpyxl does not export its parser, which is why only one of its minor versions is admitted

import bisect
import datetime as dt
import functools
import hashlib
import io
import re
import warnings
import zipfile
from collections import deque
from collections.abc import Callable, Iterator
from decimal import Decimal
from typing import Any
from xml.etree import ElementTree

import attrs
import openpyxl
import polars as pl
from openpyxl.styles.numbers import BUILTIN_FORMATS_MAX_SIZE
from openpyxl.utils import get_column_letter
from openpyxl.utils.datetime import MAC_EPOCH
from openpyxl.worksheet._reader import FORMULA_TAG, WorkSheetParser
from openpyxl.worksheet.cell_range import CellRange

from trueup.errors import InputError, Problem
from trueup.ingest.diagnostics import Diagnostics
from trueup.ingest.formats.files import File, check_expansion
from trueup.ingest.formats.sheets import Block, Header, most_rows
from trueup.ingest.units import Place
from trueup.schema import limits
from trueup.schema.numbers import UNCALCULATED
from trueup.schema.table import LINE
from trueup.schema.templates import TEMPLATE_CREATED


@attrs.frozen
class WorkbookSheet:
    """One sheet, held whole as text. `rows` has each row's `_line`, and a column for each that holds anything."""

    label: str
    names: tuple[str, ...]
    rows: pl.DataFrame
    sha256: Callable[[], str]
    about: Header
    """What holds whichever row is the header."""

    def headers(self) -> Iterator[Header]:
        above: list[str] = []
        for line, *row in self._in_place(self.rows.filter(pl.col(LINE) <= limits.ROWS_ABOVE_HEADER + 1)).iter_rows():
            cells, titles = tuple(cell or "" for cell in row), "" if self.about.is_template else "\n".join(above)
            yield attrs.evolve(self.about, cells=cells, line=line, titles=titles)
            above += filter(None, cells)

    def blocks(self, header: Header) -> Iterator[Block]:
        for rows in self.rows.filter(pl.col(LINE) > header.line).iter_slices(most_rows(header)):
            yield Block(rows.height / most_rows(header), functools.partial(self._in_place, rows))

    def _in_place(self, rows: pl.DataFrame) -> pl.DataFrame:
        """With the empty columns too, as a layout may give a column by its position."""
        names = map(str, range(int(rows.columns[-1]) + 1))
        return rows.select(LINE, *(name if name in rows else pl.lit(None, pl.String).alias(name) for name in names))


def workbook_sheets(file: File, diagnostics: Diagnostics) -> Iterator[WorkbookSheet]:
    """Every sheet that is not hidden, and holds anything."""
    data = file.read_whole()
    digest = hashlib.sha256(data).hexdigest
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive, warnings.catch_warnings(action="ignore"):
            check_expansion(archive, file.label, len(data), most=limits.IN_MEMORY_BYTES)
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, keep_links=False)
            sheets, is_calculated = {}, _is_calculated(archive)
            for sheet in (sheet for sheet in book.worksheets if sheet.sheet_state == "visible"):
                parser = _SheetParser(book, sheet, f"{file.label}[{sheet.title}]", is_calculated)
                sheets[sheet.title] = parser.rows(), parser.units()
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl lets out whatever a damaged part happens to raise
        cause = f"is not a whole .xlsx workbook ({str(error).partition(chr(10))[0]})"
        raise InputError(Problem(cause, "Save it again as .xlsx, without a password.", file.label)) from None
    for hidden in (sheet.title for sheet in book.worksheets if sheet.title not in sheets):
        diagnostics.note("Passed over a hidden sheet", f"{file.label}[{hidden}]", noun="sheet")
    is_template = book.properties.created == TEMPLATE_CREATED
    for name, (rows, units) in sheets.items():
        about = Header((), 0, units=units, dates_from_1904=book.epoch == MAC_EPOCH, is_template=is_template)
        if rows.height:
            names = (name, file.stem) if len(sheets) == 1 else (name,)
            yield WorkbookSheet(f"{file.label}[{name}]", names, rows, digest, about)


def _is_calculated(archive: zipfile.ZipFile) -> bool:
    """False if the workbook says that its formulas' results are yet to come, as libraries that write one do.

    openpyxl fills in these settings with defaults of its own, so they are taken from the file.
    """
    found = ElementTree.fromstring(archive.read("xl/workbook.xml")).find("{*}calcPr")
    settings = {} if found is None else found.attrib
    if settings.get("fullCalcOnLoad") in ("1", "true") or settings.get("calcCompleted") in ("0", "false"):
        return False
    # In manual mode nothing is asked for on loading. Excel leaves a chain behind when it has calculated.
    return settings.get("calcMode") != "manual" or "xl/calcChain.xml" in archive.namelist()


class _SheetParser(WorkSheetParser):
    """openpyxl's own parser, which alone gives values, formulas and merged cells in one pass, and skips empty space."""

    def __init__(self, book: Any, sheet: Any, label: str, is_calculated: bool) -> None:
        formats = {"date_formats": book._date_formats, "timedelta_formats": book._timedelta_formats}
        super().__init__(sheet._get_source(), sheet._shared_strings, data_only=True, epoch=book.epoch, **formats)
        self._book, self._label, self._is_calculated = book, label, is_calculated
        self._styles: set[tuple[int, int]] = set()  # each column with numbers, and their styles
        self._columns: dict[int, dict[int, str]] = {}
        self._uncalculated: list[str] = []  # the ranges of such array formulas

    def parse_cell(self, element: Any) -> dict[str, Any]:
        cell, formula = super().parse_cell(element), element.find(FORMULA_TAG)
        value, row, column = cell["value"], cell["row"], cell["column"]
        if formula is not None:
            is_placeholder = not self._is_calculated and (element.findtext("{*}v") or "0") == "0"
            if is_placeholder or (value is None and element.get("t") not in ("str", "inlineStr")):
                value = UNCALCULATED
                self._uncalculated += [formula.get("ref")] if formula.get("t") == "array" else []
        if value not in (None, ""):
            if column > limits.COLUMNS:
                raise self._too_large(f"has {column:,} columns, over the limit of {limits.COLUMNS:,}", row, column)
            if row * column > limits.SHEET_CELLS:
                raise self._too_large(f"spans more than the limit of {limits.SHEET_CELLS:,} cells", row, column)
            self._columns.setdefault(column, {})[row] = _as_text(value)
            if isinstance(value, int | float) and cell["style_id"]:
                self._styles.add((column, cell["style_id"]))
        return cell

    def units(self) -> dict[int, list[tuple[Place, str]]]:
        """The words that formats such as `0 "kWh"` show beside each column's numbers, once the rows have been read."""
        found: dict[int, list[tuple[Place, str]]] = {}
        for column, style in sorted(self._styles):
            if (own := self._book._cell_styles[style].numFmtId - BUILTIN_FORMATS_MAX_SIZE) >= 0:
                words = re.findall(r'"([^"]*)"|\\(.)', self._book._number_formats[own])
                found.setdefault(column - 1, []).append(("cell", "".join(map("".join, words))))
        return found

    def rows(self) -> pl.DataFrame:
        """The cells as text. A merged cell counts in each row and column of its range that holds anything."""
        deque(self.parse(), maxlen=0)
        columns, lines = self._columns, sorted({row for cells in self._columns.values() for row in cells})
        filled = sum(map(len, columns.values()))
        if len(lines) * len(columns) > max(limits.SCATTERED_FROM_CELLS, filled * limits.SCATTERED_RATIO):
            cause = f"has only {filled:,} cells, scattered over {len(lines):,} rows and {len(columns):,} columns"
            raise self._too_large(cause, lines[-1], max(columns))
        merged = [each.ref for each in self.merged_cells.mergeCell] if self.merged_cells else []
        for area in map(CellRange, [*merged, *self._uncalculated]):
            left, top, right, bottom = area.min_col, area.min_row, area.max_col, area.max_row
            is_title = top == bottom and sum(top in cells for cells in columns.values()) == 1
            if not is_title and (text := columns.get(left, {}).get(top)):
                rows = lines[bisect.bisect_left(lines, top) : bisect.bisect_right(lines, bottom)]
                for column in (column for column in columns if left <= column <= right):
                    columns[column] |= dict.fromkeys(rows, text)
        found = [pl.Series(str(at - 1), list(map(columns[at].get, lines)), pl.String) for at in sorted(columns)]
        return pl.DataFrame([pl.Series(LINE, lines, pl.UInt32), *found])

    def _too_large(self, cause: str, row: int, column: int) -> InputError:
        cause += f": it reaches row {row} and column {get_column_letter(column)}"
        return InputError(Problem(cause, "Delete stray cells far from the table, or save it as CSV.", self._label))


def _as_text(value: object) -> str:
    """A number keeps the 15 digits that Excel does, and at most nine decimals, which leaves out its noise."""
    if isinstance(value, float):
        return f"{Decimal(f'{value:.15g}'):.9f}".rstrip("0").rstrip(".")
    if isinstance(value, dt.datetime) and value.date() in (dt.date(1900, 1, 1), dt.date(1904, 1, 2)):
        value = dt.timedelta(days=1, hours=value.hour, minutes=value.minute)  # a time of day from 24:00 on
    if isinstance(value, dt.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return str(value).lower() if isinstance(value, bool) else str(value)
