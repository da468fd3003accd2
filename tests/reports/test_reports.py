import datetime as dt
import json
import shutil

import openpyxl
import polars as pl
import pytest
from playwright.sync_api import sync_playwright

import trueup
from tests.support.scenes import frames, installed, settle
from trueup.reports import page, text, workbook
from trueup.reports.formats import Format
from trueup.runs import run as run_module

NAMES = [
    "<script>window.ran = 1</script>",
    "=1+1",
    "[bold]\x1b[31mred",
    "</template><img src=x onerror='window.ran=1'>",
]


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    """Resources with names that mean something to a browser, a spreadsheet or a terminal, and one gap."""
    tables = {
        "resources": [{"resource": name, "participant": name, "zone": "J"} for name in NAMES],
        "dam_schedules": [
            {"resource": name, "hour_beginning": f"2023-08-01 0{hour}:00", "energy_mw": 9**n}
            for n, name in enumerate(NAMES)
            for hour in range(4)
        ],
        "dam_prices": [
            {"location": "J", "hour_beginning": f"2023-08-01 0{hour}:00", "lbmp": price}
            for hour, price in enumerate(["10.5", -2, 3])
        ],
    }
    return settle(frames(tables), out=tmp_path_factory.mktemp("awkward") / "run", keep_going=True)


@pytest.fixture(scope="module")
def browser():
    if not (path := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("chromium is not on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--disable-quic"])


@pytest.fixture
def opened(browser, tmp_path):
    faults = []

    def open_report(subject):
        trueup.write_report(subject, tmp_path / "report.html")
        tab = browser.new_page(offline=True)
        tab.on("pageerror", faults.append)
        tab.on("request", lambda request: request.url.startswith("file:") or faults.append(request.url))
        tab.goto((tmp_path / "report.html").as_uri())
        return tab

    yield open_report
    assert not faults


def test_the_page_sorts_filters_and_opens_a_line_with_names_inert(opened, awkward):
    tab = opened(awkward)
    assert "incomplete" in tab.inner_text("p.warning")
    lines = tab.locator("#lines")
    lines.get_by_role("button", name="amount").click()
    assert lines.locator("tbody tr td:last-child").all_inner_texts()[:3] == ["-1,458.00", "-162.00", "-18.00"]
    lines.get_by_role("searchbox").fill("<script> T00")
    assert lines.locator("tbody tr").count() == 1
    lines.locator("tbody tr").click()
    assert "¢(1 × 10.5)" in lines.locator("pre").inner_text()
    assert NAMES[0] in lines.locator("pre").inner_text()
    assert tab.evaluate("window.ran") is None


def test_the_page_marks_changes_of_rule_and_says_what_it_leaves_out(opened, demo, monkeypatch):
    monkeypatch.setattr(page, "LISTED_LINES", 100)
    monkeypatch.setattr(page, "EXPLAINED_LINES", 5)
    tab = opened(trueup.open_run(demo / "run"))
    assert tab.locator("figure").count() == len(installed().settlements)
    assert tab.locator("figure:has(.mark) b").all_inner_texts() == ["damap", "damap_lrr"]
    assert "lists the 100 largest of" in tab.inner_text("#lines")
    tab.locator("#lines tbody tr:not(.worked)").first.click()
    assert "trueup explain" in tab.inner_text("#lines pre")


def analyses(demo):
    return {
        "True-up": lambda: trueup.resettle(demo / "run", demo / "corrections"),
        "Tariff comparison": lambda: trueup.compare(
            demo / "inputs", tariffs=["nyiso", demo / "legacy-damap.toml"], vary={"rra.reference_margin": [0]}
        ),
        "Reconciliation": lambda: trueup.reconcile(demo / "run", demo / "statement.csv"),
    }


@pytest.mark.parametrize("title", ["True-up", "Tariff comparison", "Reconciliation"])
def test_each_analysis_has_a_page_and_a_workbook(title, opened, demo, tmp_path, monkeypatch):
    monkeypatch.setattr(page, "EXPLAINED_LINES", 4)
    subject = analyses(demo)[title]()
    tab = opened(subject)
    assert (tab.inner_text("h1"), tab.locator(".ranking rect").count() > 0) == (title, True)
    tab.locator("#lines tr.worked").first.click()
    assert "Variant" in tab.inner_text("#lines pre")
    trueup.write_report(subject, tmp_path / "report.xlsx")
    assert openpyxl.load_workbook(tmp_path / "report.xlsx")["Lines"].max_row == subject.lines.height + 1


def test_the_workbook_has_real_values_and_goes_on_to_the_next_sheet(awkward, tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "SHEET_ROWS", 7)
    trueup.write_report(awkward, tmp_path / "run.xlsx")
    book = openpyxl.load_workbook(tmp_path / "run.xlsx")
    assert book.sheetnames[:5] == ["Summary", "Days", "Lines", "Lines 2", "Notices"]
    lines = book["Lines"]
    assert (lines.freeze_panes, lines.auto_filter.ref, book["Lines 2"].max_row) == ("A2", "A1:I8", 6)
    day, hour, zone, _, entity, *_, amount = lines[4]
    assert (day.value, hour.value, zone.value) == (dt.datetime(2023, 8, 1), dt.datetime(2023, 8, 1), "EDT")
    assert (entity.value, entity.data_type, amount.value, "$#,##0.00" in amount.number_format) == (
        "=1+1",
        "s",
        94.5,
        True,
    )
    assert not [cell for sheet in book for row in sheet for cell in row if cell.data_type == "f"]
    assert any("dam_prices has no row" in str(cell.value) for cell in book["Notices"]["B"])


def test_names_are_inert_in_the_terminal_and_in_csv_and_exact_in_json(awkward, cli):
    table, as_csv, as_json = (cli("show", awkward.path, "--format", form) for form in ("table", "csv", "json"))
    assert "[bold]\\x1b[31mred" in table.out
    assert (
        "\x1b"
        not in table.out
        + table.err
        + as_csv.out
        + cli("explain", awkward.path, "dam_energy", NAMES[2], "2023-08-01").out
    )
    assert ("'=1+1", "-18.00") in {(row["entity"], row["amount"]) for row in as_csv.rows}
    assert '"entity": "=1+1"' in as_json.out


@pytest.mark.parametrize("form", ["csv", "json"])
def test_a_ledger_is_printed_the_same_in_chunks_and_is_never_held_whole(awkward, cli, monkeypatch, form):
    whole = cli("show", awkward.path, "--format", form).out
    heights, as_texts = [], text.as_texts
    monkeypatch.setattr(run_module, "ROW_GROUP", 5)
    monkeypatch.setattr(text, "as_texts", lambda rows: heights.append(rows.height) or as_texts(rows))
    assert cli("show", awkward.path, "--format", form).out == whole
    assert heights == [5, 5, 2]


@pytest.mark.parametrize(
    "columns",
    [
        {"name": ['"é\n\x1b😀\\', None, ""], "count": [1, None, -2], "flag": [True, False, None]},
        {"blank": pl.Series([None] * 3, dtype=pl.String)},
        {"items": [[1, 2], [], None], "share": [0.5, None, 1e30]},
        {"name": pl.Series(dtype=pl.String)},
    ],
)
def test_json_in_chunks_is_what_the_standard_library_writes(columns, capsys, monkeypatch):
    rows = pl.DataFrame(columns)
    monkeypatch.setattr(text, "CHUNK_ROWS", 2)
    text.write_rows(rows, Format.JSON)
    assert capsys.readouterr().out == json.dumps(rows.to_dicts(), indent=1) + "\n"
