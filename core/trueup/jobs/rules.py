"""`rules`: lists the settlements, variants and parameters of a tariff, with their dates and sources."""

import datetime as dt
from collections.abc import Iterable, Iterator

import attrs
import polars as pl

from trueup.defaults import DEFAULT_TARIFF
from trueup.engine.plan import never_runs
from trueup.errors import Problem
from trueup.explain.when import Day
from trueup.notebook import html_table
from trueup.notices import Notice
from trueup.registry.dated import Days
from trueup.registry.parameters import show_value
from trueup.registry.registry import Registry, as_registry
from trueup.registry.settlement import Settlement
from trueup.scenarios.arguments import TariffName, as_day, as_tariff
from trueup.tariffs.proposal import registry_with
from trueup.tariffs.rules import Rules
from trueup.tariffs.tariff import Tariff


@attrs.frozen(kw_only=True)
class _Row:
    """A row of `Rulebook.entries`."""

    kind: str
    name: str
    variant: str | None = None
    value: str | None = None
    unit: str | None = None
    first_day: dt.date | None = None
    last_day: dt.date | None = None
    line: str | None = None
    hourly_code: str | None = None
    daily_code: str | None = None
    basis: str | None = None
    source: str | None = None
    note: str | None = None
    plugin: str | None = None


@attrs.frozen
class Rulebook:
    """`entries` has a row for each `kind`: `settlement` (a variant that runs), `proposal` (one that does not) and
    `parameter`. `faults` names the plugins that could not be loaded, and `notices` those that were left out."""

    tariff: Tariff
    on: dt.date | None
    entries: pl.DataFrame
    faults: list[Problem]
    notices: list[Notice] = attrs.Factory(list)

    def _repr_html_(self) -> str:
        rows = self.entries.filter(kind="settlement").select("name", "variant", "first_day", "last_day")
        return html_table(f"Tariff {self.tariff.name}", rows, [*map(str, self.faults), *self.notices])


def rules(
    tariff: TariffName = DEFAULT_TARIFF,
    *,
    on: Day | None = None,
    known_on: Day | None = None,
    without: str | Iterable[str] = (),
    registry: Registry | None = None,
) -> Rulebook:
    """The settlements, variants, dates, parameters and sources of a tariff; with `on`, those of one day."""
    registry = registry_with(as_registry(registry, without), tariff)
    loaded = as_tariff(tariff, None, None, registry, known_on=known_on)
    tariff_rules = Rules(registry, loaded)
    day = None if on is None else as_day(on, "--on")
    rows: list[_Row] = []
    for _, settlement in sorted(registry.settlements.items()):
        rows += _variant_rows(tariff_rules, settlement, day)
    for name, parameter in sorted(registry.parameters.items()):
        row = _Row(kind="parameter", name=name, value=show_value(None), unit=parameter.unit or None, note=parameter.doc)
        settings = [setting for setting in loaded.parameters[name] if day is None or day in setting.days]
        rows += [_dated(attrs.evolve(row, value=show_value(s.value)), s.days, s.basis, s.cited) for s in settings]
        if not settings:
            rows.append(row)
    schema = {field.name: pl.Date if field.name.endswith("_day") else pl.String for field in attrs.fields(_Row)}
    entries = pl.DataFrame(map(attrs.astuple, rows), schema=schema, orient="row")
    return Rulebook(tariff=loaded, on=day, entries=entries, faults=registry.faults, notices=registry.notices)


def _dated(row: _Row, days: Days, basis: str, source: str) -> _Row:
    return attrs.evolve(row, first_day=days.first, last_day=days.last, basis=basis, source=source)


def _variant_rows(rules: Rules, settlement: Settlement, day: dt.date | None) -> Iterator[_Row]:
    """A row for each variant of a settlement that runs, then one for each proposal."""
    leader, codes = settlement.follows or settlement, rules.tariff.codes[settlement.name]
    timeline, variants = rules.timeline(settlement), rules.registry.variants.get(leader.name, {})
    base = _Row(
        kind="settlement",
        name=settlement.name,
        line=settlement.per.name,
        hourly_code=codes.hourly or None,
        daily_code=codes.daily or None,
    )
    running = [chosen for chosen in timeline if day is None or day in chosen.days]
    for chosen in running:
        variant = variants[chosen.variant]
        note = f"follows {leader.name}" if settlement.follows else variant.note
        plugin = rules.registry.origin(settlement if settlement.follows else variant).name
        row = attrs.evolve(base, variant=chosen.variant, note=note or None, plugin=plugin)
        source = chosen.cited if chosen.source == variant.source else f"{chosen.cited}. Rule: {variant.source}"
        yield _dated(row, chosen.days, chosen.basis, source)
    if not running:
        yield attrs.evolve(base, note=f"did not exist on {day}" if timeline else never_runs(rules, settlement))
    if settlement.follows:
        return
    for name, variant in variants.items():
        if variant not in rules.registry.in_force(settlement) and name not in [chosen.variant for chosen in timeline]:
            plugin = rules.registry.origin(variant).name
            yield attrs.evolve(
                base, kind="proposal", variant=name, source=variant.source, note=variant.note or None, plugin=plugin
            )
