"""Computes one named step again, for every entity and period of a run. This is `show --step`."""

import datetime as dt
import functools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Final

import polars as pl

from trueup.engine.columnar.grid_spec import grid_spec
from trueup.engine.columnar.partition import Evaluation, Partition, list_entities, partitions, period_of
from trueup.engine.columnar.span import ColumnSpan
from trueup.engine.plain.span import PlainSpan, is_about_a_line, line_key
from trueup.engine.span import Span
from trueup.errors import InputError, Problem, nearest
from trueup.formula import exact
from trueup.formula.grains import ENTITY, INTERVAL
from trueup.formula.graph import Evaluator, Node, ValueType, shared_nodes
from trueup.formula.operators import StepNode
from trueup.formula.render import exact_text, value_text
from trueup.formula.time_moves import Broadcast
from trueup.formula.trace import in_order
from trueup.parallel import ordered_map
from trueup.registry.settlement import PARTICIPANT, Entity
from trueup.schema import calendar

STEP_VALUES: Final = pl.Schema(
    {"participant": pl.String, "entity": pl.String, "period_start": pl.Int64, "value": pl.String}
)


def step_values(spans: Sequence[Span], name: str) -> pl.DataFrame:
    """`participant`, `entity`, `period_start` and the exact `value` as text, wherever the step has one."""
    found, has_repeats = [pl.DataFrame(schema=STEP_VALUES)], False
    covered: dict[Entity, set[dt.date]] = defaultdict(set)
    for span in _spans_with(spans, name):
        days, done = set(calendar.days_between(span.days.earliest, span.days.latest)), covered[span.settlement.entity]
        if not days <= done:
            has_repeats |= bool(days & done)
            done |= days
            found += _on_columns(span, name) if isinstance(span, ColumnSpan) else [_in_python(span, name)]
    rows = pl.concat(found).sort("participant", "entity", "period_start", maintain_order=True)
    if has_repeats:
        rows = rows.unique(maintain_order=True)
    return rows.with_columns(period_start=calendar.eastern(rows["period_start"]))


def _spans_with(spans: Sequence[Span], name: str) -> list[Span]:
    """The spans that have a step. Those of the step's own settlement come first."""
    found = [span for span in spans if name in _step_owners(span)]
    if not found:
        known = {step for span in spans for step in _step_owners(span)}
        raise InputError(Problem(f"no settlement of this run has a step named {name!r}", nearest(name, known)))
    users = {_step_owners(span)[name]: span.settlement.name for span in found}
    if "." not in name and len(users) > 1:
        choices = " or ".join(f"{settlement}.{name}" for settlement in users.values())
        raise InputError(Problem(f"several different steps are named {name}", f"Say which: {choices}."))
    return sorted(found, key=lambda span: not name.startswith(f"{span.settlement.name}."))


def _step_owners(span: Span) -> dict[str, object]:
    """The names of the steps that have values, each with the variant or shared steps that define it."""
    if isinstance(span, ColumnSpan):
        return {name: step.info.owner for name, step in _steps_by_name(span).items()}
    steps = [name for name, step in span.variant.steps.items() if len(step.arguments) == 2]
    return {f"{span.settlement.name}.{name}": span.variant for name in steps}


def _steps_by_name(span: ColumnSpan) -> dict[str, StepNode]:
    """A shared step goes by its own name, and also by that name after the settlement's."""
    steps = {node.info.name: node for node in in_order(*span.bound.steps.values()) if isinstance(node, StepNode)}
    return {f"{span.settlement.name}.{name}": node for name, node in steps.items() if "." not in name} | steps


def _in_python(span: Span, name: str) -> pl.DataFrame:
    assert isinstance(span, PlainSpan)
    runner, step, rows = span.runner(), span.variant.steps[name.partition(".")[2]], []
    for subject in runner.all_lines if is_about_a_line(step) else runner.days():
        call = runner.run(step.name, subject)
        if call.error is None:
            day, hour, participant, entity = line_key(subject)
            places = 2 if step.unit == "$" else 0
            text = exact_text(call.value, places) if isinstance(call.value, Fraction) else str(call.value)
            rows.append((participant, entity, hour or calendar.day_start(day), text))
    return pl.DataFrame(rows, schema=STEP_VALUES, orient="row")


def _on_columns(span: ColumnSpan, name: str) -> Iterator[pl.DataFrame]:
    node: Node = _steps_by_name(span)[name]
    if not node.grain.within(period_of(node.grain)):  # the same on all days, so it is given for each line
        node = Broadcast(node, span.settlement.per)
    store, keep = span.market.store, shared_nodes([node]) | {node.key}

    def values(entities: pl.DataFrame) -> pl.DataFrame:
        with span.naming_errors():
            return _values_of(span.evaluate(Partition(store, entities, keep), node))

    activity = grid_spec(span.bound, node).activity
    return ordered_map(values, partitions(list_entities(store, span.settlement.entity, activity)))


def _values_of(step: Evaluation) -> pl.DataFrame:
    """The step's rows in the span that are not missing."""
    ev, grid, grain = step.ev, step.grid, step.node.grain
    period = INTERVAL if grain.within(INTERVAL) else period_of(grain)
    rows = (step.in_span & ~ev.missing(step.node)).arg_true()
    entities, starts = (
        grid.entities[ev.coarse_rows(grain, ENTITY)[rows]],
        grid.starts(period)[ev.coarse_rows(grain, period)[rows]],
    )
    columns = [entities[PARTICIPANT], entities[grid.spec.entity.name], starts, _texts(ev, step.node, rows)]
    return pl.DataFrame(dict(zip(STEP_VALUES, columns, strict=True)), schema=STEP_VALUES)


def _texts(ev: Evaluator, node: Node, rows: pl.Series) -> pl.Series:
    value = ev.get(node)
    if isinstance(value, pl.Series):
        return ev.column(node)[rows].cast(pl.String)
    if node.kind is ValueType.NUMBER:
        is_money = isinstance(node, StepNode) and node.info.unit == "$"
        write = functools.partial(exact_text, least_places=2 if is_money else 0)
    else:
        write = functools.partial(value_text, kind=node.kind)
    if isinstance(value, exact.Ratio):
        return pl.Series([write(exact.value_at(value, row) or Fraction()) for row in rows], dtype=pl.String)
    data = exact.full_length(value.data, ev.size(node.grain))[rows].cast(pl.String)
    texts = {text: write(Fraction(int(text), value.scale)) for text in data.unique()}
    return data.replace_strict(texts, return_dtype=pl.String)
