"""What the report of a reconciliation says."""

import functools

import polars as pl

from trueup.jobs.reconcile import DIFFERENCES, MATCHED, NOT_CHECKED, Reconciliation
from trueup.reports.content import (
    Listing,
    ReportContent,
    Section,
    command_to_explain,
    days_and_tariff,
    explain_line,
    missing_from,
    money,
    with_absent_table_notes,
    with_titles,
)
from trueup.runs.run import total_of


def reconciliation_content(reconciliation: Reconciliation) -> ReportContent:
    run, lines = reconciliation.run, reconciliation.lines
    differences = lines.filter(pl.col("status").is_in(DIFFERENCES))
    by_code = with_absent_table_notes(reconciliation.by_code, run.absent_tables)
    note = "A code that only one side knows is not checked, and is no difference."
    return ReportContent(
        title="Reconciliation",
        subtitle=f"{run.path.name} against the statement, {days_and_tariff(run.manifest)}",
        headlines=[
            ("Ours less billed", total_of(differences, "difference")),
            ("Lines that differ", differences.height),
            *((f"Lines {status}", int((lines["status"] == status).sum())) for status in (MATCHED, NOT_CHECKED)),
        ],
        missing=missing_from(run),
        preface=[Listing("Dollars checked, counting payments and charges alike", dollars_checked(reconciliation))],
        sections=[Section("By bill code", with_titles(by_code, run.registry), note)],
        notices=reconciliation.notices,
        manifests=[run.manifest],
        registry=run.registry,
        load_lines=lambda: lines,
        measure="difference",
        explain_line=lambda line: explain_line(run, line) if line["settlement"] else "",
        explain_command=functools.partial(command_to_explain, run),
        runs=[run],
    )


def dollars_checked(reconciliation: Reconciliation) -> list[str]:
    """For each side of a reconciliation, how many dollars were checked, out of how many."""
    sides = {"the run's": reconciliation.ours_checked, "the statement's": reconciliation.billed_checked}
    return [f"{money(side.dollars)} of {whose} {money(side.out_of)}" for whose, side in sides.items()]
