"""The nodes for stepped offer curves.

A curve is prepared once for each of its own rows, as a short table of segments with their running areas. A finer
row then finds its segment by binary search, in a handful of column operations whatever the number of points.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, cast

import attrs
import polars as pl

from trueup.formula import exact
from trueup.formula.exact import ZERO, Exact
from trueup.formula.grains import Grain
from trueup.formula.graph import FALSE, TRUE, Evaluator, Node, Reads, RowRequest, ValueType
from trueup.formula.operators import only_where, where_true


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
        slopes = _stack([below, *self.prices, self.prices[-1]], self.rows)
        slopes.reduce()
        return slopes

    @functools.cached_property
    def intercepts(self) -> Exact:
        """In each segment, the area from the start up to `x` is `intercept + slope × x`."""
        slopes = [self.entries(self.slopes, k, k + 1) for k in range(len(self.prices) + 1)]
        running = [exact.negate(exact.multiply(slopes[0], self.edges[0]))]
        for edge, (earlier, later) in zip(self.edges, itertools.pairwise(slopes), strict=False):
            running.append(exact.add(running[-1], exact.multiply(exact.subtract(earlier, later), edge)))
        return _stack(cast("list[Exact]", running), self.rows)

    def entries(self, stacked: Exact, first: int, last: int) -> Exact:
        """Some of a stack's entries, for every row."""
        return Exact(stacked.data[first * self.rows : last * self.rows], stacked.scale, stacked.bound, reduced=True)

    def count_below(self, stacked: Exact, x: Exact, own: pl.Series, *, inclusive: bool = False) -> pl.Series:
        """How many of its row's first entries lie below `x`, as an index into a stack."""
        (entries, value), _, _ = exact.aligned(stacked, x)
        index, left = own, len(self.prices) + 1
        while left > 1:
            half = left // 2
            probe = entries[index + (half - 1) * self.rows if half > 1 else index]
            index = (index + half * self.rows).zip_with(probe <= value if inclusive else probe < value, index)
            left -= half
        return index

    def area_to(self, x: Exact, own: pl.Series) -> exact.Number:
        segment = self.count_below(self.all_edges, x, own)
        return exact.add(exact.take(self.intercepts, segment), exact.multiply(x, exact.take(self.slopes, segment)))

    def price_after(self, x: Exact, own: pl.Series) -> tuple[exact.Number, pl.Series]:
        """The price just above `x`, and whether there is one."""
        segment = self.count_below(self.all_edges, x, own, inclusive=True)
        priced = exact.take_rows(self.has_points, own) & ((segment != own) | exact.take_rows(self.price_below, own))
        return exact.take(self.slopes, segment), priced


class CurveDefinition(Node):
    """A curve. Its arguments are its start, then for each point whether it is given, its quantity and its price."""

    def __init__(self, name: str, grain: Grain, args: Sequence[Node]) -> None:
        super().__init__(ValueType.CURVE, grain, args)
        self.name = name
        self.points = [(args[at], args[at + 1], args[at + 2]) for at in range(1, len(args), 3)]

    def compute(self, ev: Evaluator) -> Segments:
        rows, start = ev.size(self.grain), ev.exact(self.args[0])
        used = list(itertools.takewhile(lambda point: ev.get(point[0]).any(), self.points))
        given = [ev.column(flag) for flag, _, _ in used]
        tops, top_scale, top_bound = exact.aligned(start, *(ev.exact(quantity) for _, quantity, _ in used))
        offers, offer_scale, offer_bound = exact.aligned(ZERO, *(ev.exact(price) for _, _, price in used))
        known = start.data.is_not_null() & ev.get(self.points[0][0]).is_not_null()
        edges, prices = [exact.full_length(tops[0].fill_null(0), rows)], [offers[0]]
        for is_given, top, offer in zip(given, tops[1:], offers[1:], strict=True):
            # A null condition takes the second branch, so a point that is not given repeats the one before.
            edges.append(top.zip_with(top > edges[-1], edges[-1]))
            prices.append(offer.zip_with(is_given, prices[-1]))
            if prices[-1].has_nulls():
                known, prices[-1] = known & prices[-1].is_not_null(), prices[-1].fill_null(0)
        return Segments(
            rows,
            [Exact(edge, top_scale, top_bound) for edge in (edges if used else edges * 2)],
            [Exact(price, offer_scale, offer_bound) for price in (prices[1:] or prices)],
            given[0].fill_null(False) if used else FALSE,
            known,
        )

    def reads(self, ev: Evaluator, wanted: RowRequest) -> Reads:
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


class CurveNode(Node):
    """Asks something of one or more curves, at its own grain, which may be finer than theirs."""

    def own(self, ev: Evaluator, curve: Node) -> tuple[Segments, pl.Series, pl.Series]:
        segments: Segments = ev.get(curve)
        rows = ev.up(self.grain, curve.grain)
        return segments, rows, TRUE if segments.known.all() else exact.take_rows(segments.known, rows)

    def reads(self, ev: Evaluator, wanted: RowRequest) -> Reads:
        for arg in self.args:
            moved = arg.kind is ValueType.CURVE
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
        prices = segments.entries(segments.slopes, 1, len(segments.prices) + 2)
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
