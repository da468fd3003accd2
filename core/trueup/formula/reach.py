"""Bounds how far in time a formula looks, so that a few days can be settled without loading the rest.

Every figure is a number of hours, and errs on the large side.
"""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Final

from trueup.formula.grains import DAY, ENTITY, HOUR, MONTH, Grain
from trueup.formula.graph import Node, ValueType, WindowGrain
from trueup.formula.inputs import Cell, Require
from trueup.formula.operators import Apply, Constant, Round, StepNode, Where
from trueup.formula.scans import Previous
from trueup.formula.time_moves import At, Boundary, Broadcast, Nearby, RunEnd, Total

UNBOUNDED: Final = 10**7
"""More hours than the calendar has. Any reach from this up means that all the data is needed."""

_LONGEST: Final = {HOUR: 1, DAY: 25, MONTH: 31 * 24 + 1}


def longest(grain: Grain) -> int:
    """The most hours that the period of a grain's row can last."""
    return next((_LONGEST[period] for period in grain.lineage() if period in _LONGEST), UNBOUNDED)


def period_seen(nodes: Sequence[Node], is_sought: Callable[[Node], bool]) -> Grain:
    """`DAY` or `MONTH` if a row needs the sought nodes only in its own such period; else `ENTITY`, for all time."""
    above, period = set[Node](), DAY
    for node in nodes:
        if is_sought(node) or not above.isdisjoint(node.args):
            above.add(node)
            if _moves(node):
                return ENTITY
            period = MONTH if node.grain is MONTH else period
    return period


def _moves(node: Node) -> bool:
    """Whether a node's row may need other periods than those around it and inside it."""
    moves = isinstance(node, At | Nearby | RunEnd | Previous) or (isinstance(node, Total) and node.on is not None)
    return moves or node.grain is ENTITY or isinstance(node.grain, WindowGrain)


def _remembered(method: Callable[["Reach", Node], int]) -> Callable[["Reach", Node], int]:
    """`functools.cache` would tie a `Reach` into a cycle, and keep its partition's rows until the next collection."""

    def look_up(reach: "Reach", node: Node) -> int:
        key = method.__name__, node
        if key not in reach.known:
            reach.known[key] = method(reach, node)
        return reach.known[key]

    return look_up


class Reach:
    """`of(node)` bounds the hours between a row's period and the periods that its value depends on.

    `largest` gives a bound on the numbers in a cell's column, such as a minimum run time.
    """

    def __init__(self, largest: Callable[[Cell], int]) -> None:
        self._largest = largest
        self.known: dict[tuple[str, Node], int] = {}

    @_remembered
    def of(self, node: Node) -> int:
        reach = max(map(self.of, node.args), default=0)
        if isinstance(node, Total):
            return self._reach_of_total(node, reach)
        if isinstance(node, Broadcast) and node.through_window and isinstance(node.grain, WindowGrain):
            return reach + self._width(node.grain)
        if isinstance(node, At):
            value, when = node.args[:2]
            return reach + self._distance(when) + longest(value.grain)
        if isinstance(node, Nearby):
            return reach + max(map(self._size, node.args[1:])) + 1
        if isinstance(node, RunEnd):
            return reach + self._distance(node) + longest(node.args[0].grain)
        if isinstance(node, Previous):
            return reach + (longest(node.reset) if isinstance(node.reset, Grain) else UNBOUNDED)
        return reach

    @_remembered
    def past_month(self, node: Node) -> int:
        """As `of`, but the hours past the row's calendar month. What keeps to an hour, a day or a month adds none."""
        if isinstance(node, Previous) and node.reset in _LONGEST:
            moves = False
        else:
            moves = _moves(node) or (isinstance(node, Total) and isinstance(node.args[0].grain, WindowGrain))
        return self.of(node) if moves else max(map(self.past_month, node.args), default=0)

    def _reach_of_total(self, node: Total, reach_of_terms: int) -> int:
        terms = node.args[0].grain
        if isinstance(terms, WindowGrain):
            return max(reach_of_terms, self._width(terms))
        if node.on is None:
            return reach_of_terms + longest(node.grain)
        # Rows may come from as far as they are moved, and this period's own rows may go as far.
        return reach_of_terms + self._distance(node.on) + 2 * longest(node.grain)

    def _width(self, window: WindowGrain) -> int:
        return max(self._distance(window.begin), self._distance(window.end)) + longest(window.over)

    @_remembered
    def _distance(self, node: Node) -> int:
        """How far a time can be from any instant of its row's period."""
        if isinstance(node, Boundary) or (isinstance(node, Cell) and node.column is node.binding.table.time):
            return longest(node.grain)
        if isinstance(node, Broadcast) and node.through_window and isinstance(node.grain, WindowGrain):
            return self._width(node.grain) + self._distance(node.args[0])
        if isinstance(node, Broadcast | StepNode | Require):
            return self._distance(node.args[0])
        times = [self._distance(arg) for arg in node.args if arg.kind is ValueType.INSTANT]
        if isinstance(node, At):
            return sum(times)
        if isinstance(node, Apply | Where | RunEnd):
            return max(times) + sum(self._size(arg) for arg in node.args if arg.kind is ValueType.NUMBER)
        return UNBOUNDED

    @_remembered
    def _size(self, node: Node) -> int:
        """How large a number of hours can be, on either side of zero."""
        if isinstance(node, Constant):
            return math.ceil(abs(node.value)) if isinstance(node.value, Fraction) else 0
        if isinstance(node, Cell):
            return self._largest(node)
        if isinstance(node, Apply) and node.args[0].kind is ValueType.INSTANT:
            return sum(map(self._distance, node.args))
        if not isinstance(node, Apply | At | StepNode | Require | Round | Broadcast | Where):
            return UNBOUNDED
        sizes = [self._size(arg) for arg in node.args if arg.kind is ValueType.NUMBER]
        if isinstance(node, Apply) and node.op in ("+", "−", "×"):
            return min(math.prod(sizes) if node.op == "×" else sum(sizes), UNBOUNDED)
        return max(sizes)
