"""The template as one workbook: a sheet for each table, notes on the headers, and lists for the choices."""

import io
from collections.abc import Sequence
from typing import Any

import xlsxwriter

from trueup.schema.columns import INSTANTS, Column, Kind
from trueup.schema.table import Table
from trueup.schema.templates import TEMPLATE_CREATED, TEMPLATE_NOTE, header_note, template_columns

# Excel's own limits.
_LAST_ROW = 1_048_575
_SHEET_NAME_LENGTH = 31
_LIST_LENGTH = 255

_NUMBER_FORMATS = {
    Kind.TEXT: "@",  # or Excel would turn the name 007 into 7, and 1-2 into a date
    Kind.DAY: "yyyy-mm-dd",
    Kind.MONTH: "yyyy-mm",
    **dict.fromkeys(INSTANTS, "yyyy-mm-dd hh:mm:ss"),
}


def template_workbook(tables: Sequence[Table]) -> bytes:
    """The workbook's bytes. Its only cells are the headers, so nothing in it is ignored when it is read."""
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        book.set_properties({"created": TEMPLATE_CREATED})
        for number, table in enumerate(tables, 1):
            # A name that was cut short might be taken for another table's, so such a sheet is known by its header.
            name = table.name if len(table.name) <= _SHEET_NAME_LENGTH else f"Sheet {number}"
            _write_sheet(book, book.add_worksheet(name), table)
    return content.getvalue()


def _write_sheet(book: Any, sheet: Any, table: Table) -> None:
    sheet.freeze_panes(1, 0)
    for position, column in enumerate(template_columns(table)):
        width = max(len(column.name) + 3, 20 if column.kind in INSTANTS else 14)
        cell_format = book.add_format({"num_format": _NUMBER_FORMATS.get(column.kind, "General")})
        sheet.set_column(position, position, width, cell_format)
        header_format = book.add_format({"bold": column.required, "bottom": 1, "bg_color": "#F4F6F8"})
        sheet.write_string(0, position, column.name, header_format)
        note = header_note(table, column)
        if position == 0:
            note = f"{_table_note(table)}\n\n{note}"
        lines = sum(len(line) // 55 + 1 for line in note.splitlines())
        sheet.write_comment(0, position, note, {"width": 380, "height": 18 * lines + 20})
        if choices := _choices(column):
            # A list only suggests: other spellings are read too, and a wrong value is reported with its fix.
            rule = {"validate": "list", "source": choices, "show_error": False}
            sheet.data_validation(1, position, _LAST_ROW, position, rule)


def _table_note(table: Table) -> str:
    return f"{table.name}: {table.doc}\n{TEMPLATE_NOTE} Columns that are not bold may be blank or removed."


def _choices(column: Column) -> list[str]:
    """What a column's list offers; nothing if Excel cannot hold it."""
    choices = ["true", "false"] if column.kind is Kind.FLAG else list(column.choices)
    too_long = len(",".join(choices)) > _LIST_LENGTH
    if too_long or any("," in choice or '"' in choice for choice in choices):
        return []
    return choices
