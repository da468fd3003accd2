"""The slides that steps cite."""

import re

import pytest

import trueup
from tests.support.scenes import installed
from trueup.explain.text import wrapped
from trueup_nyiso.damap import legacy
from trueup_nyiso.performance_incentive import eford, uol
from trueup_nyiso.sources import DISPATCH_MANUAL


def described(registry, settlement):
    variants = registry.variants[settlement].values()
    return [step for variant in variants for step in registry.compile_without_values(variant).describe_steps()]


@pytest.fixture(scope="module")
def sources():
    return {step.name: step.source for name in installed().settlements for step in described(installed(), name)}


def test_a_step_cites_its_slide_and_our_own_readings_cite_none(sources):
    assert sources["dam_bpcg.net_cost"] == (
        'Supplemental Supplier Payments, November 2023, "Day Ahead BPCG - Total Net Cost ($)"'
    )
    assert '"DAM Virtual Load: Settlement Algorithm"' in sources["virtual_load_dam.energy"]
    for name in ("load_dam_energy.energy", "damap.reduction_mw", "performance_incentive.gads_eford"):
        assert not sources[name]


def test_each_source_fits_one_line(sources):
    assert any(sources.values())
    assert not [source for source in sources.values() if "\n" in wrapped(f"Source: {source}", 4)]


def test_each_cited_heading_and_section_is_in_the_cited_deck(sources, reference):
    decks = [" ".join(path.read_text().replace("\\", "").split()) for path in (reference / "sources").glob("*.txt")]
    if not decks:
        pytest.skip("the reference folder has no text of NYISO's decks")
    cited = {source for source in sources.values() if source and not source.startswith(DISPATCH_MANUAL)}
    assert cited
    for source in cited:
        title, headings, section = re.fullmatch(r'(.*?), [^"]*"(.*)"(?:; MST (.*))?', source).groups("")
        mark = "DAMAP construct for ESRs" if title.startswith("DAMAP") else title  # its title page is not on file
        (deck,) = (text for text in decks if mark in text)
        assert all(words in deck for words in (*headings.split(": "), section)), source


def test_a_restated_step_does_not_inherit_the_source():
    revised = legacy.revise("unsourced", source="a proposal")
    revised.step(name="amount")(lambda interval_amount: interval_amount)
    assert legacy.steps["amount"].source
    assert not revised.steps["amount"].source
    assert "EFORd" in eford.steps["measured_mw"].source
    assert "EFORd" not in uol.steps["measured_mw"].source


@pytest.mark.parametrize(
    ("settlement", "heading"),
    [("mob", "LRR I-R3 & I-R5 Restoration: Settlement Algorithm"), ("performance_incentive", "How it works")],
)
def test_the_page_gives_the_source_of_either_kind_of_step(settlement, heading):
    assert re.search(f'\nSource: .*"{heading}"', trueup.reference_page(settlement, registry=installed()))
