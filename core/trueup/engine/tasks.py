"""Turns the plans of one or more tariffs into tasks, which can run in any order and on any machine."""

import functools
from collections.abc import Hashable, Sequence

import attrs
import polars as pl

from trueup.engine.plan import Plan, Request, make_plan
from trueup.engine.results import TaskResult
from trueup.engine.span import Span
from trueup.registry.registry import Registry
from trueup.store.store import Store
from trueup.tariffs.rules import Rules
from trueup.tariffs.tariff import Tariff


@attrs.frozen
class Task:
    """A batch of spans, by their numbers, and one partition of its entities. None stands for all the entities."""

    spans: tuple[int, ...]
    entities: pl.DataFrame | None


@attrs.frozen(eq=False, slots=False)
class PlanSet:
    """The same inputs and request under one or more tariffs. A span that several tariffs share is settled once."""

    registry: Registry
    store: Store
    tariffs: Sequence[Tariff]
    request: Request

    @functools.cached_property
    def plans(self) -> list[Plan]:
        """A plan for each tariff."""
        return [make_plan(Rules(self.registry, tariff), self.store, self.request) for tariff in self.tariffs]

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

    def tasks(self) -> list[Task]:
        """Every task. A batch that cannot be divided may be slow, so those come first."""
        batches: dict[Hashable, dict[int, Span]] = {}
        for number, span in enumerate(self.spans):
            batches.setdefault(span.batch_key, {})[number] = span
        tasks = []
        for batch in batches.values():
            spans = list(batch.values())
            tasks += [Task(tuple(batch), entities) for entities in spans[0].partitions(self.store, spans)]
        return sorted(tasks, key=lambda task: task.entities is not None)

    def perform(self, task: Task) -> TaskResult:
        """Compute the lines of one task."""
        batch = {number: self.spans[number] for number in task.spans}
        return self.spans[task.spans[0]].settle(self.store, batch, task.entities)
