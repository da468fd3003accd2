"""`workspace add`: takes in new rows, and settles each month that they reach."""

import functools
import shutil
from collections.abc import Iterable, Mapping
from decimal import Decimal
from pathlib import Path
from typing import TypedDict

import attrs
import polars as pl

from trueup.defaults import DEFAULT_TARIFF
from trueup.engine.market import Market
from trueup.engine.plan import Request, make_plan
from trueup.errors import InputError, Problem, RunError
from trueup.explain.when import Day
from trueup.ingest.formats.files import IGNORE_FILE
from trueup.ingest.input_reader import Input
from trueup.ingest.layouts.choice import LayoutPath
from trueup.notebook import html_table
from trueup.notices import Notice, NoticeKind
from trueup.parallel import Progress
from trueup.registry.registry import Registry, as_names, as_registry
from trueup.runs.ledger import TOTAL, apart_from
from trueup.runs.manifest import LEDGER, foreign_files, stored_tariff, tariff_of
from trueup.runs.own_plugins import own_plugins
from trueup.runs.records import Parent, StoredRequest
from trueup.runs.run import Run, total_of
from trueup.scenarios.arguments import TariffName, as_day, as_request, as_tariff
from trueup.scenarios.stored_rules import check_plugins, not_yet_known, settlement_to_add, tariff_again
from trueup.schema.table import Table
from trueup.tariffs.proposal import registry_with
from trueup.tariffs.rules import Rules
from trueup.tariffs.tariff import Tariff
from trueup.workspace.billing import Billing
from trueup.workspace.context import Context
from trueup.workspace.database import Database
from trueup.workspace.folder import LATEST, ROWS, Change
from trueup.workspace.records import FIRST_VERSION, Bill, RowIndex, Settings, Version
from trueup.workspace.revision import Revision
from trueup.workspace.rows import StoredRows
from trueup.workspace.settling import MonthSettler, write_lines
from trueup.workspace.versions import as_months, is_new_version, open_version

_SETTLED = pl.Schema(
    {"month": pl.String(), "version": pl.String(), "before": TOTAL, "after": TOTAL, "gaps": pl.Int64()}
)


@attrs.frozen(repr=False)
class Addition:
    """`months` has each `month` and `version` that was settled, its net `before` and `after`, the `change`, and how
    many `gaps` it has. `waiting` names every month whose latest version waits for data."""

    months: pl.DataFrame
    waiting: list[str]
    notices: list[Notice]

    def __repr__(self) -> str:
        return f"<Addition to {', '.join(self.months['month']) or 'no month'}>"

    def _repr_html_(self) -> str:
        return html_table("Months settled", self.months, self.notices)


class AddOptions(TypedDict, total=False):
    """The arguments of `Workspace.add`."""

    version: str | None
    month: Day | Iterable[Day] | None
    replace: str | Iterable[str]
    start: Day | None
    end: Day | None
    tariff: TariffName | None
    parameters: Mapping[str, object] | None
    only: str | Iterable[str]
    add: str | Iterable[str]
    rules_as_of: Day | None
    known_on: Day | None
    complete: str | Iterable[str]
    whole_market: bool
    without: str | Iterable[str]
    layout: LayoutPath | None
    scheduler: str | None


def add(
    folder: Path, change: Change, inputs: Input, options: AddOptions, given: Registry | None, progress: Progress
) -> Addition:
    """Draft the change. If nothing is new, it is left empty."""
    if unknown := options.keys() - AddOptions.__annotations__.keys():
        raise TypeError(f"add() has no option {unknown.pop()}")
    database = Database(folder)
    stored, latest = None if database.is_new else database.document(Settings), database.latest_versions()
    without = sorted({*as_names(options.get("without", ())), *(stored.without if stored else ())})
    registry = as_registry(given, without)
    if latest:
        newest = open_version(folder, latest[max(latest)], registry)
        registry = own_plugins(newest.manifest, registry)
        check_plugins(newest, registry, [*without, *registry.asked_without])
    registry = registry_with(registry, options.get("tariff"))
    registry.require_whole()
    tariff, request = _tariff(stored, options, registry), _request(stored, options, registry)
    settings = Settings(stored_tariff(tariff), StoredRequest(request.days, request.only, demands_days=False), without)
    months = as_months(options.get("month"))
    dropping = _months_to_drop(options, months, registry)
    name = options.get("version")
    started = [month for month in months if name is not None and is_new_version(database, month, name)]

    index = RowIndex() if database.is_new else database.document(RowIndex)
    scratch = change.draft / ".scratch"
    revision = Revision(
        rows=StoredRows(folder.resolve() / ROWS, index), registry=registry, scratch=scratch, progress=progress
    )
    complete = [registry.table(name, "--complete") for name in as_names(options.get("complete", ()))]
    revision.read(inputs, options.get("layout"), complete, dropping)
    rows, notices = revision.rows, list(revision.notices)
    if not rows.index.tables and not rows.index.complete:
        raise InputError(Problem("the inputs hold no table", "`trueup template` writes empty ones."), notices=notices)
    if stored:
        notices += [Notice(NoticeKind.SCOPE, text) for text in not_yet_known(tariff_of(stored.tariff), tariff)]

    settled = []
    if rows.index != index or settings != stored or started:
        context = Context(make_plan(Rules(registry, tariff), Market(rows.whole), request), rows.whole)
        settler = MonthSettler(
            rows=rows,
            context=context,
            request=request,
            notices=revision.notices,
            scheduler=options.get("scheduler"),
            progress=progress,
        )
        update = _Update(folder, change, database, settler, Billing(folder, database, tariff, registry), notices)
        for month in sorted(context.months() | latest.keys()):
            old = latest.get(month)
            if not old or month in started or settings != stored or _is_reached(old, revision, context):
                settled.append(update.settle(month, old, name if month in started else None))
        database.keep(settings)
        database.keep(revision.keep(change))
        if database.is_new:
            change.put(IGNORE_FILE).touch()  # so that a folder of inputs may hold the workspace
        database.save(change)
    shutil.rmtree(scratch, ignore_errors=True)
    table = pl.DataFrame(settled, schema=_SETTLED, orient="row")
    table = table.insert_column(4, (pl.col("after") - pl.col("before")).alias("change"))
    waiting = [month for month, version in database.latest_versions().items() if version.waits]
    return Addition(table, waiting, list(dict.fromkeys(notices)))


@attrs.frozen
class _Update:
    folder: Path
    change: Change
    database: Database
    settler: MonthSettler
    billing: Billing
    notices: list[Notice]

    def settle(self, month: str, old: Version | None, name: str | None) -> tuple[object, ...]:
        """Settle a month's first version, its latest again, or one with a new `name`. It gives a row of `_SETTLED`."""
        registry = self.settler.context.plan.rules.registry
        earlier = open_version(self.folder, old, registry) if old else None
        version, parent = (
            old or Version(month, 1, FIRST_VERSION, "", 0, False, []),
            earlier.manifest.parent if earlier else None,
        )
        if old and name:
            version, parent = attrs.evolve(old, number=old.number + 1, name=name), Parent(old.folder, old.run_id)
        self._check_nothing_is_lost(version, is_replaced=version is old)
        version, run = self.settler.settle(version, earlier, parent, self.change.put(version.folder))
        write_lines(run, version, self.change.put(f"{LATEST}/{month}.parquet"))
        self.database.replace(Version, [version], month=month, number=version.number)
        self.billing.reconcile(month, {version.name: run})
        told = {*(earlier.notices if earlier else ())}
        self.notices.extend(each for each in run.notices if each not in told and each.kind is not NoticeKind.NO_EFFECT)
        is_billed = self.database.records(Bill, month=month, version=version.name)
        if earlier and is_billed and earlier.manifest.files[LEDGER] != run.manifest.files[LEDGER]:
            text = f"Version {version.name} of {month} has changed since its bill, which was reconciled again"
            self.notices.append(Notice(NoticeKind.STATEMENT, text, month))
        return month, version.name, earlier and _net(earlier), _net(run), version.gaps

    def _check_nothing_is_lost(self, version: Version, *, is_replaced: bool) -> None:
        path = self.folder / version.folder
        if path.exists() and (others := foreign_files(path) if is_replaced else ["what is no version"]):
            cause = f"holds {', '.join(others[:5])}, which settling the month would destroy"
            raise RunError(Problem(cause, "Move that out of the workspace's months.", str(path)))


def _net(run: Run) -> Decimal | None:
    if not run.manifest.spans:
        return None
    totals = run.scan().group_by("participant").agg(pl.col("amount").cast(TOTAL).sum()).collect()
    return total_of(apart_from(run.manifest.aggregates, totals))


def _is_reached(version: Version, revision: Revision, context: Context) -> bool:
    read = context.days_read(version.month, version.sought)
    reached = ((days := read[table]) is None or not days.isdisjoint(its) for table, its in revision.changes.items())
    return revision.reaches_all or any(reached)


def _tariff(stored: Settings | None, options: AddOptions, registry: Registry) -> Tariff:
    given, values, as_of = options.get("tariff"), options.get("parameters"), options.get("rules_as_of")
    if stored is None:
        first = functools.partial(as_tariff, given or DEFAULT_TARIFF, values, as_of, registry)
        return first(whole_market=options.get("whole_market", False), known_on=options.get("known_on"))
    if as_of is not None and as_day(as_of, "--rules-as-of") != stored.tariff.rules_as_of:
        raise _is_fixed("--rules-as-of")
    added = [settlement_to_add(name, registry) for name in as_names(options.get("add", ()))]
    again = functools.partial(tariff_again, tariff_of(stored.tariff), given, values, added, registry)
    return again(whole_market=options.get("whole_market", False), known_on=options.get("known_on"))


def _request(stored: Settings | None, options: AddOptions, registry: Registry) -> Request:
    """The days and settlements of the first call. To narrow them later would take lines out of the books."""
    asked = as_request(options.get("start"), options.get("end"), options.get("only", ()), registry)
    if stored is None:
        return attrs.evolve(asked, demands_days=False)
    days, only = stored.request.days, stored.request.only
    for option, new, old in (
        ("--from", asked.days.first, days.first),
        ("--to", asked.days.last, days.last),
        ("--only", set(asked.only), set(only)),
    ):
        if new and new != old:
            raise _is_fixed(option)
    names = dict.fromkeys([*only, *as_names(options.get("add", ()))] if only else ())
    return Request(days, tuple(name for name in names if name in registry.settlements) or only, demands_days=False)


def _is_fixed(option: str) -> InputError:
    fix = "Leave it out, or make another workspace. `trueup show` can choose days and settlements."
    return InputError(
        Problem("differs from what the workspace was made with, which holds for all its months", fix, option)
    )


def _months_to_drop(options: AddOptions, months: list[str], registry: Registry) -> dict[Table, set[str]]:
    tables = [registry.table(name, "--replace") for name in as_names(options.get("replace", ()))]
    if not months and (options.get("version") is not None or any(table.time for table in tables)):
        option = "--replace" if options.get("version") is None else "--version"
        raise InputError(Problem("needs to know which month is meant", "Add --month YYYY-MM.", option))
    if months and options.get("version") is None and not tables:
        fix = "Add --version NAME to start a version, or leave --month out: rows go to the months that they are of."
        raise InputError(Problem("only says which month --version or --replace is for", fix, "--month"))
    return {table: set(months) if table.time else {""} for table in tables}
