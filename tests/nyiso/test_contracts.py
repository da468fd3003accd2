"""Transmission congestion contracts, imports and exports, and the capacity auctions."""

import datetime as dt
from decimal import Decimal

import pytest

from tests.support.scenes import amount, frames, settle
from trueup import InputError, calendar
from trueup.testing import table


def contract(day, **cells):
    """A year's contract of 2 MW, and a day's prices on which each MW earns $3.50 an hour."""
    first = dt.date.fromisoformat(day)
    hours = range(calendar.day_start(first), calendar.day_start(first + dt.timedelta(1)), 3600)
    term = {"first_day": f"{first.year}-01-01", "last_day": f"{first.year}-12-31"}
    return {
        "tccs": [{"tcc": "T", "participant": "P", "source": "A", "sink": "J", "mw": 2, **term, **cells}],
        "dam_prices": [
            {"location": place, "hour_beginning": calendar.iso(hour), "lbmp": 40, "congestion": congestion}
            for place, congestion in (("A", "0.5"), ("J", -3))
            for hour in hours
        ],
    }


@pytest.mark.parametrize(
    ("day", "cells", "rent"),
    [
        ("2023-04-30", {"winter_mw": 10}, 24 * 35),
        ("2023-05-01", {"winter_mw": 10}, 24 * 7),
        ("2023-10-31", {"winter_mw": 10}, 24 * 7),
        ("2023-11-01", {"winter_mw": 10}, 24 * 35),
        ("2023-11-01", {"winter_mw": 0}, 0),
        ("2023-03-12", {}, 23 * 7),
        ("2023-11-05", {}, 25 * 7),
        ("2023-08-01", {"source": "J", "sink": "A"}, -24 * 7),
        ("2023-08-01", {"first_day": "2023-08-01", "last_day": "2023-08-01"}, 24 * 7),
    ],
)
def test_a_contract_earns_its_seasons_mw_in_every_hour_of_the_days_with_prices(day, cells, rent):
    assert amount(settle(frames(contract(day, **cells))), "tcc_rent") == rent


def test_a_contracts_missing_price_is_a_missing_input_unless_it_has_no_mw():
    tables = contract("2023-11-01")
    tables["dam_prices"].pop()
    with pytest.raises(InputError, match=r"dam_prices has no row for location N\.Y\.C\."):
        settle(frames(tables))
    tables["tccs"][0]["winter_mw"] = 0
    assert settle(frames(tables)).ledger.is_empty()


def test_a_contract_needs_prices_for_all_of_a_range_that_is_asked_for():
    with pytest.raises(InputError, match="dam_prices has no row"):
        settle(frames(contract("2023-08-01")), start="2023-08-01", end="2023-08-02")


def test_a_megawatt_from_west_to_the_city_in_january_2019(nyiso_files):
    tccs = frames({"tccs": contract("2019-01-01", mw=1)["tccs"]})
    run = settle(tccs, nyiso_files / "damlbmp" / "20190101damlbmp_zone_csv.zip")
    assert amount(run, "tcc_rent") == Decimal("5984.87")


def transaction(direction="import", schedule="2023-08-01 09:00,10,4"):
    return {
        "transactions": table(f"transaction,participant,direction,location\nX,P,{direction},PJM"),
        "transaction_schedules": table(f"transaction,hour_beginning,dam_mw,rt_mw\nX,{schedule}"),
        "dam_prices": table(
            "location,hour_beginning,lbmp,loss,congestion\nPJM,2023-08-01 09:00,30.0015,1.0005,-2.0005"
        ),
        "rt_prices": table("""
            location,interval_end,seconds,lbmp,loss,congestion
            PJM,2023-08-01 09:20,1200,60,3,-6
            PJM,2023-08-01 10:00,2400,15,0,0
        """),
    }


@pytest.mark.parametrize(("direction", "sign"), [("import", 1), ("export", -1)])
def test_an_import_is_paid_day_ahead_and_buys_back_what_did_not_flow(direction, sign):
    run = settle(transaction(direction))
    assert amount(run, "transaction_dam") == sign * Decimal("300.03")
    assert amount(run, "transaction_balancing") == sign * -180


def test_a_blank_real_time_schedule_is_a_missing_input_in_real_time_alone():
    run = settle(transaction(schedule="2023-08-01 09:00,10,"), keep_going=True)
    assert run.ledger["settlement"].to_list() == ["transaction_dam"]
    (gap,) = run.gaps
    assert gap.settlement == "transaction_balancing"
    assert "rt_mw" in gap.cause


def test_a_transaction_needs_only_the_prices_of_the_market_in_which_it_trades():
    run = settle(transaction(schedule="2023-08-01 15:00,10,10"), keep_going=True)
    assert [gap.settlement for gap in run.gaps] == ["transaction_dam"]
    run = settle(transaction(schedule="2023-08-01 15:00,,10"), keep_going=True)
    assert [gap.settlement for gap in run.gaps] == ["transaction_balancing"]


TRADES = """
    participant,month,locality,auction,side,trade_id,mw,price
    P,2023-07,NYC,strip,sell,,10,15.5
    P,2023-08,NYC,strip,sell,,10,15.5
    P,2023-08,NYC,spot,buy,a,0.001,2.005
    P,2023-08,NYC,spot,buy,b,0.001,2.005
    Q,2023-08,NYC,spot,buy,,1,2
"""


def capacity_lines(**options):
    ledger = settle({"capacity_trades": table(TRADES)}, **options).ledger
    return [(str(line["operating_day"]), line["participant"], str(line["amount"])) for line in ledger.rows(named=True)]


def test_capacity_trades_are_rounded_one_by_one_and_netted_by_participant_and_month():
    assert capacity_lines() == [
        ("2023-07-01", "P", "155000.00"),
        ("2023-08-01", "P", "154995.98"),
        ("2023-08-01", "Q", "-2000.00"),
    ]


def test_a_month_of_capacity_is_settled_when_the_range_holds_its_first_day():
    assert capacity_lines(start="2023-07-02", end="2023-08-01") == capacity_lines()[1:]


def test_prices_that_give_no_congestion_say_nothing_of_a_rent():
    rows = [
        f"{zone},2023-08-01 {hour}:00,30,{'' if (zone, hour) == ('J', 9) else 0}" for zone in "AJ" for hour in range(24)
    ]
    data = {
        "tccs": table("tcc,participant,source,sink,first_day,last_day,mw\nT,P,A,J,2023-08-01,2023-08-01,1"),
        "dam_prices": table("\n".join(["location,hour_beginning,lbmp,congestion", *rows])),
    }
    with pytest.raises(InputError, match=r"T09:00.*dam_prices gives no congestion"):
        settle(data, only="tcc_rent")
