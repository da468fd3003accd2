"""Finds what many lines read, all at once: which of some input cells, and whose lines."""

from collections.abc import Iterator, Mapping
from typing import Final, TypeAlias

import polars as pl

from trueup.engine.columnar.partition import Partition, list_entities, partitions
from trueup.engine.columnar.span import ColumnSpan
from trueup.engine.dependencies import settlements_read
from trueup.engine.plain.calls import Call
from trueup.engine.plain.span import PlainSpan, line_key
from trueup.engine.results import LINE_KEY, LINES
from trueup.engine.span import Span
from trueup.formula.graph import Node
from trueup.formula.inputs import RowNode
from trueup.formula.trace import reading
from trueup.parallel import ordered_map
from trueup.registry.settlement import AMOUNT, PARTICIPANT
from trueup.schema.table import LINE, SOURCE

CELL: Final = {"table": pl.String(), SOURCE: pl.UInt32(), LINE: pl.UInt32(), "column": pl.String()}
_LINE: Final = {name: LINES[name] for name in LINE_KEY}
CELLS_READ: Final = pl.Schema({**_LINE, **CELL})
LINES_READ: Final = pl.Schema({**_LINE, "other": pl.String(), "other_day": pl.Date()})

SoughtCells: TypeAlias = Mapping[str, pl.DataFrame]
"""For some tables, the `_source`, `_line` and `column` of some cells. A null column stands for the whole row.

If they also give each row's `owner`, the search is quicker.
"""


def cells_read(span: Span, sought: SoughtCells, lines: pl.DataFrame | None) -> Iterator[pl.DataFrame]:
    """Which sought cells each of some lines reads, in the columns of `CELLS_READ`. None is all lines, zeros too."""
    if isinstance(span, ColumnSpan):
        yield from _cells_on_columns(span, sought, lines)
        return
    cells = {(name, *cell) for name, found in sought.items() for cell in found.select(SOURCE, LINE, "column").rows()}
    rows = [
        (*key, *hit)
        for key, call in _calls(span, lines)
        for table, column, source, at in call.cells
        for hit in {(table.name, source, at, column), (table.name, source, at, None)} & cells
    ]
    yield pl.DataFrame(rows, schema=CELLS_READ, orient="row")


def lines_read(span: Span, lines: pl.DataFrame) -> pl.DataFrame:
    """Whose lines of which day each of some lines reads, in the columns of `LINES_READ`."""
    calls = _calls(span, lines) if settlements_read(span.rules, span.settlement) else ()
    rows = {(*key, read.settlement, read.day) for key, call in calls for read in call.lines_read}
    return pl.DataFrame(list(rows), schema=LINES_READ, orient="row")


def _calls(span: Span, lines: pl.DataFrame | None) -> Iterator[tuple[tuple[object, ...], Call]]:
    """The key of each line, with each call under it."""
    assert isinstance(span, PlainSpan)
    runner, asked = span.runner(), None if lines is None else set(lines.select(LINE_KEY).iter_rows())
    for line in runner.all_lines():
        if asked is None or line_key(line) in asked:
            yield from ((line_key(line), call) for call in runner.run(AMOUNT, line).descendants())


def _cells_on_columns(span: ColumnSpan, sought: SoughtCells, lines: pl.DataFrame | None) -> Iterator[pl.DataFrame]:
    store, columns = span.market.store, {table: set(cells["column"].unique()) for table, cells in sought.items()}

    def is_sought(node: Node) -> bool:
        if not isinstance(node, RowNode):
            return False
        return not columns.get(node.binding.table.name, set()).isdisjoint({None, node.column_name})

    def trace(entities: pl.DataFrame) -> list[pl.DataFrame]:
        with span.naming_errors():
            root = Partition(store, entities).evaluate(span.bound, span.bound.root, span.days)
            rows = root.in_span.arg_true()
            tags = root.line_keys(rows).with_columns(tag=rows)
            if lines is not None:
                tags = tags.join(lines, on=LINE_KEY, how="semi", nulls_equal=True)
            return [
                _sought_among(node, node.origins(root.ev, request), sought).join(tags, on="tag")
                for node, request in reading(root.ev, root.node, tags["tag"], is_sought)
                if isinstance(node, RowNode)
            ]

    if any(map(is_sought, span.bound.nodes)):
        kind = span.settlement.entity
        entities = list_entities(store, kind, span.needs().activity).filter(_may_find(span, sought))
        if lines is not None:
            keys = [PARTICIPANT, kind.name]
            entities = entities.join(lines, left_on=keys, right_on=LINE_KEY[2:], how="semi", maintain_order="left")
        for found in ordered_map(trace, partitions(entities)):
            yield from found


def _may_find(span: ColumnSpan, sought: SoughtCells) -> pl.Expr:
    """A condition on entities that holds for all whose lines can read one of the sought cells."""
    conditions = [pl.lit(False)]
    for binding in (binding for binding in span.bound.bindings if binding.table.name in sought):
        cells, owner = sought[binding.table.name], binding.table.owner
        attribute = dict(binding.matched).get(owner.name) if owner and "owner" in cells else None
        conditions.append(pl.col(attribute).is_in(cells["owner"].unique().implode()) if attribute else pl.lit(True))
    return pl.any_horizontal(conditions)


def _sought_among(node: RowNode, origins: pl.DataFrame, sought: SoughtCells) -> pl.DataFrame:
    """Keep the rows of `origins` in which the cell that the node read is one of the sought cells."""
    table = node.binding.table.name
    hits = origins.join(sought[table].select(SOURCE, LINE, "column"), on=[SOURCE, LINE])
    is_its_cell = pl.col("column").is_null() | (pl.col("column") == node.column_name)
    return hits.filter(is_its_cell).with_columns(table=pl.lit(table))
