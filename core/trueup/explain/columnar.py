"""Explains a line whose steps work on columns, by reading one row of the nodes that settled it."""

from collections import deque
from fractions import Fraction
from typing import TypeAlias, TypeVar

import attrs
import polars as pl

from trueup.engine.columnar.grid import PeriodGrid
from trueup.engine.holes import ISO_LENGTH
from trueup.engine.span import Span
from trueup.explain.conditions import in_words, statement
from trueup.explain.records import Breakdown, ExplainedStep, InputCell, ParameterUse
from trueup.explain.when import Focus
from trueup.formula.curves import Above, Area, CurveDefinition, CurveNode
from trueup.formula.grains import CONSTANT, DAY, INTERVAL, PERIODS, Grain, RowGrain
from trueup.formula.graph import Evaluator, Node, Scalar, ValueType, WindowGrain
from trueup.formula.inputs import Cell, Exists, Given, ParameterByDay, Require, RowNode
from trueup.formula.operators import Constant, ParameterValue, Priced, Round, StepNode, Where
from trueup.formula.render import (
    ATOM,
    PRODUCT,
    RELATION,
    SUM,
    Fragment,
    atom,
    bracketed,
    constant_text,
    formula_of,
    operator_text,
    short_name,
    symbols,
    value_text,
)
from trueup.formula.time_moves import At, Broadcast, Nearby, Total, window_bounds
from trueup.schema import calendar
from trueup.schema.table import origin_of_cell

T = TypeVar("T")
Written: TypeAlias = tuple[Fragment, Fragment]
"""Part of a formula in names, and in numbers."""

LISTED_TERMS = 30
WRITTEN_TERMS = 4
BREAKDOWN_COLUMNS = 6


@attrs.frozen
class _StepUse:
    """One row of a step that a formula refers to. A `brief` one shows only its value and meaning."""

    node: StepNode
    row: int
    focus: Focus
    brief: bool = False


@attrs.define
class _StepDraft:
    """A step that is being written out, and the other steps that its formula turns out to use."""

    focus: Focus = None
    step: ExplainedStep = attrs.Factory(lambda: ExplainedStep("", "", "", ""))
    uses: list[_StepUse] = attrs.Factory(list)


@attrs.frozen
class ColumnExplainer:
    """Writes out the steps behind a span's rows. With `everything`, it does so for every term of every sum."""

    ev: Evaluator
    grid: PeriodGrid
    span: Span
    everything: bool = False
    _indexes: dict[Node, pl.Series] = attrs.field(factory=dict, init=False)
    _ranges: dict[Node, tuple[pl.Series, pl.Series]] = attrs.field(factory=dict, init=False)

    def steps(self, root: Node, row: int, focus: Focus) -> list[ExplainedStep]:
        """The steps behind a row, from the top down: its own period's first, then those of other periods."""
        top = _StepDraft(focus)
        self._substitute(root, row, top)
        found: list[ExplainedStep] = []
        seen: set[tuple[bytes, int]] = set()
        sections = deque([use] for use in top.uses)
        while sections:
            pending = sections.popleft()
            grain, heading = pending[0].node.grain, self.period(pending[0].node.grain, pending[0].row)
            elsewhere: dict[str, list[_StepUse]] = {}
            while pending:
                use = pending.pop(0)
                if (use.node.key, use.row) in seen:
                    continue
                seen.add((use.node.key, use.row))
                draft = self._step(use)
                found.append(attrs.evolve(draft.step, period=heading))
                here = [u for u in draft.uses if grain.within(u.node.grain) and self._overlap(u, use)]
                for other in (u for u in draft.uses if u not in here):
                    elsewhere.setdefault(self.period(other.node.grain, other.row), []).append(other)
                pending[:0] = here
            sections.extendleft(reversed(elsewhere.values()))
        found[0].before_rounding += top.step.before_rounding
        return found

    def _overlap(self, one: _StepUse, other: _StepUse) -> bool:
        """Whether one row lies inside the other. True if their grains do not nest."""
        for coarse, fine in ((one, other), (other, one)):
            if fine.node.grain.within(coarse.node.grain):
                return bool(self.ev.coarse_rows(fine.node.grain, coarse.node.grain)[fine.row] == coarse.row)
        return True

    def period(self, grain: Grain, row: int) -> str:
        """A row's period as text, or its file and line if it is a table row."""
        if isinstance(grain, WindowGrain):
            return self.period(grain.over, self.ev.window_periods(grain)[row])
        if isinstance(grain, RowGrain):
            cell = self._cell(Exists(grain.binding), row)
            return f"{cell.file}, line {cell.line}"
        if grain not in PERIODS:
            return "all days"
        start = calendar.iso(self.grid.starts(grain)[row])
        if grain is INTERVAL:
            return f"{start} to {calendar.iso(self.grid.ends(grain)[row])[11:19]}"
        return start[: ISO_LENGTH.get(grain)]

    def text(self, node: Node, row: int, unit: str = "") -> str:
        """A node's value in a row."""
        if isinstance(node, Broadcast):
            return self.text(node.args[0], self.source_row(node, row), unit)
        if isinstance(node, StepNode):
            unit = node.info.unit
        elif isinstance(node, Round) and node.places == 2:
            unit = "$"
        return value_text(self.ev.at(node, row), node.kind, unit)

    def source_row(self, node: Broadcast, row: int) -> int:
        """The row of a broadcast's argument that `row` repeats."""
        return 0 if node.args[0].grain is CONSTANT else int(self.index(node)[row])

    def index(self, node: Broadcast | At) -> pl.Series:
        """For each row of a node that moves a value, the row that it takes."""
        if node not in self._indexes:
            self._indexes[node] = node.index(self.ev)
        return self._indexes[node]

    def numbers(self, node: Node, row: int, step: str) -> ExplainedStep:
        """Part of a step's formula with a row's numbers put in, and the inputs and parameters that it reads itself."""
        draft = _StepDraft(step=ExplainedStep(step, "", "", ""))
        draft.step.worked = self._substitute(node, row, draft)[0]
        return draft.step

    def terms(self, node: Total | Nearby, row: int) -> list[int]:
        """The rows that a total adds up, or that `nearby` looks at."""
        if isinstance(node, Total):
            order, edges = node.groups(self.ev)
            rows = range(edges[row], edges[row + 1])
            return list(rows if order is None else order[rows.start : rows.stop])
        if node not in self._ranges:
            self._ranges[node] = node.ranges(self.ev)
        first, last = self._ranges[node]
        return list(range(first[row], last[row]))

    def _step(self, use: _StepUse) -> _StepDraft:
        node, info, value = use.node, use.node.info, self.text(use.node, use.row)
        step = ExplainedStep(info.name, info.label, period="", value=value, unit=info.unit, meaning=info.doc)
        draft = _StepDraft(use.focus, step)
        if use.brief:
            return draft
        step.formula, step.reading, step.source = formula_of(node), info.reading, info.source
        step.worked = self._substitute(node.args[0], use.row, draft)[0]
        if node.kind is ValueType.FLAG and step.worked != value:
            step.worked = f"{value}, as {step.worked}"
        step.inputs, step.parameters = _distinct(step.inputs), _distinct(step.parameters)
        step.because, step.before_rounding = _distinct(step.because), _distinct(step.before_rounding)
        # Of the tests inside a condition, only those that made it fail are opened.
        if node.kind is ValueType.FLAG and not self.everything:
            is_met = bool(self.ev.at(node, use.row))
            draft.uses = [attrs.evolve(u, brief=u.node.kind is ValueType.FLAG and is_met) for u in draft.uses]
        return draft

    def _substitute(self, node: Node, row: int, draft: _StepDraft) -> Fragment:
        """Write a node with a row's numbers put in, and record in `draft` what it reads."""
        ev, step = self.ev, draft.step
        row = 0 if node.grain is CONSTANT else row
        if words := in_words(ev, node, row, step.name, lambda arg: self._substitute(arg, row, draft)):
            return words, RELATION
        if isinstance(node, Priced) and ev.at(node.args[0], row) == 0:
            return f"{bracketed(self._substitute(node.args[0], row, draft), PRODUCT + 1)} × …", PRODUCT
        if (joined := operator_text(node, lambda arg: self._substitute(arg, row, draft))) is not None:
            if isinstance(node, Round) and ev.at(node, row) != ev.at(node.args[0], row):
                step.before_rounding.append(f"{value_text(ev.at(node.args[0], row))} to {self.text(node, row)}")
            return joined
        if isinstance(node, ParameterValue | ParameterByDay):
            rules, day = self.span.rules, self.span.days.earliest
            if isinstance(node, ParameterByDay):
                day = node.day_in_force(self.grid.periods(DAY)["day"][row])
            parameter = rules.registry.parameters[node.name]
            step.parameters.append(ParameterUse.of(parameter, rules.setting(parameter, day)))
            return atom(step.parameters[-1].value)
        if isinstance(node, Constant):
            return constant_text(node)
        if isinstance(node, Broadcast):
            return self._substitute(node.args[0], self.source_row(node, row), draft)
        if isinstance(node, Where | Require):
            return self._branch(node, row, draft)
        if isinstance(node, Total):
            return self._total(node, row, draft)
        if isinstance(node, CurveNode):
            return self._curve(node, row, draft)
        self._record_reads(node, row, draft)
        return atom(self.text(node, row))

    def _record_reads(self, node: Node, row: int, draft: _StepDraft) -> None:
        """Record the steps and cells behind a node that is written as a single value."""
        if isinstance(node, StepNode):
            draft.uses.append(_StepUse(node, row, draft.focus))
        elif isinstance(node, Cell):
            draft.step.inputs.append(self._cell(node, row, node.column.name, self.text(node, row)))
        elif isinstance(node, Given) and not self.ev.at(node, row):
            draft.step.inputs.append(self._cell(node, row, node.column.name, "not given"))
        elif isinstance(node, Exists):
            draft.step.inputs.append(self._cell(node, row))
        elif isinstance(node, At) and (index := self.index(node)[row]) is not None:
            self._substitute(node.args[0], index, draft)
        elif isinstance(node, Nearby):
            rows = [at for at in self.terms(node, row) if self.ev.at(node.args[0], at)]
            self._substitute(node.args[0], rows[0] if rows else row, draft)
            if rows and rows[0] != row:
                draft.step.because.append(f"it holds in {self.period(node.grain, rows[0])}")
        for arg in node.args[1:]:
            self._substitute(arg, row, draft)

    def _branch(self, node: Where | Require, row: int, draft: _StepDraft) -> Fragment:
        if isinstance(node, Where):
            condition, then, otherwise = node.args
        else:
            then, condition, otherwise = node.args[0], node.args[1], None
        numbers, holds = self._substitute(condition, row, draft)[0], self.ev.at(condition, row)
        words = statement(condition, numbers, draft.step.name)
        if isinstance(node, Where) and not symbols(condition).endswith(" is given"):
            draft.step.because.append(words)
        taken = then if holds else otherwise
        if holds is None or taken is None:
            return "missing", ATOM
        written = self._substitute(taken, row, draft)
        if node.kind is ValueType.FLAG:
            return words if type(taken) is Constant else statement(taken, written[0], draft.step.name), RELATION
        return written

    def _total(self, node: Total, row: int, draft: _StepDraft) -> Fragment:
        inner, rows = node.args[0], self.terms(node, row)
        for edge in window_bounds(inner.grain):
            self._substitute(edge, row, draft)
        values = {at: self.ev.at(inner, at) for at in rows}
        nonzero = [at for at in rows if values[at] or values[at] is None]
        if node.kind is ValueType.NUMBER and len(rows) > 1 and not isinstance(inner.grain, RowGrain):
            draft.step.breakdowns += self._breakdown(inner, rows, nonzero, draft.step)
        outer, written = draft.focus, {}
        for at in self._terms_to_open(node, values, nonzero, outer):
            if inner.grain in PERIODS:
                start, end = self._time_range(inner.grain, at)
                draft.focus = outer if outer and start <= outer[0] < outer[1] <= end else (start, end)
            written[at] = self._substitute(inner, at, draft)
        draft.focus = outer
        if node.kind is ValueType.FLAG or not nonzero:
            return atom(self.text(node, row))
        if len(nonzero) > WRITTEN_TERMS:
            return f"Σ({len(nonzero)} terms: {self.text(node, row)})", ATOM
        parts = [written.get(at) or atom(self.text(inner, at)) for at in nonzero]
        return parts[0] if len(parts) == 1 else (" + ".join(bracketed(part, SUM + 1) for part in parts), SUM)

    def _terms_to_open(self, node: Total, values: dict[int, Scalar], nonzero: list[int], focus: Focus) -> list[int]:
        """The terms of a sum to explain in full: a table's rows, or else the largest term in focus."""
        grain, rows = node.args[0].grain, list(values)
        if isinstance(grain, WindowGrain):
            return []
        if node.kind is ValueType.FLAG:
            return nonzero[:1] if isinstance(grain, RowGrain) else []
        if isinstance(grain, RowGrain):
            return rows if self.everything else rows[:LISTED_TERMS]
        stretches = {at: self._time_range(grain, at) for at in rows}
        near = [at for at in rows if focus is None or (stretches[at][0] < focus[1] and focus[0] < stretches[at][1])]
        candidates = [at for at in near if at in nonzero] or near[:1]
        if self.everything or not candidates:
            return near
        return [max(candidates, key=lambda at: abs(v) if isinstance(v := values[at], Fraction) else 10**30)]

    def _time_range(self, grain: Grain, row: int) -> tuple[int, int]:
        return self.grid.starts(grain)[row], self.grid.ends(grain)[row]

    def _breakdown(self, inner: Node, rows: list[int], nonzero: list[int], step: ExplainedStep) -> list[Breakdown]:
        """A sum's terms, beside the steps that make each. Terms of zero are left out where they would say nothing."""
        parts = _named_parts(inner.args[0] if isinstance(inner, StepNode) else inner)[:BREAKDOWN_COLUMNS]
        list_all = self.everything or (parts and len(rows) <= LISTED_TERMS)
        listed = rows if list_all else nonzero[:LISTED_TERMS]
        names = [short_name(_name(part), step.name) for part in parts]
        names.append(short_name(inner.info.name, step.name) if isinstance(inner, StepNode) else "term")
        grain = inner.grain.over if isinstance(inner.grain, WindowGrain) else inner.grain
        cells = [
            [self.period(inner.grain, at), *(self.text(part, at) for part in parts), self.text(inner, at, step.unit)]
            for at in listed
        ]
        omitted, opens_a_term = len(set(nonzero) - set(listed)), inner.grain in PERIODS and not self.everything
        return [Breakdown([grain.name, *names], cells, omitted, opens_a_term)] if listed else []

    def _curve(self, node: CurveNode, row: int, draft: _StepDraft) -> Fragment:
        for arg in node.args:
            if isinstance(arg, CurveDefinition):
                curve_row = self.ev.coarse_rows(node.grain, arg.grain)[row]
                without_reasons = _StepDraft(draft.focus, attrs.evolve(draft.step, because=[]), draft.uses)
                for part in arg.quantities_in(self.ev, curve_row):
                    self._substitute(part, curve_row, without_reasons)
        curve, *others = node.args
        ends = [self._substitute(arg, row, draft)[0] for arg in others if not isinstance(arg, CurveDefinition)]
        if isinstance(node, Above) and (holds := self.ev.at(node, row)) is not None:
            extent = f"{'somewhere' if holds else 'nowhere'} from {ends[0]} to {ends[1]}"
            return f"{symbols(curve)} is above {symbols(others[0])} {extent}", RELATION
        area = self.area(node, row) if isinstance(node, Area) else None
        return area or (f"{type(node).__name__.lower()}({', '.join(ends)}: {self.text(node, row)})", ATOM)

    def area(self, node: Area, row: int) -> Fragment | None:
        """An area as the width and price of each block. None if it is missing."""
        curve, *others = node.args
        if not isinstance(curve, CurveDefinition) or self.ev.at(node, row) is None:
            return None
        start, end = (Fraction(self.ev.at(arg, row) or 0) for arg in others)
        curve_row = self.ev.coarse_rows(node.grain, curve.grain)[row]
        blocks = _overlaps(curve.blocks(self.ev, curve_row, up_to=max(start, end)), min(start, end), max(start, end))
        if not blocks:
            return "0", ATOM
        listed = " + ".join(
            f"{value_text(width)} × {bracketed(atom(value_text(price)), ATOM)}" for width, price in blocks
        )
        return f"−({listed})" if end < start else f"({listed})", ATOM

    def _cell(self, node: RowNode, row: int, column: str = "", value: str = "") -> InputCell:
        matches, table = self.grid.find(node.binding), node.binding.table
        at = row if matches.index is None else matches.index[row]
        if at is None:
            return InputCell(table.name, column="", value="", file="", line=None)
        source, line = origin_of_cell(matches.rows.row(at, named=True), column)
        is_blank = isinstance(node, Cell) and (column not in matches.rows or matches.rows[column][at] is None)
        is_default = is_blank and table.cells(matches.rows[at], column)[0] is not None
        file = self.grid.store.contents.sources[source]
        return InputCell.at(table.name, column, value, file, line, is_default=is_default)


def amount_step(root: Node) -> tuple[Node, str]:
    """The node under the rounding of a line, and its name if it is a step."""
    while isinstance(root, Round | Broadcast) and root.args[0].grain == root.grain:
        root = root.args[0]
    return root, root.info.name if isinstance(root, StepNode) else ""


def term_noun(term: Node) -> str:
    """What one term of a sum is: an interval, an hour or a table's row."""
    grain = term.grain.over if isinstance(term.grain, WindowGrain) else term.grain
    return "row" if isinstance(grain, RowGrain) else grain.name


def _distinct(items: list[T]) -> list[T]:
    return list(dict.fromkeys(items))


def _named_parts(node: Node) -> list[Node]:
    """The steps that a formula uses at its own grain."""
    inner = node.args[0] if isinstance(node, Broadcast) and node.through_window else node
    if isinstance(inner, StepNode):
        return [node]
    same = [arg for arg in node.args if arg.grain == node.grain and not isinstance(node, Total | At | Nearby)]
    return _distinct([part for arg in same for part in _named_parts(arg)])


def _name(node: Node) -> str:
    return node.info.name if isinstance(node, StepNode) else _name(node.args[0])


def _overlaps(
    blocks: list[tuple[Fraction, Fraction, Fraction]], low: Fraction, high: Fraction
) -> list[tuple[Fraction, Fraction]]:
    """The width and price of the part of each block that lies between `low` and `high`."""
    found = []
    for index, (left, right, price) in enumerate(blocks):
        left = low if index == 0 and left <= 0 else max(left, low)
        right = high if index == len(blocks) - 1 else min(right, high)
        if right > left:
            found.append((right - left, price))
    return found
