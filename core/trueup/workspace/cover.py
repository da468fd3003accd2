"""What a bill covers. One may be for a week, a participant or a few codes, and says nothing of the rest."""

import attrs
import polars as pl

from trueup.bills.codes import CodeBook
from trueup.bills.days import days_of, touches
from trueup.bills.pairing import NOT_CHECKED
from trueup.bills.statement import Statement
from trueup.jobs.reconcile import Reconciliation, compared_with
from trueup.registry.dated import Days
from trueup.workspace.amounts import as_dollars
from trueup.workspace.records import Bill


@attrs.frozen
class CheckedBill:
    """A bill beside its version, on some `days` and for some `participants`, or with none for all."""

    bill: Bill
    result: Reconciliation
    days: Days
    participants: list[str]

    @classmethod
    def of(cls, bill: Bill, statement: Statement, book: CodeBook) -> "CheckedBill":
        """Unless the bill was given other days, it covers those from its first row to its last."""
        rows = statement.rows
        monthly = [code for code, meaning in book.meanings.items() if meaning.per == "month"]
        by_day = rows.filter(~pl.col("bill_code").is_in(monthly))
        own = days_of(by_day if by_day.height else rows.with_columns(period=pl.lit("month")))
        days, participants = Days(bill.first_day or own.first, bill.last_day or own.last), _participants(rows, book)
        return cls(
            bill, compared_with(book, statement, days, as_dollars(bill.tolerance), participants), days, participants
        )

    @property
    def own_lines(self) -> pl.DataFrame:
        """The lines whose dollars no other line has."""
        return self.result.lines.filter(~self.result.is_restated)

    def is_for(self) -> pl.Expr:
        """Whether a line is of its participants."""
        return pl.col("participant").is_in(self.participants).fill_null(False) if self.participants else pl.lit(True)

    def covers(self) -> pl.Expr:
        """Whether it speaks of a line, ours or another bill's, that has a `period`."""
        checked = self.own_lines.filter(pl.col("status") != NOT_CHECKED)["settlement"].unique()
        names = [name for joined in checked for name in joined.split("+")]
        is_named = pl.col("settlement").str.split("+").list.eval(pl.element().is_in(names)).list.any()
        unchecked = self.own_lines.filter(status=NOT_CHECKED).drop_nulls("billed")["bill_code"].unique()
        has_code = pl.col("settlement").is_null() & pl.col("bill_code").is_in(unchecked.implode())
        return touches(self.days) & self.is_for() & (is_named.fill_null(False) | has_code.fill_null(False))


def _participants(rows: pl.DataFrame, book: CodeBook) -> list[str]:
    """Those whom its rows name, or whose entities they name. Where that leaves a doubt, it is for all."""
    ours = book.run.scan_details().select("participant", "entity").unique().collect()
    named, unnamed = set(rows["participant"].drop_nulls()), rows.filter(pl.col("participant").is_null())
    if unnamed["entity"].has_nulls() or named - set(ours["participant"]):
        return []
    if set(unnamed["entity"]) - set(ours["entity"]):
        return []
    return sorted(named.union(ours.join(unnamed, on="entity", how="semi")["participant"]))
