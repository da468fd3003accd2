from decimal import Decimal

import pytest

from tests.support.scenes import Scene, amount
from trueup import InputError

DAY_AHEAD = ("dam_reserves", "dam_regulation")
REAL_TIME = ("balancing_reserves", "balancing_regulation", "regulation_movement")


def scheduled(day="2023-08-01", **mw):
    scene = Scene(day).schedule(9, 0, **mw)
    prices = {"reg_capacity": "7.25", "spin10": 6, "nsync10": "2.5", "reserve30": "0.03"}
    return scene.add("dam_ancillary_prices", zone="J", hour_beginning=scene.time(9), **prices)


def amounts(scene, settlements, **options):
    run = scene.settle(settlements, **options)
    return [str(amount(run, name)) for name in settlements]


def moving(day="2023-08-01", **cells):
    interval = {"mw": 0, "reg_movement_mw": 30, **cells}
    return Scene(day).dispatch(9, interval | {"seconds": 60}, {"mw": 0, "seconds": 3540}, ancillary={"reg_movement": 2})


def test_day_ahead_the_two_30_minute_products_are_rounded_as_one():
    scene = scheduled(reg_mw=2, spin10_mw=3, nsync10_mw=4, spin30_mw="0.5", nsync30_mw="0.5")
    assert amounts(scene, DAY_AHEAD) == ["28.03", "14.50"]


def test_in_real_time_each_difference_is_settled_for_its_intervals_length():
    first = {"mw": 0, "seconds": 900, "spin10_mw": 1, "nsync30_mw": 2, "reg_mw": 5, "agc_basepoint_mw": 0}
    second = {"mw": 0, "seconds": 2700, "spin10_mw": 3, "nsync10_mw": 4}
    prices = {"spin10": 10, "nsync10": 1, "reserve30": 4, "reg_capacity": 8}
    scene = scheduled(reg_mw=2, spin10_mw=3, spin30_mw=2).dispatch(9, first, second, ancillary=prices)
    # Reserves: −2 × 10 / 4, then (4 × 1 − 2 × 4) × 3/4. Regulation: 3 × 8 / 4 − 2 × 8 × 3/4.
    assert amounts(scene, REAL_TIME) == ["-8.00", "-6.00", "0"]


def test_prices_are_the_zones_wherever_the_resource_is():
    scene = scheduled(reg_mw=1)
    scene.tables["resources"][0]["location"] = "WEST"
    assert scene.pays("dam_regulation") == Decimal("7.25")


@pytest.mark.parametrize(("cells", "paid"), [({}, 60), ({"reg_performance": "0.75"}, 45), ({"reg_performance": 0}, 0)])
def test_movement_is_scaled_by_performance_and_not_by_time(cells, paid):
    assert moving(**cells).pays("regulation_movement") == paid


def test_movement_began_on_a_day_and_can_be_switched_off():
    assert moving("2013-06-26").pays("regulation_movement") == 60
    before = moving("2013-06-25").settle()
    assert [entry.reason for entry in before.unsettled if entry.settlement == "regulation_movement"] == [
        "did not exist"
    ]
    assert moving().pays("regulation_movement", parameters={"regulation.movement": False}) == 0


def test_a_blank_movement_price_is_a_missing_input_only_where_something_moved():
    scene = moving("2015-01-05")
    scene.tables["rt_ancillary_prices"][1]["reg_movement"] = None
    assert scene.pays("regulation_movement") == 60
    scene.tables["rt_ancillary_prices"][0]["reg_movement"] = None
    with pytest.raises(InputError, match=r"reg_movement.*is blank"):
        scene.pays("regulation_movement")


@pytest.mark.parametrize("settlement", REAL_TIME)
def test_a_scheduled_hour_with_no_interval_rows_is_a_missing_input_and_not_a_buy_back(settlement):
    scene = scheduled(reg_mw=2, nsync10_mw=3).dispatch(9, {}, ancillary={"nsync10": 1})
    with pytest.raises(InputError, match="rt_intervals has no row"):
        scene.dispatch(10, {"mw": 5}).pays(settlement)


def test_an_offline_unit_that_keeps_its_reserve_schedule_needs_no_real_time_price():
    scene = scheduled(nsync10_mw=4).dispatch(9, {"mw": 0, "nsync10_mw": 4}).dispatch(12, {}, ancillary={"spin10": 1})
    assert amounts(scene, DAY_AHEAD + REAL_TIME) == ["10.00", "0", "0", "0", "0"]


def test_a_missing_price_leaves_out_only_the_lines_that_have_a_quantity_for_it():
    scene = scheduled(spin10_mw=1).schedule(10, 50, nsync10_mw=1).dispatch(9, {"mw": 0}, ancillary={"spin10": 2})
    run = scene.dispatch(10, {"mw": 50}).settle(DAY_AHEAD + REAL_TIME, keep_going=True)
    assert {gap.settlement: (gap.hours, gap.cause.split()[0]) for gap in run.gaps} == {
        "dam_reserves": ((scene.time(10),), "dam_ancillary_prices"),
        "balancing_reserves": ((scene.time(10),), "rt_ancillary_prices"),
    }
    assert run.ledger["amount"].to_list() == [-2, 6]


def test_with_no_ancillary_prices_energy_is_settled_and_these_are_not():
    run = Scene().schedule(9, 10, reg_mw=2, spin10_mw=3).dispatch(9, {"mw": 10}).settle()
    assert run.ledger.select("settlement", "amount").rows() == [("dam_energy", 200)]
    details = {entry.settlement: entry.detail for entry in run.unsettled}
    assert {details[name] for name in DAY_AHEAD} == {"needs the table dam_ancillary_prices"}
    assert {details[name] for name in REAL_TIME} == {"needs the table rt_ancillary_prices"}


def test_a_day_ahead_schedule_alone_settles_day_ahead():
    run = scheduled(reg_mw=2).settle()
    assert run.ledger.select("settlement", "amount").rows() == [("dam_regulation", Decimal("14.50"))]
    assert set(REAL_TIME) <= {entry.settlement for entry in run.unsettled}
