"""Gathers what tasks give. Lines wait on disk by day, so that they are never all in memory."""

import datetime as dt
import functools
from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import attrs
import polars as pl

from trueup.engine.missing_inputs import MissingRanges
from trueup.engine.results import (
    DETAILED_LINES,
    FIGURES,
    MISSING_LINES,
    REMARKS,
    MissingInput,
    Remark,
    TaskResult,
    gathered,
)
from trueup.engine.reuse import Reuse
from trueup.engine.span import Span
from trueup.engine.tasks import PlanSet
from trueup.store.row_buffer import RowBuffer, batches

ROWS_AT_ONCE = 150_000


def day_batches(sizes: Counter[Any]) -> list[list[dt.date]]:
    """Days in order, cut into batches of about `ROWS_AT_ONCE` rows."""
    return batches(dict(sorted(sizes.items())), ROWS_AT_ONCE)


class SpanRows:
    """The lines or figures of a plan set. Spans that the same plans have share a buffer, so one plan's read quickly."""

    def __init__(self, plan_set: PlanSet, folder: Path, schema: pl.Schema) -> None:
        plans, self._schema = [plan_set.spans_of(plan) for plan in plan_set.plans], schema
        holders = [tuple(number in spans for spans in plans) for number in range(len(plan_set.spans))]
        groups = list(dict.fromkeys(holders))
        self._group_of = pl.Series([groups.index(each) for each in holders], dtype=pl.UInt32)
        self._buffers = [RowBuffer(folder / str(number), "operating_day", len(groups)) for number in range(len(groups))]

    def add(self, frames: list[pl.DataFrame]) -> None:
        rows = gathered(frames, self._schema)
        parts = (
            rows.group_by(self._group_of[rows["span"]].alias("_group")) if len(self._buffers) > 1 else [((0,), rows)]
        )
        for (group,), its_rows in parts:
            if its_rows.height:
                self._buffers[group].add(self._buffers[group].prepare(its_rows.select(self._schema.names())))

    def sizes(self, spans: Collection[int]) -> Counter[Any]:
        """About how many rows some spans have on each day."""
        return sum((buffer.sizes() for buffer in self._buffers_of(spans)), Counter())

    def read(self, spans: Collection[int], days: list[dt.date]) -> pl.DataFrame:
        found = (rows for buffer in self._buffers_of(spans) if (rows := buffer.read(days)).height)
        return gathered(found, self._schema).filter(pl.col("span").is_in(list(spans)))

    def discard(self) -> None:
        for buffer in self._buffers:
            buffer.discard()

    def _buffers_of(self, spans: Collection[int]) -> Iterator[RowBuffer]:
        return (self._buffers[group] for group in sorted({self._group_of[number] for number in spans}))


@attrs.define(slots=False)
class Execution:
    """What the tasks of a plan set have given so far. With an earlier result, `reuse` says which of its rows stand."""

    plan_set: PlanSet
    lines: SpanRows
    figures: SpanRows
    reuse: Reuse | None
    _rest: TaskResult

    @classmethod
    def begin(cls, plan_set: PlanSet, scratch: Path, reuse: Reuse | None = None) -> "Execution":
        lines = SpanRows(plan_set, scratch / "lines", DETAILED_LINES)
        figures = SpanRows(plan_set, scratch / "figures", FIGURES)
        return cls(plan_set, lines, figures, reuse, TaskResult(remarks=list(reuse.kept_remarks()) if reuse else []))

    def add(self, result: TaskResult) -> None:
        self.lines.add(result.lines)
        self.figures.add(result.figures)
        self._rest.missing_lines += result.missing_lines
        self._rest.missing_inputs += result.missing_inputs
        self._rest.missing_ranges += result.missing_ranges
        self._rest.remarks += result.remarks

    def lines_on(self, sought: Span, day: dt.date) -> TaskResult | None:
        """A span's lines on a day, if one of the plans has it. Its tasks must be done."""
        for number, span in enumerate(self.plan_set.spans):
            if span.settlement is sought.settlement and day in span.days and span.rules_key == sought.rules_key:
                kept = [self.reuse.kept_lines(number, day)] if self.reuse else []
                missing = [rows.filter(span=number, operating_day=day) for rows in self._rest.missing_lines]
                return TaskResult(lines=[self.lines.read([number], [day]), *kept], missing_lines=missing)
        return None

    def discard(self) -> None:
        self.lines.discard()
        self.figures.discard()

    # The rest is for when all the tasks are done.

    @property
    def missing_inputs(self) -> list[MissingInput]:
        return self._rest.missing_inputs

    @property
    def missing_ranges(self) -> list[MissingRanges]:
        return self._rest.missing_ranges

    @functools.cached_property
    def missing_lines(self) -> pl.DataFrame:
        return gathered(self._rest.missing_lines, MISSING_LINES)

    @functools.cached_property
    def remarks(self) -> pl.DataFrame:
        return gathered(self._rest.remarks, REMARKS)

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
