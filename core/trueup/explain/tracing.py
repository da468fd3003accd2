"""Computes an entity's lines again, each with its calculation."""

import bisect
import datetime as dt
import functools
from collections.abc import Callable, Hashable, Sequence
from typing import Final

import attrs
import polars as pl

from trueup.engine.columnar.missing import explain_missing
from trueup.engine.columnar.partition import Evaluation, Partition, cents_of, list_entities
from trueup.engine.columnar.span import ColumnSpan
from trueup.engine.plain.runner import PlainRunner
from trueup.engine.plain.span import PlainSpan
from trueup.engine.results import OnMissing
from trueup.engine.span import Span
from trueup.explain.calculation import Calculation
from trueup.explain.from_calls import CallStep
from trueup.explain.from_columns import ColumnReader
from trueup.explain.line_summary import LineSummary, summaries_on_columns, summary_in_python
from trueup.formula.grains import HOUR
from trueup.formula.graph import TIME_SPAN
from trueup.registry.dated import Days
from trueup.registry.settlement import AMOUNT, PARTICIPANT
from trueup.schema import calendar
from trueup.store.store import Store

GROUP_ROWS = 30_000
"""About how many intervals are evaluated at once. The values of all nodes are kept, so it is far below a partition."""
EXPECTED: Final = ["participant", "entity", "operating_day"]


@attrs.frozen(eq=False)
class TracedLine:
    """A line that was computed again. `cents` is None if it is missing."""

    participant: str
    hour: int | None
    cents: int | None
    why_missing: list[str]
    calculation: Calculation
    summary: Callable[[], LineSummary]
    """It is for a line that is not missing."""


class Tracer:
    """Traces lines of one store. It keeps its work on the last few entities, and on the last span in plain Python.

    On a few hundred rows an operation costs about what it does on many thousands. So small entities that are expected
    are evaluated together, and so are the expected days of a large one.
    """

    def __init__(self, store: Store) -> None:
        self._store = store
        self._expected: dict[tuple[str, str], list[dt.date]] = {}
        self._listed: dict[Hashable, pl.DataFrame] = {}
        self._group: _Group | None = None
        self._runner: PlainRunner | None = None

    def expect(self, lines: pl.DataFrame) -> None:
        """Say which lines are about to be traced, in order, so that they can share the work."""
        days = lines.group_by(EXPECTED[:2], maintain_order=True).agg(pl.col("operating_day").unique().sort())
        self._expected, self._group = {(who, entity): its for who, entity, its in days.iter_rows()}, None

    def known_entities(self, span: Span) -> list[tuple[str, str]] | None:
        """Each participant and entity that can have a line; None if there is no such list."""
        kind = span.settlement.entity
        if kind.register:
            listed = self._store.read(kind.register)
        elif isinstance(span, ColumnSpan):
            listed = self._entities(span)
        else:
            return None
        known = listed.select(PARTICIPANT, entity=kind.name).rows()
        if isinstance(span, PlainSpan):
            known += [(line.participant, line.entity) for line in self._runner_of(span).all_lines]
        return known

    def lines(self, span: Span, entity: str, participant: str, hour: int | None) -> list[TracedLine]:
        """An entity's lines in a span, or that of one hour. In plain Python, no `participant` stands for anyone."""
        if isinstance(span, ColumnSpan):
            with span.naming_errors():
                group = self._group_with(span, (participant, entity))
                return group.lines(span, (participant, entity), hour) if group else []
        assert isinstance(span, PlainSpan)
        runner, traced = self._runner_of(span), []
        for line in runner.all_lines:
            if line.entity == entity and participant in ("", line.participant) and hour in (None, line.hour):
                call = runner.run(AMOUNT, line)
                cents, why = (None, [str(call.error)]) if call.error else (runner.cents(call), [])
                calculation = CallStep(call, line, self._store)
                summary = functools.partial(summary_in_python, runner, line, calculation, cents or 0)
                traced.append(TracedLine(line.participant, line.hour, cents, why, calculation, summary))
        return traced

    def _runner_of(self, span: PlainSpan) -> PlainRunner:
        last = self._runner
        if last is None or _identity(last.span) != _identity(span):
            last = self._runner = span.runner()
        return last

    def _entities(self, span: ColumnSpan) -> pl.DataFrame:
        kind = span.settlement.entity
        key = kind, tuple(span.needs().activity)
        if key not in self._listed:
            self._listed[key] = list_entities(self._store, kind, [*kind.activity, *key[1]])
        return self._listed[key]

    def _group_with(self, span: ColumnSpan, member: tuple[str, str]) -> "_Group | None":
        kind, order = span.settlement.entity, self._expected
        if self._group and self._group.kind is kind and member in self._group.members:
            return self._group
        coming = list(order)[list(order).index(member) :] if member in order and not kind.term else [member]
        names = [PARTICIPANT, "_entity"]
        wanted = pl.DataFrame(coming, schema=dict.fromkeys(names, pl.String), orient="row")
        listed = self._entities(span).with_columns(_entity=kind.name).join(wanted, on=names, maintain_order="right")
        if listed.is_empty() or listed.select(names).row(0) != member:
            return None
        small = listed.filter(pl.col("rows").cum_sum() <= GROUP_ROWS) if member in order else listed.clear()
        entities = (small if small.height else listed.head(1)).sort(list(kind.keys))
        days = None if small.height and not kind.term else order.get(member, [])
        self._group = _Group(kind, Partition(self._store, entities), entities.select(names).rows(), days)
        return self._group


@attrs.define
class _Group:
    """Some entities that are evaluated together: on all days, or else on these `days` or the one that is asked for."""

    kind: object
    partition: Partition
    members: list[tuple[str, str]]
    days: Sequence[dt.date] | None
    _evaluated: dict[Hashable, tuple[Evaluation, list[tuple[int, ...]], ColumnReader]] = attrs.Factory(dict)

    def lines(self, span: ColumnSpan, member: tuple[str, str], hour: int | None) -> list[TracedLine]:
        evaluation, lines, reader = self._lines_under(span)
        base, root, traced = self.members.index(member) * TIME_SPAN, evaluation.node, []
        edges = calendar.day_start(span.days.earliest), calendar.day_end(span.days.latest)
        first, last = (bisect.bisect_left(lines, (base + edge,)) for edge in edges)
        for row, (_, start, cents) in enumerate(lines[first:last], first):
            if hour in (None, start):
                why: list[str] = []
                if cents is None:
                    rows = pl.Series([row], dtype=pl.UInt32)
                    why = explain_missing(evaluation, span, rows, OnMissing.KEEP_GOING)[0]["cause"].to_list()
                at = start if root.grain is HOUR else None
                summary = functools.partial(_summary, evaluation, span, row)
                traced.append(TracedLine(member[0], at, cents, why, reader.at(root, row), summary))
        return traced

    def _lines_under(self, span: ColumnSpan) -> tuple[Evaluation, list[tuple[int, ...]], ColumnReader]:
        """The lines under a span's rules, with each one's `key`, `start` and `cents`. Like days share them."""
        root, is_shared = span.bound.root, self.days is None or span.days.earliest in self.days
        is_shared &= self.days is None or span.days.earliest == span.days.latest
        key = id(span.rules), span.variant, span.rules.since(span.days.earliest), root.key, is_shared or span.days
        if key not in self._evaluated:
            lines = (span.on(Days()) if self.days is None else span).evaluate(self.partition, root, self.days or ())
            periods = lines.grid.periods(root.grain).select("key", "start").with_columns(cents=cents_of(lines.ev, root))
            self._evaluated[key] = lines, periods.rows(), ColumnReader(lines, span)
        return self._evaluated[key]


def _summary(lines: Evaluation, span: ColumnSpan, row: int) -> LineSummary:
    return summaries_on_columns(lines, span.bound, pl.Series([row], dtype=pl.UInt32))[0]


def _identity(span: Span) -> Hashable:
    return id(span.rules), span.variant, span.days
