"""Finds units in a header, a title or a cell, and refuses those that are not a column's own."""

import re
from decimal import Decimal
from fractions import Fraction
from typing import Literal, TypeAlias

import attrs

from trueup.schema.columns import Column, Kind, fold
from trueup.schema.table import Table

Place: TypeAlias = Literal["header", "title", "cell"]
PLACES: tuple[Place, ...] = ("cell", "header", "title")
"""From the closest to a value to the farthest."""
MAY_NAME_A_UNIT = r"(?i)[kmg]w|wh|watt|cent|¢|\$|thousand|million"
"""A quick first look at many cells."""
_WATTS = re.compile(
    r"(?P<per>/ ?|per )?(?P<size>\b(?:kilo|mega|giga)(?=watt)|[kmg](?=wh)|\b[kmg](?=w\b)|\b(?=wh\b))"
    r"w(?:atts?)?(?P<hours>h|[- ]hour)?"
)
_SIZES = {"": Fraction(1), "k": Fraction(10**3), "m": Fraction(10**6), "g": Fraction(10**9)}
_RATING = re.compile(r"\d[.,]?\d+ ?[kmg]w\b")
"""As in "the 500 kW array", which says nothing of the values."""
_MONEY = r"\bcents\b|¢|\$'?000|\b[km]\$|\$[km]\b|\bin (?:thousands|millions)"
_MANY_WATTS = r"\b(?:thousand|million)s? (?:of )?[kmg]wh?\b"
_IN_BRACKETS = r"\bcent\b|%|\bpercent|000|thousand|million|\bmin(?:ute)?s?\b|\b[kmg]?var?h?\b"


@attrs.frozen
class ColumnUnit:
    """A column of numbers, with the `scale` and the `grid_minutes` that a layout reads it by."""

    table: Table
    column: Column
    scale: Fraction | None
    grid_minutes: int

    def is_scaled_from(self, text: str, found_in: Place) -> bool:
        """Whether some text gives the very unit that the scale converts."""
        return self._size != 1 and self._size in self._stated(text, found_in).values()

    def fault(self, text: str, found_in: Place) -> tuple[str, str] | None:
        """A cause and a fix, if some text gives the column a unit that its scale does not turn into its own."""
        name, unit, factors = self.column.name, self.column.unit or "plain numbers", self._stated(text, found_in)
        if not (others := [pair for pair in factors.items() if pair[1] != self._size]):
            return None
        (word, factor), is_scaled = others[0], self.scale not in (None, -1)
        if is_scaled and (self._size in factors.values() or not self._contradicts_scale(text, found_in, word, factor)):
            return None
        said = found[0] if (found := re.search(re.escape(word), text, re.IGNORECASE)) else word
        fix = f"Give scale = {{ {name} = {_written(factor)} }} in a layout"
        fix += "." if factor == 1 else f", or 1 if the values are in {unit}."
        if found_in == "cell" or is_scaled:
            fix += " Values in different units need a source each, chosen with files or where."
        if is_scaled:
            return f"the {found_in} says {said}, which a scale of {_written(self._size)} does not turn into {unit}", fix
        return f"the {found_in} says {said}, but {name} is in {unit}", fix

    @property
    def _size(self) -> Fraction:
        return abs(Fraction(self.scale or 1))

    def _stated(self, text: str, found_in: Place) -> dict[str, Fraction | None]:
        if self.column.kind is not Kind.NUMBER or text.strip() in self.column.aka:
            return {}
        return _factors(self.table, self.column, text.casefold().replace("_", " "), found_in, self.grid_minutes)

    def _contradicts_scale(self, text: str, found_in: Place, word: str, factor: Fraction | None) -> bool:
        """A scale such as 0.4 or 10 may hold a meter's multiplier, and a title may speak of something else."""
        if factor is None or self._size == 1 or not re.fullmatch(r"(1/)?10+", str(self._size)):
            return False
        if found_in == "title" and not re.search(rf"(?i)(\bunits?\W*|\bin |\(){re.escape(word)}", text):
            return False
        changes_unit = self._size in ([1000] if "/" in self.column.unit else [Fraction(1, 10**3), Fraction(1, 10**6)])
        return found_in == "cell" or factor != 1 or (changes_unit and fold(text) != fold(self.column.name))


def _written(factor: Fraction | None) -> str:
    return "..." if factor is None else f"{round(Decimal(factor.numerator) / factor.denominator, 12).normalize():f}"


def _factors(table: Table, column: Column, text: str, found_in: str, minutes: int) -> dict[str, Fraction | None]:
    """Each unit that the text may give the column, and what turns it into the column's own, if that is known."""
    own, is_header = column.unit.casefold(), found_in == "header"
    words = re.findall(_MONEY, text) if "$" in own else re.findall(_MANY_WATTS, text) if "w" in own else []
    for remark in re.findall(r"[(\[]([^()\[\]]*)", text) if is_header else ():
        words += re.findall(_IN_BRACKETS, remark)
    factors: dict[str, Fraction | None] = {word: None for word in words if word not in own}
    ours, kind = _WATTS.search(own), table.time.kind if table.time else None
    if factors or not ours:
        return factors
    hours = Fraction(minutes, 60) if minutes else 1 if kind is Kind.HOUR else None
    for theirs in _WATTS.finditer(text if is_header else _RATING.sub("", text)):
        factor = _SIZES[theirs["size"][:1]] / _SIZES[ours["size"][:1]]
        if ours["per"] and (theirs["per"] or is_header):
            factors[theirs[0]] = 1 / factor
        elif not ours["per"] and not theirs["per"]:
            if bool(theirs["hours"]) == bool(ours["hours"]):
                factors[theirs[0]] = factor
            elif hours:  # power for energy, or energy for power
                factors[theirs[0]] = factor * hours if ours["hours"] else factor / hours
            else:
                factors[theirs[0]] = None if is_header and kind is Kind.INTERVAL_END else factor
    return factors
