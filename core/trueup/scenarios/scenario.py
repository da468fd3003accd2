"""What is to be settled: inputs, a tariff, and the days and settlements that are asked for."""

from collections.abc import Sequence
from pathlib import Path

import attrs

from trueup.engine.execute import execute
from trueup.engine.plan import Request
from trueup.engine.results import OnMissing
from trueup.parallel import Progress, silent
from trueup.registry.registry import Registry
from trueup.runs.reuse import earlier_result
from trueup.runs.run import Run
from trueup.scenarios.outcome import Outcome
from trueup.store.store import Store
from trueup.tariffs.rules import Rules
from trueup.tariffs.tariff import Tariff


@attrs.frozen(eq=False)
class Scenario:
    store: Store
    tariff: Tariff
    request: Request

    @classmethod
    def of(cls, run: Run) -> "Scenario":
        """What a run settled, less any settlement whose plugin is left out."""
        asked = run.manifest.request
        only = tuple(name for name in asked.only if name in run.registry.settlements) or asked.only
        return cls(run.store, run.manifest.tariff, Request(asked.days, only, demands_days=asked.demands_days))


def settle_scenarios(
    scenarios: Sequence[Scenario],
    registry: Registry,
    scratch: Path,
    *,
    on_missing: OnMissing = OnMissing.KEEP_GOING,
    scheduler: str | None = None,
    progress: Progress = silent,
    earlier: Run | None = None,
) -> list[Outcome]:
    """Settle scenarios that differ only in their tariffs, in one execution: what they share is computed once.

    Lines that an `earlier` run has, and that no difference from it can reach, are taken from it.
    """
    first = scenarios[0]
    if any(each.store is not first.store or each.request != first.request for each in scenarios):
        raise ValueError("scenarios that are settled together must share their inputs and their request")
    execution = execute(
        first.store,
        [Rules(registry, each.tariff) for each in scenarios],
        first.request,
        scratch,
        on_missing=on_missing,
        scheduler=scheduler,
        progress=progress,
        earlier=earlier_result(earlier) if earlier else None,
    )
    return [Outcome(execution, plan, earlier) for plan in execution.plan_set.plans]
