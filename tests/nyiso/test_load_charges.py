"""Energy for loads, and the charges at a posted rate."""

import functools
from decimal import Decimal

import pytest

from tests.support import scenes
from tests.support.scenes import Scene, amount
from trueup import InputError
from trueup.testing import table

ON_METERS = ("load_balancing_energy", "load_budget_charge", "load_ferc_fee", "ntac")


def rates(*months):
    charges = {"load_budget_charge": "0.5", "load_ferc_fee": "0.105", "ntac": 2}
    rows = [f"{charge},{month},{rate}" for month in months for charge, rate in charges.items()]
    return table("\n".join(["charge,month,rate", *rows]))


def load(schedules=("2023-08-01 09:00,10",), meters=("2023-08-01 09:00,13",), **tables):
    return {
        "loads": table("load,participant,zone\nTOWN,LSE,J"),
        "load_schedules": table("\n".join(["load,hour_beginning,mw", *(f"TOWN,{row}" for row in schedules)])),
        "load_meters": table("\n".join(["load,hour_beginning,mwh", *(f"TOWN,{row}" for row in meters)])),
        "dam_prices": table("location,hour_beginning,lbmp,loss,congestion\nJ,2023-08-01 09:00,30.0015,1.0005,-2.0005"),
        "rt_prices": table("""
            location,interval_end,seconds,lbmp,loss,congestion
            J,2023-08-01 09:20,1200,60,3,-6
            J,2023-08-01 10:00,2400,15,0,0
        """),
        "posted_rates": rates("2023-08"),
        **tables,
    }


settle = functools.partial(scenes.settle, complete="load_meters")


def amounts(run):
    return {name: str(value) for name, value in run.ledger.select("settlement", "amount").rows()}


def test_a_load_pays_for_its_schedule_its_excess_and_its_meter():
    assert amounts(settle(load())) == {
        "load_dam_energy": "-300.03",  # 270.005, 10.005 and 20.005 are each rounded up
        "load_balancing_energy": "-90.00",
        "load_budget_charge": "-6.50",
        "load_ferc_fee": "-1.37",
        "ntac": "-26.00",
    }


def test_a_negative_meter_is_paid_for_its_energy_and_charged_no_rate():
    assert amounts(settle(load(meters=["2023-08-01 09:00,-2"]), only=ON_METERS)) == {"load_balancing_energy": "360.00"}


def test_a_scheduled_hour_with_no_meter_is_a_missing_input_for_whatever_uses_the_meter():
    inputs = load(meters=["2023-08-01 12:00,0"])
    with pytest.raises(InputError, match="load_meters has no row for load TOWN"):
        settle(inputs, only="ntac")
    run = settle(inputs, keep_going=True)
    assert {gap.settlement for gap in run.gaps} >= set(ON_METERS)
    assert amounts(run) == {"load_dam_energy": "-300.03"}


def test_an_hour_with_nothing_to_settle_needs_no_meter_and_no_price():
    schedules, meters = ["2023-08-01 11:00,0", "2023-08-01 12:00,4"], ["2023-08-01 12:00,4"]
    assert amounts(settle(load(schedules, meters), only=["load_balancing_energy", "ntac"])) == {"ntac": "-8.00"}
    assert amounts(settle(load(schedules[:1], meters), only="load_dam_energy")) == {}


def test_part_of_an_hours_prices_is_a_missing_input():
    prices = table("location,interval_end,seconds,lbmp\nJ,2023-08-01 09:20,1200,60")
    with pytest.raises(InputError, match="rt_prices has no row"):
        settle(load(rt_prices=prices), only="load_balancing_energy")


@pytest.mark.parametrize(
    ("absent", "unsettled"),
    [
        ("load_schedules", {"load_dam_energy", "load_balancing_energy"}),
        ("dam_prices", {"load_dam_energy"}),
        ("rt_prices", {"load_balancing_energy"}),
        ("load_meters", set(ON_METERS)),
        ("posted_rates", set(ON_METERS[1:])),
    ],
)
def test_what_is_not_settled_without_each_table(absent, unsettled):
    inputs = load()
    del inputs[absent]
    run = settle(inputs, complete=() if absent == "load_meters" else "load_meters")
    assert set(amounts(run)) == {"load_dam_energy", *ON_METERS} - unsettled
    details = {entry.detail.partition(";")[0] for entry in run.unsettled if entry.settlement in unsettled}
    assert details == {f"needs the table {absent}"}


def test_with_no_schedules_the_whole_meter_is_bought_in_real_time():
    inputs = load()
    del inputs["load_schedules"]
    run = settle(inputs, only="load_balancing_energy", complete="load_meters,load_schedules")
    assert amounts(run) == {"load_balancing_energy": "-390.00"}


def test_no_other_months_rate_stands_in():
    run = settle(load(meters=["2023-07-31 23:00,5", "2023-08-01 09:00,13"]), only="ntac")
    assert amounts(run) == {"ntac": "-26.00"}
    (entry,) = run.unsettled
    assert (entry.reason, entry.detail) == ("not on file", "posted_rates has no row for charge ntac, month 2023-07")


def test_the_ferc_fee_began_in_2012():
    inputs = load(["2012-01-01 00:00,0"], ["2011-12-31 23:00,100", "2012-01-01 00:00,200"])
    run = settle(inputs | {"posted_rates": rates("2011-12", "2012-01")}, only="load_ferc_fee")
    assert amounts(run) == {"load_ferc_fee": "-21.00"}
    assert [entry.reason for entry in run.unsettled] == ["did not exist"]


def test_a_supplier_pays_on_each_hours_net_injection():
    scene = Scene(kind="storage").dispatch(9, {"mw": 30}, {"mw": -10}).dispatch(10, {"mw": 10}, {"mw": -30})
    scene.add("posted_rates", charge="supplier_budget_charge", month="2023-08", rate="0.3")
    run = scene.settle()
    assert amount(run, "supplier_budget_charge") == Decimal("-3.00")
    assert [entry.reason for entry in run.unsettled if entry.settlement == "supplier_ferc_fee"] == ["not on file"]
