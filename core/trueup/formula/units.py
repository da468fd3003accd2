"""Finds where a formula adds or compares values whose declared units differ.

Only a column, a parameter or a step declares a unit. A product, a quotient or a plain number has none.
"""

from collections.abc import Callable, Iterator, Sequence

from trueup.formula.graph import Node, ValueType
from trueup.formula.inputs import Cell, ParameterByDay, Require
from trueup.formula.operators import Apply, ParameterValue, Round, StepNode, Where
from trueup.formula.time_moves import At, Broadcast, Total


def mixed_units(nodes: Sequence[Node], unit_of_parameter: Callable[[str], str]) -> Iterator[tuple[Node, str]]:
    """Each node that mixes units, with words such as "compares MWh and kWh". `nodes` come each after its operands."""
    units: dict[Node, str] = {}
    # A step that declares a unit may choose between sources in different units: an hour's MWh is its average MW.
    declared = {node.args[0] for node in nodes if isinstance(node, StepNode) and node.info.unit}
    for node in nodes:
        by_spelling = {units[arg].replace(" ", "").casefold(): units[arg] for arg in node.args if units[arg]}
        found = list(by_spelling.values())
        is_conversion = isinstance(node, Where) and node in declared
        if len(found) > 1 and not is_conversion and (verb := _verb(node)):
            yield node, f"{verb} {' and '.join(found)}"
        if isinstance(node, ParameterValue | ParameterByDay):
            units[node] = unit_of_parameter(node.name)
        else:
            units[node] = _unit(node, found[0] if len(found) == 1 else "")


def _verb(node: Node) -> str:
    """What a node does with its operands, if they ought to have one unit."""
    if isinstance(node, Where):
        return "chooses between"
    if not isinstance(node, Apply) or node.op == "×":
        return ""
    return "adds or subtracts" if node.op in ("+", "−") else "compares"


def _unit(node: Node, unit_of_operands: str) -> str:
    if node.kind is not ValueType.NUMBER:
        return ""
    if isinstance(node, Cell):
        return node.column.unit
    if isinstance(node, StepNode):
        return node.info.unit or unit_of_operands
    if isinstance(node, Total):  # a rate that is added up over hours is no longer a rate
        return "" if unit_of_operands.endswith(("W", "/h")) else unit_of_operands
    if isinstance(node, At | Require | Round | Broadcast) or _verb(node):
        return unit_of_operands
    return ""
