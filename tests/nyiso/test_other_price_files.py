"""Prices from gridstatus, prices with the other sign of congestion, and ancillary prices with SENY columns."""

import datetime as dt

import pandas as pd
import pytest

import trueup
from tests.support.own_files import write
from trueup import InputError

MIDNIGHT = pd.Timestamp("2024-11-03", tz="US/Eastern")
RESERVES = ["10 Min Spinning Reserve", "10 Min Non-Synchronous Reserve", "30 Min Operating Reserve", "Regulation"]


def gridstatus(market, ends, length, congestion=4):
    ends = pd.Series([MIDNIGHT + pd.Timedelta(seconds=end) for end in ends])
    starts = ends - pd.Timedelta(seconds=length)
    prices = {"LMP": 30.0, "Energy": 25.0, "Congestion": congestion, "Loss": 1.0}
    places = {"Market": market, "Location": "CAPITL", "Location Type": "Zone"}
    return pd.DataFrame({"Time": starts, "Interval Start": starts, "Interval End": ends, **places, **prices})


@pytest.mark.parametrize("congestion", [4, -4], ids=["turned", "from an early version"])
def test_a_day_ahead_frame_gets_nyisos_sign(congestion):
    found = trueup.read(gridstatus("DAY_AHEAD_HOURLY", [3600, 7200, 10800], 3600, congestion)).frames["dam_prices"]
    assert [hour.astimezone(dt.UTC).hour for hour in found["hour_beginning"]] == [4, 5, 6]
    assert found.select("lbmp", "loss", "congestion").unique().rows() == [(30, 1, -4)]


@pytest.mark.parametrize("is_hosted", [False, True])
def test_real_time_lengths_come_from_successive_ends(tmp_path, is_hosted):
    frame = gridstatus("REAL_TIME_5_MIN", sorted([*range(300, 25 * 3600 + 1, 300), 417]), 300)
    if is_hosted:
        frame = frame.drop(columns="Time").rename(columns=lambda name: name.lower().replace(" ", "_"))
        for name in ("interval_start", "interval_end"):
            frame[f"{name}_utc"] = frame.pop(name).dt.tz_convert("UTC").dt.tz_localize(None)
    frame.to_csv(tmp_path / "prices.csv")
    found = trueup.read(tmp_path).frames["rt_prices"]
    assert (found["seconds"].to_list()[:4], found["seconds"].sum()) == ([300, 117, 183, 300], 25 * 3600)
    assert set(found["congestion"]) == {-4}


def test_gridstatus_prices_that_do_not_settle_are_ignored_or_refused():
    found = trueup.read(gridstatus("REAL_TIME_HOURLY", [3600], 3600))
    assert (found.frames, "hourly averages" in found.notices[0]) == ({}, True)
    with pytest.raises(InputError, match="no market of NYISO's"):
        trueup.read(gridstatus("REAL_TIME_SCED", [3600], 3600))


def test_congestion_that_fits_only_with_the_other_sign_is_refused(tmp_path):
    lines = "location,hour_beginning,lbmp,congestion", "A,2023-08-01 09:00,20,0"
    with pytest.raises(InputError, match="line 3, column congestion: seems to have the opposite sign"):
        trueup.read(write(tmp_path, "dam_prices.csv", *lines, "J,2023-08-01 09:00,50,30"))
    assert trueup.read(write(tmp_path, "dam_prices.csv", *lines, "J,2023-08-01 09:00,50,-30")).frames


def test_seny_columns_price_the_zones_from_g_to_k(tmp_path):
    header = ",".join(["Time Stamp", *(f"{region} {name}" for region in ("East", "West", "SENY") for name in RESERVES)])
    row = "01/05/2016 09:00," + ",".join(map(str, range(1, 13)))
    found = trueup.read(write(tmp_path, "20160105damasp.csv", header, row)).frames["dam_ancillary_prices"]
    prices = dict(found.select("zone", "reserve30").rows())
    assert [prices[zone] for zone in ("WEST", "CAPITL", "HUD VL", "N.Y.C.", "LONGIL")] == [7, 3, 11, 11, 11]
    for other in (header.replace("SENY 30 Min", "SENY Thirty"), header.replace("SENY", "SE")):
        with pytest.raises(InputError, match="has prices beside East and West that are not SENY's"):
            trueup.read(write(tmp_path, "20160105damasp.csv", other, row))
