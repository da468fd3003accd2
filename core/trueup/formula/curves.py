"""The nodes for stepped offer curves.

Each row of a curve (say, an hour's bid) is prepared once, as a short table of segments with their running areas. A
finer row then finds its segment by binary search, in a few column operations whatever the number of points.
"""

import functools
import itertools
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, cast

import attrs
import polars as pl

from trueup.formula import exact
from trueup.formula.exact import FALSE, TRUE, ZERO, Exact
from trueup.formula.grains import Grain
from trueup.formula.graph import Evaluator, Node, Reads, RowRequest, ValueType
from trueup.formula.operators import any_missing, only_where, where_true, without_steps
from trueup.formula.time_moves import Broadcast


def _stack(columns: Sequence[Exact], rows: int) -> Exact:
    """Concatenate columns, so that column `k` of row `r` is at index `k × rows + r`."""
    data, scale, bound = exact.aligned(*columns)
    return Exact(pl.concat([exact.full_length(part, rows).alias("") for part in data], rechunk=True), scale, bound)


def _or_zero(data: pl.Series) -> pl.Series:
    return data.fill_null(0) if data.has_nulls() else data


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
        """The rows in which the first price also applies below the curve's start."""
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
        blocks = len(self.prices)
        falls = exact.subtract(self.entries(self.slopes, 0, blocks), self.entries(self.slopes, 1, blocks + 1))
        steps = cast(Exact, exact.multiply(falls, self.entries(self.all_edges, 0, blocks)))
        running = [exact.negate(exact.multiply(self.entries(self.slopes, 0, 1), self.edges[0]))]
        for k in range(blocks):
            running.append(exact.add(running[-1], self.entries(steps, k, k + 1)))
        return _stack(cast("list[Exact]", running), self.rows)

    def entries(self, stacked: Exact, first: int, last: int) -> Exact:
        """Columns `first` up to, but not including, `last` of a stack."""
        data = stacked.data[first * self.rows : last * self.rows] if stacked.data.len() > 1 else stacked.data
        return Exact(data, stacked.scale, stacked.bound, reduced=stacked.reduced)

    def count_below(self, stacked: Exact, x: Exact, curve_rows: pl.Series, *, inclusive: bool = False) -> pl.Series:
        """Count the entries of each curve that lie below `x`. Returns the next entry's index in the stack."""
        (entries, value), _, _ = exact.aligned(stacked, x)
        index, left = curve_rows, len(self.prices) + 1
        while left > 1:
            half = left // 2
            probe = entries.slice((half - 1) * self.rows)[index]
            is_below = probe <= value if inclusive else probe < value
            index += exact.one_row(half * self.rows, pl.UInt32).zip_with(is_below, exact.one_row(0, pl.UInt32))
            left -= half
        return index

    def area_to(self, x: Exact, curve_rows: pl.Series) -> exact.Number:
        segment = self.count_below(self.all_edges, x, curve_rows)
        return exact.add(exact.take(self.intercepts, segment), exact.multiply(x, exact.take(self.slopes, segment)))

    def price_after(self, x: Exact, curve_rows: pl.Series) -> tuple[exact.Number, pl.Series]:
        """The price just above `x`, and whether there is one."""
        segment = self.count_below(self.all_edges, x, curve_rows, inclusive=True)
        priced = exact.take_rows(self.has_points, curve_rows) & (
            (segment != curve_rows) | exact.take_rows(self.price_below, curve_rows)
        )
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
        known = exact.is_known(start.data) & exact.is_known(ev.get(self.points[0][0]))
        edges, prices = [exact.full_length(_or_zero(tops[0]), rows)], [offers[0]]
        for is_given, top, offer in zip(given, tops[1:], offers[1:], strict=True):
            # A null condition takes the second branch, so a point that is not given repeats the one before.
            edges.append(top.zip_with(top > edges[-1], edges[-1]))
            prices.append(offer.zip_with(is_given, prices[-1]))
            if prices[-1].has_nulls():
                known, prices[-1] = known & exact.is_known(prices[-1]), _or_zero(prices[-1])
        if not used:  # a curve with no points is one block, with no width and a price of zero
            edges, prices = edges * 2, prices * 2
        return Segments(
            rows=rows,
            edges=[Exact(edge, top_scale, top_bound) for edge in edges],
            prices=[Exact(price, offer_scale, offer_bound) for price in prices[1:]],
            has_points=exact.is_true(given[0]) if used else FALSE,
            known=known,
        )

    def reads(self, ev: Evaluator, request: RowRequest) -> Reads:
        yield self.args[0], request
        for flag, quantity, price in self.points:
            yield flag, request
            request = where_true(ev.get(flag), request)
            if request.is_empty():
                return
            yield quantity, request
            yield price, request

    def quantities_in(self, ev: Evaluator, row: int) -> list[Node]:
        """The start, and the quantity and price of each point that one row has."""
        given = itertools.takewhile(lambda point: ev.at(point[0], row), self.points)
        return [self.args[0], *(node for _, quantity, price in given for node in (quantity, price))]

    def blocks(self, ev: Evaluator, row: int, up_to: Fraction) -> list[tuple[Fraction, Fraction, Fraction]]:
        """One row's blocks, as far as the one that reaches `up_to`, each as its two edges and its price."""
        segments: Segments = ev.get(self)
        blocks: list[tuple[Fraction, Fraction, Fraction]] = []
        left = exact.value_at(segments.edges[0], row) or Fraction()
        for point, edge, price in zip(self.points, segments.edges[1:], segments.prices, strict=False):
            if not ev.at(point[0], row) or (blocks and left >= up_to):
                break
            right = exact.value_at(edge, row) or Fraction()
            blocks.append((left, right, exact.value_at(price, row) or Fraction()))
            left = right
        return blocks


class CurveNode(Node):
    """An operation on one or more curves. Its grain may be finer than theirs."""

    is_row_wise = is_costly = True

    def segments_of(self, ev: Evaluator, curve: Node) -> tuple[Segments, pl.Series, pl.Series]:
        """A curve's segments, the curve's row for each row of this node, and whether the curve is known there."""
        segments: Segments = ev.get(curve)
        rows = ev.coarse_rows(self.grain, curve.grain)
        return segments, rows, TRUE if segments.known.all() else exact.take_rows(segments.known, rows)

    def reads(self, ev: Evaluator, request: RowRequest) -> Reads:
        for arg in self.args:
            if arg.kind is ValueType.CURVE:
                yield arg, request.with_columns(row=ev.coarse_rows(self.grain, arg.grain)[request["row"]])
            else:
                yield arg, request


class Area(CurveNode):
    """Its arguments are the curve, and the quantities from and to which the area is taken."""

    def compute(self, ev: Evaluator) -> Any:
        segments, curve_rows, known = self.segments_of(ev, self.args[0])

        def area_to(quantity: Node) -> exact.Number:
            spread = without_steps(quantity)
            if _repeats(spread, self.args[0].grain) and segments.rows < curve_rows.len():
                each_curve = exact.row_numbers(segments.rows)
                return exact.take(segments.area_to(ev.exact(spread.args[0]), each_curve), curve_rows)
            return segments.area_to(ev.exact(quantity), curve_rows)

        lower, upper = map(area_to, self.args[1:])
        return only_where(known, exact.subtract(upper, lower))

    def find_missing(self, ev: Evaluator) -> pl.Series:
        _, _, known = self.segments_of(ev, self.args[0])
        return ~known | any_missing(ev, self.args[1:])


def _repeats(node: Node, grain: Grain) -> bool:
    """Whether a node only repeats a value of a coarser grain, so that work on it can be done there."""
    return isinstance(node, Broadcast) and not node.through_window and node.args[0].grain == grain


class Crossing(CurveNode):
    """Its arguments are the curve, a price, and the quantity to stay near on a block at exactly that price."""

    def compute(self, ev: Evaluator) -> Any:
        segments, curve_rows, known = self.segments_of(ev, self.args[0])
        price = ev.exact(self.args[1])
        prices = segments.entries(segments.slopes, 1, len(segments.prices) + 2)
        block = segments.count_below(prices, price, curve_rows)
        low = exact.take(segments.all_edges, block)
        tied = exact.compare("=", exact.take(prices, block), price)
        if not tied.any():
            return only_where(known & ~tied, low)
        high = exact.take(segments.all_edges, block + segments.rows)
        clamped = exact.extreme("<", exact.extreme(">", ev.exact(self.args[2]), low), high)
        return only_where(known, exact.choose(tied, clamped, low))


class Above(CurveNode):
    """Whether the first curve's price is above the second's on some stretch between two quantities."""

    def compute(self, ev: Evaluator) -> Any:
        (first, curve_rows, known), (second, other_rows, also_known) = (
            self.segments_of(ev, curve) for curve in self.args[:2]
        )
        low, high, rows = ev.exact(self.args[2]), ev.exact(self.args[3]), ev.size(self.grain)
        # Both prices are level from one edge to the next, so it is enough to look just above each edge.
        every_row = exact.row_numbers(rows)
        candidates = [(low, exact.compare("<", low, high))]
        for curve, at in ((first, curve_rows), (second, other_rows)):
            passed = low
            for edge in (cast(Exact, exact.take(edge, at)) for edge in curve.edges[:-1]):
                candidates.append((edge, exact.compare("<", passed, edge) & exact.compare("<", edge, high)))
                passed = cast(Exact, exact.extreme(">", low, edge))
        inside = pl.concat([exact.full_length(flags, rows).alias("") for _, flags in candidates], rechunk=True)
        row = pl.concat([every_row] * len(candidates), rechunk=True).filter(inside)
        result = FALSE.new_from_index(0, rows)
        if row.len():
            probes = _stack([edge for edge, _ in candidates], rows)
            probes = attrs.evolve(probes, data=probes.data.filter(inside))
            ours, priced = first.price_after(probes, curve_rows[row])
            theirs, also_priced = second.price_after(probes, other_rows[row])
            hits = row.filter(priced & also_priced & exact.compare(">", ours, theirs))
            result = result.scatter(hits.unique().sort(), True)
        return only_where(known & also_known & exact.is_known(low.data) & exact.is_known(high.data), result)
