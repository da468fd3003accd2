"""What each report says, apart from how it is drawn. The terminal, the page and the workbook all draw this."""

from __future__ import annotations

import datetime as dt
import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from decimal import Decimal
from typing import Any, TypeAlias

import attrs
import polars as pl

from trueup.jobs.compare import WHO, Comparison
from trueup.jobs.diff import Diff
from trueup.jobs.plan_result import grouped
from trueup.jobs.reconcile import DIFFERENCES, MATCHED, NOT_CHECKED, Reconciliation, explain_command
from trueup.runs.ledger import TOTAL, apart_from, when_of
from trueup.runs.manifest import Manifest
from trueup.runs.records import Gap
from trueup.runs.run import Run, total_of

Subject: TypeAlias = Run | Diff | Comparison | Reconciliation
CHANGE = ("before", "after", "change")


@attrs.frozen
class Section:
    title: str
    rows: pl.DataFrame
    note: str = ""


@attrs.frozen
class Listing:
    """Sentences under a title. `is_warning` marks what makes the figures incomplete."""

    title: str
    items: Sequence[str]
    is_warning: bool = False


@attrs.frozen
class ReportContent:
    """`measure` is the column of `lines` that is charted and ranked; `series` is the column that colours it."""

    title: str
    subtitle: str
    headlines: list[tuple[str, Decimal | int]]
    sections: list[Section]
    listings: list[Listing]
    notices: Sequence[str]
    lines: Callable[[], pl.DataFrame]
    measure: str
    aggregates: Sequence[str]
    rule_changes: list[tuple[dt.date, str, str]]
    working: Callable[[dict[str, Any]], str]
    command: Callable[[dict[str, Any]], str] = lambda line: ""
    preface: Sequence[Listing] = ()
    series: str = "settlement"

    @property
    def written_headlines(self) -> list[tuple[str, str]]:
        return [
            (label, money(value) if isinstance(value, Decimal) else f"{value:,}") for label, value in self.headlines
        ]


def money(amount: Decimal) -> str:
    return f"{'-' if amount < 0 else ''}${abs(amount):,.2f}"


def sums(rows: pl.DataFrame, by: Sequence[str], amounts: Sequence[str] = ("amount",)) -> pl.DataFrame:
    return rows.group_by(by).agg(pl.col(amounts).cast(TOTAL).sum()).sort(by)


def with_marks(rows: pl.DataFrame, absent_tables: Mapping[str, Sequence[str]]) -> pl.DataFrame:
    """Rows with a last column `note`, if any of them is an amount that was computed without some table.

    A participant's net is marked if any of its settlements is.
    """
    names = rows["settlement"].drop_nulls().unique()
    tables = {
        name: sorted({table for part in name.split("+") for table in absent_tables.get(part, ())}) for name in names
    }
    notes = {name: f"computed without {' or '.join(absent)}" for name, absent in tables.items() if absent}
    if not notes:
        return rows
    note = pl.col("settlement").replace_strict(notes, default=None, return_dtype=pl.String)
    if "net" in names and "participant" in rows:
        is_marked_net = (pl.col("settlement") == "net") & note.is_not_null().any().over("participant")
        note = pl.when(is_marked_net).then(pl.lit("includes such amounts")).otherwise(note)
    return rows.with_columns(note=note)


def marks_as_notices(run: Run) -> list[str]:
    """What `with_marks` would say, for output whose columns are fixed."""
    return [f"{name} was computed without {' or '.join(tables)}" for name, tables in run.absent_tables.items()]


def content_of(subject: Subject) -> ReportContent:
    if isinstance(subject, Run):
        return _of_run(subject)
    if isinstance(subject, Diff):
        return _of_diff(subject)
    return _of_comparison(subject) if isinstance(subject, Comparison) else _of_reconciliation(subject)


def _settlement(line: dict[str, Any]) -> str:
    return str(line["settlement"]).partition("+")[0]


def _working(run: Run, line: dict[str, Any]) -> str:
    return str(run.explain(_settlement(line), line["entity"], when_of(line), participant=line["participant"]))


def _command(run: Run, line: dict[str, Any]) -> str:
    return (
        explain_command(run, _settlement(line), line["entity"], when_of(line), line["participant"])
        if line["settlement"]
        else ""
    )


def _rules_of(manifest: Manifest) -> str:
    as_of = f", with the rules of {manifest.tariff.rules_as_of}" if manifest.tariff.rules_as_of else ""
    return f"tariff {manifest.tariff.name}{as_of}"


def _days(manifest: Manifest) -> str:
    return str(manifest.days) if manifest.days.first else "no days"


def _gap_text(gap: Gap) -> str:
    hours = f" ({', '.join(hour[11:16] for hour in gap.hours)})" if gap.hours else ""
    return f"{gap.settlement}, {gap.entity} ({gap.participant}), {gap.day}{hours}: {gap.cause}"


def not_settled(groups: Iterable[tuple[str, str, str]]) -> Listing:
    """What `grouped` gives, in sentences."""
    return Listing(
        "Not settled", [f"{names}{f' ({days})' if days else ''}: {detail}" for names, days, detail in groups]
    )


def _caveats(manifests: Iterable[Manifest]) -> list[Listing]:
    listed = list(manifests)
    gaps = dict.fromkeys(gap for manifest in listed for gap in manifest.gaps)
    unsettled = grouped([entry for entry in listed[-1].unsettled if entry.reason == "not on file"])
    absent = grouped([entry for entry in listed[-1].unsettled if entry.reason != "not on file"])
    found = [
        Listing("Gaps: lines left out for holes in the inputs", [_gap_text(gap) for gap in gaps], is_warning=True),
        not_settled(unsettled + absent),
        Listing("Footnotes", list(dict.fromkeys(note for manifest in listed for note in manifest.footnotes))),
    ]
    return [listing for listing in found if listing.items]


def _rule_changes(manifests: Iterable[Manifest]) -> list[tuple[dt.date, str, str]]:
    """Where a settlement's variant or one of its parameters changes within a run."""
    found = set()
    for manifest in manifests:
        for old, new in itertools.pairwise(manifest.spans):
            day = new.days.earliest
            if old.settlement != new.settlement or day not in manifest.days:
                continue
            found |= (
                {(day, new.settlement, f"{new.settlement} goes from {old.variant} to {new.variant}")}
                if old.variant != new.variant
                else set()
            )
            for name in set(old.parameters) & set(new.parameters):
                was, now = (manifest.tariff.setting(name, when) for when in (old.days.earliest, day))
                found |= {(day, new.settlement, f"{name} changes")} if was and now and was.value != now.value else set()
    return sorted(found)


def _market_note(aggregates: Sequence[str], rows: pl.DataFrame) -> str:
    present = [name for name in aggregates if name in rows["participant"]]
    return (
        f"{', '.join(present)} stands for the whole market, and is never added to other participants."
        if present
        else ""
    )


def _of_run(run: Run) -> ReportContent:
    manifest, totals = run.manifest, run.totals()
    added = apart_from(manifest.aggregates, totals)
    paid, charged = (total_of(added.filter(side)) for side in (pl.col("amount") > 0, pl.col("amount") < 0))
    by_settlement = sums(totals, ["participant", "settlement"])
    nets = sums(totals, ["participant"]).with_columns(settlement=pl.lit("net"))
    rows = pl.concat([by_settlement, nets], how="diagonal").sort("participant", maintain_order=True)
    rows = with_marks(rows, run.absent_tables)
    note = f"Payments are positive and charges negative. {_market_note(manifest.aggregates, totals)}".strip()
    if without := marks_as_notices(run):
        note += f" {'; '.join(without)}. An amount that came to zero has no row."
    return ReportContent(
        "Settlement statement",
        f"{_days(manifest)}, {_rules_of(manifest)}",
        [("Net", paid + charged), ("Payments", paid), ("Charges", charged)],
        [Section("Totals by participant and settlement", rows, note), *_figure_sections(run)],
        _caveats([manifest]),
        manifest.notices,
        lambda: with_marks(run.ledger, run.absent_tables),
        "amount",
        manifest.aggregates,
        _rule_changes([manifest]),
        lambda line: _working(run, line),
        lambda line: _command(run, line),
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


def _gains_and_losses(lines: pl.DataFrame, aggregates: Sequence[str]) -> list[tuple[str, Decimal | int]]:
    by_entity = sums(apart_from(aggregates, lines), ["participant", "entity"], ["change"])
    gains, losses = (
        total_of(by_entity.filter(side), "change") for side in (pl.col("change") > 0, pl.col("change") < 0)
    )
    return [("Net change", gains + losses), ("Gains", gains), ("Losses", losses)]


def _of_diff(diff: Diff) -> ReportContent:
    old, new, lines = diff.before.manifest, diff.after.manifest, diff.lines
    aggregates = sorted({*old.aggregates, *new.aggregates})
    is_true_up = new.parent is not None and new.parent.id == old.id
    note = f"The sums cover the changed lines only. {_market_note(aggregates, lines)}".strip()
    return ReportContent(
        "True-up" if is_true_up else "Differences between two runs",
        f"{diff.before.path.name} to {diff.after.path.name}, {_days(new)}, {_rules_of(new)}",
        [*_gains_and_losses(lines, aggregates), ("Lines changed", lines.height)],
        [
            Section(
                "Changes by participant, entity and settlement",
                with_marks(sums(lines, WHO, CHANGE), diff.after.absent_tables),
                note,
            )
        ],
        _caveats([old, new]),
        diff.notices,
        lambda: lines,
        "change",
        aggregates,
        _rule_changes([old, new]),
        lambda line: "\n\n".join(
            f"{'═' * 8} {side} {'═' * 8}\n{_working(run, line)}"
            for side, run in (("After", diff.after), ("Before", diff.before))
        ),
        lambda line: _command(diff.after, line),
        [Listing("What differs", diff.differences or ["Nothing: the inputs, the rules and the plugins are the same."])],
    )


def _of_comparison(comparison: Comparison) -> ReportContent:
    (baseline, *others), totals = comparison.tariffs, comparison.totals
    manifests = list(comparison.manifests.values())
    aggregates = sorted({name for manifest in manifests for name in manifest.aggregates})
    added = apart_from(aggregates, totals)
    order = pl.col("tariff").replace_strict({name: n for n, name in enumerate(others)}, return_dtype=pl.Int32)

    def moved(rows: pl.DataFrame, by: list[str]) -> pl.DataFrame:
        touched = rows.filter((pl.col("change") != 0).any().over("tariff", *by))
        changed = sums(touched, ["tariff", *by], CHANGE)
        return changed.sort(order, -pl.col("change"), maintain_order=True)

    headlines: list[tuple[str, Decimal | int]] = [
        (f"Net change under {name}", total_of(added.filter(tariff=name), "change")) for name in others
    ]
    span = [day for manifest in manifests for day in (manifest.days.first, manifest.days.last) if day]
    return ReportContent(
        "Tariff comparison",
        f"{f'{min(span)} to {max(span)}' if span else 'no days'}, against the baseline {baseline}",
        _gains_and_losses(comparison.lines, aggregates) if len(others) == 1 else headlines,
        [
            Section(
                "Who gains and who loses, by participant",
                moved(totals, ["participant"]),
                _market_note(aggregates, totals),
            ),
            Section("By resource or other entity", moved(totals, ["participant", "entity"])),
            Section("By settlement", with_marks(moved(added, ["settlement"]), comparison.absent_tables)),
        ],
        _caveats(manifests),
        comparison.notices,
        lambda: comparison.lines,
        "change",
        aggregates,
        _rule_changes(manifests),
        lambda line: "\n\n".join(
            f"{'═' * 8} Under {name} {'═' * 8}\n"
            + str(
                comparison.explain(
                    name, line["settlement"], line["entity"], when_of(line), participant=line["participant"]
                )
            )
            for name in (line["tariff"], baseline)
        ),
        preface=[
            Listing(f"How {name} differs from {baseline}", comparison.differences(name) or ["It does not."])
            for name in others
        ],
        series="settlement" if len(others) == 1 else "tariff",
    )


def _of_reconciliation(found: Reconciliation) -> ReportContent:
    run, lines = found.run, found.lines
    differences = lines.filter(pl.col("status").is_in(DIFFERENCES))
    counts = {status: (lines["status"] == status).sum() for status in (MATCHED, NOT_CHECKED)}
    return ReportContent(
        "Reconciliation",
        f"{run.path.name} against the statement, {_days(run.manifest)}, {_rules_of(run.manifest)}",
        [
            ("Ours less billed", total_of(differences, "difference")),
            ("Lines that differ", differences.height),
            *((f"Lines {status}", int(count)) for status, count in counts.items()),
        ],
        [
            Section(
                "By bill code",
                with_marks(found.by_code, run.absent_tables),
                "A code that only one side knows is not checked, and is no difference.",
            )
        ],
        _caveats([run.manifest]),
        found.notices,
        lambda: lines,
        "difference",
        run.manifest.aggregates,
        _rule_changes([run.manifest]),
        lambda line: _working(run, line) if line["settlement"] else "",
        lambda line: _command(run, line),
        [Listing("Dollars checked, counting payments and charges alike", dollars_checked(found))],
    )


def dollars_checked(found: Reconciliation) -> list[str]:
    """For each side of a reconciliation, how many dollars were checked, out of how many."""
    sides = {"the run's": found.ours_checked, "the statement's": found.billed_checked}
    return [f"{money(side.dollars)} of {whose} {money(side.out_of)}" for whose, side in sides.items()]
