"""A report explains many lines on one evaluation of several entities."""

import polars as pl
import pytest

import trueup
from tests.support import sites
from tests.support.random_fleet import random_fleet, without_instants
from tests.support.random_rules import random_inputs, random_rule
from tests.support.scenes import frames, settle
from trueup.explain import tracing
from trueup.runs.ledger import when_of


def explain(run, line):
    return str(run.explain(line["settlement"], line["entity"], when_of(line)))


@pytest.mark.slow
def test_lines_read_the_same_whether_or_not_they_were_expected(tmp_path, monkeypatch):
    fleet = frames(without_instants(random_fleet(1)))
    alone = settle(fleet, only=["dam_energy", "balancing_energy", "dam_bpcg"], out=tmp_path / "run")
    lines = alone.ledger.unique(["entity", "settlement"], keep="last").sort("participant", "entity").head(8)
    assert lines.select(pl.col("entity", "settlement").n_unique() > 2).row(0) == (True, True)
    expected = [explain(alone, line) for line in lines.iter_rows(named=True)]
    together = trueup.open_run(alone.path)
    monkeypatch.setattr(tracing, "GROUP_ROWS", 1_800)
    together.expect(lines)
    first = explain(together, lines.row(0, named=True))
    assert len(together.explainer.tracer._group.members) > 1
    assert [first, *(explain(together, line) for line in lines[1:].iter_rows(named=True))] == expected


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.slow
def test_days_of_a_large_entity_read_the_same_on_one_grid(seed, monkeypatch):
    run = sites.settle(random_rule("levy", seed), data=random_inputs(seed % 4), keep_going=True)
    lines = run.ledger.filter(entity=run.ledger["entity"][0])
    lines = lines.gather_every(lines.height // 5 + 1)
    expected = [explain(run, line) for line in lines.iter_rows(named=True)]
    monkeypatch.setattr(tracing, "GROUP_ROWS", 0)
    run.expect(lines)
    assert [explain(run, line) for line in lines.iter_rows(named=True)] == expected
    if lines.height > 3 and run.manifest.spans[0].per != "month":  # each month has a grid of its own
        assert len(run.explainer.tracer._group.partition._evaluators) <= 3


def test_the_tariffs_of_a_comparison_share_a_group(monkeypatch):
    def amount(usage, rate):
        return usage.mwh * rate

    levy = sites.rule(uses=(sites.SITES, sites.USAGE, sites.parameter("test.rate", 2)), amount=amount)
    options = {"registry": sites.registry_of(levy), "tariffs": [sites.TARIFF], "vary": {"test.rate": [3]}}
    comparison = trueup.compare(sites.inputs(), **options)

    def explanations():
        return [str(comparison.explain(name, "levy", "MILL", "2024-01-20")) for name in comparison.tariffs]

    expected = explanations()
    comparison.expect(comparison.lines)
    assert explanations() == expected
