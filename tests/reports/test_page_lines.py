"""The page's filters and subtotals against the ledger, on a month of 50 resources with November's long day."""

import datetime as dt
from decimal import Decimal

import polars as pl
import pytest
from playwright.sync_api import expect

import trueup
from tests.support.browsing import choose, follow, number, rows, subtotal
from tests.support.scenes import settle
from trueup import calendar
from trueup.reports import page, page_calculations, page_lines

pytestmark = pytest.mark.slow
DAY = dt.date(2023, 11, 5)


@pytest.fixture(scope="module")
def month():
    starts = range(calendar.day_start(dt.date(2023, 11, 1)), calendar.day_start(dt.date(2023, 12, 1)), 3600)
    hours = pl.DataFrame({"hour_beginning": list(map(calendar.iso, starts))})
    resources = pl.DataFrame({"resource": [f"GT_{n}" for n in range(1, 51)]})

    def scattered(seed, least, most):
        cents = pl.int_range(pl.len()) * (7919 + seed) % (most - least) + least
        return (cents.cast(pl.Decimal(12, 2)) / 100).cast(pl.String)

    prices = dict.fromkeys(["reg_capacity", "spin10", "nsync10", "reserve30"], scattered(1, 1, 900))
    tables = {
        "resources": resources.with_columns(
            participant=pl.format("P{}", pl.int_range(50) % 6), zone=pl.lit("J"), location=pl.lit("J")
        ),
        "dam_schedules": resources.join(hours, how="cross").with_columns(
            energy_mw=scattered(2, 100, 40_000), spin10_mw=scattered(4, 100, 3_000)
        ),
        "dam_prices": hours.with_columns(location=pl.lit("J"), lbmp=scattered(0, -2_000, 9_000)),
        "dam_ancillary_prices": hours.with_columns(zone=pl.lit("J"), **prices),
    }
    return settle(tables, only=["dam_energy", "dam_reserves"])


@pytest.fixture(scope="module")
def path(month, tmp_path_factory):
    path = tmp_path_factory.mktemp("month") / "report.html"
    trueup.write_report(month, path)
    return path


def in_ledger(run, *tests, **equal):
    lines = run.ledger.filter(pl.lit(True), *tests, **equal)
    return lines.height, lines["amount"].sum()


def go_down(tab, run):
    """Follow the last row of each level, whose rows must all be the ledger's sums."""
    chosen = {}
    for level, column in (("participant", "participant"), ("settlement", "settlement"), ("day", "operating_day")):
        expect(tab.locator("#status")).to_contain_text(f"by {level}")
        sums = run.ledger.filter(pl.lit(True), **chosen).group_by(column).agg(pl.len(), pl.col("amount").sum())
        sums = sums.sort(column)
        assert [(number(n), number(amount)) for _, n, amount in rows(tab, "#lines tbody tr")] == sums.drop(
            column
        ).rows()
        assert subtotal(tab) == in_ledger(run, **chosen)
        chosen[column] = sums[column][-1]
        follow(tab, tab.locator("#lines tbody a").last)
    assert subtotal(tab) == in_ledger(run, **chosen)
    assert sum(number(row[-1]) for row in rows(tab, "#lines tbody tr, #lines .more")) == subtotal(tab)[1]
    return chosen


def test_sums_are_whole_from_participant_to_line(month, path, opened):
    assert month.ledger.height > 70_000
    assert path.stat().st_size < 3_000_000
    tab = opened(path)
    assert len(rows(tab, "#totals tbody tr")) == 6
    chosen = go_down(tab, month)
    tab.get_by_role("button", name="Show more").click()
    assert sorted(number(row[-1]) for row in rows(tab, "#lines tbody tr")) == sorted(
        month.ledger.filter(**chosen)["amount"]
    )
    tab.go_back()
    expect(tab.locator("#status")).to_contain_text("by day")


def test_filters_are_exact_and_survive_leaving_the_page(month, path, opened):
    tab, clock = opened(path), pl.col("hour_beginning").dt.strftime("%H:%M %Z")
    choose(tab, entity="GT_1", day=DAY)
    assert subtotal(tab) == in_ledger(month, entity="GT_1", operating_day=DAY)
    assert len(rows(tab, "#lines tbody tr")) == 50
    for hour, in_full in {"04:00": "04:00 EST", "01:00": "01:00 EDT", "01:00 again (EST)": "01:00 EST"}.items():
        choose(tab, hour=hour)
        assert subtotal(tab) == in_ledger(month, clock == in_full, entity="GT_1", operating_day=DAY)
    filtered = subtotal(tab)
    for link in (None, "What is missing"):
        if link:
            tab.get_by_role("link", name=link).click()
            tab.wait_for_function("history.state")
        tab.goto("about:blank")
        tab.go_back()
        expect(tab.locator("select[name=entity]")).to_have_value("GT_1")
        assert subtotal(tab) == filtered


def test_an_amount_is_found_however_it_is_typed(month, path, opened):
    tab, amount = opened(path), month.ledger["amount"].min()
    assert amount < -1000
    for typed in (f"{-amount}", f"${-amount:,}", f" {amount:,} "):
        tab.get_by_label("Exact amount").fill(typed)
        assert subtotal(tab) == in_ledger(
            month, pl.col("amount").is_in([amount] if "-" in typed else [amount, -amount])
        )
    tab.get_by_label("Exact amount").fill("twelve")
    assert tab.inner_text("#status") == "0 lines for twelve"


@pytest.mark.parametrize("most_sums", [page_lines.MOST_SUMS, 100])
def test_a_run_too_large_to_list_keeps_its_sums_and_says_what_is_left_out(
    month, opened, tmp_path, monkeypatch, most_sums
):
    for name, value in {"MOST_LINES": 10_000, "LARGEST_LINES": 2_000, "MOST_SUMS": most_sums}.items():
        monkeypatch.setattr(page_lines, name, value)
    trueup.write_report(month, tmp_path / "report.html")
    tab = opened(tmp_path / "report.html")
    assert f"lists the 2,000 largest of {month.ledger.height:,} lines" in tab.inner_text("#lines")
    go_down(tab, month)
    assert "Left out of this page" in tab.inner_text("#lines tfoot")
    tab.get_by_role("button", name="Clear").click()
    choose(tab, entity="GT_7")
    assert tab.is_visible("#aside") == (most_sums == 100)
    assert (subtotal(tab) == in_ledger(month, entity="GT_7")) == (most_sums != 100)
    tab.get_by_role("button", name="Clear").click()
    choose(tab, hour="04:00")
    rest = month.ledger.sort(pl.col("amount").abs(), descending=True).slice(2_000)["amount"].sum()
    stated = number(tab.inner_text("#aside").rpartition(" ")[2].rstrip("."))
    assert abs(stated - rest) < Decimal(100_000) < rest  # a few of each settlement are listed, however small


def test_calculations_are_left_out_to_keep_the_file_small(demo, tmp_path, monkeypatch):
    run = settle(demo / "inputs", only=["dam_energy", "balancing_energy", "load_balancing_energy", "damap"])
    trueup.write_report(run, tmp_path / "whole.html")
    most = (tmp_path / "whole.html").stat().st_size - 5_000
    monkeypatch.setattr(page_calculations, "PER_CHUNK", 20)
    monkeypatch.setattr(page, "MOST_BYTES", most)
    trueup.write_report(run, tmp_path / "cut.html")
    html = (tmp_path / "cut.html").read_text()
    assert (tmp_path / "cut.html").stat().st_size <= most
    assert f"of the {run.ledger.height} lines, the smaller. Whoever has the run gets" in html


def test_the_whole_market_is_never_added_to_a_participant(opened, tmp_path):
    hour = "2023-08-01 09:00"
    virtuals = {
        "participant": ["NYCA", "TRADER"],
        "zone": "J",
        "hour_beginning": hour,
        "side": "supply",
        "mw": [100, 1],
    }
    prices = {"location": "J", "hour_beginning": hour, "lbmp": 10}
    run = settle({"virtuals": pl.DataFrame(virtuals), "dam_prices": pl.DataFrame(prices)}, only="virtual_supply_dam")
    trueup.write_report(run, tmp_path / "report.html")
    tab = opened(tmp_path / "report.html")
    assert (subtotal(tab), rows(tab, "#totals tfoot tr")[0][-1]) == ((1, 10), "10.00")
    follow(tab, tab.locator("#aside").get_by_role("link", name="NYCA"))
    assert subtotal(tab) == (1, 1000)
