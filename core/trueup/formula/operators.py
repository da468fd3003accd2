"""The nodes of a formula that work row by row: constants, arithmetic, conditions, rounding and named steps."""

import functools
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from typing import Any, Final, TypeAlias

import attrs
import polars as pl

from trueup.formula import exact
from trueup.formula.exact import Exact, Ratio
from trueup.formula.grains import CONSTANT, Grain
from trueup.formula.graph import Evaluator, FlaggedReads, MissingValue, Node, Reads, RowRequest, ValueType

ConstantValue: TypeAlias = Fraction | bool | str | tuple[str, ...] | None


def where_true(flags: pl.Series, request: RowRequest) -> RowRequest:
    """The requested rows in which `flags` is true."""
    return request.filter(exact.take_rows(flags, request["row"]))


def take(value: Any, rows: pl.Series) -> Any:
    """A value of any type at some rows; missing where the row is null."""
    return exact.take_rows(value, rows) if isinstance(value, pl.Series) else exact.take(value, rows)


def pick(condition: pl.Series, a: Any, b: Any) -> Any:
    """Values of any type: `a` where the condition holds, `b` where it does not, missing where it is missing."""
    return exact.choose(condition, a, b) if isinstance(a, Exact | Ratio) else exact.zipped(condition, a, b)


def only_where(condition: pl.Series, value: Any) -> Any:
    """A value of any type, missing wherever the condition does not hold."""
    if not condition.has_nulls() and condition.all():
        return value
    null = exact.constant(None) if isinstance(value, Exact | Ratio) else exact.null_like(value)
    return pick(condition, value, null)


def any_missing(ev: Evaluator, nodes: Sequence[Node]) -> pl.Series:
    """The rows in which any of some nodes is missing."""
    return functools.reduce(pl.Series.__or__, map(ev.missing, nodes))


class Constant(Node):
    def __init__(self, value: ConstantValue, kind: ValueType, name: str = "") -> None:
        super().__init__(kind, CONSTANT, detail=(name, value))
        self.value = value

    def compute(self, ev: Evaluator) -> Any:
        if self.kind is ValueType.FLAG:
            return pl.Series([self.value], dtype=pl.Boolean)
        if isinstance(self.value, str | tuple):
            return pl.Series([self.value if isinstance(self.value, str) else ", ".join(self.value)])
        return exact.constant(self.value)


class ParameterValue(Constant):
    """A tariff's parameter, under its dotted `name`."""

    def __init__(self, name: str, value: Fraction | bool | tuple[str, ...] | None, kind: ValueType) -> None:
        super().__init__(value, kind, name)
        self.name = name


@attrs.frozen
class StepInfo:
    """A step's name and descriptions. `owner` is the variant or set of shared steps that defines it."""

    name: str
    label: str = ""
    unit: str = ""
    doc: str = ""
    reading: str = ""
    owner: object = None
    source: str = ""


class StepOverflowError(OverflowError):
    """A value is too large to hold exactly. `step` is the step in which it arose."""

    def __init__(self, step: StepInfo) -> None:
        super().__init__(step.name)
        self.step = step


class StepNode(Node):
    """A step's result."""

    is_row_wise = True

    def __init__(self, info: StepInfo, inner: Node) -> None:
        super().__init__(inner.kind, inner.grain, [inner], info.name)
        self.info, self.choices = info, inner.choices

    def compute(self, ev: Evaluator) -> Any:
        try:
            return ev.get(self.args[0])
        except StepOverflowError:
            raise
        except OverflowError:
            raise StepOverflowError(self.info) from None

    def find_missing(self, ev: Evaluator) -> pl.Series:
        try:
            return ev.missing(self.args[0])
        except StepOverflowError:
            raise
        except OverflowError:
            raise StepOverflowError(self.info) from None


def without_steps(node: Node) -> Node:
    """The first node under any steps that only name it."""
    while isinstance(node, StepNode):
        node = node.args[0]
    return node


_ARITHMETIC: Final[dict[str, Callable[..., Any]]] = {
    "+": exact.add,
    "−": exact.subtract,
    "×": exact.multiply,
    "neg": exact.negate,
    "abs": exact.absolute,
    "min": lambda *values: functools.reduce(functools.partial(exact.extreme, "<"), values),
    "max": lambda *values: functools.reduce(functools.partial(exact.extreme, ">"), values),
    "not": pl.Series.__invert__,
}


class Apply(Node):
    """An operator that needs all its operands."""

    is_row_wise = True

    def __init__(self, op: str, kind: ValueType, grain: Grain, args: Sequence[Node]) -> None:
        super().__init__(kind, grain, args, op)
        self.op = op

    def compute(self, ev: Evaluator) -> Any:
        values = [ev.get(arg) for arg in self.args]
        if self.op in _ARITHMETIC:
            return _ARITHMETIC[self.op](*values)
        if isinstance(values[0], pl.Series):
            return values[0] == values[1] if self.op == "=" else values[0] != values[1]
        return exact.compare(self.op, *values)

    def find_missing(self, ev: Evaluator) -> pl.Series:
        return any_missing(ev, self.args)


class Divide(Node):
    op = "/"
    is_row_wise = is_costly = True

    def __init__(self, grain: Grain, top: Node, bottom: Node) -> None:
        super().__init__(ValueType.NUMBER, grain, [top, bottom])
        self.has_quotient |= bottom.grain is not CONSTANT

    def compute(self, ev: Evaluator) -> Any:
        return exact.divide(*map(ev.number, self.args))

    def find_missing(self, ev: Evaluator) -> pl.Series:
        return any_missing(ev, self.args) | exact.is_true(self._is_by_zero(ev))

    def _is_by_zero(self, ev: Evaluator) -> pl.Series:
        return exact.compare("=", ev.number(self.args[1]), exact.ZERO)

    def missing_values(self, ev: Evaluator, request: RowRequest) -> Iterator[MissingValue]:
        by_zero = where_true(self._is_by_zero(ev), request)
        fix = "Correct the inputs that make the divisor zero, or have the plugin's author guard it with where()."
        yield MissingValue(by_zero.with_columns(cause=pl.lit("the step divides by zero")), fix)


class Priced(Node):
    """A quantity times a price that is needed only where the quantity is not zero."""

    op = "×"
    is_row_wise = True

    def compute(self, ev: Evaluator) -> Any:
        quantity = ev.number(self.args[0])
        if isinstance(quantity, Exact):
            quantity.measure()
            if quantity.is_zero:
                return exact.ZERO
        product = exact.multiply(quantity, ev.number(self.args[1]))
        if isinstance(product, Exact) and not product.data.has_nulls():
            return product
        return exact.choose(exact.compare("=", quantity, exact.ZERO), exact.ZERO, product)

    def reads(self, ev: Evaluator, request: RowRequest) -> Reads:
        yield self.args[0], request
        yield self.args[1], where_true(self._needs_price(ev), request)

    def find_missing(self, ev: Evaluator) -> pl.Series:
        return ev.missing(self.args[0]) | _missing_where(ev, self.args[1], self._needs_price(ev))

    def _needs_price(self, ev: Evaluator) -> pl.Series:
        return exact.compare("≠", ev.number(self.args[0]), exact.ZERO)


class Round(Node):
    is_row_wise = is_costly = True

    def __init__(self, inner: Node, places: int) -> None:
        super().__init__(ValueType.NUMBER, inner.grain, [inner], places)
        self.places, self.has_quotient = places, False

    def compute(self, ev: Evaluator) -> Any:
        return exact.rounded(ev.number(self.args[0]), self.places)

    def find_missing(self, ev: Evaluator) -> pl.Series:
        return ev.missing(self.args[0])


class Logic(Node):
    """`and` or `or`. If one operand decides the result, it does not matter that another is missing."""

    is_row_wise = True

    def __init__(self, op: str, grain: Grain, args: Sequence[Node]) -> None:
        super().__init__(ValueType.FLAG, grain, args, op)
        self.op = op

    def compute(self, ev: Evaluator) -> Any:
        result: pl.Series = ev.get(self.args[0])
        for arg in self.args[1:]:
            is_decided = not result.any() if self.op == "and" else result.all()
            if is_decided and not result.has_nulls():
                break
            result = result & ev.get(arg) if self.op == "and" else result | ev.get(arg)
        return result


class IsIn(Node):
    is_row_wise = True

    def __init__(self, text: Node, choices: Constant) -> None:
        super().__init__(ValueType.FLAG, text.grain, [text, choices])
        self.options = choices.value if isinstance(choices.value, tuple) else ()

    def compute(self, ev: Evaluator) -> Any:
        text: pl.Series = ev.get(self.args[0])
        tests = [text == option for option in self.options] or [text != text]
        return functools.reduce(pl.Series.__or__, tests)


class Where(Node):
    """Its arguments are the condition and the two branches. A branch that no row takes is never computed."""

    is_row_wise = True

    def compute(self, ev: Evaluator) -> Any:
        condition: pl.Series = ev.get(self.args[0])
        if not condition.any():
            return only_where(~condition, ev.get(self.args[2]))
        if condition.all():
            return only_where(condition, ev.get(self.args[1]))
        return pick(condition, ev.get_where(self.args[1], condition), ev.get_where(self.args[2], ~condition))

    def reads(self, ev: Evaluator, request: RowRequest) -> Reads:
        condition: pl.Series = ev.get(self.args[0])
        yield self.args[0], request
        yield self.args[1], where_true(condition, request)
        yield self.args[2], where_true(~condition, request)

    def reads_flagged(self, ev: Evaluator, rows: pl.Series) -> FlaggedReads:
        condition: pl.Series = ev.get(self.args[0])
        yield self.args[0], rows
        yield self.args[1], rows & exact.is_true(condition)
        yield self.args[2], rows & exact.is_true(~condition)

    def find_missing(self, ev: Evaluator) -> pl.Series:
        condition: pl.Series = ev.get(self.args[0])
        in_a_branch = _missing_where(ev, self.args[1], condition) | _missing_where(ev, self.args[2], ~condition)
        return ev.missing(self.args[0]) | in_a_branch


def _missing_where(ev: Evaluator, node: Node, is_needed: pl.Series) -> pl.Series:
    """The rows in which a node is needed and is missing. One that no row needs is left alone."""
    return ev.missing(node) & exact.is_true(is_needed) if is_needed.any() else exact.FALSE
