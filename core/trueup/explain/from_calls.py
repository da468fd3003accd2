"""Builds a line's calculation from the calls that its steps in plain Python made."""

import datetime as dt
from collections.abc import Hashable, Iterator, Sequence
from decimal import Decimal
from fractions import Fraction

import attrs
import polars as pl

from trueup.engine.columnar.partition import Partition
from trueup.engine.columnar.span import ColumnSpan
from trueup.engine.plain.calls import Call, Line, ValueRead
from trueup.explain.calculation import Calculation, InputCell, Made, ParameterUse, Period
from trueup.explain.formulas import value_words
from trueup.explain.from_columns import ColumnReader
from trueup.explain.lazy import lazy
from trueup.formula.graph import ValueType
from trueup.formula.operators import StepInfo
from trueup.formula.render import short_name
from trueup.registry.dated import Days
from trueup.registry.settlement import AMOUNT
from trueup.schema import calendar
from trueup.schema.columns import INSTANTS
from trueup.store.store import Store

_ELSEWHERE = Period(name="other lines and months that it depends on")


class CallStep(Calculation):
    """One call of a step, as part of the calculation of a `line`."""

    kind = "step"

    def __init__(self, call: Call, line: Line, store: Store) -> None:
        self._call, self._line, self._store = call, line, store
        self.arguments, self.error = call.args, call.error
        self.value = None if call.error else "" if call.value is None else call.value
        self.is_of_another_line = not _is_about(call, line)
        self.period = _ELSEWHERE if self.is_of_another_line else Period(name=value_words(line))
        is_number = isinstance(call.value, Fraction | int) and not isinstance(call.value, bool)
        self.type = ValueType.NUMBER if is_number or call.error else ValueType.TEXT

    @property
    def key(self) -> Hashable:
        return self._call

    @property
    def rule(self) -> str:
        return f"{self._call.variant.settlement.name}.{self._call.step.name}"

    @lazy
    def step(self) -> StepInfo:
        declared, line = self._call.step, self._line
        implied = () if self.is_of_another_line else (line, line.day, line.entity)
        about = ", ".join(value_words(argument) for argument in self.arguments if argument not in implied)
        name = f"{self.rule}({about})" if about else self.rule
        return StepInfo(name, declared.label, declared.unit, declared.doc, declared.reading, source=declared.source)

    @lazy
    def parts(self) -> Sequence[Calculation]:
        call = self._call
        negated = -call.value if isinstance(call.value, Fraction) else None
        unrounded = None if call.error or call.unrounded in (call.value, negated) else call.unrounded
        error = None if any(inner.error for inner in call.calls) else call.error
        reads = list(self._reads())
        return [Made("python", self.value, call.step.formula, reads, before_rounding=unrounded, error=error)]

    def formula(self, beside: str = "") -> str:
        return short_name(self.rule, beside)

    def _reads(self) -> Iterator[Calculation]:
        call = self._call
        yield from (CallStep(inner, self._line, self._store) for inner in call.calls)
        for key, value in call.cells.items():
            (table, name, _, _), (number, line) = key, call.origins[key]
            source = self._store.contents.sources[number]
            is_time = value is not None and table.by_name[name].kind in INSTANTS
            text, header = calendar.iso(value) if is_time else value_words(value), source.headers.get(name, "")
            cell = InputCell(table.name, name, text, source.name, line, header, key in call.defaults)
            yield Made("input", "" if value is None else value, cell=cell)
        for parameter, setting in call.settings.items():
            value = Fraction(setting.value) if isinstance(setting.value, Decimal) else setting.value
            yield Made("parameter", value, parameter=ParameterUse.of(parameter, setting))
        for read in call.lines_read:
            yield Made("lines", Fraction(int(read.rows["cents"].sum()), 100), lines=read)
        yield from _column_values(call.values_read)


def _column_values(reads: Sequence[ValueRead]) -> Iterator[Calculation]:
    """Of the values of steps on columns that a call read, only the missing or else the largest is its own to open."""
    opened = max(reads, key=lambda read: (read.value is None, abs(read.value or 0)), default=None)
    return (_ColumnValue(read, is_opened=read is opened) for read in dict.fromkeys(reads))


class _ColumnValue(Calculation):
    """One entity's value of a step on columns. The step is computed again only if it is opened."""

    kind = "step"

    def __init__(self, read: ValueRead, *, is_opened: bool) -> None:
        info = read.span.bound.steps[AMOUNT].info
        self._read, self.value, self.op, self.is_of_another_line = read, read.value, info.name, not is_opened
        self.step = attrs.evolve(info, name=f"{info.name}({read.line.entity})")
        self.period = Period(name=value_words(read.line))

    @lazy
    def parts(self) -> Sequence[Calculation]:
        line = self._read.line
        span = self._read.span.on(Days(line.day, line.day))
        entities = ColumnSpan.entities(span.market.store, [span])
        own = entities.filter(participant=line.participant).filter(pl.col(span.settlement.entity.name) == line.entity)
        step = span.evaluate(Partition(span.market.store, own), span.bound.steps[AMOUNT])
        row = step.grid.starts(step.node.grain).index_of(line.hour or calendar.day_start(line.day))
        return ColumnReader(step, span).at(step.node, row or 0).parts


def _is_about(call: Call, line: Line) -> bool:
    """Whether a call is about this line, not about another line or another day."""
    if len(call.args) == 1 and isinstance(call.args[0], dt.date):
        return call.args[0] == line.day
    return all(argument == line for argument in call.args if isinstance(argument, Line))
