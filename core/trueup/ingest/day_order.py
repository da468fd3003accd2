"""Catches a file whose dates have the day first, though each of them can be read month first too, as 10/04/2024 can."""

import datetime as dt
import itertools
import operator
from collections.abc import Iterator

import polars as pl

from trueup.errors import Problem
from trueup.ingest.cells import as_text
from trueup.ingest.key_times import day_column
from trueup.schema import times
from trueup.schema.columns import Kind
from trueup.schema.table import SOURCE, Table
from trueup.store.parts import day_of_each
from trueup.store.store import Store


def slashed_days(table: Table, cells: pl.DataFrame, typed: pl.DataFrame) -> Iterator[tuple[int, dt.date]]:
    """The sources and days of typed rows, if their `cells` have dates with slashes."""
    time = table.time
    if time is None or time.kind is Kind.MONTH or time.name not in typed:
        return
    written = cells.head(1).select({day_column(table, cells), time.name} & set(cells.columns))
    if any(as_text(each).str.contains(r"^\s*\d\d?/\d\d?/").any() for each in written):
        found = typed.select(SOURCE, time.name).drop_nulls().unique()
        yield from set(zip(found[SOURCE], day_of_each(table, found), strict=True))


def day_first_problems(store: Store, slashed: set[tuple[int, dt.date]]) -> Iterator[Problem]:
    """A problem for each file whose dates make sense only the other way round: by themselves, or beside the others."""
    by_source = {at: {day for _, day in its} for at, its in itertools.groupby(sorted(slashed), operator.itemgetter(0))}
    doubtful = {source: days for source, days in by_source.items() if all(day.day <= 12 for day in days)}
    sure = [table for table in store.contents.tables.values() if doubtful.keys().isdisjoint(table.sources)]
    sure_days = {day for table in sure for day in table.every_day}
    for source, days in doubtful.items():
        swapped = {dt.date(day.year, day.day, day.month) for day in days}
        is_a_run = len(days) > 2 and (max(swapped) - min(swapped)).days == len(days) - 1
        if is_a_run or (swapped & sure_days and not days & sure_days):
            read, meant = (" to ".join(map(str, sorted({min(each), max(each)}))) for each in (days, swapped))
            cause = f"has dates that seem to put the day first: they were read as {read}, but may mean {meant}"
            yield Problem(cause, times.ORDER_FIX, store.contents.sources[source].name)
