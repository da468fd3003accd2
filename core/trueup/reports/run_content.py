"""What the statement of a run says."""

import functools
from collections.abc import Iterator

import polars as pl

from trueup.reports.content import (
    ReportContent,
    Section,
    absent_table_notices,
    command_to_explain,
    days_and_tariff,
    explain_line,
    market_note,
    missing_from,
    sums,
    totals_by_sign,
    with_absent_table_notes,
    with_titles,
)
from trueup.runs.ledger import apart_from
from trueup.runs.run import Run


def run_content(run: Run) -> ReportContent:
    manifest, totals = run.manifest, run.totals()
    paid, charged = totals_by_sign(apart_from(manifest.aggregates, totals), "amount")
    by_settlement = sums(totals, ["participant", "settlement"])
    nets = sums(totals, ["participant"]).with_columns(settlement=pl.lit("net"))
    rows = pl.concat([by_settlement, nets], how="diagonal").sort("participant", maintain_order=True)
    rows = with_titles(with_absent_table_notes(rows, run.absent_tables), run.registry)
    note = f"Payments are positive and charges negative. {market_note(manifest.aggregates, totals)}".strip()
    if without := absent_table_notices(run):
        note += f" {'; '.join(without)}. An amount that came to zero has no row."
    return ReportContent(
        title="Settlement statement",
        subtitle=days_and_tariff(manifest),
        headlines=[("Net", paid + charged), ("Payments", paid), ("Charges", charged)],
        headline_note="Payments and charges net each entity's lines within one settlement.",
        missing=missing_from(run),
        sections=[Section("Totals by participant and settlement", rows, note), *_figure_sections(run)],
        notices=manifest.notices,
        manifests=[manifest],
        registry=run.registry,
        load_lines=lambda: with_absent_table_notes(run.ledger, run.absent_tables),
        measure="amount",
        explain_line=functools.partial(explain_line, run),
        explain_command=functools.partial(command_to_explain, run),
        runs=[run],
    )


def _figure_sections(run: Run) -> Iterator[Section]:
    """For each settlement with steps that statements show: a table for its entities, and one for what they share."""
    shown = [figure for figure in run.manifest.figures if not figure.code]
    for settlement in dict.fromkeys(figure.step.partition(".")[0] for figure in shown):
        own = [figure for figure in shown if figure.step.startswith(f"{settlement}.")]
        period = pl.col("operating_day").dt.strftime("%Y-%m" if own[0].per == "month" else "%Y-%m-%d")
        rows = run.figures.filter(settlement=settlement).with_columns(period=period)
        for part, index, title in (
            (rows.filter(pl.col("entity") != ""), ["period", "participant", "entity"], f"{settlement}, by entity"),
            (rows.filter(pl.col("entity") == ""), ["period"], f"{settlement}, for all entities together"),
        ):
            if part.height:
                wide = part.pivot("step", index=index, values="amount", aggregate_function="sum").sort(index)
                labelled = (pl.col(figure.step).alias(figure.label) for figure in own if figure.step in wide)
                yield Section(title, wide.select(*index, *labelled).rename({"period": own[0].per}))
