"""A layout reads a user's files as they are, and a wrong one is named."""

import tomllib
import zipfile

import pytest

import trueup
from tests.support.own_files import REGISTRY, read, source, usage_in, write, write_workbook
from tests.support.sites import TARIFF
from trueup import InputError
from trueup.testing import table

COLUMNS = 'columns = { day = "Date", hour_ending = "HE", mwh = "Net kWh" }'
METERS = [
    COLUMNS,
    'constants = { site = "{sheet}" }',
    'values = { site = { "Unit 1" = "MILL" } }',
    "scale = { mwh = 0.001 }",
]
ACROSS = source('hours_across = "mwh"', 'constants = { site = "MILL" }')
HOURS = ",".join(f"HE{hour}" for hour in range(1, 25))


def write_meters(file, kwh):
    rows = [["Meter report"], [], ["Date", "HE", "Net kWh"], ["8/1/2023", 10, kwh]]
    write_workbook(file, {"Notes": [["Read by", "the night shift"]], "Unit 1": rows})


@pytest.fixture
def folder(tmp_path):
    write(tmp_path, "in/sites.csv", "site,participant,fee", "MILL,ACME,0")
    write(tmp_path, "in/layout.toml", source('sheets = "unit *"', *METERS, files="Meter*.xlsx"))
    write_meters(tmp_path / "in" / "Meter August.xlsx", 12500)
    return tmp_path / "in"


def settle(*inputs, **options):
    return trueup.settle(*inputs, registry=REGISTRY, tariff=TARIFF, **options)


def test_explain_points_to_the_users_file_sheet_row_and_header(folder, tmp_path):
    settle(folder, out=tmp_path / "run")
    explanation = trueup.open_run(tmp_path / "run", registry=REGISTRY).explain("levy", "MILL", "2023-08-01T09:00")
    assert "Meter August.xlsx[Unit 1], line 4: mwh 12.5 (column Net kWh)" in " ".join(str(explanation).split())


@pytest.mark.slow
def test_a_run_keeps_its_layout_for_corrections_and_can_be_overwritten(folder, tmp_path):
    run = settle(folder, out=tmp_path / "run")
    settle(folder, out=tmp_path / "run", overwrite=True)
    (folder / "layout.toml").unlink()
    write_meters(tmp_path / "Meter revised.xlsx", 13000)
    second = trueup.resettle(run, tmp_path / "Meter revised.xlsx").after
    third = trueup.resettle(second, {"sites": table("site,participant,fee\nMILL,ACME,1")}).after
    layout = write(
        tmp_path, "other.toml", source('sheets = "Unit 1"', *METERS[:3], "scale = { mwh = 1 }", files="*revised*")
    )
    fourth = trueup.resettle(third, tmp_path / "Meter revised.xlsx", layout=layout).after
    assert [each.ledger["amount"].item() for each in (second, third, fourth)] == [13, 13, 13000]
    assert "column Net kWh" in str(third.explain("levy", "MILL", "2023-08-01T09:00"))


def test_a_damaged_copy_of_the_layout_is_noticed(folder, tmp_path):
    file = settle(folder, out=tmp_path / "run").path / "layouts.json"
    file.write_text(file.read_text().replace("0.001", "0.002"))
    with pytest.raises(trueup.RunError, match="damaged"):
        trueup.resettle(tmp_path / "run", registry=REGISTRY)


@pytest.mark.parametrize(
    ("lines", "keys", "found"),
    [
        (
            ["Who,When,How much", "MILL,2023-08-01 09:00,5"],
            ["columns = { site = 1, hour_beginning = 2, mwh = 3 }"],
            "09-0400 5",
        ),
        (["MILL,2023-08-01 09:00,5"], ["columns = { site = 1, hour_beginning = 2, mwh = 3 }"], "09-0400 5"),
        (["Title,,", "MILL,2023-08-01 09:00,5"], ["columns = { site = 1, hour_beginning = 2, mwh = 3 }"], "09-0400 5"),
        (["site,hour_beginning,mwh,mwh", "MILL,2023-08-01 09:00,5,6"], ["columns = { mwh = 4 }"], "09-0400 6"),
        (["site,hour_beginning,mwh", "MILL,2023-08-01 09:00,(5)"], ["scale = { mwh = -1 }"], "09-0400 5"),
        (
            ["site,hour_beginning,mwh", "MILL,2023-08-01 09:00,0.0000001234"],
            ["scale = { mwh = 1e6 }"],
            "09-0400 0.1234",
        ),
        (
            ["site,hour_beginning,mwh", "MILL,2023-08-01 09:00,-0.0025"],
            ["scale = { mwh = 0.001 }"],
            "09-0400 -0.000003",
        ),
        (["site,hour_beginning,mwh", "MILL,2023-08-01 09:00,5"], ['time_zone = "EST"'], "10-0400 5"),
        (["site,hour_beginning,mwh", "MILL,2023-08-01 09:00,5"], ['time_zone = "UTC"'], "05-0400 5"),
        (["site,hour_beginning,mwh", "MILL,2023-08-01T09:00-04:00,5"], ['time_zone = "UTC"'], "09-0400 5"),
        (["site,day,HE,tz,mwh", "MILL,2023-08-01,9,EST,5"], ['time_zone = "EST"'], "09-0400 5"),
        (["site,day,hour,mwh", "MILL,2023-08-01,9,5"], ['columns = { hour_ending = "hour" }'], "08-0400 5"),
        (["site,day,hour,mwh", "MILL,2023-08-01,9,5"], ['columns = { hour_beginning = "hour" }'], "09-0400 5"),
        (
            ["site,HB,mwh", "MILL,9,"],
            ["constants = { day = 2023-08-01 }", 'values = { mwh = { "" = 0 } }'],
            "09-0400 0",
        ),
    ],
)
def test_each_key(tmp_path, lines, keys, found):
    write(tmp_path, "export.dat", *lines)
    write(tmp_path, "layout.toml", source(*keys, files="export.dat"))
    assert usage_in(tmp_path) == [f"MILL 08-01 {found}"]


def test_a_sheet_with_none_of_the_columns_is_ignored_unless_all_are_so(folder):
    write(folder, "layout.toml", source(*METERS, files="*.xlsx"))
    assert usage_in(folder) == ["MILL 08-01 09-0400 12.5"]
    assert "[Notes]" in read(folder).notices[0]
    write_workbook(folder / "Meter August.xlsx", {"Notes": [["none"]], "Unit 1": [["a", "b"]]})
    with pytest.raises(InputError, match=r"no sheet of Meter August.xlsx has any of its columns \(Date, HE, Net kWh"):
        read(folder)


def test_their_words_match_whatever_their_spaces(tmp_path):
    write(tmp_path, "export.csv", "site,hour_beginning,mwh", "Unit\u00a01 ,2023-08-01 09:00,5")
    write(tmp_path, "layout.toml", source(METERS[2]))
    assert usage_in(tmp_path) == ["MILL 08-01 09-0400 5"]


def test_a_layout_in_a_zip_and_one_for_a_frame(tmp_path):
    layout = source('columns = { mwh = "Q" }', 'constants = { site = "{file}" }', files="*")
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        archive.writestr("FORGE.csv", "hour_beginning,Q\n2023-08-01 09:00,1\n")
        archive.writestr("MILL.csv", "hour_beginning,Q\n2023-08-01 09:00,2\n")
        archive.writestr("z/layout.toml", layout)
    assert usage_in(tmp_path) == ["FORGE 08-01 09-0400 1", "MILL 08-01 09-0400 2"]
    frames = {"usage": table("hour_beginning,Q\n2023-08-01 09:00,3")}
    assert usage_in(frames, layout=write(tmp_path, "mine.toml", layout)) == ["usage 08-01 09-0400 3"]


def test_hours_across_on_ordinary_short_and_long_days(tmp_path):
    cells = [str(hour) for hour in range(1, 25)]
    days = {"2023-03-12": [*cells[:2], "", *cells[3:], ""], "2023-08-01": [*cells, ""], "2023-11-05": [*cells, "99"]}
    write(
        tmp_path, "export.csv", f"Date,{HOURS},HE2X,Total", *(f"{day},{','.join(row)},1" for day, row in days.items())
    )
    write(tmp_path, "layout.toml", ACROSS)
    rows = usage_in(tmp_path)
    assert [row.split()[-1] for row in rows] == [*cells[:2], *cells[3:], *cells, *cells[:2], "99", *cells[2:]]
    assert (rows[2], rows[49]) == ("MILL 03-12 03-0400 4", "MILL 11-05 01-0500 99")


@pytest.mark.parametrize(
    ("day", "seventh", "message"),
    [
        ("2023-08-01", "", "line 2, column HE7: is blank"),
        ("2023-08-01", "x", "column HE7: 'x'"),
        ("soon", "1", "^[^\n]*column Date"),
    ],
)
def test_a_fault_in_hours_across_is_named_once_by_its_own_header(tmp_path, day, seventh, message):
    write(tmp_path, "export.csv", f"Date,{HOURS}", ",".join([day, *"111111", seventh, *"1" * 17]))
    write(tmp_path, "layout.toml", ACROSS)
    with pytest.raises(InputError, match=message):
        read(tmp_path)


@pytest.mark.parametrize(
    ("layout", "message"),
    [
        (source("colums = {}"), "layout.toml, source 1: unknown key 'colums'\n.*Did you mean columns"),
        (source(table="usages"), "no table named 'usages'"),
        (source('columns = { Q = "mwh" }'), "usage has no column 'Q'"),
        (source('columns = { mwh = "Net" }'), "export.csv, line 1, column Net: is not in the header"),
        (source("columns = { mwh = 0 }"), "position from 1"),
        (source('columns = { mwh = "Q" }', "constants = { mwh = 1 }"), "both give mwh"),
        (source("scale = { site = 2 }"), "not a column of numbers"),
        (source("scale = { mwh = 0 }"), "other than 0"),
        (source("scale = { mwh = nan }"), "other than 0"),
        (source('time_zone = "PST"'), "Eastern, EST, UTC"),
        (source('hours_across = "mwh"'), "no column for each hour ending"),
        (source("grid_minutes = 5", table="sites"), "not for the table sites"),
        (source("grid_minutes = 7"), "divides an hour"),
        (source('dates = "european"'), "day_first, month_first"),
        (source('pivot = { names = "Q" }'), "pivot needs names and values"),
        (source("where = { site = [] }"), "where.site must be a value"),
        (source('columns = { mwh = { plus = ["Q"] } }'), "columns.mwh must be a header"),
        (source('columns = { site = { add = ["Q"] } }'), "not a column of numbers"),
        (source(), "column mwh: is missing.*The header has: site, hour_beginning, Q"),
        (source(files="exprt.csv"), "'exprt.csv' matches no input\n.*Did you mean export.csv"),
        (source('sheets = "Unit*"'), "matches no sheet of export.csv"),
        ('files = "x"', "unknown key 'files'"),
        ("[[source]\n", "not valid TOML"),
        ("[[source]]", "files is required"),
    ],
)
def test_a_wrong_layout_is_named(tmp_path, layout, message):
    write(tmp_path, "export.csv", "site,hour_beginning,Q", "MILL,2023-08-01 09:00,5")
    write(tmp_path, "layout.toml", layout)
    with pytest.raises(InputError, match=message):
        read(tmp_path)


def test_errors_found_across_rows_name_the_users_header(tmp_path):
    write(tmp_path, "export.csv", "site,hour_beginning,Q", "MILL,2023-08-01 09:00,5", "MILL,2023-08-01 09:00,6")
    write(tmp_path, "layout.toml", source('columns = { mwh = "Q" }'))
    with pytest.raises(InputError, match="line 3, column Q: conflicts"):
        read(tmp_path)


@pytest.mark.parametrize(
    ("lines", "keys"),
    [
        (["Bill date,Meter,Charge,Dollars", "8/1/2023,MILL,levy,-12.50"], ', bill_code = "Charge", amount = "Dollars"'),
        (["Bill date,Meter,levy", "8/1/2023,MILL,-12.50"], ""),
    ],
)
def test_a_statement_is_read_by_a_layout_that_settling_leaves_alone(folder, tmp_path, lines, keys):
    columns = 'operating_day = "Bill date", entity = "Meter"' + keys
    bill = source(
        f"columns = {{ {columns} }}",
        "constants = { hour_ending = 10 }",
        "scale = { amount = -1 }",
        files="bill*",
        table="statement",
    )
    write(folder, "layout.toml", (folder / "layout.toml").read_text(), bill)
    result = trueup.reconcile(settle(folder), write(tmp_path, "bill.csv", *lines))
    assert result.lines["status"].to_list() == ["matched"]


POSITIONS = "columns = { site = 1, hour_ending = 2, mwh = 3 }"
ON_A_DAY = "constants = { day = 2023-08-01 }"


def read_export(folder, lines, *keys, **options):
    write(folder, "export.csv", *lines)
    write(folder, "layout.toml", source(*keys, **options))
    return read(folder)


def test_a_layouts_own_numbers_do_not_take_the_files_decimal_mark(tmp_path):
    lines = ["site;HE;mwh", "A;1;10,5", "A;2;MIN"]
    rows = read_export(tmp_path, lines, ON_A_DAY, "values = { mwh = { MIN = 2.125 } }").frames["usage"]
    assert [str(mwh.normalize()) for mwh in rows["mwh"]] == ["10.5", "2.125"]


def test_their_word_may_be_a_number_that_the_file_gives_decimals(tmp_path):
    tables = read_export(
        tmp_path, ["site,HE,mwh", "1.0,1,-9999.0"], ON_A_DAY, 'values = { site = { 1 = "A" }, mwh = { -9999 = 0 } }'
    )
    assert tables.frames["usage"].select("site", "mwh").row(0) == ("A", 0)


@pytest.mark.parametrize(
    ("hours", "message"),
    [(range(24), "column 0: .*hours beginning"), ([*range(1, 24), "last"], "column HE24: is blank")],
)
def test_hours_across_that_do_not_run_from_1_to_24(tmp_path, hours, message):
    write(tmp_path, "export.csv", ",".join(map(str, ["Date", *hours])), ",".join(["2023-08-01", *"1" * 24]))
    write(tmp_path, "layout.toml", ACROSS)
    with pytest.raises(InputError, match=message):
        read(tmp_path)


def test_hours_across_with_a_unit_and_a_word_for_blank(tmp_path):
    header = ",".join(["site,Date", *(f"HE{hour} (kW)" for hour in range(1, 26))])
    lines = [header, ",".join(["A,2023-08-01", *"1" * 24, "-"])]
    keys = 'hours_across = "mwh"', 'values = { mwh = { "-" = "" } }'
    with pytest.raises(InputError, match="the header says kW"):
        read_export(tmp_path, lines, *keys)
    assert read_export(tmp_path, lines, *keys, "scale = { mwh = 0.001 }").frames["usage"].height == 24


@pytest.mark.parametrize(
    ("lines", "keys"),
    [
        (["site,Timestamp UTC,mwh", "A,2023-08-01 13:00,5"], ["columns = { hour_beginning = 2 }"]),
        (["site,Date (UTC),HE,mwh", "A,2023-08-01,14,5"], []),
    ],
)
def test_utc_anywhere_in_a_times_header_is_obeyed(tmp_path, lines, keys):
    read_export(tmp_path, lines, *keys)
    assert usage_in(tmp_path) == ["A 08-01 09-0400 5"]
    with pytest.raises(InputError, match="says UTC, but the time_zone is Eastern"):
        read_export(tmp_path, lines, *keys, 'time_zone = "Eastern"')


def test_an_interval_end_as_a_time_beside_a_day(tmp_path):
    rows = [["resource", "Date", "Time", "basepoint_mw", "upper_limit_mw", "actual_mw"]]
    rows += [["GT", "8/1/2023", time, 1, 1, 1] for time in ("23:55", "1900-01-01 00:00:00")]  # as Excel holds 24:00
    write_workbook(tmp_path / "export.xlsx", {"Sheet1": rows})
    write(tmp_path, "layout.toml", source('columns = { interval_end = "Time" }', table="rt_intervals"))
    ends = trueup.read(tmp_path).frames["rt_intervals"]["interval_end"]
    assert [f"{end:%d %H:%M}" for end in ends] == ["01 23:55", "02 00:00"]


def test_a_statement_in_another_time_zone_has_the_operating_day_of_its_hour(tmp_path):
    frames = {
        "sites": table("site,participant,fee\nMILL,ACME,0"),
        "usage": table("site,hour_beginning,mwh\nMILL,2023-08-01 22:00,5"),
    }
    bill = write(tmp_path, "bill.csv", "date,HE,entity,code,amount", "2023-08-02,3,MILL,levy,5")
    layout = write(tmp_path, "utc.toml", source('time_zone = "UTC"', files="bill.csv", table="statement"))
    assert trueup.reconcile(settle(frames), bill, layout=layout).lines["status"].to_list() == ["matched"]


def test_check_prints_the_headers_in_a_layout_to_fill_in(folder):
    (folder / "layout.toml").unlink()
    result = trueup.check(folder, registry=REGISTRY, tariff=TARIFF)
    assert result.columns_seen[f"{folder / 'Meter August.xlsx'}[Unit 1]"] == ["Date", "HE", "Net kWh"]
    assert [found.table for found in result.tables] == ["sites"]
    assert '# Its headers: "Date", "HE", "Net kWh"' in result.draft_layout
    blank = {"table": "", "columns": {}, "constants": {}}
    assert {"files": "Meter August.xlsx", "sheets": "Unit 1", **blank} in tomllib.loads(result.draft_layout)["source"]


@pytest.mark.parametrize("first", ["A,1,five", "A,one,5"])
def test_a_faulty_first_row_is_no_header_of_a_file_that_is_read_by_positions(tmp_path, first):
    with pytest.raises(InputError, match="line 2"):
        read_export(tmp_path, ["Report,,", first, "A,2,5"], POSITIONS, ON_A_DAY)


def test_a_header_that_gives_the_other_end_is_refused(tmp_path):
    with pytest.raises(InputError, match="seems to give the end"):
        read_export(tmp_path, ["site,Hour End,Q", "A,2023-08-01 09:00,5"], "columns = { hour_beginning = 2, mwh = 3 }")
