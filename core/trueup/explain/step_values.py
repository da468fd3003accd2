"""Computes one named step again, for every entity and period of a run. This is `show --step`."""

import datetime as dt
from collections import defaultdict
from collections.abc import Sequence

import polars as pl

from trueup.engine.span import STEP_VALUES, Span
from trueup.errors import InputError, Problem, nearest
from trueup.registry.settlement import Entity
from trueup.schema import calendar
from trueup.store.store import Store


def step_values(store: Store, spans: Sequence[Span], name: str) -> pl.DataFrame:
    """`participant`, `entity`, `period_start` and the exact `value` as text, wherever the step has one."""
    found, has_repeats = [pl.DataFrame(schema=STEP_VALUES)], False
    covered: dict[Entity, set[dt.date]] = defaultdict(set)
    for span in _spans_with(spans, name):
        days, done = set(calendar.days_between(span.days.earliest, span.days.latest)), covered[span.settlement.entity]
        if not days <= done:
            has_repeats |= bool(days & done)
            done |= days
            found += span.step_values(store, name)
    rows = pl.concat(found).sort("participant", "entity", "period_start", maintain_order=True)
    if has_repeats:
        rows = rows.unique(maintain_order=True)
    return rows.with_columns(period_start=calendar.eastern(rows["period_start"]))


def _spans_with(spans: Sequence[Span], name: str) -> list[Span]:
    """The spans that have a step. Those of the step's own settlement come first."""
    found = [span for span in spans if name in span.step_owners()]
    if not found:
        known = {step for span in spans for step in span.step_owners()}
        raise InputError(Problem(f"no settlement of this run has a step named {name!r}", nearest(name, known)))
    users = {span.step_owners()[name]: span.settlement.name for span in found}
    if "." not in name and len(users) > 1:
        choices = " or ".join(f"{settlement}.{name}" for settlement in users.values())
        raise InputError(Problem(f"several different steps are named {name}", f"Say which: {choices}."))
    return sorted(found, key=lambda span: not name.startswith(f"{span.settlement.name}."))
