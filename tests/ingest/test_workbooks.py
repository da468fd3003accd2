"""Workbooks: formulas that were never calculated, the 1904 date system, and cells far from the table."""

import datetime as dt
import re
import zipfile

import openpyxl
import pytest
import xlsxwriter
from openpyxl.worksheet.formula import ArrayFormula

import trueup
from trueup import InputError
from trueup.ingest.diagnostics import Diagnostics
from trueup.ingest.formats.files import FileFinder
from trueup.ingest.formats.workbook import workbook_sheets
from trueup.schema import limits

ROWS = [
    ["picker", "hour_beginning", "weight_kg", "bruised_kg", "remark"],
    ["P1", "2023-08-01 09:00", 10, 1],
    ["P1", "2023-08-01 10:00", 20, 2],
]
SHEET, BOOK = "xl/worksheets/sheet1.xml", "xl/workbook.xml"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "book.xlsx"


@pytest.fixture
def harvest(path, toy_registry):
    return lambda: trueup.read(path, registry=toy_registry).frames["harvest"]


def write(path, change=lambda book, sheet: None, **options):
    with xlsxwriter.Workbook(path, options) as book:
        sheet = book.add_worksheet("harvest")
        for number, row in enumerate(ROWS):
            sheet.write_row(number, 0, row)
        change(book, sheet)


def edit(path, member, pattern, replacement):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name).decode() for name in archive.namelist()}
    members[member], count = re.subn(pattern, replacement, members.get(member, ""))
    assert count
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in members.items():
            archive.writestr(name, text)


def sheets(path):
    diagnostics = Diagnostics([])
    return [sheet for file in FileFinder(diagnostics).walk(path) for sheet in workbook_sheets(file, diagnostics)]


def refused_cells(read):
    with pytest.raises(InputError) as refusal:
        read()
    assert all("UNCALCULATED" in problem.cause for problem in refusal.value.problems)
    return [(problem.line, problem.column) for problem in refusal.value.problems]


@pytest.mark.parametrize("mode", ["auto", "manual", "auto_except_tables"])
@pytest.mark.parametrize("placeholder", [0, ""])
def test_a_placeholder_is_an_error_on_its_cell(mode, placeholder, path, harvest):
    write(path, lambda book, sheet: (book.set_calc_mode(mode), sheet.write_formula("D3", "=1+1", None, placeholder)))
    assert refused_cells(harvest) == [(3, "bruised_kg")]


def test_every_cell_of_an_array_formula_is_a_placeholder(path, harvest):
    write(path, lambda book, sheet: sheet.write_array_formula("D2:D3", "{=C2:C3/10}"))
    assert refused_cells(harvest) == [(2, "bruised_kg"), (3, "bruised_kg")]


def test_an_array_formula_whose_other_cells_are_absent(path, harvest):
    book = openpyxl.Workbook()
    book.active.title = "harvest"
    for row in (["remark", "bruised_kg", *ROWS[0][:3]], *([None, None, *row[:3]] for row in ROWS[1:])):
        book.active.append(row)
    book.active["A2"] = ArrayFormula("A2:B3", "=E2:F3/10")
    book.save(path)
    assert refused_cells(harvest) == [(2, "bruised_kg"), (3, "bruised_kg")]


def test_a_shared_formula_in_cells_that_do_not_give_their_place(path, harvest):
    write(path)
    edit(path, SHEET, '"D2"><v>1', '"D2"><f t="shared" ref="D2:D3" si="0">C2/10</f><v>0')
    edit(path, SHEET, '"D3"><v>2', '"D3"><f t="shared" si="0"/><v>0')
    edit(path, SHEET, r' r="\w+"', "")
    assert refused_cells(harvest) == [(2, "bruised_kg"), (3, "bruised_kg")]


def test_a_last_row_of_formulas_with_no_results_is_not_lost(path, harvest):
    write(path, lambda book, sheet: [sheet.write_formula(3, column, "=A3", None, "") for column in range(3)])
    assert refused_cells(harvest) == [(4, "picker"), (4, "hour_beginning"), (4, "weight_kg")]


def test_a_typed_zero_a_given_result_and_an_unused_placeholder_are_read(path, harvest):
    def change(book, sheet):
        sheet.write("D2", 0)
        sheet.write_formula("D3", "=1+2", None, 3)
        sheet.write_formula("E2", "=C2*2")

    write(path, change)
    assert harvest()["bruised_kg"].to_list() == [0, 3]


@pytest.mark.parametrize("settings", ['calcId="191029"', 'iterateCount="100" refMode="A1"', 'calcMode="manual"'])
def test_a_formula_that_was_calculated_may_give_zero_or_empty_text(settings, path, harvest):
    write(path, lambda book, sheet: sheet.write_formula("C3", "=1-1"))
    edit(path, SHEET, '"D3"><v>2', '"D3" t="str"><f>""</f><v>')
    edit(path, BOOK, "<calcPr [^>]*>", f"<calcPr {settings}/>")
    if "manual" in settings:
        edit(path, "xl/calcChain.xml", "^", '<calcChain><c r="C3" i="1"/></calcChain>')
    assert harvest().select("weight_kg", "bruised_kg").rows() == [(10, 1), (0, 0)]


@pytest.mark.parametrize("from_1904", [False, True])
def test_dates_and_times_read_alike_in_both_date_systems(from_1904, path, harvest):
    def change(book, sheet):
        sheet.write_datetime("B2", dt.datetime(2023, 8, 1, 9), book.add_format({"num_format": "m/d/yy h:mm"}))
        sheet.write_number("B3", 0.5, book.add_format({"num_format": "h:mm"}))
        sheet.write("E1", "day")
        sheet.write_datetime("E3", dt.date(2023, 8, 2), book.add_format({"num_format": "m/d/yy"}))

    write(path, change, date_1904=from_1904)
    assert [f"{hour:%Y-%m-%d %H}" for hour in harvest()["hour_beginning"]] == ["2023-08-01 09", "2023-08-02 12"]
    assert next(sheets(path)[0].headers()).dates_from_1904 is from_1904


def test_a_far_cell_is_named_without_loading_the_space_before_it(path, harvest):
    write(path, lambda book, sheet: sheet.write("T50000", "x"))
    with pytest.raises(InputError, match="line 50000: 'x' lies under no header"):
        harvest()
    assert max(sheet.rows.height * sheet.rows.width for sheet in sheets(path)) < 100


@pytest.mark.parametrize(
    "row",
    [
        '<row r="50000"><c r="T50000" s="0"/></row>',
        '<row r="50000"><c r="T50000" t="str"><v></v></c></row>',
        '<row r="50000"><c/><c/><c/><c/><c><v>1</v></c></row>',
        "<row r='50000'><c t='n' r='E50000'><v>1</v></c></row>",
    ],
    ids=["styled", "empty text", "no place", "other quotes"],
)
def test_a_far_cell_that_no_column_uses_costs_nothing(row, path, harvest):
    write(path, lambda book, sheet: book.add_worksheet("Notes").write_column("T50000", ["x", "y"]))
    edit(path, SHEET, "</sheetData>", f"{row}</sheetData>")
    assert harvest()["weight_kg"].to_list() == [10, 20]
    assert max(sheet.rows.height * sheet.rows.width for sheet in sheets(path)) < 100


def test_cells_scattered_over_many_rows_and_columns_are_refused(path, harvest, monkeypatch):
    monkeypatch.setattr(limits, "SCATTERED_FROM_CELLS", 1000)
    write(path, lambda book, sheet: [sheet.write(at, at, 1) for at in range(5, 200)])
    with pytest.raises(InputError, match=r"scattered over .* it reaches row 200 and column GR"):
        harvest()
