"""Builds entities' real-time intervals from the clock table, and marks where that table lacks rows."""

import attrs
import polars as pl

from trueup.formula.graph import TIME_SPAN, expand, instants_of
from trueup.schema.calendar import HOUR

USUAL_SECONDS = 300


@attrs.frozen
class Clock:
    """The intervals on file: their sorted `keys`, which are `group × TIME_SPAN + end`, and their lengths."""

    keys: pl.Series
    seconds: pl.Series

    def count_between(self, first: pl.Series, last: pl.Series) -> pl.Series:
        """How many intervals lie between two keys. A stretch with none on file counts one for each five minutes."""
        low, high = (self.keys.search_sorted(edge, side="right") for edge in (first, last))
        elapsed = pl.concat([pl.Series([0]), self.seconds.cum_sum().alias("")])
        uncovered = (last - first - (elapsed[high] - elapsed[low])).clip(0)
        return high.cast(pl.Int64) - low + (uncovered + USUAL_SECONDS - 1) // USUAL_SECONDS


def build_intervals(hours: pl.DataFrame, clock: Clock, entity_ends: list[pl.Series]) -> pl.DataFrame:
    """The intervals of some hours, in order: each one's `hour`, `start`, `end` and row of the `clock`.

    `hours` has each hour's number, its `key` by entity and its `clock_key` by group. `entity_ends` are the keys of the
    entities' own interval rows. Such a row that the clock lacks becomes an interval with no clock row. Time that
    neither covers becomes a `blank` interval. Any value that needs either kind is then missing.
    """
    first, last = (clock.keys.search_sorted(hours["clock_key"] + offset, side="right") for offset in (0, HOUR))
    hour_rows, rows = expand(first, last)
    ends, seconds = clock.keys[rows] + (hours["key"] - hours["clock_key"])[hour_rows], clock.seconds[rows]
    known = pl.DataFrame({"hour": hours["hour"][hour_rows], "start": ends - seconds, "end": ends, "clock": rows})
    extra = [own.filter(~own.is_in(ends.implode())) for own in entity_ends if not own.equals(ends)]
    if seconds.sum() == hours.height * HOUR and not any(map(len, extra)):
        return _keys_to_instants(known.with_columns(blank=pl.lit(False)))

    unclocked = pl.concat([ends.clear(), *(own.alias(ends.name) for own in extra)]).unique()
    unclocked_hours = hours["hour"][hours["key"].search_sorted(unclocked - 1, side="right") - 1]
    both = pl.concat([known, pl.DataFrame({"hour": unclocked_hours, "end": unclocked})], how="diagonal").sort("end")
    hour_start = (pl.col("end") - 1) // TIME_SPAN * TIME_SPAN + (pl.col("end") - 1) % TIME_SPAN // HOUR * HOUR
    both = both.with_columns(previous=pl.max_horizontal(pl.col("end").shift(1), hour_start))
    both = both.with_columns(start=pl.coalesce("start", "previous"), blank=pl.lit(False))
    before = both.filter(pl.col("start") > pl.col("previous")).select("hour", start="previous", end="start")
    reached = hours.join(both.group_by("hour").agg(reached=pl.col("end").max()), on="hour", how="left")
    after = reached.select("hour", start=pl.coalesce("reached", "key"), end=pl.col("key") + HOUR)
    blanks = pl.concat([before, after.filter(pl.col("start") < pl.col("end"))]).with_columns(blank=pl.lit(True))
    return _keys_to_instants(pl.concat([both.drop("previous"), blanks], how="diagonal").sort("start", "end"))


def _keys_to_instants(intervals: pl.DataFrame) -> pl.DataFrame:
    return intervals.with_columns(start=instants_of(intervals["start"]), end=instants_of(intervals["end"]))
