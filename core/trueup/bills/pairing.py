"""Pairs a statement's rows with a run's lines, one bill code at a time, and gives each pair its status."""

from collections.abc import Mapping
from decimal import Decimal
from typing import Final

import attrs
import polars as pl

from trueup.bills.codes import CodeBook
from trueup.bills.days import RunDays, period_in, touches
from trueup.bills.levels import PLACE, Level, levels_of, overlapping
from trueup.runs.ledger import KEY, TOTAL, apart_from
from trueup.runs.run import Run

MATCHED: Final = "matched"
DIFFERING: Final = "differing"
NOT_BILLED: Final = "missing from statement"
NOT_IN_RUN: Final = "missing from run"
NOT_CHECKED: Final = "not checked"
DIFFERENCES: Final = (DIFFERING, NOT_BILLED, NOT_IN_RUN)
DIFFERENCE: Final = pl.col("ours").fill_null(0) - pl.col("billed").fill_null(0)

IN_A_GAP: Final = "the run has a gap here, so its amount is incomplete"


def in_cents(name: str) -> pl.Expr:
    return pl.col(name).round(2, mode="half_away_from_zero").cast(TOTAL)


@attrs.frozen
class Paired:
    """One code's lines, each with a `_line` number; and under those numbers, the run's `parts` and the billed `rows`.

    A line has a `note` on what is in doubt, and `is_owed` unless its difference is not money that someone owes.
    """

    lines: pl.DataFrame
    parts: pl.DataFrame
    rows: pl.DataFrame


def lines_in_range(run: Run, lines: pl.LazyFrame, days: RunDays) -> pl.DataFrame:
    """The ledger's lines, or the figures, that are in the range. Each gets an `_id` and its `period`."""
    return lines.with_columns(period_in(run)).filter(touches(days.asked)).with_row_index("_id").collect()


@attrs.frozen
class Pairing:
    """`billed` has the rows of each code that the run knows, no two of which overlap at different levels."""

    book: CodeBook
    days: RunDays
    ledger: pl.DataFrame
    billed: Mapping[str, pl.DataFrame]
    tolerance: Decimal
    is_theirs: pl.Expr
    """Which of the run's lines are of participants that the statement is for."""

    def pair(self) -> dict[str, Paired]:
        """A line that is billed under one of its codes is not missing under another, and is missing only once."""
        ours = {code: self._ours(code) for code in self.billed}
        claims = {code: self._claims(ours[code], rows) for code, rows in self.billed.items()}
        of_lines = [code for code in self.billed if not self.book.meanings[code].step]
        taken = pl.concat([self.ledger.select("_id").clear(), *(claims[code].select("_id") for code in of_lines)])
        paired = {}
        for code in sorted(self.billed, key=self._breadth):
            unbilled = ours[code].join(taken if code in of_lines else claims[code], on="_id", how="anti")
            if code in of_lines:
                taken = pl.concat([taken, unbilled.select("_id")])
            unclaimed = unbilled.select("_id", *levels_of(self.billed[code])[0].place())
            paired[code] = self._paired(code, ours[code], claims[code], unclaimed)
        return paired

    def _breadth(self, code: str) -> tuple[int, Level, str]:
        return len(self.book.meanings[code].settlements), levels_of(self.billed[code])[-1], code

    def _ours(self, code: str) -> pl.DataFrame:
        """A whole market's lines are compared only if the statement names it, or the run has no others."""
        run, meaning = self.book.run, self.book.meanings[code]
        if meaning.step:
            figures = run.figures.lazy().filter(self.is_theirs, step=meaning.step)
            ours = lines_in_range(
                run, figures.with_columns(pl.col("hour_beginning").dt.convert_time_zone("UTC")), self.days
            )
        else:
            ours = self.ledger.filter(pl.col("settlement").is_in(meaning.settlements))
        return apart_from(set(run.manifest.aggregates) - set(self.billed[code]["participant"].unique()), ours)

    def _claims(self, ours: pl.DataFrame, billed: pl.DataFrame) -> pl.DataFrame:
        """The `_id` of each of our lines that a billed row covers, with that row's place."""
        found = []
        for level in levels_of(billed):
            lines = apart_from(self.book.run.manifest.aggregates, ours) if level.all_participants else ours
            places = lines.select("_id", *level.place())
            found.append(places.join(billed.filter(level.has_row()), on=PLACE, how="semi", nulls_equal=True))
        return pl.concat(found)

    def _paired(self, code: str, ours: pl.DataFrame, claims: pl.DataFrame, unclaimed: pl.DataFrame) -> Paired:
        billed, meaning = self.billed[code], self.book.meanings[code]
        sums = billed.group_by(PLACE).agg(pl.col("billed").sum())
        places = pl.concat([sums, unclaimed.select(PLACE).unique()], how="diagonal").with_row_index("_line")
        numbers = places.select(*PLACE, "_line")
        parts = pl.concat([claims, unclaimed]).join(numbers, on=PLACE, nulls_equal=True).select("_id", "_line")
        parts = parts.join(ours, on="_id").select("_line", "_id", *KEY, "period", "amount")
        totals = parts.group_by("_line").agg(
            pl.col("settlement").unique().sort().str.join("+"),
            _participant=pl.when(pl.col("participant").n_unique() == 1).then(pl.col("participant").first()),
            ours=pl.col("amount").cast(TOTAL).sum(),
        )
        lines = self._with_doubts(code, places.join(totals, on="_line", how="left")).with_columns(in_cents("billed"))
        status = (
            pl.when(~pl.col("is_checked"))
            .then(pl.lit(NOT_CHECKED))
            .when(DIFFERENCE.abs() <= self.tolerance)
            .then(pl.lit(MATCHED))
            .when(pl.col("ours").is_null())
            .then(pl.lit(NOT_IN_RUN))
            .when(pl.col("billed").is_null())
            .then(pl.lit(NOT_BILLED))
            .otherwise(pl.lit(DIFFERING))
        )
        lines = lines.with_columns(
            participant=pl.coalesce(
                "participant", "_participant", pl.when(pl.col("ours").is_null()).then(self._owner())
            ),
            bill_code=pl.lit(code),
            settlement=pl.col("settlement").fill_null(meaning.settlements[0]),
            status=status,
        )
        return Paired(lines, parts, billed.join(numbers, on=PLACE, nulls_equal=True))

    def _owner(self) -> pl.Expr:
        """The participant of a row that names none: the only one in the run, or the only one with its entity."""
        pairs = self.ledger.select("participant", "entity").unique()
        if pairs["participant"].n_unique() == 1:
            return pl.lit(pairs["participant"][0])
        sole = pairs.filter(pl.col("entity").is_unique())
        return pl.col("entity").replace_strict(
            sole["entity"], sole["participant"], default=None, return_dtype=pl.String
        )

    def _with_doubts(self, code: str, lines: pl.DataFrame) -> pl.DataFrame:
        meaning, when = self.book.meanings[code], ["operating_day", "period"]
        doubts = [
            (*key, *attrs.astuple(self.days.doubt(key[0], key[1], meaning))) for key in lines[when].unique().rows()
        ]
        schema = [*when, "_of_days", "is_owed", "is_checked"]
        lines = lines.join(pl.DataFrame(doubts, schema=schema, orient="row"), on=when)
        in_a_gap = self.days.in_a_gap(lines, meaning)
        restated = self._restated(code, lines)
        doubt = pl.concat_str(
            pl.col("_of_days").replace("", None),
            pl.when(in_a_gap).then(pl.lit(IN_A_GAP)),
            *map(pl.lit, self.book.not_settled_under(code)),
            separator="; ",
            ignore_nulls=True,
        ).replace("", None)
        return lines.with_columns(
            doubt=doubt,
            note=pl.concat_str(doubt, restated, separator="; ", ignore_nulls=True).replace("", None),
            is_owed=pl.col("is_owed") & ~pl.lit(in_a_gap) & restated.is_null(),
            is_restated=restated.is_not_null(),
        )

    def _restated(self, code: str, lines: pl.DataFrame) -> pl.Expr:
        """Why a line's dollars would be counted twice: it is a step, or a broader code bills them too."""
        meaning = self.book.meanings[code]
        if meaning.step:
            return pl.lit(f"a step of {meaning.settlements[0]}, and no payment of its own")
        reasons = [pl.lit(None, pl.String)]
        for other, rows in self.billed.items():
            theirs = self.book.meanings[other]
            shares_lines = not theirs.step and set(meaning.settlements) & set(theirs.settlements)
            if shares_lines and self._breadth(other) > self._breadth(code):
                reasons.append(
                    pl.when(overlapping(lines, rows)).then(pl.lit(f"also billed, and counted, under {other}"))
                )
        return pl.coalesce(reasons)
