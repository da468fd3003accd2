"""`rules`: lists the settlements, variants and parameters of a tariff, with their dates and sources."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterable, Iterator

import attrs
import polars as pl

from trueup.defaults import DEFAULT_TARIFF
from trueup.engine.plan import never_runs
from trueup.errors import Problem
from trueup.explain.when import Day
from trueup.jobs.arguments import TariffName, as_day, as_tariff
from trueup.registry.dated import Days
from trueup.registry.parameters import show_value
from trueup.registry.registry import Registry, as_registry
from trueup.registry.settlement import Settlement
from trueup.tariffs.rules import Rules
from trueup.tariffs.tariff import Tariff


@attrs.frozen(kw_only=True)
class _Entry:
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
    `parameter`. `faults` names the plugins that could not be loaded."""

    tariff: Tariff
    on: dt.date | None
    entries: pl.DataFrame
    faults: list[Problem]


def rules(
    tariff: TariffName = DEFAULT_TARIFF,
    *,
    on: Day | None = None,
    without: str | Iterable[str] = (),
    registry: Registry | None = None,
) -> Rulebook:
    """The settlements, variants, dates, parameters and sources of a tariff; with `on`, those of one day."""
    registry = as_registry(registry, without)
    book, day = Rules(registry, as_tariff(tariff, None, None, registry)), None if on is None else as_day(on, "--on")
    entries = [
        entry for name in sorted(registry.settlements) for entry in _variants(book, registry.settlements[name], day)
    ]
    for name, parameter in sorted(registry.parameters.items()):
        settings = [s for s in book.tariff.parameters[name] if day is None or day in s.days]
        entry = _Entry(
            kind="parameter", name=name, value=show_value(None), unit=parameter.unit or None, note=parameter.doc
        )
        entries += [
            _dated(attrs.evolve(entry, value=show_value(s.value)), s.days, s.basis, s.source) for s in settings
        ] or [entry]
    schema = {field.name: pl.Date if field.name.endswith("_day") else pl.String for field in attrs.fields(_Entry)}
    return Rulebook(
        book.tariff, day, pl.DataFrame(map(attrs.astuple, entries), schema=schema, orient="row"), registry.faults
    )


def _dated(entry: _Entry, days: Days, basis: str, source: str) -> _Entry:
    return attrs.evolve(entry, first_day=days.first, last_day=days.last, basis=basis, source=source)


def _variants(book: Rules, settlement: Settlement, day: dt.date | None) -> Iterator[_Entry]:
    leader, codes = settlement.follows or settlement, book.tariff.codes[settlement.name]
    timeline, variants = book.timeline(settlement), book.registry.variants.get(leader.name, {})
    base = _Entry(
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
        entry = attrs.evolve(
            base,
            variant=chosen.variant,
            note=note or None,
            plugin=book.registry.origin(settlement if settlement.follows else variant).name,
        )
        source = chosen.source if chosen.source == variant.source else f"{chosen.source}. Rule: {variant.source}"
        yield _dated(entry, chosen.days, chosen.basis, source)
    if not running:
        yield attrs.evolve(base, note=f"did not exist on {day}" if timeline else never_runs(book, settlement))
    for name, variant in () if settlement.follows else variants.items():
        if variant not in book.registry.in_force(settlement) and name not in [chosen.variant for chosen in timeline]:
            plugin = book.registry.origin(variant).name
            yield attrs.evolve(
                base, kind="proposal", variant=name, source=variant.source, note=variant.note or None, plugin=plugin
            )
