"""`explain`, on the orchard."""

import json

import pytest

import trueup
from tests.support import toy
from trueup import Plugin, Registry


@pytest.fixture
def run(settle_toy, tmp_path):
    return settle_toy(toy.write(tmp_path / "in", tips="day,jar\n2023-08-02,100\n"), out=tmp_path / "run")


def test_explain_gives_the_variant_the_steps_the_rounding_the_sources_and_the_cells(run, tmp_path):
    found = run.explain("wage", "P1", "2023-08-02T00:00")
    for text in (
        "Variant new: in force under tariff orchard, from 2023-08-02; those dates are assumed",
        "Source: the new book.",
        "Hr Wage ($) [wage.amount] = 2.66",
        "= (7.75 × 0.15, rounded to the cent) + 1.50",
        "rounded: 1.1625 to 1.16",
        "= max(0, 10 − 2.25)",
        "wage.rain_bonus = 1.50 $ (assumed: the barn door)",
        "harvest.csv, line 4",
        "it holds in 2023-08-01T23:00:00-04:00",
        "Rain counts for the hours after it too.",
    ):
        assert text in " ".join(str(found).split())
    assert json.loads(json.dumps(found.as_dict()))["lines"][0]["stored"] == "2.66"
    assert "99.990000… to 99.99" in str(run.explain("tip", "P1", "2023-08-02"))


@pytest.mark.parametrize(("when", "answer"), [("2023-08-05", "any activity"), ("2019-06-01", "did not exist then")])
def test_explain_answers_for_a_line_that_is_absent(run, when, answer):
    assert answer in str(run.explain("wage", "P1", when))


def test_explain_says_when_the_installed_rules_no_longer_give_the_stored_line(run):
    changed = toy.levy.variant("flat", effective=toy.flat.effective, source="a later book")
    changed.step(name="amount")(lambda wage: -trueup.total(wage.amount, per=trueup.DAY))
    found = trueup.open_run(
        run.path, registry=Registry.of({**toy.PLUGINS, "levy": Plugin(api=1, variants=[changed])})
    ).explain("levy", "P2", "2023-08-02")
    assert not found.agrees
    assert "no longer give what this run stored. 2023-08-02: stored -0.15, now -1.50" in found.remarks[0]
