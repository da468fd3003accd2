from decimal import Decimal

import pytest

import trueup
from tests.support import toy
from trueup import InputError


@pytest.fixture
def compare(toy_registry, tmp_path):
    return lambda *tariffs, **options: trueup.compare(
        toy.write(tmp_path / "in", **options.pop("files", {})),
        tariffs=["orchard", *tariffs],
        registry=toy_registry,
        **options,
    )


@pytest.mark.slow
def test_each_value_gives_what_settling_it_alone_gives(compare, settle_toy, tmp_path):
    found = compare(vary={"wage.rain_bonus": ["1.5", "0", "4"]})
    baseline = settle_toy(tmp_path / "in")
    assert found.tariffs == ["orchard", "wage.rain_bonus=1.5", "wage.rain_bonus=0", "wage.rain_bonus=4"]
    for value in ("1.5", "0", "4"):
        alone = trueup.diff(baseline, settle_toy(tmp_path / "in", parameters={"wage.rain_bonus": value})).lines.drop(
            "cause"
        )
        assert found.lines.filter(tariff=f"wage.rain_bonus={value}").drop("tariff").equals(alone)
        assert found.totals.filter(tariff=f"wage.rain_bonus={value}")["before"].sum() == baseline.ledger["amount"].sum()


def test_a_proposal_changes_nothing_before_its_first_day(compare, tmp_path):
    (tmp_path / "later.toml").write_text(
        'extends = "orchard"\n[[parameters]]\nname = "wage.rain_bonus"\nvalue = 5\nfrom = 2023-08-02'
    )
    found = compare(tmp_path / "later.toml")
    assert {str(day) for day in found.lines["operating_day"]} == {"2023-08-02"}
    assert found.differences("later") == ["wage.rain_bonus is 5 in place of 1.50 (from 2023-08-02)"]
    assert Decimal(found.explain("later", "wage", "P1", "2023-08-02").total) - Decimal(
        found.explain("orchard", "wage", "P1", "2023-08-02").total
    ) == Decimal("3.5")


@pytest.mark.slow
def test_a_baseline_that_settles_nothing_is_still_a_baseline(demo):
    found = trueup.compare(
        demo / "inputs", tariffs=["nyiso", "nyiso-pi-uol"], only="performance_incentive", whole_market=True
    )
    assert set(found.lines["before"]) == {0}


def test_gaps_are_listed_and_not_compared(compare):
    files = {"fruit_prices": toy.FILES["fruit_prices"].replace("T23", "T22")}
    found = compare(vary={"wage.rain_bonus": [0]}, keep_going=True, files=files)
    assert (len(found.gaps), found.lines.height) == (2, 2)


def test_one_tariff_is_no_comparison(compare):
    with pytest.raises(InputError, match="nothing to compare"):
        compare()
