"""The commands that are about NYISO's own data. This module is loaded for `--help`, so it imports little."""

import datetime as dt
from decimal import Decimal
from pathlib import Path
from typing import Annotated

import typer

from trueup import DEFAULT_TARIFF, console
from trueup.console import Format, FormatOption

_NEXT = """
The inputs are synthetic. Things to try next:
  {enter}
  trueup explain run rt_bpcg HARBOR_GT 2020-08-25
  trueup explain run damap RIDGE_WIND 2020-08-25T12:00
  trueup show run --by day
  trueup report run --out run.html
  trueup resettle run corrections --out run2
  trueup compare inputs --whole-market --tariff nyiso-pi-eford --tariff nyiso-pi-uol
  trueup reconcile run statement.csv"""
_NEXT_IN_A_YEAR = """
The inputs are synthetic. Things to try next:
  {enter}
  trueup workspace disputes books
  trueup show books --by month --entity HARBOR_GT --detail
  trueup workspace journal books --accounts accounts.csv
  trueup history books/2025-01/initial books/2025-01/four-month books/2025-01/close-out
  trueup report books --out books.html"""


def demo(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where to write it.")] = Path("trueup-demo"),
    year: Annotated[
        bool, typer.Option("--year", help="Write a year of one owner's data and bills, and make their workspace.")
    ] = False,
    footnotes: Annotated[
        bool, typer.Option("--footnotes", help="List every assumption that the amounts rest on.")
    ] = False,
    output: FormatOption = Format.TABLE,
) -> None:
    """Write a synthetic case, settle it, and say what to try next."""
    from trueup_nyiso.demo import write_demo
    from trueup_nyiso.demo.year import write_year

    if year:
        console.print_rows(write_year(folder).status(), output)
    else:
        console.print_statement(write_demo(folder), output, footnotes=footnotes, figures=False)
    verb = "pushd" if folder.drive else "cd"  # in cmd.exe, cd goes to no other drive, nor to a network path
    typer.echo(
        (_NEXT_IN_A_YEAR if year else _NEXT).format(enter=console.command_line(verb, folder)),
        err=output is not Format.TABLE,
    )


def critical_days(
    paths: Annotated[list[Path], typer.Argument(metavar="PATH...", help="isolf files, or a load_forecasts table.")],
    tariff: Annotated[
        str, typer.Option(metavar="NAME_OR_FILE", help="The tariff that sets the thresholds.")
    ] = DEFAULT_TARIFF,
    parameters: console.SetOption = None,
    layout: Annotated[Path | None, typer.Option(metavar="FILE", help="A layout that says how to read them.")] = None,
    output: FormatOption = Format.TABLE,
) -> None:
    """List the days that load forecasts make critical."""
    from trueup_nyiso.critical_days import critical_days

    found = critical_days(paths, tariff=tariff, parameters=dict(console.assignments(parameters)), layout=layout)
    console.notify(found.notices)
    console.print_rows(found.days, output)


def fetch(
    start: Annotated[dt.datetime, typer.Option("--from", metavar="DAY", formats=["%Y-%m-%d"], help="The first day.")],
    end: Annotated[dt.datetime, typer.Option("--to", metavar="DAY", formats=["%Y-%m-%d"], help="The last day.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the zips go.")],
    generators: Annotated[
        bool, typer.Option("--generators", help="Also get prices by generator, which are large.")
    ] = False,
    family: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Only this family, such as isolf. Repeatable.")
    ] = None,
    base_url: Annotated[
        str, typer.Option(metavar="URL", help="Where NYISO's files are.")
    ] = "https://mis.nyiso.com/public/csv",
    timeout: Annotated[int, typer.Option(metavar="SECONDS", min=1, help="How long to wait for the server.")] = 30,
    refresh: Annotated[bool, typer.Option("--refresh", help="Download again the files that are there.")] = False,
) -> None:
    """Download NYISO's public price files for some days."""
    from trueup_nyiso import fetch

    families = [*(family or fetch.ZONAL), *(fetch.BY_GENERATOR if generators else ())]
    with console.progress() as progress:
        files = fetch.fetch(
            start.date(),
            end.date(),
            out,
            families=families,
            base_url=base_url,
            timeout=timeout,
            refresh=refresh,
            progress=progress,
        )
    for file in files:
        print(f"{file.action:<10}  {file.path}")


def interest(
    before: Annotated[Path, typer.Argument(metavar="RUN_A", help="The earlier run.")],
    after: Annotated[Path, typer.Argument(metavar="RUN_B", help="The later run.")],
    start: Annotated[str, typer.Option("--from", metavar="DAY", help="The day that the true-up was due.")],
    end: Annotated[str, typer.Option("--to", metavar="DAY", help="The day that it is paid, which bears no interest.")],
    tariff: Annotated[str | None, typer.Option(metavar="NAME_OR_FILE", help="The tariff that sets the rates.")] = None,
    parameters: console.SetOption = None,
    output: FormatOption = Format.TABLE,
) -> None:
    """Work out the interest on a true-up, at FERC's quarterly rates."""
    from trueup_nyiso.interest import interest

    values = dict(console.assignments(parameters))
    found = interest(before, after, start=start, end=end, tariff=tariff, parameters=values)
    console.notify(found.notices)
    if output is not Format.TABLE:
        console.print_rows(found.table, output)
        console.notify(found.footnotes)
        return
    print(f"Interest from {found.start} up to, but not including, {found.end}")
    print(f"\nNet change: {_money(found.change)}   Interest: {_money(found.total)}")
    print("Both net over the participants. A positive amount is paid to the participant.\n\nBy participant")
    console.print_rows(found.table, output)
    print("\nBy quarter: interest = balance × the sum of its days' rates / 365, and is added to the balance")
    console.print_rows(found.working, output)
    print("\nFootnotes")
    for footnote in found.footnotes:
        print("  - " + "".join(char if char.isprintable() else ascii(char)[1:-1] for char in footnote))


def _money(amount: Decimal) -> str:
    return f"{'-' if amount < 0 else ''}${abs(amount):,.2f}"
