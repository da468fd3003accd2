"""Reads a statement of what was billed, in long form or with a column for each bill code."""

import contextlib
import os
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Final

import attrs
import polars as pl

from trueup.errors import InputError, Problem
from trueup.ingest.diagnostics import Diagnostics
from trueup.ingest.formats.files import DAMAGED_ZIP, File, FileFinder
from trueup.ingest.formats.sheets import Sheet, frame_sheet
from trueup.ingest.headers import TableMatch, match, names_of
from trueup.ingest.input_reader import Input, read_tables
from trueup.ingest.layouts.choice import LayoutPath, LayoutSet, LayoutText, find_layouts
from trueup.ingest.layouts.file import SourceLayout
from trueup.ingest.layouts.header_row import match_sheet
from trueup.ingest.opening import open_sheets
from trueup.ingest.recognise import Catalog
from trueup.registry.registry import Registry
from trueup.runs.folder import ScratchFolder, writing
from trueup.schema import columns
from trueup.schema.table import Table
from trueup.store.store import InputSource

_PLACE: Final = (
    columns.day("operating_day", "For a monthly settlement, any day of the month."),
    columns.hour("hour_beginning", "Blank on a daily line.", optional=True),
    columns.text("participant", "Needed only where participants share an entity.", optional=True),
    columns.text("entity", "A resource, zone or superzone.", aka=["resource", "zone", "superzone", "generator"]),
)
STATEMENT: Final = Table(
    "statement",
    "What was billed, for `trueup reconcile`. In place of bill_code and amount it may have a column for each code.",
    key=[*_PLACE, columns.text("bill_code", "A bill code, or a settlement's name.", aka=["code", "settlement"])],
    columns=[columns.number("amount", "$", "Positive for a payment to the participant, negative for a charge.")],
)
_CODE = re.compile(
    r"(?:(?:(?:hourly|daily)?[ _]*bill)?[ _]*code[ _#:]*)?(\d{3,5})(?:\.0)?(?:[ _:(\[-].*)?", re.IGNORECASE
)


def _code_named(text: str, names: Collection[str]) -> str | None:
    """The bill code or settlement that a header or a cell names, as in `302`, `Bill code 302` or `DAM energy`."""
    by_spelling = {columns.fold(name): name for name in names}
    for spelling in names_of(text):
        if spelling in by_spelling:
            return by_spelling[spelling]
    found = _CODE.fullmatch(text.strip())
    return found[1] if found else None


def statement_layouts(
    statement: Input, layout: LayoutPath | None, kept: Sequence[LayoutText], registry: Registry
) -> LayoutSet:
    """The sources for statements, in the layouts that apply."""
    paths = [Path(statement)] if _path_text(statement) else []
    layouts = find_layouts(layout, paths, kept, [*registry.tables.values(), STATEMENT])
    layouts = layouts.narrowed(lambda source: source if source.table is STATEMENT else None)
    if layout is not None and layouts.is_empty:
        raise InputError(Problem("has no source for a statement", 'Add one with table = "statement".', str(layout)))
    return layouts


def read_statement(
    statement: Input, names: Collection[str], layouts: LayoutSet
) -> tuple[pl.DataFrame, list[str], list[InputSource]]:
    """The statement in long form, with `amount` in millionths; the notices; its files. `names` are the known codes."""
    wide = _code_columns(statement, names, layouts)
    amounts = [columns.number(f"amount_of_{code}_", "$", aka=headers, optional=True) for code, headers in wide.items()]
    table = Table("statement", key=_PLACE, columns=amounts) if wide else STATEMENT
    layouts = layouts.narrowed(lambda source: _for_wide_form(source, table) if wide else source)
    scratch = ScratchFolder()
    with writing(scratch.path):
        store, notices = read_tables(Catalog([table]), {table.name: statement}, scratch.path, layout=layouts)
        rows = table.filled(store.read(table))
    scratch.remove()
    if wide:
        rows = rows.rename({column.name: code for column, code in zip(amounts, wide, strict=True)})
        place = [column.name for column in _PLACE]
        rows = rows.unpivot(list(wide), index=place, variable_name="bill_code", value_name="amount")
        rows = rows.drop_nulls("amount")
    if rows.is_empty():
        problem = Problem("the statement has no amounts", "Give rows under its header.", _path_text(statement))
        raise InputError(problem, notices=notices)
    codes = {text: _code_named(text, names) or text for text in rows["bill_code"].unique()}
    # A CSV file may have a quote before a name that a spreadsheet would take for a formula.
    unquoted = pl.col("participant", "entity").str.replace(r"^'([=+@-])", "$1")
    return rows.with_columns(unquoted, pl.col("bill_code").replace(codes)), notices, store.contents.sources


def _for_wide_form(source: SourceLayout, table: Table) -> SourceLayout:
    """What a layout says of `amount` holds for the column of each bill code."""
    amounts = [column.name for column in table.columns]
    scale = dict.fromkeys(amounts, source.scale["amount"]) if "amount" in source.scale else {}
    values = {**source.values, **dict.fromkeys(amounts, source.values.get("amount", {}))}
    return attrs.evolve(source, table=table, scale=scale, values=values)


def _path_text(statement: Input) -> str:
    return os.fspath(statement) if isinstance(statement, str | os.PathLike) else ""


def _code_columns(statement: Input, names: Collection[str], layouts: LayoutSet) -> dict[str, list[str]]:
    """For a wide statement, each code and the headers that name it; nothing for a long one."""
    found: dict[str, list[str]] = {}
    for header in _headers(statement, layouts):
        if {"operating_day", "entity"} <= header.given:
            if "bill_code" in header.given:
                return {}
            for cell in header.extra:
                if code := _code_named(cell, names):
                    found.setdefault(code, []).append(cell)
    return found


def _headers(statement: Input, layouts: LayoutSet) -> Iterator[TableMatch]:
    """Every row that may be a header. A file's problems are ignored here, as `read_statement` reports them."""
    diagnostics = Diagnostics([])
    if not _path_text(statement):
        yield from _headers_of(frame_sheet(statement, STATEMENT.name), None, layouts)
        return
    for file in FileFinder(diagnostics).walk(Path(statement)):
        with contextlib.suppress(InputError, OSError, *DAMAGED_ZIP):
            for sheet in open_sheets(file, Catalog([]), diagnostics):
                yield from _headers_of(sheet, file, layouts)


def _headers_of(sheet: Sheet, file: File | None, layouts: LayoutSet) -> Iterable[TableMatch]:
    if laid_out := match_sheet(layouts, sheet, file, STATEMENT.name):
        return [laid_out[1]]
    return (match(STATEMENT, header.cells) for header in sheet.headers())
