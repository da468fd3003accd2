"""The nodes that read input tables and dated parameters, and `Require`, which checks a condition on them."""

import datetime as dt
from collections.abc import Iterator, Mapping
from typing import Any, Final

import polars as pl

from trueup.formula import exact
from trueup.formula.exact import FALSE, TRUE
from trueup.formula.grains import CONSTANT, DAY, Absent, Binding, Grain, RowGrain
from trueup.formula.graph import (
    TIME_SPAN,
    Evaluator,
    LookupRows,
    MissingValue,
    Node,
    RowRequest,
    ValueType,
)
from trueup.formula.operators import Constant, ConstantValue, only_where, pick, take, where_true
from trueup.schema import calendar
from trueup.schema.columns import DATES, INSTANTS, MILLION, NAMES, Column, Kind
from trueup.schema.table import LINE, SOURCE, UNKNOWN, UNKNOWN_FIX, Table

_TYPES: Final = {Kind.NUMBER: ValueType.NUMBER, Kind.FLAG: ValueType.FLAG} | dict.fromkeys(NAMES, ValueType.TEXT)


class RowNode(Node):
    """A node that reads from the table row that a lookup matches."""

    def __init__(self, kind: ValueType, binding: Binding, column: Column | None = None) -> None:
        super().__init__(kind, binding.grain, detail=(binding.identity, column.name if column else None))
        self.binding, self.column_name = binding, column.name if column else ""

    def origins(self, ev: Evaluator, request: RowRequest) -> pl.DataFrame:
        """Add the `_source` and `_line` of the table row that each requested row matches; null for no match."""
        return _origins(ev, self.binding, request)

    def absent(self, ev: Evaluator) -> pl.Series:
        """Which rows match no table row, though they need one."""
        absent = FALSE if self.binding.lookup.absent is Absent.ZERO else ~_exists(ev.grid.find(self.binding))
        return exact.full_length(absent, ev.size(self.grain))


class Exists(RowNode):
    def __init__(self, binding: Binding) -> None:
        super().__init__(ValueType.FLAG, binding)

    def compute(self, ev: Evaluator) -> Any:
        return _exists(ev.grid.find(self.binding))


class Cell(RowNode):
    """One column of the row. A number that is not given is missing; a text that is not given equals no other."""

    def __init__(self, binding: Binding, column: Column) -> None:
        super().__init__(_TYPES.get(column.kind, ValueType.INSTANT), binding, column)
        self.column = column
        self.choices = column.choices if column.closed else ()

    def compute(self, ev: Evaluator) -> Any:
        matches, column = ev.grid.find(self.binding), self.column
        if column.name in matches.rows or column.default_from or UNKNOWN in matches.rows:
            cells = self.binding.table.cells(matches.rows, column.name)
        else:
            cells = pl.Series([column.held_default], dtype=column.dtype)
        value: Any
        if self.kind is ValueType.NUMBER:
            value = exact.from_scaled(cells, MILLION)
        elif self.kind is ValueType.INSTANT:
            value = instants(cells if column.kind in INSTANTS else calendar.day_starts(cells))
        else:
            value = cells.fill_null("") if self.kind is ValueType.TEXT else cells
            if UNKNOWN in matches.rows and column not in self.binding.table.key:
                value = only_where(matches.rows[UNKNOWN].is_null(), value)
        if matches.index is None:
            return value
        value = take(value, matches.index)
        absent_is_zero = self.binding.lookup.absent is Absent.ZERO and column.kind not in INSTANTS | DATES
        if absent_is_zero and matches.index.has_nulls():
            return pick(_exists(matches), value, self.kind.zero())
        return value

    def missing_values(self, ev: Evaluator, request: RowRequest) -> Iterator[MissingValue]:
        blank = self.origins(ev, request).drop_nulls(SOURCE)
        if UNKNOWN in blank:
            yield MissingValue(
                blank.drop_nulls(UNKNOWN).rename({UNKNOWN: "cause"}), UNKNOWN_FIX, self.binding.table.name
            )
            blank = blank.filter(pl.col(UNKNOWN).is_null())
        blank = blank.with_columns(cause=pl.lit("is blank, but is needed here"))
        fix = "Fill it in. A blank is never taken for zero."
        yield MissingValue(blank, fix, self.binding.table.name, self.column.name)


class Given(RowNode):
    """Whether an optional cell is filled; missing where there is no row."""

    def __init__(self, cell: Cell) -> None:
        super().__init__(ValueType.FLAG, cell.binding, cell.column)
        self.column = cell.column

    def compute(self, ev: Evaluator) -> Any:
        matches = ev.grid.find(self.binding)
        given = exact.is_known(matches.rows[self.column.name]) if self.column.name in matches.rows else FALSE
        given = given if self.column.optional else TRUE
        given = given if matches.index is None else exact.take_rows(given, matches.index)
        return exact.is_true(given) if self.binding.lookup.absent is Absent.ZERO else given


class IsComplete(Node):
    """Whether the user has said that where a table has no row, there was none."""

    def __init__(self, table: Table) -> None:
        super().__init__(ValueType.FLAG, CONSTANT, detail=table.name)
        self.table = table

    def compute(self, ev: Evaluator) -> Any:
        return TRUE if ev.grid.is_complete(self.table) else FALSE


class ParameterByDay(Node):
    """A parameter that changes within a monthly line. The first value also holds before its day."""

    def __init__(self, name: str, values: Mapping[dt.date, ConstantValue], kind: ValueType) -> None:
        super().__init__(kind, DAY, detail=(name, values))
        self.name, self.values = name, values

    def day_in_force(self, day: dt.date) -> dt.date:
        """The first day of the value that applies on `day`."""
        return max((since for since in self.values if since <= day), default=min(self.values))

    def compute(self, ev: Evaluator) -> Any:
        starts, result = ev.grid.starts(DAY), None
        for since, value in self.values.items():
            constant = ev.get(Constant(value, self.kind))
            result = constant if result is None else pick(starts >= calendar.day_start(since), constant, result)
        return result

    def missing_values(self, ev: Evaluator, request: RowRequest) -> Iterator[MissingValue]:
        cause = f"needs a value of {self.name} for all of the month: give one with --set, or in a tariff file"
        yield MissingValue(request.with_columns(cause=pl.lit(cause)), "", lacks_input=False)


class Require(Node):
    """A value that is missing unless a condition holds."""

    def __init__(self, grain: Grain, value: Node, condition: Node, cause: str, fix: str) -> None:
        super().__init__(value.kind, grain, [value, condition], (cause, fix))
        self.cause, self.fix = cause, fix

    def compute(self, ev: Evaluator) -> Any:
        return only_where(ev.get(self.args[1]), ev.get(self.args[0]))

    def missing_values(self, ev: Evaluator, request: RowRequest) -> Iterator[MissingValue]:
        failed = where_true(~ev.get(self.args[1]), request)
        rows = _origins(ev, self.grain.binding, failed) if isinstance(self.grain, RowGrain) else failed
        yield MissingValue(rows.with_columns(cause=pl.lit(self.cause)), self.fix)


class NotSettled(Node):
    """A number that is never known. A line that needs it is listed as not settled, for this `reason`."""

    def __init__(self, reason: str) -> None:
        super().__init__(ValueType.NUMBER, CONSTANT, detail=reason)
        self.reason = reason

    def compute(self, ev: Evaluator) -> Any:
        return exact.constant(None)

    def missing_values(self, ev: Evaluator, request: RowRequest) -> Iterator[MissingValue]:
        yield MissingValue(request.with_columns(cause=pl.lit(self.reason)), "", lacks_input=False)


def instants(seconds: pl.Series) -> exact.Exact:
    """Convert epoch seconds to a formula's times, which are in hours so that a difference is a number of hours."""
    return exact.Exact(seconds, calendar.HOUR, TIME_SPAN)


def _origins(ev: Evaluator, binding: Binding, request: RowRequest) -> pl.DataFrame:
    matches = ev.grid.find(binding)
    index = request["row"] if matches.index is None else matches.index[request["row"]]
    return request.with_columns(matches.rows[name][index] for name in (SOURCE, LINE, UNKNOWN) if name in matches.rows)


def _exists(matches: LookupRows) -> pl.Series:
    return TRUE if matches.index is None else exact.is_known(matches.index)
