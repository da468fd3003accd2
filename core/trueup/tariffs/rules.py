"""A tariff together with the plugins that carry it out: what the engine asks for the rules of a day."""

import datetime as dt
import functools
import itertools

import attrs

from trueup.errors import Problem, TariffError
from trueup.registry.binder import Binder, ValuesByDay
from trueup.registry.dated import Days, on_day
from trueup.registry.parameters import Parameter, ParameterValue
from trueup.registry.registry import Registry
from trueup.registry.settlement import Settlement, Variant, everything_used
from trueup.schema.calendar import ONE_DAY
from trueup.tariffs.tariff import Selection, Setting, Tariff, Timeline, own_settings


@attrs.frozen(slots=False)
class Rules:
    registry: Registry
    tariff: Tariff
    _binders: dict[dt.date, Binder] = attrs.field(init=False, factory=dict, eq=False, repr=False)

    @functools.cached_property
    def changes(self) -> list[dt.date]:
        """The days on which some settlement's rule may differ from the day before, in order."""
        if self.tariff.rules_as_of:
            return []
        variants = [variant for named in self.registry.variants.values() for variant in named.values()]
        online = [entity.online[0] for entity in {variant.settlement.entity for variant in variants} if entity.online]
        used = {
            use.name for steps in (*variants, *online) for use in everything_used(steps) if isinstance(use, Parameter)
        }
        settings = [timeline for name, timeline in self.tariff.parameters.items() if name in used]
        timelines: list[Timeline] = [*self.tariff.variants.values(), *settings]
        ranges = [entry.days for timeline in timelines for entry in timeline]
        ends = {days.last + ONE_DAY for days in ranges if days.last and days.last < dt.date.max}
        return sorted({days.first for days in ranges if days.first} | ends)

    def since(self, day: dt.date) -> dt.date:
        """The day of the last change of rule up to a day. Days that give the same one can share cached work."""
        return max((change for change in self.changes if change <= day), default=dt.date.min)

    def timeline(self, settlement: Settlement) -> tuple[Selection, ...]:
        """The variants that a settlement runs, in order; none if it never does."""
        return self.tariff.variants.get((settlement.follows or settlement).name, ())

    def variants_run(self, settlement: Settlement) -> list[Variant]:
        """The installed variants of a settlement that run on some day."""
        variants, selected = self.registry.variants.get(settlement.name, {}), self.timeline(settlement)
        if settlement.follows:
            return list(variants.values()) if selected else []
        return [variants[name] for name in dict.fromkeys(each.variant for each in selected) if name in variants]

    def variant(self, settlement: Settlement, day: dt.date) -> Variant | None:
        """The variant that runs on a day."""
        selection = self.tariff.selection(settlement, day)
        if selection is None:
            return None
        variants = self.registry.variants.get(settlement.name, {})
        if settlement.follows and variants:
            return next(iter(variants.values()))
        if selection.variant not in variants:
            wanted = f"variant {selection.variant} of {settlement.name}"
            cause = f"tariff {self.tariff.name} runs {wanted}, which is not installed"
            fix = "Install the plugin that has it, or choose another tariff."
            raise TariffError(Problem(cause, fix), *self.registry.faults)
        return variants[selection.variant]

    def setting(self, parameter: Parameter, day: dt.date) -> Setting | None:
        """A parameter on a day. One that a stored tariff never knew has its plugin's value."""
        if parameter.name in self.tariff.parameters:
            return self.tariff.setting(parameter.name, day)
        return on_day(own_settings(parameter), self.tariff.rules_as_of or day)

    def binder(self, day: dt.date) -> Binder:
        """What resolves steps to a day's variants and parameter values. Days with the same rules share one."""
        since = self.since(day)
        if since not in self._binders:
            variant_of, value_of = functools.partial(self.variant, day=day), functools.partial(self.value, day=day)
            self._binders[since] = Binder(variant_of, value_of)
        return self._binders[since]

    def value(self, parameter: Parameter, day: dt.date) -> ParameterValue | None:
        """A parameter's value on a day; None if none is on file."""
        setting = self.setting(parameter, day)
        return None if setting is None else setting.value

    def changes_in(self, days: Days) -> list[dt.date]:
        """The first of some days, and each later one on which a rule may change."""
        return [days.earliest, *(day for day in self.changes if days.earliest < day <= days.latest)]

    def values_in(self, parameter: Parameter, days: Days) -> ValuesByDay:
        """A parameter's value on the first of some days, and from each later day on which it changes."""
        by_value = itertools.groupby(self.changes_in(days), lambda day: self.value(parameter, day))
        return {next(its_days): value for value, its_days in by_value}
