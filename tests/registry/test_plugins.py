"""Every load-time check, and that a fault names its plugin."""

import sys
import types
from fractions import Fraction

import pytest

import trueup
from tests.support import toy
from trueup import (
    DAY,
    HOUR,
    Days,
    Entity,
    Line,
    Plugin,
    PluginError,
    Registry,
    Settlement,
    Table,
    cents,
    columns,
    total,
    where,
)
from trueup.plugin import hookimpl


def settlement(name="extra", **options):
    return Settlement(name, **{"entity": toy.PICKER, "per": HOUR, "uses": [toy.HARVEST], **options})


def variant(of=None, name="v", days=None, **steps):
    made = (of or settlement()).variant(name, effective=days or Days(), source="a test")
    for step, function in (steps or {"amount": lambda harvest: harvest.weight_kg}).items():
        made.step(name=step)(function)
    return made


def fault(*variants, api=1, **more):
    registry = Registry.of({**toy.PLUGINS, "stranger": Plugin(api=api, variants=variants, **more)})
    assert set(registry.settlements) == {"wage", "levy", "tip"}
    with pytest.raises(PluginError) as error:
        registry.require_whole()
    assert "plugin stranger" in str(error.value)
    assert "--without stranger" in str(error.value)
    return str(error.value)


@pytest.mark.parametrize(
    ("steps", "message"),
    [
        ({"amount": lambda harvest: harvest.weight_kg * 0.1}, 'the float 0.1 is not exact. Write Decimal("0.1")'),
        ({"amount": lambda harvset: harvset}, "unknown input harvset. Did you mean harvest?"),
        ({"amount": lambda harvest: harvest.weight}, "has no column weight. Did you mean weight_kg?"),
        ({"amount": lambda harvest: where(harvest.grade == "cidre", 1, 0)}, "never 'cidre'. Did you mean cider?"),
        ({"amount": lambda harvest: max(harvest.weight_kg, 0)}, "has no single truth"),
        ({"amount": lambda harvest: harvest.rained + 1}, "needs a number, but was given a condition"),
        ({"amount": lambda harvest: {}["oops"]}, "KeyError: 'oops'"),
        ({"amount": lambda a: a, "a": lambda b: b, "b": lambda a: a}, "cycle: extra.a → extra.b → extra.a"),
        ({"total": lambda harvest: harvest.weight_kg}, "has no step named amount"),
        ({"amount": lambda harvest: total(1 / harvest.weight_kg, per=DAY)}, "cannot take an unrounded quotient"),
    ],
)
def test_a_fault_in_a_step(steps, message):
    assert message in fault(variant(**steps))


def test_a_fault_gives_its_file_and_line():
    assert "test_plugins.py, line" in fault(variant(amount=lambda harvest: cents(0.5)))


def test_a_line_of_the_wrong_grain():
    assert "but a line is a number per day" in fault(variant(settlement(per=DAY)))


def test_overlapping_ranges_and_gaps_name_both_sides():
    of = settlement()
    first = variant(of, "first", Days(None, "2020-01-31"))
    assert "first (to 2020-01-31) and second (from 2020-01-31) of extra both cover 2020-01-31" in fault(
        first, variant(of, "second", Days("2020-01-31"))
    )
    assert "covers 2020-02-01, between first (to 2020-01-31) and second" in fault(
        first, variant(of, "second", Days("2020-02-02"))
    )


def test_duplicate_names_name_the_other_plugin():
    assert "the settlement wage is already defined by plugin wage" in fault(variant(settlement("wage")))
    assert "the table harvest is already defined by plugin wage" in fault(
        tables=[Table("harvest", key=[columns.day()])]
    )
    assert "wage has another variant named new, from plugin wage" in fault(toy.old.revise("new", source="a test"))


def test_another_api_version():
    assert "written for plugin API version 2, and this trueup offers version 1" in fault(api=2)


def test_a_strangers_variant_runs_only_where_a_tariff_selects_it(settle_toy, tmp_path):
    doubled = toy.new.revise("doubled", effective=Days("2023-01-01"), source="a test")
    doubled.step(name="paid_kg")(lambda paid_kg: 2 * paid_kg)
    registry, folder = Registry.of({"aaa": Plugin(api=1, variants=[doubled]), **toy.PLUGINS}), toy.write(tmp_path)
    assert settle_toy(folder, registry=registry).ledger.equals(settle_toy(folder).ledger)
    (tmp_path / "t.toml").write_text('extends = "orchard"\n[[rules]]\nsettlement = "wage"\nvariant = "doubled"')
    assert (
        settle_toy(folder, registry=registry, tariff=tmp_path / "t.toml").ledger.filter(settlement="wage")["amount"][0]
        == 20
    )


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (lambda book, line: 1 / 0, "ZeroDivisionError"),
        (lambda book, line: float(Fraction(1, 3)), "gives the float"),
        (lambda book, line: book.rows(toy.PRICES), "not in the settlement's uses"),
    ],
)
def test_a_fault_in_a_plain_step_stops_the_run(step, message, settle_toy, tmp_path):
    made = settlement(entity=Entity("picker", activity=[toy.HARVEST]), per=DAY).variant(
        "v", effective=Days(), source="a test"
    )
    made.plain(name="lines")(lambda book, day: [Line("CREW_A", "P1", day)])
    made.plain(name="amount")(step)
    with pytest.raises(PluginError, match=f"(?s)plugin stranger.*step extra.amount.*{message}"):
        settle_toy(
            toy.write(tmp_path), registry=Registry.of({**toy.PLUGINS, "stranger": Plugin(api=1, variants=[made])})
        )


@pytest.fixture
def broken(tmp_path, monkeypatch):
    """An installed distribution whose plugin and command cannot be imported."""
    (info := tmp_path / "site" / "shaky-1.2.dist-info").mkdir(parents=True)
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: shaky\nVersion: 1.2\n")
    (info / "entry_points.txt").write_text(
        "[trueup]\nwobble = wobble:plugin\n[trueup.commands]\nwobble = wobble:command\n"
    )
    (tmp_path / "site" / "wobble.py").write_text("import not_installed_anywhere\n")
    monkeypatch.syspath_prepend(tmp_path / "site")
    yield
    sys.modules.pop("wobble", None)


def test_a_plugin_that_is_left_out_is_never_imported(broken, tmp_path):
    (tmp_path / "site" / "wobble.py").write_text(f"open({str(tmp_path / 'imported')!r}, 'w').close()")
    assert Registry.discover(without=["wobble"], check=False).left_out == ["wobble"]
    assert not (tmp_path / "imported").exists()


@pytest.mark.slow
def test_a_broken_plugin_stops_settle_but_not_help_or_rules(broken, cli, demo, tmp_path, monkeypatch):
    assert cli("--help").code == 0
    rules = cli("rules")
    assert (rules.code, "damap" in rules.out, "plugin wobble (shaky 1.2)" in rules.err) == (0, True, True)
    settle = ["settle", demo / "inputs", "--only", "mob", "--out", tmp_path / "run", "--overwrite"]
    refused = cli(*settle)
    assert (refused.code, (tmp_path / "run").exists()) == (2, False)
    assert "ModuleNotFoundError" in refused.err
    assert "wobble.py, line 1" in refused.err
    assert "left out, as asked" in cli(*settle, "--without", "wobble").err
    monkeypatch.setenv("TRUEUP_WITHOUT", "shaky")
    assert cli(*settle).code == 0
    assert not trueup.rules().faults


def module_with(**functions):
    module = types.ModuleType("stranger")
    vars(module).update(functions)
    return module


def test_a_module_with_hooks_is_a_plugin(settle_toy, tmp_path):
    module = module_with(trueup_variants=hookimpl(lambda: (yield variant())), trueup_readers=hookimpl(lambda: None))
    run = settle_toy(toy.write(tmp_path), registry=Registry.of({**toy.PLUGINS, "stranger": module}), only="extra")
    assert run.ledger["amount"].to_list() == [10, 1234.5, 10]


@pytest.mark.parametrize(
    ("functions", "message"),
    [
        ({}, "or a module with hooks"),
        ({"trueup_variants": list}, "trueup_variants lacks the decorator @hookimpl"),
        ({"trueup_variant": hookimpl(lambda: None)}, "no hook named trueup_variant. Did you mean trueup_variants?"),
        ({"trueup_variants": hookimpl(lambda registry: [])}, "registry"),
        ({"trueup_variants": hookimpl(lambda: variant())}, "must be a list"),
        ({"trueup_tables": hookimpl(lambda: None), "api": 2}, "written for plugin API version 2"),
    ],
)
def test_a_module_whose_hooks_would_offer_nothing(functions, message):
    (found,) = Registry.of({"stranger": module_with(**functions)}).faults
    assert message in found.cause
