"""Plugins that were written before the built-ins which now have their names, installed as a user has them.

`released/` holds the tutorial's plugins as the first release had them. They must never be edited.
"""

import shutil
import sys
import tomllib
from pathlib import Path

import pytest

import trueup
from trueup import InputError

RELEASED = Path(__file__).with_name("released")
STORED = Path(__file__).parents[1] / "runs" / "stored" / "format-1" / "run"
FILES = {
    "tccs": "contract,participant,poi,pow,mw,first_day,last_day\nT1,ACME,WEST,N.Y.C.,10,2024-01-20,2024-01-20",
    "dam_prices": "location,hour_beginning,lbmp,loss,congestion\n"
    + "\n".join(f"WEST,2024-01-20 {h:02}:00,20,0,0\nN.Y.C.,2024-01-20 {h:02}:00,23,0,-3" for h in range(24)),
}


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


@pytest.mark.slow
def test_the_released_tutorial_keeps_its_settlement_and_its_runs(site, contracts, cli, tmp_path):
    site.install_released("tcc")
    site.install_released("damap_cap")
    tariff = tmp_path / "codes.toml"
    tariff.write_text('extends = "nyiso"\n[[codes]]\nsettlement = "tcc_rent"\nhourly = 77')
    with pytest.raises(trueup.PluginError, match=r"(?s)\(tcc 0.1.0\).*\(trueup .*add --without trueup:tcc_rent"):
        trueup.settle(contracts, tariff=tariff)
    options = {"parameters": {"damap.hourly_cap": 1}, "without": "trueup:tcc_rent"}
    run = trueup.settle(contracts, tariff=tariff, out=tmp_path / "run", **options)
    assert run.ledger["amount"].sum() == 720 and set(run.ledger["bill_code"]) == {"77"}
    assert "720.00" in cli("explain", run.path, "tcc_rent", "T1", "2024-01-20").out
    site.uninstall_all()
    assert "is not loaded" in cli("explain", run.path, "tcc_rent", "T1", "2024-01-20").err
    assert cli("show", run.path, "--step", "tcc_rent.amount").code
    with pytest.raises(InputError, match=r"plugin tcc_rent \(tcc\), which is not installed"):
        trueup.resettle(run.path, tariff="nyiso")
    assert "T1" in cli("show", run.path).out


@pytest.mark.slow
def test_a_run_of_the_release_is_resettled_with_the_settlements_that_it_had():
    first = trueup.open_run(STORED)
    true_up = trueup.resettle(first, tariff="nyiso-pi-eford", keep_going=True, whole_market=True)
    assert true_up.after.manifest.tariff.codes.keys() == first.manifest.tariff.codes.keys()
    assert "prorate" not in str([*true_up.differences, *true_up.lines["cause"]])
