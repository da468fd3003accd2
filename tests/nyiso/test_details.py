"""Quantities, prices and the three parts of energy, against the inputs themselves."""

from collections import Counter
from fractions import Fraction

import polars as pl
import pytest

import trueup
from tests.support.random_bill import random_bill
from tests.support.random_fleet import without_instants
from tests.support.scenes import frames, settle
from trueup.reports.run_content import run_content
from trueup.testing import table

DETAILS = ["amount", "quantity", "price", "energy", "loss", "congestion"]


@pytest.fixture(scope="module")
def unit():
    """A free hour, a short interval, and output above the limit of 103 MW."""
    return settle(
        {
            "resources": table("resource,participant,zone,location\nG,P,J,J"),
            "dam_schedules": table("resource,hour_beginning,energy_mw\nG,2023-08-01 09:00,90\nG,2023-08-01 10:00,50"),
            "dam_prices": table(
                "location,hour_beginning,lbmp,loss,congestion\nJ,2023-08-01 "
                "09:00,30.05,1.111,-4\nJ,2023-08-01 10:00,0,0,0"
            ),
            "rt_prices": table(
                "location,interval_end,seconds,lbmp,loss,congestion\n"
                "J,2023-08-01 09:20,1200,40,1,-3\nJ,2023-08-01 10:00,2400,20,0.5,0\nJ,2023-08-01 11:00,3600,9,0,0"
            ),
            "rt_intervals": table(
                "resource,interval_end,basepoint_mw,upper_limit_mw,adjusted_mw\n"
                "G,2023-08-01 09:20,100,100,106\nG,2023-08-01 10:00,100,100,91\nG,2023-08-01 11:00,50,100,50"
            ),
        }
    )


def details(run, by, **chosen):
    return [
        tuple(cell and str(cell.normalize() + 0) for cell in row)
        for row in run.totals(by, detail=True, **chosen)[DETAILS].rows()
    ]


def test_energy_is_the_rest_of_the_amount_and_an_hour_of_zero_still_has_its_mwh(unit):
    assert details(unit, "line", settlement="dam_energy") == [
        ("2704.5", "90", "30.05", "2244.51", "99.99", "360"),
        (0, "50", 0, 0, 0, 0),
    ]
    assert details(unit, "day", settlement="dam_energy") == [("2704.5", "140", "19.317857", "2244.51", "99.99", "360")]
    assert unit.ledger.filter(settlement="dam_energy").height == 1


def test_real_time_parts_are_rounded_in_each_interval_and_the_price_is_of_the_exact_quantity(unit):
    assert details(unit, "month", settlement="balancing_energy") == [("186.66", "5", "37.332", "169", "4.66", "13")]


def test_a_statement_sets_metered_beside_settled(unit):
    (section,) = (each for each in run_content(unit).sections if "Metered" in each.title)
    assert section.rows.rows() == [("P", "G", 146, 145, 1)]


@pytest.mark.slow
def test_quantities_of_random_inputs_are_what_the_formulas_price():
    tables = random_bill(1, "2020-10-31")
    run, expected = settle(frames(without_instants(tables)), complete="load_meters"), Counter()
    seconds = {row["_at"]: Fraction(row["seconds"], 3600) for row in tables["rt_prices"] if row["location"] == "N.Y.C."}
    reserves = ("spin10_mw", "nsync10_mw", "spin30_mw", "nsync30_mw")
    for row in tables["dam_schedules"]:
        expected["dam_energy"] += Fraction(row["energy_mw"])
        for name, columns in (("reserves", reserves), ("regulation", ["reg_mw"])):
            expected[f"dam_{name}"] += (mw := sum(Fraction(row[column]) for column in columns))
            expected[f"balancing_{name}"] -= mw
    for row in tables["rt_intervals"]:
        expected["balancing_reserves"] += sum(Fraction(row[column]) for column in reserves) * seconds[row["_at"]]
        expected["balancing_regulation"] += Fraction(row["reg_mw"]) * seconds[row["_at"]]
    bought, used = (
        sum(Fraction(row[name]) for row in tables[t]) for t, name in (("load_schedules", "mw"), ("load_meters", "mwh"))
    )
    expected.update(load_dam_energy=-bought, load_balancing_energy=bought - used)
    for row in tables["transaction_schedules"]:
        sign = 1 if row["transaction"] == "import" else -1
        expected.update(
            transaction_dam=sign * Fraction(row["dam_mw"]),
            transaction_balancing=sign * Fraction(row["rt_mw"] - row["dam_mw"]),
        )
    stored = run.scan_details().group_by("settlement").agg(pl.col("quantity").sum()).collect()
    assert {name: Fraction(units) / 3_600_000_000 for name, units in stored.rows() if name in expected} == expected
    lines = run.totals("line", detail=True)
    assert set(lines.drop_nulls("energy")["settlement"]) == {
        name for name in lines["settlement"] if "energy" in name or name[:3] in ("tcc", "tra")
    }
    assert lines.filter(settlement="tcc_rent").select(pl.col("congestion") == pl.col("amount")).to_series().all()
    assert (lines.filter(settlement="ntac")["quantity"] > 0).all()
    assert (
        lines.filter(pl.col("settlement").is_in(["capacity_auction", "regulation_movement"]))["quantity"].count() == 0
    )


@pytest.mark.slow
def test_a_resettled_run_has_the_details_of_one_settled_afresh(demo):
    again = trueup.resettle(demo / "run", demo / "corrections").after
    meters = pl.concat(
        [pl.read_csv(demo / each / "meters.csv", infer_schema=False) for each in ("inputs", "corrections")]
    )
    others = [file for file in (demo / "inputs").iterdir() if file.name != "meters.csv"]
    afresh = settle(*others, {"meters": meters.unique(["resource", "hour_beginning"], keep="last")})
    assert again.scan_details().collect().equals(afresh.scan_details().collect())
