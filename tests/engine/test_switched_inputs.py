"""A rule with a switch that lets one table stand in for another, and what steps in plain Python have for it."""

import datetime as dt

import pytest

import trueup
from tests.support import sites
from tests.support.sites import USAGE, amounts, parameter, plain_rule, rule
from trueup import DAY, Days, InputError, Table, TableOrStandIn, columns
from trueup.testing import table

GUESSES = Table("guesses", key=[columns.text("site"), columns.hour()], columns=[columns.number("mwh", "MWh")])
BILLS = Table("bills", key=[columns.day()])
GUESS = parameter("levy.guess", False)
MARGIN = parameter("levy.margin", 1, only_with=GUESS)
RATE = parameter("levy.rate", (2, Days(None, "2024-01-20")), (3, Days("2024-01-21")))
NEEDS = {"needs": [TableOrStandIn(BILLS, stand_in=GUESSES, when=GUESS)]}
NEEDS_BILLS = "needs the table bills (with --set levy.guess=true, guesses will do for bills)"
ON = {"levy.guess": True}
TWO_DAYS = sites.usage({"2024-01-20 00:00": 10, "2024-01-21 00:00": 4})
GUESSED = table("site,hour_beginning,mwh\nMILL,2024-01-20 00:00,5\nMILL,2024-01-20 01:00,7\nMILL,2024-01-20 02:00,7")
LEVY = rule(
    uses=[USAGE, GUESS, MARGIN],
    options=NEEDS,
    amount=lambda usage, guess, margin: usage.mwh + trueup.where(guess, margin, 0),
)
OTHER = rule("other", amount=lambda usage: usage.mwh)


def settle(*variants, parameters=None, tariff=sites.TARIFF, **tables):
    return sites.settle(*variants, data=sites.inputs(**tables), parameters=parameters, tariff=tariff)


def why_not_settled(run):
    return [(each.why, *map(str, each.days)) for each in run.missing_settlements]


def test_the_stand_in_counts_only_with_its_switch():
    assert amounts(settle(LEVY, guesses=GUESSED, parameters=ON)) == [11, 5]
    assert amounts(settle(LEVY, bills=table("day\n2024-01-20"), parameters=ON)) == [11, 5]
    run = settle(LEVY, OTHER, guesses=GUESSED)
    assert why_not_settled(run) == [(NEEDS_BILLS,)]
    with pytest.raises(InputError, match="levy: needs the table bills or guesses"):
        settle(LEVY, parameters=ON)


def test_each_day_has_its_own_switch(tmp_path):
    (tariff := tmp_path / "t.toml").write_text('[[parameters]]\nname = "levy.guess"\nvalue = true\nfrom = 2024-01-21')
    run = settle(LEVY, guesses=GUESSED, usage=TWO_DAYS, tariff=tariff)
    assert (amounts(run), why_not_settled(run)) == ([5], [(NEEDS_BILLS, "2024-01-20")])


def test_a_value_that_needs_a_switch_names_it():
    billed = {"bills": table("day\n2024-01-20")}
    assert settle(LEVY, **billed, parameters={"levy.margin": 2}).notices == [
        "--set levy.margin=2 has no effect on any settled line: it counts only with --set levy.guess=true"
    ]
    assert not settle(LEVY, **billed, parameters={"levy.margin": 2, **ON}).notices


def test_a_switch_must_be_a_flag():
    with pytest.raises(ValueError, match=r"levy\.rate is not true or false"):
        parameter("levy.cap", 1, only_with=RATE)
    with pytest.raises(ValueError, match=r"levy\.rate is not true or false"):
        TableOrStandIn(BILLS, stand_in=GUESSES, when=RATE)


def daily(amount):
    return plain_rule(amount, per=DAY, uses=[USAGE, GUESSES, RATE])


def test_the_greatest_row_is_the_first_of_its_equals_and_the_only_one_cited():
    def amount(book, line):
        peak = book.greatest(GUESSES, "mwh", site="MILL", day=line.day)
        return peak.mwh if peak else -1

    run = settle(daily(amount), guesses=GUESSED, usage=TWO_DAYS)
    (line,) = run.explain("levy", "MILL", "2024-01-20").lines
    assert (amounts(run), [cell.line for cell in line.steps[0].inputs]) == ([7, -1], [2])
    with pytest.raises(trueup.PluginError, match="site is no column of numbers in guesses"):
        settle(daily(lambda book, line: book.greatest(GUESSES, "site")), guesses=GUESSED)


def test_a_step_may_ask_for_a_parameter_on_a_day_without_the_settlement():
    def amount(book, line):
        return 10 * book.parameter(RATE, on=dt.date(2030, 1, 1)) + book.parameter(RATE, on=dt.date(2000, 1, 1))

    assert amounts(settle(daily(amount), guesses=GUESSED)) == [32]


def test_one_notice_gathers_the_days_of_many_lines():
    def amount(book, line):
        book.notice("It rained", days=[line.day, dt.date(2024, 2, 1)])
        book.notice("It snowed", days=[])
        return 1

    run = settle(daily(amount), guesses=GUESSED, usage=TWO_DAYS)
    assert run.notices == ["It rained: 2024-01-20 to 2024-01-21, 2024-02-01"]
