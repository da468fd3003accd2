"""The nodes that move values between grains and along time, so that no rule needs a join."""

from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import polars as pl

from trueup.formula import exact
from trueup.formula.grains import ENTITY, INTERVAL, Grain
from trueup.formula.graph import (
    TIME_SPAN,
    Evaluator,
    FlaggedReads,
    MissingValue,
    Node,
    Reads,
    RowRequest,
    ValueType,
    WindowGrain,
    edges_of,
    expand,
)
from trueup.formula.inputs import instants
from trueup.formula.operators import only_where, pick, take, where_true
from trueup.schema import calendar


def _map_rows(request: RowRequest, index: pl.Series) -> RowRequest:
    return request.with_columns(row=index[request["row"]]).drop_nulls("row")


def _row_ranges(request: RowRequest, first: pl.Series, last: pl.Series) -> RowRequest:
    """Replace each requested row by the rows from its `first` up to, but not including, its `last`."""
    of, rows = expand(first[request["row"]], last[request["row"]])
    return pl.DataFrame({"tag": request["tag"][of], "row": rows})


class Broadcast(Node):
    """Repeats a coarse value in each finer row.

    With `through_window`, each row of a window gets the value of the period that it covers instead.
    """

    def __init__(self, inner: Node, grain: Grain, *, through_window: bool = False) -> None:
        super().__init__(inner.kind, grain, [inner, *window_bounds(grain)], through_window)
        self.choices, self.through_window = inner.choices, through_window
        self.is_row_wise = not through_window

    def index(self, ev: Evaluator) -> pl.Series:
        if self.through_window and isinstance(self.grain, WindowGrain):
            return ev.coarse_rows(self.grain.over, self.args[0].grain)[ev.window_periods(self.grain)]
        return ev.coarse_rows(self.grain, self.args[0].grain)

    def compute(self, ev: Evaluator) -> Any:
        value = ev.get(self.args[0])
        # A condition that is the same for every row lets later steps skip whole branches.
        if self.kind is ValueType.FLAG and not value.has_nulls() and (value.all() or not value.any()):
            return value.head(1)
        return take(value, self.index(ev))

    def reads(self, ev: Evaluator, request: RowRequest) -> Reads:
        yield self.args[0], _map_rows(request, self.index(ev))


def window_bounds(grain: Grain) -> list[Node]:
    """The nodes for a window's beginning and end. Any other grain has none."""
    return [grain.begin, grain.end] if isinstance(grain, WindowGrain) else []


class Boundary(Node):
    """The instant at which each period starts or ends."""

    def __init__(self, period: Grain, side: str) -> None:
        super().__init__(ValueType.INSTANT, period, detail=side)
        self.side = side

    def compute(self, ev: Evaluator) -> Any:
        return instants(ev.grid.starts(self.grain) if self.side == "start" else ev.grid.ends(self.grain))


class ClockEnd(Node):
    """The instant at which the intervals on file for each entity end."""

    def __init__(self) -> None:
        super().__init__(ValueType.INSTANT, ENTITY)

    def compute(self, ev: Evaluator) -> Any:
        return instants(ev.grid.clock_ends())


class Total(Node):
    """A sum over finer rows, or for a condition whether any of them holds. With `on`, rows are booked by that time."""

    def __init__(self, inner: Node, per: Grain, on: Node | None = None) -> None:
        args = [inner] if on is None else [inner, on]
        super().__init__(inner.kind, per, [*args, *window_bounds(inner.grain)], on is not None)
        self.on = on

    def groups(self, ev: Evaluator) -> tuple[pl.Series | None, pl.Series]:
        """The order that brings each group's rows together, if they are not so already, and the groups' edges."""
        fine = self.args[0].grain
        if self.on is None:
            return None, ev.edges(fine, self.grain)
        # A row that cannot be booked stays in its own period, and makes that period's total missing.
        booked = ev.locate(self.grain, self.on).fill_null(ev.coarse_rows(fine, self.grain))
        order = booked.arg_sort()
        return order, edges_of(booked[order], ev.size(self.grain))

    def _unbookable(self, ev: Evaluator, on: Node) -> pl.Series:
        """Which rows, other than zeros, are booked to a period that their entity does not have."""
        inner, seconds = self.args[0], ev.seconds(on)
        nowhere = ev.locate(self.grain, on).is_null() & seconds.is_not_null()
        return nowhere & exact.compare("≠", ev.number(inner), exact.ZERO).fill_null(True)

    def compute(self, ev: Evaluator) -> Any:
        inner, rows = self.args[0], ev.size(self.args[0].grain)
        value = ev.get(inner)
        if self.on is not None and rows:
            value = only_where(~ev.missing(self.on) & ~self._unbookable(ev, self.on), value)
        order, edges = self.groups(ev)
        value = value if order is None else take(value, order)
        if self.kind is ValueType.FLAG:
            result: Any = exact.any_between(value, rows, edges)
            if value.has_nulls():
                result = only_where(result | ~exact.any_between(value.is_null(), rows, edges), result)
        else:
            result = exact.sums(value, rows, edges)
        if isinstance(inner.grain, WindowGrain):
            begin, end = ev.seconds(inner.grain.begin), ev.seconds(inner.grain.end)
            return only_where(exact.is_known(begin) & exact.is_known(end), result)
        return result

    def reads(self, ev: Evaluator, request: RowRequest) -> Reads:
        order, edges = self.groups(ev)
        rows = _row_ranges(request, edges[:-1], edges[1:])
        rows = rows if order is None else _map_rows(rows, order)
        yield self.args[0], rows
        if self.on is not None:
            yield self.on, rows
        for edge in window_bounds(self.args[0].grain):
            yield edge, request

    def reads_flagged(self, ev: Evaluator, rows: pl.Series) -> FlaggedReads:
        fine = self.args[0].grain
        if self.on is not None or window_bounds(fine):
            return super().reads_flagged(ev, rows)
        return iter([(self.args[0], exact.take_rows(rows, ev.coarse_rows(fine, self.grain)))])

    def missing_values(self, ev: Evaluator, request: RowRequest) -> Iterator[MissingValue]:
        fine = self.args[0].grain
        if self.on is not None and ev.size(fine):
            periods = ev.coarse_rows(fine, self.grain).filter(self._unbookable(ev, self.on))
            cause = f"a row is booked to a {self.grain.name} in which its entity has no activity"
            fix = f"Add rows for the {self.grain.name} that it is booked to."
            affected = request.filter(pl.col("row").is_in(periods.implode()))
            yield MissingValue(affected.with_columns(cause=pl.lit(cause)), fix)


class Extreme(Total):
    """The least or the greatest of the finer rows, as `op` says. It is missing if any of them is, or there are none."""

    def __init__(self, inner: Node, per: Grain, op: str) -> None:
        Node.__init__(self, inner.kind, per, [inner, *window_bounds(inner.grain)], op)
        self.on, self.op = None, op

    def index(self, ev: Evaluator) -> pl.Series:
        """For each period, the finer row that gives its value: the first missing one, or else the first extreme."""
        fine = self.args[0].grain
        values = exact.full_length(ev.exact(self.args[0]).data, ev.size(fine))
        rows = pl.DataFrame({"of": ev.coarse_rows(fine, self.grain), "value": values}).with_row_index()
        rows = rows.sort("of", "value", descending=[False, self.op == "greatest"], maintain_order=True)
        best = rows.filter(rows["of"].is_first_distinct())
        return pl.Series(dtype=pl.UInt32).clear(ev.size(self.grain)).scatter(best["of"], best["index"])

    def compute(self, ev: Evaluator) -> Any:
        return take(ev.get(self.args[0]), self.index(ev))

    def missing_values(self, ev: Evaluator, request: RowRequest) -> Iterator[MissingValue]:
        cause = f"the {self.grain.name} has no {self.args[0].grain.name} to take the {self.op} of"
        empty = where_true(self.index(ev).is_null(), request).with_columns(cause=pl.lit(cause))
        yield MissingValue(empty, "Add the rows, or have the plugin's author guard it with count().")


class At(Node):
    """A period's value at an instant. Its arguments are the value, the instant and an optional fallback."""

    def __init__(self, value: Node, when: Node, otherwise: Node | None) -> None:
        args = [value, when] if otherwise is None else [value, when, otherwise]
        super().__init__(value.kind, when.grain, args)
        self.choices = value.choices

    def index(self, ev: Evaluator) -> pl.Series:
        return ev.locate(self.args[0].grain, self.args[1])

    def compute(self, ev: Evaluator) -> Any:
        seconds, index = ev.seconds(self.args[1]), self.index(ev)
        value = take(ev.get(self.args[0]), index)
        if len(self.args) == 3:
            value = pick(index.is_null(), ev.get(self.args[2]), value)
        return only_where(exact.is_known(seconds), value)

    def reads(self, ev: Evaluator, request: RowRequest) -> Reads:
        index = self.index(ev)
        yield self.args[0], _map_rows(request, index)
        yield self.args[1], request
        for otherwise in self.args[2:]:
            yield otherwise, where_true(index.is_null(), request)

    def missing_values(self, ev: Evaluator, request: RowRequest) -> Iterator[MissingValue]:
        seconds = ev.seconds(self.args[1])
        outside = where_true(self.index(ev).is_null() & seconds.is_not_null(), request)
        if len(self.args) == 2 and outside.height:
            times = calendar.iso_column(calendar.eastern(seconds[outside["row"]]))
            cause = f"there is no {self.args[0].grain.name} with data at " + times
            yield MissingValue(outside.with_columns(cause=cause), "Add the rows for that time.")


class Nearby(Node):
    """Whether a condition holds in a period, or in some before or after it. Offline periods count, as false."""

    def _positions(self, ev: Evaluator) -> tuple[pl.Series, int, int]:
        """Each period's position in time as a sort key, and how many periods to look before and after it."""
        before, after = (int(value) if isinstance(value := ev.at(arg, 0), Fraction) else 0 for arg in self.args[1:])
        positions = (
            ev.grid.interval_positions() if self.grain is INTERVAL else ev.grid.starts(self.grain) // calendar.HOUR
        )
        return ev.time_keys(self.grain, positions), min(before, TIME_SPAN // 4), min(after, TIME_SPAN // 4)

    def compute(self, ev: Evaluator) -> Any:
        flags, around = ev.column(self.args[0]), self._positions(ev)
        result = _any_near(flags.fill_null(False), *around)
        return only_where(result | ~_any_near(flags.is_null(), *around), result) if flags.has_nulls() else result

    def reads_flagged(self, ev: Evaluator, rows: pl.Series) -> FlaggedReads:
        positions, before, after = self._positions(ev)
        yield self.args[0], _any_near(rows, positions, before=after, after=before)
        yield from ((arg, rows) for arg in self.args[1:])

    def ranges(self, ev: Evaluator) -> tuple[pl.Series, pl.Series]:
        """For each row, the first row that it looks at, and the one after the last."""
        positions, before, after = self._positions(ev)
        return positions.search_sorted(positions - before), positions.search_sorted(positions + after, side="right")

    def reads(self, ev: Evaluator, request: RowRequest) -> Reads:
        yield self.args[0], _row_ranges(request, *self.ranges(ev))
        yield from ((arg, request) for arg in self.args[1:])


def _any_near(marked: pl.Series, positions: pl.Series, before: int, after: int) -> pl.Series:
    """For each row, whether it is marked, or one within so many positions before or after it is."""
    if not marked.any():
        return marked
    at = positions.zip_with(marked, exact.null_like(positions))
    behind = (positions - at.fill_null(strategy="forward") <= before).fill_null(False) if before else marked
    ahead = (at.fill_null(strategy="backward") - positions <= after).fill_null(False) if after else marked
    return behind | ahead


class RunEnd(Node):
    """When an unbroken run of periods ends. Its arguments are the condition, the run's beginning and a limit."""

    def _stops(self, ev: Evaluator) -> tuple[pl.Series, pl.Series, pl.Series]:
        """For each row: its first period, when its run stops, and whether a missing condition stopped it."""
        period, since = self.args[0].grain, ev.seconds(self.args[1])
        first = ev.locate(period, self.args[1])
        if not ev.size(period):
            return first, since, pl.Series([False])
        flags, keys = ev.column(self.args[0]), ev.start_keys(period)
        starts, ends = ev.grid.starts(period), ev.grid.ends(period)
        holds = exact.is_true(flags)
        breaks = ~holds | (keys.shift(-1) != keys + ends - starts).fill_null(True)
        break_rows = exact.true_rows(breaks)
        last = break_rows[break_rows.search_sorted(first.fill_null(0))].zip_with(first.is_not_null(), first.clear(1))
        stops = ends[last].zip_with(holds[last], starts[last]).fill_null(since)
        return first, stops, flags.is_null()[last].fill_null(False)

    def compute(self, ev: Evaluator) -> Any:
        _, stops, stopped_by_missing = self._stops(ev)
        until = ev.seconds(self.args[2])
        end = exact.zipped(stops < until, stops, until)
        return instants(only_where(~(stopped_by_missing & (stops < until)), end))

    def reads(self, ev: Evaluator, request: RowRequest) -> Reads:
        first, stops, _ = self._stops(ev)
        until = ev.seconds(self.args[2])
        reach = ev.time_keys(self.grain, exact.zipped(stops < until, stops + 1, until)).fill_null(0)
        yield self.args[0], _row_ranges(request, first, ev.start_keys(self.args[0].grain).search_sorted(reach))
        yield from ((arg, request) for arg in self.args[1:])
