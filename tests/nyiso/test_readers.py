"""NYISO's layouts, on files made here in their likeness."""

import datetime as dt
import random
import re
from decimal import Decimal

import pytest

import trueup
from tests.support.scenes import frames, installed, settle
from trueup import InputError, calendar

HEADER = "Time Stamp,Name,PTID,LBMP ($/MWHr),Marginal Cost Losses ($/MWHr),Marginal Cost Congestion ($/MWHr)"
PLACES = {"CAPITL": 61757, "N.Y.C.": 61761}
AUTUMN, SPRING, PLAIN = dt.date(2024, 11, 3), dt.date(2024, 3, 10), dt.date(2024, 8, 1)


def stamp(instant, form="%m/%d/%Y %H:%M:%S"):
    return dt.datetime.fromisoformat(calendar.iso(instant)).strftime(form)


def hourly(day, places=PLACES):
    """Each price is the number of its hour."""
    return [
        f"{stamp(at, '%m/%d/%Y %H:%M')},{name},{ptid},{n},1.00,-2.00"
        for n, at in enumerate(calendar.hours_of(day))
        for name, ptid in places.items()
    ]


def ends_of(day):
    return sorted([*range(calendar.day_start(day) + 300, calendar.day_end(day) + 1, 300), calendar.day_start(day) + 7])


def realtime(day):
    return [
        f'"{stamp(at)}","{name}",{ptid},{n},1.00,-2.00'
        for n, at in enumerate(ends_of(day))
        for name, ptid in PLACES.items()
    ]


@pytest.fixture
def read(tmp_path):
    def read(name, rows, header=HEADER):
        (tmp_path / name).write_bytes("\r\n".join([header, *rows, ""]).encode())
        return trueup.read(tmp_path, registry=installed())

    return read


def seconds_of(column):
    return column.dt.epoch("s").to_list()


@pytest.mark.parametrize("day", [PLAIN, AUTUMN, SPRING])
def test_stamps_are_placed_by_their_order(read, day):
    read("1damlbmp_zone.csv", hourly(day), HEADER.removesuffix("r)"))
    tables = read("1realtime_zone.csv", realtime(day)).frames
    hours, intervals = (tables[name].filter(location="N.Y.C.") for name in ("dam_prices", "rt_prices"))
    assert seconds_of(hours["hour_beginning"]) == list(calendar.hours_of(day))
    assert hours["lbmp"].to_list() == list(range(hours.height))
    assert seconds_of(intervals["interval_end"]) == ends_of(day)
    assert intervals["lbmp"].to_list() == list(range(intervals.height))
    assert intervals["seconds"].to_list()[:3] == [7, 293, 300]


def test_an_ordinary_day_may_be_sorted_and_real_time_may_be_renamed(read):
    rows = random.Random(1).sample(realtime(PLAIN), len(realtime(PLAIN)))
    assert read("prices.csv", rows).frames["rt_prices"].filter(location="CAPITL")["lbmp"].to_list() == list(range(289))


SORTS = {
    "by name": lambda rows: sorted(rows, key=lambda row: row.split(",")[1]),
    "by time and name": lambda rows: sorted(rows, key=lambda row: row.split(",")[:2]),
    "by falling price": lambda rows: sorted(rows, key=lambda row: -int(row.split(",")[3])),
    "reversed": lambda rows: rows[::-1],
    "duplicates removed": lambda rows: list({tuple(row.split(",")[:2]): row for row in rows}.values()),
}


@pytest.mark.parametrize("sort", SORTS)
@pytest.mark.parametrize(("name", "rows"), [("1damlbmp_zone.csv", hourly), ("1realtime_zone.csv", realtime)])
def test_a_sorted_november_file_is_refused(read, sort, name, rows):
    with pytest.raises(InputError, match="only NYISO's order tells the two 01:00 hours apart"):
        read(name, SORTS[sort](rows(AUTUMN)))


def test_real_time_stamps_that_lost_their_seconds_are_refused(read):
    with pytest.raises(InputError, match="without their seconds"):
        read("1realtime_zone.csv", [re.sub(r'(\d\d:\d\d):\d\d"', r'\1"', row) for row in realtime(PLAIN)])


def test_day_ahead_saved_by_a_spreadsheet_is_read(read):
    rows = [re.sub(r"^11/03/2024 0?", "11/3/2024 ", row) for row in hourly(AUTUMN)]
    assert read("1damlbmp_zone.csv", rows).frames["dam_prices"].filter(location="CAPITL")["lbmp"].to_list() == list(
        range(25)
    )


@pytest.mark.parametrize("name", ["prices.csv", "dam_prices.csv", "1realtime_zone.csv"])
def test_a_renamed_hourly_file_is_refused(read, name):
    with pytest.raises(InputError, match="look alike inside"):
        read(name, hourly(PLAIN))


def test_hourly_real_time_is_ignored_and_cannot_pose_as_day_ahead(read):
    rows = [re.sub(r"^([^,]*),([^,]*)", r'"\1","\2"', row) for row in hourly(PLAIN)]
    tables = read("1rtlbmp_zone.csv", rows)
    assert not tables.frames
    assert "needs the realtime files" in tables.notices[0]
    with pytest.raises(InputError, match="may be a renamed one"):
        read("1damlbmp_zone.csv", rows)


def test_a_position_on_a_day_in_progress_is_refused_with_that_cause(read, tmp_path):
    read("1realtime_zone.csv", realtime(PLAIN - calendar.ONE_DAY) + realtime(PLAIN)[:100])
    position = {"participant": "P", "zone": "J", "hour_beginning": f"{PLAIN} 01:00", "side": "load", "mw": 1}
    with pytest.raises(InputError, match="a day still in progress"):
        settle(tmp_path, frames({"virtuals": [position]}))


def test_missing_rows_become_missing_inputs_and_never_longer_intervals(read):
    rows = realtime(PLAIN)
    prices = read("1realtime_zone.csv", rows[:20] + rows[21:100] + rows[110:]).frames["rt_prices"]
    assert prices["seconds"].max() == 300
    assert prices.filter(location="CAPITL").height == 289 - 1 - 5 - 1


def test_a_generator_is_known_by_name_or_ptid(read, tmp_path):
    read("1damlbmp_gen.csv", hourly(PLAIN, {"SOME___UNIT 1": 24138}))
    resources = [
        {"resource": f"G{n}", "participant": "P", "zone": "J", "location": name}
        for n, name in enumerate((24138, "SOME___UNIT 1"))
    ]
    schedules = [{"resource": name, "hour_beginning": f"{PLAIN} 09:00", "energy_mw": 2} for name in ("G0", "G1")]
    assert settle(tmp_path, frames({"resources": resources, "dam_schedules": schedules})).ledger[
        "amount"
    ].to_list() == [18, 18]


def test_in_an_oasis_report_the_highest_version_wins(read):
    header = (
        "RTD End Time Stamp,Zone Name,Zone PTID,RTD Zonal LBMP,RTD Zonal Losses,RTD Zonal Congestion,"
        "RTD Zonal Price Version"
    )
    rows = [f"{stamp(at, '%Y/%m/%d %H:%M:%S')},HUD VL,61758,5,0,0,1" for at in ends_of(PLAIN)]
    prices = read(
        "report.csv",
        [rows[3].replace(",5,0,0,1", ",77,0,0,10"), rows[3].replace(",5,0,0,1", ",66,0,0,2"), *rows],
        header,
    ).frames["rt_prices"]
    assert prices["lbmp"].to_list()[2:5] == [5, 77, 5]


def test_ancillary_prices(read):
    header = (
        "Time Stamp,Time Zone,Name,PTID,10 Min Spinning Reserve ($/MWHr),"
        "10 Min Non-Synchronous Reserve ($/MWHr),30 Min Operating Reserve ($/MWHr),"
        "NYCA Regulation Capacity ($/MWHr)"
    )
    read("1damasp.csv", ["11/03/2024 01:00,EST,WEST,61752,1,2,3,4"], header)
    tables = read(
        "1rtasp.csv",
        [f"{stamp(at)},EDT,WEST,61752,1,2,3,4,0.3" for at in ends_of(PLAIN)],
        header + ",NYCA Regulation Movement ($/MW)",
    ).frames
    assert seconds_of(tables["dam_ancillary_prices"]["hour_beginning"]) == [calendar.hours_of(AUTUMN)[2]]
    assert tables["rt_ancillary_prices"].select("spin10", "nsync10", "reserve30", "reg_capacity", "reg_movement").row(
        0
    ) == (1, 2, 3, 4, Decimal("0.3"))


@pytest.mark.slow
def test_the_whole_market_is_never_added_to_a_participant(read, tmp_path, cli):
    header = "Time Stamp,Time Zone,Name,PTID,Energy Bid Load,Bilateral Load,Price Cap Load,Virtual Load,Virtual Supply"
    read("1damlbmp_zone.csv", hourly(PLAIN))
    read("1zonalBidLoad.csv", ["08/01/2024 10:00:00,EDT,CAPITL,61757,1,1,1,0,-1000"], header)
    read("virtuals.csv", ["P,F,2024-08-01 10:00,supply,1"], "participant,zone,hour_beginning,side,mw")
    done = cli("settle", tmp_path, "--only", "virtual_supply_dam", "--out", tmp_path / "run")
    assert "10,000.00" in done.out
    assert "Net: $10.00 " in done.out
    assert "whole market" in done.err


def test_a_forecast_was_issued_the_day_before_its_name(read):
    header, rows = "Time Stamp,Capitl,NYISO", ["07/18/2013 00:00,1,20000", "07/19/2013 16:00,1,33307"]
    assert set(read("20130718isolf.csv", rows, header).frames["load_forecasts"]["issued_on"]) == {dt.date(2013, 7, 17)}
    with pytest.raises(InputError, match="day of its issue is unknown"):
        read("forecast.csv", rows, header)


def test_a_price_must_be_the_sum_of_its_parts(read):
    with pytest.raises(InputError, match="is not energy \\+ loss − congestion"):
        read(
            "dam_prices.csv",
            ["2024-08-01 00:00,CAPITL,30,25,4,1"],
            "hour_beginning,location,lbmp,energy,congestion,loss",
        )


def test_nyisos_determinant_names_are_headers(read):
    header = (
        "location,hour_beginning,Hr DAM Energy Price: VS ($/MWh),Hr DAM Loss Price: VS ($/MWh),"
        "Hr DAM Cong Price: VS ($/MWh)"
    )
    read("a.csv", ["J,2024-08-01 09:00,23.90,3.08,-2.29"], header)
    read(
        "b.csv",
        ["G,2024-08-01 09:00,50,3"],
        "resource,hour_beginning,Hr DAM Sched Gen (MWh),Hr DAM Sched Reg Capacity (MWh)",
    )
    header = (
        "resource,market,hour_beginning,Hr DAM Gen Bid: Unit Op Desc,Hr DAM Gen Bid: Energy 1 (MWh),"
        "Hr DAM Gen Bid: Offer 1 ($/MWh)"
    )
    tables = read("c.csv", ["G,DAM,2024-08-01 09:00,ISO Committed Flexible,50,31"], header).frames
    assert tables["dam_prices"]["lbmp"][0] == Decimal("29.27")
    assert tables["dam_schedules"].select("energy_mw", "reg_mw").row(0) == (50, 3)
    assert tables["bids"].select("mode", "mw_1", "price_1").row(0) == ("iso_flexible", 50, 31)


BID = "resource,market,hour_beginning,mode,mw_1,price_1,mw_2,price_2"
INTERVAL = "resource,interval_end,basepoint_mw,upper_limit_mw,adjusted_mw"


@pytest.mark.parametrize(
    ("name", "header", "rows", "message"),
    [
        ("bids", BID, ["G,DAM,2024-08-01 09:00,iso_fixed,10,5,20,4"], "line 2, column price_2: falls below price_1"),
        ("bids", BID, ["G,DAM,2024-08-01 09:00,iso_fixed,10,5,10,6"], "line 2, column mw_2: does not rise above mw_1"),
        ("bids", BID, ["G,DAM,2024-08-01 09:00,iso_fixed,10,,,"], "column price_1: is blank though mw_1 is given"),
        ("bids", BID, ["G,DAM,2024-08-01 09:00,iso_fixed,,,10,5"], "column mw_1: is blank though mw_2 is given"),
        ("bids", BID + ",mw_13", [], "numbered columns run from mw_1 to mw_12"),
        ("rt_intervals", INTERVAL + ",reg_mv", [], "looks like reg_mw"),
        (
            "rt_intervals",
            INTERVAL + ",reg_mw",
            ["G,2024-08-01 09:05,1,1,1,5"],
            "agc_basepoint_mw: is blank though reg_mw is above 0",
        ),
        ("rt_intervals", INTERVAL, ["G,2024-08-01 09:05,1,1,"], "Give adjusted_mw, or actual_mw"),
        (
            "rt_intervals",
            INTERVAL + ",spin10_mw",
            ["G,2024-08-01 09:05,1,1,1,-5"],
            "column spin10_mw: '-5' is negative",
        ),
        (
            "rt_prices",
            "location,interval_end,seconds,lbmp",
            ["J,2024-08-01 09:05,300,1", "J,2024-08-01 09:08,300,1"],
            "line 3, column interval_end: overlaps",
        ),
        ("rt_prices", "location,interval_end,seconds,lbmp", ["J,2024-08-01 09:05,301,1"], "cross a clock hour"),
        (
            "virtuals",
            "participant,zone,hour_beginning,side,mw",
            ["P,Narnia,2024-08-01 09:00,load,1"],
            "'Narnia' is not a known zone",
        ),
        ("capacity", "resource,month,icap_mw,ucap_price ($/MW-month)", [], "but ucap_price is in $/kW-month"),
    ],
)
def test_rows_that_break_nyisos_tables(read, name, header, rows, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(f"{name}.csv", rows, header)
