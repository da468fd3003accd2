"""What the report of a tariff comparison says."""

import polars as pl

from trueup.jobs.compare import Comparison
from trueup.reports.content import (
    CHANGE,
    Line,
    Listing,
    ReportContent,
    Section,
    aggregates_of,
    gains_and_losses,
    market_note,
    missing_from_sides,
    sums,
    under_banner,
    with_absent_table_notes,
    with_titles,
)
from trueup.runs.ledger import apart_from, when_of
from trueup.runs.run import total_of


def comparison_content(comparison: Comparison) -> ReportContent:
    (baseline, *others), totals = comparison.tariffs, comparison.totals
    manifests = list(comparison.manifests.values())
    aggregates = aggregates_of(manifests)
    addable = apart_from(aggregates, totals)
    tariff_order = pl.col("tariff").replace_strict({name: n for n, name in enumerate(others)}, return_dtype=pl.Int32)

    def changes_by(rows: pl.DataFrame, *by: str) -> pl.DataFrame:
        changed = rows.filter((pl.col("change") != 0).any().over("tariff", *by))
        return sums(changed, ["tariff", *by], CHANGE).sort(tariff_order, -pl.col("change"), maintain_order=True)

    def explain_under(tariff: str, line: Line) -> str:
        explanation = comparison.explain(
            tariff, line["settlement"], line["entity"], when_of(line), participant=line["participant"]
        )
        return under_banner(f"Under {tariff}", explanation)

    if len(others) == 1:
        headlines = gains_and_losses(comparison.lines, aggregates, ["participant", "entity"])
        netting = "Gains and losses net all the settlements of each resource or other entity."
    else:
        headlines = [(f"Net change under {name}", total_of(addable.filter(tariff=name), "change")) for name in others]
        netting = "Each is net of all participants and settlements."
    ends = [day for manifest in manifests for day in (manifest.days.first, manifest.days.last) if day]
    days = f"{min(ends)} to {max(ends)}" if ends else "no days"
    note = market_note(aggregates, totals)
    by_settlement = with_absent_table_notes(changes_by(addable, "settlement"), comparison.absent_tables)
    missing = {f"under {name}": comparison.missing_settlements(name) for name in comparison.tariffs}
    return ReportContent(
        title="Tariff comparison",
        subtitle=f"{days}, against the baseline {baseline}",
        headlines=headlines,
        headline_note=netting,
        missing=missing_from_sides(missing, comparison.not_covered),
        preface=[
            Listing(f"How {name} differs from {baseline}", comparison.differences(name) or ["It does not."])
            for name in others
        ],
        sections=[
            Section("Who gains and who loses, by participant", changes_by(totals, "participant"), note),
            Section("By resource or other entity", changes_by(totals, "participant", "entity")),
            Section("By settlement", with_titles(by_settlement, comparison.registry)),
        ],
        notices=comparison.notices,
        manifests=manifests,
        registry=comparison.registry,
        load_lines=lambda: comparison.lines,
        measure="change",
        series="settlement" if len(others) == 1 else "tariff",
        explain_line=lambda line: "\n\n".join(explain_under(tariff, line) for tariff in (line["tariff"], baseline)),
        runs=[comparison],
    )
