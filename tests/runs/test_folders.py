"""A run folder is whole, or is said not to be."""

import json
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import trueup
from tests.support import toy
from trueup import RunError
from trueup.runs import folder


@pytest.fixture
def run(settle_toy, tmp_path):
    return settle_toy(toy.write(tmp_path / "in"), out=tmp_path / "run")


def test_overwrite_replaces_only_a_run_folder(run, settle_toy, tmp_path):
    def again(out, **options):
        return settle_toy(tmp_path / "in", out=out, only="levy", **options)

    with pytest.raises(RunError, match="--overwrite"):
        again(run.path)
    with pytest.raises(RunError, match="is not a run folder"):
        again(tmp_path / "in", overwrite=True)
    (run.path / "my notes.txt").touch()
    with pytest.raises(RunError, match=r"my notes\.txt"):
        again(run.path, overwrite=True)
    (run.path / "my notes.txt").unlink()
    again(run.path, overwrite=True)
    assert set(trueup.open_run(run.path).ledger["settlement"]) == {"levy"}
    assert sorted(child.name for child in tmp_path.iterdir()) == ["in", "run"]


def flip_a_byte(file):
    data = bytearray(file.read_bytes())
    data[len(data) // 2] ^= 1
    file.write_bytes(data)


@pytest.mark.parametrize("name", ["manifest.json", "ledger.parquet", "inputs/harvest/00000.parquet"])
@pytest.mark.parametrize("harm", [flip_a_byte, Path.unlink, lambda file: file.write_bytes(file.read_bytes()[:-9])])
def test_damage_is_said_to_be_so(run, toy_registry, name, harm):
    harm(run.path / name)
    with pytest.raises(RunError, match="the run is damaged"):
        trueup.open_run(run.path, registry=toy_registry).explain("wage", "P1", "2023-08-01")


def test_a_newer_format_is_said_to_be_so(run):
    manifest = run.path / "manifest.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"format_version": 3, "novelty": 1}))
    with pytest.raises(RunError, match="newer than this trueup's"):
        trueup.open_run(run.path)


SETTLE_AND_DIE = """
import os, sys, trueup
from tests.support import toy
events = iter(range(10**6))
def die_at(event, arguments):
    if event in ("os.rename", "os.mkdir", "os.rmdir", "ctypes.dlsym") and next(events) == int(sys.argv[3]):
        os._exit(9)
registry = trueup.Registry.of(toy.PLUGINS)
trueup.settle
sys.addaudithook(die_at)
trueup.settle(sys.argv[1], out=sys.argv[2], overwrite=True, only="levy", tariff="orchard", registry=registry)
"""


@pytest.mark.slow
def test_a_kill_at_any_moment_leaves_the_old_run_or_the_new(run, tmp_path):
    seen = []
    for moment in range(0, 100, 2):
        done = subprocess.run(
            [sys.executable, "-c", SETTLE_AND_DIE, tmp_path / "in", run.path, str(moment)],
            check=False,
            cwd=Path(__file__).parents[2],
        )
        seen.append((done.returncode, trueup.open_run(run.path).ledger["settlement"].n_unique()))
        if not done.returncode:
            break
    assert set(seen) == {(9, 2), (9, 1), (0, 1)}
    assert not list(tmp_path.glob(".trueup-work-*/lock"))


def test_half_a_swap_is_undone_where_the_system_has_no_exchange(run, settle_toy, tmp_path, monkeypatch):
    monkeypatch.setattr(folder, "_RENAME_EXCHANGE", 2**20)
    settle_toy(tmp_path / "in", out=run.path, overwrite=True, only="levy")
    run.path.rename(tmp_path / ".run.trueup-old")
    assert set(trueup.open_run(run.path).ledger["settlement"]) == {"levy"}


@pytest.mark.skipif(sys.platform == "win32", reason="it stands in for a full disk with a limit on the size of files")
@pytest.mark.parametrize("room", [0, 5_000, 22_000])
@pytest.mark.slow
def test_a_full_disk_leaves_the_old_run(demo, tmp_path, room):
    old = shutil.copytree(demo / "run", tmp_path / "run")
    limited = f"import resource as r, trueup.cli as c; r.setrlimit(r.RLIMIT_FSIZE, ({room},) * 2); c.main()"
    done = subprocess.run(
        [sys.executable, "-B", "-c", limited, "settle", demo / "inputs", "--out", old, "--overwrite"],
        capture_output=True,
        text=True,
        check=False,
    )
    assert (done.returncode, "cannot be written" in done.stderr, "Traceback" in done.stderr) == (2, True, False)
    assert trueup.open_run(old).manifest == trueup.open_run(demo / "run").manifest
    assert [child.name for child in tmp_path.iterdir()] == ["run"]


@pytest.mark.parametrize("overwrite", [False, True])
def test_of_several_runs_aimed_at_one_folder_one_is_there_whole(settle_toy, tmp_path, overwrite):
    inputs = toy.write(tmp_path / "in")

    def attempt(bonus):
        try:
            return settle_toy(
                inputs, out=tmp_path / "run", overwrite=overwrite, parameters={"wage.rain_bonus": bonus}
            ).manifest
        except RunError:
            return None

    with ThreadPoolExecutor(4) as pool:
        finished = [manifest for manifest in pool.map(attempt, range(4)) if manifest]
    assert len(finished) == (4 if overwrite else 1)
    assert trueup.open_run(tmp_path / "run").manifest in finished
    assert trueup.open_run(tmp_path / "run").ledger.height == 7


def test_a_run_without_a_folder_can_be_saved_and_cleans_up_after_itself(settle_toy, tmp_path):
    run = settle_toy(toy.write(tmp_path / "in"))
    path, saved = run.path, run.save(tmp_path / "kept")
    assert saved.ledger.equals(run.ledger)
    del run
    assert not path.exists()
