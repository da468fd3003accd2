"""What only happens on Windows, with stand-ins for its errors, its locks and its process handles."""

import errno
import os
import shutil
import stat
import sys
import threading
import types
from pathlib import Path

import polars as pl
import pytest

import trueup
from tests.support import toy
from trueup import InputError, RunError, console, errors
from trueup.engine import worker_start
from trueup.reports.files import write_report
from trueup.runs import folder, scratch

WINDOWS = types.SimpleNamespace(platform="win32")


def windows_error(number):
    error = PermissionError(errno.EACCES, "Access is denied")
    error.winerror = number
    return error


def refuse(monkeypatch, method, name, error):
    """Make a method of `Path` fail when it is called on, or given, a path of this name."""
    real = getattr(Path, method)

    def refusing(*arguments, **options):
        if any(isinstance(argument, Path) and argument.name == name for argument in arguments):
            raise error
        return real(*arguments, **options)

    monkeypatch.setattr(Path, method, refusing)


@pytest.mark.parametrize(
    ("error", "cure"),
    [
        (windows_error(32), "Close the program that has it open"),
        (windows_error(5), "If it is open in Excel"),
        (windows_error(112), "Free some disk space"),
        (windows_error(64), "drive is connected"),
        (OSError(errno.ENOSPC, "No space left on device"), "Free some disk space"),
        (OSError(errno.EROFS, "Read-only file system"), "Choose a place that you may write to"),
        (OSError(errno.ENAMETOOLONG, "File name too long"), "shorter path"),
        (pl.exceptions.ComputeError("There is not enough space on the disk. (os error 112)"), "Free some disk space"),
    ],
)
def test_each_failure_to_write_has_its_own_fix(monkeypatch, error, cure):
    monkeypatch.setattr(errors, "sys", WINDOWS)
    with pytest.raises(RunError, match=cure) as raised, folder.writing(Path("out")):
        raise error
    assert ("disk space" in str(raised.value)) == ("disk space" in cure)


def test_a_report_or_a_run_that_is_open_is_kept_and_the_fix_is_to_close_it(settle_toy, tmp_path, monkeypatch):
    run = settle_toy(toy.write(tmp_path / "in"), out=tmp_path / "run")
    (tmp_path / "report.xlsx").write_text("earlier")
    monkeypatch.setattr(folder, "PAUSES", (0, 0))
    monkeypatch.setattr(folder, "sys", WINDOWS)
    refuse(monkeypatch, "replace", "report.xlsx", windows_error(5))
    refuse(monkeypatch, "rename", ".run.trueup-old", windows_error(32))
    with pytest.raises(RunError, match=r"report\.xlsx: .*\n.*open in Excel"):
        write_report(run, tmp_path / "report.xlsx", overwrite=True)
    with pytest.raises(RunError, match="Close the program that has this folder or a file in it open"):
        settle_toy(tmp_path / "in", out=run.path, overwrite=True, only="levy")
    assert (tmp_path / "report.xlsx").read_text() == "earlier"
    assert pl.read_parquet(run.path / "ledger.parquet")["settlement"].n_unique() == 2
    assert sorted(child.name for child in tmp_path.iterdir()) == ["in", "report.xlsx", "run"]


@pytest.mark.parametrize("name", ["held.csv", "held.xlsx", "held.parquet"])
def test_an_input_that_is_open_is_named_with_that_fix(settle_toy, tmp_path, monkeypatch, name):
    inputs = toy.write(tmp_path / "in")
    (inputs / name).write_text("anything")
    refuse(monkeypatch, "open", name, PermissionError(errno.EACCES, "Permission denied"))
    with pytest.raises(InputError, match=rf"{name}: cannot be read.*\n.*open in Excel"):
        settle_toy(inputs)


def test_a_file_that_any_command_fails_on_is_named_with_a_fix(cli, tmp_path, monkeypatch):
    refuse(monkeypatch, "write_bytes", "README.md", PermissionError(errno.EACCES, "Permission denied", "README.md"))
    done = cli("demo", tmp_path / "demo")
    assert done.code == 2
    assert "README.md: Permission denied\n  Fix: If it is open in Excel" in done.err


def test_a_killed_runs_scratch_folder_is_cleared_and_a_live_one_is_not(tmp_path, monkeypatch):
    monkeypatch.setattr(scratch, "sys", WINDOWS)
    monkeypatch.setitem(sys.modules, "msvcrt", types.SimpleNamespace(LK_NBLCK=2, locking=lambda *_: None))
    live = scratch.ScratchFolder(tmp_path)
    killed = shutil.copytree(live.path, f"{live.path}-killed")
    unlink = Path.unlink

    def unlink_unless_open(path):
        if path.parent == live.path:
            raise windows_error(32)
        unlink(path)

    monkeypatch.setattr(Path, "unlink", unlink_unless_open)
    scratch.ScratchFolder(tmp_path)
    assert (live.path.exists(), Path(killed).exists()) == (True, False)


def test_a_scratch_folder_with_a_file_still_open_is_cleared_later(tmp_path, monkeypatch):
    first = scratch.ScratchFolder(tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(shutil, "rmtree", lambda path, **_: (path / "lock").unlink())
        first.remove()
    assert first.path.exists()
    scratch.ScratchFolder(tmp_path)
    assert not first.path.exists()


@pytest.mark.parametrize("is_already_gone", [False, True])
def test_a_worker_ends_with_its_parent(monkeypatch, is_already_gone):
    waiting, parent_ended, worker_ended = threading.Event(), threading.Event(), threading.Event()

    def open_process(access, inherit, process):
        if is_already_gone:
            raise windows_error(87)
        return process

    def wait(handle, timeout):
        waiting.set()
        parent_ended.wait()

    winapi = types.SimpleNamespace(SYNCHRONIZE=1, INFINITE=-1, OpenProcess=open_process, WaitForSingleObject=wait)
    monkeypatch.setitem(sys.modules, "_winapi", winapi)
    monkeypatch.setattr(worker_start, "sys", WINDOWS)
    monkeypatch.setattr(worker_start, "os", types.SimpleNamespace(_exit=lambda code: worker_ended.set()))
    monkeypatch.setattr(worker_start.signal, "signal", lambda *_: None)
    worker_start.start_worker(os.getpid())
    if not is_already_gone:
        assert waiting.wait(10)
        assert not worker_ended.is_set()
        parent_ended.set()
    assert worker_ended.wait(10)


@pytest.mark.parametrize(
    ("word", "on_windows", "elsewhere"),
    [
        ("2020-08-25T12:00-04:00", "2020-08-25T12:00-04:00", "2020-08-25T12:00-04:00"),
        ("O'Neil P&L", '"O\'Neil P&L"', "'O'\"'\"'Neil P&L'"),
        ("", '""', "''"),
        (r"S:\runs\may", r"S:\runs\may", r"'S:\runs\may'"),
        ("S:\\my runs\\", r'"S:\my runs\\"', r"'S:\my runs\'"),
        ('a "b" $c', '"a ""b"" $c"', "'a \"b\" $c'"),
    ],
)
def test_a_suggested_command_is_quoted_for_the_shell(monkeypatch, word, on_windows, elsewhere):
    for platform, expected in [("win32", on_windows), ("linux", elsewhere)]:
        monkeypatch.setattr(errors, "sys", types.SimpleNamespace(platform=platform))
        assert console.command_line("cd", word) == f"cd {expected}"


@pytest.mark.slow
def test_the_demo_suggests_its_folder_in_quotes(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert f"\n  {console.command_line('cd', 'my demo')}\n" in cli("demo", "my demo").out


@pytest.mark.parametrize("number", [5, 32])
@pytest.mark.slow
def test_a_scanner_that_holds_a_file_for_a_moment_is_waited_for(settle_toy, tmp_path, monkeypatch, number):
    refusals = {"rename": 2, "replace": 2}

    def held(method):
        real = getattr(Path, method)

        def move(path, target):
            if target.name in ("run", "report.html") and refusals[method]:
                refusals[method] -= 1
                raise windows_error(number)
            return real(path, target)

        return move

    for method in refusals:
        monkeypatch.setattr(Path, method, held(method))
    write_report(settle_toy(toy.write(tmp_path / "in"), out=tmp_path / "run"), tmp_path / "report.html")
    assert refusals == {"rename": 0, "replace": 0}
    assert trueup.open_run(tmp_path / "run").ledger.height and (tmp_path / "report.html").exists()


def test_a_share_that_cannot_sync_a_folder(settle_toy, tmp_path, monkeypatch):
    def fsync(descriptor):
        if stat.S_ISDIR(os.fstat(descriptor).st_mode):
            raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr(os, "fsync", fsync)
    assert settle_toy(toy.write(tmp_path / "in"), out=tmp_path / "run").ledger.height
