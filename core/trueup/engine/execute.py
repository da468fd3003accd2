"""Carries out plans, a partition at a time, and gathers their lines by day without holding them all."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import TypeAlias

import attrs
import polars as pl

from trueup.engine.activity import layout_of
from trueup.engine.columnar import compiled_of, list_entities, partitions, settle_partition
from trueup.engine.plain import settle_plain
from trueup.engine.plan import Job, Plan, Request, make_plan
from trueup.engine.results import FIGURES, LACKS, LINES, Results, gathered
from trueup.parallel import Progress, ordered_map, silent
from trueup.registry.registry import Registry
from trueup.registry.settlement import Entity
from trueup.store.row_buffer import Spill, batches
from trueup.store.store import Store
from trueup.tariffs.tariff import Rules, Tariff

GROUP_ROWS = 150_000


@attrs.frozen
class Task:
    """Some jobs, by number, for some entities; or one job in plain Python. It can be sent to another machine."""

    jobs: tuple[int, ...]
    entities: pl.DataFrame | None


@attrs.frozen(eq=False, slots=False)
class Work:
    """The same inputs under one or more tariffs. Jobs that several tariffs share are numbered, and run, once."""

    registry: Registry
    store: Store
    tariffs: Sequence[Tariff]
    request: Request

    @functools.cached_property
    def plans(self) -> list[Plan]:
        return [make_plan(Rules(self.registry, tariff), self.store, self.request) for tariff in self.tariffs]

    @functools.cached_property
    def _numbered(self) -> tuple[list[Job], list[dict[int, Job]]]:
        numbers: dict[tuple[object, ...], int] = {}
        jobs: list[Job] = []
        by_plan: list[dict[int, Job]] = []
        for plan in self.plans:
            by_plan.append({})
            for job in plan.jobs:
                number = numbers.setdefault((job.wording, job.days), len(numbers))
                jobs += [job] if number == len(jobs) else []
                by_plan[-1][number] = job
        return jobs, by_plan

    @property
    def jobs(self) -> list[Job]:
        return self._numbered[0]

    def jobs_of(self, plan: int) -> dict[int, Job]:
        """One plan's jobs, by number."""
        return self._numbered[1][plan]

    def tasks(self) -> list[Task]:
        by_entity: dict[Entity, list[int]] = {}
        tasks = []
        for number, job in enumerate(self.jobs):
            if job.compiled:
                by_entity.setdefault(job.settlement.entity, []).append(number)
            else:
                tasks.append(Task((number,), None))
        for entity, numbers in by_entity.items():
            graphs = [compiled_of(self.jobs[number]) for number in numbers]
            activity = {
                table for graph in graphs for node in graph.outputs for table in layout_of(graph, node).activity
            }
            tasks += [
                Task(tuple(numbers), part) for part in partitions(list_entities(self.store, entity, list(activity)))
            ]
        return tasks

    def perform(self, task: Task) -> Results:
        if task.entities is None:
            return settle_plain(self.store, task.jobs[0], self.jobs[task.jobs[0]])
        return settle_partition(self.store, {number: self.jobs[number] for number in task.jobs}, task.entities)


Executor: TypeAlias = Callable[[Work, Sequence[Task]], Iterable[Results]]
"""Performs tasks, and gives their results in order."""


@attrs.frozen
class Outcome:
    """All that some work gave. Lines and figures wait in spills; the rest is in `results`."""

    work: Work
    results: Results
    lacks: pl.DataFrame
    lines: Spill
    figures: Spill


def by_days(spill: Spill, finish: Callable[[pl.DataFrame], pl.DataFrame]) -> Iterator[pl.DataFrame]:
    """A spill's rows, a few whole days at a time and in order, each lot passed through `finish` on some thread."""
    groups = batches(dict(sorted(spill.sizes().items())), GROUP_ROWS)
    return ordered_map(lambda days: finish(spill.read(days)), groups)


def execute(work: Work, scratch: Path, executor: Executor, progress: Progress = silent) -> Outcome:
    """Perform every task."""
    tasks, total = work.tasks(), Results()
    lines, figures = (Spill(scratch / name, "operating_day") for name in ("lines", "figures"))
    progress("Settling", 0, len(tasks))
    for done, results in enumerate(executor(work, tasks), 1):
        for spill, frames, schema in ((lines, results.lines, LINES), (figures, results.figures, FIGURES)):
            if (rows := gathered(frames, schema)).height:
                spill.add(spill.prepare(rows))
        total.lacks += results.lacks
        total.holes += results.holes
        total.footnotes |= results.footnotes
        total.notices |= results.notices
        total.settled |= results.settled
        total.days_consulted |= results.days_consulted
        progress("Settling", done, len(tasks))
    return Outcome(work, total, gathered(total.lacks, LACKS), lines, figures)
