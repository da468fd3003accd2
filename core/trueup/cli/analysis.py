"""The commands that resettle, diff and report."""

from __future__ import annotations

import contextlib
import functools
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import trueup
from trueup import console
from trueup.cli import options
from trueup.console import Format, FormatOption

if TYPE_CHECKING:
    import polars as pl

    from trueup.reports.subjects import Subject


def check_report(path: Path | None, *, overwrite: bool) -> None:
    from trueup.reports.files import check_report_path

    if path:
        check_report_path(path, overwrite=overwrite)


def report_and_print(
    subject: Subject, rows: pl.DataFrame, output: Format, report: Path | None, *, footnotes: bool, overwrite: bool
) -> None:
    if report:
        trueup.write_report(subject, report, overwrite=overwrite)
    print_analysis(subject, rows, output, report, footnotes=footnotes)


def print_analysis(
    subject: Subject, rows: pl.DataFrame, output: Format, report: Path | None, *, footnotes: bool
) -> None:
    from trueup.reports import overviews

    overviews.print_analysis(subject, rows, output, footnotes=footnotes)
    if report:
        print(f"Wrote {report}", file=sys.stderr)


def resettle(
    context: typer.Context,
    folder: options.RunFolder,
    out: options.Out,
    paths: options.Revisions = None,
    replace: options.Replace = None,
    add: options.Add = None,
    tariff: Annotated[str | None, typer.Option(metavar="NAME_OR_FILE", help="Other rules than the run's own.")] = None,
    known_on: options.KnownOn = None,
    parameters: console.SetOption = None,
    complete: options.Complete = None,
    whole_market: options.WholeMarket = False,
    keep_going: options.KeepGoing = False,
    overwrite: options.Overwrite = False,
    layout: options.Layout = None,
    without: options.Without = None,
    report: options.Report = None,
    footnotes: options.Footnotes = False,
    output: FormatOption = Format.TABLE,
) -> None:
    """Settle a run again with revised data, and print the true-up."""
    import attrs

    from trueup.reports.files import write_draft
    from trueup.runs.folder import replacing

    check_report(report, overwrite=overwrite)
    with contextlib.ExitStack() as stack:
        draft_report = None
        if report:  # drafted before the run is put in place, so that if either fails, nothing is changed
            draft = stack.enter_context(replacing(report, outside=out))
            draft_report = functools.partial(write_draft, path=report, draft=draft)
        arguments = stack.enter_context(options.api_arguments(context))
        true_up = trueup.resettle(
            folder, paths or [], out=out, replace=replace or (), add=add or (), before_saving=draft_report, **arguments
        )
    with options.having_written(out):
        shown = attrs.evolve(true_up, shows_causes=False) if output is not Format.TABLE else true_up
        print_analysis(shown, true_up.lines, output, report, footnotes=footnotes)
    raise typer.Exit(options.EXIT_GAPS if true_up.after.gaps else 0)


def diff(
    before: Annotated[Path, typer.Argument(metavar="RUN_A", help="The earlier run.")],
    after: Annotated[Path, typer.Argument(metavar="RUN_B", help="The later run.")],
    split: Annotated[bool, typer.Option("--split", help="Give the change in dollars by cause.")] = False,
    report: options.Report = None,
    overwrite: options.OverwriteReport = False,
    footnotes: options.Footnotes = False,
    output: FormatOption = Format.TABLE,
) -> None:
    """List the lines that differ between two runs, and why."""
    check_report(report, overwrite=overwrite)
    result = trueup.diff(before, after, split=split)
    rows = result.lines
    if split and output is not Format.TABLE:
        from trueup.delta.split import ORDER_IS_A_CONVENTION

        rows = result.by_cause
        console.notify([ORDER_IS_A_CONVENTION])
    report_and_print(result, rows, output, report, footnotes=footnotes, overwrite=overwrite)
    raise typer.Exit(options.EXIT_DIFFERENCES if result.lines.height else 0)


def report(
    folder: options.RunOrWorkspace,
    out: Annotated[Path, typer.Option("--out", metavar="FILE", help="An .html or .xlsx file.", show_default=False)],
    version: options.Version = None,
    overwrite: options.OverwriteReport = False,
) -> None:
    """Write a run or a workspace as a web page or a workbook."""
    with options.opened(folder, version) as subject:
        trueup.write_report(subject, out, overwrite=overwrite)
    print(f"Wrote {out}")
