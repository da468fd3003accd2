"""Hours ending become hours beginning, or the doubt is named."""

import datetime as dt

import pytest

from tests.support.own_files import read, source, usage_in, write
from trueup import InputError, calendar
from trueup.ingest.formats import delimited

SHORT, LONG = "2023-03-12", "2023-11-05"
LATER = list(range(4, 25))


def write_day(folder, day, labels, header="site,day,HE,mwh"):
    """The nth row has n MWh."""
    write(folder, "usage.csv", header, *(f"MILL,{day},{label},{n}" for n, label in enumerate(labels)))


def mwh_by_hour(folder, day):
    """The MWh of each of the day's hours in turn."""
    rows = read(folder).frames["usage"]
    found = dict(zip(rows["hour_beginning"].dt.epoch("s"), rows["mwh"], strict=True))
    assert len(found) == rows.height
    return [found.get(hour) for hour in calendar.hours_of(dt.date.fromisoformat(day))]


@pytest.mark.parametrize("form", ["{}", "HE{:02}", "{}.0", "{:02}:00", "{:02}00"])
@pytest.mark.parametrize("header", ["HE", "Hour Ending", "hour_ending (1-24)"])
def test_labels_of_an_ordinary_day(tmp_path, form, header):
    write_day(tmp_path, "2023-08-01", [form.format(n) for n in range(1, 25)], f"site,Date,{header},mwh")
    assert mwh_by_hour(tmp_path, "2023-08-01") == list(range(24))


@pytest.mark.parametrize(
    ("day", "labels"),
    [
        (SHORT, [1, 3, *LATER]),
        (SHORT, [1, 2, *LATER]),
        (SHORT, range(1, 24)),
        (LONG, [1, 2, "2X", 3, *LATER]),
        (LONG, [1, 2, "02*", 3, *LATER]),
        (LONG, [1, 2, 2, 3, *LATER]),
    ],
)
def test_each_numbering_of_the_days_when_clocks_change(tmp_path, day, labels):
    write_day(tmp_path, day, labels)
    assert mwh_by_hour(tmp_path, day) == list(range(len(labels)))


@pytest.mark.parametrize(("way", "hours"), [("in_order", range(25)), ("last", [0, 1, 24, *range(2, 24)])])
def test_a_25_means_what_the_layout_says(tmp_path, way, hours):
    write_day(tmp_path, LONG, range(1, 26))
    write(tmp_path, "layout.toml", source(f'repeated_hour = "{way}"', files="usage.csv"))
    assert mwh_by_hour(tmp_path, LONG) == list(hours)


@pytest.mark.parametrize(
    ("day", "labels", "message"),
    [
        (LONG, range(1, 26), "in_order.*last"),
        (LONG, range(1, 25), "in_order.*last"),
        (LONG, [*LATER[::-1], 3, 2, 2, 1], "out of order"),
        (LONG, [3, 2, 2], "out of order"),
        (LONG, [2, 2, 1], "out of order"),
        (LONG, [1, 1, 2, 2, 3, 3], "repeat"),
        (SHORT, [14], "skip 2 or skip 3 or stop at 23"),
        (SHORT, [1, 2, *LATER[:-1]], "skip 3 or stop at 23"),
        (SHORT, range(1, 25), "2, 3 and 24 all"),
        ("2023-08-01", [25], "line 2, column HE: '25' is an hour that its day does not have"),
        ("2023-08-01", ["2X"], "its day does not have"),
        ("2023-08-01", [0], "'0' is not an hour ending"),
        ("2023-08-01", ["1:30"], "is not on the hour"),
        ("2023-08-01", [""], "column HE: is blank"),
        ("", [1], "column day: is blank"),
    ],
)
def test_an_hour_that_is_wrong_or_in_doubt(tmp_path, day, labels, message):
    write_day(tmp_path, day, labels)
    with pytest.raises(InputError, match=message):
        read(tmp_path)


def test_labels_with_no_day_beside_them(tmp_path):
    write(tmp_path, "usage.csv", "site,HE,mwh", "MILL,1,5")
    with pytest.raises(InputError, match="no day beside it"):
        read(tmp_path)


def test_the_whole_file_shows_the_numbering_however_it_is_cut_into_blocks(tmp_path, monkeypatch):
    for module in (delimited,):
        monkeypatch.setattr(module, "BLOCK_BYTES", 64)
    rows = [f"MILL,{LONG},{label},1" for label in [1, 2, 2, 3, *LATER]]
    write(tmp_path, "usage.csv", "site,day,HE,mwh", f"FORGE,{LONG},14,7", *rows)
    assert usage_in(tmp_path)[:4] == [
        "FORGE 11-05 13-0500 7",
        *(f"MILL 11-05 {h} 1" for h in ("00-0400", "01-0400", "01-0500")),
    ]


@pytest.mark.parametrize(
    ("stamps", "hours"),
    [
        (
            ["2023-08-01 01:00", "2023-08-01 24:00", "8/3/2023 0:00"],
            ["08-01 00-0400", "08-01 23-0400", "08-02 23-0400"],
        ),
        ([f"{LONG}T01:00-05:00", "2023-11-05T07:00Z"], ["11-05 01-0400", "11-05 01-0500"]),
        ([f"{LONG} 0{h}:00" for h in (1, 1, 2)], ["11-05 00-0400", "11-05 01-0400", "11-05 01-0500"]),
        ([f"{LONG} 0{h}:00" for h in (1, 2, 2)], ["11-05 00-0400", "11-05 01-0400", "11-05 01-0500"]),
        ([f"{LONG} 14:00"], ["11-05 13-0500"]),
        ([f"{SHORT} 03:00", f"{SHORT} 04:00"], ["03-12 01-0500", "03-12 03-0400"]),
        ([f"{SHORT} 02:00"], ["03-12 01-0500"]),
    ],
)
def test_stamps_under_that_header(tmp_path, stamps, hours):
    write(tmp_path, "usage.csv", "site,hour_ending,mwh", *(f"MILL,{stamp},{n}" for n, stamp in enumerate(stamps)))
    assert usage_in(tmp_path) == [f"MILL {hour} {n}" for n, hour in enumerate(hours)]


@pytest.mark.parametrize("stamp", [f"{LONG} 01:00", f"{LONG} 02:00", "2023-08-01 01:30", "2023-08-01"])
def test_a_stamp_that_names_no_one_hour(tmp_path, stamp):
    write(tmp_path, "usage.csv", "site,hour_ending,mwh", f"MILL,{stamp},1")
    with pytest.raises(InputError, match="line 2, column hour_ending"):
        read(tmp_path)


def test_a_time_zone_column_beside_labels(tmp_path):
    write(tmp_path, "usage.csv", "site,day,HE,tz,mwh", f"A,{LONG},2,EST,1", f"A,{LONG},2,EDT,2", "B,2023-08-01,5,UTC,3")
    assert usage_in(tmp_path) == ["A 11-05 01-0400 2", "A 11-05 01-0500 1", "B 08-01 00-0400 3"]
    write(tmp_path, "usage.csv", "site,day,HE,tz,mwh", "A,2023-08-01,5,EST,1")
    with pytest.raises(InputError, match="not in force then"):
        read(tmp_path)


@pytest.mark.parametrize("rows", [[f"{LONG},1,EST"], [f"{LONG},2,EDT"] * 2, [f"{SHORT},24,EST"]])
def test_a_time_zone_is_checked_on_the_days_when_clocks_change_too(tmp_path, rows):
    write(tmp_path, "usage.csv", "site,day,HE,tz,mwh", *(f"A,{row},1" for row in rows))
    with pytest.raises(InputError, match="not in force then"):
        read(tmp_path)


def test_another_entitys_second_2_does_not_overrule_the_layout(tmp_path):
    write(tmp_path, "usage.csv", "site,day,HE,mwh", f"A,{LONG},14,1", f"B,{LONG},2,1", f"B,{LONG},2,1")
    write(tmp_path, "layout.toml", source('repeated_hour = "in_order"', files="usage.csv"))
    assert usage_in(tmp_path)[0] == "A 11-05 12-0500 1"


def test_an_hour_beginning_goes_before_an_hour_ending(tmp_path):
    write(tmp_path, "usage.csv", "site,day,HE,HB,mwh", "MILL,2023-08-01,10,9,1")
    assert usage_in(tmp_path) == ["MILL 08-01 09-0400 1"]


def test_stamps_that_are_all_midnight_may_be_dates(tmp_path):
    write(tmp_path, "usage.csv", "site,HE,mwh", "A,2023-08-01 00:00:00,1", "A,2023-08-02 00:00:00,1")
    with pytest.raises(InputError, match="all midnight"):
        read(tmp_path)
