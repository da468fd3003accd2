"""Plugins that were written before the built-ins which now have their names, installed as a user has them.

`released/` holds the tutorial's plugins as the first release had them. They must never be edited.
"""

import shutil
import sys
import tomllib
from decimal import Decimal
from pathlib import Path

import pytest

import trueup
from trueup import InputError, Registry
from trueup.engine import worker
from trueup.engine.plan import Request
from trueup.engine.tasks import PlanSet

RELEASED = Path(__file__).with_name("released")
STORED = Path(__file__).parents[1] / "runs" / "stored" / "format-1" / "run"
FILES = {
    "tccs": "contract,participant,poi,pow,mw,first_day,last_day\nT1,ACME,WEST,N.Y.C.,10,2024-01-20,2024-01-20",
    "dam_prices": "location,hour_beginning,lbmp,loss,congestion\n"
    + "\n".join(f"WEST,2024-01-20 {h:02}:00,20,0,0\nN.Y.C.,2024-01-20 {h:02}:00,23,0,-3" for h in range(24)),
}
SITE_PLUGIN = """
from trueup import HOUR, Dated, Days, Entity, Parameter, Plugin, Settlement, Table, cents, columns

METERS = Table("load_meters", key=[columns.text("participant"), columns.hour()], columns=[columns.number("kwh")])
RATE = Parameter("start_up.prorate_by_energy", values=[Dated(2, source="a test")])
fee = Settlement("dam_reserves", entity=Entity("participant"), per=HOUR, uses=[METERS, RATE])
standard = fee.variant("standard", effective=Days("2005-02-01"), source="a test")
standard.step(name="amount")(lambda load_meters, prorate_by_energy: cents(load_meters.kwh * prorate_by_energy))
plugin = Plugin(api=1, variants=[standard])
"""


class Site:
    """A folder on the path, in which distributions are installed."""

    def __init__(self, folder):
        self.folder, self.modules = folder, []

    def install(self, name, source, entry_points):
        self.modules.append(name)
        sys.modules.pop(name, None)
        (self.folder / f"{name}.py").write_text(source)
        info = self.folder / f"{name}-0.1.0.dist-info"
        info.mkdir()
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 0.1.0\n")
        (info / "entry_points.txt").write_text("\n".join(["[trueup]", *map(" = ".join, entry_points.items())]))

    def install_released(self, name):
        project = tomllib.loads((RELEASED / name / "pyproject.toml").read_text())["project"]
        self.install(name, (RELEASED / name / name / "__init__.py").read_text(), project["entry-points"]["trueup"])

    def uninstall_all(self):
        for name in self.modules:
            sys.modules.pop(name, None)
            shutil.rmtree(self.folder / f"{name}-0.1.0.dist-info", ignore_errors=True)


@pytest.fixture
def site(tmp_path, monkeypatch):
    (tmp_path / "site").mkdir()
    monkeypatch.syspath_prepend(tmp_path / "site")
    made = Site(tmp_path / "site")
    yield made
    made.uninstall_all()


@pytest.fixture
def contracts(tmp_path):
    (tmp_path / "in").mkdir()
    for name, text in FILES.items():
        (tmp_path / "in" / f"{name}.csv").write_text(text)
    return tmp_path / "in"


def test_an_installed_plugin_keeps_the_name_of_its_tariff_even_when_left_out(site):
    site.install("studies", "", {"studies": "studies:plugin"})
    (site.folder / "studies.py").unlink()
    (package := site.folder / "studies").mkdir()
    (package / "nyiso-damap-esr.toml").write_text('extends = "nyiso"\ndescription = "Our own"')
    (package / "__init__.py").write_text(
        "import pathlib, trueup\n"
        "plugin = trueup.Plugin(api=1, tariffs=list(pathlib.Path(__file__).parent.glob('*.toml')))"
    )
    assert "nyiso-damap-esr" not in Registry.discover(without=["studies"], check=False).tariffs
    registry = Registry.discover(check=False)
    assert not registry.faults
    assert trueup.load_tariff("nyiso-damap-esr", registry=registry).description == "Our own"


def test_the_released_tutorial_keeps_its_settlement_and_its_runs(site, contracts, cli, tmp_path):
    site.install_released("tcc")
    site.install_released("damap_cap")
    tariff = tmp_path / "codes.toml"
    tariff.write_text('extends = "nyiso"\n[[codes]]\nsettlement = "tcc_rent"\nhourly = 77')
    run = trueup.settle(contracts, tariff=tariff, parameters={"damap.hourly_cap": 1}, out=tmp_path / "run")
    assert run.ledger["amount"].sum() == 720 and set(run.ledger["bill_code"]) == {"77"}
    notice = "tcc_rent stands aside for plugin tcc_rent (tcc 0.1.0)"
    assert notice in " ".join(run.notices) and notice in " ".join(trueup.check(contracts).notices)
    assert notice in " ".join(trueup.compare(contracts, vary={"damap.hourly_cap": [1]}).notices)
    assert notice in cli("rules").err

    site.uninstall_all()
    assert "is not loaded" in cli("explain", run.path, "tcc_rent", "T1", "2024-01-20").err
    assert cli("show", run.path, "--step", "tcc_rent.amount").code
    with pytest.raises(InputError, match=r"plugin tcc_rent \(tcc\), which is not installed"):
        trueup.resettle(run.path, tariff="nyiso")
    assert "T1" in cli("show", run.path).out


@pytest.mark.parametrize("without", ["tcc", "tcc_rent"])
def test_leaving_it_out_does_not_bring_the_built_in(site, without):
    site.install_released("tcc")
    registry = Registry.discover(without=[without], check=False)
    assert "tcc_rent" not in registry.settlements and "tccs" not in registry.tables


def test_a_plugin_that_cannot_be_imported_keeps_its_names(site):
    site.install("sites", f"import no_such_module\n{SITE_PLUGIN}", {"site_fee": "sites:plugin"})
    assert Registry.discover(check=False).faults
    registry = Registry.discover(without=["sites"], check=False)
    assert not registry.faults and "dam_reserves" not in registry.settlements and "load_meters" not in registry.tables


def test_a_worker_agrees_though_it_lacks_the_plugin_that_is_left_out(site):
    site.install("sites", SITE_PLUGIN, {"tcc_rent": "sites:plugin"})
    registry = Registry.discover(without=["sites"], check=False)
    assert "tcc_rent" in registry.settlements
    payload = worker.pack(PlanSet(registry, trueup.open_run(STORED).store, [], Request()))
    site.uninstall_all()
    rebuilt = worker._unpack(payload).registry
    assert rebuilt.settlements.keys() == registry.settlements.keys()
    assert rebuilt.precedence.lost == registry.precedence.lost


def test_released_settlements_carry_on_beside_a_plugin_with_the_new_names(site, inputs, tmp_path):
    for path in [*inputs.glob("load*"), inputs / "uplift_pools.csv"]:
        path.unlink()
    only = ["underforecast_uplift", "dam_bpcg", "rt_bpcg"]
    alone = trueup.settle(inputs, only=only)
    site.install("sites", SITE_PLUGIN, {"dam_reserves": "sites:plugin"})
    (inputs / "load_meters.csv").write_text("participant,hour_beginning,kwh\nACME,2020-08-25 10:00,1.5")
    run = trueup.settle(inputs, only=[*only, "dam_reserves"], parameters={"start_up.prorate_by_energy": 3})
    assert run.ledger.filter(settlement="dam_reserves")["amount"].to_list() == [Decimal("4.50")]
    assert run.ledger.filter(run.ledger["settlement"].is_in(only)).equals(alone.ledger)
    assert set(alone.ledger["settlement"]) == set(only)
    (notice,) = set(run.notices) - set(alone.notices)
    assert "load_balancing_energy" in notice and "stand aside for plugin dam_reserves (sites 0.1.0)" in notice
    trueup.write_templates(tmp_path / "empty")
    assert "kwh" in (tmp_path / "empty" / "load_meters.csv").read_text()


def test_a_run_of_the_release_is_resettled_with_the_settlements_that_it_had():
    first = trueup.open_run(STORED)
    true_up = trueup.resettle(first, tariff="nyiso-pi-eford", keep_going=True, whole_market=True)
    assert true_up.after.manifest.tariff.codes.keys() == first.manifest.tariff.codes.keys()
    assert "prorate" not in str([*true_up.differences, *true_up.lines["cause"]])
