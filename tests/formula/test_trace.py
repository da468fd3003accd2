"""The shortcuts by which missing rows are traced agree with computing each node and listing its rows."""

import random

import polars as pl
import pytest

from tests.support.random_fleet import random_fleet, without_instants
from tests.support.scenes import frames, settle
from trueup.engine.columnar import missing
from trueup.formula.graph import Node
from trueup.formula.trace import in_order


@pytest.fixture(scope="module")
def nodes():
    """Each node of the supplier rules with its evaluator, on a fleet that lacks a tenth of its rows."""
    tables, found = frames(without_instants(random_fleet(2))), {}
    for name in ("rt_intervals", "bids", "dam_prices", "dam_schedules"):
        tables[name] = tables[name].filter(pl.int_range(pl.len()) % 10 != 3)
    not_settled = missing._Search.not_settled

    def record(search, rows):
        found.update({node: search.ev for node in in_order(search.root) if search.ev.size(node.grain)})
        return not_settled(search, rows)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(missing._Search, "not_settled", record)
        settle(tables, keep_going=True)
    return found


def true_in(flags, size):
    return (flags | pl.repeat(False, size, eager=True)).arg_true().to_list()


@pytest.mark.slow
def test_rows_missing_by_the_arguments_are_those_missing_when_computed(nodes):
    kinds = set()
    for node, ev in nodes.items():
        if type(node).find_missing is not Node.find_missing:
            rows = true_in(Node.find_missing(node, ev), ev.size(node.grain))
            assert true_in(node.find_missing(ev), ev.size(node.grain)) == rows
            kinds |= {type(node).__name__} if rows else set()
    assert kinds == {"Apply", "Area", "Divide", "Priced", "Round", "StepNode", "Where"}


def test_flagged_reads_are_the_rows_read(nodes):
    chance, kinds = random.Random(1), set()
    for node, ev in nodes.items():
        if type(node).reads_flagged is not Node.reads_flagged:
            rows = pl.Series([chance.random() < 0.1 for _ in range(ev.size(node.grain))])
            fast, slow = (
                [(arg, flags.arg_true().to_list()) for arg, flags in reads if flags.any() and ev.size(arg.grain) > 1]
                for reads in (node.reads_flagged(ev, rows), Node.reads_flagged(node, ev, rows))
            )
            assert fast == slow
            kinds.add(type(node).__name__)
    assert kinds == {"Nearby", "Total", "Where"}
