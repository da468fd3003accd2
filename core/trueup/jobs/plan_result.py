"""Judges what a plan came to: whether it may stand, and what its statement must say."""

from __future__ import annotations

import functools
import importlib.metadata
from collections.abc import Collection, Iterator, Mapping

import attrs
import polars as pl

from trueup.engine.absent_tables import absent_tables
from trueup.engine.activity import grid_spec, unregistered
from trueup.engine.execute import Execution
from trueup.engine.plan import Plan, Span, Unsettled, stretches_of
from trueup.errors import Problem, counted
from trueup.formula.grains import MONTH
from trueup.ingest.diagnostics import ANY_TABLE
from trueup.registry.dated import Days
from trueup.registry.lint import warnings_about
from trueup.registry.parameters import show_value
from trueup.runs.ledger import with_span_columns
from trueup.runs.manifest import Figure, Gap, Manifest, StoredSpan
from trueup.schema import calendar

GOING_ON = "Or add --keep-going, to leave out the lines that depend on it and list them."


@attrs.frozen(slots=False)
class PlanResult:
    """One plan's share of an outcome."""

    execution: Execution
    plan: Plan
    spans: Mapping[int, Span]

    @classmethod
    def of(cls, execution: Execution, plan: int) -> PlanResult:
        return cls(execution, execution.plan_set.plans[plan], execution.plan_set.spans_of(plan))

    @functools.cached_property
    def missing_lines(self) -> pl.DataFrame:
        own = self.execution.missing_lines.filter(pl.col("span").is_in(list(self.spans)))
        return with_span_columns(own, self.spans).sort("operating_day", "hour", "participant", "entity", "settlement")

    @functools.cached_property
    def settled(self) -> dict[int, Span]:
        """The spans that ran, but for those in which nothing could be settled for want of a rate."""
        missing_lines = self.missing_lines
        lacking_rates = (
            set(missing_lines["span"]) - set(missing_lines.filter("is_hole")["span"]) - self.execution.results.settled
        )
        return {number: span for number, span in self.spans.items() if number not in lacking_rates}

    @property
    def unsettled(self) -> list[Unsettled]:
        return sorted([*self._not_settled(), *self.plan.out_of_range], key=lambda entry: entry.settlement)

    def _not_settled(self) -> list[Unsettled]:
        """What was asked for, and could not be settled."""
        found = list(self.plan.unsettled)
        excused = self.missing_lines.filter(~pl.col("is_hole")).group_by("settlement", "cause", maintain_order=True)
        for name, cause, days in excused.agg(pl.col("operating_day").unique()).iter_rows():
            monthly = self.plan.rules.registry.settlements[name].per is MONTH
            found.append(Unsettled(name, stretches_of(days, monthly=monthly), "not on file", cause))
        return sorted(found, key=lambda entry: entry.settlement)

    @property
    def gaps(self) -> list[Gap]:
        holes = self.missing_lines.filter("is_hole")
        holes = holes.with_columns(calendar.iso_column(holes["hour_beginning"]))
        grouped = holes.group_by("settlement", "participant", "entity", "operating_day", maintain_order=True)
        rows = grouped.agg(pl.col("hour_beginning").drop_nulls(), pl.col("cause").first()).iter_rows()
        return [Gap(name, whose, entity, day, tuple(hours), cause) for name, whose, entity, day, hours, cause in rows]

    def refusals(self) -> list[Problem]:
        """Why the plan cannot stand: something asked for by name could not be settled, or nothing could."""
        only, unsettled = self.execution.plan_set.request.only, self._not_settled()
        settled = {span.settlement.name for span in self.settled.values()}
        absent = [entry for entry in unsettled if entry.settlement not in settled and entry.reason == "not on file"]
        cure = "Give what it needs: `trueup template` describes each table, and `trueup rules` each parameter."
        if only and absent:
            return [Problem(f"{entry.settlement} cannot be settled: {entry.detail}", cure) for entry in absent]
        never = [entry for entry in unsettled if not entry.days and entry.reason == "did not exist"]
        idle = set(self.plan.active) - {entry.settlement for entry in [*absent, *never]}
        if settled or idle:
            return []
        if not self.execution.plan_set.store.contents.tables:
            return [Problem("nothing can be settled: the inputs hold no table", "`trueup template` writes empty ones.")]
        causes = [
            Problem(f"{names}: {detail}", cure if absent else "Choose a tariff with --tariff.")
            for names, _, detail in grouped(unsettled)
        ]
        return [Problem("nothing can be settled from these inputs"), *causes]

    def notices(self) -> Iterator[str]:
        plan_set, spans = self.execution.plan_set, self.settled
        absent = {table for span in spans.values() for table in absent_tables(span, plan_set.store)}
        for table in sorted(absent, key=lambda table: table.name):
            yield f"There is no {table.name} table, so {table.if_absent or 'it is taken to have no rows'}"
        yield from sorted({text for number, text in self.execution.results.notices if number in spans})
        for span in {span.variant: span for span in spans.values()}.values():
            yield from warnings_about(span.variant, span.compiled, plan_set.registry)
        specs = dict.fromkeys(grid_spec(span.compiled) for span in spans.values() if span.compiled)
        yield from dict.fromkeys(notice for spec in specs for notice in unregistered(spec, plan_set.store))
        for name in plan_set.registry.not_found:
            yield f"--without {name} left nothing out: no installed plugin or distribution has that name"
        if plan_set.registry.left_out:
            left_out = ", ".join(plan_set.registry.left_out)
            yield f"These plugins were left out, as asked, and so are their lines: {left_out}"
        if (
            not (any(self.plan.active.values()) or self.execution.results.settled or self.plan.out_of_range)
            and plan_set.request.days != Days()
        ):
            yield f"The inputs have no activity to settle ({plan_set.request.days})"

    def footnotes(self) -> list[str]:
        """What the lines rest on that is not stated in a primary document, and each rule's caveats."""
        tariff, results = self.plan.rules.tariff, self.execution.results
        dates: dict[str, list[str]] = {}
        caveats: list[str] = []
        for number, span in self.settled.items():
            if number not in results.settled:
                continue
            name, chosen = span.settlement.name, tariff.selection(span.settlement, span.first)
            if chosen and chosen.basis != "stated":
                source = f": {chosen.source}" if chosen.set_by or chosen.basis == "secondary" else ""
                dates.setdefault(f"variant {chosen.variant}, {chosen.days} ({chosen.basis}{source})", []).append(name)
            caveats += self._unstated_values(span)
            caveats += [f"{name}, variant {span.variant_name}: {span.variant.note}"] if span.variant.note else []
            caveats += sorted(text for at, text in results.footnotes if at == number)
        status = [f"Tariff {tariff.name} is a proposal, not the rules that were in force."] * (
            tariff.status == "proposed"
        )
        dated = [f"The dates of {', '.join(dict.fromkeys(names))}: {fact}." for fact, names in dates.items()]
        return [*status, *dated, *dict.fromkeys(caveats)]

    def _unstated_values(self, span: Span) -> Iterator[str]:
        tariff = self.plan.rules.tariff
        days = [tariff.rules_as_of or day for day in self.plan.active[span.settlement.name] if day in span.days]
        for name in span.parameters:
            for setting in tariff.parameters.get(name, ()):
                if setting.basis != "stated" and any(day in setting.days for day in days):
                    value = show_value(setting.value)
                    yield f"{name} = {value}, {setting.days} ({setting.basis}: {setting.source})."

    def manifest(self, notices: list[str], *, keep_going: bool) -> Manifest:
        """The manifest, as yet without its files and parent."""
        plan_set, spans = self.execution.plan_set, list(self.settled.values())
        days = {day for span in spans for day in self.plan.active[span.settlement.name] if day in span.days}
        months = {
            day
            for span in spans
            if span.settlement.per is MONTH
            for day in days & self.plan.active[span.settlement.name]
        }
        days |= {calendar.month_end(month) for month in months}
        return Manifest(
            trueup_version=importlib.metadata.version("trueup"),
            parent=None,
            request=plan_set.request,
            keep_going=keep_going,
            days=Days(min(days, default=None), max(days, default=None)),
            spans=[self._stored_span(span) for span in spans],
            unsettled=self.unsettled,
            gaps=self.gaps,
            notices=[*notices, *self.notices()],
            footnotes=self.footnotes(),
            aggregates=sorted({name for span in spans for name in span.settlement.entity.aggregates}),
            figures=list({figure.step: figure for span in spans for figure in _figures(span)}.values()),
            tariff=self.plan.rules.tariff,
            files={},
            inputs=plan_set.store.contents,
        )

    def _stored_span(self, span: Span) -> StoredSpan:
        registry = self.plan.rules.registry
        origin, builds_on = registry.origin(span.variant), span.compiled.builds_on if span.compiled else []
        return StoredSpan(
            settlement=span.settlement.name,
            per=span.settlement.per.name,
            days=span.days,
            variant=span.variant_name,
            parameters=tuple(span.parameters),
            builds_on=tuple(dict.fromkeys(other.settlement.name for other in builds_on)),
            plugin=origin.name,
            distribution=origin.distribution,
            version=origin.version,
            fingerprint=registry.fingerprint(span.variant, builds_on),
        )


def _figures(span: Span) -> Iterator[Figure]:
    for code, step in span.compiled.coded.items() if span.compiled else ():
        yield Figure(step.info.name, step.info.label, code, step.grain.name)
    for name, plain in span.variant.steps.items():
        if plain.shown:
            yield Figure(f"{span.settlement.name}.{name}", plain.label or name, "", span.settlement.per.name)


def hole_problems(execution: Execution, damaged: Collection[str]) -> list[Problem]:
    """The holes, each once, but for those that a rejected row or file would explain."""
    holes = [
        hole
        for hole in execution.results.holes
        if not damaged or (hole.table and not {hole.table, ANY_TABLE} & set(damaged))
    ]
    distinct = {
        attrs.evolve(hole.problem, more=0): hole.problem for hole in sorted(holes, key=lambda h: h.problem.more)
    }
    in_order = dict.fromkeys(attrs.evolve(hole.problem, more=0) for hole in holes)
    problems = [
        attrs.evolve(_with_its_lines(distinct[key], execution), cure=f"{key.cure} {GOING_ON}") for key in in_order
    ]
    if not problems and not damaged and (lost := execution.missing_lines.filter("is_hole")).height:
        return [Problem(f"{counted(lost.height, 'line')} cannot be computed: {lost['cause'][0]}", GOING_ON)]
    return problems


def _with_its_lines(problem: Problem, execution: Execution) -> Problem:
    """For a table that is absent, add the lines that need it. Any other hole says where it is."""
    if not problem.cause.startswith("there is no "):
        return problem
    lines = execution.missing_lines.filter(cause=problem.cause).sort("operating_day", "hour", "entity")
    if lines.is_empty():
        return problem
    names = sorted({execution.plan_set.spans[number].settlement.name for number in lines["span"].unique()})
    first = lines.row(0, named=True)
    when = first["operating_day"] if first["hour"] is None else calendar.iso(first["hour"])
    needed = f"needed for {counted(lines.height, 'line')} of {', '.join(names)}, from {first['entity']}'s of {when}"
    return attrs.evolve(problem, cause=f"{problem.cause}, which is {needed}")


def grouped(unsettled: list[Unsettled]) -> list[tuple[str, str, str]]:
    """Settlements that are unsettled on the same days for the same reason: their names, those days, that reason."""
    groups: dict[tuple[str, str], list[str]] = {}
    for entry in unsettled:
        days = ", ".join(map(str, entry.days[:6])) + (f" and {len(entry.days) - 6} more" if len(entry.days) > 6 else "")
        detail = (
            entry.detail if entry.reason == "not on file" or not entry.days else f"did not exist then: {entry.detail}"
        )
        groups.setdefault((days, detail), []).append(entry.settlement)
    return [(", ".join(names), days, detail) for (days, detail), names in groups.items()]
