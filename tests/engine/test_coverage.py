"""Missing is never zero: what a table has not reached is not settled, unless the user says that it is complete."""

from decimal import Decimal

import pytest

import trueup
from tests.support import sites
from tests.support.scenes import Scene, amount, frames, settle
from trueup import DAY, MONTH, Absent, Lookup, Table, columns, total
from trueup.testing import table

DAYS = ("2024-01-20", "2024-01-21", "2024-01-22")


def credits_table(**options):
    return Table("credits", key=[columns.text("site"), columns.hour()], columns=[columns.number("mwh")], **options)


def net_levy(credits=None, per=DAY, **options):
    uses = [sites.USAGE, Lookup("credit", credits or credits_table(), absent=Absent.ZERO)]
    return sites.rule(
        per=per, uses=uses, options=options, amount=lambda usage, credit: total(usage.mwh - credit.mwh, per=per)
    )


def three_days(*credited):
    rows = "".join(f"\nMILL,{day} 09:00,4" for day in credited)
    usage = sites.usage({f"{day} 09:00": 10 for day in DAYS})
    return sites.inputs(usage=usage, credits=table(f"site,hour_beginning,mwh{rows}") if credited else None)


def unsettled(run, settlement="levy"):
    return [
        (str(days), entry.detail) for entry in run.unsettled if entry.settlement == settlement for days in entry.days
    ]


def test_a_day_that_a_plugins_table_has_not_reached_is_not_settled():
    run = sites.settle(net_levy(), data=three_days(DAYS[0], DAYS[2]))
    assert sites.amounts(run) == [6, 6]
    ((days, why),) = unsettled(run)
    assert days == DAYS[1] and "--complete credits" in why
    explanation = run.explain("levy", "MILL", DAYS[1])
    assert explanation.total is None and "--complete credits" in str(explanation)


def test_a_month_with_such_a_day_is_not_settled():
    with pytest.raises(trueup.InputError, match="--complete credits"):
        sites.settle(net_levy(per=MONTH), data=three_days(DAYS[0]), only="levy")
    assert sites.amounts(sites.settle(net_levy(per=MONTH), data=three_days(*DAYS))) == [18]


def test_a_table_is_complete_if_the_user_says_so_or_gives_only_its_header():
    assert sites.amounts(sites.settle(net_levy(), data=three_days(DAYS[0]), complete="credits")) == [6, 10, 10]
    assert sites.amounts(sites.settle(net_levy(), data=three_days(), complete=["credits"])) == [10, 10, 10]
    header_alone = {**three_days(), "credits": table("site,hour_beginning,mwh")}
    assert sites.amounts(sites.settle(net_levy(), data=header_alone)) == [10, 10, 10]
    with pytest.raises(trueup.InputError, match=r"--complete: there is no table named 'credit'"):
        sites.settle(net_levy(), data=three_days(), complete="credit")


def test_a_day_without_rows_is_ordinary_in_a_table_that_may_be_empty():
    run = sites.settle(net_levy(credits_table(may_be_empty=True)), data=three_days(DAYS[0]))
    assert sites.amounts(run) == [6, 10, 10]


def test_whatever_reads_a_table_whose_lack_changes_amounts_needs_it():
    assert sites.amounts(sites.settle(net_levy(needs=[sites.USAGE]), data=three_days())) == [10, 10, 10]
    with pytest.raises(trueup.InputError, match="needs the table credits"):
        sites.settle(net_levy(credits_table(if_absent="no credit"), needs=[sites.USAGE]), data=three_days())


@pytest.mark.slow
def test_a_resettlement_remembers_what_was_complete_and_can_be_told():
    revised = {"usage": sites.usage({f"{DAYS[1]} 09:00": 11})}
    told = sites.settle(net_levy(), data=three_days(DAYS[0]), complete="credits")
    assert sites.amounts(trueup.resettle(told, revised).after) == [6, 11, 10]
    true_up = trueup.resettle(sites.settle(net_levy(), data=three_days(DAYS[0])), complete="credits")
    assert true_up.change == 20 and "credits is complete in the second run only" in true_up.differences
    assert true_up.by_cause["cause"].to_list() == ["credits"]


def test_a_late_row_of_one_entity_lets_the_others_be_settled_too():
    data = {**three_days(DAYS[0]), "sites": table("site,participant,fee\nMILL,ACME,0\nPIT,ACME,0")}
    late = {"credits": table(f"site,hour_beginning,mwh\nPIT,{DAYS[1]} 09:00,0")}
    data["usage"] = data["usage"].vstack(table(f"site,hour_beginning,mwh\nPIT,{DAYS[1]} 09:00,1"))
    assert sites.amounts(trueup.resettle(sites.settle(net_levy(), data=data), late).after) == [6, 10, 1]


@pytest.mark.parametrize("name", ["in", "in.xlsx"])
def test_a_template_that_was_left_empty_says_nothing(name, tmp_path):
    trueup.write_templates(tmp_path / name)
    scene = Scene().dispatch(9, {"mw": 10})
    with pytest.raises(trueup.InputError, match="balancing_energy: needs the table dam_schedules"):
        settle(frames(scene.tables), tmp_path / name)


@pytest.mark.slow
def test_check_shows_the_days_of_each_entity(inputs, cli):
    lines = (inputs / "bids.csv").read_text().splitlines()
    late = [line for line in lines if not (line.startswith("HARBOR_GT") and "2020-08-27T" in line)]
    (inputs / "bids.csv").write_text("\n".join(late))
    rows = cli("check", inputs, "--format", "csv").rows
    assert [(row["days"], row["detail"]) for row in rows if (row["kind"], row["name"]) == ("days", "bids")] == [
        ("2020-08-24 to 2020-08-27", "MILL_FLYWHEEL, PIER_BATTERY, RIDGE_WIND, RIVER_CC"),
        ("2020-08-24 to 2020-08-26", "HARBOR_GT"),
        ("", "BAY_STEAM"),
    ]


@pytest.mark.parametrize(
    ("lacking", "settlements"),
    [
        ("starts", {"dam_bpcg", "rt_bpcg"}),
        ("load_schedules", {"load_dam_energy", "load_balancing_energy"}),
        (
            "dam_schedules",
            {"dam_energy", "dam_bpcg", "dam_reserves", "dam_regulation", "balancing_energy", "balancing_reserves"}
            | {"balancing_regulation", "rt_bpcg", "supplemental_event", "damap", "damap_lrr"},
        ),
    ],
)
@pytest.mark.slow
def test_what_each_of_nyisos_tables_keeps_from_being_settled(lacking, settlements, inputs, demo):
    (inputs / f"{lacking}.csv").unlink()
    run, whole = settle(inputs), trueup.open_run(demo / "run")
    names = {entry.settlement for entry in run.unsettled if lacking in entry.detail} - {"underforecast_uplift"}
    assert names == settlements
    assert run.ledger.join(whole.ledger, on=run.ledger.columns, how="anti", nulls_equal=True).is_empty()


def test_a_start_that_is_booked_to_a_day_without_schedules_is_not_settled():
    scene = Scene().schedule(0, 0).bid(23, (10, 20)).dispatch(23, {"mw": 0}, {"mw": 10}).start("RT", 23, 1800, cost=70)
    assert scene.pays("rt_bpcg") == 70
    run = scene.settle("rt_bpcg", complete=())
    assert run.ledger.is_empty() and unsettled(run, "rt_bpcg")[0][0] == "2023-08-02"


def test_an_hour_whose_meter_ran_needs_its_intervals():
    scene = Scene().dispatch(9, {"mw": 10}).dispatch(10, {})
    assert scene.add("meters", resource="GEN", hour_beginning=scene.time(10), mwh=0).pays("balancing_energy") == 200
    scene.tables["meters"][0]["mwh"] = 3
    with pytest.raises(trueup.InputError, match="rt_intervals has no row for resource GEN"):
        scene.pays("balancing_energy")


def town(hours):
    scene = Scene().add("loads", load="TOWN", participant="ACME", zone="J")
    scene.add("posted_rates", charge="ntac", month="2023-08", rate=1)
    scene.add("uplift_pools", day="2023-08-01", pool="all", amount=100, market_mwh=100)
    for hour in hours:
        scene.add("load_meters", load="TOWN", hour_beginning=scene.time(hour), mwh=1)
    return scene


@pytest.mark.parametrize("settlement", ["ntac", "uplift_recovery"])
def test_a_load_that_was_metered_on_a_day_needs_all_its_hours(settlement):
    assert town(range(24)).pays(settlement) == -24
    assert town(range(23)).pays(settlement, complete="load_meters") == -23
    with pytest.raises(trueup.InputError, match="load_meters has no row for load TOWN, hour_beginning 2023-08-01T23"):
        town(range(23)).pays(settlement)


@pytest.mark.slow
def test_a_pool_is_not_shared_while_a_payment_in_it_is_not_settled(demo, tmp_path):
    tables = {file.stem: file for file in (demo / "whole-market").glob("*.csv")}
    whole = settle(tables, only="uplift_recovery", whole_market=True)
    assert amount(whole, "uplift_recovery") < 0
    with pytest.raises(trueup.InputError, match=r"the lines of dam_bpcg, which is not settled: needs the table starts"):
        settle(
            {name: file for name, file in tables.items() if name != "starts"}, only="uplift_recovery", whole_market=True
        )
    lines = tables["dam_schedules"].read_text().splitlines()
    (tmp_path / "late.csv").write_text("\n".join(line for line in lines if "2020-08-27T" not in line))
    late = settle({**tables, "dam_schedules": tmp_path / "late.csv"}, only="uplift_recovery", whole_market=True)
    assert late.ledger.equals(whole.ledger.head(-2)) and unsettled(late, "uplift_recovery")[0][0] == "2020-08-27"


@pytest.mark.slow
def test_the_whole_market_is_kept_by_a_run_under_any_tariff(demo):
    run = settle(demo / "inputs", tariff="nyiso-pi-eford", only="performance_incentive", whole_market=True)
    assert run.ledger.height and amount(trueup.resettle(run, tariff="nyiso-pi-uol").after, "performance_incentive") <= 0
    with pytest.raises(trueup.InputError, match="--whole-market"):
        settle(demo / "inputs", tariff="nyiso-pi-eford", only="performance_incentive")


def test_the_incentive_waits_for_the_schedules_of_each_timely_day(inputs):
    with (inputs / "critical_days.csv").open("a") as file:
        file.write("2020-09-09,2020-09-07 17:00,late\n2020-08-03,2020-08-03 09:00,not timely\n")
    run = settle(inputs, tariff="nyiso-pi-eford", only="performance_incentive", whole_market=True)
    assert [days for days, _ in unsettled(run, "performance_incentive")] == ["2020-09-01 to 2020-09-30"]
    assert run.ledger.filter(entity="BAY_STEAM")["amount"].item() < Decimal(0)


@pytest.mark.parametrize("lacking", ["load_meters", "load_schedules"])
def test_the_uplift_of_a_participant_with_loads_needs_both_their_tables(lacking, inputs):
    (inputs / f"{lacking}.csv").unlink()
    run = settle(inputs, only="underforecast_uplift")
    assert set(run.ledger["participant"]) == {"ALDER_TRADING"}
    assert lacking in unsettled(run, "underforecast_uplift")[0][1]
