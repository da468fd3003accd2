"""Steps on columns that see other entities: totals, shares, and other settlements' lines."""

import datetime as dt
import random
from collections import defaultdict
from decimal import Decimal

import pytest

import trueup
from tests.support.sites import TARIFF, USAGE, amounts, load_error, parameter, plain_rule, registry_of, rule, settle
from trueup import (
    DAY,
    HOUR,
    MONTH,
    Entity,
    InputError,
    Lines,
    PluginError,
    Table,
    allocate,
    columns,
    market_total,
    total,
)
from trueup.engine.columnar import partition
from trueup.testing import table

SITES = Table(
    "sites", key=[columns.text("site")], columns=[columns.text("participant"), columns.text("town", optional=True)]
)
SITE = Entity("site", register=SITES, activity=[USAGE])
COSTS = Table("costs", key=[columns.hour()], columns=[columns.number("cost", "$")])
SHOPS = Table("shops", key=[columns.text("shop")], columns=[columns.text("participant"), columns.text("town")])
SALES = Table("sales", key=[columns.text("shop"), columns.hour()], columns=[columns.number("sold", "$", optional=True)])
RATE = parameter("rebate.rate", 1)
REBATE = rule(
    "rebate", entity=Entity("shop", register=SHOPS), uses=[SALES, RATE], amount=lambda sales, rate: sales.sold * rate
)
ONE, TWO, NEXT_DAY = "2024-01-20 01:00", "2024-01-20 02:00", "2024-01-21 01:00"
DATA = {
    "sites": table("site,participant,town\nA,ACME,Troy\nB,ACME,Rome\nC,ZED,Rome"),
    "usage": table(f"site,hour_beginning,mwh\nA,{ONE},1\nB,{ONE},2\nC,{ONE},0.5\nC,{TWO},8\nA,{NEXT_DAY},16"),
    "shops": table("shop,participant,town\nX,ACME,Rome\nY,ZED,Rome"),
    "sales": table(f"shop,hour_beginning,sold\nX,{ONE},10\nY,{ONE},20\nX,{TWO},40\nY,{NEXT_DAY},80"),
    "costs": table(f"hour_beginning,cost\n{ONE},1\n{TWO},1\n{NEXT_DAY},1"),
}


@pytest.fixture(autouse=True, params=[1, partition.PARTITION_ROWS], ids=["an entity at a time", "all at once"])
def _partitions(request, monkeypatch):
    monkeypatch.setattr(partition, "PARTITION_ROWS", request.param)


def levy(amount, *uses, **options):
    return rule(entity=SITE, uses=[USAGE, *uses], amount=amount, **options)


def run_of(variant, data=DATA, **options):
    used = registry_of(REBATE, variant).tables
    return settle(REBATE, variant, data={name: rows for name, rows in data.items() if name in used}, **options)


def by_site(run):
    lines = run.ledger.filter(settlement="levy").sort("entity", "operating_day", "hour_beginning")
    return " ".join(f"{site}{amount.normalize():f}" for site, amount in lines.select("entity", "amount").rows())


@pytest.mark.parametrize(
    ("by", "expected"),
    [
        ((), "A3.5 A16 B3.5 C3.5 C8"),
        ("participant", "A3 A16 B3 C0.5 C8"),
        ("town", "A1 A16 B2.5 C2.5 C8"),
        (("town", "participant"), "A1 A16 B2 C0.5 C8"),
    ],
)
def test_a_total_is_over_all_entities_or_those_of_a_group(by, expected):
    assert by_site(run_of(levy(lambda usage: market_total(usage.mwh, by=by)))) == expected


def test_totals_nest_and_look_past_the_range():
    def amount(usage):
        of_month = total(market_total(usage.mwh * market_total(usage.mwh)), per=MONTH)
        return usage.mwh * 0 + of_month + trueup.running_total(market_total(usage.mwh))

    assert by_site(run_of(levy(amount), start="2024-01-21")) == f"A{Decimal('12.25') + 256 + Decimal('19.5')}"


@pytest.mark.parametrize("by", [(), "participant"])
def test_shares_on_columns_are_those_of_plain_python(by):
    chance, hours = random.Random(3), [f"2024-01-{20 + n // 6} {n % 6:02}:00" for n in range(18)]
    owners = {f"S{n}": "PQ"[n % 2] for n in range(11)}
    weights = {(site, hour): chance.choice([0, 1, 1, 1, Decimal("0.001"), 7]) for site in owners for hour in hours}
    weights |= {(site, hour): 1 for site in ("S0", "S1") for hour in hours}
    costs = {hour: Decimal(chance.choice([0, 1, -1, 7, 100, -1003, 10**9 + 1])) / 100 for hour in hours}
    groups = defaultdict(dict)
    for (site, hour), weight in weights.items():
        groups[hour, by and owners[site]][site] = weight
    shares = {
        (s, hour): share for (hour, _), some in groups.items() for s, share in allocate(costs[hour], some).items()
    }
    data = {
        "sites": table("\n".join(["site,participant", *map(",".join, owners.items())])),
        "usage": table("\n".join(["site,hour_beginning,mwh", *(f"{s},{h},{w}" for (s, h), w in weights.items())])),
        "costs": table("\n".join(["hour_beginning,cost", *(f"{hour},{cost}" for hour, cost in costs.items())])),
    }
    ledger = run_of(levy(lambda usage, costs: allocate(costs.cost, usage.mwh, by=by), COSTS), data, only="levy").ledger
    found = {
        (site, f"{hour:%Y-%m-%d %H:%M}"): share
        for site, hour, share in ledger["entity", "hour_beginning", "amount"].rows()
    }
    assert found == {key: share for key, share in shares.items() if share}


@pytest.mark.parametrize(
    ("amount", "cause"),
    [
        (lambda usage, costs: allocate(costs.cost / 1000, usage.mwh), "the amount to share is not whole cents"),
        (lambda usage, costs: allocate(costs.cost, usage.mwh - 1), "its weight in a share is below zero"),
        (lambda usage, costs: allocate(costs.cost * usage.mwh, usage.mwh), "the amount to share differs among"),
        (lambda usage, costs: allocate(costs.cost, usage.mwh * 0), "needs a weight above 0"),
    ],
)
def test_what_cannot_be_shared_gives_no_line(amount, cause):
    with pytest.raises(InputError, match=cause):
        run_of(levy(amount, COSTS), only="levy")


@pytest.mark.parametrize(
    ("amount", "cause"),
    [
        (lambda usage: allocate(total(usage.mwh, per=DAY), usage.mwh), "a day's amount in full in each hour"),
        (lambda usage: market_total(usage.mwh, by="twon"), "by twon, which a site has not. Did you mean town"),
        (lambda usage: market_total(1 / usage.mwh), "unrounded quotient"),
        (lambda usage: market_total(1), "this is a value per constant"),
    ],
)
def test_a_mistaken_total_is_refused_at_load(amount, cause):
    assert cause in load_error(levy(amount))


def test_one_entitys_missing_term_is_missing_for_its_group_and_a_blank_group_for_all():
    variant = levy(lambda usage: market_total(trueup.cents(1 / (usage.mwh - 2)), by="town"))
    run = run_of(variant, keep_going=True, end="2024-01-20")
    assert by_site(run) == "A-1 C0.17"
    assert [gap.entity for gap in run.gaps] == ["B", "C"]
    assert "for site B, 2024-01-20T01:00:00-05:00: the step divides by zero" in run.gaps[1].cause
    sites = table("site,participant,town\nA,ACME,Troy\nB,ACME,\nC,ZED,Rome")
    run = run_of(levy(lambda usage: market_total(usage.mwh, by="town")), DATA | {"sites": sites}, keep_going=True)
    assert by_site(run) == "A16 C8"
    assert "site B has no town" in run.gaps[0].cause


def reader(per=HOUR, by=(), settlements=REBATE.settlement):
    return levy(lambda paid: paid, Lines("paid", settlements, per=per, by=by), per=per)


@pytest.mark.parametrize(
    ("variant", "expected"),
    [
        (reader(), "A30 A80 B30 C30 C40"),
        (reader(DAY), "A70 A80 B70 C70"),
        (reader(MONTH, "participant"), "A50 B50 C100"),
        (reader(by="town", settlements="rebate"), "B30 C30 C40"),
    ],
)
@pytest.mark.parametrize("only", [(), "levy"])
def test_lines_of_another_kind_of_entity_are_a_value(variant, expected, only):
    assert by_site(run_of(variant, only=only)) == expected


def test_lines_that_are_not_known_are_not_zero():
    sales = table(f"shop,hour_beginning,sold\nX,{ONE},10\nY,{ONE},\nX,{TWO},40\nY,{NEXT_DAY},80")
    run = run_of(reader(by="participant"), DATA | {"sales": sales}, keep_going=True, only="levy")
    assert by_site(run) == "A10 B10"
    assert "reads the lines of rebate, which has a gap for Y on 2024-01-20" in run.gaps[0].cause
    with pytest.raises(InputError, match="needs the lines of rebate, which is not settled: needs the table"):
        run_of(reader(), {name: rows for name, rows in DATA.items() if name != "sales"}, only="levy")
    with pytest.raises(InputError, match="needs the lines of other, whose plugin is not loaded"):
        run_of(reader(settlements="other"), only="levy")


def test_a_day_with_lines_and_nobody_to_read_them_is_not_settled():
    (skipped,) = run_of(reader(), DATA | {"usage": DATA["usage"].head(4)}).unsettled
    assert (str(skipped.days[0]), skipped.detail) == ("2024-01-21", "needs a site in usage, for the lines of rebate")


def test_lines_cannot_be_read_finer_than_they_are_or_in_a_cycle():
    daily = rule("daily", per=DAY, entity=SITE, uses=[USAGE], amount=lambda usage: total(usage.mwh, per=DAY))
    with pytest.raises(PluginError, match="reads daily by the hour, but its lines are by the day"):
        settle(daily, reader(settlements="daily"), data={name: DATA[name] for name in ("sites", "usage")})
    assert "cycle: levy → levy" in load_error(reader(settlements="levy"))


SHARED = levy(lambda usage, paid: -allocate(paid, usage.mwh), Lines("paid", REBATE.settlement, per=HOUR))


@pytest.mark.parametrize("only", [(), "levy"])
@pytest.mark.slow
def test_a_share_moves_with_the_lines_and_with_the_other_entities(only):
    run = run_of(SHARED, only=only)
    assert by_site(run) == "A-8.57 A-80 B-17.14 C-4.29 C-40"
    moved = trueup.resettle(run, {"usage": table(f"site,hour_beginning,mwh\nC,{ONE},2")}).lines
    assert moved["change"].to_list() == [Decimal("2.57"), Decimal("5.14"), Decimal("-7.71")]
    assert len(set(moved["cause"])) == 1
    assert "mwh" in moved["cause"][0]
    moved = trueup.resettle(run, {"sales": table(f"shop,hour_beginning,sold\nX,{TWO},41\nY,{ONE},23.5")}).lines
    causes = moved.filter(settlement="levy", entity="C")["cause"].to_list()
    assert causes == (
        ["input sales"] * 2 if only else [f"the lines of rebate changed by {n}" for n in ("3.50", "1.00")]
    )
    data = {name: rows for name, rows in DATA.items() if name != "costs"}
    compared = trueup.compare(data, tariffs=[TARIFF], vary={"rebate.rate": [2]}, only=only, registry=run.registry)
    assert compared.lines.filter(settlement="levy")["change"].sum() == -150


def test_a_share_is_explained_by_its_pool_its_weight_and_the_others():
    explanation = run_of(SHARED).explain("levy", "A", ONE)
    assert explanation.agrees
    for text in (" ".join(form.split()) for form in (str(explanation), explanation.short())):
        assert "share(30.00 × 1 / 3.5)" in text
        assert "trueup explain RUN rebate Y 2024-01-20T01:00:00-05:00 --participant ZED" in text
        assert "over 3 sites; for the largest other, trueup explain RUN levy B 2024-01-20T01:00:00-05:00" in text


@trueup.on_columns(entity=SITE, per=DAY, uses=[USAGE], unit="MWh")
def third_mwh(usage):
    return total(trueup.round_to(1 / usage.mwh, 3), per=DAY)


@pytest.mark.slow
def test_a_plain_step_reads_a_step_on_columns_unrounded_and_is_traced_through_it():
    def amount(book, line):
        return 1000 * sum(book.values(third_mwh, line.day).values())

    variant = plain_rule(
        amount, lambda book, day: [trueup.Line("ACME", "A", day)], per=DAY, entity=SITE, uses=[third_mwh]
    )
    run = run_of(variant, only="levy")
    assert amounts(run) == [3625, 63]
    (line,) = run.explain("levy", "A", dt.date(2024, 1, 20), everything=True).lines
    assert sorted(cell.value for step in line.steps for cell in step.inputs) == ["0.5", "1", "2", "8"]
    (cause,) = trueup.resettle(run, {"usage": table(f"site,hour_beginning,mwh\nC,{TWO},4")}).lines["cause"]
    assert "mwh" in cause
    with pytest.raises(InputError, match=r"step third_mwh, for site A, 2024-01-20T01:00.*divides by zero"):
        run_of(variant, DATA | {"usage": table(f"site,hour_beginning,mwh\nA,{ONE},0")}, only="levy")


@pytest.mark.slow
def test_a_table_of_lines_is_shown_once_and_a_groups_cause_is_its_own():
    (line,) = run_of(SHARED).explain("levy", "A", ONE).lines
    assert [table.columns[-1] for table in line.steps[0].breakdowns] == ["rebate", "usage.mwh"]
    run = run_of(levy(lambda usage: market_total(usage.mwh, by="town")))
    moved = trueup.resettle(run, {"usage": table(f"site,hour_beginning,mwh\nA,{ONE},7\nC,{ONE},9")}).lines
    assert ["to 9" in cause and "to 7" not in cause for cause in moved.sort("entity")["cause"]] == [False, True, True]


def test_a_month_is_not_taken_for_its_first_day():
    with pytest.raises(InputError, match="levy has a line for each hour, and 2024-01 is a whole month"):
        run_of(SHARED).explain("levy", "A", "2024-01")
