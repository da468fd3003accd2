from decimal import Decimal

import pytest
from hypothesis import given, settings, strategies as st

from tests.support.scenes import amount, frames, settle
from trueup import InputError

DAY = "2023-08-01"
SUPERZONES = ("A-E", "F-I", "J", "K")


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
