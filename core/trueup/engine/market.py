"""Settles plans in stages, and gives each stage what earlier ones settled.

A line must not depend on which settlements and days were asked for. So lines that are read, and that no plan has, are
planned as hidden spans: they are settled like any others, and go into no ledger.
"""

import datetime as dt
import functools
import itertools
import tempfile
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import TypeAlias

import attrs
import polars as pl

from trueup.engine.collector import Execution
from trueup.engine.columnar.span import ColumnSpan
from trueup.engine.plan import Request
from trueup.engine.results import LINE_KEY, LINES, MISSING_LINES, OnMissing, OtherLines, TaskResult, gathered
from trueup.engine.span import Span
from trueup.engine.summaries import Summaries
from trueup.engine.tasks import PlanSet, Task, partitioned
from trueup.formula.market_totals import MarketNode
from trueup.parallel import ordered_map
from trueup.registry.dated import Days
from trueup.schema import calendar
from trueup.store.store import Store

KnownLines: TypeAlias = Callable[[Span, dt.date], TaskResult | None]
"""Gives a span's lines and missing lines on one day if they have been worked out already, or else None."""
RunTasks: TypeAlias = Callable[[PlanSet, Iterable[Task], int], Iterator[TaskResult]]
"""Gives the result of each task, in order. It is told how many there are."""


def on_threads(plan_set: PlanSet, tasks: Iterable[Task], count: int = 0) -> Iterator[TaskResult]:
    return ordered_map(plan_set.perform, tasks)


class Market:
    """The inputs of all entities, and the lines that are `known` or can be settled from them."""

    def __init__(self, store: Store, known: KnownLines | None = None, run_tasks: RunTasks = on_threads) -> None:
        self.store, self.known, self._run_tasks = store, known, run_tasks
        self._hidden: dict[Hashable, PlanSet] = {}
        self._settled: dict[PlanSet, Execution] = {}
        self._last: dict[str, tuple[Hashable, OtherLines]] = {}
        self._scratch = _Scratch()
        self.summaries = Summaries(self._scratch.path)

    def perform(self, plan_set: PlanSet, batches: Sequence[Task]) -> Iterator[TaskResult]:
        """Each task's result. Take each in before asking for the next, as a later stage may read it."""

        def stage(task: Task) -> int:
            return plan_set.spans[task.spans[0]].stage

        for number, of_stage in itertools.groupby(sorted(batches, key=stage), stage):
            tasks = partitioned(of_stage)
            if number:  # a step in plain Python may ask for any day's lines, which only this process can give
                yield from (plan_set.perform(task) for task in tasks if task.entities is None)
                tasks = [task for task in tasks if task.entities is not None]
            for each, span in _market_spans(plan_set, {each for task in tasks for each in task.spans}).items():
                self.summaries.prepare(span, functools.partial(self._gather, plan_set, each))
            yield from self._run(plan_set, tasks)

    def _gather(
        self, plan_set: PlanSet, number: int, nodes: Sequence[MarketNode], days: Days, parts: list[pl.DataFrame]
    ) -> Iterator[TaskResult]:
        gathers = [node.key for node in nodes], days
        return self._run(plan_set, [Task((number,), entities, gathers=gathers) for entities in parts])

    def _run(self, plan_set: PlanSet, tasks: Sequence[Task]) -> Iterator[TaskResult]:
        """A task is given its summaries only when its turn comes."""

        def with_summaries(task: Task) -> Task:
            spans = _market_spans(plan_set, task.spans)
            return attrs.evolve(
                task, given={n: self.summaries.at_hand(span, task.entities) for n, span in spans.items()}
            )

        return self._run_tasks(plan_set, map(with_summaries, tasks), len(tasks)) if tasks else iter(())

    def lines_of(self, reader: Span, settlement: str, day: dt.date | None) -> OtherLines:
        """A settlement's lines under a reader's rules: those that are dated on a day, or with None, on any."""
        key = id(reader.rules), day
        if self._last.get(settlement, (None,))[0] != key:
            self._last[settlement] = key, self._find(reader, settlement, day)
        return self._last[settlement][1]

    def _find(self, reader: Span, settlement: str, day: dt.date | None) -> OtherLines:
        if settlement not in reader.rules.registry.settlements:
            why = f"needs the lines of {settlement}, whose plugin is not loaded"
            return OtherLines(LINES.to_frame(), MISSING_LINES.to_frame(), why)
        asked = Days(day, day)
        hidden = self._plan(reader, settlement, reader.days if day and day in reader.days else asked)
        results = [
            (self.known and self.known(span, each)) or self._settle(hidden).lines_on(span, each) or TaskResult()
            for span in hidden.spans
            if (days := span.days.shared_with(asked))
            for each in calendar.days_between(days.earliest, days.latest)
        ]
        lines = gathered((rows for result in results for rows in result.lines), LINES).filter(pl.col("cents") != 0)
        missing = gathered((rows for result in results for rows in result.missing_lines), MISSING_LINES)
        skipped = (entry for entry in hidden.plans[0].unsettled if entry.reason == "not on file")
        reasons = [entry.detail for entry in skipped if any(map(asked.shared_with, entry.days or [Days()]))]
        reasons += missing.filter(entity="")["cause"].to_list()  # a whole day has no entity
        if self.store.is_format_1:
            reasons, missing = [], missing.filter("lacks_input")
        unknown = f"needs the lines of {settlement}, which is not settled: "
        gap = pl.format(
            f"it reads the lines of {settlement}, which has a gap for {{}} on {{}}: ", "entity", "operating_day"
        )
        missing = missing.with_columns(
            cause=pl.when("lacks_input").then(gap).otherwise(pl.lit(unknown)) + pl.col("cause")
        )
        return OtherLines(lines.sort(LINE_KEY), missing.sort(LINE_KEY), unknown + reasons[0] if reasons else "")

    def _plan(self, reader: Span, settlement: str, days: Days) -> PlanSet:
        key = id(reader.rules), settlement, days
        if key not in self._hidden:
            request = Request(days, (settlement,), is_hidden=True)
            self._hidden[key] = PlanSet(self, [reader.rules], request, OnMissing.KEEP_GOING)
        return self._hidden[key]

    def _settle(self, hidden: PlanSet) -> Execution:
        if hidden not in self._settled:
            execution = Execution.begin(hidden, self._scratch.path() / str(id(hidden)))
            for result in self.perform(hidden, hidden.batches()):
                execution.add(result)
            self._settled[hidden] = execution
        return self._settled[hidden]


def _market_spans(plan_set: PlanSet, numbers: Iterable[int]) -> dict[int, ColumnSpan]:
    """Those of some spans that need the other entities, each on the days on which it does."""
    spans = {number: plan_set.spans[number] for number in sorted(numbers)}
    return {
        n: s.as_the_market_sees_it() for n, s in spans.items() if isinstance(s, ColumnSpan) and s.bound.market_nodes
    }


class _Scratch:
    """A folder that is made when it is first needed, and removed with this object."""

    def path(self) -> Path:
        return Path(self._folder.name)

    @functools.cached_property
    def _folder(self) -> tempfile.TemporaryDirectory[str]:
        return tempfile.TemporaryDirectory(prefix="trueup-", ignore_cleanup_errors=True)
