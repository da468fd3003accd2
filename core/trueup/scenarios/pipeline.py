"""The stages that `settle`, `check`, `resettle` and `compare` share: read the inputs, settle them, build a run."""

import contextlib
from collections.abc import Collection, Iterable, Iterator, Sequence
from pathlib import Path

import attrs

from trueup.bills.statement import STATEMENT
from trueup.engine.execute import execute
from trueup.engine.plan import Request
from trueup.engine.results import HolePolicy
from trueup.engine.tasks import PlanSet
from trueup.errors import InputError, Problem
from trueup.ingest.input_reader import Input, InputReader
from trueup.ingest.layouts.choice import LayoutPath
from trueup.notices import Notice
from trueup.parallel import Progress, silent
from trueup.registry.registry import Registry, as_names
from trueup.runs.folder import RunDestination, ScratchFolder, writing
from trueup.runs.layouts import read_layouts, write_layouts
from trueup.runs.ledger import FIGURE_SCHEMA, LEDGER_SCHEMA
from trueup.runs.ledger_writer import EarlierRows, write_rows
from trueup.runs.manifest import FIGURES, INPUTS, LAYOUTS, LEDGER, Manifest, write_manifest
from trueup.runs.records import Parent, StoredFile
from trueup.runs.reuse import earlier_result, unchanged_tables, write_reuse_files
from trueup.runs.run import Run
from trueup.scenarios.missing_inputs import missing_input_problems
from trueup.scenarios.no_effect import idle_entries
from trueup.scenarios.outcome import PlanResult
from trueup.store.row_buffer import RowBuffer
from trueup.store.store import Store
from trueup.tariffs.tariff import Tariff


@attrs.define(kw_only=True)
class SettlementPipeline:
    """Everything happens in a scratch folder, so a failure leaves nothing behind. Get one from `open_pipeline`."""

    registry: Registry
    scratch: ScratchFolder
    progress: Progress
    keep_going: bool
    scheduler: str | None
    reader: InputReader = attrs.field(init=False)
    _parent: Run | None = attrs.field(init=False, default=None)

    def __attrs_post_init__(self) -> None:
        (self.folder / INPUTS).mkdir(parents=True)
        self.reader = InputReader(self.registry.catalog, self.folder / INPUTS, self.progress, passed_over=[STATEMENT])

    @property
    def folder(self) -> Path:
        """Where the run is built."""
        return self.scratch.path / "run"

    def start_from(self, run: Run, dropping: Collection[str] = ()) -> None:
        """Begin with a run's inputs, less the tables in `dropping`, and reuse the lines that no change reaches."""
        layouts, _ = read_layouts(run.folder, run.manifest)
        self.reader.start_from(run.store, dropping, layouts, unchanged_tables=unchanged_tables(run, self.registry))
        self._parent = run

    def read(self, inputs: Input, layout: LayoutPath | None, complete: str | Iterable[str] = ()) -> Store:
        """Read the inputs into the run. Their problems are not raised here, but by `settle`."""
        tables = [self.registry.table(name, "--complete") for name in as_names(complete)]
        return self.reader.read(inputs, layout, tables)

    def try_settle(
        self, store: Store, tariffs: Sequence[Tariff], request: Request, on_hole: HolePolicy = HolePolicy.REPORT
    ) -> tuple[list[PlanResult], list[Problem]]:
        """A result for each tariff, and the problems in the inputs.

        Rows that were rejected do not stop the settling, so that one pass finds the missing inputs too.
        """
        diagnostics, plan_set = self.reader.diagnostics, PlanSet(self.registry, store, tariffs, request, on_hole)
        problems = list(diagnostics.problems)
        scheduler = None if problems else self.scheduler  # a run that will be refused is not sent to a cluster
        earlier = earlier_result(self._parent) if self._parent else None
        try:
            execution = execute(plan_set, self.scratch.path, scheduler, self.progress, earlier)
        except InputError as error:
            return [], [*problems, *error.problems]
        if not self.keep_going:
            problems += missing_input_problems(execution, diagnostics.damaged)
        return [PlanResult(execution, plan) for plan in plan_set.plans], problems

    def settle(self, store: Store, tariffs: Sequence[Tariff], request: Request) -> list[PlanResult]:
        """A result for each tariff. It is an error if the inputs have problems, or if no tariff can settle them."""
        on_hole = HolePolicy.KEEP_GOING if self.keep_going else HolePolicy.REFUSE
        results, problems = self.try_settle(store, tariffs, request, on_hole)
        if not problems and all(result.refusals() for result in results):
            problems = results[0].refusals()
        if problems:
            raise InputError(*problems, notices=self.reader.diagnostics.notices)
        return results

    def build(self, result: PlanResult, parent: Parent | None = None) -> Run:
        """Write the ledger, the figures and the manifest beside the inputs."""
        self.progress("Writing the run", 0, 1)
        files = self.write_results(self.folder, result, result.execution.lines, result.execution.figures)
        notices = [*self.reader.diagnostics.notices, *idle_entries(result, thorough=parent is not None)]
        return Run(self.folder, self.finish(self.folder, result, files, notices, parent), self.registry, self.scratch)

    def write_results(
        self, folder: Path, result: PlanResult, lines: RowBuffer, figures: RowBuffer
    ) -> dict[str, StoredFile]:
        """Write the ledger, the figures and the files that go with them. The buffers are emptied."""
        execution, files = result.execution, {}
        for name, buffer, schema in ((LEDGER, lines, LEDGER_SCHEMA), (FIGURES, figures, FIGURE_SCHEMA)):
            earlier, path = None, folder / name
            if self._parent and execution.reuse:
                earlier = EarlierRows(self._parent.scan_file(name), execution.reuse.is_kept(result.spans))
            files[name] = write_rows(buffer, earlier, result.spans, schema, path=path, scratch=self.scratch.path)
        files |= write_reuse_files(folder, self.registry, result.spans, execution.remarks)
        if layouts := self.reader.layouts.texts:
            files[LAYOUTS] = write_layouts(folder, layouts, self.reader.sources)
        return files

    def finish(
        self,
        folder: Path,
        result: PlanResult,
        files: dict[str, StoredFile],
        notices: list[Notice],
        parent: Parent | None = None,
    ) -> Manifest:
        """Write the manifest, which makes a run of a folder that has the inputs and these `files`."""
        manifest = result.manifest(notices, keep_going=self.keep_going)
        manifest = attrs.evolve(manifest, files=files, parent=parent)
        write_manifest(folder, manifest)
        return manifest


@contextlib.contextmanager
def open_pipeline(
    registry: Registry,
    destination: RunDestination | None,
    progress: Progress | None,
    *,
    keep_going: bool = False,
    scheduler: str | None = None,
) -> Iterator[SettlementPipeline]:
    """A pipeline that works beside the destination, or else in a temporary folder that lasts as long as its result."""
    temporary_parent = Path() if scheduler else None  # a cluster's workers must be able to see the folder
    scratch = destination.scratch if destination else ScratchFolder(temporary_parent)
    try:
        with writing(destination.shown if destination else scratch.path):
            yield SettlementPipeline(
                registry=registry,
                scratch=scratch,
                progress=progress or silent,
                keep_going=keep_going,
                scheduler=scheduler,
            )
    except BaseException:
        scratch.remove()
        raise
    if destination:
        scratch.remove()
