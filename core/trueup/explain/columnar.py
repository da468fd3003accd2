"""Reads one line's working off the very nodes that settled it."""

from __future__ import annotations

from collections import deque
from fractions import Fraction
from typing import TypeVar

import attrs

from trueup.engine.columnar.grid import PeriodGrid
from trueup.engine.span import Span
from trueup.explain.records import Breakdown, ExplainedStep, InputCell, ParameterUse
from trueup.explain.when import Focus
from trueup.formula.curves import Area, CurveDefinition, CurveNode
from trueup.formula.grains import CONSTANT, DAY, HOUR, INTERVAL, PERIODS, Grain, RowGrain
from trueup.formula.graph import Evaluator, Node, Scalar, ValueType, WindowGrain
from trueup.formula.inputs import Cell, Exists, Given, ParameterByDay, Require, RowNode
from trueup.formula.operators import Constant, Logic, ParameterValue, Priced, Round, StepNode, Where
from trueup.formula.render import (
    AND,
    ATOM,
    NOT,
    OR,
    PRODUCT,
    SUM,
    Text,
    atom,
    combine,
    constant_text,
    formula_of,
    held,
    short_name,
    symbols,
    value_text,
)
from trueup.formula.time_moves import At, Broadcast, Nearby, Total
from trueup.formula.trace import request_rows
from trueup.schema import calendar
from trueup.schema.table import LINE, SOURCE

T = TypeVar("T")

LISTED_TERMS = 30
WRITTEN_TERMS = 4
BREAKDOWN_COLUMNS = 6


@attrs.frozen
class _StepUse:
    """A step's row that a formula uses. A `brief` one is given by its value and meaning alone."""

    node: StepNode
    row: int
    focus: Focus
    brief: bool = False


@attrs.define
class _StepDraft:
    """What is gathered while one formula is written out."""

    step: ExplainedStep
    focus: Focus
    uses: list[_StepUse] = attrs.Factory(list)


@attrs.frozen
class ColumnExplainer:
    """Writes out the working of a span's rows. With `everything`, every term of every sum is opened."""

    ev: Evaluator
    grid: PeriodGrid
    span: Span
    everything: bool = False

    def steps(self, root: Node, row: int, focus: Focus) -> list[ExplainedStep]:
        """Each step under a row, from the top down: first a period's own, then those of the periods opened in it."""
        top = _StepDraft(ExplainedStep("", "", "", ""), focus)
        self._worked(root, row, top)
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
        """Whether one's row holds the other's, as far as their grains can tell."""
        for coarse, fine in ((one, other), (other, one)):
            if fine.node.grain.within(coarse.node.grain):
                return bool(self.ev.up(fine.node.grain, coarse.node.grain)[fine.row] == coarse.row)
        return True

    def period(self, grain: Grain, row: int) -> str:
        """What a row stands for."""
        if isinstance(grain, WindowGrain):
            return self.period(grain.over, self.ev.seen(grain)[row])
        if isinstance(grain, RowGrain):
            cell = self._cell(Exists(grain.binding), row, "", "")
            return f"{cell.file}, line {cell.line}"
        if grain not in PERIODS:
            return "all days"
        start = calendar.iso(self.grid.starts(grain)[row])
        if grain is INTERVAL:
            return f"{start} to {calendar.iso(self.grid.ends(grain)[row])[11:19]}"
        return start if grain is HOUR else start[:10] if grain is DAY else start[:7]

    def text(self, node: Node, row: int, unit: str = "") -> str:
        """A node's value in a row."""
        while isinstance(node, Broadcast):
            row = self.under(node, row)
            node = node.args[0]
        if isinstance(node, StepNode):
            unit = node.info.unit
        elif isinstance(node, Round) and node.places == 2:
            unit = "$"
        return value_text(self.ev.at(node, row), node.kind, unit)

    def under(self, node: Broadcast, row: int) -> int:
        return 0 if node.args[0].grain is CONSTANT else int(node.index(self.ev)[row])

    def numbers(self, node: Node, row: int) -> tuple[str, list[InputCell]]:
        """A formula with a row's numbers put in, and the inputs that it reads itself."""
        draft = _StepDraft(ExplainedStep("", "", "", ""), None)
        return self._worked(node, row, draft)[0], draft.step.inputs

    def terms(self, node: Total | Nearby, row: int) -> list[int]:
        """The finer or neighbouring rows that a row gathers."""
        rows: list[int] = next(iter(node.reads(self.ev, request_rows([row]))))[1]["row"].to_list()
        return rows

    def _step(self, use: _StepUse) -> _StepDraft:
        node, info = use.node, use.node.info
        step = ExplainedStep(info.name, info.label, "", self.text(node, use.row), info.unit, meaning=info.doc)
        draft = _StepDraft(step, use.focus)
        if use.brief:
            return draft
        step.formula, step.reading = formula_of(node), info.reading
        step.worked = self._worked(node.args[0], use.row, draft)[0]
        step.inputs, step.parameters = _distinct(step.inputs), _distinct(step.parameters)
        step.because, step.before_rounding = _distinct(step.because), _distinct(step.before_rounding)
        # Of the tests inside a condition, only those that made it fail are opened.
        if node.kind is ValueType.FLAG and not self.everything:
            is_met = bool(self.ev.at(node, use.row))
            draft.uses = [attrs.evolve(u, brief=u.node.kind is ValueType.FLAG and is_met) for u in draft.uses]
        return draft

    def _worked(self, node: Node, row: int, draft: _StepDraft) -> Text:
        ev, step = self.ev, draft.step
        row = 0 if node.grain is CONSTANT else row
        if (decisive := self._decisive(node, row)) is not None:
            joiner, binding = ("and", AND) if node.kind is ValueType.FLAG else ("×", PRODUCT)
            joiner, binding = ("or", OR) if isinstance(node, Logic) and node.op == "or" else (joiner, binding)
            return f"{held(self._worked(decisive, row, draft), max(binding + 1, NOT))} {joiner} …", binding
        if (joined := combine(node, lambda arg: self._worked(arg, row, draft))) is not None:
            if isinstance(node, Round) and ev.at(node, row) != ev.at(node.args[0], row):
                step.before_rounding.append(f"{value_text(ev.at(node.args[0], row))} to {self.text(node, row)}")
            return joined
        if isinstance(node, ParameterValue | ParameterByDay):
            day = self.span.days.earliest
            if isinstance(node, ParameterByDay):
                day = node.day_in_force(self.grid.periods(DAY)["day"][row])
            parameter = self.span.rules.registry.parameters[node.name]
            setting = self.span.rules.setting(parameter, day)
            step.parameters.append(ParameterUse.of(parameter, setting))
            return atom(step.parameters[-1].value)
        if isinstance(node, Constant):
            return constant_text(node)
        if isinstance(node, Broadcast):
            return self._worked(node.args[0], self.under(node, row), draft)
        if isinstance(node, Where | Require):
            return self._branch(node, row, draft)
        if isinstance(node, Total):
            return self._total(node, row, draft)
        if isinstance(node, CurveNode):
            return self._curve(node, row, draft)
        self._note(node, row, draft)
        return atom(self.text(node, row))

    def _decisive(self, node: Node, row: int) -> Node | None:
        """The operand that settles a result by itself, so that the others are not needed."""
        if isinstance(node, Priced) and self.ev.at(node.args[0], row) == 0:
            return node.args[0]
        if isinstance(node, Logic):
            return next((arg for arg in node.args if self.ev.at(arg, row) is (node.op == "or")), None)
        return None

    def _note(self, node: Node, row: int, draft: _StepDraft) -> None:
        """Record what a node reads, where it is itself written as a plain value."""
        if isinstance(node, StepNode):
            draft.uses.append(_StepUse(node, row, draft.focus))
        elif isinstance(node, Cell):
            draft.step.inputs.append(self._cell(node, row, node.column.name, self.text(node, row)))
        elif isinstance(node, Given) and not self.ev.at(node, row):
            draft.step.inputs.append(self._cell(node, row, node.column.name, "not given"))
        elif isinstance(node, Exists):
            draft.step.inputs.append(self._cell(node, row, "", ""))
        elif isinstance(node, At) and (index := node.index(self.ev)[row]) is not None:
            self._worked(node.args[0], index, draft)
        elif isinstance(node, Nearby):
            rows = [at for at in self.terms(node, row) if self.ev.at(node.args[0], at)]
            self._worked(node.args[0], rows[0] if rows else row, draft)
            draft.step.because += [f"it holds in {self.period(node.grain, at)}" for at in rows[:1] if at != row]
        for arg in () if isinstance(node, StepNode) else node.args[1:]:
            self._worked(arg, row, draft)

    def _branch(self, node: Where | Require, row: int, draft: _StepDraft) -> Text:
        condition = node.args[0 if isinstance(node, Where) else 1]
        numbers, holds = self._worked(condition, row, draft)[0], self.ev.at(condition, row)
        told = symbols(condition, draft.step.name)
        if isinstance(node, Where) and not told.endswith(" is given"):
            working = "" if numbers == value_text(holds) else f": {numbers}"
            draft.step.because.append(f"{f'({told})' if ' ' in told else told} is {value_text(holds)}{working}")
        if holds is None or (isinstance(node, Require) and not holds):
            return "missing", ATOM
        return self._worked(node.args[0 if isinstance(node, Require) else 1 if holds else 2], row, draft)

    def _total(self, node: Total, row: int, draft: _StepDraft) -> Text:
        inner, rows = node.args[0], self.terms(node, row)
        for edge in node.args[-2:] if isinstance(inner.grain, WindowGrain) else ():
            self._worked(edge, row, draft)
        values = {at: self.ev.at(inner, at) for at in rows}
        telling = [at for at in rows if values[at] or values[at] is None]
        if node.kind is ValueType.NUMBER and len(rows) > 1 and not isinstance(inner.grain, RowGrain):
            draft.step.breakdowns += self._breakdown(inner, rows, telling, draft.step)
        outer, written = draft.focus, {}
        for at in self._opened(node, rows, telling, values, outer):
            if inner.grain in PERIODS:
                start, end = self._stretch(inner.grain, at)
                draft.focus = outer if outer and start <= outer[0] < outer[1] <= end else (start, end)
            written[at] = self._worked(inner, at, draft)
        draft.focus = outer
        if node.kind is ValueType.FLAG or not telling:
            return atom(self.text(node, row))
        if len(telling) > WRITTEN_TERMS:
            return f"Σ({len(telling)} terms: {self.text(node, row)})", ATOM
        parts = [written.get(at) or atom(self.text(inner, at)) for at in telling]
        return parts[0] if len(parts) == 1 else (" + ".join(held(part, SUM + 1) for part in parts), SUM)

    def _opened(
        self, node: Total, rows: list[int], telling: list[int], values: dict[int, Scalar], focus: Focus
    ) -> list[int]:
        """The terms whose own working is shown: a table's few rows, or else those in focus, or else the largest."""
        grain = node.args[0].grain
        if isinstance(grain, WindowGrain):
            return []
        if isinstance(grain, RowGrain):
            return rows[: None if self.everything else LISTED_TERMS] if node.kind is ValueType.NUMBER else telling[:1]
        if node.kind is ValueType.FLAG:
            return []
        stretches = {at: self._stretch(grain, at) for at in rows}
        near = [at for at in rows if focus is None or (stretches[at][0] < focus[1] and focus[0] < stretches[at][1])]
        candidates = [at for at in near if at in telling] or near[:1]
        if self.everything or not candidates:
            return near
        return [max(candidates, key=lambda at: abs(v) if isinstance(v := values[at], Fraction) else 10**30)]

    def _stretch(self, grain: Grain, row: int) -> tuple[int, int]:
        return self.grid.starts(grain)[row], self.grid.ends(grain)[row]

    def _breakdown(self, inner: Node, rows: list[int], telling: list[int], step: ExplainedStep) -> list[Breakdown]:
        """A sum's terms, beside the steps that make each. Terms of zero are left out where they would say nothing."""
        parts = _named_parts(inner.args[0] if isinstance(inner, StepNode) else inner)[:BREAKDOWN_COLUMNS]
        listed = rows if self.everything else (rows if parts and len(rows) <= LISTED_TERMS else telling)[:LISTED_TERMS]
        names = [short_name(_name(part), step.name) for part in parts]
        names.append(short_name(inner.info.name, step.name) if isinstance(inner, StepNode) else "term")
        grain = inner.grain.over if isinstance(inner.grain, WindowGrain) else inner.grain
        cells = [
            [self.period(inner.grain, at), *(self.text(part, at) for part in parts), self.text(inner, at, step.unit)]
            for at in listed
        ]
        return [Breakdown([grain.name, *names], cells, len(set(telling) - set(listed)))] if listed else []

    def _curve(self, node: CurveNode, row: int, draft: _StepDraft) -> Text:
        for arg in node.args:
            if isinstance(arg, CurveDefinition):
                own = self.ev.up(node.grain, arg.grain)[row]
                quiet = _StepDraft(attrs.evolve(draft.step, because=[]), draft.focus, draft.uses)
                for part, _ in arg.reads(self.ev, request_rows([own])):
                    if part.kind is not ValueType.FLAG:
                        self._worked(part, own, quiet)
        curve, *others = node.args
        ends = [self._worked(arg, row, draft)[0] for arg in others if not isinstance(arg, CurveDefinition)]
        if not isinstance(node, Area) or not isinstance(curve, CurveDefinition) or self.ev.at(node, row) is None:
            return f"{type(node).__name__.lower()}({', '.join(ends)}: {self.text(node, row)})", ATOM
        start, end = (Fraction(self.ev.at(arg, row) or 0) for arg in others)
        blocks = _overlaps(
            curve.listed(self.ev, self.ev.up(node.grain, curve.grain)[row]), min(start, end), max(start, end)
        )
        listed = " + ".join(f"{value_text(width)} × {held(atom(value_text(price)), ATOM)}" for width, price in blocks)
        return ("0", ATOM) if not blocks else (f"−({listed})" if end < start else f"({listed})", ATOM)

    def _cell(self, node: RowNode, row: int, column: str, value: str) -> InputCell:
        origin = node.origins(self.ev, request_rows([row])).row(0, named=True)
        if origin[SOURCE] is None:
            return InputCell(node.binding.table.name, "", "", "", None)
        return InputCell(
            node.binding.table.name, column, value, self.grid.store.contents.sources[origin[SOURCE]].name, origin[LINE]
        )


def _distinct(items: list[T]) -> list[T]:
    return list(dict.fromkeys(items))


def _named_parts(node: Node) -> list[Node]:
    """The steps that a formula uses at its own grain."""
    if isinstance(node, StepNode) or (
        isinstance(node, Broadcast) and node.looking and isinstance(node.args[0], StepNode)
    ):
        return [node]
    same = [arg for arg in node.args if arg.grain == node.grain and not isinstance(node, Total | At | Nearby)]
    return list(dict.fromkeys(part for arg in same for part in _named_parts(arg)))


def _name(node: Node) -> str:
    return node.info.name if isinstance(node, StepNode) else _name(node.args[0])


def _overlaps(
    blocks: list[tuple[Fraction, Fraction, Fraction]], low: Fraction, high: Fraction
) -> list[tuple[Fraction, Fraction]]:
    """The width and price of each block's share of a stretch."""
    found = []
    for index, (left, right, price) in enumerate(blocks):
        left = low if index == 0 and left <= 0 else max(left, low)
        right = high if index == len(blocks) - 1 else min(right, high)
        found += [(right - left, price)] if right > left else []
    return found
