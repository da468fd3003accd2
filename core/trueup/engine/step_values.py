"""Recomputes one named step for every entity and period of a run."""

from __future__ import annotations

import datetime as dt
import functools
from collections.abc import Iterator, Sequence
from fractions import Fraction

import polars as pl

from trueup.engine.columnar import Partition, blaming, compiled_of, list_entities, partitions, period_of, within_days
from trueup.engine.plain import PlainJob, takes_a_day
from trueup.engine.plan import Job, layout_of
from trueup.errors import InputError, Problem, nearest
from trueup.formula import exact
from trueup.formula.evaluator import Evaluator, shared_nodes
from trueup.formula.grains import ENTITY, INTERVAL, PERIODS
from trueup.formula.moves import Spread
from trueup.formula.nodes import Named, Node, Type
from trueup.formula.render import exact_text, value_text
from trueup.formula.trace import in_order
from trueup.parallel import ordered_map
from trueup.registry.settlement import PARTICIPANT
from trueup.tables import calendar
from trueup.tables.store import Store

_SCHEMA = pl.Schema({"participant": pl.String, "entity": pl.String, "period_start": pl.Int64, "value": pl.String})


def _named(job: Job) -> dict[str, Node | None]:
    if job.compiled is None:
        lines = [name for name in job.variant.steps if len(job.variant.steps[name].arguments) == 2]
        return {f"{job.settlement.name}.{name}": None for name in lines}
    return {node.info.name: node for node in in_order(*job.compiled.steps.values()) if isinstance(node, Named)}


def step_values(store: Store, jobs: Sequence[Job], name: str) -> pl.DataFrame:
    """`participant`, `entity`, `period_start` and the exact `value` as text, wherever the step has one."""
    found, covered = [pl.DataFrame(schema=_SCHEMA)], set[dt.date]()
    having = sorted(
        (job for job in jobs if name in _named(job)), key=lambda job: not name.startswith(f"{job.settlement.name}.")
    )
    if not having:
        known = {step for job in jobs for step in _named(job)}
        raise InputError(Problem(f"no settlement of this run has a step named {name!r}", nearest(name, known)))
    for job in having:
        days = set(calendar.days_between(job.first, job.last))
        if not days <= covered:
            covered |= days
            node = _named(job)[name]
            found += _of_plain(store, job, name.partition(".")[2]) if node is None else _of_columns(store, job, node)
    rows = pl.concat(found).sort("participant", "entity", "period_start", maintain_order=True)
    rows = (
        rows.unique(maintain_order=True)
        if len(covered) < sum((job.last - job.first).days + 1 for job in having)
        else rows
    )
    return rows.with_columns(period_start=calendar.eastern(rows["period_start"]))


def _of_columns(store: Store, job: Job, node: Node) -> Iterator[pl.DataFrame]:
    kind = job.settlement.entity
    node = node if node.grain.within(period_of(node.grain)) else Spread(node, job.settlement.per)
    period = node.grain if node.grain in PERIODS else INTERVAL if node.grain.within(INTERVAL) else period_of(node.grain)
    keep = shared_nodes([node]) | {node.key}

    def values(entities: pl.DataFrame) -> pl.DataFrame:
        with blaming(job):
            ev, frame = Partition(store, entities, keep).evaluator(job, node)
            rows = (within_days(ev, frame, node.grain, job.first, job.last) & ~ev.missing(node)).arg_true()
            owner, starts = ev.up(node.grain, ENTITY)[rows], frame.starts(period)[ev.up(node.grain, period)[rows]]
            columns = [entities[PARTICIPANT][owner], entities[kind.name][owner], starts, _texts(ev, node, rows)]
        return pl.DataFrame(dict(zip(_SCHEMA, columns, strict=True)), schema=_SCHEMA)

    return ordered_map(values, partitions(list_entities(store, kind, layout_of(compiled_of(job)).activity)))


def _texts(ev: Evaluator, node: Node, rows: pl.Series) -> pl.Series:
    value = ev.get(node)
    if isinstance(value, pl.Series):
        return ev.column(node)[rows].cast(pl.String)
    places = 2 if isinstance(node, Named) and node.info.unit == "$" else 0
    write = (
        functools.partial(exact_text, least_places=places)
        if node.kind is Type.NUMBER
        else functools.partial(value_text, kind=node.kind)
    )
    if isinstance(value, exact.Ratio):
        return pl.Series([write(exact.value_at(value, row) or Fraction()) for row in rows], dtype=pl.String)
    data = exact.full_length(value.data, ev.size(node.grain))[rows].cast(pl.String)
    texts = {text: write(Fraction(int(text), value.scale)) for text in data.unique()}
    return data.replace_strict(texts, return_dtype=pl.String)


def _of_plain(store: Store, job: Job, step: str) -> Iterator[pl.DataFrame]:
    runner, rows = PlainJob(store, job), []
    for day in runner.days():
        for line in [None] if takes_a_day(job, step) else runner.lines(day):
            if not (call := runner.run(step, line or day)).error:
                places = 2 if call.step.unit == "$" else 0
                text = exact_text(call.value, places) if isinstance(call.value, Fraction) else str(call.value)
                whose = (line.participant, line.entity) if line else ("", "")
                rows.append((*whose, (line and line.hour) or calendar.day_start(day), text))
    yield pl.DataFrame(rows, schema=_SCHEMA, orient="row")
