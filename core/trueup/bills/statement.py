"""Reads a statement of what was billed, in long form or with a column for each bill code."""

import contextlib
import os
import re
import tempfile
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Final

import attrs
import polars as pl

from trueup.errors import InputError, Problem
from trueup.ingest.cells import CellReader
from trueup.ingest.diagnostics import Diagnostics, origin_of
from trueup.ingest.formats.files import File, files_under, reading
from trueup.ingest.formats.opening import open_sheets
from trueup.ingest.formats.sheets import Header, Sheet, frame_sheet
from trueup.ingest.headers import TableMatch, match, names_of
from trueup.ingest.input_reader import Input, InputReader
from trueup.ingest.layouts.apply import laid_out
from trueup.ingest.layouts.choice import LayoutPath, LayoutSet, LayoutText, find_layouts
from trueup.ingest.layouts.file import SourceLayout
from trueup.ingest.layouts.match import LayoutMatch
from trueup.ingest.recognise import Catalog, ReaderMatch
from trueup.ingest.row_filters import as_word
from trueup.notices import Notice
from trueup.registry.registry import Registry
from trueup.runs.folder import ScratchFolder, writing
from trueup.runs.ledger import instant
from trueup.schema import calendar, columns
from trueup.schema.table import LINE, SOURCE, UNUSED, Table
from trueup.store.store import InputSource

_DAY: Final = columns.day("operating_day", "Blank, or left out, where there is a month.")
_HOUR: Final = columns.hour("hour_beginning", "Blank on a daily or monthly line.", optional=True)
_PARTICIPANT: Final = columns.text("participant", "Blank, or left out, for the sum over all.", optional=True)
_ENTITY: Final = columns.text(
    "entity",
    "A resource, zone or superzone. Blank, or left out, for the sum over all.",
    aka=["resource", "zone", "superzone", "generator"],
)
_BILL_CODE: Final = columns.text("bill_code", "A bill code, or a settlement's name.", aka=["code", "settlement"])
# It is text, since it is read only on a row with no day: beside a day, a bill may have anything under this header.
_MONTH: Final = columns.text("month", "Such as 2020-08, on a line that is for a whole month.", optional=True)
_VERSION: Final = columns.number(
    "version",
    doc="Of a day's versions only the highest is checked.",
    optional=True,
    aka=["invoice version", "bill version"],
)
_AMOUNT: Final = columns.number("amount", "$", "Positive for a payment to the participant, negative for a charge.")
_QUANTITY: Final = columns.number("quantity", "MWh", "What the amount is for.", optional=True, aka=["qty"])
_PRICE: Final = columns.number("price", "$/MWh", "At what price or rate it was billed.", optional=True)
STATEMENT: Final = Table(
    "statement",
    "What was billed, for `trueup reconcile`. In place of bill_code and amount it may have a column for each code.",
    key=[_DAY, _HOUR, _PARTICIPANT, _ENTITY, _BILL_CODE],
    columns=[_AMOUNT, _MONTH, _VERSION, _QUANTITY, _PRICE],
)
"""It requires a day and an entity, so that among a run's inputs no other file is taken for it. `reconcile` does not."""
_ANY_PLACE: Final = (
    attrs.evolve(_DAY, optional=True),
    _HOUR,
    _PARTICIPANT,
    attrs.evolve(_ENTITY, optional=True),
    _MONTH,
    _VERSION,
)
_LONG_FORM: Final = Table(STATEMENT.name, key=[*_ANY_PLACE, _BILL_CODE, _QUANTITY, _PRICE], columns=[_AMOUNT])
_TIMES: Final = {_DAY.name, _HOUR.name, _MONTH.name}
_DATE: Final = re.compile(r"\s*\d{4}-\d\d(-\d\d.*)?")
_TOTAL: Final = r"(?i)\b(sub-?)?totals?\b"
_NO_AMOUNT: Final = re.compile(
    r"(?i)(?<![a-z])((sub)?totals?|net|[km]wh?|qty|quantity|price|(pt)?id|no|number)(?![a-z])|[/%#]"
)
_SIDES: Final = {"debit": "dr?|db|debit|charge", "credit": "cr?|credit|payment"}
_CODE = re.compile(
    r"(?:(?:(?:hourly|daily)?[ _]*bill)?[ _]*code[ _#:]*)?(\d{3,5})(?:\.0)?(?:[ _:(\[-].*)?", re.IGNORECASE
)


def _code_named(text: str, names: Collection[str]) -> str | None:
    """The bill code or settlement that a header or a cell names, as in `302`, `Bill code 302` or `DAM energy`."""
    if text in names:
        return text
    by_spelling = {columns.fold(name): name for name in names}
    for spelling in names_of(text):
        if spelling in by_spelling:
            return by_spelling[spelling]
    found = _CODE.fullmatch(text.strip())
    return found[1] if found else None


@attrs.frozen
class Statement:
    """A statement that has been read. `rows` are as `read_statement` gives them, and `name` is its path, if any."""

    rows: pl.DataFrame
    name: str = ""
    notices: Sequence[Notice] = ()
    files: Sequence[InputSource] = ()
    paths: Collection[str] = ()


def statement_layouts(
    statement: Input, layout: LayoutPath | None, kept: Sequence[LayoutText], registry: Registry
) -> LayoutSet:
    """The sources for statements, in the layouts that apply."""
    paths = [Path(statement)] if path_text(statement) else []
    layouts = find_layouts(layout, paths, kept, [*registry.tables.values(), STATEMENT])
    layouts = layouts.narrowed(
        lambda source: attrs.evolve(source, table=_LONG_FORM) if source.table is STATEMENT else None
    )
    if layout is not None and layouts.is_empty:
        raise InputError(Problem("has no source for a statement", 'Add one with table = "statement".', str(layout)))
    return layouts


@attrs.frozen
class _StatementCatalog(Catalog):
    """Takes for the header the first row with a time and an amount, as few columns are required of a statement."""

    def recognise(self, sheet: Sheet, folders: Sequence[str]) -> tuple[Header, TableMatch | ReaderMatch] | None:
        (table,) = self.tables
        for header in sheet.headers():
            found = match(table, header.cells)
            if not found.missing and found.given & _TIMES and any(c.name in found.given for c in table.columns):
                return header, found
        with_a_day = attrs.evolve(table, key=[_DAY, *table.key[1:]])
        return Catalog([with_a_day]).recognise(sheet, folders)  # this reports what the header lacks


def read_statement(statement: Input, names: Collection[str], layouts: LayoutSet) -> tuple[pl.DataFrame, Diagnostics]:
    """Every amount of the statement, and what else was found in reading it. `names` are the known codes.

    Each has its place, `period`, `bill_code`, the dollars `billed`, any `quantity` and `price`, and its `file` and
    `row`.
    """
    headers = _wide_headers(statement, layouts)
    wide = _code_columns(headers, names)
    amounts = {
        _amount_column(f"{columns.fold(code)}_{number}", cells): code
        for number, ((code, _), cells) in enumerate(wide.items())
        if code
    }
    others = _other_amounts(statement, headers, wide, list(amounts), layouts) if amounts else {}
    rows, reader = _read(statement, list(amounts := amounts | others), layouts)
    rows = _latest_versions(rows, reader.diagnostics)
    if reader.diagnostics.problems:
        raise InputError(*reader.diagnostics.problems)
    notices = reader.diagnostics.notices
    if amounts:
        code_of = {column.name: code for column, code in amounts.items()}
        place = [name for name in rows.columns if name not in code_of]
        rows = rows.unpivot(list(code_of), index=place, variable_name="bill_code", value_name="amount")
        rows = rows.drop_nulls("amount").with_columns(pl.col("bill_code").replace(code_of), quantity=None, price=None)
    if rows.is_empty():
        problem = Problem("the statement has no amounts", "Give rows under its header.", path_text(statement))
        raise InputError(problem, notices=notices)
    codes = {text: _code_named(text, names) or text for text in rows["bill_code"].unique()}
    rows = rows.select(
        "operating_day",
        instant(pl.col("hour_beginning")),
        # A CSV file may have a quote before a name that a spreadsheet would take for a formula.
        pl.col("participant", "entity").str.replace(r"^'([=+@-])", "$1"),
        "period",
        pl.col("bill_code").replace(codes),
        pl.col("amount", "quantity", "price").cast(pl.Decimal(38, 6)) / columns.MILLION,
        file=pl.col(SOURCE).replace_strict({number: source.name for number, source in enumerate(reader.sources)}),
        row=pl.col(LINE),
    )
    return rows.rename({"amount": "billed"}), reader.diagnostics


def _other_amounts(
    statement: Input,
    headers: Iterable[TableMatch],
    of_codes: Mapping[tuple[str, str], list[str]],
    amounts: Sequence[columns.Column],
    layouts: LayoutSet,
) -> dict[columns.Column, str]:
    """A wide statement's columns of numbers that name no code. Their dollars are billed, though none is checked."""
    taken = {cell for cells in of_codes.values() for cell in cells}
    cells = dict.fromkeys(cell for header in headers for cell in header.extra if cell not in taken)
    possible = (cell for cell in cells if cell.strip() and not _NO_AMOUNT.search(cell) and not _DATE.fullmatch(cell))
    others = {_amount_column(f"other_{number}", [cell]): cell for number, cell in enumerate(possible)}
    problems = _read(statement, [*amounts, *others], layouts)[1].diagnostics.problems if others else []
    faulty = {problem.column for problem in problems}
    return {column: cell.strip() for column, cell in others.items() if faulty.isdisjoint([column.name, cell])}


def _latest_versions(rows: pl.DataFrame, diagnostics: Diagnostics) -> pl.DataFrame:
    version = pl.col(_VERSION.name)
    highest = version.max().over("operating_day", pl.col("period") == "month")
    cause, fix = "is blank, though other rows of its day have one", "Give each row its invoice's version."
    diagnostics.reject(rows.filter(version.is_null(), highest.is_not_null()), _VERSION.name, cause, fix)
    diagnostics.note_rows("Rows of a day's earlier versions were not checked", rows.filter(version < highest))
    return rows.filter(version.eq_missing(highest))


def _amount_column(name: str, headers: list[str]) -> columns.Column:
    return columns.number(f"amount_of_{name}_", "$", aka=headers, optional=True)


def _read(statement: Input, amounts: Sequence[columns.Column], layouts: LayoutSet) -> tuple[pl.DataFrame, InputReader]:
    """The rows that can be read, in long form or with these `amounts`, and the reader, which has any problems."""
    table = Table("statement", key=_ANY_PLACE, columns=amounts) if amounts else _LONG_FORM
    layouts = layouts.narrowed(lambda source: _for_wide_form(source, table) if amounts else source)
    scratch = ScratchFolder()
    with writing(scratch.path):
        reader = InputReader(_StatementCatalog([table]), scratch.path)
        given = reader.read_as_given(table, statement, layouts)
        _check_signs(table, given, reader.diagnostics)
        rows = _with_periods(table.filled(given), reader.diagnostics)
    scratch.remove()
    return rows, reader


def _check_signs(table: Table, rows: pl.DataFrame, diagnostics: Diagnostics) -> None:
    """Refuse a bill that marks each amount as a debit or a credit, if all of one kind have the other's sign."""
    amounts = [column.name for column in table.columns if column.name in rows]
    if UNUSED not in rows or not amounts:
        return
    fix = 'Give a layout with a source for each word, such as where = { "Dr/Cr" = "DR" } with scale = { amount = -1 }.'
    marks = {what: pl.col(UNUSED).str.contains(rf"(?i)\x1f({words})\.?(\x1e|$)") for what, words in _SIDES.items()}
    rows = rows.filter(pl.any_horizontal(pl.col(amounts) != 0))
    is_marked = rows.select(pl.any_horizontal(marks.values()).fill_null(False).mean() > 0.5).item()
    for what, wrong, meaning in (("debit", pl.col(amounts) > 0, "payment"), ("credit", pl.col(amounts) < 0, "charge")):
        marked = rows.filter(marks[what])
        if is_marked and marked.filter(pl.any_horizontal(wrong)).height == marked.height:
            cause = f"is marked as a {what}, but its sign makes it a {meaning}"
            CellReader(origin_of(marked), diagnostics).reject(marked[LINE].is_not_null(), "", cause, fix)


def _with_periods(rows: pl.DataFrame, diagnostics: Diagnostics) -> pl.DataFrame:
    """Give each row its `period` and its first day. One with no time is a row of totals, or else a problem."""
    rows = rows.with_columns(pl.col("operating_day").fill_null(calendar.days_of(rows["hour_beginning"])))
    has_no_day = pl.col("operating_day").is_null()
    says_total = pl.any_horizontal(pl.col(pl.String).str.contains(_TOTAL).fill_null(False))
    is_total = has_no_day & says_total & ~pl.col("month").str.contains(r"\d").fill_null(False)
    diagnostics.note_rows("Rows of totals were ignored", rows.filter(is_total))
    rows = rows.filter(~is_total)
    undated = rows.filter(has_no_day, pl.col("month").is_null())
    fix = "Fill it in, or give the month of a monthly line in a column named month."
    diagnostics.reject(undated, "operating_day", "is blank", fix)
    cells = CellReader(rows.select(SOURCE, LINE), diagnostics)
    months = cells.dates(rows.select(pl.when(has_no_day).then("month")).to_series(), columns.Kind.MONTH, "month")
    period = pl.when(has_no_day).then(pl.lit("month")).when(pl.col("hour_beginning").is_null()).then(pl.lit("day"))
    return rows.with_columns(pl.col("operating_day").fill_null(months), period=period.otherwise(pl.lit("hour")))


def _for_wide_form(source: SourceLayout, table: Table) -> SourceLayout:
    """What a layout says of `amount` holds for the column of each bill code."""
    amounts = [column.name for column in table.columns]
    scale = source.dialect.scales.get("amount")
    dialect = attrs.evolve(source.dialect, scales=dict.fromkeys(amounts, scale) if scale else {})
    values = {**source.values, **dict.fromkeys(amounts, source.values.get("amount", {}))}
    return attrs.evolve(source, table=table, dialect=dialect, values=values)


def path_text(statement: Input) -> str:
    return os.fspath(statement) if isinstance(statement, str | os.PathLike) else ""


def _wide_headers(statement: Input, layouts: LayoutSet) -> list[TableMatch]:
    """The rows that may be a wide statement's header; none for a long one."""
    found = []
    for header in _headers(statement, layouts):
        if header.given & _TIMES:
            if "bill_code" in header.given:
                return []
            found.append(header)
    return found


def _code_columns(headers: Iterable[TableMatch], names: Collection[str]) -> dict[tuple[str, str], list[str]]:
    """The header cells of each code's column. The code is blank where a layout says to ignore the column.

    A column goes by its code, and by the user's own code if a layout maps that, since several may have one meaning.
    """
    found: dict[tuple[str, str], list[str]] = {}
    for header in headers:
        own_codes = header.layout.values.get("bill_code", {}) if isinstance(header, LayoutMatch) else {}
        for cell in header.extra:
            spellings = cell.strip(), as_word(cell), _code_named(cell, own_codes)
            if theirs := next((each for each in spellings if each in own_codes), None):
                found.setdefault((own_codes[theirs], theirs), []).append(cell)
            elif (code := _code_named(cell, names)) and not _DATE.fullmatch(cell):
                found.setdefault((code, ""), []).append(cell)
    return found


def _headers(statement: Input, layouts: LayoutSet) -> Iterator[TableMatch]:
    """Every row that may be a header. A file's problems are ignored here, as `read_statement` reports them."""
    diagnostics = Diagnostics([])
    if not path_text(statement):
        yield from _headers_of(frame_sheet(statement, STATEMENT.name), None, layouts)
        return
    for file in files_under([Path(statement)]):
        with contextlib.suppress(InputError), reading(file.label):
            for sheet in open_sheets(file, diagnostics):
                yield from _headers_of(sheet, file, layouts)


def _headers_of(sheet: Sheet, file: File | None, layouts: LayoutSet) -> Iterable[TableMatch]:
    with tempfile.TemporaryDirectory() as scratch:
        readings = list(laid_out(layouts, sheet, file, STATEMENT.name, Path(scratch)))
    if readings:
        return [found for _, _, found in readings if found]
    return (match(STATEMENT, header.cells) for header in sheet.headers())
