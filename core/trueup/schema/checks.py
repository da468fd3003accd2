"""Ready-made checks for a table's `checks` and `sequence_checks`."""

from collections.abc import Iterator, Sequence

import polars as pl

from trueup.schema.calendar import HOUR
from trueup.schema.columns import MILLION
from trueup.schema.table import Cells, Check, Fault

__all__ = ["Fault", "at_most", "either", "inside_one_hour", "no_overlap", "ordered", "required_when", "rising_curve"]


def either(*alternatives: Sequence[str]) -> Check:
    """Each row gives all the columns of at least one alternative."""

    def check(cells: Cells) -> Iterator[Fault]:
        given = [pl.all_horizontal(cells(name).is_not_null() for name in names) for names in alternatives]
        wanted = ", or ".join(" and ".join(names) for names in alternatives)
        lacking = pl.select(~pl.any_horizontal(given)).to_series()
        yield Fault(lacking, alternatives[0][0], "is blank, and nothing stands in for it", f"Give {wanted}.")

    return check


def required_when(column: str, *, positive: str) -> Check:
    """`column` is given wherever another is above zero."""

    def check(cells: Cells) -> Iterator[Fault]:
        lacking = cells(column).is_null() & (cells(positive) > 0)
        yield Fault(lacking, column, f"is blank though {positive} is above 0", f"Give {column} for these rows.")

    return check


def ordered(first: str, second: str, *, strictly: bool = True) -> Check:
    """`second` comes after `first`, or is equal to it if not `strictly`."""

    def check(cells: Cells) -> Iterator[Fault]:
        wrong = cells(second) <= cells(first) if strictly else cells(second) < cells(first)
        relation = "is not after" if strictly else "is before"
        yield Fault(wrong, second, f"{relation} {first}", f"Correct {first} or {second}.")

    return check


def at_most(column: str, limit: str) -> Check:
    """`column` is not above another."""

    def check(cells: Cells) -> Iterator[Fault]:
        yield Fault(cells(column) > cells(limit), column, f"is above {limit}", f"Correct {column} or {limit}.")

    return check


def rising_curve(quantity: str, price: str, points: int) -> Check:
    """Columns `quantity_1`, `price_1` and on are filled in pairs from the first; quantities rise, prices never fall."""

    def check(cells: Cells) -> Iterator[Fault]:
        pairs = "Give each point both its columns, and number the points from 1 without a break."
        rises = "Along a bid curve MW must rise and prices must not fall. Correct the point, or put them in order."
        for k in range(1, points + 1):
            x, y = f"{quantity}_{k}", f"{price}_{k}"
            if cells(x).null_count() == cells(y).null_count() == cells(x).len():
                continue
            x0, y0 = f"{quantity}_{k - 1}", f"{price}_{k - 1}"
            for blank, given in [(x, y), (y, x), (x0, x)] if k > 1 else [(x, y), (y, x)]:
                if cells(blank).has_nulls():
                    is_blank = cells(blank).is_null() & cells(given).is_not_null()
                    yield Fault(is_blank, blank, f"is blank though {given} is given", pairs)
            if k > 1:
                yield Fault(cells(x) <= cells(x0), x, f"does not rise above {x0}", rises)
                yield Fault(cells(y) < cells(y0), y, f"falls below {y0}", rises)

    return check


def inside_one_hour(end: str, seconds: str) -> Check:
    """An interval never crosses a clock hour."""

    def check(cells: Cells) -> Iterator[Fault]:
        crosses = cells(seconds) // MILLION > (cells(end) - 1) % HOUR + 1
        fix = f"An interval is stamped at its end and lies inside one hour. Correct {end} or {seconds}."
        yield Fault(crosses, seconds, "makes the interval cross a clock hour", fix)

    return check


def no_overlap(owner: str, *, end: str, start: str = "", seconds: str = "") -> Check:
    """A sequence check: one owner's periods, each with a `start` or a length in `seconds`, do not overlap."""

    def check(cells: Cells) -> Iterator[Fault]:
        begins = cells(start) if start else cells(end) - cells(seconds) // MILLION
        overlaps = (begins < cells(end).shift(1)) & (cells(owner) == cells(owner).shift(1))
        fix = f"Each moment belongs to one row per {owner}. Correct the times, or remove one of the rows."
        yield Fault(overlaps, start or end, f"overlaps the previous period of this {owner}", fix)

    return check
