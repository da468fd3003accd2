"""Settles the same inputs under several tariffs, and says who gains and who loses."""

import datetime as dt
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Final

import attrs
import polars as pl

from trueup.defaults import DEFAULT_TARIFF
from trueup.engine.execute import by_days
from trueup.engine.results import LINE_KEY, LINES
from trueup.engine.span import absent_tables
from trueup.errors import InputError, Problem, counted, nearest
from trueup.explain.explainer import Explainer
from trueup.explain.explanation import Explanation
from trueup.explain.when import Day, as_when
from trueup.ingest.input_reader import Input
from trueup.ingest.layouts.choice import LayoutPath
from trueup.jobs.arguments import TariffName, as_request, as_tariff
from trueup.jobs.idle_entries import idle_entries
from trueup.jobs.pipeline import open_pipeline
from trueup.jobs.plan_result import PlanResult
from trueup.notebook import html_table
from trueup.parallel import Progress
from trueup.registry.registry import Registry, as_registry
from trueup.runs.coverage import Coverage, MissingSettlement
from trueup.runs.folder import ScratchFolder
from trueup.runs.ledger import KEY, changes_between, dollars, in_eastern, with_span_columns
from trueup.runs.manifest import Manifest
from trueup.runs.records import Gap, Unsettled
from trueup.tariffs.rules import Rules
from trueup.tariffs.tariff import Tariff

WHO: Final = ["participant", "entity", "settlement"]


@attrs.frozen(repr=False)
class Comparison:
    """The same inputs under each tariff; the first is the baseline.

    `lines` holds each line that differs from the baseline: the ledger's key, `before`, `after`, `change` and
    `tariff`. `totals` has the same amounts for each participant, entity and settlement, changed or not.
    """

    manifests: Mapping[str, Manifest]
    lines: pl.DataFrame
    totals: pl.DataFrame
    absent_tables: Mapping[str, list[str]]
    """For each settlement whose amounts were computed without a table that could change them, such tables."""
    registry: Registry
    _coverages: Mapping[str, Coverage]
    _explainers: Mapping[str, Explainer]
    _scratch: ScratchFolder

    @property
    def tariffs(self) -> list[str]:
        """The tariffs' names."""
        return list(self.manifests)

    @property
    def notices(self) -> list[str]:
        """What the user should know about how the inputs were read, and about entries without effect."""
        return list(dict.fromkeys(notice for manifest in self.manifests.values() for notice in manifest.notices))

    @property
    def gaps(self) -> list[Gap]:
        """The lines that `keep_going` left out under any tariff. They are compared under none."""
        return list(dict.fromkeys(gap for manifest in self.manifests.values() for gap in manifest.gaps))

    def __repr__(self) -> str:
        return f"<Comparison of {', '.join(self.tariffs)}: {counted(self.lines.height, 'changed line')}>"

    def _repr_html_(self) -> str:
        sums = self.totals.group_by("tariff", "participant", maintain_order=True).agg(
            pl.col("before", "after", "change").sum()
        )
        gaps = [f"{counted(len(self.gaps), 'gap')}, whose lines are not compared"] if self.gaps else []
        return html_table(f"Against the baseline {self.tariffs[0]}", sums, [*gaps, *self.notices])

    def differences(self, tariff: str) -> list[str]:
        """How a tariff's rules differ from the baseline's."""
        return list(self.manifests[tariff].tariff.differences(self.manifests[self.tariffs[0]].tariff))

    def unsettled(self, tariff: str) -> list[Unsettled]:
        """What was not settled under a tariff."""
        return self.manifests[tariff].unsettled

    def missing_settlements(self, tariff: str) -> list[MissingSettlement]:
        """What the inputs call for that has no lines under a tariff, as in `Run.missing_settlements`."""
        return self._coverages[tariff].missing_settlements()

    @property
    def not_covered(self) -> list[str]:
        """The charges and payments that a bill for these inputs may have, and that no plugin settles."""
        return self._coverages[self.tariffs[0]].not_covered()

    def expect(self, lines: pl.DataFrame) -> None:
        """Say which lines are about to be explained, in order, so that they can share the work."""
        self._explainers[self.tariffs[0]].expect(lines)

    def explain(
        self, tariff: str, settlement: str, entity: str, when: Day | dt.datetime, *, participant: str | None = None
    ) -> Explanation:
        """The working behind some lines under one of the tariffs."""
        if tariff not in self._explainers:
            raise InputError(Problem(f"no tariff named {tariff!r} was compared", nearest(tariff, self._explainers)))
        explainer = self._explainers[tariff]
        return explainer.explain(explainer.rules.registry.settlement(settlement), entity, as_when(when), participant)


def compare(
    *inputs: Input,
    tariffs: Sequence[TariffName] = (DEFAULT_TARIFF,),
    vary: Mapping[str, Iterable[object]] | None = None,
    start: Day | None = None,
    end: Day | None = None,
    parameters: Mapping[str, object] | None = None,
    only: str | Iterable[str] = (),
    rules_as_of: Day | None = None,
    keep_going: bool = False,
    scheduler: str | None = None,
    without: str | Iterable[str] = (),
    registry: Registry | None = None,
    progress: Progress | None = None,
    layout: LayoutPath | None = None,
) -> Comparison:
    """Read the inputs once and settle them under each tariff. `vary` adds the first tariff with each value."""
    registry = as_registry(registry, without)
    registry.require_whole()
    request = as_request(start, end, only, registry)
    loaded = [as_tariff(tariff, parameters, rules_as_of, registry) for tariff in tariffs or [DEFAULT_TARIFF]]
    named = _tariffs_by_name(loaded, vary or {}, registry)
    if len(named) < 2:
        raise InputError(
            Problem("there is nothing to compare with", "Give two --tariff options, or --vary PARAMETER=V1,V2.")
        )
    with open_pipeline(registry, None, progress, keep_going=keep_going, scheduler=scheduler) as pipeline:
        store = pipeline.read(inputs, layout)
        results = dict(zip(named, pipeline.settle(store, list(named.values()), request), strict=True))
        pipeline.progress("Comparing", 0, 1)
        lines, totals = _TariffComparer(results).tables()
        notices = pipeline.reader.diagnostics.notices
        manifests = {
            name: result.manifest([*notices, *_caveats(name, results, lines)], keep_going=keep_going)
            for name, result in results.items()
        }
        explainer = Explainer(store, Rules(registry, loaded[0]))
        explainers = {name: explainer.under(Rules(registry, tariff)) for name, tariff in named.items()}
        spans = [span for result in results.values() for span in result.spans.values()]
        absent = {name: [table.name for table in tables] for name, tables in absent_tables(spans, store).items()}
        return Comparison(
            manifests=manifests,
            lines=in_eastern(lines),
            totals=totals,
            absent_tables=absent,
            registry=registry,
            coverages={name: Coverage(manifest, store, registry) for name, manifest in manifests.items()},
            explainers=explainers,
            scratch=pipeline.scratch,
        )


def _caveats(name: str, results: Mapping[str, PlanResult], changes: pl.DataFrame) -> Iterator[str]:
    """Notices for one tariff: why it changes no line, and where a change is measured against unsettled days."""
    result, baseline = results[name], next(iter(results))
    # A varied value that moved a line has an effect, so no line need be computed again to find that out.
    varied = [entry for entry in result.tariff.entries[-1:] if name.startswith(f"{entry.name}=")]
    idle = idle_entries(result, thorough=True, with_effect=varied if name in changes["tariff"] else ())
    yield from idle
    if name != baseline and not idle and name not in changes["tariff"]:
        yield f"No line differs between {baseline} and {name}: {_why_no_line_differs(results[baseline], result)}"
    own_changes = changes if name == baseline else changes.filter(tariff=name)
    for entry in result.unsettled:
        if entry.reason != "not on file" or all(entry in other.unsettled for other in results.values()):
            continue
        on_its_days = (pl.col("operating_day").is_between(days.earliest, days.latest) for days in entry.days)
        if own_changes.filter(pl.any_horizontal(False, *on_its_days), settlement=entry.settlement).height:
            yield (
                f"Under {name}, {entry.settlement} is not settled on some days ({entry.detail}). That is not zero, "
                "but the change is measured as if it were"
            )


def _why_no_line_differs(baseline: PlanResult, other: PlanResult) -> str:
    if not any(other.tariff.differences(baseline.tariff)):
        return "its rules are the same"
    if names := _not_wholly_compared(baseline, other):
        return f"some lines of {', '.join(names)} are gaps or are not settled, so they were not compared and may differ"
    return "where its rules differ, every line still comes to the same cent"


def _not_wholly_compared(baseline: PlanResult, other: PlanResult) -> list[str]:
    """The settlements whose rules differ between two tariffs, and that have lines which could not be compared."""
    spans = baseline.spans | other.spans
    differing = {spans[number].settlement.name for number in baseline.spans.keys() ^ other.spans.keys()}
    incomplete = {*baseline.missing_lines["settlement"], *other.missing_lines["settlement"]}
    incomplete |= other.settlements_with_gaps_under_any_tariff()
    unsettled_in_one = set(baseline.unsettled) ^ set(other.unsettled)
    one_sided = {entry.settlement for entry in unsettled_in_one if entry.reason == "not on file"}
    return sorted((differing & incomplete) | one_sided)


def _tariffs_by_name(
    tariffs: list[Tariff], vary: Mapping[str, Iterable[object]], registry: Registry
) -> dict[str, Tariff]:
    """The tariffs, then the first of them with each varied value. A name that repeats gets a number."""
    pairs = [(tariff.name, tariff) for tariff in tariffs]
    for parameter, values in vary.items():
        pairs += [
            (f"{parameter}={value}", tariffs[0].with_values({parameter: value}, registry, "--vary")) for value in values
        ]
    named: dict[str, Tariff] = {}
    for number, (name, tariff) in enumerate(pairs, 1):
        named[f"{name} ({number})" if name in named else name] = tariff
    return named


class _TariffComparer:
    """Builds `Comparison.lines` and `.totals`. Spans that a tariff shares with the baseline need no comparing."""

    def __init__(self, results: Mapping[str, PlanResult]) -> None:
        self._names = list(results)
        self._execution = execution = results[self._names[0]].execution
        self._spans = dict(enumerate(execution.plan_set.spans))
        self._span_numbers = [set(result.spans) for result in results.values()]
        self._gaps = with_span_columns(execution.missing_lines.filter("is_hole"), self._spans)
        self._baseline_sums: list[pl.DataFrame] = []

    def tables(self) -> tuple[pl.DataFrame, pl.DataFrame]:
        found = [self._changes(pl.DataFrame(schema=LINES)), *by_days(self._execution.lines, self._changes)]
        self._execution.lines.discard()
        amounts = [dollars(pl.col(name)).alias(name) for name in ("before", "after", "change")]
        tariff = pl.col("plan").replace_strict(dict(enumerate(self._names)), return_dtype=pl.String).alias("tariff")
        changes = pl.concat(found)
        base = pl.concat(self._baseline_sums).group_by(WHO).agg(before=pl.col("cents").sum())
        totals = []
        for plan in range(1, len(self._names)):
            moved = changes.filter(plan=plan).group_by(WHO).agg(pl.col("change").cast(pl.Int128).sum())
            both = base.join(moved, on=WHO, how="full", coalesce=True)
            both = both.with_columns(pl.col("before", "change").fill_null(0))
            totals.append(both.with_columns(after=pl.col("before") + pl.col("change"), plan=plan).sort(WHO))
        lines = changes.sort("plan", maintain_order=True).select(*KEY, *amounts, tariff)
        return lines, pl.concat(totals).select(tariff, *WHO, *amounts)

    def _changes(self, rows: pl.DataFrame) -> pl.DataFrame:
        """The lines of a few days that differ from the baseline's. It also keeps the baseline's sums for `tables`."""
        rows = with_span_columns(rows, self._spans)
        if self._gaps.height:
            rows = rows.join(self._gaps, on=[*LINE_KEY, "settlement"], how="anti", nulls_equal=True)

        def cents_of(spans: set[int], name: str) -> pl.DataFrame:
            return rows.filter(pl.col("span").is_in(list(spans))).select(*KEY, pl.col("cents").alias(name))

        baseline, *others = self._span_numbers
        self._baseline_sums.append(cents_of(baseline, "cents").group_by(WHO).agg(pl.col("cents").cast(pl.Int128).sum()))
        changes = []
        for plan, spans in enumerate(others, 1):
            before, after = cents_of(baseline - spans, "before"), cents_of(spans - baseline, "after")
            changes.append(changes_between(before.lazy(), after.lazy()).with_columns(plan=plan))
        return pl.concat(changes)
