"""Finds the first step that differs for each of many changed lines, where both rules are in plain Python.

The steps of the two calculations are paired by name and arguments. A pair that several lines share is compared once.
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

from trueup.engine.plain.calls import Line, NotSettledError, Record
from trueup.engine.plain.runner import PlainRunner
from trueup.engine.plain.span import PlainSpan
from trueup.engine.results import LINE_KEY
from trueup.explain.calculation import Calculation, Kind
from trueup.explain.first_step import FIRST_STEPS, ChangedLines, in_place_of, not_settled, under
from trueup.explain.formulas import value_words
from trueup.explain.from_calls import CallStep
from trueup.formula.grains import MONTH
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
    baseline_runner = functools.cache(lambda span: span.runner())
    for change in changes:
        comparer = _CallComparer(baseline_runner(change.before), cast(PlainSpan, change.after).runner())
        rows = []
        for day, hour, participant, entity in change.lines.select(LINE_KEY).iter_rows():
            if answer := comparer.first_step(Line(participant, entity, day, hour)):
                rows.append((day, hour, participant, entity, *answer))
        yield change, pl.DataFrame(rows, schema=FIRST_STEPS, orient="row")


class _CallComparer:
    def __init__(self, old: PlainRunner, new: PlainRunner) -> None:
        self._old, self._new = old, new
        self._lines: dict[dt.date, tuple[set[Line], set[Line]]] = {}
        self._answers: dict[Hashable, _Answer | None] = {}

    def first_step(self, line: Line) -> _Answer | None:
        if line.day not in self._lines:
            self._lines[line.day] = set(self._old.lines(line.day)), set(self._new.lines(line.day))
        was_listed, is_listed = (line in lines for lines in self._lines[line.day])
        if was_listed and is_listed:
            old, new = (CallStep(runner.run(AMOUNT, line), line, runner.store) for runner in (self._old, self._new))
            return self._compare(old, new)
        settlement = self._new.span.settlement.name
        if error := (self._new if was_listed else self._old).run(LINES_STEP, line.day).error:
            return not_settled(settlement, line.day, str(error), is_baseline=not was_listed)
        name = f"{settlement}.{LINES_STEP}"
        return name, f"{name} has this line only {under(is_baseline=was_listed)}"

    def _compare(self, old: Calculation, new: Calculation) -> _Answer | None:
        """The first difference under two steps, or else in their own values."""
        if (old.key, new.key) not in self._answers:
            earlier = {(step.rule, step.arguments): step for step in _read(old, "step")}
            inner = (self._compare(*pair) for pair in _paired(new, earlier, set()))
            is_monthly = self._new.span.settlement.per is MONTH
            self._answers[old.key, new.key] = next(filter(None, inner), None) or _own_difference(old, new, is_monthly)
        return self._answers[old.key, new.key]


def _read(step: Calculation, kind: Kind) -> list[Calculation]:
    return [part for part in step.parts[0].parts if part.kind is kind]


def _paired(
    new: Calculation, earlier: Mapping[tuple[Hashable, tuple[Hashable, ...]], Calculation], seen: set[Hashable]
) -> Iterator[tuple[Calculation, Calculation]]:
    """The steps under one that have an earlier counterpart, in order. A step that has none is looked through."""
    for step in _read(new, "step"):
        if old := earlier.get((step.rule, step.arguments)):
            yield old, step
        elif step.key not in seen:
            seen.add(step.key)
            yield from _paired(step, earlier, seen)


def _own_difference(old: Calculation, new: Calculation, is_monthly: bool) -> _Answer | None:
    found = _difference(_outcome(old), _outcome(new), _DEEPEST)
    if found is None:
        return None
    path, before, after = found
    name, unit = new.formula(), "" if "." in path else new.step.unit
    about = ", ".join(_argument_text(argument, is_monthly) for argument in new.arguments)
    details = [in_place_of(name + path, value_words(after, unit), value_words(before, unit), about)]
    was = {part.parameter.name: part for part in _read(old, "parameter")}
    for now in _read(new, "parameter"):
        if (earlier := was.get(now.parameter.name, now)).value != now.value:
            details.append(in_place_of(now.parameter.name, now.parameter.value, earlier.parameter.value))
    if others := _other_lines_that_differ(old, new):
        details.append(f"it reads lines of {', '.join(others)} that differ")
    return name, "; ".join(details)


def _outcome(step: Calculation) -> object:
    if step.error:
        return "not settled" if isinstance(step.error, NotSettledError) else "missing"
    return step.value


def _argument_text(argument: object, is_monthly: bool) -> str:
    if isinstance(argument, Line) and is_monthly:
        return ", ".join(filter(None, (argument.participant, argument.entity, f"{argument.day:%Y-%m}")))
    return value_words(argument)


def _other_lines_that_differ(old: Calculation, new: Calculation) -> list[str]:
    before, after = (
        {(part.lines.settlement, part.lines.day): part.lines.rows.drop("span") for part in _read(step, "lines")}
        for step in (old, new)
    )
    return sorted(
        {name for name, day in before.keys() & after.keys() if not before[name, day].equals(after[name, day])}
    )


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
        return {f"[{value_words(key)}]": item for key, item in value.items()}
    if isinstance(value, set | frozenset):
        return {f"[{text}]": "present" for text in sorted(value_words(v) for v in value if isinstance(v, _SCALARS))}
    if isinstance(value, list | tuple):
        names = [f".{name}" for name in getattr(value, "_fields", ())] or [f"[{n}]" for n in range(len(value))]
        return dict(zip(names, value, strict=True))
    if attrs.has(kind := type(value)):
        return {f".{field.name}": getattr(value, field.name) for field in attrs.fields(kind)}
    if dataclasses.is_dataclass(value):
        return {f".{field.name}": getattr(value, field.name) for field in dataclasses.fields(value)}
    return None
