"""Decides which tables give a settlement's entities their hours and days, and so where it has lines."""

from __future__ import annotations

import datetime as dt
from collections.abc import Callable, Iterable, Iterator

import polars as pl

from trueup.engine.columnar.grid import GridSpec
from trueup.errors import InputError, Problem, counted
from trueup.formula.grains import DAY, HOUR, MONTH, Binding, Grain, Lookup
from trueup.formula.graph import Node
from trueup.formula.inputs import RowNode
from trueup.formula.trace import in_order
from trueup.registry.column_variant import ColumnVariant
from trueup.registry.settlement import Entity, Settlement, Variant, everything_used, settlements_used
from trueup.schema import calendar
from trueup.schema.table import LINE, SOURCE, Table
from trueup.store.store import Store
from trueup.tariffs.tariff import Rules


def grid_spec(compiled: ColumnVariant, node: Node | None = None) -> GridSpec:
    """The periods on which a variant's lines are computed, or else one of its other nodes.

    They are those of the entity's own tables that the formula reads. If these cannot give the periods that it needs,
    as for a flat fee, the tables that the variant lists and the entity's `activity` give them.
    """
    settlement = compiled.variant.settlement
    entity, variants = settlement.entity, [compiled.variant, *compiled.builds_on]
    nodes = compiled.nodes if node is None or node is compiled.root else in_order(compiled.root, node)
    tables = _own_tables(entity, (found.binding for found in nodes if isinstance(found, RowNode)))
    whole_periods = {variant.settlement.every_hour_of for variant in variants}
    every_hour_of = next((period for period in (MONTH, DAY) if period in whole_periods), None)
    spec = GridSpec(entity, _in_order(tables), compiled.online, every_hour_of)
    if _gives(spec, _finest_period(nodes)):
        return spec
    return GridSpec(entity, _in_order(tables | _listed_tables(variants)), compiled.online, every_hour_of)


def why_no_periods(compiled: ColumnVariant) -> str:
    """What to say if no table could ever give a variant the hours or days that its steps need; else nothing."""
    spec, period = grid_spec(compiled), _finest_period(compiled.nodes)
    if _gives(spec, period):
        return ""
    return (
        f"needs {period.name}s, but none of its tables has rows by {spec.entity.name} and {period.name}: its plugin "
        "must give the entity such an activity table or a term, or set every_hour_of"
    )


def plain_activity(variant: Variant) -> list[Table]:
    """The tables on whose days a variant in plain Python is asked for its lines."""
    entity = variant.settlement.entity
    if entity.activity or entity.term:
        return list(entity.activity)
    return [lookup.table for lookup in _lookups([variant]) if lookup.table.time]


def activity_tables(rules: Rules, settlement: Settlement) -> tuple[Table, ...]:
    """Every table that may give a settlement activity under a tariff. Variants that never run play no part."""
    tables: set[Table] = set()
    for variant in rules.variants_run(settlement):
        if variant.is_plain:
            tables.update(plain_activity(variant))
        else:
            tables |= _listed_tables(_with_what_it_builds_on(variant, rules.variants_run))
    return _in_order(tables)


def active_days(rules: Rules, settlement: Settlement, store: Store) -> set[dt.date]:
    """The days on which a settlement's entities have rows, or are within their terms."""
    days = set[dt.date]().union(*map(store.days, activity_tables(rules, settlement)))
    variants = rules.variants_run(settlement)
    if not settlement.entity.activity or not all(variant.is_plain for variant in variants):
        days |= term_days(settlement.entity, store)
    built_on = [other for variant in variants for other in _with_what_it_builds_on(variant, rules.variants_run)]
    if any(variant.settlement.every_hour_of is MONTH for variant in built_on):
        months = {day.replace(day=1) for day in days}
        return {day for month in months for day in calendar.days_between(month, calendar.month_end(month))}
    return days


def term_days(entity: Entity, store: Store) -> set[dt.date]:
    """The days that are within some entity's term."""
    if not entity.term or not entity.register:
        return set()
    rows, (first, last) = entity.register.filled(store.read(entity.register)), entity.term
    wrong = rows.filter(~(pl.col(first) <= pl.col(last)).fill_null(False)).select(SOURCE, LINE)
    if wrong.height:
        cause, cure = f"is blank or before {first}, so the term has no days", f"Give both {first} and {last}, in order."
        raise InputError(*(Problem(cause, cure, store.contents.sources[s].name, at, last) for s, at in wrong.rows()))
    return {day for term in rows.select(first, last).unique().rows() for day in calendar.days_between(*term)}


def unregistered(spec: GridSpec, store: Store) -> Iterator[str]:
    """A notice for each table that has rows for entities which the register does not list."""
    name, register = spec.entity.name, spec.entity.register
    if register is None:
        return
    listed = set(store.read(register)[name])
    for table in spec.activity:
        if table.owner and table.owner.name == name:
            present = set(store.owners(table))
        else:
            present = {entity for part in store.parts(table) for entity in part[name].drop_nulls().unique()}
        if unknown := sorted(present - listed):
            names = ", ".join(unknown[:5]) + (", ..." if len(unknown) > 5 else "")
            yield (
                f"{table.name} has rows for {counted(len(unknown), 'name')} that {register.name} does not list, which "
                f"are not settled: {names}. Add them to {register.name}, or correct the names"
            )


def _with_what_it_builds_on(variant: Variant, variants_run: Callable[[Settlement], list[Variant]]) -> list[Variant]:
    found = [variant]
    for each in found:
        others = [other for settlement in settlements_used(each) for other in variants_run(settlement)]
        found += [other for other in dict.fromkeys(others) if other not in found]
    return found


def _lookups(variants: Iterable[Variant]) -> Iterator[Lookup]:
    for use in (use for variant in variants for use in everything_used(variant)):
        if isinstance(use, Table | Lookup):
            yield Lookup(use.name, use) if isinstance(use, Table) else use


def _listed_tables(variants: list[Variant]) -> set[Table]:
    """The entity's own timed tables that a variant, or those that it builds on, list; with none, its `activity`."""
    entity = variants[0].settlement.entity
    bindings = [Binding.of(lookup, entity.attributes) for lookup in _lookups(variants) if _fits(lookup, entity)]
    return _own_tables(entity, bindings) or _activity_of(entity)


def _fits(lookup: Lookup, entity: Entity) -> bool:
    return all(attribute in entity.attributes for _, attribute in lookup.on)


def _own_tables(entity: Entity, bindings: Iterable[Binding]) -> set[Table]:
    """The timed tables among these that are keyed by the entity. One of its `activity` tables brings the others."""
    own = {b.table for b in bindings if b.table.time and all((key, key) in b.matched for key in entity.keys)}
    return own | _activity_of(entity) if own & set(entity.activity) else own


def _activity_of(entity: Entity) -> set[Table]:
    return {table for table in entity.activity if table.time and set(entity.keys) <= set(table.key_names)}


def _finest_period(nodes: list[Node]) -> Grain:
    return next(period for period in (HOUR, DAY, MONTH) if any(node.grain.within(period) for node in nodes))


def _gives(spec: GridSpec, period: Grain) -> bool:
    """Whether a layout's entities can have periods of a grain at all."""
    if spec.entity.term:
        return True
    grains = [Binding(Lookup(table.name, table), ()).period for table in spec.activity]
    return any(grain.within(spec.every_hour_of or period) or grain.within(period) for grain in grains)


def _in_order(tables: set[Table]) -> tuple[Table, ...]:
    return tuple(sorted(tables, key=lambda table: table.name))
