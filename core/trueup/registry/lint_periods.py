"""Finds where a variant will have lines in other periods than its author probably expects."""

from collections.abc import Iterable, Iterator

from trueup.formula.grains import MONTH
from trueup.formula.graph import Node
from trueup.formula.inputs import RowNode
from trueup.formula.operators import Apply, Constant, Round, StepNode
from trueup.formula.time_moves import Broadcast
from trueup.formula.trace import in_order
from trueup.registry.bound_variant import BoundVariant
from trueup.registry.settlement import AMOUNT, Entity, Variant, tables_among
from trueup.schema.columns import Kind
from trueup.schema.table import Table


def mistakes_in_periods(bound: BoundVariant) -> list[str]:
    """Each mistake, as a sentence."""
    if bound.variant.is_plain:
        return list(_plain_periods(bound.variant))
    if bound.variant.settlement.entity.term:  # which alone gives the periods
        return []
    return list(_tables_without_effect(bound)) or list(_flat_parts(bound))


def _plain_periods(variant: Variant) -> Iterator[str]:
    settlement, activity = variant.settlement, variant.settlement.entity.activity
    if settlement.every_hour_of:
        yield "every_hour_of has no effect on steps in plain Python. Ask for each hour's row with book.row()"
    if settlement.per is not MONTH and activity and all(t.time and t.time.kind is Kind.MONTH for t in activity):
        yield "its activity is by month, so the step lines is asked only for the first day of each month"


def _tables_without_effect(bound: BoundVariant) -> Iterator[str]:
    """A timed table in `uses` that no step reads gives no lines, where the amount reads another."""
    variant, entity = bound.variant, bound.variant.settlement.entity
    if variant.parent or not _tables_read(bound.steps[AMOUNT], entity):
        return
    read = {table for step in bound.steps.values() for table in _tables_read(step, entity)}
    unread = set(tables_among(variant.uses)).intersection(entity.activity) - read
    for table in _names(set(filter(entity.has_timed_rows_in, unread))):
        fix = "For it to count, add the tables that the amount reads to the entity's activity"
        yield f"no step reads {table}, so a {entity.name} with rows only there has no line. {fix}"


def _flat_parts(bound: BoundVariant) -> Iterator[str]:
    """A flat fee is billed in whichever periods the rest of the formula has, which need not be those of the fee."""
    entity, root = bound.variant.settlement.entity, bound.steps[AMOUNT]
    read = _tables_read(root, entity)
    for node in in_order(root):
        if not (read and isinstance(node, StepNode) and isinstance(node.info.owner, Variant)):
            continue
        is_amount = node.info.name.partition("@")[0].endswith(f".{AMOUNT}")
        if not is_amount or all(_tables_read(term, entity) for term in _terms(node)):
            continue
        if node is root:
            its_own = read | _own(entity.activity, entity)
        else:
            listed = tables_among(node.info.owner.uses)
            its_own = _tables_read(node, entity) or _own(listed, entity) or _own(entity.activity, entity)
        if its_own and its_own != read:
            where = f"where {' or '.join(_names(read))} has rows, and not by {' and '.join(_names(its_own))}"
            fix = "List all these tables in the entity's activity, or bill it only where(row.exists, ...)"
            yield f"the step {node.info.name} has a part that reads no timed table, but counts only {where}. {fix}"
            return


def _terms(node: Node) -> Iterator[Node]:
    """What a value is the sum of."""
    is_sum = isinstance(node, Apply) and node.op in ("+", "−", "neg")
    if is_sum or isinstance(node, StepNode | Round | Broadcast):
        for operand in node.args:
            yield from _terms(operand)
    elif not (isinstance(node, Constant) and node.value == 0):
        yield node


def _tables_read(node: Node, entity: Entity) -> set[Table]:
    return _own((found.binding.table for found in in_order(node) if isinstance(found, RowNode)), entity)


def _own(tables: Iterable[Table], entity: Entity) -> set[Table]:
    """The timed tables among these that are keyed by the entity. One of its `activity` tables brings the others."""
    own = {table for table in tables if entity.has_timed_rows_in(table)}
    if own.isdisjoint(entity.activity):
        return own
    return own | set(filter(entity.has_timed_rows_in, entity.activity))


def _names(tables: set[Table]) -> list[str]:
    return sorted(table.name for table in tables)
