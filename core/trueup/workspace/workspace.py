"""`Workspace`: what users ask of the folder that holds their months."""

from __future__ import annotations

import contextlib
import datetime as dt
import functools
import os
from collections.abc import Iterable, Iterator, Mapping
from decimal import Decimal
from pathlib import Path
from typing import Unpack, cast, get_args

import attrs
import polars as pl

from trueup.errors import InputError, Problem, nearest, quoted
from trueup.explain.explanation import Explanation
from trueup.explain.when import Day, as_when
from trueup.ingest.input_reader import Input
from trueup.ingest.layouts.choice import LayoutPath
from trueup.jobs.reconcile import Reconciliation, as_tolerance
from trueup.notebook import html_table
from trueup.parallel import Progress, silent
from trueup.registry.registry import Registry, as_registry
from trueup.runs.ledger import DETAILS_SCHEMA, LEDGER_SCHEMA, By, in_eastern
from trueup.runs.line_filter import LineFilter
from trueup.runs.lines import Ledger
from trueup.runs.manifest import Manifest, tariff_of
from trueup.runs.run import Run
from trueup.scenarios.arguments import as_day, as_request
from trueup.workspace import adding, tables
from trueup.workspace.adding import Addition
from trueup.workspace.billing import Billing
from trueup.workspace.context import first_day
from trueup.workspace.database import Database
from trueup.workspace.disputes import PLACE, place_of, with_hours
from trueup.workspace.folder import changing, turn
from trueup.workspace.journal import journal
from trueup.workspace.options import AddOptions
from trueup.workspace.records import Bill, Dispute, Settings, State, Version
from trueup.workspace.rows import month_of
from trueup.workspace.settling import labelled
from trueup.workspace.versions import as_months, open_version, version_of


class Workspace(Ledger):
    """A participant's months, the versions of each, and their bills and disputes. Get one from `open_workspace`.

    Its lines are those of each month's latest version, or of the `version` that it was opened at. Every call sees the
    folder as it is then, and waits for any command that is using it.
    """

    def __init__(self, path: Path, version: str | None, registry: Registry | None, progress: Progress) -> None:
        self.path = path
        """Its folder."""
        self.version = version
        """The version of each month that it shows; None for the latest."""
        self._given_registry, self._progress = registry, progress
        self._opened: dict[str, Run] = {}

    def __repr__(self) -> str:
        return f"<Workspace {str(self.path)!r}>"

    def _repr_html_(self) -> str:
        return html_table(f"Workspace {self.path.name}", self.status(), [])

    def add(self, *inputs: Input, **options: Unpack[AddOptions]) -> Addition:
        """Settle new or revised rows into the latest version of each month that they reach.

        The first call makes the workspace, with the options of `settle`. Later ones take those of `resettle`. With
        `version` and `month`, it first starts that version from the one before, which never changes again. `replace`
        names tables that lose their old rows of `month`.
        """
        with turn(self.path, self._progress, may_be_new=True), changing(self.path) as change:
            return adding.add(self.path, change, inputs, options, self._given_registry, self._progress)

    def bill(
        self,
        statement: Input,
        *,
        month: Day,
        issued: Day,
        version: str | None = None,
        deadline: Day | None = None,
        tolerance: Decimal | int | str = 0,
        layout: LayoutPath | None = None,
        start: Day | None = None,
        end: Day | None = None,
    ) -> Reconciliation:
        """Keep a bill for a month's latest version, or for `version`, and reconcile it. Each difference is a dispute.

        It covers its own days, or those from `start` to `end`, and replaces what earlier bills said of them.
        """
        month, cents = _one_month(month), int(as_tolerance(tolerance) * 100)
        on, until = as_day(issued, "--issued"), None if deadline is None else as_day(deadline, "--deadline")
        if on < first_day(month):
            raise InputError(Problem(f"{on} is before {month} began", "Give the day on the bill.", "--issued"))
        if until and until < on:
            raise InputError(Problem(f"{until} is before the bill was issued", "Give a later day.", "--deadline"))
        days = as_request(start, end, (), self.registry).days
        with self.reading() as database, changing(self.path) as change:
            name = version_of(database, month, version or self.version).name
            bill = Bill(database.next_id(Bill), month, name, on, until, days.first, days.last, cents, "", "")
            result = self._billing(database).keep(bill, statement, layout, change)
            database.save(change)
        return result

    def withdraw(self, *, month: Day, issued: Day, version: str | None = None) -> None:
        """Take out a bill that was given by mistake. The disputes become what the other bills make them."""
        with self.reading() as database, changing(self.path) as change:
            chosen = version_of(database, _one_month(month), version or self.version)
            self._billing(database).withdraw(chosen.month, chosen.name, as_day(issued, "--issued"))
            database.save(change)

    def status(self) -> pl.DataFrame:
        """For each month and participant: `ours`, `billed`, `not_invoiced`, `disputed`, and the nearest `deadline`.

        Rows with a deadline come first. `disputed` is ours less billed, over the month's open and filed disputes.
        """
        with self.reading() as database:
            return tables.status(database, self._shown(database))

    def versions(self) -> pl.DataFrame:
        """Every version of every month, with each participant's `ours` and `billed`, and when its bill was `issued`."""
        with self.reading() as database:
            return tables.versions(database)

    def disputes(self) -> pl.DataFrame:
        """Every dispute, as the last bill that differed showed it, with what later bills have `recovered`."""
        with self.reading() as database:
            return tables.disputes(database)

    def mark(self, states: Mapping[int, str]) -> None:
        """Give disputes, by their ids, the state `open`, `filed`, `won`, `lost` or `dropped`."""
        with self.reading() as database, changing(self.path) as change:
            self.check_disputes((), states)
            for number, state in states.items():
                (dispute,) = database.records(Dispute, id=number)
                database.replace(Dispute, [attrs.evolve(dispute, state=cast(State, state.strip().lower()))], id=number)
            database.save(change)

    def package(self, ids: Iterable[int] | None = None) -> list[Reconciliation]:
        """The open disputes, or those with these ids, for `write_report` to write as one package."""
        with self.reading() as database:
            self.check_disputes(numbers := set(ids or ()), {})
            chosen = [
                each
                for each in database.records(Dispute)
                if each.id in numbers or (ids is None and each.state == "open")
            ]
            if not chosen:
                raise InputError(Problem("there is no open dispute to put in a package", "Choose others with --ids."))
            bills = [bill for bill in database.records(Bill) if any(each.bill == bill.id for each in chosen)]
            results = ((bill, self._billing(database).check(bill).result) for bill in bills)
            package = [_only(result, [each for each in chosen if each.bill == bill.id]) for bill, result in results]
            shown = {label for each in package for label in each.chosen_differences["label"]}
            for gone in (each for each in chosen if str(each.id) not in shown):
                cause = f"dispute {gone.id} has no difference to show, as our amount or its bill has changed since"
                raise InputError(Problem(cause, "Leave it out with --ids."))
            return package

    def journal(self, accounts: Input) -> pl.DataFrame:
        """Balanced entries: each month's first version in full, and each later one's change.

        `accounts` is a table of `settlement`, `account` and `offset_account`. A payment credits `account`.
        """
        with self.reading() as database:
            return journal(((each, self._open(each)) for each in database.records(Version)), accounts)

    @property
    def ledger(self) -> pl.DataFrame:
        """Every line that is not zero, in order, with its `month` and `version`."""
        with self.reading() as database:
            shown = [labelled(self._open(each).scan(), each) for each in self._shown(database)]
            no_lines = pl.LazyFrame(schema={"month": pl.String, "version": pl.String, **LEDGER_SCHEMA})
            return in_eastern(pl.concat([no_lines, *shown]).collect())

    def totals(self, by: By = "total", *, detail: bool = False, **chosen: Unpack[LineFilter]) -> pl.DataFrame:
        """As for a run. By `month` and with `detail`, it has each unit's earnings and MWh."""
        with self.reading():
            return super().totals(by, detail=detail, **chosen)

    def run(self, month: Day, version: str | None = None) -> Run:
        """One version of one month, for `diff`, `history` or anything else that takes a run."""
        with self.reading() as database:
            return self._open(version_of(database, _one_month(month), version or self.version))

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
        """As for a run."""
        with self.reading():
            run = self.run(month_of(as_when(when).day))
            return run.explain(
                settlement, entity, when, participant=participant, interval=interval, everything=everything
            )

    def step(self, name: str) -> pl.DataFrame:
        """As for a run, in the months that have the step."""
        with self.reading():
            found, errors = [], [InputError(Problem("no month has lines yet", "Add their rows."))]
            for run in self.runs:
                try:
                    found.append(run.step(name))
                except InputError as error:
                    errors.append(error)
            if not found:
                raise errors[-1]
            return pl.concat(found).sort("participant", "entity", maintain_order=True)

    # The members from here on are for the engine's own jobs, and are not promised to others.

    @contextlib.contextmanager
    def reading(self) -> Iterator[Database]:
        """While the block runs, no other command changes the workspace."""
        with turn(self.path, self._progress):
            yield Database(self.path)

    def check_disputes(self, ids: Iterable[int], states: Mapping[int, str]) -> None:
        """Refuse an id or a state that there is not. No dispute is ever removed."""
        with self.reading() as database:
            count = database.next_id(Dispute) - 1
        for number in (number for number in (*ids, *states) if not 1 <= number <= count):
            raise InputError(Problem(f"there is no dispute {number}", "`trueup workspace disputes` lists them."))
        for state in (state for state in states.values() if state.strip().lower() not in get_args(State)):
            raise InputError(Problem(f"{quoted(state)} is no state of a dispute", nearest(state, get_args(State))))

    @property
    def name(self) -> str:
        return self.path.resolve().name

    @property
    def runs(self) -> list[Run]:
        with self.reading() as database:
            return list(map(self._open, self._shown(database)))

    def with_runs(self, runs: Iterable[Run]) -> Workspace:
        """The same, with its runs described otherwise."""
        other = Workspace(self.path, self.version, self.registry, self._progress)
        other._opened = {run.manifest.id: run for run in runs}
        return other

    @property
    def manifests(self) -> list[Manifest]:
        return [run.manifest for run in self.runs]

    def scan(self) -> pl.LazyFrame:
        return pl.concat([pl.LazyFrame(schema=LEDGER_SCHEMA), *(run.scan() for run in self.runs)])

    def scan_details(self) -> pl.LazyFrame:
        return pl.concat([pl.LazyFrame(schema=DETAILS_SCHEMA), *(run.scan_details() for run in self.runs)])

    @functools.cached_property
    def registry(self) -> Registry:
        return as_registry(self._given_registry, check=False)

    def _shown(self, database: Database) -> list[Version]:
        if self.version is None:
            return list(database.latest_versions().values())
        versions = database.records(Version)
        if shown := [each for each in versions if each.name.casefold() == self.version.casefold()]:
            return shown
        fix = nearest(self.version, {each.name for each in versions})
        raise InputError(Problem(f"no month has a version {quoted(self.version)}", fix, "--version"))

    def _open(self, version: Version) -> Run:
        if version.run_id not in self._opened:
            self._opened[version.run_id] = open_version(self.path, version, self.registry)
        return self._opened[version.run_id]

    def _billing(self, database: Database) -> Billing:
        return Billing(self.path, database, tariff_of(database.document(Settings).tariff), self.registry)


def _one_month(month: Day) -> str:
    if len(months := as_months(month)) != 1:
        raise InputError(Problem(f"{quoted(month)} is not one month", "Give one, as YYYY-MM.", "--month"))
    return months[0]


def _only(result: Reconciliation, disputes: list[Dispute]) -> Reconciliation:
    """A bill's reconciliation, with the differences of some disputes chosen, and labelled by their ids."""
    differences = with_hours(result.chosen_differences).drop_nulls("who_owes")
    lines = {tuple(place): line for line, *place in differences.select("line", *PLACE).iter_rows()}
    chosen = [(lines[place_of(each)], str(each.id), each.deadline) for each in disputes if place_of(each) in lines]
    schema = {"line": pl.UInt32, "label": pl.String, "deadline": pl.Date}
    return attrs.evolve(result, chosen=pl.DataFrame(chosen, schema=schema, orient="row"))


def open_workspace(
    path: str | os.PathLike[str],
    version: str | None = None,
    *,
    registry: Registry | None = None,
    progress: Progress | None = None,
) -> Workspace:
    """A workspace, at each month's latest version or at the one named. A new folder becomes one at the first `add`."""
    return Workspace(Path(path), version, registry, progress or silent)
