"""Settles a stored run again on other rows, only to learn how its totals move. Nothing is written."""

import datetime as dt
from typing import Final

import attrs
import polars as pl

from trueup.engine.execute import by_days, execute
from trueup.engine.plan import Request
from trueup.engine.tasks import PlanSet
from trueup.parallel import silent
from trueup.runs.folder import ScratchFolder, writing
from trueup.runs.ledger import TOTAL, dollars, with_span_columns
from trueup.runs.reuse import earlier_result
from trueup.runs.run import Run
from trueup.scenarios.outcome import PlanResult
from trueup.store.store import Store

WHOSE: Final = ["participant", "settlement"]


@attrs.frozen
class Trial:
    """`changes` has the `change` from the run's own total, for each participant and settlement."""

    changes: pl.DataFrame
    gaps: set[tuple[str, str, dt.date]]
    """The settlement, entity and day of each."""
    tables_with_holes: set[str]


def try_rows(run: Run, store: Store) -> Trial:
    """Settle other stored rows under a run's own rules, computing only what they can reach."""
    asked = run.manifest.request
    only = tuple(name for name in asked.only if name in run.registry.settlements) or asked.only
    plan_set, scratch = PlanSet(run.registry, store, [run.manifest.tariff], Request(asked.days, only)), ScratchFolder()
    with writing(scratch.path):
        execution = execute(plan_set, scratch.path, None, silent, earlier_result(run))
        result = PlanResult(execution, plan_set.plans[0])

        def sums(rows: pl.DataFrame) -> pl.DataFrame:
            return with_span_columns(rows, result.spans).group_by(WHOSE).agg(change=dollars(pl.col("cents")).sum())

        replaced = run.scan().filter(~execution.reuse.is_kept(result.spans)) if execution.reuse else run.scan()
        before = replaced.group_by(WHOSE).agg(change=-pl.col("amount").cast(TOTAL).sum()).collect()
        changes = added_up([before, *by_days(execution.lines, sums)])
    scratch.remove()
    tables = {hole.table for hole in execution.holes} | {holes.kind.table for holes in execution.hole_ranges}
    return Trial(changes, {(gap.settlement, gap.entity, gap.day) for gap in result.gaps}, tables)


def added_up(changes: list[pl.DataFrame]) -> pl.DataFrame:
    """The sum of some changes for each participant and settlement, in order, where it is not zero."""
    rows = pl.concat(each.select(*WHOSE, pl.col("change").cast(TOTAL)) for each in changes)
    return rows.group_by(WHOSE).agg(pl.col("change").sum()).filter(pl.col("change") != 0).sort(WHOSE)
