"""The cells of a live worksheet, before they have addresses."""

import re
from collections.abc import Callable, Hashable, Sequence
from decimal import Context, Decimal
from fractions import Fraction
from typing import Any, Final, Literal, TypeAlias

import attrs

from trueup.explain.calculation import Calculation

Role: TypeAlias = Literal["input", "default", "formula", "value"]
"""An input or a parameter may be changed, and so may a default. A value is one that no formula can give."""

MISSING: Final = "missing"
_DIGITS: Final = Context(prec=15)


@attrs.define(eq=False, kw_only=True)
class SheetCell:
    """It stands in the row of the calculation that it is `of`, under a `heading` and the `name` that the rule uses."""

    of: Calculation
    column: Hashable
    heading: str
    name: str
    value: Any
    role: Role = "formula"
    formula: str = ""
    source: str = ""
    """The file and row of an input, the source of a parameter, or why a value has no formula."""


class References:
    """Stands in for the addresses in formulas, which are known only once all the cells are."""

    def __init__(self) -> None:
        self._cells: list[Sequence[SheetCell]] = []

    def to(self, *cells: SheetCell) -> str:
        self._cells.append(cells)
        return f"\0{len(self._cells) - 1}\0"

    def resolved(self, formula: str, addresses: Callable[[Sequence[SheetCell]], str]) -> str:
        return re.sub(r"\0(\d+)\0", lambda found: addresses(self._cells[int(found[1])]), formula)


def as_decimal(value: Fraction) -> Decimal:
    """To the 15 digits that a spreadsheet keeps."""
    return _DIGITS.divide(value.numerator, value.denominator)
