"""`words`: a sentence with a line's values in it."""

import string
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import polars as pl

from trueup.errors import FormulaError, counted
from trueup.formula.graph import Evaluator, Node, Scalar, ValueType
from trueup.formula.value import Operand, Value, common_grain
from trueup.schema import calendar
from trueup.schema.numbers import round_away


class Words(Node):
    """Its arguments are the values of its fields, in order. It is missing if any of them is."""

    is_row_wise = True

    def __init__(self, text: str, values: Sequence[Operand]) -> None:
        grain, args = common_grain(*values)
        super().__init__(ValueType.TEXT, grain, args, text)
        pieces = list(string.Formatter().parse(text))
        self._specs = [spec or "" for _, name, spec, _ in pieces if name is not None]
        literals = ((before.replace("%", "%%"), name is not None) for before, name, _, _ in pieces)
        self._template = "".join(before + "%s" * has_field for before, has_field in literals)

    def filled(self, values: Sequence[Scalar]) -> str | None:
        if any(value is None for value in values):
            return None
        return self._template % tuple(map(_text, values, self._specs, (arg.kind for arg in self.args)))

    def compute(self, ev: Evaluator) -> Any:
        rows = range(ev.size(self.grain))
        return pl.Series([self.filled([ev.at(arg, row) for arg in self.args]) for row in rows], dtype=pl.String)


def words(text: str, /, **values: Any) -> Value:
    """A sentence with values put in: `words("Sold {mw} MW at {price:$}.", mw=schedule_mw, price=row.lbmp)`.

    After a colon, `$` writes dollars, `%` a percentage, and `paid` "a payment of $5.00" or "a charge of $5.00". Any
    other word is counted: `{n:interval}` gives "1 interval" or "12 intervals".
    """
    names = [name for _, name, _, _ in string.Formatter().parse(text) if name is not None]
    if unknown := [name for name in names if name not in values]:
        raise FormulaError(f"the sentence has the field {{{unknown[0]}}}, but words() was given no such value")
    return Value(Words(text, [values[name] for name in names]))


def text_of(sentence: Node) -> str | None:
    """A sentence whose values are plain, as they are in a step in plain Python."""
    if isinstance(sentence, Words):
        return sentence.filled([getattr(arg, "value", None) for arg in sentence.args])
    return getattr(sentence, "value", None)


def _text(value: Scalar, spec: str, kind: ValueType) -> str:
    if not isinstance(value, Fraction):
        return {True: "yes", False: "no"}[value] if isinstance(value, bool) else str(value)
    if kind is ValueType.INSTANT:
        return calendar.iso(int(value * calendar.HOUR))[11:16]
    if spec == "paid":
        cents = round_away(value, 100)
        return f"a {'charge' if cents < 0 else 'payment'} of ${_number(abs(value), 2, 2)}" if cents else "zero"
    if spec == "$":
        return f"{'-' * (value < 0)}${_number(abs(value), 2, 2 if abs(value) >= 1 else 6)}"
    if spec == "%":
        return f"{_number(value * 100, 0, 2)}%"
    return counted(int(value), spec) if spec else _number(value, 0, 3)


def _number(value: Fraction, fewest_places: int, most_places: int) -> str:
    whole, part = divmod(abs(units := round_away(value, 10**most_places)), 10**most_places)
    decimals = f"{part:0{most_places}}".rstrip("0").ljust(fewest_places, "0")
    return f"{'-' * (units < 0)}{whole:,}{'.' * bool(decimals)}{decimals}"
