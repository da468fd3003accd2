"""How `check`, `rules` and the analyses print."""

from __future__ import annotations

import polars as pl

from trueup.errors import counted, describe
from trueup.explain.explanation import Explanation
from trueup.jobs.check import CheckResult
from trueup.jobs.plan_result import grouped
from trueup.jobs.rulebook import Rulebook
from trueup.reports import text
from trueup.reports.content import Listing, Subject, content_of, not_settled
from trueup.reports.formats import Format

LARGEST = 15


def steps_table(found: Explanation) -> pl.DataFrame:
    """An explanation's steps, one to a row."""
    fields = ["period", "name", "label", "value", "unit", "formula", "worked"]
    rows = [[line.period, *(getattr(step, name) for name in fields)] for line in found.lines for step in line.steps]
    return pl.DataFrame(rows, schema=dict.fromkeys(["line", *fields], pl.String), orient="row")


def print_check(found: CheckResult, output: Format) -> None:
    text.write_notices(found.notices)
    tables = [
        (
            table.table,
            table.rows,
            str(table.days or ""),
            ", ".join(table.files[:1]) + (f" and {len(table.files) - 1:,} more" if table.files[1:] else ""),
        )
        for table in found.tables
    ]
    unsettled = grouped(found.unsettled)
    rows = [("table", name, days, f"{counted(count, 'row')} from {files}") for name, count, days, files in tables]
    rows += [("can be settled", name, str(days), "") for name, days in found.settles.items()]
    rows += [("not settled", *entry) for entry in unsettled]
    rows += [("not understood", file, "", "nothing in it was checked") for file in found.not_understood]
    rows += [("problem", problem.place, "", f"{problem.cause}. {problem.cure}") for problem in found.problems]
    if output is not Format.TABLE:
        text.write_rows(
            pl.DataFrame(rows, dict.fromkeys(("kind", "name", "days", "detail"), pl.String), orient="row"), output
        )
        return
    text.say("Recognised")
    text.write_rows(pl.DataFrame(tables, schema=["table", "rows", "days", "from"], orient="row"))
    ready = "Can be settled" + (", once the problems are cured" if found.problems else "")
    listings = [
        Listing(ready, [f"{name} ({days})" for name, days in found.settles.items()] or ["nothing yet"]),
        not_settled(unsettled),
        Listing("Not understood", found.not_understood),
    ]
    text.write_listings(listing for listing in listings if listing.items)
    text.say(_verdict(found))


def _verdict(found: CheckResult) -> str:
    if found.problems:
        return ""
    if found.not_understood:
        return "\nWhat was recognised is sound. What was not understood has not been checked, and would not be settled."
    if not found.settles:
        return "\nWhat was recognised is sound, but it is not yet enough to settle anything."
    return "\nNo problems."


def print_rules(book: Rulebook, output: Format) -> None:
    if book.faults:
        text.say(f"Some plugins cannot be loaded, and are not listed.\n{describe(book.faults)}\n", aside=True)
    if output is not Format.TABLE:
        text.write_rows(book.entries, output)
        return
    tariff = book.tariff
    text.say(f"Tariff {tariff.name} ({tariff.status}){f', on {book.on}' if book.on else ''}")
    text.say(text.wrapped(tariff.description))
    cited = book.entries.with_columns(
        pl.concat_str(
            "source", pl.when(kind="parameter").then(None).otherwise("note"), separator=". ", ignore_nulls=True
        )
        .replace("", None)
        .alias("cited")
    )
    notes = {
        note: f"[{number}]" for number, note in enumerate(cited["cited"].drop_nulls().unique(maintain_order=True), 1)
    }
    cited = cited.with_columns(source=pl.col("cited").replace(notes)).rename({"first_day": "from", "last_day": "to"})
    for kind, title, columns in (
        (
            "settlement",
            "Settlements",
            ["name", "variant", "from", "to", "line", "hourly_code", "daily_code", "basis", "source"],
        ),
        (
            "proposal",
            "Proposed variants, which run only where a tariff selects them",
            ["name", "variant", "plugin", "source"],
        ),
        ("parameter", "Parameters", ["name", "value", "unit", "from", "to", "basis", "source"]),
    ):
        if (rows := cited.filter(kind=kind)).height:
            text.say(f"\n{title}")
            text.write_rows(rows.select(columns))
    text.say("\nSources and notes")
    for note, mark in notes.items():
        text.say(text.wrapped(note, f"{mark:>5} "))


def print_analysis(subject: Subject, rows: pl.DataFrame, output: Format) -> None:
    """A true-up, diff, comparison or reconciliation. As CSV or JSON, `rows` are the data and the rest an aside."""
    content = content_of(subject)
    text.write_notices(content.notices)
    if output is not Format.TABLE:
        text.write_rows(rows, output)
        text.write_listings(
            [*content.preface, *(listing for listing in content.listings if listing.is_warning)], aside=True
        )
        text.say("\n" + "   ".join(f"{label}: {value}" for label, value in content.written_headlines), aside=True)
        return
    text.write_summary(content)
    detail = next((name for name in ("cause", "explain") if name in rows), None)
    if detail and rows.height:
        largest = rows.sort(pl.col(content.measure).abs(), descending=True, maintain_order=True).head(LARGEST)
        if rows.height > LARGEST:
            text.say(f"\nThe {LARGEST} largest of {rows.height:,} lines (--format csv prints all)")
        else:
            text.say("\nThe lines, largest first")
        text.write_rows(largest.drop(detail).with_row_index("#", offset=1))
        text.say(f"\n{'Why each changed' if detail == 'cause' else 'Our working for each'}")
        for number, said in enumerate(largest[detail], 1):
            text.say(f"{number:>3}  {said}")
    text.write_listings(content.listings)
