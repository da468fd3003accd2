"""A report explains many lines on one evaluation of several entities."""

import polars as pl

import trueup
from tests.support.random_fleet import random_fleet, without_instants
from tests.support.scenes import frames, settle
from trueup.engine.columnar.span import ColumnSpan
from trueup.explain import entity_groups
from trueup.runs.ledger import when_of


def explain(run, line):
    return str(run.explain(line["settlement"], line["entity"], when_of(line)))


def test_lines_read_the_same_whether_or_not_they_were_expected(tmp_path, monkeypatch):
    fleet = frames(without_instants(random_fleet(1)))
    alone = settle(fleet, only=["dam_energy", "balancing_energy", "dam_bpcg"], out=tmp_path / "run")
    lines = alone.ledger.unique(["entity", "settlement"], keep="last").sort("participant", "entity").head(8)
    assert lines.select(pl.col("entity", "settlement").n_unique() > 2).row(0) == (True, True)
    expected = [explain(alone, line) for line in lines.iter_rows(named=True)]
    together = trueup.open_run(alone.path)
    monkeypatch.setattr(entity_groups, "GROUP_ROWS", 1_800)
    monkeypatch.delattr(ColumnSpan, "trace_lines")
    together.expect(lines)
    assert [explain(together, line) for line in lines.iter_rows(named=True)] == expected
