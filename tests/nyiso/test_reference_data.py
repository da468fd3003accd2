"""NYISO's real files, which cannot be shipped. These tests skip unless TRUEUP_REFERENCE names their folder."""

import csv
import datetime as dt
import io
import zipfile
from decimal import Decimal

import polars as pl
import pytest

import trueup
from tests.support.scenes import frames, installed, settle
from trueup import InputError, calendar
from trueup_nyiso.critical_days import critical_days

pytestmark = pytest.mark.slow
SETTLEMENTS = ("virtual_supply_dam", "virtual_supply_balancing", "virtual_load_dam", "virtual_load_balancing")


def read(*paths):
    return trueup.read(*paths, registry=installed()).frames


def members(path):
    with zipfile.ZipFile(path) as archive:
        return [archive.read(name) for name in sorted(archive.namelist())]


def test_the_whole_markets_virtual_trades_in_2019(nyiso_files):
    run = settle(*(nyiso_files / family for family in ("damlbmp", "realtime", "zonalBidLoad")))
    assert run.ledger["operating_day"].n_unique() == 365
    (notice,) = (notice for notice in run.notices if "intervals of over 300 seconds" in notice)
    assert "20190130realtime_zone.csv on 2019-01-30, hour beginning 21:00" in notice
    months = run.totals("month")
    for month, totals in {
        1: ("77740049.28", "-68247310.63", "-42852903.26", "37488475.32"),
        11: ("43788653.55", "-45778242.04", "-22242790.72", "24343481.37"),
    }.items():
        ours = [
            months.filter(settlement=name, operating_day=dt.date(2019, month, 1))["amount"].sum()
            for name in SETTLEMENTS
        ]
        assert ours == [Decimal(total) for total in totals]


def test_time_weighted_prices_are_within_half_a_cent_of_nyisos_own(nyiso_files):
    checked = 0
    for month in ("202403", "202404", "202411"):
        prices = read(nyiso_files / "realtime" / f"{month}01realtime_zone_csv.zip")["rt_prices"]
        hour = (pl.col("interval_end").dt.epoch("s") - 1) // 3600
        weighted = (
            prices.group_by("location", hour).agg((pl.col("lbmp") * pl.col("seconds")).sum()).sort("interval_end")
        )
        texts = members(nyiso_files / "rtlbmp" / f"{month}01rtlbmp_zone_csv.zip")
        published = [row for text in texts for row in csv.DictReader(io.StringIO(text.decode()))]
        for (location,), ours in weighted.group_by("location"):
            theirs = [Decimal(row["LBMP ($/MWHr)"]) for row in published if row["Name"] == location]
            assert all(abs(a - b * 3600) <= Decimal("0.005") * 3600 for a, b in zip(ours["lbmp"], theirs, strict=True))
            checked += len(theirs)
    assert checked == 32_760


def test_the_two_november_hours(nyiso_files):
    prices = read(nyiso_files / "damlbmp" / "20241101damlbmp_zone_csv.zip")["dam_prices"].filter(location="N.Y.C.")
    repeated = prices.filter(pl.col("hour_beginning").dt.strftime("%d %H") == "03 01")
    assert repeated["lbmp"].to_list() == [Decimal("28.72"), Decimal("28.67")]


def test_a_position_on_the_unfinished_day_is_refused(nyiso_files):
    position = {"participant": "P", "zone": "J", "hour_beginning": "2025-03-05 03:00", "side": "load", "mw": 1}
    with pytest.raises(InputError, match="2025-03-05, a day still in progress"):
        settle(list(nyiso_files.glob("*/202503*")), frames({"virtuals": [position]}))


def test_ancillary_and_oasis_files_agree_with_the_public_ones(nyiso_files):
    tables = trueup.read(
        *(nyiso_files / name for name in ("oasis", "damasp", "rtasp")), list(nyiso_files.glob("realtime/20190[23]*"))
    )
    assert set(tables.frames) == {"dam_ancillary_prices", "rt_ancillary_prices", "rt_prices"}
    assert any("rt_prices that repeat another exactly" in notice and "868 rows" in notice for notice in tables.notices)


def test_the_forecasts_give_the_decks_critical_days_and_one_more(nyiso_files):
    days = critical_days(list(nyiso_files.glob("isolf/201[234]*"))).days
    deck = {(2012, 6): [21], (2012, 7): [16, 17, 18], (2013, 1): [23, 24, 25], (2013, 7): [10, 15, 16, 17, 18]}
    deck |= {(2013, 12): [12, 13, 16, 17, 18], (2014, 1): [3, 7, 8, 22, 23, 24, 27, 28, 29]}
    listed = {dt.date(*month, day) for month, its_days in deck.items() for day in its_days}
    assert set(days["day"]) == listed | {dt.date(2013, 7, 19)}
    assert days.filter(day=dt.date(2013, 7, 19))["peak_mw"].item() == 33_307


def published_bids(path):
    """NYISO's masked bids as a `bids` table. Their times are UTC, and HAM is the real-time market."""
    raw = pl.read_csv(members(path)[0], infer_schema=False).with_columns(pl.all().str.strip_chars().replace("", None))
    modes = {"3.0": "iso_flexible", "4.0": "self_flexible", "5.0": "self_fixed", "6.0": "iso_fixed"}
    return raw.select(
        *(pl.col(f"Dispatch MW{k}").alias(f"mw_{k}") for k in range(1, 13)),
        *(pl.col(f"Dispatch $/MW{k}").alias(f"price_{k}") for k in range(1, 13)),
        resource="Masked Gen ID",
        market="Market",
        hour_beginning=pl.col("Date Time").str.to_datetime("%d%b%Y:%H:%M:%S", time_zone="UTC"),
        mode=pl.col("Bid SCHD Type Id").replace_strict(modes),
        min_gen_mw="Fixed Min Gen MW",
        min_gen_cost="Fixed Min Gen Cost",
        self_committed_mw="Self Commit MW1",
        reg_capacity_bid="Regulation Cost",
    )


def test_a_month_of_real_bids_loads_whole_and_settles(nyiso_files):
    bids = published_bids(nyiso_files / "biddata" / "20191201biddata_genbids_csv.zip")
    price_files = list(nyiso_files.glob("*/20191201[dr]*_zone_csv.zip"))
    prices = read(price_files)["rt_prices"].filter(location="N.Y.C.")
    prices = prices.select(
        "interval_end",
        "lbmp",
        hour_beginning=(pl.col("interval_end") - dt.timedelta(seconds=1))
        .dt.convert_time_zone("UTC")
        .dt.truncate("1h")
        .dt.cast_time_unit("us"),
    )

    # Each unit that bid in both markets is scheduled at its first point, and backed down when the price is low.
    both = bids.filter(market="DAM").join(bids.filter(market="HAM"), on=["resource", "hour_beginning"], how="semi")
    both = both.join(prices, on="hour_beginning", how="semi").filter(pl.col("hour_beginning").dt.day() % 5 == 0)
    schedules = both.select(
        "resource",
        "hour_beginning",
        energy_mw=pl.coalesce("mw_1", "min_gen_mw", pl.lit("0")),
        low=pl.col("min_gen_mw").fill_null("0"),
    )
    dispatched = pl.when(pl.col("lbmp") < 20).then("low").otherwise("energy_mw")
    intervals = schedules.join(prices, on="hour_beginning").select(
        "resource", "interval_end", basepoint_mw=dispatched, adjusted_mw=dispatched, upper_limit_mw=2000
    )
    withdraws = pl.col("min_gen_mw").str.strip_chars().str.starts_with("-").any()
    resources = bids.group_by("resource").agg(kind=pl.when(withdraws).then(pl.lit("storage")))
    resources = resources.with_columns(participant=pl.lit("MASKED"), zone=pl.lit("J"), location=pl.lit("J"))

    run = settle(
        price_files,
        {"bids": bids, "resources": resources, "dam_schedules": schedules.drop("low"), "rt_intervals": intervals},
        complete="starts,dam_schedules",
    )
    assert run.input("bids").height == bids.height > 400_000
    assert {"dam_energy", "balancing_energy", "dam_bpcg", "damap"} <= set(run.ledger["settlement"])
    assert run.ledger.filter(settlement="damap")["amount"].min() > 0
    line = run.ledger.filter(settlement="damap").row(0, named=True)
    assert run.explain("damap", line["entity"], calendar.iso(int(line["hour_beginning"].timestamp()))).total == str(
        line["amount"]
    )
