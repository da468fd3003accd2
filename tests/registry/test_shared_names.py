"""A name has one meaning: among the loaded plugins, and between a stored run and the plugins that came after it."""

import re

import pytest

import trueup
from tests.support import sites
from tests.support.sites import USAGE, amounts, parameter, rule
from trueup import Plugin, Registry, Table, cents, columns
from trueup.testing import table

KEY = [columns.text("site"), columns.hour()]
OUR_SOLAR = Table("solar", key=KEY, columns=[columns.number("mwh", "MWh")], if_absent="it was dark")
THEIR_SOLAR = Table("solar", key=[columns.text("site")], columns=[columns.number("panels")])
OUR_RATE = parameter("levy.rate", 2)
THEIR_ROWS = table("site,panels\nMILL,5")


def plugin(*variants, **more):
    return Plugin(api=1, variants=variants, **more)


LEVY = plugin(rule(uses=[USAGE, OUR_RATE], amount=lambda usage, rate: cents(usage.mwh * rate)))
credit = rule("credit", uses=[OUR_SOLAR], amount=lambda solar: cents(solar.mwh))
rebate = rule("rebate", amount=lambda usage: cents(usage.mwh))
OURS = {"levy": LEVY, "credit": plugin(credit), "rebate": plugin(rebate)}
THEIR_REBATE = plugin(rule("rebate", amount=lambda usage: cents(100 * usage.mwh)))
PANELS = plugin(rule("panels", uses=[USAGE, THEIR_SOLAR], amount=lambda usage, solar: cents(usage.mwh * solar.panels)))


def settle(plugins, data=None, **options):
    return trueup.settle(data or sites.inputs(), registry=Registry.of(plugins), tariff=sites.TARIFF, **options)


@pytest.fixture
def earlier(tmp_path):
    """A run from before the rebate and the rate existed, opened with today's plugins."""
    old_levy = plugin(rule(amount=lambda usage: cents(usage.mwh * 2)))
    settle({"levy": old_levy}, out=tmp_path / "run")
    return trueup.open_run(tmp_path / "run", registry=Registry.of(OURS))


@pytest.mark.parametrize("tariff", [None, sites.TARIFF])
def test_a_resettlement_has_the_settlements_of_its_run(earlier, tariff):
    true_up = trueup.resettle(earlier, tariff=tariff)
    assert true_up.lines.is_empty()
    assert not [text for text in true_up.differences if not text.startswith("plugin code")]
    (notice,) = true_up.notices
    assert notice.endswith("resettle with --add rebate")
    added = trueup.resettle(true_up.after, tariff=tariff, add="rebate")
    assert added.lines["after"].to_list() == [10, 4] and not added.notices
    assert trueup.resettle(added.after, tariff=tariff).lines.is_empty()


def test_a_tariff_that_selects_a_new_settlement_adds_it(earlier, tmp_path):
    assert amounts(trueup.resettle(earlier, tariff=sites.selecting(rebate, tmp_path)).after, "rebate") == [10, 4]


def test_adding_to_a_run_of_only_some_settlements():
    assert trueup.resettle(settle(OURS, only="levy"), add="rebate").lines["after"].to_list() == [10, 4]


def test_a_parameter_that_a_run_never_knew_had_its_default(earlier):
    assert "parameter levy.rate 2 to 3" in trueup.resettle(earlier, parameters={"levy.rate": 3}).lines["cause"][0]
    against_fresh = trueup.diff(earlier, settle(OURS, sites.inputs(usage=sites.usage({"2024-01-20 00:00": 11}))))
    assert "levy.rate" not in str([*against_fresh.lines["cause"], *against_fresh.differences])


@pytest.mark.parametrize(
    ("theirs", "name", "holder"), [(THEIR_REBATE, "settlement rebate", "rebate"), (PANELS, "table solar", "credit")]
)
def test_a_name_in_two_plugins_is_an_error_that_names_both(theirs, name, holder):
    registry = Registry.of({**OURS, "theirs": theirs})
    (fault,) = registry.faults
    assert re.search(f"plugin theirs .*: the {name} is already defined by plugin {holder}", fault.cause)
    assert "--without theirs" in fault.cure and fault.cure.endswith(f"--without {holder}.")
    assert not registry.without(["theirs"]).faults and not registry.without([holder]).faults


def test_a_run_is_read_by_its_own_plugin_or_by_none(tmp_path):
    settle({"theirs": THEIR_REBATE}, out=tmp_path / "run")
    with_both = trueup.open_run(tmp_path / "run", registry=Registry.of({**OURS, "theirs": THEIR_REBATE}))
    assert with_both.explain("rebate", "MILL", "2024-01-20").agrees
    assert trueup.resettle(with_both).lines.is_empty()
    with_ours = trueup.open_run(tmp_path / "run", registry=Registry.of(OURS))
    assert amounts(with_ours, "rebate") == [1000, 400]
    with pytest.raises(trueup.TrueupError, match="not loaded"):
        with_ours.explain("rebate", "MILL", "2024-01-20")
    with pytest.raises(trueup.InputError, match=r"rebate with plugin theirs .* not installed"):
        trueup.resettle(with_ours)


def test_a_stored_table_is_not_read_as_another_plugins_of_its_name(tmp_path):
    settle({"levy": LEVY, "panels": PANELS}, sites.inputs(solar=THEIR_ROWS), out=tmp_path / "run")
    true_up = trueup.resettle(tmp_path / "run", registry=Registry.of({**OURS, "panels": PANELS}), without="panels")
    assert "solar" not in true_up.after.manifest.inputs.tables
    assert any("No loaded plugin reads solar" in notice for notice in true_up.notices)
