"""Finds the lines in which two runs' ledgers differ. What is identical is skipped."""

import datetime as dt

import polars as pl

from trueup.engine.execute import ROWS_AT_ONCE
from trueup.parallel import ordered_map
from trueup.runs.ledger import KEY, TOTAL, changes_between, rows_by_day
from trueup.runs.manifest import LEDGER
from trueup.runs.run import Run
from trueup.store.row_buffer import batches


def changed_lines(old: Run, new: Run) -> pl.DataFrame:
    """Each line's `before`, `after` and `change`. It reads a few days at a time, so no large ledger is held whole."""
    before, after = old.scan(), new.scan()

    def on(days: list[dt.date]) -> pl.DataFrame:
        in_days = pl.col("operating_day").is_between(days[0], days[-1])
        return _lines_that_differ(before.filter(in_days).collect(), after.filter(in_days).collect())

    found = [_lines_that_differ(before.clear().collect(), after.clear().collect())]
    if old.manifest.files[LEDGER] != new.manifest.files[LEDGER]:
        sizes = rows_by_day(before) | rows_by_day(after)
        found += ordered_map(on, batches(dict(sorted(sizes.items())), ROWS_AT_ONCE))
    return pl.concat(found)


def _lines_that_differ(old: pl.DataFrame, new: pl.DataFrame) -> pl.DataFrame:
    """Both are in key order, so the lines that they begin with, and end with, in common need no join."""
    first = _count_in_common(old, new)
    old, new = old.slice(first), new.slice(first)
    last = _count_in_common(old.reverse(), new.reverse())
    old, new = old.head(old.height - last), new.head(new.height - last)
    amount = pl.col("amount").cast(TOTAL)
    return changes_between(old.lazy().select(*KEY, before=amount), new.lazy().select(*KEY, after=amount))


def _count_in_common(one: pl.DataFrame, other: pl.DataFrame) -> int:
    """How many lines two frames begin with that are the same."""
    count = min(one.height, other.height)
    unequal = (one[name].head(count).ne_missing(other[name].head(count)) for name in [*KEY, "amount"])
    places = pl.select(pl.any_horizontal(unequal)).to_series().arg_true()
    return int(places[0]) if places.len() else count
