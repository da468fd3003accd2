"""Leaves out parsed rows before their cells are read: those that a layout does not want, and those that do not fit."""

import re
from collections.abc import Collection, Mapping

import polars as pl

from trueup.errors import counted
from trueup.ingest.cells import as_text
from trueup.ingest.diagnostics import Diagnostics
from trueup.ingest.formats.sheets import MISFIT, Header


def as_word(cell: str) -> str:
    """A cell as a layout's words are matched: without its case, its spare spaces, or the decimals of a whole number."""
    return re.sub(r"^(-?\d+)[.,]0+$", r"\1", " ".join(cell.casefold().split()))


def rows_where(cells: pl.DataFrame, wanted: Mapping[int, Collection[str]]) -> pl.DataFrame:
    """The rows that have one of the wanted words in each of some positions. A row that does not fit stays."""
    for at, words in wanted.items():
        texts = as_text(cells[str(at)]).fill_null("")
        is_wanted = texts.is_in([text for text in texts.unique() if as_word(text) in words])
        cells = cells.filter(is_wanted | (cells[MISFIT].is_not_null() if MISFIT in cells else False))
    return cells


def without_misfits(rows: pl.DataFrame, header: Header, diagnostics: Diagnostics) -> pl.DataFrame:
    """Report the rows that have too many cells or too few, and return the others."""
    if MISFIT not in rows:
        return rows
    named = max((at + 1 for at, name in enumerate(header.cells) if name.strip()), default=0)
    long = f"Put quotes around a value that holds {header.separator!r}, or remove the extra cells."
    short = "Give every row all its cells, blank ones too. If this is the last row, the file may have been cut short."
    for is_wrong, fix in ((pl.col(MISFIT) > named, long), (pl.col(MISFIT) <= named, short)):
        wrong = rows.filter(is_wrong)
        diagnostics.reject(
            wrong, "", lambda row: f"has {counted(row[MISFIT], 'cell')} where the header has {named}", fix
        )
    return rows.filter(pl.col(MISFIT).is_null()).drop(MISFIT)
