"""Explains a line whose steps are plain Python, from the calls that were recorded while computing it."""

import datetime as dt
import re
from collections.abc import Container, Mapping
from fractions import Fraction
from typing import ClassVar

import attrs
import polars as pl

from trueup.engine.plain.calls import Call, Line, LinesRead
from trueup.engine.results import LINE_KEY
from trueup.errors import command_line, counted
from trueup.explain.records import Breakdown, ExplainedStep, InputCell, ParameterUse
from trueup.explain.when import Focus
from trueup.formula.render import SIGN, atom, bracketed, value_text
from trueup.registry.parameters import show_value
from trueup.schema import calendar
from trueup.schema.columns import INSTANTS
from trueup.store.store import Store

LISTED_ROWS = 12
LISTED_ITEMS = 12
LONGEST_LIST = 30
"""The most characters of a list that the short form writes into a formula."""


@attrs.frozen
class PlainStepWriter:
    """Steps of other lines and other days show only their values, unless `everything` is set."""

    store: Store
    everything: bool
    opens_every_line: ClassVar[bool] = True

    def steps(self, trace: Call, focus: Focus) -> list[ExplainedStep]:
        """Each step under a line, from the top down."""
        found: dict[Call, ExplainedStep] = {}
        line = trace.args[0]

        def visit(call: Call) -> None:
            if call in found:
                return
            found[call] = _explain_call(call, self.store, line, self.everything)
            if self.everything or belongs_to(call, line):
                own = [inner for inner in call.calls if belongs_to(inner, line)]
                others = [inner for inner in call.calls if not belongs_to(inner, line)]
                for inner in own + (others if self.everything else others[:LISTED_ITEMS]):
                    visit(inner)

        visit(trace)
        return sorted(found.values(), key=lambda step: step.period != found[trace].period)

    def why_zero(self, trace: Call) -> list[str]:
        """The deepest steps that came to zero, or to nothing, and from which the line's zero follows."""
        reasons, calls = [], [trace]
        for call in calls:
            own = [inner for inner in call.calls if belongs_to(inner, trace.args[0])]
            zeros = [inner for inner in own if not inner.error and not inner.value]
            calls += zeros
            if not zeros:
                formula, worked = call.step.formula, substituted(call)
                how = formula if worked == formula else f"{formula} = {worked}"
                reasons.append(f"{call.step.name} is {plain_text(call.value)}: {how or call.step.doc}")
        return list(dict.fromkeys(reasons))


def belongs_to(call: Call, line: object) -> bool:
    """Whether a call is about this line, not about another line or another day."""
    if not isinstance(line, Line):
        return True
    if len(call.args) == 1 and isinstance(call.args[0], dt.date):
        return call.args[0] == line.day
    return all(arg == line for arg in call.args if isinstance(arg, Line))


def _explain_call(call: Call, store: Store, line: object, everything: bool) -> ExplainedStep:
    step, own = call.step, belongs_to(call, line)
    about = ", ".join(map(plain_text, call.args))
    name = f"{call.variant.settlement.name}.{step.name}" + ("" if call.args == (line,) else f"({about})")
    value = "missing" if call.error else plain_text(call.value, step.unit)
    period = plain_text(line) if own else "other lines and months that it depends on"
    unit = step.unit if isinstance(call.value, Fraction | int) else ""
    explained = ExplainedStep(name, step.label, period=period, value=value, unit=unit)
    if not own and not everything:
        return explained
    explained.formula, explained.worked, explained.reading = step.formula, substituted(call), step.reading
    explained.meaning, explained.source = step.doc, step.source
    if call.error and not any(inner.error for inner in call.calls):
        explained.because.append(str(call.error))
    negated = -call.value if isinstance(call.value, Fraction) else None
    if not call.error and call.unrounded not in (None, call.value, negated):
        explained.before_rounding = [f"{value_text(call.unrounded)} to {value}"]
    explained.parameters = [ParameterUse.of(parameter, setting) for parameter, setting in call.settings.items()]
    rows = list(dict.fromkeys((source, at) for _, _, source, at in call.cells))
    listed = set(rows if everything else rows[:LISTED_ROWS])
    explained.inputs = input_cells(call, store, listed)
    if len(rows) > len(listed):
        explained.because.append(
            f"it reads {len(rows):,} rows, of which the first {len(listed)} are listed (--all lists all)"
        )
    for read in call.lines_read:
        _add_lines_read(explained, read, everything)
    return explained


def input_cells(call: Call, store: Store, rows: Container[tuple[int, int]] | None = None) -> list[InputCell]:
    """The cells that a call read: all of them, or those in some `rows`, given by source and line."""
    cells = []
    for key, cell in call.cells.items():
        table, column, source, at = key
        if rows is None or (source, at) in rows:
            is_time = cell is not None and table.by_name[column].kind in INSTANTS
            source, at = call.origins[key]
            shown, file = calendar.iso(cell) if is_time else plain_text(cell), store.contents.sources[source]
            cells.append(InputCell.at(table.name, column, shown, file, at, is_default=key in call.defaults))
    return cells


def _add_lines_read(explained: ExplainedStep, read: LinesRead, everything: bool) -> None:
    """List another settlement's lines, largest first, and say how to follow the first of them."""
    rows = read.rows.sort(pl.col("cents").abs(), descending=True, maintain_order=True)
    table = [
        [who, entity, calendar.iso(hour) if hour else str(day), value_text(Fraction(cents, 100), unit="$")]
        for day, hour, who, entity, cents in rows.select(*LINE_KEY, "cents")[
            : None if everything else LISTED_ROWS
        ].rows()
    ]
    if not table:
        explained.because.append(f"{read.settlement} has no lines{f' on {read.day}' if read.day else ''}")
        return
    who, entity, when, _ = table[0]
    command = command_line("trueup", "explain", "RUN", read.settlement, entity, when, "--participant", who)
    explained.because.append(
        f"it reads {counted(rows.height, 'line')} of {read.settlement}; for the largest, {command}"
    )
    columns = ["participant", "entity", "period", read.settlement]
    explained.breakdowns.append(Breakdown(columns, table, omitted=rows.height - len(table)))


def substituted(call: Call, *, counts_lists: bool = False) -> str:
    """A step's formula with the value of each step, column and parameter that it read just once.

    With `counts_lists`, a step whose value is a long list is written as the number of its items.
    """
    values: dict[str, set[str]] = {}
    for (_, column, _, _), cell in call.cells.items():
        values.setdefault(column, set()).add(plain_text(cell))
    for parameter, setting in call.settings.items():
        values[parameter.name.rpartition(".")[2]] = {show_value(setting.value)}
    steps: dict[str, set[str]] = {}
    for inner in call.calls:
        text = "missing" if inner.error else plain_text(inner.value, inner.step.unit)
        if counts_lists and len(text) > LONGEST_LIST and isinstance(inner.value, Mapping | list | tuple):
            are_dates = all(type(item) is dt.date for item in inner.value)
            text = f"[{counted(len(inner.value), 'date' if are_dates else 'item')}]"
        steps.setdefault(inner.step.name, set()).add(text)
    known = {name: texts.pop() for name, texts in (values | steps).items() if len(texts) == 1}

    def value_of(name: re.Match[str]) -> str:
        text = known.get(name[0], name[0])
        is_zero_divisor = not text.strip("0.") and call.step.formula[: name.start()].rstrip().endswith("/")
        return name[0] if is_zero_divisor else bracketed(atom(text), SIGN)

    return re.sub(r"(?<!Σ )\b[a-z_][a-z0-9_]*\b", value_of, call.step.formula)


def plain_text(value: object, unit: str = "") -> str:
    if isinstance(value, Line):
        period = calendar.iso(value.hour) if value.hour else str(value.day)
        return ", ".join(filter(None, (value.participant, value.entity, period)))
    if isinstance(value, Mapping):
        return _list_text([f"{plain_text(key)}: {plain_text(item, unit)}" for key, item in value.items()])
    if isinstance(value, list | tuple):
        return _list_text([plain_text(item) for item in value])
    if isinstance(value, bool | Fraction | int):
        return value_text(value if isinstance(value, bool) else Fraction(value), unit=unit)
    return "not given" if value is None else str(value)


def _list_text(items: list[str]) -> str:
    more = "; …" if len(items) > LISTED_ITEMS else ""
    return f"[{'; '.join(items[:LISTED_ITEMS])}{more}]" if items else "none"
