"""The unit of parallel reading: blocks of rows with the same header, parsed and converted on one thread."""

from collections.abc import Mapping

import attrs
import polars as pl

from trueup.errors import InputError
from trueup.ingest.batch import Batch, FileInfo
from trueup.ingest.cells import CellReader, as_text
from trueup.ingest.convert import Dialect, convert
from trueup.ingest.diagnostics import ANY_TABLE, Diagnostics
from trueup.ingest.headers import TableMatch
from trueup.ingest.reader_results import run_reader
from trueup.ingest.readers import Reader
from trueup.ingest.recognise import Catalog, ReaderMatch
from trueup.ingest.sheets import Block, Header
from trueup.schema.columns import INSTANTS
from trueup.schema.numbers import decimal_mark_of
from trueup.schema.table import LINE, SOURCE, Table


@attrs.define
class BlockGroup:
    """Blocks with the same header, each with the index of its source. `size` is their bytes."""

    header: Header
    match: TableMatch | ReaderMatch
    blocks: list[tuple[int, Block]] = attrs.Factory(list)
    files: dict[int, FileInfo] = attrs.Factory(dict)
    size: int = 0


def convert_group(group: BlockGroup, catalog: Catalog, diagnostics: Diagnostics) -> dict[Table, pl.DataFrame]:
    """Parse a group into typed rows, by table."""
    match = group.match
    rows = _parse(group, diagnostics)
    if diagnostics.problems:
        diagnostics.damaged.add(match.table.name if isinstance(match, TableMatch) else ANY_TABLE)
    if rows.is_empty():
        return {}
    if isinstance(match, ReaderMatch):
        return _convert_with_reader(group, match.reader, rows, catalog, diagnostics=diagnostics)
    headers = {name: group.header.cells[at].strip() for name, at in match.positions.items()}
    zones = {name: match.zone_of(name) for name in match.known if match.table.by_name[name].kind in INSTANTS}
    return {match.table: convert(match.table, rows, Dialect(group.header.separator, headers, zones), diagnostics)}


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
        parsed.append(origin.hstack([cells[str(at)].alias(name) for name, at in positions.items()]))
    if not parsed:
        return pl.DataFrame()
    rows = pl.concat(parsed).rechunk()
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
    cells = CellReader(rows.select(SOURCE, LINE), diagnostics, decimal_mark_of(rows, group.header.separator))
    tables = run_reader(reader, Batch(rows, group.files, cells, diagnostics), catalog, diagnostics)
    if diagnostics.problems:
        diagnostics.damaged |= {table.name for table in tables} or {ANY_TABLE}
    dialect = Dialect(group.header.separator, from_reader=True)
    return {table: convert(table, part, dialect, diagnostics) for table, part in tables.items() if part.height}
