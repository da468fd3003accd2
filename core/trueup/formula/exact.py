"""Exact arithmetic on Polars columns.

A number is an integer column over one whole denominator, with a bound on its magnitude. The bound proves each
operation safe before it runs: in 64 bits where it can, in 128 where it must, and beyond that it is an error,
because Polars would wrap. A column of length 1 stands for the same value in every row. Null means missing, and
every operation here passes it on.

Some methods of a Series run a whole query, which costs as much as adding two columns of 200,000 rows: `fill_null`,
`is_null`, `clear` and `arg_true` among them. `null_like`, `is_true`, `is_known` and `true_rows` do without.
"""

import functools
import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Final, TypeAlias, cast

import attrs
import polars as pl

INT64_MAX = 2**63 - 1
SAFE_PRODUCT = 2**58
"""A product below this leaves room in 64 bits for the sums that follow it."""
INT128_MAX = 2**127 - 1
Width: TypeAlias = "type[pl.Int64] | type[pl.Int128]"

TRUE: Final = pl.Series([True])
FALSE: Final = pl.Series([False])


@attrs.define(eq=False)
class Exact:
    """The values `data / scale`, where no `|data|` is above `bound`."""

    data: pl.Series
    scale: int
    bound: int
    measured: bool = False
    reduced: bool = False

    def measure(self) -> None:
        """Replace the bound, which only ever grows through arithmetic, by the true one."""
        if not self.measured:
            self.bound = max(abs(cast(int, self.data.min()) or 0), abs(cast(int, self.data.max()) or 0))
            self.measured = True

    def reduce(self) -> None:
        """Cancel the power of ten that the scale and all the values share.

        This costs a division, so it is put off until a product needs the room.
        """
        shared, sample = self.scale, self.data
        while not self.reduced:
            shared = math.gcd(shared, *filter(None, _spread_sample(sample)))
            shared = 10 ** (len(str(shared)) - len(str(shared).rstrip("0")))
            while shared > max(self.bound, 1):
                shared //= 10
            if shared == 1:
                break
            divisor = one_row(shared, pl.Int64 if self.data.dtype == pl.Int64 else pl.Int128)
            smaller = self.data // divisor
            inexact = smaller * divisor != self.data
            if not inexact.any():
                self.data, self.scale, self.bound = smaller, self.scale // shared, self.bound // shared
                break
            sample = self.data.filter(inexact)
        self.reduced = True

    @property
    def is_zero(self) -> bool:
        """Known to be zero in every row."""
        return self.bound == 0 and not self.data.has_nulls()


@attrs.frozen(eq=False)
class Ratio:
    """An undivided quotient of two columns, so that it stays exact until rounded. `bottom` is positive or null."""

    top: Exact
    bottom: Exact


Number: TypeAlias = Exact | Ratio


@functools.lru_cache(maxsize=1024)
def one_row(value: int | None, dtype: "type[pl.DataType] | pl.DataType") -> pl.Series:
    """A column of length 1. As an operand it is quicker than a Python number."""
    return pl.Series([value], dtype=dtype)


def _spread_sample(data: pl.Series) -> list[int | None]:
    """About a hundred values from all over a column. Its first rows are one entity's, and say little of the rest."""
    return data[pl.int_range(0, data.len(), data.len() // 100 + 1, dtype=pl.UInt32, eager=True)].to_list()


def null_like(data: pl.Series) -> pl.Series:
    """One null of a column's type."""
    return one_row(None, data.dtype)


def is_true(flags: pl.Series) -> pl.Series:
    """A condition with false in place of null."""
    return TRUE.zip_with(flags, FALSE) if flags.has_nulls() else flags


def is_known(data: pl.Series) -> pl.Series:
    """Which rows are not null. It has length 1 if none is null."""
    if not data.has_nulls():
        return TRUE
    return data.is_not_null() if data.dtype == pl.String else is_true(data == data)


def row_numbers(rows: int) -> pl.Series:
    return pl.int_range(rows, dtype=pl.UInt32, eager=True)


def true_rows(flags: pl.Series) -> pl.Series:
    """The numbers of the rows in which a condition holds."""
    return row_numbers(flags.len()).filter(flags)


def recast(data: pl.Series, dtype: type[pl.DataType]) -> pl.Series:
    """Integers as another type that is known to hold them. Checking that would take five times as long."""
    return data if data.dtype == dtype else data.cast(dtype, wrap_numerical=True)


def _width(bound: Callable[[], int], *operands: Exact) -> tuple[Width, int]:
    """The narrowest integer type that holds an operation's result, and the result's bound.

    `bound` is a function because it is called again after the operands have been measured.
    """
    if bound() > INT64_MAX:
        for operand in operands:
            operand.measure()
    if (most := bound()) > INT128_MAX:
        raise OverflowError("a value is too large to hold exactly")
    return (pl.Int64 if most <= INT64_MAX else pl.Int128), most


def _scaled_data(x: Exact, factor: int, width: Width) -> pl.Series:
    data = recast(x.data, width)
    return data if factor == 1 or x.bound == 0 else data * one_row(factor, width)


def constant(value: Fraction | int | None) -> Exact:
    """The same value in every row."""
    if value is None:
        return Exact(one_row(None, pl.Int64), 1, 0, measured=True, reduced=True)
    width, bound = _width(lambda: abs(value.numerator))
    return Exact(one_row(value.numerator, width), value.denominator, bound, measured=True, reduced=True)


ZERO = constant(0)
ONE = constant(1)


def from_scaled(data: pl.Series, scale: int) -> Exact:
    """The numbers `data / scale`. A column with the same value in every row shrinks to length 1."""
    low, high = cast("int | None", data.min()), cast("int | None", data.max())
    if low is None or high is None:
        return constant(None)
    if low == high and not data.has_nulls():
        return constant(Fraction(low, scale))
    return Exact(data, scale, max(-low, high), measured=True)


def from_pairs(pairs: Sequence[tuple[int, int] | None]) -> Exact:
    """A column from each row's numerator and denominator."""
    scale = math.lcm(*{pair[1] for pair in pairs if pair})
    data = [pair and pair[0] * (scale // pair[1]) for pair in pairs]
    width, bound = _width(lambda: max(map(abs, filter(None, data)), default=0))
    return Exact(pl.Series(data, dtype=width), scale, bound, measured=True)


def as_pairs(x: Number) -> list[tuple[int, int] | None]:
    """Each row's numerator and denominator, not in lowest terms."""
    if isinstance(x, Exact):
        return [None if units is None else (units, x.scale) for units in x.data.to_list()]
    rows = max(x.top.data.len(), x.bottom.data.len())
    tops, bottoms = (full_length(part.data, rows).to_list() for part in (x.top, x.bottom))
    return [
        None if top is None or bottom is None else (top * x.bottom.scale, bottom * x.top.scale)
        for top, bottom in zip(tops, bottoms, strict=True)
    ]


def aligned(*values: Exact) -> tuple[list[pl.Series], int, int]:
    """The values' integers over one denominator, with that denominator and their bound."""
    scale = math.lcm(*(x.scale for x in values))
    width, bound = _width(lambda: max(x.bound * (scale // x.scale) for x in values), *values)
    return [_scaled_data(x, scale // x.scale, width) for x in values], scale, bound


def _as_fraction(x: Number) -> tuple[Exact, Exact]:
    return (x.top, x.bottom) if isinstance(x, Ratio) else (x, ONE)


def _sum(a: Exact, b: Exact, sign: int = 1) -> Exact:
    if b.is_zero and b.data.len() <= a.data.len():
        return a
    if a.is_zero and sign == 1:
        return b
    scale = math.lcm(a.scale, b.scale)
    width, bound = _width(lambda: a.bound * (scale // a.scale) + b.bound * (scale // b.scale), a, b)
    left, right = _scaled_data(a, scale // a.scale, width), _scaled_data(b, scale // b.scale, width)
    return Exact(left + right if sign == 1 else left - right, scale, bound)


def _product(a: Exact, b: Exact) -> Exact:
    if a is ONE or b is ONE:
        return b if a is ONE else a
    if (a.is_zero and not b.data.has_nulls()) or (b.is_zero and not a.data.has_nulls()):
        return ZERO
    for shrink in (b.measure, a.measure, b.reduce, a.reduce):
        if a.bound * b.bound > SAFE_PRODUCT:
            shrink()
    width, bound = _width(lambda: max(a.bound * b.bound, a.bound, b.bound), a, b)
    return Exact(_scaled_data(a, 1, width) * _scaled_data(b, 1, width), a.scale * b.scale, bound)


def add(a: Number, b: Number, sign: int = 1) -> Number:
    """`a + sign × b`."""
    if isinstance(a, Exact) and isinstance(b, Exact):
        return _sum(a, b, sign)
    (p, q), (r, s) = _as_fraction(a), _as_fraction(b)
    return Ratio(_sum(_product(p, s), _product(r, q), sign), _product(q, s))


def subtract(a: Number, b: Number) -> Number:
    return add(a, b, -1)


def negate(a: Number) -> Number:
    return add(ZERO, a, -1)


def multiply(a: Number, b: Number) -> Number:
    if isinstance(a, Exact) and isinstance(b, Exact):
        return _product(a, b)
    (p, q), (r, s) = _as_fraction(a), _as_fraction(b)
    return Ratio(_product(p, r), _product(q, s))


def divide(a: Number, b: Number) -> Number:
    """`a / b`; missing where `b` is zero."""
    if isinstance(b, Exact) and b.data.len() == 1:
        divisor = value_at(b, 0)
        return multiply(a, constant(1 / divisor if divisor else None))
    (p, q), (r, s) = _as_fraction(a), _as_fraction(b)
    top, bottom = _product(p, s), _product(q, r)
    if compare(">", bottom, ZERO).all():
        return Ratio(top, bottom)
    negative = compare("<", bottom, ZERO)
    top, bottom = _choose(negative, _sum(ZERO, top, -1), top), _choose(negative, _sum(ZERO, bottom, -1), bottom)
    return Ratio(top, _choose(compare("=", bottom, ZERO), constant(None), bottom))


_COMPARISONS: dict[str, Callable[[pl.Series, pl.Series], pl.Series]] = {
    "<": pl.Series.__lt__,
    "≤": pl.Series.__le__,
    ">": pl.Series.__gt__,
    "≥": pl.Series.__ge__,
    "=": pl.Series.__eq__,
    "≠": pl.Series.__ne__,
}


def compare(relation: str, a: Number, b: Number) -> pl.Series:
    (p, q), (r, s) = _as_fraction(a), _as_fraction(b)
    (left, right), _, _ = aligned(_product(p, s), _product(r, q))
    return _COMPARISONS[relation](left, right)


def zipped(condition: pl.Series, a: pl.Series, b: pl.Series) -> pl.Series:
    """`a` where the condition holds, `b` where it does not, and null where it is missing."""
    if condition.len() == 1:
        if condition[0] is None:
            return null_like(a)
        return a if condition[0] else b
    # Polars takes the second branch where a condition is null.
    return a.zip_with(condition, b.zip_with(~condition, null_like(b)) if condition.has_nulls() else b)


def _choose(condition: pl.Series, a: Exact, b: Exact) -> Exact:
    (left, right), scale, bound = aligned(a, b)
    return Exact(zipped(condition, left, right), scale, bound)


def choose(condition: pl.Series, a: Number, b: Number) -> Number:
    if isinstance(a, Exact) and isinstance(b, Exact):
        return _choose(condition, a, b)
    (p, q), (r, s) = _as_fraction(a), _as_fraction(b)
    return Ratio(_choose(condition, p, r), _choose(condition, q, s))


def extreme(relation: str, a: Number, b: Number) -> Number:
    """The lesser of two for `<`, the greater for `>`."""
    if isinstance(a, Ratio) or isinstance(b, Ratio):
        return choose(compare(relation, a, b), a, b)
    (left, right), scale, bound = aligned(a, b)
    return Exact(zipped(_COMPARISONS[relation](left, right), left, right), scale, bound)


def absolute(a: Number) -> Number:
    top, bottom = _as_fraction(a)
    size = Exact(top.data.abs(), top.scale, top.bound, top.measured, top.reduced)
    return size if isinstance(a, Exact) else Ratio(size, bottom)


def rounded(x: Number, places: int) -> Exact:
    """Round to `places` decimals, ties away from zero."""
    top, bottom = _as_fraction(x)
    ratio = Fraction(10**places * bottom.scale, top.scale)
    up, down = ratio.numerator, ratio.denominator
    if bottom is ONE and down == 1:
        return top
    width, _ = _width(lambda: 2 * (max(top.bound, 1) * up + max(bottom.bound, 1) * down), top, bottom)
    numerator = _scaled_data(top, up, width)
    negative = numerator < one_row(0, width)
    # Division floors, so a half is added first; a negative tie takes one less, and so goes down.
    if bottom is ONE:
        divisor = one_row(down, width)
        half = one_row((down - 1) // 2, width).zip_with(negative, one_row(down // 2, width))
    else:
        whole = _scaled_data(bottom, down, width)  # all is doubled, so that half of this needs no division
        numerator, divisor = numerator + numerator, whole + whole
        half = whole - one_row(1, width).zip_with(negative, one_row(0, width))
    answer = Exact((numerator + half) // divisor, 10**places, top.bound * up // down + 1)
    width, _ = _width(lambda: answer.bound, answer)
    return Exact(_scaled_data(answer, 1, width), answer.scale, answer.bound)


def whole_units(x: Exact, per_one: int, *, up: bool = False) -> pl.Series:
    """`x × per_one` as 64-bit integers, rounded down or `up`."""
    ratio = Fraction(per_one, x.scale)
    width, _ = _width(lambda: max(x.bound, 1) * ratio.numerator + ratio.denominator, x)
    data = _scaled_data(x, ratio.numerator, width)
    if ratio.denominator > 1:
        data = (data + one_row(ratio.denominator - 1 if up else 0, width)) // one_row(ratio.denominator, width)
    if width is pl.Int64:
        return data
    narrowed = data.cast(pl.Int64, strict=False)
    if narrowed.null_count() > data.null_count():
        raise OverflowError("a value is too large to hold exactly")
    return narrowed


def as_decimals(x: Number, places: int, rows: int) -> pl.Series:
    """A full column of Polars decimals, rounded to some places."""
    near = rounded(x, places)
    return full_length(near.data, rows).cast(pl.Decimal(38, places)) / near.scale


def take(x: Number, rows: pl.Series) -> Number:
    """The values at some rows; null where the row is null."""
    if isinstance(x, Exact):
        return Exact(take_rows(x.data, rows), x.scale, x.bound, reduced=x.reduced)
    return Ratio(cast(Exact, take(x.top, rows)), cast(Exact, take(x.bottom, rows)))


def take_rows(data: pl.Series, rows: pl.Series) -> pl.Series:
    """As `take`, for a plain column."""
    if data.len() <= 1:
        data = data if data.len() else null_like(data)
        return data.zip_with(rows.is_not_null(), null_like(data)) if rows.has_nulls() else data
    if data.dtype == pl.Boolean and rows.len() > 2 * data.len():  # Polars gathers bytes four times as fast as bits
        return data.cast(pl.UInt8)[rows].cast(pl.Boolean)
    return data[rows]


def full_length(data: pl.Series, rows: int) -> pl.Series:
    """Repeat a column of length 1 to `rows` rows. A full column is returned as it is."""
    return data if data.len() == rows else data.new_from_index(0, rows)


def sums(x: Exact, rows: int, edges: pl.Series) -> Exact:
    """Sum the rows between each two neighbouring offsets in `edges`. A sum is missing if any of its terms is."""
    if x.is_zero:
        return ZERO
    width, bound = _width(lambda: max(x.bound, 1) * rows, x)
    data = full_length(_scaled_data(x, 1, width), rows)
    # A running sum is slow, so where most terms are zero it takes only the others.
    terms, offsets, counted = data, edges, data != one_row(0, width)
    if data.has_nulls() or counted.sum() < rows // 2:
        terms, offsets = data.filter(counted), true_rows(counted).search_sorted(edges)
    running = pl.concat([one_row(0, width), terms.cum_sum().alias("")], rechunk=True)[offsets]
    totals = running[1:] - running[:-1]
    if data.has_nulls():
        totals = totals.zip_with(~any_between(data.is_null(), rows, edges), null_like(totals))
    return Exact(totals, x.scale, bound)


def any_between(flags: pl.Series, rows: int, edges: pl.Series) -> pl.Series:
    """Whether a condition holds in any row between each two neighbouring offsets in `edges`. Null counts as false."""
    before = true_rows(full_length(flags, rows)).search_sorted(edges)
    return before[1:] > before[:-1]


def missing(x: Number) -> pl.Series:
    """Which rows are missing. It has length 1 if none is."""
    top, bottom = _as_fraction(x)
    return ~(is_known(top.data) & is_known(bottom.data))


def value_at(x: Number, row: int) -> Fraction | None:
    """One row's value."""
    if isinstance(x, Exact):
        scaled = x.data.item(row if x.data.len() > 1 else 0)
        return None if scaled is None else Fraction(scaled, x.scale)
    top, bottom = x.top, x.bottom
    p, q = (part.data[row if part.data.len() > 1 else 0] for part in (top, bottom))
    return None if p is None or q is None else Fraction(p * bottom.scale, q * top.scale)
