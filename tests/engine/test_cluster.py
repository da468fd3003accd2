"""A real scheduler and two worker processes, on loopback."""

import contextlib
import os
import subprocess
import sys

import distributed
import pytest

import trueup
from trueup import InputError, PluginError
from trueup.engine import worker as workers_side
from trueup.engine.columnar import partition

pytestmark = pytest.mark.slow


@contextlib.contextmanager
def worker(address):
    options = [
        "--host",
        "127.0.0.1",
        "--nthreads",
        "1",
        "--no-nanny",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
    ]
    process = subprocess.Popen(
        [sys.executable, "-m", "distributed.cli.dask_worker", address, *options],
        stderr=subprocess.DEVNULL,
        env=os.environ,
    )
    try:
        yield process
    finally:
        process.kill()
        process.wait()


@pytest.fixture
def cluster(monkeypatch):
    monkeypatch.setattr(partition, "PARTITION_ROWS", 1)
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=0, **local) as running,
        worker(running.scheduler_address) as one,
        worker(running.scheduler_address),
    ):
        running.wait_for_workers(2, timeout=60)
        yield running.scheduler_address, one


def test_the_ledger_is_the_local_one_also_when_a_worker_is_killed_midway(cluster, demo, tmp_path, monkeypatch):
    address, doomed = cluster
    monkeypatch.chdir(tmp_path)
    varied = {
        "vary": {"damap.iso_managed_eligible": [True], "rra.reference_margin": [0]},
        "only": "damap,rra,uplift_recovery",
    }
    assert trueup.compare(demo / "inputs", scheduler=address, **varied).lines.equals(
        trueup.compare(demo / "inputs", **varied).lines
    )

    def kill_after_the_first_task(stage, done, total):
        if stage == "Settling" and done == 1:
            assert total > 4
            doomed.kill()

    options = {"tariff": "nyiso-pi-eford", "scheduler": address, "progress": kill_after_the_first_task}
    trueup.settle(demo / "inputs", out=tmp_path / "killed", **options)
    assert (tmp_path / "killed" / "ledger.parquet").read_bytes() == (demo / "run" / "ledger.parquet").read_bytes()
    assert doomed.poll() is not None


def test_workers_with_other_plugin_versions_are_refused(cluster, demo, tmp_path, monkeypatch):
    ours = workers_side.signature
    monkeypatch.setattr(
        workers_side, "signature", lambda registry: ours(registry) | {"damap/esr": "plugin damap (trueup 9.9)"}
    )
    with pytest.raises(PluginError, match=r"other plugin versions are refused.*damap/esr"):
        trueup.settle(demo / "inputs", out=tmp_path / "run", scheduler=cluster[0])
    assert not any(tmp_path.iterdir())


def test_an_address_that_is_none(demo, tmp_path):
    with pytest.raises(InputError, match="cannot reach the scheduler"):
        trueup.settle(demo / "inputs", out=tmp_path / "run", scheduler="nonsense://127.0.0.1:1")


def test_workers_are_given_the_whole_markets_totals(cluster, demo, tmp_path):
    options = {"whole_market": True, "only": "uplift_recovery,load_regulation,underforecast_uplift"}
    local = trueup.settle(demo / "whole-market", **options).ledger
    assert local["settlement"].n_unique() == 3
    assert trueup.settle(demo / "whole-market", out=tmp_path / "run", scheduler=cluster[0], **options).ledger.equals(
        local
    )
