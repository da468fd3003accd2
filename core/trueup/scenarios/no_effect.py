"""Says which entries of a tariff, and which `--set` or `--vary` values, had no effect, and why."""

import datetime as dt
import json
from collections.abc import Iterator, Sequence

import attrs

from trueup.engine.dependencies import variants_behind
from trueup.engine.months import days_of_rules
from trueup.engine.plan import Plan
from trueup.engine.span import Span
from trueup.errors import TrueupError
from trueup.notices import Notice, NoticeKind
from trueup.registry.dated import Days, on_day, overlaid
from trueup.registry.parameters import ParameterValue, show_value
from trueup.registry.settlement import parameters_used
from trueup.scenarios.outcome import PlanResult
from trueup.schema.calendar import ONE_DAY
from trueup.tariffs.tariff import Entry, Selection, Setting, Tariff, Timeline


def idle_entries(result: PlanResult, *, thorough: bool, with_effect: Sequence[Entry] = ()) -> list[Notice]:
    """A notice for each of the `idle_reasons`."""
    return [no_effect(entry, why) for entry, why in idle_reasons(result, thorough=thorough, with_effect=with_effect)]


def no_effect(entry: Entry, reason: str) -> Notice:
    return Notice(NoticeKind.NO_EFFECT, f"{entry.where} changes nothing: {reason}", entry.name)


def idle_reasons(result: PlanResult, *, thorough: bool, with_effect: Sequence[Entry]) -> Iterator[tuple[Entry, str]]:
    """Each entry without effect, and why.

    `thorough` is for the commands that measure a change. It also covers shipped proposals, and an entry without
    effect beside another for the same name that has one. The entries in `with_effect` are known to have one.
    """
    entries = result.tariff.entries
    doubtful = [entry for entry in entries if entry not in with_effect]
    reasons = [(entry, _EntryCheck(result, entry).why_idle(thorough=thorough)) for entry in doubtful]
    effective = {entry.name for entry, reason in reasons if not reason} | {entry.name for entry in with_effect}
    for entry, reason in reasons:
        if not reason or _completes_another(entry, entries):
            continue
        is_minor = entry.is_shipped or (entry.name in effective and not repeats_parent(entry))
        if thorough or not is_minor:
            yield entry, reason


@attrs.frozen
class _EntryCheck:
    """Checks one entry of a tariff against what was settled under that tariff."""

    result: PlanResult
    entry: Entry

    def why_idle(self, *, thorough: bool) -> str:
        """Why the entry has no effect; empty if it may have one."""
        if repeats_parent(self.entry):
            return _why_repeat_is_idle(self.entry)
        reason = self._why_no_line_moves(thorough=thorough)
        if reason and (self._may_stop_a_span() or self._keeps_days_out_of_the_plan()):
            return ""  # leaving something unsettled is an effect too
        return reason

    def _may_stop_a_span(self) -> bool:
        """Whether the entry changes the rules of a span whose steps then declined to settle any line."""
        entry, result = self.entry, self.result
        timeline = _timeline(result.tariff, entry)
        stopped = [s for number, s in result.spans.items() if number not in result.settled and self._is_used_by(s)]
        changed_days = {
            day
            for span in stopped
            for day in self._days_of_rules(span)
            if _is_same_entry(on_day(timeline, day), entry.given)
            and _variant_or_value(on_day(entry.before, day)) != _variant_or_value(entry.given)
        }
        if isinstance(entry.given, Setting):
            return self._is_read(stopped, changed_days)
        return bool(changed_days)

    def _keeps_days_out_of_the_plan(self) -> bool:
        """Whether more days would be settled without the entry, as its variant lacks a value or a table."""
        entry, tariff, plan = self.entry, self.result.tariff, self.result.plan
        if isinstance(entry.given, Setting) or not plan.unsettled:
            return False
        timeline = entry.before
        for later in tariff.entries[tariff.entries.index(entry) + 1 :]:
            if later.name == entry.name:
                timeline = overlaid(timeline, later.given)
        selections = tuple(each for each in timeline if isinstance(each, Selection))
        without = attrs.evolve(tariff, variants={**tariff.variants, entry.name: selections})
        try:
            plan_without = self.result.plan_under(without)
        except TrueupError:
            return True  # the entry averts an error
        return not _planned_days(plan_without) <= _planned_days(plan)

    def _why_no_line_moves(self, *, thorough: bool) -> str:
        """Why the entry changes none of the lines that were settled; empty if it may."""
        entry, tariff = self.entry, self.result.tariff
        spans = [span for span in self.result.settled.values() if self._is_used_by(span)]
        if switched_off := self._why_switched_off(spans):
            return switched_off
        if not spans:
            return self._why_no_span()
        names = ", ".join(dict.fromkeys(span.settlement.name for span in spans))
        days = {day for span in spans for day in self._days_of_rules(span) if day in entry.given.days}
        if not days and tariff.rules_as_of:
            return f"it holds {entry.given.days}, and every day has the rules of {tariff.rules_as_of}"
        if not days:
            return f"it holds {entry.given.days}, and no line of {names} falls under those days"
        timeline = _timeline(tariff, entry)
        final: list[Selection | Setting | None] = [on_day(timeline, day) for day in days]
        in_force = {day for day, held in zip(days, final, strict=True) if _is_same_entry(held, entry.given)}
        if not in_force:
            return f"{next(held.set_by for held in final if held)} takes its place on the days settled"
        if all(_variant_or_value(on_day(entry.before, day)) == _variant_or_value(entry.given) for day in in_force):
            return f"{entry.name} {_describe(entry.given)} already on the days settled"
        # Finding what the lines read computes them again, which is not worth it for an entry that is never reported.
        is_reported = thorough or not entry.is_shipped
        if is_reported and isinstance(entry.given, Setting) and not self._is_read(spans, in_force):
            return f"no line reads {entry.name}: {names} needs it only in cases that these inputs do not have"
        return ""

    def _why_switched_off(self, spans: list[Span]) -> str:
        """Whether the entry sets a parameter that is read only with a switch, which is off wherever it could count."""
        rules = self.result.plan.rules
        parameter = rules.registry.parameters.get(self.entry.name)
        if parameter is None or (switch := parameter.only_with) is None:
            return ""
        days = [day for span in spans for day in self._days_of_rules(span)] or rules.changes_in(Days())
        if any(rules.value(switch, day) for day in days):
            return ""
        reason = f"{parameter.name} has no effect while {switch.name} is false. Add --set {switch.name}=true"
        return reason if spans else f"{self._why_no_span()}. Also, {reason}"

    def _is_used_by(self, span: Span) -> bool:
        """A settlement whose lines the span reads answers for itself, unless it was not asked for."""
        behind = variants_behind(span.rules, span.settlement) if span.may_read_lines else []
        unasked = [variant for variant in behind if variant.settlement.name not in self.result.plan.active]
        if isinstance(self.entry.given, Setting):
            theirs = [parameter.name for variant in unasked for parameter in parameters_used(variant)]
            return self.entry.name in (*span.bound.parameters, *theirs)
        variants = [span.variant, *span.bound.builds_on, *unasked]
        return self.entry.name in {(each.settlement.follows or each.settlement).name for each in variants}

    def _days_of_rules(self, span: Span) -> Iterator[dt.date]:
        """The days whose rules a span's lines are settled under, with any that a step in plain Python asked for."""
        rules = self.result.plan.rules
        if rules.tariff.rules_as_of:
            yield rules.tariff.rules_as_of
            return
        for day in self.result.active_days(span):
            yield from rules.changes_in(days_of_rules(span.settlement, day))
        yield from self.result.days_consulted(span.settlement)

    def _why_no_span(self) -> str:
        name, registry = self.entry.name, self.result.plan.rules.registry
        if isinstance(self.entry.given, Selection):
            return self._why_not_settled(name)
        variants = [variant for by_name in registry.variants.values() for variant in by_name.values()]
        users = [variant for variant in variants if registry.parameters.get(name) in parameters_used(variant)]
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
        store = self.result.store
        spans = [span for span in spans if not days.isdisjoint(self._days_of_rules(span))]
        return any(span.reads_parameter(store, self.entry.name) for span in spans)


def _planned_days(plan: Plan) -> set[tuple[str, dt.date]]:
    """Each settlement and day with activity that a plan has a span for."""
    active = ((span, day) for span in plan.spans for day in plan.active[span.settlement.name])
    return {(span.settlement.name, day) for span, day in active if day in span.days}


def _timeline(tariff: Tariff, entry: Entry) -> Timeline:
    return tariff.variants[entry.name] if isinstance(entry.given, Selection) else tariff.parameters[entry.name]


def _variant_or_value(held: Selection | Setting | None) -> str | ParameterValue | None:
    if held is None:
        return None
    return held.variant if isinstance(held, Selection) else held.value


def _is_same_entry(held: Selection | Setting | None, given: Selection | Setting) -> bool:
    return held is not None and attrs.evolve(held, days=given.days) == given


def _describe(given: Selection | Setting) -> str:
    return f"runs {given.variant}" if isinstance(given, Selection) else f"is {show_value(given.value)}"


def repeats_parent(entry: Entry) -> bool:
    """Whether the entry says, on all its days, what would hold without it."""
    uncovered = [entry.given.days]
    for held in entry.before:
        if _variant_or_value(held) == _variant_or_value(entry.given):
            uncovered = [left for days in uncovered for left in days.without(held.days)]
    return not uncovered


def _completes_another(entry: Entry, entries: Sequence[Entry]) -> bool:
    """Whether the entry only spells out what holds just before or after another one, which does change something."""
    days = entry.given.days
    return repeats_parent(entry) and any(
        1 in ((days.earliest - other.given.days.latest).days, (other.given.days.earliest - days.latest).days)
        for other in entries
        if other.name == entry.name and not repeats_parent(other)
    )


def _why_repeat_is_idle(entry: Entry) -> str:
    """The reason. If the entry seems meant to delay or cut short what its parent has, also the entry that would."""
    days, reason = entry.given.days, f"{entry.name} {_describe(entry.given)} on those days already"
    first, last = on_day(entry.before, days.earliest), on_day(entry.before, days.latest)
    if first and first.days.first and days.earliest > first.days.first:
        earlier = on_day(entry.before, first.days.first - ONE_DAY)
        advice = _advice_to_add(entry.name, earlier, Days(first.days.first, days.earliest - ONE_DAY))
        return f"{reason}. An entry does not undo what holds before its days. To begin on {days.first}, {advice}"
    if last and last.days.last and days.latest < last.days.last:
        later = on_day(entry.before, last.days.last + ONE_DAY)
        advice = _advice_to_add(entry.name, later, Days(days.latest + ONE_DAY, last.days.last))
        return f"{reason}. An entry does not undo what holds after its days. To end on {days.last}, {advice}"
    return reason


def _advice_to_add(name: str, held: Selection | Setting | None, days: Days) -> str:
    if held is None:
        return f"give what is to hold instead ({days}), or leave those days out with --from and --to"
    if isinstance(held, Selection):
        lines = ["[[rules]]", f'settlement = "{name}"', f'variant = "{held.variant}"']
    else:
        value = json.dumps(held.value) if isinstance(held.value, tuple) else show_value(held.value)
        lines = ["[[parameters]]", f'name = "{name}"', f"value = {value}"]
    return "\n    ".join(["add:", *lines, f"from = {days.first}", f"to = {days.last}"])
