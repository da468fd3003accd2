"""Describes tables from their declarations: as empty, annotated files and for the reference pages."""

import datetime as dt
import re
from collections.abc import Iterator

from trueup.schema.columns import Column, Kind
from trueup.schema.table import Table

TEMPLATE_NOTE = "Add rows below the header."
TEMPLATE_CREATED = dt.datetime(2000, 1, 1)
"""A template is known by these: a CSV file by its note, and a workbook by its date, which also fixes its bytes."""
_DESCRIPTIONS = {
    Kind.PLACE: "name",
    Kind.HOUR: "hour beginning, as 2023-08-01T09:00:00-04:00",
    Kind.INTERVAL_END: "interval end, as 2023-08-01T09:05:00-04:00",
    Kind.INSTANT: "time, as 2023-08-01T09:05:00-04:00",
    Kind.DAY: "day, as 2023-08-01",
    Kind.MONTH: "month, as 2023-08",
}


def column_notes(table: Table) -> Iterator[tuple[str, str, str, str]]:
    """Each column's name, what it holds, what a blank means, and its description. Numbered columns take one entry."""
    families: dict[str, list[Column]] = {}
    for column in table.by_name.values():
        families.setdefault(re.sub(r"_\d+$", "_", column.name), []).append(column)
    for first, *others in families.values():
        name = f"{first.name} to {others[-1].name}" if others else first.name
        yield name, _describe_values(first), _describe_need(table, first), first.doc


def header_note(table: Table, column: Column) -> str:
    """What one column holds, what a blank means, and its description."""
    return f"{column.name} ({_describe_values(column)}; {_describe_need(table, column)}) {column.doc}".rstrip()


def template_columns(table: Table) -> list[Column]:
    """The columns of a template. One that only stands in for another is left out."""
    stand_ins = {column.parts[0][0] for column in table.columns if column.parts}
    return [column for column in table.by_name.values() if column.name not in stand_ins]


def _describe_need(table: Table, column: Column) -> str:
    if column not in table.key:
        return _describe_blank(column)
    return "key" if column.required else f"key, {_describe_blank(column)}"


def _describe_values(column: Column) -> str:
    if column.kind is Kind.CHOICE:
        return " or ".join(column.choices) if len(column.choices) < 3 else f"one of {', '.join(column.choices)}"
    if column.kind is Kind.NUMBER:
        return (column.unit or "number") + (", not negative" if column.minimum == 0 else "")
    return _DESCRIPTIONS.get(column.kind, column.kind.value)


def _describe_blank(column: Column) -> str:
    if column.required:
        return "required"
    if column.default_from:
        return f"blank is its {column.default_from}"
    if column.default is None:
        return "optional"
    return f"blank is {str(column.default).lower()}"


def template_text(table: Table) -> str:
    """An empty CSV file for a table. The notes above its header are skipped when it is read."""
    notes = [f"{table.name}: {table.doc}", f"{TEMPLATE_NOTE} Columns that are not required may be removed."]
    notes += [f"  {name} ({holds}; {need}) {doc}".rstrip() for name, holds, need, doc in column_notes(table)]
    header = [column.name for column in template_columns(table)]
    return "".join(f"# {note}\n" for note in notes) + ",".join(header) + "\n"
