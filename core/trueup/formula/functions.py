"""The functions that steps are written with."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from typing import Final

from trueup.errors import FormulaError
from trueup.formula.curves import Above, Area, Crossing, CurveDefinition
from trueup.formula.grains import CONSTANT, HOUR, INTERVAL, PERIODS, Grain, finest
from trueup.formula.graph import Node, ValueType, WindowGrain
from trueup.formula.inputs import IsComplete, NotSettled, Require
from trueup.formula.operators import Apply, Constant, Priced, Round, Where, without_steps
from trueup.formula.render import exact_text
from trueup.formula.time_moves import At, Boundary, Broadcast, ClockEnd, Extreme, Nearby, RunEnd, Total
from trueup.formula.value import QUANTITIES, Operand, Value, broadcast, common_grain, expect, node_of, same_kind
from trueup.schema.table import Table

SECOND: Final = Fraction(1, 3600)
"""Times move by numbers of hours; this is one second."""


def where(condition: Operand, then: Operand, otherwise: Operand) -> Value:
    """`then` where the condition holds, else `otherwise`. What is missing in the branch not taken does no harm."""
    grain, nodes = common_grain(condition, then, otherwise)
    expect("where", nodes[:1], ValueType.FLAG)
    return Value(Where(same_kind("where", nodes[1:]), grain, nodes))


def first_of(*cases: tuple[Operand, Operand], otherwise: Operand) -> Value:
    """The value of the first pair whose condition holds."""
    for condition, value in reversed(cases):
        otherwise = where(condition, value, otherwise)
    return Value(node_of(otherwise))


def minimum(first: Operand, *others: Operand) -> Value:
    """The least."""
    return _extreme("min", first, *others)


def maximum(first: Operand, *others: Operand) -> Value:
    """The greatest."""
    return _extreme("max", first, *others)


def _extreme(op: str, *operands: Operand) -> Value:
    grain, nodes = common_grain(*operands)
    expect(op, nodes, *QUANTITIES)
    return Value(Apply(op, same_kind(op, nodes), grain, nodes))


def round_to(value: Operand, places: int) -> Value:
    """To a number of decimals, ties away from zero."""
    node = node_of(value)
    expect("rounding", [node], ValueType.NUMBER)
    if type(places) is not int or not 0 <= places <= 12:
        raise FormulaError("round_to needs a whole number of places from 0 to 12")
    return Value(Round(node, places))


def cents(value: Operand) -> Value:
    """To the cent, ties away from zero."""
    return round_to(value, 2)


def priced(quantity: Operand, price: Operand) -> Value:
    """`quantity × price`, where the price is needed only if the quantity is not zero."""
    grain, nodes = common_grain(quantity, price)
    expect("priced", nodes, ValueType.NUMBER)
    return Value(Priced(ValueType.NUMBER, grain, nodes))


def require(value: Operand, condition: Operand, cause: str, cure: str) -> Value:
    """`value`, but missing, with this `cause`, and the fix in `cure`, wherever the condition does not hold."""
    grain, nodes = common_grain(value, condition)
    expect("require", nodes[1:], ValueType.FLAG)
    return Value(Require(grain, nodes[0], nodes[1], cause, cure))


def not_settled(reason: str) -> Value:
    """For a branch of `where` that needs what a user may well not have. Its lines are listed, and are no error."""
    return Value(NotSettled(reason))


def total(value: Operand, per: Grain, *, on: Value | None = None) -> Value:
    """The sum over each period's finer rows. With `on`, each row counts in the period that holds that time."""
    return _aggregate("total", ValueType.NUMBER, value, per, on=on)


def any_of(condition: Operand, per: Grain) -> Value:
    """Whether a condition holds for any of each period's finer rows."""
    return _aggregate("any_of", ValueType.FLAG, condition, per)


def count(condition: Operand, per: Grain) -> Value:
    """In how many of each period's finer rows a condition holds."""
    return _aggregate("count", ValueType.NUMBER, where(condition, 1, 0), per)


def mean(value: Value, per: Grain, *, weight: Operand | None = None) -> Value:
    """The average of each period's finer rows, which is missing where it has none.

    Intervals differ in length, so their mean needs a `weight`: their seconds, or 1 to count them alike.
    """
    if weight is None and node_of(value).grain is INTERVAL:
        raise FormulaError("intervals differ in length, so their mean needs a weight. Give their seconds, or 1")
    grain, (_, weights) = common_grain(value, 1 if weight is None else weight)
    each = Value(Broadcast(weights, grain) if weights.grain != grain else weights)
    terms = value if weight is None else value * weight
    return _aggregate("mean", ValueType.NUMBER, terms, per) / _aggregate("mean", ValueType.NUMBER, each, per)


def least(value: Value, per: Grain) -> Value:
    """The least of each period's finer rows, which is missing where it has none."""
    return Value(Extreme(_terms("least", ValueType.NUMBER, value, per)[0], per, "least"))


def greatest(value: Value, per: Grain) -> Value:
    """The greatest of each period's finer rows, which is missing where it has none."""
    return Value(Extreme(_terms("greatest", ValueType.NUMBER, value, per)[0], per, "greatest"))


def _aggregate(what: str, kind: ValueType, value: Operand, per: Grain, *, on: Value | None = None) -> Value:
    terms, *booked = _terms(what, kind, value, per, on)
    return Value(Total(terms, per, *booked))


def _terms(what: str, kind: ValueType, value: Operand, per: Grain, on: Value | None = None) -> list[Node]:
    grain, nodes = common_grain(value) if on is None else common_grain(value, on)
    expect(what, nodes[:1], kind)
    expect("on", nodes[1:], ValueType.INSTANT)
    _refuse_quotients(what, *nodes)
    if grain == per or not grain.within(per) or nodes[0].grain is CONSTANT:
        raise FormulaError(f"{what} per {per.name} needs a finer value, but was given one per {nodes[0].grain.name}")
    if isinstance(grain, WindowGrain) and grain.parent != per:
        raise FormulaError("take a window's total with its own total() first")
    return nodes


def _refuse_quotients(what: str, *nodes: Node) -> None:
    if any(node.has_quotient for node in nodes):
        raise FormulaError(f"{what} cannot take an unrounded quotient. Round it first, or divide afterwards")


def _expect_period(what: str, node: Node, periods: Sequence[Grain] = PERIODS) -> None:
    if node.grain not in periods:
        names = " or ".join(period.name for period in periods)
        raise FormulaError(f"{what} needs a value per {names}, but was given one per {node.grain.name}")


def start_of(period: Grain) -> Value:
    """The time at which each interval, hour, day or month begins. One time less another is a number of hours."""
    return Value(Boundary(period, "start"))


def end_of(period: Grain) -> Value:
    """The time at which each interval, hour, day or month ends."""
    return Value(Boundary(period, "end"))


def hours_in(period: Grain) -> Value:
    """How many hours each `DAY` or `MONTH` has, with the one that a change of the clocks adds or takes."""
    return end_of(period) - start_of(period)


def is_complete(table: Table) -> Value:
    """Whether the user has said that where a table has no row, there was none."""
    return Value(IsComplete(table))


def clock_end() -> Value:
    """The time at which the intervals on file for the entity end."""
    return Value(ClockEnd())


def at(value: Value, when: Value, otherwise: Operand | None = None) -> Value:
    """A value in the period that holds a time.

    Where the entity has no such period, `otherwise`, or else it is missing.
    """
    _expect_period("at", value.node)
    expect("at", [when.node], ValueType.INSTANT)
    fallback = None if otherwise is None else broadcast(node_of(otherwise), when.node.grain)
    if fallback is not None:
        same_kind("at", [value.node, fallback])
    return Value(At(value.node, when.node, fallback))


def nearby(condition: Value, *, before: Operand = 0, after: Operand = 0) -> Value:
    """Whether a condition holds in this hour or interval, or in so many before or after it, past midnight too."""
    reach = [node_of(before), node_of(after)]
    _expect_period("nearby", condition.node, (HOUR, INTERVAL))
    expect("nearby", [condition.node], ValueType.FLAG)
    if any(node.grain is not CONSTANT or node.kind is not ValueType.NUMBER for node in reach):
        raise FormulaError("nearby reaches a fixed number of periods, or a parameter's")
    for node in map(without_steps, reach):
        if isinstance(node, Constant) and isinstance(node.value, Fraction) and (node.value < 0 or node.value % 1):
            raise FormulaError(f"nearby reaches a whole number of periods from 0 up, not {exact_text(node.value)}")
    return Value(Nearby(ValueType.FLAG, condition.node.grain, [condition.node, *reach]))


def run_end(condition: Value, *, since: Value, until: Value) -> Value:
    """When the unbroken run of periods in which a condition holds, from the one at `since`, ends; `until` at most."""
    grain, edges = common_grain(since, until)
    _expect_period("run_end", condition.node)
    expect("run_end", [condition.node], ValueType.FLAG)
    expect("run_end", edges, ValueType.INSTANT)
    return Value(RunEnd(ValueType.INSTANT, grain, [condition.node, *edges]))


class Window:
    """For each row, such as a start, the entity's periods that begin at or after `begin` and before `end`."""

    def __init__(self, over: Grain, begin: Value, end: Value) -> None:
        self._parent, edges = common_grain(begin, end)
        expect("Window", edges, ValueType.INSTANT)
        self._grain = WindowGrain(f"{over.name} in a window", self._parent, over, *edges)

    def see(self, value: Value) -> Value:
        """A value as it is in each period of the window. Other values that meet it stay those of the row."""
        if not self._grain.over.within(value.node.grain):
            raise FormulaError(f"a window over {self._grain.over.name}s cannot see a value per {value.node.grain.name}")
        return value if value.node.grain is CONSTANT else Value(Broadcast(value.node, self._grain, through_window=True))

    def total(self, value: Value) -> Value:
        """The sum over the window."""
        return total(self._expect_seen(value), self._parent)

    def any_of(self, condition: Value) -> Value:
        """Whether a condition holds anywhere in the window."""
        return any_of(self._expect_seen(condition), self._parent)

    def _expect_seen(self, value: Value) -> Value:
        if node_of(value).grain != self._grain:
            raise FormulaError("this value was not seen through the window, which would be ignored. Use window.see()")
        return value


class Curve:
    """A stepped offer: point `k` offers the block from the point before it, or from `start`, at `prices[k]`.

    `quantities` are a table's optional cells, given from the first on. A quantity below `start` counts as
    `start`. The last price goes on above the last point; the first goes on below `start` only if that is not
    above zero.
    """

    def __init__(self, name: str, start: Value, quantities: Sequence[Value], prices: Sequence[Value]) -> None:
        points = [part for pair in zip(quantities, prices, strict=True) for part in (pair[0].given, *pair)]
        grain, nodes = common_grain(start, *points)
        _refuse_quotients("a curve", *nodes)
        self._node = CurveDefinition(name, grain, nodes)

    def area(self, start: Operand, end: Operand) -> Value:
        """The area under the blocks; negative if `end` is below `start`."""
        return Value(Area(ValueType.NUMBER, *self._arguments(start, end)))

    def crossing(self, price: Operand, *, near: Operand) -> Value:
        """The quantity at which a rising curve reaches a price; on a block at that price, the nearest to `near`."""
        return Value(Crossing(ValueType.NUMBER, *self._arguments(price, near)))

    def above(self, other: Curve, start: Operand, end: Operand) -> Value:
        """Whether this curve's price is above the other's on some stretch between two quantities that both price."""
        return Value(Above(ValueType.FLAG, *self._arguments(start, end, also=[other._node])))

    def _arguments(self, *operands: Operand, also: Sequence[Node] = ()) -> tuple[Grain, list[Node]]:
        nodes = [node_of(operand) for operand in operands]
        expect("a curve", nodes, ValueType.NUMBER)
        _refuse_quotients("a curve", *nodes)
        grain = finest(*(node.grain for node in (self._node, *also, *nodes)))
        return grain, [self._node, *also, *(broadcast(node, grain) for node in nodes)]
