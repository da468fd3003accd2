"""Says which entries of a tariff, and which `--set` or `--vary` values, had no effect, and why."""

from __future__ import annotations

import datetime as dt
import json
from collections.abc import Iterator, Sequence

import attrs

from trueup.engine.months import days_of_rules
from trueup.engine.span import Span
from trueup.jobs.plan_result import PlanResult
from trueup.registry.dated import Days, on_day
from trueup.registry.parameters import ParameterValue, show_value
from trueup.registry.settlement import Variant, parameters_used
from trueup.schema.calendar import ONE_DAY
from trueup.tariffs.tariff import Entry, Selection, Setting


def idle_entries(result: PlanResult, *, thorough: bool) -> list[str]:
    """A notice for each entry without effect.

    `thorough` is for the commands that measure a change. It also covers shipped proposals, entries for other days
    than those settled, and parameters that stand only in branches which no line takes.
    """
    entries = result.plan.rules.tariff.entries
    reasons = [(entry, _EntryCheck(result, entry).why_idle(thorough=thorough)) for entry in entries]
    effective = {entry.name for entry, reason in reasons if not reason}
    notices = []
    for entry, reason in reasons:
        is_minor = entry.is_shipped or (entry.name in effective and not _repeats_parent(entry))
        if reason and (thorough or not is_minor) and not _completes_another(entry, entries):
            notices.append(f"{entry.where} changes nothing: {reason}")
    return notices


@attrs.frozen
class _EntryCheck:
    result: PlanResult
    entry: Entry

    def why_idle(self, *, thorough: bool) -> str:
        """Why the entry has no effect; nothing if it may have one."""
        entry, tariff = self.entry, self.result.plan.rules.tariff
        if _repeats_parent(entry):
            return _why_repeat_is_idle(entry)
        spans = [span for span in self.result.settled.values() if self._concerns(span)]
        if not spans:
            return self._why_no_span()
        days = {day for span in spans for day in self._days_of_rules(span) if day in entry.given.days}
        if not days and tariff.rules_as_of:
            return f"it holds {entry.given.days}, and every day has the rules of {tariff.rules_as_of}"
        if not days:
            return f"it holds {entry.given.days}, and no line of {_names(spans)} falls under those days"
        timeline = tariff.variants[entry.name] if isinstance(entry.given, Selection) else tariff.parameters[entry.name]
        final = [_on(timeline, day) for day in days]
        in_force = {day for day, held in zip(days, final, strict=True) if _is_same_entry(held, entry.given)}
        if not in_force:
            return f"{next(held.set_by for held in final if held)} takes its place on the days settled"
        if all(_content(_on(entry.before, day)) == _content(entry.given) for day in in_force):
            return f"{entry.name} {_says(entry.given)} already on the days settled"
        if thorough and isinstance(entry.given, Setting) and not self._is_read(spans, in_force):
            return f"no line reads {entry.name}: {_names(spans)} needs it only in cases that these inputs do not have"
        return ""

    def _concerns(self, span: Span) -> bool:
        if isinstance(self.entry.given, Setting):
            return self.entry.name in span.bound.parameters
        variants = [span.variant, *span.bound.builds_on]
        return self.entry.name in {(each.settlement.follows or each.settlement).name for each in variants}

    def _days_of_rules(self, span: Span) -> Iterator[dt.date]:
        """The days whose rules a span's lines have. A step in plain Python may also ask for other days'."""
        rules = self.result.plan.rules
        if rules.tariff.rules_as_of:
            yield rules.tariff.rules_as_of
            return
        for day in self.result.plan.active[span.settlement.name]:
            if day in span.days:
                yield from rules.changes_in(days_of_rules(span.settlement, day))
        plan_set = self.result.execution.plan_set
        consulted = self.result.execution.results.days_consulted
        yield from (day for number, day in consulted if plan_set.spans[number].settlement is span.settlement)

    def _why_no_span(self) -> str:
        name, registry = self.entry.name, self.result.plan.rules.registry
        if isinstance(self.entry.given, Selection):
            return self._why_not_settled(name)
        users = [v for variants in registry.variants.values() for v in variants.values() if _lists(v, name)]
        if not users:
            return f"no line reads {name}, as no settlement uses it"
        reasons = []
        for settlement in dict.fromkeys(variant.settlement.name for variant in users):
            running = {span.variant_name for span in self.result.settled.values() if span.settlement.name == settlement}
            if not running:
                reasons.append(self._why_not_settled(settlement))
            elif len(users) <= 3:
                reasons.append(f"{settlement} runs {' and '.join(sorted(running))}, which does not use it")
        return "; ".join([f"no line reads {name}", *reasons[:3]])

    def _why_not_settled(self, settlement: str) -> str:
        if settlement not in self.result.plan.active:
            return f"{settlement} was not asked for"
        details = [entry.detail for entry in self.result.unsettled if entry.settlement == settlement]
        return f"{settlement} was not settled ({details[0] if details else 'it has no activity'})"

    def _is_read(self, spans: list[Span], days: set[dt.date]) -> bool:
        store = self.result.execution.plan_set.store
        spans = [span for span in spans if not days.isdisjoint(self._days_of_rules(span))]
        return any(span.reads_parameter(store, self.entry.name) for span in spans)


def _lists(variant: Variant, parameter: str) -> bool:
    return any(used.name == parameter for used in parameters_used(variant))


def _names(spans: list[Span]) -> str:
    return ", ".join(dict.fromkeys(span.settlement.name for span in spans))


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
