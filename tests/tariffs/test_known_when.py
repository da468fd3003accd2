"""Entries that became known later, timelines, tariffs from Python, and solving for a rate."""

import datetime as dt
import random
from decimal import Decimal

import pytest

import trueup
from tests.support.sites import TARIFF, USAGE, amounts, inputs, parameter, registry_of, revision, rule, usage
from trueup import Dated, Days, InputError, Parameter, Proposal, TariffError
from trueup.reports.timeline import timeline_text

RATE = parameter("levy.rate", (2, Days("2024-01-01")))
LEVY = rule(uses=[USAGE, RATE], amount=lambda usage, rate: usage.mwh * rate)
DOUBLED = revision(LEVY, amount=lambda amount: 2 * amount)
REGISTRY = registry_of(LEVY, DOUBLED)
DATA = inputs(usage=usage({"2024-01-20 00:00": 10, "2024-01-21 00:00": 100}))
ORDER = (
    '[[parameters]]\nname = "levy.rate"\nvalue = 3\nfrom = 2024-01-21\nknown_from = 2024-06-01\nsource = "June order"\n'
)
REHEARING = '[[parameters]]\nname = "levy.rate"\nvalue = 5\nknown_from = 2024-09-01\nsource = "rehearing"\n'


@pytest.fixture
def file(tmp_path):
    def write(*entries, name="ours.toml"):
        (tmp_path / name).write_text("\n".join(entries))
        return tmp_path / name

    return write


def settle(tariff, **options):
    return trueup.settle(DATA, tariff=tariff, **{"registry": REGISTRY, **options})


@pytest.mark.parametrize(
    ("known_on", "expected"),
    [("2024-05-31", [20, 200]), ("2024-06-01", [20, 300]), ("2024-09-01", [50, 500]), (None, [50, 500])],
)
def test_the_entry_known_later_wins_whatever_its_place_in_the_file(file, known_on, expected):
    assert amounts(settle(file(REHEARING, ORDER), known_on=known_on)) == expected


def test_a_stored_run_gives_the_refund_and_names_the_entry(file, tmp_path):
    tariff = file(ORDER, REHEARING)
    first = settle(tariff, known_on="2024-02-01", out=tmp_path / "first")
    tariff.unlink()
    refund = trueup.resettle(first.path, known_on="2024-07-01", registry=REGISTRY)
    entry = "(by the entry of ours: June order; known from 2024-06-01)"
    assert refund.lines["change", "cause"].rows() == [(100, f"parameter levy.rate 2 to 3 {entry}")]
    assert f"levy.rate is 3 in place of 2 (2024-01-21) {entry}" in refund.differences
    assert trueup.resettle(refund.after).lines.is_empty()
    assert (
        "without the entry of ours: June order"
        in trueup.resettle(refund.after, known_on="2024-02-01").lines["cause"][0]
    )


def test_a_file_that_gained_an_entry_counts_from_the_runs_own_day_unless_another_is_given(file):
    first = settle(file(ORDER), known_on="2024-07-01")
    same = trueup.resettle(first, tariff=file(ORDER, REHEARING))
    assert same.lines.is_empty()
    assert "To count them, add --known-on 2024-09-01" in same.notices[-1]
    assert trueup.resettle(first, tariff=file(ORDER, REHEARING), known_on="2024-09-01").change == 230


def test_a_value_that_was_set_and_a_childs_entry_outlast_a_later_order(file):
    assert trueup.resettle(
        settle(file(ORDER), known_on="2024-02-01", parameters={"levy.rate": 7}), known_on="2025-01-01"
    ).lines.is_empty()
    child = file('extends = "ours.toml"\n[[parameters]]\nname = "levy.rate"\nvalue = 9', name="child.toml")
    assert amounts(settle(child)) == [90, 900]


def test_a_variant_can_be_known_late_too(file):
    tariff = file('[[rules]]\nsettlement = "levy"\nvariant = "proposed"\nknown_from = 2024-06-01')
    refund = trueup.resettle(settle(tariff, known_on="2024-02-01"), known_on="2024-06-01")
    assert refund.change == 220
    assert "variant standard to proposed (by the entry of ours" in refund.lines["cause"][0]


def test_entries_known_on_one_day_may_not_overlap_even_across_included_files(file):
    file(ORDER, name="more.toml")
    with pytest.raises(TariffError, match=r"more.toml, parameters\[0\] .* overlap: .* both are known from 2024-06-01"):
        settle(file('include = ["more.toml"]', ORDER))
    with pytest.raises(TariffError, match=r"there is no file 'less.toml' to include"):
        settle(file('include = ["less.toml"]'))


def test_a_value_not_yet_known_is_not_settled_and_a_plugins_own_may_be_known_late():
    late = Parameter("levy.rate", values=[Dated(4, source="an order", known_from="2024-06-01")])
    registry = registry_of(rule(uses=[USAGE, late], amount=lambda usage, rate: usage.mwh * rate))
    assert amounts(settle(TARIFF, registry=registry)) == [40, 400]
    with pytest.raises(InputError, match=r"needs a value of levy\.rate"):
        settle(TARIFF, registry=registry, known_on="2024-05-31")


def test_the_timeline_is_cut_to_its_days_and_against_keeps_what_differs(file):
    days = {"start": "2023-12-31", "end": "2024-01-31", "registry": REGISTRY}
    rows = trueup.timeline(file(ORDER), **days).rows
    assert rows.write_csv().splitlines() == [
        "kind,name,from,to,value,basis,source",
        "settlement,levy,2023-12-31,2024-01-31,standard,assumed,a test",
        "parameter,levy.rate,2024-01-01,2024-01-20,2,assumed,a test",
        "parameter,levy.rate,2024-01-21,2024-01-31,3,assumed,June order; known from 2024-06-01",
    ]
    other = file('[[parameters]]\nname = "levy.rate"\nvalue = 2.00\nto = 2024-01-25', name="other.toml")
    rows = trueup.timeline(file(ORDER), against=other, **days).rows
    assert rows["from", "value", "against"].rows()[:2] == [
        (dt.date(2023, 12, 31), None, "2.00"),
        (dt.date(2024, 1, 21), "3", "2.00"),
    ]


def test_the_shipped_timeline_fits_a_terminal_and_a_page_keeps_a_source_as_text(file, tmp_path):
    for against in (None, Proposal("other").with_value("recovery.settlements", "damap")):
        assert max(map(len, timeline_text(trueup.timeline(against=against)))) <= 100
    timeline = trueup.timeline(file(ORDER.replace("June order", "<script>")), registry=REGISTRY)
    for _ in range(2):
        trueup.write_report(timeline, tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    assert "&lt;script&gt;" in page
    assert "<script>" not in page


def test_a_variant_just_written_is_compared_and_never_joins_the_baseline():
    new = rule("surcharge", amount=lambda usage: usage.mwh)
    compared = trueup.compare(DATA, tariffs=[TARIFF, DOUBLED, new], registry=registry_of(LEVY))
    assert compared.lines.group_by("tariff", maintain_order=True).agg("change").rows() == [
        ("proposed", [20, 200]),
        ("standard", [10, 100]),
    ]


def test_an_edited_variant_is_a_change_of_rules():
    def edited(factor):
        held = type("Held", (), {"factor": factor})
        return Proposal("sketch", TARIFF).with_variant(revision(LEVY, amount=lambda amount: held.factor * amount))

    true_up = trueup.resettle(settle(edited(2), registry=registry_of(LEVY)), tariff=edited(3))
    assert true_up.change == 220
    assert all(cause.startswith("plugin code") for cause in true_up.lines["cause"])
    assert true_up.by_cause["cause"].to_list() == ["rules"]


@pytest.mark.parametrize("seed", range(8))
def test_a_proposal_is_written_as_a_file_that_has_its_rules_on_every_day_of_knowledge(seed, tmp_path):
    chance, proposal, known = random.Random(seed), TARIFF, [None, "2024-03-01", "2024-06-01"]
    for layer in range(3):
        proposal = Proposal(f"layer-{layer}", proposal)
        for known_from in chance.sample(known, 2):
            start, end = sorted(f"2024-01-{chance.randint(10, 28)}" for _ in range(2))
            dates = {"start": start, "end": end, "known_from": known_from}
            proposal = proposal.with_value(RATE, chance.choice([0, 2, "0.5"]), **dates)
            proposal = proposal.with_variant(chance.choice([LEVY, DOUBLED]), **dates)
    proposal.write(tmp_path / "written.toml", registry=REGISTRY)
    for known_on in ("2024-02-01", *known):
        assert trueup.timeline(
            tmp_path / "written.toml", against=proposal, known_on=known_on, registry=REGISTRY
        ).rows.is_empty()
    with pytest.raises(InputError, match="already exists"):
        proposal.write(tmp_path / "written.toml", registry=REGISTRY)


def solved(low, high, dollars):
    return trueup.compare(
        DATA, tariffs=[TARIFF], solve=("levy.rate", low, high), target=("levy", dollars), registry=REGISTRY
    )


@pytest.mark.parametrize(
    ("dollars", "value", "total"),
    [(137.5, "1.25", "137.50"), ("-$1,000", "-9.0909", "-1000.00"), (1100, "10", "1100.00")],
)
def test_the_solution_is_the_roundest_value_that_comes_nearest(dollars, value, total):
    comparison = solved(10, -20, dollars)
    assert (str(comparison.solution.value), str(comparison.solution.total)) == (value, total)
    assert comparison.totals["after"].sum() == Decimal(total)


@pytest.mark.slow
def test_a_target_between_two_totals_gets_the_nearer():
    data = inputs(usage=usage({"2024-01-20 00:00": 1_000_000}))
    for dollars, value in (("10.4", "0.00001"), ("10.6", "0.000011")):
        found = trueup.compare(
            data, tariffs=[TARIFF], solve=("levy.rate", 0, 1), target=("levy", dollars), registry=REGISTRY
        )
        assert str(found.solution.value) == value


def test_bounds_that_do_not_straddle_the_target_give_both_totals():
    with pytest.raises(InputError, match=r"levy totals 110\.00 at 1 and 220\.00 at 2"):
        solved(1, 2, 500)
