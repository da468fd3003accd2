"""The command that checks a run against a bill."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

import trueup
from trueup.cli import options
from trueup.cli.analysis import check_report, print_analysis
from trueup.console import Format, FormatOption
from trueup.notices import NoticeKind


def reconcile(
    folder: options.RunFolder,
    statement: options.StatementFile,
    tolerance: options.Tolerance = "0",
    everything: Annotated[
        bool, typer.Option("--all", help="Give matched and unchecked lines too: as csv, as json, and in a report.")
    ] = False,
    lines: Annotated[
        str | None, typer.Option(metavar="1,3", help="Put only these differences, by their numbers, in the report.")
    ] = None,
    tariff: options.CodesTariff = None,
    start: options.CheckFrom = None,
    end: options.CheckTo = None,
    layout: options.Layout = None,
    report: options.Report = None,
    overwrite: options.OverwriteReport = False,
    footnotes: options.Footnotes = False,
    output: FormatOption = Format.TABLE,
) -> None:
    """Check a run against what was billed."""
    check_report(report, overwrite=overwrite)
    if lines is not None and (everything or not report or not options.numbers_in(lines)):
        raise typer.BadParameter("give numbers such as 1,3, with --report and without --all", param_hint="--lines")
    result = trueup.reconcile(
        folder, statement, tolerance=tolerance, layout=layout, tariff=tariff, start=start, end=end
    )
    if not result.checked_anything:
        raise _nothing_checked(result, statement)
    if report:
        chosen = result.only(options.numbers_in(lines)) if lines else result
        trueup.write_report(chosen, report, overwrite=overwrite, everything=everything)
    raise typer.Exit(print_differences(result, output, report, footnotes=footnotes, everything=everything))


def print_differences(
    result: trueup.Reconciliation,
    output: Format,
    report: Path | None = None,
    *,
    footnotes: bool,
    everything: bool = False,
) -> int:
    """It gives the exit code."""
    differences = result.differences
    rows = result.lines if everything and output is not Format.TABLE else differences
    if output is Format.TABLE:
        from trueup.bills.kinds import MEASURES

        rows = rows.drop(*MEASURES, *([] if "month" in rows["period"] else ["period"]))  # an hour and a day show it
    print_analysis(result, rows, output, report, footnotes=footnotes)
    return options.EXIT_DIFFERENCES if differences.height else 0


def _nothing_checked(result: trueup.Reconciliation, statement: Path) -> trueup.InputError:
    from trueup.reports.reconciliation_content import billed_not_checked, dollars_checked

    billed, ours = (result.lines.drop_nulls(side) for side in ("billed", "ours"))
    billed_codes = ", ".join(billed["bill_code"].unique().sort().head(10))
    our_codes = ", ".join(ours["bill_code"].fill_null(ours["settlement"]).unique().sort().head(20)) or "no lines"
    dollars = "; ".join(dollars_checked(result))
    cause = f"nothing was checked ({dollars}): it has the codes {billed_codes}, and the run has {our_codes}"
    fix = (
        "Give a statement for the settlements and the days of this run. In place of a code it may name the settlement; "
        "--layout or --tariff says what your own codes mean."
    )
    notices: list[str] = [notice for notice in result.notices if notice.kind is not NoticeKind.NOTHING_CHECKED]
    notices += [f"Not checked: {text}" for text in billed_not_checked(result)[:10]]
    return trueup.InputError(trueup.Problem(cause, fix, str(statement)), notices=notices)
