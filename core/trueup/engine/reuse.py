"""Settles again at the cost of what changed: the lines that a change cannot reach are taken from an earlier result.

The inputs, the tariff and the plugins may all have changed. A span is known again by a digest of its definition and its
days. If the earlier result has that span, only the entities that a changed row can reach are computed.
"""

import functools
from collections.abc import Iterator, Sequence
from typing import Final

import attrs
import polars as pl

from trueup.engine.plan import make_plan
from trueup.engine.results import REMARKS, WHOLE_SPAN, Remark, TaskResult
from trueup.engine.span import Span
from trueup.engine.tasks import PlanSet, Task
from trueup.errors import TrueupError
from trueup.registry.fingerprint import digest_of, engine_fingerprint
from trueup.registry.settlement import PARTICIPANT
from trueup.schema import calendar
from trueup.store.differences import StoreChanges
from trueup.store.store import Store

ROWS_AT_ONCE: Final = 500_000
_NAMES: Final = [PARTICIPANT, "entity"]


@attrs.frozen(kw_only=True)
class EarlierResult:
    """What one tariff gave on the rows of `store`.

    `spans` has each span's `span_digest`, by the number that it has in `remarks`. `lines` and `figures` have the
    columns of a task's, with `settlement` in place of `span`.
    """

    store: Store
    spans: Sequence[str]
    remarks: pl.DataFrame
    lines: pl.LazyFrame
    figures: pl.LazyFrame


def span_digest(span: Span) -> str:
    """Spans with equal digests give the same lines from the same rows. It is "" for one that cannot be known again."""
    definition = span.definition()
    return "" if definition is None else digest_of(engine_fingerprint(), definition, span.days)


@attrs.frozen
class _KeptSpan:
    """A span's number now and in the earlier result, and the entities whose lines are kept. None is all of them."""

    number: int
    earlier_number: int
    names: pl.DataFrame | None


class Reuse:
    """Divides a plan set's work into the batches that are still `to_compute`, and what is `kept`."""

    def __init__(self, plan_set: PlanSet, earlier: EarlierResult) -> None:
        self._plan_set, self._earlier = plan_set, earlier
        self._changes = StoreChanges(earlier.store, plan_set.store)
        self._kept: list[_KeptSpan] = []
        self.to_compute = [part for batch in plan_set.batches() for part in self._divide(batch)]

    def kept(self) -> Iterator[TaskResult]:
        """The earlier lines, figures and remarks that still hold, as if tasks had given them."""
        if not self._kept:
            return
        numbers = {"span": [kept.earlier_number for kept in self._kept], "now": [kept.number for kept in self._kept]}
        remarks = self._earlier.remarks.join(pl.DataFrame(numbers).cast(pl.UInt32), on="span")
        yield TaskResult(remarks=[self._of_kept_entities(remarks.with_columns(span="now"))])
        yield from (TaskResult(lines=[rows]) for rows in self._kept_rows(self._earlier.lines))
        yield from (TaskResult(figures=[rows]) for rows in self._kept_rows(self._earlier.figures))

    def _divide(self, batch: Task) -> Iterator[Task]:
        """The spans to compute for every entity, and those to compute for only some.

        The second kind share their entities, so that they can still share their steps.
        """
        whole, partial = [], {}
        reached = pl.repeat(False, 1 if batch.entities is None else batch.entities.height, eager=True)
        for number in batch.spans:
            span = self._plan_set.spans[number]
            earlier_number = self._earlier_number(span)
            if earlier_number is None:
                whole.append(number)
                continue
            names = _names(span, batch.entities)
            its_own = span.reached_by(self._changes, batch.entities) | self._had_missing_lines(earlier_number, names)
            if its_own.all():
                whole.append(number)
            elif its_own.any():
                partial[number] = earlier_number
                reached |= its_own
            else:
                self._kept.append(_KeptSpan(number, earlier_number, None if batch.entities is None else names))
        if whole:
            yield Task(tuple(whole), batch.entities)
        if partial and batch.entities is not None:
            others = _names(self._plan_set.spans[batch.spans[0]], batch.entities.filter(~reached))
            self._kept += [_KeptSpan(number, earlier_number, others) for number, earlier_number in partial.items()]
            yield Task(tuple(partial), batch.entities.filter(reached))

    def _earlier_number(self, span: Span) -> int | None:
        """The number of the same span in the earlier result. New rows may have added days at its ends since."""
        digest = span_digest(span)
        if digest and digest not in self._earlier.spans and self._changes.days_differ:
            same_rules = [other for other in self._spans_of_earlier_rows if other.rules_key == span.rules_key]
            shorter = [other for other in same_rules if other.days.shared_with(span.days)]
            if len(shorter) == 1 and shorter[0].days.earliest in span.days and shorter[0].days.latest in span.days:
                digest = span_digest(attrs.evolve(span, days=shorter[0].days))
        return self._earlier.spans.index(digest) if digest and digest in self._earlier.spans else None

    @functools.cached_property
    def _spans_of_earlier_rows(self) -> list[Span]:
        """The spans that the present rules would have on the earlier rows."""
        try:
            plans = [
                make_plan(plan.rules, self._earlier.store, self._plan_set.request) for plan in self._plan_set.plans
            ]
        except TrueupError:
            return []
        return list({(span.rules_key, span.days): span for plan in plans for span in plan.spans}.values())

    def _had_missing_lines(self, earlier_number: int, names: pl.DataFrame) -> pl.Series:
        """Such an entity is computed again, as the cause of a missing line may cite a file and row."""
        missing = self._earlier.remarks.filter(span=earlier_number, kind=Remark.MISSING.value)
        return names.join(missing, on=_NAMES, how="left", maintain_order="left")["kind"].is_not_null()

    def _kept_rows(self, rows: pl.LazyFrame) -> Iterator[pl.DataFrame]:
        spans = {kept.number: self._plan_set.spans[kept.number] for kept in self._kept}
        days = [
            (number, span.settlement.name, day)
            for number, span in spans.items()
            for day in calendar.days_between(span.days.earliest, span.days.latest)
        ]
        schema = {"span": pl.UInt32, "settlement": pl.String, "operating_day": pl.Date}
        span_of_day = pl.DataFrame(days, schema=schema, orient="row")
        for first in range(0, rows.select(pl.len()).collect().item(), ROWS_AT_ONCE):
            some = rows.slice(first, ROWS_AT_ONCE).collect()
            yield self._of_kept_entities(
                some.join(span_of_day, on=["settlement", "operating_day"], maintain_order="left")
            )

    def _of_kept_entities(self, rows: pl.DataFrame) -> pl.DataFrame:
        whole = pl.col("span").is_in([kept.number for kept in self._kept if kept.names is None])
        by_entity = rows.join(self._kept_entities, on=["span", *_NAMES], how="semi", maintain_order="left")
        return pl.concat([by_entity, rows.filter(whole)])

    @functools.cached_property
    def _kept_entities(self) -> pl.DataFrame:
        found = [pl.DataFrame(schema=REMARKS).select(*_NAMES, "span")]
        for kept in self._kept:
            if kept.names is not None:
                found.append(kept.names.with_columns(span=pl.lit(kept.number, pl.UInt32)))
        return pl.concat(found)


def _names(span: Span, entities: pl.DataFrame | None) -> pl.DataFrame:
    """Each entity's `participant` and `entity`, as its lines and remarks give them."""
    if entities is None:
        return WHOLE_SPAN
    return entities.select(PARTICIPANT, entity=span.settlement.entity.name)
