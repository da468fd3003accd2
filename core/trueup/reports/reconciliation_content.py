"""What the report of a reconciliation says."""

import functools
from collections.abc import Iterator
from decimal import Decimal

import polars as pl

from trueup.bills.pairing import DIFFERENCES, MATCHED, NOT_CHECKED
from trueup.errors import counted
from trueup.explain.brief_batch import LedgerLine
from trueup.jobs.reconcile import Reconciliation
from trueup.reports.content import (
    Line,
    Listing,
    ReportContent,
    Section,
    column_totals,
    days_and_tariff,
    ledger_line,
    market_note,
    missing_from,
    money,
    with_titles,
)
from trueup.runs.ledger import KEY, apart_from, when_of
from trueup.runs.run import Run, total_of


def reconciliation_content(reconciliation: Reconciliation) -> ReportContent:
    run, lines = reconciliation.run, reconciliation.lines
    differences = lines.filter(pl.col("status").is_in(DIFFERENCES))
    note = "A code that only one side knows is not checked, and is no difference."
    days = reconciliation.days
    limits = f"; only {days} is checked" if days.first or days.last else ""
    owed = reconciliation.owed
    preface = [
        Listing("Who owes whom", list(who_owes_whom(owed, reconciliation.counterparty))),
        Listing("Billed, but not checked, largest first", billed_not_checked(reconciliation)),
        Listing("Dollars checked, counting payments and charges alike", dollars_checked(reconciliation)),
    ]
    sections = [Section("By bill code", with_titles(reconciliation.by_code, run.registry), note)]
    if owed.height:
        shown = owed if (owed["not_counted"] != 0).any() else owed.drop("not_counted")
        market, total = market_note(run.manifest.aggregates, owed), column_totals(run.manifest.aggregates, shown)
        sections.insert(0, Section("By participant", shown, market, total=total, in_terminal=owed.height > 1))
    return ReportContent(
        title="Reconciliation",
        subtitle=f"{run.path.name} against the statement, {days_and_tariff(run.manifest)}{limits}",
        runs=run.name,
        headlines=[
            *amount_headlines(apart_from(run.manifest.aggregates, owed), reconciliation.counterparty),
            ("Lines that differ", differences.height),
            *((f"Lines {status}", int((lines["status"] == status).sum())) for status in (MATCHED, NOT_CHECKED)),
        ],
        missing=missing_from(run),
        preface=[listing for listing in preface if listing.items],
        sections=sections,
        notices=reconciliation.notices,
        manifests=[run.manifest],
        registry=run.registry,
        load_lines=lambda: lines,
        measure="difference",
        add_details=functools.partial(_with_largest_parts, reconciliation),
        lines_behind=functools.partial(_lines_behind, run),
        has_calculation=pl.col("part").is_not_null(),
        is_changed=pl.col("status").is_in(DIFFERENCES),
    )


def _with_largest_parts(reconciliation: Reconciliation, lines: pl.DataFrame) -> pl.DataFrame:
    """Lines with a `part` to work: the largest ledger line in each, or else the line itself, to say why it has none."""
    ledger, own = reconciliation.run.ledger, pl.col("settlement").str.split("+").list.first()
    as_part = pl.struct(*KEY, "amount").alias("part")
    numbered = reconciliation.parts.unique("line", keep="first").drop("amount")
    largest = numbered.join(ledger, on=KEY, how="left", nulls_equal=True).select("line", as_part)
    by_day = [name for name in KEY if name != "hour_beginning"]
    of_days = ledger.sort(pl.col("amount").abs(), maintain_order=True).unique(by_day, keep="last")
    differences = reconciliation.lines.filter(pl.col("status").is_in(DIFFERENCES)).with_row_index("line", offset=1)
    place = [*KEY, "bill_code", "period"]
    of_differences = differences.join(largest, on="line").select(*place, "part").unique(place)
    found = lines.join(of_differences, on=place, how="left", nulls_equal=True, maintain_order="left").with_columns(own)
    for key, rows in ((KEY, ledger), (by_day, of_days)):
        found = found.join(rows.select(*key, as_part), on=key, how="left", nulls_equal=True, maintain_order="left")
        fits = pl.lit(True) if key is KEY else pl.col("period") == "day"
        found = found.with_columns(pl.coalesce("part", pl.when(fits).then("part_right"))).drop("part_right")
    is_unpaid = pl.col("status").is_in(DIFFERENCES) & pl.col("entity").is_not_null() & (pl.col("period") != "month")
    itself = pl.when(is_unpaid).then(pl.struct(*KEY, amount=pl.lit(None, ledger["amount"].dtype)))
    return lines.with_columns(found.select(pl.coalesce("part", itself)))


def _lines_behind(run: Run, line: Line) -> list[tuple[str, LedgerLine]]:
    part, heading = line["part"], ""
    if part["amount"] is not None and part["amount"] != line["ours"]:
        heading = f"Our largest line behind this one: {part['entity']}, {when_of(part)}, {money(part['amount'])}"
    return [(heading, ledger_line(run.explainer, part, part["amount"]))]


def amount_headlines(owed: pl.DataFrame, other: str) -> Iterator[tuple[str, Decimal]]:
    yield f"Underpaid ({other} owes)", total_of(owed, "underpaid")
    yield f"Overpaid (owed to {other})", total_of(owed, "overpaid")
    if (owed["not_counted"] != 0).any():
        yield "Not counted as owed", total_of(owed, "not_counted")
    yield "Ours less billed", total_of(owed, "difference")


def who_owes_whom(owed: pl.DataFrame, other: str) -> Iterator[str]:
    for participant, underpaid, overpaid, not_counted, _ in owed.iter_rows():
        name = participant or "the participant"
        unnamed = "" if participant else ", on lines that belong to no one participant of the run"
        if underpaid:
            yield f"{other} owes {name} {money(underpaid)}: underpaid, or charged too much{unnamed}"
        if overpaid:
            yield f"{name} owes {other} {money(overpaid)}: overpaid, or charged too little{unnamed}"
        if not_counted:
            yield f"{money(not_counted)} of the difference for {name} is not counted as owed: each line's note says why"


def billed_not_checked(reconciliation: Reconciliation) -> list[str]:
    """A sentence for each code with billed amounts that could not be checked, the largest first."""
    sentences = []
    for code, lines, billed, gross, why in reconciliation.not_checked.iter_rows():
        both_ways = "" if gross == abs(billed) else f" ({money(gross)} counting payments and charges alike)"
        sentences.append(f"{code}: {money(billed)}{both_ways} in {counted(lines, 'line')}: {why}")
    return sentences


def dollars_checked(reconciliation: Reconciliation) -> list[str]:
    """For each side of a reconciliation, how many dollars were checked, out of how many."""
    sides = {"the run's": reconciliation.ours_checked, "the statement's": reconciliation.billed_checked}
    return [f"{money(side.dollars)} of {whose} {money(side.out_of)}" for whose, side in sides.items()]
