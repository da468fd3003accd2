import polars as pl
import pytest

import trueup
from tests.support.scenes import installed
from trueup import testing
from trueup.engine.columnar.reached import columns_that_matter
from trueup.registry.settlement import tables_used
from trueup.testing import conformance


def test_every_settlement_pays_or_charges_something(demo):
    run = trueup.open_run(demo / "run")
    assert run.manifest.tariff.status == "in force"
    assert set(installed().settlements) - set(run.ledger["settlement"]) == {"performance_incentive"}


@pytest.mark.slow
def test_the_demo_can_be_run_again_but_never_replaces_a_users_work(cli, tmp_path):
    assert "synthetic" in cli("demo", tmp_path / "demo").out
    assert cli("demo", tmp_path / "demo").code == 0
    assert cli("check", tmp_path / "demo").code == 0
    (tmp_path / "demo" / "inputs" / "starts.csv").write_text("mine")
    assert cli("demo", tmp_path / "demo").code == cli("demo", tmp_path).code == 2
    assert (tmp_path / "demo" / "inputs" / "starts.csv").read_text() == "mine"


@pytest.mark.slow
def test_the_whole_markets_loads_bear_a_change_to_damap(demo):
    found = trueup.compare(
        demo / "whole-market",
        tariffs=["nyiso-damap-legacy", "nyiso-damap-esr"],
        parameters={"uplift.whole_market": True, "recovery.settlements": "damap"},
        only="damap,uplift_recovery",
    )
    changes = dict(found.lines.group_by("entity").agg(pl.col("change").sum()).rows())
    assert changes["PIER_BATTERY"] < 0 < changes["DEPOT_LOAD"] < changes["CITY_LOAD"]
    assert sum(changes.values()) == 0


def tables_read(variant):
    """Only these are given, as reading the rest of the demo would take most of the time."""
    if variant.is_plain:
        return tables_used(variant)
    bindings = columns_that_matter(installed().compile_without_values(variant))
    return [*variant.settlement.needed_tables, *(binding.table for binding in bindings)]


def one_of_each_kind():
    """A settlement for each entity, period and kind of step."""
    registry = installed()
    kinds = {
        (each.entity.name, each.per.name, variant.is_plain): name
        for name, each in sorted(registry.settlements.items())
        for variant in registry.variants[name].values()
    }
    return sorted(kinds.values())


@pytest.mark.parametrize("name", one_of_each_kind())
@pytest.mark.slow
def test_each_kind_of_built_in_plugin_conforms(name, demo, tmp_path, monkeypatch):
    monkeypatch.setattr(conformance, "DAYS_TRIED", 2)  # the first and the last, of the demo's four
    monkeypatch.setattr(conformance, "LINES_EXPLAINED", 2)
    variants, cases = list(installed().variants[name].values()), []
    whole = "whole_market = true" * (name == "performance_incentive")
    tables = {table.name for variant in variants for table in tables_read(variant)}
    for tariff in ("nyiso-pi-eford", "nyiso-pi-uol") if name == "performance_incentive" else ("nyiso",):
        (tmp_path / tariff / "inputs").mkdir(parents=True)
        for file in (file for file in (demo / "inputs").iterdir() if file.stem in tables):
            (tmp_path / tariff / "inputs" / file.name).symlink_to(file)
        (tmp_path / tariff / "case.toml").write_text(f'tariff = "{tariff}"\nonly = ["{name}"]\n{whole}')
        cases.append(testing.Case(tmp_path / tariff))
    plugin = trueup.Plugin(api=1, variants=variants)
    testing.check_plugin(plugin, cases, registry=installed())
