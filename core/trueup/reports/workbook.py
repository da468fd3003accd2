"""A report as a workbook: summary, days, lines and notices."""

import contextlib
import datetime as dt
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any

import polars as pl
import xlsxwriter
from xlsxwriter.exceptions import FileCreateError

from trueup.reports.content import NOT_THE_WHOLE_BILL, Listing, ReportContent, money_columns, with_titles
from trueup.reports.text import titles_last
from trueup.runs.ledger import By, sum_or_null
from trueup.schema.calendar import EASTERN

SHEET_ROWS = 1_048_575
"""The rows that fit under a header. More go on to the next sheet."""

_DETAILED: tuple[By, By] = "line", "day"
_DAY_KEY = ("operating_day", "participant", "entity", "settlement", "tariff", "status", "period")


def _cell_writer(sheet: Any, dtype: pl.DataType) -> Any:
    """The sheet's method for a type. Text is always written as text, so that a name such as `=1+1` is no formula."""
    if dtype.is_temporal():
        return sheet.write_datetime
    return sheet.write_number if dtype.is_numeric() else sheet.write_string


class WorkbookWriter:
    """`run` names what the workbook is about, at the foot of each printed sheet."""

    def __init__(self, book: Any, run: str) -> None:
        self.book, self._run = book, run
        self.title = book.add_format({"bold": True, "font_size": 14})
        self.bold = book.add_format({"bold": True})
        self.header = book.add_format({"bold": True, "bottom": 1, "bg_color": "#F4F6F8"})
        self._money = book.add_format({"num_format": "$#,##0.00;[Red]-$#,##0.00"})
        self._formats = {
            pl.Decimal: book.add_format({"num_format": "#,##0.000###"}),
            pl.Date: book.add_format({"num_format": "yyyy-mm-dd", "align": "left"}),
            pl.Datetime: book.add_format({"num_format": "yyyy-mm-dd hh:mm", "align": "left"}),
        }

    def sheet(self, name: str) -> Any:
        sheet = self.book.add_worksheet(name)
        sheet.set_footer(f"&L {self._run[:90].replace('&', '&&')}&CPrepared {dt.date.today()}&RPage &P of &N")
        sheet.set_landscape()
        return sheet

    def table(self, sheet: Any, top: int, rows: pl.DataFrame) -> None:
        """Write a header in the row `top`, and the rows below it."""
        writers = [_cell_writer(sheet, dtype) for dtype in rows.dtypes]
        money = money_columns(rows)
        formats = [
            self._money if name in money else self._formats.get(t.base_type()) for name, t in rows.schema.items()
        ]
        for column, name in enumerate(rows.columns):
            sheet.write_string(top, column, name, self.header)
        for number, row in enumerate(rows.iter_rows(), top + 1):
            for column, value in enumerate(row):
                if value is not None:
                    writers[column](number, column, value, formats[column])

    def sheets(self, name: str, rows: pl.DataFrame) -> None:
        for part, first in enumerate(range(0, max(rows.height, 1), SHEET_ROWS), 1):
            sheet = self.sheet(name if part == 1 else f"{name} {part}")
            shown = rows.slice(first, SHEET_ROWS)
            for column, cells in enumerate(shown.head(1000)):
                longest = max(map(len, cells.drop_nulls()), default=0) if cells.dtype == pl.String else 15
                sheet.set_column(column, column, min(max(longest, len(cells.name) + 2) + 2, 120))
            sheet.freeze_panes(1, 0)
            sheet.repeat_rows(0)
            sheet.fit_to_pages(1, 0)
            sheet.autofilter(0, 0, shown.height, shown.width - 1)
            self.table(sheet, 0, shown)

    def cover(self, title: str, subtitle: str, headlines: Sequence[tuple[str, Decimal | int]]) -> tuple[Any, int]:
        """The first sheet, and its next free row."""
        sheet = self.sheet("Summary")
        sheet.set_column(0, 8, 24)
        sheet.freeze_panes(2, 0)
        sheet.fit_to_pages(1, 0)
        sheet.write_string(0, 0, title, self.title)
        sheet.write_string(1, 0, subtitle)
        for row, (label, value) in enumerate(headlines, 3):
            sheet.write_string(row, 0, label, self.bold)
            sheet.write_number(row, 1, value, self._money if isinstance(value, Decimal) else None)
        return sheet, 3 + len(headlines)

    def listings(self, sheet: Any, row: int, listings: Iterable[Listing]) -> None:
        for listing in (listing for listing in listings if listing.items):
            sheet.write_string(row + 1, 0, listing.title, self.bold)
            for number, item in enumerate(listing.items, row + 2):
                sheet.write_string(number, 0, item)
            row += len(listing.items) + 2

    def summary(self, content: ReportContent) -> None:
        sheet, row = self.cover(content.title, content.subtitle, content.headlines)
        if content.headline_note:
            sheet.write_string(row, 0, content.headline_note)
            row += 1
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


@contextlib.contextmanager
def open_workbook(path: Path, run: str, *, is_huge: bool = False) -> Iterator[WorkbookWriter]:
    try:
        with xlsxwriter.Workbook(path, {"constant_memory": True, "tmpdir": path.parent, "use_zip64": is_huge}) as book:
            yield WorkbookWriter(book, run)
    except FileCreateError as error:
        raise error.args[0] from None  # the OSError that it wraps


def with_time_zones(rows: pl.DataFrame) -> pl.DataFrame:
    """A workbook's times have no zone, so the zone gets a column: it tells November's two 01:00 hours apart."""
    hours = rows["hour_beginning"].dt.convert_time_zone(EASTERN)
    zones = hours.dt.strftime("%Z").alias("time_zone")
    at = rows.get_column_index("hour_beginning") + 1
    return rows.with_columns(hours.dt.replace_time_zone(None)).insert_column(at, zones)


def _days(lines: pl.DataFrame) -> pl.DataFrame:
    by = [name for name in _DAY_KEY if name in lines]
    return lines.group_by(by).agg(map(sum_or_null, money_columns(lines))).sort(by)


def write_workbook(content: ReportContent, path: Path) -> None:
    if content.ledger:
        lines, days = (content.ledger.totals(by, detail=True) for by in _DETAILED)
        days = days.drop("hour_beginning", "variant", "bill_code")
    else:
        days = _days(lines := content.load_lines())
    listings = [*content.preface, *content.caveats, *content.missing]
    notes = [(listing.title, item) for listing in listings for item in listing.items]
    notes += [("Notice", notice) for notice in content.notices]
    notices = pl.DataFrame(notes, schema={"kind": pl.String, "text": pl.String}, orient="row")
    with open_workbook(path, content.runs, is_huge=lines.height > SHEET_ROWS) as writer:
        writer.summary(content)
        writer.sheets("Days", titles_last(with_titles(days, content.registry)))
        writer.sheets("Lines", with_time_zones(lines))
        writer.sheets("Notices", notices)
