"""Every step behind a line, with its formula, its numbers and its inputs. This is `explain --full` and its JSON."""

from collections import deque
from collections.abc import Hashable, Iterator, Sequence
from fractions import Fraction

import attrs
import polars as pl

from trueup.engine.plain.calls import LinesRead
from trueup.engine.results import LINE_KEY
from trueup.errors import command_line, counted
from trueup.explain.calculation import (
    Calculation,
    InputCell,
    ParameterUse,
    Period,
    amount_step,
    is_cited,
    term_to_open,
    walk,
)
from trueup.explain.formulas import in_numbers, shown, statement
from trueup.explain.when import Focus
from trueup.formula.graph import ValueType
from trueup.formula.render import value_text
from trueup.schema import calendar

LISTED_TERMS = 30
LISTED_IN_PYTHON = 12
"""Of the rows, the lines and the steps of other lines that one step in plain Python reads."""
BREAKDOWN_COLUMNS = 6


@attrs.frozen
class Breakdown:
    """The terms of a sum. `omitted` counts those that are not listed.

    `opens_a_term` says that one term is explained further down, and that another time would open another.
    """

    columns: list[str]
    rows: list[list[str]]
    omitted: int = 0
    opens_a_term: bool = False


@attrs.define
class ExplainedStep:
    """One step in one period. `worked` is `formula` with the numbers put in; `because` says which branches it took."""

    name: str
    label: str
    period: str
    value: str
    unit: str = ""
    meaning: str = ""
    formula: str = ""
    worked: str = ""
    before_rounding: list[str] = attrs.Factory(list)
    because: list[str] = attrs.Factory(list)
    reading: str = ""
    inputs: list[InputCell] = attrs.Factory(list)
    parameters: list[ParameterUse] = attrs.Factory(list)
    breakdowns: list[Breakdown] = attrs.Factory(list)
    source: str = ""


@attrs.frozen
class _Use:
    """A step that a formula refers to. One that is not opened shows only its value and meaning."""

    step: Calculation
    focus: Focus
    is_opened: bool = True


def full_steps(line: Calculation, focus: Focus, *, everything: bool) -> list[ExplainedStep]:
    """From the top down, a period at a time. With `everything`, every term of every sum is opened."""
    top, found, seen = amount_step(line), [], set[Hashable]()
    sections = deque([[_Use(top, focus)]])
    while sections:
        pending = sections.popleft()
        period, elsewhere = pending[0].step.period, dict[Period, list[_Use]]()
        while pending:
            if (use := pending.pop(0)).step.key in seen:
                continue
            seen.add(use.step.key)
            step, uses = _explained(use, str(period), everything)
            found.append(step)
            pending[:0] = [other for other in uses if other.step.period.holds(period)]
            for other in (other for other in uses if not other.step.period.holds(period)):
                elsewhere.setdefault(other.step.period, []).append(other)
        sections.extendleft(reversed(elsewhere.values()))
    found[0].before_rounding += _rounding(line, "$") if line is not top else []
    return found


def _explained(use: _Use, period: str, everything: bool) -> tuple[ExplainedStep, list[_Use]]:
    step, info, focus = use.step, use.step.step, use.step.period.narrowing(use.focus)
    unit = info.unit if step.type is ValueType.NUMBER else ""
    explained = ExplainedStep(info.name, info.label, period, shown(step), unit, info.doc)
    if not use.is_opened:
        return explained, []
    (formula,) = step.parts
    read = list(walk(formula, lambda total: _terms_to_open(total, focus, everything)))
    explained.formula, explained.reading, explained.source = step.cases(), info.reading, info.source
    explained.worked = in_numbers(formula, info.name, info.unit, lists_terms=True)[0]
    if step.type is ValueType.FLAG and explained.worked != explained.value:
        explained.worked = f"{explained.value}, as {explained.worked}"
    explained.inputs = list(dict.fromkeys(part.cell for part in read if is_cited(part)))
    explained.parameters = list(dict.fromkeys(part.parameter for part in read if part.kind == "parameter"))
    explained.before_rounding = list(dict.fromkeys(text for part in read for text in _rounding(part, info.unit)))
    explained.because = list(dict.fromkeys(text for part in read for text in _because(part, info.name)))
    tables = [found for part in read for found in _breakdown(part, explained, everything)]
    explained.breakdowns = [table for at, table in enumerate(tables) if table not in tables[:at]]
    if formula.kind == "python" and not everything:
        _cut_inputs(explained)
    return explained, _uses(step, [part for part in read if part.kind == "step"], focus, everything)


def _uses(step: Calculation, used: list[Calculation], focus: Focus, everything: bool) -> list[_Use]:
    """The conditions inside one that was met are not opened, and nor are the steps of other lines."""
    if everything:
        return [_Use(each, focus) for each in used]
    is_met = step.type is ValueType.FLAG and bool(step.value)
    own = [each for each in used if not each.is_of_another_line]
    others = [each for each in used if each.is_of_another_line][:LISTED_IN_PYTHON]
    return [_Use(each, focus, not (is_met and each.type is ValueType.FLAG)) for each in own] + [
        _Use(each, focus, is_opened=False) for each in others
    ]


def _terms_to_open(total: Calculation, focus: Focus, everything: bool) -> Sequence[Calculation]:
    if total.type is ValueType.NUMBER and everything:
        return total.terms
    if total.type is ValueType.NUMBER and total.terms[0].period.noun == "row":
        return total.terms[:LISTED_TERMS]
    return [term_to_open(total, focus)]


def _rounding(part: Calculation, unit: str) -> list[str]:
    is_round = part.kind == "operation" and part.op == "round"
    before = part.parts[0].value if is_round else part.before_rounding
    return [] if before is None or before == part.value else [f"{value_text(before)} to {shown(part, unit)}"]


def _because(part: Calculation, beside: str) -> Iterator[str]:
    if part.kind == "choice" and part.parts[0].op != "given":
        yield statement(part.parts[0], beside)
    elif part.kind == "sum" and part.op == "nearby" and part.value:
        if (there := term_to_open(part, part.period.narrowing(None)).period) != part.period:
            yield f"it holds in {there}"
    elif part.kind == "python" and part.error:
        yield str(part.error)
    elif part.kind == "market":
        yield among_others(part)
    elif part.kind == "lines" and (read := part.lines).rows.height:
        lines = counted(read.rows.height, "line")
        yield f"it reads {lines} of {read.settlement}; for the largest, {command_for([read])}"
    elif part.kind == "lines":
        yield f"{part.lines.settlement} has no lines{f' on {part.lines.day}' if part.lines.day else ''}"


def command_for(reads: Sequence[LinesRead]) -> str:
    """The command that explains the largest of some lines."""
    rows = pl.concat(read.rows.select(*LINE_KEY, "cents", settlement=pl.lit(read.settlement)) for read in reads)
    day, hour, participant, entity, _, settlement = rows.row(rows["cents"].abs().arg_max() or 0)
    when = calendar.iso(hour) if hour else str(day)
    return command_line("trueup", "explain", "RUN", settlement, entity, when, "--participant", participant)


def among_others(total: Calculation) -> str:
    """How many entities a total adds up, and the command that shows the term of the largest of the others."""
    others, when = total.others, str(total.period)
    for participant, entity, _ in (row for row in others.rows if row[:2] != others.own):
        command = command_line(
            "trueup", "explain", "RUN", others.settlement, entity, when, "--participant", participant
        )
        return f"the total is over {counted(len(others.rows), others.noun)}; for the largest other, {command}"
    return f"the total is over this {others.noun} alone"


def _cut_inputs(step: ExplainedStep) -> None:
    rows = list(dict.fromkeys((cell.file, cell.line) for cell in step.inputs))
    if len(rows) > LISTED_IN_PYTHON:
        step.inputs = [cell for cell in step.inputs if (cell.file, cell.line) in rows[:LISTED_IN_PYTHON]]
        step.because.append(
            f"it reads {len(rows):,} rows, of which the first {LISTED_IN_PYTHON} are listed (--all lists all)"
        )


def _breakdown(total: Calculation, step: ExplainedStep, everything: bool) -> Iterator[Breakdown]:
    """A sum's terms, beside the steps that make each. Terms of zero are left out where they would say nothing."""
    if total.kind == "lines" and total.lines.rows.height:
        yield _lines_read(total.lines, None if everything else LISTED_IN_PYTHON)
    if total.kind == "market":
        others = total.others
        shown_rows = others.rows[: None if everything else LISTED_IN_PYTHON]
        table = [[participant, entity, value_text(value)] for participant, entity, value in shown_rows]
        yield Breakdown(
            ["participant", others.noun, total.parts[0].formula(step.name)], table, len(others.rows) - len(table)
        )
    terms = total.terms if total.kind == "sum" and total.type is ValueType.NUMBER else ()
    if len(terms) < 2 or terms[0].period.noun == "row":
        return
    names = [part.formula(step.name) for part in named_parts(terms[0])[:BREAKDOWN_COLUMNS]]
    nonzero = [term for term in terms if term.value != 0]
    listed = terms if everything or (names and len(terms) <= LISTED_TERMS) else nonzero[:LISTED_TERMS]
    rows = [[str(t.period), *map(shown, named_parts(t)[:BREAKDOWN_COLUMNS]), shown(t, step.unit)] for t in listed]
    if rows:
        last = terms[0].formula(step.name) if terms[0].kind == "step" else "term"
        yield Breakdown([terms[0].period.noun, *names, last], rows, max(len(nonzero) - len(rows), 0), not everything)


def named_parts(term: Calculation) -> list[Calculation]:
    """The steps of its own period that a term's formula uses, in any branch."""

    def under(formula: Calculation) -> Iterator[Calculation]:
        if formula.kind == "step":
            yield from [formula] if formula.period == term.period else []
        elif formula.kind in ("operation", "choice", "guard", "on curve"):
            yield from (step for part in formula.parts for step in under(part))

    return list({step.rule: step for step in under(term.parts[0] if term.kind == "step" else term)}.values())


def _lines_read(read: LinesRead, most: int | None) -> Breakdown:
    rows = read.rows.sort(pl.col("cents").abs(), descending=True, maintain_order=True).select(*LINE_KEY, "cents")
    table = [
        [who, entity, calendar.iso(hour) if hour else str(day), value_text(Fraction(cents, 100), unit="$")]
        for day, hour, who, entity, cents in rows[:most].rows()
    ]
    return Breakdown(["participant", "entity", "period", read.settlement], table, rows.height - len(table))
