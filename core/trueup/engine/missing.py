"""Says why lines on columns are missing: which row is absent or blank, or which step could not be computed."""

from __future__ import annotations

from collections.abc import Iterator

import attrs
import polars as pl

from trueup.engine.frame import Frame
from trueup.engine.plan import Job
from trueup.engine.results import Hole
from trueup.errors import SHOWN_PER_GROUP, Problem
from trueup.formula.grains import DAY, ENTITY, MONTH, PERIODS, Grain
from trueup.formula.graph import Evaluator, Lack, Node
from trueup.formula.operators import StepInfo
from trueup.formula.trace import steps_holding, why_missing
from trueup.registry.settlement import Variant
from trueup.schema import calendar
from trueup.schema.table import LINE, SOURCE
from trueup.store.store import Store


def explain_missing(frame: Frame, job: Job, root: Node, rows: pl.Series) -> tuple[pl.DataFrame, list[Hole]]:
    """For each missing row (`tag`) one `cause` and whether it `is_hole`; and the holes themselves.

    A line that lacks a rate is not settled, whatever else it lacks.
    """
    lacks = list(_lacks(frame, job, root, rows))
    excused = pl.concat([rows.clear().alias("tag"), *(lack.rows["tag"] for lack in lacks if not lack.is_hole)])
    names = pl.Series([source.name for source in frame.store.contents.sources], dtype=pl.String)
    reasons, holes = [], []
    for lack in lacks:
        found = lack.rows.filter(~pl.col("tag").is_in(excused.implode())) if lack.is_hole else lack.rows
        cause = found["cause"]
        if SOURCE in found:
            column = f", column {lack.column}" if lack.column else ""
            cause = names[found[SOURCE]] + ", line " + found[LINE].cast(pl.String) + f"{column}: " + cause
        reasons.append(pl.DataFrame({"tag": found["tag"], "cause": cause}).with_columns(is_hole=lack.is_hole))
        holes += _holes(frame.store, lack, found) if lack.is_hole else []
    unexplained = pl.DataFrame({"tag": rows}).with_columns(cause=pl.lit("a value is missing"), is_hole=True)
    return pl.concat([*reasons, unexplained]).unique("tag", keep="first", maintain_order=True).sort("tag"), holes


def describe_step(job: Job, step: StepInfo) -> str:
    """A step of a job, with the plugin that worded it."""
    registry, owner = job.rules.registry, step.owner
    if isinstance(owner, Variant) and owner in registry.variants.get(owner.settlement.name, {}).values():
        return f"{registry.origin(owner)}, step {step.name}"
    return f"{registry.origin(job.variant)}, step {step.name}"


def _lacks(frame: Frame, job: Job, root: Node, rows: pl.Series) -> Iterator[Lack]:
    """The reasons. One that points to no table or file gets its plugin, step, entity and period in front."""
    ev, steps = Evaluator(frame), steps_holding(root)
    for node, lack in why_missing(ev, root, rows):
        if lack.table or SOURCE in lack.rows or not lack.is_hole:
            yield lack
            continue
        if node.grain.within(ENTITY):
            place = _describe_rows(ev, frame, node.grain, lack.rows["row"])
        else:
            place = _describe_rows(ev, frame, root.grain, lack.rows["tag"])
        cause = f"{describe_step(job, steps[node.key].info)}, for " + place + ": " + lack.rows["cause"]
        yield attrs.evolve(lack, rows=lack.rows.with_columns(cause=cause))


def _describe_rows(ev: Evaluator, frame: Frame, grain: Grain, rows: pl.Series) -> pl.Series:
    """The entity of each of some rows, and the start of its period."""
    name = frame.layout.entity.name
    entities = f"{name} " + frame.entities[name][ev.up(grain, ENTITY)[rows]]
    period = next((holder for holder in grain.lineage() if holder in PERIODS), None)
    if period is None:
        return entities
    starts = calendar.iso_column(calendar.eastern(frame.starts(period)[ev.up(grain, period)[rows]]))
    return entities + ", " + starts.str.slice(0, {MONTH: 7, DAY: 10}.get(period))


def _holes(store: Store, lack: Lack, rows: pl.DataFrame) -> list[Hole]:
    distinct = rows.drop("tag", "row").unique(maintain_order=True)
    shown = distinct.head(SHOWN_PER_GROUP).to_dicts()
    holes = []
    for row in shown:
        file = store.contents.sources[row[SOURCE]].name if SOURCE in row else file_of(store, lack.table)
        more = distinct.height - len(shown) if row is shown[-1] else 0
        holes.append(Hole(lack.table, Problem(row["cause"], lack.cure, file, row.get(LINE), lack.column, more)))
    return holes


def file_of(store: Store, table: str) -> str:
    """The file that a table came from, if it came from just one."""
    sources = store.contents.tables[table].sources if table in store.contents.tables else []
    return store.contents.sources[sources[0]].name if len(sources) == 1 else ""
