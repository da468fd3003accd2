"""Reads one line's working off the calls that steps in plain Python made."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Mapping
from fractions import Fraction

from trueup.engine.plain.book import Call, Line
from trueup.explain.records import ExplainedStep, InputCell, ParameterUse
from trueup.formula.render import SIGN, atom, held, value_text
from trueup.registry.parameters import show_value
from trueup.schema import calendar
from trueup.schema.columns import INSTANTS
from trueup.store.store import Store

LISTED_ROWS = 12
LISTED_ITEMS = 12


def plain_steps(root: Call, store: Store, *, everything: bool) -> list[ExplainedStep]:
    """Each step under a line, from the top down. Other lines' steps, and other days', are given without their own."""
    found: list[ExplainedStep] = []
    seen: set[Call] = set()
    line = root.args[0]

    def visit(call: Call) -> None:
        if call in seen:
            return
        seen.add(call)
        found.append(_working(call, store, line, everything))
        if everything or _concerns(call, line):
            inner = sorted(call.calls, key=lambda other: not _concerns(other, line))
            for other in (
                inner if everything else inner[: LISTED_ITEMS + sum(_concerns(other, line) for other in inner)]
            ):
                visit(other)

    visit(root)
    heading = found[0].period
    return sorted(found, key=lambda step: step.period != heading)


def why_plain_zero(root: Call) -> list[str]:
    """The steps of a line that came to zero, or to nothing, from which the line's zero follows."""
    reasons, pending = [], [root]
    while pending:
        call = pending.pop(0)
        zeros = [
            inner for inner in call.calls if not inner.error and not inner.value and _concerns(inner, root.args[0])
        ]
        pending += zeros
        if not zeros:
            worked = _substituted(call)
            told = f": {call.step.formula}" + (f" = {worked}" if worked != call.step.formula else "")
            reasons.append(
                f"{call.step.name} is {_text(call.value)}{told if call.step.formula else f': {call.step.doc}'}"
            )
    return list(dict.fromkeys(reasons))


def _concerns(call: Call, line: object) -> bool:
    if not isinstance(line, Line):
        return True
    others = [arg for arg in call.args if isinstance(arg, Line) and arg != line]
    return not others and (len(call.args) != 1 or not isinstance(call.args[0], dt.date) or call.args[0] == line.day)


def _working(call: Call, store: Store, line: object, everything: bool) -> ExplainedStep:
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
