"""Whatever stops a command, and whatever runs beside it, a workspace is as it was before or as it is after."""

import errno
import itertools
import os
import shutil
import sqlite3
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import polars as pl
import pytest

import trueup
from tests.support.books import bill, cells, digests, new_books, registry
from tests.support.sites import usage
from trueup import RunError

HOURS = {"2024-01-31 23:00": 10, "2024-02-01 00:00": 20}


@pytest.fixture
def books(tmp_path):
    books = new_books(tmp_path / "books", HOURS)
    books.bill(bill("2024-02-01 00:00,MILL,levy,39"), month="2024-02", issued="2024-03-07")
    return books


def revise(books):
    books.add({"usage": usage(dict.fromkeys(HOURS, 1))}, version="final", month="2024-01")


def state(folder):
    books = trueup.open_workspace(folder, registry=registry())
    shown = books.ledger.rows(), books.status().rows(), books.disputes().rows()
    rows = sorted(path.name for path in (folder / "rows").rglob("*.parquet"))
    return *shown, pl.read_parquet(folder / "latest").rows(), rows, sorted(each.name for each in folder.glob("*/*"))


@pytest.mark.slow
def test_a_kill_at_any_rename_or_removal_leaves_the_state_before_or_after(books, tmp_path, monkeypatch):
    """A copy that is made just before each is what a kill there would leave."""
    before, copies, is_copying = state(books.path), [], []

    def after_a_copy(act):
        def acting(*arguments, **options):
            if (
                not is_copying
                and ".trueup-work" not in str(arguments[0])
                and ".scratch" not in str(arguments[0])
                and not options
            ):
                is_copying.append(True)
                copies.append(shutil.copytree(books.path, tmp_path / f"killed-{len(copies)}"))
                is_copying.clear()
            return act(*arguments, **options)

        return acting

    with monkeypatch.context() as patched:
        for name in ("rename", "replace", "unlink", "rmdir"):
            patched.setattr(os, name, after_a_copy(getattr(os, name)))
        revise(books)
    after = state(books.path)
    assert len(copies) > 8 and all(state(copy) == after for copy in copies[1:]) and after != before
    assert (copies[0] / ".draft").exists() and state(copies[0])[:5] == before[:5]
    revise(trueup.open_workspace(copies[0], registry=registry()))
    assert state(copies[0])[:4] == after[:4] and not list(copies[0].glob(".draft"))


@pytest.mark.parametrize("step", [7, pytest.param(1, marks=pytest.mark.slow)])
def test_a_disk_that_fills_at_any_write_changes_nothing(books, step, monkeypatch):
    before, write = digests(books.path), Path.write_bytes
    for room in itertools.count(0, step):
        writes = itertools.count()

        def filling(path, data, room=room, writes=writes):
            if next(writes) >= room:
                write(path, b"half")
                raise OSError(errno.ENOSPC, "No space left on device")
            return write(path, data)

        with monkeypatch.context() as patched:
            patched.setattr(Path, "write_bytes", filling)
            try:
                revise(books)
                break
            except RunError as error:
                said = str(error)
        assert "Free some disk space" in said and digests(books.path) == before
    assert room > 8 and books.ledger["amount"].sum() == 2


@pytest.mark.slow
def test_commands_at_once_take_turns(tmp_path):
    days = [f"2024-01-{day:02} 00:00" for day in range(1, 5)]
    with ThreadPoolExecutor(len(days)) as pool:
        *_, books = pool.map(lambda day: new_books(tmp_path / "books", {day: 1}), days)
    assert books.ledger["amount"].sum() == len(days)


@pytest.mark.slow
def test_a_process_waits_for_one_that_holds_the_workspace(books):
    with books.reading():
        marking = subprocess.Popen(
            [sys.executable, "-m", "trueup", "workspace", "disputes", books.path, "--mark", "1=filed"]
        )
        with pytest.raises(subprocess.TimeoutExpired):
            marking.wait(3)
        assert books.disputes()["state"].to_list() == ["open"]
    assert marking.wait(60) == 0 and books.disputes()["state"].to_list() == ["filed"]


def test_a_moved_workspace_works_and_shares_no_file_between_versions(books, tmp_path):
    moved = trueup.open_workspace(books.path.rename(tmp_path / "else [where]"), registry=registry())
    revise(moved)
    assert cells(moved.disputes(), "id", "difference") == [("1", "-37.00")]
    assert all(path.stat().st_nlink == 1 for path in moved.path.rglob("*") if path.is_file())
    assert str(tmp_path).encode() not in (moved.path / "workspace.sqlite").read_bytes()


@pytest.mark.parametrize(
    "name", ["workspace.sqlite", "rows/usage/2024-01-*", "bills/1/as-read.parquet", "2024-02/initial/ledger.parquet"]
)
def test_damage_is_named_and_never_built_on(books, name):
    (file,) = books.path.glob(name)
    file.write_bytes(bytes(file.stat().st_size))
    with pytest.raises(RunError, match="is damaged") as caught:
        revise(books)
    assert file.name in str(caught.value)


def test_a_newer_format_is_refused(books):
    connection = sqlite3.connect(books.path / "workspace.sqlite")
    connection.execute("PRAGMA user_version = 2")
    connection.close()
    with pytest.raises(RunError, match="workspace format 2, which is newer"):
        books.status()
