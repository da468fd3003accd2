"""A resolved tariff: for every day, which variant of each settlement runs and what each parameter is."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterator, Mapping, Sequence

import attrs

from trueup.errors import Problem, TariffError, nearest
from trueup.registry.dated import Basis, Days, HasDays, on_day, overlaid
from trueup.registry.parameters import ParameterValue, show_value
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


@attrs.frozen
class Codes:
    """A settlement's bill codes."""

    hourly: str = ""
    daily: str = ""


@attrs.frozen
class Entry:
    """A variant or a value as the user gave it: in a tariff file, or with `--set` or `--vary`.

    `name` is the settlement or the parameter, and `before` is the timeline that the entry was laid over.
    """

    where: str
    name: str
    given: Selection | Setting
    before: Sequence[Selection | Setting]
    is_shipped: bool = False


@attrs.frozen
class Tariff:
    """Complete in itself, so that a run can keep it. With `rules_as_of`, every day has that day's rules."""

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
        """A parameter's value on a day; None if none is on file."""
        return on_day(self.parameters.get(parameter, ()), self.rules_as_of or day)

    def value(self, parameter: str, day: dt.date) -> ParameterValue | None:
        """Just the value."""
        setting = self.setting(parameter, day)
        return None if setting is None else setting.value

    def changes(self) -> set[dt.date]:
        """The days on which some rule may differ from the day before."""
        timelines: list[Sequence[HasDays]] = [*self.variants.values(), *self.parameters.values()]
        ranges = [] if self.rules_as_of else [entry.days for timeline in timelines for entry in timeline]
        ends = {days.last + ONE_DAY for days in ranges if days.last and days.last < dt.date.max}
        return {days.first for days in ranges if days.first} | ends

    def with_values(self, values: Mapping[str, object], registry: Registry, option: str = "--set") -> Tariff:
        """The same, with some parameters set on all dates."""
        parameters, entries, problems = dict(self.parameters), list(self.entries), []
        for name, value in values.items():
            if name not in registry.parameters:
                problems.append(
                    Problem(f"there is no parameter named {name!r}", nearest(name, registry.parameters), option)
                )
                continue
            try:
                held = registry.parameters[name].read(value)
                setting = Setting(Days(), held, f"given with {option}", "assumed", option)
                entries.append(Entry(f"{option} {name}={show_value(held)}", name, setting, parameters.get(name, ())))
                parameters[name] = (setting,)
            except ValueError as error:
                problems.append(Problem(str(error), "`trueup rules` lists each parameter with its value.", option))
        if problems:
            raise TariffError(*problems)
        return attrs.evolve(self, parameters=parameters, entries=tuple(entries))

    def differences(self, baseline: Tariff) -> Iterator[str]:
        """How this tariff differs from another, in sentences."""
        for name in sorted({*self.variants, *baseline.variants}):
            theirs, ours = ([(s.days, s.variant) for s in t.variants.get(name, ())] for t in (baseline, self))
            yield from (
                f"{name} runs {b or 'nothing'} in place of {a or 'nothing'} ({days})"
                for days, a, b in _unlike(theirs, ours)
            )
        for name in sorted({*self.parameters, *baseline.parameters}):
            theirs, ours = (
                [(s.days, show_value(s.value)) for s in t.parameters.get(name, ())] for t in (baseline, self)
            )
            yield from (
                f"{name} is {b or 'not on file'} in place of {a or 'not on file'} ({days})"
                for days, a, b in _unlike(theirs, ours)
            )
        for name in sorted(set(self.codes) & set(baseline.codes)):
            if self.codes[name] != baseline.codes[name]:
                yield f"{name} has other bill codes"


def _unlike(before: list[tuple[Days, str]], after: list[tuple[Days, str]]) -> list[tuple[Days, str, str]]:
    """The stretches in which two timelines differ, with what each has there."""
    edges = {days.earliest for days, _ in before + after} | {dt.date.min}
    edges |= {days.latest + ONE_DAY for days, _ in before + after if days.latest < dt.date.max}
    starts = sorted(edges)
    found: list[tuple[Days, str, str]] = []
    for first, following in zip(starts, [*starts[1:], None], strict=True):
        a, b = (next((said for days, said in timeline if first in days), "") for timeline in (before, after))
        days = Days(None if first == dt.date.min else first, following and following - ONE_DAY)
        if found and found[-1][1:] == (a, b):
            days = Days(found.pop()[0].first, days.last)
        found.append((days, a, b))
    return [entry for entry in found if entry[1] != entry[2]]


def plugin_defaults(registry: Registry) -> Tariff:
    """What the plugins themselves say, on which every tariff is laid."""
    variants = {
        name: tuple(
            Selection(variant.effective or Days(), variant.name, variant.source, variant.basis)
            for variant in sorted(registry.in_force(settlement), key=lambda v: (v.effective or Days()).earliest)
        )
        for name, settlement in registry.settlements.items()
        if not settlement.follows
    }
    parameters = {
        name: tuple(Setting(dated.days, dated.value, dated.source, dated.basis) for dated in parameter.values)
        for name, parameter in registry.parameters.items()
    }
    codes = {name: Codes(known.hourly_code, known.daily_code) for name, known in registry.settlements.items()}
    return Tariff("", "", "", None, variants, parameters, codes)


def with_selection(tariff: Tariff, settlement: str, selection: Selection) -> Tariff:
    timeline = tuple(overlaid(tariff.variants[settlement], selection))
    return attrs.evolve(tariff, variants={**tariff.variants, settlement: timeline})


def with_setting(tariff: Tariff, parameter: str, setting: Setting) -> Tariff:
    timeline = tuple(overlaid(tariff.parameters[parameter], setting))
    return attrs.evolve(tariff, parameters={**tariff.parameters, parameter: timeline})
