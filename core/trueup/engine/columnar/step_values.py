"""Turns an evaluated step into the rows that `show --step` prints."""

import functools
from fractions import Fraction

import polars as pl

from trueup.engine.columnar.partition import Evaluation, period_of
from trueup.engine.span import STEP_VALUES
from trueup.formula import exact
from trueup.formula.grains import ENTITY, INTERVAL
from trueup.formula.graph import Evaluator, Node, ValueType
from trueup.formula.operators import StepNode
from trueup.formula.render import exact_text, value_text
from trueup.registry.settlement import PARTICIPANT


def values_of(step: Evaluation) -> pl.DataFrame:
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
