"""A unit of reading: some blocks with one header, parsed and converted together on one thread."""

from __future__ import annotations

from collections.abc import Mapping

import attrs
import polars as pl

from trueup.errors import InputError
from trueup.ingest.cells import CellReader, as_text
from trueup.ingest.convert import Dialect, convert
from trueup.ingest.diagnostics import ANY_TABLE, Diagnostics
from trueup.ingest.headers import TableMatch
from trueup.ingest.reader_results import run_reader
from trueup.ingest.readers import Batch, FileInfo
from trueup.ingest.recognise import Catalog, ReaderMatch
from trueup.ingest.sheets import Block, Header
from trueup.schema.columns import INSTANTS
from trueup.schema.numbers import decimal_mark_of
from trueup.schema.table import LINE, SOURCE, Table


@attrs.define
class BlockGroup:
    """Blocks with one header, which are converted together."""

    header: Header
    found: TableMatch | ReaderMatch
    blocks: list[tuple[int, Block]] = attrs.Factory(list)
    files: dict[int, FileInfo] = attrs.Factory(dict)
    size: int = 0


def convert_group(
    group: BlockGroup, catalog: Catalog, diagnostics: Diagnostics
) -> tuple[dict[Table, pl.DataFrame], set[tuple[str, str]]]:
    """The unit's typed rows by table, and the pairs of code and name that it shows to be one place."""
    found = group.found
    rows = _parse(group, diagnostics)
    if diagnostics.problems:
        diagnostics.damaged.add(found.table.name if isinstance(found, TableMatch) else ANY_TABLE)
    if rows.is_empty():
        return {}, set()
    if isinstance(found, ReaderMatch):
        return _read_layout(group, found, rows, catalog, diagnostics)
    headers = {name: group.header.cells[at].strip() for name, at in found.positions.items()}
    zones = {name: found.zone_of(name) for name in found.known if found.table.by_name[name].kind in INSTANTS}
    return {
        found.table: convert(found.table, rows, Dialect(group.header.separator, headers, zones), diagnostics)
    }, set()


def _parse(group: BlockGroup, diagnostics: Diagnostics) -> pl.DataFrame:
    """The unit's rows under their columns' names, without empty rows or repeats of the header."""
    positions = group.found.positions
    needed = group.found.needed if isinstance(group.found, TableMatch) else max(positions.values()) + 1
    parsed = []
    for source, block in group.blocks:
        try:
            cells = block.parse(diagnostics, needed)
        except InputError as error:
            diagnostics.lose(*error.problems)
            continue
        named = [cells[str(at)].alias(name) for name, at in positions.items()]
        unnamed = [
            cells[str(at)]
            for at, name in enumerate(group.header.cells)
            if not name.strip() and at > max(positions.values())
        ]
        origin = pl.DataFrame([pl.repeat(source, cells.height, dtype=pl.UInt32, eager=True).alias(SOURCE), cells[LINE]])
        for stray in unnamed if group.header.line else []:
            cure = "Name the column, or empty it. A value with an unquoted separator in it pushes cells to the right."
            CellReader(origin, diagnostics).reject(
                stray.str.strip_chars() != "", "", "lies under no header", cure, stray
            )
        parsed.append(origin.hstack(named))
    if not parsed:
        return pl.DataFrame()
    rows = pl.concat(parsed).rechunk()
    return _without_filler(rows, {name: group.header.cells[at] for name, at in positions.items()})


def _without_filler(rows: pl.DataFrame, headers: Mapping[str, str]) -> pl.DataFrame:
    first = next(iter(headers))
    suspect = rows[first].is_null()
    if rows[first].dtype == pl.String:
        suspect |= (rows[first] == headers[first]) | rows[first].str.starts_with(" ") | (rows[first] == "")
    if not suspect.any():
        return rows
    texts = {name: as_text(rows[name]).fill_null("").str.strip_chars() for name in headers}
    blank = pl.all_horizontal(cells == "" for cells in texts.values())
    return rows.filter(~blank, ~pl.all_horizontal(texts[name] == header.strip() for name, header in headers.items()))


def _read_layout(
    group: BlockGroup, found: ReaderMatch, rows: pl.DataFrame, catalog: Catalog, diagnostics: Diagnostics
) -> tuple[dict[Table, pl.DataFrame], set[tuple[str, str]]]:
    rows = rows.with_columns(as_text(rows[name]).str.strip_chars().replace("", None) for name in found.positions)
    cells = CellReader(rows.select(SOURCE, LINE), diagnostics, decimal_mark_of(rows, group.header.separator))
    batch = Batch(rows, group.files, cells, diagnostics)
    tables = run_reader(found.reader, batch, catalog, diagnostics)
    if diagnostics.problems:
        diagnostics.damaged |= {table.name for table in tables} or {ANY_TABLE}
    dialect = Dialect(group.header.separator, from_reader=True)
    return {
        table: convert(table, part, dialect, diagnostics) for table, part in tables.items() if part.height
    }, batch.aliases
