"""The commands that prepare and do the main job."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

import trueup
from trueup import console
from trueup.cli import options
from trueup.console import Format, FormatOption
from trueup.defaults import DEFAULT_TARIFF


def settle(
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
    with console.progress() as progress:
        run = trueup.settle(
            paths,
            out=out,
            start=start,
            end=end,
            tariff=tariff,
            parameters=dict(console.assignments(parameters)),
            only=only or (),
            rules_as_of=rules_as_of,
            keep_going=keep_going,
            overwrite=overwrite,
            scheduler=scheduler,
            without=without or (),
            progress=progress,
        )
    with options.having_written(out):
        console.print_statement(run, output)
    raise typer.Exit(options.GAPS if run.gaps else 0)


def check(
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

    values = dict(console.assignments(parameters))
    with console.progress() as progress:
        found = trueup.check(
            paths,
            start=start,
            end=end,
            tariff=tariff,
            parameters=values,
            only=only or (),
            rules_as_of=rules_as_of,
            without=without or (),
            progress=progress,
        )
    print_check(found, output)
    if found.problems:
        raise trueup.InputError(*found.problems)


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
