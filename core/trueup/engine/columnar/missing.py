"""Says why lines on columns are missing: which row is absent or blank, or which step could not be computed."""

from collections.abc import Iterator

import attrs
import polars as pl

from trueup.engine.columnar.grid import ISO_LENGTH, PeriodGrid
from trueup.engine.results import MissingInput
from trueup.engine.span import Span
from trueup.errors import SHOWN_PER_GROUP, Problem
from trueup.formula.grains import ENTITY, PERIODS, Grain
from trueup.formula.graph import Evaluator, MissingValue, Node
from trueup.formula.operators import StepInfo
from trueup.formula.trace import steps_holding, why_missing
from trueup.registry.settlement import Variant
from trueup.schema import calendar
from trueup.schema.table import LINE, SOURCE


def explain_missing(
    grid: PeriodGrid, span: Span, root: Node, rows: pl.Series
) -> tuple[pl.DataFrame, list[MissingInput]]:
    """Find why some rows of `root` are missing.

    Returns one `cause` and `is_hole` for each row (`tag`), and the inputs that the user must supply. A line that lacks
    a rate counts as not settled, whatever else it lacks.
    """
    missing_values = list(_missing_values(grid, span, root, rows))
    tags = [reason.rows["tag"] for reason in missing_values if not reason.is_hole]
    not_settled = pl.concat([rows.clear().alias("tag"), *tags])
    reasons = []
    missing_inputs: list[MissingInput] = []
    for reason in missing_values:
        found = reason.rows.filter(~pl.col("tag").is_in(not_settled.implode())) if reason.is_hole else reason.rows
        cause = found["cause"]
        if SOURCE in found:
            column = f", column {reason.column}" if reason.column else ""
            cause = grid.file_names[found[SOURCE]] + ", line " + found[LINE].cast(pl.String) + f"{column}: " + cause
        reasons.append(pl.DataFrame({"tag": found["tag"], "cause": cause}).with_columns(is_hole=reason.is_hole))
        if reason.is_hole:
            missing_inputs += _missing_inputs(grid, reason, found)
    unexplained = pl.DataFrame({"tag": rows}).with_columns(cause=pl.lit("a value is missing"), is_hole=True)
    causes = pl.concat([*reasons, unexplained]).unique("tag", keep="first", maintain_order=True)
    return causes.sort("tag"), missing_inputs


def describe_step(span: Span, step: StepInfo) -> str:
    """Name a step and the plugin that defines it, for a message."""
    registry, owner = span.rules.registry, step.owner
    if not isinstance(owner, Variant) or owner not in registry.variants.get(owner.settlement.name, {}).values():
        owner = span.variant
    return f"{registry.origin(owner)}, step {step.name}"


def _missing_values(grid: PeriodGrid, span: Span, root: Node, rows: pl.Series) -> Iterator[MissingValue]:
    """The reasons for missing rows. One that names no table or file gets its plugin, step, entity and period."""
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
    entities = f"{name} " + grid.entities[name][ev.coarse_rows(grain, ENTITY)[rows]]
    period = next((coarser for coarser in grain.lineage() if coarser in PERIODS), None)
    if period is None:
        return entities
    starts = calendar.iso_column(calendar.eastern(grid.starts(period)[ev.coarse_rows(grain, period)[rows]]))
    return entities + ", " + starts.str.slice(0, ISO_LENGTH.get(period))


def _missing_inputs(grid: PeriodGrid, reason: MissingValue, rows: pl.DataFrame) -> Iterator[MissingInput]:
    """The first few distinct problems. The last one counts those that are left out."""
    distinct = rows.drop("tag", "row").unique(maintain_order=True)
    shown = distinct.head(SHOWN_PER_GROUP).to_dicts()
    for row in shown:
        file = grid.file_names[row[SOURCE]] if SOURCE in row else grid.store.only_file(reason.table)
        more = distinct.height - len(shown) if row is shown[-1] else 0
        problem = Problem(row["cause"], reason.cure, file=file, line=row.get(LINE), column=reason.column, more=more)
        yield MissingInput(reason.table, problem)
