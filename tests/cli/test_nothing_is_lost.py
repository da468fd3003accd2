"""Nothing of the user's is lost, and what a command says about it is true."""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import xlsxwriter

import trueup
from trueup.reports import page

COMMAND = Path(sys.executable).with_name("trueup")


@pytest.fixture
def run(demo, tmp_path):
    return shutil.copytree(demo / "run", tmp_path / "run")


@pytest.mark.parametrize(
    "name", ["inputs/notes.txt", "inputs/bids/mine.csv", "inputs/bids/00007.parquet", "inputs/.plan"]
)
def test_overwrite_spares_a_file_at_any_depth(run, demo, cli, name):
    (run / name).write_text("the only copy")
    done = cli("settle", demo / "inputs", "--only", "mob", "--out", run, "--overwrite")
    assert (done.code, name in done.err, (run / name).read_text()) == (2, True, "the only copy")


@pytest.mark.slow
def test_a_report_that_fails_leaves_the_run_that_resettle_would_replace(run, demo, cli, tmp_path, monkeypatch):
    arguments = ["resettle", demo / "run", demo / "corrections", "--out", run, "--overwrite", "--report"]
    before = trueup.open_run(run).manifest.id

    def full_disk(*given):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(page, "page", full_disk)
    done = cli(*arguments, tmp_path / "true-up.html")
    assert (done.code, "Nothing was changed" in done.err, trueup.open_run(run).manifest.id) == (2, True, before)
    assert list(tmp_path.iterdir()) == [run]
    assert cli(*arguments, run / "true-up.xlsx").code == 0
    assert ((run / "true-up.xlsx").exists(), trueup.open_run(run).manifest.parent.id) == (True, before)


def test_a_report_never_replaces_the_workbook_that_it_read(demo, cli, tmp_path):
    with xlsxwriter.Workbook(bill := tmp_path / "bill.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["operating_day", "entity", "bill_code", "amount"])
        sheet.write_row(1, 0, ["2020-08-25", "RIVER_CC", "328", 1])
    before, done = bill.read_bytes(), cli("reconcile", demo / "run", bill, "--report", bill, "--overwrite")
    assert (done.code, "is one of the inputs" in done.err, bill.read_bytes()) == (2, True, before)


def test_diff_notices_a_damaged_input(run, demo, cli):
    part = run / "inputs" / "bids" / "00000.parquet"
    part.write_bytes(part.read_bytes()[::-1])
    done = cli("diff", demo / "run", run)
    assert (done.code, "the run is damaged" in done.err) == (2, True)


@pytest.mark.parametrize(
    "arguments", [["show", "run", "--format", "csv"], ["rules"], ["diff", "run", "run"], ["--help"]]
)
@pytest.mark.slow
def test_a_closed_pipe_is_not_taken_for_differences(demo, arguments):
    reading, writing = os.pipe()
    os.close(reading)
    done = subprocess.run([COMMAND, *arguments], cwd=demo, stdout=writing, stderr=subprocess.PIPE, check=False)
    os.close(writing)
    assert (done.returncode, done.stderr) == (141, b"")


@pytest.mark.slow
def test_a_statement_that_cannot_be_printed_says_that_the_run_was_written(demo, tmp_path):
    with Path("/dev/full").open("w") as full:
        command = [COMMAND, "settle", demo / "inputs", "--only", "mob", "--out", tmp_path / "run"]
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True, check=False)
    assert (done.returncode, done.stderr.count("Error"), "run was written, but" in done.stderr) == (2, 1, True)


INTERRUPTING = """
import os, signal, sys

class Interrupt:
    def find_spec(self, name, path=None, target=None):
        is_worker = any("loky" in word for word in sys.orig_argv)
        if name == os.environ["INTERRUPT_AT"] and is_worker == (os.environ["INTERRUPT_IN"] == "worker"):
            try:
                os.mkdir(os.path.join(os.path.dirname(__file__), "sent"))
            except FileExistsError:  # every worker comes here, and a second Ctrl-C means "skip the clean-up"
                return
            os.killpg(0, signal.SIGINT)

sys.meta_path.insert(0, Interrupt())
"""
WITH_WORKERS = """
from trueup.cli import run
from trueup.engine import executors
executors.TASKS_WORTH_PROCESSES = 1
run()
"""


@pytest.mark.parametrize(
    ("where", "module"),
    [("parent", "typer"), ("parent", "polars"), ("parent", "trueup_nyiso"), ("worker", "loky"), ("worker", "polars")],
)
@pytest.mark.slow
def test_ctrl_c_ends_quietly_at_any_stage(demo, tmp_path, where, module):
    """The whole process group is interrupted, as a terminal does it, just as some process imports a module."""
    (tmp_path / "site").mkdir()
    (tmp_path / "site" / "sitecustomize.py").write_text(INTERRUPTING)
    setting = {
        "PYTHONPATH": str(tmp_path / "site"),
        "INTERRUPT_AT": module,
        "INTERRUPT_IN": where,
        "POLARS_MAX_THREADS": "2",
    }
    start = [COMMAND] if where == "parent" else [sys.executable, "-c", WITH_WORKERS]
    done = subprocess.run(
        [*start, "settle", demo / "inputs", "--out", tmp_path / "run"],
        env=os.environ | setting,
        capture_output=True,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        timeout=60,
        check=False,
    )
    assert (done.returncode, done.stderr, [path.name for path in tmp_path.iterdir()]) == (130, "", ["site"])
