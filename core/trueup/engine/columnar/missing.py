"""Says why lines on columns are missing: which row is absent or blank, or which step could not be computed."""

from __future__ import annotations

from collections.abc import Iterator

import attrs
import polars as pl

from trueup.engine.columnar.grid import PeriodGrid
from trueup.engine.results import MissingInput
from trueup.engine.span import Span
from trueup.errors import SHOWN_PER_GROUP, Problem
from trueup.formula.grains import DAY, ENTITY, MONTH, PERIODS, Grain
from trueup.formula.graph import Evaluator, MissingValue, Node
from trueup.formula.operators import StepInfo
from trueup.formula.trace import steps_holding, why_missing
from trueup.registry.settlement import Variant
from trueup.schema import calendar
from trueup.schema.table import LINE, SOURCE
from trueup.store.store import Store


def explain_missing(
    grid: PeriodGrid, span: Span, root: Node, rows: pl.Series
) -> tuple[pl.DataFrame, list[MissingInput]]:
    """For each missing row (`tag`) one `cause` and whether it `is_hole`; and the holes themselves.

    A line that lacks a rate is not settled, whatever else it lacks.
    """
    missing_values = list(_missing_values(grid, span, root, rows))
    excused = pl.concat(
        [rows.clear().alias("tag"), *(reason.rows["tag"] for reason in missing_values if not reason.is_hole)]
    )
    names = pl.Series([source.name for source in grid.store.contents.sources], dtype=pl.String)
    reasons, holes = [], []
    for reason in missing_values:
        found = reason.rows.filter(~pl.col("tag").is_in(excused.implode())) if reason.is_hole else reason.rows
        cause = found["cause"]
        if SOURCE in found:
            column = f", column {reason.column}" if reason.column else ""
            cause = names[found[SOURCE]] + ", line " + found[LINE].cast(pl.String) + f"{column}: " + cause
        reasons.append(pl.DataFrame({"tag": found["tag"], "cause": cause}).with_columns(is_hole=reason.is_hole))
        holes += _holes(grid.store, reason, found) if reason.is_hole else []
    unexplained = pl.DataFrame({"tag": rows}).with_columns(cause=pl.lit("a value is missing"), is_hole=True)
    return pl.concat([*reasons, unexplained]).unique("tag", keep="first", maintain_order=True).sort("tag"), holes


def describe_step(span: Span, step: StepInfo) -> str:
    """A step of a span, with the plugin that worded it."""
    registry, owner = span.rules.registry, step.owner
    if isinstance(owner, Variant) and owner in registry.variants.get(owner.settlement.name, {}).values():
        return f"{registry.origin(owner)}, step {step.name}"
    return f"{registry.origin(span.variant)}, step {step.name}"


def _missing_values(grid: PeriodGrid, span: Span, root: Node, rows: pl.Series) -> Iterator[MissingValue]:
    """The reasons. One that points to no table or file gets its plugin, step, entity and period in front."""
    ev, steps = Evaluator(grid), steps_holding(root)
    for node, reason in why_missing(ev, root, rows):
        if reason.table or SOURCE in reason.rows or not reason.is_hole:
            yield reason
            continue
        if node.grain.within(ENTITY):
            place = _describe_rows(ev, grid, node.grain, reason.rows["row"])
        else:
            place = _describe_rows(ev, grid, root.grain, reason.rows["tag"])
        cause = f"{describe_step(span, steps[node.key].info)}, for " + place + ": " + reason.rows["cause"]
        yield attrs.evolve(reason, rows=reason.rows.with_columns(cause=cause))


def _describe_rows(ev: Evaluator, grid: PeriodGrid, grain: Grain, rows: pl.Series) -> pl.Series:
    """The entity of each of some rows, and the start of its period."""
    name = grid.spec.entity.name
    entities = f"{name} " + grid.entities[name][ev.up(grain, ENTITY)[rows]]
    period = next((holder for holder in grain.lineage() if holder in PERIODS), None)
    if period is None:
        return entities
    starts = calendar.iso_column(calendar.eastern(grid.starts(period)[ev.up(grain, period)[rows]]))
    return entities + ", " + starts.str.slice(0, {MONTH: 7, DAY: 10}.get(period))


def _holes(store: Store, reason: MissingValue, rows: pl.DataFrame) -> list[MissingInput]:
    distinct = rows.drop("tag", "row").unique(maintain_order=True)
    shown = distinct.head(SHOWN_PER_GROUP).to_dicts()
    holes = []
    for row in shown:
        file = store.contents.sources[row[SOURCE]].name if SOURCE in row else store.only_file(reason.table)
        more = distinct.height - len(shown) if row is shown[-1] else 0
        holes.append(
            MissingInput(reason.table, Problem(row["cause"], reason.cure, file, row.get(LINE), reason.column, more))
        )
    return holes
