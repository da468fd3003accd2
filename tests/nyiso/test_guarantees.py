"""Energy, regulation and the two guarantees. The figures with a deck's name are NYISO's worked examples."""

from decimal import Decimal

import pytest

from tests.support.scenes import Scene, amount
from trueup import InputError

IDLE = {"mw": 0}


def test_dam_bpcg_example_1965():
    scene = (
        Scene()
        .schedule(9, 50, lbmp=20, reg_mw=5)
        .bid(9, (50, 40), min_gen_mw=25, min_gen_cost=1000, reg_capacity_bid=3)
    )
    scene.add(
        "dam_ancillary_prices",
        zone="J",
        hour_beginning=scene.time(9),
        reg_capacity=10,
        spin10=0,
        nsync10=0,
        reserve30=0,
    )
    run = scene.start("DAM", 9, cost=1000, credited_hours=1).settle(["dam_bpcg", "dam_energy"])
    assert (amount(run, "dam_bpcg"), amount(run, "dam_energy")) == (1965, 1000)
    assert run.step("dam_bpcg.net_cost")["value"].to_list()[0] == "965.00"


def test_rt_bpcg_exercise_650():
    scene = Scene()
    for hour, costs in ((4, [0] * 7 + [-50, 20, 30, 35, 30]), (5, [25, -20, -25, 30, 40, 45, -10] + [0] * 5)):
        scene.bid(hour, min_gen_mw=12, min_gen_cost=1200).dispatch(
            hour, *({"mw": 12, "lbmp": 100 - cost} for cost in costs)
        )
    assert scene.start("RT", 4, cost=500).pays("rt_bpcg") == 650


def test_rt_bpcg_example_243_52():
    blocks = [(110, 5), (130, 10), (150, 15), (170, 20), (210, 26)]
    scene = Scene().bid(8, *blocks, min_gen_mw=100, min_gen_cost=1000, reg_capacity_bid=8, reg_movement_bid="0.10")
    interval = {
        "basepoint_mw": 174,
        "adjusted_mw": 170,
        "agc_basepoint_mw": 170,
        "reg_mw": 30,
        "reg_movement_mw": 51,
        "sre": True,
        "seconds": 300,
    }
    scene.dispatch(8, interval, {"mw": 0, "seconds": 3300}, ancillary={"reg_capacity": 60, "reg_movement": "0.25"})
    run = scene.start("SRE", 8, cost=500, credited_hours=1).settle()
    assert amount(run, "rt_bpcg") == Decimal("243.52")
    calculation = str(run.explain("rt_bpcg", "GEN", "2023-08-01"))
    for text in (
        "162.50 − 283.33 − 135.65",
        "RTD Gen RT BPCG Basis (MW)",
        "283.333333… to 283.33",
        "<frame bids>, line 2",
    ):
        assert text in calculation


def regulating(reference=None, **interval):
    scene = Scene().bid(9, (40, 50), (80, 75), (120, 100), reference_3=reference)
    moving = {"basepoint_mw": 98, "reg_mw": 20, "lbmp": 112, "seconds": 300, **interval}
    return scene.dispatch(9, moving, {"mw": 0, "seconds": 3300}).pays("rra")


@pytest.mark.parametrize(
    ("scene", "expected"),
    [
        ({"adjusted_mw": 82, "agc_basepoint_mw": 85}, "13.00"),  # the deck's example
        ({"adjusted_mw": 120, "agc_basepoint_mw": 110}, "-12.00"),
        ({"adjusted_mw": 105, "agc_basepoint_mw": 85}, "0"),
        ({"adjusted_mw": 110, "agc_basepoint_mw": 110, "reference": -20}, "-32.00"),
        ({"adjusted_mw": 86, "agc_basepoint_mw": 86, "reference": 210}, "2.00"),
    ],
    ids=["down", "up", "against the signal", "capped", "floored"],
)
def test_rra(scene, expected):
    assert regulating(**scene) == Decimal(expected)


@pytest.mark.parametrize(
    ("lbmp", "basepoint", "eop"), [(5, 0, 10), (25, 0, 40), (30, 10, 40), (30, 55, 55), (30, 90, 80), (99, 0, 80)]
)
@pytest.mark.slow
def test_economic_operating_point(lbmp, basepoint, eop):
    scene = Scene().bid(9, (40, 20), (80, 30), min_gen_mw=10).dispatch(9, {"mw": basepoint, "lbmp": lbmp})
    assert scene.settle().step("eop_mw")["value"].to_list() == [str(eop)]


@pytest.mark.parametrize(
    ("actual", "mwh", "adjusted"),
    [
        ([10, 30], 22, ["11", "33"]),
        ([-10, 10], 1, ["-9", "11"]),
        ([0, 0], 3, ["3", "3"]),
        ([1, 2], 1, ["0.666667", "1.333333"]),
    ],
)
def test_telemetry_is_scaled_to_the_meter(actual, mwh, adjusted):
    scene = Scene().dispatch(9, *({"basepoint_mw": 50, "actual_mw": mw} for mw in actual))
    scene.add("meters", resource="GEN", hour_beginning=scene.time(9), mwh=mwh)
    assert scene.settle().step("adjusted_mw")["value"].to_list() == adjusted


def test_balancing_energy_pays_overgeneration_up_to_a_share_of_the_limit():
    scene = (
        Scene().schedule(9, 40).dispatch(9, {"basepoint_mw": 50, "adjusted_mw": 70, "upper_limit_mw": 100, "lbmp": 10})
    )
    assert scene.pays("balancing_energy") == 130
    assert scene.pays("balancing_energy", parameters={"energy.overgeneration_share": "0.1"}) == 200


def late_start():
    scene = Scene().schedule(23, 10, lbmp=0).bid(23, min_gen_mw=10).start("DAM", 23, cost=900, min_run_hours=3)
    return scene.dispatch(23, {"mw": 10}).bid(24).dispatch(24, {"mw": 10}, {"mw": 9})


def test_a_start_is_prorated_past_midnight():
    assert late_start().dispatch(25, {}).pays("dam_bpcg", end="2023-08-01") == 450


@pytest.mark.parametrize(("days", "paid"), [("to = 2023-08-01", 585), ("from = 2023-08-02", 450)])
def test_the_starts_day_decides_whether_energy_earns_part_credit(tmp_path, days, paid):
    """Half an hour at 9 of 10 MW, after midnight, adds 0.45 hours to 1.5 of the 3 that are required."""
    (tmp_path / "t.toml").write_text(
        f'name = "t"\nextends = "nyiso"\n[[parameters]]\nname = "start_up.prorate_by_energy"\nvalue = true\n{days}\n'
    )
    assert late_start().dispatch(25, {}).pays("dam_bpcg", tariff=tmp_path / "t.toml") == paid


def test_a_start_that_outlasts_the_prices_is_a_missing_input():
    with pytest.raises(InputError, match=r"(?s)<frame starts>, line 1: rt_prices .* end before.*credited_hours"):
        late_start().settle("dam_bpcg")


def test_a_start_in_the_days_last_interval_is_booked_to_the_next_day():
    scene = Scene().bid(23).dispatch(23, IDLE, {"mw": 1, "lbmp": 0}).start("RT", 23, 1800, cost=70)
    assert [
        (str(day), paid) for day, paid in scene.settle("rt_bpcg").ledger.select("operating_day", "amount").rows()
    ] == [("2023-08-02", 70)]


@pytest.mark.parametrize("market", ["RT", "SRE"])
def test_a_start_needs_the_interval_that_it_begins(market):
    with pytest.raises(InputError, match="begins at this start's time"):
        Scene().bid(9).dispatch(9, {"mw": 5, "sre": True}).start(market, 9, 60, cost=1).settle("rt_bpcg")


@pytest.mark.parametrize(("gas_turbine", "paid"), [(False, 0), (True, 70)])
def test_only_a_gas_turbine_is_paid_two_starts_in_an_hour(gas_turbine, paid):
    scene = Scene(gas_turbine=gas_turbine).bid(9).dispatch(9, {"mw": 1, "lbmp": 0}, IDLE)
    assert scene.start("DAM", 9, cost=1).start("RT", 9, cost=70).pays("rt_bpcg") == paid


def test_an_event_window_counts_offline_intervals_and_passes_midnight():
    loss = {"mw": 10, "lbmp": 0}
    scene = (
        Scene()
        .bid(22, (10, 12))
        .dispatch(22, loss, loss | {"event": True})
        .dispatch(23, {}, {})
        .bid(24, (10, 12))
        .dispatch(24, loss, loss)
    )
    run = scene.settle()
    assert run.ledger.filter(settlement="supplemental_event")["amount"].to_list() == [60, 60]
    assert run.ledger.filter(settlement="rt_bpcg")["amount"].to_list() == [60, 60]


def test_an_event_does_not_reach_across_hours_with_no_prices():
    loss = {"mw": 10, "lbmp": 0}
    scene = Scene().bid(1, (10, 12)).dispatch(1, loss | {"event": True}).bid(90, (10, 12)).dispatch(90, loss)
    assert scene.pays("supplemental_event") == 120


def test_a_buyback_counts_only_if_asked():
    scene = Scene().schedule(9, 50).bid(9, (50, 30)).dispatch(9, {"mw": 20, "lbmp": 10})
    assert (scene.pays("rt_bpcg"), scene.pays("rt_bpcg", parameters={"rt_bpcg.count_buyback": True})) == (0, 300)


def test_an_idle_hour_needs_no_bid_but_a_running_one_does():
    scene = Scene().bid(1).dispatch(9, {"mw": 0, "event": True, "sre": True})
    assert scene.settle(parameters={"rt_bpcg.count_buyback": True}).ledger.is_empty()
    with pytest.raises(
        InputError, match="bids has no row for resource GEN, market RT, hour_beginning 2023-08-01T20:00"
    ):
        scene.dispatch(20, {"mw": 5, "sre": True}).settle("rt_bpcg")
    assert scene.pays("balancing_energy") == 100


def test_ancillary_prices_are_needed_only_for_a_quantity():
    scene = Scene().bid(9).dispatch(9, {"mw": 0, "spin10_mw": 1})
    with pytest.raises(InputError, match=r"there is no rt_ancillary_prices table.*rt_bpcg, from GEN"):
        scene.settle("rt_bpcg")


def test_a_row_for_an_interval_that_the_prices_do_not_have_is_a_missing_input():
    scene = Scene().dispatch(9, IDLE)
    scene.add(
        "rt_intervals", resource="GEN", interval_end=scene.time(9, 77), basepoint_mw=1, upper_limit_mw=1, adjusted_mw=1
    )
    with pytest.raises(InputError, match=r"rt_prices has no row for .* interval_end 2023-08-01T09:01:17"):
        scene.settle()


def test_a_scheduled_hour_needs_its_intervals():
    with pytest.raises(InputError, match=r"rt_intervals has no row for resource GEN, interval_end 2023-08-01T11:00"):
        Scene().dispatch(9, IDLE).schedule(10, 0, spin10_mw=1).dispatch(10, {}).settle("balancing_energy")


@pytest.mark.parametrize(("day", "paid"), [("2013-06-25", 100), ("2013-06-26", 90)])
def test_regulation_movement_counts_from_its_first_day(day, paid):
    scene = (
        Scene(day)
        .bid(9, (10, 10))
        .dispatch(9, {"mw": 10, "lbmp": 0, "reg_movement_mw": 10}, ancillary={"reg_movement": 1})
    )
    assert scene.pays("rt_bpcg") == paid


def test_the_first_day_with_rules():
    assert Scene("2005-02-01").schedule(0, 1).pays("dam_energy") == 20
    with pytest.raises(InputError, match="2005-01-31 is before 2005-02-01"):
        Scene("2005-01-31").schedule(0, 1).settle()


@pytest.mark.parametrize(
    ("day", "resource", "paid"),
    [
        ("2010-06-30", {}, "230.56"),
        ("2010-06-29", {}, 0),
        ("2010-06-30", {"zone": "A"}, 0),
        ("2010-06-30", {"mob_registered": False}, 0),
    ],
)
def test_minimum_oil_burn(day, resource, paid):
    scene = Scene(day, **{"mob_registered": True, **resource})
    for hour, costs in (
        (1, {"actual_cost": 900}),
        (23, {"fuel_mmbtu": "100.5", "fuel_price": "13.11", "fuel_tax": "0.1", "emission_cost": "0.0294"}),
    ):
        scene.add(
            "fuel_switches",
            resource="GEN",
            start=scene.time(hour),
            end=scene.time(hour + 3),
            rule="I-R5",
            avoided_cost=1000,
            **costs,
        )
    assert scene.pays("mob") == Decimal(paid)


@pytest.mark.parametrize("kind", ["storage", "limited_storage"])
def test_storage_is_guaranteed_from_0_mw_with_a_footnote(kind):
    run = Scene(kind=kind).schedule(9, 10).bid(9, (10, 30), min_gen_mw=-10).settle("dam_bpcg")
    assert amount(run, "dam_bpcg") == 100
    assert any("measured from 0 MW" in note for note in run.manifest.footnotes)
