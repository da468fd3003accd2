"""What the report of a true-up, or of the differences between two runs, says."""

import functools

from trueup.jobs.compare import WHO
from trueup.jobs.diff import Diff
from trueup.reports.content import (
    CHANGE,
    Listing,
    ReportContent,
    Section,
    aggregates_of,
    command_to_explain,
    days_and_tariff,
    explain_line,
    gains_and_losses,
    market_note,
    missing_from_sides,
    sums,
    under_banner,
    with_absent_table_notes,
    with_titles,
)


def diff_content(diff: Diff) -> ReportContent:
    old, new, lines = diff.before.manifest, diff.after.manifest, diff.lines
    aggregates = aggregates_of([old, new])
    is_true_up = new.parent is not None and new.parent.id == old.id
    note = f"The sums cover the changed lines only. {market_note(aggregates, lines)}".strip()
    changes = with_absent_table_notes(sums(lines, WHO, CHANGE), diff.after.absent_tables)
    missing = {"in the first run": diff.before.missing_settlements, "in the second run": diff.after.missing_settlements}
    differences = diff.differences or ["Nothing: the inputs, the rules and the plugins are the same."]
    sides = {"After": diff.after, "Before": diff.before}
    return ReportContent(
        title="True-up" if is_true_up else "Differences between two runs",
        subtitle=f"{diff.before.path.name} to {diff.after.path.name}, {days_and_tariff(new)}",
        headlines=[*gains_and_losses(lines, aggregates), ("Lines changed", lines.height)],
        missing=missing_from_sides(missing, [*diff.after.not_covered, *diff.before.not_covered]),
        preface=[Listing("What differs", differences)],
        sections=[
            Section("Changes by participant, entity and settlement", with_titles(changes, diff.after.registry), note)
        ],
        notices=diff.notices,
        manifests=[old, new],
        registry=diff.after.registry,
        load_lines=lambda: lines,
        measure="change",
        explain_line=lambda line: "\n\n".join(
            under_banner(side, explain_line(run, line)) for side, run in sides.items()
        ),
        explain_command=functools.partial(command_to_explain, diff.after),
        runs=list(sides.values()),
    )
