"""What the report of a workspace says: its months and their versions, what is disputed, and the year's earnings."""

import datetime as dt
from collections.abc import Iterable, Sequence

import polars as pl

from trueup.reports import workspace_text
from trueup.reports.content import (
    ReportContent,
    Section,
    aggregates_of,
    column_totals,
    days_and_tariff,
    ledger_line,
    market_note,
    missing_from,
    with_titles,
)
from trueup.reports.run_content import metered_section, with_gaps_marked
from trueup.runs.details import MWH_PLACES, detailed_sums, in_decimals, readable
from trueup.runs.ledger import apart_from, summed
from trueup.runs.run import Run, total_of
from trueup.schema import calendar
from trueup.schema.columns import Kind
from trueup.workspace.records import LIVE
from trueup.workspace.rows import month_of
from trueup.workspace.workspace import Workspace


def workspace_content(books: Workspace) -> ReportContent:
    runs = {month_of(run.manifest.request.days.first): run for run in books.runs}
    aggregates, live = aggregates_of(books.manifests), books.disputes().filter(pl.col("state").is_in(LIVE))
    status = books.status().sort("month", "participant", nulls_last=True)
    total, by_month = column_totals(aggregates, status), summed(books.scan_details(), "month", {})
    by_settlement = readable(detailed_sums(by_month, ["participant", "settlement"]), MWH_PLACES).rename(
        {"quantity": "MWh"}
    )
    by_settlement = with_gaps_marked(by_settlement, [gap for run in books.runs for gap in run.gaps])
    shown = "deadline", "state", "operating_day", "hour_beginning", "participant", "entity", "settlement", "difference"
    disputes = live.sort("deadline", "id", nulls_last=True).select(pl.col("id").cast(pl.String), *shown)
    recovered = total_of(books.disputes().filter(pl.col("state") != "dropped"), "recovered")
    note = f"Each month counts once. Payments are positive and charges negative. {market_note(aggregates, status)}"
    with books.reading() as database:
        reminders = list(workspace_text.reminders(database, dt.date.today()))
    return ReportContent(
        title=f"Workspace {books.name}",
        subtitle=_subtitle(books, list(runs)),
        runs=books.name,
        headlines=[
            ("Net", total["ours"]),
            ("Not invoiced", total["not_invoiced"]),
            ("Disputed", total["disputed"]),
            *([("Recovered", recovered)] if recovered else []),
        ],
        headline_note=" ".join(f"{text}." for text in reminders),
        missing=missing_from(*books.runs),
        sections=[
            Section("Months", status, note.strip(), total=total, has_links=False),
            Section("Open and filed disputes", disputes, _DISPUTES, has_links=False),
            Section("All disputes", books.disputes(), on_page=False),
            Section("Versions", _versions(books.versions()), "Ours in each version, and its bill.", has_links=False),
            Section("Days that have come", _days_that_have_come(runs.items()), has_links=False),
            Section(
                "Earnings by entity and month", _earnings(apart_from(aggregates, by_month)), _EARNINGS, has_links=False
            ),
            Section("Totals by participant and settlement", with_titles(by_settlement, books.registry)),
            *metered_section(books),
        ],
        charts_months=True,
        notices=list(dict.fromkeys(notice for run in books.runs for notice in run.notices)),
        manifests=books.manifests,
        registry=books.registry,
        load_lines=lambda: books.totals("line"),
        ledger=books,
        measure="amount",
        lines_behind=lambda line: [
            ("", ledger_line(runs[month_of(line["operating_day"])].explainer, line, line["amount"]))
        ],
    )


_DISPUTES = "The nearest deadline is first. A difference is ours less billed."
_EARNINGS = "The net of all its settlements. MWh are those of its energy, day-ahead and balancing together."


def _subtitle(books: Workspace, months: Sequence[str]) -> str:
    if not months:
        return "No month has lines yet"
    which = f"version {books.version}" if books.version else "each month's latest version"
    rules = days_and_tariff(books.manifests[-1]).partition(", ")[2]
    return f"{' to '.join(dict.fromkeys([months[0], months[-1]]))}, {which}, {rules}"


def _versions(versions: pl.DataFrame) -> pl.DataFrame:
    """A row for each month and participant, with two columns for each version."""
    rows = versions.select("month", "participant").unique(maintain_order=True)
    for (name,), own in versions.group_by("version", maintain_order=True):
        own = own.select("month", "participant", pl.col("ours", "billed").name.prefix(f"{name}: "))
        rows = rows.join(own, on=["month", "participant"], how="left", nulls_equal=True, maintain_order="left")
    return rows


def _earnings(by_month: pl.DataFrame) -> pl.DataFrame:
    is_energy = pl.col("loss").is_not_null()
    energy = pl.when(is_energy.any()).then(pl.col("quantity").filter(is_energy).sum())
    sums = by_month.group_by("participant", "entity", month=pl.col("operating_day").dt.strftime("%Y-%m"))
    rows = sums.agg(pl.sum("amount"), quantity=energy).sort("participant", "entity", "month")
    return rows.with_columns(MWh=in_decimals(rows["quantity"])).drop("quantity")


def _days_that_have_come(runs: Iterable[tuple[str, Run]]) -> pl.DataFrame:
    rows = [(month, days, ", ".join(tables)) for month, run in runs for days, tables in _tables_by_days(run).items()]
    return pl.DataFrame(rows, schema=dict.fromkeys(("month", "days", "tables"), pl.String), orient="row")


def _tables_by_days(run: Run) -> dict[str, list[str]]:
    """The tables of days, hours and intervals, by the days of the run's month on which they have rows."""
    found: dict[str, list[str]] = {}
    asked = run.manifest.request.days
    for name, stored in sorted(run.manifest.inputs.tables.items()):
        table = run.registry.tables.get(name)
        if stored.parts and table and table.time and table.time.kind is not Kind.MONTH and not table.may_be_empty:
            found.setdefault(_days_text([day for day in stored.every_day if day in asked]), []).append(name)
    return found


def _days_text(days: Sequence[dt.date]) -> str:
    if days and len(days) == calendar.month_end(days[0]).day:
        return f"all {len(days)}"
    ends = (dict.fromkeys(str(day.day) for day in stretch) for stretch in calendar.stretches(days))
    return ", ".join(map(" to ".join, ends)) or "none"
