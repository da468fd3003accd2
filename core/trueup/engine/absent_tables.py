"""Finds the tables whose absence a span took for "no rows", and which may so have changed its amounts."""

from __future__ import annotations

from collections.abc import Iterable

from trueup.engine.plan import Span
from trueup.formula.grains import Absent, RowGrain
from trueup.formula.inputs import Exists, RowNode
from trueup.registry.settlement import everything_used, tables_used
from trueup.schema.table import Table
from trueup.store.store import Store


def absent_tables(span: Span, store: Store) -> list[Table]:
    """The tables that a span reads, that were not given, and whose lack is no error."""
    tables = _taken_as_empty_on_columns(span) if span.compiled else _taken_as_empty_in_plain_python(span)
    return sorted((table for table in tables if not store.has(table)), key=lambda table: table.name)


def absent_by_settlement(spans: Iterable[Span], store: Store) -> dict[str, list[str]]:
    """The names of those tables, for each settlement that has some."""
    found: dict[str, set[str]] = {}
    for span in spans:
        found.setdefault(span.settlement.name, set()).update(table.name for table in absent_tables(span, store))
    return {name: sorted(tables) for name, tables in found.items() if tables}


def _taken_as_empty_on_columns(span: Span) -> set[Table]:
    reads = [node for node in (span.compiled.nodes if span.compiled else []) if isinstance(node, RowNode)]
    return {node.binding.table for node in reads if node.binding.table.if_absent or _is_silent_if_absent(node)}


def _is_silent_if_absent(node: RowNode) -> bool:
    return isinstance(node, Exists) or node.binding.lookup.absent is Absent.ZERO or isinstance(node.grain, RowGrain)


def _taken_as_empty_in_plain_python(span: Span) -> set[Table]:
    """A table that the settlement lists but leaves out of `needs` is optional by design, unless it says otherwise."""
    optional = [use for use in span.settlement.uses if isinstance(use, Table)]
    added = {use for use in everything_used(span.variant) if isinstance(use, Table) and use not in optional}
    return added | {table for table in tables_used(span.variant) if table.if_absent}
