"""The table of designs, and sweeps and grids against their parameters."""

import re
from decimal import Decimal

import pytest

import trueup
from trueup.reports import design_charts
from trueup.reports.comparison_content import comparison_content

RATE, TAIL = "virtual.budget_rate", "rt_bpcg.event_tail_intervals"


@pytest.mark.slow
def test_the_summary_leads_with_who_gains_and_who_pays(demo, cli):
    tariffs = "--tariff", "nyiso-damap-legacy", "--tariff", "nyiso-damap-esr"
    out = cli("compare", demo / "whole-market", *tariffs, "--set", "uplift.whole_market=true").out
    header, _, row = out.partition("\nDesigns\n")[2].splitlines()[:3]
    assert header.split("  ")[-1].strip() == "who pays"
    assert "load change" in header
    assert re.split(r"  +", row)[1:] == [
        "0.00",
        "687.61",
        "-687.61",
        "ELM_ENERGY +517.17; WILLOW_SUPPLY +170.44",
        "MAPLE_RENEWABLES -687.61",
    ]
    assert out.index("\nDesigns\n") < out.index("do not cover") < out.index("The step that first differs")


@pytest.fixture(scope="module")
def compared(demo):
    return lambda **options: trueup.compare(demo / "inputs", only=["virtual_budget_charge", "rt_bpcg"], **options)


@pytest.mark.slow
def test_a_sweep_is_in_order_of_value_and_to_scale(compared):
    comparison = compared(vary={RATE: ["1", "0", "0.25"]})
    (curve,) = design_charts.curves(comparison_content(comparison).studies)
    nets = [comparison.lines.filter(tariff=f"{RATE}={value}")["change"].sum() for value in ("0", "0.25", "1")]
    assert [(point.x, point.amount) for point in curve.lines["nyiso"]] == list(zip([0, 80, 320], nets, strict=True))
    assert [point.y for point in curve.lines["nyiso"]] == [0, 37, curve.height]


@pytest.mark.slow
def test_two_parameters_make_a_heat_map_for_each_value_of_a_third(compared):
    comparison = compared(vary={RATE: ["1", "0"], TAIL: [3, 0], "rt_bpcg.count_buyback": [True, False]}, grid=True)
    content = comparison_content(comparison)
    first, second = [each for each in design_charts.heat_maps(content.studies) if "Net" in each.study.title]
    assert (first.study.title, first.study.columns) == (
        "Net change, under nyiso, rt_bpcg.count_buyback=false",
        ["0", "3"],
    )
    for label, cells in second.rows:
        for column, (design, amount, _) in zip(second.study.columns, cells, strict=True):
            assert design == f"nyiso, {RATE}={label}, {TAIL}={column}, rt_bpcg.count_buyback=true"
            assert amount == comparison.lines.filter(tariff=design)["change"].sum()
    (varied,) = content.preface
    assert len(varied.items) == len(set(varied.items)) == 4
    assert content.headlines[0] == ("Designs", 8)


@pytest.mark.slow
def test_a_pool_that_nets_to_nothing_shows_its_losses(demo):
    vary = {"incentive.stop_loss_days": [3, 10]}
    comparison = trueup.compare(
        demo / "inputs",
        tariffs=["nyiso", "nyiso-pi-eford"],
        vary=vary,
        grid=True,
        only="performance_incentive",
        whole_market=True,
    )
    net, losses = comparison_content(comparison).studies
    assert set(net.amounts.values()) == {Decimal(0)}
    assert (
        losses.amounts["nyiso-pi-eford, incentive.stop_loss_days=3"]
        < losses.amounts["nyiso-pi-eford, incentive.stop_loss_days=10"]
        < 0
    )


@pytest.mark.slow
def test_a_tariff_is_not_said_to_differ_from_itself(demo):
    vary = {"rra.reference_margin": [10, 100]}
    comparison = trueup.compare(demo / "inputs", vary=vary, grid=True, only="rra")
    assert [listing.title for listing in comparison_content(comparison).preface] == [
        "How the varied values differ from nyiso"
    ]
