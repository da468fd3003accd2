"""What the report of a true-up, or of the differences between two runs, says."""

from collections.abc import Sequence

import polars as pl

from trueup.delta.split import ORDER_IS_A_CONVENTION
from trueup.jobs.diff import Diff
from trueup.reports.content import (
    CHANGED_ROWS,
    NET,
    Listing,
    ReportContent,
    Section,
    aggregates_of,
    by_participant,
    column_totals,
    days_and_tariff,
    gains_and_losses,
    ledger_line,
    market_note,
    missing_from_sides,
    money,
    with_titles,
)
from trueup.runs.ledger import WHO, apart_from


def diff_content(diff: Diff) -> ReportContent:
    old, new, lines = diff.before.manifest, diff.after.manifest, diff.lines
    aggregates = aggregates_of([old, new])
    is_true_up = new.parent is not None and new.parent.id == old.id
    market = market_note(aggregates, lines)
    note = f"Before and after are whole totals. Those that did not change have no row. {market}"
    changes = diff.totals
    missing = {"in the first run": diff.before.missing_settlements, "in the second run": diff.after.missing_settlements}
    differences = diff.differences or ["Nothing: the inputs, the rules and the plugins are the same."]
    sides = {"after": diff.after, "before": diff.before}
    participants = by_participant(changes, "change", ("gains", "losses", "change"))
    total = column_totals(aggregates, participants)
    return ReportContent(
        title="True-up" if is_true_up else "Differences between two runs",
        subtitle=f"{diff.before.path.name} to {diff.after.path.name}, {days_and_tariff(new)}",
        runs=f"{diff.before.name} to {diff.after.name}",
        headlines=[*gains_and_losses(lines, aggregates, WHO), ("Lines changed", lines.height)],
        headline_note="Gains and losses net each entity's lines within one settlement, as the changes below do.",
        missing=missing_from_sides(missing, [*diff.after.not_covered, *diff.before.not_covered]),
        preface=[Listing("What differs", differences)],
        sections=[
            Section("By participant", participants, market, total=total, total_of=CHANGED_ROWS, in_terminal=False),
            Section(
                "Changes by participant, entity and settlement", with_titles(changes, diff.after.registry), note.strip()
            ),
            *([_by_cause(diff, aggregates)] if diff.shows_causes and lines.height else []),
        ],
        notices=diff.notices,
        manifests=[old, new],
        registry=diff.after.registry,
        load_lines=lambda: lines,
        measure="change",
        lines_behind=lambda line: [
            (f"{side.capitalize()}: {money(line[side])}", ledger_line(run.explainer, line, line[side]))
            for side, run in sides.items()
        ],
        is_changed=pl.lit(True),
    )


def _by_cause(diff: Diff, aggregates: Sequence[str]) -> Section:
    """Each cause's dollars, with its `net` if there are several causes."""
    rows = diff.by_cause
    if rows["cause"].n_unique() > 1:
        nets = apart_from(aggregates, rows).group_by("cause").agg(pl.col("change").sum(), settlement=pl.lit(NET))
        order = pl.col("cause").cast(pl.Enum(rows["cause"].unique(maintain_order=True)))
        rows = pl.concat([rows, nets], how="diagonal").sort(order, maintain_order=True)
    return Section("Dollars by cause", with_titles(rows, diff.after.registry), ORDER_IS_A_CONVENTION, has_links=False)
