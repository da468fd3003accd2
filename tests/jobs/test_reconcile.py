import shlex
from decimal import Decimal

import polars as pl
import pytest

import trueup
from tests.support.scenes import Scene
from trueup.reports.text import as_texts
from trueup.testing import table


@pytest.fixture(scope="module")
def run():
    """On one day: 600 of DAMAP at 09:00, 300 for local reliability at 10:00, and a guarantee of 100 + 70."""
    scene = Scene().schedule(9, 50, lbmp=19).schedule(10, 50, lbmp=19).bid(9, (50, 20)).bid(10, (50, 20))
    scene.dispatch(9, {"mw": 30, "lbmp": 50}).dispatch(10, {"mw": 40, "lbmp": 50, "oom": "local_reliability"})
    return scene.start("DAM", 9, cost=70).settle()


def statuses(run, text, **options):
    found = trueup.reconcile(run, table(text), **options)
    return [
        (row["bill_code"], row["status"], row["difference"])
        for row in found.lines.drop_nulls("bill_code").iter_rows(named=True)
    ]


def test_a_daily_code_covers_two_settlements_and_a_step_has_its_own(run):
    text = (
        "day,entity,bill_code,amount\n8/1/2023,GEN,313,$900.00\n8/1/2023,GEN,302,170\n8/1/2023,GEN,205,100\n"
        "8/1/2023,GEN,206,75"
    )
    assert statuses(run, text) == [
        ("206", "differing", -5),
        ("205", "matched", 0),
        ("302", "matched", 0),
        ("313", "matched", 0),
    ]
    assert {status for _, status, _ in statuses(run, text, tolerance="5")} == {"matched"}


def test_a_wide_hourly_statement_is_ranked_by_dollars_with_each_kind_apart(run):
    text = """
        operating_day,hour_beginning,entity,239,Bill code 238,205 DAM net cost,DAM energy,999,remark
        2023-08-01,9,GEN,590,,50,950,1,a
        2023-08-01,10,GEN,0,,50,950,,b
        2023-08-01,11,GEN,,4000,,,,c
    """
    found = statuses(run, text)
    assert found[:3] == [
        ("238", "missing from run", -4000),
        ("238", "missing from statement", 300),
        ("239", "differing", 10),
    ]
    assert sorted(code for code, status, _ in found if status == "not checked") == ["302", "999"]


def test_days_billed_under_different_codes_are_not_missing_under_the_other(demo):
    run = trueup.open_run(demo / "run")
    hourly = run.ledger.filter(pl.col("operating_day").dt.day() < 26, bill_code="414")
    daily = run.totals("day").filter(pl.col("operating_day").dt.day() >= 26, bill_code="773")
    statement = as_texts(pl.concat([hourly, daily], how="vertical_relaxed")).with_columns(entity=pl.lit("J"))
    found = trueup.reconcile(run, statement)
    assert found.differences.is_empty()
    assert (found.lines["status"] == "matched").sum() == 12


def test_an_hour_ending_is_never_taken_for_a_daily_line(run):
    beginning = statuses(run, "day,hour_beginning,entity,bill_code,amount\n2023-08-01,9,GEN,239,600")
    assert statuses(run, "day,HE,entity,bill_code,amount\n2023-08-01,10,GEN,239,600") == beginning


@pytest.mark.slow
def test_each_difference_has_a_command_that_explains_it(cli, demo):
    done = cli("reconcile", demo / "run", demo / "statement.csv", "--format", "csv")
    assert (done.code, [Decimal(row["difference"]) for row in done.rows]) == (1, [1800, 90])
    for row in done.rows:
        assert row["ours"] in cli(*shlex.split(row["explain"])[1:]).out
    assert cli("reconcile", demo / "run", demo / "statement.csv", "--tolerance", "1800").code == 0
    assert cli("reconcile", demo / "run", demo / "statement.csv", "--tolerance", "-1").code == 2


@pytest.mark.parametrize("by", ["line", "day"])
@pytest.mark.slow
def test_a_run_reconciles_with_its_own_output(by, cli, demo, tmp_path):
    (tmp_path / "bill.csv").write_text(cli("show", demo / "run", "--by", by, "--format", "csv").out)
    own = pl.read_csv(tmp_path / "bill.csv", infer_schema=False).with_columns(pl.coalesce("bill_code", "settlement"))
    found = trueup.reconcile(demo / "run", own)
    assert set(found.lines["status"]) == {"matched"}


@pytest.mark.slow
def test_the_demos_bill_is_read_by_its_layout(cli, demo):
    arguments = ["reconcile", demo / "run", demo / "bill.csv", "--layout", demo / "bill-layout.toml"]
    done = cli(*arguments)
    assert done.code == 1
    for words in ("NYISO owes CEDAR_POWER $1,800.00", "CEDAR_POWER owes NYISO $27.44", "VOLTAGE: $1,240.00"):
        assert words in done.out
    assert cli(*arguments, "--from", "2020-08-27", "--to", "2020-08-27").code == 0


@pytest.mark.slow
def test_a_monthly_settlement_is_compared_by_the_month_and_suggests_no_range_if_it_is_all_billed(demo):
    run = trueup.settle(demo / "inputs", only="capacity_auction,dam_energy")
    bill = run.totals("day").select("operating_day", "participant", "entity", "settlement", "amount")
    whole = trueup.reconcile(run, as_texts(bill))
    assert (whole.differences.height, len(whole.notices), "whole of its month" in whole.notices[0]) == (0, 1, True)
