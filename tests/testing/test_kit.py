import itertools
import os
import shutil
import subprocess
import sys

import pytest

from tests.support import toy
from trueup import DAY, Dated, Days, Entity, Line, Parameter, Plugin, Registry, Settlement, testing

EXPECTED = 'tariff = "orchard"\n[[lines]]\nsettlement = "wage"\nentity = "P2"\namount = 1.50\n'


def case(tmp_path, text=EXPECTED):
    toy.write(tmp_path / "inputs")
    (tmp_path / "case.toml").write_text(text)
    return testing.Case(tmp_path)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (EXPECTED.replace("1.50", "1.51"), "comes to 1.50, not 1.51"),
        (EXPECTED.replace("wage", "tip").replace("1.50", "0"), "was not settled, which is not zero"),
        (
            EXPECTED
            + '[[steps]]\nname = "wage.paid_kg"\nentity = "P1"\nperiod_start = 2023-08-01T09:00:00-04:00\nvalue = 8',
            "is 10, not 8",
        ),
        ('tariff = "orchard"', "expects nothing"),
    ],
)
def test_a_case_fails_when_it_should(text, message, toy_registry, tmp_path):
    assert case(tmp_path).check(toy_registry).ledger.height
    with pytest.raises(AssertionError, match=message):
        case(tmp_path, text).check(toy_registry)


def unruly(amount, uses=()):
    made = Settlement("unruly", entity=Entity("picker", activity=[toy.HARVEST]), per=DAY, uses=[toy.HARVEST, *uses])
    variant = made.variant("v", effective=Days(), source="a test")
    variant.plain(name="lines")(lambda book, day: [Line("CREW_A", "P1", day)])
    variant.plain(name="amount")(amount)
    return Plugin(api=1, variants=[variant])


COUNTER = itertools.count(1)


@pytest.mark.parametrize(
    ("plugin", "messages"),
    [
        (unruly(lambda book, line: next(COUNTER)), ["determinism", "row order", "range independence", "explain"]),
        (unruly(lambda book, line: 0), ["no case gives a line under variant v"]),
        (
            unruly(lambda book, line: 1, [Parameter("a.b", values=[Dated(1, source="")])]),
            ["a value of a.b has no source"],
        ),
        (Plugin(api=0), ["do not load"]),
    ],
)
def test_the_conformance_check_fails_when_it_should(plugin, messages, tmp_path):
    with pytest.raises(AssertionError) as error:
        testing.check_plugin(plugin, [case(tmp_path)], registry=Registry.of({**toy.PLUGINS, "unruly": plugin}))
    assert all(message in str(error.value) for message in messages)


@pytest.mark.slow
def test_a_new_plugin_installs_shows_in_rules_and_passes_its_tests(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert cli("new-plugin", "station-service").code == 0
    subprocess.run(
        [
            sys.executable,
            "-m",
            "uv",
            "pip",
            "install",
            "--quiet",
            "--python",
            sys.executable,
            "--target",
            "site",
            "./station-service",
        ],
        check=True,
    )
    shutil.rmtree("station-service/src")
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}

    def python(*arguments):
        return subprocess.run(
            [sys.executable, "-m", *arguments], env=environment, capture_output=True, text=True, check=True
        ).stdout

    assert "with_allowance" in python("trueup", "rules")
    assert "2 passed" in python("pytest", "station-service")
