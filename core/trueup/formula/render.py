"""Writes formulas and values as text. `explain` reuses the pieces to write a formula with numbers put in."""

import functools
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import TypeAlias

from trueup.formula.allocation import Share
from trueup.formula.calendar_fields import CalendarField
from trueup.formula.curves import CurveDefinition
from trueup.formula.grains import Grain
from trueup.formula.graph import Node, Scalar, ValueType, WindowGrain
from trueup.formula.inputs import Cell, Exists, Given, IsComplete, NotSettled, ParameterByDay, Require
from trueup.formula.market_totals import LinesTotal, MarketNode, MarketTotal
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
from trueup.formula.scans import Previous
from trueup.formula.time_moves import At, Boundary, Broadcast, ClockEnd, Extreme, Nearby, RunEnd, Total
from trueup.formula.value import Value
from trueup.formula.words import Words
from trueup.schema import calendar

Fragment: TypeAlias = tuple[str, int]
"""The text of part of a formula, and the precedence of its outermost operator."""

CHOICE, OR, AND, NOT, RELATION, SUM, PRODUCT, SIGN, ATOM = range(9)
PRECEDENCE = {"or": OR, "and": AND, "+": SUM, "−": SUM, "×": PRODUCT, "/": PRODUCT}
ONE_LINE = 80
_ROUNDING = {"0": "a whole number", "1": "1 decimal", "2": "the cent"}


@functools.lru_cache(maxsize=1024)
def _places(denominator: int, least: int) -> int | None:
    """How many decimals a fraction takes; None if they never end."""
    return next((n for n in range(least, 60) if 10**n % denominator == 0), None)


def exact_text(value: Fraction, least_places: int = 0) -> str:
    """A number in full: its decimals if they end, and otherwise a fraction."""
    places = _places(value.denominator, least_places)
    return str(value) if places is None else _decimals(value.numerator, value.denominator, places)


def value_text(value: Scalar, kind: ValueType = ValueType.NUMBER, unit: str = "") -> str:
    """A value for people to read. Decimals that do not end are cut after six, and marked."""
    if value is None:
        return "missing"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str):
        return value or "not given"
    if kind is ValueType.INSTANT:
        return calendar.iso(int(value * calendar.HOUR)) if value > 0 else "never"
    return _number_text(*value.as_integer_ratio(), 2 if unit == "$" else 0)


@functools.lru_cache(maxsize=4096)
def _number_text(numerator: int, denominator: int, least_places: int) -> str:
    places = _places(denominator, least_places)
    if places is None:
        return f"{_decimals(numerator, denominator, 6)}…"
    return _decimals(numerator, denominator, places)


def _decimals(numerator: int, denominator: int, places: int) -> str:
    digits = str(abs(numerator) * 10**places // denominator).rjust(places + 1, "0")
    return "-" * (numerator < 0) + (f"{digits[:-places]}.{digits[-places:]}" if places else digits)


def atom(text: str) -> Fragment:
    """A single value. A negative one is bracketed wherever a sum would be."""
    return text, SUM if text.startswith("-") else ATOM


def bracketed(part: Fragment, precedence: int) -> str:
    """The text of a fragment, in brackets if its precedence is lower than `precedence`."""
    return part[0] if part[1] >= precedence else f"({part[0]})"


def operator_of(node: Node) -> str:
    """The operator that a node applies to its arguments, row by row; empty if it is none."""
    if isinstance(node, Apply | Logic | Divide | Priced | Share):
        is_about_text = node.op in ("=", "≠") and node.args[0].kind is ValueType.TEXT
        return {"=": "is", "≠": "is not"}[node.op] if is_about_text else node.op
    return "round" if isinstance(node, Round) else "one of" if isinstance(node, IsIn) else ""


def operation_text(op: str, parts: Sequence[Fragment]) -> Fragment:
    """An operator with its operands. The second of `round` is the number of places."""
    if op == "round":
        (inner, _), (places, _) = parts
        return f"({inner}, rounded to {_ROUNDING.get(places, f'{places} decimals')})", ATOM
    if op == "share":
        amount, weight, whole = (bracketed(part, SIGN) for part in parts)
        return f"share({amount} × {weight} / {whole})", ATOM
    if op == "one of":
        return f"{bracketed(parts[0], SUM)} is one of [{parts[1][0]}]", RELATION
    if op in ("min", "max"):
        return f"{op}({', '.join(text for text, _ in parts)})", ATOM
    if op == "abs":
        return f"|{parts[0][0]}|", ATOM
    if op == "neg":
        return f"−{bracketed(parts[0], PRODUCT)}", PRODUCT
    if op == "not":
        return f"not {bracketed(parts[0], SUM)}", NOT
    precedence = PRECEDENCE.get(op, RELATION)
    # Brackets around a mix of `and` and `or` spare the reader a rule of precedence.
    left = bracketed(parts[0], max(precedence, NOT))
    return f" {op} ".join([left, *(bracketed(part, max(precedence + 1, NOT)) for part in parts[1:])]), precedence


def short_name(name: str, beside: str) -> str:
    """A step's name, without the settlement's prefix if the step named `beside` has the same one."""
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
    lines = [whole] if not cases or len(whole) < ONE_LINE else [*cases, f"{symbols(node, name)}   otherwise"]
    return "\n".join([*lines, *dict.fromkeys(_scans_in(step.args[0], name))])


def _scans_in(node: Node, beside: str) -> Iterator[str]:
    """For each scan in a formula, what its `previous` means."""
    if isinstance(node, Previous):
        reset = node.reset
        if isinstance(reset, Value):
            again = f", and whenever {symbols(reset.node, beside)} changes"
        else:
            again = f" of each {reset.name if isinstance(reset, Grain) else reset.value}" if reset else ""
        before, start = f"its value in the {node.grain.name} before", symbols(node.args[0], beside)
        yield f"previous is {before}; it is {start} in the first {node.grain.name}{again}"
    elif not isinstance(node, StepNode):
        yield from (text for arg in node.args for text in _scans_in(arg, beside))


def symbols(root: Node, beside: str = "") -> str:
    """A formula in the names of the steps, columns and parameters that it uses. `beside` is its own step's name."""

    def show(node: Node) -> Fragment:
        if op := operator_of(node):
            places = [atom(str(node.places))] if isinstance(node, Round) else []
            return operation_text(op, [*map(show, node.args), *places])
        match node:
            case StepNode():
                return short_name(node.info.name, beside), ATOM
            case ParameterValue() | ParameterByDay() | CurveDefinition():
                return node.name, ATOM
            case Previous():
                return "previous", ATOM
            case Constant():
                return constant_text(node)
            case Exists():
                return f"{node.binding.lookup.name} exists", RELATION
            case Cell():
                return f"{node.binding.lookup.name}.{node.column.name}", ATOM
            case Given():
                return f"{node.binding.lookup.name}.{node.column.name} is given", RELATION
            case Broadcast() | Require():
                return show(node.args[0])
            case Where():
                condition, then, otherwise = map(show, node.args)
                test = "given" if condition[0] == f"{then[0]} is given" else condition[0]
                return f"{bracketed(then, OR)} if {test}, else {otherwise[0]}", CHOICE
        return function_text(node, [show(arg)[0] for arg in node.args]), ATOM

    return show(root)[0]


def constant_text(node: Constant) -> Fragment:
    if isinstance(node.value, Fraction):
        return atom("1 s" if node.value == Fraction(1, calendar.HOUR) else exact_text(node.value))
    return ", ".join(node.value) if isinstance(node.value, tuple) else value_text(node.value), ATOM


def function_text(node: Node, args: list[str]) -> str:
    """Write a node that works along time or on curves, given the texts of its arguments."""
    match node:
        case Boundary():
            return f"the {node.grain.name}'s {node.side}"
        case MarketTotal():
            return f"Σ({args[0]}; over {f'all with the same {by_words(node)}' if node.by else 'the market'})"
        case LinesTotal():
            whose = f" with the same {by_words(node)}" if node.by else ""
            return f"Σ(the {node.grain.name}'s lines of {', '.join(args or node.settlements)}{whose})"
        case Words():
            return "a sentence"
        case NotSettled():
            return "not settled"
        case CalendarField():
            return node.words
        case Extreme():
            return f"{node.op}({args[0]}; over the {node.grain.name})"
        case IsComplete():
            return f"{node.table.name} is complete"
        case ClockEnd():
            return "the end of the intervals on file"
        case Total():
            grain, sign = node.args[0].grain, "any" if node.kind is ValueType.FLAG else "Σ"
            if isinstance(grain, WindowGrain):
                return f"{sign}({args[0]}; over {grain.over.name}s from {args[-2]} to {args[-1]})"
            booked = f", booked at {args[1]}" if node.on else ""
            return f"{sign}({args[0]}; over the {node.grain.name}{booked})"
        case At():
            return f"({args[0]} at {args[1]})"
        case Nearby():
            sides = [f", {n} {side}" for n, side in zip(args[1:], ("before", "after"), strict=True) if n != "0"]
            return f"any({args[0]}; over this {node.grain.name}{''.join(sides)})"
        case RunEnd():
            return f"end of run({args[0]}; from {args[1]}, at most to {args[2]})"
    return curve_text(type(node).__name__.lower(), args)


def by_words(node: MarketNode) -> str:
    return " and ".join(node.by)


def curve_text(op: str, args: Sequence[str]) -> str:
    forms = {"area": "{}; from {} to {}", "crossing": "{}; at price {}, near {}", "above": "{}, {}; from {} to {}"}
    return f"{op}({forms[op].format(*args)})"
