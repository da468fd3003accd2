"""Walks a formula backwards from some of its rows: to the inputs that they read, or to why they are missing.

Nothing is recorded while settling, so clean data pays nothing for this.
"""

from collections.abc import Callable, Iterator
from typing import cast

import polars as pl

from trueup.formula.exact import FALSE, TRUE
from trueup.formula.grains import CONSTANT
from trueup.formula.graph import Evaluator, Grid, Node, RowRequest, Scalar, flagged, request_rows
from trueup.formula.inputs import IsComplete
from trueup.formula.operators import Logic, StepNode, Where, where_true


def in_order(*roots: Node, right_to_left: bool = False) -> list[Node]:
    """Every node under the roots, once, each after the nodes that it uses."""
    found: dict[bytes, Node] = {}

    def visit(node: Node) -> None:
        if node.key not in found:
            for arg in reversed(node.args) if right_to_left else node.args:
                visit(arg)
            found[node.key] = node

    for root in roots:
        visit(root)
    return list(found.values())


def live_nodes(*roots: Node) -> list[Node]:
    """As `in_order`, but for those that a tariff's switches cut off in every row."""
    ev, live = Evaluator(cast(Grid, None)), {root.key for root in roots}

    def fixed(condition: Node) -> Scalar:
        is_fixed = condition.grain is CONSTANT and not any(isinstance(n, IsComplete) for n in in_order(condition))
        return ev.at(condition, 0) if is_fixed else None

    nodes = in_order(*roots)
    for node in (node for node in reversed(nodes) if node.key in live):
        args = list(node.args)
        if isinstance(node, Where) and (holds := fixed(args[0])) is not None:
            del args[2 if holds else 1]
        elif isinstance(node, Logic):
            args = [arg for arg in args if fixed(arg) is (node.op == "or")] or args
        live.update(arg.key for arg in args)
    return [node for node in nodes if node.key in live]


def steps_holding(root: Node) -> dict[bytes, StepNode]:
    """For the key of each node under a root, a step in whose own formula it stands."""
    holders: dict[bytes, StepNode] = {}
    for node in reversed(in_order(root)):
        if holder := node if isinstance(node, StepNode) else holders.get(node.key):
            for arg in node.args:
                holders.setdefault(arg.key, holder)
    return holders


def walk(
    ev: Evaluator, root: Node, request: RowRequest, narrow: Callable[[Node, RowRequest], RowRequest | None]
) -> Iterator[tuple[Node, RowRequest]]:
    """Each node that the requested rows read, with its rows that they read. `narrow` may drop rows, or a whole node."""
    demands: dict[bytes, list[RowRequest]] = {root.key: [request]}
    for node in reversed(in_order(root)):
        asked = list({id(part): part for part in demands.pop(node.key, [])}.values())
        if not asked:
            continue
        rows = pl.concat(asked) if len(asked) > 1 else asked[0]
        rows = rows.with_columns(row=pl.lit(0, pl.UInt32)) if node.grain is CONSTANT else rows
        kept = narrow(node, rows)
        if kept is None or kept.is_empty():
            continue
        kept = kept.unique(maintain_order=True)
        yield node, kept
        for arg, its_rows in node.reads(ev, kept):
            if its_rows.height:
                demands.setdefault(arg.key, []).append(its_rows)


def missing_under(ev: Evaluator, root: Node, rows: pl.Series) -> Iterator[tuple[Node, pl.Series]]:
    """Each node whose missing rows make some rows of the root missing, with a flag for each row that does.

    Unlike `walk` it does not say which row of the root needs which, so it takes only a bit for each row.
    """
    demands = {root.key: flagged(rows, ev.size(root.grain))}
    for node in reversed(in_order(root)):
        if node.key not in demands or not (missing := demands.pop(node.key) & ev.missing(node)).any():
            continue
        yield node, missing
        for arg, wanted in node.reads_flagged(ev, missing):
            if wanted.any():
                demands[arg.key] = demands.get(arg.key, FALSE) | (TRUE if arg.grain is CONSTANT else wanted)


def missing_for_each(
    ev: Evaluator, root: Node, rows: pl.Series, sought: Callable[[Node], bool]
) -> Iterator[tuple[Node, RowRequest]]:
    """The sought nodes whose missing rows make these rows missing. Each such row is tagged with those it affects."""
    leads = _leading_to(root, sought)

    def narrow(node: Node, request: RowRequest) -> RowRequest | None:
        return where_true(ev.missing(node), request) if leads[node.key] else None

    return ((node, request) for node, request in walk(ev, root, request_rows(rows), narrow) if sought(node))


def reading(
    ev: Evaluator, root: Node, rows: pl.Series, sought: Callable[[Node], bool]
) -> Iterator[tuple[Node, RowRequest]]:
    """The sought nodes that these rows read, with the rows of each."""
    leads = _leading_to(root, sought)
    found = walk(ev, root, request_rows(rows), lambda node, request: request if leads[node.key] else None)
    return ((node, request) for node, request in found if sought(node))


def _leading_to(root: Node, sought: Callable[[Node], bool]) -> dict[bytes, bool]:
    """For the key of each node, whether it or any node under it is sought."""
    leads: dict[bytes, bool] = {}
    for node in in_order(root):
        leads[node.key] = sought(node) or any(leads[arg.key] for arg in node.args)
    return leads
