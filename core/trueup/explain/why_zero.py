"""Answers "why was I paid nothing?": the condition that failed, with its values, or the floor that applied."""

from collections.abc import Iterator
from fractions import Fraction

import attrs

from trueup.errors import counted
from trueup.explain.columnar import ColumnExplainer
from trueup.formula.grains import RowGrain
from trueup.formula.graph import Node, ValueType
from trueup.formula.inputs import Cell, Require
from trueup.formula.operators import Apply, Constant, Divide, Logic, Priced, Round, StepNode, Where
from trueup.formula.render import symbols
from trueup.formula.time_moves import Broadcast, Total

MOST_REASONS = 8


@attrs.frozen
class _Reason:
    """`kind` is the same for all rows that are zero for this reason.

    `values` are the numbers of one such row, and `rows` says how many rows there are.
    """

    kind: str
    values: str = ""
    rows: str = ""

    def __str__(self) -> str:
        return f"{self.rows}{self.kind}{f': {self.values}' if self.values else ''}"


def why_zero(explainer: ColumnExplainer, root: Node, row: int) -> list[str]:
    """Why a row of a node is zero."""
    return [str(reason) for reason in dict.fromkeys(_zero_reasons(explainer, root, row, ""))][:MOST_REASONS]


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
        if _is_literal(taken):
            yield from _flag_reasons(explainer, node.args[0], row, step)
        else:
            yield from _zero_reasons(explainer, taken, row, step)
    elif isinstance(node, Total):
        yield from _zero_sum_reasons(explainer, node, row, step)
    elif isinstance(node, Priced | Divide) or (isinstance(node, Apply) and node.op == "×"):
        yield from _zero_reasons(explainer, next(filter(is_zero, node.args)), row, step)
    elif isinstance(node, Apply) and all(map(is_zero, node.args)):
        terms = [arg for arg in node.args if not _is_literal(arg)]
        reasons = dict.fromkeys(reason for term in terms for reason in _zero_reasons(explainer, term, row, step))
        yield from reasons if len(reasons) <= 2 or node.op not in "+−" else [_Reason(f"every term of {step} is zero")]
    elif isinstance(node, Apply) and node.op in ("max", "min") and any(map(_is_literal, filter(is_zero, node.args))):
        other = next(arg for arg in node.args if not is_zero(arg))
        limit, side = ("floor", "below") if node.op == "max" else ("cap", "above")
        numbers = explainer.numbers(other, row)[0]
        value = explainer.text(other, row, "$" if step.endswith(".amount") else "")
        kind = f"the {limit} of zero applied in {step}, as {symbols(other, step)} is {side} zero"
        yield _Reason(kind, value if numbers == value or isinstance(other, Total) else f"{numbers} = {value}")
    else:
        yield _Reason(f"{symbols(node, step)} is zero", _evidence(explainer, node, row))


def _zero_sum_reasons(explainer: ColumnExplainer, node: Total, row: int, step: str) -> Iterator[_Reason]:
    inner, rows = node.args[0], explainer.terms(node, row)
    grain = inner.grain
    if not rows:
        what = f"{grain.name}s with activity"
        if isinstance(grain, RowGrain):
            what = f"{grain.binding.lookup.name} rows in {grain.binding.table.name}"
        yield _Reason(f"the {node.grain.name} has no {what}")
        return
    if any(explainer.ev.at(inner, at) != Fraction() for at in rows):
        yield _Reason(f"the terms of {step} cancel out")
        return
    by_kind: dict[str, list[tuple[int, _Reason]]] = {}
    for at in rows:
        for kind, reason in {reason.kind: reason for reason in _zero_reasons(explainer, inner, at, step)}.items():
            by_kind.setdefault(kind, []).append((at, reason))
    for found in sorted(by_kind.values(), key=len, reverse=True):
        at, reason = found[0]
        noun = "row" if isinstance(grain, RowGrain) else grain.name
        share = f"in {len(found)} of {counted(len(rows), noun)} (first {explainer.period(grain, at)}), "
        yield attrs.evolve(reason, rows=share if len(rows) > 1 else reason.rows)


def _flag_reasons(explainer: ColumnExplainer, node: Node, row: int, step: str, prefix: str = "") -> Iterator[_Reason]:
    """The tests that gave a condition its value, each under the nearest step that names it."""
    value = explainer.ev.at(node, row)
    if isinstance(node, StepNode):
        named = f"{node.info.name} is {explainer.text(node, row)}, as "
        yield from _flag_reasons(explainer, node.args[0], row, node.info.name, prefix=named)
    elif isinstance(node, Broadcast):
        yield from _flag_reasons(explainer, node.args[0], explainer.source_row(node, row), step, prefix=prefix)
    elif isinstance(node, Require) or (isinstance(node, Apply) and node.op == "not"):
        yield from _flag_reasons(explainer, node.args[0], row, step, prefix=prefix)
    elif isinstance(node, Where):
        taken = node.args[1 if explainer.ev.at(node.args[0], row) else 2]
        yield from _flag_reasons(explainer, node.args[0] if _is_literal(taken) else taken, row, step, prefix=prefix)
    elif isinstance(node, Logic) and (value == (node.op == "or") or any(map(_contains_step, node.args))):
        deciding = [arg for arg in node.args if explainer.ev.at(arg, row) == value]
        yield from (reason for arg in deciding for reason in _flag_reasons(explainer, arg, row, step, prefix=prefix))
    elif node.kind is ValueType.FLAG:
        kind = f"{prefix}({symbols(node, step)}) is {explainer.text(node, row)}"
        yield _Reason(kind, _evidence(explainer, node, row))


def _is_literal(node: Node) -> bool:
    """Whether a node is a constant written in the formula, not a parameter."""
    return type(node) is Constant


def _contains_step(node: Node) -> bool:
    return isinstance(node, StepNode) or (isinstance(node, Broadcast | Logic) and any(map(_contains_step, node.args)))


def _evidence(explainer: ColumnExplainer, node: Node, row: int) -> str:
    """A node's formula with its numbers put in, unless that adds nothing, and the input lines that it reads."""
    numbers, inputs = explainer.numbers(node, row)
    places = dict.fromkeys(
        f"{cell.file}, line {cell.line}" if cell.file else f"no row in {cell.table}" for cell in inputs
    )
    numbers = "" if isinstance(node, Cell) or numbers == explainer.text(node, row) else numbers
    return " ".join(filter(None, [numbers, f"[{'; '.join(places)}]" if places else ""]))
