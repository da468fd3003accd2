"""What gives way leaves its name to other plugins, in the registry and in stored runs."""

import pytest

import trueup
from tests.support import sites
from tests.support.sites import USAGE, amounts, parameter, plain_rule, revision, rule
from trueup import DAY, InputError, Plugin, Reader, Registry, Table, cents, columns
from trueup.testing import table

KEY = [columns.text("site"), columns.hour()]
OUR_SOLAR = Table("solar", key=KEY, columns=[columns.number("mwh", "MWh")], if_absent="it was dark", gives_way=True)
THEIR_SOLAR = Table("solar", key=[columns.text("site")], columns=[columns.number("panels")])
OUR_RATE = parameter("levy.rate", 2, gives_way=True)
THEIR_RATE = parameter("levy.rate", 7)
THEIR_ROWS = table("site,panels\nMILL,5")
OUR_ROWS = table("site,hour_beginning,mwh\nMILL,2024-01-20 00:00,3")
NEW = {"gives_way": True}


def plugin(*variants, **more):
    return Plugin(api=1, variants=variants, **more)


LEVY = plugin(rule(uses=[USAGE, OUR_RATE], amount=lambda usage, rate: cents(usage.mwh * rate)))
credit = rule("credit", uses=[OUR_SOLAR], options=NEW, amount=lambda solar: cents(solar.mwh))
rebate = rule("rebate", options=NEW, amount=lambda usage: cents(usage.mwh))
OURS = {"levy": LEVY, "credit": plugin(credit), "rebate": plugin(rebate)}
THEIR_REBATE = plugin(rule("rebate", amount=lambda usage: cents(100 * usage.mwh)))
PANELS = plugin(rule("panels", uses=[USAGE, THEIR_SOLAR], amount=lambda usage, solar: cents(usage.mwh * solar.panels)))


def settle(plugins, data=None, **options):
    return trueup.settle(data or sites.inputs(), registry=Registry.of(plugins), tariff=sites.TARIFF, **options)


@pytest.mark.parametrize("plugins", [{**OURS, "theirs": THEIR_REBATE}, {"theirs": THEIR_REBATE, **OURS}])
def test_the_other_settlement_wins_in_any_order(plugins):
    run = settle(plugins)
    assert amounts(run, "rebate") == [1000, 400]
    assert [notice for notice in run.notices if "aside" in notice] == [
        "rebate stands aside for plugin theirs (not installed), which has its own meaning for the settlement rebate"
    ]


def test_what_builds_on_it_or_reads_files_for_it_stands_aside_too():
    bonus = rule("bonus", uses=[credit.settlement], amount=lambda credit: credit.amount)
    within = Table("shade", key=KEY, within=OUR_SOLAR, gives_way=True)
    reader = Reader("inverter", layout={"yield": "Yield"}, read=lambda batch: {})
    only_here = Table("weather", key=[columns.day()], gives_way=True)
    more = {
        "bonus": plugin(bonus, tables=[only_here]),
        "revised": plugin(revision(credit)),
        "files": plugin(tables=[within], readers=[reader]),
    }
    registry = Registry.of({**more, **OURS, "theirs": PANELS})
    assert not registry.faults and not registry.readers
    assert set(registry.settlements) == {"levy", "rebate", "panels"}
    assert set(registry.tables) == {"sites", "usage", "solar"} and registry.tables["solar"] is THEIR_SOLAR
    assert registry.notices[0].startswith("plugin files, credit, plugin revised, bonus stand aside for plugin theirs")


def test_plain_steps_find_a_lost_table_absent():
    def amount(book, line):
        return 1 + 10 * book.has(OUR_SOLAR) + 100 * len(book.rows(OUR_SOLAR)) + 1000 * len(book.days(OUR_SOLAR))

    fee = plugin(plain_rule(amount, name="fee", per=DAY, uses=[USAGE, OUR_SOLAR], options={"needs": [USAGE]}))
    assert amounts(settle({"fee": fee}, sites.inputs(solar=OUR_ROWS)), "fee") == [1111]
    run = settle({"fee": fee, "theirs": PANELS}, sites.inputs(solar=THEIR_ROWS))
    assert amounts(run, "fee") == [1] and amounts(run, "panels") == [50, 20]
    (notice,) = run.notices
    assert notice.startswith("the table solar of fee stands aside for plugin theirs")
    assert run.explain("fee", "MILL", "2024-01-20").agrees


def test_any_other_use_of_a_lost_table_is_a_fault():
    fee = plugin(rule("fee", uses=[OUR_SOLAR], amount=lambda solar: cents(solar.mwh)))
    (fault,) = Registry.of({"fee": fee, "theirs": PANELS}).faults
    assert "plugin fee" in fault.cause and "the table solar is already defined by plugin theirs" in fault.cause


def test_a_lost_parameter_keeps_its_own_value():
    theirs = plugin(rule("toll", uses=[USAGE, THEIR_RATE], amount=lambda usage, rate: cents(usage.mwh * rate)))
    run = settle({**OURS, "theirs": theirs}, parameters={"levy.rate": 9})
    assert amounts(run) == [20, 8] and amounts(run, "toll") == [90, 36]
    assert "the parameter levy.rate of levy stands aside for plugin theirs" in run.notices[-1]
    gone = trueup.open_run(run.path, registry=Registry.of(OURS))
    explanation = gone.explain("levy", "MILL", "2024-01-20")
    assert explanation.agrees and not explanation.parameters
    assert trueup.resettle(gone, without="theirs").lines["settlement"].unique().to_list() == ["toll"]


def test_plain_steps_keep_a_lost_parameters_own_value():
    def amount(book, line):
        return book.parameter(OUR_RATE)

    fee = plugin(plain_rule(amount, name="fee", per=DAY, uses=[USAGE, OUR_RATE]))
    theirs = plugin(parameters=[parameter("levy.rate")])
    assert amounts(settle({"fee": fee, "theirs": theirs}), "fee") == [2]
    run = settle({"fee": fee, "theirs": theirs}, parameters={"levy.rate": 9})
    assert amounts(run, "fee") == [2] and run.explain("fee", "MILL", "2024-01-20").agrees
    assert "the parameter levy.rate of fee stands aside for plugin theirs" in run.notices[-1]
    assert "no line reads levy.rate" in run.notices[0]
    assert amounts(settle({"fee": fee, "theirs": theirs}, without="theirs"), "fee") == [2]


def test_a_plugin_that_is_left_out_or_broken_keeps_its_names():
    assert not amounts(settle({**OURS, "theirs": THEIR_REBATE}, without="theirs"), "rebate")
    with pytest.raises(InputError, match="no settlement named 'rebate'") as error:
        settle({**OURS, "theirs": THEIR_REBATE}, without="theirs", only="rebate")
    assert "rebate stands aside" in error.value.notices[0]
    broken = Registry.of({**OURS, "theirs": plugin(rule("rebate", amount=lambda usage: 0.5))})
    assert broken.faults and "rebate" not in broken.settlements


def test_a_run_keeps_the_other_plugins_names_when_that_is_gone():
    first = settle({**OURS, "theirs": THEIR_REBATE, "panels": PANELS}, sites.inputs(solar=THEIR_ROWS))
    run = trueup.open_run(first.path, registry=Registry.of(OURS))
    with pytest.raises(InputError, match="the plugin that settled rebate is not loaded"):
        run.explain("rebate", "MILL", "2024-01-20")
    with pytest.raises(InputError):
        run.step("rebate.amount")
    with pytest.raises(InputError, match="no table named 'solar'"):
        run.input("solar")
    with pytest.raises(InputError, match="rebate with plugin theirs"):
        trueup.resettle(run)
    with pytest.raises(InputError, match="stand aside for the stored run"):
        trueup.resettle(run, without="theirs,panels", add="rebate")
    child = trueup.resettle(run, without="theirs,panels").after
    grandchild = trueup.resettle(trueup.open_run(child.path, registry=Registry.of(OURS))).after
    assert set(child.ledger["settlement"]) == set(grandchild.ledger["settlement"]) == {"levy"}


def test_a_run_keeps_our_names_when_another_plugin_takes_them_later():
    first = settle(OURS, sites.inputs(solar=OUR_ROWS))
    later = {**OURS, "theirs": THEIR_REBATE, "panels": PANELS}
    run = trueup.open_run(first.path, registry=Registry.of(later))
    assert run.explain("rebate", "MILL", "2024-01-20").agrees
    assert trueup.resettle(run).lines.is_empty()
    other = settle(later, sites.inputs(solar=THEIR_ROWS))
    for pair in ((run, other), (other, run)):
        assert "the table solar is one plugin's in the first run, and another's in the second" in (
            trueup.diff(*pair).differences
        )


def test_leaving_a_plugin_out_of_one_resettlement_does_not_give_its_name_away():
    child = trueup.resettle(settle(OURS), without="rebate").after
    again = trueup.resettle(trueup.open_run(child.path, registry=Registry.of(OURS))).after
    assert amounts(again, "rebate") == [10, 4]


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


def shipping(folder, text):
    folder.mkdir()
    (folder / "study.toml").write_text(text)
    return plugin(tariffs=[folder / "study.toml"])


def test_a_tariff_that_gives_way_leaves_its_name_to_a_plugin_and_to_a_file(tmp_path, monkeypatch):
    ours = shipping(tmp_path / "ours", 'description = "ours"\ngives_way = true')
    theirs = shipping(tmp_path / "theirs", 'description = "theirs"')
    for plugins in ({"ours": ours, "theirs": theirs}, {"theirs": theirs, "ours": ours}):
        registry = Registry.of(plugins)
        assert not registry.faults
        assert trueup.load_tariff("study", registry=registry).description == "theirs"
        assert registry.notices[0].startswith("the shipped tariff study stands aside for plugin theirs")
    assert "study" not in registry.without(["theirs"]).tariffs
    assert Registry.of({"theirs": theirs, "more": shipping(tmp_path / "more", 'name = "study"')}).faults
    assert trueup.load_tariff("study", registry=Registry.of({"ours": ours})).description == "ours"
    monkeypatch.chdir(tmp_path)
    (tmp_path / "study").write_text('description = "a file"')
    assert trueup.load_tariff("study", registry=Registry.of({"ours": ours})).description == "a file"
