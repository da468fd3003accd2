"""The page of each kind of report, on the demo: on paper, on a phone, in the dark and by keyboard."""

import datetime as dt
import io
import re
import shutil
import subprocess
from collections import Counter

import openpyxl
import polars as pl
import pytest
from playwright.sync_api import expect

import trueup
from tests.support.awkward import NAMES
from tests.support.browsing import calculation, choose, follow, number, rows, subtotal
from tests.support.scenes import settle
from trueup.reports import page_tables

pytestmark = pytest.mark.slow
SUBJECTS = {
    "Settlement statement": lambda demo: trueup.open_run(demo / "run"),
    "True-up": lambda demo: trueup.resettle(demo / "run", demo / "corrections"),
    "Tariff comparison": lambda demo: trueup.compare(
        demo / "inputs",
        tariffs=["nyiso", "nyiso-damap-legacy"],
        vary={"virtual.budget_rate": ["0.5", "0"], "rt_bpcg.event_tail_intervals": [0, 3]},
        grid=True,
        only=["damap", "virtual_budget_charge", "rt_bpcg"],
    ),
    "Reconciliation": lambda demo: trueup.reconcile(demo / "run", demo / "statement.csv"),
}
AMOUNT = re.compile(r"-?\d[\d,]*\.\d\d+")


@pytest.fixture(scope="module")
def report(demo, tmp_path_factory):
    """The subject and the page of a title, each made once."""
    made = {}

    def of(title):
        if title not in made:
            made[title] = SUBJECTS[title](demo), tmp_path_factory.mktemp("page") / "report.html"
            trueup.write_report(*made[title], everything=True)
        return made[title]

    return of


@pytest.mark.parametrize("title", SUBJECTS)
def test_every_amount_fits_a_phone_and_is_on_portrait_paper(title, report, opened, tmp_path):
    tab = opened(report(title)[1], "#lines?by=line&day=2020-08-25", viewport={"width": 400, "height": 800})
    if title == "Tariff comparison":
        choose(tab, tariff=report(title)[0].tariffs[-1])
    steps = calculation(tab)
    assert tab.inner_text("h1") == title
    assert tab.evaluate("document.documentElement.scrollWidth") == 400
    edges = tab.locator(".table > table > * > tr > td, dd").evaluate_all(
        "cells => cells.map(cell => cell.getBoundingClientRect().right)"
    )
    assert 300 < max(edges) <= 400
    if not shutil.which("pdftotext"):
        pytest.skip("pdftotext is not on the PATH")
    tab.pdf(path=tmp_path / "report.pdf", format="Letter")
    assert len(rows(tab, "#lines .table > table > tbody > tr:not(.calculation)")) == subtotal(tab)[0]
    shown = Counter(AMOUNT.findall(" ".join(tab.locator("td.number, dd").all_text_contents()).replace("$", "")))
    printed = subprocess.run(["pdftotext", "-raw", tmp_path / "report.pdf", "-"], capture_output=True, text=True).stdout
    assert sum(shown.values()) > 30
    sheets = printed.split("\f")[:-1]
    for page, sheet in enumerate(sheets, 1):
        assert f"Prepared {dt.date.today()}. Page {page} of {len(sheets)}" in sheet
        assert f"{title}: " in sheet
        assert "Day Entity Settlement" in sheet or not re.search(r"^2020-08-25 \d\d:00 ", sheet, re.MULTILINE)
    assert not shown - Counter(AMOUNT.findall(printed.replace("$", "")))
    assert "".join(steps.splitlines()[-1].split()) in "".join(printed.split())


@pytest.mark.parametrize("title", ["Settlement statement", "True-up"])
def test_the_headlines_are_the_total_of_the_first_table(title, report, opened):
    tab = opened(report(title)[1])
    net, above, below = map(number, tab.locator(".headlines dd").all_inner_texts()[:3])
    columns = list(zip(*rows(tab, "#totals tbody tr"), strict=True))[1:]
    assert [sum(map(number, column)) for column in columns] == [above, below, net]
    assert list(map(number, rows(tab, "#totals tfoot tr")[0][1:])) == [above, below, net]
    amounts = [number(row[-1 if title == "True-up" else 2]) for row in rows(tab, "#table-1 tbody tr:not(.net)")]
    assert (sum(a for a in amounts if a > 0), sum(a for a in amounts if a < 0)) == (above, below)
    assert subtotal(tab)[1] == net
    for total in ("#totals tfoot", "#lines tfoot .net"):
        assert ("that changed" in tab.inner_text(total)) == (title == "True-up")


def test_every_link_to_a_section_finds_it_and_charts_come_last(report, opened):
    tab = opened(report("Settlement statement")[1])
    targets = tab.locator("nav a").evaluate_all("links => links.map(link => link.hash)")
    tops = [tab.locator(target).bounding_box()["y"] for target in targets]
    assert tops == sorted(tops)
    assert (targets[0], targets[-2]) == ("#totals", "#charts")
    assert tab.locator("figure:has(.mark) small").all_inner_texts() == ["damap", "damap_lrr"]


def test_the_keyboard_goes_from_a_participant_to_a_storage_calculation(report, opened):
    tab = opened(report("Settlement statement")[1])

    def tab_to_and_press(text):
        for _ in range(60):
            tab.keyboard.press("Tab")
            if tab.evaluate("document.activeElement.textContent") == text:
                return tab.keyboard.press("Enter")
        pytest.fail(f"the keyboard never reaches {text}")

    tab_to_and_press("MAPLE_RENEWABLES")
    expect(tab.locator("#status")).to_contain_text("by settlement")
    tab_to_and_press("Day-ahead margin assurance payment")
    expect(tab.locator("#status")).to_contain_text("damap")
    tab_to_and_press("Calculation")
    expect(tab.locator("#lines pre")).to_contain_text("lower_limit_mw")
    expect(tab.locator("#lines .sentence")).to_contain_text("against a day-ahead schedule of")
    assert tab.locator(".dispatch > svg polyline").count() == tab.locator(".dispatch .legend span").count() == 4
    assert number(rows(tab, ".periods .net")[0][-1]) == number(rows(tab, "#lines tbody tr")[0][-1])
    assert tab.locator("#lines tbody button").count() == subtotal(tab)[0]
    assert "trueup explain" not in tab.inner_text("#lines .table")


def test_the_page_is_dark_when_the_system_is_but_not_on_paper(report, opened):
    tab = opened(report("True-up")[1], color_scheme="dark")

    def brightness(part):
        return sum(map(int, re.findall(r"\d+", tab.evaluate(f"getComputedStyle(document.body).{part}"))))

    assert brightness("backgroundColor") < 150 < 600 < brightness("color")
    tab.emulate_media(media="print")
    assert brightness("color") < 150 < 600 < brightness("backgroundColor")


def test_a_changed_line_has_the_calculation_of_both_sides(report, opened):
    tab = opened(report("True-up")[1])
    *_, before, after, _ = (cell.replace(",", "") for cell in rows(tab, "#lines tbody tr")[0])
    first, second = calculation(tab).split("Before: ")
    assert (f"= {after}" in first, f"= {before}" in second, f"= {before}" in first) == (True, True, False)


def test_differences_stand_out_and_have_their_calculations(report, opened):
    reconciliation, path = report("Reconciliation")
    tab = opened(path, "#lines?by=line")
    differing = [number(row[-1]) for row in rows(tab, "#lines tbody tr.differs")]
    assert differing == reconciliation.differences["difference"].to_list() != []
    assert tab.locator("#table-1 tr.differs").count() == len(differing)
    assert "= 2534.45" in calculation(tab)
    choose(tab, status="not checked")
    assert rows(tab, "#lines tfoot .net")[0][2:] == ["", ""]  # nothing was billed, which is not zero


def test_a_grid_is_a_heat_map_whose_cells_lead_to_one_design(report, opened):
    comparison, path = report("Tariff comparison")
    tab = opened(path)
    cell = tab.locator(".heat", has_text="Net change, under nyiso-damap-legacy").locator("td a").last
    follow(tab, cell)
    lines = comparison.lines.filter(
        tariff="nyiso-damap-legacy, virtual.budget_rate=0.5, rt_bpcg.event_tail_intervals=3"
    )
    assert subtotal(tab) == (lines.height, lines["change"].sum()) == (lines.height, number(cell.inner_text()))
    choose(tab, settlement="damap")
    assert "damap.lower_limit_mw is -10 in place of 0" in tab.inner_text("#lines tbody")
    choose(tab, hour="04:00", day="2020-08-26")
    assert "Under nyiso: $148.51" in calculation(tab)


@pytest.mark.parametrize("title", list(SUBJECTS)[1:])
def test_each_analysis_has_a_workbook(title, report, tmp_path):
    subject = report(title)[0]
    trueup.write_report(subject, tmp_path / "report.xlsx", everything=True)
    assert openpyxl.load_workbook(tmp_path / "report.xlsx")["Lines"].max_row == subject.lines.height + 1


def test_back_undoes_a_filter_and_a_link_works_twice(report, opened):
    tab = opened(report("Settlement statement")[1])
    everything, link = subtotal(tab), tab.locator("#totals").get_by_role("link", name="CEDAR_POWER")
    choose(tab, participant="ELM_ENERGY")
    of_elm = subtotal(tab)
    choose(tab, settlement="ntac")
    tab.get_by_label("Exact amount").press_sequentially("123")
    tab.go_back()
    for expected in (of_elm, everything):
        tab.go_back()
        expect(tab.locator("#status")).to_contain_text(f"{expected[0]:,} lines")
    for _ in range(2):
        link.click()
        expect(tab.locator("#status")).to_contain_text("for CEDAR_POWER")
        expect(tab.locator("#status")).to_be_in_viewport()
        tab.evaluate("scrollTo(0, 0)")


def test_a_phone_can_sort_and_every_line_opens(report, opened):
    tab = opened(report("Settlement statement")[1], "#lines?day=2020-08-26", viewport={"width": 400, "height": 800})
    tab.locator("#lines").get_by_role("button", name="Amount").click()
    amounts = [number(row[-1]) for row in rows(tab, "#lines tbody tr")]
    assert (amounts, tab.locator("#lines tbody button").count()) == (sorted(amounts), len(amounts))
    assert re.match(r"\s*-[\d.]+ MWh at an average of [\d.]+ \$/MWh. In dollars: energy -", calculation(tab, 3))


def test_a_comparison_opens_on_what_differs_and_keeps_its_legend_on_a_phone(demo, opened, tmp_path):
    options = {"tariffs": ["nyiso", "nyiso-pi-eford"], "vary": {"incentive.stop_loss_days": [3, 10]}, "grid": True}
    comparison = trueup.compare(demo / "inputs", only="performance_incentive", whole_market=True, **options)
    trueup.write_report(comparison, tmp_path / "report.html")
    tab = opened(tmp_path / "report.html", viewport={"width": 400, "height": 800})
    assert number(tab.locator(".headlines dd").first.inner_text()) > 0 < subtotal(tab)[0]
    expect(tab.locator(".curve .legend").first).to_be_visible()


def test_three_differences_print_on_three_sheets_with_a_workbook_for_each(demo, browser, tmp_path):
    run = trueup.open_run(demo / "run")
    bill = run.totals("day", settlement="dam_bpcg,rt_bpcg,damap").select(
        "operating_day", "entity", "bill_code", "amount"
    )
    wrong = (
        pl.col("amount").cast(pl.Decimal(18, 2)) - (pl.col("amount").rank(descending=True) <= 3).cast(pl.Int64) * 100
    )
    trueup.write_report(
        trueup.reconcile(run, bill.with_columns(wrong), end="2020-08-27").only([2, 3, 4]), tmp_path / "package.html"
    )
    tab = browser.new_page(offline=True)
    tab.goto((tmp_path / "package.html").as_uri())
    assert len(re.findall(rb"/Type /Page\b", tab.pdf(format="Letter"))) <= 3
    for link in tab.get_by_role("link", name="live formulas").all():
        with tab.expect_download() as download:
            link.click()
        book = openpyxl.load_workbook(io.BytesIO(download.value.path().read_bytes()), data_only=True)
        assert book.active["B7"].value == "agrees"
    assert tab.locator("article").count() == tab.get_by_role("link", name="live formulas").count() == 3
    tab.close()


def test_names_stay_text(opened, awkward, tmp_path):
    trueup.write_report(awkward, tmp_path / "report.html")
    tab = opened(tmp_path / "report.html")
    assert "incomplete" in tab.inner_text("main > p.warning")
    tab.locator("#lines").get_by_role("button", name="Amount").click()
    assert [row[-1] for row in rows(tab, "#lines tbody tr")[:3]] == ["-1,458.00", "-162.00", "-18.00"]
    for name in NAMES:
        shown = name.replace("\x1b", "\\x1b")
        follow(tab, tab.locator("#totals").get_by_role("link", name=shown, exact=True))
        assert subtotal(tab) == (3, awkward.ledger.filter(participant=name)["amount"].sum())
    assert "It is incomplete: 1 gap" in tab.inner_text("#lines tfoot .net")
    assert "incomplete" in tab.inner_text("#totals tfoot")
    assert "(729 × 10.5, rounded to the cent)" in calculation(tab)
    assert tab.evaluate("window.ran") is None


def test_a_table_that_is_cut_gives_the_dollars_left_out(awkward, tmp_path, monkeypatch):
    monkeypatch.setattr(page_tables, "MOST_ROWS", 2)
    trueup.write_report(awkward, tmp_path / "report.html")
    html = (tmp_path / "report.html").read_text()
    rest = awkward.totals()["amount"].slice(1).sum()
    assert html.count(f"leaves out 6 more rows, whose amounts above zero come to ${rest:,} and") == 1


def test_a_billed_amount_that_we_do_not_have_says_why_ours_is_nothing(demo, opened, tmp_path):
    run = settle(demo / "inputs", only="damap")
    rows_billed = [("2020-08-25", "RIDGE_WIND", 313, 50), ("2020-08-25", "UNKNOWN", 313, 40)]
    statement = pl.DataFrame(rows_billed, ["operating_day", "entity", "bill_code", "amount"], orient="row")
    trueup.write_report(trueup.reconcile(run, statement), tmp_path / "report.html", everything=True)
    tab = opened(tmp_path / "report.html", "#lines?entity=RIDGE_WIND")
    assert "resource.kind is wind" in calculation(tab)
    choose(tab, entity="UNKNOWN")
    assert "no entity named 'UNKNOWN'" in calculation(tab)
