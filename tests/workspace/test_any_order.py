"""In whatever order and pieces rows arrive, the latest ledger is that of one run of all the latest rows."""

import datetime as dt
import random
from fractions import Fraction

import polars as pl
import pytest

import trueup
from tests.nyiso.test_incentive import Market
from tests.support import random_rules
from tests.support.books import of_rules
from tests.support.random_bill import random_bill
from tests.support.random_fleet import random_fleet, without_instants
from tests.support.scenes import Scene, frames, installed
from tests.support.sites import TARIFF, USAGE, inputs, plain_rule, rule, settle, usage
from trueup import DAY, MONTH, Lines, calendar, running_total, total
from trueup.testing import table


def arrivals(tables, registry, chance, count):
    """Pieces of some tables, with the registers whole in one of them. Some rows come first with another number."""
    pieces = [{} for _ in range(count)]
    for name, rows in tables.items():
        known = registry.tables[name]
        if known.time is None:
            pieces[chance.randrange(2)][name] = rows
            continue
        days, turns = rows[known.time.name].cast(pl.String).str.slice(0, 10), {}
        by_day = chance.random() < 0.7
        turn = pl.Series(
            [turns.setdefault(day if by_day else n, chance.randrange(count)) for n, day in enumerate(days)]
        )
        wrong = next((column for column in ("mwh", "lbmp", "energy_mw", "cost") if column in rows), None)
        for number, piece in enumerate(pieces):
            early = rows.filter(turn == number + 1).head(5 * bool(wrong))
            early = early.with_columns(pl.lit("7").cast(rows[wrong].dtype).alias(wrong)) if wrong else early
            if (own := pl.concat([rows.filter(turn == number), early])).height:
                piece[name] = own
    return list(filter(None, pieces))


def assert_same(books, whole):
    assert whole.ledger.height
    assert books.totals("line", detail=True).equals(whole.totals("line", detail=True))
    assert books.ledger.drop("month", "version").equals(whole.ledger)

    def gaps(runs):
        return sorted((gap.settlement, gap.entity, gap.day, gap.hours) for run in runs for gap in run.gaps)

    assert gaps(books.runs) == gaps([whole])


def check(folder, tables, registry, seed, count=4, **options):
    books = trueup.open_workspace(folder / "books", registry=registry)
    first, *others = arrivals(tables, registry, random.Random(seed), count)
    books.add(first, **options)
    for piece in others:
        books.add(piece)
    assert_same(books, trueup.settle(tables, registry=registry, keep_going=True, **options))
    return books


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 4))])
def test_random_rules_that_look_along_time(seed, tmp_path):
    registry = of_rules(tmp_path, random_rules.random_rule("levy", seed)).registry
    books = check(tmp_path, random_rules.random_inputs(seed % 4), registry, seed, count=3, tariff=TARIFF)
    assert len(books.runs) > 2


@pytest.mark.slow
@pytest.mark.parametrize("make", [random_fleet, random_bill])
def test_a_random_fleet_and_its_loads_over_a_month_end(make, tmp_path):
    books = check(tmp_path, frames(without_instants(make(1, "2020-08-31"))), installed(), 1, count=3)
    assert books.ledger["month"].unique().sort().to_list()[:2] == ["2020-08", "2020-09"]


@pytest.mark.slow
def test_a_pool_that_is_carried_over_a_month_with_no_rows(tmp_path):
    market = Market().month("2020-06", 5, A={"pi_eford": "0.3"}).month("2020-08", 5, B={"pi_eford": 0})
    options = {
        "tariff": "nyiso-pi-eford",
        "whole_market": True,
        "complete": "dam_schedules",
        "only": "performance_incentive",
    }
    books = check(tmp_path, frames(market.tables), installed(), 0, count=3, **options)
    assert books.ledger["amount"].to_list() == [-120_000, 60_000]
    added = books.add({"capacity": table("resource,month,pi_eford\nA,2020-06,0.15")})
    assert added.months.select("month", "after").rows() == [("2020-06", -30_000), ("2020-08", 30_000)]
    assert books.explain("performance_incentive", "B", "2020-08").agrees


@pytest.mark.slow
def test_a_start_before_midnight_waits_for_the_next_months_first_hours(tmp_path):
    def night(hours):
        scene = Scene("2023-07-31")
        for hour in hours:
            scene.schedule(hour, 50).bid(hour, (50, 60), min_gen_mw=50, min_gen_cost=3000)
            scene.dispatch(hour, {"mw": 50 * (hour < 25)})
        return scene.start("DAM", 23, cost=900, min_run_hours=3) if 23 in hours else scene

    books = trueup.open_workspace(tmp_path / "books", registry=installed())
    added = books.add(frames(night([23]).tables), only="dam_bpcg")
    assert (added.waiting, added.months["month"].to_list(), books.ledger.height) == (["2023-07"], ["2023-07"], 0)
    assert not books.add(frames(night([24, 25]).tables)).waiting
    assert books.ledger["amount"].to_list() == [3000 + 600 - 1000, 2 * (3000 - 1000)]


def three_months():
    return {"2024-01-10 00:00": 1, "2024-02-10 00:00": 2, "2024-03-10 00:00": 4}


def last_months_mwh(book, line):
    return Fraction(sum(row.mwh for row in book.rows(USAGE, day=calendar.add_months(line.day, -1).replace(day=10))))


def last_months_levy(book, line):
    return Fraction(
        sum(each.amount for each in book.rows("base", day=calendar.add_months(line.day, -1).replace(day=10)))
    )


def first_mwh(book, line):
    first = book.days(USAGE)[-3]  # with one month's rows alone, there is no such day
    return Fraction(book.rows(USAGE, day=first)[0].mwh)


BASE = rule("base", per=DAY, amount=lambda usage: total(usage.mwh, per=DAY))


@pytest.mark.parametrize(
    ("levy", "expected"),
    [
        (rule(amount=lambda usage: running_total(usage.mwh)), [8, 10, 14]),
        (plain_rule(last_months_mwh, per=DAY), [8, 2]),
        (plain_rule(last_months_levy, per=DAY, uses=[BASE.settlement]), [8, 2]),
        (plain_rule(first_mwh, per=DAY), [8, 8, 8]),
    ],
)
@pytest.mark.slow
def test_a_revision_reaches_the_later_months_that_read_it(levy, expected, tmp_path):
    books = of_rules(tmp_path / "books", levy, BASE)
    books.add(inputs(usage=usage(three_months())), tariff=TARIFF)
    books.add({"usage": usage({"2024-01-10 00:00": 8})})
    assert books.ledger.filter(settlement="levy")["amount"].to_list() == expected


@pytest.mark.slow
def test_a_month_holds_and_settles_again_only_what_its_rules_reach(tmp_path):
    monthly = rule(
        per=MONTH,
        uses=[USAGE, Lines("base", ["base"], per=MONTH)],
        amount=lambda usage, base: 2 * base,
    )
    books = of_rules(tmp_path / "books", monthly, BASE)
    books.add(inputs(usage=usage(three_months())), tariff=TARIFF)
    added = books.add({"usage": usage({"2024-03-01 00:00": 1})})
    assert added.months.select("month", "before", "after").rows() == [("2024-03", 12, 15)]
    assert books.run("2024-02").input("usage")["hour_beginning"].dt.date().to_list() == [dt.date(2024, 2, 10)]
    assert_same(books, settle(monthly, BASE, data=inputs(usage=usage({**three_months(), "2024-03-01 00:00": 1}))))


@pytest.mark.slow
def test_a_header_alone_makes_a_table_complete_only_until_it_has_rows(tmp_path):
    books, scene = trueup.open_workspace(tmp_path / "books", registry=installed()), Scene().dispatch(9, {"mw": 10})
    books.add(
        frames(scene.tables), {"dam_schedules": table("resource,hour_beginning,energy_mw")}, only="balancing_energy"
    )
    assert books.ledger["amount"].to_list() == [200]
    books.add(frames(Scene("2023-06-01").schedule(9, 5).dispatch(9, {"mw": 10}).tables))
    assert books.ledger.select("month", "amount").rows() == [("2023-06", 100)]


@pytest.mark.slow
def test_periods_meet_their_prices_and_names_their_register_whenever_those_come(tmp_path):
    (tmp_path / "telemetry.csv").write_text(
        "resource,interval_end,basepoint_mw,upper_limit_mw,adjusted_mw\n"
        + "".join(f"gen,2023-08-01 {end},{mw},99,{mw}\n" for end, mw in (("09:30", 10), ("10:00", 30)))
    )
    (tmp_path / "layout.toml").write_text(
        '[[source]]\nfiles = "telemetry.csv"\ntable = "rt_intervals"\ngrid_minutes = 30'
    )
    tables = frames(Scene().dispatch(9, {"lbmp": 10, "seconds": 900}, {"lbmp": 30, "seconds": 2700}).tables)
    books = trueup.open_workspace(tmp_path / "books", registry=installed())
    books.add(
        {"resources": tables["resources"].with_columns(location=pl.lit("A"))},
        only="balancing_energy",
        complete="dam_schedules",
    )
    books.add(tmp_path / "telemetry.csv", layout=tmp_path / "layout.toml")
    assert books.add({"rt_prices": tables["rt_prices"]}).waiting
    assert not books.add({"resources": tables["resources"]}).waiting
    assert books.ledger.select("entity", "amount").rows() == [("GEN", 25 + 525)]
