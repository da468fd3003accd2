"""How a design's rules differ from the baseline's, as far as the lines that were settled can depend on it."""

import datetime as dt
import itertools
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import TypeVar

import attrs
import polars as pl

from trueup.engine.dependencies import variants_behind
from trueup.engine.months import days_of_rules
from trueup.engine.span import Span
from trueup.registry.dated import Days, on_day
from trueup.registry.parameters import show_value
from trueup.registry.settlement import Variant, parameters_used
from trueup.scenarios.outcome import PlanResult
from trueup.schema import calendar
from trueup.tariffs.tariff import Tariff

Held = TypeVar("Held")


@attrs.frozen
class _RulesUsed:
    """For each settlement and each parameter, the days whose variant or value some line is settled under."""

    variants: dict[str, set[dt.date]] = attrs.Factory(lambda: defaultdict(set))
    parameters: dict[str, set[dt.date]] = attrs.Factory(lambda: defaultdict(set))

    def add(self, variants: Iterable[Variant], parameters: Iterable[str], days: set[dt.date]) -> None:
        for variant in variants:
            self.variants[(variant.settlement.follows or variant.settlement).name] |= days
        for name in parameters:
            self.parameters[name] |= days


def rule_changes(results: Mapping[str, PlanResult], changes: pl.DataFrame) -> dict[str, list[str]]:
    """For each design, its changes of rule in sentences. `changes` are the comparison's lines."""
    changed_days = dict(changes.group_by("settlement").agg(pl.col("operating_day").unique()).iter_rows())
    baseline = next(iter(results.values()))
    used_by_baseline = _rules_used(baseline, changed_days)
    return {
        name: list(_sentences(baseline, result, used_by_baseline, _rules_used(result, changed_days)))
        for name, result in results.items()
    }


def _rules_used(result: PlanResult, changed_days: Mapping[str, list[dt.date]]) -> _RulesUsed:
    used = _RulesUsed()
    for span in result.settled.values():
        settlement = span.settlement
        # An amount may be booked to a day without activity, as a start just before midnight is.
        booked = [day for day in changed_days.get(settlement.name, ()) if day in span.days]
        stretches = {days_of_rules(settlement, day) for day in (*result.active_days(span), *booked)}
        days = {day for stretch in stretches for day in calendar.days_between(stretch.earliest, stretch.latest)}
        days.update(result.days_consulted(settlement))
        if days:
            used.add([span.variant, *span.bound.builds_on], span.bound.parameters, days)
        if span.may_read_lines:
            _add_lines_read(used, result, span, days)
    return used


def _add_lines_read(used: _RulesUsed, result: PlanResult, span: Span, days: set[dt.date]) -> None:
    """Add the rules behind the lines that a span reads, where those were not asked for and so have no span."""
    asked_days = result.execution.plan_set.request.days
    for variant in variants_behind(span.rules, span.settlement):
        other = variant.settlement
        if all(map(result.store.has, other.needed_tables)):
            unasked = (day for day in days if other.name not in result.plan.active or day not in asked_days)
            its_days = {day for day in unasked if span.rules.variant(other, day) is variant}
            used.add([variant], (parameter.name for parameter in parameters_used(variant)), its_days)


def _sentences(baseline: PlanResult, design: PlanResult, *used: _RulesUsed) -> Iterator[str]:
    before, after = baseline.tariff, design.tariff
    for name in sorted({name for each in used for name in each.variants}):
        days = {day for each in used for day in each.variants.get(name, ())}
        for old, new, when in _differing(before, after, _variant_on, name, days):
            yield f"{name} runs {new or 'nothing'} in place of {old or 'nothing'} ({when})"
    for name in sorted({name for each in used for name in each.parameters}):
        days = {day for each in used for day in each.parameters.get(name, ())}
        for was, now, when in _differing(before, after, Tariff.value, name, days):
            yield f"{name} is {show_value(now)} in place of {show_value(was)} ({when})"
    settled = (span for result in (baseline, design) for span in result.settled.values() if result.active_days(span))
    for name in sorted({span.settlement.name for span in settled} & before.codes.keys() & after.codes.keys()):
        if before.codes[name] != after.codes[name]:
            yield f"{name} has other bill codes"


def _variant_on(tariff: Tariff, settlement: str, day: dt.date) -> str | None:
    selection = on_day(tariff.variants.get(settlement, ()), tariff.rules_as_of or day)
    return selection.variant if selection else None


def _differing(
    before: Tariff, after: Tariff, held_on: Callable[[Tariff, str, dt.date], Held], name: str, days: set[dt.date]
) -> Iterator[tuple[Held, Held, str]]:
    """What each tariff holds for a name, for each stretch of some days in which that differs, and the stretch."""
    for (old, new), group in itertools.groupby(
        sorted(days), lambda day: (held_on(before, name, day), held_on(after, name, day))
    ):
        if old != new:
            stretch = list(group)
            has_one_day = after.rules_as_of and after.rules_as_of == before.rules_as_of
            yield old, new, f"the rules of {after.rules_as_of}" if has_one_day else str(Days(stretch[0], stretch[-1]))
