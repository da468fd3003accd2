"""What the commands print for the demo. After a change that is meant, read the diff of `pytest --snapshot-update`."""

import hashlib
import re
import shlex
import shutil

import pytest
from syrupy.extensions.single_file import SingleFileSnapshotExtension, WriteMode

import trueup

EXPLAINED = {
    "damap": "damap RIVER_CC 2020-08-26",
    "damap in full": "damap RIVER_CC 2020-08-26T17:00 --full",
    "a zero": "damap RIVER_CC 2020-08-25T10:00",
    "a guarantee": "dam_bpcg RIVER_CC 2020-08-24",
    "a real-time guarantee": "rt_bpcg HARBOR_GT 2020-08-25",
    "virtual bids": "virtual_supply_dam N.Y.C. 2020-08-25T15:00 --participant ALDER_TRADING",
    "plain Python": "underforecast_uplift J 2020-08-25 --participant ALDER_TRADING",
    "plain Python in full": "underforecast_uplift J 2020-08-25 --participant ALDER_TRADING --full",
}
COMMANDS = {
    "statement": "show run",
    "check": "check inputs",
    "resettle": "resettle run corrections --out again",
    "diff": "diff run revised --split",
    "history": "history run revised",
    "interest": "interest run revised --from 2020-09-10 --to 2021-01-10",
    "compare": "compare inputs --tariff nyiso --tariff legacy-damap.toml --set virtual.budget_rate=0.2",
    "grid": "compare inputs --only virtual_budget_charge --grid --vary virtual.budget_rate=0.1,0.2",
    "reconcile": "reconcile run statement.csv",
    "readings": "readings run statement.csv",
    **{f"explain {name}": f"explain run {arguments}" for name, arguments in EXPLAINED.items()},
}


class Text(SingleFileSnapshotExtension):
    _write_mode, file_extension = WriteMode.TEXT, "txt"


@pytest.fixture(scope="module")
def desk(demo, tmp_path_factory):
    folder = shutil.copytree(demo, tmp_path_factory.mktemp("desk") / "demo", ignore=shutil.ignore_patterns("run"))
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        trueup.resettle(trueup.settle("inputs", out="run"), "final-corrections", out="revised")
    return folder


@pytest.mark.parametrize("name", COMMANDS)
@pytest.mark.slow
def test_output(name, desk, cli, monkeypatch, snapshot):
    monkeypatch.chdir(desk)
    monkeypatch.setenv("COLUMNS", "120")
    done = cli(*shlex.split(COMMANDS[name]))
    text = f"$ trueup {COMMANDS[name]}\n{done.out}{done.err}exit {done.code}\n"
    assert re.sub(r" +\n", "\n", text) == snapshot.use_extension(Text)


def test_ledger(desk, cli, snapshot):
    lines = cli("show", desk / "run", "--format", "csv").out
    assert hashlib.sha256(lines.encode()).hexdigest() == snapshot
