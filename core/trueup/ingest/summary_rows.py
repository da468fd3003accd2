"""Finds the rows that a spreadsheet has for its human readers: units under the header, and totals.

They are looked for only in rows that failed to convert, so clean files pay nothing.
"""

import re
from collections.abc import Mapping
from typing import Any

import polars as pl

from trueup.errors import Problem, quoted
from trueup.ingest.cells import as_text
from trueup.ingest.convert import Dialect
from trueup.ingest.diagnostics import Diagnostics
from trueup.ingest.headers import DAY_OF_HOUR, HOUR_CELL, TableMatch, says_the_same, scale_faults
from trueup.schema.columns import DATES, INSTANTS, Kind, fold
from trueup.schema.table import LINE, SOURCE

FIRST_CELL = "_first_cell"
"""The sheet's first column, kept beside the table's columns because a row of totals often has its label there."""

_ROW = "_row"
_TOTAL = r"(?i)^\W*(sum|average|avg|(.*\W)?(sub-?)?totals?(\W+(for|of|all|[kmg]wh?|\d+)\b.*)?)\W*$"
_UNIT = re.compile(r"(\$|usd|dollars?)?(per)?([kmg]wh?|kwmo(nth)?|mmbtu|h|hrs?|hours?|s|sec(ond)?s?|ratio)?|")
_TOTALS_NOTICE = "Rows of totals were passed over"


def without_summary_rows(
    found: TableMatch, rows: pl.DataFrame, dialect: Dialect, first_lines: Mapping[int, int], diagnostics: Diagnostics
) -> pl.DataFrame:
    """Leave out such rows: with a notice where they are plainly that, and otherwise with an error that names them.

    `first_lines` gives the line of the first row under the header, for each source whose first row is among these.
    """
    kinds = {name: found.table.by_name[name].kind for name in found.known}
    dates = [name for name in rows.columns if name == DAY_OF_HOUR or kinds.get(name) in DATES]
    times = [name for name in dates if name not in kinds or name in found.table.key_names]
    if (time := found.table.time) and time.name in kinds and time.kind in INSTANTS and time.required:
        times.append(time.name)
    names = [name for name in found.table.key_names if name in kinds and name not in times]
    required = [] if times else [name for name in kinds if found.table.by_name[name].required]
    if times:
        has_no_key = pl.any_horizontal(~pl.col(name).str.contains(r"\d") for name in times)
    else:
        has_no_key = pl.any_horizontal(False, *(pl.col(name) == "" for name in required))
    keyless = pl.all_horizontal(bool(times + names), *(pl.col(name) == "" for name in times + names))
    # A row with its key is data, so its other cells need no look.
    keys = _texts(rows.select(SOURCE, LINE, *{*times, *names, *required}))
    suspects = keys.with_row_index(_ROW).filter(has_no_key | keyless)[_ROW]
    if suspects.is_empty():
        return rows
    all_rows, rows = rows, rows[suspects]
    texts = _texts(rows)
    is_total = texts.select(has_no_key & _says_total(texts)).to_series()
    diagnostics.note_rows(_TOTALS_NOTICE, rows.filter(is_total))

    numbers = [name for name in found.positions if kinds.get(name) is Kind.NUMBER or name.startswith(HOUR_CELL)]
    has_numbers = pl.any_horizontal(False, *(pl.col(name).str.contains(r"\d") for name in numbers))
    is_unlabelled = texts.select(keyless & has_numbers).to_series() & ~is_total
    if is_unlabelled.any():
        cause = "has numbers, but does not say whose or when they are. It looks like a row of totals"
        cure = "If it is, write Total in its first cell, or remove it. Otherwise fill it in."
        diagnostics.reject(rows.filter(is_unlabelled), "", lambda row: cause, cure)
        diagnostics.damaged.add(found.table.name)

    is_first = rows[LINE] == rows[SOURCE].replace_strict(dict(first_lines), default=0, return_dtype=pl.UInt32)
    has_words = pl.any_horizontal(False, *(pl.col(name) != "" for name in numbers))
    is_units = is_first & ~is_total & texts.select(has_no_key & has_words & ~has_numbers).to_series()
    for row in texts.hstack(rows.select(SOURCE, LINE)).filter(is_units).iter_rows(named=True):
        _report_units(found, row, dialect, diagnostics)
    left_out = suspects.filter(is_total | is_unlabelled | is_units)
    return all_rows.filter(~pl.int_range(pl.len(), dtype=pl.UInt32).is_in(left_out.implode()))


def without_totals(rows: pl.DataFrame, first_lines: Mapping[int, int], diagnostics: Diagnostics) -> pl.DataFrame:
    """The same for a reader's rows, of which nothing is known but their text."""
    texts = _texts(rows)
    is_total = texts[FIRST_CELL].str.contains(_TOTAL)
    diagnostics.note_rows(_TOTALS_NOTICE, rows.filter(is_total))
    is_first = rows[LINE] == rows[SOURCE].replace_strict(dict(first_lines), default=0, return_dtype=pl.UInt32)
    is_units = is_first & ~is_total & ~texts.select(pl.any_horizontal(pl.all().str.contains(r"\d"))).to_series()
    if is_units.any():
        cure = "Remove it, or use the file as it was published."
        diagnostics.reject(rows.filter(is_units), "", lambda row: "looks like a row of units, not of data", cure)
    return rows.filter(~(is_total | is_units))


def _texts(rows: pl.DataFrame) -> pl.DataFrame:
    return pl.DataFrame([as_text(cells).fill_null("").str.strip_chars() for cells in rows.drop(SOURCE, LINE)])


def _says_total(texts: pl.DataFrame) -> pl.Expr:
    return pl.any_horizontal(pl.col(name).str.contains(_TOTAL) for name in texts.columns)


def _report_units(found: TableMatch, row: Mapping[str, Any], dialect: Dialect, diagnostics: Diagnostics) -> None:
    """A row of units is passed over only if it says nothing that would change what the rows below it mean."""
    file, faults = diagnostics.sources[row[SOURCE]].name, []
    for name in found.positions:
        column = found.table.by_name.get(dialect.across if name.startswith(HOUR_CELL) else name)
        unit = row[name].strip("()[] ")
        scale = dialect.scales.get(column.name, 1) if column else 1
        if unit.upper() in ("UTC", "GMT", "EST"):
            if not says_the_same(unit, dialect.time_zone):
                faults.append((name, f"{quoted(unit)} would change what its times mean"))
        elif column and unit:
            is_known = fold(unit) == fold(column.unit) or _UNIT.fullmatch(fold(unit)) or abs(scale) != 1
            if column.kind is Kind.NUMBER and not is_known:
                faults.append((name, f"{quoted(unit)} is no unit of {column.name}"))
            faults += [
                (name, f"the column {why}") for why in scale_faults(column, f"({unit})", scale, found.hour_ending)
            ]
    cure = "Say with scale or time_zone in a layout how the column is to be read, or remove the row."
    problems = [
        Problem(
            f"looks like a row of units, and {cause}", cure, file, row[LINE], found.cells[found.positions[name]].strip()
        )
        for name, cause in faults
    ]
    if problems:
        diagnostics.reject_file(*problems, table=found.table.name)
    else:
        diagnostics.note("A row of units under the header was passed over", f"{file}, line {row[LINE]}", noun="row")
