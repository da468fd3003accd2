"""The commands that look into a run, or into the rules."""

import sys
from pathlib import Path
from typing import Annotated, Literal

import typer

import trueup
from trueup import console
from trueup.cli import options
from trueup.console import Format, FormatOption
from trueup.defaults import DEFAULT_TARIFF
from trueup.notices import NoticeKind

By = Literal["line", "day", "month", "total"]  # as in `runs.ledger`, which is too slow to import for `--help`


def show(
    context: typer.Context,
    folder: options.RunOrWorkspace,
    by: Annotated[
        By | None, typer.Option(help="How far to sum. By default line for csv and json, total for a table.")
    ] = None,
    step: Annotated[
        str | None, typer.Option(metavar="NAME", help="Print a named step, such as eop_mw, instead.")
    ] = None,
    detail: Annotated[bool, typer.Option("--detail", help="Add quantity, price, energy, loss and congestion.")] = False,
    start: Annotated[str | None, typer.Option("--from", metavar="DAY", help="Only lines from this day.")] = None,
    end: Annotated[str | None, typer.Option("--to", metavar="DAY", help="Only lines up to this day.")] = None,
    participant: Annotated[list[str] | None, typer.Option(metavar="A,B", help="Only these participants.")] = None,
    entity: Annotated[list[str] | None, typer.Option(metavar="A,B", help="Only these resources, zones etc.")] = None,
    settlement: Annotated[list[str] | None, typer.Option(metavar="A,B", help="Only these settlements.")] = None,
    version: options.Version = None,
    footnotes: options.Footnotes = False,
    output: FormatOption = Format.TABLE,
) -> None:
    """Print the ledger of a run or a workspace, or one of its steps."""
    ledger = context.with_resource(options.opened(folder, version))
    runs = [ledger] if isinstance(ledger, trueup.Run) else ledger.runs
    if step and (by or detail or settlement):
        message = "a step is printed for each of its own periods, so it takes no --by, --detail or --settlement"
        raise typer.BadParameter(message, param_hint="--step")
    import polars as pl

    from trueup.reports import content, text
    from trueup.runs.line_filter import LineFilter

    chosen = LineFilter(start=start, end=end, participant=participant or (), entity=entity or ())
    chosen["settlement"] = settlement or ()
    console.notify(notice for run in runs for notice in run.notices if notice.kind is NoticeKind.DESIGN)
    if step:
        values = ledger.step(step).with_columns(operating_day=pl.col("period_start").dt.date())
        console.print_rows(values.filter(ledger.is_chosen(chosen)).drop("operating_day"), output)
    elif output is Format.TABLE:
        rows = ledger.totals(by or "total", detail=detail, **chosen)
        console.print_rows(text.titles_last(content.with_titles(rows, ledger.registry)), output)
    elif by is None or by == "line":
        text.write_chunks(ledger.ledger_chunks(detail=detail, **chosen), output)
    else:
        text.write_rows(ledger.totals(by, detail=detail, **chosen), output)
    if not step:
        text.write_missing(content.missing_from(*runs), output)
    text.write_listings(content.gaps_of(ledger.manifests), stderr=True)
    if footnotes:
        text.write_footnotes(
            list(dict.fromkeys(note for run in runs for note in run.manifest.footnotes)), output, in_full=True
        )


def explain(
    context: typer.Context,
    folder: options.RunOrWorkspace,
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
    full: Annotated[
        bool, typer.Option("--full", help="Every step, input, parameter and reading, not just one screen.")
    ] = False,
    everything: Annotated[
        bool, typer.Option("--all", help="As --full, and open every term of every sum, not just the largest.")
    ] = False,
    out: Annotated[
        Path | None, typer.Option("--out", metavar="FILE", help="Write it as an .xlsx workbook of live formulas.")
    ] = None,
    version: options.Version = None,
    overwrite: options.OverwriteReport = False,
    output: Annotated[str, typer.Option("--format", metavar="[text|json|csv]", help="How to print.")] = "text",
) -> None:
    """Show the calculation behind the lines of a day or an hour."""
    from trueup.reports import overviews, text

    if output not in ("text", *Format):
        raise typer.BadParameter(f"{output!r} is not one of text, json, csv", param_hint="--format")
    explanation = context.with_resource(options.opened(folder, version)).explain(
        settlement, entity, when, participant=participant, interval=interval, everything=everything
    )
    if out:
        trueup.write_report(explanation, out, overwrite=overwrite)
        print(f"Wrote {out}", file=sys.stderr)
    if output == Format.JSON:
        text.write_json(explanation.as_dict())
    elif output == Format.CSV:
        text.write_rows(overviews.steps_table(explanation), Format.CSV)
    elif not full and not everything:
        text.say(explanation.short())
    else:
        text.say(str(explanation))
        sums = [found for line in explanation.lines for step in line.steps for found in step.breakdowns]
        if not everything and any(found.opens_a_term for found in sums):
            text.say("\nA sum opens its largest term. To open another, give its hour as WHEN, or add --interval HH:MM.")


def rules(
    on: Annotated[str | None, typer.Option(metavar="DAY", help="Only what is in force on this day.")] = None,
    start: Annotated[
        str | None, typer.Option("--from", metavar="DAY", help="Give the timeline, from this day.")
    ] = None,
    end: Annotated[str | None, typer.Option("--to", metavar="DAY", help="Give the timeline, up to this day.")] = None,
    tariff: options.TariffName = DEFAULT_TARIFF,
    against: Annotated[
        str | None,
        typer.Option(metavar="NAME_OR_FILE", help="Give the timeline of just what differs from this tariff."),
    ] = None,
    known_on: options.KnownOn = None,
    out: Annotated[
        Path | None, typer.Option("--out", metavar="FILE", help="Draw the timeline, as an .html file.")
    ] = None,
    overwrite: options.OverwriteReport = False,
    page: Annotated[
        str | None, typer.Option(metavar="SETTLEMENT", help="Print this settlement's reference page, as Markdown.")
    ] = None,
    without: options.Without = None,
    output: FormatOption = Format.TABLE,
) -> None:
    """List settlements, variants, dates, parameters and sources."""
    from trueup.registry.registry import as_registry
    from trueup.reports.overviews import print_rules

    is_timeline = any(given is not None for given in (start, end, against, out))
    if page and (on or is_timeline):
        raise typer.BadParameter(
            "a page has the rules of all days, with their dates", param_hint="--on" if on else "--page"
        )
    if on and (start or end):
        raise typer.BadParameter("give one day with --on, or a range with --from and --to", param_hint="--on")
    registry = as_registry(None, without or ())
    if page:
        loaded = trueup.load_tariff(tariff, known_on=known_on, registry=registry)
        print(trueup.reference_page(page, tariff=loaded, registry=registry), end="")
    elif not is_timeline:
        print_rules(trueup.rules(tariff, on=on, known_on=known_on, registry=registry), output)
    else:
        found = trueup.timeline(
            tariff, start=start or on, end=end or on, against=against, known_on=known_on, registry=registry
        )
        if out:
            trueup.write_report(found, out, overwrite=overwrite)
            print(f"Wrote {out}", file=sys.stdout if output is Format.TABLE else sys.stderr)
        if not out or output is not Format.TABLE:
            print_rules(found, output)
