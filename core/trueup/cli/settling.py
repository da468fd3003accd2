"""The commands that settle, check inputs, and write templates and new plugins."""

import sys
from pathlib import Path
from typing import Annotated

import typer

import trueup
from trueup import console
from trueup.cli import options
from trueup.console import Format, FormatOption
from trueup.defaults import DEFAULT_TARIFF


def settle(
    context: typer.Context,
    paths: options.Paths,
    out: options.Out,
    start: options.From = None,
    end: options.To = None,
    tariff: options.TariffName = DEFAULT_TARIFF,
    parameters: console.SetOption = None,
    only: options.Only = None,
    rules_as_of: options.AsOf = None,
    known_on: options.KnownOn = None,
    complete: options.Complete = None,
    whole_market: options.WholeMarket = False,
    keep_going: options.KeepGoing = False,
    overwrite: options.Overwrite = False,
    scheduler: options.Scheduler = None,
    layout: options.Layout = None,
    without: options.Without = None,
    footnotes: options.Footnotes = False,
    output: FormatOption = Format.TABLE,
) -> None:
    """Settle inputs into a run folder, and print the statement."""
    with options.api_arguments(context) as arguments:
        run = trueup.settle(paths, out=out, **arguments)
    with options.having_written(out):
        console.print_statement(run, output, footnotes=footnotes)
    raise typer.Exit(options.EXIT_GAPS if run.gaps else 0)


def check(
    context: typer.Context,
    paths: options.Paths,
    start: options.From = None,
    end: options.To = None,
    tariff: options.TariffName = DEFAULT_TARIFF,
    parameters: console.SetOption = None,
    only: options.Only = None,
    rules_as_of: options.AsOf = None,
    known_on: options.KnownOn = None,
    complete: options.Complete = None,
    whole_market: options.WholeMarket = False,
    layout: options.Layout = None,
    without: options.Without = None,
    output: FormatOption = Format.TABLE,
) -> None:
    """List what is recognised, what can be settled, and every problem."""
    from trueup.reports.overviews import print_check

    with options.api_arguments(context) as arguments:
        result = trueup.check(paths, **arguments)
    print_check(result, output)
    if result.draft_layout:
        # Not wrapped, so that it can be copied. As csv or json, standard output holds the table alone.
        print(f"\n{result.draft_layout}", file=sys.stdout if output is Format.TABLE else sys.stderr)
    if result.problems:
        raise trueup.InputError(*result.problems)


def template(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="A folder for CSV files, or a workbook ending in .xlsx.")
    ],
    only: Annotated[
        list[str] | None, typer.Option("--only", metavar="A,B", help="Only the tables that these settlements read.")
    ] = None,
    without: options.Without = None,
) -> None:
    """Write an empty, annotated table for each input."""
    from trueup.errors import command_line, counted
    from trueup.jobs.templates import template_tables
    from trueup.registry.registry import as_registry

    registry = as_registry(None, without or ())
    trueup.write_templates(folder, only=only or (), registry=registry)
    tables = counted(len(template_tables(registry, only or ())), "table")
    print(f"Wrote {tables} to {folder}. Fill in those you have, then run: {command_line('trueup', 'check', folder)}")


def new_plugin(
    name: Annotated[str, typer.Argument(metavar="NAME", help="The package's name, such as station-service.")],
) -> None:
    """Write a working, tested plugin package in ./NAME."""
    from trueup.testing.scaffold import write_plugin

    settlement = write_plugin(Path(name))
    print(f"Wrote the plugin {name}, with the settlement {settlement}. In the environment that has trueup:")
    print(f'  pip install -e "./{name}[test]"\n  pytest {name}\n  trueup rules')
