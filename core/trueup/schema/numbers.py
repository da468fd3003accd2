"""Parses numbers into exact millionths. No value passes through a float."""

import enum
import re
from collections.abc import Iterable
from decimal import Decimal
from fractions import Fraction
from typing import cast

import polars as pl

from trueup.schema import limits
from trueup.schema.columns import MILLION

_SPACES = re.compile(r"\s")
_FORMATTED_NUMBER = re.compile(
    r"(?P<a>[-+]?)\$?(?P<open>\(?)\$?(?P<b>[-+]?)(?P<digits>[0-9.,' ]*[0-9][.,]?)"
    r"(?:[eE](?P<exponent>[-+]?[0-9]{1,3}))?(?P<percent>%?)\$?(?P<close>\)?)(?P<c>-?)"
)
_AMBIGUOUS_MARK = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")

PLAIN_FIX = "Write a plain number such as 1234.5. If there is no value, leave an optional cell blank."
MARK_FIX = "Write numbers without thousands separators and with one decimal mark throughout the file."
SIZE_FIX = f"Numbers must be smaller than {limits.MAGNITUDE:,}. Check the value and its unit."
UNCALCULATED = "#UNCALCULATED_FORMULA"
"""The text that stands for a workbook's formula with no result. No column accepts it."""


class DecimalMark(enum.Enum):
    """The decimal mark of a file, which decides what `1.234` and `1,234` mean. LIKELY is a guess from the separator."""

    POINT = "decimal points"
    COMMA = "decimal commas"
    LIKELY_POINT = "probably decimal points"
    LIKELY_COMMA = "probably decimal commas"


class UnreadableError(ValueError):
    """A cell's text is not a value of its column."""

    def __init__(self, cause: str, fix: str) -> None:
        super().__init__(cause)
        self.cause, self.fix = cause, fix


def decimal_mark_shown(columns: Iterable[pl.Series]) -> DecimalMark | None:
    """The decimal mark of the cells that can be read in one way only; None if there are none."""
    texts = [column for column in columns if column.dtype == pl.String]

    def count(mark: str, other: str) -> int:
        decimal = rf"[{mark}](\d{{1,2}}|\d{{4,}})(\D*|[eE].*)$|(^\D*0?|\d{{4}}|[{other}' ]\d{{3}})[{mark}]\d+\D*$"
        return sum(int(column.str.contains(rf"{decimal}|[{other}]\d{{3}}[{other}]\d").sum()) for column in texts)

    points, commas = count(".", ","), count(",", ".")
    return DecimalMark.COMMA if commas > points else DecimalMark.POINT if points else None


def read_number(text: str, marks: DecimalMark = DecimalMark.POINT, *, percent: bool = False) -> Fraction:
    """Parse one cell as people write it: `$1,234.50`, `(12.30)`, `1E-3`, `12,5`, and with `percent` also `5%`."""
    bare = re.sub(r"(?<![0-9]) +| +(?![0-9])", "", _SPACES.sub(" ", text)).replace("−", "-").replace("’", "'")
    if bare in ("$-", "-$"):  # a spreadsheet's accounting zero
        return Fraction(0)
    found = _FORMATTED_NUMBER.fullmatch(bare) if len(bare) <= 100 else None
    if not found or bool(found["open"]) != bool(found["close"]) or (found["percent"] and not percent):
        raise UnreadableError("is not a number", PLAIN_FIX)
    signs = found["a"] + found["open"] + found["b"] + found["c"]
    if len(signs) > 1:
        raise UnreadableError("has more than one sign", PLAIN_FIX)
    value = _digits(found["digits"], marks) * Fraction(10) ** int(found["exponent"] or 0)
    if found["percent"]:
        value /= 100
    if value >= limits.MAGNITUDE - Fraction(1, 2 * MILLION):
        raise UnreadableError("is too large", SIZE_FIX)
    return -value if signs in ("-", "(") else value


def _digits(digits: str, marks: DecimalMark) -> Fraction:
    mark = "," if marks in (DecimalMark.COMMA, DecimalMark.LIKELY_COMMA) else "."
    is_guess = marks in (DecimalMark.LIKELY_POINT, DecimalMark.LIKELY_COMMA)
    if is_guess and mark not in digits and _AMBIGUOUS_MARK.fullmatch(digits):
        raise UnreadableError("is ambiguous: its mark may be for decimals or for thousands", MARK_FIX)
    whole, _, fraction = digits.partition(mark)
    if not re.fullmatch(r"[0-9]*|[1-9][0-9]{0,2}([.,' ])[0-9]{3}(\1[0-9]{3})*", whole) or re.search(r"\D", fraction):
        raise UnreadableError(f"is not a number in a file with {marks.value}", MARK_FIX)
    return Fraction(Decimal(f"0{re.sub(r'[^0-9]', '', whole)}.{fraction}"))


def round_away(value: Fraction, scale: int) -> int:
    """`value × scale` to the nearest whole number, ties away from zero."""
    magnitude = (2 * abs(value.numerator) * scale + value.denominator) // (2 * value.denominator)
    return -magnitude if value < 0 else magnitude


def read_plain(cells: pl.Series, marks: DecimalMark) -> pl.Series:
    """Parse a column in bulk into trillionths, which take 64 bits if all fit.

    A cell that is not a plain decimal comes out null, and is left to `read_number`.
    """
    if cells.dtype == pl.String and marks is not DecimalMark.POINT:
        doubtful = cells.str.contains("," if marks is DecimalMark.LIKELY_POINT else ".", literal=True)
        cells = cells.str.replace(",", ".", literal=True).zip_with(~doubtful, pl.Series([None], dtype=pl.String))
    # Eighteen digits cannot wrap, and the check for it would cost as much as the arithmetic that follows.
    values = cells.cast(pl.Decimal(18, 12), strict=False).to_physical().cast(pl.Int64, wrap_numerical=True)
    if values.null_count() > cells.null_count():
        values = cells.cast(pl.Decimal(23, 12), strict=False).to_physical()
    if cells.dtype == pl.String and cast(int, cells.str.len_bytes().max() or 0) > 13:
        # A tie at six decimals may itself come from the rounding to twelve.
        rest = (values % pl.Series([MILLION], dtype=values.dtype)).cast(pl.Int64)
        values = values.zip_with(rest.ne_missing(MILLION // 2), values.clear(1))
    return values.rechunk()
