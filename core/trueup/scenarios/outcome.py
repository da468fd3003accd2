"""What settling one scenario came to: what was and was not settled, the notices, and the run's manifest."""

import datetime as dt
import functools
import importlib.metadata
from collections.abc import Collection, Iterator
from typing import TypeAlias

import attrs
import polars as pl

from trueup.engine.collector import Execution
from trueup.engine.plan import Plan, SkippedDays, stretches_of
from trueup.engine.results import Remark
from trueup.engine.span import Span
from trueup.errors import Problem
from trueup.formula.grains import MONTH
from trueup.notices import Notice, NoticeKind
from trueup.registry.dated import Days
from trueup.registry.parameters import show_value
from trueup.registry.registry import Registry
from trueup.runs.ledger import with_span_columns
from trueup.runs.manifest import Manifest, stored_inputs, stored_tariff
from trueup.runs.records import Figure, Gap, StoredRequest, StoredSpan, Unsettled
from trueup.runs.run import Run
from trueup.scenarios.reviews import review_notices
from trueup.schema import calendar
from trueup.store.store import Store
from trueup.tariffs.tariff import Tariff

_LINE_ORDER = ["operating_day", "hour", "participant", "entity", "settlement"]


@attrs.frozen(slots=False)
class Outcome:
    """The part of an execution that belongs to one scenario's plan. Some of its lines may be an `earlier` run's."""

    execution: Execution
    plan: Plan
    earlier: Run | None

    @property
    def registry(self) -> Registry:
        return self.plan.rules.registry

    def is_kept(self, spans: Collection[int]) -> pl.Expr:
        """Which of the earlier run's lines or figures are those of some spans."""
        return self.execution.reuse.is_kept(spans) if self.execution.reuse else pl.lit(False)

    @property
    def tariff(self) -> Tariff:
        return self.plan.rules.tariff

    @property
    def store(self) -> Store:
        return self.execution.plan_set.store

    def active_days(self, span: Span) -> list[dt.date]:
        """The days of a span on which its settlement has activity. A month is given by its first day."""
        return [day for day in self.plan.active[span.settlement.name] if day in span.days]

    def days_consulted(self) -> set[dt.date]:
        """The days whose rules a step in plain Python asked for, beside those of its own lines."""
        consulted = self.execution.remarked(Remark.CONSULTED)
        return {dt.date.fromisoformat(day) for number, day in consulted if number in self.spans}

    @functools.cached_property
    def spans(self) -> dict[int, Span]:
        """The plan's spans, by number."""
        return self.execution.plan_set.spans_of(self.plan)

    @functools.cached_property
    def missing_lines(self) -> pl.DataFrame:
        own = self.execution.missing_lines.filter(pl.col("span").is_in(list(self.spans)))
        return with_span_columns(own, self.spans)

    @functools.cached_property
    def settled(self) -> dict[int, Span]:
        """The plan's spans, less those with no computed line because something, such as a rate, is not on file."""
        with_gaps = set(self.missing_lines.filter("lacks_input")["span"].unique())
        not_on_file = set(self.missing_lines["span"].unique()) - with_gaps - self.execution.settled
        return {number: span for number, span in self.spans.items() if number not in not_on_file}

    @property
    def unsettled(self) -> list[Unsettled]:
        """Everything that has no lines and is not zero, by settlement."""
        entries = [*self._not_settled(), *map(_unsettled, self.plan.out_of_range)]
        return sorted(entries, key=lambda entry: entry.settlement)

    def _not_settled(self) -> list[Unsettled]:
        """What was asked for, and could not be settled."""
        found = list(map(_unsettled, self.plan.unsettled))
        not_on_file = self.missing_lines.filter(~pl.col("lacks_input")).sort(_LINE_ORDER)
        by_cause = not_on_file.group_by("settlement", "cause", maintain_order=True)
        for name, cause, days in by_cause.agg(pl.col("operating_day").unique()).iter_rows():
            monthly = self.plan.rules.registry.settlements[name].per is MONTH
            found.append(Unsettled(name, stretches_of(days, monthly=monthly), "not on file", cause))
        return sorted(found, key=lambda entry: entry.settlement)

    @property
    def gaps(self) -> list[Gap]:
        """The lines that lack an input, as one gap for each settlement, entity and day."""
        lines = self.missing_lines.filter("lacks_input").sort("hour")
        lines = lines.with_columns(calendar.iso_column(lines["hour_beginning"]))
        by_day = lines.group_by("settlement", "participant", "entity", "operating_day")
        gaps = by_day.agg(pl.col("hour_beginning").drop_nulls(), pl.col("cause", "hour").first())
        rows = gaps.sort(_LINE_ORDER).drop("hour").iter_rows()
        return [
            Gap(settlement=name, participant=participant, entity=entity, day=day, hours=tuple(hours), cause=cause)
            for name, participant, entity, day, hours, cause in rows
        ]

    def refusals(self) -> list[Problem]:
        """Why the run must be refused, if it must: a settlement named in `only` could not be settled, or none could."""
        only, unsettled = self.execution.plan_set.request.only, self._not_settled()
        settled = {span.settlement.name for span in self.settled.values()}
        absent = [entry for entry in unsettled if entry.settlement not in settled and entry.reason == "not on file"]
        fix = "Give what it needs: `trueup template` describes each table, and `trueup rules` each parameter."
        if only and absent:
            return [Problem(f"{entry.settlement} cannot be settled: {entry.detail}", fix) for entry in absent]
        never = [entry for entry in unsettled if not entry.days and entry.reason == "did not exist"]
        without_lines = set(self.plan.active) - {entry.settlement for entry in [*absent, *never]}
        if settled or without_lines:
            return []
        if not self.store.contents.tables:
            return [Problem("nothing can be settled: the inputs hold no table", "`trueup template` writes empty ones.")]
        if not absent:
            fix = "Choose a tariff with --tariff."
        causes = [Problem(f"{names}: {detail}", fix) for names, _, detail in grouped(unsettled)]
        return [Problem("nothing can be settled from these inputs"), *causes]

    def notices(self) -> Iterator[Notice]:
        plan_set, spans = self.execution.plan_set, self.settled
        of_rules = {
            text: spans[at].settlement.name for at, text in self.execution.remarked(Remark.NOTICE) if at in spans
        }
        yield from (Notice(NoticeKind.RULE, *notice) for notice in sorted(of_rules.items()))
        with_lines = [span for number, span in spans.items() if number in self.execution.settled]
        yield from review_notices(plan_set.registry.catalog, self.store, with_lines)
        yield from plan_set.registry.notices
        has_activity = any(self.plan.active.values()) or self.execution.settled or self.plan.out_of_range
        if not has_activity and plan_set.request.days != Days():
            yield Notice(NoticeKind.SCOPE, f"The inputs have no activity to settle ({plan_set.request.days})")

    def footnotes(self) -> list[Notice]:
        """What the lines rest on that is not stated in a primary document, and each rule's caveats."""
        tariff, footnotes = self.tariff, self.execution.remarked(Remark.FOOTNOTE)
        dates: dict[str, list[str]] = {}
        caveats: list[Notice] = []
        for number, span in self.settled.items():
            if number not in self.execution.settled:
                continue
            name, chosen = span.settlement.name, tariff.selection(span.settlement, span.days.earliest)
            if chosen and chosen.basis != "stated":
                source = f": {chosen.source}" if chosen.set_by or chosen.basis == "secondary" else ""
                dates.setdefault(f"variant {chosen.variant}, {chosen.days} ({chosen.basis}{source})", []).append(name)
            caveats += self._unstated_values(span)
            if span.variant.note:
                note = f"{name}, variant {span.variant_name}: {span.variant.note}"
                caveats.append(Notice(NoticeKind.VARIANT_NOTE, note, name))
            caveats += [Notice(NoticeKind.CAVEAT, text, name) for at, text in footnotes if at == number]
        subjects = {fact: ", ".join(dict.fromkeys(names)) for fact, names in dates.items()}
        notes = [Notice(NoticeKind.DATES, f"The dates of {names}: {fact}.", names) for fact, names in subjects.items()]
        if tariff.status == "proposed":
            note = f"Tariff {tariff.name} is a proposal, not the rules that were in force."
            notes.insert(0, Notice(NoticeKind.PROPOSAL, note, tariff.name))
        return [*notes, *dict.fromkeys(caveats)]

    def _unstated_values(self, span: Span) -> Iterator[Notice]:
        days = [self.tariff.rules_as_of or day for day in self.active_days(span)]
        for name in span.bound.parameters:
            for setting in self.tariff.parameters.get(name, ()):
                if setting.basis != "stated" and any(day in setting.days for day in days):
                    text = f"{name} = {show_value(setting.value)}, {setting.days} ({setting.basis}: {setting.source})."
                    yield Notice(NoticeKind.VALUE, text, name)

    @functools.cached_property
    def manifest(self) -> Manifest:
        """As yet without its files, its parent and its notices."""
        request, spans = self.execution.plan_set.request, list(self.settled.values())
        days = {day for span in spans for day in self.active_days(span)}
        monthly = [span.settlement.name for span in spans if span.settlement.per is MONTH]
        days |= {calendar.month_end(day) for name in monthly for day in days & self.plan.active[name]}
        figures = {step.name: step for span in spans for step in span.bound.figures()}
        return Manifest(
            trueup_version=importlib.metadata.version("trueup"),
            parent=None,
            request=StoredRequest(request.days, request.only, request.demands_days),
            keep_going=False,
            days=Days(min(days, default=None), max(days, default=None)),
            spans=[self._stored_span(span) for span in spans],
            unsettled=self.unsettled,
            gaps=self.gaps,
            notices=[],
            footnotes=self.footnotes(),
            aggregates=sorted({name for span in spans for name in span.settlement.entity.aggregates}),
            figures=[Figure(step.name, step.label, step.code, step.per) for step in figures.values()],
            stored_tariff=stored_tariff(self.tariff),
            files={},
            stored_inputs=stored_inputs(self.store.contents),
        )

    def _stored_span(self, span: Span) -> StoredSpan:
        registry = self.plan.rules.registry
        origin, builds_on = registry.origin(span.variant), span.bound.builds_on
        return StoredSpan(
            settlement=span.settlement.name,
            per=span.settlement.per.name,
            days=span.days,
            variant=span.variant_name,
            parameters=tuple(span.bound.parameters),
            builds_on=tuple(dict.fromkeys(other.settlement.name for other in builds_on)),
            plugin=origin.name,
            distribution=origin.distribution,
            version=origin.version,
            fingerprint=registry.fingerprint(span.variant, builds_on),
        )


Result: TypeAlias = Run | Outcome
"""Lines with their `manifest`, their inputs in a `store`, and the `registry` that settles them."""


def _unsettled(skipped: SkippedDays) -> Unsettled:
    return Unsettled(skipped.settlement, skipped.days, skipped.reason, skipped.detail)


def days_text(stretches: tuple[Days, ...]) -> str:
    """The first few stretches of days, and how many more there are."""
    more = f" and {len(stretches) - 6} more" if len(stretches) > 6 else ""
    return ", ".join(map(str, stretches[:6])) + more


def grouped(unsettled: list[Unsettled]) -> list[tuple[str, str, str]]:
    """Settlements that are unsettled on the same days for the same reason: their names, those days, that reason."""
    groups: dict[tuple[str, str], list[str]] = {}
    for entry in unsettled:
        days, detail = days_text(entry.days), entry.detail
        if entry.reason != "not on file" and entry.days:
            detail = f"did not exist then: {detail}"
        groups.setdefault((days, detail), []).append(entry.settlement)
    return [(", ".join(names), days, detail) for (days, detail), names in groups.items()]
