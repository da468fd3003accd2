"""Works out, and keeps, what steps on columns need of the whole market. `formula/market_totals.py` has the idea.

The entities' terms wait on disk by day, and the summaries by group, so memory still follows a partition.
"""

import datetime as dt
import functools
import tempfile
import threading
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import TypeAlias

import attrs
import polars as pl

from trueup.engine.collector import day_batches
from trueup.engine.columnar.partition import partitions
from trueup.engine.columnar.span import ColumnSpan
from trueup.engine.line_totals import summaries_of_lines
from trueup.engine.results import TaskResult
from trueup.engine.span import Span
from trueup.formula.market_totals import EVERY_GROUP, SUMMARY, LinesTotal, MarketNode, groups_of
from trueup.formula.trace import in_order
from trueup.parallel import ordered_map
from trueup.registry.dated import Days
from trueup.store.row_buffer import RowBuffer

MOST_RANGES = 2
"""Each range of days takes a pass over the data. Whoever asks for more than so many is given all the days at once."""
Gather: TypeAlias = Callable[[Sequence[MarketNode], Days, list[pl.DataFrame]], Iterator[TaskResult]]
"""Gives the terms of some nodes on some days, for each partition of the entities."""


@attrs.frozen
class _Summary:
    days: Days
    terms: RowBuffer
    by_group: RowBuffer


class Summaries:
    """The summaries of one store's market nodes. Any thread may ask; one that is not at hand is worked out then."""

    def __init__(self, scratch: Callable[[], Path]) -> None:
        self._scratch = scratch
        self._kept: dict[Hashable, list[_Summary]] = defaultdict(list)
        self._locks: dict[Hashable, threading.Lock] = {}

    def of(self, span: Span, node: MarketNode, entities: pl.DataFrame) -> pl.DataFrame:
        """The part of a node's summary, on the span's days, that some entities need."""
        groups = {EVERY_GROUP, *groups_of(entities, node.by)}
        found = self._find(span, node).by_group.read(list(groups))
        return found if found.width else pl.DataFrame(schema={**SUMMARY, "name": pl.String})

    def at_hand(self, span: ColumnSpan, entities: pl.DataFrame | None) -> dict[bytes, pl.DataFrame]:
        """As `of`, for each of a span's nodes that has been worked out, by its key."""
        nodes = [node for node in span.bound.market_nodes if self._at_hand(span, node)]
        return {} if entities is None else {node.key: self.of(span, node, entities) for node in nodes}

    def terms(self, span: Span, node: MarketNode, days: Sequence[dt.date]) -> pl.DataFrame:
        """Every entity's terms on some of the span's days."""
        return self._find(span, node).terms.read(days)

    def prepare(self, span: ColumnSpan, gather: Gather) -> None:
        """Work out all that a span will ask for. Nodes that do not wait for each other share a pass over the data."""
        waiting = [node for node in span.bound.market_nodes if not self._at_hand(span, node)]
        while waiting:
            ready = [node for node in waiting if not node.terms][:1]
            ready = ready or [node for node in waiting if set(waiting).isdisjoint(in_order(*node.terms))]
            self._work_out(span, ready, gather)
            waiting = [node for node in waiting if node not in ready]

    def _at_hand(self, span: Span, node: MarketNode) -> _Summary | None:
        kept = self._kept[span.rules_key, node.key]
        return next((each for each in kept if span.days.shared_with(each.days) == span.days), None)

    def _find(self, span: Span, node: MarketNode) -> _Summary:
        assert isinstance(span, ColumnSpan)
        with self._locks.setdefault((span.rules_key, node.key), threading.Lock()):
            if found := self._at_hand(span, node):
                return found
            if len(self._kept[span.rules_key, node.key]) >= MOST_RANGES:
                span = span.on(Days())
            return self._work_out(span, [node], functools.partial(_on_threads, span))[0]

    def _work_out(self, span: ColumnSpan, nodes: Sequence[MarketNode], gather: Gather) -> list[_Summary]:
        found = [_Summary(span.days, self._buffer("operating_day"), self._buffer("group")) for _ in nodes]
        days = span.days_with_periods()
        if days and nodes[0].terms:
            for result in gather(nodes, days, partitions(ColumnSpan.entities(span.market.store, [span]))):
                for summary, rows in zip(found, result.terms, strict=True):
                    _add(summary.terms, [rows])
        for node, summary in zip(nodes, found, strict=True):
            with span.naming_errors():
                if isinstance(node, LinesTotal):
                    _add(summary.by_group, summaries_of_lines(node, attrs.evolve(span, days=days)) if days else ())
                else:
                    batches = map(summary.terms.read, day_batches(summary.terms.sizes()))
                    _add(summary.by_group, (node.summarise(_as_lacking(rows, span)) for rows in batches))
            self._kept[span.rules_key, node.key].append(summary)
        return found

    def _buffer(self, key: str) -> RowBuffer:
        return RowBuffer(Path(tempfile.mkdtemp(dir=self._scratch())), key, among=4)


def _on_threads(
    span: ColumnSpan, nodes: Sequence[MarketNode], days: Days, parts: list[pl.DataFrame]
) -> Iterator[TaskResult]:
    return ordered_map(functools.partial(attrs.evolve(span, days=days).gather, nodes), parts)


def _add(buffer: RowBuffer, frames: Iterable[pl.DataFrame]) -> None:
    for rows in frames:
        if rows.height:
            buffer.add(buffer.prepare(rows))


def _as_lacking(terms: pl.DataFrame, span: Span) -> pl.DataFrame:
    """The cause of one entity's missing term, as the others are told it."""
    lacking = f"the total over every {span.settlement.entity.name} lacks one: " + pl.col("cause")
    return terms.with_columns(cause=pl.when("lacks_input").then(lacking).otherwise("cause"))
