"""Cuts a step's formula down to what makes its value."""

from collections.abc import Iterator
from typing import Final

from trueup.explain.calculation import Calculation, Made, taken
from trueup.formula.graph import ValueType

_OTHER_FACTORS: Final = Made("constant", None, "…")


def pruned(formula: Calculation, zeros: list[Calculation], *, is_factor: bool = False) -> Calculation:
    """The formula without its terms of zero, which are added to `zeros`, and without the other factors of a zero."""
    if formula.kind in ("choice", "guard") and (branch := taken(formula)):
        kept = pruned(branch, zeros, is_factor=is_factor)
        return formula if kept is branch else _with(formula, [kept if p is branch else p for p in formula.parts])
    if formula.kind != "operation" or formula.type is ValueType.FLAG:
        return formula
    if formula.op in ("+", "−"):
        return _sum(formula, zeros, is_factor=is_factor)
    parts = formula.parts
    if formula.op == "×" and (zero := next((part for part in parts if part.value == 0), None)):
        return _with(formula, [pruned(zero, zeros, is_factor=True), _OTHER_FACTORS])
    return _with(formula, [pruned(part, zeros, is_factor=formula.op in ("×", "/")) for part in parts])


def signed_terms(formula: Calculation, sign: str = "+") -> Iterator[tuple[str, Calculation]]:
    """The terms of a chain of additions and subtractions."""
    if formula.kind == "operation" and formula.op in ("+", "−"):
        first, *others = formula.parts
        yield from signed_terms(first, sign)
        for part in others:
            yield from signed_terms(part, sign) if formula.op == "+" else [("−" if sign == "+" else "+", part)]
    else:
        yield sign, formula


def _sum(formula: Calculation, zeros: list[Calculation], *, is_factor: bool) -> Calculation:
    """A difference that is a factor keeps both its ends: it is a range, not two terms."""
    terms = list(signed_terms(formula))
    kept = [(sign, term) for sign, term in terms if term.value != 0]
    if not kept or (is_factor and [sign for sign, _ in terms] == ["+", "−"]):
        kept = terms
    elif len(kept) < len(terms):
        zeros += [term for _, term in terms if term.value == 0]
    (sign, first), *others = [(sign, pruned(term, zeros)) for sign, term in kept]
    total = first if sign == "+" else Made("operation", first.value and -first.value, "neg", [first])
    for sign, term in others:
        is_missing = total.value is None or term.value is None
        value = None if is_missing else total.value + term.value if sign == "+" else total.value - term.value
        total = Made("operation", value, sign, [total, term], type=formula.type)
    return total


def _with(formula: Calculation, parts: list[Calculation]) -> Calculation:
    return Made(formula.kind, formula.value, formula.op, parts, type=formula.type)
