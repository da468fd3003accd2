"""The commands that keep a workspace."""

from __future__ import annotations

import contextlib
import datetime as dt
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, TypeAlias

import typer

import trueup
from trueup import console
from trueup.cli import options
from trueup.cli.analysis import check_report
from trueup.cli.reconcile import print_differences
from trueup.console import Format, FormatOption

app = typer.Typer(
    help="Keep a year of months, with their versions, bills and disputes.", no_args_is_help=True, rich_markup_mode=None
)

Folder: TypeAlias = Annotated[Path, typer.Argument(metavar="DIR", help="The workspace's folder.", show_default=False)]

BilledMonth: TypeAlias = Annotated[
    str, typer.Option(metavar="YYYY-MM", help="The month that it bills.", show_default=False)
]
BilledVersion: TypeAlias = Annotated[str | None, typer.Option(metavar="NAME", help="Its version, if not the latest.")]
Issued: TypeAlias = Annotated[str, typer.Option(metavar="DAY", help="The day of its issue.", show_default=False)]


@contextlib.contextmanager
def _opened(folder: Path, version: str | None = None) -> Iterator[trueup.Workspace]:
    with console.progress() as progress:
        yield trueup.open_workspace(folder, version, progress=progress)


@app.command()
def add(
    context: typer.Context,
    folder: Folder,
    paths: options.Revisions = None,
    version: Annotated[
        str | None, typer.Option(metavar="NAME", help="First start this version of --month, such as four-month.")
    ] = None,
    month: Annotated[
        list[str] | None, typer.Option(metavar="YYYY-MM", help="The months that --version and --replace are for.")
    ] = None,
    replace: options.Replace = None,
    start: options.From = None,
    end: options.To = None,
    tariff: Annotated[
        str | None, typer.Option(metavar="NAME_OR_FILE", help="The rules, for every month's latest version.")
    ] = None,
    parameters: console.SetOption = None,
    only: options.Only = None,
    add: options.Add = None,
    rules_as_of: options.AsOf = None,
    known_on: options.KnownOn = None,
    complete: options.Complete = None,
    whole_market: options.WholeMarket = False,
    keep_going: Annotated[bool, typer.Option("--keep-going", hidden=True)] = False,  # a workspace always does
    scheduler: options.Scheduler = None,
    layout: options.Layout = None,
    without: options.Without = None,
    output: FormatOption = Format.TABLE,
) -> None:
    """Settle new or revised rows into each month that they reach. The first call makes the workspace."""
    from trueup.reports import content, text

    with options.api_arguments(context) as arguments:
        books = trueup.open_workspace(folder, progress=arguments.pop("progress"))
        del arguments["keep_going"]
        added = books.add(paths or [], version=version, month=month, replace=replace or (), add=add or (), **arguments)
    with options.having_written(folder), books.reading() as database:
        console.notify(added.notices)
        runs = [books.run(*row) for row in added.months.select("month", "version").rows()]
        if runs or output is not Format.TABLE:
            console.print_rows(added.months, output)
        if not runs:
            said = "No month's lines can have changed." if database.latest_versions() else "No month has lines yet."
            text.say(said, stderr=output is not Format.TABLE)
        is_first = added.months.height == len(database.latest_versions()) and not added.months["before"].count()
        text.write_missing(content.missing_from(*runs, with_not_covered=is_first), output)
        text.write_listings(content.gaps_of(run.manifest for run in runs), stderr=True)
        if added.waiting:
            command = console.command_line("trueup", "show", folder)
            text.say(f"\nWaiting for data: {', '.join(added.waiting)}. To see what is lacking: {command}", stderr=True)
    raise typer.Exit(options.EXIT_GAPS if added.waiting else 0)


@app.command()
def bill(
    folder: Folder,
    statement: options.StatementFile,
    month: BilledMonth,
    issued: Issued,
    version: BilledVersion = None,
    deadline: Annotated[str | None, typer.Option(metavar="DAY", help="The month's last day to dispute.")] = None,
    tolerance: options.Tolerance = "0",
    start: Annotated[str | None, typer.Option("--from", metavar="DAY", help="The first day that it covers.")] = None,
    end: Annotated[str | None, typer.Option("--to", metavar="DAY", help="The last day that it covers.")] = None,
    layout: options.Layout = None,
    footnotes: options.Footnotes = False,
    output: FormatOption = Format.TABLE,
) -> None:
    """Keep a bill and reconcile it. Each difference becomes an open dispute."""
    from trueup.reports.workspace_text import changes_in_disputes

    with _opened(folder) as books, books.reading():
        before = books.disputes()
        result = books.bill(
            statement,
            month=month,
            issued=issued,
            version=version,
            deadline=deadline,
            tolerance=tolerance,
            layout=layout,
            start=start,
            end=end,
        )
        after = books.disputes()
    with options.having_written(folder):
        code = print_differences(result, output, footnotes=footnotes)
        print(
            f"\nThe bill is kept. {changes_in_disputes(before, after)}",
            file=sys.stdout if output is Format.TABLE else sys.stderr,
        )
    raise typer.Exit(code)


@app.command()
def withdraw(folder: Folder, month: BilledMonth, issued: Issued, version: BilledVersion = None) -> None:
    """Take out a bill that was given by mistake."""
    from trueup.reports.workspace_text import changes_in_disputes

    with _opened(folder) as books, books.reading():
        before = books.disputes()
        books.withdraw(month=month, issued=issued, version=version)
        print(f"The bill is withdrawn. {changes_in_disputes(before, books.disputes())}")


@app.command()
def status(folder: Folder, version: options.Version = None, output: FormatOption = Format.TABLE) -> None:
    """For each month: ours, billed, not invoiced and disputed, with the nearest deadline first."""
    from trueup.reports.workspace_text import reminders

    with _opened(folder, version) as books, books.reading() as database:
        rows, notices = books.status(), list(reminders(database, dt.date.today()))
    console.notify(notices)
    console.print_rows(rows, output)


@app.command()
def disputes(
    folder: Folder,
    mark: Annotated[
        list[str] | None,
        typer.Option(metavar="ID=STATE", help="Set a state: open, filed, won, lost or dropped. Repeatable."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option("--out", metavar="FILE", help="Write the open ones as an .html or .xlsx package.")
    ] = None,
    ids: Annotated[list[str] | None, typer.Option(metavar="1,3", help="List, and package, only these.")] = None,
    overwrite: options.OverwriteReport = False,
    output: FormatOption = Format.TABLE,
) -> None:
    """List the disputes, change their states, or write their package."""
    import polars as pl

    check_report(out, overwrite=overwrite)
    chosen, states = _ids(",".join(ids), "--ids") if ids else None, dict[int, str]()
    for text in mark or ():
        if not re.fullmatch(r"([^=]+=\s*[^=,]+,?)+", text):
            raise typer.BadParameter(f"{text!r} is not of the form ID=STATE", param_hint="--mark")
        for numbers, state in re.findall(r"([^=]+)=([^=,]+),?", text):
            states |= dict.fromkeys(_ids(numbers, "--mark"), state)
    with _opened(folder) as books, books.reading():
        books.check_disputes(chosen or (), states)
        if out:  # the package is of the disputes as they were, so that one command can send them and mark them filed
            trueup.write_report(books.package(chosen), out, overwrite=overwrite)
            print(f"Wrote {out}", file=sys.stderr)
        if states:
            books.mark(states)
        rows = books.disputes()
    console.print_rows(rows.filter(pl.col("id").is_in(chosen)) if chosen else rows, output)


def _ids(text: str, option: str) -> list[int]:
    if not (numbers := options.numbers_in(text)):
        raise typer.BadParameter(f"{text!r} is no dispute's id, such as 1 or 1,3", param_hint=option)
    return numbers


@app.command()
def journal(
    folder: Folder,
    accounts: Annotated[
        Path, typer.Option(metavar="FILE", help="A table: settlement, account, offset_account.", show_default=False)
    ],
    output: FormatOption = Format.TABLE,
) -> None:
    """Balanced entries: each month's first version in full, and each later one's change."""
    from trueup.reports.workspace_text import incomplete_versions

    with _opened(folder) as books, books.reading() as database:
        rows, notices = books.journal(accounts), list(incomplete_versions(database, latest_only=False))
    console.notify(notices)
    console.print_rows(rows, output)
