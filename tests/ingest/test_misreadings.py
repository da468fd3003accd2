"""Ordinary files that could be read as something that they do not say. Each is read rightly, or refused."""

import random
from decimal import Decimal

import pytest
import xlsxwriter

import trueup
from tests.support.own_files import read, source, usage_in, write
from trueup import InputError
from trueup.ingest.formats import delimited
from trueup.testing import table

HOUR = "2023-08-01 09:00"
HEADER = "site,hour_beginning,mwh"
BIDS = "participant,zone,hour_beginning,side,mw"
BID = f"ACME,J,{HOUR},supply,10"


def usage(folder, lines, *keys):
    write(folder, "export.csv", *lines)
    write(folder, "layout.toml", source(*keys))
    return usage_in(folder)


@pytest.mark.parametrize(
    ("lines", "place"),
    [
        ([f"{HEADER} (kWh)", f"A,{HOUR},2400"], "header"),
        (["Readings in kilowatt-hours", HEADER, f"A,{HOUR},2400"], "title"),
        ([f"{HEADER},UOM", f"A,{HOUR},2400,KWH"], "cell"),
        ([f"{HEADER},Channel", f"A,{HOUR},2400,kWh delivered"], "cell"),
    ],
)
def test_another_unit_is_refused_until_the_layout_scales_it(tmp_path, lines, place):
    with pytest.raises(InputError, match=f"the {place} says .*, but mwh is in MWh\n.*mwh = 0.001"):
        usage(tmp_path, lines)
    assert usage(tmp_path, lines, "scale = { mwh = 0.001 }") == ["A 08-01 09-0400 2.4"]


@pytest.mark.parametrize(("scale", "is_refused"), [(-1, True), (1000, True), (-0.001, False), (0.4, False), (1, False)])
def test_a_scale_may_hold_a_multiplier_but_not_the_wrong_power_of_ten(tmp_path, scale, is_refused):
    write(tmp_path, "export.csv", "site,hour_beginning,NetkWh", f"A,{HOUR},5")
    write(tmp_path, "layout.toml", source("columns = { mwh = 3 }", f"scale = {{ mwh = {scale} }}"))
    if is_refused:
        with pytest.raises(InputError, match="says kWh"):
            read(tmp_path)
    else:
        assert read(tmp_path).frames["usage"]["mwh"].item() == 5 * Decimal(str(scale))


def test_rows_in_two_units_need_a_source_each(tmp_path):
    lines = [f"{HEADER},Unit", f"A,{HOUR},2400,kWh", f"B,{HOUR},3,MWh"]
    with pytest.raises(InputError, match="line 3, column mwh: the cell says MWh"):
        usage(tmp_path, lines, "scale = { mwh = 0.001 }")
    kilo = 'where = { Unit = "kWh" }', "scale = { mwh = 0.001 }"
    assert usage(tmp_path, lines, *kilo, source('where = { Unit = "MWh" }')) == [
        "A 08-01 09-0400 2.4",
        "B 08-01 09-0400 3",
    ]


def test_a_rating_or_a_price_in_a_title_is_no_unit_of_the_values(tmp_path):
    lines = ["Rockwell 500 kW array, paid in $/kWh", f"{HEADER},Demand kW", f"A,{HOUR},2,7"]
    assert usage(tmp_path, lines) == ["A 08-01 09-0400 2"]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ([f"{BIDS},ticket", f"{BID},T1", f"{BID},T2"], "line 3: conflicts with .* a column that is not read"),
        ([BIDS, BID, BID], "line 3: is the same as an earlier row of its file"),
        ([BIDS, BID, BID.replace("ACME", "Ac me")], "line 3, column participant: 'Ac me' differs only in case"),
        ([f"{BIDS},bid_id", f"{BID},b1", f"{BID},B1"], "'B1' differs only in case or spacing from 'b1'"),
        ([f"{BIDS},remark", f"{BID},", f"ACME,K,{HOUR},supply,1,200,"], "line 3: has 7 cells"),
        ([f"{BIDS},remark", f"ACME,K,{HOUR},supply,1,200,"], "line 2: has 7 cells"),
    ],
)
def test_rows_in_doubt_are_refused(tmp_path, lines, message):
    with pytest.raises(InputError, match=message):
        trueup.read(write(tmp_path, "virtuals.csv", *lines))


def test_a_row_in_two_files_is_a_copy_whatever_the_order_of_their_columns(tmp_path):
    write(tmp_path, "virtuals1.csv", f"{BIDS},desk,ticket", f"{BID},east,T1")
    write(tmp_path, "virtuals2.csv", f"Ticket,{BIDS},desk,spare,", f"T1,{BID},east,,")
    assert trueup.read(tmp_path).frames["virtuals"].height == 1


def test_a_listed_owner_is_known_in_any_case_and_spacing():
    resources, meters = (
        "resource,participant,zone\nMill Creek,ACME,J",
        f"resource,hour_beginning,mwh\nMILL  CREEK,{HOUR},1",
    )
    found = trueup.read({"resources": table(resources), "meters": table(meters)})
    assert found.frames["meters"]["resource"].item() == "Mill Creek"


@pytest.mark.parametrize("name", ["export.csv", "export.xls", "deep/export.tsv"])
def test_a_data_file_that_nothing_understands_stops_the_run_unless_it_is_named(tmp_path, name):
    write(tmp_path, "usage.csv", HEADER, f"A,{HOUR},1")
    write(tmp_path, name, "what,why", "this,that")
    with pytest.raises(InputError, match=r"export\.[a-z]+: is .*\n.*\.trueupignore"):
        read(tmp_path)
    write(tmp_path, ".trueupignore", "EXPORT.*")
    assert len(usage_in(tmp_path)) == 1


@pytest.mark.parametrize(
    ("dates", "message"),
    [
        (["13/08/2023"], "a date with its day first"),
        (["01.08.2023"], "an ambiguous date"),
        (["01/08/2023", "02/08/2023", "03/08/2023"], "read as 2023-01-08 to 2023-03-08, but may mean 2023-08-01 to"),
    ],
)
def test_dates_with_the_day_first_are_refused_until_they_are_declared(tmp_path, dates, message):
    lines = [HEADER, *(f"A,{date} 09:00,1" for date in dates)]
    with pytest.raises(InputError, match=f'{message}.*\n.*dates = "day_first"'):
        usage(tmp_path, lines)
    assert usage(tmp_path, lines, 'dates = "day_first"') == [f"A 08-{date[:2]} 09-0400 1" for date in dates]


def test_a_date_that_fits_the_other_files_only_with_its_day_first_is_refused(tmp_path):
    write(tmp_path, "dam_prices.csv", "location,hour_beginning,lbmp", f"J,{HOUR},30")
    write(tmp_path, "virtuals.csv", BIDS, "ACME,J,01/08/2023 09:00,supply,10")
    with pytest.raises(InputError, match=r"virtuals\.csv: has dates that seem to put the day first"):
        trueup.read(tmp_path)
    write(tmp_path, "virtuals.csv", BIDS, "ACME,J,08/01/2023 09:00,supply,10")
    assert trueup.read(tmp_path).frames["virtuals"].height == 1


def test_a_midnight_after_the_last_hour_of_its_date_is_refused_unless_the_rows_are_shuffled(tmp_path):
    lines = [f"A,2023-08-01 {hour % 24:02}:00,1" for hour in range(1, 25)]
    with pytest.raises(InputError, match=r"line 25, column HE: .* follows the last hour"):
        usage(tmp_path, ["site,HE,mwh", *lines])
    shuffled = [*random.Random(0).sample(lines[:-2], 22), *lines[-2:]]
    assert len(usage(tmp_path, ["site,HE,mwh", *shuffled])) == 24


@pytest.mark.parametrize("hours", [[1], [2, 1, 1, 0]], ids=["once", "backwards"])
def test_the_order_of_rows_tells_the_repeated_hour_only_if_it_is_there_twice_in_order(tmp_path, hours):
    with pytest.raises(InputError, match="is ambiguous"):
        usage(tmp_path, [HEADER, *(f"A,2023-11-05 0{hour}:00,1" for hour in hours)], 'repeated_hour = "in_order"')


def test_one_decimal_mark_and_one_encoding_hold_for_all_the_blocks_of_a_file(tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK_BYTES", 60)
    rows = [("A", "1.234"), *((f"S{n}", "1") for n in range(8)), ("Zé", "12,5")]
    text = "\n".join([HEADER.replace(",", "\t"), *(f"{site}\t{HOUR}\t{mwh}" for site, mwh in rows)])
    (tmp_path / "usage.tsv").write_bytes(text.encode("cp1252"))
    assert usage_in(tmp_path)[::9] == ["A 08-01 09-0400 1234", "Zé 08-01 09-0400 12.5"]


def test_merged_cells_hidden_sheets_and_large_amounts_in_a_workbook(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "book.xlsx") as book:
        sheet, hidden = book.add_worksheet("usage"), book.add_worksheet("usage draft")
        sheet.merge_range("A1:D1", "Monthly report")
        sheet.write_row("A2", HEADER.split(","))
        sheet.merge_range("A3:A4", "A")
        sheet.write_column("B3", [HOUR, "2023-08-01 10:00"])
        sheet.merge_range("C3:D4", 123456789.12)
        hidden.write_row("A1", HEADER.split(","))
        hidden.write_row("A2", ["B", HOUR, 1])
        hidden.hide()
    found = read(tmp_path)
    assert found.frames["usage"].select("site", "mwh").rows() == [("A", Decimal("123456789.12"))] * 2
    assert [notice.partition(" (")[0] for notice in found.notices] == ["Passed over a hidden sheet"]
