import datetime as dt
import functools
import random
from decimal import Decimal
from fractions import Fraction

import attrs
import pytest

import trueup
from tests.support.sites import inputs, rule
from trueup import Plugin, Registry
from trueup.runs.records import Gap, StoredRequest, Unsettled
from trueup.testing import table
from trueup_nyiso import interest_rates
from trueup_nyiso.interest import interest

NAME = "interest.annual_percent"
FEE = rule(amount=lambda sites, usage: sites.fee * usage.mwh)
REGISTRY = Registry.of({"fee": Plugin(api=1, variants=[FEE]), "interest": interest_rates.plugin})
DAY = dt.timedelta(days=1)


@pytest.fixture(scope="module")
def settle(tmp_path_factory):
    """Settles a fee for each participant, under a tariff that is shipped as `nyiso`."""
    (file := tmp_path_factory.mktemp("tariffs") / "nyiso.toml").write_text('name = "nyiso"')

    def run(*, day="2024-01-20", plugins=None, options=None, **fees):
        offered = {"fee": Plugin(api=1, variants=[FEE], tariffs=[file]), "interest": interest_rates.plugin}
        sites = table("site,participant,fee\n" + "\n".join(f"{name},{name},{fee}" for name, fee in fees.items()))
        usage = table("site,hour_beginning,mwh\n" + "\n".join(f"{name},{day} 00:00,1" for name in fees))
        registry = Registry.of(offered | (plugins or {}))
        return trueup.settle(inputs(sites=sites, usage=usage), registry=registry, **options or {})

    return run


def between(before, after, start, end, **options):
    return interest(before, after, start=start, end=end, registry=after.registry, **options)


@pytest.fixture(scope="module")
def true_up(settle):
    return functools.partial(between, settle(A=0, B=500, C=7), settle(A=10_000, B=-9_500, C=7))


def day_by_day(change, start, end, percent_on):
    balance, accrued, day = Fraction(change), Fraction(0), start
    while day < end:
        accrued += balance * Fraction(percent_on(day)) / 36_500
        day += DAY
        if day == end or (day.day == 1 and day.month % 3 == 1):
            cents, rest = divmod(abs(accrued) * 100, 1)
            balance += Fraction(cents + (2 * rest >= 1), 100) * (1 if accrued > 0 else -1)
            accrued = Fraction(0)
    return balance - Fraction(change)


def test_it_compounds_by_quarter_and_the_last_day_bears_none(true_up):
    found = true_up("2023-09-21", "2024-01-02")
    assert found.table.rows() == [("A", 10_000, Decimal("235.28")), ("B", -10_000, Decimal("-235.28"))]
    assert found.working.filter(participant="A")["quarter", "days", "annual_percent", "interest"].rows() == [
        ("2023 Q3", 10, "8.02", Decimal("21.97")),
        ("2023 Q4", 92, "8.35", Decimal("210.93")),
        ("2024 Q1", 1, "8.50", Decimal("2.38")),
    ]
    assert ("(secondary: " in found.footnotes[0], "365" in found.footnotes[1], found.notices) == (True, True, [])
    assert ("on a change of 0.00" in repr(found), "235.28" in found._repr_html_()) == (True, True)


def test_a_tie_rounds_away_from_zero(true_up):
    found = true_up("2024-02-29", "2024-03-01", parameters={NAME: "0.01825"})
    assert found.table["interest"].to_list() == [Decimal("0.01"), Decimal("-0.01")]


@pytest.mark.slow
def test_it_agrees_with_a_calculation_day_by_day(settle, tmp_path):
    chance = random.Random(16)
    changes = {
        f"P{number}": Decimal(chance.randint(-(10**digits), 10**digits)) / 100
        for number, digits in enumerate(range(3, 11))
    }
    before, after = settle(**dict.fromkeys(changes, 0)), settle(**changes)
    for _ in range(10):
        start = dt.date(2005, 7, 1) + chance.randrange(6400) * DAY
        end, changed_on = start + chance.randrange(900) * DAY, start + chance.randrange(300) * DAY
        own = f'[[parameters]]\nname = "{NAME}"\nvalue = 11.125\nfrom = {changed_on}\nto = {changed_on + 40 * DAY}'
        (file := tmp_path / "own.toml").write_text(own)
        tariff = trueup.load_tariff(file, registry=after.registry)
        percent_on = functools.partial(tariff.value, NAME)
        expected = [day_by_day(change, start, end, percent_on) for change in changes.values()]
        assert list(map(Fraction, between(before, after, start, end, tariff=file).table["interest"])) == expected


def test_the_rates_fall_in_their_quarters():
    tariff = trueup.tariffs.tariff.plugin_defaults(REGISTRY)
    days = (
        "2005-06-30",
        "2005-07-01",
        "2009-06-30",
        "2016-03-31",
        "2016-04-01",
        "2022-07-01",
        "2025-06-30",
        "2026-09-30",
        "2026-10-01",
    )
    found = [str(tariff.value(NAME, dt.date.fromisoformat(day))) for day in days]
    assert found == ["None", "5.77", "3.37", "3.25", "3.46", "3.60", "7.55", "6.75", "None"]
    assert [tariff.setting(NAME, dt.date(year, 1, 1)).basis for year in (2024, 2025)] == ["secondary", "stated"]


def test_the_days_must_be_in_order_and_have_rates(true_up):
    assert true_up("2031-01-01", "2031-01-01").table["interest"].to_list() == [0, 0]
    assert true_up("2025-06-30", "2025-07-01").table["interest"][0] == Decimal("2.07")
    with pytest.raises(trueup.InputError, match="--from 2024-01-02 is after --to 2024-01-01"):
        true_up("2024-01-02", "2024-01-01")
    with pytest.raises(trueup.InputError, match="--to: 'soon' is not a day"):
        true_up("2024-01-02", "soon")
    with pytest.raises(trueup.TariffError, match=f"(?s)on file for 2026-10-01 to 2026-10-09.*--set {NAME}="):
        true_up("2026-06-01", "2026-10-10")


def test_a_runs_own_rates_are_used_but_not_its_rules_as_of(settle):
    before = settle(A=0, plugins={"interest": Plugin(api=1)})
    after = settle(A=36_500, options={"parameters": {NAME: 2}})
    found = between(before, after, "2024-01-01", "2024-01-02")
    assert (found.total, "settled with its own" in found.notices[0]) == (2, True)
    assert between(before, after, "2024-01-01", "2024-01-02", tariff="nyiso").total == Decimal("8.50")
    after = settle(A=36_500, options={"rules_as_of": "2021-01-01"})
    assert between(before, after, "2024-01-01", "2024-01-02").total == Decimal("8.50")
    assert between(after, before.with_registry(after.registry), "2024-01-01", "2024-01-02").total == Decimal("-8.50")


def test_a_market_is_not_added(settle):
    after = settle(A=365, ALL=730)
    after.manifest = attrs.evolve(after.manifest, aggregates=["ALL"])
    found = between(settle(A=0, ALL=0), after, "2024-01-01", "2024-01-11")
    assert (found.table.height, found.change, found.total) == (2, 365, Decimal("0.85"))


@pytest.mark.parametrize(
    "lack",
    [
        {"request": StoredRequest(trueup.Days("2024-01-18", "2024-01-19"), ())},
        {"spans": []},
        {"unsettled": [Unsettled("levy", (trueup.Days("2024-01-20", "2024-01-20"),), "not on file", "needs a rate")]},
        {"gaps": [Gap("levy", "A", "A", dt.date(2024, 1, 20), (), "a missing input")]},
    ],
)
def test_what_only_one_run_settled_is_no_true_up(settle, lack):
    before = settle(A=0)
    before.manifest = attrs.evolve(before.manifest, **lack)
    with pytest.raises(trueup.InputError, match=r"only the second run settled levy .*on 2024-01-20"):
        between(before, settle(A=365), "2024-01-01", "2024-01-11")


@pytest.mark.slow
def test_the_command(settle, cli, tmp_path):
    runs = [settle(A=fee).save(tmp_path / str(fee)).path for fee in (0, 10_000)]
    arguments = ["interest", *runs, "--from", "2023-09-21", "--to", "2024-01-02"]
    done = cli(*arguments, "--format", "csv")
    assert (done.code, done.out, "secondary" in done.err) == (
        0,
        "participant,change,interest\nA,10000.00,235.28\n",
        True,
    )
    assert "2023 Q4" in cli(*arguments).out
