"""Builds the rows that formulas run on: some entities, their periods, and the table rows that match each period.

Every join of the engine is here. Rows are matched by the sorted integer keys of `KeyedTables`.
"""

import functools
from typing import cast

import polars as pl

from trueup.engine.columnar.grid_spec import GridSpec
from trueup.engine.columnar.intervals import Clock, build_intervals
from trueup.engine.columnar.keyed_tables import KeyedRows, KeyedTables
from trueup.formula import exact
from trueup.formula.grains import CONSTANT, DAY, ENTITY, HOUR, INTERVAL, MONTH, Binding, Grain, Lookup, RowGrain
from trueup.formula.graph import TIME_SPAN, Evaluator, LookupRows, expand, instants_of
from trueup.formula.inputs import Cell
from trueup.schema import calendar
from trueup.schema.columns import DATES, MILLION, Kind
from trueup.schema.table import Table

TimeRanges = tuple[tuple[int, int], ...] | None
"""Stretches of time, in order and apart, each as its start and end. None stands for all time."""


class PeriodGrid:
    """The `Grid` for some entities, with its periods and joins built on first use.

    The `tables`' `entities` has a row for each entity, with its attributes, in order. `time_ranges` limit the periods.
    """

    def __init__(self, tables: KeyedTables, spec: GridSpec, time_ranges: TimeRanges = None) -> None:
        self.store, self.spec, self.entities, self.time_ranges = tables.store, spec, tables.entities, time_ranges
        self.name, self._tables = spec.entity.name, tables
        self.missing_named: dict[Binding, pl.Series] = {}
        """Which of a lookup's absent rows have been reported, so that spans which share the grid do it once."""
        self._periods: dict[Grain, pl.DataFrame] = {}
        self._lookups: dict[str, LookupRows] = {}
        self._row_parents: dict[str, pl.Series] = {}
        self._active_hours: dict[Table, pl.Series] = {}

    def size(self, grain: Grain) -> int:
        if isinstance(grain, RowGrain):
            return self.parents(grain).len()
        return self.entities.height if grain is ENTITY else self.periods(grain).height

    def parents(self, grain: Grain) -> pl.Series:
        if isinstance(grain, RowGrain):
            self.find(grain.binding)
            return self._row_parents[grain.binding.identity]
        if grain.parent is CONSTANT:
            return pl.zeros(self.entities.height, dtype=pl.UInt32, eager=True)
        return self.periods(grain)["parent"]

    def starts(self, grain: Grain) -> pl.Series:
        return self.periods(grain)["start"]

    def ends(self, grain: Grain) -> pl.Series:
        return self.periods(grain)["end"]

    def periods(self, grain: Grain) -> pl.DataFrame:
        """Each period's `entity`, `parent`, `start` and `end`. Hours, days and months also have a `day`."""
        if grain not in self._periods:
            self._periods |= {INTERVAL: self._intervals()} if grain is INTERVAL else self._calendar()
        return self._periods[grain]

    def interval_positions(self) -> pl.Series:
        """Each interval's position on its entity's clock. Offline intervals have no row, but are counted."""
        intervals = self.periods(INTERVAL)
        place = self._clock_rows.groups[intervals["entity"]] * TIME_SPAN
        previous = intervals["end"].shift(1)
        jumps = ((intervals["start"] > previous) & (intervals["entity"] == intervals["entity"].shift(1))).arg_true()
        skipped = self._clock.count_between((place + previous)[jumps], (place + intervals["start"])[jumps])
        return pl.ones(intervals.height, dtype=pl.Int64, eager=True).scatter(jumps, skipped + 1).cum_sum()

    def clock_ends(self) -> pl.Series:
        place = self._clock_rows.groups * TIME_SPAN
        keys = pl.concat([pl.Series([-1]), self._clock.keys.alias("")])
        return (keys[keys.search_sorted(place + TIME_SPAN) - 1] - place).clip(0)

    @functools.cached_property
    def file_names(self) -> pl.Series:
        """The name of each input file, indexed by `_source`."""
        return pl.Series([source.name for source in self.store.contents.sources], dtype=pl.String)

    def has(self, table: Table) -> bool:
        return self.store.has(table)

    def is_complete(self, table: Table) -> bool:
        return self.store.is_complete(table)

    def find(self, binding: Binding) -> LookupRows:
        if binding.identity not in self._lookups:
            self._lookups[binding.identity] = self._find(binding)
        return self._lookups[binding.identity]

    def largest(self, cell: Cell) -> int:
        """A whole number that bounds the absolute values in a cell's column, on all days."""
        values = cell.binding.table.cells(self._tables.keyed(cell.binding).rows, cell.column.name)
        return cast(int, values.abs().max() or 0) // MILLION + 1

    def _find(self, binding: Binding) -> LookupRows:
        keyed, grain = self._tables.keyed(binding), binding.grain
        if isinstance(grain, RowGrain):
            return self._find_several(binding, keyed)
        if grain is INTERVAL and keyed is self._clock_rows:
            return LookupRows(keyed.rows, self.periods(INTERVAL)["clock"])
        if grain is ENTITY:
            sought = keyed.groups * TIME_SPAN
        else:
            periods = self.periods(grain)
            sought = (keyed.groups * TIME_SPAN)[periods["entity"]] + periods["end" if grain is INTERVAL else "start"]
        index = None if sought.equals(keyed.keys) else _look_up(keyed.keys, sought)
        if index is not None and grain is INTERVAL and (blank := self.periods(INTERVAL)["blank"]).any():
            index = index.zip_with(~blank, exact.null_like(index))
        return LookupRows(keyed.rows, index)

    def _find_several(self, binding: Binding, keyed: KeyedRows) -> LookupRows:
        """Match a table that may have several rows in a period, and record each row's period."""
        base = keyed.groups * TIME_SPAN
        entity, index = expand(keyed.keys.search_sorted(base), keyed.keys.search_sorted(base + TIME_SPAN))
        parents = entity
        if binding.period is not ENTITY:
            moments = entity.cast(pl.Int64) * TIME_SPAN + instants_of(keyed.keys[index])
            periods = self.periods(binding.period)
            side = "end" if binding.period is INTERVAL else "start"
            period_keys = periods["entity"].cast(pl.Int64) * TIME_SPAN + periods[side]
            parents = _look_up(period_keys, _hour_of(moments) if binding.period is HOUR else moments)
        self._row_parents[binding.identity] = parents.drop_nulls()
        return LookupRows(keyed.rows, index.filter(parents.is_not_null()))

    def _activity_keys(self, table: Table) -> pl.Series:
        """The keys of an activity table's rows inside the time ranges. Each entity is its own group."""
        matched = tuple((name, name) for name in self.spec.entity.keys)
        keys = self._tables.keyed(Binding(Lookup(table.name, table), matched)).keys
        if self.time_ranges is None or (table.time and table.time.kind in DATES):
            return keys
        bases = [entity * TIME_SPAN + int(_is_by_interval(table)) for entity in range(self.entities.height)]
        edges = [min(max(edge, 0), TIME_SPAN - 1) for stretch in self.time_ranges for edge in stretch]
        found = keys.search_sorted(pl.Series([base + edge for base in bases for edge in edges], dtype=pl.Int64))
        first, last = found.gather_every(2), found.gather_every(2, offset=1)
        return keys[expand(first, last)[1]]

    def _activity_hours(self, table: Table) -> pl.Series:
        if table not in self._active_hours:
            hours = _hour_of(self._activity_keys(table) - int(_is_by_interval(table)))
            self._active_hours[table] = hours.filter(hours.ne_missing(hours.shift(1)))
        return self._active_hours[table]

    def _hours_between(self, entities: pl.Series, begin: pl.Series, end: pl.Series) -> pl.Series:
        """The keys of each entity's hours from `begin` to `end`, as far as they are inside the time ranges."""
        if self.time_ranges:
            entities = pl.concat([entities] * len(self.time_ranges))
            begin, end = (pl.concat([edge.clip(*stretch) for stretch in self.time_ranges]) for edge in (begin, end))
        stretch, hours = expand(begin // calendar.HOUR, end // calendar.HOUR)
        return entities[stretch].cast(pl.Int64) * TIME_SPAN + hours.cast(pl.Int64) * calendar.HOUR

    def _calendar(self) -> dict[Grain, pl.DataFrame]:
        """The hours, days and months in which each entity is to be settled."""
        spec = self.spec
        found: dict[Grain, list[pl.Series]] = {grain: [] for grain in (HOUR, DAY, MONTH)}
        for table in spec.activity:
            if table.time and table.time.kind in DATES:
                found[DAY if table.time.kind is Kind.DAY else MONTH].append(self._activity_keys(table))
            else:
                found[HOUR].append(self._activity_hours(table))
        if spec.entity.term:
            return self._calendar_of_terms(*(self.entities[column] for column in spec.entity.term))
        if spec.every_hour_of:
            whole = _periods_of(found)[spec.every_hour_of]
            found[HOUR].append(self._hours_between(whole["entity"], whole["start"], whole["end"]))
        found[HOUR] += [self._activity_hours(table) + calendar.HOUR for table in spec.carried]
        return _periods_of(found)

    def _calendar_of_terms(self, first: pl.Series, last: pl.Series) -> dict[Grain, pl.DataFrame]:
        """An entity with a term has all its hours and no others, whatever rows it has."""
        everyone = pl.int_range(self.entities.height, dtype=pl.UInt32, eager=True)
        hours = self._hours_between(everyone, calendar.day_starts(first), calendar.day_starts(last + calendar.ONE_DAY))
        return _periods_of({HOUR: [hours], DAY: [], MONTH: []})

    @functools.cached_property
    def _clock_rows(self) -> KeyedRows:
        entity = self.spec.entity
        if entity.clock is None:
            raise LookupError(f"a {entity.name} has no clock")
        return self._tables.keyed(Binding.of(entity.clock, entity.attributes))

    @functools.cached_property
    def _clock(self) -> Clock:
        rows = self._clock_rows.rows
        seconds = rows["seconds"] // MILLION if "seconds" in rows else pl.Series(dtype=pl.Int64)
        return Clock(self._clock_rows.keys, seconds)

    def _intervals(self) -> pl.DataFrame:
        hours = self.periods(HOUR).with_row_index("hour")
        own = [table for table in self.spec.activity if _is_by_interval(table)]
        if self.spec.online is not None and hours.height:
            online = Evaluator(self).column(self.spec.online).fill_null(True)
            for table in own:
                online |= _look_up(self._activity_hours(table), hours["key"]).is_not_null()
            hours = hours.filter(online)
        hours = hours.with_columns(clock_key=self._clock_rows.groups[hours["entity"]] * TIME_SPAN + hours["start"])
        entity_ends = [self._activity_keys(table) for table in own]
        intervals = build_intervals(hours, self._clock, entity_ends).rename({"hour": "parent"})
        return intervals.with_columns(entity=self.periods(HOUR)["entity"][intervals["parent"]])


def _periods_of(keys_found: dict[Grain, list[pl.Series]]) -> dict[Grain, pl.DataFrame]:
    """The hours, days and months with these keys, and also the days and months that hold them."""
    found = {grain: [pl.Series(dtype=pl.Int64), *parts] for grain, parts in keys_found.items()}
    periods, parent_keys = {}, {}
    for grain, coarser in ((HOUR, DAY), (DAY, MONTH), (MONTH, ENTITY)):
        keys = pl.concat([part.alias("") for part in found[grain]]).unique().sort()
        entity, start = keys // TIME_SPAN, instants_of(keys)
        day = calendar.days_of(start)
        if grain is HOUR:
            end = start + calendar.HOUR
        else:
            end = calendar.day_starts(day.dt.offset_by("1d" if grain is DAY else "1mo"))
        periods[grain] = pl.DataFrame(
            {"key": keys, "entity": entity.cast(pl.UInt32), "start": start, "end": end, "day": day}
        )
        if coarser is not ENTITY:
            parent_keys[grain] = entity * TIME_SPAN + calendar.day_starts(
                day if grain is HOUR else day.dt.month_start()
            )
            found[coarser].append(parent_keys[grain])
    for grain, coarser in ((HOUR, DAY), (DAY, MONTH)):
        periods[grain] = periods[grain].with_columns(parent=periods[coarser]["key"].search_sorted(parent_keys[grain]))
    periods[MONTH] = periods[MONTH].with_columns(parent="entity")
    return periods


def _is_by_interval(table: Table) -> bool:
    return table.time is not None and table.time.kind is Kind.INTERVAL_END


def _hour_of(keys: pl.Series) -> pl.Series:
    instants = instants_of(keys)
    return keys - instants + instants // calendar.HOUR * calendar.HOUR


def _look_up(keys: pl.Series, sought: pl.Series) -> pl.Series:
    """Where each sought key is among sorted ones; null if it is not."""
    if keys.is_empty():
        return pl.Series(dtype=pl.UInt32).clear(sought.len())
    index = keys.search_sorted(sought).clip(upper_bound=keys.len() - 1)
    hit = keys[index] == sought
    return index if hit.all() else index.zip_with(hit, exact.null_like(index))
