"""Keeps a month's bills, reconciles them with their versions, and records what is billed and what is disputed."""

import datetime as dt
import hashlib
import io
from collections.abc import Iterator, Mapping
from decimal import Decimal
from pathlib import Path

import attrs
import polars as pl

from trueup.bills.codes import CodeBook
from trueup.bills.days import days_of, period_in, touches
from trueup.bills.pairing import DIFFERENCES
from trueup.bills.statement import Statement
from trueup.defaults import DISPUTE_MONTHS
from trueup.errors import InputError, Problem, counted
from trueup.ingest.diagnostics import Diagnostics
from trueup.ingest.formats.files import FileFinder
from trueup.ingest.input_reader import Input
from trueup.ingest.layouts.choice import LayoutPath
from trueup.jobs.reconcile import Reconciliation, read_for
from trueup.notices import Notice, NoticeKind
from trueup.registry.dated import Days
from trueup.registry.registry import Registry
from trueup.runs.ledger import TOTAL, sum_or_null
from trueup.runs.run import Run
from trueup.schema import calendar
from trueup.store.store import verified
from trueup.tariffs.rules import Rules
from trueup.tariffs.tariff import Tariff
from trueup.workspace.amounts import as_cents
from trueup.workspace.context import first_day
from trueup.workspace.cover import CheckedBill
from trueup.workspace.database import Database
from trueup.workspace.disputes import followed
from trueup.workspace.folder import BILLS, Change
from trueup.workspace.records import Bill, Dispute, Total, Version
from trueup.workspace.versions import open_version, version_of

_READ = "as-read.parquet"


@attrs.frozen
class Billing:
    folder: Path
    database: Database
    tariff: Tariff
    registry: Registry

    def keep(self, bill: Bill, statement: Input, layout: LayoutPath | None, change: Change) -> Reconciliation:
        """Take in a bill, whose name and digest are not known yet. The same one again only changes its options."""
        run = self._run(bill.month, bill.version)
        book = CodeBook.of(run, None)
        read = _within_month(read_for(book, statement, layout), bill.month)
        data = io.BytesIO()
        read.rows.with_columns(pl.col("file").str.replace(r"^[^!]*[/\\]", "")).write_parquet(data)
        bill = attrs.evolve(bill, name=Path(read.name).name, sha256=hashlib.sha256(data.getvalue()).hexdigest())
        same = {"month": bill.month, "version": bill.version, "issued": str(bill.issued), "sha256": bill.sha256}
        for kept in self.database.records(Bill, **same):
            bill = attrs.evolve(bill, id=kept.id, deadline=bill.deadline or kept.deadline)
            break
        else:
            _write_copy(change.put(f"{BILLS}/{bill.id}"), data.getvalue(), read.name)
        checked = CheckedBill.of(bill, read, book)
        if not checked.result.checked_anything:
            why = "; ".join(checked.result.not_checked["why"].drop_nulls().unique(maintain_order=True).head(3))
            fix = "Give a bill for this month's settlements. --layout says what your own codes mean."
            raise InputError(Problem(f"nothing on it can be checked: {why}", fix, read.name), notices=read.notices)
        self.database.replace(Bill, [bill], id=bill.id)
        self.reconcile(bill.month, {bill.version: run}, checked)
        notices = [Notice(NoticeKind.STATEMENT, text) for text in _remarks(checked)]
        return attrs.evolve(checked.result, notices=[*checked.result.notices, *notices])

    def reconcile(self, month: str, runs: Mapping[str, Run], new: CheckedBill | None = None) -> None:
        """Record a month's disputes, and the totals of those of its versions whose `runs` are given."""
        numbers = {version.name: version.number for version in self.database.records(Version, month=month)}
        bills = sorted(self.database.records(Bill, month=month), key=lambda b: (numbers[b.version], b.issued, b.id))
        checked = [new if new and new.bill == bill else self.check(bill, runs.get(bill.version)) for bill in bills]
        for name, run in runs.items():
            totals = _totals(run, [each for each in checked if each.bill.version == name])
            self.database.replace(Total, (Total(month, name, *row) for row in totals.rows()), month=month, version=name)
        disputes = followed(self.database.records(Dispute, month=month), checked, self.database.next_id(Dispute))
        deadline = self._deadline(bills) if bills else None
        self.database.replace(Dispute, (attrs.evolve(each, deadline=deadline) for each in disputes), month=month)

    def withdraw(self, month: str, version: str, issued: dt.date) -> None:
        """Take a version's bills of one day out of the books. Their copies stay."""
        bills = self.database.records(Bill, month=month, version=version)
        if not any(bill.issued == issued for bill in bills):
            fix = f"Its bills are of: {', '.join(str(bill.issued) for bill in bills) or 'no day'}."
            raise InputError(Problem(f"version {version} of {month} has no bill issued on {issued}", fix))
        self.database.replace(Bill, [], month=month, version=version, issued=str(issued))
        self.reconcile(month, {version: self._run(month, version)})

    def check(self, bill: Bill, run: Run | None = None) -> CheckedBill:
        """A kept bill beside its version."""
        rows = pl.read_parquet(verified(self.folder / BILLS / str(bill.id) / _READ, bill.sha256))
        book = CodeBook.of(run or self._run(bill.month, bill.version), None)
        try:
            return CheckedBill.of(bill, Statement(rows, bill.name), book)
        except InputError as error:
            cause = (
                f"the bill of {bill.issued} for version {bill.version} of {bill.month} no longer fits it: "
                f"{error.problems[0]}"
            )
            raise InputError(
                Problem(cause, "Take it out with `trueup workspace withdraw`, and give it again.")
            ) from None

    def _run(self, month: str, version: str) -> Run:
        return open_version(self.folder, version_of(self.database, month, version), self.registry)

    def _deadline(self, bills: list[Bill]) -> dt.date | None:
        """The one that the user last gave, or else the tariff's, which runs from the first bill."""
        if given := [bill for bill in bills if bill.deadline]:
            return max(given, key=lambda bill: bill.id).deadline
        issued, parameter = min(bill.issued for bill in bills), self.registry.parameters.get(DISPUTE_MONTHS)
        months = parameter and Rules(self.registry, self.tariff).value(parameter, issued)
        if not isinstance(months, Decimal):
            return None
        last = calendar.month_end(calendar.add_months(issued, int(months)))
        return last.replace(day=min(issued.day, last.day))


def _within_month(statement: Statement, month: str) -> Statement:
    """One invoice may settle several months."""
    days, rows = Days(first_day(month), calendar.month_end(first_day(month))), statement.rows
    inside = rows.filter(touches(days))
    if inside.is_empty():
        cause = f"has no row for {month}: it covers {days_of(rows)}"
        raise InputError(Problem(cause, "Give the month of the operating days that it bills.", statement.name))
    others = [
        f"{counted(rows.height - inside.height, 'row')} of other months were left out. Give the bill for those too"
    ]
    notices = [Notice(NoticeKind.STATEMENT, text) for text in others if inside.height < rows.height]
    return attrs.evolve(statement, rows=inside, notices=[*statement.notices, *notices])


def _write_copy(folder: Path, rows: bytes, path: str) -> None:
    folder.mkdir()
    (folder / _READ).write_bytes(rows)
    for number, file in enumerate(FileFinder(Diagnostics([])).walk(Path(path)) if path else ()):
        (folder / (f"{number}-{file.name}" if (folder / file.name).exists() else file.name)).write_bytes(
            file.read_whole()
        )


def _our_lines(run: Run) -> pl.DataFrame:
    by = "operating_day", "participant", "settlement"
    sums = run.scan().group_by(by).agg(pl.col("amount").cast(TOTAL).sum())
    return sums.with_columns(period_in(run), bill_code=pl.lit(None, pl.String)).collect()


def _totals(run: Run, bills: list[CheckedBill]) -> pl.DataFrame:
    """Each participant's cents: ours, billed and not invoiced. A bill replaces what it covers of those before it."""
    is_covered = pl.any_horizontal(False, *(bill.covers() for bill in bills))
    ours = _our_lines(run).with_columns(not_invoiced=pl.when(~is_covered).then("amount"))
    billed: list[pl.DataFrame] = []
    for bill in bills:
        billed = [*(lines.filter(~bill.covers()) for lines in billed), bill.own_lines.drop_nulls("billed")]
    rows = pl.concat([ours.with_columns(billed=pl.lit(None, TOTAL)), *billed], how="diagonal")
    if (names := ours["participant"].unique()).len() == 1:
        rows = rows.with_columns(pl.col("participant").fill_null(names[0]))
    elif billed:  # a code that we do not know may name only an entity
        owners = run.scan().select("entity", "participant").unique().filter(pl.col("entity").is_unique()).collect()
        owner = pl.col("entity").replace_strict(*owners, default=None, return_dtype=pl.String)
        rows = rows.with_columns(pl.col("participant").fill_null(owner))
    sums = rows.group_by("participant").agg(pl.sum("amount"), sum_or_null("billed"), pl.sum("not_invoiced"))
    return sums.select("participant", *map(as_cents, ("amount", "billed", "not_invoiced"))).sort("participant")


def _remarks(checked: CheckedBill) -> Iterator[str]:
    ours, lines = _our_lines(checked.result.run), checked.result.lines
    if others := set(ours.filter(~touches(checked.days))["operating_day"]):
        yield (
            f"The bill covers {checked.days}, so our lines of {calendar.days_text(others)} are not disputed. "
            "If it should have had them, give it again with --from and --to"
        )
    if others := set(ours.filter(~checked.is_for())["participant"]):
        yield f"The bill is not for {', '.join(sorted(others))}, whose lines are not disputed"
    if count := lines.filter(pl.col("status").is_in(DIFFERENCES), pl.col("who_owes").is_null()).height:
        yield f"No dispute was opened for {counted(count, 'difference')} that nobody is known to owe"
