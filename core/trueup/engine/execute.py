"""Runs every task of some plans, and gathers the lines on disk by day, so that they are never all in memory."""

import datetime as dt
import functools
from collections.abc import Callable, Iterator
from pathlib import Path

import attrs
import polars as pl

from trueup.engine.dependencies import variants_behind
from trueup.engine.executors import choose_executor
from trueup.engine.holes import HoleRanges
from trueup.engine.results import FIGURES, LINES, MISSING_LINES, REMARKS, MissingInput, Remark, TaskResult, gathered
from trueup.engine.reuse import EarlierResult, Reuse
from trueup.engine.span import Span
from trueup.engine.tasks import PlanSet, Task, partitioned
from trueup.parallel import Progress, ordered_map
from trueup.store.row_buffer import RowBuffer, batches

ROWS_AT_ONCE = 150_000


@attrs.frozen(slots=False, kw_only=True)
class Execution:
    """What all the tasks gave. The `lines` and `figures` that they computed wait in buffers.

    If there was an earlier result, `reuse` says which of its lines and figures stand beside these.
    """

    plan_set: PlanSet
    lines: RowBuffer
    figures: RowBuffer
    missing_lines: pl.DataFrame
    holes: list[MissingInput]
    hole_ranges: list[HoleRanges]
    remarks: pl.DataFrame
    reuse: Reuse | None

    @functools.cached_property
    def settled(self) -> set[int]:
        """The spans that computed at least one line, if only of zero."""
        return {number for number, _ in self.remarked(Remark.SETTLED)}

    def remarked(self, kind: Remark) -> list[tuple[int, str]]:
        """The distinct remarks of a kind, in order: each one's span and text."""
        return self._distinct_remarks.filter(kind=kind.value).drop("kind").rows()

    @functools.cached_property
    def _distinct_remarks(self) -> pl.DataFrame:
        return self.remarks.select("span", "kind", "text").unique().sort(pl.all())


def execute(
    plan_set: PlanSet, scratch: Path, scheduler: str | None, progress: Progress, earlier: EarlierResult | None = None
) -> Execution:
    """Perform every task, on this machine or on the cluster at the address `scheduler`.

    With an `earlier` result, only the lines that a change since then can reach are computed.
    """
    reuse = Reuse(plan_set, earlier) if earlier else None
    tasks = partitioned(reuse.to_compute if reuse else plan_set.batches())
    collector = _Collector(plan_set, scratch, reuse)
    progress("Settling", 0, len(tasks))
    for done, result in enumerate(_results(tasks, collector, scheduler), 1):
        collector.add(result)
        progress("Settling", done, len(tasks))
    return collector.execution()


class _Collector:
    """Gathers the results of tasks."""

    def __init__(self, plan_set: PlanSet, scratch: Path, reuse: Reuse | None) -> None:
        self.plan_set, self._reuse = plan_set, reuse
        self._lines, self._figures = (RowBuffer(scratch / name, "operating_day") for name in ("lines", "figures"))
        self._rest = TaskResult(remarks=list(reuse.kept_remarks()) if reuse else [])
        self._days_with_lines: set[dt.date] = set()

    def add(self, result: TaskResult) -> None:
        lines, figures = gathered(result.lines, LINES), gathered(result.figures, FIGURES)
        for buffer, rows in ((self._lines, lines), (self._figures, figures)):
            if rows.height:
                buffer.add(buffer.prepare(rows))
        self._days_with_lines.update(lines["operating_day"].unique())
        self._rest.missing_lines += result.missing_lines
        self._rest.holes += result.holes
        self._rest.hole_ranges += result.hole_ranges
        self._rest.remarks += result.remarks

    def known_lines(self, sought: Span, day: dt.date) -> TaskResult | None:
        """A span's lines on a day, if one of the plans has it. Its tasks must be done."""
        for number, span in enumerate(self.plan_set.spans):
            if span.settlement is sought.settlement and day in span.days and span.rules_key == sought.rules_key:
                lines = [self._lines.read([day]).filter(span=number)] if day in self._days_with_lines else []
                lines += [self._reuse.kept_lines(number, day)] if self._reuse else []
                missing = [rows.filter(span=number, operating_day=day) for rows in self._rest.missing_lines]
                return TaskResult(lines=lines, missing_lines=missing)
        return None

    def execution(self) -> Execution:
        return Execution(
            plan_set=self.plan_set,
            lines=self._lines,
            figures=self._figures,
            missing_lines=gathered(self._rest.missing_lines, MISSING_LINES),
            holes=self._rest.holes,
            hole_ranges=self._rest.hole_ranges,
            remarks=gathered(self._rest.remarks, REMARKS),
            reuse=self._reuse,
        )


def _results(tasks: list[Task], collector: _Collector, scheduler: str | None) -> Iterator[TaskResult]:
    """Each task's result. Those that read other settlements' lines come last, here, and one at a time."""
    plan_set = collector.plan_set
    readers = {task.spans[0]: plan_set.spans[task.spans[0]] for task in tasks}
    readers = {number: span for number, span in readers.items() if span.may_read_lines}
    others = [task for task in tasks if task.spans[0] not in readers]
    yield from choose_executor(plan_set, len(others), scheduler).run(others)
    # A settlement has more variants behind it than any whose lines it reads.
    for number, span in sorted(
        readers.items(), key=lambda pair: len(variants_behind(pair[1].rules, pair[1].settlement))
    ):
        yield span.settle(plan_set.store, {number: span.with_known_lines(collector.known_lines)}, None)


def by_days(buffer: RowBuffer, finish: Callable[[pl.DataFrame], pl.DataFrame]) -> Iterator[pl.DataFrame]:
    """Read a buffer in order, a few whole days at a time, and pass each batch through `finish` on some thread."""
    groups = batches(dict(sorted(buffer.sizes().items())), ROWS_AT_ONCE)
    return ordered_map(lambda days: finish(buffer.read(days)), groups)
