"""Which variants and parameters a result's lines were settled under, and on which days."""

import datetime as dt
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping

import attrs

from trueup.engine.activity import active_days
from trueup.engine.dependencies import settlements_read, variants_behind
from trueup.engine.months import days_of_rules
from trueup.formula.grains import MONTH
from trueup.registry.dated import on_day
from trueup.registry.parameters import ParameterValue
from trueup.registry.settlement import parameters_used
from trueup.runs.records import StoredSpan
from trueup.runs.reuse import days_consulted
from trueup.scenarios.outcome import Outcome, Result
from trueup.schema import calendar
from trueup.tariffs.rules import Rules


@attrs.frozen
class RulesUsed:
    """For each settlement and each parameter, the days whose variant or value some line is settled under."""

    variants: dict[str, set[dt.date]] = attrs.Factory(lambda: defaultdict(set))
    parameters: dict[str, set[dt.date]] = attrs.Factory(lambda: defaultdict(set))


def rules_used(result: Result, days_with_lines: Mapping[str, Collection[dt.date]] | None = None) -> RulesUsed:
    """An amount may be booked to a day without activity. `days_with_lines` gives any such days, by settlement."""
    rules, known, used = Rules(result.registry, result.manifest.tariff), result.registry.settlements, RulesUsed()
    consulted = result.days_consulted() if isinstance(result, Outcome) else days_consulted(result)

    def add(settlements: Iterable[str], parameters: Iterable[str], days: set[dt.date]) -> None:
        for name in settlements if days else ():
            used.variants[(known[name].follows or known[name]).name if name in known else name] |= days
        for name in parameters if days else ():
            used.parameters[name] |= days

    for span in result.manifest.spans:
        settlement, days = known.get(span.settlement), _days_of(span, result, rules, days_with_lines or {})
        if settlement and days and any(variant.is_plain for variant in rules.variants_run(settlement)):
            days |= consulted
        add([span.settlement, *span.builds_on], span.parameters, days)
        for variant in variants_behind(rules, settlement) if settlement and settlements_read(rules, settlement) else ():
            if all(map(result.store.has, variant.settlement.needed_tables)):
                its_days = {day for day in days if rules.variant(variant.settlement, day) is variant}
                add([variant.settlement.name], (each.name for each in parameters_used(variant)), its_days)
    return used


def _days_of(span: StoredSpan, result: Result, rules: Rules, also: Mapping[str, Collection[dt.date]]) -> set[dt.date]:
    settlement = result.registry.settlements.get(span.settlement)
    if settlement is None:
        return set(calendar.days_between(span.days.earliest, span.days.latest))
    active = {*active_days(rules, settlement, result.store), *also.get(span.settlement, ())}
    dates = {day.replace(day=1) if settlement.per is MONTH else day for day in active if day in span.days}
    stretches = {days_of_rules(settlement, day) for day in dates}
    return {day for stretch in stretches for day in calendar.days_between(stretch.earliest, stretch.latest)}


def variant_on(result: Result, settlement: str, day: dt.date) -> str | None:
    tariff = result.manifest.tariff
    selection = on_day(tariff.variants.get(settlement, ()), tariff.rules_as_of or day)
    return selection.variant if selection else None


def value_on(result: Result, parameter: str, day: dt.date) -> ParameterValue | None:
    """One that a stored tariff never knew has its plugin's value, as it had when the run was settled."""
    tariff, declared = result.manifest.tariff, result.registry.parameters.get(parameter)
    return Rules(result.registry, tariff).value(declared, day) if declared else tariff.value(parameter, day)


def later_entry(before: Result, after: Result, name: str, day: dt.date) -> str:
    """The entry that one result knows for a day and the other does not, in brackets after a space; else nothing."""
    old, new = (
        on_day(tariff.timeline(name), tariff.rules_as_of or day)
        for tariff in (before.manifest.tariff, after.manifest.tariff)
    )
    dated = [entry for entry in (new, old) if entry and entry.known_from]
    latest = max(dated, key=lambda entry: entry.known_from or day, default=None)
    if latest is None:
        return ""
    return f" ({'by' if latest is new else 'without'} the entry of {latest.set_by or 'its plugin'}: {latest.cited})"
