"""Monthly lines whose rules change within the month: each day has its own parameters, or the month is refused."""

from __future__ import annotations

import datetime as dt
import functools

from trueup.errors import FormulaError, Problem, TariffError
from trueup.formula.grains import MONTH
from trueup.registry.binder import Binder, StepError, ValuesByDay
from trueup.registry.bound_variant import BoundVariant
from trueup.registry.column_variant import ColumnVariant
from trueup.registry.dated import Days
from trueup.registry.parameters import Parameter, ParameterValue
from trueup.registry.settlement import Settlement
from trueup.schema import calendar
from trueup.tariffs.rules import Rules


def days_of_rules(settlement: Settlement, day: dt.date) -> Days:
    """The days whose rules bear on a line of this day: all of its month, for most monthly lines."""
    if settlement.per is MONTH and not settlement.first_day_decides and day.day == 1:
        return Days(day, calendar.month_end(day))
    return Days(day, day)


def check_variants_hold(rules: Rules, bound: BoundVariant, month: Days) -> None:
    """Refuse a month in which a settlement, or one that it builds on, changes its variant or ends."""
    settlement = bound.variant.settlement
    for each in dict.fromkeys([settlement, *(other.settlement for other in bound.builds_on)]):
        first = rules.variant(each, month.earliest)
        for day in rules.changes_in(month):
            if rules.variant(each, day) is not first:
                raise changes_within_month(settlement, f"the variant of {each.name}", day)


def with_each_days_values(rules: Rules, compiled: ColumnVariant, month: Days) -> ColumnVariant:
    """A graph in which each parameter that changes within a month has its own value on each day."""
    parameters = [rules.registry.parameters[name] for name in compiled.parameters]
    changing = {p: values for p in parameters if len(values := rules.values_in(p, month)) > 1}
    if not changing:
        return compiled

    def value_of(parameter: Parameter) -> ParameterValue | ValuesByDay | None:
        return changing.get(parameter) or rules.value(parameter, month.earliest)

    parameter, values = next(iter(changing.items()))
    refusal = changes_within_month(compiled.variant.settlement, parameter.name, list(values)[1])
    try:
        by_day = Binder(functools.partial(rules.variant, day=month.earliest), value_of).compile_columns(
            compiled.variant
        )
    except (StepError, FormulaError):
        raise refusal from None
    if any(step.grain != compiled.coded[code].grain for code, step in by_day.coded.items()):
        raise refusal
    return by_day


def changes_within_month(settlement: Settlement, what: str, day: dt.date) -> TariffError:
    """The error for a rule that changes on a day, where a monthly line can have only one."""
    cause = f"{what} changes on {day}, but {settlement.name} has one line for {day:%Y-%m} and can apply only one"
    cure = (
        "Give one for the whole month, with --set or a tariff file. Or have the plugin's author apply each day's, "
        "or declare the settlement with first_day_decides=True."
    )
    return TariffError(Problem(cause, cure))
