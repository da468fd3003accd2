"""Runs every task of some plans, and gathers the lines on disk by day, so that they are never all in memory."""

import functools
from collections.abc import Callable, Iterator
from pathlib import Path

import attrs
import polars as pl

from trueup.engine.executors import choose_executor
from trueup.engine.holes import HoleRanges
from trueup.engine.results import FIGURES, LINES, MISSING_LINES, REMARKS, MissingInput, Remark, TaskResult, gathered
from trueup.engine.reuse import EarlierResult, Reuse
from trueup.engine.tasks import PlanSet, partitioned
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
    lines, figures = (RowBuffer(scratch / name, "operating_day") for name in ("lines", "figures"))
    reuse = Reuse(plan_set, earlier) if earlier else None
    tasks = partitioned(reuse.to_compute if reuse else plan_set.batches())
    rest = TaskResult(remarks=list(reuse.kept_remarks()) if reuse else [])
    progress("Settling", 0, len(tasks))
    for done, result in enumerate(choose_executor(plan_set, len(tasks), scheduler).run(tasks), 1):
        for buffer, rows in ((lines, gathered(result.lines, LINES)), (figures, gathered(result.figures, FIGURES))):
            if rows.height:
                buffer.add(buffer.prepare(rows))
        rest.missing_lines += result.missing_lines
        rest.holes += result.holes
        rest.hole_ranges += result.hole_ranges
        rest.remarks += result.remarks
        progress("Settling", done, len(tasks))
    return Execution(
        plan_set=plan_set,
        lines=lines,
        figures=figures,
        missing_lines=gathered(rest.missing_lines, MISSING_LINES),
        holes=rest.holes,
        hole_ranges=rest.hole_ranges,
        remarks=gathered(rest.remarks, REMARKS),
        reuse=reuse,
    )


def by_days(buffer: RowBuffer, finish: Callable[[pl.DataFrame], pl.DataFrame]) -> Iterator[pl.DataFrame]:
    """Read a buffer in order, a few whole days at a time, and pass each batch through `finish` on some thread."""
    groups = batches(dict(sorted(buffer.sizes().items())), ROWS_AT_ONCE)
    return ordered_map(lambda days: finish(buffer.read(days)), groups)
