"""Finds where a formula's declared units do not agree. Only a column, a parameter or a step declares a unit."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from trueup.formula.allocation import Share
from trueup.formula.curves import Area
from trueup.formula.grains import CONSTANT, HOUR, INTERVAL
from trueup.formula.graph import Node, ValueType
from trueup.formula.inputs import Cell, ParameterByDay, Require
from trueup.formula.market_totals import LinesTotal, MarketTotal
from trueup.formula.operators import Apply, Constant, Divide, ParameterValue, Priced, Round, StepNode, Where
from trueup.formula.time_moves import At, Broadcast, Extreme, Total


def mixed_units(nodes: Sequence[Node], of_parameters: Mapping[str, str]) -> Iterator[tuple[Node, str]]:
    """Each node that mixes units, with words such as "compares MWh and kWh". `nodes` come each after its operands.

    A product, a quotient or a plain number has no unit.
    """
    units: dict[Node, str] = {}
    for node in nodes:
        spellings = {arg: units[arg].replace(" ", "").casefold() for arg in node.args if units[arg]}
        if any(_source(arg).grain is HOUR for arg in spellings):  # an hour's MWh is its average MW
            spellings = {arg: re.sub(r"/h$|(?<=w)h$", "", unit) for arg, unit in spellings.items()}
        found = list({spelling: units[arg] for arg, spelling in spellings.items()}.values())
        if len(found) > 1 and (verb := _verb(node)):
            yield node, f"{verb} {' and '.join(found)}"
        units[node] = _declared(node, of_parameters) or _passed_on(node, found[0] if len(found) == 1 else "")


def _source(node: Node) -> Node:
    return node.args[0] if isinstance(node, Broadcast) else node


def _verb(node: Node) -> str:
    """What a node does with its operands, if they ought to have one unit."""
    if isinstance(node, Where):
        return "chooses between"
    if not isinstance(node, Apply) or node.op == "×":
        return ""
    return "adds or subtracts" if node.op in ("+", "−") else "compares"


def _declared(node: Node, of_parameters: Mapping[str, str]) -> str:
    if isinstance(node, ParameterValue | ParameterByDay):
        return of_parameters[node.name]
    if isinstance(node, LinesTotal | Share):
        return "$"
    if isinstance(node, Cell):
        return node.column.unit
    return node.info.unit if isinstance(node, StepNode) else ""


def _passed_on(node: Node, unit: str) -> str:
    if type(node) is Total:  # a rate that is added up over hours is no longer a rate
        return "" if unit.endswith(("W", "/h")) else unit
    keeps_unit = isinstance(node, StepNode | At | Extreme | MarketTotal | Require | Round | Broadcast) or _verb(node)
    return unit if keeps_unit and node.kind is ValueType.NUMBER else ""


class _Powers(NamedTuple):
    """A unit as powers of money, energy and time: MW is (0, 1, -1)."""

    money: int = 0
    energy: int = 0
    time: int = 0


_SIMPLE = {"$": _Powers(1), "wh": _Powers(0, 1), "w": _Powers(0, 1, -1), "h": _Powers(0, 0, 1), "s": _Powers(0, 0, 1)}


def without_time(
    nodes: Sequence[Node], of_parameters: Mapping[str, str], amount: Node
) -> Iterator[tuple[StepNode, str]]:
    """Each step that declares dollars or energy, but counts a rate in each interval whatever the interval's length.

    Only intervals can go wrong so, since an hour's MW is its MWh. Anything of unknown unit is left alone.
    """
    powers: dict[Node, _Powers | None] = {}
    by_interval: set[Node] = set()
    for node in nodes:
        found, unit = _computed(node, powers), _declared(node, of_parameters) or "$" * (node.key == amount.key)
        declared = _parsed(unit)
        if node.grain.within(INTERVAL) or by_interval.intersection(node.args):
            by_interval.add(node)
        is_amount = declared and sum(declared[:2]) == 1 and not declared.time
        is_rate = declared and found and found == declared._replace(time=-1)
        if isinstance(node, StepNode) and node in by_interval and is_amount and is_rate:
            fix = "Multiply by the interval's length in hours, such as seconds / 3600"
            yield node, f"is in {unit}, but gives {unit} per hour in each interval, as MW × $/MWh does. {fix}"
        powers[node] = found = declared if unit else found
        if not node.grain.within(INTERVAL) and (unit or not found or not found.time):
            by_interval.discard(node)
        if found and sum(found[:2]) and node not in by_interval and node.grain is HOUR:
            powers[node] = found._replace(time=0)


def _parsed(unit: str) -> _Powers | None:
    if unit == "ratio":
        return _Powers()
    top, *below = (_SIMPLE.get(re.sub(r"^[kmg](?=w)", "", part.strip())) for part in unit.casefold().split("/"))
    for bottom in below:
        top = _product(top, bottom, -1)
    return top


def _product(a: _Powers | None, b: _Powers | None, sign: int = 1) -> _Powers | None:
    return _Powers(*(x + sign * y for x, y in zip(a, b, strict=True))) if a and b else None


def _computed(node: Node, powers: Mapping[Node, _Powers | None]) -> _Powers | None:
    args = [powers[arg] for arg in node.args]
    if isinstance(node, Constant):
        return None if isinstance(node, ParameterValue) else _Powers()
    if isinstance(node, Area):
        _, _, quantity, price, *_ = node.args[0].args
        area = _product(powers[quantity], powers[price])
        return area._replace(time=-1) if area and node.grain.within(INTERVAL) else area
    if isinstance(node, Priced | Divide) or (isinstance(node, Apply) and node.op == "×"):
        return _product(args[0], args[1], -1 if isinstance(node, Divide) else 1)
    if isinstance(node, Broadcast) and args[0] and node.grain.within(INTERVAL) and sum(args[0][:2]):
        if node.args[0].grain is HOUR:  # in each of its intervals, an hour's amount is a rate
            return args[0]._replace(time=-sum(args[0][:2]))
        return args[0] if args[0].time else None
    if isinstance(node, Total):
        return args[0] if args[0] != _Powers() else None  # a count may stand for time
    if isinstance(node, StepNode | At | Require | Round | Broadcast):
        return args[0]
    if _verb(node) and node.kind is ValueType.NUMBER:
        if node.args[0].kind is ValueType.INSTANT:
            return _SIMPLE["h"]
        terms = [arg for arg in node.args if arg.kind is ValueType.NUMBER]
        known = {powers[arg] for arg in terms if arg.grain is not CONSTANT} or {powers[arg] for arg in terms}
        if len(known) > 1 and isinstance(node, Apply) and node.op in ("+", "−"):
            return min(filter(None, known), key=lambda each: each.time)
        return known.pop() if len(known) == 1 else None
    return None
