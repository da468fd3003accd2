"""Prints the results of `check`, `rules`, `resettle`, `diff`, `compare` and `reconcile`."""

import operator
from collections.abc import Sequence

import polars as pl

from trueup.errors import counted, describe
from trueup.explain.explanation import Explanation
from trueup.jobs.check import CheckResult, TableFound
from trueup.jobs.rules import Rulebook
from trueup.jobs.timeline import RuleTimeline
from trueup.registry.dated import Days
from trueup.reports import text
from trueup.reports.content import Listing, ReportContent, not_settled
from trueup.reports.formats import Format
from trueup.reports.subjects import Subject, content_of
from trueup.scenarios.outcome import days_text, grouped

LARGEST = 15
_DETAIL_TITLES = {
    "cause": "Why each changed",
    "explain": "Our calculation for each",
    "first_step_detail": "The step that first differs in each",
}
_RULE_TITLES = {
    "settlement": "Settlements",
    "proposal": "Proposed variants, which run only where a tariff selects them",
    "parameter": "Parameters",
}
_RULE_COLUMNS = {
    "settlement": ["name", "variant", "from", "to", "line", "hourly_code", "daily_code", "basis", "source"],
    "proposal": ["name", "variant", "plugin", "source"],
    "parameter": ["name", "value", "unit", "from", "to", "basis", "source"],
}


def steps_table(explanation: Explanation) -> pl.DataFrame:
    """An explanation's steps, one to a row."""
    fields = ["period", "name", "label", "value", "unit", "formula", "worked"]
    values = operator.attrgetter(*fields)
    rows = [[line.period, *values(step)] for line in explanation.lines for step in line.steps]
    return pl.DataFrame(rows, schema=dict.fromkeys(["line", *fields], pl.String), orient="row")


def print_check(result: CheckResult, output: Format) -> None:
    text.write_notices(result.notices)
    tables = [(table.table, table.rows, str(table.days or ""), _origin(table)) for table in result.tables]
    unsettled = grouped(result.unsettled)
    rows = [("table", name, days, f"{counted(count, 'row')} from {files}") for name, count, days, files in tables]
    days = [(table.table, *group) for table in result.tables for group in _entities_by_days(table)]
    rows += [("days", table, _days_text(stretches), ", ".join(names)) for table, stretches, names in days]
    rows += [("can be settled", name, str(days), "") for name, days in result.settles.items()]
    rows += [("not settled", *entry) for entry in unsettled]
    rows += [("not understood", file, "", "nothing in it was checked") for file in result.not_understood]
    rows += [("problem", problem.place, "", f"{problem.cause}. {problem.cure}") for problem in result.problems]
    if output is not Format.TABLE:
        schema = dict.fromkeys(("kind", "name", "days", "detail"), pl.String)
        text.write_rows(pl.DataFrame(rows, schema, orient="row"), output)
        return
    text.say("Recognised")
    text.write_rows(pl.DataFrame(tables, schema=["table", "rows", "days", "from"], orient="row"))
    if days:
        text.say("\nDays with rows")
        shown = [(table, days_text(stretches) or "none", _first_names(names)) for table, stretches, names in days]
        text.write_rows(pl.DataFrame(shown, schema=["table", "days", "for"], orient="row"))
    ready = "Can be settled" + (", once the problems are fixed" if result.problems else "")
    listings = [
        Listing(ready, [f"{name} ({days})" for name, days in result.settles.items()] or ["nothing yet"]),
        not_settled(unsettled),
        Listing("Not understood", result.not_understood),
    ]
    text.write_listings(listing for listing in listings if listing.items)
    text.say(_verdict(result))


def _origin(table: TableFound) -> str:
    return " ".join(filter(None, [_first_names(table.files, 1), "(complete)" * table.is_complete]))


def _first_names(names: Sequence[str], count: int = 4) -> str:
    more = f" and {len(names) - count:,} more" if len(names) > count else ""
    return ", ".join(names[:count]) + more


def _days_text(stretches: Sequence[Days]) -> str:
    return ", ".join(map(str, stretches))


def _entities_by_days(table: TableFound) -> list[tuple[tuple[Days, ...], list[str]]]:
    """The entities that have the same days, the largest group first, so that a late one stands out below it."""
    groups: dict[tuple[Days, ...], list[str]] = {}
    for name, days in table.days_by_entity.items():
        groups.setdefault(days, []).append(name)
    return sorted(groups.items(), key=lambda group: (not group[0], -len(group[1])))


def _verdict(result: CheckResult) -> str:
    if result.problems:
        return ""
    if result.not_understood:
        return "\nWhat was recognised is sound. What was not understood has not been checked, and would not be settled."
    if not result.settles:
        return "\nWhat was recognised is sound, but it is not yet enough to settle anything."
    return "\nNo problems."


def print_rules(book: Rulebook | RuleTimeline, output: Format) -> None:
    text.write_notices(book.notices)
    if book.faults:
        text.say(f"Some plugins cannot be loaded, and are not listed.\n{describe(book.faults)}\n", stderr=True)
    if output is not Format.TABLE:
        text.write_rows(book.entries if isinstance(book, Rulebook) else book.rows, output)
        return
    if isinstance(book, RuleTimeline):
        from trueup.reports.timeline import timeline_text

        text.say("\n".join(timeline_text(book)))
        return
    tariff, known = book.tariff, f", as known on {book.tariff.known_on}" if book.tariff.known_on else ""
    text.say(f"Tariff {tariff.name} ({tariff.status}){f', on {book.on}' if book.on else ''}{known}")
    text.say(text.wrapped(tariff.description))
    note = pl.when(kind="parameter").then(None).otherwise("note")
    citation = pl.concat_str("source", note, separator=". ", ignore_nulls=True).replace("", None)
    entries = book.entries.with_columns(source=citation).rename({"first_day": "from", "last_day": "to"})
    sources = entries["source"].drop_nulls().unique(maintain_order=True)
    marks = {source: f"[{number}]" for number, source in enumerate(sources, 1)}
    entries = entries.with_columns(pl.col("source").replace(marks))
    for kind, title in _RULE_TITLES.items():
        if (rows := entries.filter(kind=kind)).height:
            text.say(f"\n{title}")
            text.write_rows(rows.select(_RULE_COLUMNS[kind]))
    text.say("\nSources and notes")
    for source, mark in marks.items():
        text.say(text.wrapped(source, f"{mark:>5} "))


def print_analysis(subject: Subject, rows: pl.DataFrame, output: Format, *, footnotes: bool) -> None:
    """Print a diff, comparison or reconciliation. As CSV or JSON, all but `rows` goes to standard error."""
    content = content_of(subject)
    text.write_notices(content.notices)
    if output is not Format.TABLE:
        text.write_missing(content.missing, output)
        text.write_rows(rows, output)
        text.write_listings([*content.preface, *content.warnings], stderr=True)
        text.write_footnotes(content.footnotes, output, in_full=footnotes)
        text.write_headlines(content, stderr=True)
        return
    text.write_summary(content)
    if rows.height:
        _print_largest(content, rows)
    text.write_footnotes(content.footnotes, output, in_full=footnotes)


def _print_largest(content: ReportContent, rows: pl.DataFrame) -> None:
    """The largest lines, and then a sentence on each."""
    largest = rows.sort(pl.col(content.measure).abs(), descending=True, maintain_order=True).head(LARGEST)
    detailed = largest if _DETAIL_TITLES.keys() & largest.columns else content.add_details(largest)
    detail = next(name for name in _DETAIL_TITLES if name in detailed)
    if rows.height > LARGEST:
        text.say(f"\nThe {LARGEST} largest of {rows.height:,} lines (--format csv prints all)")
    else:
        text.say("\nThe lines, largest first")
    text.write_rows(largest.drop(detail, "finding", strict=False).with_row_index("#", offset=1))
    if "finding" in largest and largest["finding"].count():
        text.say("\nWhat differs")
        for number, finding in largest.select("finding").with_row_index(offset=1).drop_nulls().rows():
            text.say(f"{number:>3}  {finding}")
    text.say(f"\n{_DETAIL_TITLES[detail]}")
    for number, sentence in enumerate(detailed[detail], 1):
        text.say(f"{number:>3}  {sentence}")
