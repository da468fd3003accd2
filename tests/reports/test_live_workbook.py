"""`explain --out FILE.xlsx`: a spreadsheet program gets trueup's amount from the formulas alone."""

import csv
import random
import shutil
from decimal import Decimal
from fractions import Fraction

import openpyxl
import polars as pl
import pytest

import trueup
from tests.support import sites
from tests.support.random_fleet import random_fleet, without_instants
from tests.support.random_rules import random_inputs, random_rule
from tests.support.scenes import frames
from tests.support.spreadsheets import amount_of, input_cells, recalculated
from trueup import HOUR, cents, count, greatest, running_total, where
from trueup.runs.ledger import KEY, when_of

PRICES = ("lbmp", "loss", "congestion", "reg_capacity", "reg_movement", "spin10", "reserve30", "rate", "price")
AMOUNTS = ("amount", "cost", "min_gen_cost", "fuel_price", "actual_cost", "mw", "mwh", "energy_mw", "actual_mw")
OUTPUTS = ("basepoint_mw", "adjusted_mw", "agc_basepoint_mw")


def workbook(run, line, path):
    explanation = run.explain(line["settlement"], line["entity"], when_of(line), participant=line["participant"])
    trueup.write_report(explanation, path)
    return path


def write_changed(inputs, folder, chance):
    """Other prices, bids and outputs. What is zero stays so, as a search along time is no formula."""
    cells = {}
    shutil.copytree(inputs, folder)
    for file in folder.glob("*.csv"):
        rows = list(csv.DictReader(file.read_text().splitlines()))
        for number, row in enumerate(rows, 2):
            more = Decimal(chance.choice([-5, 0, 5, 10]))
            for name, text in row.items():
                if text and (name in PRICES + AMOUNTS + OUTPUTS or name.startswith("price_")):
                    factor = Decimal(chance.choice(["1", "0.5", "0.8", "1.25"]))
                    new = Decimal(text) + more if name.startswith("price_") else round(Decimal(text) * factor, 6)
                    row[name] = cells[file.name, number, name] = new
        pl.DataFrame([{name: str(cell) for name, cell in row.items()} for row in rows]).write_csv(file)
    return cells


def check_before_and_after(inputs, folder, lines_of_each, **options):
    chance = random.Random(1)
    cells = write_changed(inputs, folder / "changed", chance)
    before, after = (trueup.settle(each, **options) for each in (inputs, folder / "changed"))
    on_columns = [span.settlement.name for span in before.spans if not span.variant.is_plain]
    both = before.ledger.join(
        after.ledger.select(*KEY, after="amount"), on=KEY, how="full", nulls_equal=True, coalesce=True
    )
    both = both.filter(pl.col("settlement").is_in(on_columns)).fill_null(0).sort(KEY)
    lines = [
        line
        for its in both.partition_by("settlement")
        for line in chance.sample(its.to_dicts(), min(lines_of_each, its.height))
    ]
    paths = [workbook(before, line, folder / f"{number}.xlsx") for number, line in enumerate(lines)]
    edited = list(map(openpyxl.load_workbook, paths))
    for book in edited:
        for cell, *place in input_cells(book.active):
            cell.value = cells.get(tuple(place), cell.value)
    books = recalculated([*map(openpyxl.load_workbook, paths), *edited], folder / "recalculated")
    found = [
        (line["settlement"], line["entity"], when_of(line), amount_of(one), amount_of(other))
        for line, one, other in zip(lines, books, books[len(lines) :], strict=False)
    ]
    assert found == [
        (line["settlement"], line["entity"], when_of(line), line["amount"], line["after"]) for line in lines
    ]
    assert sum(line["amount"] != line["after"] for line in lines) > len(lines) // 2
    return {line["settlement"] for line in lines}, books


@pytest.mark.slow
def test_every_settlement_on_columns_recalculates_to_the_cent_before_and_after_its_inputs_change(demo, tmp_path):
    settlements, _ = check_before_and_after(demo / "inputs", tmp_path, 1)
    variants = trueup.Registry.built_in().variants
    assert settlements == {name for name, its in variants.items() if not any(each.is_plain for each in its.values())}


@pytest.mark.slow
def test_bid_curves_ties_and_rare_branches_recalculate_to_the_cent(tmp_path):
    (inputs := tmp_path / "inputs").mkdir()
    for name, rows in frames(without_instants(random_fleet(7))).items():
        rows.write_csv(inputs / f"{name}.csv")
    only = "damap,damap_lrr,dam_bpcg,rt_bpcg,rra,supplemental_event,balancing_energy"
    settlements, _ = check_before_and_after(inputs, tmp_path, 3, only=only, complete="dam_schedules,bids,starts")
    assert settlements == set(only.split(","))


@pytest.mark.slow
def test_any_rule_and_any_tie_recalculate_to_the_same_value_in_every_cell(tmp_path):
    runs = [sites.settle(random_rule("levy", seed), data=random_inputs(0), keep_going=True) for seed in (1, 2, 5, 6, 9)]
    ties = sites.usage({f"2024-01-20 {hour:02}:00": f"{(-1) ** hour * (hour * 1000 + 1)}.005" for hour in range(24)})
    runs.append(sites.settle(sites.rule(amount=lambda usage: cents(usage.mwh / 3 * 3)), data=sites.inputs(usage=ties)))

    def amount(usage):
        most = greatest(usage.mwh, per=trueup.DAY)
        return where(usage.mwh < most, running_total(usage.mwh), count(usage.mwh > 0, per=trueup.DAY)) * 1

    runs.append(sites.settle(sites.rule(per=HOUR, amount=amount), data=sites.inputs(usage=ties)))
    paths = []
    for number, run in enumerate(runs):
        line = run.ledger.row(run.ledger.height // 2, named=True) | {"hour_beginning": None}
        paths.append(workbook(run, line, tmp_path / f"{number}.xlsx"))
    for path, book in zip(
        paths, recalculated(list(map(openpyxl.load_workbook, paths)), tmp_path / "again"), strict=True
    ):
        written = openpyxl.load_workbook(path, data_only=True).active
        assert book.active["B7"].value == "agrees"
        for cell in (cell for row in written.iter_rows() for cell in row if cell.value not in (None, "")):
            expected = pytest.approx(cell.value, abs=1e-7) if type(cell.value) is float else cell.value
            assert book.active[cell.coordinate].value == expected, (path.name, cell.coordinate)


def test_it_opens_with_its_values_its_check_and_the_file_and_row_of_each_input(demo, cli, tmp_path):
    done = cli("explain", demo / "run", "dam_energy", "RIVER_CC", "2020-08-25T16:00", "--out", tmp_path / "line.xlsx")
    shown, formulas = (openpyxl.load_workbook(tmp_path / "line.xlsx", data_only=only) for only in (True, False))
    assert (done.code, amount_of(shown), shown.active["B7"].value) == (0, Decimal("23308.8"), "agrees")
    assert amount_of(formulas).startswith("=")
    assert [(cell.value, *place) for cell, *place in input_cells(formulas.active)] == [
        (320, "dam_schedules.csv", 26, "energy_mw"),
        (72.84, "dam_prices.csv", 42, "lbmp"),
    ]
    assert not any(str(demo.parent) in str(cell.value) for row in shown.active.iter_rows() for cell in row)


def test_a_step_in_plain_python_is_a_marked_value(demo, tmp_path):
    run = trueup.open_run(demo / "run")
    line = run.ledger.filter(settlement="underforecast_uplift").row(0, named=True)
    book = openpyxl.load_workbook(workbook(run, line, tmp_path / "line.xlsx"), data_only=True)
    notes = {row[0].value: row[2].value for row in book.active.iter_rows(max_col=3)}
    assert (amount_of(book), list(input_cells(book.active))) == (line["amount"], [])
    assert "in plain Python: −day_cost × uplift_ratio" in notes["Day DAM BPCG UnderFrcst: LSE/SprZn ($)"]


def test_a_users_text_stays_text(tmp_path):
    name = '=HYPERLINK("x")'
    data = {
        "sites": pl.DataFrame({"site": [name], "participant": ["@SUM(1)"], "fee": [1]}),
        "usage": pl.DataFrame({"site": [name], "hour_beginning": ["2024-01-20 00:00"], "mwh": [2]}),
    }
    run = sites.settle(sites.rule(amount=lambda usage, sites: where(sites.site == 'a"b', 0, usage.mwh)), data=data)
    sheet = openpyxl.load_workbook(workbook(run, run.ledger.row(0, named=True), tmp_path / "line.xlsx")).active
    cells = [cell for row in sheet.iter_rows() for cell in row]
    assert {cell.data_type for cell in cells if "HYPERLINK" in str(cell.value)} == {"s"}
    assert any('"a""b"' in cell.value for cell in cells if cell.data_type == "f")


def test_a_value_just_short_of_a_tie_is_not_rounded_up_to_it(tmp_path):
    rule = sites.rule(amount=lambda usage: cents(usage.mwh * Fraction(4_999_999_999, 10**13)) + 1)
    run = sites.settle(rule)
    sheet = openpyxl.load_workbook(workbook(run, run.ledger.row(0, named=True), tmp_path / "line.xlsx")).active
    assert any(",12),2)" in str(cell.value) for row in sheet.iter_rows() for cell in row)


@pytest.mark.parametrize(
    ("when", "file", "said"),
    [("2020-08-25", "line.html", "End its name in .xlsx"), ("2021-01-01", "line.xlsx", "no calculation to write")],
)
def test_what_cannot_be_a_workbook_is_refused(demo, cli, tmp_path, when, file, said):
    done = cli("explain", demo / "run", "damap", "RIVER_CC", when, "--out", tmp_path / file)
    assert (done.code, said in done.err, list(tmp_path.iterdir())) == (2, True, [])
