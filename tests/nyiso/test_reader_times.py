"""Time zones in readers' files, days in progress, and real-time intervals that are not the usual ones."""

import datetime as dt

import polars as pl
import pytest

import trueup
from tests.nyiso.test_readers import AUTUMN, HEADER, PLAIN, SPRING, ends_of, seconds_of, stamp
from tests.support.scenes import Scene, amount, frames, installed, settle
from trueup import InputError, Plugin, PluginError, Reader, calendar
from trueup_nyiso.tables import DAM_PRICES

MIDNIGHT = calendar.day_start(PLAIN)
GRID = range(MIDNIGHT + 300, calendar.day_end(PLAIN) + 1, 300)
NINE = MIDNIGHT + 9 * 3600
SKIPS_ONE = [end for end in GRID if end != NINE + 600]
BALANCING = "virtual_load_balancing"
OASIS = "Zone Name,Zone PTID,{0} Zonal LBMP,{0} Zonal Losses,{0} Zonal Congestion,{0} Zonal Price Version"
RESERVES = "10 Min Spinning Reserve ($/MWHr,10 Min Non-Synchronous Reserve,30 Min Operating Reserve ($/MWH"
EAST_WEST = ",".join(f"{side} {name}" for side in ("East", "West") for name in [*RESERVES.split(","), "Regulation"])
HOURLY = {
    "damlbmp": ("Time Stamp", HEADER.partition(",")[2], "WEST,61752,1,0,0"),
    "oasis": ("Eastern Date Hour", OASIS.format("DAM"), "WEST,61752,1,0,0,1"),
    "damasp": ("Time Stamp", f"Name,{RESERVES},NYCA Regulation Capacity", "WEST,1,2,3,4"),
    "old damasp": ("Time Stamp", EAST_WEST, "1,2,3,4,5,6,7,8"),
    "zonalBidLoad": ("Time Stamp", "Name,Virtual Load,Virtual Supply", "WEST,1,-1"),
    "20240801isolf": ("Time Stamp", "Capitl,NYISO", "1,20000"),
}


def write(folder, name, *lines):
    (folder / f"{name}.csv").write_text("\n".join([*lines, ""]))
    return folder / f"{name}.csv"


def read(path):
    return trueup.read(path, registry=installed())


def realtime(folder, ends, name="realtime", place="N.Y.C.,61761", price=30):
    return write(folder, name, HEADER, *(f"{stamp(end)},{place},{price},0,0" for end in ends))


def position(hour=9, day=PLAIN):
    row = {"participant": "P", "zone": "J", "hour_beginning": f"{day} {hour}:00", "side": "load", "mw": 1}
    return frames({"virtuals": [row]})


def unusual(result):
    return [notice for notice in result.notices if "over 300 seconds" in notice]


@pytest.mark.parametrize("layout", HOURLY)
def test_every_layout_obeys_an_offset_and_a_time_zone(tmp_path, layout):
    time, header, cells = HOURLY[layout]
    for heading, written in ((time, "2024-08-01T13:00:00Z"), (f"{time},Time Zone", "08/01/2024 13:00,GMT")):
        (rows,) = read(write(tmp_path, layout, f"{heading},{header}", f"{written},{cells}")).frames.values()
        assert set(seconds_of(rows["hour_beginning"])) == {NINE}


@pytest.mark.parametrize("day", [AUTUMN, SPRING])
def test_real_time_stamps_in_utc_may_come_in_any_order(tmp_path, day):
    times = (f"{dt.datetime.fromtimestamp(end, dt.UTC):%m/%d/%Y %H:%M:%S}" for end in ends_of(day)[::-1])
    file = write(tmp_path, "realtime", f"{HEADER},Time Zone", *(f"{time},WEST,61752,1,0,0,UTC" for time in times))
    prices = read(file).frames["rt_prices"]
    assert seconds_of(prices["interval_end"]) == ends_of(day)
    assert prices["seconds"].sum() == calendar.day_end(day) - calendar.day_start(day)


@pytest.mark.parametrize(
    ("time", "zone", "message"),
    [
        ("08/01/2024 09:00", "EST", "not in force"),
        ("01/05/2024 09:00 EDT", "", "not in force"),
        ("08/01/2024 09:00", "CDT", "'CDT' is not a time zone"),
        ("2024-08-01 09:00-04:00", "UTC", "two time zones that differ"),
        ("11/03/2024 01:00", "", "neither EDT nor EST"),
        ("11/03/2024 01:00", "Eastern", "only NYISO's order"),
    ],
)
def test_a_time_zone_that_cannot_be_obeyed_is_refused(tmp_path, time, zone, message):
    with pytest.raises(InputError, match=message) as error:
        read(write(tmp_path, "damlbmp", f"{HEADER},Time Zone", f"{time},WEST,61752,1,0,0,{zone}"))
    assert len(error.value.problems) == 1


def vendor(**options):
    def read(batch):
        rows = batch.rows.with_columns(hour_beginning=batch.wall_clock("at")["earliest"], location=pl.lit("J"))
        return {DAM_PRICES: rows.select("_source", "_line", "location", "hour_beginning", "lbmp")}

    reader = Reader("vendor", layout={"at": "Delivery", "lbmp": "Quote"}, read=read, **options)
    return trueup.Registry.discover(also={"vendor": Plugin(api=1, readers=[reader])}, check=False)


def test_another_plugins_reader_gets_the_stated_instant(tmp_path):
    file = write(tmp_path, "quotes", "Delivery,Quote", "2024-08-01 06:00-07:00,5")
    assert seconds_of(trueup.read(file, registry=vendor()).frames["dam_prices"]["hour_beginning"]) == [NINE]


def test_a_review_that_fails_names_its_reader(tmp_path):
    file = write(tmp_path, "quotes", "Delivery,Quote", "2024-08-01 09:00,5")
    with pytest.raises(PluginError, match="the review of the reader vendor"):
        trueup.settle(file, position(), only="virtual_load_dam", registry=vendor(review=lambda review: [1 // 0]))


@pytest.mark.parametrize("stamps", [14, 20, 28])
def test_a_november_day_in_progress_stops_nothing_else(tmp_path, stamps):
    eve = AUTUMN - calendar.ONE_DAY
    run = settle(realtime(tmp_path, ends_of(eve) + ends_of(AUTUMN)[:stamps]), position(day=eve), only=BALANCING)
    assert amount(run, BALANCING) == 30
    assert any("2024-11-03, a day still in progress" in notice for notice in run.notices)


def test_a_very_long_interval_is_refused_with_a_fix_that_works(tmp_path):
    file = realtime(tmp_path, [end for end in GRID if not NINE < end < NINE + 1500])
    with pytest.raises(InputError, match=r"1500 seconds before .* give it in an rt_prices table"):
        settle(file, position(), only=BALANCING)
    row = {"location": "J", "interval_end": f"{PLAIN} 09:25", "seconds": 1500, "lbmp": 42}
    run = settle(file, position(), frames({"rt_prices": [row]}), only=BALANCING)
    assert amount(run, BALANCING) == 35
    assert not unusual(run)
    assert "missing input" not in " ".join(run.notices)


def test_a_long_interval_is_settled_with_a_notice(tmp_path):
    (notice,) = unusual(settle(realtime(tmp_path, SKIPS_ONE), position(), only=BALANCING))
    assert "realtime.csv on 2024-08-01, hour beginning 09:00" in notice


@pytest.mark.parametrize("extra", [[60, 421], [60]])
def test_stamps_off_the_grid_may_be_on_whole_minutes(tmp_path, extra):
    ends = sorted([*GRID, *(NINE + seconds for seconds in extra)])
    assert not settle(realtime(tmp_path, ends), position(), only=BALANCING).notices


@pytest.mark.parametrize(
    ("ends", "sign"),
    [
        ([end for end in GRID if end < NINE or end % 900 == 0], "look-ahead"),
        (sorted([*GRID, NINE + 60, NINE + 420]), "seconds were lost"),
    ],
)
def test_an_unfinished_or_damaged_day_is_a_missing_input(tmp_path, ends, sign):
    with pytest.raises(InputError, match=f"realtime.csv holds 2024-08-01, .*{sign}"):
        settle(realtime(tmp_path, [*ends, *ends_of(PLAIN + calendar.ONE_DAY)]), position(), only=BALANCING)


@pytest.mark.slow
def test_hours_places_and_runs_that_do_not_use_the_intervals_get_no_notice(tmp_path):
    file = realtime(tmp_path, SKIPS_ONE)
    assert not unusual(settle(file, position(10), only=BALANCING))
    elsewhere = realtime(tmp_path, SKIPS_ONE, "realtime_west", "WEST,61752")
    assert not unusual(settle(elsewhere, realtime(tmp_path, GRID, "realtime_city"), position(), only=BALANCING))
    day_ahead = frames(Scene(str(PLAIN)).schedule(9, 10).bid(9, (10, 50)).tables)
    run = settle(file, day_ahead, position(), only=["virtual_load_dam", "dam_energy", "dam_bpcg"], complete="starts")
    assert amount(run, "dam_bpcg")
    assert not unusual(run)


def test_a_generators_hours_get_the_notice(tmp_path):
    scene = Scene(str(PLAIN)).schedule(9, 10)
    for end in (end for end in SKIPS_ONE if NINE < end <= NINE + 3600):
        cells = {"basepoint_mw": 10, "adjusted_mw": 10, "upper_limit_mw": 10}
        scene.add("rt_intervals", resource="GEN", interval_end=calendar.iso(end), **cells)
    assert unusual(settle(realtime(tmp_path, SKIPS_ONE), frames(scene.tables), only="balancing_energy"))


def test_one_notice_covers_all_readers_in_check_and_lasts_until_the_rows_are_replaced(tmp_path):
    rows = (f"{stamp(end + 86400)},N.Y.C.,61761,30,0,0,1" for end in SKIPS_ONE)
    report = write(tmp_path, "report", f"RTD End Time Stamp,{OASIS.format('RTD')}", *rows)
    inputs = [realtime(tmp_path, SKIPS_ONE), report, position(), position(day=PLAIN + calendar.ONE_DAY)]
    run = settle(inputs, only=BALANCING)
    (notice,) = unusual(run)
    assert "realtime.csv on 2024-08-01" in notice
    assert "report.csv on 2024-08-02" in notice
    assert unusual(trueup.check(inputs, only=BALANCING, registry=installed())) == [notice]
    (left,) = unusual(trueup.resettle(run, realtime(tmp_path, GRID, "realtime_again"), registry=installed()))
    assert "2024-08-01" not in left
    assert "report.csv on 2024-08-02" in left


def test_east_and_west_prices_go_to_their_zones(tmp_path):
    hours = (f"{stamp(hour)},1,2,3,4,{n},6,7,8" for n, hour in enumerate(calendar.hours_of(AUTUMN)))
    write(tmp_path, "damasp", f"Time Stamp,{EAST_WEST}", *hours)
    intervals = (f"{stamp(end)},1,2,3,4,5,6,7,8,9" for end in GRID)
    write(tmp_path, "rtasp", f"Time Stamp,{EAST_WEST}, NYCA Regulation Movement ($/MW)", *intervals)
    tables = read(tmp_path)
    assert tables.frames["dam_ancillary_prices"].filter(zone="MHK VL")["spin10"].to_list() == list(range(25))
    prices = tables.frames["rt_ancillary_prices"]
    prices = prices.select("zone", "spin10", "nsync10", "reserve30", "reg_capacity", "reg_movement").unique()
    west = {"WEST", "GENESE", "CENTRL", "NORTH", "MHK VL"}
    assert prices.height == 11
    assert all(row[1:] == ((5, 6, 7, 8, 9) if row[0] in west else (1, 2, 3, 4, 9)) for row in prices.rows())
    assert sum("unconfirmed" in notice for notice in tables.notices) == 1


@pytest.mark.parametrize("cell", ["", "n/a"])
def test_a_bad_east_or_west_price_is_reported_once(tmp_path, cell):
    with pytest.raises(InputError, match="line 2, column West") as error:
        read(write(tmp_path, "damasp", f"Time Stamp,{EAST_WEST}", f"05/01/2012 00:00,1,2,3,4,{cell},6,7,8"))
    assert len(error.value.problems) == 1


def test_a_time_zone_in_a_header_or_in_a_column_that_the_reader_does_not_know(tmp_path):
    for lines in (("Delivery (UTC),Quote", "2024-08-01 13:00,5"), ("Delivery,Quote,TZ", "2024-08-01 13:00,5,UTC")):
        prices = trueup.read(write(tmp_path, "quotes", *lines), registry=vendor()).frames["dam_prices"]
        assert seconds_of(prices["hour_beginning"]) == [NINE]
    with pytest.raises(InputError, match="'CST' is not a time zone"):
        read(write(tmp_path, "damlbmp", HEADER.replace("Stamp", "Stamp (CST)"), "08/01/2024 09:00,WEST,61752,1,0,0"))


def test_a_movement_price_that_an_old_file_lacks_is_never_zero(tmp_path):
    day = dt.date(2012, 5, 1)
    hours = [calendar.day_start(day) + 300, *calendar.hours_of(day)[1:], calendar.day_end(day)]
    file = write(tmp_path, "rtasp", f"Time Stamp,{EAST_WEST}", *(f"{stamp(end)},1,2,3,4,5,6,7,8" for end in hours))
    scene = Scene(str(day)).schedule(9, 0).bid(9, (10, 50)).dispatch(9, {"mw": 10, "reg_movement_mw": 5})
    assert amount(settle(file, frames(scene.tables), only="rt_bpcg", complete="starts"), "rt_bpcg") == 300
    with pytest.raises(InputError, match="column reg_movement: is blank, but is needed here"):
        settle(file, frames(scene.tables), only="rt_bpcg", complete="starts", parameters={"regulation.movement": True})
    with pytest.raises(InputError, match="column reg_movement: is blank"):
        read(write(tmp_path, "rtasp", f"Time Stamp,{EAST_WEST}", *(f"{stamp(end)},1,2,3,4,5,6,7,8" for end in GRID)))
