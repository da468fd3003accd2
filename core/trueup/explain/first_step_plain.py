"""Finds the first step that differs for each of many changed lines, where both rules are in plain Python.

The calls recorded under each rule are paired by step and arguments. A pair that several lines share is compared once.
"""

import dataclasses
import datetime as dt
import functools
from collections.abc import Hashable, Iterator, Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import TypeAlias, cast

import attrs
import polars as pl

from trueup.engine.plain.calls import Call, Line, NotSettledError, Record
from trueup.engine.plain.runner import PlainRunner
from trueup.engine.plain.span import PlainSpan
from trueup.engine.results import LINE_KEY
from trueup.explain.first_step import FIRST_STEPS, ChangedLines, in_place_of, not_settled, under
from trueup.explain.plain import plain_text
from trueup.formula.grains import MONTH
from trueup.registry.parameters import show_value
from trueup.registry.plain_variant import LINES_STEP
from trueup.registry.settlement import AMOUNT
from trueup.store.store import Store

_Answer: TypeAlias = tuple[str, str]
_Difference: TypeAlias = tuple[str, object, object]
"""The path to a part of two values, such as `.shortfall[2]`, and what the old and the new one have there."""
_SCALARS = (type(None), int, Fraction, Decimal, str, dt.date, dt.timedelta, Line)
_DEEPEST = 8
"""How far into nested values a difference is looked for. It also ends the search in a value that holds itself."""


def plain_first_steps(store: Store, changes: Sequence[ChangedLines]) -> Iterator[tuple[ChangedLines, pl.DataFrame]]:
    """The `FIRST_STEPS` of one settlement's changes. A line may be left out."""
    baseline_runner = functools.cache(lambda span: span.runner(store))
    for change in changes:
        comparer = _CallComparer(baseline_runner(change.before), cast(PlainSpan, change.after).runner(store))
        rows = []
        for day, hour, participant, entity in change.lines.select(LINE_KEY).iter_rows():
            if answer := comparer.first_step(Line(participant, entity, day, hour)):
                rows.append((day, hour, participant, entity, *answer))
        yield change, pl.DataFrame(rows, schema=FIRST_STEPS, orient="row")


class _CallComparer:
    def __init__(self, old: PlainRunner, new: PlainRunner) -> None:
        self._old, self._new = old, new
        self._lines: dict[dt.date, tuple[set[Line], set[Line]]] = {}
        self._answers: dict[tuple[Call, Call], _Answer | None] = {}

    def first_step(self, line: Line) -> _Answer | None:
        if line.day not in self._lines:
            self._lines[line.day] = set(self._old.lines(line.day)), set(self._new.lines(line.day))
        was_listed, is_listed = (line in lines for lines in self._lines[line.day])
        if was_listed and is_listed:
            return self._compare(self._old.run(AMOUNT, line), self._new.run(AMOUNT, line))
        settlement = self._new.span.settlement.name
        if error := (self._new if was_listed else self._old).run(LINES_STEP, line.day).error:
            return not_settled(settlement, line.day, str(error), is_baseline=not was_listed)
        name = f"{settlement}.{LINES_STEP}"
        return name, f"{name} has this line only {under(is_baseline=was_listed)}"

    def _compare(self, old: Call, new: Call) -> _Answer | None:
        """The first difference under two calls of a step, or else in their own results."""
        if (old, new) not in self._answers:
            earlier = {_identity(call): call for call in old.calls}
            inner = (self._compare(*pair) for pair in _paired(new, earlier, set()))
            self._answers[old, new] = next(filter(None, inner), None) or _own_difference(old, new)
        return self._answers[old, new]


def _identity(call: Call) -> Hashable:
    return call.variant.settlement.name, call.step.name, call.args


def _paired(new: Call, earlier: Mapping[Hashable, Call], seen: set[Call]) -> Iterator[tuple[Call, Call]]:
    """The calls under one that have an earlier counterpart, in order. A step that has none is looked through."""
    for call in new.calls:
        if old := earlier.get(_identity(call)):
            yield old, call
        elif call not in seen:
            seen.add(call)
            yield from _paired(call, earlier, seen)


def _own_difference(old: Call, new: Call) -> _Answer | None:
    found = _difference(_outcome(old), _outcome(new), _DEEPEST)
    if found is None:
        return None
    path, before, after = found
    name, unit = f"{new.variant.settlement.name}.{new.step.name}", "" if "." in path else new.step.unit
    about = ", ".join(_argument_text(argument, new) for argument in new.args)
    detail = in_place_of(name + path, plain_text(after, unit), plain_text(before, unit), about)
    for parameter, setting in new.settings.items():
        if parameter in old.settings and (was := old.settings[parameter].value) != setting.value:
            detail += f"; {in_place_of(parameter.name, show_value(setting.value), show_value(was))}"
    if others := _other_lines_that_differ(old, new):
        detail += f"; it reads lines of {', '.join(others)} that differ"
    return name, detail


def _outcome(call: Call) -> object:
    if call.error:
        return "not settled" if isinstance(call.error, NotSettledError) else "missing"
    return call.value


def _argument_text(argument: object, call: Call) -> str:
    if isinstance(argument, Line) and call.variant.settlement.per is MONTH:
        return ", ".join(filter(None, (argument.participant, argument.entity, f"{argument.day:%Y-%m}")))
    return plain_text(argument)


def _other_lines_that_differ(old: Call, new: Call) -> list[str]:
    before = {(read.settlement, read.day): read.rows.drop("span") for read in old.lines_read}
    shared = [read for read in new.lines_read if (read.settlement, read.day) in before]
    return sorted({r.settlement for r in shared if not r.rows.drop("span").equals(before[r.settlement, r.day])})


def _difference(old: object, new: object, depth: int) -> _Difference | None:
    """The first part in which two values differ. An object with no fields and no equality is taken to be the same."""
    if old is new or not depth:
        return None
    old_parts, new_parts = _parts(old), _parts(new)
    if old_parts is None or new_parts is None:
        can_tell = isinstance(old, _SCALARS) or isinstance(new, _SCALARS)
        return ("", old, new) if can_tell and old != new else None
    for path in {**new_parts, **old_parts}:
        if path not in old_parts or path not in new_parts:
            return path, old_parts.get(path, "absent"), new_parts.get(path, "absent")
        if found := _difference(old_parts[path], new_parts[path], depth - 1):
            return path + found[0], found[1], found[2]
    return None


def _parts(value: object) -> dict[str, object] | None:
    """What a collection or a record holds, by the path to each part; None for any other value."""
    if isinstance(value, _SCALARS):
        return None
    if isinstance(value, Record):
        return {f".{name}": getattr(value, name) for name in value._table.by_name}  # noqa: SLF001
    if isinstance(value, Mapping):
        return {f"[{plain_text(key)}]": item for key, item in value.items()}
    if isinstance(value, set | frozenset):
        return {f"[{text}]": "present" for text in sorted(plain_text(v) for v in value if isinstance(v, _SCALARS))}
    if isinstance(value, list | tuple):
        names = [f".{name}" for name in getattr(value, "_fields", ())] or [f"[{n}]" for n in range(len(value))]
        return dict(zip(names, value, strict=True))
    if attrs.has(kind := type(value)):
        return {f".{field.name}": getattr(value, field.name) for field in attrs.fields(kind)}
    if dataclasses.is_dataclass(value):
        return {f".{field.name}": getattr(value, field.name) for field in dataclasses.fields(value)}
    return None
