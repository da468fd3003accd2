"""Finds the rows that a spreadsheet has for its human readers: units under the header, totals, and closing remarks.

They are looked for only where rows failed to convert, so clean files pay nothing.
"""

import re
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import polars as pl

from trueup.errors import Problem, quoted
from trueup.ingest.cells import as_text
from trueup.ingest.diagnostics import Diagnostics
from trueup.ingest.headers import DAY_OF_HOUR, TableMatch, says_the_same, time_fault
from trueup.ingest.recognise import ReaderMatch
from trueup.schema.columns import DATES, INSTANTS, Kind, fold
from trueup.schema.table import LINE, SOURCE

FIRST_CELL = "_first_cell"
"""The sheet's first column, kept beside the table's columns because totals and remarks have their words there."""
MOST_REMARKS = 20
_TOTAL = r"(?i)^\W*(sum|average|avg|(.*\W)?(sub-?)?totals?(\W+(for|of|all|[kmg]wh?|\d+)\b.*)?)\W*$"
_UNIT = re.compile(r"(\$|usd|dollars?)?(per)?([kmg]wh?|kwmo(nth)?|mmbtu|h|hrs?|hours?|s|sec(ond)?s?|ratio)?|")


def without_summary_rows(
    found: TableMatch | ReaderMatch, rows: pl.DataFrame, beginning: Collection[int], diagnostics: Diagnostics
) -> pl.DataFrame:
    """Leave out such rows: with a notice where they are plainly that, and otherwise with an error that names them.

    `beginning` has the sources whose first row is among these.
    """
    cells = [as_text(rows[name]).fill_null("").str.strip_chars() for name in (FIRST_CELL, *found.positions)]
    texts = rows.select(SOURCE, LINE, *cells)
    is_first = pl.col(SOURCE).is_first_distinct() & pl.col(SOURCE).is_in(list(beginning))
    if isinstance(found, TableMatch):
        total, unlabelled, units = _marks_of_a_table(found)
    else:  # nothing is known of a reader's rows but their text
        total, unlabelled = pl.col(FIRST_CELL).str.contains(_TOTAL), pl.lit(False)
        units = ~pl.any_horizontal(pl.col(pl.String).str.contains(r"\d"))
    marked = texts.with_columns(_total=total, _unlabelled=unlabelled & ~total, _units=units & is_first & ~total)
    diagnostics.note_rows("Rows of totals were ignored", marked.filter("_total"))
    cause = "has numbers, but does not say whose or when they are. It looks like a row of totals"
    fix = "If it is, write Total in its first cell, or remove it. Otherwise fill it in."
    diagnostics.reject(marked.filter("_unlabelled"), "", cause, fix)
    for row in marked.filter("_units").iter_rows(named=True):
        _report(_faults_of_units(found, row), row, "a row of units", diagnostics)
    is_remark = pl.repeat(False, rows.height, eager=True)
    for at, row in _closing_remarks(found, marked):
        is_remark[at] = True
        faults = found.unit_problems(row[FIRST_CELL], "title") if isinstance(found, TableMatch) else iter(())
        _report(faults, row, "a remark below the table", diagnostics)
    return rows.filter(~marked.select(pl.any_horizontal("_total", "_unlabelled", "_units")).to_series(), ~is_remark)


def _marks_of_a_table(found: TableMatch) -> tuple[pl.Expr, pl.Expr, pl.Expr]:
    """The conditions for a row of totals, for one with numbers but no key, and for one with words in their place."""
    table, kinds = found.table, {name: column.kind for name, column in found.columns.items()}
    times = [name for name in found.positions if name == DAY_OF_HOUR]
    times += [c.name for c in table.key if c.name in kinds and (c.kind in DATES or (c.kind in INSTANTS and c.required))]
    keys = [*times, *(name for name in table.key_names if name in kinds)]
    required = [name for name in found.known if table.by_name[name].required]
    undated = (~pl.col(name).str.contains(r"\d") for name in times)
    has_no_key = pl.any_horizontal(False, *(undated if times else (pl.col(name) == "" for name in required)))
    numbers = [pl.col(name) for name, kind in kinds.items() if kind is Kind.NUMBER]
    has_numbers = pl.any_horizontal(False, *(cells.str.contains(r"\d") for cells in numbers))
    return (
        has_no_key & pl.any_horizontal(pl.col(pl.String).str.contains(_TOTAL)),
        has_numbers & pl.all_horizontal(bool(keys), *(pl.col(name) == "" for name in keys)),
        has_no_key & ~has_numbers & pl.any_horizontal(False, *(cells != "" for cells in numbers)),
    )


def _closing_remarks(found: TableMatch | ReaderMatch, marked: pl.DataFrame) -> Iterator[tuple[int, dict[str, Any]]]:
    """The last rows of each file that are words alone in their first cell, or a sentence below an empty line."""
    others = [name for name, at in found.positions.items() if at]
    if found.required < 2 and len(others) < 2:
        return  # a name alone may be a whole row
    marked = marked.with_row_index("_row").with_columns(_gap=pl.col(LINE).diff().over(SOURCE).fill_null(1) > 1)
    for last in marked.group_by(SOURCE).tail(MOST_REMARKS).partition_by(SOURCE):
        for row in reversed(last.with_columns(pl.col("_gap").cum_max()).to_dicts()):
            filled = [row[name] for name in others if row[name]]
            is_sentence = row["_gap"] and len(row[FIRST_CELL].split()) > 2
            has_figures = len(filled) > 1 and any(re.match(r"\W*\d", cell) for cell in filled)
            if row["_total"] or not re.search(r"[^\W\d]{2}", row[FIRST_CELL]) or has_figures:
                break
            if filled and not is_sentence:
                break
            yield row["_row"], row


def _faults_of_units(found: TableMatch | ReaderMatch, row: Mapping[str, Any]) -> Iterator[tuple[str, str, str]]:
    """What a row of units says that would change the meaning of the rows below it."""
    if isinstance(found, ReaderMatch):
        yield "", "the file's own layout has none", "Remove it, or use the file as it was published."
        return
    dialect = found.dialect
    fix = "Say with scale or time_zone in a layout how the column is to be read, or remove the row."
    for name, at in found.positions.items():
        column, unit, header = found.columns.get(name), row[name].strip("()[] "), found.cells[at].strip()
        if unit.upper() in ("UTC", "GMT", "EST"):
            if not says_the_same(unit, dialect.time_zone):
                yield header, f"{quoted(unit)} would change what its times mean", fix
        elif column and column.kind is Kind.NUMBER:
            yield from found.unit_problems(f"({unit})", "header", [name])
            if fold(unit) != fold(column.unit) and not (_UNIT.fullmatch(fold(unit)) or column.name in dialect.scales):
                yield header, f"{quoted(unit)} is no unit of {column.name}", fix
        elif column and unit and (cause := time_fault(column, f"({unit})", dialect)):
            yield header, f"the column {cause}", fix


def _report(
    faults: Iterator[tuple[str, str, str]], row: Mapping[str, Any], what: str, diagnostics: Diagnostics
) -> None:
    file, line = diagnostics.sources[row[SOURCE]].name, row[LINE]
    problems = [Problem(f"looks like {what}, and {cause}", fix, file, line, column) for column, cause, fix in faults]
    diagnostics.problems += problems
    if not problems:
        diagnostics.note_rows(f"Passed over {what}", pl.DataFrame({SOURCE: [row[SOURCE]], LINE: [line]}))
