"""`Value`, which steps compute with, and `Row`, through which they read a table."""

from __future__ import annotations

from collections.abc import Iterable
from decimal import Decimal
from fractions import Fraction
from typing import NoReturn, TypeAlias

from trueup.errors import FormulaError, nearest
from trueup.formula.grains import CONSTANT, Binding, Grain, finest
from trueup.formula.graph import Node, ValueType
from trueup.formula.inputs import Cell, Exists, Given
from trueup.formula.operators import Apply, Constant, Divide, IsIn, Logic, StepNode, Where, without_steps
from trueup.formula.time_moves import Broadcast

Operand: TypeAlias = "Value | int | Decimal | Fraction | bool | str"
"""What may stand in a formula. A float may not."""

QUANTITIES = (ValueType.NUMBER, ValueType.INSTANT)


def node_of(operand: object) -> Node:
    """The node behind an operand."""
    if isinstance(operand, Value):
        return operand.node
    if isinstance(operand, bool):
        return Constant(operand, ValueType.FLAG)
    if isinstance(operand, str):
        return Constant(operand, ValueType.TEXT)
    if isinstance(operand, float):
        raise FormulaError(f'the float {operand!r} is not exact. Write Decimal("{operand!r}") or a Fraction')
    if isinstance(operand, int | Fraction) or (isinstance(operand, Decimal) and operand.is_finite()):
        return Constant(Fraction(operand), ValueType.NUMBER)
    if isinstance(operand, Row):
        raise FormulaError(f"{operand!r} is a whole row. Name one of its columns")
    raise FormulaError(f"{operand!r} cannot be used in a formula")


def broadcast(node: Node, grain: Grain) -> Node:
    """Broadcast a node to a finer grain. A constant needs no broadcast."""
    if node.grain is CONSTANT or node.grain == grain:
        return node
    if isinstance(node, Broadcast) and not node.through_window:
        node = node.args[0]
    return Broadcast(node, grain)


def common_grain(*operands: object) -> tuple[Grain, list[Node]]:
    """The finest grain among some operands, and their nodes broadcast to it."""
    nodes = [node_of(operand) for operand in operands]
    grain = finest(*(node.grain for node in nodes))
    return grain, [broadcast(node, grain) for node in nodes]


def expect(what: str, nodes: Iterable[Node], *kinds: ValueType) -> None:
    """Refuse operands of the wrong type."""
    for node in nodes:
        if node.kind not in kinds:
            raise FormulaError(f"{what} needs a {kinds[0].value}, but was given a {node.kind.value}")


def same_kind(what: str, nodes: list[Node]) -> ValueType:
    """The type that operands share."""
    expect(what, nodes[1:], nodes[0].kind)
    return nodes[0].kind


def _check_choice(text: Node, literal: object) -> None:
    """Refuse a comparison with a text that the column can never hold, which is likely a typo."""
    if isinstance(literal, str) and text.choices and literal not in text.choices:
        raise FormulaError(f"this column is never {literal!r}. {nearest(literal, text.choices)}")
    while isinstance(text, StepNode | Broadcast):
        text = text.args[0]
    if isinstance(literal, str) and isinstance(text, Cell) and (stored := text.column.proper(literal)) != literal:
        raise FormulaError(f"this column is never {literal!r}: it holds that as {stored!r}")


def _arithmetic(op: str, a: object, b: object) -> Value:
    grain, nodes = common_grain(a, b)
    allowed = QUANTITIES if op in "+−" else [ValueType.NUMBER]
    expect(op, nodes, *allowed)
    if op == "/":
        return Value(Divide(grain, *nodes))
    times = [node.kind is ValueType.INSTANT for node in nodes]
    if (op, *times) in (("+", True, True), ("−", False, True)):
        raise FormulaError("a number of hours may be added to a time, or one time taken from another, and no more")
    if sum(times) == 1 and _counts_seconds(nodes[times.index(False)]):
        raise FormulaError(
            "a time moves by a number of hours here, and calendar.HOUR counts seconds. Write 1 for an hour"
        )
    return Value(Apply(op, ValueType.INSTANT if sum(times) == 1 else ValueType.NUMBER, grain, nodes))


def _counts_seconds(node: Node) -> bool:
    """Whether a number has a factor of 3,600."""
    if isinstance(node, StepNode | Broadcast) or (isinstance(node, Apply) and node.op in ("×", "neg")):
        return any(map(_counts_seconds, node.args))
    return isinstance(node, Constant) and isinstance(node.value, Fraction) and node.value != 0 == node.value % 3600


def _comparison(op: str, a: object, b: object) -> Value:
    grain, nodes = common_grain(a, b)
    same_kind(op, nodes)
    allowed = (*QUANTITIES, ValueType.TEXT, ValueType.FLAG) if op in "=≠" else QUANTITIES
    expect(op, nodes, *allowed)
    _check_choice(nodes[0], b)
    return Value(Apply(op, ValueType.FLAG, grain, nodes))


def _logic(op: str, a: object, b: object) -> Value:
    grain, nodes = common_grain(a, b)
    expect(f"{'&' if op == 'and' else '|'} (put brackets around each comparison)", nodes, ValueType.FLAG)
    flat: list[Node] = []
    for node in nodes:
        flat += node.args if isinstance(node, Logic) and node.op == op else [node]
    return Value(Logic(op, grain, flat))


class Value:
    """A number, time, text or condition, for every row of some grain at once.

    Use `+ - * /`, `abs`, comparisons, and `& | ~` on conditions. Values of different grains meet at the finer.
    Arithmetic is exact, and a result is missing wherever something it needs is missing.
    """

    __slots__ = ("node",)

    def __init__(self, node: Node) -> None:
        self.node = node

    def __add__(self, other: Operand) -> Value:
        return _arithmetic("+", self, other)

    def __radd__(self, other: Operand) -> Value:
        return self if type(other) is int and other == 0 else _arithmetic("+", other, self)

    def __sub__(self, other: Operand) -> Value:
        return _arithmetic("−", self, other)

    def __rsub__(self, other: Operand) -> Value:
        return _arithmetic("−", other, self)

    def __mul__(self, other: Operand) -> Value:
        return _arithmetic("×", self, other)

    def __rmul__(self, other: Operand) -> Value:
        return _arithmetic("×", other, self)

    def __truediv__(self, other: Operand) -> Value:
        return _arithmetic("/", self, other)

    def __rtruediv__(self, other: Operand) -> Value:
        return _arithmetic("/", other, self)

    def __neg__(self) -> Value:
        return self._unary("neg", ValueType.NUMBER)

    def __abs__(self) -> Value:
        return self._unary("abs", ValueType.NUMBER)

    def __invert__(self) -> Value:
        return self._unary("not", ValueType.FLAG)

    def __lt__(self, other: Operand) -> Value:
        return _comparison("<", self, other)

    def __le__(self, other: Operand) -> Value:
        return _comparison("≤", self, other)

    def __gt__(self, other: Operand) -> Value:
        return _comparison(">", self, other)

    def __ge__(self, other: Operand) -> Value:
        return _comparison("≥", self, other)

    def __eq__(self, other: Operand) -> Value:  # type: ignore[override]
        return _comparison("=", self, other)

    def __ne__(self, other: Operand) -> Value:  # type: ignore[override]
        return _comparison("≠", self, other)

    def __and__(self, other: Operand) -> Value:
        return _logic("and", self, other)

    def __rand__(self, other: Operand) -> Value:
        return _logic("and", other, self)

    def __or__(self, other: Operand) -> Value:
        return _logic("or", self, other)

    def __ror__(self, other: Operand) -> Value:
        return _logic("or", other, self)

    def __bool__(self) -> NoReturn:
        raise FormulaError(
            "a value stands for many rows, so it has no single truth. "
            "Use where(), minimum() and maximum() for if, min() and max(), and & | ~ for and, or, not"
        )

    def __float__(self) -> NoReturn:
        raise FormulaError("a value cannot become a float, which is not exact. Use cents() or round_to()")

    def __round__(self, places: int = 0) -> NoReturn:
        raise FormulaError("round() sends ties to the even digit. Use cents() or round_to()")

    def is_in(self, options: Value | Iterable[str]) -> Value:
        """Whether a text is one of some words, or of a parameter's list."""
        expect("is_in", [self.node], ValueType.TEXT)
        listed = options.node if isinstance(options, Value) else Constant(tuple(options), ValueType.TEXT)
        if not isinstance(listed, Constant) or isinstance(options, str):
            raise FormulaError("is_in needs a list of words, or a parameter that holds one")
        node = IsIn(self.node, listed)
        if not isinstance(options, Value):
            for option in node.options:
                _check_choice(self.node, option)
        return Value(node)

    @property
    def given(self) -> Value:
        """Whether an optional cell is filled in."""
        node = without_steps(self.node)
        if not isinstance(node, Cell):
            raise FormulaError("only a table's cell can be given or not")
        return Value(Given(node))

    def otherwise(self, fallback: Operand) -> Value:
        """An optional cell where it is given, and `fallback` elsewhere."""
        grain, nodes = common_grain(self.given, self, fallback)
        return Value(Where(same_kind("otherwise", nodes[1:]), grain, nodes))

    def _unary(self, op: str, kind: ValueType) -> Value:
        expect({"neg": "-", "not": "~"}.get(op, op), [self.node], kind)
        return Value(Apply(op, kind, self.node.grain, [self.node]))


class Row:
    """The table row that belongs to each period of an entity. Its columns are its attributes."""

    __slots__ = ("_binding",)

    def __init__(self, binding: Binding) -> None:
        self._binding = binding

    def __repr__(self) -> str:
        return self._binding.lookup.name

    def __bool__(self) -> NoReturn:
        raise FormulaError(f"{self!r} stands for many rows, so `if` cannot test it. Use where({self!r}.exists, ...)")

    def __eq__(self, other: object) -> NoReturn:
        raise FormulaError(f"{self!r} is a whole row. Compare one of its columns, or use {self!r}.exists")

    __hash__ = object.__hash__

    def __getattr__(self, name: str) -> Value:
        if name.startswith("__"):
            raise AttributeError(name)
        return self[name]

    def __getitem__(self, name: str) -> Value:
        table = self._binding.table
        if name not in table.by_name:
            raise FormulaError(f"table {table.name} has no column {name}. {nearest(name, table.by_name)}")
        return Value(Cell(self._binding, table.by_name[name]))

    @property
    def exists(self) -> Value:
        """Whether there is such a row."""
        if "exists" in self._binding.table.by_name:
            raise FormulaError(
                f'{self!r}.exists is ambiguous, as a column has that name. Write {self!r}["exists"] for it'
            )
        return Value(Exists(self._binding))

    def numbered(self, stem: str) -> list[Value]:
        """The columns `stem_1`, `stem_2` and on."""
        columns = [self[f"{stem}_1"]]
        while f"{stem}_{len(columns) + 1}" in self._binding.table.by_name:
            columns.append(self[f"{stem}_{len(columns) + 1}"])
        return columns
