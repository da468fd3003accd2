"""Shares a sum out to the cent: among a dict's keys in plain Python, or among the entities on columns."""

from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Any, TypeAlias, TypeVar, cast, overload

import polars as pl

from trueup.errors import FormulaError
from trueup.formula import exact
from trueup.formula.exact import Exact
from trueup.formula.grains import ENTITY, PERIODS
from trueup.formula.graph import Evaluator, MissingValue, Node, RowRequest, ValueType
from trueup.formula.inputs import Require
from trueup.formula.market_totals import SUMMARY, MarketNode, as_columns, first_rows, market_total, numbers_in
from trueup.formula.operators import Round, only_where, where_true
from trueup.formula.value import Operand, Value, common_grain, expect, node_of
from trueup.schema.fraction import ExactFraction

K = TypeVar("K", bound=Any)
Dollars: TypeAlias = Fraction | Decimal | int


@overload
def allocate(amount: Dollars, weights: Mapping[K, Dollars]) -> dict[K, Fraction]: ...
@overload
def allocate(amount: Operand, weights: Value, *, by: str | Sequence[str] = ()) -> Value: ...
def allocate(amount: Any, weights: Any, *, by: str | Sequence[str] = ()) -> Any:
    """Share dollars in proportion to some weights, in whole cents that add up to `amount` exactly.

    On columns, `weights` is each entity's value, and each hour, day or month is shared among all the entities, or
    with `by` within each group, as for `market_total`. In plain Python it is a dict, and so is the result.

    Each share of the absolute value is rounded down, and the cents left go to the largest remainders, ties to the name
    that sorts first. The shares have the sign of `amount`.
    """
    if not isinstance(weights, Value):
        return _among_keys(amount, weights)
    grain, (pool, weight) = common_grain(amount, weights)
    expect("allocate", [pool, weight], ValueType.NUMBER)
    if pool.has_quotient:
        raise FormulaError("allocate shares out whole cents, so round the amount first")
    if (own := node_of(amount).grain) != grain and own in PERIODS:
        fix = f"Total the weights per {own.name} first"
        raise FormulaError(f"allocate would share a {own.name}'s amount in full in each {grain.name}. {fix}")
    is_whole, is_positive = Value(Round(pool, 2)) == Value(pool), Value(weight) >= 0
    pool = Require(grain, pool, is_whole.node, "the amount to share is not whole cents", "Round it, with cents().")
    weight = Require(grain, weight, is_positive.node, "its weight in a share is below zero", "Correct the inputs.")
    return Value(Share(grain, [pool, weight, market_total(Value(weight), by=by).node], by))


class Share(MarketNode):
    """Its arguments are the amount, the entity's weight, and the total of the weights.

    Its summary has the remainder and the `name` of the last entity that gets one of the cents left.
    """

    op = "share"

    @property
    def terms(self) -> Sequence[Node]:
        return self.args[:2]

    def summarise(self, rows: pl.DataFrame) -> pl.DataFrame:
        """The rows have the weights as their numbers, and also the `cents` to share and each entity's `name`."""
        rows = rows.drop_nulls("units").sort("start", "group")
        if rows.is_empty():
            return rows.select(*SUMMARY, "name")
        firsts = first_rows(rows)
        group = firsts.search_sorted(exact.row_numbers(rows.height), side="right") - 1
        rows = rows.with_columns(number=group).with_columns(
            pl.col("cents").max().over("number"),
            differs=(pl.col("cents").min() != pl.col("cents").max()).over("number"),
        )
        weights, edges = numbers_in(rows), pl.concat([firsts, exact.one_row(rows.height, pl.UInt32)])
        whole = cast(Exact, exact.take(exact.sums(weights, rows.height, edges), group))
        down, remainder = _divided(exact.from_scaled(rows["cents"].abs(), 1), weights, whole)
        rows = rows.with_columns(down=exact.full_length(down.data, rows.height), **as_columns(remainder, rows.height))
        spare = (
            rows.select(pl.col("cents").abs() - pl.col("down").sum().over("number")).to_series()[firsts].fill_null(0)
        )
        ranked = rows.sort("number", "units", "name", descending=[False, True, False])
        last = ranked[firsts + (spare.clip(1, (edges[1:] - edges[:-1])) - 1).cast(pl.UInt32)]
        cause = pl.when("differs").then(pl.lit("the amount to share differs among the entities that share it"))
        # With no cent left, the first has no remainder, and no name sorts before the empty one.
        name = last["name"].zip_with(spare > 0, pl.Series([""]))
        return last.with_columns(cause=cause, lacks_input=pl.when("differs").then(True), name=name).select(
            *SUMMARY, "name"
        )

    def compute(self, ev: Evaluator) -> Any:
        amount, weight, whole = map(ev.exact, self.args)
        last = self.own_summary(ev)
        in_cents = exact.from_scaled(exact.whole_units(exact.rounded(amount, 2), 100).abs(), 1)
        down, remainder = _divided(in_cents, weight, whole)
        is_tied = exact.compare("=", remainder, numbers_in(last)) & (names_in_order(ev, self) <= last["name"])
        is_up = exact.compare(">", remainder, numbers_in(last)) | is_tied
        size = exact.multiply(
            exact.add(down, exact.choose(is_up, exact.ONE, exact.ZERO)), exact.constant(Fraction(1, 100))
        )
        share = exact.choose(exact.compare("<", amount, exact.ZERO), exact.negate(size), size)
        return only_where(last["cause"].is_null() & ~self._has_no_weight(ev), share)

    def _has_no_weight(self, ev: Evaluator) -> pl.Series:
        amount, _, whole = map(ev.exact, self.args)
        return exact.compare("=", whole, exact.ZERO) & exact.compare("≠", amount, exact.ZERO)

    def missing_values(self, ev: Evaluator, request: RowRequest) -> Iterator[MissingValue]:
        yield from super().missing_values(ev, request)
        rows = where_true(self._has_no_weight(ev), request)
        cause = pl.lit("needs a weight above 0, to share an amount by")
        yield MissingValue(rows.with_columns(cause=cause), "", lacks_input=False)


def names_in_order(ev: Evaluator, node: Node) -> pl.Series:
    """For each of a node's rows, a text that sorts by its entity's name, and then by its participant's."""
    names = ev.grid.entities.select(pl.concat_str(ev.grid.name, "participant", separator="\0")).to_series()
    return names[ev.coarse_rows(node.grain, ENTITY)]


def _divided(amount: Exact, weight: Exact, whole: Exact) -> tuple[Exact, Exact]:
    """`amount × weight / whole` rounded down, and what that leaves of the product. A `whole` of zero counts as 1."""
    divisor = cast(Exact, exact.choose(exact.compare("=", whole, exact.ZERO), exact.ONE, whole))
    (top, bottom), scale, bound = exact.aligned(cast(Exact, exact.multiply(amount, weight)), divisor)
    down = top // bottom
    return Exact(down, 1, bound), Exact(top - down * bottom, scale, bound)


def _among_keys(amount: Dollars, weights: Mapping[K, Dollars]) -> dict[K, Fraction]:
    if floats := [value for value in (amount, *weights.values()) if isinstance(value, float)]:
        raise TypeError(f"allocate was given the float {floats[0]!r}, which is not exact. Use Fraction or int")
    cents, exact = Fraction(amount) * 100, {key: Fraction(weight) for key, weight in weights.items()}
    if cents.denominator != 1:
        raise ValueError(f"allocate shares out whole cents, so round {amount} first")
    if negative := [key for key, weight in exact.items() if weight < 0]:
        raise ValueError(f"allocate was given a negative weight for {negative[0]!r}")
    whole = sum(exact.values())
    if cents and not whole:
        raise ValueError("allocate has a sum to share, but no weight above 0")
    shares = {key: divmod(abs(cents) * weight, whole or 1) for key, weight in exact.items()}
    spare = int(abs(cents)) - sum(down for down, _ in shares.values())
    rounded_up = set(sorted(shares, key=lambda key: (-shares[key][1], key))[:spare])
    cent = ExactFraction(-1 if cents < 0 else 1, 100)
    return {key: (down + (key in rounded_up)) * cent for key, (down, _) in shares.items()}
