import functools
from decimal import Decimal

import pytest

import trueup
from tests.support import scenes
from tests.support.scenes import installed
from trueup import InputError, TariffError
from trueup.testing import table

DAY = "2023-08-01"
WHOLE_MARKET = {"uplift.whole_market": True, "recovery.settlements": "dam_energy"}


settle = functools.partial(scenes.settle, complete="load_meters")


def inputs(meters="LOAD_9,09:00,2\nLOAD_9,10:00,-5\nLOAD_10,09:00,2\nLOAD_2,11:00,2", price=25, **more):
    """A generator that is paid 4 × `price`, and loads whose meters are given with only the time of day."""
    meters = "\n".join(row.replace(",", f",{DAY} ", 1) for row in meters.splitlines())
    return {
        "resources": table("resource,participant,zone,location\nGEN,SUP,J,J"),
        "dam_schedules": table(f"resource,hour_beginning,energy_mw\nGEN,{DAY} 09:00,4"),
        "dam_prices": table(f"location,hour_beginning,lbmp\nJ,{DAY} 09:00,{price}"),
        "loads": table("load,participant,zone\nLOAD_9,A,J\nLOAD_10,A,K\nLOAD_2,B,A"),
        "load_meters": table(f"load,hour_beginning,mwh\n{meters}"),
    } | {name: table(text) for name, text in more.items()}


def recovered(data, **options):
    run = settle(data, only="uplift_recovery", **options)
    return {load: str(amount) for load, amount in run.ledger.select("entity", "amount").rows()}, run


def test_given_pools_are_rounded_one_by_one_and_win_over_the_whole_market():
    pools = f"day,pool,amount,market_mwh\n{DAY},a,1,600\n{DAY},b,1,600\n{DAY},c,100,6"
    amounts, _ = recovered(inputs(uplift_pools=pools), parameters=WHOLE_MARKET)
    assert set(amounts.values()) == {"-33.33"}


def test_the_whole_markets_pool_is_shared_to_the_cent_with_ties_by_code_point():
    amounts, run = recovered(inputs(), parameters=WHOLE_MARKET)
    assert amounts == {"LOAD_10": "-33.34", "LOAD_9": "-33.33", "LOAD_2": "-33.33"}
    explanation = run.explain("uplift_recovery", "LOAD_2", DAY)
    for text in (str(explanation), explanation.short()):
        assert f"trueup explain RUN dam_energy GEN {DAY}T09:00:00-04:00" in " ".join(text.split())
    tables = [table.rows for step in explanation.lines[0].steps for table in step.breakdowns]
    assert [["A", "LOAD_10", "2"], ["B", "LOAD_2", "2"], ["A", "LOAD_9", "2"]] in tables


def test_a_negative_pool_is_paid_to_the_loads_with_a_notice():
    amounts, run = recovered(inputs(price=-25), parameters=WHOLE_MARKET)
    assert amounts == {"LOAD_10": "33.34", "LOAD_9": "33.33", "LOAD_2": "33.33"}
    assert any("below zero, and so is paid to the loads: 2023-08-01" in notice for notice in run.notices)


@pytest.mark.parametrize(
    ("data", "parameters", "reason"),
    [(inputs(), {}, "needs the day's rows in uplift_pools"), (inputs("LOAD_2,09:00,-1"), WHOLE_MARKET, "needs a load")],
)
def test_a_day_with_no_pool_or_nobody_to_pay_is_not_settled(data, parameters, reason):
    with pytest.raises(InputError, match=f"uplift_recovery cannot be settled: {reason}"):
        recovered(data, parameters=parameters)


def test_one_loads_missing_meter_is_a_gap_in_every_share():
    data = inputs(load_schedules=f"load,hour_beginning,mw\nLOAD_2,{DAY} 12:00,1\nLOAD_9,{DAY} 12:00,0")
    amounts, run = recovered(data, parameters=WHOLE_MARKET, keep_going=True)
    assert (amounts, len(run.gaps)) == ({}, 3)
    assert {gap.cause.partition(": ")[2] for gap in run.gaps} == {
        f"load_meters has no row for load LOAD_2, hour_beginning {DAY}T12:00:00-04:00"
    }


@pytest.mark.parametrize("only", ["uplift_recovery", "dam_energy,uplift_recovery"])
def test_a_day_with_payments_and_no_loads_is_not_settled(only):
    data = inputs(
        dam_schedules=f"resource,hour_beginning,energy_mw\nGEN,{DAY} 09:00,4\nGEN,2023-08-02 09:00,4",
        dam_prices=f"location,hour_beginning,lbmp\nJ,{DAY} 09:00,1\nJ,2023-08-02 09:00,1",
    )
    (missing,) = [e for e in settle(data, only=only, parameters=WHOLE_MARKET).missing_settlements if e.days]
    assert (missing.settlement, str(missing.days[0])) == ("uplift_recovery", "2023-08-02")
    pools = table(f"day,pool,amount,market_mwh\n{DAY},a,1,600")
    assert not settle(data | {"uplift_pools": pools}, only=only).unsettled


def test_a_load_cannot_be_larger_than_its_market():
    with pytest.raises(InputError, match="uplift_pools>, line 1: market_mwh is less than what one load"):
        recovered(inputs(uplift_pools=f"day,pool,amount,market_mwh\n{DAY},a,1,1.9"))


def test_a_contracts_day_without_prices_leaves_the_pool_not_settled():
    data = inputs(tccs=f"tcc,participant,source,sink,first_day,last_day,mw\nT,P,A,J,{DAY},{DAY},1")
    data["dam_prices"] = table("location,hour_beginning,lbmp\nJ,2023-07-01 09:00,1")
    with pytest.raises(InputError, match="needs the lines of tcc_rent, which is not settled"):
        recovered(data, parameters=WHOLE_MARKET | {"recovery.settlements": "tcc_rent"})


def test_it_cannot_recover_itself():
    with pytest.raises(TariffError, match="cycle: uplift_recovery → uplift_recovery"):
        recovered(inputs(), parameters={"recovery.settlements": "damap,uplift_recovery"})


@pytest.mark.slow
def test_a_design_that_pays_suppliers_less_charges_loads_less(demo):
    data = [file for file in (demo / "inputs").iterdir() if "uplift_pools" not in file.name]
    vary = {"damap.excluded_kinds": ["generator storage"]}
    lines = trueup.compare(data, vary=vary, parameters={"uplift.whole_market": True}, registry=installed()).lines
    paid, charged = (lines.filter(settlement=name)["change"].sum() for name in ("damap", "uplift_recovery"))
    assert -paid == charged > Decimal(0)
