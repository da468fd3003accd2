"""Settles one version of one month into a run folder, from the rows that its lines need."""

import datetime as dt
from pathlib import Path

import attrs
import polars as pl

from trueup.engine.plan import Request
from trueup.engine.results import OnMissing, Remark
from trueup.errors import InputError, TrueupError
from trueup.ingest.layouts.choice import find_layouts
from trueup.parallel import Progress
from trueup.registry.dated import Days
from trueup.runs.details import readable
from trueup.runs.folder import RunDestination
from trueup.runs.ledger_writer import write_rows
from trueup.runs.manifest import INPUTS
from trueup.runs.records import Parent
from trueup.runs.run import Run
from trueup.scenarios.pipeline import open_pipeline
from trueup.scenarios.scenario import Scenario
from trueup.schema import calendar
from trueup.workspace.context import EVERYTHING, Context, first_day
from trueup.workspace.records import Sought, Version
from trueup.workspace.rows import StoredRows


@attrs.frozen
class MonthSettler:
    """`request` is the whole workspace's."""

    rows: StoredRows
    context: Context
    request: Request
    scheduler: str | None
    progress: Progress

    def settle(self, version: Version, earlier: Run | None, parent: Parent | None, out: Path) -> tuple[Version, Run]:
        """It is settled again for as long as steps in plain Python look for rows that it was not given."""
        sought = set(version.sought)
        while True:
            try:
                found, settled = self._try(attrs.evolve(version, sought=_in_order(sought)), earlier, parent, out)
            except TrueupError:
                if EVERYTHING in sought or not any(span.variant.is_plain for span in self.context.plan.spans):
                    raise
                found, settled = {EVERYTHING}, None  # such a step may have failed for lack of another month's rows
            if settled:
                return settled
            sought |= found

    def _try(
        self, version: Version, earlier: Run | None, parent: Parent | None, out: Path
    ) -> tuple[set[Sought], tuple[Version, Run] | None]:
        """What was sought; and the version with its run, if that had it all."""
        rules, first = self.context.plan.rules, first_day(version.month)
        month = Days(first, calendar.month_end(first))
        request = attrs.evolve(self.request, days=self.request.days.shared_with(month) or month)
        destination = RunDestination(out, overwrite=False)
        destination.shown = self.rows.folder.parent / version.folder  # an error does not name the draft
        with open_pipeline(
            rules.registry, destination, self.progress, keep_going=True, scheduler=self.scheduler
        ) as pipeline:
            held = self.context.days_held(version.month, version.sought)
            store = self.rows.copy(held, pipeline.folder / INPUTS)
            pipeline.adopt(
                store, find_layouts(None, [], self.rows.index.layouts, rules.registry.catalog.tables), earlier
            )
            outcomes, problems = pipeline.try_settle([Scenario(store, rules.tariff, request)], OnMissing.KEEP_GOING)
            if problems:
                raise InputError(*problems)
            remarks = (text.split(" ") for _, text in outcomes[0].execution.remarked(Remark.SOUGHT))
            sought = {*version.sought, *((dt.date.fromisoformat(day) if day else None, name) for day, name in remarks)}
            for table, days in self.context.days_read(version.month, sought).items():
                stored, given = self.rows.whole.days(table), held[table]
                if given is not None and (stored if days is None else stored & days) - given:
                    return sought, None
            run = pipeline.build(outcomes[0], parent)
            run.move_to(destination)
        waits = bool(run.gaps or (run.missing_settlements and not run.manifest.spans))
        done = attrs.evolve(version, run_id=run.manifest.id, gaps=len(run.gaps), waits=waits, sought=_in_order(sought))
        return sought, (done, run)


def _in_order(sought: set[Sought]) -> list[Sought]:
    return sorted(sought, key=str)


def labelled(lines: pl.LazyFrame, version: Version) -> pl.LazyFrame:
    """Lines with their `month` and `version` first."""
    return lines.select(pl.lit(version.month).alias("month"), pl.lit(version.name).alias("version"), pl.all())


def write_lines(run: Run, version: Version, path: Path) -> None:
    """A version's lines with their details, for other programs to query."""
    details = run.scan_details()
    schema = readable(details.clear().collect()).schema
    write_rows(labelled(details.map_batches(readable, schema=schema, streamable=True), version), path)
