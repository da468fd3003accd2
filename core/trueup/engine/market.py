"""Settles plans in stages, and gives each stage what earlier ones settled.

A line must not depend on which settlements and days were asked for. So lines that are read, and that no plan has, are
planned as hidden spans: they are settled like any others, and go into no ledger.
"""

import datetime as dt
import functools
import itertools
import tempfile
from collections.abc import Callable, Hashable, Iterator, Sequence
from pathlib import Path
from typing import TypeAlias

from trueup.engine.collector import Execution
from trueup.engine.dependencies import stage_of
from trueup.engine.plan import Request
from trueup.engine.results import LINE_KEY, LINES, MISSING_LINES, OnMissing, OtherLines, TaskResult, gathered
from trueup.engine.span import Span
from trueup.engine.tasks import PlanSet, Task, partitioned
from trueup.parallel import ordered_map
from trueup.registry.dated import Days
from trueup.schema import calendar
from trueup.store.store import Store

KnownLines: TypeAlias = Callable[[Span, dt.date], TaskResult | None]
"""Gives a span's lines and missing lines on one day if they have been worked out already, or else None."""
RunTasks: TypeAlias = Callable[[PlanSet, Sequence[Task]], Iterator[TaskResult]]


def on_threads(plan_set: PlanSet, tasks: Sequence[Task]) -> Iterator[TaskResult]:
    return ordered_map(plan_set.perform, tasks)


class Market:
    """The inputs of all entities, and the lines that are `known` or can be settled from them."""

    def __init__(self, store: Store, known: KnownLines | None = None, run_tasks: RunTasks = on_threads) -> None:
        self.store, self.known, self._run_tasks = store, known, run_tasks
        self._hidden: dict[Hashable, PlanSet] = {}
        self._settled: dict[PlanSet, Execution] = {}
        self._last: dict[str, tuple[Hashable, OtherLines]] = {}

    def perform(self, plan_set: PlanSet, batches: Sequence[Task]) -> Iterator[TaskResult]:
        """Each task's result. Take each in before asking for the next, as a later stage may read it."""

        def stage(task: Task) -> int:
            span = plan_set.spans[task.spans[0]]
            return stage_of(span.rules, span.settlement)

        for number, of_stage in itertools.groupby(sorted(batches, key=stage), stage):
            tasks = partitioned(of_stage)
            # A step in plain Python may ask for any day's lines, which only this process can give.
            yield from self._run_tasks(plan_set, tasks) if number == 0 else map(plan_set.perform, tasks)

    def lines_of(self, reader: Span, settlement: str, day: dt.date | None) -> OtherLines:
        """A settlement's lines under a reader's rules: those that are dated on a day, or with None, on any."""
        key = id(reader.rules), day
        if self._last.get(settlement, (None,))[0] != key:
            self._last[settlement] = key, self._find(reader, settlement, day)
        return self._last[settlement][1]

    def _find(self, reader: Span, settlement: str, day: dt.date | None) -> OtherLines:
        asked = Days(day, day)
        hidden = self._plan(reader, settlement, reader.days if day and day in reader.days else asked)
        results = [
            (self.known and self.known(span, each)) or self._settle(hidden).lines_on(span, each) or TaskResult()
            for span in hidden.spans
            if (days := span.days.shared_with(asked))
            for each in calendar.days_between(days.earliest, days.latest)
        ]
        lines = gathered((rows for result in results for rows in result.lines), LINES)
        missing = gathered((rows for result in results for rows in result.missing_lines), MISSING_LINES)
        skipped = (entry for entry in hidden.plans[0].unsettled if entry.reason == "not on file")
        reasons = [entry.detail for entry in skipped if any(map(asked.shared_with, entry.days or [Days()]))]
        return OtherLines(lines.sort(LINE_KEY), missing.sort(LINE_KEY), reasons)

    def _plan(self, reader: Span, settlement: str, days: Days) -> PlanSet:
        key = id(reader.rules), settlement, days
        if key not in self._hidden:
            request = Request(days, (settlement,), is_hidden=True)
            self._hidden[key] = PlanSet(self, [reader.rules], request, OnMissing.KEEP_GOING)
        return self._hidden[key]

    def _settle(self, hidden: PlanSet) -> Execution:
        if hidden not in self._settled:
            execution = Execution.begin(hidden, Path(self._scratch.name, str(id(hidden))))
            for result in self.perform(hidden, hidden.batches()):
                execution.add(result)
            self._settled[hidden] = execution
        return self._settled[hidden]

    @functools.cached_property
    def _scratch(self) -> tempfile.TemporaryDirectory[str]:
        """It is removed with this object."""
        return tempfile.TemporaryDirectory(prefix="trueup-", ignore_cleanup_errors=True)
