"""The fraction that steps in plain Python compute with."""

from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from typing import Any


class ExactFraction(Fraction):
    """A fraction that also takes a `Decimal` as an operand, and refuses a float. Its results do the same."""

    __slots__ = ()

    def __repr__(self) -> str:
        return repr(Fraction(self))


def is_number(value: object) -> bool:
    """Whether a value is an exact and finite number."""
    if isinstance(value, Decimal):
        return value.is_finite()
    return isinstance(value, Fraction | int) and not isinstance(value, bool)


def _keeping_exact(method: Callable[..., Any]) -> Callable[..., Any]:
    def exact_method(self: ExactFraction, *others: object) -> Any:
        if others and isinstance(others[0], float):
            raise TypeError(f'the float {others[0]!r} is not exact. Write Decimal("{others[0]!r}") or a Fraction')
        result = method(self, *(Fraction(other) if isinstance(other, Decimal) else other for other in others))
        return ExactFraction(result) if type(result) is Fraction else result

    return exact_method


for _name in ("add", "sub", "mul", "truediv", "floordiv", "mod", "pow"):
    for _method in (f"__{_name}__", f"__r{_name}__"):
        setattr(ExactFraction, _method, _keeping_exact(getattr(Fraction, _method)))
for _method in ("__neg__", "__pos__", "__abs__"):
    setattr(ExactFraction, _method, _keeping_exact(getattr(Fraction, _method)))
