import datetime as dt
import itertools
import random
from fractions import Fraction

import polars as pl
import pytest

from tests.support.oracle import expected_lines
from tests.support.random_fleet import random_fleet, without_instants
from tests.support.scenes import Scene, frames, settle
from trueup import calendar
from trueup.formula import selection

READINGS = {
    "energy.limit_always": True,
    "rt_bpcg.count_buyback": True,
    "rt_bpcg.event_tail_intervals": 5,
    "start_up.prorate_by_energy": True,
    "damap.raised_bid_window_hours": 2,
    "damap.time_weight_movement": True,
    "damap.iso_managed_eligible": True,
}
GUARANTEES = ["dam_bpcg", "rt_bpcg", "supplemental_event", "damap", "damap_lrr"]


def lines_of(run):
    return {
        (
            line["entity"],
            line["settlement"],
            int(line["hour_beginning"].timestamp()) if line["hour_beginning"] else line["operating_day"],
        ): Fraction(line["amount"])
        for line in run.ledger.iter_rows(named=True)
    }


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.slow
def test_the_engine_equals_a_row_by_row_calculation(seed, monkeypatch):
    if seed % 2:  # as on a large fleet, each costly branch is computed on only the rows that take it
        monkeypatch.setattr(selection, "FEWEST_ROWS", 0)
    tables = random_fleet(seed, ("2020-08-25", "2021-11-06", "2019-03-09")[seed % 3])
    parameters = READINGS if seed % 4 == 3 else {}
    stated = ["dam_energy", "balancing_energy", "rra", *GUARANTEES]
    run = settle(frames(without_instants(tables)), only=stated, parameters=parameters, complete="dam_schedules,starts")
    assert lines_of(run) == expected_lines(tables, parameters)
    assert run.ledger["settlement"].n_unique() >= 7
    assert run.ledger.filter(pl.col("settlement").is_in(GUARANTEES))["amount"].min() > 0


@pytest.mark.slow
def test_row_order_does_not_matter():
    tables = without_instants(random_fleet(0))
    shuffled = {name: random.Random(0).sample(rows, len(rows)) for name, rows in tables.items()}
    assert settle(frames(shuffled)).ledger.equals(settle(frames(tables)).ledger)


@pytest.mark.parametrize("parameters", [{}, {"damap.raised_bid_window_hours": 60, "rt_bpcg.event_tail_intervals": 200}])
@pytest.mark.slow
def test_a_days_lines_are_the_same_in_any_range(parameters):
    inputs = frames(without_instants(random_fleet(5, "2020-08-20", days=12)))
    whole = settle(inputs, parameters=parameters).ledger
    for first, last in [(20, 20), (26, 26), (23, 28), (31, 31)]:
        days = dt.date(2020, 8, first), dt.date(2020, 8, last)
        part = settle(inputs, start=days[0], end=days[1], parameters=parameters).ledger
        assert part.height
        assert part.equals(whole.filter(pl.col("operating_day").is_between(*days)))


@pytest.mark.parametrize("table", ["rt_prices", "rt_intervals", "bids", "meters", "rt_ancillary_prices", "dam_prices"])
@pytest.mark.slow
def test_a_missing_input_costs_lines_but_never_changes_one(table, monkeypatch):
    monkeypatch.setattr(selection, "FEWEST_ROWS", 0)
    tables = without_instants(random_fleet(1))
    whole = lines_of(settle(frames(tables)))
    # Some absences are no missing inputs: a bid in an offline hour, and an unscheduled hour's only interval.
    whole_hours = {row["interval_end"] for row in tables["rt_prices"] if row["seconds"] == 3600}
    needed = [
        row for row in tables[table] if row.get("energy_level") != "iso" and row.get("interval_end") not in whole_hours
    ]
    dropped = random.Random(table).sample(needed, 6)
    kept = [row for row in tables[table] if row not in dropped]
    run = settle(frames(tables | {table: kept}), keep_going=True)
    found, gaps = lines_of(run), {(gap.entity, gap.settlement, gap.day) for gap in run.gaps}
    assert gaps
    assert found.items() <= whole.items()
    for entity, settlement, when in whole.keys() - found.keys():
        assert (entity, settlement, when if isinstance(when, dt.date) else calendar.day_of(when)) in gaps


def the_decks_lower_limits(schedule, basepoint, output, eop):
    """What each of the deck's three cases gives, for those that apply; at a tie, both neighbours do."""
    inner = min(max(schedule, min(output, eop)), basepoint, 0)
    if not basepoint >= eop >= schedule:
        return {inner}
    return {
        limit
        for applies, limit in ((output <= eop, inner), (output >= eop, min(max(schedule, output, eop), basepoint, 0)))
        if applies
    }


def the_decks_upper_limits(schedule, basepoint, output, eop):
    cases = [
        (output <= basepoint <= eop, min(basepoint, output, eop, schedule)),
        (basepoint <= output <= eop, min(max(basepoint, min(output, eop)), schedule)),
        (basepoint <= eop <= output, min(max(basepoint, output, eop), schedule)),
        (output <= eop <= basepoint, min(basepoint, output, eop, schedule)),
        (eop <= output <= basepoint, min(basepoint, max(output, eop), schedule)),
        (eop <= basepoint <= output, min(max(basepoint, output, eop), schedule)),
    ]
    return {limit for applies, limit in cases if applies}


def test_the_storage_decks_nine_cases_equal_the_reduced_limits():
    """Every ordering of base point, output and EOP around the schedule and zero, ties included."""
    grid, scene = list(itertools.product(range(-60, 31, 10), repeat=3)), Scene(kind="storage")
    for hour in range(10):
        intervals = [
            {"basepoint_mw": b, "adjusted_mw": a, "eop_mw": e} for b, a, e in grid[hour * 100 : hour * 100 + 100]
        ]
        scene.schedule(hour, -30).bid(hour, (50, 10), min_gen_mw=-60).dispatch(hour, *intervals)
    run = scene.settle("damap")
    limits = zip(run.step("damap.lower_limit_mw")["value"], run.step("damap.upper_limit_mw")["value"], strict=True)
    for point, (lower, upper) in zip(grid, limits, strict=True):
        assert {int(lower)} == the_decks_lower_limits(-30, *point)
        assert {int(upper)} == the_decks_upper_limits(-30, *point)
