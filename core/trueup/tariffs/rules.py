"""A tariff together with the plugins that carry it out: what the engine asks for the rules of a day."""

from __future__ import annotations

import datetime as dt
import functools
import itertools

import attrs

from trueup.errors import Problem, TariffError
from trueup.registry.binder import Binder, ValuesByDay
from trueup.registry.dated import Days
from trueup.registry.parameters import Parameter, ParameterValue
from trueup.registry.registry import Registry
from trueup.registry.settlement import Settlement, Variant
from trueup.tariffs.tariff import Selection, Setting, Tariff, plugin_defaults


@attrs.frozen(slots=False)
class Rules:
    """A tariff with the plugins that carry it out."""

    registry: Registry
    tariff: Tariff
    _binders: dict[dt.date, Binder] = attrs.field(init=False, factory=dict, eq=False, repr=False)

    @functools.cached_property
    def changes(self) -> list[dt.date]:
        """The tariff's days of change, in order."""
        return sorted(self.tariff.changes())

    def since(self, day: dt.date) -> dt.date:
        """The first day of the stretch that has a day's rules, so that the whole stretch can share its work."""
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
            raise TariffError(
                Problem(cause, "Install the plugin that has it, or choose another tariff."), *self.registry.faults
            )
        return variants[selection.variant]

    def setting(self, parameter: Parameter, day: dt.date) -> Setting | None:
        """A parameter on a day. One that a stored tariff never knew has its plugin's value."""
        known = parameter.name in self.tariff.parameters
        tariff = (
            self.tariff if known else attrs.evolve(plugin_defaults(self.registry), rules_as_of=self.tariff.rules_as_of)
        )
        return tariff.setting(parameter.name, day)

    def binder(self, day: dt.date) -> Binder:
        """Binds steps under a day's rules. Days with the same rules share one."""
        since = self.since(day)
        if since not in self._binders:
            self._binders[since] = Binder(
                functools.partial(self.variant, day=day), functools.partial(self.value, day=day)
            )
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
