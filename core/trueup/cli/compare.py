"""The command that settles the same inputs under several designs."""

from typing import Annotated

import typer

import trueup
from trueup import console
from trueup.cli import options
from trueup.cli.analysis import check_report, report_and_print
from trueup.console import Format, FormatOption
from trueup.defaults import DEFAULT_TARIFF, MOST_GRID_DESIGNS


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
    start: options.From = None,
    end: options.To = None,
    parameters: console.SetOption = None,
    only: options.Only = None,
    rules_as_of: options.AsOf = None,
    keep_going: options.KeepGoing = False,
    scheduler: options.Scheduler = None,
    layout: options.Layout = None,
    without: options.Without = None,
    report: options.Report = None,
    footnotes: options.Footnotes = False,
    output: FormatOption = Format.TABLE,
) -> None:
    """Settle the same inputs under several tariffs: who gains, who loses."""
    check_report(report)
    varied: dict[str, list[str]] = {}
    for name, values in console.assignments(vary, "--vary"):
        varied.setdefault(name, []).extend(value.strip() for value in values.split(","))
    with options.api_arguments(context) as arguments:
        result = trueup.compare(paths, tariffs=tariffs or (), vary=varied, grid=grid, **arguments)
    report_and_print(result, result.lines, output, report, footnotes=footnotes)
    raise typer.Exit(options.EXIT_GAPS if result.gaps else 0)
