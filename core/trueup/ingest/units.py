"""Finds units in a header, a title or a cell, and refuses those that are not a column's own."""

import re
from decimal import Decimal
from fractions import Fraction
from typing import Literal, TypeAlias

from trueup.schema.columns import Column, Kind
from trueup.schema.table import Table

Place: TypeAlias = Literal["header", "title", "cell"]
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
_IN_BRACKETS = r"\bcent\b|%|\bpercent|000|thousand|million|\bmin(?:ute)?s?\b"


def unit_fault(
    table: Table,
    column: Column,
    text: str,
    found_in: Place,
    scale: Fraction | None = None,
    grid_minutes: int = 0,
) -> tuple[str, str] | None:
    """A cause and a fix, if some text gives a column a unit that its `scale` does not turn into its own.

    A scale such as 0.4 may hold a meter's multiplier too, so only a power of ten can contradict the file.
    """
    if column.kind is not Kind.NUMBER or text.strip() in column.aka:
        return None
    factors = _factors(table, column, text.casefold().replace("_", " "), found_in, grid_minutes)
    size, is_scaled = abs(Fraction(scale or 1)), scale not in (None, -1)
    if not (others := [pair for pair in factors.items() if pair[1] != size]):
        return None
    word, factor = others[0]
    is_overruled = found_in == "title" or factor is None or (found_in == "header" and factor == 1)
    is_power_of_ten = size != 1 and re.fullmatch(r"(1/)?10+", str(size))
    if is_scaled and (is_overruled or not is_power_of_ten or size in factors.values()):
        return None
    unit = column.unit or "plain numbers"
    number = "..." if factor is None else f"{round(Decimal(factor.numerator) / factor.denominator, 12).normalize():f}"
    fix = f"Give scale = {{ {column.name} = {number} }} in a layout, or 1 if the values are in {unit}."
    if found_in == "cell":
        fix += " Rows in different units need a source each, chosen with where."
    said = re.search(re.escape(word), text, re.IGNORECASE)
    return f"the {found_in} says {said[0] if said else word}, but {column.name} is in {unit}", fix


def _factors(table: Table, column: Column, text: str, found_in: str, minutes: int) -> dict[str, Fraction | None]:
    """Each unit that the text may give the column, and what turns it into the column's own, if that is known."""
    own, is_header = column.unit.casefold(), found_in == "header"
    words = re.findall(_MONEY, text) if "$" in own else []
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
