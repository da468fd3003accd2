"""The main job: inputs and a tariff in, a run out."""

from __future__ import annotations

import contextlib
import os
import shutil
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import attrs

from trueup.engine.distributed import cluster
from trueup.engine.execute import Outcome, Work, execute
from trueup.engine.local import on_this_machine
from trueup.engine.plan import Request, Unsettled
from trueup.errors import InputError, Problem, TariffError, TrueupError
from trueup.explain.when import Day
from trueup.ingest.input_reader import Ingest, Input
from trueup.jobs.arguments import DEFAULT_TARIFF, TariffName, as_request, as_tariff
from trueup.jobs.idle_entries import idle_entries
from trueup.jobs.plan_result import Summary, hole_problems
from trueup.jobs.statement import STATEMENT
from trueup.parallel import Progress, silent
from trueup.registry.dated import Days
from trueup.registry.registry import Registry, as_registry
from trueup.runs.folder import Destination, Scratch, writing
from trueup.runs.ledger import FIGURE_SCHEMA, LEDGER_SCHEMA, write_rows
from trueup.runs.manifest import FIGURES, INPUTS, LEDGER, Parent, write_manifest
from trueup.runs.run import Run
from trueup.store.store import Store
from trueup.tariffs.tariff import Tariff


@attrs.define
class Workshop:
    """The stages that settling, checking, resettling and comparing share, in one scratch folder."""

    registry: Registry
    scratch: Scratch
    progress: Progress
    ingest: Ingest = attrs.field(init=False)

    def __attrs_post_init__(self) -> None:
        (self.folder / INPUTS).mkdir(parents=True)
        self.ingest = Ingest(self.registry.catalog, self.folder / INPUTS, self.progress, passed_over=[STATEMENT])

    @property
    def folder(self) -> Path:
        return self.scratch.path / "run"

    def read(self, inputs: Input) -> Store:
        store = self.ingest.read(inputs)
        shutil.rmtree(store.folder / ".spill", ignore_errors=True)
        return store

    def work_out(
        self,
        store: Store,
        tariffs: Sequence[Tariff],
        request: Request,
        *,
        keep_going: bool,
        scheduler: str | None = None,
    ) -> tuple[Outcome | None, list[Problem]]:
        """Settle what was read. Rows that were rejected do not stop this, so that one pass finds the holes too."""
        findings = self.ingest.findings
        try:
            with (
                cluster(scheduler)
                if scheduler and not findings.problems
                else contextlib.nullcontext(on_this_machine) as executor
            ):
                outcome = execute(
                    Work(self.registry, store, tariffs, request), self.scratch.path, executor, self.progress
                )
        except InputError as error:
            return None, [*findings.problems, *error.problems]
        problems = [*findings.problems, *([] if keep_going else hole_problems(outcome, findings.damaged))]
        refusals = [Summary.of(outcome, plan).refusals() for plan in range(len(tariffs))]
        return outcome, problems or (refusals[0] if all(refusals) else [])

    def outcome(
        self,
        store: Store,
        tariffs: Sequence[Tariff],
        request: Request,
        *,
        keep_going: bool,
        scheduler: str | None = None,
    ) -> Outcome:
        outcome, problems = self.work_out(store, tariffs, request, keep_going=keep_going, scheduler=scheduler)
        if problems or outcome is None:
            raise InputError(*problems, notices=self.ingest.findings.notices)
        return outcome

    def build(self, outcome: Outcome, *, keep_going: bool, parent: Parent | None = None) -> Run:
        """Write the run into the scratch folder."""
        summary, files = Summary.of(outcome, 0), {}
        for done, (name, spill, schema) in enumerate(
            [(LEDGER, outcome.lines, LEDGER_SCHEMA), (FIGURES, outcome.figures, FIGURE_SCHEMA)]
        ):
            self.progress("Writing the run", done, 2)
            files[name] = write_rows(spill, summary.jobs, schema, self.folder / name, self.scratch.path)
        notices = [*self.ingest.findings.notices, *idle_entries(summary, thorough=parent is not None)]
        manifest = summary.manifest(notices, keep_going=keep_going)
        manifest = attrs.evolve(manifest, files=files, parent=parent)
        write_manifest(self.folder, manifest)
        return Run(self.folder, manifest, self.registry, self.scratch)


@contextlib.contextmanager
def workshop(
    registry: Registry, destination: Destination | None, progress: Progress | None, *, shared: bool = False
) -> Iterator[Workshop]:
    """A workshop beside the destination, or else in a temporary folder, which must be the current one if `shared`."""
    scratch = destination.scratch if destination else Scratch(Path() if shared else None)
    try:
        with writing(destination.shown if destination else scratch.path):
            yield Workshop(registry, scratch, progress or silent)
    except BaseException:
        scratch.remove()
        raise
    if destination:
        scratch.remove()


def publish(run: Run, destination: Destination | None, registry: Registry) -> Run:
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
    destination = None if out is None else Destination(Path(out), overwrite=overwrite)
    with workshop(registry, destination, progress, shared=bool(scheduler)) as shop:
        try:
            rules = as_tariff(tariff, parameters, rules_as_of, registry)
        except TariffError as error:
            shop.read(inputs)
            raise TariffError(*error.problems, *shop.ingest.findings.problems) from None
        outcome = shop.outcome(shop.read(inputs), [rules], request, keep_going=keep_going, scheduler=scheduler)
        return publish(shop.build(outcome, keep_going=keep_going), destination, registry)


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
    with workshop(registry, None, progress) as shop:
        store, outcome = shop.read(inputs), None
        try:
            rules, request = (
                as_tariff(tariff, parameters, rules_as_of, registry),
                as_request(start, end, only, registry),
            )
            outcome, problems = shop.work_out(store, [rules], request, keep_going=False)
        except TrueupError as error:
            problems = [*error.problems, *shop.ingest.findings.problems]
        summary = outcome and Summary.of(outcome, 0)
        if (
            summary
            and problems == summary.refusals()
            and not summary.outcome.work.request.only
            and store.contents.tables
        ):
            problems = []  # sound files that are not yet enough to settle anything are listed, and are no fault
        names = dict.fromkeys(job.settlement.name for job in summary.settled.values()) if summary else {}
        active = summary.plan.active if summary else {}
        found = CheckResult(
            [_found(store, name) for name in sorted(store.contents.tables)],
            {name: Days(min(active[name]), max(active[name])) for name in names if active[name]},
            summary.unsettled if summary else [],
            [
                *shop.ingest.findings.notices,
                *([*idle_entries(summary, thorough=False), *summary.notices()] if summary else []),
            ],
            list(dict.fromkeys([*registry.faults, *problems])),
            shop.ingest.findings.not_understood,
        )
        shop.scratch.remove()
        return found


def _found(store: Store, name: str) -> TableFound:
    table = store.contents.tables[name]
    days = Days(table.days[0][0], table.days[-1][1]) if table.days else None
    return TableFound(name, table.rows, days, [store.contents.sources[source].name for source in table.sources])
