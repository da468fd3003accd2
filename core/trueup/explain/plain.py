"""Reads one line's working off the calls that steps in plain Python made."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Mapping
from fractions import Fraction
from typing import ClassVar

import attrs

from trueup.engine.plain.book import Call, Line
from trueup.explain.records import ExplainedStep, InputCell, ParameterUse
from trueup.explain.when import Focus
from trueup.formula.render import SIGN, atom, held, value_text
from trueup.registry.parameters import show_value
from trueup.schema import calendar
from trueup.schema.columns import INSTANTS
from trueup.store.store import Store

LISTED_ROWS = 12
LISTED_ITEMS = 12


@attrs.frozen
class PlainStepWriter:
    """Other lines' steps, and other days', are given by their values alone, unless `everything` is asked for."""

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
            found[call] = _explained(call, self.store, line, self.everything)
            if self.everything or _concerns(call, line):
                own = [inner for inner in call.calls if _concerns(inner, line)]
                others = [inner for inner in call.calls if not _concerns(inner, line)]
                for inner in own + (others if self.everything else others[:LISTED_ITEMS]):
                    visit(inner)

        visit(trace)
        return sorted(found.values(), key=lambda step: step.period != found[trace].period)

    def why_zero(self, trace: Call) -> list[str]:
        """The deepest steps that came to zero, or to nothing, and from which the line's zero follows."""
        reasons, calls = [], [trace]
        for call in calls:
            zeros = [
                inner for inner in call.calls if not (inner.error or inner.value) and _concerns(inner, trace.args[0])
            ]
            calls += zeros
            if not zeros:
                formula, worked = call.step.formula, _substituted(call)
                how = formula if worked == formula else f"{formula} = {worked}"
                reasons.append(f"{call.step.name} is {_text(call.value)}: {how or call.step.doc}")
        return list(dict.fromkeys(reasons))


def _concerns(call: Call, line: object) -> bool:
    if not isinstance(line, Line):
        return True
    others = [arg for arg in call.args if isinstance(arg, Line) and arg != line]
    return not others and (len(call.args) != 1 or not isinstance(call.args[0], dt.date) or call.args[0] == line.day)


def _explained(call: Call, store: Store, line: object, everything: bool) -> ExplainedStep:
    step, own = call.step, _concerns(call, line)
    about = ", ".join(map(_text, call.args))
    name = f"{call.variant.settlement.name}.{step.name}" + ("" if call.args == (line,) else f"({about})")
    value = "missing" if call.error else _text(call.value, step.unit)
    period = _text(line) if own else "other lines and months that it depends on"
    working = ExplainedStep(
        name, step.label, period, value, step.unit if isinstance(call.value, Fraction | int) else ""
    )
    if not own and not everything:
        return working
    working.formula, working.worked, working.reading = step.formula, _substituted(call), step.reading
    working.meaning = step.doc
    working.because = [str(call.error)] if call.error and not any(inner.error for inner in call.calls) else []
    if (
        call.unrounded is not None
        and not call.error
        and call.unrounded not in (call.value, -call.value if isinstance(call.value, Fraction) else None)
    ):
        working.before_rounding = [f"{value_text(call.unrounded)} to {value}"]
    working.parameters = [ParameterUse.of(parameter, setting) for parameter, setting in call.settings.items()]
    rows = list(dict.fromkeys((source, at) for _, _, source, at in call.cells))
    listed = set(rows if everything else rows[:LISTED_ROWS])
    for (table, column, source, at), cell in call.cells.items():
        if (source, at) in listed:
            shown = calendar.iso(cell) if cell is not None and table.by_name[column].kind in INSTANTS else _text(cell)
            working.inputs.append(InputCell(table.name, column, shown, store.contents.sources[source].name, at))
    if len(rows) > len(listed):
        working.because.append(
            f"it reads {len(rows):,} rows, of which the first {len(listed)} are listed (--all lists all)"
        )
    return working


def _substituted(call: Call) -> str:
    """A step's formula with the value of each step, column and parameter that it read just once."""
    values: dict[str, set[str]] = {}
    for (_, column, _, _), cell in call.cells.items():
        values.setdefault(column, set()).add(_text(cell))
    for parameter, setting in call.settings.items():
        values[parameter.name.rpartition(".")[2]] = {show_value(setting.value)}
    steps: dict[str, set[str]] = {}
    for inner in call.calls:
        steps.setdefault(inner.step.name, set()).add("missing" if inner.error else _text(inner.value, inner.step.unit))
    known = {name: texts.pop() for name, texts in (values | steps).items() if len(texts) == 1}
    return re.sub(
        r"(?<!Σ )\b[a-z_][a-z0-9_]*\b", lambda name: held(atom(known.get(name[0], name[0])), SIGN), call.step.formula
    )


def _text(value: object, unit: str = "") -> str:
    if isinstance(value, Line):
        return ", ".join(
            filter(None, (value.participant, value.entity, calendar.iso(value.hour) if value.hour else str(value.day)))
        )
    if isinstance(value, Mapping | list | tuple):
        items = (
            [f"{_text(k)}: {_text(v, unit)}" for k, v in value.items()]
            if isinstance(value, Mapping)
            else [_text(v) for v in value]
        )
        return f"[{'; '.join(items[:LISTED_ITEMS])}{'; …' if len(items) > LISTED_ITEMS else ''}]" if items else "none"
    if isinstance(value, bool | Fraction | int):
        return value_text(value if isinstance(value, bool) else Fraction(value), unit=unit)
    return "not given" if value is None else str(value)
