"""The commands that look into a run, or into the rules."""

from __future__ import annotations

import enum
from typing import Annotated

import typer

import trueup
from trueup import console
from trueup.cli import options
from trueup.console import Format, FormatOption
from trueup.defaults import DEFAULT_TARIFF


class By(enum.StrEnum):
    LINE = "line"
    DAY = "day"
    MONTH = "month"
    TOTAL = "total"


def show(
    folder: options.RunFolder,
    by: Annotated[
        By | None, typer.Option(help="How far to sum. By default line for csv and json, total for a table.")
    ] = None,
    step: Annotated[
        str | None, typer.Option(metavar="NAME", help="Print a named step, such as eop_mw, instead.")
    ] = None,
    output: FormatOption = Format.TABLE,
) -> None:
    """Print a run's ledger, or one of its steps."""
    run = trueup.open_run(folder)
    if step and by:
        raise typer.BadParameter(
            "a step is printed for each of its own periods, so it cannot be summed", param_hint="--by"
        )
    by = by or (By.TOTAL if output is Format.TABLE else By.LINE)
    from trueup.reports import content, text

    rows = run.step(step) if step else run.totals(by.value)
    if output is Format.TABLE and not step:
        rows = content.with_marks(rows, run.absent_tables)
    elif not step:
        console.notify(content.marks_as_notices(run))
    console.print_rows(rows, output)
    if run.gaps:
        text.write_listings([listing for listing in content.content_of(run).listings if listing.is_warning], aside=True)


def explain(
    folder: options.RunFolder,
    settlement: Annotated[str, typer.Argument(metavar="SETTLEMENT", help="Its name, as `trueup rules` lists it.")],
    entity: Annotated[str, typer.Argument(metavar="ENTITY", help="A resource, zone or superzone.")],
    when: Annotated[
        str, typer.Argument(metavar="WHEN", help="A month, a day, an hour (2023-08-01T09:00) or a time in an interval.")
    ],
    participant: Annotated[
        str | None, typer.Option(metavar="NAME", help="Whose line, where the entity is shared.")
    ] = None,
    interval: Annotated[
        str | None, typer.Option(metavar="HH:MM", help="Open the interval that holds this time of the day.")
    ] = None,
    everything: Annotated[
        bool, typer.Option("--all", help="Open every term of every sum, not just the largest.")
    ] = False,
    output: Annotated[str, typer.Option("--format", metavar="[text|json|csv]", help="How to print.")] = "text",
) -> None:
    """Show the working behind the lines of a day or an hour."""
    from trueup.reports import overviews, text

    if output not in ("text", *Format):
        raise typer.BadParameter(f"{output!r} is not one of text, json, csv", param_hint="--format")
    found = trueup.open_run(folder).explain(
        settlement, entity, when, participant=participant, interval=interval, everything=everything
    )
    if output == Format.JSON:
        text.write_json(found.as_dict())
    elif output == Format.CSV:
        text.write_rows(overviews.steps_table(found), Format.CSV)
    else:
        text.say(str(found))
        if not everything and any(step.breakdowns for line in found.lines for step in line.steps):
            text.say("\nA sum opens its largest term. To open another, give its hour as WHEN, or add --interval HH:MM.")


def rules(
    on: Annotated[str | None, typer.Option(metavar="DAY", help="Only what is in force on this day.")] = None,
    tariff: options.TariffName = DEFAULT_TARIFF,
    page: Annotated[
        str | None, typer.Option(metavar="SETTLEMENT", help="Print this settlement's reference page, as Markdown.")
    ] = None,
    without: options.Without = None,
    output: FormatOption = Format.TABLE,
) -> None:
    """List settlements, variants, dates, parameters and sources."""
    from trueup.reports.overviews import print_rules

    if page:
        print(trueup.reference_page(page, tariff=tariff), end="")
        return
    print_rules(trueup.rules(tariff, on=on, without=without or ()), output)
