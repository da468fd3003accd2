"""What the report of a reconciliation says."""

from collections.abc import Iterator
from decimal import Decimal

import polars as pl

from trueup.errors import counted
from trueup.jobs.reconcile import Reconciliation
from trueup.jobs.reconciling.pairing import DIFFERENCES, MATCHED, NOT_CHECKED
from trueup.reports.content import (
    Line,
    Listing,
    ReportContent,
    Section,
    command_to_explain,
    days_and_tariff,
    market_note,
    missing_from,
    money,
    with_absent_table_notes,
    with_titles,
)
from trueup.runs.ledger import apart_from
from trueup.runs.run import Run, total_of


def reconciliation_content(reconciliation: Reconciliation) -> ReportContent:
    run, lines = reconciliation.run, reconciliation.lines
    differences = lines.filter(pl.col("status").is_in(DIFFERENCES))
    by_code = with_absent_table_notes(reconciliation.by_code, run.absent_tables)
    note = "A code that only one side knows is not checked, and is no difference."
    days = reconciliation.days
    limits = f"; only {days} is checked" if days.first or days.last else ""
    owed = reconciliation.owed
    preface = [
        Listing("Who owes whom", list(_who_owes_whom(owed))),
        Listing("Billed, but not checked, largest first", billed_not_checked(reconciliation)),
        Listing("Dollars checked, counting payments and charges alike", dollars_checked(reconciliation)),
    ]
    sections = [Section("By bill code", with_titles(by_code, run.registry), note)]
    if owed.height > 1:
        shown = owed if (owed["not_counted"] != 0).any() else owed.drop("not_counted")
        sections.insert(0, Section("By participant", shown, market_note(run.manifest.aggregates, owed)))
    return ReportContent(
        title="Reconciliation",
        subtitle=f"{run.path.name} against the statement, {days_and_tariff(run.manifest)}{limits}",
        headlines=[
            *_amount_headlines(apart_from(run.manifest.aggregates, owed)),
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
        explain_line=lambda line: "",  # the differences have their workings in `reports/disputes.py`
        explain_command=lambda line: command_to_explain(run, line) if _has_one_working(run, line) else "",
        runs=[run],
    )


def _has_one_working(run: Run, line: Line) -> bool:
    """Whether a line is for one entity, and for no longer than a day or its settlement's own period."""
    if line["entity"] is None:
        return False
    spans = run.manifest.spans
    return line["period"] != "month" or any(s.settlement == line["settlement"] and s.per == "month" for s in spans)


def _amount_headlines(owed: pl.DataFrame) -> Iterator[tuple[str, Decimal]]:
    yield "Underpaid (NYISO owes)", total_of(owed, "underpaid")
    yield "Overpaid (owed to NYISO)", total_of(owed, "overpaid")
    if (owed["not_counted"] != 0).any():
        yield "Not counted as owed", total_of(owed, "not_counted")
    yield "Ours less billed", total_of(owed, "difference")


def _who_owes_whom(owed: pl.DataFrame) -> Iterator[str]:
    for participant, underpaid, overpaid, not_counted, _ in owed.iter_rows():
        name = participant or "the participant"
        unnamed = "" if participant else ", on lines that belong to no one participant of the run"
        if underpaid:
            yield f"NYISO owes {name} {money(underpaid)}: underpaid, or charged too much{unnamed}"
        if overpaid:
            yield f"{name} owes NYISO {money(overpaid)}: overpaid, or charged too little{unnamed}"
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
