"""Settles a stored run again with revised data."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path

import attrs

from trueup.delta.causes import Causes
from trueup.delta.unread_revisions import unread_revisions
from trueup.engine.market import Market
from trueup.engine.plan import Request, SkippedDays, make_plan
from trueup.errors import InputError, Problem
from trueup.explain.when import Day
from trueup.ingest.input_reader import Input
from trueup.ingest.layouts.choice import LayoutPath
from trueup.jobs.diff import Diff
from trueup.notices import Notice, NoticeKind
from trueup.parallel import Progress
from trueup.registry.dated import Days
from trueup.registry.registry import Registry, as_names, as_registry
from trueup.runs.folder import RunDestination
from trueup.runs.manifest import Manifest, write_manifest
from trueup.runs.own_plugins import own_plugins
from trueup.runs.records import Parent, StoredRequest, Unsettled
from trueup.runs.run import Run, open_run
from trueup.scenarios.arguments import TariffName
from trueup.scenarios.pipeline import open_pipeline
from trueup.scenarios.scenario import Scenario
from trueup.scenarios.stored_rules import (
    check_plugins,
    left_out_notices,
    not_yet_known,
    settlement_to_add,
    tariff_again,
)
from trueup.tariffs.proposal import registry_with
from trueup.tariffs.rules import Rules


def resettle(
    run: Run | str | os.PathLike[str],
    *inputs: Input,
    out: str | os.PathLike[str] | None = None,
    replace: str | Iterable[str] = (),
    tariff: TariffName | None = None,
    parameters: Mapping[str, object] | None = None,
    keep_going: bool = False,
    overwrite: bool = False,
    without: str | Iterable[str] = (),
    registry: Registry | None = None,
    progress: Progress | None = None,
    before_saving: Callable[[Diff], None] | None = None,
    layout: LayoutPath | None = None,
    add: str | Iterable[str] = (),
    complete: str | Iterable[str] = (),
    whole_market: bool = False,
    known_on: Day | None = None,
) -> Diff:
    """Settle a run's own inputs again, with rows of the same key revised and new rows added.

    It returns the true-up, whose `after` is the new run. The tables in `replace` lose all their old rows. The days,
    the settlements and, unless `tariff` is given, the rules are those of the first run, which is never changed.
    A settlement that the run did not have is settled only if `add` names it, or `tariff` selects a variant of it.
    The run's layouts read the corrections, but for the files that `layout` matches. A column that a correction lacks
    keeps its values. The tables that were complete still are, and so are those in `complete`.
    With a later `known_on` and no new data, it is the refund that the entries known since then cause.
    `before_saving` is given the true-up before anything is put at `out`; if it raises an exception, nothing is.
    """
    parent = open_run(run, registry=registry)
    registry = as_registry(registry or parent.given_registry, without)
    asked_without, registry = [*as_names(without), *registry.asked_without], own_plugins(parent.manifest, registry)
    parent, registry = parent.with_registry(registry), registry_with(registry, tariff)
    registry.require_whole()
    old, replaced = parent.manifest, [registry.table(name, "--replace").name for name in as_names(replace)]
    check_plugins(parent, registry, asked_without)
    if out is not None and Path(out).resolve().is_relative_to(parent.folder):
        cause = "is the run that is being resettled, which is never changed"
        raise InputError(Problem(cause, "Choose another --out.", str(out)))
    added = [settlement_to_add(name, registry) for name in as_names(add)]
    rules = tariff_again(old.tariff, tariff, parameters, added, registry, whole_market=whole_market, known_on=known_on)
    request = _request_again(old.request, added, registry)
    may_drop_lines, keep_going = keep_going and old.format_version > 1, keep_going or old.keep_going
    destination = None if out is None else RunDestination(Path(out), overwrite=overwrite)
    with open_pipeline(registry, destination, progress, keep_going=keep_going) as pipeline:
        pipeline.start_from(parent, replaced)
        store = pipeline.read(inputs, layout, complete)
        if not may_drop_lines and not pipeline.reader.diagnostics.problems:
            _check_nothing_drops_out(old, make_plan(Rules(registry, rules), Market(store), request).unsettled)
        (result,) = pipeline.settle([Scenario(store, rules, request)])
        if not may_drop_lines:
            _check_nothing_drops_out(old, result.unsettled)
        child = pipeline.build(result, Parent(str(parent.path), old.id))
        pipeline.progress("Finding causes", 0, 1)
        causes = Causes(parent, child)
        _ = causes.lines  # whatever can fail does so before the run is put in place
        notices = [*child.notices, *(Notice(NoticeKind.NO_EFFECT, text) for text in unread_revisions(causes))]
        left_out = [
            *_tables_left_behind(parent, registry),
            *left_out_notices(result),
            *not_yet_known(old.tariff, rules),
        ]
        notices += [Notice(NoticeKind.SCOPE, text) for text in left_out]
        true_up = Diff(parent, child, causes, notices, shows_causes=True)
        child.manifest = attrs.evolve(child.manifest, notices=notices)
        write_manifest(child.folder, child.manifest)
        if destination:
            child.path = destination.shown  # a report gives this name, though the run is not there yet
        if before_saving:
            before_saving(true_up)
        if destination:
            child.move_to(destination)
        return true_up


def _request_again(request: StoredRequest, added: list[str], registry: Registry) -> Request:
    """The first run's days and settlements, with those that are added, and less those whose plugins are left out."""
    asked = dict.fromkeys([*request.only, *added]) if request.only else {}
    only = tuple(name for name in asked if name in registry.settlements)
    if request.only and not only:
        cause = f"the run settled only {', '.join(request.only)}, so without that plugin there is nothing to resettle"
        raise InputError(Problem(cause, "Keep the plugin, or settle the inputs afresh."))
    return Request(request.days, only, demands_days=request.demands_days)


def _tables_left_behind(parent: Run, registry: Registry) -> Iterator[str]:
    if names := sorted(parent.manifest.inputs.tables.keys() - (registry.tables.keys() & parent.store.contents.tables)):
        yield f"No loaded plugin reads {', '.join(names)}, so the new run does not keep those rows; the first run does"


def _check_nothing_drops_out(old: Manifest, unsettled: Iterable[Unsettled | SkippedDays]) -> None:
    """Lines that were settled and now are not would pass for a true-up. Format 1 took absent rows for none."""

    def was_settled(name: str, days: Days) -> bool:
        left = [shared for span in old.spans if span.settlement == name and (shared := span.days.shared_with(days))]
        for skipped in (each for entry in old.unsettled if entry.settlement == name for each in entry.days):
            left = [rest for stretch in left for rest in stretch.without(skipped)]
        return any(map(old.days.shared_with, left))

    fix = "Give what it needs, or add the option that it names: --complete TABLE says that there were no such rows."
    if problems := [
        Problem(f"the first run settled {entry.settlement}, which now {entry.detail}", fix)
        for entry in unsettled
        if entry.reason == "not on file" and any(was_settled(entry.settlement, days) for days in entry.days or [Days()])
    ]:
        raise InputError(*problems)
