"""A line does not depend on how it was run: on the range, the partitions, or the other plugins."""

import datetime as dt
import random

import polars as pl
import pytest

from tests.support.random_rules import FIRST, random_inputs, random_rule
from tests.support.sites import (
    SITES,
    TRIPS,
    USAGE,
    amounts,
    inputs,
    parameter,
    plain_rule,
    registry_of,
    rule,
    settle,
    usage,
)
from trueup import DAY, HOUR, MONTH, Days, Entity, InputError, Table, Window, columns, end_of, run_end, start_of, total
from trueup.engine.columnar import partition
from trueup.ingest.input_reader import read_tables
from trueup.testing import table


def kept(run, first=dt.date.min, last=dt.date.max):
    """A run's lines, coded figures and gaps of the settlement under test, on some days."""
    wanted = (pl.col("settlement") == "levy") & pl.col("operating_day").is_between(first, last)
    gaps = [
        (gap.entity, gap.day, gap.hours) for gap in run.gaps if gap.settlement == "levy" and first <= gap.day <= last
    ]
    return run.ledger.filter(wanted).rows(), run.figures.filter(wanted).rows(), gaps


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.slow
def test_any_range_partition_size_and_other_plugins_give_the_same_lines(seed, monkeypatch):
    chance, data, levy = random.Random(seed), random_inputs(seed % 4), random_rule("levy", seed)
    whole = settle(levy, data=data, keep_going=True)
    assert whole.ledger.height
    for days in (1, chance.randrange(2, 12)):
        first = FIRST + dt.timedelta(chance.randrange(10, 85))
        if levy.settlement.per is MONTH or chance.random() < 0.3:
            first = first.replace(month=chance.choice([10, 11, 12]), day=1)
        last = first + dt.timedelta(days - 1)
        others = [random_rule(name, 100 + chance.randrange(100)) for name in chance.sample(["a", "b", "z"], 2)]
        monkeypatch.setattr(partition, "PARTITION_ROWS", chance.choice([1, 25_000, 10**6]))
        part = settle(levy, *others, data=data, start=first, end=last, keep_going=True)
        assert kept(part) == kept(whole, first, last)


def test_a_run_of_six_days_that_is_booked_where_it_ends():
    def amount(usage):
        return total(usage.mwh, per=DAY, on=run_end(usage.mwh > 0, since=start_of(HOUR), until=start_of(HOUR) + 240))

    hours = [(day, hour) for day in range(1, 32) for hour in range(24)]
    data = inputs(usage=usage({f"2024-01-{d:02} {h:02}:00": int((10, 0) <= (d, h) < (16, 12)) for d, h in hours}))
    assert amounts(settle(rule(per=DAY, amount=amount), data=data, start="2024-01-16", end="2024-01-16")) == [156]


def test_a_window_that_sees_last_months_total():
    def amount(usage):
        yesterday = Window(DAY, start_of(DAY) - 24, start_of(DAY))
        return yesterday.total(yesterday.see(total(usage.mwh, per=MONTH)))

    data = inputs(usage=usage({f"{dt.date(2023, 6, 1) + dt.timedelta(days)} 09:00": 1 for days in range(122)}))
    assert amounts(settle(rule(per=DAY, amount=amount), data=data, start="2023-08-01", end="2023-08-01")) == [31]


def test_a_row_that_is_carried_into_a_day_with_no_activity_of_its_own():
    site = Entity("site", register=SITES, carried=[TRIPS])
    levy = rule(per=DAY, uses=[TRIPS], entity=site, amount=lambda trips: total(trips.cost, per=DAY, on=end_of(HOUR)))
    data = {"sites": inputs()["sites"], "trips": table("site,at,cost\nMILL,2024-01-20 23:58,7")}
    assert amounts(settle(levy, data=data)) == amounts(settle(levy, data=data, start="2024-01-21")) == [7]


def test_a_row_that_is_booked_nowhere_is_a_missing_input_in_its_own_day_alone():
    levy = rule(per=DAY, amount=lambda usage: total(usage.mwh, per=DAY, on=end_of(DAY)))
    data = inputs(usage=usage({"2024-01-20 00:00": 1, "2024-01-21 00:00": 2, "2024-01-22 00:00": 4}))
    assert amounts(settle(levy, data=data, end="2024-01-21")) == [1]
    with pytest.raises(InputError, match="booked to a day in which its entity has no activity"):
        settle(levy, data=data)


def test_a_strangers_proposal_does_not_change_the_days_that_are_settled():
    levy = rule(entity=Entity("site", register=SITES), amount=lambda usage: usage.mwh)
    proposed = levy.settlement.variant("proposed", source="a test")
    for name, step in plain_rule(lambda book, line: 1).own.items():
        proposed.plain(name=name)(step.function)
    assert amounts(settle(levy, proposed)) == [10, 4]


def test_a_settlement_that_builds_on_one_that_builds_on_another():
    site = Entity("site", register=SITES)
    first = rule("first", entity=site, amount=lambda usage: usage.mwh)
    second = rule("second", uses=[first.settlement], entity=site, amount=lambda first: first.amount * 2)
    levy = rule(uses=[second.settlement], entity=site, amount=lambda second: second.amount * 2)
    assert amounts(settle(first, second, levy)) == [40, 16]


def test_a_coded_step_takes_each_days_value_of_a_parameter_that_the_amount_does_not_read():
    rate = parameter("levy.rate", (2, Days(None, "2024-01-20")), (5, Days("2024-01-21")))
    levy = rule(uses=[USAGE, rate], amount=lambda usage: usage.mwh)
    levy.step(name="memo", code="901")(lambda usage, rate: usage.mwh * rate)
    run = settle(levy, data=inputs(usage=usage({"2024-01-20 09:00": 10, "2024-01-21 09:00": 10})))
    assert run.figures["amount"].to_list() == [20, 50]


def test_a_coded_step_that_lacks_its_parameter_is_said_to_be_left_out():
    levy = rule(uses=[USAGE, parameter("levy.rate")], amount=lambda usage: usage.mwh)
    levy.step(name="memo", code="901")(lambda usage, rate: usage.mwh * rate)
    run = settle(levy)
    assert (amounts(run), run.notices) == (
        [10, 4],
        ["Some figures of levy.memo (code 901) lack data, and are left out"],
    )


def test_a_wider_table_makes_smaller_partitions(tmp_path, monkeypatch):
    def count_partitions(width):
        numbers = [columns.number(f"mwh_{n}", "MWh", default=0) for n in range(width)]
        wide = Table("wide", key=[columns.text("site"), columns.hour()], columns=numbers)
        rows = pl.DataFrame({"site": [f"S{n}" for n in range(40)], "hour_beginning": "2024-01-20 09:00"})
        data = {"sites": rows.select("site", participant=pl.lit("ACME"), fee=1), "wide": rows}
        (folder := tmp_path / str(width)).mkdir()
        levy = rule(uses=[wide], amount=lambda wide: wide.mwh_0)
        store, _ = read_tables(registry_of(levy).catalog, data, folder)
        return len(partition.partitions(partition.list_entities(store, levy.settlement.entity, [wide])))

    monkeypatch.setattr(partition, "PARTITION_ROWS", 240)
    assert count_partitions(2) == 1
    assert count_partitions(470) == 4
