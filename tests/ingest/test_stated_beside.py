"""What a title, a header or another column says of a file's units and times is obeyed, or else refused."""

import datetime as dt

import openpyxl
import pytest

import trueup
from tests.support.own_files import write
from trueup import InputError
from trueup.ingest.formats import delimited

HEADER, ROW = "resource,hour_beginning,mwh", "GT,2023-08-01 14:00,5000"


def read(folder, lines, *keys):
    write(folder, "meters.csv", *lines)
    if keys:
        write(folder, "layout.toml", "[[source]]", 'files = "meters*"', 'table = "meters"', *keys)
    return trueup.read(folder).frames["meters"].row(0, named=True)


@pytest.mark.parametrize(
    ("title", "header", "column"),
    [
        ("", "Net MWh", '"Net MWh"'),
        ("", "Net (MW)", '"Net"'),
        ("Units: MWh", "Net", '"Net"'),
        ("", "Out kWh,In MWh", '{ add = ["Out kWh"], subtract = ["In MWh"] }'),
    ],
)
def test_a_scale_for_kilowatts_is_not_applied_to_megawatts(tmp_path, title, header, column):
    lines = [title, f"resource,hour_beginning,{header}", ROW + ",1" * header.count(",")]
    with pytest.raises(InputError, match=r"says MWh?, which a scale of 0.001 does not turn into MWh"):
        read(tmp_path, lines, f"columns = {{ mwh = {column} }}", "scale = { mwh = 0.001 }")


@pytest.mark.parametrize(
    ("title", "header", "scale", "expected"),
    [
        ("", "mwh", "0.001", 5),
        ("", "Net MWh", "10", 50000),
        ("For the MWh settlement", "Net", "0.001", 5),
        ("Totals in MWh are on the next page", "Net kWh", "0.001", 5),
    ],
)
def test_a_scale_stands_where_nothing_plainly_contradicts_it(tmp_path, title, header, scale, expected):
    lines, keys = [title, f"resource,hour_beginning,{header}", ROW], f'columns = {{ mwh = "{header}" }}'
    assert read(tmp_path, lines, keys, f"scale = {{ mwh = {scale} }}")["mwh"] == expected


@pytest.mark.parametrize("lines", [["Net, thousands of MWh", HEADER, ROW], [f"{HEADER} (MVARh)", ROW]])
def test_a_unit_with_no_known_factor_is_refused(tmp_path, lines):
    with pytest.raises(InputError, match=r"says (thousands of MWh|MVARh), but mwh is in MWh"):
        read(tmp_path, lines)


@pytest.mark.parametrize(("name", "number_format"), [("Net kWh", "0"), ("Net", '#,##0 "kWh"')])
def test_a_workbook_may_give_the_unit_in_a_sheets_name_or_a_cells_format(tmp_path, name, number_format):
    book = openpyxl.Workbook()
    book.active.title = name
    book.active.append(HEADER.split(","))
    book.active.append(["GT", "2023-08-01 14:00", 5000])
    book.active["C2"].number_format = number_format
    book.save(tmp_path / "meters.xlsx")
    with pytest.raises(InputError, match="says kWh, but mwh is in MWh"):
        trueup.read(tmp_path)


def utc_hour(row):
    return row["hour_beginning"].astimezone(dt.UTC).hour


@pytest.mark.parametrize(
    ("header", "hour"), [("TimestampUTC", 14), ("DateTimeUtc", 14), ("UTCTime", 14), ("Mgmt time", 18), ("Outcome", 18)]
)
def test_utc_may_be_joined_to_another_word_of_a_header(tmp_path, header, hour):
    assert (
        utc_hour(read(tmp_path, [f"resource,{header},mwh", ROW], f'columns = {{ hour_beginning = "{header}" }}'))
        == hour
    )


@pytest.mark.parametrize(
    ("title", "hour"),
    [
        ("All times UTC", 14),
        ("Time zone:,GMT", 14),
        ("Hours are in Eastern time", 18),
        ("Run time: 03:00 UTC", 18),
        ("Export timestamp (UTC),2023-08-02 03:00", 18),
        ("Operating hours - Central Hudson", 18),
    ],
)
def test_a_titles_time_zone_is_obeyed(tmp_path, title, hour):
    assert utc_hour(read(tmp_path, [title, HEADER, ROW])) == hour
    assert utc_hour(read(tmp_path, [title, HEADER, ROW], 'time_zone = "EST"')) == 19


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        (["Time Zone,Central", HEADER, ROW], "the title says Central"),
        (["Times in UTC-5", HEADER, ROW], "the title says UTC-5"),
        (["Times in EST (no daylight saving)", HEADER, ROW], "time zone that was not in force"),
        ([f"{HEADER},UTC Offset", f"{ROW},-05:00"], "time zone that was not in force"),
    ],
)
def test_a_zone_that_is_not_eastern_time_is_refused(tmp_path, lines, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, lines)


@pytest.mark.parametrize(
    "lines",
    [
        ["resource,day,hour_beginning,AM/PM,mwh", "GT,8/1/2023,2:00,PM,1"],
        ["resource,day,HE,AM/PM,mwh", "GT,8/1/2023,3,pm,1"],
        [f"{HEADER},ampm", "GT,8/1/2023 2:00,1,PM"],
        [f"{HEADER},UTC Offset", f"{ROW},-4"],
    ],
)
def test_a_column_that_completes_the_time_is_read_with_it(tmp_path, lines):
    assert utc_hour(read(tmp_path, lines)) == 18


@pytest.mark.parametrize("stamp", ["08/13/2023 14:00", "1.8.2023 14.00"])
def test_a_bad_date_is_told_how_the_layout_has_it_read(tmp_path, stamp):
    with pytest.raises(InputError, match='dates = "day_first"') as raised:
        read(tmp_path, [HEADER, f"GT,{stamp},1"], 'dates = "day_first"')
    assert "month first" not in str(raised.value)


@pytest.mark.parametrize(("label", "is_total"), [("Acme Total", True), ("Energie Total", False)])
def test_a_subtotal_is_no_participant(tmp_path, label, is_total):
    rows = (f"{name},J,2023-08-01 14:00,supply,1" for name in ("Acme", label))
    write(tmp_path, "virtuals.csv", "participant,zone,hour_beginning,side,mw", *rows)
    if is_total:
        with pytest.raises(InputError, match=r"line 3.*adds up others"):
            trueup.read(tmp_path)
    else:
        assert trueup.read(tmp_path).frames["virtuals"].height == 2


def test_only_a_files_first_row_may_be_one_of_units(tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK_BYTES", 1)
    assert read(tmp_path, [HEADER, ",,MWh", ROW])["mwh"] == 5000
    with pytest.raises(InputError, match="line 3"):
        read(tmp_path, [HEADER, ROW, ",,MWh", ROW.replace("14:", "15:")])
