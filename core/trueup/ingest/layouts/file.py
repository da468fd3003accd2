"""Parses and validates a layout file, in which users say how to read files that are not in trueup's own form."""

import fnmatch
import re
import tomllib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Any, Final

import attrs

from trueup.errors import InputError, Problem, nearest, quoted
from trueup.ingest.dialect import Dialect
from trueup.ingest.headers import DAY_OF_HOUR, HOUR_ENDING, TIME_ZONE
from trueup.ingest.row_filters import as_word
from trueup.schema import limits
from trueup.schema.columns import INSTANTS, Kind
from trueup.schema.table import Table
from trueup.schema.times import DATE_ORDERS
from trueup.text_files import parse_toml

_SIGNS: Final = {"add": 1, "subtract": -1}
_CHOICES: Final = {"dates": DATE_ORDERS, "time_zone": ("Eastern", "EST", "UTC"), "repeated_hour": ("in_order", "last")}
_KEYS: Final[Mapping[str, tuple[type[Any], str]]] = {
    **dict.fromkeys(("files", "sheets", "table", "hours_across", *_CHOICES), (str, "text in quotes")),
    **dict.fromkeys(("columns", "constants", "values", "scale", "where", "pivot"), (dict, "a table in braces")),
    "grid_minutes": (int, "a whole number"),
}
_ENTRIES: Final[Mapping[str, tuple[Callable[[Any], bool], str]]] = {
    "columns": (
        lambda value: bool(_terms(value)) and all(_is_a_header(header) for header, _ in _terms(value)),
        'a header in quotes, a position from 1, or a sum such as { add = ["Delivered"], subtract = ["Received"] }',
    ),
    "constants": (lambda value: _are_single([value]), "one value"),
    "values": (lambda value: isinstance(value, dict) and _are_single(value.values()), '{ "their word" = "ours" }'),
    "scale": (lambda value: _is_a_scale(value), "a number other than 0, below 10¹² and with at most 12 decimals"),
    "where": (lambda value: value != [] and _are_single(_listed(value)), "a value, or a list of values"),
    "pivot": (lambda value: value != [] and all(map(_is_a_header, _listed(value))), "a header, or a list of headers"),
}
"""For each key that holds a table, a test of its values, and what they must be."""


@attrs.frozen(eq=False, kw_only=True)
class SourceLayout:
    """One `[[source]]` of a layout file. Its mappings are keyed by the names that rows have while they are read."""

    label: str
    files: str
    sheets: str
    table: Table
    columns: Mapping[str, str | int]
    where: Mapping[str, frozenset[str]]
    pivot: Sequence[str | int]
    """The header of the names, and then those of the values."""
    constants: Mapping[str, str]
    values: Mapping[str, Mapping[str, str]]
    dialect: Dialect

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


def parse_layout(name: str, text: str, tables: Sequence[Table], *, skip_unknown_tables: bool = False) -> Layout:
    """Raises an `InputError` with every fault in the file."""
    try:
        content = parse_toml(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(Problem(f"is not valid TOML: {error}", "Correct it. Text goes in quotes.", name)) from None
    entries = content.get("source")
    fix = "Begin each part with a line [[source]], and put its keys below that."
    if unknown := sorted(content.keys() - {"source"}):
        raise InputError(*(Problem(f"unknown key {quoted(key)}", fix, name) for key in unknown))
    if not entries or not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
        raise InputError(Problem("has no [[source]]", fix, name))
    by_name = {table.name: table for table in tables}
    sources, problems = [], []
    for number, entry in enumerate(entries, 1):
        label = f"{name}, source {number}"
        faults = list(_key_faults(entry))
        if not faults and entry["table"] not in by_name:
            if skip_unknown_tables:
                continue
            faults = [(f"there is no table named {quoted(entry['table'])}", nearest(entry["table"], by_name))]
        faults = faults or list(_faults_for(entry, by_name[entry["table"]]))
        problems += [Problem(cause, fix, label) for cause, fix in faults]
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
    """What is wrong with a source whatever its table is, each as a cause and a fix."""
    for key, value in entry.items():
        if key not in _KEYS:
            yield f"unknown key {quoted(key)}", nearest(key, _KEYS)
        elif not isinstance(value, _KEYS[key][0]) or isinstance(value, bool):
            yield f"{key} must be {_KEYS[key][1]}, not {quoted(value)}", "Correct it."
        elif key in _CHOICES and not _choice(entry, key):
            yield f"{key} cannot be {quoted(value)}", f"Use one of: {', '.join(_CHOICES[key])}."
        elif key == "pivot" and (value.keys() != {"names", "values"} or isinstance(value["names"], list)):
            yield "pivot needs names and values", 'Write pivot = { names = "Tag", values = ["Value"] }.'
        elif key in _ENTRIES:
            is_sound, shape = _ENTRIES[key]
            for name in (name for name in value if not is_sound(value[name])):
                yield f"{key}.{name} must be {shape}, not {quoted(value[name])}", "Correct it."
    for key in (key for key in ("files", "table") if entry.get(key, "") == ""):
        yield f"{key} is required", 'Give files = "a pattern" and table = "a name".'


def _faults_for(entry: Mapping[str, Any], table: Table) -> Iterator[tuple[str, str]]:
    """What a source says that does not fit its table."""
    known, kind, given = column_names(table), table.time.kind if table.time else None, dict[str, str]()
    numbers = [column.name for column in table.by_name.values() if column.kind is Kind.NUMBER]
    if (across := entry.get("hours_across")) is not None and table.time:
        given = dict.fromkeys((across, table.time.name), "hours_across")
        if across not in (value_columns := [column.name for column in table.columns]):
            yield f"hours_across: {table.name} has no column of values {quoted(across)}", nearest(across, value_columns)
    for key in ("columns", "constants", "values", "scale"):
        for name, value in entry.get(key, {}).items():
            if name not in known:
                yield f"{key}: {table.name} has no column {quoted(name)}", f"Ours goes first. {nearest(name, known)}"
            elif name not in numbers and (key == "scale" or (key == "columns" and isinstance(value, dict))):
                yield f"{key}.{name} is not a column of numbers", "Correct it."
            elif key in ("columns", "constants") and given.setdefault(known[name], f"{key}.{name}") != f"{key}.{name}":
                yield f"{key}.{name} and {given[known[name]]} both give {known[name].lstrip('_')}", "Remove one."
    adds_up = kind is Kind.HOUR and across is None and all(column.unit == "MWh" for column in table.columns)
    fitting = {
        "hours_across": kind is Kind.HOUR,
        "repeated_hour": kind is Kind.HOUR or (kind in INSTANTS and _choice(entry, "repeated_hour") == "in_order"),
        "grid_minutes": table.regrid is not None or adds_up,
    }
    for key in (key for key, fits in fitting.items() if key in entry and not fits):
        yield f"{key} is not for the table {table.name}", "Remove it."
    if (minutes := entry.get("grid_minutes", 1)) < 1 or 60 % minutes:
        yield f"grid_minutes cannot be {minutes}", "Give a number of minutes that divides an hour, such as 5."


def _source(label: str, entry: Mapping[str, Any], table: Table) -> SourceLayout:
    """`hour_ending` keeps its name in `columns` and `constants`, as it also says how the hours are to be read."""
    names, pivot = column_names(table), entry.get("pivot")
    keeping, columns, sums = names | {HOUR_ENDING: HOUR_ENDING}, dict[str, str | int](), dict[str, dict[str, int]]()
    for name, value in entry.get("columns", {}).items():
        for at, (header, sign) in enumerate(_terms(value)):
            columns[term := f"_term {at} of {name}" if isinstance(value, dict) else keeping[name]] = header
            sums |= {name: {**sums.get(name, {}), term: sign}} if isinstance(value, dict) else {}
    values = {
        # A word as it is written goes before one that is only like it.
        names[name]: {spell(word): _as_cell(words[word], table, name) for spell in (as_word, str) for word in words}
        for name, words in entry.get("values", {}).items()
    }
    return SourceLayout(
        label=label,
        files=entry["files"],
        sheets=entry.get("sheets", ""),
        table=table,
        columns=columns,
        where={at: frozenset(as_word(str(w)) for w in _listed(words)) for at, words in entry.get("where", {}).items()},
        pivot=[pivot["names"], *_listed(pivot["values"])] if pivot else [],
        constants={keeping[name]: _as_cell(value, table, name) for name, value in entry.get("constants", {}).items()},
        values=values,
        dialect=Dialect(
            scales={name: Fraction(factor) for name, factor in entry.get("scale", {}).items()},
            sums=sums,
            date_order=_choice(entry, "dates"),
            time_zone=_choice(entry, "time_zone"),
            repeated_hour=_choice(entry, "repeated_hour"),
            across=entry.get("hours_across", ""),
            is_pivoted=bool(pivot),
            grid_minutes=entry.get("grid_minutes", 0),
        ),
    )


def _choice(entry: Mapping[str, Any], key: str) -> str:
    return next((choice for choice in _CHOICES[key] if choice.casefold() == entry.get(key, "").casefold()), "")


def _terms(value: object) -> list[tuple[Any, int]]:
    """The headers that make up a column, each with its sign; none if it is a sum with an unknown key."""
    if not isinstance(value, dict):
        return [(value, 1)]
    is_known = value.keys() <= _SIGNS.keys()
    return [(each, _SIGNS[key]) for key in value for each in _listed(value[key])] if is_known else []


def _are_single(values: Iterable[object]) -> bool:
    return not any(isinstance(value, dict | list) for value in values)


def _listed(value: object) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _is_a_header(value: object) -> bool:
    return 1 <= value <= limits.COLUMNS if type(value) is int else isinstance(value, str) and bool(value.strip())


def _is_a_scale(value: object) -> bool:
    if type(value) not in (int, Decimal):
        return False
    number = Decimal(str(value))
    return number.is_finite() and 0 < abs(number) < limits.MAGNITUDE and number == round(number, 12)


def _as_cell(value: object, table: Table, name: str) -> str:
    """A value as a file would have it. A number gets no decimal point, since the file's mark may be a comma."""
    text = str(value).lower() if isinstance(value, bool) else str(value)
    column = table.by_name.get(name)
    if column and column.kind is Kind.NUMBER and re.fullmatch(r"[-+]?\d*\.\d+([eE][-+]?\d{1,2})?", text):
        sign, digits, exponent = Decimal(text).as_tuple()
        return f"{'-' if sign else ''}{''.join(map(str, digits))}E{exponent}"
    return text
