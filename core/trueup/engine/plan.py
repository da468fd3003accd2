"""Cuts the days into spans with the same rules, and says what cannot be settled and why."""

from __future__ import annotations

import datetime as dt
import functools
import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Literal, TypeAlias

import attrs

from trueup.engine.frame import Layout
from trueup.errors import FormulaError, InputError, PluginError, Problem
from trueup.formula.grains import MONTH, Binding, Lookup
from trueup.registry.binder import Binder, Compiled, NotInForceError, StepError
from trueup.registry.dated import Days
from trueup.registry.settlement import Settlement, Variant, everything_used, parameters_used
from trueup.registry.tariff import Rules
from trueup.tables import calendar
from trueup.tables.store import Store
from trueup.tables.table import Table

Reason: TypeAlias = Literal["not on file", "did not exist"]


@attrs.frozen
class Request:
    """Which days get lines, and from which settlements. An empty `only` means all."""

    days: Days = attrs.Factory(Days)
    only: tuple[str, ...] = ()


@attrs.frozen
class Unsettled:
    """A settlement with no lines on some days, or with none for some entities: something is `not on file`, or it
    `did not exist`. Neither is a zero."""

    settlement: str
    days: tuple[Days, ...]
    reason: Reason
    detail: str


@attrs.frozen(eq=False)
class Job:
    """One settlement over a span of days. `compiled` is None for a variant in plain Python."""

    rules: Rules
    variant: Variant
    variant_name: str
    first: dt.date
    last: dt.date
    compiled: Compiled | None

    @property
    def settlement(self) -> Settlement:
        return self.variant.settlement

    @property
    def days(self) -> Days:
        return Days(self.first, self.last)

    @property
    def parameters(self) -> list[str]:
        return self.compiled.parameters if self.compiled else [used.name for used in parameters_used(self.variant)]

    @property
    def unset_parameters(self) -> list[str]:
        """Those with no value on file, without which it is not settled."""
        known = self.rules.registry.parameters
        return [name for name in self.parameters if not self.rules.setting(known[name], self.first)]

    @property
    def wording(self) -> tuple[object, ...]:
        """Jobs with the same wording give the same lines on the same days, whichever tariff they come from."""
        if self.compiled:
            return self.settlement.name, self.variant_name, self.compiled.root.key
        tariff = self.rules.tariff
        settings = [tariff.parameters.get(name) for name in self.parameters]
        return (
            self.settlement.name,
            self.variant_name,
            tariff.variants.get(self.settlement.name),
            *settings,
            tariff.rules_as_of,
        )


@attrs.frozen
class Plan:
    """`active` holds, for each settlement asked for, the days in range on which it has activity."""

    rules: Rules
    jobs: list[Job]
    unsettled: list[Unsettled]
    active: dict[str, set[dt.date]]


def activity_tables(settlement: Settlement, lookups: Iterable[Binding]) -> tuple[Table, ...]:
    """The tables whose rows give a settlement's entities their periods."""
    entity = settlement.entity
    own = {b.table for b in lookups if b.table.time and all((key, key) in b.matched for key in entity.keys)}
    own |= set(entity.activity) if own & set(entity.activity) else set()
    return tuple(sorted(own, key=lambda table: table.name))


def layout_of(compiled: Compiled) -> Layout:
    settlement = compiled.variant.settlement
    return Layout(settlement.entity, activity_tables(settlement, compiled.bindings), compiled.online)


def job_on(rules: Rules, settlement: Settlement, day: dt.date, binder: Binder) -> Job | None:
    """A settlement under one day's rules; None if it does not exist then."""
    variant, selection = rules.variant(settlement, day), rules.tariff.selection(settlement, day)
    if variant is None or selection is None:
        return None
    try:
        compiled = None if variant.is_plain else binder.compile(variant)
    except (StepError, FormulaError) as error:
        raise PluginError(rules.registry.origin(variant).fault(str(error))) from error
    return Job(rules, variant, selection.variant, day, day, compiled)


def make_plan(rules: Rules, store: Store, request: Request) -> Plan:
    """The jobs that settle a request."""
    registry, tariff = rules.registry, rules.tariff
    names = dict.fromkeys(request.only) or sorted(set(registry.settlements) & set(tariff.codes))
    settlements = [registry.settlement(name) for name in names]
    active = {s.name: {day for day in _active_days(rules, s, store) if day in request.days} for s in settlements}
    every_day = set[dt.date]().union(*active.values())
    if tariff.first_day and (first := min(every_day, default=tariff.first_day)) < tariff.first_day:
        cause = f"{first} is before {tariff.first_day}, the first day that tariff {tariff.name} has rules for"
        raise InputError(Problem(cause, f"Settle --from {tariff.first_day}, or correct the dates."))
    plan = Plan(rules, [], [], active)
    planner = _Planner(plan, store, request.days)
    for settlement in settlements:
        planner.add(settlement, active[settlement.name], every_day)
    return plan


def _active_days(rules: Rules, settlement: Settlement, store: Store) -> set[dt.date]:
    entity, variants = settlement.entity, rules.registry.variants[settlement.name].values()
    if any(variant.is_plain for variant in variants):
        tables: Sequence[Table] = entity.activity
    else:
        uses = [use for variant in variants for use in _with_other_settlements(rules, variant)]
        lookups = [
            Lookup(use.name, use) if isinstance(use, Table) else use for use in uses if isinstance(use, Table | Lookup)
        ]
        tables = activity_tables(settlement, (Binding.of(lookup, entity.attributes) for lookup in lookups))
    days = set[dt.date]().union(*map(store.days, tables))
    if entity.term and entity.register and store.has(entity.register):
        for first, last in store.read(entity.register).select(entity.term).unique().iter_rows():
            days |= set(calendar.days_between(first, last))
    return {day.replace(day=1) for day in days} if settlement.per is MONTH else days


def _with_other_settlements(rules: Rules, variant: Variant) -> Iterator[object]:
    for use in everything_used(variant):
        yield use
        if isinstance(use, Settlement) and use is not variant.settlement:
            yield from (
                inner
                for other in rules.registry.variants.get(use.name, {}).values()
                for inner in everything_used(other)
            )


def stretches_of(days: Iterable[dt.date], *, monthly: bool = False) -> tuple[Days, ...]:
    """Days as ranges. If `monthly`, each day stands for its month."""
    if monthly:
        days = [d for day in days for d in calendar.days_between(day, calendar.add_months(day, 1) - calendar.ONE_DAY)]
    return tuple(Days(first, last) for first, last in calendar.stretches(days))


class _Planner:
    def __init__(self, plan: Plan, store: Store, asked: Days) -> None:
        self._plan, self._store, self._asked, self._rules = plan, store, asked, plan.rules
        self._binder = functools.cache(plan.rules.binder)

    def add(self, settlement: Settlement, days: set[dt.date], every_day: set[dt.date]) -> None:
        lacking = [table.name for table in settlement.needed_tables if not self._store.has(table)]
        left: dict[tuple[Reason, str], set[dt.date]] = {}
        if not self._rules.timeline(settlement):
            left["did not exist", never_runs(self._rules, settlement)] = set()
        elif lacking:
            left["not on file", f"needs the table{'s' * (len(lacking) > 1)} {', '.join(lacking)}"] = days or every_day
        for first, last in [] if left or not days else self._spans(min(days), max(days)):
            why = self._add_span(settlement, first, last)
            if why and (inside := {day for day in days if first <= day <= last}):
                left.setdefault(why, set()).update(inside)
        for (reason, detail), its_days in left.items():
            ranges = stretches_of(its_days, monthly=settlement.per is MONTH and bool(days))
            self._plan.unsettled.append(Unsettled(settlement.name, ranges, reason, detail))

    def _spans(self, first: dt.date, last: dt.date) -> Iterator[tuple[dt.date, dt.date]]:
        # A start in a day's last interval is booked to the next day, which may have no activity of its own.
        last = min(last + calendar.ONE_DAY, self._asked.latest)
        edges = [first, *(day for day in self._rules.changes if first < day <= last), last + calendar.ONE_DAY]
        return ((begin, following - calendar.ONE_DAY) for begin, following in itertools.pairwise(edges))

    def _add_span(self, settlement: Settlement, first: dt.date, last: dt.date) -> tuple[Reason, str] | None:
        rules, jobs = self._rules, self._plan.jobs
        try:
            job = job_on(rules, settlement, first, self._binder(rules.since(first)))
        except NotInForceError as error:
            return "did not exist", f"it builds on {error}, which did not exist then"
        if job is None:
            ranges = " and ".join(str(s.days) for s in rules.timeline(settlement))
            return "did not exist", f"under tariff {rules.tariff.name} it runs {ranges}"
        if unknown := job.unset_parameters:
            return "not on file", f"needs a value of {', '.join(unknown)}: give one with --set, or in a tariff file"
        if jobs and jobs[-1].wording == job.wording and jobs[-1].last + calendar.ONE_DAY == first:
            job = jobs.pop()
        jobs.append(attrs.evolve(job, last=last))
        return None


def never_runs(rules: Rules, settlement: Settlement) -> str:
    """Why a settlement has no days under a tariff."""
    proposals = list(rules.registry.variants[(settlement.follows or settlement).name])
    verb = "are proposals" if len(proposals) > 1 else "is a proposal"
    return f"never runs under tariff {rules.tariff.name}: {' and '.join(proposals)} {verb}, which a tariff must select"
