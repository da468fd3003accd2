"""Judges what a plan came to: whether it may stand, and what its statement must say."""

from __future__ import annotations

import functools
import importlib.metadata
from collections.abc import Collection, Iterator, Mapping

import attrs
import polars as pl

from trueup.engine.absent_tables import absent_tables
from trueup.engine.activity import layout_of, unregistered
from trueup.engine.execute import Outcome
from trueup.engine.plan import Job, Plan, Unsettled, stretches_of
from trueup.errors import Problem, counted
from trueup.formula.grains import MONTH
from trueup.ingest.diagnostics import ANY_TABLE
from trueup.registry.dated import Days
from trueup.registry.lint import warnings_about
from trueup.registry.parameters import show_value
from trueup.runs.ledger import with_job_columns
from trueup.runs.manifest import Figure, Gap, Manifest, Span
from trueup.schema import calendar

GOING_ON = "Or add --keep-going, to leave out the lines that depend on it and list them."


@attrs.frozen(slots=False)
class Summary:
    """One plan's share of an outcome."""

    outcome: Outcome
    plan: Plan
    jobs: Mapping[int, Job]

    @classmethod
    def of(cls, outcome: Outcome, plan: int) -> Summary:
        return cls(outcome, outcome.work.plans[plan], outcome.work.jobs_of(plan))

    @functools.cached_property
    def lacks(self) -> pl.DataFrame:
        own = self.outcome.lacks.filter(pl.col("job").is_in(list(self.jobs)))
        return with_job_columns(own, self.jobs).sort("operating_day", "hour", "participant", "entity", "settlement")

    @functools.cached_property
    def settled(self) -> dict[int, Job]:
        """The jobs that ran, but for those in which nothing could be settled for want of a rate."""
        lacks = self.lacks
        wanting = set(lacks["job"]) - set(lacks.filter("is_hole")["job"]) - self.outcome.results.settled
        return {number: job for number, job in self.jobs.items() if number not in wanting}

    @property
    def unsettled(self) -> list[Unsettled]:
        return sorted([*self._not_settled(), *self.plan.out_of_range], key=lambda entry: entry.settlement)

    def _not_settled(self) -> list[Unsettled]:
        """What was asked for, and could not be settled."""
        found = list(self.plan.unsettled)
        excused = self.lacks.filter(~pl.col("is_hole")).group_by("settlement", "cause", maintain_order=True)
        for name, cause, days in excused.agg(pl.col("operating_day").unique()).iter_rows():
            monthly = self.plan.rules.registry.settlements[name].per is MONTH
            found.append(Unsettled(name, stretches_of(days, monthly=monthly), "not on file", cause))
        return sorted(found, key=lambda entry: entry.settlement)

    @property
    def gaps(self) -> list[Gap]:
        holes = self.lacks.filter("is_hole")
        holes = holes.with_columns(calendar.iso_column(holes["hour_beginning"]))
        grouped = holes.group_by("settlement", "participant", "entity", "operating_day", maintain_order=True)
        rows = grouped.agg(pl.col("hour_beginning").drop_nulls(), pl.col("cause").first()).iter_rows()
        return [Gap(name, whose, entity, day, tuple(hours), cause) for name, whose, entity, day, hours, cause in rows]

    def refusals(self) -> list[Problem]:
        """Why the plan cannot stand: something asked for by name could not be settled, or nothing could."""
        only, unsettled = self.outcome.work.request.only, self._not_settled()
        settled = {job.settlement.name for job in self.settled.values()}
        absent = [entry for entry in unsettled if entry.settlement not in settled and entry.reason == "not on file"]
        cure = "Give what it needs: `trueup template` describes each table, and `trueup rules` each parameter."
        if only and absent:
            return [Problem(f"{entry.settlement} cannot be settled: {entry.detail}", cure) for entry in absent]
        never = [entry for entry in unsettled if not entry.days and entry.reason == "did not exist"]
        idle = set(self.plan.active) - {entry.settlement for entry in [*absent, *never]}
        if settled or idle:
            return []
        if not self.outcome.work.store.contents.tables:
            return [Problem("nothing can be settled: the inputs hold no table", "`trueup template` writes empty ones.")]
        causes = [
            Problem(f"{names}: {detail}", cure if absent else "Choose a tariff with --tariff.")
            for names, _, detail in grouped(unsettled)
        ]
        return [Problem("nothing can be settled from these inputs"), *causes]

    def notices(self) -> Iterator[str]:
        work, jobs = self.outcome.work, self.settled
        absent = {table for job in jobs.values() for table in absent_tables(job, work.store)}
        for table in sorted(absent, key=lambda table: table.name):
            yield f"There is no {table.name} table, so {table.if_absent or 'it is taken to have no rows'}"
        yield from sorted({text for number, text in self.outcome.results.notices if number in jobs})
        for job in {job.variant: job for job in jobs.values()}.values():
            yield from warnings_about(job.variant, job.compiled, work.registry)
        layouts = dict.fromkeys(layout_of(job.compiled) for job in jobs.values() if job.compiled)
        yield from dict.fromkeys(notice for layout in layouts for notice in unregistered(layout, work.store))
        for name in work.registry.not_found:
            yield f"--without {name} left nothing out: no installed plugin or distribution has that name"
        if work.registry.left_out:
            yield f"These plugins were left out, as asked, and so are their lines: {', '.join(work.registry.left_out)}"
        if (
            not (any(self.plan.active.values()) or self.outcome.results.settled or self.plan.out_of_range)
            and work.request.days != Days()
        ):
            yield f"The inputs have no activity to settle ({work.request.days})"

    def footnotes(self) -> list[str]:
        """What the lines rest on that is not stated in a primary document, and each rule's caveats."""
        tariff, results = self.plan.rules.tariff, self.outcome.results
        dates: dict[str, list[str]] = {}
        caveats: list[str] = []
        for number, job in self.settled.items():
            if number not in results.settled:
                continue
            name, chosen = job.settlement.name, tariff.selection(job.settlement, job.first)
            if chosen and chosen.basis != "stated":
                source = f": {chosen.source}" if chosen.set_by or chosen.basis == "secondary" else ""
                dates.setdefault(f"variant {chosen.variant}, {chosen.days} ({chosen.basis}{source})", []).append(name)
            caveats += self._unstated_values(job)
            caveats += [f"{name}, variant {job.variant_name}: {job.variant.note}"] if job.variant.note else []
            caveats += sorted(text for at, text in results.footnotes if at == number)
        status = [f"Tariff {tariff.name} is a proposal, not the rules that were in force."] * (
            tariff.status == "proposed"
        )
        dated = [f"The dates of {', '.join(dict.fromkeys(names))}: {fact}." for fact, names in dates.items()]
        return [*status, *dated, *dict.fromkeys(caveats)]

    def _unstated_values(self, job: Job) -> Iterator[str]:
        tariff = self.plan.rules.tariff
        days = [tariff.rules_as_of or day for day in self.plan.active[job.settlement.name] if day in job.days]
        for name in job.parameters:
            for setting in tariff.parameters.get(name, ()):
                if setting.basis != "stated" and any(day in setting.days for day in days):
                    value = show_value(setting.value)
                    yield f"{name} = {value}, {setting.days} ({setting.basis}: {setting.source})."

    def manifest(self, notices: list[str], *, keep_going: bool) -> Manifest:
        """The manifest, as yet without its files and parent."""
        work, jobs = self.outcome.work, list(self.settled.values())
        days = {day for job in jobs for day in self.plan.active[job.settlement.name] if day in job.days}
        months = {
            day for job in jobs if job.settlement.per is MONTH for day in days & self.plan.active[job.settlement.name]
        }
        days |= {calendar.month_end(month) for month in months}
        return Manifest(
            trueup_version=importlib.metadata.version("trueup"),
            parent=None,
            request=work.request,
            keep_going=keep_going,
            days=Days(min(days, default=None), max(days, default=None)),
            spans=[self._span(job) for job in jobs],
            unsettled=self.unsettled,
            gaps=self.gaps,
            notices=[*notices, *self.notices()],
            footnotes=self.footnotes(),
            aggregates=sorted({name for job in jobs for name in job.settlement.entity.aggregates}),
            figures=list({figure.step: figure for job in jobs for figure in _figures(job)}.values()),
            tariff=self.plan.rules.tariff,
            files={},
            inputs=work.store.contents,
        )

    def _span(self, job: Job) -> Span:
        registry = self.plan.rules.registry
        origin, builds_on = registry.origin(job.variant), job.compiled.builds_on if job.compiled else []
        return Span(
            settlement=job.settlement.name,
            per=job.settlement.per.name,
            days=job.days,
            variant=job.variant_name,
            parameters=tuple(job.parameters),
            builds_on=tuple(dict.fromkeys(other.settlement.name for other in builds_on)),
            plugin=origin.name,
            distribution=origin.distribution,
            version=origin.version,
            fingerprint=registry.fingerprint(job.variant, builds_on),
        )


def _figures(job: Job) -> Iterator[Figure]:
    for code, step in job.compiled.coded.items() if job.compiled else ():
        yield Figure(step.info.name, step.info.label, code, step.grain.name)
    for name, plain in job.variant.steps.items():
        if plain.shown:
            yield Figure(f"{job.settlement.name}.{name}", plain.label or name, "", job.settlement.per.name)


def hole_problems(outcome: Outcome, damaged: Collection[str]) -> list[Problem]:
    """The holes, each once, but for those that a rejected row or file would explain."""
    holes = [
        hole
        for hole in outcome.results.holes
        if not damaged or (hole.table and not {hole.table, ANY_TABLE} & set(damaged))
    ]
    distinct = {
        attrs.evolve(hole.problem, more=0): hole.problem for hole in sorted(holes, key=lambda h: h.problem.more)
    }
    in_order = dict.fromkeys(attrs.evolve(hole.problem, more=0) for hole in holes)
    problems = [
        attrs.evolve(_with_its_lines(distinct[key], outcome), cure=f"{key.cure} {GOING_ON}") for key in in_order
    ]
    if not problems and not damaged and (lost := outcome.lacks.filter("is_hole")).height:
        return [Problem(f"{counted(lost.height, 'line')} cannot be computed: {lost['cause'][0]}", GOING_ON)]
    return problems


def _with_its_lines(problem: Problem, outcome: Outcome) -> Problem:
    """For a table that is absent, add the lines that need it. Any other hole says where it is."""
    if not problem.cause.startswith("there is no "):
        return problem
    lines = outcome.lacks.filter(cause=problem.cause).sort("operating_day", "hour", "entity")
    if lines.is_empty():
        return problem
    names = sorted({outcome.work.jobs[number].settlement.name for number in lines["job"].unique()})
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
