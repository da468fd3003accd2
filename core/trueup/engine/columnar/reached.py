"""Says whose lines on columns a change of the stored rows can move. It errs only toward too many."""

import polars as pl

from trueup.engine.columnar.grid_spec import grid_spec
from trueup.formula.grains import Binding, Lookup
from trueup.formula.inputs import IsComplete, RowNode
from trueup.registry.column_variant import ColumnVariant
from trueup.schema.filters import as_held
from trueup.store.differences import CHANGED, StoreChanges


def columns_that_matter(bound: ColumnVariant) -> dict[Binding, set[str]]:
    """Each way in which a variant finds an entity's rows, with the columns that it takes from them.

    Beside what its formulas read, there is what lists the entity and what gives it its periods.
    """
    entity = bound.variant.settlement.entity
    own_keys = tuple((name, name) for name in entity.keys)
    found: dict[Binding, set[str]] = {}
    for table in (table for node in bound.outputs for table in grid_spec(bound, node).activity):
        found[Binding(Lookup(table.name, table), own_keys)] = set()
    if entity.register:
        listing = Binding(Lookup(entity.register.name, entity.register), own_keys)
        found[listing] = {*entity.attributes, *(entity.term or ())}
    if entity.clock:
        found[Binding.of(entity.clock, entity.attributes)] = {"seconds"}
    for node in bound.all_nodes:
        if isinstance(node, RowNode):
            found.setdefault(node.binding, set()).add(node.column_name)
    return found


def entities_reached(bound: ColumnVariant, changes: StoreChanges, entities: pl.DataFrame) -> pl.Series:
    """For each entity, whether a row that it can find, at any time, was added, removed or changed where it matters."""
    reached = pl.repeat(False, entities.height, eager=True)
    if any(changes.is_added_or_removed(node.table) for node in bound.all_nodes if isinstance(node, IsComplete)):
        return ~reached
    for binding, columns in columns_that_matter(bound).items():
        table, fixed = binding.table, binding.lookup.where
        if changes.is_added_or_removed(table) or (fixed and changes.places_are_renamed):
            return pl.repeat(True, entities.height, eager=True)
        keys = changes.keys(table)
        if keys.is_empty():
            continue
        keys = keys.filter(pl.col(CHANGED).is_null() | pl.col(CHANGED).is_in(columns))
        for name, value in fixed:
            if name in keys and table.by_name[name].required:
                keys = keys.filter(pl.col(name) == as_held(table.by_name[name], value, changes.new.contents.aliases))
        matched = {column: attribute for column, attribute in binding.matched if column in keys}
        reached |= _is_among(entities.select(**matched), keys) if matched else keys.height > 0
    return reached


def _is_among(sought: pl.DataFrame, keys: pl.DataFrame) -> pl.Series:
    known = keys.select(sought.columns).unique().with_columns(_found=True)
    joined = sought.join(known, on=sought.columns, how="left", nulls_equal=True, maintain_order="left")
    return joined["_found"].is_not_null()
