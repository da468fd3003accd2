"""Finds which cells of the inputs some lines read."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import polars as pl

from trueup.engine.activity import grid_spec
from trueup.engine.columnar.partition import (
    Partition,
    compiled_of,
    list_entities,
    naming_errors,
    partitions,
    places,
    within_days,
)
from trueup.engine.plain.span import LINES_STEP, PlainRunner
from trueup.engine.plan import Span
from trueup.engine.results import LINE_KEY, LINES
from trueup.formula.graph import Node
from trueup.formula.inputs import Cell, Given, ParameterByDay, RowNode
from trueup.formula.operators import ParameterValue
from trueup.formula.trace import in_order, reading
from trueup.parallel import ordered_map
from trueup.registry.settlement import AMOUNT, PARTICIPANT
from trueup.schema.table import LINE, SOURCE
from trueup.store.store import Store

READS = pl.Schema(
    {
        **{name: LINES[name] for name in LINE_KEY},
        "table": pl.String(),
        SOURCE: pl.UInt32(),
        LINE: pl.UInt32(),
        "column": pl.String(),
    }
)


def cells_read(
    store: Store, span: Span, sought: Mapping[str, pl.DataFrame], lines: pl.DataFrame | None
) -> pl.DataFrame:
    """Which of the sought cells each line reads; with no `lines`, each line of the span, the zero ones too.

    `sought` gives for some tables a `_source`, `_line` and `column`; a null column stands for the whole row.
    """
    found = _of_columns(store, span, sought, lines) if span.compiled else _of_plain(store, span, sought, lines)
    return pl.concat([pl.DataFrame(schema=READS), *(rows.select(READS.names()) for rows in found)]).unique()


def _hits(read: pl.DataFrame, column: pl.Expr, table: str, cells: pl.DataFrame) -> pl.DataFrame:
    hits = read.join(cells.select(SOURCE, LINE, "column"), on=[SOURCE, LINE])
    return hits.filter(pl.col("column").is_null() | (pl.col("column") == column)).with_columns(table=pl.lit(table))


def _of_columns(
    store: Store, span: Span, sought: Mapping[str, pl.DataFrame], lines: pl.DataFrame | None
) -> Iterator[pl.DataFrame]:
    compiled, kind = compiled_of(span), span.settlement.entity
    columns = {table: set(cells["column"].unique()) for table, cells in sought.items()}

    def column_of(node: Node) -> str:
        return node.column.name if isinstance(node, Cell | Given) else ""

    def is_sought(node: Node) -> bool:
        return isinstance(node, RowNode) and bool(columns.get(node.binding.table.name, set()) & {None, column_of(node)})

    if not any(map(is_sought, compiled.nodes)):
        return
    entities = list_entities(store, kind, grid_spec(compiled).activity)
    if lines is not None:
        entities = entities.join(
            lines,
            left_on=[PARTICIPANT, kind.name],
            right_on=["participant", "entity"],
            how="semi",
            maintain_order="left",
        )

    def trace(some: pl.DataFrame) -> list[pl.DataFrame]:
        with naming_errors(span):
            ev, grid = Partition(store, some).evaluator(span, compiled.root)
            rows = within_days(ev, grid, compiled.root.grain, span.first, span.last).arg_true()
            tags = places(grid, compiled.root.grain, rows).with_columns(tag=rows)
            tags = tags if lines is None else tags.join(lines, on=LINE_KEY, how="semi", nulls_equal=True)
            return [
                _hits(node.origins(ev, wanted), pl.lit(column_of(node)), name, sought[name]).join(tags, on="tag")
                for node, wanted in reading(ev, compiled.root, tags["tag"], is_sought)
                if isinstance(node, RowNode) and (name := node.binding.table.name)
            ]

    for frames in ordered_map(trace, partitions(entities)):
        yield from frames


def _of_plain(
    store: Store, span: Span, sought: Mapping[str, pl.DataFrame], lines: pl.DataFrame | None
) -> Iterator[pl.DataFrame]:
    runner = PlainRunner(store, span)
    asked = None if lines is None else set(lines.select(LINE_KEY).iter_rows())
    by_row: dict[tuple[str, int, int], set[str | None]] = {}
    for name, cells in sought.items():
        for source, at, column in cells.select(SOURCE, LINE, "column").iter_rows():
            by_row.setdefault((name, source, at), set()).add(column)
    rows = []
    for line in (line for day in runner.days() for line in runner.lines(day)):
        key = line.day, line.hour, line.participant, line.entity
        for call in runner.run(AMOUNT, line).descendants() if asked is None or key in asked else ():
            for table, column, source, at in call.cells:
                rows += [
                    (*key, table.name, source, at, hit)
                    for hit in by_row.get((table.name, source, at), set()) & {None, column}
                ]
    yield pl.DataFrame(rows, schema=READS, orient="row")


def reads_parameter(store: Store, span: Span, name: str) -> bool:
    """Whether any line or coded step of a span reads a parameter, outside the branches that it does not take."""
    if span.compiled is None:
        runner = PlainRunner(store, span)
        for day in runner.days():
            calls = [runner.run(LINES_STEP, day), *(runner.run(AMOUNT, line) for line in runner.lines(day))]
            if any(used.name == name for root in calls for call in root.descendants() for used in call.settings):
                return True
        return False

    def is_sought(node: Node) -> bool:
        return isinstance(node, ParameterValue | ParameterByDay) and node.name == name

    compiled = span.compiled
    if compiled.online and any(map(is_sought, in_order(compiled.online))):
        return True
    roots = [root for root in compiled.outputs if any(map(is_sought, in_order(root)))]
    for entities in partitions(list_entities(store, span.settlement.entity, grid_spec(compiled).activity)):
        partition = Partition(store, entities)
        for root in roots:
            with naming_errors(span):
                ev, grid = partition.evaluator(span, root)
                rows = within_days(ev, grid, root.grain, span.first, span.last).arg_true()
                if next(reading(ev, root, rows, is_sought), None):
                    return True
    return False
