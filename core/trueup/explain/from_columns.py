"""Builds a line's calculation from one row of the column graph that settled it."""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable, Sequence
from fractions import Fraction
from typing import Any, Final, cast

import polars as pl

from trueup.engine.columnar.partition import Evaluation
from trueup.engine.columnar.span import ColumnSpan
from trueup.explain.calculation import (
    ALL_DAYS,
    NO_STEP,
    Calculation,
    EntityValues,
    InputCell,
    Kind,
    Made,
    ParameterUse,
    Period,
    walk,
)
from trueup.explain.formulas import shown
from trueup.explain.from_market import MarketReader
from trueup.explain.lazy import lazy
from trueup.formula.curves import CurveDefinition, CurveNode
from trueup.formula.exact import Exact
from trueup.formula.grains import CONSTANT, DAY, PERIODS, Grain, RowGrain
from trueup.formula.graph import Node, WindowGrain
from trueup.formula.inputs import Cell, Exists, Given, ParameterByDay, Require, RowNode
from trueup.formula.market_totals import LinesTotal, MarketNode, MarketTotal
from trueup.formula.operators import Constant, ParameterValue, Round, StepInfo, StepNode, Where
from trueup.formula.render import formula_of, operator_of, symbols
from trueup.formula.scans import Previous
from trueup.formula.time_moves import At, Broadcast, Extreme, Nearby, RunEnd, Total, window_bounds
from trueup.formula.trace import in_order
from trueup.registry.descriptions import heading_of
from trueup.schema.table import LINE, SOURCE, cell_origin

_KINDS: Final[list[tuple[type[Node] | tuple[type[Node], ...], Kind, str]]] = [
    (StepNode, "step", ""),
    (Where, "choice", ""),
    (Require, "guard", ""),
    (Total, "sum", "total"),
    (Previous, "move", "previous"),
    (Nearby, "sum", "nearby"),
    (At, "move", ""),
    (MarketTotal, "market", ""),
    (CurveDefinition, "curve", ""),
    (Exists, "input", "exists"),
    (Given, "input", "given"),
    (Cell, "input", ""),
    ((ParameterValue, ParameterByDay), "parameter", ""),
    (Constant, "constant", ""),
]


class ColumnReader:
    """Gives the calculation of any row of an evaluation. What is the same for all of a node's rows is found once."""

    def __init__(self, evaluation: Evaluation, span: ColumnSpan) -> None:
        self.ev, self.grid, self.span = evaluation.ev, evaluation.grid, span
        self.market = MarketReader(evaluation, span)
        self._columns: dict[int, _Column] = {}
        self._rows: dict[Grain, Node] = {}
        self._bounds: dict[Grain, tuple[pl.Series, pl.Series]] = {}

    def at(self, node: Node, row: int) -> Calculation:
        return self.column(node).at(row)

    def column(self, node: Node) -> _Column:
        """It goes by `id`, since equal nodes may be described differently."""
        if id(node) not in self._columns:
            self._columns[id(node)] = _Column(self, node)
        return self._columns[id(node)]

    def period(self, grain: Grain, row: int) -> Period:
        if isinstance(grain, WindowGrain):
            return self.period(grain.over, self.ev.window_periods(grain).item(row))
        if isinstance(grain, RowGrain):
            file, line = self.at(self._rows.setdefault(grain, Exists(grain.binding)), row).origin
            around = self.period(grain.binding.period, self.grid.parents(grain).item(row))
            return Period("row", around.start, around.end, f"{file}, line {line}")
        if grain not in PERIODS:
            return ALL_DAYS
        if grain not in self._bounds:
            self._bounds[grain] = self.grid.starts(grain), self.grid.ends(grain)
        starts, ends = self._bounds[grain]
        return Period(grain.name, starts.item(row), ends.item(row))


class _Column:
    """A node, with quick ways to one row's value, parts and terms."""

    def __init__(self, reader: ColumnReader, node: Node) -> None:
        self.reader, self.node, self.formulas = reader, node, dict[str, str]()
        self.step = node.info if isinstance(node, StepNode) else NO_STEP
        self.kind, self.op = _kind_of(node)

    @lazy
    def at(self) -> Callable[[int], Calculation]:
        """A value that is only repeated in finer rows is that value itself."""
        node = self.node
        if not isinstance(node, Broadcast):
            return functools.partial(_Row, self)
        return self._taking(node.args[0], None if node.args[0].grain is CONSTANT else node.index(self.reader.ev))

    def _taking(self, node: Node, index: pl.Series | None) -> Callable[[int], Calculation]:
        """How to get from a row of this node to the row of another that `index` gives, or else to the same row."""
        column = self.reader.column(node)
        if node.grain is CONSTANT:
            constant = column.at(0)
            return lambda row: constant
        at = column.at
        return at if index is None else lambda row: at(index.item(row))

    @lazy
    def value(self) -> Callable[[int], Any]:
        ev = self.reader.ev
        if isinstance(curve := self.node, CurveDefinition):
            return lambda row: curve.name
        values = ev.get(self.node)
        data = values.data if isinstance(values, Exact) else values
        if isinstance(data, pl.Series) and data.len() == 1:
            only = ev.at(self.node, 0)
            return lambda row: only
        if not isinstance(values, Exact):
            return values.item if isinstance(values, pl.Series) else functools.partial(ev.at, self.node)
        item, scale = values.data.item, values.scale
        as_fraction = functools.cache(lambda scaled: None if scaled is None else Fraction(scaled, scale))
        return lambda row: as_fraction(item(row))

    @lazy
    def parts(self) -> list[Callable[[int], Calculation]]:
        node, ev = self.node, self.reader.ev
        args: Sequence[Node] = node.args
        if isinstance(node, Total):
            args = window_bounds(node.args[0].grain)
        elif isinstance(node, Nearby | At | RunEnd):
            args = node.args[1:]
        elif isinstance(node, Previous):
            args = ()
        elif isinstance(node, Require):
            args = node.args[::-1]
        is_coarser = [arg.grain not in (node.grain, CONSTANT) and node.grain.within(arg.grain) for arg in args]
        return [
            self._taking(arg, ev.coarse_rows(node.grain, arg.grain) if coarser else None)
            for arg, coarser in zip(args, is_coarser, strict=True)
        ]

    @lazy
    def term_rows(self) -> Callable[[int], Sequence[int]]:
        """The rows of the first argument that a row takes from other periods."""
        node, ev = self.node, self.reader.ev
        if isinstance(node, At | Extreme):
            index = node.index(ev)
            return lambda row: [] if (at := index.item(row)) is None else [at]
        if isinstance(node, Previous):
            is_first = node.is_first(ev)
            return lambda row: [] if is_first.item(row) else [row - 1]
        if isinstance(node, Total):
            order, edges = node.groups(ev)
            if order is None:
                return lambda row: range(edges.item(row), edges.item(row + 1))
            return lambda row: order[edges.item(row) : edges.item(row + 1)].to_list()
        if isinstance(node, Nearby):
            first, last = node.ranges(ev)
            return lambda row: range(first.item(row), last.item(row))
        return lambda row: ()

    @lazy
    def cell_asked_about(self) -> Cell:
        node = cast(Given, self.node)
        return Cell(node.binding, node.column)

    @lazy
    def needs_others(self) -> bool:
        return any(isinstance(node, MarketNode) for node in in_order(self.node))

    @lazy
    def origins(self) -> tuple[pl.Series | None, pl.Series, pl.Series]:
        """The table row that each row matches; and for each table row, the source and line of the node's cell."""
        node = cast(RowNode, self.node)
        matches = self.reader.grid.find(node.binding)
        source, line = (
            matches.rows[own].fill_null(matches.rows[of_row]) if own in matches.rows else matches.rows[of_row]
            for own, of_row in zip(cell_origin(node.column_name), (SOURCE, LINE), strict=True)
        )
        return matches.index, source, line

    @lazy
    def is_default(self) -> pl.Series:
        """For each table row, whether the table's default stands in for the node's cell."""
        node = cast(RowNode, self.node)
        rows, name = self.reader.grid.find(node.binding).rows, node.column_name
        has_value = node.binding.table.cells(rows, name).is_not_null()
        return has_value & rows[name].is_null() if name in rows else has_value


class _Row(Calculation):
    def __init__(self, column: _Column, row: int) -> None:
        self._column, self._row = column, row
        self.kind, self.op, self.type, self.step = column.kind, column.op, column.node.kind, column.step

    @property
    def key(self) -> Hashable:
        return self._column.node.key, self._row

    @property
    def rule(self) -> Hashable:
        return self._column.node.key

    @lazy
    def value(self) -> Any:
        return self._column.value(self._row)

    @lazy
    def parts(self) -> Sequence[Calculation]:
        column, node = self._column, self._column.node
        if isinstance(node, CurveDefinition):
            return [column.reader.at(part, self._row) for part in node.quantities_in(column.reader.ev, self._row)]
        if isinstance(node, Previous) and not self.terms:
            return [column.reader.at(node.args[0], self._row)]
        parts = [part(self._row) for part in column.parts]
        if isinstance(node, LinesTotal):
            parts += column.reader.market.lines(node, self._row)
        if isinstance(node, Round):
            parts.append(Made("constant", Fraction(node.places), str(node.places)))
        return parts

    @lazy
    def terms(self) -> Sequence[Calculation]:
        node, reader, rows = self._column.node, self._column.reader, self._column.term_rows(self._row)
        if isinstance(node, Previous):
            return [_StepBefore(reader.at(node.result, row)) for row in rows]
        return list(map(reader.column(node.args[0]).at, rows)) if rows else ()

    @property
    def bears_on(self) -> Sequence[Calculation]:
        node, reader = self._column.node, self._column.reader
        if isinstance(node, Extreme):
            edges = node.groups(reader.ev)[1]
            return [reader.at(node.args[0], row) for row in range(edges[self._row], edges[self._row + 1])]
        return [reader.at(self._column.cell_asked_about, self._row)] if isinstance(node, Given) else ()

    @property
    def row(self) -> tuple[Grain, int]:
        return self._column.node.grain, self._row

    @property
    def heading(self) -> str:
        return heading_of(self._column.node)

    @property
    def needs_others(self) -> bool:
        return self._column.needs_others

    @lazy
    def others(self) -> EntityValues:
        return self._column.reader.market.entity_values(cast(MarketTotal, self._column.node), self._row)

    @property
    def terms_are(self) -> str:
        grain = self._column.node.args[0].grain
        if isinstance(grain, RowGrain):
            return f"{grain.binding.lookup.name} rows in {grain.binding.table.name}"
        return f"{(grain.over if isinstance(grain, WindowGrain) else grain).name}s with activity"

    @lazy
    def period(self) -> Period:
        return self._column.reader.period(self._column.node.grain, self._row)

    @property
    def origin(self) -> tuple[str, int | None]:
        column, reader = self._column, self._column.reader
        if isinstance(column.node, CurveDefinition):
            price = reader.at(column.node.points[0][2], self._row)
            return next((part.origin for part in walk(price, lambda _: ()) if part.kind == "input"), ("", None))
        index, sources, lines = column.origins
        at = self._row if index is None else index.item(self._row)
        return ("", None) if at is None else (reader.grid.store.contents.sources[sources.item(at)].name, lines.item(at))

    @lazy
    def cell(self) -> InputCell:
        node = cast(RowNode, self._column.node)
        table, name = node.binding.table.name, node.column_name
        index, sources, lines = self._column.origins
        at = self._row if index is None else index.item(self._row)
        if at is None:
            return InputCell(table, "", "", "", None)
        source = self._column.reader.grid.store.contents.sources[sources.item(at)]
        value = {"": shown(self), "given": "given" if self.value else "not given", "exists": ""}[self.op]
        is_default = not self.op and self._column.is_default[at]
        return InputCell(table, name, value, source.name, lines.item(at), source.headers.get(name, ""), is_default)

    @lazy
    def parameter(self) -> ParameterUse:
        node, reader = cast(ParameterValue | ParameterByDay, self._column.node), self._column.reader
        rules, day = reader.span.rules, reader.span.days.earliest
        if isinstance(node, ParameterByDay):
            day = node.day_in_force(reader.grid.periods(DAY)["day"][self._row])
        parameter = rules.registry.parameters[node.name]
        return ParameterUse.of(parameter, rules.setting(parameter, day))

    def formula(self, beside: str = "") -> str:
        formulas = self._column.formulas
        if beside not in formulas:
            formulas[beside] = symbols(self._column.node, beside)
        return formulas[beside]

    def cases(self) -> str:
        return formula_of(cast(StepNode, self._column.node))

    def blocks(self, up_to: Fraction) -> list[tuple[Fraction, Fraction, Fraction]]:
        return cast(CurveDefinition, self._column.node).blocks(self._column.reader.ev, self._row, up_to)


class _StepBefore(Calculation):
    """A scan's value in the period before. As a step of another line, it is opened only when everything is."""

    kind, op, is_of_another_line = "step", "previous", True

    def __init__(self, result: Calculation) -> None:
        self.value, self.parts, self.period = result.value, [result], result.period
        self.step = StepInfo(
            "previous", doc=f"The scan's value in the entity's last {result.period.noun} before this one."
        )

    @property
    def key(self) -> Hashable:
        return self.op, self.parts[0].key


def _kind_of(node: Node) -> tuple[Kind, str]:
    if op := operator_of(node):
        return "operation", op
    if isinstance(node, Extreme):
        return "move", node.op
    if isinstance(node, CurveNode):
        return "on curve", type(node).__name__.lower()
    return next(((kind, op) for types, kind, op in _KINDS if isinstance(node, types)), ("function", ""))
