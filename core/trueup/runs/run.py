"""A run: a ledger, with all that it takes to explain it and to settle it again."""

from __future__ import annotations

import contextlib
import datetime as dt
import functools
import os
from decimal import Decimal
from pathlib import Path

import attrs
import polars as pl

from trueup.engine.market import Market
from trueup.engine.plan import span_on
from trueup.engine.results import LINES, TaskResult
from trueup.engine.span import Span
from trueup.errors import InputError, Problem, RunError, TariffError, TrueupError, counted
from trueup.explain.explained_line import ExplainedLine
from trueup.explain.explainer import Explainer
from trueup.explain.explanation import Explanation
from trueup.explain.step_values import step_values
from trueup.explain.when import Day, When, as_when
from trueup.formula.grains import HOUR, MONTH
from trueup.notebook import html_table
from trueup.notices import Notice
from trueup.registry.dated import Days
from trueup.registry.registry import Registry, as_registry
from trueup.runs.coverage import Coverage, MissingSettlement
from trueup.runs.folder import RunDestination, ScratchFolder, recover
from trueup.runs.layouts import read_layouts
from trueup.runs.ledger import DETAILS_SCHEMA, TOTAL, by_settlement, in_cents, in_eastern, sha256_of
from trueup.runs.lines import Ledger
from trueup.runs.manifest import DETAILS, FIGURES, INPUTS, LEDGER, Manifest, read_manifest
from trueup.runs.own_plugins import own_plugins, without_foreign_tables
from trueup.runs.records import Gap, Unsettled
from trueup.schema import calendar
from trueup.store.store import DAMAGE_FIX, Store
from trueup.tariffs.rules import Rules

_PLACE = ["operating_day", "participant", "entity", "settlement"]


class Run(Ledger):
    """A settled run. Get one from `settle`, `resettle` or `open_run`.

    A run that was given no `out` lives in a temporary folder for as long as this object does.
    """

    def __init__(
        self, path: Path, manifest: Manifest, registry: Registry | None = None, scratch: ScratchFolder | None = None
    ) -> None:
        self.path = path
        """Its folder."""
        self.manifest = manifest
        """Everything about it but its rows."""
        self.folder, self.given_registry = path.resolve(), registry
        self._scratch = scratch  # a temporary folder is removed once nothing holds this
        self._verified: set[str] = set()
        self._expected: dict[tuple[object, ...], pl.DataFrame] = {}

    def __repr__(self) -> str:
        return f"<Run {str(self.path)!r}: tariff {self.manifest.tariff.name}, {self.manifest.days}>"

    def _repr_html_(self) -> str:
        totals = by_settlement(self.scan())
        gaps = [f"{counted(len(self.gaps), 'gap')}, whose lines are left out"] if self.gaps else []
        missing = ", ".join(dict.fromkeys(entry.settlement for entry in self.missing_settlements))
        notes = [*gaps, *([f"Not settled: {missing}"] if missing else [])]
        notes += [f"Not covered: {'; '.join(self.not_covered)}"] if self.not_covered else []
        title = f"Totals: {self.manifest.days}, tariff {self.manifest.tariff.name}"
        return html_table(title, totals.sort("participant", "settlement"), [*notes, *self.notices])

    @functools.cached_property
    def ledger(self) -> pl.DataFrame:
        """Every line that is not zero, in order, with `amount` as a decimal. Payments are positive."""
        return in_eastern(self.scan().collect())

    @functools.cached_property
    def figures(self) -> pl.DataFrame:
        """The steps that are stored beside the ledger: those with bill codes, and those that statements show."""
        return in_eastern(self.scan_file(FIGURES).collect())

    @property
    def notices(self) -> list[Notice]:
        """What the user should know about how the inputs were read."""
        return self.manifest.notices

    @property
    def unsettled(self) -> list[Unsettled]:
        """What was not settled, on which days, and why."""
        return self.manifest.unsettled

    @property
    def gaps(self) -> list[Gap]:
        """The lines that `keep_going` left out."""
        return self.manifest.gaps

    @functools.cached_property
    def missing_settlements(self) -> list[MissingSettlement]:
        """What the inputs call for that the ledger lacks: each has a `settlement`, `days` (none means all) and `why`.

        Unlike `unsettled`, it ignores settlements with no activity, and has those that the run never tried.
        """
        return self._coverage().missing_settlements()

    @functools.cached_property
    def not_covered(self) -> list[str]:
        """The charges and payments that a bill for these inputs may have, and that no plugin settles."""
        return self._coverage().not_covered()

    def scan(self) -> pl.LazyFrame:
        """The ledger, lazily and with its hours in UTC, for a run too large to hold."""
        return self.scan_file(LEDGER)

    def step(self, name: str) -> pl.DataFrame:
        """A named step for each entity and period, recomputed. `value` is text, so that it can be exact."""
        return step_values(self.spans, name)

    def input(self, table: str) -> pl.DataFrame:
        """An input table as it was read, with each row's `file` and `line`."""
        return self.store.readable(self.registry.table(table))

    def explain(
        self,
        settlement: str,
        entity: str,
        when: Day | dt.datetime,
        *,
        participant: str | None = None,
        interval: str | None = None,
        everything: bool = False,
    ) -> Explanation:
        """The calculation behind an entity's lines on a day or in an hour, checked against the stored ledger.

        Sums open only their largest term, or the one at `when` or at the time of day `interval`, unless `everything`.
        """
        if settlement not in self.registry.settlements and settlement in self.manifest.tariff.codes:
            cause = f"the plugin that settled {settlement} is not loaded, so its steps cannot be run"
            raise InputError(Problem(cause, "Install it again."), *self.registry.faults)
        known, moment = self.registry.settlement(settlement), as_when(when, interval)
        explanation = self.explainer.explain(known, entity, moment, participant, everything=everything)
        day = moment.day.replace(day=1) if known.per is MONTH else moment.day
        self._compare_with_ledger(explanation, When(day, moment.focus if known.per is HOUR else None))
        return explanation

    def save(self, out: str | os.PathLike[str], *, overwrite: bool = False) -> Run:
        """Copy the run to a folder, and return the copy."""
        destination = RunDestination(Path(out), overwrite=overwrite)
        try:
            destination.publish_copy(self.folder)
        finally:
            destination.scratch.remove()
        return Run(Path(out), self.manifest, self.given_registry)

    # The members from here on are for the engine's own jobs, and are not promised to others.

    def move_to(self, destination: RunDestination) -> None:
        """Put a run that was built in a scratch folder in its place."""
        destination.publish(self.folder)
        self.path, self.folder, self._scratch = destination.shown, destination.path, None
        for name in ("store", "explainer", "market", "spans"):
            self.__dict__.pop(name, None)

    def expect(self, lines: pl.DataFrame) -> None:
        """Say which lines are about to be explained, in order, so that they can share the work."""
        with contextlib.suppress(TrueupError):  # each explanation then meets the same fault, and reports it
            self.explainer.tracer.expect(lines)
            stored = self.scan().join(lines.lazy(), on=_PLACE, how="semi").collect(engine="streaming")
            self._expected = stored.partition_by(_PLACE, as_dict=True)

    @property
    def name(self) -> str:
        """For a report, which names no other folder."""
        return f"{self.path.resolve().name} ({self.manifest.id[:8]})"

    @property
    def manifests(self) -> list[Manifest]:
        return [self.manifest]

    def scan_details(self) -> pl.LazyFrame:
        """The lines in the columns of `DETAILS_SCHEMA`. A run of format 1 has no details."""
        if DETAILS in self.manifest.files:
            return self.scan_file(DETAILS)
        return pl.concat([pl.LazyFrame(schema=DETAILS_SCHEMA), self.scan()], how="diagonal")

    def with_registry(self, registry: Registry) -> Run:
        """The same run, to be explained by other plugins."""
        return Run(self.path, self.manifest, registry, self._scratch)

    def with_manifest(self, manifest: Manifest) -> Run:
        """The same rows, described otherwise."""
        run = Run(self.folder, manifest, self.registry, self._scratch)
        run.path = self.path  # where it is about to be put
        return run

    @functools.cached_property
    def store(self) -> Store:
        """The stored inputs. Each part is checked against its digest as it is read."""
        _, sources = read_layouts(self.folder, self.manifest)
        contents = attrs.evolve(self.manifest.inputs, sources=sources)
        store = Store(self.folder / INPUTS, contents, verify=True, is_format_1=self.manifest.format_version == 1)
        return without_foreign_tables(store, self.registry)

    @functools.cached_property
    def registry(self) -> Registry:
        """The plugins that it was opened with, or else the installed ones, less any namesake of its own."""
        return own_plugins(self.manifest, as_registry(self.given_registry, check=False))

    @functools.cached_property
    def explainer(self) -> Explainer:
        return Explainer(self.store, Rules(self.registry, self.manifest.tariff))

    @functools.cached_property
    def market(self) -> Market:
        """Its inputs, and its own ledger wherever that has all of a settlement's lines for a day."""
        manifest, ledger = self.manifest, self.scan()

        def known(span: Span, day: dt.date) -> TaskResult | None:
            name = span.settlement.name
            is_settled = any(each.settlement == name and day in each.days for each in manifest.spans)
            skipped = [days for entry in manifest.unsettled if entry.settlement == name for days in entry.days]
            has_gap = any(gap.settlement == name and gap.day == day for gap in manifest.gaps)
            if not is_settled or has_gap or any(day in days for days in skipped):
                return None
            lines = in_cents(ledger.filter(settlement=name, operating_day=day))
            return TaskResult(lines=[lines.with_columns(span=pl.lit(0, LINES["span"])).collect()])

        return Market(self.store, known)

    @functools.cached_property
    def spans(self) -> list[Span]:
        """The spans that were settled, as far as their plugins are installed."""
        spans = []
        for stored in self.manifest.spans:
            settlement = self.registry.settlements.get(stored.settlement)
            if settlement is None:
                continue
            with contextlib.suppress(TariffError):  # its variant is gone, or the month is one that is now refused
                if span := span_on(self.explainer.rules, settlement, stored.days.earliest, self.market):
                    spans.append(
                        attrs.evolve(span, days=Days(span.days.first, max(span.days.latest, stored.days.latest)))
                    )
        return spans

    def scan_file(self, name: str) -> pl.LazyFrame:
        """The ledger or the figures, once the file is checked against its digest."""
        if name not in self._verified:
            try:
                is_intact = sha256_of(self.folder / name) == self.manifest.files[name].sha256
            except OSError:
                is_intact = False
            if not is_intact:
                cause = "the run is damaged: this file has changed since it was written"
                raise RunError(Problem(cause, DAMAGE_FIX, str(self.path / name)))
            self._verified.add(name)
        return pl.scan_parquet(self.folder / name, glob=False)

    def _coverage(self) -> Coverage:
        """Its store checks no digests, as that would read every part whole."""
        store = Store(self.folder / INPUTS, self.manifest.inputs, is_format_1=self.manifest.format_version == 1)
        return Coverage(self.manifest, store, self.registry)

    def _compare_with_ledger(self, explanation: Explanation, when: When) -> None:
        """Set the stored lines beside the recomputed ones, and say if they differ."""
        request = self.manifest.request
        if when.day not in request.days or (request.only and explanation.settlement not in request.only):
            remark = "This run was not asked for this settlement on this day, so its ledger has no such line."
            explanation.remarks.append(remark)
            return
        place = when.day, explanation.participant, explanation.entity, explanation.settlement
        rows = self._expected.get(place)
        if rows is None:
            rows = self.scan().filter(**dict(zip(_PLACE, place, strict=True))).collect()
        stored = {hour and int(hour.timestamp()): amount for hour, amount in rows["hour_beginning", "amount"].rows()}
        if when.focus:
            moment = when.focus[0]
            stored = {hour: amount for hour, amount in stored.items() if hour and 0 <= moment - hour < calendar.HOUR}
        for hour in stored.keys() - {line.hour for line in explanation.lines}:
            explanation.lines.append(ExplainedLine(calendar.iso(hour) if hour else explanation.when, hour, None))
        for line in explanation.lines:
            if line.hour in stored:
                line.stored = str(stored[line.hour])
            else:  # the ledger leaves out lines of zero
                line.stored = line.amount and "0.00"
        if differing := [line for line in explanation.lines if line.stored != line.amount]:
            explanation.agrees = False
            listed = "; ".join(
                f"{line.period}: stored {line.stored}, now {line.amount or 'no amount'}" for line in differing[:5]
            )
            settled_by = "".join(
                f" It was settled by plugin {s.plugin} ({s.distribution} {s.version}, code {s.fingerprint})."
                for s in self.manifest.spans
                if s.settlement == explanation.settlement and when.day in s.days
            )
            warning = f"WARNING: the installed rules no longer give what this run stored. {listed}.{settled_by}"
            explanation.remarks.insert(0, warning)
        elif any(line.amount is not None for line in explanation.lines):
            explanation.remarks.append("Recomputed from the stored inputs, and equal to the ledger.")


def open_run(path: str | os.PathLike[str] | Run, *, registry: Registry | None = None) -> Run:
    """Open a run folder."""
    if isinstance(path, Run):
        return path
    recover(Path(path).resolve())
    return Run(Path(path), read_manifest(Path(path)), registry)


def total_of(rows: pl.DataFrame, column: str = "amount") -> Decimal:
    """The sum of a column of money."""
    total: Decimal = rows.select(pl.col(column).cast(TOTAL).sum()).item()
    return total
