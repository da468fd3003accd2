"""Monthly lines: rules that change within the month, hours that are missing, and ranges that begin inside it."""

import datetime as dt

import pytest

import trueup
from tests.support.sites import SITE, USAGE, amounts, inputs, parameter, plain_rule, rule, settle, usage, with_steps
from trueup import DAY, MONTH, Days, InputError, Settlement, TariffError, calendar, total

RATE = parameter("levy.rate", (1, Days(None, "2024-01-14")), (10, Days("2024-01-15")))
DATA = inputs(usage=usage({"2024-01-14 23:00": 3, "2024-01-15 00:00": 4, "2024-02-09 00:00": 5}))


def monthly(amount, rate=RATE, **options):
    return rule(per=MONTH, uses=[USAGE, rate], amount=amount, options=options)


def by_the_hour(usage, rate):
    return total(usage.mwh * rate, per=MONTH)


def test_each_hour_has_its_own_days_rate():
    run = settle(monthly(by_the_hour), data=DATA)
    assert amounts(run) == [43, 50]
    calculation = run.explain("levy", "MILL", "2024-01", everything=True)
    assert calculation.agrees
    assert "= 3 × 1 + 4 × 10" in str(calculation)
    assert amounts(settle(monthly(by_the_hour), data=DATA, end="2024-01-01")) == [43]


def test_a_day_with_no_rate_leaves_its_month_not_settled():
    run = settle(monthly(by_the_hour, parameter("levy.rate", (10, Days("2024-01-15")))), data=DATA)
    assert amounts(run) == [50]
    assert [(str(entry.days[0]), "levy.rate" in entry.detail) for entry in run.unsettled] == [
        ("2024-01-01 to 2024-01-31", True)
    ]


@pytest.mark.parametrize(
    "levy",
    [
        monthly(lambda usage, rate: total(usage.mwh, per=MONTH) * rate),
        monthly(lambda rate: rate),
        plain_rule(lambda book, line: book.parameter(RATE), per=MONTH, uses=[USAGE, RATE]),
    ],
)
def test_a_rate_that_is_applied_once_a_month_must_hold_all_month(levy):
    with pytest.raises(TariffError, match=r"levy\.rate changes on 2024-01-15, but levy has one line for 2024-01"):
        settle(levy, data=DATA)
    assert len(amounts(settle(levy, data=DATA, start="2024-02-01"))) == 1
    assert len(amounts(settle(levy, data=DATA, parameters={"levy.rate": 2}))) == 2


def test_a_plain_step_reads_each_days_rate_from_that_days_book():
    def amount(book, line):
        rows = [(calendar.day_of(row.hour_beginning), row.mwh) for row in book.rows(USAGE)]
        return sum(mwh * book.on(day).parameter(RATE) for day, mwh in rows if day.month == line.day.month)

    assert amounts(settle(plain_rule(amount, per=MONTH, uses=[USAGE, RATE]), data=DATA)) == [43, 50]


def test_a_settlement_may_say_that_the_first_day_decides():
    assert amounts(settle(monthly(by_the_hour, first_day_decides=True), data=DATA)) == [7, 50]


def test_a_variant_that_ends_within_the_month_is_refused():
    variant = Settlement("levy", entity=SITE, per=MONTH, uses=[USAGE]).variant(
        "standard", effective=Days(None, "2024-01-14"), source="a test"
    )
    with pytest.raises(TariffError, match="the variant of levy changes on 2024-01-15"):
        settle(with_steps(variant, amount=lambda usage: total(usage.mwh, per=MONTH)), data=DATA)


def test_a_coded_step_covers_all_the_days_of_its_monthly_line():
    levy = monthly(by_the_hour)
    levy.step(name="memo", code="901")(lambda usage: usage.mwh)
    assert settle(levy, data=DATA).figures["amount"].to_list() == [3, 4, 5]


@pytest.mark.parametrize("only", [(), "levy"])
def test_a_month_that_the_range_leaves_out_is_listed(only):
    run = settle(monthly(by_the_hour), data=DATA, start="2024-01-15", end="2024-01-31", only=only)
    assert (amounts(run), [entry.detail for entry in run.unsettled]) == (
        [],
        ["a month is settled only if the range holds its first day: give --from 2024-01-01"],
    )


@pytest.mark.parametrize(("period", "ranges", "last"), [(DAY, 2, 21), (MONTH, 3, 285)])
def test_a_settlement_can_demand_every_hour(period, ranges, last):
    levy = monthly(by_the_hour, every_hour_of=period)
    with pytest.raises(InputError, match=rf"(?s)^{ranges} problems.*no row for site MILL.*\({last} hours\)\n  Fix"):
        settle(levy)
    hours = range(calendar.day_start(dt.date(2024, 3, 1)), calendar.day_end(dt.date(2024, 3, 31)), calendar.HOUR)
    assert amounts(settle(levy, data=inputs(usage=usage(dict.fromkeys(map(calendar.iso, hours), 1))))) == [7430]


def hourly_with_a_monthly_code(month):
    levy = rule(uses=[USAGE, RATE], amount=lambda usage, rate: usage.mwh * rate)
    levy.step(name="month", code=77)(month)
    return levy


def test_a_monthly_coded_step_of_hourly_lines_has_each_days_rate(tmp_path):
    run = settle(hourly_with_a_monthly_code(lambda amount: total(amount, per=MONTH)), data=DATA)
    (tmp_path / "bill.csv").write_text(
        "operating_day,entity,bill_code,amount\n2024-01-01,MILL,77,43\n2024-02-01,MILL,77,50"
    )
    assert trueup.reconcile(run, tmp_path / "bill.csv").lines.filter(bill_code="77")["ours"].to_list() == [43, 50]


def test_a_monthly_coded_step_that_needs_one_rate_for_the_month_is_left_out():
    run = settle(hourly_with_a_monthly_code(lambda usage, rate: total(usage.mwh, per=MONTH) * rate), data=DATA)
    assert amounts(run) == [3, 40, 50]
    assert [notice for notice in run.notices if "levy.month (code 77) is left out for 2024-01" in notice]


def test_a_monthly_coded_step_is_kept_when_the_rules_change_before_the_months_first_line():
    data = inputs(usage=usage({"2024-01-25 00:00": 4}))
    run = settle(hourly_with_a_monthly_code(lambda amount: total(amount, per=MONTH)), data=data)
    assert run.figures["amount"].to_list() == amounts(run) == [40]
