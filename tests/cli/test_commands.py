import contextlib
import json
import os
import subprocess
import sys

import pytest

COLUMNS = "operating_day,hour_beginning,participant,entity,settlement"


def test_help_does_not_load_polars():
    code = (
        "import atexit, sys, trueup.cli; atexit.register(lambda: print('polars' in sys.modules)); "
        "trueup.cli.main(['--help'])"
    )
    out = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert out.endswith("False\n")
    for command in [
        "demo",
        "settle",
        "show",
        "explain",
        "resettle",
        "diff",
        "compare",
        "reconcile",
        "report",
        "rules",
        "check",
        "template",
        "critical-days",
        "fetch",
        "new-plugin",
    ]:
        assert f"\n  {command} " in out


@pytest.mark.slow
def test_show(cli, demo):
    lines = cli("show", demo / "run", "--format", "csv")
    assert lines.out.startswith(
        f"{COLUMNS},variant,bill_code,amount\n2020-08-01,,CEDAR_POWER,NYC,capacity_auction,standard,,"
    )
    assert json.loads(cli("show", demo / "run", "--format", "json").out)[0]["amount"] == lines.rows[0]["amount"]
    assert {
        row["bill_code"]
        for row in cli("show", demo / "run", "--by", "day", "--format", "csv").rows
        if "damap" in row["settlement"]
    } == {"313"}
    step = cli("show", demo / "run", "--step", "rt_bpcg.basis_mw", "--format", "csv")
    assert step.out.startswith(
        "participant,entity,period_start,value\nCEDAR_POWER,HARBOR_GT,2020-08-24T15:00:00-04:00,"
    )


@pytest.mark.slow
def test_explain_goes_down_to_an_interval(cli, demo):
    explain = ["explain", demo / "run", "rt_bpcg", "HARBOR_GT"]
    short = cli(*explain, "2020-08-25").out
    assert len(short.partition("\n  Total ")[2].splitlines()) <= 48  # below its table, it fits a screen
    full = cli(*explain, "2020-08-25", "--full").out
    assert len(short.splitlines()) < len(full.splitlines()) < 330
    assert "A sum opens its largest term" in full
    for when in (["2020-08-25T17:22"], ["2020-08-25", "--interval", "17:22"]):
        assert "── 2020-08-25T17:21:52-04:00 to 17:25:00" in cli(*explain, *when, "--full").out
        assert "17:21:52 to 17:25 (one of" in cli(*explain, *when).out
    assert json.loads(cli(*explain, "2020-08-25", "--format", "json").out)["total"] == "2534.45"
    assert cli(*explain, "2020-08-25", "--format", "csv").rows[0]["value"] == "2534.45"


@pytest.mark.slow
def test_exit_codes_and_streams(cli, demo, inputs, tmp_path):
    (inputs / "meters.csv").write_text("".join((inputs / "meters.csv").read_text().splitlines(keepends=True)[:-1]))
    settle = ["settle", inputs, "--out", tmp_path / "run"]
    refused = cli(*settle)
    assert (refused.code, refused.out, (tmp_path / "run").exists()) == (2, "", False)
    assert cli("check", inputs).code == 2
    kept = cli(*settle, "--keep-going", "--tariff", "nyiso-pi-eford")
    assert (kept.code, "Gaps" in kept.out, "meters has no row" in kept.out) == (3, True, True)
    assert cli("diff", demo / "run", demo / "run").code == 0
    differing = cli("diff", demo / "run", tmp_path / "run", "--format", "csv")
    assert (differing.code, differing.out.partition("\n")[0]) == (1, f"{COLUMNS},before,after,change,cause")
    assert cli("resettle", tmp_path / "run", demo / "inputs" / "meters.csv", "--out", tmp_path / "whole").code == 0
    assert cli("diff", demo / "run", tmp_path / "whole").code == 0
    varied = cli(
        "compare",
        demo / "inputs",
        "--vary",
        "virtual.budget_rate=0,0.2",
        "--only",
        "virtual_budget_charge",
        "--format",
        "csv",
    )
    assert (varied.code, varied.out.partition("\n")[0]) == (0, f"{COLUMNS},before,after,change,tariff")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("settle nowhere --out r", "nowhere: does not exist"),
        ("settle inputs --out r --only dampa", "Did you mean damap?"),
        ("settle inputs --out r --set damap.iso_managed_eligible=maybe", "is true or false"),
        ("settle inputs --out r --set oops", "PARAMETER=VALUE"),
        ("settle inputs --out r --from 2020-08-26 --to 2020-08-25", "is after --to"),
        ("settle inputs --out r --from 2020-13-01", "is not a date"),
        ("settle inputs --out r --tariff nysio", "Did you mean nyiso?"),
        ("settle inputs --out statement.csv/r", "cannot be written"),
        ("show inputs", "is not a run folder"),
        ("explain run damap RIVER_C 2020-08-25", "Did you mean RIVER_CC?"),
        ("explain run damap RIVER_CC 2020-11-01T01:00", "is ambiguous"),
        ("explain run damap RIVER_CC soon", "is not a month"),
        ("report run --out run.pdf", "must end in .html or .xlsx"),
        ("resettle run --out r --replace meter", "Did you mean meters?"),
        ("critical-days inputs", "hold no load forecasts"),
        ("template inputs", "already exists"),
        ("new-plugin 9lives", "cannot be the name"),
        ("new-plugin damap", "already the name"),
    ],
)
@pytest.mark.slow
def test_bad_usage_gets_a_message_and_writes_nothing(arguments, message, cli, demo, monkeypatch):
    monkeypatch.chdir(demo)
    before = sorted(demo.rglob("*"))
    done = cli(*arguments.split())
    assert (done.code, message in done.err) == (2, True), done.err
    assert sorted(demo.rglob("*")) == before


@pytest.mark.slow
def test_a_filled_template_settles(cli, tmp_path):
    assert cli("template", tmp_path / "t").code == cli("check", tmp_path / "t").code == 0
    for name, row in (("virtuals", "P,J,2023-08-01 09:00,supply,,10"), ("dam_prices", "J,2023-08-01 09:00,29.27,,")):
        with (tmp_path / "t" / f"{name}.csv").open("a") as file:
            file.write(row + "\n")
    assert "292.70" in cli("settle", tmp_path / "t", "--out", tmp_path / "run").out


def test_rules_on_a_day(cli):
    rows = cli("rules", "--on", "2020-08-25", "--tariff", "nyiso-pi-uol", "--format", "csv").rows
    running = {row["name"]: row["variant"] for row in rows if row["kind"] == "settlement"}
    assert (running["damap"], running["damap_lrr"], running["performance_incentive"]) == ("legacy", "legacy", "uol")
    assert [(row["value"], row["basis"]) for row in rows if row["name"] == "virtual.budget_rate"] == [
        ("0.0862", "secondary")
    ]


@pytest.mark.skipif(sys.platform == "win32", reason="it needs a pseudo-terminal")
@pytest.mark.slow
def test_progress_is_shown_on_a_terminal(demo, tmp_path):
    ours, theirs = os.openpty()
    command = [sys.executable, "-m", "trueup", "settle", demo / "inputs", "--only", "mob", "--out", tmp_path / "run"]
    process = subprocess.Popen(command, stderr=theirs, stdout=subprocess.PIPE, env=os.environ | {"TERM": "xterm"})
    os.close(theirs)
    drawn = b""
    with contextlib.suppress(OSError):
        while piece := os.read(ours, 2**16):
            drawn += piece
    assert b"Settling" in drawn
    assert b"Settling" not in process.communicate()[0]
