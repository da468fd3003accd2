"""The main job: inputs and a tariff in, a run out."""

from __future__ import annotations

import contextlib
import os
import shutil
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import attrs

from trueup.engine.distributed import cluster
from trueup.engine.execute import Execution, PlanSet, execute
from trueup.engine.executors import on_this_machine
from trueup.engine.plan import Request, Unsettled
from trueup.errors import InputError, Problem, TariffError, TrueupError
from trueup.explain.when import Day
from trueup.ingest.input_reader import Input, InputReader
from trueup.jobs.arguments import DEFAULT_TARIFF, TariffName, as_request, as_tariff
from trueup.jobs.idle_entries import idle_entries
from trueup.jobs.plan_result import PlanResult, hole_problems
from trueup.jobs.statement import STATEMENT
from trueup.parallel import Progress, silent
from trueup.registry.dated import Days
from trueup.registry.registry import Registry, as_registry
from trueup.runs.folder import RunDestination, ScratchFolder, writing
from trueup.runs.ledger import FIGURE_SCHEMA, LEDGER_SCHEMA, write_rows
from trueup.runs.manifest import FIGURES, INPUTS, LEDGER, Parent, write_manifest
from trueup.runs.run import Run
from trueup.store.store import Store
from trueup.tariffs.tariff import Tariff


@attrs.define
class SettlementPipeline:
    """The stages that settling, checking, resettling and comparing share, in one scratch folder."""

    registry: Registry
    scratch: ScratchFolder
    progress: Progress
    reader: InputReader = attrs.field(init=False)

    def __attrs_post_init__(self) -> None:
        (self.folder / INPUTS).mkdir(parents=True)
        self.reader = InputReader(self.registry.catalog, self.folder / INPUTS, self.progress, passed_over=[STATEMENT])

    @property
    def folder(self) -> Path:
        return self.scratch.path / "run"

    def read(self, inputs: Input) -> Store:
        store = self.reader.read(inputs)
        shutil.rmtree(store.folder / ".buffers", ignore_errors=True)
        return store

    def try_settle(
        self,
        store: Store,
        tariffs: Sequence[Tariff],
        request: Request,
        *,
        keep_going: bool,
        scheduler: str | None = None,
    ) -> tuple[Execution | None, list[Problem]]:
        """Settle what was read. Rows that were rejected do not stop this, so that one pass finds the holes too."""
        diagnostics = self.reader.diagnostics
        try:
            with (
                cluster(scheduler)
                if scheduler and not diagnostics.problems
                else contextlib.nullcontext(on_this_machine) as executor
            ):
                execution = execute(
                    PlanSet(self.registry, store, tariffs, request), self.scratch.path, executor, self.progress
                )
        except InputError as error:
            return None, [*diagnostics.problems, *error.problems]
        problems = [*diagnostics.problems, *([] if keep_going else hole_problems(execution, diagnostics.damaged))]
        refusals = [PlanResult.of(execution, plan).refusals() for plan in range(len(tariffs))]
        return execution, problems or (refusals[0] if all(refusals) else [])

    def settle(
        self,
        store: Store,
        tariffs: Sequence[Tariff],
        request: Request,
        *,
        keep_going: bool,
        scheduler: str | None = None,
    ) -> Execution:
        execution, problems = self.try_settle(store, tariffs, request, keep_going=keep_going, scheduler=scheduler)
        if problems or execution is None:
            raise InputError(*problems, notices=self.reader.diagnostics.notices)
        return execution

    def build(self, execution: Execution, *, keep_going: bool, parent: Parent | None = None) -> Run:
        """Write the run into the scratch folder."""
        result, files = PlanResult.of(execution, 0), {}
        for done, (name, buffer, schema) in enumerate(
            [(LEDGER, execution.lines, LEDGER_SCHEMA), (FIGURES, execution.figures, FIGURE_SCHEMA)]
        ):
            self.progress("Writing the run", done, 2)
            files[name] = write_rows(buffer, result.spans, schema, self.folder / name, self.scratch.path)
        notices = [*self.reader.diagnostics.notices, *idle_entries(result, thorough=parent is not None)]
        manifest = result.manifest(notices, keep_going=keep_going)
        manifest = attrs.evolve(manifest, files=files, parent=parent)
        write_manifest(self.folder, manifest)
        return Run(self.folder, manifest, self.registry, self.scratch)


@contextlib.contextmanager
def open_pipeline(
    registry: Registry, destination: RunDestination | None, progress: Progress | None, *, shared: bool = False
) -> Iterator[SettlementPipeline]:
    """A workshop beside the destination, or else in a temporary folder, which must be the current one if `shared`."""
    scratch = destination.scratch if destination else ScratchFolder(Path() if shared else None)
    try:
        with writing(destination.shown if destination else scratch.path):
            yield SettlementPipeline(registry, scratch, progress or silent)
    except BaseException:
        scratch.remove()
        raise
    if destination:
        scratch.remove()


def publish(run: Run, destination: RunDestination | None, registry: Registry) -> Run:
    if destination is None:
        return run
    destination.publish(run.path)
    return Run(destination.shown, run.manifest, registry)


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
) -> Run:
    """Settle files, folders, zips, and Polars or pandas frames; a mapping gives each input its table's name.

    The arguments are those of `trueup settle`: `start` and `end` are `--from` and `--to`, and `parameters` is `--set`.
    """
    registry = as_registry(registry, without)
    registry.require_whole()
    request = as_request(start, end, only, registry)
    destination = None if out is None else RunDestination(Path(out), overwrite=overwrite)
    with open_pipeline(registry, destination, progress, shared=bool(scheduler)) as pipeline:
        try:
            rules = as_tariff(tariff, parameters, rules_as_of, registry)
        except TariffError as error:
            pipeline.read(inputs)
            raise TariffError(*error.problems, *pipeline.reader.diagnostics.problems) from None
        execution = pipeline.settle(pipeline.read(inputs), [rules], request, keep_going=keep_going, scheduler=scheduler)
        return publish(pipeline.build(execution, keep_going=keep_going), destination, registry)


@attrs.frozen
class TableFound:
    """An input table that was recognised."""

    table: str
    rows: int
    days: Days | None
    files: list[str]


@attrs.frozen
class CheckResult:
    """What `check` found. `settles` gives the days that each settlement would settle."""

    tables: list[TableFound]
    settles: dict[str, Days]
    unsettled: list[Unsettled]
    notices: list[str]
    problems: list[Problem]
    not_understood: list[str] = attrs.Factory(list)
    """The files and sheets that were passed over because nothing could be made of them."""


def check(
    *inputs: Input,
    start: Day | None = None,
    end: Day | None = None,
    tariff: TariffName = DEFAULT_TARIFF,
    parameters: Mapping[str, object] | None = None,
    only: str | Iterable[str] = (),
    rules_as_of: Day | None = None,
    without: str | Iterable[str] = (),
    registry: Registry | None = None,
    progress: Progress | None = None,
) -> CheckResult:
    """Do all that `settle` does but keep a run, and return every problem in place of raising them."""
    registry = as_registry(registry, without)
    with open_pipeline(registry, None, progress) as pipeline:
        store, execution = pipeline.read(inputs), None
        try:
            rules, request = (
                as_tariff(tariff, parameters, rules_as_of, registry),
                as_request(start, end, only, registry),
            )
            execution, problems = pipeline.try_settle(store, [rules], request, keep_going=False)
        except TrueupError as error:
            problems = [*error.problems, *pipeline.reader.diagnostics.problems]
        result = execution and PlanResult.of(execution, 0)
        if (
            result
            and problems == result.refusals()
            and not result.execution.plan_set.request.only
            and store.contents.tables
        ):
            problems = []  # sound files that are not yet enough to settle anything are listed, and are no fault
        names = dict.fromkeys(span.settlement.name for span in result.settled.values()) if result else {}
        active = result.plan.active if result else {}
        found = CheckResult(
            [_found(store, name) for name in sorted(store.contents.tables)],
            {name: Days(min(active[name]), max(active[name])) for name in names if active[name]},
            result.unsettled if result else [],
            [
                *pipeline.reader.diagnostics.notices,
                *([*idle_entries(result, thorough=False), *result.notices()] if result else []),
            ],
            list(dict.fromkeys([*registry.faults, *problems])),
            pipeline.reader.diagnostics.not_understood,
        )
        pipeline.scratch.remove()
        return found


def _found(store: Store, name: str) -> TableFound:
    table = store.contents.tables[name]
    days = Days(table.days[0][0], table.days[-1][1]) if table.days else None
    return TableFound(name, table.rows, days, [store.contents.sources[source].name for source in table.sources])
