"""Finds the lines in which two results differ, a few days at a time. What they are known to share is not read."""

import datetime as dt
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from typing import Any

import attrs
import polars as pl

from trueup.engine.collector import day_batches
from trueup.parallel import ordered_map
from trueup.runs.ledger import KEY, LEDGER_SCHEMA, TOTAL, changes_between, dollars, rows_by_day, with_span_columns
from trueup.runs.manifest import LEDGER
from trueup.runs.run import Run
from trueup.scenarios.outcome import Outcome, Result

_NO_LINES = pl.DataFrame(schema=LEDGER_SCHEMA).select(*KEY, pl.col("amount").cast(TOTAL))


@attrs.frozen
class _Lines:
    """About how many lines there are on each day, and how to `read` the key and `amount` of some days' lines."""

    sizes: Counter[Any]
    read: Callable[[list[dt.date]], pl.DataFrame]

    def __add__(self, other: "_Lines") -> "_Lines":
        return _Lines(self.sizes + other.sizes, lambda days: pl.concat([self.read(days), other.read(days)]))


def all_lines(outcome: Outcome) -> Iterator[pl.DataFrame]:
    """Each line's key and `amount`, in at least one batch."""
    lines = _of_spans(outcome, outcome.spans)
    yield _NO_LINES
    yield from map(lines.read, day_batches(lines.sizes))


def changed_lines(before: Result, after: Result) -> pl.DataFrame:
    """Each line's `before`, `after` and `change`, in order. A side with no line has 0."""
    old, new = _sides(before, after)
    found = ordered_map(lambda days: _differing(old.read(days), new.read(days)), day_batches(old.sizes | new.sizes))
    return pl.concat([_differing(_NO_LINES, _NO_LINES), *found])


def _sides(before: Result, after: Result) -> tuple[_Lines, _Lines]:
    if isinstance(before, Run) and isinstance(after, Run):
        is_same = before.manifest.files[LEDGER] == after.manifest.files[LEDGER]
        return _stored(before, pl.lit(not is_same)), _stored(after, pl.lit(not is_same))
    assert isinstance(after, Outcome)
    if isinstance(before, Run):
        assert before is after.earlier
        return _stored(before, ~after.is_kept(after.spans)), _computed(after, after.spans)
    assert before.execution is after.execution
    own, other = before.spans.keys(), after.spans.keys()
    return _of_spans(before, own - other), _of_spans(after, other - own)


def _stored(run: Run, is_wanted: pl.Expr) -> _Lines:
    lines = run.scan().filter(is_wanted).select(*KEY, pl.col("amount").cast(TOTAL))
    return _Lines(
        rows_by_day(lines), lambda days: lines.filter(pl.col("operating_day").is_between(days[0], days[-1])).collect()
    )


def _computed(outcome: Outcome, spans: Collection[int]) -> _Lines:
    def read(days: list[dt.date]) -> pl.DataFrame:
        rows = with_span_columns(outcome.execution.lines.read(spans, days).filter(pl.col("cents") != 0), outcome.spans)
        return rows.select(*KEY, amount=dollars(pl.col("cents")).cast(TOTAL))

    return _Lines(outcome.execution.lines.sizes(spans), read)


def _of_spans(outcome: Outcome, spans: Collection[int]) -> _Lines:
    computed = _computed(outcome, spans)
    return computed + _stored(outcome.earlier, outcome.is_kept(spans)) if outcome.earlier else computed


def _differing(old: pl.DataFrame, new: pl.DataFrame) -> pl.DataFrame:
    """Ledgers are in key order, so the lines that they begin with, and end with, in common need no join."""
    first = _count_in_common(old, new)
    old, new = old.slice(first), new.slice(first)
    last = _count_in_common(old.reverse(), new.reverse())
    old, new = old.head(old.height - last), new.head(new.height - last)
    return changes_between(old.lazy().rename({"amount": "before"}), new.lazy().rename({"amount": "after"}))


def _count_in_common(one: pl.DataFrame, other: pl.DataFrame) -> int:
    """How many lines two frames begin with that are the same."""
    count = min(one.height, other.height)
    unequal = (one[name].head(count).ne_missing(other[name].head(count)) for name in [*KEY, "amount"])
    places = pl.select(pl.any_horizontal(unequal)).to_series().arg_true()
    return int(places[0]) if places.len() else count
