"""`workspace add`: takes in new rows, and settles each month that they reach."""

import shutil
from collections.abc import Iterator, Mapping
from decimal import Decimal
from pathlib import Path

import attrs
import polars as pl

from trueup.engine.market import Market
from trueup.engine.plan import make_plan
from trueup.errors import InputError, Problem, RunError
from trueup.ingest.diagnostics import Diagnostics
from trueup.ingest.formats.files import IGNORE_FILE
from trueup.ingest.input_reader import Input
from trueup.notebook import html_table
from trueup.notices import Notice, NoticeKind
from trueup.parallel import Progress
from trueup.registry.registry import Registry, as_names, as_registry
from trueup.runs.ledger import TOTAL, apart_from, by_settlement
from trueup.runs.manifest import LEDGER, foreign_files, stored_tariff, tariff_of
from trueup.runs.own_plugins import own_plugins
from trueup.runs.records import Parent, StoredRequest
from trueup.runs.run import Run, total_of
from trueup.scenarios.stored_rules import check_plugins, not_yet_known
from trueup.tariffs.proposal import registry_with
from trueup.tariffs.rules import Rules
from trueup.workspace.billing import Billing
from trueup.workspace.context import Context
from trueup.workspace.database import Database
from trueup.workspace.folder import LATEST, ROWS, Change
from trueup.workspace.options import AddOptions, months_to_drop, request_for, tariff_for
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


def add(
    folder: Path, change: Change, inputs: Input, options: AddOptions, given: Registry | None, progress: Progress
) -> Addition:
    """Draft the change. If nothing is new, it is left empty."""
    if unknown := options.keys() - AddOptions.__annotations__.keys():
        raise TypeError(f"add() has no option {unknown.pop()}")
    database = Database(folder)
    stored = None if database.is_new else database.document(Settings)
    without = sorted({*as_names(options.get("without", ())), *(stored.without if stored else ())})
    registry = registry_with(_own_registry(folder, database, given, without), options.get("tariff"))
    registry.require_whole()
    tariff, request = tariff_for(stored, options, registry), request_for(stored, options, registry)
    settings = Settings(stored_tariff(tariff), StoredRequest(request.days, request.only, demands_days=False), without)
    months, name = as_months(options.get("month")), options.get("version")
    dropping = months_to_drop(options, months, registry)
    started = {month: name for month in months if name is not None and is_new_version(database, month, name)}

    before = StoredRows(folder.resolve() / ROWS, RowIndex() if database.is_new else database.document(RowIndex))
    revision = Revision(rows=before, registry=registry, scratch=change.draft / ".scratch", progress=progress)
    complete = [registry.table(table, "--complete") for table in as_names(options.get("complete", ()))]
    revision.read(inputs, options.get("layout"), complete, dropping)
    revision.reaches_all |= settings != stored
    rows, notices = revision.rows, list(revision.notices)
    if not rows.index.tables and not rows.index.complete:
        raise InputError(Problem("the inputs hold no table", "`trueup template` writes empty ones."), notices=notices)
    if stored:
        notices += [Notice(NoticeKind.SCOPE, text) for text in not_yet_known(tariff_of(stored.tariff), tariff)]

    settled = []
    if rows.index != before.index or revision.reaches_all or started:
        context = Context(make_plan(Rules(registry, tariff), Market(rows.whole), request), rows.whole)
        settler = MonthSettler(rows, context, request, options.get("scheduler"), progress)
        update = _Update(folder, change, database, settler, Billing(folder, database, tariff, registry), notices)
        settled = list(update.settle_what_is_reached(revision, started))
        database.keep(settings)
        database.keep(revision.keep(change))
        if database.is_new:
            change.put(IGNORE_FILE).touch()  # so that a folder of inputs may hold the workspace
        database.save(change)
    shutil.rmtree(revision.scratch, ignore_errors=True)
    table = pl.DataFrame(settled, schema=_SETTLED, orient="row")
    table = table.insert_column(4, (pl.col("after") - pl.col("before")).alias("change"))
    waiting = [month for month, version in database.latest_versions().items() if version.waits]
    return Addition(table, waiting, list(dict.fromkeys(notices)))


def _own_registry(folder: Path, database: Database, given: Registry | None, without: list[str]) -> Registry:
    """The plugins, of which none may be missing, nor only have the name of one that has settled here."""
    registry = as_registry(given, without)
    if latest := database.latest_versions():
        newest = open_version(folder, latest[max(latest)], registry)
        registry, without = own_plugins(newest.manifest, registry), [*without, *registry.asked_without]
        check_plugins(newest, registry, without)
    return registry


@attrs.frozen
class _Update:
    folder: Path
    change: Change
    database: Database
    settler: MonthSettler
    billing: Billing
    notices: list[Notice]

    def settle_what_is_reached(self, revision: Revision, started: Mapping[str, str]) -> Iterator[tuple[object, ...]]:
        """It gives the rows of `_SETTLED`. `started` has the name of each month's new version."""
        context, latest = self.settler.context, self.database.latest_versions()
        active = context.months()
        for month in sorted(active | context.months_carried_into() | latest.keys()):
            old = latest.get(month)
            version = old or Version(month, 1, FIRST_VERSION, "", 0, False, [])
            if month in started:
                version = attrs.evolve(version, number=version.number + 1, name=started[month])
            elif (old or month not in active) and not revision.reaches(context.days_read(month, version.sought)):
                continue
            earlier = open_version(self.folder, old, self.billing.registry) if old else None
            parent = earlier.manifest.parent if earlier else None
            if old and month in started:
                parent = Parent(old.folder, old.run_id)
            self._check_nothing_is_lost(version, is_replaced=version is old)
            version, run = self.settler.settle(version, earlier, parent, self.change.draft / version.folder)
            if old or month in active or run.gaps or run.scan().head(1).collect().height:
                self._keep(version, run, earlier)
                yield month, version.name, earlier and _net(earlier), _net(run), version.gaps

    def _keep(self, version: Version, run: Run, earlier: Run | None) -> None:
        month, of_files = version.month, Diagnostics(()).recalled(run.store.contents)  # told when each was added
        told = {*of_files, *(earlier.notices if earlier else ())}
        self.change.put(version.folder)
        write_lines(run, version, self.change.put(f"{LATEST}/{month}.parquet"))
        self.database.replace(Version, [version], month=month, number=version.number)
        self.billing.reconcile(month, {version.name: run})
        self.notices.extend(each for each in run.notices if each not in told and each.kind is not NoticeKind.NO_EFFECT)
        is_billed = self.database.records(Bill, month=month, version=version.name)
        if earlier and is_billed and earlier.manifest.files[LEDGER] != run.manifest.files[LEDGER]:
            text = f"Version {version.name} of {month} has changed since its bill, which was reconciled again"
            self.notices.append(Notice(NoticeKind.STATEMENT, text, month))

    def _check_nothing_is_lost(self, version: Version, *, is_replaced: bool) -> None:
        path = self.folder / version.folder
        if path.exists() and (others := foreign_files(path) if is_replaced else ["what is no version"]):
            cause = f"holds {', '.join(others[:5])}, which settling the month would destroy"
            raise RunError(Problem(cause, "Move that out of the workspace's months.", str(path)))


def _net(run: Run) -> Decimal | None:
    if not run.manifest.spans:
        return None
    return total_of(apart_from(run.manifest.aggregates, by_settlement(run.scan())))
