"""The unit of parallel reading: blocks of rows with the same header, parsed and converted on one thread."""

from collections.abc import Collection, Mapping, Sequence

import attrs
import polars as pl

from trueup.errors import InputError
from trueup.ingest.cells import CellReader, as_text
from trueup.ingest.convert import Dialect, convert, marks_of
from trueup.ingest.diagnostics import ANY_TABLE, Diagnostics
from trueup.ingest.formats.sheets import Block, Header
from trueup.ingest.headers import TableMatch
from trueup.ingest.hour_ending import on_clock_change, with_hours_beginning
from trueup.ingest.layouts.match import LayoutMatch
from trueup.ingest.reader_results import run_reader
from trueup.ingest.readers.batch import Batch, FileInfo
from trueup.ingest.readers.reader import Reader
from trueup.ingest.recognise import Catalog, ReaderMatch
from trueup.ingest.summary_rows import FIRST_CELL, without_summary_rows, without_totals
from trueup.schema.columns import INSTANTS
from trueup.schema.numbers import decimal_mark_of
from trueup.schema.table import LINE, SOURCE, Table


@attrs.define
class BlockGroup:
    """Blocks with the same header, each with the index of its source. `size` is their bytes.

    The groups of one file have the same `key`.
    """

    key: object
    header: Header
    match: TableMatch | ReaderMatch
    revised: Collection[Table]
    """The tables whose stored rows these may revise."""
    blocks: list[tuple[int, Block]] = attrs.Factory(list)
    files: dict[int, FileInfo] = attrs.Factory(dict)
    size: int = 0
    beginning: set[int] = attrs.Factory(set)
    """The sources whose first block is in this group."""


@attrs.frozen
class HeldRows:
    """Hours ending on the days when clocks change. They wait for the rest of their file, which shows its numbering."""

    table: Table
    rows: pl.DataFrame
    dialect: Dialect


@attrs.frozen
class Converted:
    """Typed rows by table, and the rows that cannot be typed yet."""

    tables: Mapping[Table, pl.DataFrame] = attrs.Factory(dict)
    held: HeldRows | None = None


def convert_group(group: BlockGroup, catalog: Catalog, diagnostics: Diagnostics) -> Converted:
    """Parse a group into typed rows. If some rows are wrong, it tries again without any rows of totals or units."""
    match = group.match
    rows = _parse(group, diagnostics)
    if diagnostics.problems:
        diagnostics.damaged.add(match.table.name if isinstance(match, TableMatch) else ANY_TABLE)
    if rows.is_empty():
        return Converted()
    attempt = Diagnostics(diagnostics.sources)
    converted = _convert(group, rows, catalog, attempt)
    if attempt.problems:
        first_lines = dict(rows.filter(pl.col(SOURCE).is_in(group.beginning)).group_by(SOURCE).agg(pl.min(LINE)).rows())
        if isinstance(match, TableMatch):
            data = without_summary_rows(match, rows, _dialect(group.header, match), first_lines, diagnostics)
        else:
            data = without_totals(rows, first_lines, diagnostics)
        if data.height < rows.height:
            attempt = Diagnostics(diagnostics.sources)
            converted = _convert(group, data, catalog, attempt) if data.height else Converted()
    diagnostics.merge(attempt)
    return converted


def convert_held(held: Sequence[HeldRows], diagnostics: Diagnostics) -> Converted:
    """Type the rows that were held back from one file, or from files that were read together."""
    table, dialect = held[0].table, held[0].dialect
    rows = with_hours_beginning(table, pl.concat(part.rows for part in held), dialect, diagnostics)
    return Converted({table: convert(table, rows, dialect, diagnostics)} if rows.height else {})


def _convert(group: BlockGroup, rows: pl.DataFrame, catalog: Catalog, diagnostics: Diagnostics) -> Converted:
    match, rows = group.match, rows.drop(FIRST_CELL)
    if isinstance(match, ReaderMatch):
        return Converted(_convert_with_reader(group, match.reader, rows, catalog, diagnostics=diagnostics))
    if isinstance(match, LayoutMatch):
        rows = match.apply(rows)
    table, held = match.table, None
    dialect = attrs.evolve(_dialect(group.header, match), marks=marks_of(table, rows, group.header.separator))
    if match.hour_ending:
        must_wait = on_clock_change(table, rows, dialect, diagnostics)
        held = HeldRows(table, rows.filter(must_wait), dialect) if must_wait.any() else None
        rows = with_hours_beginning(table, rows.filter(~must_wait), dialect, diagnostics)
    return Converted({table: convert(table, rows, dialect, diagnostics)} if rows.height else {}, held)


def _dialect(header: Header, match: TableMatch) -> Dialect:
    zones = {name: match.zone_of(name) for name, column in match.table.by_name.items() if column.kind in INSTANTS}
    dialect = Dialect(
        header.separator,
        match.headers,
        zones,
        dates_from_1904=header.dates_from_1904,
        hour_ending=match.hour_ending,
        is_revision=match.is_revision,
    )
    if not isinstance(match, LayoutMatch):
        return dialect
    layout = match.layout
    return attrs.evolve(
        dialect,
        headers={},  # errors take them from the source
        scales=layout.scale,
        time_zone=layout.time_zone,
        repeated_hour=layout.repeated_hour,
        across=layout.hours_across,
    )


def _parse(group: BlockGroup, diagnostics: Diagnostics) -> pl.DataFrame:
    """The group's cells under their columns' names, without empty rows or repeats of the header."""
    header, positions = group.header, group.match.positions
    last = max(positions.values())
    # A Parquet file or a frame has no header line, and its cells cannot slip out of their columns.
    unnamed = [at for at, name in enumerate(header.cells) if header.line and at > last and not name.strip()]
    parsed = []
    for source, block in group.blocks:
        try:
            cells = block.parse(diagnostics, group.match.needed)
        except InputError as error:
            diagnostics.reject_file(*error.problems)
            continue
        origin = pl.DataFrame([pl.repeat(source, cells.height, dtype=pl.UInt32, eager=True).alias(SOURCE), cells[LINE]])
        reader = CellReader(origin, diagnostics)
        for stray in (cells[str(at)] for at in unnamed):
            cure = "Name the column, or empty it. A value with an unquoted separator in it pushes cells to the right."
            reader.reject(stray.str.strip_chars() != "", "", "lies under no header", cure, cells=stray)
        parsed.append(origin.hstack([cells[str(at)].alias(name) for name, at in {**positions, FIRST_CELL: 0}.items()]))
    if not parsed:
        return pl.DataFrame()
    rows = pl.concat(parsed, rechunk=True) if len(parsed) > 1 else parsed[0]
    return _drop_blank_and_header_rows(rows, {name: header.cells[at] for name, at in positions.items()})


def _drop_blank_and_header_rows(rows: pl.DataFrame, headers: Mapping[str, str]) -> pl.DataFrame:
    # The first column shows cheaply whether there can be any such rows.
    first = next(iter(headers))
    suspect = rows[first].is_null()
    if rows[first].dtype == pl.String:
        suspect |= (rows[first] == headers[first]) | rows[first].str.starts_with(" ") | (rows[first] == "")
    if not suspect.any():
        return rows
    texts = {name: as_text(rows[name]).fill_null("").str.strip_chars() for name in headers}
    blank = pl.all_horizontal(cells == "" for cells in texts.values())
    return rows.filter(~blank, ~pl.all_horizontal(texts[name] == header.strip() for name, header in headers.items()))


def _convert_with_reader(
    group: BlockGroup, reader: Reader, rows: pl.DataFrame, catalog: Catalog, *, diagnostics: Diagnostics
) -> dict[Table, pl.DataFrame]:
    rows = rows.with_columns(as_text(rows[name]).str.strip_chars().replace("", None) for name in group.match.positions)
    marks, from_1904 = decimal_mark_of(rows, group.header.separator), group.header.dates_from_1904
    cells = CellReader(rows.select(SOURCE, LINE), diagnostics, marks, dates_from_1904=from_1904)
    names = dict(enumerate(group.header.cells))
    headers = {name: names.get(at, name).strip() for name, at in group.match.positions.items()}
    tables = run_reader(reader, Batch(rows, group.files, cells, diagnostics, headers), catalog, diagnostics)
    if diagnostics.problems:
        diagnostics.damaged |= {table.name for table in tables} or {ANY_TABLE}
    dialect = Dialect(group.header.separator, from_reader=True, dates_from_1904=from_1904)
    return {
        table: convert(table, part, attrs.evolve(dialect, is_revision=table in group.revised), diagnostics)
        for table, part in tables.items()
        if part.height
    }
