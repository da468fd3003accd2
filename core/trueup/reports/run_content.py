"""What the statement of a run says."""

from collections import Counter
from collections.abc import Iterator, Sequence

import polars as pl

from trueup.errors import counted
from trueup.reports.content import (
    NET,
    ReportContent,
    Section,
    by_participant,
    column_totals,
    days_and_tariff,
    ledger_line,
    market_note,
    missing_from,
    with_titles,
)
from trueup.runs.details import MWH_PLACES, PARTS, detailed_sums, metered_and_settled, readable
from trueup.runs.ledger import WHOSE
from trueup.runs.lines import Ledger
from trueup.runs.records import Gap
from trueup.runs.run import Run


def run_content(run: Run, *, figures: bool = True) -> ReportContent:
    """With `figures`, it has the tables of the steps that statements show."""
    manifest, totals = run.manifest, detailed_sums(run.scan_details(), WHOSE)
    by_settlement = readable(totals, MWH_PLACES)
    by_settlement = with_gaps_marked(by_settlement.rename({"quantity": "MWh"}), run.gaps)
    participants = by_participant(by_settlement, "amount", ("payments", "charges", NET))
    total = column_totals(manifest.aggregates, participants)
    nets = participants.select("participant", amount=NET, settlement=pl.lit(NET))
    rows = pl.concat([by_settlement, nets], how="diagonal").sort("participant", maintain_order=True)
    rows = with_titles(rows, run.registry)
    market = market_note(manifest.aggregates, totals)
    note = f"Payments are positive and charges negative. {market}".strip()
    return ReportContent(
        title="Settlement statement",
        subtitle=days_and_tariff(manifest),
        runs=run.name,
        headlines=[("Net", total[NET]), ("Payments", total["payments"]), ("Charges", total["charges"])],
        headline_note="Payments and charges add up each participant's totals by settlement.",
        missing=missing_from(run),
        sections=[
            Section("By participant", participants, market, total=total, in_terminal=False),
            Section("Totals by participant and settlement", rows, note, too_wide_for_terminal=PARTS),
            *metered_section(run),
            *(_figure_sections(run) if figures else ()),
        ],
        notices=manifest.notices,
        manifests=[manifest],
        registry=run.registry,
        load_lines=lambda: run.ledger,
        ledger=run,
        measure="amount",
        lines_behind=lambda line: [("", ledger_line(run.explainer, line, line["amount"]))],
    )


def with_gaps_marked(totals: pl.DataFrame, gaps: Sequence[Gap]) -> pl.DataFrame:
    """Totals by participant and settlement, with a note on each that lacks some lines."""
    if not gaps:
        return totals
    counts = Counter((gap.participant, gap.settlement) for gap in gaps)
    notes = [(*whose, f"incomplete: {counted(count, 'gap')}") for whose, count in counts.items()]
    marks = pl.DataFrame(notes, schema=[*WHOSE, "note"], orient="row")
    return totals.join(marks, on=WHOSE, how="full", coalesce=True).sort(WHOSE)


def metered_section(ledger: Ledger) -> Iterator[Section]:
    if (rows := metered_and_settled(ledger.scan_details(), ledger.registry)).height:
        note = "Settled is the day-ahead and the balancing energy together, on the days that have both."
        yield Section("Metered and settled energy", rows, note)


def _figure_sections(run: Run) -> Iterator[Section]:
    """For each settlement with steps that statements show: a table for its entities, and one for what they share."""
    shown = [figure for figure in run.manifest.figures if not figure.code]
    for settlement in dict.fromkeys(figure.step.partition(".")[0] for figure in shown):
        own = [figure for figure in shown if figure.step.startswith(f"{settlement}.")]
        known = run.registry.settlements.get(settlement)
        name = known.title if known and known.title else settlement
        period = pl.col("operating_day").dt.strftime("%Y-%m" if own[0].per == "month" else "%Y-%m-%d")
        rows = run.figures.filter(settlement=settlement).with_columns(period=period)
        for part, index, title in (
            (rows.filter(pl.col("entity") != ""), ["period", "participant", "entity"], f"{name}, by entity"),
            (rows.filter(pl.col("entity") == ""), ["period"], f"{name}, for all entities together"),
        ):
            if part.height:
                wide = part.pivot("step", index=index, values="amount", aggregate_function="sum").sort(index)
                labelled = (pl.col(figure.step).alias(figure.label) for figure in own if figure.step in wide)
                yield Section(title, wide.select(*index, *labelled).rename({"period": own[0].per}), has_links=False)
