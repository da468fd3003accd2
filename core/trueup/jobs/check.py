"""`check`: what is recognised, what can be settled, and every problem, without keeping a run."""

import datetime as dt
from collections.abc import Iterable, Mapping

import attrs
import polars as pl

from trueup.defaults import DEFAULT_TARIFF
from trueup.engine.plan import stretches_of
from trueup.errors import Problem, TrueupError, counted
from trueup.explain.when import Day
from trueup.ingest.input_reader import Input
from trueup.ingest.layouts.choice import LayoutPath
from trueup.ingest.layouts.skeleton import layout_skeleton
from trueup.notebook import html_table
from trueup.notices import Notice
from trueup.parallel import Progress
from trueup.registry.dated import Days
from trueup.registry.registry import Registry, as_registry
from trueup.runs.records import Unsettled
from trueup.scenarios.arguments import TariffName, as_request, as_tariff
from trueup.scenarios.no_effect import no_effect_notices
from trueup.scenarios.pipeline import open_pipeline
from trueup.scenarios.scenario import Scenario
from trueup.schema.columns import Kind
from trueup.schema.table import Table
from trueup.store.parts import days_of
from trueup.store.store import Store
from trueup.tariffs.proposal import registry_with


@attrs.frozen
class TableFound:
    """An input table that was recognised."""

    table: str
    rows: int
    days: Days | None
    files: list[str]
    days_by_entity: dict[str, tuple[Days, ...]]
    """The days on which each entity, or each place, has rows. One that its register lists may have none."""
    is_complete: bool


@attrs.frozen
class CheckResult:
    """What `check` found. `settles` gives the days that each settlement would settle."""

    tables: list[TableFound]
    settles: dict[str, Days]
    unsettled: list[Unsettled]
    notices: list[Notice]
    problems: list[Problem]
    not_understood: list[str] = attrs.Factory(list)
    """The files and sheets of which nothing could be made."""
    columns_seen: dict[str, list[str]] = attrs.Factory(dict)
    """The header of each file or sheet that no table fits."""
    draft_layout: str = ""
    """The text of a layout file for those, with their headers and blanks to fill in."""

    def _repr_html_(self) -> str:
        rows = [(found.table, found.rows, str(found.days or "")) for found in self.tables]
        title = f"{counted(len(self.problems), 'problem')}; can be settled: {', '.join(self.settles) or 'nothing yet'}"
        notes = [*map(str, self.problems), *(f"Not understood: {name}" for name in self.not_understood), *self.notices]
        return html_table(title, pl.DataFrame(rows, schema=["table", "rows", "days"], orient="row"), notes)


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
    layout: LayoutPath | None = None,
    complete: str | Iterable[str] = (),
    whole_market: bool = False,
    known_on: Day | None = None,
) -> CheckResult:
    """Do all that `settle` does but keep a run, and return every problem in place of raising them."""
    registry = registry_with(as_registry(registry, without), tariff)
    with open_pipeline(registry, None, progress) as pipeline:
        store, diagnostics = pipeline.read(inputs, layout, complete), pipeline.reader.diagnostics
        try:
            rules = as_tariff(tariff, parameters, rules_as_of, registry, whole_market=whole_market, known_on=known_on)
            request = as_request(start, end, only, registry)
            results, problems = pipeline.try_settle([Scenario(store, rules, request)])
        except TrueupError as error:
            results, problems = [], [*error.problems, *diagnostics.problems]
        settles, unsettled, notices = dict[str, list[dt.date]](), [], diagnostics.notices
        for result in results:
            # Sound files that are not yet enough to settle anything are no fault, unless --only asked for more.
            if not problems and (request.only or not store.contents.sources):
                problems = result.refusals()
            for span in result.settled.values():
                settles.setdefault(span.settlement.name, []).extend(result.active_days(span))
            unsettled = result.unsettled
            notices += [*no_effect_notices([result]), *result.notices()]
        tables = [_table_found(store, registry.tables[name]) for name in sorted(store.contents.tables)]
        pipeline.scratch.remove()
    return CheckResult(
        tables=tables,
        settles={name: Days(min(days), max(days)) for name, days in settles.items() if days},
        unsettled=unsettled,
        notices=notices,
        problems=list(dict.fromkeys([*registry.faults, *problems])),
        not_understood=diagnostics.not_understood,
        columns_seen={sheet.label: sheet.columns for sheet in pipeline.reader.unread},
        draft_layout=layout_skeleton(pipeline.reader.unread),
    )


def _table_found(store: Store, table: Table) -> TableFound:
    stored = store.contents_of(table)
    days = Days(stored.days[0][0], stored.days[-1][1]) if stored.days else None
    files = list(dict.fromkeys(store.contents.sources[source].name for source in stored.sources))
    return TableFound(table.name, stored.rows, days, files, _days_by_entity(store, table), store.is_complete(table))


def _days_by_entity(store: Store, table: Table) -> dict[str, tuple[Days, ...]]:
    """A table that is not kept by entity, such as one of daily totals, has its days under a blank name."""
    if table.time is None or not store.days(table):
        return {}
    found: dict[str, set[dt.date]] = {name: set() for name in (store.owners(table.within) if table.within else ())}
    for part in store.contents_of(table).parts:
        times, first = store.scan(part).select(table.time.name).collect(), 0
        for owner, count in part.owners.items():
            found.setdefault(owner, set()).update(days_of(table, times.slice(first, count)))
            first += count
    return {name: stretches_of(days, monthly=table.time.kind is Kind.MONTH) for name, days in sorted(found.items())}
