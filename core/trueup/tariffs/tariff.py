"""A resolved tariff: for every day, which variant of each settlement runs and what each parameter is."""

from __future__ import annotations

import datetime as dt
import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import TypeAlias

import attrs

from trueup.errors import Problem, TariffError, nearest
from trueup.registry.cycles import cycles, names_by_default
from trueup.registry.dated import Basis, Days, on_day
from trueup.registry.parameters import Parameter, ParameterValue, show_value
from trueup.registry.registry import Registry
from trueup.registry.settlement import Settlement
from trueup.schema.calendar import ONE_DAY


@attrs.frozen
class Selection:
    """A variant that runs on some days. `set_by` is the tariff that chose it; empty if those are its own dates."""

    days: Days
    variant: str
    source: str
    basis: Basis
    set_by: str = ""


@attrs.frozen
class Setting:
    """A parameter's value on some days. `set_by` is the tariff that gave it; empty if its plugin did."""

    days: Days
    value: ParameterValue
    source: str
    basis: Basis
    set_by: str = ""


Timeline: TypeAlias = Sequence[Selection | Setting]


@attrs.frozen
class Codes:
    """A settlement's bill codes."""

    hourly: str = ""
    daily: str = ""


@attrs.frozen
class Entry:
    """A variant or a value as the user gave it: in a tariff file, or with `--set` or `--vary`.

    `name` is the settlement or the parameter, and `before` is the timeline that the entry overrides.
    """

    where: str
    name: str
    given: Selection | Setting
    before: Timeline
    is_shipped: bool = False


@attrs.frozen
class Tariff:
    """The variants, parameter values and bill codes of all days. With `rules_as_of`, every day has that day's rules."""

    name: str
    status: str
    description: str
    first_day: dt.date | None
    variants: Mapping[str, tuple[Selection, ...]]
    parameters: Mapping[str, tuple[Setting, ...]]
    codes: Mapping[str, Codes]
    rules_as_of: dt.date | None = None
    entries: tuple[Entry, ...] = attrs.field(default=(), eq=False, repr=False)
    """How it was put together, so that an entry without effect can be reported. A run does not store this."""

    def selection(self, settlement: Settlement, day: dt.date) -> Selection | None:
        """The variant that a settlement runs on a day; None if it does not exist then."""
        return on_day(self.variants.get((settlement.follows or settlement).name, ()), self.rules_as_of or day)

    def setting(self, parameter: str, day: dt.date) -> Setting | None:
        """A parameter's value on a day, with its days and source; None if none is on file."""
        return on_day(self.parameters.get(parameter, ()), self.rules_as_of or day)

    def value(self, parameter: str, day: dt.date) -> ParameterValue | None:
        """The value of `setting`, without its days and source."""
        setting = self.setting(parameter, day)
        return None if setting is None else setting.value

    def names_in(self, parameter: Parameter) -> list[str]:
        """Every name that a parameter which lists settlements has, on any day."""
        if parameter.name not in self.parameters:
            return list(names_by_default(parameter))
        return [
            name for each in self.parameters[parameter.name] if isinstance(each.value, tuple) for name in each.value
        ]

    def with_values(self, values: Mapping[str, object], registry: Registry, option: str = "--set") -> Tariff:
        """A copy with some parameters set on all dates. Messages name `option` as where the values came from."""
        parameters, entries, problems = dict(self.parameters), list(self.entries), list[Problem]()
        for name, value in values.items():
            try:
                parsed = read_value(parameter_named(name, registry, option), value, option)
            except TariffError as error:
                problems += error.problems
                continue
            setting = Setting(Days(), parsed, f"given with {option}", "assumed", option)
            entries.append(Entry(f"{option} {name}={show_value(parsed)}", name, setting, parameters.get(name, ())))
            parameters[name] = (setting,)
        tariff = attrs.evolve(self, parameters=parameters, entries=tuple(entries))
        if problems := problems or list(_faults_in_settlement_lists(tariff, registry)):
            raise TariffError(*problems)
        return tariff

    def differences(self, baseline: Tariff) -> Iterator[str]:
        """How this tariff differs from another, in sentences."""
        for name in sorted({*self.variants, *baseline.variants}):
            for days, old, new in _differing_days(baseline.variants.get(name, ()), self.variants.get(name, ())):
                yield f"{name} runs {new or 'nothing'} in place of {old or 'nothing'} ({days})"
        for name in sorted({*self.parameters, *baseline.parameters}):
            for days, old, new in _differing_days(baseline.parameters.get(name, ()), self.parameters.get(name, ())):
                yield f"{name} is {new or 'not on file'} in place of {old or 'not on file'} ({days})"
        for name in sorted(set(self.codes) & set(baseline.codes)):
            if self.codes[name] != baseline.codes[name]:
                yield f"{name} has other bill codes"


def _faults_in_settlement_lists(tariff: Tariff, registry: Registry) -> Iterator[Problem]:
    """A name that is no settlement, or that makes a cycle, in a list of settlements that the user gave."""
    lists = {name: parameter for name, parameter in registry.parameters.items() if parameter.lists_settlements}
    entries = [entry for entry in tariff.entries if entry.name in lists]
    for entry in entries:
        names = entry.given.value if isinstance(entry.given, Setting) else ()
        for name in names if isinstance(names, tuple) else ():
            if name not in registry.settlements:
                yield Problem(
                    f"there is no settlement named {name!r}", nearest(name, registry.settlements), entry.where
                )
    if entries:
        variants = [variant for named in registry.variants.values() for variant in named.values()]
        for cause in cycles(variants, tariff.names_in):
            yield Problem(cause, f"Take one of them out of {entries[-1].name}.", entries[-1].where)


def _text_on(timeline: Timeline, day: dt.date) -> str:
    """The variant's name or the parameter's value on a day; empty if there is none."""
    entry = on_day(timeline, day)
    if entry is None:
        return ""
    return entry.variant if isinstance(entry, Selection) else show_value(entry.value)


def _differing_days(before: Timeline, after: Timeline) -> list[tuple[Days, str, str]]:
    """The ranges of days in which two timelines differ, with what each has there."""
    ranges = [entry.days for entry in (*before, *after)]
    edges = {days.earliest for days in ranges} | {dt.date.min}
    edges |= {days.latest + ONE_DAY for days in ranges if days.latest < dt.date.max}
    starts = sorted(edges)
    stretches: list[tuple[Days, str, str]] = []
    for first, following in itertools.zip_longest(starts, starts[1:]):
        old, new = _text_on(before, first), _text_on(after, first)
        days = Days(None if first == dt.date.min else first, following and following - ONE_DAY)
        if stretches and stretches[-1][1:] == (old, new):
            days = Days(stretches.pop()[0].first, days.last)
        stretches.append((days, old, new))
    return [(days, old, new) for days, old, new in stretches if old != new]


def parameter_named(name: str, registry: Registry, option: str) -> Parameter:
    """The parameter that was named in an `option`, such as --set."""
    if name not in registry.parameters:
        raise TariffError(Problem(f"there is no parameter named {name!r}", nearest(name, registry.parameters), option))
    return registry.parameters[name]


def read_value(parameter: Parameter, value: object, option: str) -> ParameterValue:
    """A value that was given in an `option`."""
    try:
        return parameter.read(value)
    except ValueError as error:
        raise TariffError(Problem(str(error), "`trueup rules` lists each parameter with its value.", option)) from None


def own_settings(parameter: Parameter) -> tuple[Setting, ...]:
    """The values that a parameter's plugin gives it."""
    return tuple(Setting(dated.days, dated.value, dated.source, dated.basis) for dated in parameter.values)


def plugin_defaults(registry: Registry) -> Tariff:
    """The dates, values and codes that the plugins declare. Every tariff starts from these."""
    variants = {
        name: tuple(
            Selection(variant.effective or Days(), variant.name, variant.source, variant.basis)
            for variant in sorted(registry.in_force(settlement), key=lambda v: (v.effective or Days()).earliest)
        )
        for name, settlement in registry.settlements.items()
        if not settlement.follows
    }
    parameters = {name: own_settings(parameter) for name, parameter in registry.parameters.items()}
    codes = {name: Codes(known.hourly_code, known.daily_code) for name, known in registry.settlements.items()}
    return Tariff(
        name="", status="", description="", first_day=None, variants=variants, parameters=parameters, codes=codes
    )
