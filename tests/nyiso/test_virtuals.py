from decimal import Decimal

import pytest

from tests.support.scenes import amount, frames, settle
from trueup import InputError


def trade(day="2023-08-01", side="supply", **tables):
    position = {"participant": "VS", "zone": "J", "hour_beginning": f"{day} 09:00", "side": side}
    return frames(
        {
            "virtuals": [position | {"bid_id": "a", "mw": 4}, position | {"bid_id": "b", "mw": 6}],
            "dam_prices": [
                {
                    "location": 61761,
                    "hour_beginning": f"{day} 09:00",
                    "lbmp": "29.27",
                    "loss": "3.08",
                    "congestion": "-2.29",
                }
            ],
            "rt_prices": [
                {
                    "location": "N.Y.C.",
                    "interval_end": f"{day} 09:05",
                    "seconds": 300,
                    "lbmp": "29.15",
                    "loss": "2.34",
                    "congestion": "-2.91",
                },
                {"location": "N.Y.C.", "interval_end": f"{day} 10:00", "seconds": 3300, "lbmp": 0},
            ],
            **tables,
        }
    )


@pytest.mark.parametrize(("side", "sign", "codes"), [("supply", 1, ["417", "414"]), ("load", -1, ["416", "413"])])
def test_the_decks_examples_round_each_component(side, sign, codes):
    lines = settle(trade(side=side), only=[f"virtual_{side}_dam", f"virtual_{side}_balancing"]).ledger
    assert lines["amount"].to_list() == [sign * Decimal("-24.30"), sign * Decimal("292.70")]
    assert lines["bill_code"].to_list() == codes


@pytest.mark.parametrize(
    ("day", "charge"),
    [("2020-01-01", "-0.86"), ("2022-12-31", "-0.85"), ("2023-01-01", "-1.07"), ("2024-12-31", "-1.33")],
)
def test_the_budget_rate_is_the_years(day, charge):
    assert amount(settle(trade(day)), "virtual_budget_charge") == Decimal(charge)


@pytest.mark.parametrize(
    ("settlement", "day", "reason"),
    [
        ("virtual_budget_charge", "2025-01-01", "not on file"),
        ("virtual_budget_charge", "2010-01-01", "not on file"),
        ("virtual_budget_charge", "2009-12-31", "did not exist"),
        ("virtual_ferc_fee", "2012-01-01", "not on file"),
        ("virtual_ferc_fee", "2011-12-31", "did not exist"),
    ],
)
def test_not_on_file_and_did_not_exist_are_different_answers(settlement, day, reason):
    run = settle(trade(day, ferc_fees=[{"month": "2011-12", "rate": 1}]))
    assert [(entry.reason, str(entry.days[0])) for entry in run.unsettled if entry.settlement == settlement] == [
        (reason, day)
    ]
    assert amount(run, settlement) == 0


def test_asking_by_name_for_what_cannot_be_settled_is_an_error():
    with pytest.raises(InputError, match="virtual_ferc_fee cannot be settled: ferc_fees has no row for month 2023-08"):
        settle(trade(ferc_fees=[{"month": "2023-07", "rate": 1}]), only="virtual_supply_dam,virtual_ferc_fee")


def test_the_ferc_rate_is_given_or_derived():
    derived = {"month": "2023-08", "estimated_fee": 950_000, "true_up": 45_000, "interest": 5_000, "market_mwh": 3_000}
    assert amount(settle(trade(ferc_fees=[derived])), "virtual_ferc_fee") == Decimal("-69.40")
    assert amount(settle(trade(ferc_fees=[derived | {"rate": "0.0125"}])), "virtual_ferc_fee") == Decimal("-0.13")


def test_a_position_without_a_price_is_refused():
    with pytest.raises(
        InputError, match=r"dam_prices has no row for location N\.Y\.C\., hour_beginning 2023-08-01T09:00:00-04:00"
    ):
        settle(trade(dam_prices=[{"location": "K", "hour_beginning": "2023-08-01 09:00", "lbmp": 1}]))


def test_an_hour_with_part_of_its_prices_is_refused():
    part = [{"location": "J", "interval_end": "2023-08-01 09:55", "seconds": 3300, "lbmp": 1}]
    with pytest.raises(InputError, match="from 2023-08-01T09:55:00-04:00 to 2023-08-01T10:00:00-04:00"):
        settle(trade(rt_prices=part))


def test_a_position_in_the_repeated_hour_must_say_which():
    position = {"participant": "VS", "zone": "J", "hour_beginning": "2023-11-05 01:00", "side": "load", "mw": 10}
    with pytest.raises(InputError, match="ambiguous"):
        settle(frames({"virtuals": [position]}))
    run = settle(frames({"virtuals": [position | {"time_zone": zone} for zone in ("EST", "EDT")]}))
    assert run.ledger["hour_beginning"].dt.strftime("%H:%M%z").to_list() == ["01:00-0400", "01:00-0500"]
