"""The loads' hourly shares of regulation, reserves, black start and residuals, and their voltage support."""

import functools
from decimal import Decimal

import pytest

import trueup
from tests.support import scenes
from trueup import InputError
from trueup.testing import table

NINE, TEN, NEXT_DAY = "2023-08-01 09:00", "2023-08-01 10:00", "2023-08-02 09:00"
SHARES = "load_regulation", "load_reserves", "load_black_start", "load_residuals"
settle = functools.partial(scenes.settle, complete="load_meters")


def inputs(*costs, meters=(f"B,{NINE},1", f"A,{NINE},1", f"C,{NINE},1", f"C,{TEN},-4"), **more):
    data = {
        "loads": table("load,participant,zone\nA,P,J\nB,P,K\nC,Q,A"),
        "load_meters": table("\n".join(["load,hour_beginning,mwh", *meters])),
    }
    if costs:
        data["market_costs"] = table("\n".join(["charge,hour_beginning,amount,market_mwh", *costs]))
    return data | more


def with_reserves(*costs, price="0.25", **options):
    """A supplier is paid 4 MW × `price` for spinning reserve in each of three hours."""
    hours = NINE, TEN, NEXT_DAY
    return inputs(
        *costs,
        resources=table("resource,participant,zone,location\nGEN,SUP,J,J"),
        dam_schedules=table(
            "\n".join(["resource,hour_beginning,energy_mw,spin10_mw", *(f"GEN,{h},0,4" for h in hours)])
        ),
        dam_ancillary_prices=table(
            "\n".join(
                ["zone,hour_beginning,spin10,nsync10,reserve30,reg_capacity", *(f"J,{h},{price},0,0,0" for h in hours)]
            )
        ),
        **options,
    )


def charged(run):
    return {
        f"{load} {day:%d}": str(amount) for load, day, amount in run.ledger["entity", "operating_day", "amount"].rows()
    }


@pytest.mark.parametrize("charge", SHARES)
def test_a_given_cost_is_shared_by_the_markets_mwh_and_each_share_is_rounded(charge):
    run = settle(inputs(f"{charge},{NINE},-1,200"), only=charge, whole_market=True)
    assert charged(run) == {"A 01": "0.01", "B 01": "0.01", "C 01": "0.01"}


def test_an_hour_of_withdrawal_without_its_cost_is_a_missing_input_and_a_day_without_any_is_not_settled():
    meters = f"A,{NINE},1", f"A,{TEN},1", f"A,{NEXT_DAY},1"
    data = inputs(f"load_black_start,{NINE},5,10", f"load_residuals,{NEXT_DAY},5,10", meters=meters)
    with pytest.raises(
        InputError, match="market_costs has no row for charge load_black_start, hour_beginning 2023-08-01T10"
    ):
        settle(data, only="load_black_start")
    run = settle(data, only="load_black_start", keep_going=True)
    assert charged(run) == {"A 01": "-0.50"}
    assert [(str(each.days[0]), each.detail) for each in run.unsettled] == [
        ("2023-08-02", "needs the day's rows for load_black_start in market_costs")
    ]


def test_a_load_cannot_be_larger_than_its_market():
    with pytest.raises(InputError, match="market_mwh in market_costs is less than what this load alone withdrew"):
        settle(inputs(f"load_residuals,{NINE},5,0.9"), only="load_residuals")


def test_a_pool_is_not_worked_out_unless_the_input_is_the_whole_market():
    with pytest.raises(InputError, match=r"needs the day's rows for load_reserves in market_costs.*--whole-market"):
        settle(with_reserves(), only="load_reserves")


def test_a_pool_is_not_settled_while_one_of_its_settlements_is_not():
    with pytest.raises(InputError, match="needs the lines of balancing_reserves, which is not settled"):
        settle(with_reserves(), only="load_reserves", whole_market=True)


def test_in_a_whole_market_loads_pay_each_hour_just_what_suppliers_are_paid(demo):
    ledger = trueup.settle(demo / "whole-market", whole_market=True, registry=scenes.installed()).ledger
    for names in (
        ["dam_reserves", "balancing_reserves", "load_reserves"],
        ["dam_regulation", "balancing_regulation", "regulation_movement", "rra", "load_regulation"],
    ):
        lines = ledger.filter(ledger["settlement"].is_in(names))
        assert set(lines["settlement"]) == set(names)
        assert set(lines.group_by("hour_beginning").agg("amount")["amount"].list.sum()) == {0}


def test_voltage_support_is_at_the_posted_rate():
    rates = table("charge,month,rate\nload_voltage_support,2023-08,0.405")
    assert (
        settle(inputs(posted_rates=rates), only="load_voltage_support").ledger["amount"].to_list()
        == [Decimal("-0.41")] * 3
    )
