"""The nodes that move values between grains and along time, so that no rule needs a join."""

from __future__ import annotations

from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import polars as pl

from trueup.formula import exact
from trueup.formula.exact import Exact
from trueup.formula.grains import ENTITY, INTERVAL, Grain
from trueup.formula.graph import (
    TIME_SPAN,
    Evaluator,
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


def _moved(wanted: RowRequest, index: pl.Series) -> RowRequest:
    return wanted.with_columns(row=index[wanted["row"]]).drop_nulls("row")


def _stretches(wanted: RowRequest, first: pl.Series, last: pl.Series) -> RowRequest:
    """For each wanted row, the rows from its `first` up to, but without, its `last`."""
    of, rows = expand(first[wanted["row"]], last[wanted["row"]])
    return pl.DataFrame({"tag": wanted["tag"][of], "row": rows})


class Broadcast(Node):
    """A coarse value seen from each finer row, or a period's value seen from a window onto it."""

    def __init__(self, inner: Node, grain: Grain, *, looking: bool = False) -> None:
        super().__init__(inner.kind, grain, [inner, *_edges(grain)], looking)
        self.choices, self.looking = inner.choices, looking

    def index(self, ev: Evaluator) -> pl.Series:
        if self.looking and isinstance(self.grain, WindowGrain):
            return ev.up(self.grain.over, self.args[0].grain)[ev.seen(self.grain)]
        return ev.up(self.grain, self.args[0].grain)

    def compute(self, ev: Evaluator) -> Any:
        value = ev.get(self.args[0])
        # A condition that is the same for every row lets later steps skip whole branches.
        if self.kind is ValueType.FLAG and not value.has_nulls() and (value.all() or not value.any()):
            return value.head(1)
        return take(value, self.index(ev))

    def reads(self, ev: Evaluator, wanted: RowRequest) -> Reads:
        yield self.args[0], _moved(wanted, self.index(ev))


def _edges(grain: Grain) -> list[Node]:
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
        super().__init__(inner.kind, per, [inner, *([on] if on else []), *_edges(inner.grain)], on is not None)
        self.on = on

    def groups(self, ev: Evaluator) -> tuple[pl.Series | None, pl.Series]:
        """The order that brings each group's rows together, if they are not so already, and the groups' edges."""
        fine = self.args[0].grain
        if self.on is None:
            return None, ev.edges(fine, self.grain)
        # A row that cannot be booked stays in its own period, and makes that period's total missing.
        booked = ev.locate(self.grain, fine, ev.seconds(self.on)).fill_null(ev.up(fine, self.grain))
        order = booked.arg_sort()
        return order, edges_of(booked[order], ev.size(self.grain))

    def _stranded(self, ev: Evaluator, on: Node) -> pl.Series:
        """Which rows, other than zeros, are booked to a period that their entity does not have."""
        inner, seconds = self.args[0], ev.seconds(on)
        nowhere = ev.locate(self.grain, inner.grain, seconds).is_null() & seconds.is_not_null()
        return nowhere & exact.compare("≠", ev.number(inner), exact.ZERO).fill_null(True)

    def compute(self, ev: Evaluator) -> Any:
        inner, rows = self.args[0], ev.size(self.args[0].grain)
        value = ev.get(inner)
        if self.on is not None and rows:
            value = only_where(~ev.missing(self.on) & ~self._stranded(ev, self.on), value)
        order, edges = self.groups(ev)
        value = value if order is None else take(value, order)

        def count(flags: pl.Series) -> pl.Series:
            return exact.sums(Exact(flags.cast(pl.Int64), 1, int(flags.any())), rows, edges).data

        if self.kind is ValueType.FLAG:
            result: Any = count(value.fill_null(False)) > 0
            result = only_where(result | (count(value.is_null()) == 0), result) if value.has_nulls() else result
        else:
            result = exact.sums(value, rows, edges)
        if isinstance(inner.grain, WindowGrain):
            begin, end = ev.seconds(inner.grain.begin), ev.seconds(inner.grain.end)
            return only_where(begin.is_not_null() & end.is_not_null(), result)
        return result

    def reads(self, ev: Evaluator, wanted: RowRequest) -> Reads:
        order, edges = self.groups(ev)
        rows = _stretches(wanted, edges[:-1], edges[1:])
        rows = rows if order is None else _moved(rows, order)
        yield self.args[0], rows
        if self.on is not None:
            yield self.on, rows
        for edge in _edges(self.args[0].grain):
            yield edge, wanted

    def missing_values(self, ev: Evaluator, wanted: RowRequest) -> Iterator[MissingValue]:
        fine = self.args[0].grain
        if self.on is not None and ev.size(fine):
            periods = ev.up(fine, self.grain).filter(self._stranded(ev, self.on))
            cause = f"a row is booked to a {self.grain.name} in which its entity has no activity"
            cure = f"Add rows for the {self.grain.name} that it is booked to."
            yield MissingValue(
                wanted.filter(pl.col("row").is_in(periods.implode())).with_columns(cause=pl.lit(cause)), cure
            )


class At(Node):
    """A period's value at an instant. Its arguments are the value, the instant and what stands in for no period."""

    def __init__(self, value: Node, when: Node, otherwise: Node | None) -> None:
        super().__init__(value.kind, when.grain, [value, when, *([otherwise] if otherwise else [])])
        self.choices = value.choices

    def index(self, ev: Evaluator) -> pl.Series:
        return ev.locate(self.args[0].grain, self.grain, ev.seconds(self.args[1]))

    def compute(self, ev: Evaluator) -> Any:
        seconds, index = ev.seconds(self.args[1]), self.index(ev)
        value = take(ev.get(self.args[0]), index)
        if len(self.args) == 3:
            value = pick(index.is_null(), ev.get(self.args[2]), value)
        return only_where(seconds.is_not_null(), value)

    def reads(self, ev: Evaluator, wanted: RowRequest) -> Reads:
        index = self.index(ev)
        yield self.args[0], _moved(wanted, index)
        yield self.args[1], wanted
        for otherwise in self.args[2:]:
            yield otherwise, where_true(index.is_null(), wanted)

    def missing_values(self, ev: Evaluator, wanted: RowRequest) -> Iterator[MissingValue]:
        seconds = ev.seconds(self.args[1])
        outside = where_true(self.index(ev).is_null() & seconds.is_not_null(), wanted)
        if len(self.args) == 2 and outside.height:
            cause = f"there is no {self.args[0].grain.name} with data at " + calendar.iso_column(
                calendar.eastern(seconds[outside["row"]])
            )
            yield MissingValue(outside.with_columns(cause=cause), "Add the rows for that time.")


class Nearby(Node):
    """Whether a condition holds in a period, or in some before or after it. Offline periods count, as false."""

    def _reach(self, ev: Evaluator) -> tuple[pl.Series, int, int]:
        before, after = (int(value) if isinstance(value := ev.at(arg, 0), Fraction) else 0 for arg in self.args[1:])
        places = ev.grid.interval_positions() if self.grain is INTERVAL else ev.grid.starts(self.grain) // calendar.HOUR
        return ev.moments(self.grain, places), min(before, TIME_SPAN // 4), min(after, TIME_SPAN // 4)

    def compute(self, ev: Evaluator) -> Any:
        flags = ev.column(self.args[0])
        places, before, after = self._reach(ev)

        def near(marked: pl.Series) -> pl.Series:
            if not marked.any():
                return marked
            at = places.zip_with(marked, places.clear(1))
            behind = (places - at.fill_null(strategy="forward") <= before).fill_null(False) if before else marked
            ahead = (at.fill_null(strategy="backward") - places <= after).fill_null(False) if after else marked
            return behind | ahead

        result = near(flags.fill_null(False))
        return only_where(result | ~near(flags.is_null()), result) if flags.has_nulls() else result

    def reads(self, ev: Evaluator, wanted: RowRequest) -> Reads:
        places, before, after = self._reach(ev)
        first, last = places.search_sorted(places - before), places.search_sorted(places + after, side="right")
        yield self.args[0], _stretches(wanted, first, last)
        yield from ((arg, wanted) for arg in self.args[1:])


class RunEnd(Node):
    """When an unbroken run of periods ends. Its arguments are the condition, the run's beginning and a limit."""

    def _stops(self, ev: Evaluator) -> tuple[pl.Series, pl.Series, pl.Series]:
        """For each row: its first period, when its run stops, and whether a missing condition stopped it."""
        period, since = self.args[0].grain, ev.seconds(self.args[1])
        first = ev.locate(period, self.grain, since)
        if not ev.size(period):
            return first, since, pl.Series([False])
        flags, keys = ev.column(self.args[0]), ev.keys(period)
        starts, ends = ev.grid.starts(period), ev.grid.ends(period)
        holds = flags.fill_null(False)
        breaks = ~holds | (keys.shift(-1) != keys + ends - starts).fill_null(True)
        stoppers = breaks.arg_true()
        last = stoppers[stoppers.search_sorted(first.fill_null(0))].zip_with(first.is_not_null(), first.clear(1))
        stops = ends[last].zip_with(holds[last], starts[last]).fill_null(since)
        return first, stops, flags.is_null()[last].fill_null(False)

    def compute(self, ev: Evaluator) -> Any:
        _, stops, doubtful = self._stops(ev)
        until = ev.seconds(self.args[2])
        end = exact.zipped(stops < until, stops, until)
        return instants(only_where(~(doubtful & (stops < until)), end))

    def reads(self, ev: Evaluator, wanted: RowRequest) -> Reads:
        first, stops, _ = self._stops(ev)
        until = ev.seconds(self.args[2])
        reach = ev.moments(self.grain, exact.zipped(stops < until, stops + 1, until)).fill_null(0)
        yield self.args[0], _stretches(wanted, first, ev.keys(self.args[0].grain).search_sorted(reach))
        yield from ((arg, wanted) for arg in self.args[1:])
