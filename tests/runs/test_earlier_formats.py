"""Runs that earlier releases stored. Never regenerate these folders: a new format adds one."""

import json
from decimal import Decimal
from pathlib import Path

import pytest

import trueup
from trueup.runs.ledger import when_of
from trueup.testing import table

STORED = Path(__file__).with_name("stored")
RELEASES = [STORED / "format-1-eb7bd49", STORED / "format-1-00336bf"]
each_release = pytest.mark.parametrize("stored", RELEASES, ids=lambda path: path.name)


@pytest.mark.parametrize("stored", sorted(STORED.glob("format-*")), ids=lambda path: path.name)
@pytest.mark.slow
def test_it_shows_and_explains_every_line_as_it_was_settled(stored, cli, tmp_path):
    assert cli("show", stored / "run", "--format", "csv").out == (stored / "ledger.csv").read_text()
    run = trueup.open_run(stored / "run")
    assert run.manifest.id == json.loads((stored / "run" / "manifest.json").read_text())["id"]
    for line in run.ledger.iter_rows(named=True):
        explanation = run.explain(line["settlement"], line["entity"], when_of(line), participant=line["participant"])
        assert explanation.agrees and Decimal(explanation.total) == line["amount"], str(explanation)
    assert cli("report", stored / "run", "--out", tmp_path / "page.html").code == 0


@each_release
@pytest.mark.slow
def test_resettling_it_stops_until_the_user_says_what_it_took_for_granted(stored, cli, tmp_path):
    arguments = "resettle", stored / "run", "--out", tmp_path / "again", "--format", "csv"
    stopped = cli(*arguments)
    assert stopped.code == 2 and "--complete starts" in stopped.err and "--complete dam_schedules" in stopped.err
    arguments += "--complete", "starts,dam_schedules,load_schedules,load_meters"
    assert "--whole-market" in cli(*arguments).err and not (tmp_path / "again").exists()
    again = cli(*arguments, "--whole-market")
    assert (again.code, again.rows) == (0, [])
    assert json.loads((tmp_path / "again" / "manifest.json").read_text())["format_version"] == 2


@each_release
@pytest.mark.slow
def test_its_blank_locations_keep_meaning_the_zone(stored):
    run, options = trueup.open_run(stored / "run"), {"complete": "starts,dam_schedules,load_schedules,load_meters"}
    assert run.input("resources")["location"].to_list() == ["N.Y.C.", "N.Y.C."]
    second = trueup.resettle(run, whole_market=True, **options).after
    correction = {"dam_prices": table("location,hour_beginning,lbmp\nJ,2023-08-01 09:00,31")}
    assert trueup.resettle(second, correction).lines.filter(settlement="dam_energy")["change"].item() == 10


@pytest.mark.slow
def test_a_run_with_gaps_resettles_and_its_tariff_file_loads(cli, tmp_path):
    stored = STORED / "format-1"
    options = "--whole-market", "--complete", "dam_schedules"
    again = cli("resettle", stored / "run", "--out", tmp_path / "again", "--format", "csv", *options)
    assert (again.code, again.rows) == (3, [])
    assert cli("rules", "--tariff", stored / "tariff.toml").code == 0


@pytest.mark.slow
def test_a_run_with_a_layout_and_a_grid_takes_a_correction(tmp_path):
    run = trueup.open_run(STORED / "with-layout")
    assert "(column Net kWh)" in str(run.explain("balancing_energy", "RIVER_CC", "2023-08-01T14:45"))
    (tmp_path / "historian2.csv").write_text("Timestamp,Tag,Net MW,Setpoint,UOL\n2023-08-01 13:35,RIV1,70,60,120\n")
    lines = trueup.resettle(run, tmp_path / "historian2.csv", complete="starts").lines
    changes = lines.filter(settlement="balancing_energy")["change"]
    assert [str(change) for change in changes] == ["-24.00"]  # 6.4 MW less at $45 for five minutes
