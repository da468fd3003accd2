"""What steps in plain Python are given, give and raise, and the record of one run of a step."""

from __future__ import annotations

import datetime as dt
from collections.abc import Hashable, Iterator, Mapping
from fractions import Fraction
from typing import Any

import attrs
import polars as pl

from trueup.engine.columnar.span import ColumnSpan
from trueup.errors import Problem, nearest
from trueup.registry.parameters import Parameter
from trueup.registry.settlement import Variant
from trueup.registry.steps import Step
from trueup.schema.columns import MILLION, Kind
from trueup.schema.fraction import ExactFraction
from trueup.schema.table import LINE, SOURCE, Table, origin_of_cell
from trueup.tariffs.tariff import Setting

IS_DEFAULT = "_is_default "
"""Before a column's name, it names the flags that say in which rows its default was filled in."""


@attrs.frozen(cache_hash=True)
class Line:
    """Whose line, and when: a monthly line has the month's first day, and an hourly one the instant of its hour."""

    participant: str
    entity: str
    day: dt.date
    hour: int | None = None


@attrs.frozen
class SettledLine:
    """A line of another settlement, with its amount in dollars. Payments are positive."""

    settlement: str
    participant: str
    entity: str
    day: dt.date
    hour: int | None
    amount: Fraction


@attrs.frozen
class LinesRead:
    """The lines of another settlement that a step asked for: those of one day, or with None, of any."""

    settlement: str
    day: dt.date | None
    rows: pl.DataFrame


@attrs.frozen
class ValueRead:
    """One entity's value of a step on columns, which `span` computes. None is missing."""

    span: ColumnSpan
    line: Line
    value: Fraction | None


class MissingError(Exception):
    """Raise it where a step lacks data. Every line that depends on the step then lacks an input."""

    def __init__(self, cause: str, cure: str, table: Table | None = None) -> None:
        super().__init__(cause)
        self.problem, self.table = Problem(cause, cure), table.name if table else ""


class NotSettledError(Exception):
    """Raise it where a line needs something that a user may well not have. It is listed, and is no error."""


@attrs.define(eq=False)
class Call:
    """One run of a step, with what it read and gave."""

    step: Step
    variant: Variant
    args: tuple[Hashable, ...]
    value: Any = None
    error: MissingError | NotSettledError | None = None
    calls: dict[Call, None] = attrs.Factory(dict)
    cells: dict[tuple[Table, str, int, int], Any] = attrs.Factory(dict)
    origins: dict[tuple[Table, str, int, int], tuple[int, int]] = attrs.Factory(dict)
    """The source and line of each of the `cells`. They are its row's, unless the row was put together from several."""
    settings: dict[Parameter, Setting] = attrs.Factory(dict)
    lines_read: list[LinesRead] = attrs.Factory(list)
    values_read: list[ValueRead] = attrs.Factory(list)
    unrounded: Fraction | None = None
    defaults: set[tuple[Table, str, int, int]] = attrs.Factory(set)
    """The `cells` that the file does not hold, whose value is the column's default."""

    def descendants(self) -> Iterator[Call]:
        """This call and all under it, each once."""
        seen, pending = {self}, [self]
        while pending:
            call = pending.pop()
            yield call
            pending += [inner for inner in call.calls if inner not in seen]
            seen.update(call.calls)


@attrs.frozen(eq=False, repr=False)
class Record:
    """A table's row. Its columns are attributes: fractions, text, bools, dates, instants as seconds, or None."""

    _table: Table
    _cells: Mapping[str, Any]
    _stack: list[Call]

    def __getattr__(self, name: str) -> Any:
        if name not in self._table.by_name:
            raise AttributeError(f"table {self._table.name} has no column {name}. {nearest(name, self._table.by_name)}")
        value = self._cells[name]
        if value is not None and self._table.by_name[name].kind is Kind.NUMBER:
            value = ExactFraction(value, MILLION)
        if self._stack:
            call, key = self._stack[-1], (self._table, name, self._cells[SOURCE], self._cells[LINE])
            call.cells[key], call.origins[key] = value, origin_of_cell(self._cells, name)
            if self._cells.get(IS_DEFAULT + name):
                call.defaults.add(key)
        return value
