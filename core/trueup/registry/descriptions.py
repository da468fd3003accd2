"""What a rule says about its lines, beside their amounts: `Details`, which a run stores, and a `Summary` for people."""

from collections.abc import Iterator, Sequence
from typing import Final, TypeAlias

import attrs

from trueup.errors import FormulaError
from trueup.formula.functions import total, where
from trueup.formula.grains import Grain, finest
from trueup.formula.graph import Node, ValueType, WindowGrain
from trueup.formula.inputs import Cell, Require
from trueup.formula.operators import Apply, Constant, ParameterValue, Round, StepNode, Where
from trueup.formula.render import symbols
from trueup.formula.time_moves import Broadcast, Total
from trueup.formula.value import Operand, Value, expect, node_of

DETAILS_STEP: Final = "details()"
SUMMARY_STEP: Final = "summary()"
"""No step can have these names."""
MOST_DEFAULT_COLUMNS: Final = 6

Labelled: TypeAlias = "Operand | tuple[str, Operand]"


@attrs.frozen(kw_only=True, eq=False)
class Details:
    """What a line is for. It never changes the amount. A value that is finer than the line is added up to it.

    `quantity` is in MWh, and the line's price is its amount over that. With `loss` or `congestion`, in dollars, the
    rest of the amount is its energy. A statement sets an entity's `metered` MWh beside the quantity of such lines.
    """

    quantity: "Operand | None" = None
    loss: "Operand | None" = None
    congestion: "Operand | None" = None
    metered: "Operand | None" = None

    def given(self) -> dict[str, Operand]:
        values = {name: value for name, value in attrs.asdict(self, recurse=False).items() if value is not None}
        return {"loss": 0, "congestion": 0} | values if values.keys() & {"loss", "congestion"} else values


@attrs.frozen(eq=False)
class Summary:
    """What an explanation opens with: a sentence or two, made with `words`, and another for a line of zero.

    The `table` has a row for each period of its finest column. A column is a step, a cell, or a heading with any
    value, and the last holds the dollars that add up to the line. With `chart`, a page also draws the columns whose
    headings end in (MW), with the one in ($/MWh).
    """

    words: Operand
    if_zero: "Operand | None" = attrs.field(default=None, kw_only=True)
    table: Sequence[Labelled] = attrs.field(default=(), kw_only=True)
    chart: bool = attrs.field(default=False, kw_only=True)


@attrs.frozen
class BoundSummary:
    """`words` is per line. The `columns` have one grain, and `rows` is the sum of the last, if that is finer."""

    words: Node | None
    columns: Sequence[tuple[str, Node]]
    rows: Total | None
    chart: bool = False

    @property
    def nodes(self) -> list[Node]:
        return [*filter(None, [self.words]), *(node for _, node in self.columns)]


def bound_details(details: object, per: Grain) -> dict[str, Node]:
    """The node of each detail, per line."""
    if not isinstance(details, Details):
        raise FormulaError(f"it must give Details(...), not {details!r}")
    nodes = {name: node_of(value) for name, value in details.given().items()}
    expect("Details", nodes.values(), ValueType.NUMBER)
    return {
        name: _repeated(node, per) if per.within(node.grain) else total(Value(node), per).node
        for name, node in nodes.items()
    }


def bound_summary(summary: object, amount: Node) -> BoundSummary:
    """A summary of the lines that `amount` gives. Without one, or without its table, the formula gives the table."""
    if not isinstance(summary, Summary | None):
        raise FormulaError(f"it must give Summary(...), not {summary!r}")
    per, words = amount.grain, None
    if summary:
        cases = summary.words if summary.if_zero is None else where(Value(amount) == 0, summary.if_zero, summary.words)
        expect("a summary's sentence", [words := node_of(cases)], ValueType.TEXT)
        if not per.within(words.grain):
            raise FormulaError(f"its sentence has a value per {words.grain.name}. Take a total() or mean() of it")
    columns = list(map(_labelled, summary.table if summary and summary.table else _default_table(amount)))
    grain = finest(per, *(node.grain for _, node in columns))
    columns = [(heading, _repeated(node, grain)) for heading, node in columns]
    expect("a table's last column", [dollars := columns[-1][1]], ValueType.NUMBER)
    rows = None if grain == per else Total(dollars, per)
    return BoundSummary(words and _repeated(words, per), columns, rows, bool(summary and summary.chart))


def _repeated(node: Node, grain: Grain) -> Node:
    return node if node.grain == grain else Broadcast(node, grain)


def _labelled(column: Labelled) -> tuple[str, Node]:
    heading, node = (column[0], node_of(column[1])) if isinstance(column, tuple) else ("", node_of(column))
    return heading or heading_of(node), node


def heading_of(node: Node) -> str:
    """The name that analysts know a step or a cell by, with its unit."""
    while isinstance(node, Broadcast):
        node = node.args[0]
    if isinstance(node, StepNode):
        return with_unit(node.info.label or node.info.name.partition("@")[0].rpartition(".")[2], node.info.unit)
    if isinstance(node, Cell):
        return with_unit(next(iter(node.column.aka), symbols(node).replace(".", " ")), node.column.unit)
    if isinstance(node, ParameterValue):
        return node.name
    raise FormulaError('a column that is no step or cell needs a heading. Give ("Its heading (MW)", value)')


def with_unit(name: str, unit: str) -> str:
    """A heading. A name in code's spelling becomes words."""
    if name.islower():
        name = name.removesuffix(f"_{unit.lower()}").replace("_", " ").capitalize()
    return name if name.endswith(")") or unit in ("", "ratio") else f"{name} ({unit})"


def _default_table(amount: Node) -> list[Labelled]:
    """The terms of the sum that makes the amount, or else the amount itself, beside what its formula names."""
    node, sign = amount, 1
    while not isinstance(node, Total):
        varying = [arg for arg in node.args if arg.kind is ValueType.NUMBER and not isinstance(arg, Constant)]
        keeps_size = isinstance(node, StepNode | Round | Where | Require) or getattr(node, "op", "") in ("min", "max")
        is_negated = isinstance(node, Apply) and node.op == "neg"
        if len(varying) != 1 or not (keeps_size or is_negated):
            break
        node, sign = varying[0], -sign if is_negated else sign
    is_sum = type(node) is Total and node.on is None and not isinstance(node.args[0].grain, WindowGrain)
    term = node.args[0] if is_sum else amount
    formula = term
    while isinstance(formula, StepNode | Round):
        formula = formula.args[0]
    named = [Value(part) for part in dict.fromkeys(_named_in(formula)) if term.grain.within(part.grain)]
    return [*named[:MOST_DEFAULT_COLUMNS], ("Amount ($)", -Value(term) if is_sum and sign < 0 else Value(term))]


def _named_in(formula: Node) -> Iterator[Node]:
    """The numbers that a formula names itself."""
    if isinstance(formula, StepNode | Cell | ParameterValue):
        yield from [formula] if formula.kind is ValueType.NUMBER else []
    elif formula.is_row_wise or isinstance(formula, Require):
        yield from (part for arg in formula.args for part in _named_in(arg))
