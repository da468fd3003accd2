"""The core, on the orchard."""

import datetime as dt
import gc
import os
import subprocess
import sys
from decimal import Decimal

import pytest

import trueup
from tests.support import toy
from tests.support.scenes import settle
from trueup import InputError
from trueup.engine import executors
from trueup.engine.columnar import partition
from trueup.engine.columnar.grid import PeriodGrid


@pytest.fixture
def run(settle_toy, tmp_path):
    return settle_toy(toy.write(tmp_path / "in", tips="day,jar\n2023-08-02,100\n"), out=tmp_path / "run")


def test_each_day_has_its_own_variant_and_sees_its_neighbours(run):
    lines = run.ledger.filter(settlement="wage").select("variant", "bill_code", "amount").rows()
    assert [(variant, code, str(amount)) for variant, code, amount in lines] == [
        ("old", "1", "12.50"),
        ("old", "1", "-15182.85"),
        ("new", "1", "2.66"),
        ("new", "1", "1.50"),
    ]
    assert run.totals("day").filter(settlement="wage")["bill_code"].unique().to_list() == ["11"]
    assert run.totals().filter(settlement="wage", entity="P1").select("variant", "amount").row(0) == (
        "old+new",
        Decimal("-15167.69"),
    )


def test_a_range_keeps_its_context_and_rules_as_of_moves_the_rules(run, settle_toy, tmp_path):
    second = dt.date(2023, 8, 2)
    assert settle_toy(tmp_path / "in", start=second).ledger.equals(run.ledger.filter(operating_day=second))
    assert settle_toy(tmp_path / "in", rules_as_of=second, only="wage").ledger["amount"][0] == 10


def test_a_step_is_printed_exactly(run):
    assert run.step("wage.paid_kg")["value"].to_list() == ["10", "1234.5", "7.75", "0.001"]
    with pytest.raises(InputError, match=r"Did you mean wage\.paid_kg"):
        run.step("wage.payed_kg")


def test_a_missing_input_is_an_error_or_takes_just_the_lines_that_depend_on_it(settle_toy, tmp_path):
    folder = toy.write(tmp_path, fruit_prices=toy.FILES["fruit_prices"].replace("T09", "T08"))
    with pytest.raises(InputError, match="--keep-going"):
        settle_toy(folder)
    run = settle_toy(folder, keep_going=True)
    assert [(gap.settlement, gap.entity, gap.hours) for gap in run.gaps] == [
        ("levy", "P1", ()),
        ("wage", "P1", ("2023-08-01T09:00:00-04:00",)),
    ]
    assert run.ledger.height == 5
    assert "fruit_prices has no row" in str(run.explain("levy", "P1", "2023-08-01"))


def test_absent_tables_are_listed_and_an_error_only_if_nothing_is_left(settle_toy, tmp_path):
    assert [(entry.settlement, entry.detail) for entry in settle_toy(toy.write(tmp_path / "a")).unsettled] == [
        ("tip", "needs the table tips")
    ]
    with pytest.raises(InputError, match="nothing can be settled"):
        settle_toy(toy.write(tmp_path / "b", fruit_prices=None))


@pytest.mark.slow
def test_partitions_and_processes_change_nothing(demo, monkeypatch):
    whole = trueup.open_run(demo / "run")
    monkeypatch.setattr(partition, "PARTITION_ROWS", 1)
    for tasks in (1000, 1):
        monkeypatch.setattr(executors, "TASKS_WORTH_PROCESSES", tasks)
        assert settle(demo / "inputs").manifest.files == whole.manifest.files


@pytest.mark.slow
def test_the_ledger_is_the_same_bytes_under_any_locale_time_zone_and_thread_count(demo, tmp_path):
    for number, setting in enumerate(
        [
            {"TZ": "Asia/Tokyo", "LC_ALL": "C", "POLARS_MAX_THREADS": "1"},
            {"TZ": "America/Los_Angeles", "POLARS_MAX_THREADS": "5"},
        ]
    ):
        command = [
            sys.executable,
            "-m",
            "trueup",
            "settle",
            demo / "inputs",
            "--tariff",
            "nyiso-pi-eford",
            "--out",
            tmp_path / str(number),
        ]
        subprocess.run(
            command,
            env=os.environ | setting | {"PYTHONUTF8": "0", "PYTHONHASHSEED": str(number)},
            check=True,
            capture_output=True,
        )
        assert (tmp_path / str(number) / "ledger.parquet").read_bytes() == (
            demo / "run" / "ledger.parquet"
        ).read_bytes()


def test_a_partitions_rows_are_freed_without_waiting_for_the_garbage_collector(settle_toy, tmp_path):
    """The collector does not know how much memory a column holds, so several partitions could pile up."""
    gc.collect()
    gc.disable()
    try:
        before = sum(isinstance(thing, PeriodGrid) for thing in gc.get_objects())
        settle_toy(toy.write(tmp_path / "in"))
        assert sum(isinstance(thing, PeriodGrid) for thing in gc.get_objects()) == before
    finally:
        gc.enable()
