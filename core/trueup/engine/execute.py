"""Settles some inputs under one or more tariffs: plans the work, has it done here or on a cluster, and gathers it."""

from collections.abc import Sequence
from pathlib import Path

from trueup.engine.collector import Execution
from trueup.engine.executors import choose_executor
from trueup.engine.market import Market
from trueup.engine.plan import Request
from trueup.engine.results import OnMissing
from trueup.engine.reuse import EarlierResult, Reuse
from trueup.engine.tasks import PlanSet, partitioned
from trueup.parallel import Progress, silent
from trueup.store.store import Store
from trueup.tariffs.rules import Rules


def execute(
    store: Store,
    rules: Sequence[Rules],
    request: Request,
    scratch: Path,
    *,
    on_missing: OnMissing = OnMissing.REPORT,
    scheduler: str | None = None,
    progress: Progress = silent,
    earlier: EarlierResult | None = None,
) -> Execution:
    """`scheduler` is a cluster's address. With an `earlier` result, only what a change can reach is computed."""
    market = Market(store, run_tasks=lambda plans, tasks, count: choose_executor(plans, count, scheduler).run(tasks))
    plan_set = PlanSet(market, rules, request, on_missing)
    reuse = Reuse(plan_set, earlier) if earlier else None
    execution = Execution.begin(plan_set, scratch, reuse)
    market.known, batches = execution.lines_on, reuse.to_compute if reuse else plan_set.batches()
    count = len(partitioned(batches))
    progress("Settling", 0, count)
    for done, result in enumerate(market.perform(plan_set, batches), 1):
        execution.add(result)
        progress("Settling", done, count)
    return execution
