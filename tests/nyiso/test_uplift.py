import functools
from decimal import Decimal

import pytest
from hypothesis import given, settings, strategies as st

from tests.support import scenes
from tests.support.scenes import amount, frames
from trueup import InputError, resettle

DAY = "2023-08-01"
SUPERZONES = ("A-E", "F-I", "J", "K")


settle = functools.partial(scenes.settle, complete="load_meters")


def market(participants, short_mwh=None, superzones=SUPERZONES, **tables):
    loads = {
        "forecast_mwh": 1200,
        "rt_load_mwh": 1100,
        "dam_load_mwh": 1000,
        "virtual_supply_mwh": 30,
        "virtual_load_mwh": 30,
    }
    return frames(
        {
            "uplift_costs": [{"day": DAY, "amount": 2500}],
            "superzone_loads": [
                {"superzone": name, "day": DAY, "short_mwh": short_mwh, **loads} for name in superzones
            ],
            "participant_loads": [
                {"participant": f"P{n}", "superzone": "J", "day": DAY, **row} for n, row in enumerate(participants)
            ],
            **tables,
        }
    )


def test_a_given_ratio_needs_nothing_else():
    assert amount(settle(market([{"ratio": "0.05"}], superzones=())), "underforecast_uplift") == -125


def test_the_three_ratios():
    virtuals = [
        {"participant": "P0", "zone": "J", "hour_beginning": f"{DAY} 09:00", "side": side, "mw": mw}
        for side, mw in (("supply", 25), ("load", 5))
    ]
    run = settle(market([{"rt_load_mwh": 60, "dam_load_mwh": 50}], short_mwh=120, virtuals=virtuals))
    assert amount(run, "underforecast_uplift") == Decimal("-78.13")  # 2500 × 1/2 × 1/4 × 30/120
    assert "0.5 × 0.25 × 0.25" in str(run.explain("underforecast_uplift", "J", DAY))


def test_a_lone_trader_is_not_billed_the_whole_markets_share():
    lone = market([{"rt_load_mwh": 1}, {"ratio": "0.001"}])
    run = settle(lone)
    assert run.ledger["participant"].to_list() == ["P1"]
    assert any("short_mwh" in entry.detail for entry in run.unsettled)
    assert amount(
        settle(lone, parameters={"uplift.whole_market": True}), "underforecast_uplift", participant="P0"
    ) == Decimal("-312.50")


def test_all_four_superzones_are_needed():
    with pytest.raises(InputError, match="superzone_loads has no row for superzone K"):
        settle(market([{"rt_load_mwh": 1}], short_mwh=5, superzones=SUPERZONES[:3]))


@settings(max_examples=15)
@given(
    st.lists(st.tuples(st.sampled_from(SUPERZONES), st.integers(-50, 999)), min_size=1, max_size=12),
    st.lists(st.integers(900, 1300), min_size=8, max_size=8),
)
@pytest.mark.slow
def test_the_whole_market_never_pays_more_than_the_cost(participants, loads):
    zones = [
        {
            "superzone": name,
            "day": DAY,
            "forecast_mwh": loads[n],
            "rt_load_mwh": loads[n + 4],
            "dam_load_mwh": 1000,
            "virtual_supply_mwh": 0,
            "virtual_load_mwh": 0,
        }
        for n, name in enumerate(SUPERZONES)
    ]
    inputs = market([{"superzone": name, "rt_load_mwh": mwh} for name, mwh in participants], superzone_loads=zones)
    charged = -amount(settle(inputs, parameters={"uplift.whole_market": True}), "underforecast_uplift")
    assert 0 <= charged <= 2500 + Decimal("0.005") * len(participants)


UPLIFT = "underforecast_uplift"
LOADS = [
    {"load": "TOWN", "participant": "P0", "zone": "J"},
    {"load": "PIER", "participant": "P0", "zone": "J"},
    {"load": "FARM", "participant": "P0", "zone": "A"},
    {"load": "SHOP", "participant": "Q", "zone": "J"},
]


def hourly(column, *rows):
    return [{"load": load, "hour_beginning": hour, column: value} for load, hour, value in rows]


NINE, TEN = f"{DAY} 09:00", f"{DAY} 10:00"
METERS = hourly(
    "mwh",
    ("TOWN", NINE, 50),
    ("TOWN", "2023-08-02 00:00", 999),
    ("PIER", TEN, -6),
    ("FARM", TEN, 48),
    ("SHOP", TEN, 12),
)
SCHEDULES = hourly("mw", ("TOWN", NINE, 24), ("TOWN", TEN, 0), ("PIER", TEN, -4))


def with_loads(participants=(), short_mwh=100, **tables):
    """Each MWh that is short costs 2500 × 1/2 × 1/4 / 100 = $3.125."""
    tables = {"loads": LOADS, "load_meters": METERS, "load_schedules": SCHEDULES} | tables
    return market(participants, short_mwh, **{name: rows for name, rows in tables.items() if rows})


def charges(run):
    return {(who, where): -paid for who, where, paid in run.ledger.select("participant", "entity", "amount").rows()}


def test_loads_are_summed_with_their_signs_by_participant_superzone_and_day():
    run = settle(with_loads(), only=UPLIFT)
    assert charges(run) == {("P0", "J"): 75, ("P0", "A-E"): 150, ("Q", "J"): Decimal("37.50")}
    assert resettle(run, frames({"load_meters": hourly("mwh", ("PIER", NINE, 8))})).change == -25


def test_loads_count_in_the_whole_markets_shortfall():
    run = settle(with_loads(short_mwh=None), only=UPLIFT, parameters={"uplift.whole_market": True})
    assert charges(run)["Q", "J"] == Decimal("104.17")  # 312.50 × 12 / (24 + 12)


def test_a_participants_own_row_comes_before_its_loads_and_their_missing_inputs():
    inputs = with_loads([{"rt_load_mwh": 8}], load_schedules=hourly("mw", ("TOWN", TEN, 5)))
    assert charges(settle(inputs, only=UPLIFT))["P0", "J"] == 25


@pytest.mark.parametrize("meters", [METERS, METERS[-1:]])
def test_a_scheduled_hour_with_no_meter_is_a_missing_input(meters):
    inputs = with_loads(load_meters=meters, load_schedules=hourly("mw", ("TOWN", TEN, -5)))
    with pytest.raises(InputError, match="load_meters has no row for load TOWN, hour_beginning 2023-08-01T10:00"):
        settle(inputs, only=UPLIFT)
    run = settle(inputs, only=UPLIFT, keep_going=True)
    assert ("P0", "J") not in charges(run)
    assert charges(run)["Q", "J"] == Decimal("37.50")


def test_a_ratio_cannot_be_above_1():
    with pytest.raises(InputError, match="column ratio"):
        settle(market([{"ratio": "1.01"}]))


def test_a_line_cites_no_load_of_another_superzone():
    (line,) = settle(with_loads(), only=UPLIFT).explain(UPLIFT, "J", DAY, participant="P0").lines
    cited = {cell.value for step in line.steps for cell in step.inputs if cell.table == "loads"}
    assert cited == {"PIER", "TOWN", "N.Y.C."}
