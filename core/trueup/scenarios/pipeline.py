"""The stages that `settle`, `check`, `resettle` and `compare` share: read the inputs, settle them, build a run."""

import contextlib
from collections.abc import Collection, Iterable, Iterator, Sequence
from pathlib import Path

import attrs
import polars as pl

from trueup.bills.statement import STATEMENT
from trueup.engine.collector import Execution
from trueup.engine.results import OnMissing
from trueup.errors import InputError, Problem
from trueup.ingest.input_reader import Earlier, Input, InputReader
from trueup.ingest.layouts.choice import LayoutPath, LayoutSet
from trueup.notices import Notice
from trueup.parallel import Progress, silent
from trueup.registry.registry import Registry, as_names
from trueup.runs.folder import RunDestination, ScratchFolder, writing
from trueup.runs.layouts import read_layouts, write_layouts
from trueup.runs.ledger import DETAILS_SCHEMA, FIGURE_SCHEMA, LEDGER_SCHEMA
from trueup.runs.ledger_writer import EarlierRows, sorted_rows, write_rows
from trueup.runs.manifest import DETAILS, FIGURES, INPUTS, LAYOUTS, LEDGER, Manifest, write_manifest
from trueup.runs.records import Parent, StoredFile
from trueup.runs.reuse import unchanged_tables, write_reuse_files
from trueup.runs.run import Run
from trueup.scenarios.missing_inputs import missing_input_problems
from trueup.scenarios.no_effect import no_effect_notices
from trueup.scenarios.outcome import Outcome
from trueup.scenarios.scenario import Scenario, settle_scenarios
from trueup.store.store import Store


@attrs.define(kw_only=True)
class Pipeline:
    """Everything happens in a scratch folder, so a failure leaves nothing behind. Get one from `open_pipeline`."""

    registry: Registry
    scratch: ScratchFolder
    progress: Progress
    keep_going: bool
    scheduler: str | None
    reader: InputReader = attrs.field(init=False)
    executions: list[Execution] = attrs.field(init=False, factory=list)
    _parent: Run | None = attrs.field(init=False, default=None)

    def __attrs_post_init__(self) -> None:
        (self.folder / INPUTS).mkdir(parents=True)
        self.reader = InputReader(self.registry.catalog, self.folder / INPUTS, self.progress, ignored=[STATEMENT])

    @property
    def folder(self) -> Path:
        """Where the run is built."""
        return self.scratch.path / "run"

    def start_from(self, run: Run, dropping: Collection[str] = ()) -> None:
        """Begin with a run's inputs, less the tables in `dropping`, and reuse the lines that no change reaches."""
        layouts, _ = read_layouts(run.folder, run.manifest)
        self.reader.start_from(Earlier(run.store, dropping, layouts, unchanged_tables(run, self.registry)))
        self._parent = run

    def adopt(self, store: Store, layouts: LayoutSet, earlier: Run | None) -> None:
        """In place of `read`, for a store that is in the run's folder already. It reuses what `earlier` has."""
        self.reader.sources[:], self.reader.layouts, self._parent = store.contents.sources, layouts, earlier

    def read(self, inputs: Input, layout: LayoutPath | None, complete: str | Iterable[str] = ()) -> Store:
        """Read the inputs into the run. Their problems are not raised here, but by `settle`."""
        tables = [self.registry.table(name, "--complete") for name in as_names(complete)]
        return self.reader.read(inputs, layout, tables)

    def try_settle(
        self, scenarios: Sequence[Scenario], on_missing: OnMissing = OnMissing.REPORT
    ) -> tuple[list[Outcome], list[Problem]]:
        """An outcome for each scenario, and the problems in the inputs.

        Rows that were rejected do not stop the settling, so that one pass finds the missing inputs too.
        """
        diagnostics = self.reader.diagnostics
        problems = list(diagnostics.problems)
        try:
            outcomes = settle_scenarios(
                scenarios,
                self.registry,
                self.scratch.path / f"settled-{len(self.executions)}",
                on_missing=on_missing,
                scheduler=None if problems else self.scheduler,  # a run that will be refused is not sent to a cluster
                progress=self.progress,
                earlier=self._parent,
            )
        except InputError as error:
            return [], [*problems, *error.problems]
        self.executions.append(outcomes[0].execution)
        if not self.keep_going:
            problems += missing_input_problems(outcomes[0].execution, diagnostics.damaged)
        return outcomes, problems

    def settle(self, scenarios: Sequence[Scenario]) -> list[Outcome]:
        """An outcome for each scenario. It is an error if the inputs have problems, or if none can be settled."""
        outcomes, problems = self.try_settle(scenarios, OnMissing.KEEP_GOING if self.keep_going else OnMissing.REFUSE)
        if not problems and all(outcome.refusals() for outcome in outcomes):
            problems = outcomes[0].refusals()
        if problems:
            raise InputError(*problems, notices=self.reader.diagnostics.notices)
        return outcomes

    def build(self, outcome: Outcome, parent: Parent | None = None) -> Run:
        """The outcome as a run beside the inputs. It takes the place of any that was built before."""
        self.progress("Writing the run", 0, 1)
        return Run(self.folder, self.write(self.folder, outcome, {}, [], parent), self.registry, self.scratch)

    def write(
        self,
        folder: Path,
        outcome: Outcome,
        files: dict[str, StoredFile],
        notices: Sequence[Notice],
        parent: Parent | None = None,
    ) -> Manifest:
        """Make a run of a folder that has the inputs and these `files`. `notices` come before its own."""
        execution, spans, files = outcome.execution, outcome.spans, dict(files)
        for name, rows, schema in (
            (DETAILS, execution.lines, DETAILS_SCHEMA),
            (FIGURES, execution.figures, FIGURE_SCHEMA),
        ):
            earlier = None
            if outcome.earlier and execution.reuse:
                stored = outcome.earlier.scan_details() if name == DETAILS else outcome.earlier.scan_file(name)
                earlier = EarlierRows(stored, outcome.is_kept(spans))
            in_order = sorted_rows(rows, earlier, spans, schema, scratch=self.scratch.path / name)
            files[name] = write_rows(in_order, folder / name)
            if name == DETAILS:
                ledger = in_order.select(LEDGER_SCHEMA.names()).filter(pl.col("amount") != 0)
                files[LEDGER] = write_rows(ledger, folder / LEDGER)
        files |= write_reuse_files(folder, self.registry, spans, execution.remarks)
        if layouts := self.reader.layouts.texts:
            files[LAYOUTS] = write_layouts(folder, layouts, self.reader.sources)
        found = self.reader.diagnostics
        of_reading = [*found.recalled(outcome.store.contents), *found.notices]
        manifest = self.manifest(outcome, [*notices, *of_reading, *no_effect_notices([outcome])])
        manifest = attrs.evolve(manifest, files=files, parent=parent)
        write_manifest(folder, manifest)
        return manifest

    def manifest(self, outcome: Outcome, notices: Sequence[Notice]) -> Manifest:
        """An outcome's manifest, with some notices before its own."""
        return attrs.evolve(outcome.manifest, notices=[*notices, *outcome.notices()], keep_going=self.keep_going)


@contextlib.contextmanager
def open_pipeline(
    registry: Registry,
    destination: RunDestination | None,
    progress: Progress | None,
    *,
    keep_going: bool = False,
    scheduler: str | None = None,
) -> Iterator[Pipeline]:
    """A pipeline that works beside the destination, or else in a temporary folder that lasts as long as its result."""
    temporary_parent = Path() if scheduler else None  # a cluster's workers must be able to see the folder
    scratch = destination.scratch if destination else ScratchFolder(temporary_parent)
    try:
        with writing(destination.shown if destination else scratch.path):
            pipeline = Pipeline(
                registry=registry,
                scratch=scratch,
                progress=progress or silent,
                keep_going=keep_going,
                scheduler=scheduler,
            )
            yield pipeline
            for execution in pipeline.executions:
                execution.discard()
    except BaseException:
        scratch.remove()
        raise
    if destination:
        scratch.remove()
