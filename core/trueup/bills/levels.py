"""The level of detail of a statement's rows: an hour, a day or a month, with or without entities and participants."""

import itertools
from collections.abc import Iterable
from typing import Final

import attrs
import polars as pl

PERIODS: Final = ("hour", "day", "month")
PLACE: Final = ["operating_day", "hour_beginning", "participant", "entity", "period"]
"""What a row covers. A month goes by its first day, and a blank participant or entity stands for all."""


def longest(periods: Iterable[str]) -> str:
    return max(periods, key=PERIODS.index)


def last_day() -> pl.Expr:
    """The last day that a row covers."""
    day = pl.col("operating_day")
    return pl.when(period="month").then(day.dt.month_end()).otherwise(day)


@attrs.frozen(order=True)
class Level:
    """Levels sort from the finest to the coarsest."""

    period: str = attrs.field(order=PERIODS.index)
    all_entities: bool
    all_participants: bool

    def holding(self, other: "Level") -> "Level":
        """The finest level that rows of both can be summed to."""
        return Level(
            longest([self.period, other.period]),
            self.all_entities or other.all_entities,
            self.all_participants or other.all_participants,
        )

    def place(self) -> list[pl.Expr]:
        """The columns of `PLACE` that rows of this level or a finer one have at this level."""
        day = pl.col("operating_day")
        is_blank = {
            "hour_beginning": self.period != "hour",
            "participant": self.all_participants,
            "entity": self.all_entities,
        }
        return [
            day.dt.month_start() if self.period == "month" else day,
            *(pl.when(day.is_null() if blank else day.is_not_null()).then(name) for name, blank in is_blank.items()),
            pl.lit(self.period).alias("period"),
        ]

    def has_row(self) -> pl.Expr:
        """Whether a row is at this level."""
        return pl.all_horizontal(
            pl.col("period") == self.period,
            pl.col("entity").is_null() == self.all_entities,
            pl.col("participant").is_null() == self.all_participants,
        )

    def lies_in(self, rows: pl.DataFrame, others: pl.DataFrame) -> pl.Series:
        """For each row, whether one of `others` has the same place at this level."""
        places = others.select(self.place()).unique().with_columns(_found=True)
        found = rows.select(self.place()).join(places, on=PLACE, how="left", nulls_equal=True, maintain_order="left")
        return found["_found"].is_not_null()


def levels_of(rows: pl.DataFrame) -> list[Level]:
    """The levels that some rows have, the finest first."""
    found = rows.select("period", pl.col("entity").is_null(), pl.col("participant").is_null()).unique()
    return sorted(itertools.starmap(Level, found.rows()))


def no_finer_than(period: str, rows: pl.DataFrame) -> pl.DataFrame:
    """Rows with the place of any shorter period widened to `period`."""
    floor = Level(period, all_entities=False, all_participants=False)
    parts = (rows.filter(level.has_row()).with_columns(level.holding(floor).place()) for level in levels_of(rows))
    return pl.concat(parts)


def subtotals(rows: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Of one code's rows, those that equal the sum of finer ones; and any others that cover what finer ones do."""
    kept, equal, unequal = rows.clear(), [rows.clear()], [rows.clear()]
    for level in levels_of(rows):
        own = rows.filter(level.has_row())
        inside = [kept.filter(finer.has_row()) for finer in levels_of(kept) if level.holding(finer) == level]
        sums = pl.concat([kept.clear(), *inside]).group_by(level.place()).agg(_sum=pl.col("billed").sum())
        is_sum = (pl.col("billed").sum().over(PLACE) == pl.col("_sum")).fill_null(False)
        is_equal = (
            own.join(sums, on=PLACE, how="left", nulls_equal=True, maintain_order="left").select(is_sum).to_series()
        )
        equal.append(own.filter(is_equal))
        unequal.append(own.filter(~is_equal & overlapping(own, kept)))
        kept = pl.concat([kept, own.filter(~is_equal)])
    return pl.concat(equal), pl.concat(unequal)


def without_overlaps(rows: pl.DataFrame) -> pl.DataFrame:
    """Rows that cover some of the same lines at different levels are given one place, which holds them all."""
    for one, other in itertools.combinations(levels_of(rows), 2):
        both = one.holding(other)
        shared = both.lies_in(rows, rows.filter(one.has_row())) & both.lies_in(rows, rows.filter(other.has_row()))
        if shared.any():
            merged = rows.filter(shared).with_columns(both.place())
            return without_overlaps(pl.concat([rows.filter(~shared), merged]))
    return rows


def overlapping(rows: pl.DataFrame, others: pl.DataFrame) -> pl.Series:
    """For each row, whether it covers some of the same hours, entities and participants as one of `others`."""
    found = pl.repeat(False, rows.height, eager=True)
    for own, theirs in itertools.product(levels_of(rows), levels_of(others)):
        is_own = rows.select(own.has_row()).to_series()
        found |= is_own & own.holding(theirs).lies_in(rows, others.filter(theirs.has_row()))
    return found
