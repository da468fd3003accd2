"""Decides which periods a variant on columns is computed on."""

import attrs

from trueup.engine.activity import by_name, listed_tables, own_tables
from trueup.formula.grains import DAY, HOUR, MONTH, Binding, Grain, Lookup
from trueup.formula.graph import Node
from trueup.formula.inputs import RowNode
from trueup.formula.reach import Reach, longest
from trueup.formula.trace import in_order
from trueup.registry.column_variant import ColumnVariant
from trueup.registry.settlement import Entity
from trueup.schema.table import Table


@attrs.frozen
class GridSpec:
    """What decides an entity's periods. Spans with equal specs share a grid, and so share their steps."""

    entity: Entity
    activity: tuple[Table, ...]
    online: Node | None
    every_hour_of: Grain | None
    carried: tuple[Table, ...]
    """The tables whose rows also bring the next hour. That is for their own amounts, so a flat fee has none."""

    def reach(self, reach: Reach) -> int:
        """How many hours away a table row can be and still affect which periods an entity has."""
        hours = 1 if self.carried else 0
        if self.online is not None:
            hours += reach.of(self.online)
        if self.every_hour_of is not None:
            hours += longest(self.every_hour_of)
        return hours


def grid_spec(bound: ColumnVariant, node: Node | None = None) -> GridSpec:
    """The spec of the periods on which to compute a variant's lines, or another `node` of it.

    The periods come from the entity's own tables that the formula reads. If these cannot supply the periods that it
    needs, as for a flat fee, the tables that the variant lists and the entity's `activity` are added.
    """
    settlement = bound.variant.settlement
    entity, variants = settlement.entity, [bound.variant, *bound.builds_on]
    nodes = bound.nodes if node is None or node is bound.root else in_order(bound.root, node)
    tables = own_tables(entity, {found.binding for found in nodes if isinstance(found, RowNode)})
    whole_periods = {variant.settlement.every_hour_of for variant in variants}
    every_hour_of = next((period for period in (MONTH, DAY) if period in whole_periods), None)
    spec = GridSpec(entity, by_name(tables), bound.online, every_hour_of, by_name(tables.intersection(entity.carried)))
    if _can_have_periods(spec, _finest_period(nodes)):
        return spec
    return attrs.evolve(spec, activity=by_name(tables | listed_tables(variants)))


def why_no_periods(bound: ColumnVariant) -> str:
    """The reason, if no table could ever give a variant the hours or days that its steps need; otherwise ""."""
    spec, period = grid_spec(bound), _finest_period(bound.nodes)
    if _can_have_periods(spec, period):
        return ""
    return (
        f"needs {period.name}s, but none of its tables has rows by {spec.entity.name} and {period.name}: its plugin "
        "must give the entity such an activity table or a term, or set every_hour_of"
    )


def _finest_period(nodes: list[Node]) -> Grain:
    return next(period for period in (HOUR, DAY, MONTH) if any(node.grain.within(period) for node in nodes))


def _can_have_periods(spec: GridSpec, period: Grain) -> bool:
    """Whether a spec's entities can have periods of a grain at all."""
    if spec.entity.term:
        return True
    grains = [Binding(Lookup(table.name, table), ()).period for table in spec.activity]
    return any(grain.within(spec.every_hour_of or period) or grain.within(period) for grain in grains)
