"""A total never passes for the whole bill, and a statement leads with what it lacks."""

from pathlib import Path

import openpyxl
import pytest

import trueup
from tests.support.scenes import Scene, frames, installed, settle
from trueup import HOUR, Days, Entity, Plugin, Registry, Settlement, Table, columns, console

RELEASED_RUN = Path(__file__).parents[1] / "runs" / "stored" / "format-1" / "run"
OF_RESOURCES = "persistent under-generation charge; voltage support and black start payments"
OF_REGULATION = "regulation performance charge"
NEEDS_PRICES = "dam_regulation, dam_reserves: needs the table dam_ancillary_prices"


def generator(day="2023-08-01", **schedule):
    return Scene(day).schedule(9, 10, **schedule).bid(9, (10, 15)).dispatch(9, {"mw": 10}).tables


def trader(day="2023-08-01"):
    hour = {"hour_beginning": f"{day} 09:00"}
    virtuals = [{"participant": "P", "zone": "J", "side": "load", "mw": 1, **hour}]
    return {"virtuals": virtuals, "dam_prices": [{"location": "J", "lbmp": 20, **hour}]}


def missing(run):
    return {entry.settlement: entry.why for entry in run.missing_settlements}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A generator's inputs, with no ancillary prices, their run, and a bill."""
    folder = tmp_path_factory.mktemp("generator")
    (folder / "in").mkdir()
    for name, rows in frames(generator()).items():
        rows.write_csv(folder / "in" / f"{name}.csv")
    settle(folder / "in", out=folder / "run")
    (folder / "bill.csv").write_text("operating_day,entity,bill_code,amount\n2023-08-01,GEN,dam_energy,200\n")
    return folder


def test_a_generator_is_told_of_ancillary_services_and_of_nothing_that_it_has_no_activity_in(folder):
    run = trueup.open_run(folder / "run")
    assert missing(run) == {
        **dict.fromkeys(["dam_bpcg", "rt_bpcg"], "needs the table starts; if there were none, add --complete starts"),
        **dict.fromkeys(["dam_reserves", "dam_regulation"], "needs the table dam_ancillary_prices"),
        **dict.fromkeys(["supplier_budget_charge", "supplier_ferc_fee"], "needs the table posted_rates"),
        **dict.fromkeys(
            ["balancing_reserves", "balancing_regulation", "regulation_movement"], "needs the table rt_ancillary_prices"
        ),
    }
    assert {"virtual_load_dam", "tcc_rent", "mob", "performance_incentive"} < {e.settlement for e in run.unsettled}
    assert run.not_covered == [OF_RESOURCES]


def test_a_trader_is_told_nothing_about_suppliers():
    run = settle(frames(trader()))
    assert missing(run)["virtual_load_balancing"] == "needs the table rt_prices"
    assert [name for name in missing(run) if not name.startswith(("virtual_", "underforecast_"))] == []
    assert run.not_covered == []


def test_a_rate_that_is_not_on_file_is_listed_with_its_days():
    run = settle(frames(trader("2019-08-01")))
    (entry,) = (entry for entry in run.missing_settlements if entry.settlement == "virtual_budget_charge")
    assert (entry.days, "virtual.budget_rate" in entry.why) == ((Days("2019-08-01", "2019-08-01"),), True)


def test_activity_outside_the_range_calls_for_nothing():
    tables = generator("2023-08-02")
    tables["dam_prices"] += trader()["dam_prices"]
    run = settle(frames({**trader(), **tables}), start="2023-08-02")
    assert ("dam_reserves" in missing(run), "virtual_ferc_fee" in missing(run)) == (True, False)


@pytest.mark.slow
def test_what_did_not_exist_is_listed_only_if_its_own_tables_were_given():
    assert {"regulation_movement", "supplier_ferc_fee"}.isdisjoint(missing(settle(frames(generator("2011-08-01")))))
    tables = {**trader("2011-08-01"), "ferc_fees": [{"month": "2011-08", "rate": 1}]}
    assert missing(settle(frames(tables)))["virtual_ferc_fee"].startswith("did not exist then")
    capacity = [{"resource": "GEN", "month": "2023-08", "icap_mw": 10, "ucap_price": 1}]
    run = settle(frames({**generator(), "capacity": capacity}))
    assert "are proposals" in missing(run)["performance_incentive"]


def test_what_only_left_out_is_listed_if_it_is_called_for():
    found = missing(settle(frames(generator()), only="dam_energy"))
    assert (found["damap"], set(found.values())) == ("left out by --only", {"left out by --only"})
    assert {"dam_energy", "virtual_load_dam", "performance_incentive"}.isdisjoint(found)


def test_a_released_run_lists_the_settlements_that_came_later():
    found = missing(trueup.open_run(RELEASED_RUN))
    assert "not among the settlements that this run was made with" in found["dam_reserves"]
    assert "load_dam_energy" not in found


def test_without_its_plugins_a_run_lists_all_that_it_did_not_settle(folder):
    run = trueup.open_run(folder / "run", registry=Registry.of({}))
    assert set(missing(run)) == {entry.settlement for entry in run.unsettled}


@pytest.mark.parametrize(("reg_mw", "expected"), [(0, [OF_RESOURCES]), (5, [OF_REGULATION, OF_RESOURCES])])
def test_the_regulation_performance_charge_needs_a_regulation_schedule(reg_mw, expected):
    assert settle(frames(generator(reg_mw=reg_mw)), only="dam_energy").not_covered == expected


def test_another_plugins_table_counts_by_its_name_and_may_call_for_a_settlement():
    own = Table("tccs", key=[columns.text("tcc")], columns=[columns.text("participant")])
    fees = Table("fees", key=[columns.text("tcc"), columns.hour()], columns=[columns.number("fee", "$")])
    fee = Settlement("fee", entity=Entity("tcc", register=own), per=HOUR, uses=[fees], called_for_by=[own])
    variant = fee.variant("standard", source="a test", effective=Days())

    @variant.step()
    def amount(fees):
        return trueup.cents(fees.fee)

    registry = Registry.discover(without=["tcc_rent"], also={"fee": Plugin(api=1, variants=[variant])})
    run = trueup.settle(frames({**trader(), "tccs": [{"tcc": "T", "participant": "P"}]}), registry=registry)
    assert (missing(run)["fee"], run.not_covered) == (
        "needs the table fees",
        ["Schedule 1 on TCCs; TCC auction payments"],
    )


def a_load():
    meters = [{"load": "L", "hour_beginning": "2023-08-01 09:00", "mwh": 1}]
    return {"loads": [{"load": "L", "participant": "P", "zone": "J"}], "load_meters": meters}


def test_a_load_is_told_of_the_guarantees_that_it_pays_for():
    found = missing(settle(frames({**trader(), **a_load()})))
    assert ("uplift_pools" in found["uplift_recovery"], "damap" in found) == (True, False)


COMMANDS = [
    "settle in --out again --overwrite",
    "show run",
    "resettle run --out again --overwrite",
    "diff run run",
    "compare in --vary rra.reference_margin=0",
    "reconcile run bill.csv",
]


@pytest.mark.parametrize("command", COMMANDS)
@pytest.mark.slow
def test_every_statement_says_what_it_lacks_and_lists_footnotes_when_asked(command, folder, cli, monkeypatch):
    monkeypatch.chdir(folder)
    table = cli(*command.split()).out
    assert (NEEDS_PRICES in table, OF_RESOURCES in table, "The dates of" in table) == (True, True, False)
    data = cli(*command.split(), "--format", "csv", "--footnotes")
    assert f"Notice: Not settled: {NEEDS_PRICES}\n" in data.err
    assert f"Notice: Not covered by trueup: {OF_RESOURCES}\n" in data.err
    assert ("The dates of" in data.err, "Not " in data.out, "title" in data.out) == (True, False, False)


@pytest.mark.slow
def test_a_comparison_says_under_which_tariff_something_is_missing(cli, demo):
    out = cli(
        "compare",
        demo / "inputs",
        "--tariff",
        "nyiso",
        "--tariff",
        "nyiso-pi-uol",
        "--only",
        "mob,performance_incentive",
    ).out
    assert "performance_incentive (under nyiso): never runs" in out


def test_the_page_and_the_workbook_say_it_too_and_give_titles(folder, tmp_path):
    run = trueup.open_run(folder / "run", registry=installed())
    trueup.write_report(run, tmp_path / "run.html")
    trueup.write_report(run, tmp_path / "run.xlsx")
    summary = openpyxl.load_workbook(tmp_path / "run.xlsx")["Summary"]
    for text in ((tmp_path / "run.html").read_text("utf-8"), str(list(summary.values))):
        assert text.index(NEEDS_PRICES) < text.index(OF_RESOURCES) < text.index("Day-ahead energy")


@pytest.mark.slow
def test_a_statement_leads_with_its_totals_and_sums_up_its_footnotes(demo, capsys):
    run = trueup.settle(demo / "inputs", tariff="nyiso-pi-eford")
    console.print_statement(run)
    out = capsys.readouterr().out
    assert out.index("Net: $") < out.index("Not covered") < out.index("minimum oil burn") < out.index("Assumptions")
    proposal, *notes, rest = out.partition("Assumptions\n")[2].splitlines()
    assert ("is a proposal" in proposal, any("ER20-1696" in note for note in notes)) == (True, True)
    counts = [int(word) for word in rest.partition(".")[0].split() if word.isdigit()]
    assert (len(counts), 1 + len(notes) + sum(counts)) == (3, len(run.manifest.footnotes))
