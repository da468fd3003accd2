"""A report as a workbook: summary, days, lines and notices, and for a reconciliation its evidence."""

from decimal import Decimal
from pathlib import Path
from typing import Any

import polars as pl
import xlsxwriter
from xlsxwriter.exceptions import FileCreateError

from trueup.reports.content import NOT_THE_WHOLE_BILL, Listing, ReportContent, with_titles
from trueup.reports.disputes import HOW_TO_READ, DisputePackage
from trueup.reports.text import titles_last
from trueup.runs.ledger import sum_or_null
from trueup.schema.calendar import EASTERN

SHEET_ROWS = 1_048_575
"""The rows that fit under a header. More go on to the next sheet."""

_DAY_KEY = ("operating_day", "participant", "entity", "settlement", "tariff", "status", "period")


def _cell_writer(sheet: Any, dtype: pl.DataType) -> Any:
    """The sheet's method for a type. Text is always written as text, so that a name such as `=1+1` is no formula."""
    if dtype.is_temporal():
        return sheet.write_datetime
    return sheet.write_number if dtype.is_numeric() else sheet.write_string


class _WorkbookWriter:
    def __init__(self, book: Any) -> None:
        self._book = book
        self.title = book.add_format({"bold": True, "font_size": 14})
        self.bold = book.add_format({"bold": True})
        self.header = book.add_format({"bold": True, "bottom": 1, "bg_color": "#F4F6F8"})
        self._calculation = book.add_format({"font_name": "Consolas", "font_size": 10})
        self._formats = {
            pl.Decimal: book.add_format({"num_format": "$#,##0.00;[Red]-$#,##0.00"}),
            pl.Date: book.add_format({"num_format": "yyyy-mm-dd", "align": "left"}),
            pl.Datetime: book.add_format({"num_format": "yyyy-mm-dd hh:mm", "align": "left"}),
        }

    def table(self, sheet: Any, top: int, rows: pl.DataFrame) -> None:
        """Write a header in the row `top`, and the rows below it."""
        writers = [_cell_writer(sheet, dtype) for dtype in rows.dtypes]
        formats = [self._formats.get(dtype.base_type()) for dtype in rows.dtypes]
        for column, name in enumerate(rows.columns):
            sheet.write_string(top, column, name, self.header)
        for number, row in enumerate(rows.iter_rows(), top + 1):
            for column, value in enumerate(row):
                if value is not None:
                    writers[column](number, column, value, formats[column])

    def sheets(self, name: str, rows: pl.DataFrame) -> None:
        for part, first in enumerate(range(0, max(rows.height, 1), SHEET_ROWS), 1):
            sheet = self._book.add_worksheet(name if part == 1 else f"{name} {part}")
            shown = rows.slice(first, SHEET_ROWS)
            for column, cells in enumerate(shown.head(1000)):
                longest = max(map(len, cells.drop_nulls()), default=0) if cells.dtype == pl.String else 15
                sheet.set_column(column, column, min(max(longest, len(cells.name) + 2) + 2, 120))
            sheet.freeze_panes(1, 0)
            sheet.autofilter(0, 0, shown.height, shown.width - 1)
            self.table(sheet, 0, shown)

    def summary(self, content: ReportContent, package: DisputePackage | None) -> None:
        sheet = self._book.add_worksheet("Summary")
        sheet.set_column(0, 8, 24)
        sheet.freeze_panes(2, 0)
        sheet.write_string(0, 0, content.title, self.title)
        sheet.write_string(1, 0, content.subtitle)
        row = 3
        for label, value in content.headlines:
            sheet.write_string(row, 0, label, self.bold)
            sheet.write_number(row, 1, value, self._formats[pl.Decimal] if isinstance(value, Decimal) else None)
            row += 1
        if content.headline_note:
            sheet.write_string(row, 0, content.headline_note)
            row += 1
        for listing in _for_the_recipient(content, package) if package else ():
            sheet.write_string(row + 1, 0, listing.title, self.bold)
            for number, item in enumerate(listing.items, row + 2):
                sheet.write_string(number, 0, item)
            row += len(listing.items) + 2
        row += bool(package)
        if content.warnings:
            sheet.write_string(row, 0, "These figures are incomplete: the Notices sheet lists the gaps.", self.bold)
            row += 1
        if content.missing:
            sheet.write_string(row, 0, NOT_THE_WHOLE_BILL, self.bold)
            row += 1
        for listing in content.missing:
            sheet.write_string(row, 0, listing.title)
            for item in listing.items:
                sheet.write_string(row, 1, item)
                row += 1
        for section in content.sections:
            sheet.write_string(row + 1, 0, section.title, self.bold)
            sheet.write_string(row + 1, 2, section.note)
            self.table(sheet, row + 2, titles_last(section.rows))
            row += section.rows.height + 3

    def calculations(self, package: DisputePackage) -> None:
        """Each of the largest differences, to be read from top to bottom."""
        sheet = self._book.add_worksheet("Calculations")
        for column, width in enumerate((22, 40, 8, 100)):
            sheet.set_column(column, column, width)
        sheet.write_string(0, 0, package.extent)
        row = 2
        for dispute in package.disputes:
            sheet.write_string(row, 0, dispute.heading, self.title)
            sheet.write_string(row + 1, 0, dispute.verdict, self.bold)
            row += 2
            for text in dispute.calculation.splitlines():
                sheet.write_string(row, 0, text, self._calculation)
                row += 1
            if dispute.inputs.height:
                self.table(sheet, row + 1, dispute.inputs)
                row += dispute.inputs.height + 2
            if dispute.inputs_left_out:
                sheet.write_string(row, 0, f"{dispute.inputs_left_out:,} more input rows are left out.")
                row += 1
            row += 2

    def evidence(self, package: DisputePackage) -> None:
        self.sheets("Differences", _with_time_zones(package.differences))
        self.calculations(package)
        self.sheets("Billed rows", package.billed_rows)
        self.sheets("Our lines", _with_time_zones(package.parts))


def _for_the_recipient(content: ReportContent, package: DisputePackage) -> list[Listing]:
    guide = [
        HOW_TO_READ,
        "The sheet Differences numbers each line. Calculations, Billed rows and Our lines go by those numbers.",
        package.extent,
    ]
    listings = [*content.preface, Listing("Notices", content.notices)]
    if package.disputes:
        listings.append(Listing("How to read this workbook", guide))
    return [listing for listing in listings if listing.items]


def _with_time_zones(rows: pl.DataFrame) -> pl.DataFrame:
    """A workbook's times have no zone, so the zone gets a column: it tells November's two 01:00 hours apart."""
    hours = rows["hour_beginning"].dt.convert_time_zone(EASTERN)
    zones = hours.dt.strftime("%Z").alias("time_zone")
    at = rows.get_column_index("hour_beginning") + 1
    return rows.with_columns(hours.dt.replace_time_zone(None)).insert_column(at, zones)


def write_workbook(content: ReportContent, path: Path, package: DisputePackage | None = None) -> None:
    lines = content.load_lines()
    amounts = [name for name, dtype in lines.schema.items() if dtype == pl.Decimal]
    by = [name for name in _DAY_KEY if name in lines]
    days = lines.group_by(by).agg(map(sum_or_null, amounts)).sort(by)
    listings = [*content.preface, *content.caveats, *content.missing]
    notes = [(listing.title, item) for listing in listings for item in listing.items]
    notes += [("Notice", notice) for notice in content.notices]
    notices = pl.DataFrame(notes, schema={"kind": pl.String, "text": pl.String}, orient="row")
    options = {"constant_memory": True, "tmpdir": path.parent, "use_zip64": lines.height > SHEET_ROWS}
    try:
        with xlsxwriter.Workbook(path, options) as book:
            writer = _WorkbookWriter(book)
            writer.summary(content, package)
            if package and package.disputes:
                writer.evidence(package)
            writer.sheets("Days", titles_last(with_titles(days, content.registry)))
            writer.sheets("Lines", _with_time_zones(lines))
            writer.sheets("Notices", notices)
    except FileCreateError as error:
        raise error.args[0] from None  # the OSError that it wraps
