"""Evaluates several small entities at once, for a report that explains many lines.

On a few hundred rows an operation costs about what it does on many thousands, so one evaluation serves them all.
"""

import bisect
from collections.abc import Hashable, Iterable

import attrs
import polars as pl

from trueup.engine.columnar.partition import Evaluation, Partition, cents_of, list_entities
from trueup.engine.columnar.span import ColumnSpan, NodeRow
from trueup.engine.span import TracedLine
from trueup.formula.grains import HOUR
from trueup.formula.graph import TIME_SPAN
from trueup.registry.dated import Days
from trueup.registry.settlement import PARTICIPANT
from trueup.schema import calendar
from trueup.store.store import Store

GROUP_ROWS = 30_000
"""About how many intervals are evaluated at once. The values of all nodes are kept, so it is far below a partition."""


class EntityGroups:
    """Traces lines of the entities that it was told to expect."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._expected: list[tuple[str, str]] = []
        self._listed: dict[Hashable, pl.DataFrame] = {}
        self._partition: Partition | None = None
        self._members: dict[Hashable, int] = {}
        self._lines: dict[Hashable, tuple[Evaluation, pl.DataFrame]] = {}

    def expect(self, entities: Iterable[tuple[str, str]]) -> None:
        """Say which participants and entities will be asked for, in order."""
        self._expected = list(dict.fromkeys(entities))
        self._partition, self._members, self._lines = None, {}, {}

    def trace_lines(self, span: ColumnSpan, entity: str, participant: str, hour: int | None) -> list[TracedLine] | None:
        """As `Span.trace_lines`. None if the entity is not in a group, or if one of the lines is missing."""
        member = span.settlement.entity, participant, entity
        if member not in self._members and (participant, entity) in self._expected and not span.settlement.entity.term:
            self._begin_group(span, self._expected[self._expected.index((participant, entity)) :])
        if self._partition is None or member not in self._members:
            return None
        evaluation, lines = self._all_lines(span, self._partition)
        start, end = calendar.day_start(span.days.earliest), calendar.day_end(span.days.latest)
        keys, base = lines["key"], self._members[member] * TIME_SPAN
        first, last = bisect.bisect_left(keys, base + start), bisect.bisect_left(keys, base + end)
        is_hourly = span.bound.root.grain is HOUR
        traced = [
            TracedLine(participant, at if is_hourly else None, cents, why_missing=[], trace=NodeRow(evaluation, row))
            for row, (_, at, cents) in enumerate(lines[first:last].rows(), first)
            if hour in (None, at)
        ]
        return None if any(line.cents is None for line in traced) else traced

    def _all_lines(self, span: ColumnSpan, partition: Partition) -> tuple[Evaluation, pl.DataFrame]:
        """The group's lines on all days, under the span's rules: each one's `key`, `start` and `cents`."""
        root = span.bound.root
        key = span.variant, root.key, span.bound.online
        if key not in self._lines:
            with span.naming_errors():
                lines = partition.evaluate(span.bound, root, Days())
                periods = lines.grid.periods(root.grain).select("key", "start")
                self._lines[key] = lines, periods.with_columns(cents=cents_of(lines.ev, root))
        lines, amounts = self._lines[key]
        return attrs.evolve(lines, node=root), amounts  # steps with the same key may be described differently

    def _begin_group(self, span: ColumnSpan, coming: list[tuple[str, str]]) -> None:
        """Take as many of the coming entities as fit. A large one is left out: it is best cut to the days needed."""
        kind = span.settlement.entity
        key = kind, span.activity_tables()
        if key not in self._listed:
            self._listed[key] = list_entities(self._store, kind, [*kind.activity, *span.activity_tables()])
        names = [PARTICIPANT, kind.name]
        wanted = pl.DataFrame(coming, schema=dict.fromkeys(names, pl.String), orient="row")
        listed = self._listed[key].join(wanted, on=names, maintain_order="right")
        small = listed.filter(pl.col("rows") <= GROUP_ROWS // 2)
        group = small.filter(pl.col("rows").cum_sum() <= GROUP_ROWS).sort(list(kind.keys))
        members = group.select(names).rows()
        if coming[0] in members:
            self._partition, self._lines = Partition(self._store, group), {}
            self._members = {(kind, *member): row for row, member in enumerate(members)}
        else:
            self._expected.remove(coming[0])
