"""Settles again at the cost of what changed: the lines that a change cannot reach are taken from an earlier result.

The inputs, the tariff and the plugins may all have changed. A span is known again by a digest of its definition and its
days. If the earlier result has that span, only the entities that a changed row can reach are computed.
"""

import datetime as dt
import functools
from collections.abc import Collection, Iterator, Sequence
from typing import Final

import attrs
import polars as pl

from trueup.engine.plan import Plan, make_plan
from trueup.engine.results import LINES, REMARKS, WHOLE_SPAN, Remark
from trueup.engine.span import Sources, Span
from trueup.engine.tasks import PlanSet, Task
from trueup.errors import TrueupError
from trueup.registry.fingerprint import digest_of, engine_fingerprint
from trueup.registry.settlement import PARTICIPANT
from trueup.store.differences import StoreChanges

_NAMES: Final = [PARTICIPANT, "entity"]


@attrs.frozen(kw_only=True)
class EarlierResult:
    """What one tariff gave on the inputs of `market`. `spans` has each span's digest, by its number in `remarks`.

    `lines` has the columns of a task's, with `settlement` in place of `span`.
    """

    market: Sources
    spans: Sequence[str]
    remarks: pl.DataFrame
    lines: pl.LazyFrame


def span_digest(span: Span) -> str:
    """Spans with equal digests give the same lines from the same rows. It is "" for one that cannot be known again."""
    definition = span.definition()
    if definition is None:
        return ""
    return digest_of(engine_fingerprint(), definition, span.days, span.rules.tariff.codes.get(span.settlement.name))


@attrs.frozen
class _KeptSpan:
    """A span's number in the earlier result, and the condition on `participant` and `entity` for keeping its rows."""

    earlier_number: int
    is_kept: pl.Expr


class Reuse:
    """Divides a plan set's work into the batches that are still `to_compute`, and the earlier rows that are kept."""

    def __init__(self, plan_set: PlanSet, earlier: EarlierResult) -> None:
        self._plan_set, self._earlier = plan_set, earlier
        self._changes = StoreChanges(earlier.market.store, plan_set.store)
        self._kept: dict[int, _KeptSpan] = {}
        self.to_compute = [part for batch in plan_set.batches() for part in self._divide(batch)]

    def is_kept(self, spans: Collection[int]) -> pl.Expr:
        """Which rows of the earlier ledger or figures still hold, under the tariff that has these spans."""
        conditions = [pl.lit(False)]
        for number in sorted(self._kept.keys() & spans):
            span = self._plan_set.spans[number]
            in_span = pl.col("operating_day").is_between(span.days.earliest, span.days.latest)
            conditions.append((pl.col("settlement") == span.settlement.name) & in_span & self._kept[number].is_kept)
        return pl.any_horizontal(conditions)

    def kept_lines(self, number: int, day: dt.date) -> pl.DataFrame:
        """The earlier lines of one span and day that still hold, as a task would give them."""
        lines = self._earlier.lines.filter(self.is_kept([number]), operating_day=day)
        return lines.with_columns(span=pl.lit(number, LINES["span"])).collect()

    def kept_remarks(self) -> Iterator[pl.DataFrame]:
        """The earlier remarks that still hold, under their spans' present numbers."""
        for number, kept in self._kept.items():
            remarks = self._earlier.remarks.filter(kept.is_kept, span=kept.earlier_number)
            yield remarks.with_columns(span=pl.lit(number, REMARKS["span"]))

    def _divide(self, batch: Task) -> Iterator[Task]:
        """The spans to compute for every entity, and those to compute for only some.

        The second kind have the same entities, so that they can still share their steps.
        """
        spans = {number: self._plan_set.spans[number] for number in batch.spans}
        known = {number: earlier for number in spans if (earlier := self._earlier_number(spans[number])) is not None}
        names = _names(spans[batch.spans[0]], batch.entities)
        reached = {
            number: spans[number].reached_by(self._changes, batch.entities) | self._had_missing_lines(earlier, names)
            for number, earlier in known.items()
        }
        reused = [number for number in known if not reached[number].all()]
        if whole := tuple(number for number in spans if number not in reused):
            yield Task(whole, batch.entities)
        if not reused:
            return
        before = spans[reused[0]].entities(self._earlier.market.store, [spans[number] for number in reused])
        gone = _names(spans[reused[0]], before).join(names, on=_NAMES, how="anti")
        partial = tuple(number for number in reused if gone.height or reached[number].any())
        stale = pl.concat([gone, *(names.filter(reached[number]) for number in partial)])
        is_stale = pl.all_horizontal(pl.col(name).is_in(stale[name].unique().implode()) for name in _NAMES)
        for number in reused:
            self._kept[number] = _KeptSpan(known[number], ~is_stale if number in partial else pl.lit(True))
        if partial and batch.entities is not None:
            yield Task(partial, batch.entities.filter(names.select(is_stale).to_series()))

    def _earlier_number(self, span: Span) -> int | None:
        """The number of the same span in the earlier result.

        New rows may have added days at its ends since. Those bring periods only to the rows' own entities, unless the
        entities have terms, or the days had activity already and could not be settled.
        """
        digest = span_digest(span)
        if (
            digest
            and digest not in self._earlier.spans
            and self._changes.days_differ
            and not span.settlement.entity.term
            and not self._was_not_settled(span)
        ):
            earlier = (other for plan in self._plans_of_earlier_rows for other in plan.spans)
            same_rules = {other.days for other in earlier if other.rules_key == span.rules_key}
            shorter = [days for days in same_rules if days.shared_with(span.days)]
            if len(shorter) == 1 and shorter[0].earliest in span.days and shorter[0].latest in span.days:
                digest = span_digest(attrs.evolve(span, days=shorter[0]))
        return self._earlier.spans.index(digest) if digest and digest in self._earlier.spans else None

    def _was_not_settled(self, span: Span) -> bool:
        skipped = (entry for plan in self._plans_of_earlier_rows for entry in plan.unsettled)
        own = (days for entry in skipped if entry.settlement == span.settlement.name for days in entry.days)
        return any(map(span.days.shared_with, own))

    @functools.cached_property
    def _plans_of_earlier_rows(self) -> list[Plan]:
        """The plans that the present rules would have on the earlier rows."""
        market, request = self._earlier.market, self._plan_set.request
        try:
            return [make_plan(plan.rules, market, request) for plan in self._plan_set.plans]
        except TrueupError:
            return []

    def _had_missing_lines(self, earlier_number: int, names: pl.DataFrame) -> pl.Series:
        """Such an entity is computed again, as the cause of a missing line may cite a file and row."""
        missing = self._earlier.remarks.filter(span=earlier_number, kind=Remark.MISSING.value)
        return names.join(missing, on=_NAMES, how="left", maintain_order="left")["kind"].is_not_null()


def _names(span: Span, entities: pl.DataFrame | None) -> pl.DataFrame:
    """Each entity's `participant` and `entity`, as its lines and remarks give them."""
    if entities is None:
        return WHOLE_SPAN
    return entities.select(PARTICIPANT, entity=span.settlement.entity.name)
