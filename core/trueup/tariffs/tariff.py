"""A resolved tariff: for every day, which variant of each settlement runs and what each parameter is."""

from __future__ import annotations

import datetime as dt
import functools
import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import attrs

from trueup.errors import Problem, TariffError, nearest
from trueup.registry.cycles import cycles, names_by_default
from trueup.registry.dated import Basis, Days, on_day, overlaid
from trueup.registry.parameters import Parameter, ParameterValue, show_value
from trueup.registry.registry import Registry
from trueup.registry.settlement import Settlement, Variant
from trueup.schema.calendar import ONE_DAY


@attrs.frozen
class Selection:
    """A variant that runs on some days. `set_by` is the tariff that chose it; empty if those are its own dates."""

    days: Days
    variant: str
    source: str
    basis: Basis
    set_by: str = ""
    known_from: dt.date | None = None

    @property
    def held(self) -> str:
        return self.variant

    @property
    def text(self) -> str:
        return self.variant

    @property
    def cited(self) -> str:
        return _cited(self)


@attrs.frozen
class Setting:
    """A parameter's value on some days. `set_by` is the tariff that gave it; empty if its plugin did."""

    days: Days
    value: ParameterValue
    source: str
    basis: Basis
    set_by: str = ""
    known_from: dt.date | None = None

    @property
    def held(self) -> tuple[ParameterValue]:
        """Equal for equal values, and never false."""
        return (self.value,)

    @property
    def text(self) -> str:
        return show_value(self.value)

    @property
    def cited(self) -> str:
        return _cited(self)


def _cited(entry: Selection | Setting) -> str:
    """An entry's source, with the day from which it was known."""
    return f"{entry.source}; known from {entry.known_from}" if entry.known_from else entry.source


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
    """The variants, parameter values and bill codes of all days, as far as they were known by `known_on`.

    With `rules_as_of`, every day has that day's rules.
    """

    name: str
    status: str
    description: str
    first_day: dt.date | None
    variants: Mapping[str, tuple[Selection, ...]]
    parameters: Mapping[str, tuple[Setting, ...]]
    codes: Mapping[str, Codes]
    rules_as_of: dt.date | None = None
    known_on: dt.date | None = None
    history: Mapping[str, Timeline] = attrs.field(factory=dict, repr=False)
    """For each name that has an entry with a `known_from`, all its entries, known or not. A later one wins."""
    entries: tuple[Entry, ...] = attrs.field(default=(), eq=False, repr=False)
    """How it was put together, so that an entry without effect can be reported. A run does not store this."""
    brings: tuple[Variant, ...] = attrs.field(default=(), eq=False, repr=False)
    """The variants that it was given in Python, which no plugin need have."""

    def timeline(self, name: str) -> Timeline:
        """The variants of a settlement, or the values of a parameter, in order."""
        return self.variants.get(name) or self.parameters.get(name, ())

    def knows(self, entry: Selection | Setting) -> bool:
        return not (entry.known_from and self.known_on and entry.known_from > self.known_on)

    def with_entry(self, name: str, entry: Selection | Setting) -> Tariff:
        """A copy in which an entry wins within its days, from when it is known."""
        tariff = self
        if entry.known_from or name in self.history:
            history = {**self.history, name: (*self.history.get(name, self.timeline(name)), entry)}
            tariff = attrs.evolve(self, history=history)
        return tariff.with_timeline(name, overlaid(self.timeline(name), entry)) if self.knows(entry) else tariff

    def as_known_on(self, day: dt.date | None) -> Tariff:
        """A copy with just the entries that were known by a day; with None, with all of them."""
        tariff = attrs.evolve(self, known_on=day)
        for name, entries in self.history.items():
            none: list[Selection | Setting] = []
            tariff = tariff.with_timeline(name, functools.reduce(overlaid, filter(tariff.knows, entries), none))
        return tariff

    def with_timeline(self, name: str, timeline: Sequence[Any]) -> Tariff:
        if "." in name:  # as only a parameter's has
            return attrs.evolve(self, parameters={**self.parameters, name: tuple(timeline)})
        return attrs.evolve(self, variants={**self.variants, name: tuple(timeline)})

    def completed(self, registry: Registry) -> Tariff:
        """A copy with the plugins' own dates, values and codes for the settlements and parameters that it lacks."""
        defaults = plugin_defaults(registry).as_known_on(self.known_on)
        lacking = {name: entries for name, entries in defaults.history.items() if name not in self.parameters}
        return attrs.evolve(
            self,
            variants={**defaults.variants, **self.variants},
            parameters={**defaults.parameters, **self.parameters},
            codes={**defaults.codes, **self.codes},
            history={**lacking, **self.history},
        )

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
        tariff, entries, problems = self, list(self.entries), list[Problem]()
        for name, value in values.items():
            try:
                parsed = read_value(parameter_named(name, registry, option), value, option)
            except TariffError as error:
                problems += error.problems
                continue
            setting = Setting(Days(), parsed, f"given with {option}", "assumed", option)
            entries.append(Entry(f"{option} {name}={show_value(parsed)}", name, setting, self.timeline(name)))
            tariff = tariff.with_entry(name, setting)
        tariff = attrs.evolve(tariff, entries=tuple(entries))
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


def side_by_side(
    one: Timeline, other: Timeline
) -> Iterator[tuple[Days, Selection | Setting | None, Selection | Setting | None]]:
    """All of time, cut wherever either timeline changes, with the entry that each has there."""
    ranges = [entry.days for entry in (*one, *other)]
    edges = {days.earliest for days in ranges} | {dt.date.min}
    starts = sorted(edges | {days.latest + ONE_DAY for days in ranges if days.latest < dt.date.max})
    for first, following in itertools.zip_longest(starts, starts[1:]):
        days = Days(None if first == dt.date.min else first, following and following - ONE_DAY)
        yield days, on_day(one, first), on_day(other, first)


def _differing_days(before: Timeline, after: Timeline) -> Iterator[tuple[Days, str, str]]:
    """The ranges of days in which two timelines differ, with what each has there."""
    for (old, new), alike in itertools.groupby(
        side_by_side(before, after), lambda each: [e and e.held for e in each[1:]]
    ):
        if old != new:
            stretches = list(alike)
            was, now = (entry.text if entry else "" for entry in stretches[0][1:])
            yield Days(stretches[0][0].first, stretches[-1][0].last), was, now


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


@functools.lru_cache(maxsize=256)
def own_settings(parameter: Parameter) -> tuple[Setting, ...]:
    """The values that a parameter's plugin gives it."""
    return tuple(functools.reduce(overlaid, _own_entries(parameter), list[Setting]()))


def _own_entries(parameter: Parameter) -> list[Setting]:
    in_order = sorted(parameter.values, key=lambda dated: dated.known_from or dt.date.min)
    return [Setting(dated.days, dated.value, dated.source, dated.basis, "", dated.known_from) for dated in in_order]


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
    revised = (each for each in registry.parameters.values() if any(dated.known_from for dated in each.values))
    history = {parameter.name: tuple(_own_entries(parameter)) for parameter in revised}
    return Tariff("", "", "", None, variants, parameters, codes, history=history)
