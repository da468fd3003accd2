"""Decides which tables give a settlement's entities their hours and days, and so where it has lines."""

import datetime as dt
from collections.abc import Iterable, Iterator

import polars as pl

from trueup.engine.dependencies import settlements_read, with_what_it_builds_on
from trueup.errors import InputError, Problem, counted
from trueup.formula.grains import MONTH, Binding, Lookup
from trueup.registry.settlement import Entity, Settlement, Variant, everything_used
from trueup.schema import calendar
from trueup.schema.columns import INSTANTS
from trueup.schema.table import LINE, SOURCE, Table
from trueup.store.store import Store
from trueup.tariffs.rules import Rules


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
            tables |= listed_tables(with_what_it_builds_on(variant, rules))
    return by_name(tables)


def active_days(rules: Rules, settlement: Settlement, store: Store) -> set[dt.date]:
    """The days on which a settlement's entities have rows or are within their terms, and `days_of_lines_read`."""
    days = days_of_lines_read(rules, settlement, store).union(*map(store.days, activity_tables(rules, settlement)))
    variants = rules.variants_run(settlement)
    if not settlement.entity.activity or not all(variant.is_plain for variant in variants):
        days |= term_days(settlement.entity, store)
    built_on = [other for variant in variants for other in with_what_it_builds_on(variant, rules)]
    if any(variant.settlement.every_hour_of is MONTH for variant in built_on):
        months = {day.replace(day=1) for day in days}
        return {day for month in months for day in calendar.days_between(month, calendar.month_end(month))}
    return days


def days_of_lines_read(rules: Rules, settlement: Settlement, store: Store) -> set[dt.date]:
    """The days on which a settlement whose lines this one may read has activity."""
    known, days = rules.registry.settlements, set[dt.date]()
    for other in (known[name] for name in settlements_read(rules, settlement) if name in known):
        days |= active_days(rules, other, store) - term_days_without_rows(rules, other, store)
    return days


def term_days(entity: Entity, store: Store) -> set[dt.date]:
    """The days that are within some entity's term."""
    if not entity.term or not entity.register:
        return set()
    rows, (first, last) = entity.register.filled(store.read(entity.register)), entity.term
    wrong = rows.filter(~(pl.col(first) <= pl.col(last)).fill_null(False)).select(SOURCE, LINE)
    if wrong.height:
        cause, fix = f"is blank or before {first}, so the term has no days", f"Give both {first} and {last}, in order."
        raise InputError(*(Problem(cause, fix, store.contents.sources[s].name, at, last) for s, at in wrong.rows()))
    return {day for term in rows.select(first, last).unique().rows() for day in calendar.days_between(*term)}


def term_days_without_rows(rules: Rules, settlement: Settlement, store: Store) -> set[dt.date]:
    """The days that only a term gives a settlement, and on which the table that the term needs has no rows."""
    entity = settlement.entity
    if entity.term_needs is None or not store.has(entity.term_needs):
        return set()
    return term_days(entity, store).difference(
        *map(store.days, [entity.term_needs, *activity_tables(rules, settlement)])
    )


def unregistered(entity: Entity, tables: Iterable[Table], store: Store) -> Iterator[Problem]:
    """A problem for each table with rows that would get no lines, as the register does not list their entities.

    A table that is `within` another register may well have rows for others.
    """
    name, register = entity.name, entity.register
    if register is None:
        return
    tables = [table for table in tables if name in table.key_names and table.within is None]
    listed = set(store.read(register)[name]) if tables else set()
    for table in tables:
        if table.owner and table.owner.name == name:
            present = set(store.owners(table))
        else:
            present = {found for part in store.parts(table) for found in part[name].drop_nulls().unique()}
        if unknown := sorted(present - listed):
            names = ", ".join(unknown[:5]) + (", ..." if len(unknown) > 5 else "")
            cause = f"{table.name} has rows for {counted(len(unknown), 'name')} that {register.name} does not list"
            fix = f"Add them to {register.name}, or correct the names."
            yield Problem(f"{cause}: {names}", fix, store.only_file(table.name))


def _lookups(variants: Iterable[Variant]) -> Iterator[Lookup]:
    for use in (use for variant in variants for use in everything_used(variant)):
        if isinstance(use, Table | Lookup):
            yield Lookup(use.name, use) if isinstance(use, Table) else use


def listed_tables(variants: list[Variant]) -> set[Table]:
    """The entity's own timed tables that a variant, or those that it builds on, list; with none, its `activity`."""
    entity = variants[0].settlement.entity
    bindings = [Binding.of(lookup, entity.attributes) for lookup in _lookups(variants) if _fits(lookup, entity)]
    return own_tables(entity, bindings) or _activity_of(entity)


def _fits(lookup: Lookup, entity: Entity) -> bool:
    return all(attribute in entity.attributes for _, attribute in lookup.on)


def own_tables(entity: Entity, bindings: Iterable[Binding]) -> set[Table]:
    """The timed tables among these that are keyed by the entity. One of its `activity` tables brings the others."""
    own = {b.table for b in bindings if b.table.time and all((key, key) in b.matched for key in entity.keys)}
    return own | _activity_of(entity) if own & set(entity.activity) else own


def _activity_of(entity: Entity) -> set[Table]:
    return set(filter(entity.has_timed_rows_in, entity.activity))


def by_name(tables: set[Table]) -> tuple[Table, ...]:
    return tuple(sorted(tables, key=lambda table: table.name))


def days_carried_into(tables: Iterable[Table], store: Store) -> set[dt.date]:
    """The days of the hours after those of some tables' rows."""
    moments = [store.read(table)[table.time.name] for table in tables if table.time and table.time.kind in INSTANTS]
    return {day for each in moments for day in calendar.days_of(each + calendar.HOUR).unique()}
