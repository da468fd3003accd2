"""What the report of a tariff comparison says."""

from collections.abc import Iterator
from decimal import Decimal

import polars as pl

from trueup.explain.brief_batch import LedgerLine
from trueup.jobs.compare import Comparison
from trueup.reports.content import (
    CHANGE,
    CHANGED_ROWS,
    Line,
    Listing,
    ReportContent,
    Section,
    aggregates_of,
    column_totals,
    gains_and_losses,
    ledger_line,
    market_note,
    missing_from_sides,
    money,
    sums,
    with_titles,
)
from trueup.reports.designs import designs_table, studies, study_table
from trueup.runs.coverage import MissingSettlement
from trueup.runs.ledger import apart_from

FEW_DESIGNS = 4
"""Beyond this, the terminal has only the tables with a row or a cell for each design."""


def comparison_content(comparison: Comparison) -> ReportContent:
    (baseline, *others), totals = comparison.tariffs, comparison.totals
    manifests = list(comparison.manifests.values())
    aggregates = aggregates_of(manifests)
    addable = apart_from(aggregates, totals)
    tariff_order = pl.col("tariff").replace_strict({name: n for n, name in enumerate(others)}, return_dtype=pl.Int32)

    def changes(title: str, rows: pl.DataFrame, *by: str, note: str = "") -> Section:
        changed = rows.filter((pl.col("change") != 0).any().over("tariff", *by))
        table = sums(changed, ["tariff", *by], CHANGE).sort(tariff_order, -pl.col("change"), maintain_order=True)
        total = column_totals(aggregates, table) if len(others) == 1 else {}
        if "settlement" in by:
            table = with_titles(table, comparison.registry)
        table = table.drop("tariff") if len(others) == 1 else table.rename({"tariff": "design"})
        return Section(title, table, note, total=total, total_of=CHANGED_ROWS, in_terminal=len(others) <= FEW_DESIGNS)

    def lines_behind(line: Line) -> Iterator[tuple[str, LedgerLine]]:
        for name, amount in ((line["tariff"], line["after"]), (baseline, line["before"])):
            yield f"Under {name}: {money(amount)}", ledger_line(comparison.explainer(name), line, amount)

    designs, its_studies = designs_table(comparison, addable), studies(comparison, addable)
    if len(others) == 1:
        headlines = gains_and_losses(comparison.lines, aggregates, ["participant", "entity"])
        netting = "Gains and losses net all the settlements of each resource or other entity."
    else:
        headlines, netting = _nets(designs.rows, "Net change"), "Each is net of all participants and settlements."
        if (designs.rows["net change"] == 0).all() and comparison.lines.height:
            by_entity = sums(addable, ["tariff", "participant", "entity"], ["change"]).filter(pl.col("change") > 0)
            gains = designs.rows.join(
                sums(by_entity, ["tariff"], ["change"]),
                left_on="design",
                right_on="tariff",
                how="left",
                maintain_order="left",
            )
            headlines = _nets(gains.select("design", pl.col("change").fill_null(0)), "Money moved")
            netting = "No design changes the net. Each figure is what the entities that gain receive from the others."
    market = market_note(aggregates, totals)
    ends = [day for manifest in manifests for day in (manifest.days.first, manifest.days.last) if day]
    days = f"{min(ends)} to {max(ends)}" if ends else "no days"
    known_on = manifests[0].tariff.known_on
    return ReportContent(
        title="Tariff comparison",
        subtitle=f"{days}, against the baseline {baseline}" + (f", as known on {known_on}" if known_on else ""),
        runs=f"Comparison with {baseline}",
        headlines=headlines,
        headline_note=f"Solved: {comparison.solution}. {netting}" if comparison.solution else netting,
        missing=missing_from_sides(_missing(comparison), comparison.not_covered),
        preface=list(_rule_changes(comparison)),
        sections=[
            designs,
            *map(study_table, its_studies),
            changes("Who gains and who loses, by participant", totals, "participant", note=market),
            changes("By resource or other entity", totals, "participant", "entity"),
            changes("By settlement", addable, "settlement"),
        ],
        leads_with_table=True,
        designs=others,
        studies=its_studies,
        notices=comparison.notices,
        manifests=manifests,
        registry=comparison.registry,
        load_lines=lambda: comparison.lines,
        add_details=comparison.first_steps,
        measure="change",
        series="settlement" if len(others) == 1 else "tariff",
        lines_behind=lines_behind,
        is_changed=pl.lit(True),
    )


def _nets(designs: pl.DataFrame, what: str) -> list[tuple[str, Decimal | int]]:
    """`designs` begin with their names and their amounts. Those that change nothing come last."""
    nets = sorted(designs[:, :2].rows(), key=lambda design: not design[1])
    if len(nets) <= FEW_DESIGNS:
        return [(f"{what} under {name}", net) for name, net in nets]
    amounts = [net for _, net in nets]
    return [("Designs", len(nets)), (f"Highest {what.lower()}", max(amounts)), (f"Lowest {what.lower()}", min(amounts))]


def _missing(comparison: Comparison) -> dict[str, list[MissingSettlement]]:
    """What each design leaves unsettled. Those that leave the same as their tariff's first go by the tariff's name."""
    sides: dict[str, list[MissingSettlement]] = {}
    for design in comparison.designs:
        missing = comparison.missing_settlements(design.name)
        if sides.setdefault(f"under {design.tariff}", missing) != missing:
            sides[f"under {design.name}"] = missing
    return sides


def _rule_changes(comparison: Comparison) -> Iterator[Listing]:
    """What the designs of each tariff have in common, and then what their varied values change, each sentence once."""
    baseline, *others = comparison.designs
    varied: list[str] = []
    for tariff in dict.fromkeys(design.tariff for design in others):
        designs = [design for design in others if design.tariff == tariff]
        sentences = [comparison.rule_changes(design.name) for design in designs]
        shared = [text for text in sentences[0] if all(text in its_own for its_own in sentences)]
        varied += [text for its_own in sentences for text in its_own if text not in shared]
        name = designs[0].name if len(designs) == 1 else tariff
        if name == baseline.name:
            varied += shared
        elif shared or not any(sentences):
            yield Listing(f"How {name} differs from {baseline.name}", shared or ["In no rule of the days settled."])
    if varied:
        yield Listing(f"How the varied values differ from {baseline.name}", list(dict.fromkeys(varied)))
