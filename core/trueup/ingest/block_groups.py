"""The unit of parallel reading: blocks of rows with the same header, parsed and converted on one thread."""

import zlib
from collections.abc import Mapping

import attrs
import polars as pl

from trueup.ingest.cells import CellReader, as_text, trimmed
from trueup.ingest.convert import convert
from trueup.ingest.diagnostics import ANY_TABLE, Diagnostics, origin_of
from trueup.ingest.dialect import Dialect
from trueup.ingest.formats.sheets import MISFIT, Block, Header
from trueup.ingest.headers import HALF_OF_DAY, TableMatch
from trueup.ingest.hour_ending import with_labels_as_times
from trueup.ingest.key_times import near_clock_change
from trueup.ingest.layouts.match import LayoutMatch
from trueup.ingest.reader_results import run_reader
from trueup.ingest.readers.batch import Batch, FileInfo
from trueup.ingest.recognise import Catalog, ReaderMatch
from trueup.ingest.row_filters import rows_where, without_misfits
from trueup.ingest.summary_rows import FIRST_CELL, without_summary_rows
from trueup.ingest.units import MAY_NAME_A_UNIT
from trueup.schema.columns import fold
from trueup.schema.table import LINE, SOURCE, UNUSED, Table, cell_origin

_HEADER_MARK = "\x1e{}\x1f"
"""Stands before each unused cell, with a number for its header."""


@attrs.define
class BlockGroup:
    """Blocks with the same header, each with the index of its source. The groups of one file have the same `key`."""

    key: object
    header: Header
    match: TableMatch | ReaderMatch
    dialect: Dialect
    blocks: list[tuple[int, Block]] = attrs.Factory(list)
    files: dict[int, FileInfo] = attrs.Factory(dict)
    share: float = 0
    beginning: set[int] = attrs.Factory(set)
    """The sources whose first block is in this group."""


@attrs.frozen
class Converted:
    """Typed rows by table. Rows on a day when clocks change may be `held` until the rest of their file is read."""

    tables: Mapping[Table, pl.DataFrame] = attrs.Factory(dict)
    held: pl.DataFrame | None = None


def convert_group(group: BlockGroup, catalog: Catalog, diagnostics: Diagnostics) -> Converted:
    """Parse a group into typed rows. If some rows are wrong, it tries again without any that only sum up or remark."""
    rows, attempt = _parse(group, diagnostics), Diagnostics(diagnostics.sources)
    converted = _convert(group, rows, catalog, attempt)
    if attempt.problems:
        data = without_summary_rows(group.match, rows, group.beginning, diagnostics)
        if data.height < rows.height:
            attempt = Diagnostics(diagnostics.sources)
            converted = _convert(group, data, catalog, attempt)
    diagnostics.merge(attempt)
    if diagnostics.problems:
        tables = [group.match.table] if isinstance(group.match, TableMatch) else converted.tables
        diagnostics.damaged |= {table.name for table in tables} or {ANY_TABLE}
    return converted


def convert_whole(table: Table, rows: pl.DataFrame, dialect: Dialect, diagnostics: Diagnostics) -> Converted:
    """Type rows among which each day when clocks change is whole."""
    if dialect.hour_ending and dialect.grid_minutes in (0, 60) and rows.height:
        reader = CellReader(origin_of(rows), diagnostics, dialect)
        rows = with_labels_as_times(table, rows, reader)
        diagnostics.damaged.update([] if reader.rejected is None else [table.name])
    return Converted({table: convert(table, rows, dialect, diagnostics)} if rows.height else {})


def _convert(group: BlockGroup, rows: pl.DataFrame, catalog: Catalog, diagnostics: Diagnostics) -> Converted:
    match, dialect = group.match, group.dialect
    rows = without_misfits(rows, group.header, diagnostics)
    if rows.is_empty():
        return Converted()
    rows = rows.drop(FIRST_CELL)
    if isinstance(match, ReaderMatch):
        return Converted(_convert_with_reader(group, match, rows, catalog, diagnostics))
    if UNUSED in rows:
        _check_units(match, rows, diagnostics)
    if isinstance(match, LayoutMatch):
        rows = match.apply(match.without_contradictions(rows, diagnostics))
    if HALF_OF_DAY in rows and (time := match.table.time) and time.name in rows:
        rows = rows.with_columns(as_text(rows[time.name]) + (" " + as_text(rows[HALF_OF_DAY])).fill_null(""))
    if not dialect.hour_ending and dialect.repeated_hour != "in_order":
        return convert_whole(match.table, rows, dialect, diagnostics)
    must_wait = near_clock_change(match.table, rows, CellReader(origin_of(rows), diagnostics, dialect))
    ready = convert_whole(match.table, rows.filter(~must_wait), dialect, diagnostics)
    return Converted(ready.tables, rows.filter(must_wait) if must_wait.any() else None)


def _parse(group: BlockGroup, diagnostics: Diagnostics) -> pl.DataFrame:
    """The group's cells under their columns' names, without empty rows, repeats of the header, or rows not wanted."""
    header, match, parsed = group.header, group.match, []
    for source, block in group.blocks:
        with diagnostics.collecting():
            parsed.append(block.parse().with_columns(pl.lit(source, pl.UInt32).alias(SOURCE)))
    if not parsed:
        return pl.DataFrame()
    cells = pl.concat(parsed, how="diagonal", rechunk=len(parsed) > 1)
    cells = rows_where(cells, match.where) if isinstance(match, LayoutMatch) else cells
    # A Parquet file or a frame has no header line, and its cells cannot slip out of their columns.
    unnamed = [at for at, name in enumerate(header.cells) if header.line and at >= header.used and not name.strip()]
    reader = CellReader(cells.select(SOURCE, LINE), diagnostics)
    for stray in (cells[str(at)] for at in unnamed):
        fix = "Name the column, or empty it. A value with an unquoted separator in it pushes cells to the right."
        reader.reject(stray.str.strip_chars() != "", "", "lies under no header", fix, cells=stray)
    if pivoted := [name for at in match.positions.values() if (name := cell_origin(str(at))[1]) in cells]:
        cells = cells.filter(pl.any_horizontal(pl.col(pivoted).is_not_null()))  # the others are another source's
    cells = _without_blank_rows(cells, header, match.positions)
    named = {SOURCE: SOURCE, LINE: LINE, FIRST_CELL: "0", MISFIT: MISFIT}
    for name, at in match.positions.items():
        named |= {name: str(at), cell_origin(name)[1]: cell_origin(str(at))[1]}
    rows = pl.DataFrame([cells[theirs].alias(name) for name, theirs in named.items() if theirs in cells])
    return rows.with_columns(_unused(cells, header, match)) if isinstance(match, TableMatch) else rows


def _without_blank_rows(cells: pl.DataFrame, header: Header, positions: Mapping[str, int]) -> pl.DataFrame:
    """Nor the rows that repeat the header. One column shows cheaply whether there can be any of either."""
    headers = {str(at): header.cells[at] for at in positions.values()}
    first = cells[next(iter(headers))]
    suspect = first.is_null()
    if first.dtype == pl.String:
        suspect |= (first == headers[first.name]) | first.str.starts_with(" ") | (first == "")
    if not suspect.any():
        return cells
    texts = {name: as_text(cells[name]).fill_null("").str.strip_chars() for name in headers}
    blank = pl.all_horizontal(each == "" for each in texts.values())
    return cells.filter(~blank, ~pl.all_horizontal(texts[name] == text.strip() for name, text in headers.items()))


def _unused(cells: pl.DataFrame, header: Header, match: TableMatch) -> list[pl.Expr]:
    """The cells that are not read, as one text that does not depend on the order of their columns."""
    unused = {
        at: zlib.crc32(fold(name).encode())
        for at, name in enumerate(header.cells)
        if cell_origin(str(at))[1] not in cells
    }
    texts = [
        _HEADER_MARK.format(number) + trimmed(cells[str(at)])
        for at, number in sorted(unused.items(), key=lambda pair: pair[1])
        if at not in match.positions.values() and cells[str(at)].count()
    ]
    return [pl.concat_str(texts, ignore_nulls=True).replace("", None).alias(UNUSED)] if texts else []


def _check_units(match: TableMatch, rows: pl.DataFrame, diagnostics: Diagnostics) -> None:
    """Refuse the rows that have, beside their numbers, a unit that is not the table's."""
    cell = rf"[^\x1e\x1f]*(?:{MAY_NAME_A_UNIT})[^\x1e\x1f]*"
    rows = rows.select(SOURCE, LINE, UNUSED).filter(pl.col(UNUSED).str.contains(MAY_NAME_A_UNIT))
    rows = rows.with_columns(pl.col(UNUSED).str.extract_all(cell).list.join("; "))
    faults: dict[tuple[str, str, str], list[str]] = {}
    for text in rows[UNUSED].unique(maintain_order=True):
        for fault in match.unit_problems(text, "cell"):
            faults.setdefault(fault, []).append(text)
    for (column, cause, fix), texts in faults.items():
        CellReader(rows, diagnostics).reject(rows[UNUSED].is_in(texts), column, cause, fix)


def _convert_with_reader(
    group: BlockGroup, match: ReaderMatch, rows: pl.DataFrame, catalog: Catalog, diagnostics: Diagnostics
) -> dict[Table, pl.DataFrame]:
    rows = rows.with_columns(trimmed(rows[name]) for name in match.positions)
    cells = CellReader(rows.select(SOURCE, LINE), diagnostics, group.dialect)
    headers = {name: group.header.cells[at].strip() for name, at in match.positions.items()}
    tables = run_reader(match.reader, Batch(rows, group.files, cells, diagnostics, headers), catalog, diagnostics)
    dialects = {table: attrs.evolve(group.dialect, is_revision=table in catalog.revised) for table in tables}
    return {table: convert(table, part, dialects[table], diagnostics) for table, part in tables.items() if part.height}
