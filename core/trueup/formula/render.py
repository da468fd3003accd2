"""Writes formulas out, in symbols or with one row's numbers put in."""

from __future__ import annotations

from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from typing import TypeAlias

from trueup.formula.curves import Above, Area, Crossing, CurveDefinition
from trueup.formula.grains import CONSTANT
from trueup.formula.graph import Node, Scalar, ValueType, WindowGrain
from trueup.formula.inputs import Cell, Exists, Given, ParameterByDay, Require
from trueup.formula.operators import (
    Apply,
    Constant,
    Divide,
    IsIn,
    Logic,
    ParameterValue,
    Priced,
    Round,
    StepNode,
    Where,
)
from trueup.formula.time_moves import At, Boundary, Broadcast, ClockEnd, Nearby, RunEnd, Total
from trueup.schema import calendar

Text: TypeAlias = tuple[str, int]
"""Some of a formula, and how tightly it binds."""

CHOICE, OR, AND, NOT, RELATION, SUM, PRODUCT, SIGN, ATOM = range(9)
_BINDING = {"or": OR, "and": AND, "+": SUM, "−": SUM, "×": PRODUCT, "/": PRODUCT}
ONE_LINE = 80
_ROUNDING = {2: "¢", 6: "µ"}


def exact_text(value: Fraction, least_places: int = 0) -> str:
    """A number in full: its decimals if they end, and otherwise a fraction."""
    places = next((n for n in range(least_places, 60) if 10**n % value.denominator == 0), None)
    if places is None:
        return str(value)
    return f"{Decimal(f'{value.numerator * 10**places // value.denominator}E-{places}'):f}"


def value_text(value: Scalar, kind: ValueType = ValueType.NUMBER, unit: str = "") -> str:
    """A value for people to read. Decimals that do not end are cut after six, and marked."""
    if value is None:
        return "missing"
    if isinstance(value, bool | str):
        return str(value).lower() if isinstance(value, bool) else value or "not given"
    if kind is ValueType.INSTANT:
        return calendar.iso(int(value * calendar.HOUR)) if value > 0 else "never"
    text = exact_text(value, 2 if unit == "$" else 0)
    if "/" not in text:
        return text
    return f"{'-' if value < 0 else ''}{exact_text(Fraction(int(abs(value) * 10**6), 10**6), 6)}…"


def atom(text: str) -> Text:
    return text, SIGN - 2 if text.startswith("-") else ATOM


def held(part: Text, binding: int) -> str:
    """Some of a formula, in brackets if it binds less tightly than its place needs."""
    return part[0] if part[1] >= binding else f"({part[0]})"


def combine(node: Node, show: Callable[[Node], Text]) -> Text | None:
    """How an operator joins its operands; None for a node that is no plain operator."""
    if isinstance(node, Round):
        inner = show(node.args[0])[0]
        return (
            f"{_ROUNDING[node.places]}({inner})" if node.places in _ROUNDING else f"round({inner}, {node.places})",
            ATOM,
        )
    if isinstance(node, IsIn):
        return f"{held(show(node.args[0]), SUM)} is one of [{show(node.args[1])[0]}]", RELATION
    if not isinstance(node, Apply | Logic | Divide | Priced):
        return None
    op = "/" if isinstance(node, Divide) else "×" if isinstance(node, Priced) else node.op
    parts = [show(arg) for arg in node.args]
    if op in ("min", "max", "abs"):
        listed = ", ".join(text for text, _ in parts)
        return f"|{listed}|" if op == "abs" else f"{op}({listed})", ATOM
    if op in ("neg", "not"):
        return (f"−{held(parts[0], PRODUCT)}", PRODUCT) if op == "neg" else (f"not {held(parts[0], SUM)}", NOT)
    binding = _BINDING.get(op, RELATION)
    # Brackets around a mix of `and` and `or` spare the reader a rule of precedence.
    left = held(parts[0], NOT if binding < NOT else binding)
    return f" {op} ".join([left, *(held(part, max(binding + 1, NOT)) for part in parts[1:])]), binding


def short_name(name: str, beside: str) -> str:
    """A step's name as another step knows it: without their settlement's name, if they share it."""
    settlement, dot, _ = beside.partition(".")
    return name.removeprefix(settlement + dot) if dot else name


def formula_of(step: StepNode) -> str:
    """A step's formula. A choice among several cases, or a long one, has a line for each."""
    name, node, cases = step.info.name, step.args[0], []
    while isinstance(node, Where):
        then, condition = symbols(node.args[1], name), symbols(node.args[0], name)
        then = f"({then})" if isinstance(node.args[1], Where) else then
        cases.append(f"{then}   if {'given' if condition == f'{then} is given' else condition}")
        node = node.args[2]
    whole = symbols(step.args[0], name)
    return whole if not cases or len(whole) < ONE_LINE else "\n".join([*cases, f"{symbols(node, name)}   otherwise"])


def symbols(root: Node, beside: str = "") -> str:
    """A formula in the names of the steps, columns and parameters that it uses. `beside` is its own step's name."""

    def show(node: Node) -> Text:
        if (joined := combine(node, show)) is not None:
            return joined
        if isinstance(node, StepNode):
            return short_name(node.info.name, beside), ATOM
        if isinstance(node, Constant):
            return (node.name, ATOM) if isinstance(node, ParameterValue) else constant_text(node)
        if isinstance(node, ParameterByDay):
            return node.name, ATOM
        if isinstance(node, Exists):
            return f"{node.binding.lookup.name} exists", RELATION
        if isinstance(node, Cell | Given):
            cell = f"{node.binding.lookup.name}.{node.column.name}"
            return (cell, ATOM) if isinstance(node, Cell) else (f"{cell} is given", RELATION)
        if isinstance(node, Broadcast | Require):
            return show(node.args[0])
        if isinstance(node, Where):
            condition, then, otherwise = map(show, node.args)
            test = "given" if condition[0] == f"{then[0]} is given" else condition[0]
            return f"{held(then, OR)} if {test}, else {otherwise[0]}", CHOICE
        return _along_time(node, show) or _of_curves(node, show)

    return show(root)[0]


def constant_text(node: Constant) -> Text:
    if isinstance(node.value, Fraction):
        return atom("1 s" if node.value == Fraction(1, calendar.HOUR) else exact_text(node.value))
    return ", ".join(node.value) if isinstance(node.value, tuple) else value_text(node.value), ATOM


def _along_time(node: Node, show: Callable[[Node], Text]) -> Text | None:
    args = (
        [show(arg)[0] for arg in node.args] if not isinstance(node, Area | Crossing | Above | CurveDefinition) else []
    )
    if isinstance(node, Boundary):
        return f"the {node.grain.name}'s {node.side}", ATOM
    if isinstance(node, ClockEnd):
        return "the end of the intervals on file", ATOM
    if isinstance(node, Total):
        grain, sign = node.args[0].grain, "any" if node.kind is ValueType.FLAG else "Σ"
        over = f"the {node.grain.name}" + (f", booked at {args[1]}" if node.on else "")
        over = f"{grain.over.name}s from {args[-2]} to {args[-1]}" if isinstance(grain, WindowGrain) else over
        return f"{sign}({args[0]}; over {over})", ATOM
    if isinstance(node, At):
        return f"({args[0]} at {args[1]})", ATOM
    if isinstance(node, Nearby):
        sides = [f"{n} {side}" for n, side in zip(args[1:], ("before", "after"), strict=True) if n != "0"]
        return f"any({args[0]}; over this {node.grain.name}{''.join(f', {side}' for side in sides)})", ATOM
    if isinstance(node, RunEnd):
        return f"end of run({args[0]}; from {args[1]}, at most to {args[2]})", ATOM
    return None


def _of_curves(node: Node, show: Callable[[Node], Text]) -> Text:
    if isinstance(node, CurveDefinition):
        return node.name, ATOM
    args = [show(arg)[0] for arg in node.args]
    if isinstance(node, Area):
        return f"area({args[0]}; from {args[1]} to {args[2]})", ATOM
    if isinstance(node, Crossing):
        return f"crossing({args[0]}; at price {args[1]}, near {args[2]})", ATOM
    return f"above({args[0]}, {args[1]}; from {args[2]} to {args[3]})", ATOM


def is_fixed(node: Node) -> bool:
    """Whether a node is a plain literal."""
    return node.grain is CONSTANT and type(node) is Constant
