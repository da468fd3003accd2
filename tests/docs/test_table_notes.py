"""The tables page covers every table, and what it says of storage and of `plu_mw` is what settling does."""

import csv
import re
from decimal import Decimal

import pytest

from docs.table_notes import EXPLANATIONS, USUAL_SOURCES
from tests.support.scenes import Scene, amount, installed

CHARGING = EXPLANATIONS["bids"]


def battery(*intervals, kind="storage"):
    """The page's bids and schedule, with the hour's real-time intervals."""
    scene = Scene(kind=kind).schedule(3, -20, lbmp=10).dispatch(3, *intervals)
    for bid in csv.DictReader(re.search(r"```csv\n(.*?)```", CHARGING, re.DOTALL)[1].splitlines()):
        scene.add("bids", **bid | {"resource": "GEN"})
    return scene


def test_every_table_says_where_its_data_comes_from():
    assert set(USUAL_SOURCES) == {*installed().tables, "statement"}
    assert set(EXPLANATIONS) <= set(USUAL_SOURCES)


@pytest.mark.slow
def test_the_charging_bid_settles_to_the_amounts_shown_and_no_others():
    shown = re.findall(r"^\| `(\w+)` \| (\S+) \|", CHARGING, re.MULTILINE)
    ledger = battery({"mw": 0, "lbmp": 5}).settle().ledger
    assert sorted(ledger.select("settlement", "amount").rows()) == sorted((name, Decimal(n)) for name, n in shown)


def test_the_charging_bid_asks_for_the_mw_shown():
    shown = re.findall(r"^\| [^|]*\d \| (-?\d+) \|$", CHARGING, re.MULTILINE)
    run = battery(*({"mw": 0, "lbmp": price} for price in (14, 16, 26, 61))).settle("damap")
    assert run.step("eop_mw")["value"].to_list() == shown


@pytest.mark.parametrize(("kind", "damap"), [("storage", 300), ("limited_storage", 0)])
def test_the_kinds_of_storage_differ_as_said(kind, damap):
    run = battery({"mw": 0, "lbmp": 5}, kind=kind).settle(["damap", "dam_bpcg"])
    assert (amount(run, "damap"), amount(run, "dam_bpcg")) == (damap, 0)


@pytest.mark.parametrize(("plu_mw", "paid"), [(None, 300), (-1, 300), (0, 0)])
def test_a_blank_penalty_limit_skips_its_test_and_zero_does_not(plu_mw, paid):
    assert battery({"mw": 0, "lbmp": 5, "plu_mw": plu_mw}).pays("damap") == paid
