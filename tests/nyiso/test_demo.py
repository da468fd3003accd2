import pytest

import trueup
from tests.support.scenes import installed
from trueup import testing


def test_every_settlement_pays_or_charges_something(demo):
    assert set(trueup.open_run(demo / "run").ledger["settlement"]) == set(installed().settlements)


def test_the_demo_can_be_run_again_but_never_replaces_a_users_work(cli, tmp_path):
    assert "synthetic" in cli("demo", tmp_path / "demo").out
    assert cli("demo", tmp_path / "demo").code == 0
    assert cli("check", tmp_path / "demo").code == 0
    (tmp_path / "demo" / "inputs" / "starts.csv").write_text("mine")
    assert cli("demo", tmp_path / "demo").code == cli("demo", tmp_path).code == 2
    assert (tmp_path / "demo" / "inputs" / "starts.csv").read_text() == "mine"


@pytest.mark.parametrize("name", sorted(installed().settlements))
def test_each_built_in_plugin_conforms(name, demo, tmp_path):
    cases = []
    for tariff in ("nyiso-pi-eford", "nyiso-pi-uol") if name == "performance_incentive" else ("nyiso",):
        (tmp_path / tariff).mkdir()
        (tmp_path / tariff / "inputs").symlink_to(demo / "inputs")
        (tmp_path / tariff / "case.toml").write_text(f'tariff = "{tariff}"\nonly = ["{name}"]')
        cases.append(testing.Case(tmp_path / tariff))
    plugin = trueup.Plugin(api=1, variants=list(installed().variants[name].values()))
    testing.check_plugin(plugin, cases, registry=installed())
