"""Turns the plans of one or more tariffs into tasks, which can run in any order and on any machine."""

import functools
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import cast

import attrs
import polars as pl

from trueup.engine.columnar.partition import partitions
from trueup.engine.columnar.span import ColumnSpan
from trueup.engine.plan import Plan, Request, make_plan
from trueup.engine.results import OnMissing, TaskResult
from trueup.engine.span import Sources, Span
from trueup.registry.dated import Days
from trueup.registry.registry import Registry
from trueup.store.store import Store
from trueup.tariffs.rules import Rules


@attrs.frozen
class Task:
    """A batch of spans, by their numbers, and some of its entities. None stands for all the entities at once.

    It is `given` the summaries that each span needs of the other entities. A task that `gathers` has one span, and
    gives no lines but the terms of the market nodes with these keys, on these days.
    """

    spans: tuple[int, ...]
    entities: pl.DataFrame | None
    given: Mapping[int, Mapping[bytes, pl.DataFrame]] = attrs.Factory(dict)
    gathers: tuple[Sequence[bytes], Days] | None = None


def partitioned(batches: Iterable[Task]) -> list[Task]:
    """A task for each partition of each batch. A batch that cannot be divided may be slow, so those come first."""
    tasks = []
    for batch in batches:
        tasks += [batch] if batch.entities is None else [Task(batch.spans, some) for some in partitions(batch.entities)]
    return sorted(tasks, key=lambda task: task.entities is not None)


@attrs.frozen(eq=False, slots=False)
class PlanSet:
    """The same inputs and request under one or more tariffs. A span that several tariffs share is settled once."""

    market: Sources
    rules: Sequence[Rules]
    request: Request
    on_missing: OnMissing = OnMissing.REPORT

    @property
    def store(self) -> Store:
        return self.market.store

    @property
    def registry(self) -> Registry:
        return self.rules[0].registry

    @functools.cached_property
    def plans(self) -> list[Plan]:
        """A plan for each tariff."""
        return [make_plan(rules, self.market, self.request) for rules in self.rules]

    @functools.cached_property
    def spans(self) -> list[Span]:
        """The distinct spans of all the plans. A span's place in this list is its number."""
        distinct: dict[Hashable, Span] = {}
        for span in (span for plan in self.plans for span in plan.spans):
            distinct.setdefault((span.rules_key, span.days), span)
        return list(distinct.values())

    def spans_of(self, plan: Plan) -> dict[int, Span]:
        """One plan's spans, by number."""
        numbers = {(span.rules_key, span.days): number for number, span in enumerate(self.spans)}
        return {numbers[span.rules_key, span.days]: span for span in plan.spans}

    def batches(self) -> list[Task]:
        """All the work. Spans on columns of one stage and kind of entity are one batch, so a shared step runs once."""
        batches: dict[Hashable, dict[int, Span]] = {}
        for number, span in enumerate(self.spans):
            key = (span.settlement.entity, span.stage) if isinstance(span, ColumnSpan) else span
            batches.setdefault(key, {})[number] = span
        found = []
        for batch in batches.values():
            spans = list(batch.values())
            found.append(Task(tuple(batch), spans[0].entities(self.store, spans)))
        return found

    def perform(self, task: Task) -> TaskResult:
        batch = {number: self.spans[number] for number in task.spans}
        for number, given in task.given.items():
            span = batch[number] = attrs.evolve(cast(ColumnSpan, batch[number]), given=given)
            if task.gathers and task.entities is not None:
                keys, days = task.gathers
                nodes = {node.key: node for node in span.bound.market_nodes}
                return span.on(days).gather([nodes[key] for key in keys], task.entities)
        return self.spans[task.spans[0]].settle(batch, task.entities, self.on_missing)
