from decimal import Decimal

import polars as pl
import pytest

import trueup
from tests.support.sites import SITES, USAGE, inputs, parameter, rule, settle, usage
from trueup import Table, columns
from trueup.delta import split
from trueup.testing import table
from trueup_nyiso.interest import interest

FEES = Table("fees", key=[columns.text("site")], columns=[columns.number("extra")], within=SITES)
PRICES = Table("prices", key=[columns.hour()], columns=[columns.number("price")])
TOLLS = Table("tolls", key=[columns.day()], columns=[columns.number("toll")])
RATE = parameter("levy.rate", 1)
LEVY = rule(
    uses=[USAGE, PRICES, FEES, TOLLS, RATE],
    amount=lambda usage, prices, fees, tolls, rate: usage.mwh * (prices.price + fees.extra + tolls.toll) * rate,
)
HOUR, LATER = "2024-01-20 00:00", "2024-01-20 01:00"


def prices(**by_hour):
    return table("hour_beginning,price\n" + "\n".join(f"{hour},{price}" for hour, price in by_hour.items()))


def tolls(toll):
    return table(f"day,toll\n2024-01-20,{toll}")


def run(parameters=None, **changed):
    data = {
        "usage": usage({HOUR: 10}),
        "prices": prices(**{HOUR: 2}),
        "fees": table("site,extra\nMILL,0"),
        "tolls": tolls(0),
    }
    return settle(LEVY, data=inputs(**data | changed), parameters=parameters)


def by_cause(true_up):
    assert true_up.by_cause["change"].sum() == true_up.change
    return true_up.by_cause.group_by("cause", maintain_order=True).agg(pl.col("change").sum()).rows()


@pytest.mark.slow
def test_tables_come_in_order_of_name_and_then_the_rules():
    after = run({"levy.rate": 2}, usage=usage({HOUR: 11}), prices=prices(**{HOUR: 3}))
    assert by_cause(trueup.diff(run(), after)) == [("prices", 10), ("usage", 3), ("rules", 33)]
    assert by_cause(trueup.diff(after, run())) == [("prices", -22), ("usage", -4), ("rules", -20)]


@pytest.mark.slow
def test_a_single_cause_needs_no_settling(monkeypatch):
    monkeypatch.setattr(split, "settle_scenarios", None)
    assert by_cause(trueup.resettle(run(), {"tolls": tolls("0.5")})) == [("tolls", Decimal(5))]
    assert by_cause(trueup.resettle(run(), parameters={"levy.rate": 3})) == [("rules", 40)]
    assert by_cause(trueup.resettle(run())) == []


def test_tables_that_leave_a_missing_input_apart_are_one_step_without_those_between_them():
    after = run(usage=usage({LATER: 1}), prices=prices(**{LATER: 7}), tolls=tolls(1))
    assert by_cause(trueup.diff(run(), after)) == [("prices+usage", -13), ("tolls", 1)]


def test_rows_for_a_new_owner_come_with_its_register():
    after = run(
        sites=table("site,participant,fee\nMILL,ACME,100\nKILN,BOLT,1"),
        fees=table("site,extra\nMILL,1\nKILN,1"),
        tolls=tolls(2),
    )
    assert by_cause(trueup.diff(run(), after)) == [("fees+sites", 10), ("tolls", 20)]


@pytest.mark.parametrize("rate", [1, 2])
def test_a_change_of_code_is_no_tables(rate):
    changed = rule(uses=LEVY.uses, amount=lambda usage, prices, rate: usage.mwh * prices.price * rate + 100)
    before = run()
    after = trueup.resettle(
        before,
        {"usage": usage({HOUR: 11}), "prices": prices(**{HOUR: 3})},
        parameters={"levy.rate": rate},
        registry=trueup.Registry.of({"levy_standard": trueup.Plugin(api=1, variants=[changed])}),
    )
    assert by_cause(after) == [("prices", 10), ("usage", 3), ("rules", 100 + 33 * (rate - 1))]


def test_runs_with_no_day_in_common_are_no_true_up():
    day = "2024-03-01 00:00"
    other = run(usage=usage({day: 1}), prices=prices(**{day: 1}), tolls=table("day,toll\n2024-03-01,0"))
    with pytest.raises(trueup.InputError, match="no day in common"):
        trueup.diff(run(), other, split=True)
    with pytest.raises(trueup.InputError, match="only the first run settled"):
        interest(run(), other, start="2024-04-01", end="2024-05-01")
