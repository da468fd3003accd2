"""Runs one step on columns by itself, with plain numbers for its arguments."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NoReturn, cast

import polars as pl

from trueup.errors import FormulaError, nearest
from trueup.explain.when import When, as_when
from trueup.formula import exact
from trueup.formula.grains import CONSTANT, DAY, ENTITY, HOUR, INTERVAL, MONTH, Grain
from trueup.formula.graph import Evaluator, Grid, Node, ValueType
from trueup.formula.operators import Constant
from trueup.formula.value import Operand, Value, node_of
from trueup.registry.steps import Steps
from trueup.schema import calendar

INTERVAL_SECONDS = 300


def step_value(steps: Steps, step: str, /, *, each: Grain = HOUR, when: str = "2024-01-02", **arguments: Any) -> Any:
    """What a step of a variant, or of shared steps, gives: a fraction, a bool or a text, or None if it is missing.

    Give each argument as an `int`, `Decimal`, `Fraction`, bool or text, or None for a missing number. For a row or
    another settlement, give a dict of its columns or steps. A list has a value for `each` hour, day or five-minute
    interval from `when`, a day or an hour, and a result for several periods is a list too. A total over entities
    needs a case.
    """
    if step not in steps.steps or steps.steps[step].plain:
        raise FormulaError(f"there is no step on columns named {step}. {nearest(step, steps.steps)}")
    if set(arguments) != set(names := steps.steps[step].arguments):
        raise FormulaError(
            f"the step {step} takes {', '.join(names)}, and was given {', '.join(arguments) or 'nothing'}"
        )
    cells = [
        cell for given in arguments.values() for cell in (given.values() if isinstance(given, Mapping) else [given])
    ]
    lengths = {len(cell) for cell in cells if isinstance(cell, list)}
    if len(lengths) > 1 or 0 in lengths:
        raise FormulaError("the lists must all have the same number of values, and at least one")
    symbols = {
        name: _Row(given, each) if isinstance(given, Mapping) else _Cell(given, each)
        for name, given in arguments.items()
    }
    node = node_of(steps.steps[step].function(**symbols))
    ev = Evaluator(cast(Grid, _Periods(each, as_when(when), max(lengths, default=1))), summary_of=_needs_a_case)
    values = [ev.at(node, row) for row in range(ev.size(node.grain))]
    return values if len(values) > 1 else values[0]


def _needs_a_case(node: Node) -> NoReturn:
    raise FormulaError("this step sees other entities, so test it with a case")


class _Cell(Value):
    """An argument. As a table's cell would be, it is not `given` where it is None."""

    __slots__ = ("_is_given",)

    def __init__(self, given: Any, each: Grain) -> None:
        is_list = isinstance(given, list)
        super().__init__(_Listed(given, each) if is_list else _constant(given))
        self._is_given = (
            _Listed([cell is not None for cell in given], each) if is_list else _constant(given is not None)
        )

    @property
    def given(self) -> Value:
        return Value(self._is_given)


def _constant(given: Operand | tuple[str, ...] | None) -> Node:
    if given is None or isinstance(given, tuple):
        return Constant(given, ValueType.NUMBER if given is None else ValueType.TEXT)
    return node_of(given)


class _Row:
    def __init__(self, cells: Mapping[str, Any], each: Grain) -> None:
        self._cells, self._each = {"exists": True, **cells}, each

    def __getitem__(self, name: str) -> Value:
        if name not in self._cells:
            raise FormulaError(f"the step reads {name}, which the dict does not give")
        return _Cell(self._cells[name], self._each)

    __getattr__ = __getitem__

    def numbered(self, stem: str) -> list[Value]:
        return [self[name] for name in self._cells if name.rpartition("_")[0] == stem]


class _Listed(Node):
    def __init__(self, given: Sequence[Any], each: Grain) -> None:
        self._values: list[Any] = [cast(Constant, _constant(cell)).value for cell in given]
        kind = next((_constant(cell).kind for cell in given if cell is not None), ValueType.NUMBER)
        super().__init__(kind, each, detail=self._values)

    def compute(self, ev: Evaluator) -> Any:
        if self.kind is ValueType.NUMBER:
            return exact.from_pairs([None if value is None else value.as_integer_ratio() for value in self._values])
        return pl.Series(self._values)


class _Periods:
    """As much of a `Grid` as one entity with no tables has: some periods in a row, and those that hold them."""

    def __init__(self, each: Grain, when: When, count: int) -> None:
        day, first = when.day, when.focus[0] if when.focus else calendar.day_start(when.day)
        days = [calendar.add_months(day, n) if each is MONTH else day + calendar.ONE_DAY * n for n in range(count)]
        step = INTERVAL_SECONDS if each is INTERVAL else calendar.HOUR
        self._moments = [first + step * n for n in range(count)]
        if each in (DAY, MONTH):
            self._moments = list(map(calendar.day_start, days))

    def _bounds(self, grain: Grain) -> list[tuple[int, int]]:
        if grain in (ENTITY, CONSTANT):
            return [(0, 0)]
        if grain in (INTERVAL, HOUR):
            length = INTERVAL_SECONDS if grain is INTERVAL else calendar.HOUR
            return sorted({(start := moment - moment % length, start + length) for moment in self._moments})
        days = map(calendar.day_of, self._moments)
        ranges = {(day, day) if grain is DAY else (day.replace(day=1), calendar.month_end(day)) for day in days}
        return [(calendar.day_start(first), calendar.day_end(last)) for first, last in sorted(ranges)]

    def size(self, grain: Grain) -> int:
        return len(self._bounds(grain))

    def starts(self, grain: Grain) -> pl.Series:
        return pl.Series([start for start, _ in self._bounds(grain)], dtype=pl.Int64)

    def ends(self, grain: Grain) -> pl.Series:
        return pl.Series([end for _, end in self._bounds(grain)], dtype=pl.Int64)

    def parents(self, grain: Grain) -> pl.Series:
        return self.starts(grain.parent or CONSTANT).search_sorted(self.starts(grain), side="right") - 1

    def interval_positions(self) -> pl.Series:
        return self.starts(INTERVAL) // INTERVAL_SECONDS

    def clock_ends(self) -> pl.Series:
        return self.ends(INTERVAL).tail(1)

    def is_complete(self, table: object) -> bool:
        return False
