"""A command says that nothing changed, or that nothing is wrong, only where that is so."""

import pytest

import trueup
from tests.support import sites, toy
from tests.support.scenes import installed
from tests.support.sites import USAGE, parameter, plain_rule, rule
from trueup import DAY, InputError, NotSettledError, require, where
from trueup.testing import table


def tariff(folder, *entries, extends="orchard"):
    (folder / "mine.toml").write_text(f"extends = '{extends}'\n" + "\n".join(entries))
    return folder / "mine.toml"


def rule_entry(variant, days=""):
    return f'[[rules]]\nsettlement = "wage"\nvariant = "{variant}"\n{days}'


def bonus_entry(value, days=""):
    return f'[[parameters]]\nname = "wage.rain_bonus"\nvalue = {value}\n{days}'


@pytest.fixture
def orchard(tmp_path):
    return toy.write(tmp_path / "in")


@pytest.fixture
def compare(orchard, toy_registry):
    return lambda *tariffs, **options: trueup.compare(
        orchard, tariffs=["orchard", *tariffs], registry=toy_registry, **options
    )


def test_a_later_start_changes_nothing_and_the_entry_that_would_is_shown(settle_toy, orchard, tmp_path):
    late = rule_entry("new", "from = 2023-09-01")
    (notice,) = settle_toy(orchard, tariff=tariff(tmp_path, late)).notices
    assert "mine.toml, rules[0] changes nothing: wage runs new on those days already" in notice
    mended = settle_toy(orchard, tariff=tariff(tmp_path, late, notice.partition("add:")[2]))
    assert (set(mended.ledger.filter(settlement="wage")["variant"]), mended.notices) == ({"old"}, [])


def test_an_earlier_end_gets_its_entry_too(settle_toy, orchard, tmp_path):
    (notice,) = settle_toy(
        orchard, tariff=tariff(tmp_path, rule_entry("old", "to = 2023-07-01\nfrom = 2020-01-01"))
    ).notices
    assert " ".join(notice.split()).endswith('variant = "new" from = 2023-07-02 to = 2023-08-01')


@pytest.mark.parametrize(
    ("entries", "options", "why"),
    [
        ([bonus_entry("1.5")], {}, "wage.rain_bonus is 1.5 on those days already"),
        ([bonus_entry(9, "from = 2024-01-01")], {}, "it holds from 2024-01-01, and no line of levy, wage falls under"),
        ([bonus_entry(9)], {"parameters": {"wage.rain_bonus": 3}}, "--set takes its place"),
        ([bonus_entry(9, "from = 2023-08-01")], {"rules_as_of": "2022-01-01"}, "every day has the rules of 2022-01-01"),
        ([rule_entry("old", "to = 2023-08-01")], {"end": "2023-08-01"}, "wage runs old already on the days settled"),
        (
            [bonus_entry(9, "to = 2023-07-31"), bonus_entry(8, "from = 2023-08-01")],
            {},
            r"parameters[0] changes nothing",
        ),
    ],
)
def test_compare_says_why_an_entry_changes_nothing(compare, entries, options, why, tmp_path):
    assert any(why in notice for notice in compare(tariff(tmp_path, *entries), **options).notices)


def test_an_entry_that_moves_lines_gets_no_notice(compare, tmp_path):
    assert compare(tariff(tmp_path, bonus_entry(9)), vary={"wage.rain_bonus": [0.25]}).notices == []


def test_a_parameter_that_stands_only_in_a_branch_that_no_line_takes(toy_registry, tmp_path):
    dry = toy.write(tmp_path, harvest=toy.FILES["harvest"].replace("true", "false"))
    (notice,) = trueup.compare(dry, tariffs=["orchard"], vary={"wage.rain_bonus": [9]}, registry=toy_registry).notices
    assert notice.startswith("--vary wage.rain_bonus=9 changes nothing: no line reads wage.rain_bonus")
    run = trueup.settle(dry, tariff="orchard", registry=toy_registry)
    assert "no line reads wage.rain_bonus" in trueup.resettle(run, parameters={"wage.rain_bonus": 9}).notices[0]


@pytest.mark.parametrize(
    ("options", "why"),
    [
        ({"vary": {"interest.annual_percent": [1]}}, "as no settlement uses it"),
        ({"vary": {"rra.reference_margin": [1]}, "only": "mob"}, "rra was not asked for"),
        ({"vary": {"incentive.eford_places": [1]}}, "performance_incentive was not settled (never runs"),
        ({"vary": {"damap.iso_managed_eligible": ["true"]}, "only": "damap", "end": "2020-08-25"}, "damap runs legacy"),
        ({"vary": {"virtual.budget_rate": ["0.0862"]}, "only": "virtual_budget_charge"}, "already on the days settled"),
        ({"tariffs": ["nyiso", "nyiso"], "only": "mob"}, "its rules are the same"),
        ({"vary": {"rra.reference_margin": [1], "damap.raised_bid_window_hours": [1]}, "only": "damap"}, "same cent"),
    ],
)
def test_why_a_varied_parameter_changes_nothing(demo, options, why):
    found = trueup.compare(demo / "inputs", registry=installed(), **options)
    assert found.lines.is_empty()
    assert any(why in notice for notice in found.notices), found.notices


def test_a_line_that_one_tariff_cannot_settle_does_not_pass_for_zero():
    levy = rule(uses=[USAGE, parameter("levy.rate")], amount=lambda usage, rate: usage.mwh * rate)
    found = trueup.compare(
        sites.inputs(), tariffs=[sites.TARIFF], vary={"levy.rate": [2]}, registry=sites.registry_of(levy)
    )
    assert found.lines.is_empty() and found.totals.is_empty()
    assert "needs a value of levy.rate" in found.missing_settlements("orchard")[0].why


def compare_sites(*variants, proposals=(), data=None, **options):
    tariffs = [sites.TARIFF, *proposals]
    return trueup.compare(data or sites.inputs(), tariffs=tariffs, registry=sites.registry_of(*variants), **options)


def test_a_value_that_leaves_a_settlement_unsettled_is_not_said_to_change_nothing():
    rate = parameter("levy.rate", 2)

    def amount(book, line):
        if book.parameter(rate) > 2:
            raise NotSettledError("the rate is above its cap")
        return 5

    found = compare_sites(plain_rule(amount, per=DAY, uses=[USAGE, rate]), vary={"levy.rate": [50]})
    (notice,) = found.notices
    assert found.lines.is_empty() and "were not compared" in notice


@pytest.mark.parametrize("days", ["", "from = 2024-01-21"])
def test_a_variant_that_leaves_a_settlement_unsettled_is_not_said_to_change_nothing(days, tmp_path):
    levy = rule(amount=lambda usage: usage.mwh)
    proposed = sites.revision(levy, uses=[parameter("levy.rate")], amount=lambda usage, rate: usage.mwh * rate)
    file = tariff(tmp_path, f'[[rules]]\nsettlement = "levy"\nvariant = "proposed"\n{days}', extends=sites.TARIFF)
    data = sites.inputs(usage=sites.usage({"2024-01-20 00:00": 10, "2024-01-21 00:00": 4}))
    found = compare_sites(levy, proposed, proposals=[file], data=data)
    assert found.lines.is_empty() and ["were not compared" in notice for notice in found.notices] == [True]


def test_a_variant_of_a_settlement_that_is_unsettled_either_way_changes_nothing(tmp_path):
    levy = rule(uses=[USAGE, parameter("levy.rate")], amount=lambda usage, rate: usage.mwh * rate)
    proposed = sites.revision(levy, amount=lambda amount: amount * 2)
    file = tariff(tmp_path, '[[rules]]\nsettlement = "levy"\nvariant = "proposed"', extends=sites.TARIFF)
    (notice,) = compare_sites(levy, proposed, rule("fee", amount=lambda usage: usage.mwh), proposals=[file]).notices
    assert "changes nothing: levy was not settled (needs a value of levy.rate" in notice


@pytest.mark.parametrize("values", [[50], [5], [3, 50]])
def test_lines_that_became_gaps_are_not_said_to_come_to_the_same_cent(values):
    levy = rule(
        uses=[USAGE, parameter("levy.floor", 2)],
        amount=lambda usage, floor: require(usage.mwh, usage.mwh > floor, "usage is too low", "Correct it."),
    )
    found = compare_sites(levy, vary={"levy.floor": values}, keep_going=True)
    assert found.gaps
    assert len(found.notices) == len(values)
    for notice in found.notices:
        assert "same cent" not in notice
        assert "lines of levy are gaps or are not settled" in notice


def test_a_gap_in_a_settlement_with_the_same_rules_casts_no_doubt():
    levy = rule(uses=[USAGE, parameter("levy.cap", 20)], amount=lambda usage, cap: where(usage.mwh > cap, 1, 2))
    fee = rule("fee", amount=lambda usage: require(usage.mwh, usage.mwh > 5, "usage is too low", "Correct it."))
    found = compare_sites(levy, fee, vary={"levy.cap": [30]}, keep_going=True)
    assert found.gaps
    assert found.notices[0].endswith("every line still comes to the same cent")


@pytest.mark.parametrize("kind", ["columns", "plain"])
@pytest.mark.parametrize("given_in", ["--set", "a tariff file"])
@pytest.mark.parametrize(("threshold", "is_read"), [(5, True), (100, False)])
def test_settle_says_when_no_line_reads_a_value(kind, given_in, threshold, is_read, tmp_path):
    rate = parameter("levy.rate", 2)
    if kind == "columns":
        levy = rule(uses=[USAGE, rate], amount=lambda usage, rate: where(usage.mwh > threshold, rate, 1))
    else:
        levy = plain_rule(lambda book, line: book.parameter(rate) if threshold < 10 else 1, per=DAY, uses=[USAGE, rate])
    if given_in == "--set":
        run = sites.settle(levy, parameters={"levy.rate": 3})
    else:
        entry = '[[parameters]]\nname = "levy.rate"\nvalue = 3'
        run = sites.settle(levy, tariff=tariff(tmp_path, entry, extends=sites.TARIFF))
    if is_read:
        assert run.notices == []
    else:
        (notice,) = run.notices
        assert "changes nothing: no line reads levy.rate" in notice


def said_to_be_idle(true_up):
    assert true_up.lines.height
    return [notice for notice in true_up.notices if "no effect" in notice or "revises nothing" in notice]


@pytest.mark.parametrize(
    "revised",
    [
        {"pickers": "picker,participant,field\nP1,CREW_B,north"},
        {
            "pickers": "picker,participant,field\nP2,CREW_B,south",
            "fruit_prices": "field,hour_beginning,price\nsouth,2023-08-02 13:00,9000",
        },
    ],
)
def test_a_revision_of_whose_or_where_something_is_has_an_effect(settle_toy, orchard, revised):
    assert (
        said_to_be_idle(trueup.resettle(settle_toy(orchard), {name: table(rows) for name, rows in revised.items()}))
        == []
    )


@pytest.mark.parametrize(
    "levy", [rule(amount=lambda sites: sites.fee), plain_rule(lambda book, line: len(book.rows(USAGE)), per=DAY)]
)
def test_a_new_row_has_an_effect_by_being_there(levy):
    assert said_to_be_idle(trueup.resettle(sites.settle(levy), {"usage": sites.usage({"2024-01-20 09:00": 1})})) == []


def test_a_file_that_replaces_a_table_with_fewer_rows_revises_it():
    run = sites.settle(rule(amount=lambda usage: usage.mwh))
    assert (
        said_to_be_idle(trueup.resettle(run, {"usage": sites.usage({"2024-01-20 00:00": 10})}, replace="usage")) == []
    )


def test_an_unread_revision_is_still_reported_beside_one_that_moves_lines(settle_toy, orchard):
    rows = "picker,hour_beginning,weight_kg,bruised_kg,grade\nP1,2023-08-01 09:00,10,5,cider\nP1,2023-08-02 00:00,20,0,"
    (notice,) = said_to_be_idle(trueup.resettle(settle_toy(orchard), {"harvest": table(rows)}))
    assert "Nothing reads 1 revised row of harvest" in notice
    assert "line 1)" in notice


def test_resettling_without_a_plugin_never_brings_in_others(settle_toy, orchard):
    with pytest.raises(InputError, match="settled only levy"):
        trueup.resettle(settle_toy(orchard, only="levy"), without="levy")
    assert set(trueup.resettle(settle_toy(orchard), without="levy").after.ledger["settlement"]) == {"wage"}


def test_leaving_out_a_plugin_that_is_not_there(settle_toy, orchard):
    assert settle_toy(orchard, without="levvy").notices[0].startswith("--without levvy left nothing out")


def test_reconcile_says_how_many_dollars_it_checked_and_refuses_to_check_none(settle_toy, orchard, cli, tmp_path):
    settle_toy(orchard, out=tmp_path / "run")
    bill = tmp_path / "bill.csv"
    bill.write_text("operating_day,entity,bill_code,amount\n2023-08-01,P1,999,-25\n")
    refused = cli("reconcile", tmp_path / "run", bill, "--report", tmp_path / "bill.html")
    assert (refused.code, (tmp_path / "bill.html").exists()) == (2, False)
    assert "nothing was checked ($0.00 of the run's $16,716.97; $0.00 of the statement's $25.00)" in refused.err
    bill.write_text(bill.read_text() + "2023-08-01,P1,12,1517.04\n2023-08-02,P1,12,-0.27\n2023-08-02,P2,12,-0.15\n")
    for output in ("table", "csv"):
        done = cli("reconcile", tmp_path / "run", bill, "--format", output)
        assert done.code == 0
        assert "$1,517.46 of the run's $16,716.97" in done.out + done.err
        assert "$1,517.46 of the statement's $1,542.46" in done.out + done.err


def test_check_does_not_vouch_for_a_file_that_it_did_not_understand(inputs, cli):
    assert "No problems" in cli("check", inputs, "--only", "mob").out
    (inputs / "awards.csv").write_text("Unit,Award\nMill,12\n")
    done = cli("check", inputs, "--only", "mob")
    assert "no problems" not in done.out.lower()
    assert f"Not understood\n  - {inputs / 'awards.csv'}" in done.out


def test_an_absent_table_is_named_once(inputs):
    (inputs / "rt_intervals.csv").unlink()
    with pytest.raises(InputError) as error:
        trueup.settle(inputs, registry=installed())
    assert [(problem.cause, problem.more) for problem in error.value.problems] == [
        ("there is no rt_intervals table, which is needed for 4 lines of dam_bpcg, from RIVER_CC's of 2020-08-24", 0)
    ]


def test_a_battery_that_is_left_as_a_generator_is_refused():
    tables = {
        "resources": table("resource,participant,zone\nCELL,ACME,J"),
        "bids": table("resource,market,hour_beginning,mode,min_gen_mw\nCELL,DAM,2023-08-01 17:00,iso_flexible,-10"),
    }
    with pytest.raises(InputError, match=r"(?s)line 1, column min_gen_mw: is negative.*set its kind"):
        trueup.read(tables)
    assert (
        trueup.read(tables | {"resources": table("resource,participant,zone,kind\nCELL,ACME,J,storage")}).notices == []
    )


def test_equivalent_outage_hours_below_the_full_ones_are_refused():
    rows = table(
        "resource,day,SH,RSH,AH,FOH,EFOH,forced_outages,attempted_starts,actual_starts\nGT,2023-08-01,9,0,9,15,2,1,1,1"
    )
    with pytest.raises(InputError, match="column EFOH: is below forced_outage_hours"):
        trueup.read({"gads_days": rows})
