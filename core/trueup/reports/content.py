"""What each report says, apart from how it is drawn. The terminal, the page and the workbook all draw this."""

import datetime as dt
import functools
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
Line: TypeAlias = dict[str, Any]
CHANGE = ("before", "after", "change")


@attrs.frozen
class Section:
    """A table under a title."""

    title: str
    rows: pl.DataFrame
    note: str = ""


@attrs.frozen
class Listing:
    """Sentences under a title. `is_warning` marks what makes the figures incomplete."""

    title: str
    items: Sequence[str]
    is_warning: bool = False


@attrs.frozen(kw_only=True, slots=False)
class ReportContent:
    """All that one report says. The ledger lines and their explanations are costly, so they are made on demand."""

    title: str
    subtitle: str
    headlines: list[tuple[str, Decimal | int]]
    preface: Sequence[Listing] = ()
    sections: list[Section]
    notices: Sequence[str]
    manifests: list[Manifest]  # of the runs that the report covers
    load_lines: Callable[[], pl.DataFrame]
    measure: str  # the column of the lines that is charted and ranked
    series: str = "settlement"  # each value of this column gets a chart
    explain_line: Callable[[Line], str]
    explain_command: Callable[[Line], str] = lambda line: ""
    runs: Sequence[Run | Comparison] = ()  # those that `explain_line` asks

    @property
    def formatted_headlines(self) -> list[tuple[str, str]]:
        return [
            (label, money(value) if isinstance(value, Decimal) else f"{value:,}") for label, value in self.headlines
        ]

    @functools.cached_property
    def caveats(self) -> list[Listing]:
        """The gaps and footnotes of all the runs, and what the last run did not settle."""
        gaps = dict.fromkeys(gap for manifest in self.manifests for gap in manifest.gaps)
        footnotes = dict.fromkeys(note for manifest in self.manifests for note in manifest.footnotes)
        unsettled = self.manifests[-1].unsettled
        not_on_file = grouped([entry for entry in unsettled if entry.reason == "not on file"])
        did_not_exist = grouped([entry for entry in unsettled if entry.reason != "not on file"])
        listings = [
            Listing("Gaps: lines left out for holes in the inputs", [_gap_text(gap) for gap in gaps], is_warning=True),
            not_settled(not_on_file + did_not_exist),
            Listing("Footnotes", list(footnotes)),
        ]
        return [listing for listing in listings if listing.items]

    @property
    def warnings(self) -> list[Listing]:
        """The caveats that make the figures incomplete."""
        return [listing for listing in self.caveats if listing.is_warning]

    @functools.cached_property
    def rule_changes(self) -> list[tuple[dt.date, str, str]]:
        """Each change of a variant or a parameter within the runs: its day, its settlement and a description."""
        return sorted({change for manifest in self.manifests for change in _rule_changes(manifest)})


def money(amount: Decimal) -> str:
    return f"{'-' if amount < 0 else ''}${abs(amount):,.2f}"


def sums(rows: pl.DataFrame, by: Sequence[str], amounts: Sequence[str] = ("amount",)) -> pl.DataFrame:
    return rows.group_by(by).agg(pl.col(amounts).cast(TOTAL).sum()).sort(by)


def with_absent_table_notes(rows: pl.DataFrame, absent_tables: Mapping[str, Sequence[str]]) -> pl.DataFrame:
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


def absent_table_notices(run: Run) -> list[str]:
    """A sentence for each settlement that was computed without some table, for output that has no `note` column."""
    return [f"{name} was computed without {' or '.join(tables)}" for name, tables in run.absent_tables.items()]


def content_of(subject: Subject) -> ReportContent:
    if isinstance(subject, Run):
        return _run_content(subject)
    if isinstance(subject, Diff):
        return _diff_content(subject)
    if isinstance(subject, Comparison):
        return _comparison_content(subject)
    return _reconciliation_content(subject)


def _first_settlement(line: Line) -> str:
    """A reconciled line joins with `+` the settlements that share its bill code."""
    return str(line["settlement"]).partition("+")[0]


def _explain(run: Run, line: Line) -> str:
    return str(run.explain(_first_settlement(line), line["entity"], when_of(line), participant=line["participant"]))


def _explain_command(run: Run, line: Line) -> str:
    if not line["settlement"]:
        return ""
    return explain_command(run, _first_settlement(line), line["entity"], when_of(line), line["participant"])


def _under_banner(title: str, explanation: object) -> str:
    return f"{'═' * 8} {title} {'═' * 8}\n{explanation}"


def _days_and_tariff(manifest: Manifest) -> str:
    days = manifest.days if manifest.days.first else "no days"
    as_of = f", with the rules of {manifest.tariff.rules_as_of}" if manifest.tariff.rules_as_of else ""
    return f"{days}, tariff {manifest.tariff.name}{as_of}"


def _gap_text(gap: Gap) -> str:
    hours = f" ({', '.join(hour[11:16] for hour in gap.hours)})" if gap.hours else ""
    return f"{gap.settlement}, {gap.entity} ({gap.participant}), {gap.day}{hours}: {gap.cause}"


def not_settled(groups: Iterable[tuple[str, str, str]]) -> Listing:
    """A sentence for each group of unsettled settlements, given as their names, the days and the reason."""
    items = [f"{names} ({days}): {reason}" if days else f"{names}: {reason}" for names, days, reason in groups]
    return Listing("Not settled", items)


def _rule_changes(manifest: Manifest) -> Iterator[tuple[dt.date, str, str]]:
    for old, new in itertools.pairwise(manifest.spans):
        day = new.days.earliest
        if old.settlement != new.settlement or day not in manifest.days:
            continue
        if old.variant != new.variant:
            yield day, new.settlement, f"{new.settlement} goes from {old.variant} to {new.variant}"
        for name in set(old.parameters) & set(new.parameters):
            was, now = manifest.tariff.setting(name, old.days.earliest), manifest.tariff.setting(name, day)
            if was and now and was.value != now.value:
                yield day, new.settlement, f"{name} changes"


def aggregates_of(manifests: Iterable[Manifest]) -> list[str]:
    """The participants that stand for a whole market in any of some runs."""
    return sorted({name for manifest in manifests for name in manifest.aggregates})


def _market_note(aggregates: Sequence[str], rows: pl.DataFrame) -> str:
    present = ", ".join(name for name in aggregates if name in rows["participant"])
    return f"{present} stands for the whole market, and is never added to other participants." if present else ""


def _totals_by_sign(rows: pl.DataFrame, column: str) -> tuple[Decimal, Decimal]:
    """The sum of a column's positive amounts, and that of its negative ones."""
    return total_of(rows.filter(pl.col(column) > 0), column), total_of(rows.filter(pl.col(column) < 0), column)


def _run_content(run: Run) -> ReportContent:
    manifest, totals = run.manifest, run.totals()
    paid, charged = _totals_by_sign(apart_from(manifest.aggregates, totals), "amount")
    by_settlement = sums(totals, ["participant", "settlement"])
    nets = sums(totals, ["participant"]).with_columns(settlement=pl.lit("net"))
    rows = pl.concat([by_settlement, nets], how="diagonal").sort("participant", maintain_order=True)
    rows = with_absent_table_notes(rows, run.absent_tables)
    note = f"Payments are positive and charges negative. {_market_note(manifest.aggregates, totals)}".strip()
    if without := absent_table_notices(run):
        note += f" {'; '.join(without)}. An amount that came to zero has no row."
    return ReportContent(
        title="Settlement statement",
        subtitle=_days_and_tariff(manifest),
        headlines=[("Net", paid + charged), ("Payments", paid), ("Charges", charged)],
        sections=[Section("Totals by participant and settlement", rows, note), *_figure_sections(run)],
        notices=manifest.notices,
        manifests=[manifest],
        load_lines=lambda: with_absent_table_notes(run.ledger, run.absent_tables),
        measure="amount",
        explain_line=functools.partial(_explain, run),
        explain_command=functools.partial(_explain_command, run),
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


def _gains_and_losses(lines: pl.DataFrame, aggregates: Sequence[str]) -> list[tuple[str, Decimal | int]]:
    by_entity = sums(apart_from(aggregates, lines), ["participant", "entity"], ["change"])
    gains, losses = _totals_by_sign(by_entity, "change")
    return [("Net change", gains + losses), ("Gains", gains), ("Losses", losses)]


def _diff_content(diff: Diff) -> ReportContent:
    old, new, lines = diff.before.manifest, diff.after.manifest, diff.lines
    aggregates = aggregates_of([old, new])
    is_true_up = new.parent is not None and new.parent.id == old.id
    note = f"The sums cover the changed lines only. {_market_note(aggregates, lines)}".strip()
    changes = with_absent_table_notes(sums(lines, WHO, CHANGE), diff.after.absent_tables)
    differences = diff.differences or ["Nothing: the inputs, the rules and the plugins are the same."]
    sides = {"After": diff.after, "Before": diff.before}
    return ReportContent(
        title="True-up" if is_true_up else "Differences between two runs",
        subtitle=f"{diff.before.path.name} to {diff.after.path.name}, {_days_and_tariff(new)}",
        headlines=[*_gains_and_losses(lines, aggregates), ("Lines changed", lines.height)],
        preface=[Listing("What differs", differences)],
        sections=[Section("Changes by participant, entity and settlement", changes, note)],
        notices=diff.notices,
        manifests=[old, new],
        load_lines=lambda: lines,
        measure="change",
        explain_line=lambda line: "\n\n".join(_under_banner(side, _explain(run, line)) for side, run in sides.items()),
        explain_command=functools.partial(_explain_command, diff.after),
        runs=list(sides.values()),
    )


def _comparison_content(comparison: Comparison) -> ReportContent:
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
        return _under_banner(f"Under {tariff}", explanation)

    if len(others) == 1:
        headlines = _gains_and_losses(comparison.lines, aggregates)
    else:
        headlines = [(f"Net change under {name}", total_of(addable.filter(tariff=name), "change")) for name in others]
    ends = [day for manifest in manifests for day in (manifest.days.first, manifest.days.last) if day]
    days = f"{min(ends)} to {max(ends)}" if ends else "no days"
    note = _market_note(aggregates, totals)
    by_settlement = with_absent_table_notes(changes_by(addable, "settlement"), comparison.absent_tables)
    return ReportContent(
        title="Tariff comparison",
        subtitle=f"{days}, against the baseline {baseline}",
        headlines=headlines,
        preface=[
            Listing(f"How {name} differs from {baseline}", comparison.differences(name) or ["It does not."])
            for name in others
        ],
        sections=[
            Section("Who gains and who loses, by participant", changes_by(totals, "participant"), note),
            Section("By resource or other entity", changes_by(totals, "participant", "entity")),
            Section("By settlement", by_settlement),
        ],
        notices=comparison.notices,
        manifests=manifests,
        load_lines=lambda: comparison.lines,
        measure="change",
        series="settlement" if len(others) == 1 else "tariff",
        explain_line=lambda line: "\n\n".join(explain_under(tariff, line) for tariff in (line["tariff"], baseline)),
        runs=[comparison],
    )


def _reconciliation_content(reconciliation: Reconciliation) -> ReportContent:
    run, lines = reconciliation.run, reconciliation.lines
    differences = lines.filter(pl.col("status").is_in(DIFFERENCES))
    by_code = with_absent_table_notes(reconciliation.by_code, run.absent_tables)
    note = "A code that only one side knows is not checked, and is no difference."
    return ReportContent(
        title="Reconciliation",
        subtitle=f"{run.path.name} against the statement, {_days_and_tariff(run.manifest)}",
        headlines=[
            ("Ours less billed", total_of(differences, "difference")),
            ("Lines that differ", differences.height),
            *((f"Lines {status}", int((lines["status"] == status).sum())) for status in (MATCHED, NOT_CHECKED)),
        ],
        preface=[Listing("Dollars checked, counting payments and charges alike", dollars_checked(reconciliation))],
        sections=[Section("By bill code", by_code, note)],
        notices=reconciliation.notices,
        manifests=[run.manifest],
        load_lines=lambda: lines,
        measure="difference",
        explain_line=lambda line: _explain(run, line) if line["settlement"] else "",
        explain_command=functools.partial(_explain_command, run),
        runs=[run],
    )


def dollars_checked(reconciliation: Reconciliation) -> list[str]:
    """For each side of a reconciliation, how many dollars were checked, out of how many."""
    sides = {"the run's": reconciliation.ours_checked, "the statement's": reconciliation.billed_checked}
    return [f"{money(side.dollars)} of {whose} {money(side.out_of)}" for whose, side in sides.items()]
