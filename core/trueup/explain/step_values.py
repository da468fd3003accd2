"""Recomputes one named step for every entity and period of a run."""

from __future__ import annotations

import datetime as dt
import functools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from fractions import Fraction

import polars as pl

from trueup.engine.activity import layout_of
from trueup.engine.columnar import Partition, blaming, compiled_of, list_entities, partitions, period_of, within_days
from trueup.engine.plain import PlainJob, takes_a_day
from trueup.engine.plan import Job
from trueup.errors import InputError, Problem, nearest
from trueup.formula import exact
from trueup.formula.grains import ENTITY, INTERVAL, PERIODS
from trueup.formula.graph import Evaluator, Node, Type, shared_nodes
from trueup.formula.operators import Named
from trueup.formula.render import exact_text, value_text
from trueup.formula.time_moves import Spread
from trueup.formula.trace import in_order
from trueup.parallel import ordered_map
from trueup.registry.settlement import PARTICIPANT, Entity
from trueup.schema import calendar
from trueup.store.store import Store

_SCHEMA = pl.Schema({"participant": pl.String, "entity": pl.String, "period_start": pl.Int64, "value": pl.String})


def _named(job: Job) -> dict[str, Named | None]:
    """A job's steps by name, with the node of each that works on columns. A shared step has two names."""
    settlement = job.settlement.name
    if job.compiled is None:
        return {f"{settlement}.{name}": None for name, step in job.variant.steps.items() if len(step.arguments) == 2}
    steps = {node.info.name: node for node in in_order(*job.compiled.steps.values()) if isinstance(node, Named)}
    shared = {f"{settlement}.{name}": node for name, node in steps.items() if "." not in name}
    return {**shared, **steps}


def _jobs_with(jobs: Sequence[Job], name: str) -> list[tuple[Job, Named | None]]:
    """The jobs that have a step, each with its node. Those of the step's own settlement come first."""
    found = [(job, _named(job)[name]) for job in jobs if name in _named(job)]
    if not found:
        known = {step for job in jobs for step in _named(job)}
        raise InputError(Problem(f"no settlement of this run has a step named {name!r}", nearest(name, known)))
    users = {node.info.owner: job.settlement.name for job, node in found if node}
    if "." not in name and len(users) > 1:
        choices = " or ".join(f"{settlement}.{name}" for settlement in users.values())
        raise InputError(Problem(f"several different steps are named {name}", f"Say which: {choices}."))
    return sorted(found, key=lambda pair: not name.startswith(f"{pair[0].settlement.name}."))


def step_values(store: Store, jobs: Sequence[Job], name: str) -> pl.DataFrame:
    """`participant`, `entity`, `period_start` and the exact `value` as text, wherever the step has one."""
    found, has_repeats = [pl.DataFrame(schema=_SCHEMA)], False
    covered: dict[Entity, set[dt.date]] = defaultdict(set)
    for job, node in _jobs_with(jobs, name):
        days, done = set(calendar.days_between(job.first, job.last)), covered[job.settlement.entity]
        if not days <= done:
            has_repeats |= bool(days & done)
            done |= days
            found += _of_plain(store, job, name.partition(".")[2]) if node is None else _of_columns(store, job, node)
    rows = pl.concat(found).sort("participant", "entity", "period_start", maintain_order=True)
    if has_repeats:
        rows = rows.unique(maintain_order=True)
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

    return ordered_map(values, partitions(list_entities(store, kind, layout_of(compiled_of(job), node).activity)))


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
