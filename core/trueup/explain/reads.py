"""Finds what many lines read, all at once: which of some input cells, and whose lines."""

from collections.abc import Hashable, Iterator, Mapping
from typing import Final, TypeAlias, cast

import polars as pl

from trueup.engine.columnar.partition import Evaluation, Partition, list_entities, partitions
from trueup.engine.columnar.span import ColumnSpan
from trueup.engine.plain.calls import Call
from trueup.engine.plain.span import PlainSpan, line_key
from trueup.engine.results import LINE_KEY, LINES
from trueup.engine.span import Span
from trueup.formula.grains import HOUR
from trueup.formula.graph import Node
from trueup.formula.inputs import RowNode
from trueup.formula.market_totals import LinesTotal
from trueup.formula.trace import reading
from trueup.parallel import ordered_map
from trueup.registry.settlement import AMOUNT, PARTICIPANT
from trueup.schema import calendar
from trueup.schema.table import LINE, SOURCE

CELL: Final = {"table": pl.String(), SOURCE: pl.UInt32(), LINE: pl.UInt32(), "column": pl.String()}
_LINE: Final = {name: LINES[name] for name in LINE_KEY}
CELLS_READ: Final = pl.Schema({**_LINE, **CELL})
LINES_READ: Final = pl.Schema({**_LINE, "other": pl.String(), "other_day": pl.Date(), "other_hour": pl.Int64()})
"""A null day or hour stands for any."""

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
    calls = list(_calls(span, lines))
    yield from _cells_under_values(calls, sought)
    rows = [
        (*key, *hit)
        for key, call in calls
        for table, column, source, at in call.cells
        for hit in {(table.name, source, at, column), (table.name, source, at, None)} & cells
    ]
    yield pl.DataFrame(rows, schema=CELLS_READ, orient="row")


def lines_read(span: Span, lines: pl.DataFrame) -> pl.DataFrame:
    """Whose lines of which day each of some lines reads, in the columns of `LINES_READ`."""
    if isinstance(span, ColumnSpan):
        return pl.concat([LINES_READ.to_frame(), *_lines_on_columns(span, lines)])
    rows = {(*key, read.settlement, read.day, None) for key, call in _calls(span, lines) for read in call.lines_read}
    return pl.DataFrame(list(rows), schema=LINES_READ, orient="row")


def _cells_under_values(calls: list[tuple[tuple[object, ...], Call]], sought: SoughtCells) -> Iterator[pl.DataFrame]:
    """The sought cells that lines in plain Python read through steps on columns."""
    reads: dict[Hashable, tuple[ColumnSpan, list[tuple[object, ...]]]] = {}
    for key, read in ((key, read) for key, call in calls for read in call.values_read):
        reads.setdefault((read.span.rules_key, read.span.days), (read.span, []))[1].append((*key, *line_key(read.line)))
    readers = {f"reader {name}": kind for name, kind in _LINE.items()}
    for span, rows in reads.values():
        links = pl.DataFrame(rows, schema={**readers, **_LINE}, orient="row")
        for cells in _cells_on_columns(span, sought, links.select(LINE_KEY).unique()):
            found = cells.join(links, on=LINE_KEY, nulls_equal=True).drop(LINE_KEY)
            yield found.rename(dict(zip(readers, LINE_KEY, strict=True)))


def _lines_on_columns(span: ColumnSpan, lines: pl.DataFrame) -> Iterator[pl.DataFrame]:
    """A sum by group is left out, as what all of a settlement's lines changed by says nothing of it."""

    def is_sought(node: Node) -> bool:
        return isinstance(node, LinesTotal) and not node.by

    def trace(entities: pl.DataFrame) -> list[pl.DataFrame]:
        root, tags = _tagged(span, entities, lines)
        found = []
        for node, request in reading(root.ev, root.node, tags["tag"], is_sought):
            periods = root.grid.periods(node.grain)[request["row"]]
            last = calendar.days_of(periods["end"] - 1)
            days = pl.date_ranges(periods["day"], last, eager=True)
            hours = periods["start"] if node.grain is HOUR else pl.lit(None, pl.Int64)
            read = request.with_columns(other_day=days, other_hour=hours).explode("other_day").join(tags, on="tag")
            names = cast(LinesTotal, node).settlements
            found += [read.with_columns(other=pl.lit(name)).select(LINES_READ.names()) for name in names]
        return found

    if span.bound.lines_read:
        for found in ordered_map(trace, partitions(_entities_of(span, lines))):
            yield from found


def _entities_of(span: ColumnSpan, lines: pl.DataFrame | None) -> pl.DataFrame:
    kind = span.settlement.entity
    entities = list_entities(span.market.store, kind, span.needs().activity)
    if lines is None:
        return entities
    keys = [PARTICIPANT, kind.name]
    return entities.join(lines, left_on=keys, right_on=LINE_KEY[2:], how="semi", maintain_order="left")


def _tagged(span: ColumnSpan, entities: pl.DataFrame, lines: pl.DataFrame | None) -> tuple[Evaluation, pl.DataFrame]:
    """A partition's lines, and the key of each of the chosen ones with its row as its `tag`."""
    root = span.evaluate(Partition(span.market.store, entities), span.bound.root)
    rows = root.in_span.arg_true()
    tags = root.line_keys(rows).with_columns(tag=rows)
    return root, tags if lines is None else tags.join(lines, on=LINE_KEY, how="semi", nulls_equal=True)


def _calls(span: Span, lines: pl.DataFrame | None) -> Iterator[tuple[tuple[object, ...], Call]]:
    """The key of each line, with each call under it."""
    assert isinstance(span, PlainSpan)
    runner, asked = span.runner(), None if lines is None else set(lines.select(LINE_KEY).iter_rows())
    for line in runner.all_lines:
        if asked is None or line_key(line) in asked:
            yield from ((line_key(line), call) for call in runner.run(AMOUNT, line).descendants())


def _cells_on_columns(span: ColumnSpan, sought: SoughtCells, lines: pl.DataFrame | None) -> Iterator[pl.DataFrame]:
    columns = {table: set(cells["column"].unique()) for table, cells in sought.items()}

    def is_sought(node: Node) -> bool:
        if not isinstance(node, RowNode):
            return False
        return not columns.get(node.binding.table.name, set()).isdisjoint({None, node.column_name})

    def trace(entities: pl.DataFrame) -> list[pl.DataFrame]:
        with span.naming_errors():
            root, tags = _tagged(span, entities, lines)
            return [
                _sought_among(node, node.origins(root.ev, request), sought).join(tags, on="tag")
                for node, request in reading(root.ev, root.node, tags["tag"], is_sought)
                if isinstance(node, RowNode)
            ]

    if any(map(is_sought, span.bound.nodes)):
        for found in ordered_map(trace, partitions(_entities_of(span, lines).filter(_may_find(span, sought)))):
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
