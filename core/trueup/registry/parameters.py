"""Parameters: the numbers and switches of a rule that a tariff may set, by date."""

import datetime as dt
import re
from collections.abc import Sequence
from decimal import Decimal, InvalidOperation
from fractions import Fraction
from typing import TypeAlias

import attrs

from trueup.errors import quoted
from trueup.registry.dated import BASES, Basis, Days, as_date, overlaps
from trueup.schema import limits
from trueup.schema.columns import fold

ParameterValue: TypeAlias = Decimal | bool | tuple[str, ...]

MOST_PLACES = 12


def _held(value: ParameterValue | int | Sequence[str]) -> ParameterValue:
    if isinstance(value, float):
        raise TypeError(f'the float {value!r} is not exact; write Decimal("{value!r}")')
    if isinstance(value, str):
        raise TypeError(f'a parameter holds a number, a bool or a list of words; for a number write Decimal("{value}")')
    if isinstance(value, bool | Decimal):
        return value
    return Decimal(value) if isinstance(value, int) else tuple(value)


def _each_held(values: Sequence[ParameterValue | int | Sequence[str]]) -> tuple[ParameterValue, ...]:
    if isinstance(values, str) or not isinstance(values, Sequence):
        raise TypeError(f"other_readings must be a list of values, even of one: [{values!r}]")
    return tuple(map(_held, values))


@attrs.frozen
class Dated:
    """A parameter's value on some days, with where it comes from.

    Where two overlap, the one `known_from` later wins.
    """

    value: ParameterValue = attrs.field(converter=_held)
    days: Days = attrs.Factory(Days)
    source: str = attrs.field(kw_only=True)
    basis: Basis = attrs.field(kw_only=True, default="assumed", validator=attrs.validators.in_(BASES))
    known_from: dt.date | None = attrs.field(kw_only=True, default=None, converter=as_date)


def show_value(value: ParameterValue | None) -> str:
    """A value as a user would type it."""
    if value is None:
        return "not on file"
    if isinstance(value, tuple):
        return ", ".join(value) or "none"
    return str(value).lower() if isinstance(value, bool) else f"{value:f}"


def as_exact(value: ParameterValue | None) -> Fraction | bool | tuple[str, ...] | None:
    """A value as steps compute with it."""
    return Fraction(value) if isinstance(value, Decimal) else value


@attrs.frozen(eq=False)
class Parameter:
    """A dotted name, such as `virtual.budget_rate`; a step's argument takes the part after the dot.

    It holds a number, unless its `values` are bools or it has `choices`, which makes it a list of those words.
    With `lists_settlements` it is a list of any settlements' names, whose lines a step in plain Python may read.
    On a day with no value, a settlement that uses it is not settled.
    `other_readings` are the values that its sources would bear too, which `trueup readings` tries.
    `only_with` is a flag without which no step reads it: a value given while that is false gets a notice that names it.
    `read_each_day` says that a monthly line asks for each day's value, so a change on any of them is a cause in `diff`.
    """

    name: str = attrs.field(validator=attrs.validators.matches_re(r"[a-z]\w*\.[a-z]\w*"))
    doc: str = ""
    unit: str = attrs.field(kw_only=True, default="")
    values: Sequence[Dated] = attrs.field(kw_only=True, default=(), converter=tuple[Dated, ...])
    choices: Sequence[str] = attrs.field(kw_only=True, default=(), converter=tuple[str, ...])
    minimum: int | None = attrs.field(kw_only=True, default=None)
    maximum: int | None = attrs.field(kw_only=True, default=None)
    whole: bool = attrs.field(kw_only=True, default=False)
    lists_settlements: bool = attrs.field(kw_only=True, default=False)
    other_readings: Sequence[ParameterValue] = attrs.field(kw_only=True, default=(), converter=_each_held)
    only_with: "Parameter | None" = attrs.field(kw_only=True, default=None)
    read_each_day: bool = attrs.field(kw_only=True, default=False)

    def __attrs_post_init__(self) -> None:
        for known_from in {dated.known_from for dated in self.values}:
            ranges = [(show_value(dated.value), dated.days) for dated in self.values if dated.known_from == known_from]
            for one, other, shared in overlaps(ranges):
                raise ValueError(f"parameter {self.name} has overlapping values {one} and {other}: both cover {shared}")
        for dated in self.values:
            self.read(dated.value)
        self._check_other_readings()
        if self.only_with:
            require_flag(self.only_with)

    def _check_other_readings(self) -> None:
        try:
            others = [self.read(value) for value in self.other_readings]
        except ValueError as error:
            raise ValueError(f"in other_readings, {error}") from None
        for value in others:
            if others.count(value) > 1:
                raise ValueError(f"the other_readings of {self.name} have {show_value(value)} twice")
            if {self.read(dated.value) for dated in self.values} == {value}:
                raise ValueError(f"the other_readings of {self.name} have {show_value(value)}, which is its own value")

    @property
    def is_flag(self) -> bool:
        """Whether it is true or false."""
        return any(isinstance(dated.value, bool) for dated in self.values)

    def read(self, value: object) -> ParameterValue:
        """A value from a tariff file or from the command line; `ValueError` says why it will not do."""
        if self.is_flag:
            word = value.strip().lower() if isinstance(value, str) else value
            if not isinstance(word, bool) and word not in ("true", "false"):
                raise ValueError(f"{self.name} is true or false, not {quoted(value)}")
            return word in (True, "true")
        return self._words(value) if self.choices or self.lists_settlements else self._number(value)

    def _words(self, value: object) -> tuple[str, ...]:
        words = re.findall(r"[\w-]+", value.lower()) if isinstance(value, str) else value
        words = [] if words == ["none"] else words
        if self.lists_settlements:
            if not isinstance(words, list | tuple) or not all(isinstance(word, str) for word in words):
                raise ValueError(f"{self.name} is a list of settlements' names, not {quoted(value)}")
            return tuple(sorted(set(words)))
        if isinstance(value, str) and words:  # a choice may have spaces or dots in it
            parts = [part for part in value.split(",") if fold(part)]
            words = parts if set(map(fold, parts)) <= set(map(fold, self.choices)) else words
        given = {fold(str(word)) for word in words} if isinstance(words, list | tuple) else None
        if given is None or not given <= set(map(fold, self.choices)):
            raise ValueError(f"{self.name} is a list of some of {', '.join(self.choices)}, not {quoted(value)}")
        return tuple(choice for choice in self.choices if fold(choice) in given)

    def _number(self, value: object) -> Decimal:
        if isinstance(value, float):
            value = repr(float(value))  # the shortest decimal that identifies it, as for a float in a frame
        try:
            number = Decimal(value) if isinstance(value, str | int | Decimal) and not isinstance(value, bool) else None
        except InvalidOperation:
            number = None
        if number is None or not number.is_finite():
            raise ValueError(f"{self.name} is a number, not {quoted(value)}")
        if number.copy_abs() >= limits.MAGNITUDE or number != round(number, MOST_PLACES):
            raise ValueError(f"{self.name} must be below {limits.MAGNITUDE:,} and have at most {MOST_PLACES} decimals")
        if self.whole and number != int(number):
            raise ValueError(f"{self.name} is a whole number, not {quoted(value)}")
        if self.minimum is not None and number < self.minimum:
            raise ValueError(f"{self.name} cannot be below {self.minimum}")
        if self.maximum is not None and number > self.maximum:
            raise ValueError(f"{self.name} cannot be above {self.maximum}")
        if number and int(number.as_tuple().exponent) >= -MOST_PLACES:
            return number
        return Decimal(f"{round(number, MOST_PLACES).normalize():f}")  # drops needless zeros, and the sign of a zero


def require_flag(parameter: Parameter) -> None:
    if not parameter.is_flag:
        raise ValueError(f"{parameter.name} is not true or false, so it cannot be a switch")
