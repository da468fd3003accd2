"""Guesses a layout for files that were not understood. The guesses are only ever printed, for the user to check."""

import contextlib
import itertools
import json
import re
from collections.abc import Iterator, Sequence

import attrs

from trueup.errors import InputError
from trueup.ingest.formats.files import File
from trueup.ingest.formats.sheets import Sheet
from trueup.ingest.headers import DAY_OF_HOUR, HOUR_ENDING, match
from trueup.ingest.hour_labels import read_header_label
from trueup.ingest.layouts.file import LAYOUT_FILE, column_names
from trueup.ingest.layouts.match import FEWEST_HOURS_ACROSS
from trueup.schema.columns import NAMES, Column, Kind
from trueup.schema.table import Table

ROWS_SEARCHED = 20
MOST_DRAFTED = 20

_UNITS = {"kwh": ("mwh", "0.001"), "kw": ("mw", "0.001"), "gwh": ("mwh", "1000"), "gw": ("mw", "1000")}
_WEAK_WORDS = {"mw", "mwh", "rtd", "rt", "hr", "gen", "avg", "dam"}
_SAME_WORDS = {
    **dict.fromkeys(("uol", "hsl", "max", "high"), "upper"),
    **dict.fromkeys(("setpoint", "base", "dispatch"), "basepoint"),
    **dict.fromkeys(("output", "telemetry", "net"), "actual"),
    **dict.fromkeys(("buy", "sell", "direction"), "side"),
    **dict.fromkeys(("trader", "company", "owner"), "participant"),
    **dict.fromkeys(("lmp", "lbmp"), "price"),
}
_WORDS_BY_KIND = {
    Kind.HOUR: {"time", "timestamp", "datetime", "hour"},
    Kind.INTERVAL_END: {"time", "timestamp", "datetime", "interval"},
    Kind.DAY: {"date", "day"},
    Kind.MONTH: {"month", "period"},
}
_WORDS_FOR_AN_OWNER = {"unit", "name", "generator", "plant", "site", "asset", "tag"}


@attrs.frozen
class UnreadSheet:
    """A sheet that no table fits, with the cells of the row that looks most like its header."""

    label: str
    file: str
    sheet: str | None
    cells: tuple[str, ...]

    @property
    def columns(self) -> list[str]:
        return [cell.strip() for cell in self.cells if cell.strip()]


def unread_sheet(sheet: Sheet, file: File) -> UnreadSheet:
    """Its header is taken to be the first of the rows with the most filled cells, of those that are mostly not data."""
    rows: list[tuple[str, ...]] = []
    with contextlib.suppress(InputError):  # already reported
        rows.extend(header.cells for header in itertools.islice(sheet.headers(), ROWS_SEARCHED))

    def header_cells(cells: tuple[str, ...]) -> int:
        words = sum(bool(re.match(r"\W*[^\W\d]", cell)) for cell in cells)
        return words + sum(cell.strip() == str(hour) for hour in range(1, 26) for cell in set(cells))

    name = sheet.names[0] if sheet.label != file.label else None
    return UnreadSheet(sheet.label, file.name, name, max(rows, key=header_cells, default=()))


@attrs.frozen
class _Guess:
    table: Table
    columns: dict[str, str]
    constants: dict[str, str]
    scale: dict[str, str]
    hours_across: str
    lacking: list[str]
    score: int


def draft_layout(sheets: Sequence[UnreadSheet], tables: Sequence[Table]) -> str:
    """The text of a layout file with a source for each kind of sheet; "" if there is none."""
    alike: dict[object, list[UnreadSheet]] = {}
    for sheet in sheets:
        if sheet.columns and tables:
            alike.setdefault((sheet.cells, sheet.sheet is None, sheet.file.rpartition(".")[2]), []).append(sheet)
    sources = ["\n".join(_source_lines(group, tables)) for group in list(alike.values())[:MOST_DRAFTED]]
    if not sources:
        return ""
    return "\n\n".join(
        [f"# These are guesses. Check each line, then save this as {LAYOUT_FILE} among the inputs.", *sources]
    )


def _source_lines(sheets: list[UnreadSheet], tables: Sequence[Table]) -> Iterator[str]:
    first = sheets[0]
    guess = max((_guess(table, first) for table in tables), key=lambda guess: guess.score)
    yield f"# {_one_line(first.label)} has the columns: {_one_line(', '.join(first.columns[:40]))}"
    if guess.score <= 0:
        yield "# No table resembles it. `trueup template` lists the tables and their columns."
        return
    yield "[[source]]"
    yield f"files = {_text(_pattern([sheet.file for sheet in sheets]))}"
    if first.sheet is not None:
        yield f"sheets = {_text(_pattern([sheet.sheet or '' for sheet in sheets]))}"
    yield f"table = {_text(guess.table.name)}"
    for key, pairs in (("columns", guess.columns), ("constants", guess.constants)):
        if pairs:
            yield f"{key} = {{ {', '.join(f'{name} = {_text(value)}' for name, value in pairs.items())} }}"
    if guess.scale:
        yield f"scale = {{ {', '.join(f'{name} = {factor}' for name, factor in guess.scale.items())} }}"
    if guess.hours_across:
        yield f"hours_across = {_text(guess.hours_across)}"
    if guess.lacking:
        yield f"# Still to be given, under columns or constants: {', '.join(guess.lacking)}"
    if guess.table.regrid:
        yield "# grid_minutes = 5  # if the rows are means over fixed periods, and not the market's own intervals"


def _guess(table: Table, sheet: UnreadSheet) -> _Guess:
    usual = match(table, sheet.cells)
    hours = [cell for cell in usual.extra if read_header_label(cell)]
    is_across = len(hours) >= FEWEST_HOURS_ACROSS and HOUR_ENDING in column_names(table) and bool(table.columns)
    given, across = set(usual.positions), ""
    if is_across and table.time:
        across = next((column.name for column in table.columns if column.required), table.columns[0].name)
        given |= {across, table.time.name}
    columns: dict[str, str] = {}
    pairs = [
        (_likeness(table, c, cell), c, cell)
        for c in table.by_name.values()
        for cell in usual.extra
        if cell not in hours
    ]
    for likeness, column, cell in sorted(pairs, key=lambda pair: (-pair[0], not pair[1].required)):
        if likeness and column.name not in {*given, *columns} and cell not in columns.values():
            columns[column.name] = cell
    days = [cell for cell in usual.extra if _words(cell) & _WORDS_BY_KIND[Kind.DAY] and cell not in columns.values()]
    if days and column_names(table).get("day") == DAY_OF_HOUR and DAY_OF_HOUR not in given:
        columns["day"] = days[0]
    given |= columns.keys()
    constants = {}
    if table.owner and table.owner.name not in given:
        constants[table.owner.name] = "{file}" if sheet.sheet is None else "{sheet}"
    lacking = [c.name for c in table.by_name.values() if c.required and c.name not in {*given, *constants}]
    scale = {
        name: _UNITS[word][1]
        for name, cell in (usual.headers | columns).items()
        for word in _words(cell) & _UNITS.keys()
        if name in table.by_name and table.by_name[name].unit.casefold() == _UNITS[word][0]
    }
    is_named = table.name.removesuffix("s") in f"{sheet.file} {sheet.sheet}".casefold().replace(" ", "_")
    has_values = any(column.name in given for column in table.columns) or not table.columns
    units = [(table.by_name[name].unit, cell) for name, cell in columns.items() if name in table.by_name]
    same_unit = sum(unit.casefold() in _plain_words(cell) for unit, cell in units)
    score = 2 * len(given & table.by_name.keys()) + same_unit + 3 * is_named - 3 * len(lacking) - len(constants)
    return _Guess(table, columns, constants, scale, across, lacking, score=score if has_values else 0)


def _likeness(table: Table, column: Column, cell: str) -> int:
    """How many telling words a header shares with a column's names. A unit alone tells only for a required column."""
    theirs = _plain_words(cell)
    ours = set[str]().union(*map(_plain_words, [column.name, *column.aka]))
    if column is table.owner and column.kind in NAMES:
        ours |= _WORDS_FOR_AN_OWNER
    ours |= _WORDS_BY_KIND.get(column.kind, set())
    same_unit = column.required and column.unit.casefold() in theirs
    return 2 * len(theirs & ours - _WEAK_WORDS) + same_unit


def _words(text: str) -> set[str]:
    spaced = re.sub(r"(?<=[a-z])(?=kWh?\b)|(?<=[a-z][a-jl-z])(?=[A-Z])", " ", text)
    return set(re.findall(r"[a-z]+[0-9]*", spaced.casefold()))


def _plain_words(text: str) -> set[str]:
    return {_UNITS[word][0] if word in _UNITS else _SAME_WORDS.get(word, word) for word in _words(text)}


def _pattern(names: Sequence[str]) -> str:
    """The one name, or else what all the names begin and end with."""
    if len(set(names)) == 1:
        return names[0]
    start = _common_start(names)
    end = _common_start([name[len(start) :][::-1] for name in names])[::-1]
    return f"{start}*{end}"


def _common_start(texts: Sequence[str]) -> str:
    same = itertools.takewhile(lambda letters: len(set(letters)) == 1, zip(*texts, strict=False))
    return "".join(letters[0] for letters in same)


def _text(value: str) -> str:
    return json.dumps(value.strip(), ensure_ascii=False)


def _one_line(text: str) -> str:
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())
