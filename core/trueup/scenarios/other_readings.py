"""Which other readings of its parameters a run could have been settled under."""

from collections.abc import Iterator, Mapping
from typing import Final

import attrs
import polars as pl

from trueup.engine.dependencies import variants_behind
from trueup.errors import command_line
from trueup.notices import Notice, NoticeKind
from trueup.registry.dated import Days
from trueup.registry.parameters import Parameter, show_value
from trueup.registry.settlement import parameters_used
from trueup.runs.manifest import Manifest
from trueup.runs.run import Run
from trueup.schema import calendar
from trueup.tariffs.rules import Rules
from trueup.tariffs.tariff import Setting, Tariff, plugin_defaults

_SET_BY: Final = "readings"


@attrs.frozen
class Reading:
    """A parameter with another value than a run's. Only its plugin's own value can have several `settings`."""

    parameter: str
    settings: tuple[Setting, ...]
    value: str

    def __str__(self) -> str:
        return f"{self.parameter}={self.value}"

    def applied_to(self, tariff: Tariff) -> Tariff:
        for setting in self.settings:
            tariff = tariff.with_entry(self.parameter, setting)
        return tariff


def other_readings(manifest: Manifest, rules: Rules) -> Iterator[Reading]:
    """Each declared reading, and then the plugin's own value, unless the run has that on all its days already."""
    defaults = plugin_defaults(rules.registry).parameters
    for parameter in _parameters_with_readings(manifest, rules):
        source = f"another reading of {parameter.name}"
        others = [(Setting(Days(), parameter.read(v), source, "assumed", _SET_BY),) for v in parameter.other_readings]
        own = tuple(attrs.evolve(setting, set_by=_SET_BY) for setting in defaults[parameter.name])
        tried = [rules.values_in(parameter, manifest.days)]
        for settings in (*others, own):
            reading = Reading(parameter.name, settings, "")
            values = Rules(rules.registry, reading.applied_to(rules.tariff)).values_in(parameter, manifest.days)
            if values not in tried:
                tried.append(values)
                yield attrs.evolve(reading, value=" then ".join(map(show_value, values.values())))


def _parameters_with_readings(manifest: Manifest, rules: Rules) -> list[Parameter]:
    """Those of the run's settlements, and of the settlements that they build on, unless those could not be settled."""
    registry, settled = rules.registry, {span.settlement for span in manifest.spans}
    absent = {entry.settlement for entry in manifest.unsettled} - settled
    variants = [
        variant
        for name in settled & registry.settlements.keys()
        for variant in variants_behind(rules, registry.settlements[name])
        if variant.settlement.name not in absent
    ]
    used = {parameter for variant in variants for parameter in parameters_used(variant)}
    return [each for _, each in sorted(registry.parameters.items()) if each in used and each.other_readings]


def point_to_readings(
    run: Run, differences: pl.DataFrame, statement: str, options: Mapping[str, object]
) -> list[Notice]:
    """A notice if the rule of a differing line has a parameter with other readings. `options` are `reconcile`'s."""
    known, names = run.registry.parameters, set[str]()
    lines = differences.select("settlement", "operating_day", "period").unique().drop_nulls().rows()
    for span in run.manifest.spans:
        if not any(
            span.days.shared_with(Days(day, calendar.month_end(day) if period == "month" else day))
            for settlements, day, period in lines
            if span.settlement in settlements.split("+")
        ):
            continue
        names.update(span.parameters)
        if variant := run.registry.variants.get(span.settlement, {}).get(span.variant):
            # A run does not list the parameters that came after it.
            names |= {used.name for used in parameters_used(variant)} - run.manifest.tariff.parameters.keys()
    listed = ", ".join(sorted(name for name in names if name in known and known[name].other_readings))
    if not listed:
        return []
    given = {name: value for name, value in options.items() if value and not isinstance(value, Tariff)}
    words = [word for name, value in given.items() for word in (name, value)]
    command = command_line("trueup", "readings", run.path, statement or "STATEMENT", *words)
    text = f"Lines that differ rest on a reading of the rules ({listed}). To see whether another reading mends them"
    return [Notice(NoticeKind.NEXT_STEP, f"{text}: {command}", listed)]
