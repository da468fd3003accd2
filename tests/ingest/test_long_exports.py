"""Exports with a row for each value: `where`, `pivot`, sums, several sources for one file, and parts of an hour."""

import datetime as dt
import random
from decimal import Decimal

import pytest

import trueup
from tests.support.own_files import write
from trueup import InputError
from trueup.ingest.formats import delimited, sheets
from trueup.store import row_buffer

HOUR = "2023-08-01 09:00"
UNIT = 'constants = { resource = "GT" }'
TAGS = 'pivot = { names = "Tag", values = ["Value"] }'
CHANNELS = 'columns = { mwh = { add = ["Delivered"], subtract = ["Received"] } }'
AWARDS = ['pivot = { names = "Product", values = "MW" }', 'columns = { energy_mw = "Energy", reg_mw = "Reg" }', UNIT]


@pytest.fixture
def export(tmp_path):
    """Writes `export.csv`, and a layout with a source for each list of a table and its keys."""

    def export(lines, *sources, folder="in"):
        write(tmp_path, f"{folder}/export.csv", *lines)
        texts = ["\n".join(["[[source]]", 'files = "export*"', f'table = "{name}"', *keys]) for name, *keys in sources]
        if texts:
            write(tmp_path, f"{folder}/layout.toml", *texts)
        return tmp_path / folder

    return export


def values(folder, table, *columns):
    return trueup.read(folder).frames[table].select(columns).rows()


def historian(unit):
    columns = f'basepoint_mw = "{unit}.BP", upper_limit_mw = "{unit}.UOL", actual_mw = "{unit}.MW"'
    keys = f'columns = {{ interval_end = "Timestamp", {columns} }}', f'constants = {{ resource = "{unit}" }}'
    return ["rt_intervals", TAGS, *keys]


@pytest.mark.parametrize("is_cut", [False, True], ids=["whole", "in many blocks"])
def test_a_historians_tags_for_several_units_in_any_order(export, monkeypatch, is_cut):
    if is_cut:
        monkeypatch.setattr(delimited, "BLOCK_BYTES", 300)
        monkeypatch.setattr(sheets, "BLOCK_ROWS", 20)
        monkeypatch.setattr(row_buffer, "KEPT_BYTES", 0)
    rows = [(unit, minute, minute + 100 * number) for number, unit in enumerate("AB") for minute in range(5, 60, 5)]
    del rows[-3:]
    lines = [
        f"{unit}.{tag},2023-08-01 09:{minute:02},{value + more},{quality}"
        for unit, minute, value in rows
        for more, (tag, quality) in enumerate([("BP", "Good"), ("UOL", "Manual"), ("MW", "Good")])
    ]
    random.Random(0).shuffle(lines)
    folder = export(["Historian report", "Tag,Timestamp,Value,Quality", *lines], historian("A"), historian("B"))
    found = values(folder, "rt_intervals", "resource", "interval_end", "basepoint_mw", "upper_limit_mw", "actual_mw")
    assert [(unit, end.minute, *rest) for unit, end, *rest in found] == [(*row, row[2] + 1, row[2] + 2) for row in rows]


def test_offers_with_a_row_for_each_segment(export):
    lines = ["market,hour_beginning,mode,Segment,MW,Price"]
    lines += [
        f"{market},{HOUR},iso_flexible,{n},{10 * n},{20 + n}" for market, n in [("DAM", 2), ("RT", 1), ("DAM", 1)]
    ]
    folder = export(lines, ["bids", 'pivot = { names = "Segment", values = ["MW", "Price"] }', UNIT])
    found = values(folder, "bids", "market", "mw_1", "price_1", "mw_2", "price_2")
    assert found == [("DAM", 10, 21, 20, 22), ("RT", 10, 21, None, None)]


def awards_run(export, tmp_path):
    write(tmp_path, "in/resources.csv", "resource,participant,zone,location", "GT,ACME,J,J")
    prices = "zone,hour_beginning,reg_capacity,spin10,nsync10,reserve30", f"J,{HOUR},8,1,1,1"
    write(tmp_path, "in/dam_ancillary_prices.csv", *prices)
    lines = ["hour_beginning,Product,MW", f"{HOUR},Energy,50", "2023-08-01 10:00,ENERGY,60", f"{HOUR},Reg,5"]
    return trueup.settle(export(lines, ["dam_schedules", *AWARDS]), only="dam_regulation")


@pytest.mark.slow
def test_each_pivoted_cell_keeps_its_own_line(export, tmp_path):
    run = awards_run(export, tmp_path)
    assert run.input("dam_schedules").select("energy_mw", "reg_mw").rows() == [(50, 5), (60, 0)]
    assert "export.csv, line 4: reg_mw 5" in " ".join(str(run.explain("dam_regulation", "GT", HOUR)).split())
    with pytest.raises(InputError, match="line 3, column Reg: 'five' is not a number"):
        trueup.read(export(["hour_beginning,Product,MW", f"{HOUR},Energy,50", f"{HOUR},Reg,five"]))


@pytest.mark.slow
def test_a_correction_of_one_product_keeps_the_others_and_their_lines(export, tmp_path):
    lines = ["hour_beginning,Product,MW", f"{HOUR},Energy,51", "2023-08-01 10:00,Reg,0"]
    after = trueup.resettle(awards_run(export, tmp_path), export(lines, folder="revised")).after
    assert after.input("dam_schedules").select("energy_mw", "reg_mw").rows() == [(51, 5), (60, 0)]
    assert "in/export.csv, line 4: reg_mw 5" in " ".join(str(after.explain("dam_regulation", "GT", HOUR)).split())


def test_a_product_may_be_absent_from_one_file_but_not_from_all(export, tmp_path):
    folder = export(["hour_beginning,Product,MW", f"{HOUR},Energy,50"], ["dam_schedules", *AWARDS])
    with pytest.raises(InputError, match="no row has 'Reg' under 'Product'"):
        trueup.read(folder)
    write(folder, "export2.csv", "hour_beginning,Product,MW", "2023-08-02 09:00,Energy,1", "2023-08-02 09:00,Reg,2")
    assert values(folder, "dam_schedules", "reg_mw") == [(0,), (2,)]


def test_a_name_that_comes_twice_is_a_copy_or_an_error(export):
    lines = ["hour_beginning,Product,MW", f"{HOUR},Energy,50", f"{HOUR},Reg,5"]
    assert values(export([*lines, lines[2]], ["dam_schedules", *AWARDS]), "dam_schedules", "reg_mw") == [(5,)]
    with pytest.raises(InputError, match=r"line 4, column Product: 'Energy' is given again, after line 2"):
        trueup.read(export([*lines, f"{HOUR},Energy,51"]))


def test_channels_are_added_up_exactly_and_then_scaled(export):
    lines = ["hour_beginning,Delivered,Received", f'{HOUR},"1,200.0004",0.0009']
    folder = export(lines, ["meters", CHANNELS, UNIT, "scale = { mwh = 0.001 }"])
    assert values(folder, "meters", "mwh") == [(Decimal("1.2"),)]
    with pytest.raises(InputError, match="line 2, column Received: is blank"):
        trueup.read(export([lines[0], f"{HOUR},5,"]))


def test_channels_in_rows_across_the_repeated_hour(export):
    hours = ["00", "01", "01", "02"]
    lines = [
        f"2023-11-05 {hour}:00,{tag},{n * size}"
        for n, hour in enumerate(hours)
        for tag, size in [("Delivered", 3), ("Received", 1)]
    ]
    folder = export(
        ["hour_beginning,Tag,Value", *lines], ["meters", TAGS, CHANNELS, UNIT, 'repeated_hour = "in_order"']
    )
    found = values(folder, "meters", "hour_beginning", "mwh")
    assert [(hour.astimezone(dt.UTC).hour, mwh) for hour, mwh in found] == [(4, 0), (5, 2), (6, 4), (7, 6)]


def test_the_unit_beside_a_pivoted_value_is_checked(export):
    lines = ["hour_beginning,Product,MW,UOM", f"{HOUR},Energy,50,MW", f"{HOUR},Reg,5000,kW"]
    with pytest.raises(InputError, match="column Reg: the cell says kW"):
        trueup.read(export(lines, ["dam_schedules", *AWARDS]))


def test_one_file_feeds_two_tables(export):
    lines = ["load,hour_beginning,Kind,Q", f"TOWN,{HOUR},DA,10", f"TOWN,{HOUR}, meter ,12", f"TOWN,{HOUR},Forecast,99"]
    schedules = ["load_schedules", 'where = { Kind = ["DA", "DAM"] }', 'columns = { mw = "Q" }']
    folder = export(lines, schedules, ["load_meters", 'where = { Kind = "Meter" }', 'columns = { mwh = "Q" }'])
    assert (values(folder, "load_schedules", "mw", "line"), values(folder, "load_meters", "mwh", "line")) == (
        [(10, 2)],
        [(12, 3)],
    )
    with pytest.raises(InputError, match="source 2: its where finds no row"):
        trueup.read(export(lines[:2]))


@pytest.mark.parametrize(("column", "first"), [("hour_beginning", 0), ("hour_ending", 1)])
def test_quarter_hours_are_added_up_and_all_are_required(export, column, first):
    lines = [f"2023-08-01,{23 + n // 4}:{n % 4 * 15:02},{n - first + 1}" for n in range(first, first + 4)]
    source = ["meters", f'columns = {{ {column} = "Time" }}', UNIT, "grid_minutes = 15"]
    ((hour, mwh),) = values(export(["Date,Time,MWh", *lines], source), "meters", "hour_beginning", "mwh")
    assert (f"{hour:%d %H:%M}", mwh) == ("01 23:00", 10)
    with pytest.raises(InputError, match="has 3 of its 4 parts of 15 minutes"):
        trueup.read(export(["Date,Time,MWh", *lines[1:]]))
    with pytest.raises(InputError, match=r"the header says kW.*\n.*mwh = 0.00025"):
        trueup.read(export(["Date,Time,MWh (kW)", *lines]))


OFFERS = ["bids", 'constants = { resource = "GT", market = "DAM", mode = "iso_flexible" }']


@pytest.mark.parametrize(
    "rows",
    [["Energy,40,1", "Reg,5,2", "Energy,40,3"], ["Energy,40,1", "Reg,5,1", "Energy,40,2", "Reg,5,2"]],
    ids=["one name", "every name"],
)
def test_rows_of_a_pivot_that_differ_in_an_unread_cell_are_no_copies(export, rows):
    folder = export(
        ["hour_beginning,Product,MW,Award ID", *(f"{HOUR},{row}" for row in rows)], ["dam_schedules", *AWARDS]
    )
    with pytest.raises(InputError, match=r"line 4.*line 2"):
        trueup.read(folder)


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        (["0 Energy", "0 Reg", "1 Energy", "1 Reg", "1 Energy"], [(1,), (1,), (0,)]),
        (["0 Reg", "0 Energy", "1 Energy", "1 Reg", "1 Energy"], None),
        (["0 Energy", "1 Energy", "1 Energy", "0 Reg", "1 Reg"], None),
    ],
)
def test_the_two_hours_when_clocks_go_back_may_differ_in_names_if_the_order_tells_whose(export, rows, expected):
    lines = ["hour_beginning,Product,MW", *(f"2023-11-05 0{row.replace(' ', ':00,')},1" for row in rows)]
    folder = export(lines, ["dam_schedules", *AWARDS, 'repeated_hour = "in_order"'])
    if expected:
        assert values(folder, "dam_schedules", "reg_mw") == expected
    else:
        with pytest.raises(InputError, match="column Product: 'Energy' is given again"):
            trueup.read(folder)


def test_a_name_that_no_source_reads_may_come_twice(export):
    lines = [f"{HOUR},{row}" for row in ("Energy,40", "Reg,5", "Other,1", "Other,2")]
    assert values(
        export(["hour_beginning,Product,MW", *lines], ["dam_schedules", *AWARDS]), "dam_schedules", "reg_mw"
    ) == [(5,)]


def test_a_cell_that_a_pivot_found_no_row_for_says_so(export):
    folder = export(
        ["hour_beginning,Product,MW", f"{HOUR},Energy,40", "8/1/2023 9:00,Reg,5"], ["dam_schedules", *AWARDS]
    )
    with pytest.raises(
        InputError, match=r"(?s)line 3, column Energy: is blank.*no row of its own.*energy_mw = { \"\" = "
    ):
        trueup.read(folder)
    with pytest.raises(InputError, match=r"(?s)column Energy: is under 'Product' in no row of this file.*one file"):
        trueup.read(export(["hour_beginning,Product,MW", f"{HOUR},Reg,5"]))


@pytest.mark.parametrize(
    ("headers", "segment", "columns"),
    [
        (["MW", "Price ($/MWh)"], "{}", ""),
        (["Qty", "Offer"], "{}", 'mw_1 = "Qty_1", price_1 = "Offer_1"'),
        (["Qty", "Offer"], "0{}", 'mw_1 = "Qty_01", price_1 = "Offer_01", mw_2 = "Qty_02", price_2 = "Offer_02"'),
        (["MW", "Price"], "Seg {}", 'mw_1 = "MW_Seg 1", price_1 = "Price_Seg 1"'),
    ],
)
def test_every_segment_is_read_as_the_first_is(export, headers, segment, columns):
    lines = [f"hour_beginning,Segment,{','.join(headers)}"]
    lines += [f"{HOUR},{segment.format(n)},{10 * n},{20 + n}" for n in (1, 2, 3)]
    source = [*OFFERS, f'pivot = {{ names = "Segment", values = {headers} }}']
    if columns:
        with pytest.raises(InputError, match=f"(?s)pivot finds no row .*{headers[0]}_{segment.format(1)}"):
            trueup.read(export(lines, source))
    folder = export(lines, [*source, f"columns = {{ {columns} }}"])
    assert values(folder, "bids", "mw_1", "price_1", "mw_3", "price_3") == [(10, 21, 30, 23)]


def test_a_constant_does_not_overrule_what_tells_a_files_rows_apart(export):
    source = [*OFFERS, 'pivot = { names = "Segment", values = ["MW", "Price"] }']
    header = "Market,hour_beginning,Segment,MW,Price"
    with pytest.raises(InputError, match=r"line 3, column Market: 'RT' .*constant"):
        trueup.read(export([header, f"DAM,{HOUR},1,10,30", f"RT,{HOUR},2,50,90"], source))
    assert values(export([header, f"dam,{HOUR},1,10,30"]), "bids", "mw_1") == [(10,)]
    lines = ["resource,hour_beginning,mwh", f"Unit 1,{HOUR},1", "Unit 2,2023-08-01 10:00,2"]
    assert values(export(lines[:2], ["meters", UNIT]), "meters", "resource") == [("GT",)]
    with pytest.raises(InputError, match=r"line 3, column resource: 'Unit 2' .*constant"):
        trueup.read(export(lines))
    assert values(export(lines, ["meters", UNIT, 'where = { resource = "Unit 2" }']), "meters", "mwh") == [(2,)]


def test_the_unit_beside_a_value_goes_before_the_one_in_its_name(export):
    lines = ["hour_beginning,Product,MW,UOM", f"{HOUR},Energy,50,MW", f"{HOUR},Reg,5000,kW"]
    folder = export(lines, ["dam_schedules", *AWARDS, "scale = { reg_mw = 0.001 }"])
    assert values(folder, "dam_schedules", "energy_mw", "reg_mw") == [(50, 5)]


def test_quarter_hours_may_be_written_without_a_colon(export):
    lines = ["Date,Time,MWh", *(f"2023-08-01,{time},1" for time in ("0015", "0030", "0045", "0100"))]
    source = ["meters", 'columns = { hour_ending = "Time" }', UNIT, "grid_minutes = 15"]
    assert values(export(lines, source), "meters", "mwh") == [(4,)]
    with pytest.raises(InputError, match=r'values = { hour_ending = { "00:00"'):
        trueup.read(export([lines[0], *(f"2023-08-01,{time},1" for time in ("23:15", "23:30", "23:45", "00:00"))]))


def test_only_a_pivots_errors_speak_of_a_pivot(export, tmp_path):
    header = "resource,interval_end,basepoint_mw"
    write(tmp_path, "in/resources.csv", "resource,participant,zone,location", "GT,ACME,J,J")
    write(tmp_path, "in/rt_intervals.csv", f"{header},upper_limit_mw,actual_mw", "GT,2023-08-01 09:05,1,2,1")
    write(tmp_path, "in/dam_schedules.csv", "resource,hour_beginning,energy_mw", f"GT,{HOUR},1")
    write(tmp_path, "in/dam_prices.csv", "location,hour_beginning,lbmp", f"J,{HOUR},10")
    run = trueup.settle(tmp_path / "in", only="dam_energy")
    with pytest.raises(InputError, match="no stored row gives it") as raised:
        trueup.resettle(run, write(tmp_path, "rt_intervals.csv", header, "GT,2023-08-01 09:10,1"))
    assert [problem.cause for problem in raised.value.problems] == ["is blank or missing, and no stored row gives it"]
