"""Monthly lines whose rules change within the month: each day has its own parameters, or the month is refused."""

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
    """The days whose rules apply to a line dated on this day: its whole month for most monthly lines, else that day."""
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


def with_each_days_values(rules: Rules, bound: ColumnVariant, month: Days) -> ColumnVariant:
    """A graph in which each parameter that changes within a month has its own value on each day."""
    parameters = [rules.registry.parameters[name] for name in bound.parameters]
    changing = {p: values for p in parameters if len(values := rules.values_in(p, month)) > 1}
    if not changing:
        return bound

    def value_of(parameter: Parameter) -> ParameterValue | ValuesByDay | None:
        return changing.get(parameter) or rules.value(parameter, month.earliest)

    parameter, values = next(iter(changing.items()))
    refusal = changes_within_month(bound.variant.settlement, parameter.name, list(values)[1])
    binder = Binder(functools.partial(rules.variant, day=month.earliest), value_of)
    try:
        by_day = binder.compile_columns(bound.variant)
    except (StepError, FormulaError):
        raise refusal from None
    if any(step.grain != bound.coded[code].grain for code, step in by_day.coded.items()):
        raise refusal
    return by_day


def beginning_in(days: Days) -> list[Days]:
    """The months whose first days are among some days."""
    firsts = [day for day in calendar.days_between(days.earliest, days.latest) if day.day == 1]
    return [Days(first, calendar.month_end(first)) for first in firsts]


def for_month(rules: Rules, bound: ColumnVariant, month: Days) -> ColumnVariant:
    """The graph for a monthly step of a settlement whose lines are by the hour or day."""
    if bound.variant.settlement.first_day_decides:
        return bound
    check_variants_hold(rules, bound, month)
    return with_each_days_values(rules, bound, month)


def changes_within_month(settlement: Settlement, what: str, day: dt.date) -> TariffError:
    """The error for a rule that changes on a day, where a monthly line can have only one."""
    cause = f"{what} changes on {day}, but {settlement.name} has one line for {day:%Y-%m} and can apply only one"
    fix = (
        "Give one for the whole month, with --set or a tariff file. Or have the plugin's author apply each day's, "
        "or declare the settlement with first_day_decides=True."
    )
    return TariffError(Problem(cause, fix))


def begins_within_month(settlement: Settlement, day: dt.date) -> TariffError:
    """The error for a rule whose first day cuts the month of a monthly line."""
    cause = f"{settlement.name} begins on {day}, but has one line for the whole of {day:%Y-%m}"
    following = calendar.month_end(day) + calendar.ONE_DAY
    fix = f"Settle --from {following}, or have it begin on the first of a month, in its plugin or in a tariff file."
    return TariffError(Problem(cause, fix))
