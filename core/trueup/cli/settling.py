"""The commands that settle, check inputs, and write templates and new plugins."""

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
    keep_going: options.KeepGoing = False,
    overwrite: options.Overwrite = False,
    scheduler: options.Scheduler = None,
    without: options.Without = None,
    output: FormatOption = Format.TABLE,
) -> None:
    """Settle inputs into a run folder, and print the statement."""
    with options.api_arguments(context) as arguments:
        run = trueup.settle(paths, out=out, **arguments)
    with options.having_written(out):
        console.print_statement(run, output)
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
    without: options.Without = None,
    output: FormatOption = Format.TABLE,
) -> None:
    """List what is recognised, what can be settled, and every problem."""
    from trueup.reports.overviews import print_check

    with options.api_arguments(context) as arguments:
        result = trueup.check(paths, **arguments)
    print_check(result, output)
    if result.problems:
        raise trueup.InputError(*result.problems)


def template(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write them.")], without: options.Without = None
) -> None:
    """Write an empty, annotated table for each input."""
    files = trueup.write_templates(folder, without=without or ())
    print(f"Wrote {len(files)} tables to {folder}. Fill in those you have, then run `trueup check` on the folder.")


def new_plugin(
    name: Annotated[str, typer.Argument(metavar="NAME", help="The package's name, such as station-service.")],
) -> None:
    """Write a working, tested plugin package in ./NAME."""
    from trueup.testing.scaffold import write_plugin

    settlement = write_plugin(Path(name))
    print(f"Wrote the plugin {name}, with the settlement {settlement}. In the environment that has trueup:")
    print(f'  pip install -e "./{name}[test]"\n  pytest {name}\n  trueup rules')
