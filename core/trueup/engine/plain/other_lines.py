"""The lines of other settlements, for a step in plain Python that reads them.

They are taken from the run where it has them. Otherwise they are computed here, so that a line does not depend on which
settlements and days were asked for.
"""

import datetime as dt
import functools
from collections.abc import Callable, Iterator
from typing import TypeAlias

import attrs
import polars as pl

from trueup.engine.columnar.partition import partitions
from trueup.engine.results import LINE_KEY, LINES, MISSING_LINES, HolePolicy, TaskResult, gathered
from trueup.engine.span import KnownLines, Span
from trueup.registry.dated import Days
from trueup.schema import calendar
from trueup.store.store import Store
from trueup.tariffs.rules import Rules


@attrs.frozen
class PlannedLines:
    """One settlement's spans on some days, and the days that it has none for, each with the reason."""

    spans: list[Span]
    skipped: list[tuple[Days, str]]


Planner: TypeAlias = Callable[[Rules, Store, str, Days], PlannedLines]


@attrs.frozen
class OtherLines:
    """A settlement's lines that are not zero, its missing lines, and why any whole days are not settled."""

    lines: pl.DataFrame
    missing: pl.DataFrame
    not_settled: list[str]


class LineSource:
    """Serves one span, whose `days` are those that its steps are likely to ask for."""

    def __init__(self, store: Store, rules: Rules, days: Days, planner: Planner, known: KnownLines | None) -> None:
        self._store, self._days, self._known = store, days, known
        self._planned = functools.cache(functools.partial(planner, rules, store))
        self._computed: dict[Span, TaskResult] = {}
        self._last: dict[str, tuple[dt.date | None, OtherLines]] = {}
        self.spans_read: set[Span] = set()

    def lines_of(self, settlement: str, day: dt.date | None) -> OtherLines:
        """The lines that are dated on a day, or with None, on any."""
        if settlement not in self._last or self._last[settlement][0] != day:
            self._last[settlement] = day, self._find(settlement, day)
        return self._last[settlement][1]

    def _find(self, settlement: str, day: dt.date | None) -> OtherLines:
        asked = Days(day, day)
        planned = self._planned(settlement, self._days if day and day in self._days else asked)
        spans = [span for span in planned.spans if span.days.shared_with(asked)]
        results = [result for span in spans for result in self._results(span, day)]
        lines = gathered((rows for result in results for rows in result.lines), LINES)
        missing = gathered((rows for result in results for rows in result.missing_lines), MISSING_LINES)
        if day:
            lines, missing = lines.filter(operating_day=day), missing.filter(operating_day=day)
        reasons = [reason for days, reason in planned.skipped if days.shared_with(asked)]
        self.spans_read.update(spans)
        return OtherLines(lines.sort(LINE_KEY), missing.sort(LINE_KEY), reasons)

    def _results(self, span: Span, day: dt.date | None) -> Iterator[TaskResult]:
        days = [day] if day else calendar.days_between(span.days.earliest, span.days.latest)
        known = [self._known(span, each) if self._known else None for each in days]
        if all(result is not None for result in known):
            yield from filter(None, known)
            return
        if span not in self._computed:
            self._computed[span] = self._compute(span.with_known_lines(self._known) if self._known else span)
        yield self._computed[span]

    def _compute(self, span: Span) -> TaskResult:
        entities, whole = span.entities(self._store, [span]), TaskResult()
        for some in [None] if entities is None else partitions(entities):
            result = span.settle(self._store, {0: span}, some, HolePolicy.KEEP_GOING)
            whole.lines += result.lines
            whole.missing_lines += result.missing_lines
        return whole
