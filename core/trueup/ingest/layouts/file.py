"""Parses and validates a layout file, in which users say how to read files that are not in trueup's own form."""

import fnmatch
import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Any, Final

import attrs

from trueup.errors import InputError, Problem, nearest, quoted
from trueup.ingest.headers import DAY_OF_HOUR, HOUR_ENDING, TIME_ZONE
from trueup.schema import limits
from trueup.schema.columns import INSTANTS, Column, Kind
from trueup.schema.table import Table

LAYOUT_FILE: Final = "layout.toml"
TIME_ZONES: Final = ("Eastern", "EST", "UTC")
REPEATED_HOURS: Final = ("in_order", "last")

_TEXT, _TABLE = (str, "text in quotes"), (dict, "a table in braces, such as { mwh = ... }")
_KEYS: Final[Mapping[str, tuple[type, str]]] = {
    **dict.fromkeys(("files", "sheets", "table", "time_zone", "hours_across", "repeated_hour"), _TEXT),
    **dict.fromkeys(("columns", "constants", "values", "scale"), _TABLE),
    "grid_minutes": (int, "a whole number"),
}


@attrs.frozen(eq=False, kw_only=True)
class SourceLayout:
    """One `[[source]]` of a layout file. Its mappings are keyed by the names that rows have while they are read."""

    label: str
    files: str
    sheets: str
    table: Table
    columns: Mapping[str, str | int]
    constants: Mapping[str, str]
    values: Mapping[str, Mapping[str, str]]
    scale: Mapping[str, Fraction]
    time_zone: str
    hours_across: str
    repeated_hour: str
    grid_minutes: int

    def matches_file(self, name: str, folders: Sequence[str]) -> bool:
        """Whether `files` matches a file's name, and the folders around it, nearest first, if it names any."""
        parts = self.files.replace("\\", "/").removeprefix("./").split("/")[::-1]
        names = [name, *folders]
        return len(parts) <= len(names) and all(map(_matches, names, parts))

    def matches_sheet(self, sheet: str | None) -> bool:
        """Whether `sheets` allows a workbook's sheet, or with None a file that has no sheets."""
        return not self.sheets or (sheet is not None and _matches(sheet, self.sheets))


@attrs.frozen
class Layout:
    """A layout file: its name for messages, its text as written, and its sources."""

    name: str
    text: str
    sources: Sequence[SourceLayout]


def _matches(name: str, pattern: str) -> bool:
    name, pattern = name.casefold(), pattern.casefold()
    return name == pattern or fnmatch.fnmatchcase(name, pattern)


def decode_layout(name: str, data: bytes) -> str:
    """The text of a layout file, in any encoding that Notepad saves."""
    if len(data) > limits.TARIFF_BYTES:
        raise InputError(Problem("is too large to be a layout", "Give the layout file, not the data.", name))
    for encoding in ("utf-16",) if data.startswith((b"\xff\xfe", b"\xfe\xff")) else ("utf-8-sig", "cp1252"):
        try:
            return data.decode(encoding).replace("\r\n", "\n").replace("\r", "\n")
        except UnicodeError:
            continue
    raise InputError(Problem("is not text", "Save it as UTF-8.", name))


def parse_layout(name: str, text: str, tables: Sequence[Table], *, skip_unknown_tables: bool = False) -> Layout:
    """Raises an `InputError` with every fault in the file."""
    try:
        content = tomllib.loads(text, parse_float=Decimal)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(Problem(f"is not valid TOML: {error}", "Correct it. Text goes in quotes.", name)) from None
    entries = content.get("source")
    cure = "Begin each part with a line [[source]], and put its keys below that."
    if unknown := sorted(content.keys() - {"source"}):
        raise InputError(*(Problem(f"unknown key {quoted(key)}", cure, name) for key in unknown))
    if not entries or not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
        raise InputError(Problem("has no [[source]]", cure, name))
    by_name = {table.name: table for table in tables}
    sources, problems = [], []
    for number, entry in enumerate(entries, 1):
        label = f"{name}, source {number}"
        faults = list(_key_faults(entry))
        if not faults and entry["table"] not in by_name:
            if skip_unknown_tables:
                continue
            faults = [(f"there is no table named {quoted(entry['table'])}", nearest(entry["table"], by_name))]
        faults = faults or [
            *_column_faults(entry, by_name[entry["table"]]),
            *_time_faults(entry, by_name[entry["table"]]),
        ]
        problems += [Problem(cause, cure, label) for cause, cure in faults]
        if not faults:
            sources.append(_source(label, entry, by_name[entry["table"]]))
    if problems:
        raise InputError(*problems)
    return Layout(name, text, sources)


def column_names(table: Table) -> dict[str, str]:
    """The names by which a layout may refer to a table's columns, each with the name that rows have for it."""
    names = {}
    if any(column.kind in INSTANTS for column in table.by_name.values()):
        names[TIME_ZONE] = TIME_ZONE
    if table.time and table.time.kind in INSTANTS:
        names["day"] = "operating_day" if "operating_day" in table.key_names else DAY_OF_HOUR
    if table.time and table.time.kind is Kind.HOUR:
        names[HOUR_ENDING] = table.time.name
    return names | {name: name for name in table.by_name}


def _key_faults(entry: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    for key, value in entry.items():
        if key not in _KEYS:
            yield f"unknown key {quoted(key)}", nearest(key, _KEYS)
        elif type(value) is not _KEYS[key][0]:
            yield f"{key} must be {_KEYS[key][1]}, not {quoted(value)}", "Correct it."
    for key in ("files", "table"):
        if entry.get(key, "") == "":
            yield f"{key} is required", 'Give files = "a pattern" and table = "a name".'


def _column_faults(entry: Mapping[str, Any], table: Table) -> Iterator[tuple[str, str]]:
    known = column_names(table)
    given: dict[str, str] = {}
    for key in ("columns", "constants", "values", "scale"):
        for name, value in entry.get(key, {}).items():
            if name not in known:
                yield (
                    f"{key}: {table.name} has no column {quoted(name)}",
                    f"Our name goes first. {nearest(name, known)}",
                )
            elif cause := _value_fault(key, name, value, table):
                yield f"{key}.{name} {cause}", "Correct it."
            elif key in ("columns", "constants") and given.setdefault(known[name], f"{key}.{name}") != f"{key}.{name}":
                yield f"{key}.{name} and {given[known[name]]} both give {known[name].lstrip('_')}", "Remove one."


def _value_fault(key: str, name: str, value: object, table: Table) -> str:
    if key == "columns":
        is_position = type(value) is int and 1 <= value <= limits.COLUMNS
        if not is_position and not (isinstance(value, str) and value.strip()):
            return f"must be a header in quotes or a position from 1, not {quoted(value)}"
    if key == "constants" and isinstance(value, dict | list):
        return "must be one value"
    if key == "values" and not (
        isinstance(value, dict) and not any(isinstance(v, dict | list) for v in value.values())
    ):
        return 'must be a table such as { "their word" = "ours" }'
    if key == "scale":
        if name not in table.by_name or table.by_name[name].kind is not Kind.NUMBER:
            return "is not a column of numbers"
        if not _is_a_scale(value):
            return f"must be a number other than 0, below 10¹² and with at most 12 decimals, not {quoted(value)}"
    return ""


def _is_a_scale(value: object) -> bool:
    if type(value) not in (int, Decimal):
        return False
    number = Decimal(str(value))
    return number.is_finite() and 0 < abs(number) < limits.MAGNITUDE and number == round(number, 12)


def _time_faults(entry: Mapping[str, Any], table: Table) -> Iterator[tuple[str, str]]:
    for key, choices in (("time_zone", TIME_ZONES), ("repeated_hour", REPEATED_HOURS)):
        if key in entry and not _choice(entry[key], choices):
            yield f"{key} cannot be {quoted(entry[key])}", f"Use one of: {', '.join(choices)}."
    hour = table.time if table.time and table.time.kind is Kind.HOUR else None
    for key in ("hours_across", "repeated_hour"):
        if key in entry and hour is None:
            yield f"{key} is for tables by the hour, and {table.name} is not one", "Remove it."
    if hour and (across := entry.get("hours_across")) is not None:
        value_columns = [column.name for column in table.columns]
        if across not in value_columns:
            yield f"hours_across: {table.name} has no column of values {quoted(across)}", nearest(across, value_columns)
        for name in {across, hour.name, HOUR_ENDING} & {*entry.get("columns", ()), *entry.get("constants", ())}:
            yield f"{name} comes from the hours across, and cannot be given as well", "Remove one of the two."
    if (minutes := entry.get("grid_minutes")) is not None:
        if table.regrid is None:
            yield f"grid_minutes is not for the table {table.name}", "Remove it."
        elif minutes < 1 or 60 % minutes:
            yield f"grid_minutes cannot be {minutes}", "Give a number of minutes that divides an hour, such as 5."


def _choice(text: str, choices: Sequence[str]) -> str:
    return next((choice for choice in choices if choice.casefold() == text.casefold()), "")


def _source(label: str, entry: Mapping[str, Any], table: Table) -> SourceLayout:
    """`hour_ending` keeps its name in `columns` and `constants`, as it also says how the hours are to be read."""
    names = column_names(table)
    keeping = names | {HOUR_ENDING: HOUR_ENDING}
    return SourceLayout(
        label=label,
        files=entry["files"],
        sheets=entry.get("sheets", ""),
        table=table,
        columns={keeping[name]: header for name, header in entry.get("columns", {}).items()},
        constants={
            keeping[name]: _as_cell(value, table.by_name.get(name))
            for name, value in entry.get("constants", {}).items()
        },
        values={
            names[name]: {
                " ".join(theirs.split()): _as_cell(ours, table.by_name.get(name)) for theirs, ours in words.items()
            }
            for name, words in entry.get("values", {}).items()
        },
        scale={name: Fraction(factor) for name, factor in entry.get("scale", {}).items()},
        time_zone=_choice(entry.get("time_zone", ""), TIME_ZONES),
        hours_across=entry.get("hours_across", ""),
        repeated_hour=_choice(entry.get("repeated_hour", ""), REPEATED_HOURS),
        grid_minutes=entry.get("grid_minutes", 0),
    )


def _as_cell(value: object, column: Column | None) -> str:
    """A value as a file would have it. A number gets no decimal point, since the file's mark may be a comma."""
    text = str(value).lower() if isinstance(value, bool) else str(value)
    if column and column.kind is Kind.NUMBER and re.fullmatch(r"[-+]?\d*\.\d+([eE][-+]?\d{1,2})?", text):
        sign, digits, exponent = Decimal(text).as_tuple()
        return f"{'-' if sign else ''}{''.join(map(str, digits))}E{exponent}"
    return text
