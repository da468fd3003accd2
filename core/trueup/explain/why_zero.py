"""Answers "why was I paid nothing?": the condition that failed, with its values, or the floor that applied."""

from collections.abc import Iterable, Iterator
from fractions import Fraction

import attrs

from trueup.errors import counted
from trueup.explain.columnar import ColumnExplainer
from trueup.explain.conditions import statement
from trueup.explain.records import InputCell
from trueup.formula.grains import RowGrain
from trueup.formula.graph import Node, ValueType
from trueup.formula.inputs import Cell, Require
from trueup.formula.operators import Apply, Constant, Divide, Logic, Priced, Round, StepNode, Where
from trueup.formula.render import symbols, value_text
from trueup.formula.time_moves import At, Broadcast, Nearby, Total

MOST_REASONS = 8
StepPath = tuple[tuple[StepNode, str], ...]
"""The named conditions that lead down to a test, each with its value."""


@attrs.frozen
class _Reason:
    """`kind` is the same for all rows that are zero for this reason.

    `values` are the numbers of one such row, and `rows` says how many rows there are. `words` replace both
    `kind` and `values` in print, after the named conditions in `lead`. `count` is how many terms it makes zero, and
    `is_blank` says that it rests only on blanks, defaults or rows that are not there.
    """

    kind: str
    values: str = ""
    rows: str = ""
    words: str = ""
    lead: str = ""
    count: int = 1
    is_blank: bool = False

    def __str__(self) -> str:
        return self.rows + self.lead + (self.words or f"{self.kind}{f': {self.values}' if self.values else ''}")


@attrs.frozen
class DecidingTest:
    """A row of a test in the formula of `step`. `period` is that row's, if the condition looked elsewhere for it."""

    node: Node
    row: int
    step: str
    path: StepPath
    period: str = ""

    def words(self, explainer: ColumnExplainer) -> str:
        """The named conditions from the top down, the test with its values, and the input lines that it reads."""
        reason = self.reason(explainer)
        return reason.lead + reason.words

    def reason(self, explainer: ColumnExplainer) -> _Reason:
        named = dict.fromkeys(f"{node.info.name.partition('@')[0]} is {value}, as " for node, value in self.path)
        found = explainer.numbers(self.node, self.row, self.step)
        when = self.period and f"in {self.period} "
        words = f"{when}{statement(self.node, found.worked, self.step)}{_places(found.inputs)}"
        kind = f"{self.step} {self.node.key.hex()}"
        return _Reason(kind, words=words, lead="".join(named), is_blank=_are_blank(found.inputs))


def why_zero(explainer: ColumnExplainer, root: Node, row: int) -> list[str]:
    """Why a row of a node is zero: the reasons that rest on a given value first, and the commonest first."""
    reasons = sorted(_one_of_each_kind(_zero_reasons(explainer, root, row, "")), key=lambda r: (r.is_blank, -r.count))
    texts = [str(reason) for reason in _merged(reasons)]
    others = len(texts) - MOST_REASONS
    return texts[:MOST_REASONS] + [f"and {counted(others, 'other reason')}"] * (others > 0)


def _one_of_each_kind(reasons: Iterable[_Reason]) -> list[_Reason]:
    """The commonest reason of each kind, with the count of them all."""
    by_kind: dict[str, list[_Reason]] = {}
    for reason in reasons:
        by_kind.setdefault(reason.kind, []).append(reason)
    return [
        attrs.evolve(min(alike, key=lambda r: (r.is_blank, -r.count)), count=sum(r.count for r in alike))
        for alike in by_kind.values()
    ]


def _merged(reasons: Iterable[_Reason]) -> list[_Reason]:
    """Tests under the same conditions share a sentence, and a test that an earlier one states is left out."""
    merged: list[_Reason] = []
    for reason in reasons:
        test, _, places = reason.words.rpartition(" [")
        peers = [old for old in merged if reason.lead and (old.rows, old.is_blank) == (reason.rows, reason.is_blank)]
        if test and any(old.words.startswith((f"{test},", f"{test} [")) and places in old.words for old in peers):
            continue
        if twin := next((old for old in peers if old.lead == reason.lead), None):
            is_same_row = test and twin.words.endswith(f" [{places}")
            earlier = twin.words.removesuffix(f" [{places}") if is_same_row else twin.words
            merged[merged.index(twin)] = attrs.evolve(twin, words=f"{earlier} and {reason.words}")
        else:
            merged.append(reason)
    return merged


def _zero_reasons(explainer: ColumnExplainer, node: Node, row: int, step: str) -> Iterator[_Reason]:
    def is_zero(arg: Node) -> bool:
        return explainer.ev.at(arg, row) == 0

    if isinstance(node, StepNode):
        yield from _zero_reasons(explainer, node.args[0], row, node.info.name)
    elif isinstance(node, Broadcast):
        yield from _zero_reasons(explainer, node.args[0], explainer.source_row(node, row), step)
    elif isinstance(node, Round) and not is_zero(node.args[0]):
        yield _Reason(f"{step or 'the amount'} rounds to zero", explainer.text(node.args[0], row))
    elif isinstance(node, Round | Require) or (isinstance(node, Apply) and node.op in ("neg", "abs")):
        yield from _zero_reasons(explainer, node.args[0], row, step)
    elif isinstance(node, Where):
        taken = node.args[1 if explainer.ev.at(node.args[0], row) else 2]
        if is_literal(taken):
            yield from _flag_reasons(explainer, node.args[0], row, step)
        else:
            yield from _zero_reasons(explainer, taken, row, step)
    elif isinstance(node, Total):
        yield from _zero_sum_reasons(explainer, node, row, step)
    elif isinstance(node, Priced | Divide) or (isinstance(node, Apply) and node.op == "×"):
        yield from _zero_reasons(explainer, next(filter(is_zero, node.args)), row, step)
    elif isinstance(node, Apply) and all(map(is_zero, node.args)):
        terms = [arg for arg in node.args if not is_literal(arg)]
        yield from (reason for term in terms for reason in _zero_reasons(explainer, term, row, step))
    elif isinstance(node, Apply) and node.op in ("max", "min") and any(map(is_literal, filter(is_zero, node.args))):
        other = next(arg for arg in node.args if not is_zero(arg))
        limit, side = ("floor", "below") if node.op == "max" else ("cap", "above")
        numbers = explainer.numbers(other, row, step).worked
        value = explainer.text(other, row, "$" if step.endswith(".amount") else "")
        kind = f"the {limit} of zero applied in {step}, as {symbols(other, step)} is {side} zero"
        yield _Reason(kind, value if numbers == value or isinstance(other, Total) else f"{numbers} = {value}")
    else:
        found = explainer.numbers(node, row, step)
        numbers = "" if isinstance(node, Cell) or found.worked == explainer.text(node, row) else found.worked
        evidence = f"{numbers}{_places(found.inputs)}".strip()
        yield _Reason(f"{symbols(node, step)} is zero", evidence, is_blank=_are_blank(found.inputs))


def _zero_sum_reasons(explainer: ColumnExplainer, node: Total, row: int, step: str) -> Iterator[_Reason]:
    inner, rows = node.args[0], explainer.terms(node, row)
    grain = inner.grain
    if not rows:
        what = f"{grain.name}s with activity"
        if isinstance(grain, RowGrain):
            what = f"{grain.binding.lookup.name} rows in {grain.binding.table.name}"
        yield _Reason(f"the {node.grain.name} has no {what}", is_blank=True)
        return
    if any(explainer.ev.at(inner, at) != Fraction() for at in rows):
        yield _Reason(f"the terms of {step} cancel out")
        return
    by_kind: dict[tuple[str, bool], list[tuple[int, _Reason]]] = {}
    for at in rows:
        for reason in _one_of_each_kind(_zero_reasons(explainer, inner, at, step)):
            by_kind.setdefault((reason.kind, reason.is_blank), []).append((at, reason))
    for found in by_kind.values():
        at, reason = found[0]
        noun = "row" if isinstance(grain, RowGrain) else grain.name
        share = f"in {len(found)} of {counted(len(rows), noun)} (first {explainer.period(grain, at)}), "
        count = sum(each.count for _, each in found)
        yield attrs.evolve(reason, rows=share if len(rows) > 1 else reason.rows, count=count)


def _flag_reasons(explainer: ColumnExplainer, node: Node, row: int, step: str) -> Iterator[_Reason]:
    for test in deciding_tests(explainer, node, row, step):
        yield test.reason(explainer)


def deciding_tests(
    explainer: ColumnExplainer, node: Node, row: int, step: str, path: StepPath = ()
) -> Iterator[DecidingTest]:
    """The tests that gave a condition its value."""
    value = explainer.ev.at(node, row)
    if isinstance(node, StepNode):
        yield from deciding_tests(explainer, node.args[0], row, node.info.name, (*path, (node, value_text(value))))
    elif isinstance(node, Broadcast):
        yield from deciding_tests(explainer, node.args[0], explainer.source_row(node, row), step, path)
    elif isinstance(node, Require) or (isinstance(node, Apply) and node.op == "not"):
        yield from deciding_tests(explainer, node.args[0], row, step, path)
    elif isinstance(node, Where):
        holds = explainer.ev.at(node.args[0], row)
        taken = node.args[1 if holds else 2]
        yield from deciding_tests(
            explainer, node.args[0] if holds is None or is_literal(taken) else taken, row, step, path
        )
    elif isinstance(node, At) and node.kind is ValueType.FLAG and (at := node.index(explainer.ev)[row]) is not None:
        for test in deciding_tests(explainer, node.args[0], at, step, path):
            yield attrs.evolve(test, period=test.period or explainer.period(node.args[0].grain, at))
    elif isinstance(node, Nearby) and value:
        first = next(at for at in [row, *explainer.terms(node, row)] if explainer.ev.at(node.args[0], at))
        for test in deciding_tests(explainer, node.args[0], first, step, path):
            yield test if first == row else attrs.evolve(test, period=explainer.period(node.grain, first))
    elif isinstance(node, Logic) and (value == (node.op == "or") or any(map(_contains_step, node.args))):
        deciding = [arg for arg in node.args if explainer.ev.at(arg, row) == value]
        yield from (test for arg in deciding for test in deciding_tests(explainer, arg, row, step, path))
    elif node.kind is ValueType.FLAG:
        yield DecidingTest(node, row, step, path)


def is_literal(node: Node) -> bool:
    """Whether a node is a constant written in the formula, not a parameter."""
    return type(node) is Constant


def _contains_step(node: Node) -> bool:
    return isinstance(node, StepNode) or (isinstance(node, Broadcast | Logic) and any(map(_contains_step, node.args)))


def _are_blank(inputs: list[InputCell]) -> bool:
    """Whether some cells were read, and no file holds a value for any of them."""
    return bool(inputs) and all(cell.is_default or not cell.file or cell.value == "not given" for cell in inputs)


def _places(inputs: list[InputCell]) -> str:
    def place(cell: InputCell) -> str:
        if not cell.file:
            return f"no row in {cell.table}"
        defaults = [c.column for c in inputs if c.is_default and (c.file, c.line) == (cell.file, cell.line)]
        note = f" (absent or blank, so by default: {', '.join(dict.fromkeys(defaults))})" if defaults else ""
        return f"{cell.file}, line {cell.line}{note}"

    return f" [{'; '.join(dict.fromkeys(map(place, inputs)))}]" if inputs else ""
