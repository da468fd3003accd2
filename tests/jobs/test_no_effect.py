"""A command says that nothing changed, or that nothing is wrong, only where that is so."""

import pytest

import trueup
from tests.support import sites, toy
from tests.support.scenes import installed
from tests.support.sites import USAGE, parameter, plain_rule, rule
from trueup import DAY, InputError, NoticeKind, NotSettledError, require, where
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


def no_effect(result):
    return [notice for notice in result.notices if notice.kind is NoticeKind.NO_EFFECT]


@pytest.mark.parametrize(
    ("entries", "options", "why"),
    [
        ([bonus_entry("1.5")], {}, "is 1.5 on those days already"),
        ([rule_entry("new", "from = 2023-09-01")], {}, "add an entry for the other days"),
        ([bonus_entry(9, "from = 2023-08-01")], {"rules_as_of": "2022-01-01"}, "the rules of 2022-01-01"),
        ([rule_entry("old", "to = 2023-08-01")], {"end": "2023-08-01"}, "runs old on those days already"),
    ],
)
def test_settle_says_why_an_entry_has_no_effect(settle_toy, orchard, entries, options, why, tmp_path):
    (notice,) = no_effect(settle_toy(orchard, tariff=tariff(tmp_path, *entries), **options))
    assert notice.startswith("mine.toml") and why in notice


def test_a_name_with_one_entry_that_counts_gets_no_notice(compare, tmp_path):
    history = tariff(tmp_path, bonus_entry(9, "to = 2023-07-31"), bonus_entry(8, "from = 2023-08-01"))
    assert compare(history, vary={"wage.rain_bonus": [0.25]}).notices == []


def test_a_parameter_that_no_settled_rule_uses_gets_one_notice_however_many_values_it_has(demo):
    vary = {"rra.reference_margin": [1, 2, 3]}
    found = trueup.compare(demo / "inputs", registry=installed(), vary=vary, only="mob")
    assert [notice.subject for notice in no_effect(found)] == ["rra.reference_margin", "rra.reference_margin=1"]


def test_a_parameter_that_stands_only_in_a_branch_that_no_line_takes(toy_registry, tmp_path):
    dry = toy.write(tmp_path, harvest=toy.FILES["harvest"].replace("true", "false"))
    (notice,) = trueup.compare(dry, tariffs=["orchard"], vary={"wage.rain_bonus": [9]}, registry=toy_registry).notices
    assert notice.endswith("the same cent")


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
    assert found.lines.is_empty() and "were not compared" in found.notices[-1]


@pytest.mark.parametrize("days", ["", "from = 2024-01-21"])
def test_a_variant_that_leaves_a_settlement_unsettled_is_not_said_to_change_nothing(days, tmp_path):
    levy = rule(amount=lambda usage: usage.mwh)
    proposed = sites.revision(levy, uses=[parameter("levy.rate")], amount=lambda usage, rate: usage.mwh * rate)
    file = tariff(tmp_path, f'[[rules]]\nsettlement = "levy"\nvariant = "proposed"\n{days}', extends=sites.TARIFF)
    data = sites.inputs(usage=sites.usage({"2024-01-20 00:00": 10, "2024-01-21 00:00": 4}))
    found = compare_sites(levy, proposed, proposals=[file], data=data)
    assert found.lines.is_empty() and "were not compared" in found.notices[-1]


@pytest.mark.parametrize("values", [[50], [5], [3, 50]])
def test_lines_that_became_gaps_are_not_said_to_come_to_the_same_cent(values):
    levy = rule(
        uses=[USAGE, parameter("levy.floor", 2)],
        amount=lambda usage, floor: require(usage.mwh, usage.mwh > floor, "usage is too low", "Correct it."),
    )
    found = compare_sites(levy, vary={"levy.floor": values}, keep_going=True)
    assert found.gaps
    assert "were not compared" in found.notices[-1] and ("same cent" in found.notices[0]) == (3 in values)


def test_a_gap_in_a_settlement_with_the_same_rules_casts_no_doubt():
    levy = rule(uses=[USAGE, parameter("levy.cap", 20)], amount=lambda usage, cap: where(usage.mwh > cap, 1, 2))
    fee = rule("fee", amount=lambda usage: require(usage.mwh, usage.mwh > 5, "usage is too low", "Correct it."))
    found = compare_sites(levy, fee, vary={"levy.cap": [30]}, keep_going=True)
    assert found.gaps
    assert found.notices[0].endswith("every line still comes to the same cent")


def said_to_be_unread(true_up):
    assert true_up.lines.height
    return [notice for notice in true_up.notices if notice.kind is NoticeKind.NO_EFFECT]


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
        said_to_be_unread(trueup.resettle(settle_toy(orchard), {name: table(rows) for name, rows in revised.items()}))
        == []
    )


@pytest.mark.parametrize(
    "levy", [rule(amount=lambda sites: sites.fee), plain_rule(lambda book, line: len(book.rows(USAGE)), per=DAY)]
)
def test_a_new_row_may_move_a_line_just_by_being_there(levy):
    (notice,) = said_to_be_unread(trueup.resettle(sites.settle(levy), {"usage": sites.usage({"2024-01-20 09:00": 1})}))
    assert notice.startswith("No formula reads the values") and "no effect" not in notice


def test_a_file_that_replaces_a_table_with_fewer_rows_revises_it():
    run = sites.settle(rule(amount=lambda usage: usage.mwh))
    assert (
        said_to_be_unread(trueup.resettle(run, {"usage": sites.usage({"2024-01-20 00:00": 10})}, replace="usage")) == []
    )


def test_an_unread_revision_is_still_reported_beside_one_that_moves_lines(settle_toy, orchard):
    rows = "picker,hour_beginning,weight_kg,bruised_kg,grade\nP1,2023-08-01 09:00,10,5,cider\nP1,2023-08-02 00:00,20,0,"
    (notice,) = said_to_be_unread(trueup.resettle(settle_toy(orchard), {"harvest": table(rows)}))
    assert "1 revised row of harvest" in notice
    assert "line 1)" in notice


def test_resettling_without_a_plugin_never_brings_in_others(settle_toy, orchard):
    with pytest.raises(InputError, match="settled only levy"):
        trueup.resettle(settle_toy(orchard, only="levy"), without="levy")
    assert set(trueup.resettle(settle_toy(orchard), without="levy").after.ledger["settlement"]) == {"wage"}


def test_leaving_out_a_plugin_that_is_not_there(settle_toy, orchard):
    assert settle_toy(orchard, without="levvy").notices[0].startswith("--without levvy left nothing out")


@pytest.mark.slow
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


@pytest.mark.slow
def test_check_does_not_vouch_for_a_file_that_it_did_not_understand(inputs, cli):
    assert "No problems" in cli("check", inputs, "--only", "mob").out
    (inputs / "awards.csv").write_text("Unit,Award\nMill,12\n")
    done = cli("check", inputs, "--only", "mob")
    assert "no problems" not in done.out.lower()
    assert f"Not understood\n  - {inputs / 'awards.csv'}" in done.out


@pytest.mark.slow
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
