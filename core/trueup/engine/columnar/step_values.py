"""Recomputes one named step for every entity and period of a run."""

from __future__ import annotations

import datetime as dt
import functools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from fractions import Fraction

import polars as pl

from trueup.engine.activity import grid_spec
from trueup.engine.columnar.partition import (
    Partition,
    compiled_of,
    list_entities,
    naming_errors,
    partitions,
    period_of,
    within_days,
)
from trueup.engine.plain.span import PlainRunner, takes_a_day
from trueup.engine.plan import Span
from trueup.errors import InputError, Problem, nearest
from trueup.formula import exact
from trueup.formula.grains import ENTITY, INTERVAL, PERIODS
from trueup.formula.graph import Evaluator, Node, ValueType, shared_nodes
from trueup.formula.operators import StepNode
from trueup.formula.render import exact_text, value_text
from trueup.formula.time_moves import Broadcast
from trueup.formula.trace import in_order
from trueup.parallel import ordered_map
from trueup.registry.settlement import PARTICIPANT, Entity
from trueup.schema import calendar
from trueup.store.store import Store

_SCHEMA = pl.Schema({"participant": pl.String, "entity": pl.String, "period_start": pl.Int64, "value": pl.String})


def _named(span: Span) -> dict[str, StepNode | None]:
    """A span's steps by name, with the node of each that works on columns. A shared step has two names."""
    settlement = span.settlement.name
    if span.compiled is None:
        return {f"{settlement}.{name}": None for name, step in span.variant.steps.items() if len(step.arguments) == 2}
    steps = {node.info.name: node for node in in_order(*span.compiled.steps.values()) if isinstance(node, StepNode)}
    shared = {f"{settlement}.{name}": node for name, node in steps.items() if "." not in name}
    return {**shared, **steps}


def _jobs_with(spans: Sequence[Span], name: str) -> list[tuple[Span, StepNode | None]]:
    """The spans that have a step, each with its node. Those of the step's own settlement come first."""
    found = [(span, _named(span)[name]) for span in spans if name in _named(span)]
    if not found:
        known = {step for span in spans for step in _named(span)}
        raise InputError(Problem(f"no settlement of this run has a step named {name!r}", nearest(name, known)))
    users = {node.info.owner: span.settlement.name for span, node in found if node}
    if "." not in name and len(users) > 1:
        choices = " or ".join(f"{settlement}.{name}" for settlement in users.values())
        raise InputError(Problem(f"several different steps are named {name}", f"Say which: {choices}."))
    return sorted(found, key=lambda pair: not name.startswith(f"{pair[0].settlement.name}."))


def step_values(store: Store, spans: Sequence[Span], name: str) -> pl.DataFrame:
    """`participant`, `entity`, `period_start` and the exact `value` as text, wherever the step has one."""
    found, has_repeats = [pl.DataFrame(schema=_SCHEMA)], False
    covered: dict[Entity, set[dt.date]] = defaultdict(set)
    for span, node in _jobs_with(spans, name):
        days, done = set(calendar.days_between(span.first, span.last)), covered[span.settlement.entity]
        if not days <= done:
            has_repeats |= bool(days & done)
            done |= days
            found += _of_plain(store, span, name.partition(".")[2]) if node is None else _of_columns(store, span, node)
    rows = pl.concat(found).sort("participant", "entity", "period_start", maintain_order=True)
    if has_repeats:
        rows = rows.unique(maintain_order=True)
    return rows.with_columns(period_start=calendar.eastern(rows["period_start"]))


def _of_columns(store: Store, span: Span, node: Node) -> Iterator[pl.DataFrame]:
    kind = span.settlement.entity
    node = node if node.grain.within(period_of(node.grain)) else Broadcast(node, span.settlement.per)
    period = node.grain if node.grain in PERIODS else INTERVAL if node.grain.within(INTERVAL) else period_of(node.grain)
    keep = shared_nodes([node]) | {node.key}

    def values(entities: pl.DataFrame) -> pl.DataFrame:
        with naming_errors(span):
            ev, grid = Partition(store, entities, keep).evaluator(span, node)
            rows = (within_days(ev, grid, node.grain, span.first, span.last) & ~ev.missing(node)).arg_true()
            owner, starts = ev.up(node.grain, ENTITY)[rows], grid.starts(period)[ev.up(node.grain, period)[rows]]
            columns = [entities[PARTICIPANT][owner], entities[kind.name][owner], starts, _texts(ev, node, rows)]
        return pl.DataFrame(dict(zip(_SCHEMA, columns, strict=True)), schema=_SCHEMA)

    return ordered_map(values, partitions(list_entities(store, kind, grid_spec(compiled_of(span), node).activity)))


def _texts(ev: Evaluator, node: Node, rows: pl.Series) -> pl.Series:
    value = ev.get(node)
    if isinstance(value, pl.Series):
        return ev.column(node)[rows].cast(pl.String)
    places = 2 if isinstance(node, StepNode) and node.info.unit == "$" else 0
    write = (
        functools.partial(exact_text, least_places=places)
        if node.kind is ValueType.NUMBER
        else functools.partial(value_text, kind=node.kind)
    )
    if isinstance(value, exact.Ratio):
        return pl.Series([write(exact.value_at(value, row) or Fraction()) for row in rows], dtype=pl.String)
    data = exact.full_length(value.data, ev.size(node.grain))[rows].cast(pl.String)
    texts = {text: write(Fraction(int(text), value.scale)) for text in data.unique()}
    return data.replace_strict(texts, return_dtype=pl.String)


def _of_plain(store: Store, span: Span, step: str) -> Iterator[pl.DataFrame]:
    runner, rows = PlainRunner(store, span), []
    for day in runner.days():
        for line in [None] if takes_a_day(span, step) else runner.lines(day):
            if not (call := runner.run(step, line or day)).error:
                places = 2 if call.step.unit == "$" else 0
                text = exact_text(call.value, places) if isinstance(call.value, Fraction) else str(call.value)
                whose = (line.participant, line.entity) if line else ("", "")
                rows.append((*whose, (line and line.hour) or calendar.day_start(day), text))
    yield pl.DataFrame(rows, schema=_SCHEMA, orient="row")
