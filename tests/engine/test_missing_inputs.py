"""Missing inputs are reported as ranges, and each is counted once."""

import random

import polars as pl
import pytest

import trueup
from tests.support.sites import SITES, USAGE, inputs, rule, settle
from trueup import DAY, InputError, Table, columns
from trueup.engine.columnar import missing, partition
from trueup.engine.missing_inputs import RANGES, AbsentRows, MissingRanges, merged
from trueup.testing import table

PRICES = Table("prices", key=[columns.hour()], columns=[columns.number("price", "$/MWh", optional=True)])


def levies():
    def amount(usage, prices):
        return usage.mwh * prices.price

    def daily(usage, prices):
        return trueup.total(usage.mwh * prices.price, per=DAY)

    uses = (SITES, USAGE, PRICES)
    return rule(uses=uses, amount=amount), rule("daily_levy", per=DAY, uses=uses, amount=daily)


def data(prices):
    """MILL uses energy from 00:00 to 15:00, and SHOP from 08:00 to 23:00."""
    hours = {"MILL": range(16), "SHOP": range(8, 24)}
    used = [f"{site},2024-01-20 {hour:02}:00,1" for site in hours for hour in hours[site]]
    return inputs(
        sites=table("site,participant,fee\nMILL,ACME,1\nSHOP,ACME,1"),
        usage=table("\n".join(["site,hour_beginning,mwh", *used])),
        prices=table("\n".join(["hour_beginning,price", *(f"2024-01-20 {h:02}:00,{p}" for h, p in prices.items())])),
    )


def problems(prices):
    with pytest.raises(InputError) as caught:
        settle(*levies(), data=data(prices))
    return [(problem.line, problem.cause, problem.more) for problem in caught.value.problems]


def at(hour):
    return f"2024-01-20T{hour:02}:00:00-05:00"


@pytest.fixture(autouse=True)
def a_partition_for_each_site(monkeypatch):
    monkeypatch.setattr(partition, "PARTITION_ROWS", 1)


def test_absent_rows_are_one_range_whichever_entities_and_settlements_need_them():
    assert problems({0: 1, 22: 1}) == [
        (None, f"prices has no rows for hour_beginning from {at(1)} to {at(21)} (21 hours)", 0),
        (None, f"prices has no row for hour_beginning {at(23)}", 0),
    ]


def test_missing_inputs_apart_from_each_other_are_counted_once_each():
    found = problems(dict.fromkeys(range(0, 24, 2), 1))
    assert (len(found), found[-1]) == (5, (None, f"prices has no row for hour_beginning {at(9)}", 7))


def test_a_few_missing_inputs_are_named_one_by_one():
    found = problems({hour: 1 for hour in range(24) if not 9 <= hour < 12})
    assert [cause for _, cause, _ in found] == [f"prices has no row for hour_beginning {at(h)}" for h in (9, 10, 11)]


def test_blank_cells_are_a_range_of_lines():
    assert problems({hour: "" if hour else 1 for hour in range(24)}) == [
        (2, "is blank, but is needed here (23 lines, from here to line 24)", 0)
    ]


def test_a_gap_has_the_cause_of_its_first_line():
    run = settle(*levies(), data=data({0: 1, 8: 1, 9: 1}), keep_going=True)
    assert [(gap.entity, len(gap.hours), gap.cause) for gap in run.gaps if gap.settlement == "levy"] == [
        ("MILL", 13, f"prices has no row for hour_beginning {at(1)}"),
        ("SHOP", 14, f"prices has no row for hour_beginning {at(10)}"),
    ]


@pytest.mark.parametrize("seed", range(10))
def test_merged_ranges_hold_each_missing_input_once(seed):
    chance, kind = random.Random(seed), AbsentRows(table="prices", fix="", period="hour")
    missing_inputs = [(chance.choice("AB"), "", start, start + 1, 1) for start in chance.choices(range(30), k=60)]
    parts = [sorted(missing_inputs[:25]), sorted(missing_inputs[25:50]), missing_inputs[50:]]
    (together,) = merged(MissingRanges.of(kind, pl.DataFrame(part, schema=RANGES, orient="row")) for part in parts)
    held = [(subject, n) for subject, _, start, end, _ in together.ranges.rows() for n in range(start, end)]
    assert sorted(held) == sorted({(subject, start) for subject, _, start, _, _ in missing_inputs})
    assert together.ranges.height == sum((subject, n - 1) not in held for subject, n in held)


def test_only_the_missing_inputs_on_the_side_that_a_step_looks_to_are_named():
    def amount(usage, prices):
        return trueup.where(usage.mwh > 1, trueup.where(trueup.nearby(prices.price > 5, before=1, after=0), 1, 0), 0)

    tables = data({9: 1})
    tables["usage"] = tables["usage"].with_columns(mwh=(pl.int_range(pl.len()) == 9).cast(pl.Int64) + 1)
    with pytest.raises(InputError) as caught:
        settle(rule(uses=(SITES, USAGE, PRICES), amount=amount), data=tables)
    assert [problem.cause for problem in caught.value.problems] == [f"prices has no row for hour_beginning {at(8)}"]


def test_a_refusal_follows_no_line_to_its_cause(monkeypatch):
    monkeypatch.delattr(missing._Search, "first_causes")
    assert len(problems({0: 1, 22: 1})) == 2


def test_a_run_that_keeps_going_does_not_list_the_missing_inputs(monkeypatch):
    monkeypatch.delattr(missing._Search, "missing_inputs")
    assert len(settle(*levies(), data=data({0: 1}), keep_going=True).gaps) == 4
