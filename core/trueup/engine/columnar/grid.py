"""Builds the rows that formulas run on: some entities, their periods, and the table rows that match each period.

Every join of the engine is here. Rows are matched by sorted integer keys, `group × TIME_SPAN + instant`, where a group
is the entities that look up the same key values, such as the resources at one price location.
"""

import functools
from collections.abc import Callable
from typing import Any, cast

import attrs
import polars as pl

from trueup.engine.columnar.grid_spec import GridSpec
from trueup.engine.columnar.intervals import Clock, build_intervals
from trueup.formula import exact
from trueup.formula.grains import CONSTANT, DAY, ENTITY, HOUR, INTERVAL, MONTH, Binding, Grain, Lookup, RowGrain
from trueup.formula.graph import TIME_SPAN, Evaluator, LookupRows, expand, instants_of
from trueup.formula.inputs import Cell
from trueup.schema import calendar
from trueup.schema.columns import DATES, MILLION, Kind
from trueup.schema.filters import as_held
from trueup.schema.table import Table
from trueup.store.store import Store

TimeRange = tuple[int, int] | None


@attrs.frozen
class _KeyedRows:
    """A table's sorted keys, with the group that each entity belongs to. `order` sorts the rows, if they need it."""

    unsorted: pl.DataFrame
    order: pl.Series | None
    keys: pl.Series
    groups: pl.Series

    @functools.cached_property
    def rows(self) -> pl.DataFrame:
        """The row of each key. A table that only gives entities their hours is never copied for this."""
        return self.unsorted if self.order is None else self.unsorted[self.order]


class PeriodGrid:
    """The `Grid` for some entities, with its periods and joins built on first use.

    `entities` has a row for each entity, with its attributes, in order. `time_range` limits the periods.
    """

    def __init__(
        self,
        store: Store,
        spec: GridSpec,
        entities: pl.DataFrame,
        time_range: TimeRange = None,
        read: Callable[[Table, frozenset[str] | None], pl.DataFrame] | None = None,
    ) -> None:
        self.store, self.spec, self.entities, self.time_range = store, spec, entities, time_range
        self._read = read or functools.cache(store.read)
        self._periods: dict[Grain, pl.DataFrame] = {}
        self._keyed_rows: dict[tuple[object, ...], _KeyedRows] = {}
        self._lookups: dict[str, LookupRows] = {}
        self._row_parents: dict[str, pl.Series] = {}
        self._groupings: dict[tuple[tuple[str, str], ...], tuple[pl.DataFrame, pl.Series]] = {}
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

    def find(self, binding: Binding) -> LookupRows:
        if binding.identity not in self._lookups:
            self._lookups[binding.identity] = self._find(binding)
        return self._lookups[binding.identity]

    def largest(self, cell: Cell) -> int:
        """A whole number that bounds the absolute values in a cell's column, on all days."""
        values = cell.binding.table.cells(self._keyed(cell.binding).rows, cell.column.name)
        return cast(int, values.abs().max() or 0) // MILLION + 1

    def _find(self, binding: Binding) -> LookupRows:
        keyed, grain = self._keyed(binding), binding.grain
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

    def _find_several(self, binding: Binding, keyed: _KeyedRows) -> LookupRows:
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

    def _keyed(self, binding: Binding) -> _KeyedRows:
        cache_key = binding.table, binding.matched, binding.lookup.where
        if cache_key not in self._keyed_rows:
            table, aliases = binding.table, self.store.contents.aliases
            fixed = {name: as_held(table.by_name[name], value, aliases) for name, value in binding.lookup.where}
            self._keyed_rows[cache_key] = self._build_keyed(table, dict(binding.matched), fixed)
        return self._keyed_rows[cache_key]

    def _build_keyed(self, table: Table, matched: dict[str, str], fixed: dict[str, Any]) -> _KeyedRows:
        """Read the rows whose `matched` columns equal an entity's attributes, and that have the `fixed` values."""
        owner = table.owner.name if table.owner else ""
        owners = None
        if owner in matched:
            owners = frozenset(self.entities[matched[owner]].drop_nulls().to_list())
        elif owner in fixed:
            owners = frozenset([fixed[owner]])
        rows = self._read(table, owners)
        for column, value in fixed.items():
            rows = rows.filter(table.cells(rows, column) == value)
        if matched:
            known, groups = self._grouping(matched)
            keys = _groups_of_owners(rows[owner], known[owner]) if list(matched) == [owner] else _groups(rows, known)
            if keys.has_nulls():
                rows, keys = rows.filter(keys.is_not_null()), keys.drop_nulls()
        else:
            groups, keys = (pl.zeros(each.height, dtype=pl.Int64, eager=True) for each in (self.entities, rows))
        keys *= TIME_SPAN
        if table.time:
            keys += calendar.day_starts(rows[table.time.name]) if table.time.kind in DATES else rows[table.time.name]
        if keys.is_sorted():
            return _KeyedRows(rows, None, keys, groups)
        order = keys.to_frame("key").select(pl.arg_sort_by("key", maintain_order=True)).to_series()
        return _KeyedRows(rows, order, keys[order], groups)

    def _grouping(self, matched: dict[str, str]) -> tuple[pl.DataFrame, pl.Series]:
        """The distinct key values that the entities look up, in order, and which of them each entity does."""
        cache_key = tuple(matched.items())
        if cache_key not in self._groupings:
            sought = self.entities.select(**matched)
            known = sought.unique().sort(list(matched))
            self._groupings[cache_key] = known, _groups(sought, known)
        return self._groupings[cache_key]

    def _activity_keys(self, table: Table) -> pl.Series:
        """The keys of an activity table's rows inside the time range. Each entity is its own group."""
        matched = tuple((name, name) for name in self.spec.entity.keys)
        keys = self._keyed(Binding(Lookup(table.name, table), matched)).keys
        if self.time_range is None or (table.time and table.time.kind in DATES):
            return keys
        moments = instants_of(keys) - int(_is_by_interval(table))
        return keys.filter((moments >= self.time_range[0]) & (moments < self.time_range[1]))

    def _activity_hours(self, table: Table) -> pl.Series:
        if table not in self._active_hours:
            hours = _hour_of(self._activity_keys(table) - int(_is_by_interval(table)))
            self._active_hours[table] = hours.filter(hours.ne_missing(hours.shift(1)))
        return self._active_hours[table]

    def _hours_between(self, entities: pl.Series, begin: pl.Series, end: pl.Series) -> pl.Series:
        """The keys of each entity's hours from `begin` to `end`, as far as they are inside the time range."""
        if self.time_range:
            begin, end = begin.clip(*self.time_range), end.clip(*self.time_range)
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
            first, last = (self.entities[column] for column in spec.entity.term)
            begin, end = calendar.day_starts(first), calendar.day_starts(last + calendar.ONE_DAY)
            everyone = pl.int_range(self.entities.height, dtype=pl.UInt32, eager=True)
            found[HOUR].append(self._hours_between(everyone, begin, end))
        if spec.every_hour_of:
            whole = _periods_of(found)[spec.every_hour_of]
            found[HOUR].append(self._hours_between(whole["entity"], whole["start"], whole["end"]))
        found[HOUR] += [self._activity_hours(table) + calendar.HOUR for table in spec.carried]
        return _periods_of(found)

    @functools.cached_property
    def _clock_rows(self) -> _KeyedRows:
        entity = self.spec.entity
        if entity.clock is None:
            raise LookupError(f"a {entity.name} has no clock")
        return self._keyed(Binding.of(entity.clock, entity.attributes))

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


def _groups(rows: pl.DataFrame, known: pl.DataFrame) -> pl.Series:
    """For each row, the number of the row of `known` that has the same values; null if none has."""
    numbered, names = known.with_columns(_group=pl.int_range(pl.len())), known.columns
    return rows.select(names).join(numbered, on=names, how="left", maintain_order="left", nulls_equal=True)["_group"]


def _groups_of_owners(owners: pl.Series, known: pl.Series) -> pl.Series:
    """As `_groups`, for rows in the order of their owners, who are all known. It compares only a few of the names."""
    firsts = owners.search_sorted(known.drop_nulls())
    after = firsts.search_sorted(exact.row_numbers(owners.len()), side="right")
    return exact.recast(after, pl.Int64) + (known.null_count() - 1)
