"""An explanation as plain text."""

import functools
import itertools
import re
import textwrap
from collections.abc import Iterator, Sequence
from decimal import Decimal

from trueup.explain.calculation import InputCell, ParameterUse
from trueup.explain.explained_line import ExplainedLine
from trueup.explain.full import ExplainedStep

WIDTH = 118


def lines_text(lines: Sequence[ExplainedLine]) -> Iterator[str]:
    """A table of the lines, if there are several, and then the steps of those that are explained in full."""
    if len(lines) > 1:
        yield from ("", "Lines")
        table = _table(["hour beginning", "amount"], [[line.period, line.amount or "missing"] for line in lines], 2)
        notes = ["", *("" if line.steps else "; ".join(line.why) for line in lines)]
        for row, note in zip(table, notes, strict=True):
            yield f"{row}  {textwrap.shorten(note, 400, placeholder=' …')}".rstrip()
    for line in lines:
        if line.steps or len(lines) == 1:
            yield from _line(line)


def basis_text(parameters: Sequence[ParameterUse], readings: Sequence[str]) -> Iterator[str]:
    """The parameters with their sources, and the readings that the rule rests on."""
    if parameters:
        yield from ("", "Parameters")
        yield from (wrapped(f"{used} ({used.basis}: {used.source})", 2) for used in parameters)
    if readings:
        yield from ("", "Readings (where the sources are silent or inconsistent)")
        yield from (wrapped(reading, 2) for reading in readings)


@functools.lru_cache(maxsize=4096)  # a report repeats the same meanings and formulas for many lines
def wrapped(text: str, indent: int = 0, hanging: int = 4) -> str:
    first, others = " " * indent, " " * (indent + hanging)
    return textwrap.fill(
        text, WIDTH, initial_indent=first, subsequent_indent=others, break_long_words=False, break_on_hyphens=False
    )


def with_total(rows: Sequence[Sequence[str]]) -> list[Sequence[str]]:
    """The rows of a summary's table, with as many decimals throughout each column, and the total of several."""
    if len(rows) < 2:
        return list(rows)
    total = ["Total", *[""] * (len(rows[0]) - 2), str(sum(Decimal(row[-1] or "0.00") for row in rows))]
    return [*zip(*map(_aligned, zip(*rows, strict=True)), strict=True), total]


def _aligned(cells: Sequence[str]) -> Sequence[str]:
    if not all(re.fullmatch(r"(-?\d+(\.\d+)?)?", cell) for cell in cells):
        return cells
    places = max(len(cell.partition(".")[2]) for cell in cells)
    return [cell and f"{Decimal(cell):.{places}f}" for cell in cells]


def summary_table(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> Iterator[str]:
    """Long headings are set on several lines. A column with no value is left out."""
    if not rows:
        return
    columns = [column for column in zip(headings, *with_total(rows), strict=True) if any(column[1:])]
    room = max(WIDTH // len(columns) - 2, 8)
    heads = [textwrap.wrap(head, max(room, *map(len, cells)), break_long_words=False) for head, *cells in columns]
    height = max(map(len, heads))
    first, *others = zip(
        *([""] * (height - len(h)) + [*h, *c[1:]] for h, c in zip(heads, columns, strict=True)), strict=True
    )
    yield ""
    yield from (line.rstrip() for line in _table(first, others, 2))


def _table(header: Sequence[str], rows: Sequence[Sequence[str]], indent: int) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    for first, *others in (header, *rows):
        cells = [first.ljust(widths[0]), *(cell.rjust(width) for cell, width in zip(others, widths[1:], strict=True))]
        yield " " * indent + "  ".join(cells)


def _line(line: ExplainedLine) -> Iterator[str]:
    if line.why:
        yield from ("", f"Why {line.period} is {'zero' if line.amount else 'missing'}")
        yield from (wrapped(reason, 2) for reason in line.why)
    for period, steps in itertools.groupby(line.steps, lambda step: step.period):
        yield from ("", f"── {period} ".ljust(80, "─"))
        for step in steps:
            yield from _step(step)


def _step(step: ExplainedStep) -> Iterator[str]:
    unit = "" if step.unit in ("", "$", "ratio") or step.value == "missing" else f" {step.unit}"
    yield f"{step.label} [{step.name}] = {step.value}{unit}" if step.label else f"{step.name} = {step.value}{unit}"
    if step.meaning:
        yield wrapped(step.meaning, 4)
    if step.source:
        yield wrapped(f"Source: {step.source}", 4)
    for number, case in enumerate(step.formula.splitlines()):
        yield wrapped(f"{' ' if number else '='} {case}", 4)
    if step.worked and step.worked not in (step.value, step.formula):
        yield wrapped(f"= {step.worked}", 4)
    if step.before_rounding:
        yield wrapped(f"rounded: {'; '.join(step.before_rounding)}", 4)
    yield from (wrapped(f"since {reason}", 4) for reason in step.because)
    yield from (wrapped(f"with {used}", 4) for used in step.parameters)
    for table, file, line in dict.fromkeys((cell.table, cell.file, cell.line) for cell in step.inputs):
        yield wrapped(row_text([c for c in step.inputs if (c.table, c.file, c.line) == (table, file, line)]), 4)
    for breakdown in step.breakdowns:
        yield from _table(breakdown.columns, breakdown.rows, 6)
        if breakdown.omitted:
            yield f"      ... and {breakdown.omitted:,} more"


def row_text(cells: Sequence[InputCell]) -> str:
    """Where one row is and what was read from it, with the defaults apart from what the file holds."""
    if not cells[0].file:
        return f"{cells[0].table} has no row here"
    held = ", ".join(_cell(cell) for cell in cells if cell.column and not cell.is_default)
    defaults = ", ".join(_cell(cell) for cell in cells if cell.is_default)
    values = "; ".join(filter(None, [held, defaults and f"absent or blank, so by default {defaults}"]))
    return f"from {cells[0].file}, line {cells[0].line}{values and f': {values}'}"


def _cell(cell: InputCell) -> str:
    text = f"{cell.column} {cell.value}"
    return f"{text} (column {cell.header})" if cell.header else text
