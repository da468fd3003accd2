"""Runs every task of some plans, and gathers the lines on disk by day, so that they are never all in memory."""

from collections.abc import Callable, Iterator
from pathlib import Path

import attrs
import polars as pl

from trueup.engine.executors import choose_executor
from trueup.engine.results import FIGURES, LINES, MISSING_LINES, TaskResult, gathered
from trueup.engine.tasks import PlanSet
from trueup.parallel import Progress, ordered_map
from trueup.store.row_buffer import RowBuffer, batches

ROWS_AT_ONCE = 150_000


@attrs.frozen
class Execution:
    """What all the tasks gave. The `lines` and `figures` wait in buffers, and everything else is in `results`."""

    plan_set: PlanSet
    results: TaskResult
    missing_lines: pl.DataFrame
    lines: RowBuffer
    figures: RowBuffer


def execute(plan_set: PlanSet, scratch: Path, scheduler: str | None, progress: Progress) -> Execution:
    """Perform every task, on this machine or on the cluster at the address `scheduler`."""
    lines, figures = (RowBuffer(scratch / name, "operating_day") for name in ("lines", "figures"))
    tasks, total = plan_set.tasks(), TaskResult()
    progress("Settling", 0, len(tasks))
    for done, result in enumerate(choose_executor(plan_set, len(tasks), scheduler).run(tasks), 1):
        for buffer, rows in ((lines, gathered(result.lines, LINES)), (figures, gathered(result.figures, FIGURES))):
            if rows.height:
                buffer.add(buffer.prepare(rows))
        total.add_all_but_amounts(result)
        progress("Settling", done, len(tasks))
    return Execution(plan_set, total, gathered(total.missing_lines, MISSING_LINES), lines, figures)


def by_days(buffer: RowBuffer, finish: Callable[[pl.DataFrame], pl.DataFrame]) -> Iterator[pl.DataFrame]:
    """Read a buffer in order, a few whole days at a time, and pass each batch through `finish` on some thread."""
    groups = batches(dict(sorted(buffer.sizes().items())), ROWS_AT_ONCE)
    return ordered_map(lambda days: finish(buffer.read(days)), groups)
