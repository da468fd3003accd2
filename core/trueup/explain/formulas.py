"""Writes part of a calculation as it went: in names, with its numbers put in, or as a statement that is true."""

import datetime as dt
import re
from collections.abc import Mapping
from fractions import Fraction
from typing import Final

from trueup.engine.plain.calls import Line
from trueup.errors import counted
from trueup.explain.calculation import Calculation, parts_read, past_gates, taken
from trueup.formula.graph import ValueType
from trueup.formula.render import (
    ATOM,
    PRODUCT,
    RELATION,
    SIGN,
    SUM,
    Fragment,
    atom,
    bracketed,
    curve_text,
    operation_text,
    value_text,
)
from trueup.schema import calendar

WRITTEN_TERMS: Final = 4
LISTED_ITEMS: Final = 12
LONGEST_LIST: Final = 30
"""The most characters of a list that are written into a formula."""
_OPPOSITES: Final = {"<": "≥", "≤": ">", ">": "≤", "≥": "<", "=": "≠", "≠": "="}
_NAME: Final = re.compile(r"(?<!Σ )\b[a-z_][a-z0-9_]*\b")


def shown(calculation: Calculation, unit: str = "") -> str:
    """Its value. `unit` counts where it has none of its own."""
    value = calculation.value
    if calculation.kind == "step":
        unit = calculation.step.unit
    elif calculation.op == "round" and calculation.parts[1].value == 2:
        unit = "$"
    if isinstance(value, Fraction | str | None):
        return value_text(value, calculation.type, unit)
    return value_words(value, unit)


def value_words(value: object, unit: str = "") -> str:
    """Whatever a step in plain Python may take or give."""
    if isinstance(value, Line):
        period = calendar.iso(value.hour) if value.hour else str(value.day)
        return ", ".join(filter(None, (value.participant, value.entity, period)))
    if isinstance(value, Mapping):
        return _list_words([f"{value_words(key)}: {value_words(item, unit)}" for key, item in value.items()])
    if isinstance(value, list | tuple):
        return _list_words([value_words(item) for item in value])
    if isinstance(value, bool | Fraction | int):
        return value_text(value if isinstance(value, bool) else Fraction(value), unit=unit)
    return "not given" if value in (None, "") else str(value)


def _list_words(items: list[str]) -> str:
    more = "; …" if len(items) > LISTED_ITEMS else ""
    return f"[{'; '.join(items[:LISTED_ITEMS])}{more}]" if items else "none"


def in_names(formula: Calculation, beside: str) -> Fragment:
    """Only the branches that were taken. `beside` names the step that holds the formula."""
    kind = formula.kind
    if kind == "operation" and formula.type is not ValueType.FLAG:
        return operation_text(formula.op, [in_names(part, beside) for part in formula.parts])
    if kind in ("choice", "guard"):
        return in_names(branch, beside) if (branch := taken(formula)) else (formula.formula(beside), SUM)
    if kind == "on curve":
        return curve_text(formula.op, [in_names(part, beside)[0] for part in formula.parts]), ATOM
    if kind == "sum" and formula.type is ValueType.NUMBER and formula.terms:
        term = past_gates(next((term for term in formula.terms if term.value != 0), formula.terms[0]))
        return f"Σ {term.formula(beside) if term.kind in ('step', 'input') else 'term'}", PRODUCT
    return atom(formula.formula(beside))


def past_choices(formula: Calculation) -> Calculation:
    """What the choices at the top of a formula came to."""
    while formula.kind in ("choice", "guard") and (branch := taken(formula)):
        formula = branch
    return formula


def in_numbers(formula: Calculation, beside: str, unit: str = "", lists_terms: bool = False) -> Fragment:
    """A sum is written as its total in `unit`, or with `lists_terms` as its terms, where they are few."""
    kind = formula.kind
    if kind in ("step", "input"):
        return atom(shown(formula))
    if kind in ("constant", "parameter"):
        return atom(formula.formula() if kind == "constant" else formula.parameter.value)
    if kind == "python":
        return _declared_formula(formula), SUM
    if kind in ("operation", "choice", "guard", "on curve") and formula.type is ValueType.FLAG:
        return statement(formula, beside), RELATION
    if kind == "operation":
        parts = [in_numbers(part, beside, unit, lists_terms) for part in parts_read(formula)]
        return operation_text(formula.op, parts + [("…", ATOM)] * (len(formula.parts) - len(parts)))
    if kind in ("choice", "guard") and (branch := taken(formula)):
        return in_numbers(branch, beside, unit, lists_terms)
    if formula.op == "area" and formula.value is not None:
        return _area(formula), ATOM
    if kind == "sum" and lists_terms and formula.type is ValueType.NUMBER:
        terms = [term for term in formula.terms if term.value != 0]
        if len(terms) > WRITTEN_TERMS:
            return f"Σ({len(terms)} terms: {shown(formula, unit)})", ATOM
        if parts := [in_numbers(term, beside, unit, lists_terms) for term in terms]:
            return operation_text("+", parts) if len(parts) > 1 else parts[0]
    return atom(shown(formula, unit if kind == "sum" else "$" * any(part.kind == "lines" for part in formula.parts)))


def _area(area: Calculation) -> str:
    """The width and price of the part of each block that lies between the two quantities."""
    curve, start, end = area.parts
    low, high = sorted((start.value, end.value))
    blocks, products = curve.blocks(high), []
    for index, (left, right, price) in enumerate(blocks):
        left = low if index == 0 and left <= 0 else max(left, low)
        right = high if index == len(blocks) - 1 else min(right, high)
        if right > left:
            products.append(f"{value_text(right - left)} × {bracketed(atom(value_text(price)), ATOM)}")
    return f"{'−' * (end.value < start.value)}({' + '.join(products)})" if products else "0"


def _declared_formula(body: Calculation) -> str:
    """The formula that a step in plain Python declares, with each step, column and parameter that had one value."""
    values: dict[str, set[str]] = {}
    steps: dict[str, set[str]] = {}
    for part in body.parts:
        if part.kind == "input":
            values.setdefault(part.cell.column, set()).add(part.cell.value)
        elif part.kind == "parameter":
            values[part.parameter.name.rpartition(".")[2]] = {part.parameter.value}
        elif part.kind == "step":
            steps.setdefault(part.formula().rpartition(".")[2], set()).add(_in_a_formula(part))
    known = {name: texts.pop() for name, texts in (values | steps).items() if len(texts) == 1}

    def value_of(name: re.Match[str]) -> str:
        text = known.get(name[0], name[0])
        is_zero_divisor = not text.strip("0.") and body.op[: name.start()].rstrip().endswith("/")
        return name[0] if is_zero_divisor else bracketed(atom(text), SIGN)

    return _NAME.sub(value_of, body.op)


def _in_a_formula(step: Calculation) -> str:
    text, value = shown(step), step.value
    if len(text) > LONGEST_LIST and isinstance(value, Mapping | list | tuple):
        return f"[{counted(len(value), 'date' if all(type(item) is dt.date for item in value) else 'item')}]"
    return text


def statement(condition: Calculation, beside: str) -> str:
    """Why a condition came out as it did."""
    kind, op, value = condition.kind, condition.op, condition.value
    if kind == "operation" and op in ("and", "or", "not"):
        deciding = parts_read(condition)
        return " and ".join(statement(p, beside) for p in [p for p in deciding if not is_presence(p)] or deciding)
    if kind == "operation":
        return _comparison(condition, beside)
    if kind in ("choice", "guard"):
        branch = taken(condition)
        return statement(branch if branch and branch.kind != "constant" else condition.parts[0], beside)
    subject = condition.formula(beside)
    if kind == "input" and op == "exists":
        return f"{subject.removesuffix(' exists')} has {'a' if value else 'no'} row"
    if kind == "input" and op == "given":
        return subject if value else f"{subject.removesuffix('given')}not given"
    if kind == "sum" and op == "nearby" and value is not None:
        reach = zip((part.formula(beside) for part in condition.parts), ("before", "after"), strict=True)
        periods = "".join(f" or the {count} {side}" for count, side in reach if count != "0")
        verb = "holds" if value else "does not hold"
        return f"{condition.terms[0].formula(beside)} {verb} in this {condition.period.noun}{periods}"
    if kind == "on curve" and value is not None:
        first, second, *ends = condition.parts
        low, high = (in_numbers(end, beside)[0] for end in ends)
        return f"{first.formula()} is above {second.formula()} {'some' if value else 'no'}where from {low} to {high}"
    return f"{f'({subject})' if ' ' in subject and kind != 'move' else subject} is {shown(condition)}"


def is_presence(condition: Calculation) -> bool:
    """Whether a condition says only that rows or cells are there, which goes without saying beside what they hold."""
    if condition.kind == "operation" and condition.op in ("and", "or", "not"):
        return all(map(is_presence, parts_read(condition)))
    return condition.kind == "input" and bool(condition.op) and condition.value is True


def _comparison(test: Calculation, beside: str) -> str:
    subject, other = (part.formula(beside) for part in test.parts)
    if test.value is None:
        return f"{subject if test.parts[0].value is None else other} is missing"
    left, right = (bracketed(in_numbers(part, beside), SUM) for part in test.parts)
    if test.op == "one of":
        return (
            f"{subject} is {left}, {'' if test.value else 'so not ' if left == 'not given' else 'not '}one of [{right}]"
        )
    if test.parts[0].type in (ValueType.TEXT, ValueType.FLAG):
        left, right = map(shown, test.parts)
        if other != right:
            return f"{subject} is {left} and {other} is {right}"
        return f"{subject} is {left}" if left in (right, "not given") else f"{subject} is {left}, not {right}"
    op = test.op if test.value else _OPPOSITES[test.op]
    named, numbers = f"{subject} {op} {other}", f"{left} {op} {right}"
    return named if named == numbers or (op == "=" and other == right) else f"{named} ({numbers})"
