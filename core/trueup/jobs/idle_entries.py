"""Says which entries of a tariff, and which `--set` or `--vary` values, had no effect, and why."""

from __future__ import annotations

import datetime as dt
import json
from collections.abc import Iterator, Sequence

import attrs

from trueup.engine.months import days_of_rules
from trueup.engine.plan import Job
from trueup.explain.provenance import reads_parameter
from trueup.jobs.plan_result import Summary
from trueup.registry.dated import Days, on_day
from trueup.registry.parameters import ParameterValue, show_value
from trueup.registry.settlement import Variant, parameters_used
from trueup.schema.calendar import ONE_DAY
from trueup.tariffs.tariff import Entry, Selection, Setting


def idle_entries(summary: Summary, *, thorough: bool) -> list[str]:
    """A notice for each entry without effect.

    `thorough` is for the commands that measure a change. It also covers shipped proposals, entries for other days
    than those settled, and parameters that stand only in branches which no line takes.
    """
    entries = summary.plan.rules.tariff.entries
    reasons = [(entry, _Judge(summary, entry).why_idle(thorough=thorough)) for entry in entries]
    effective = {entry.name for entry, reason in reasons if not reason}
    notices = []
    for entry, reason in reasons:
        is_minor = entry.is_shipped or (entry.name in effective and not _repeats_parent(entry))
        if reason and (thorough or not is_minor) and not _completes_another(entry, entries):
            notices.append(f"{entry.where} changes nothing: {reason}")
    return notices


@attrs.frozen
class _Judge:
    summary: Summary
    entry: Entry

    def why_idle(self, *, thorough: bool) -> str:
        """Why the entry has no effect; nothing if it may have one."""
        entry, tariff = self.entry, self.summary.plan.rules.tariff
        if _repeats_parent(entry):
            return _why_repeat_is_idle(entry)
        jobs = [job for job in self.summary.settled.values() if self._concerns(job)]
        if not jobs:
            return self._why_no_job()
        days = {day for job in jobs for day in self._days_of_rules(job) if day in entry.given.days}
        if not days and tariff.rules_as_of:
            return f"it holds {entry.given.days}, and every day has the rules of {tariff.rules_as_of}"
        if not days:
            return f"it holds {entry.given.days}, and no line of {_names(jobs)} falls under those days"
        timeline = tariff.variants[entry.name] if isinstance(entry.given, Selection) else tariff.parameters[entry.name]
        final = [_on(timeline, day) for day in days]
        in_force = {day for day, held in zip(days, final, strict=True) if _is_same_entry(held, entry.given)}
        if not in_force:
            return f"{next(held.set_by for held in final if held)} takes its place on the days settled"
        if all(_content(_on(entry.before, day)) == _content(entry.given) for day in in_force):
            return f"{entry.name} {_says(entry.given)} already on the days settled"
        if thorough and isinstance(entry.given, Setting) and not self._is_read(jobs, in_force):
            return f"no line reads {entry.name}: {_names(jobs)} needs it only in cases that these inputs do not have"
        return ""

    def _concerns(self, job: Job) -> bool:
        if isinstance(self.entry.given, Setting):
            return self.entry.name in job.parameters
        variants = [job.variant, *(job.compiled.builds_on if job.compiled else [])]
        return self.entry.name in {(each.settlement.follows or each.settlement).name for each in variants}

    def _days_of_rules(self, job: Job) -> Iterator[dt.date]:
        """The days whose rules a job's lines have. A step in plain Python may also ask for other days'."""
        rules = self.summary.plan.rules
        if rules.tariff.rules_as_of:
            yield rules.tariff.rules_as_of
            return
        for day in self.summary.plan.active[job.settlement.name]:
            if day in job.days:
                yield from rules.changes_in(days_of_rules(job.settlement, day))
        work = self.summary.outcome.work
        consulted = self.summary.outcome.results.days_consulted
        yield from (day for number, day in consulted if work.jobs[number].settlement is job.settlement)

    def _why_no_job(self) -> str:
        name, registry = self.entry.name, self.summary.plan.rules.registry
        if isinstance(self.entry.given, Selection):
            return self._why_not_settled(name)
        users = [v for variants in registry.variants.values() for v in variants.values() if _lists(v, name)]
        if not users:
            return f"no line reads {name}, as no settlement uses it"
        reasons = []
        for settlement in dict.fromkeys(variant.settlement.name for variant in users):
            running = {job.variant_name for job in self.summary.settled.values() if job.settlement.name == settlement}
            if not running:
                reasons.append(self._why_not_settled(settlement))
            elif len(users) <= 3:
                reasons.append(f"{settlement} runs {' and '.join(sorted(running))}, which does not use it")
        return "; ".join([f"no line reads {name}", *reasons[:3]])

    def _why_not_settled(self, settlement: str) -> str:
        if settlement not in self.summary.plan.active:
            return f"{settlement} was not asked for"
        details = [entry.detail for entry in self.summary.unsettled if entry.settlement == settlement]
        return f"{settlement} was not settled ({details[0] if details else 'it has no activity'})"

    def _is_read(self, jobs: list[Job], days: set[dt.date]) -> bool:
        store = self.summary.outcome.work.store
        jobs = [job for job in jobs if not days.isdisjoint(self._days_of_rules(job))]
        return any(reads_parameter(store, job, self.entry.name) for job in jobs)


def _lists(variant: Variant, parameter: str) -> bool:
    return any(used.name == parameter for used in parameters_used(variant))


def _names(jobs: list[Job]) -> str:
    return ", ".join(dict.fromkeys(job.settlement.name for job in jobs))


def _on(timeline: Sequence[Selection | Setting], day: dt.date) -> Selection | Setting | None:
    return on_day(timeline, day)


def _content(held: Selection | Setting | None) -> str | ParameterValue | None:
    if held is None:
        return None
    return held.variant if isinstance(held, Selection) else held.value


def _is_same_entry(held: Selection | Setting | None, given: Selection | Setting) -> bool:
    return held is not None and attrs.evolve(held, days=given.days) == given


def _says(given: Selection | Setting) -> str:
    return f"runs {given.variant}" if isinstance(given, Selection) else f"is {show_value(given.value)}"


def _repeats_parent(entry: Entry) -> bool:
    """Whether the entry says, on all its days, what would hold without it."""
    uncovered = [entry.given.days]
    for held in entry.before:
        if _content(held) == _content(entry.given):
            uncovered = [left for days in uncovered for left in days.without(held.days)]
    return not uncovered


def _completes_another(entry: Entry, entries: Sequence[Entry]) -> bool:
    """Whether the entry only spells out what holds just before or after another one, which does change something."""
    days = entry.given.days
    return _repeats_parent(entry) and any(
        1 in ((days.earliest - other.given.days.latest).days, (other.given.days.earliest - days.latest).days)
        for other in entries
        if other.name == entry.name and not _repeats_parent(other)
    )


def _why_repeat_is_idle(entry: Entry) -> str:
    """The entry's dates may have been meant to move a change. Show the entry that would."""
    days, reason = entry.given.days, f"{entry.name} {_says(entry.given)} on those days already"
    first, last = _on(entry.before, days.earliest), _on(entry.before, days.latest)
    if first and first.days.first and days.earliest > first.days.first:
        earlier = _on(entry.before, first.days.first - ONE_DAY)
        advice = _entry_for(entry.name, earlier, Days(first.days.first, days.earliest - ONE_DAY))
        return f"{reason}. An entry does not undo what holds before its days. To begin on {days.first}, {advice}"
    if last and last.days.last and days.latest < last.days.last:
        later = _on(entry.before, last.days.last + ONE_DAY)
        advice = _entry_for(entry.name, later, Days(days.latest + ONE_DAY, last.days.last))
        return f"{reason}. An entry does not undo what holds after its days. To end on {days.last}, {advice}"
    return reason


def _entry_for(name: str, held: Selection | Setting | None, days: Days) -> str:
    if held is None:
        return f"give what is to hold instead ({days}), or leave those days out with --from and --to"
    if isinstance(held, Selection):
        lines = ["[[rules]]", f'settlement = "{name}"', f'variant = "{held.variant}"']
    else:
        value = json.dumps(held.value) if isinstance(held.value, tuple) else show_value(held.value)
        lines = ["[[parameters]]", f'name = "{name}"', f"value = {value}"]
    return "\n    ".join(["add:", *lines, f"from = {days.first}", f"to = {days.last}"])
