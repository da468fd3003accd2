"""Runs a formula row after row, where each row needs the one before and so columns cannot help.

A number is a pair of integers, numerator and positive denominator. Unlike a `Fraction` it is not reduced after every
operation, which makes it several times as fast. None is missing, as null is in a column.
"""

import functools
import math
import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, Final, TypeAlias

from trueup.errors import FormulaError
from trueup.formula.exact import INT128_MAX
from trueup.formula.graph import Node, ValueType
from trueup.formula.inputs import Require
from trueup.formula.operators import Apply, Divide, Logic, Priced, Round, Where
from trueup.formula.trace import in_order

Pair: TypeAlias = tuple[int, int]


def _add(a: Pair, b: Pair) -> Pair:
    return (a[0] + b[0], a[1]) if a[1] == b[1] else (a[0] * b[1] + b[0] * a[1], a[1] * b[1])


def _multiply(a: Pair, b: Pair) -> Pair:
    return a[0] * b[0], a[1] * b[1]


def _divide(a: Pair, b: Pair) -> Pair | None:
    top, bottom = a[0] * b[1], a[1] * b[0]
    return (top, bottom) if bottom > 0 else (-top, -bottom) if bottom else None


def _least(least: Pair, *others: Pair) -> Pair:
    for other in others:
        least = other if other[0] * least[1] < least[0] * other[1] else least
    return least


def _greatest(greatest: Pair, *others: Pair) -> Pair:
    for other in others:
        greatest = other if other[0] * greatest[1] > greatest[0] * other[1] else greatest
    return greatest


def _round(scale: int, x: Pair) -> Pair:
    units = (2 * abs(x[0]) * scale + x[1]) // (2 * x[1])
    return (units if x[0] > 0 else -units), scale


def _compare(relation: Callable[[int, int], bool], a: Pair | bool, b: Any) -> bool:
    return relation(a, int(b)) if isinstance(a, bool) else relation(a[0] * b[1], b[0] * a[1])


def _logic(deciding: bool, *flags: bool | None) -> bool | None:
    return deciding if deciding in flags else None if None in flags else not deciding


_RELATIONS: Final = dict(
    zip("<≤>≥=≠", (getattr(operator, name) for name in ["lt", "le", "gt", "ge", "eq", "ne"]), strict=True)
)
_OPERATORS: Final[dict[str, Callable[..., Any]]] = {
    "+": _add,
    "−": lambda a, b: _add(a, (-b[0], b[1])),
    "×": _multiply,
    "/": _divide,
    "neg": lambda a: (-a[0], a[1]),
    "abs": lambda a: (abs(a[0]), a[1]),
    "min": _least,
    "max": _greatest,
    "not": lambda flag: None if flag is None else not flag,
    "and": functools.partial(_logic, False),
    "or": functools.partial(_logic, True),
    **{sign: functools.partial(_compare, relation) for sign, relation in _RELATIONS.items()},
}


def _function_of(node: Node) -> Callable[..., Any]:
    """What gives a node's value from those of its arguments. It may raise `TypeError` for one that is missing."""
    if node.kind is not ValueType.TEXT:
        if isinstance(node, Apply | Divide | Logic):
            return _OPERATORS[node.op]
        if isinstance(node, Round):
            return functools.partial(_round, 10**node.places)
        if isinstance(node, Where):
            return lambda holds, then, otherwise: None if holds is None else then if holds else otherwise
        if isinstance(node, Priced):
            return lambda quantity, price: _multiply(quantity, price) if quantity[0] else quantity
        if isinstance(node, Require):
            return lambda value, holds: value if holds else None
    raise FormulaError(
        "a scan's previous value can be used in arithmetic, comparisons, where() and rounding, and in nothing else"
    )


class Stepper:
    """A formula of its own `previous` value. Its `inputs` are its largest parts that do not depend on that."""

    def __init__(self, formula: Node, previous: Node) -> None:
        dependent, multiplied = [previous], set[Node]()
        for node in in_order(formula):
            if any(arg in dependent for arg in node.args):
                dependent.append(node)
                is_product = getattr(node, "op", "") in ("×", "/") or not multiplied.isdisjoint(node.args)
                if is_product and node.kind is ValueType.NUMBER and not isinstance(node, Round):
                    multiplied.add(node)
        if formula in multiplied or formula.has_quotient:
            raise FormulaError("this scan's value would gain more decimals in every period. Round it, with round_to()")
        self.inputs = list(dict.fromkeys(arg for node in dependent for arg in node.args if arg not in dependent))
        if formula not in dependent:
            raise FormulaError("this scan's step does not use its previous value")
        places = [*self.inputs, *dependent]
        self._program = [(_function_of(node), _getter(map(places.index, node.args))) for node in dependent[1:]]

    def previous_values(
        self, is_first: Iterable[bool | None], starts: Iterable[Pair | None], inputs: Sequence[Iterable[Any]]
    ) -> Iterator[Pair | None]:
        """For each row, the formula's value in the row before, or the starting value if the row is a first one."""
        program, gcd, value = self._program, math.gcd, None
        for begins, start, *values in zip(is_first, starts, *inputs, strict=False):
            value = start if begins else None if begins is None else value
            yield value
            for function, arguments in program:
                values.append(value)
                try:
                    value = function(*arguments(values))
                except TypeError:
                    value = None
            if value:
                shared = gcd(*value)
                value = value[0] // shared, value[1] // shared
                if abs(value[0]) > INT128_MAX:
                    raise OverflowError("a value is too large to hold exactly")


def _getter(places: Iterable[int]) -> Callable[[list[Any]], Sequence[Any]]:
    first, *others = places
    return operator.itemgetter(first, *others) if others else operator.itemgetter(slice(first, first + 1))
