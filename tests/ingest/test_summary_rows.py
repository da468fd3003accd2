"""Rows of totals and of units, whole days, and a workbook that counts days from 1904."""

import re

import pytest

import trueup
from tests.support.own_files import read, source, usage_in, write, write_workbook
from trueup import InputError

HEADER, ROW = "site,day,HE,mwh", "MILL,2023-08-01,10,5"


@pytest.mark.parametrize(
    ("lines", "notice"),
    [
        ([HEADER, ROW, "Total,,,5"], "totals"),
        ([HEADER, ROW, "Total,5"], "totals"),
        ([HEADER, ROW, "MILL,2023-08-01,Daily total,5", ",Grand Total:,,5"], r"totals.*\(2 rows"),
        ([f"note,{HEADER}", f",{ROW}", "TOTALS,,,,5"], "totals"),
        ([HEADER, ",mm/dd/yyyy,,MWh", ROW], "units.*line 2"),
        ([HEADER, ",,,(MWh)", ROW], "units"),
    ],
)
def test_a_plain_row_of_totals_or_units_is_ignored(tmp_path, lines, notice):
    write(tmp_path, "usage.csv", *lines)
    assert usage_in(tmp_path) == ["MILL 08-01 09-0400 5"]
    assert re.search(notice, read(tmp_path).notices[-1])


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ([HEADER, ROW, ",,,5"], "line 3: .*looks like a row of totals"),
        ([HEADER, ",,,kWh", ROW], "line 2, column mwh: looks like a row of units, and the header says kWh"),
        ([HEADER, ",,UTC,MWh", ROW], "column HE: looks like a row of units"),
        ([HEADER, ",UTC,,MWh", ROW], "column day: looks like a row of units"),
        ([HEADER, ",,,therms", ROW], "'therms' is no unit of mwh"),
        ([HEADER, "Total Energy,2023-08-01,10,x"], "'x' is not a number"),
        ([HEADER, "Total Energy,,10,5"], "column day: is blank"),
    ],
)
def test_one_that_is_not_plain_is_named(tmp_path, lines, message):
    write(tmp_path, "usage.csv", *lines)
    with pytest.raises(InputError, match=message):
        read(tmp_path)


def test_a_layout_says_what_the_row_of_units_says(tmp_path):
    write(tmp_path, "export.csv", HEADER, ",,UTC,kWh", ROW)
    write(tmp_path, "layout.toml", source('time_zone = "UTC"', "scale = { mwh = 0.001 }"))
    assert usage_in(tmp_path) == ["MILL 08-01 05-0400 0.005"]


@pytest.mark.parametrize("rows", [[["hour_beginning"], [43677.375]], [["day", "HE"], [43677, 10]]])
def test_serial_numbers_in_a_workbook_that_counts_from_1904(tmp_path, rows):
    sheet = [["site", "mwh", *rows[0]], ["MILL", 5, *rows[1]]]
    write_workbook(tmp_path / "book.xlsx", {"usage": sheet}, date_1904=True)
    assert read(tmp_path).frames["usage"]["hour_beginning"].item().isoformat() == "2023-08-01T09:00:00-04:00"


@pytest.mark.parametrize("clock", ["", " 00:00:00"])  # the second is how a workbook holds a date
def test_a_period_in_whole_days_ends_as_its_end_day_begins(tmp_path, clock):
    write(tmp_path, "availability.csv", "resource,start,end,emergency_limit_mw", f"GT,2023-08-01,2023-08-04{clock},9")
    tables = trueup.read(tmp_path)
    assert tables.frames["availability"]["end"].item().isoformat() == "2023-08-04T00:00:00-04:00"
    assert "the day itself is not included" in tables.notices[0]


def test_a_total_that_could_be_data_is_refused(tmp_path):
    write(tmp_path, "usage.csv", HEADER, ROW, "Total,2023-08-01,10,5", *(f"S{n},2023-08-01,10,5" for n in range(50)))
    with pytest.raises(InputError, match="line 3, column site: 'Total' looks like the label"):
        read(tmp_path)


@pytest.mark.parametrize(
    "footer",
    [["End of report"], ["", "Printed by the billing office, room 4"], ["", "Confidential", "Page 1 of 1,,,"]],
)
def test_remarks_below_the_table_are_ignored(tmp_path, footer):
    write(tmp_path, "usage.csv", HEADER, ROW, *footer)
    found = read(tmp_path)
    assert (found.frames["usage"].height, "a remark below the table" in found.notices[0]) == (1, True)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["", "Mill Creek Hydro,2023-08-01,11,"], "line 4, column mwh: is blank"),
        (["Second site", ROW.replace(",10,", ",11,")], "line 3: has 1 cell"),
        (["", "All values are in kWh"], "line 4, column mwh: looks like a remark .* says kWh"),
    ],
)
def test_what_only_resembles_a_harmless_remark_is_refused(tmp_path, lines, message):
    write(tmp_path, "usage.csv", HEADER, ROW, *lines)
    with pytest.raises(InputError, match=message):
        read(tmp_path)
