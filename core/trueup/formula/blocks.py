"""The nodes for stepped offer curves.

A curve is prepared once for each of its own rows, as a short table of segments with their running areas. A finer
row then finds its segment by binary search, in a handful of column operations whatever the number of points.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, cast

import attrs
import polars as pl

from trueup.formula import exact
from trueup.formula.evaluator import Evaluator
from trueup.formula.exact import ZERO, Exact
from trueup.formula.grains import Grain
from trueup.formula.nodes import TRUE, Node, Reads, Type, Wanted, only_where, where_true


def _stack(columns: Sequence[Exact], rows: int) -> Exact:
    """Columns end to end, so that entry `k` of row `r` is at `k × rows + r`."""
    data, scale, bound = exact.aligned(*columns)
    return Exact(pl.concat([exact.full_length(part, rows).alias("") for part in data], rechunk=True), scale, bound)


@attrs.frozen(slots=False)
class Segments:
    """`edges` holds where each block starts, then where the last ends; `prices` holds each block's price.

    A row with fewer points than others repeats its last edge and price. Rows that are not `known` hold zeros.
    """

    rows: int
    edges: list[Exact]
    prices: list[Exact]
    has_points: pl.Series
    known: pl.Series

    def is_null(self) -> pl.Series:
        return ~self.known

    @functools.cached_property
    def price_below(self) -> pl.Series:
        """Where the first price goes on below the curve's start."""
        return exact.compare("≤", self.edges[0], ZERO)

    @functools.cached_property
    def all_edges(self) -> Exact:
        return _stack([*self.edges, self.edges[-1]], self.rows)

    @functools.cached_property
    def slopes(self) -> Exact:
        """The price of each segment: below the start, then each block. The last block runs on without end."""
        below = cast(Exact, exact.choose(self.price_below, self.prices[0], ZERO))
        return _stack([below, *self.prices, self.prices[-1]], self.rows)

    @functools.cached_property
    def intercepts(self) -> Exact:
        """In each segment, the area from the start up to `x` is `intercept + slope × x`."""
        count, rows = len(self.prices), self.rows
        slopes, edges = self.slopes, self.all_edges
        earlier = attrs.evolve(slopes, data=slopes.data[: count * rows])
        later = attrs.evolve(slopes, data=slopes.data[rows : (count + 1) * rows])
        starts = attrs.evolve(edges, data=edges.data[: count * rows])
        jumps = cast(Exact, exact.multiply(exact.subtract(earlier, later), starts))
        first = exact.negate(exact.multiply(attrs.evolve(slopes, data=slopes.data[:rows]), self.edges[0]))
        running = [cast(Exact, first)]
        for k in range(count):
            jump = attrs.evolve(jumps, data=jumps.data[k * rows : (k + 1) * rows]) if jumps.data.len() > 1 else jumps
            running.append(cast(Exact, exact.add(running[-1], jump)))
        return _stack(running, rows)

    def count_below(self, stacked: Exact, x: Exact, own: pl.Series, *, inclusive: bool = False) -> pl.Series:
        """How many of its row's first entries lie below `x`, as an index into a stack."""
        (entries, value), _, _ = exact.aligned(stacked, x)
        if entries.len() == 1:
            entries = exact.full_length(entries, self.rows * (len(self.prices) + 1))
        index, left = own, len(self.prices) + 1
        while left > 1:
            half = left // 2
            probe = entries[index + (half - 1) * self.rows if half > 1 else index]
            index = (index + half * self.rows).zip_with(probe <= value if inclusive else probe < value, index)
            left -= half
        return index

    def area_to(self, x: Exact, own: pl.Series) -> exact.Number:
        segment = self.count_below(self.all_edges, x, own)
        return exact.add(exact.take(self.intercepts, segment), exact.multiply(exact.take(self.slopes, segment), x))

    def price_after(self, x: Exact, own: pl.Series) -> tuple[exact.Number, pl.Series]:
        """The price just above `x`, and whether there is one."""
        segment = self.count_below(self.all_edges, x, own, inclusive=True)
        priced = exact.take_rows(self.has_points, own) & ((segment != own) | exact.take_rows(self.price_below, own))
        return exact.take(self.slopes, segment), priced


class Blocks(Node):
    """A curve. Its arguments are its start, then for each point whether it is given, its quantity and its price."""

    def __init__(self, name: str, grain: Grain, args: Sequence[Node]) -> None:
        super().__init__(Type.CURVE, grain, args)
        self.name = name
        self.points = [(args[at], args[at + 1], args[at + 2]) for at in range(1, len(args), 3)]

    def compute(self, ev: Evaluator) -> Segments:
        start = ev.exact(self.args[0])
        known = start.data.is_not_null()
        edges, prices = [_or_zero(start)], [ZERO]
        has_points = ~TRUE
        for flag, quantity, price in self.points:
            known &= ev.get(flag).is_not_null()
            given = ev.get(flag).fill_null(False)
            if not given.any():
                break
            top, offer = ev.exact(quantity), ev.exact(price)
            if top.data.has_nulls() or offer.data.has_nulls():
                known &= ~given | (top.data.is_not_null() & offer.data.is_not_null())
            edges.append(_or_zero(exact.choose(given, exact.extreme(">", top, edges[-1]), edges[-1])))
            prices.append(_or_zero(exact.choose(given, offer, prices[-1])))
            has_points |= given
        if len(edges) == 1:
            edges, prices = edges * 2, prices * 2
        return Segments(ev.size(self.grain), edges, prices[1:], has_points, known)

    def reads(self, ev: Evaluator, wanted: Wanted) -> Reads:
        yield self.args[0], wanted
        for flag, quantity, price in self.points:
            yield flag, wanted
            wanted = where_true(ev.get(flag), wanted)
            if wanted.is_empty():
                return
            yield quantity, wanted
            yield price, wanted

    def listed(self, ev: Evaluator, row: int) -> list[tuple[Fraction, Fraction, Fraction]]:
        """One row's blocks, each as its two edges and its price."""
        segments: Segments = ev.get(self)
        edges = [exact.value_at(edge, row) or Fraction() for edge in segments.edges]
        given = [point for point in self.points[: len(segments.prices)] if ev.at(point[0], row)]
        return [
            (edges[k], edges[k + 1], exact.value_at(segments.prices[k], row) or Fraction()) for k in range(len(given))
        ]


def _or_zero(x: exact.Number) -> Exact:
    x = cast(Exact, x)
    return attrs.evolve(x, data=x.data.fill_null(0)) if x.data.has_nulls() else x


class CurveNode(Node):
    """Asks something of one or more curves, at its own grain, which may be finer than theirs."""

    def own(self, ev: Evaluator, curve: Node) -> tuple[Segments, pl.Series, pl.Series]:
        segments: Segments = ev.get(curve)
        rows = ev.up(self.grain, curve.grain)
        return segments, rows, TRUE if segments.known.all() else exact.take_rows(segments.known, rows)

    def reads(self, ev: Evaluator, wanted: Wanted) -> Reads:
        for arg in self.args:
            moved = arg.kind is Type.CURVE
            yield arg, wanted.with_columns(row=ev.up(self.grain, arg.grain)[wanted["row"]]) if moved else wanted


class Area(CurveNode):
    """Its arguments are the curve, and the quantities from and to which the area is taken."""

    def compute(self, ev: Evaluator) -> Any:
        segments, own, known = self.own(ev, self.args[0])
        lower, upper = (segments.area_to(ev.exact(arg), own) for arg in self.args[1:])
        return only_where(known, exact.subtract(upper, lower))


class Crossing(CurveNode):
    """Its arguments are the curve, a price, and the quantity to stay near on a block at exactly that price."""

    def compute(self, ev: Evaluator) -> Any:
        segments, own, known = self.own(ev, self.args[0])
        price = ev.exact(self.args[1])
        prices = attrs.evolve(segments.slopes, data=segments.slopes.data[segments.rows :])
        block = segments.count_below(prices, price, own)
        low = exact.take(segments.all_edges, block)
        tied = exact.compare("=", exact.take(prices, block), price)
        if not tied.any():
            return only_where(known & ~tied, low)
        high = exact.take(segments.all_edges, block + segments.rows)
        held = exact.extreme("<", exact.extreme(">", ev.exact(self.args[2]), low), high)
        return only_where(known, exact.choose(tied, held, low))


class Above(CurveNode):
    """Whether the first curve's price is above the second's on some stretch between two quantities."""

    def compute(self, ev: Evaluator) -> Any:
        (first, own, known), (second, other, also_known) = (self.own(ev, curve) for curve in self.args[:2])
        low, high, rows = ev.exact(self.args[2]), ev.exact(self.args[3]), ev.size(self.grain)
        # Both prices are level from one edge to the next, so it is enough to look just above each edge.
        edges = [exact.take(edge, at) for curve, at in ((first, own), (second, other)) for edge in curve.edges[:-1]]
        spots = _stack([low, *(cast(Exact, exact.extreme(">", edge, low)) for edge in edges)], rows)
        row = pl.concat([ev.up(self.grain, self.grain)] * (len(edges) + 1), rechunk=True)
        inside = exact.compare("<", spots, exact.take(high, row)).fill_null(False)
        row, spots = row.filter(inside), attrs.evolve(spots, data=spots.data.filter(inside))
        hits = row
        if row.len():
            (ours, priced), (theirs, also_priced) = (
                first.price_after(spots, own[row]),
                second.price_after(spots, other[row]),
            )
            hits = row.filter(priced & also_priced & exact.compare(">", ours, theirs))
        result = pl.repeat(False, rows, eager=True).scatter(hits.unique().sort(), True)
        return only_where(known & also_known & low.data.is_not_null() & high.data.is_not_null(), result)
