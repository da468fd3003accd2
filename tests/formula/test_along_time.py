"""Scans, running totals, the calendar, and what is taken from a period's finer rows."""

import datetime as dt
import random
from decimal import Decimal
from fractions import Fraction

import pytest

import trueup
from tests.support.sites import SITES, USAGE, amounts, inputs, load_error, rule, settle, usage
from trueup import ACTIVITY, DAY, HOUR, MONTH, InputError, Table, columns, maximum, minimum, round_to, scan, where
from trueup.schema import calendar
from trueup.schema.numbers import round_away
from trueup.testing import table

HOURS = ["2023-12-30 22:00", "2023-12-30 23:00", "2023-12-31 00:00", "2023-12-31 02:00", "2024-01-01 00:00"]
DATA = inputs(usage=usage(dict(zip(HOURS, (1, 2, 4, 8, 16), strict=True))))


def hourly(amount, data=DATA, **options):
    return amounts(settle(rule(amount=amount), data=data, **options))


@pytest.mark.parametrize(
    ("reset", "expected"),
    [
        (None, [1, 3, 7, 15, 31]),
        (DAY, [1, 3, 4, 12, 16]),
        (MONTH, [1, 3, 7, 15, 16]),
        (ACTIVITY, [1, 3, 7, 8, 16]),
        (trueup.year(), [1, 3, 7, 15, 16]),
        (trueup.hour_of_day() > 1, [1, 3, 4, 8, 16]),
    ],
    ids=["never", "day", "month", "activity", "year", "condition"],
)
def test_a_running_total_starts_again_at_each_reset_whatever_the_range(reset, expected):
    def amount(usage):
        return trueup.running_total(usage.mwh, reset=reset)

    assert hourly(amount) == expected
    assert hourly(amount, start="2023-12-31", end="2023-12-31") == expected[2:4]
    assert hourly(amount, start="2024-01-01") == expected[4:]


def test_each_entity_has_its_own_scan_from_its_own_starting_value():
    sites = table("site,participant,fee\nBARN,ACME,10\nMILL,ACME,100")
    rows = table(f"site,hour_beginning,mwh\nBARN,{HOURS[0]},1\nBARN,{HOURS[1]},2\nMILL,{HOURS[1]},3")

    def amount(usage, sites):
        return scan(lambda previous: previous - usage.mwh, start=sites.fee)

    run = settle(rule(amount=amount), data={"sites": sites, "usage": rows})
    assert run.ledger.sort("entity", "hour_beginning")["amount"].to_list() == [9, 7, 97]


def test_a_scan_agrees_with_a_loop_of_fractions():
    values = [Decimal(random.Random(n).randint(-9000, 9000)) / 100 for n in range(200)]
    hours = [calendar.iso(calendar.day_start(dt.date(2024, 3, 8)) + 3600 * n) for n in range(200)]

    def step(previous, x, least, greatest, choose, rounded):
        lagged = greatest(-60, least(x + 50, (7 * previous + 2 * x) / (abs(x) + 9)))
        return rounded(choose((previous > x) & ((previous < 30) | (x == 1)), -lagged, lagged - x / 3))

    expected, value = [], Fraction(5)
    for x in map(Fraction, values):
        value = step(value, x, min, max, lambda c, a, b: a if c else b, lambda v: Fraction(round_away(v, 100), 100))
        expected.append(value)

    def amount(usage):
        return scan(lambda before: step(before, usage.mwh, minimum, maximum, where, trueup.cents), start=5)

    assert hourly(amount, inputs(usage=usage(dict(zip(hours, values, strict=True))))) == list(filter(None, expected))


PRICES = Table("prices", key=[columns.hour()], columns=[columns.number("price")])


def with_prices(step, hours, **options):
    variant = rule(uses=[USAGE, PRICES], amount=lambda usage, prices: scan(lambda p: step(p, usage, prices), reset=DAY))
    prices = table("\n".join(["hour_beginning,price", *(f"{hour},1" for hour in hours)]))
    return settle(variant, data=DATA | {"prices": prices}, **options)


def test_a_missing_input_is_missing_in_every_later_period_until_the_reset():
    def step(previous, usage, prices):
        return previous + usage.mwh * prices.price

    run = with_prices(step, HOURS[1:], keep_going=True)
    assert amounts(run) == [4, 12, 16]
    assert "prices has no row for hour_beginning 2023-12-30T22:00" in run.gaps[0].cause
    (line,) = run.explain("levy", "MILL", HOURS[1]).lines
    assert line.why == ["prices has no row for hour_beginning 2023-12-30T22:00:00-05:00"]


def test_what_is_missing_in_a_branch_that_a_scan_does_not_take_does_no_harm():
    def step(previous, usage, prices):
        return where((previous > 100) & (prices.price > 0), prices.price, previous + usage.mwh)

    assert amounts(with_prices(step, HOURS[4:])) == [1, 3, 4, 12, 16]


def test_a_division_by_zero_before_the_range_is_not_passed_over():
    def amount(usage):
        return scan(lambda previous: round_to(usage.mwh / (previous - 1), 2), start=2)

    with pytest.raises(InputError, match="carried on from an earlier hour, in which it could not be computed"):
        hourly(amount, start="2024-01-01")


@pytest.mark.parametrize(
    ("step", "options", "cause"),
    [
        (lambda previous, mwh: previous * Decimal("0.9") + mwh, {}, "would gain more decimals"),
        (lambda previous, mwh: mwh, {}, "does not use its previous value"),
        (lambda previous, mwh: previous + 1, {}, "its step gives a value per constant"),
        (lambda previous, mwh: mwh + trueup.total(previous + mwh, per=DAY), {}, "and in nothing else"),
        (lambda previous, mwh: previous + mwh, {"reset": "day"}, "reset is DAY, MONTH, ACTIVITY or a value"),
    ],
)
def test_a_scan_that_cannot_be_right_is_refused_at_load(step, options, cause):
    assert cause in load_error(rule(amount=lambda usage: scan(lambda p: step(p, usage.mwh), **options)))


def test_a_scan_is_explained_back_to_its_first_input_and_a_revision_is_traced_through_it():
    run = settle(rule(amount=lambda usage: trueup.running_total(usage.mwh, reset=MONTH)), data=DATA)
    text = " ".join(run.explain("levy", "MILL", HOURS[3]).short().split())
    assert "amount = previous + usage.mwh = 7 + 8 = 15" in text
    assert "previous is that of 00:00" in text
    (line,) = run.explain("levy", "MILL", HOURS[3], everything=True).lines
    assert [cell.value for step in line.steps for cell in step.inputs] == ["8", "4", "2", "1"]
    assert "it is 0 in the first hour of each month" in line.steps[0].formula
    changed = trueup.resettle(run, {"usage": usage({HOURS[1]: 3})}).lines
    assert changed["change"].to_list() == [1, 1, 1]
    assert len(set(changed["cause"])) == 1, changed["cause"].to_list()
    assert "mwh" in changed["cause"][-1]


@pytest.mark.parametrize(
    ("field", "expected"),
    [
        (lambda: trueup.hour_of_day() + 1, [2, 2, 24, 7, 8, 23, 24, 13]),
        (trueup.weekday, [7, 7, 7, 3, 3, 3, 3, 4]),
        (lambda: trueup.hours_in(DAY), [25, 25, 25, 24, 24, 24, 24, 24]),
        (lambda: trueup.hours_in(MONTH), [721] * 8),
        (lambda: where(trueup.is_on_peak(), 2, 1), [1, 1, 1, 1, 2, 2, 1, 1]),
        (lambda: where(trueup.is_holiday(), 2, 1), [1] * 7 + [2]),
    ],
)
def test_the_calendar_goes_by_the_eastern_clock(field, expected):
    hours = ["05T01:00-04:00", "05T01:00-05:00", "05 23:00", "22 06:00", "22 07:00", "22 22:00", "22 23:00", "23 12:00"]
    data = inputs(usage=usage({f"2023-11-{hour}": 1 for hour in hours}))
    assert hourly(lambda usage: usage.mwh * field(), data) == expected


def test_a_nerc_holiday_moves_from_a_sunday_and_stays_on_a_saturday():
    days = [f"{day:%m-%d}" for day in calendar.nerc_holidays(2022)]
    assert days == ["01-01", "05-30", "07-04", "09-05", "11-24", "12-26"]


@pytest.mark.parametrize(
    ("aggregate", "expected"),
    [
        (lambda mwh: trueup.count(mwh > 1, per=DAY), [1, 2, 1]),
        (lambda mwh: trueup.mean(mwh, per=DAY), [Decimal("1.5"), 6, 16]),
        (lambda mwh: trueup.mean(mwh, per=DAY, weight=mwh), [Decimal("1.67"), Decimal("6.67"), 16]),
        (lambda mwh: trueup.least(mwh, per=DAY), [1, 4, 16]),
        (lambda mwh: trueup.greatest(mwh, per=DAY), [2, 8, 16]),
    ],
)
def test_count_mean_least_and_greatest(aggregate, expected):
    run = settle(rule(per=DAY, amount=lambda usage: aggregate(usage.mwh)), data=DATA)
    assert amounts(run) == expected
    assert run.explain("levy", "MILL", "2023-12-31").agrees


def test_the_greatest_cites_its_row_and_is_missing_with_any_of_them():
    variant = rule(
        per=DAY, uses=[USAGE, PRICES], amount=lambda usage, prices: trueup.greatest(usage.mwh * prices.price, DAY)
    )
    prices = table("\n".join(["hour_beginning,price", *(f"{hour},1" for hour in HOURS[1:])]))
    run = settle(variant, data=DATA | {"prices": prices}, keep_going=True)
    assert (amounts(run), [str(gap.day) for gap in run.gaps]) == ([8, 16], ["2023-12-30"])
    (line,) = run.explain("levy", "MILL", "2023-12-31").lines
    assert [cell.value for cell in line.steps[0].inputs] == ["8", "1"]


def test_the_least_of_no_rows_is_missing():
    trips = Table("trips", key=[columns.text("site"), columns.instant("at")], columns=[columns.number("cost")])
    variant = rule(uses=[SITES, USAGE, trips], amount=lambda usage, trips: usage.mwh + trueup.least(trips.cost, HOUR))
    with pytest.raises(InputError, match="the hour has no row of trips to take the least of"):
        settle(variant, data=DATA | {"trips": table(f"site,at,cost\nMILL,{HOURS[0]},1")})
