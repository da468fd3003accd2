"""Carries out plans, a partition at a time, and gathers their lines by day without holding them all."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import TypeAlias

import attrs
import polars as pl

from trueup.engine.activity import grid_spec
from trueup.engine.columnar.partition import compiled_of, list_entities, partitions, settle_partition
from trueup.engine.plain.span import settle_plain
from trueup.engine.plan import Plan, Request, Span, make_plan
from trueup.engine.results import FIGURES, LINES, MISSING_LINES, TaskResult, gathered
from trueup.parallel import Progress, ordered_map, silent
from trueup.registry.registry import Registry
from trueup.registry.settlement import Entity
from trueup.store.row_buffer import RowBuffer, batches
from trueup.store.store import Store
from trueup.tariffs.tariff import Rules, Tariff

GROUP_ROWS = 150_000


@attrs.frozen
class Task:
    """Some spans, by number, for some entities; or one span in plain Python. It can be sent to another machine."""

    spans: tuple[int, ...]
    entities: pl.DataFrame | None


@attrs.frozen(eq=False, slots=False)
class PlanSet:
    """The same inputs under one or more tariffs. Spans that several tariffs share are numbered, and run, once."""

    registry: Registry
    store: Store
    tariffs: Sequence[Tariff]
    request: Request

    @functools.cached_property
    def plans(self) -> list[Plan]:
        return [make_plan(Rules(self.registry, tariff), self.store, self.request) for tariff in self.tariffs]

    @functools.cached_property
    def _numbered(self) -> tuple[list[Span], list[dict[int, Span]]]:
        numbers: dict[tuple[object, ...], int] = {}
        spans: list[Span] = []
        by_plan: list[dict[int, Span]] = []
        for plan in self.plans:
            by_plan.append({})
            for span in plan.spans:
                number = numbers.setdefault((span.wording, span.days), len(numbers))
                spans += [span] if number == len(spans) else []
                by_plan[-1][number] = span
        return spans, by_plan

    @property
    def spans(self) -> list[Span]:
        return self._numbered[0]

    def spans_of(self, plan: int) -> dict[int, Span]:
        """One plan's spans, by number."""
        return self._numbered[1][plan]

    def tasks(self) -> list[Task]:
        by_entity: dict[Entity, list[int]] = {}
        tasks = []
        for number, span in enumerate(self.spans):
            if span.compiled:
                by_entity.setdefault(span.settlement.entity, []).append(number)
            else:
                tasks.append(Task((number,), None))
        for entity, numbers in by_entity.items():
            graphs = [compiled_of(self.spans[number]) for number in numbers]
            activity = {
                table for graph in graphs for node in graph.outputs for table in grid_spec(graph, node).activity
            }
            tasks += [
                Task(tuple(numbers), part) for part in partitions(list_entities(self.store, entity, list(activity)))
            ]
        return tasks

    def perform(self, task: Task) -> TaskResult:
        if task.entities is None:
            return settle_plain(self.store, task.spans[0], self.spans[task.spans[0]])
        return settle_partition(self.store, {number: self.spans[number] for number in task.spans}, task.entities)


Executor: TypeAlias = Callable[[PlanSet, Sequence[Task]], Iterable[TaskResult]]
"""Performs tasks, and gives their results in order."""


@attrs.frozen
class Execution:
    """All that some work gave. Lines and figures wait in spills; the rest is in `results`."""

    plan_set: PlanSet
    results: TaskResult
    missing_lines: pl.DataFrame
    lines: RowBuffer
    figures: RowBuffer


def by_days(buffer: RowBuffer, finish: Callable[[pl.DataFrame], pl.DataFrame]) -> Iterator[pl.DataFrame]:
    """A spill's rows, a few whole days at a time and in order, each lot passed through `finish` on some thread."""
    groups = batches(dict(sorted(buffer.sizes().items())), GROUP_ROWS)
    return ordered_map(lambda days: finish(buffer.read(days)), groups)


def execute(plan_set: PlanSet, scratch: Path, executor: Executor, progress: Progress = silent) -> Execution:
    """Perform every task."""
    tasks, total = plan_set.tasks(), TaskResult()
    lines, figures = (RowBuffer(scratch / name, "operating_day") for name in ("lines", "figures"))
    progress("Settling", 0, len(tasks))
    for done, results in enumerate(executor(plan_set, tasks), 1):
        for buffer, frames, schema in ((lines, results.lines, LINES), (figures, results.figures, FIGURES)):
            if (rows := gathered(frames, schema)).height:
                buffer.add(buffer.prepare(rows))
        total.missing_lines += results.missing_lines
        total.holes += results.holes
        total.footnotes |= results.footnotes
        total.notices |= results.notices
        total.settled |= results.settled
        total.days_consulted |= results.days_consulted
        progress("Settling", done, len(tasks))
    return Execution(plan_set, total, gathered(total.missing_lines, MISSING_LINES), lines, figures)
