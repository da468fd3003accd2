"""Says in words why a condition came out as it did, as a statement that is true of the row."""

import re
from collections.abc import Callable

from trueup.formula.graph import Evaluator, Node, ValueType
from trueup.formula.inputs import Exists, Given
from trueup.formula.operators import Apply, IsIn, Logic
from trueup.formula.render import SUM, Fragment, bracketed, symbols, value_text
from trueup.formula.time_moves import At, Broadcast, Nearby

_IS_THERE = re.compile(r"\S+ (has a row|is given)")
_OPPOSITES = {"<": "≥", "≤": ">", ">": "≤", "≥": "<", "=": "≠", "≠": "="}


def in_words(ev: Evaluator, node: Node, row: int, beside: str, show: Callable[[Node], Fragment]) -> str | None:
    """What decided a test, or a combination of tests. None for any other node.

    `show` writes an operand with its numbers put in, and `beside` is the name of the step that holds the node.
    """
    if isinstance(node, Logic) or (isinstance(node, Apply) and node.op == "not"):
        decisive = isinstance(node, Logic) and next((a for a in node.args if ev.at(a, row) is (node.op == "or")), None)
        operands = [decisive] if decisive else node.args
        clauses = [statement(arg, show(arg)[0], beside) for arg in operands]
        # That a row or a cell is there goes without saying, beside a test of what it holds.
        tests = [text for text in clauses if not all(map(_IS_THERE.fullmatch, text.split(" and ")))]
        return " and ".join(tests or clauses)
    if not isinstance(node, IsIn) and not (isinstance(node, Apply) and node.op in _OPPOSITES):
        return None
    left, right = (bracketed(show(arg), SUM) for arg in node.args)
    subject, other = (symbols(arg, beside) for arg in node.args)
    holds = ev.at(node, row)
    if holds is None:
        return f"{subject if ev.at(node.args[0], row) is None else other} is missing"
    if isinstance(node, IsIn):
        return f"{subject} is {left}, {'' if holds else 'so not ' if left == 'not given' else 'not '}one of [{right}]"
    if node.args[0].kind in (ValueType.TEXT, ValueType.FLAG):
        left, right = (value_text(ev.at(arg, row)) for arg in node.args)
        if other != right:
            return f"{subject} is {left} and {other} is {right}"
        return f"{subject} is {left}" if left in (right, "not given") else f"{subject} is {left}, not {right}"
    op = node.op if holds else _OPPOSITES[node.op]
    named, numbers = f"{subject} {op} {other}", f"{left} {op} {right}"
    return named if named == numbers or (op == "=" and other == right) else f"{named} ({numbers})"


def statement(node: Node, worked: str, beside: str) -> str:
    """A condition's `worked` text as a statement: one that is a bare value gets its subject."""
    if worked not in ("true", "false", "missing"):
        return worked
    while isinstance(node, Broadcast):
        node = node.args[0]
    subject = symbols(node, beside)
    if isinstance(node, Exists):
        return f"{node.binding.lookup.name} has {'a' if worked == 'true' else 'no'} row"
    if isinstance(node, Nearby) and worked != "missing":
        reach = zip((symbols(arg, beside) for arg in node.args[1:]), ("before", "after"), strict=True)
        periods = "".join(f" or the {count} {side}" for count, side in reach if count != "0")
        verb = "holds" if worked == "true" else "does not hold"
        return f"{symbols(node.args[0], beside)} {verb} in this {node.grain.name}{periods}"
    if isinstance(node, Given):
        return subject if worked == "true" else subject.removesuffix("given") + "not given"
    return f"({subject}) is {worked}" if " " in subject and not isinstance(node, At) else f"{subject} is {worked}"
