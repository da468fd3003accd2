"""Finds the rate of interest of each day, and cuts the days into calendar quarters."""

import datetime as dt
import os
from collections.abc import Mapping, Sequence
from decimal import Decimal
from fractions import Fraction

import attrs

import trueup
from trueup.plugin import Dated, Days, Problem, calendar
from trueup_nyiso.interest_rates import ANNUAL_PERCENT

_NAME = ANNUAL_PERCENT.name


@attrs.frozen
class Quarter:
    """The `days` of a calendar quarter that bear interest, and their `rates`, in order and cut to those days."""

    name: str
    days: Days
    rates: list[Dated]

    @property
    def percent_days(self) -> Fraction:
        """The sum of each day's yearly rate, in percent."""
        return sum((Fraction(_percent(rate)) * _count(rate.days) for rate in self.rates), Fraction(0))

    @property
    def percent_text(self) -> str:
        if len({rate.value for rate in self.rates}) == 1:
            return f"{_percent(self.rates[0]):f}"
        return ", ".join(f"{_percent(rate):f} for {_count(rate.days)} d" for rate in self.rates)


def rates_for(
    run: trueup.Run,
    tariff: str | os.PathLike[str] | trueup.Tariff | None,
    parameters: Mapping[str, object],
    registry: trueup.Registry | None,
) -> tuple[list[Dated], list[str]]:
    """The rates, of which the first to hold a day wins, and notices. A day has its own rate, whatever `rules_as_of`."""
    notices = [f"--set {name} has no effect: interest reads only {_NAME}" for name in parameters if name != _NAME]
    shipped = trueup.load_tariff(registry=registry)
    if _NAME not in shipped.parameters:
        raise trueup.TariffError(Problem(f"the plugin that brings {_NAME} is not loaded", "Do not leave it out."))
    rules = trueup.load_tariff(tariff or shipped, parameters=parameters, registry=registry)
    settings = list(rules.parameters.get(_NAME, shipped.parameters[_NAME]))
    if tariff is None and _NAME not in parameters:
        given = [setting for setting in run.manifest.tariff.parameters.get(_NAME, ()) if setting.set_by]
        if given:
            notices.append(
                f"The second run was settled with its own {_NAME}, which is used; --tariff or --set overrides it"
            )
        settings = [*given, *settings]
    return [Dated(each.value, each.days, source=each.source, basis=each.basis) for each in settings], notices


def quarters_between(first: dt.date, paid: dt.date, rates: Sequence[Dated]) -> list[Quarter]:
    """The quarters of the days from `first` up to, but not including, `paid`. A day with no rate is an error."""
    if first == paid:
        return []
    days, quarters = Days(first, paid - calendar.ONE_DAY), []
    rates = _rates_on(days, rates)
    for year in range(first.year, paid.year + 1):
        for number, (month, last_day) in enumerate(((3, 31), (6, 30), (9, 30), (12, 31)), 1):
            whole = Days(dt.date(year, month - 2, 1), dt.date(year, month, last_day))
            if inside := days.shared_with(whole):
                quarters.append(Quarter(f"{year} Q{number}", inside, _rates_on(inside, rates)))
    return quarters


def _rates_on(days: Days, rates: Sequence[Dated]) -> list[Dated]:
    """One rate for each of some days, in order."""
    found, left = [], [days]
    for rate in rates:
        found += [attrs.evolve(rate, days=shared) for stretch in left if (shared := stretch.shared_with(rate.days))]
        left = [rest for stretch in left for rest in stretch.without(rate.days)]
    if left:
        fix = (
            f"Give one rate for all days with --set {_NAME}=PERCENT, or the missing quarters' in a tariff file with "
            "--tariff. FERC posts a rate for each quarter."
        )
        raise trueup.TariffError(*(Problem(f"no rate of interest is on file for {stretch}", fix) for stretch in left))
    return sorted(found, key=lambda rate: rate.days.earliest)


def _percent(rate: Dated) -> Decimal:
    if not isinstance(rate.value, Decimal):
        raise trueup.TariffError(Problem(f"{_NAME} is not a number on {rate.days}", f"Give --set {_NAME}=PERCENT."))
    return rate.value


def _count(days: Days) -> int:
    return (days.latest - days.earliest).days + 1
