"""Templates, as a folder of CSV files and as one workbook."""

import codecs
import datetime as dt
from decimal import Decimal

import openpyxl
import pytest

import trueup
from trueup import InputError, Plugin, Table, columns
from trueup.jobs.templates import template_tables


@pytest.fixture(scope="module")
def registry():
    return trueup.Registry.discover(check=False)


@pytest.mark.parametrize(
    ("only", "tables"),
    [
        ("virtual_supply_dam", {"virtuals", "dam_prices"}),
        ("virtual_supply_dam, virtual_ferc_fee", {"virtuals", "dam_prices", "ferc_fees"}),
        (["dam_energy"], {"resources", "dam_schedules", "dam_prices"}),
        (["balancing_energy"], {"resources", "dam_schedules", "meters", "rt_intervals", "rt_prices"}),
    ],
)
def test_only_the_tables_that_some_settlements_read(only, tables, registry, tmp_path):
    assert {file.stem for file in trueup.write_templates(tmp_path, only=only, registry=registry)} == tables
    assert {file.stem for file in tmp_path.iterdir()} == tables


def test_a_settlement_brings_the_tables_of_those_that_it_builds_on(toy_registry):
    assert {table.name for table in template_tables(toy_registry, "levy")} == {"pickers", "harvest", "fruit_prices"}


def test_an_unknown_settlement_writes_nothing(toy_registry, tmp_path):
    with pytest.raises(InputError, match="no settlement named 'wages'"):
        trueup.write_templates(tmp_path / "t.xlsx", only="wages", registry=toy_registry)
    assert not list(tmp_path.iterdir())


def test_a_workbook_has_notes_and_lists(toy_registry, tmp_path):
    [path] = trueup.write_templates(tmp_path / "new" / "t.XLSX", registry=toy_registry)
    book = openpyxl.load_workbook(path)
    assert book.sheetnames == [*toy_registry.tables, "statement"]
    assert book["harvest"]["D1"].comment.text == "bruised_kg (kg; blank is 0)"
    lists = {str(rule.sqref): rule.formula1 for rule in book["harvest"].data_validations.dataValidation}
    assert lists == {"E2:E1048576": '"true,false"', "F2:F1048576": '"table_fruit,cider"'}


@pytest.mark.slow
def test_a_workbook_that_is_partly_filled_in_settles_with_no_notice(registry, tmp_path):
    [path] = trueup.write_templates(tmp_path / "t.xlsx", registry=registry)
    book, hour = openpyxl.load_workbook(path), dt.datetime(2023, 8, 1, 9)
    book["virtuals"].append(["P", "N.Y.C.", hour, "supply", None, 10])
    book["dam_prices"].append(["N.Y.C.", hour, 29.27])
    book.save(path)
    run = trueup.settle(path, only="virtual_supply_dam", registry=registry)
    assert (run.ledger["amount"].to_list(), list(run.notices)) == ([Decimal("292.70")], [])


def test_a_table_that_excel_cannot_name_or_list(tmp_path):
    kinds = columns.choice("kind", [f"variety_{number}" for number in range(40)])
    table = Table("trees_that_were_planted_in_the_spring", key=[columns.text("tree")], columns=[kinds])
    registry = trueup.Registry.of({"trees": Plugin(api=1, tables=[table])})
    [path] = trueup.write_templates(tmp_path / "t.xlsx", registry=registry)
    book = openpyxl.load_workbook(path)
    book.worksheets[0].append(["T1", "variety_39"])
    book.save(path)
    assert trueup.read(path, registry=registry).frames[table.name].height == 1


def test_a_workbook_replaces_nothing_but_itself(toy_registry, tmp_path):
    for _ in range(2):
        [path] = trueup.write_templates(tmp_path / "t.xlsx", registry=toy_registry)
    book = openpyxl.load_workbook(path)
    book["tips"].append(["2023-08-01", 5])
    book.save(path)
    filled = path.read_bytes()
    with pytest.raises(InputError, match="already exists"):
        trueup.write_templates(path, registry=toy_registry)
    assert (path.read_bytes(), list(tmp_path.iterdir())) == (filled, [path])


def test_the_name_of_another_kind_of_file_makes_no_folder(toy_registry, tmp_path):
    with pytest.raises(InputError, match=r"ends in \.xlsx"):
        trueup.write_templates(tmp_path / "t.xls", registry=toy_registry)


def test_only_a_file_that_is_not_ascii_has_a_byte_order_mark(tmp_path):
    table = Table("frosts", "Nights below 0 °C.", key=[columns.day()], columns=[columns.number("low")])
    registry = trueup.Registry.of({"frosts": Plugin(api=1, tables=[table])})
    frosts, statement = trueup.write_templates(tmp_path, registry=registry)
    marked = frosts.read_bytes()
    assert (marked.startswith(codecs.BOM_UTF8), statement.read_bytes().isascii()) == (True, True)

    frosts.write_bytes(marked.removeprefix(codecs.BOM_UTF8))
    trueup.write_templates(tmp_path, registry=registry)
    assert frosts.read_bytes() == marked

    frosts.write_bytes(marked + b"2023-01-05,-3\n")
    assert trueup.read(frosts, registry=registry).frames["frosts"]["low"].to_list() == [-3]
    with pytest.raises(InputError, match="already exists"):
        trueup.write_templates(tmp_path, registry=registry)
