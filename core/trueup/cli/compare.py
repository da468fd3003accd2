"""The command that settles the same inputs under several designs."""

from __future__ import annotations

import contextlib
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import trueup
from trueup import console
from trueup.cli import options
from trueup.cli.analysis import check_report, print_analysis
from trueup.console import Format, FormatOption
from trueup.defaults import DEFAULT_TARIFF, MOST_GRID_DESIGNS

if TYPE_CHECKING:
    import polars as pl


def compare(
    context: typer.Context,
    paths: options.Paths,
    tariffs: Annotated[
        list[str] | None,
        typer.Option(
            "--tariff",
            metavar="NAME_OR_FILE",
            help=f"Repeatable; the first, by default {DEFAULT_TARIFF}, is the baseline.",
        ),
    ] = None,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="PARAMETER=V1,V2",
            help="Add the baseline with each of these values. Repeatable. A value that is a list is written A+B.",
        ),
    ] = None,
    grid: Annotated[
        bool,
        typer.Option(
            "--grid",
            help="After the baseline, every --tariff under every combination of the --vary values: at most "
            f"{MOST_GRID_DESIGNS} designs.",
        ),
    ] = False,
    solve: Annotated[
        str | None, typer.Option(metavar="PARAMETER=LOW..HIGH", help="Find the value that comes nearest the --target.")
    ] = None,
    target: Annotated[
        str | None, typer.Option(metavar="SETTLEMENT=DOLLARS", help="The total to --solve for. A charge is negative.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option("--out", metavar="DIR", help="Keep each design as a run folder in this folder.")
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace the designs at --out, and any file at --report.")
    ] = False,
    steps: Annotated[
        bool, typer.Option("--steps", help="As CSV or JSON, add the step that first differs to each line.")
    ] = False,
    start: options.From = None,
    end: options.To = None,
    parameters: console.SetOption = None,
    only: options.Only = None,
    rules_as_of: options.AsOf = None,
    known_on: options.KnownOn = None,
    complete: options.Complete = None,
    whole_market: options.WholeMarket = False,
    keep_going: options.KeepGoing = False,
    scheduler: options.Scheduler = None,
    layout: options.Layout = None,
    without: options.Without = None,
    report: options.Report = None,
    footnotes: options.Footnotes = False,
    output: FormatOption = Format.TABLE,
) -> None:
    """Settle the same inputs under several tariffs: who gains, who loses."""
    from trueup.reports.files import write_draft
    from trueup.runs.folder import replacing

    check_report(report, overwrite=overwrite)
    _check_apart(out, report)
    varied: dict[str, list[str]] = {}
    for name, values in console.assignments(vary, "--vary"):
        varied.setdefault(name, []).extend(value.strip() for value in values.split(","))
    rows: list[pl.DataFrame] = []
    with contextlib.ExitStack() as stack:
        draft = stack.enter_context(replacing(report, outside=out)) if report else None

        def prepare(comparison: trueup.Comparison) -> None:
            """Do all that can fail before the designs are put in place, so that a failure changes nothing."""
            rows.append(comparison.first_steps() if steps and output is not Format.TABLE else comparison.lines)
            if report and draft:
                write_draft(comparison, report, draft)

        arguments = stack.enter_context(options.api_arguments(context))
        arguments |= {
            "solve": _parts(solve, r"(.+?)=(.+?)\.\.(.+)", "--solve", "PARAMETER=LOW..HIGH"),
            "target": _parts(target, r"(.+?)=(.+)", "--target", "SETTLEMENT=DOLLARS"),
        }
        result = trueup.compare(
            paths, tariffs=tariffs or (), vary=varied, grid=grid, out=out, before_saving=prepare, **arguments
        )
    with options.having_written(out) if out else contextlib.nullcontext():
        if steps and output is Format.TABLE:
            console.notify(["--steps adds its columns to the lines, which --format csv or json prints"])
        print_analysis(result, rows[0], output, report, footnotes=footnotes)
        if out:
            _print_folders(result.designs, out)
    raise typer.Exit(options.EXIT_GAPS if result.gaps else 0)


def _parts(given: str | None, pattern: str, option: str, form: str) -> tuple[str, ...] | None:
    found = re.fullmatch(pattern, given or "")
    if given is not None and not found:
        raise typer.BadParameter(f"{given!r} is not of the form {form}", param_hint=option)
    return tuple(part.strip() for part in found.groups()) if found else None


def _check_apart(out: Path | None, report: Path | None) -> None:
    if out and report and out.resolve().is_relative_to(report.resolve()):
        raise typer.BadParameter("--report names a file where --out needs a folder. Give each its own name")


def _print_folders(designs: Sequence[trueup.Design], out: Path) -> None:
    from trueup.reports.text import say

    sys.stdout.flush()
    say(f"\nKept {len(designs)} designs in {out}, each as a run:", stderr=True)
    width = max(len(str(design.path)) for design in designs)
    for number, design in enumerate(designs):
        say(f"  {design.path!s:<{width}}  {design.name}{'' if number else ' (the baseline)'}", stderr=True)
    say(f"Next: {console.command_line('trueup', 'diff', designs[0].path, designs[-1].path)}", stderr=True)
