"""The main job: inputs and a tariff in, a run out."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path

from trueup.defaults import DEFAULT_TARIFF
from trueup.errors import TariffError
from trueup.explain.when import Day
from trueup.ingest.input_reader import Input
from trueup.ingest.layouts.choice import LayoutPath
from trueup.parallel import Progress
from trueup.registry.registry import Registry, as_registry
from trueup.runs.folder import RunDestination
from trueup.runs.run import Run
from trueup.scenarios.arguments import TariffName, as_request, as_tariff
from trueup.scenarios.pipeline import open_pipeline
from trueup.scenarios.scenario import Scenario
from trueup.tariffs.proposal import registry_with


def settle(
    *inputs: Input,
    out: str | os.PathLike[str] | None = None,
    start: Day | None = None,
    end: Day | None = None,
    tariff: TariffName = DEFAULT_TARIFF,
    parameters: Mapping[str, object] | None = None,
    only: str | Iterable[str] = (),
    rules_as_of: Day | None = None,
    keep_going: bool = False,
    overwrite: bool = False,
    scheduler: str | None = None,
    without: str | Iterable[str] = (),
    registry: Registry | None = None,
    progress: Progress | None = None,
    layout: LayoutPath | None = None,
    complete: str | Iterable[str] = (),
    whole_market: bool = False,
    known_on: Day | None = None,
) -> Run:
    """Settle files, folders, zips, and Polars or pandas frames; a mapping gives each input its table's name.

    The arguments are those of `trueup settle`: `start` and `end` are `--from` and `--to`, and `parameters` is `--set`.
    """
    registry = registry_with(as_registry(registry, without), tariff)
    registry.require_whole()
    request = as_request(start, end, only, registry)
    destination = None if out is None else RunDestination(Path(out), overwrite=overwrite)
    with open_pipeline(registry, destination, progress, keep_going=keep_going, scheduler=scheduler) as pipeline:
        try:
            rules = as_tariff(tariff, parameters, rules_as_of, registry, whole_market=whole_market, known_on=known_on)
        except TariffError as error:
            pipeline.read(inputs, layout)  # so that the user hears of every problem at once
            raise TariffError(*error.problems, *pipeline.reader.diagnostics.problems) from None
        (outcome,) = pipeline.settle([Scenario(pipeline.read(inputs, layout, complete), rules, request)])
        run = pipeline.build(outcome)
        if destination:
            run.move_to(destination)
        return run
