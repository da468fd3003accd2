"""Settles the same inputs under several tariffs, and says who gains and who loses."""

import datetime as dt
import functools
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import attrs
import polars as pl

from trueup.defaults import DEFAULT_TARIFF
from trueup.delta.delta import Delta
from trueup.delta.first_steps import SettledDesign, with_first_steps
from trueup.delta.lines import all_lines
from trueup.delta.unknown import known_in_all
from trueup.errors import InputError, Problem, counted, nearest
from trueup.explain.explainer import Explainer
from trueup.explain.explanation import Explanation
from trueup.explain.when import Day, as_when
from trueup.ingest.input_reader import Input
from trueup.ingest.layouts.choice import LayoutPath
from trueup.jobs.solve import Search, Solution
from trueup.notebook import html_table
from trueup.notices import Notice, NoticeKind
from trueup.parallel import Progress
from trueup.registry.registry import Registry, as_registry
from trueup.registry.settlement import Variant
from trueup.runs.coverage import Coverage, MissingSettlement
from trueup.runs.folder import ScratchFolder
from trueup.runs.kept_designs import DesignsDestination
from trueup.runs.ledger import WHO, in_eastern, with_changes
from trueup.runs.manifest import INPUTS, Manifest
from trueup.runs.records import Gap, Unsettled
from trueup.scenarios.arguments import TariffName, as_request, as_tariff
from trueup.scenarios.designs import Design, DesignSet, make_designs
from trueup.scenarios.kept_designs import folder_names, write_designs
from trueup.scenarios.no_effect import no_effect_notices
from trueup.scenarios.outcome import Outcome
from trueup.scenarios.pipeline import Pipeline, open_pipeline
from trueup.scenarios.scenario import Scenario
from trueup.store.store import Store
from trueup.tariffs.proposal import Proposal, registry_with


@attrs.frozen(repr=False, slots=False)
class Comparison:
    """The same inputs under each tariff; the first is the baseline.

    `lines` holds each line that differs from the baseline: the ledger's key, `before`, `after`, `change` and
    `tariff`. `totals` has the same amounts for each participant, entity and settlement, changed or not.
    """

    manifests: Mapping[str, Manifest]
    lines: pl.DataFrame
    totals: pl.DataFrame
    registry: Registry
    designs: list[Design]
    """What was compared, in order, with the baseline first. Their names are those in `tariffs`."""
    _rule_changes: Mapping[str, list[str]]
    _settled: Mapping[str, SettledDesign]
    _store: Store
    _scratch: ScratchFolder
    solution: Solution | None = None
    """What was found, if it was asked to `solve`. The last design has that value."""

    @property
    def tariffs(self) -> list[str]:
        """The tariffs' names."""
        return list(self.manifests)

    @property
    def notices(self) -> list[Notice]:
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

    def rule_changes(self, name: str) -> list[str]:
        """The `differences` that the lines can depend on, cut to the days whose rules they are settled under."""
        return list(self._rule_changes[self._known(name)])

    def first_steps(self, lines: pl.DataFrame | None = None) -> pl.DataFrame:
        """Rows of `lines`, by default all, with the `first_step` that differs from the baseline's for each.

        `first_step_detail` is a sentence with its two values and its period.
        """
        return with_first_steps(self.lines if lines is None else lines, self.lines, self._settled, self._store)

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
        self._explainers[self.tariffs[0]].tracer.expect(lines)

    def explain(
        self, tariff: str, settlement: str, entity: str, when: Day | dt.datetime, *, participant: str | None = None
    ) -> Explanation:
        """The calculation behind some lines under one of the tariffs."""
        explainer = self.explainer(tariff)
        return explainer.explain(explainer.rules.registry.settlement(settlement), entity, as_when(when), participant)

    def explainer(self, name: str) -> Explainer:
        """What explains a design's lines. All of them share their work."""
        return self._explainers[self._known(name)]

    @functools.cached_property
    def _explainers(self) -> dict[str, Explainer]:
        shared = Explainer(self._store, self._settled[self.tariffs[0]].rules)
        return {name: shared.under(design.rules) for name, design in self._settled.items()}

    @functools.cached_property
    def _coverages(self) -> dict[str, Coverage]:
        store = attrs.evolve(self._store, verify=False)  # checking digests would read every part whole
        return {name: Coverage(manifest, store, self.registry) for name, manifest in self.manifests.items()}

    def _known(self, name: str) -> str:
        if name not in self.manifests:
            raise InputError(Problem(f"no tariff named {name!r} was compared", nearest(name, self.manifests)))
        return name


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
    grid: bool = False,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    before_saving: Callable[[Comparison], None] | None = None,
    complete: str | Iterable[str] = (),
    whole_market: bool = False,
    known_on: Day | None = None,
    solve: tuple[str, object, object] | None = None,
    target: tuple[str, object] | None = None,
) -> Comparison:
    """Read the inputs once and settle them under each tariff. `vary` adds the first tariff with each value.

    A variant among the `tariffs` stands for the first tariff with that variant. With `solve=(parameter, low, high)` and
    `target=(settlement, dollars)`, the last tariff is added with the value at which that total comes nearest.
    With `grid`, the baseline is followed by every tariff under every combination of the values in `vary`.
    With `out`, each design is kept as a run folder in that folder; `overwrite` replaces an earlier comparison's.
    `before_saving` is given the comparison before anything is put at `out`; if it raises an exception, nothing is.
    """
    first, *others = tariffs or [DEFAULT_TARIFF]
    others = [Proposal(each.name, first).with_variant(each) if isinstance(each, Variant) else each for each in others]
    registry = registry_with(as_registry(registry, without), first, *others)
    registry.require_whole()
    request = as_request(start, end, only, registry)
    loaded = [
        as_tariff(tariff, parameters, rules_as_of, registry, whole_market=whole_market, known_on=known_on)
        for tariff in (first, *others)
    ]
    search = Search.of(solve, target, request, registry) if solve or target else None
    if search and vary:
        raise InputError(Problem("--solve and --vary cannot be given together", "Fix the other parameter with --set."))
    designs_for = functools.partial(make_designs, loaded, already_set=parameters or {}, registry=registry)
    design_set = None if search else designs_for(vary or {}, grid=grid)
    destination = None if out is None else DesignsDestination(Path(out), overwrite=overwrite)
    with open_pipeline(registry, destination, progress, keep_going=keep_going, scheduler=scheduler) as pipeline:
        store = pipeline.read(inputs, layout, complete)
        solution = search.solution(pipeline, Scenario(store, loaded[-1], request)) if search else None
        design_set = design_set or designs_for(
            {}, grid=False, solved={solution.parameter: solution.value} if solution else None
        )
        settled = pipeline.settle([Scenario(store, tariff, request) for tariff in design_set.rules.values()])
        outcomes = dict(zip(design_set.rules, settled, strict=True))
        comparison = attrs.evolve(_compared(pipeline, design_set, outcomes), solution=solution)
        if destination is None:
            if before_saving:
                before_saving(comparison)
            return comparison
        built, names = write_designs(pipeline, design_set.designs, outcomes), folder_names(design_set.designs)
        designs = [attrs.evolve(design, path=destination.shown / names[design.name]) for design in design_set.designs]
        comparison = attrs.evolve(comparison, designs=designs)
        if before_saving:
            before_saving(comparison)
        destination.publish(built)
        kept = attrs.evolve(store, folder=destination.path / names[designs[0].name] / INPUTS, verify=True)
        return attrs.evolve(comparison, store=kept)


def _compared(pipeline: Pipeline, design_set: DesignSet, outcomes: Mapping[str, Outcome]) -> Comparison:
    pipeline.progress("Comparing", 0, 1)
    baseline, known = next(iter(outcomes.values())), known_in_all(list(outcomes.values()))
    deltas = {name: Delta(baseline, outcome) for name, outcome in outcomes.items()}
    changes = {name: known(delta.lines).with_columns(tariff=pl.lit(name)) for name, delta in list(deltas.items())[1:]}
    sums = pl.concat(known(lines).group_by(WHO).agg(pl.col("amount").sum()) for lines in all_lines(baseline))
    before = sums.group_by(WHO).agg(before=pl.col("amount").sum())
    notices = [*pipeline.reader.diagnostics.notices, *design_set.notices, *no_effect_notices(list(outcomes.values()))]
    notices += _unchanged(deltas, [name for name, lines in changes.items() if lines.is_empty()])
    return Comparison(
        manifests={name: pipeline.manifest(outcome, notices) for name, outcome in outcomes.items()},
        lines=in_eastern(pl.concat(changes.values())),
        totals=pl.concat(
            with_changes(before, lines).select(pl.lit(name).alias("tariff"), pl.all())
            for name, lines in changes.items()
        ),
        registry=pipeline.registry,
        designs=design_set.designs,
        rule_changes={name: delta.rule_changes for name, delta in deltas.items()},
        settled={name: SettledDesign(each.plan.rules, each.spans, each.unsettled) for name, each in outcomes.items()},
        store=baseline.store,
        scratch=pipeline.scratch,
    )


def _unchanged(deltas: Mapping[str, Delta], names: Sequence[str]) -> Iterator[Notice]:
    """Why some designs have no line that differs. Those with the same reason share a notice."""
    by_reason: dict[str, list[str]] = {}
    for name, delta in ((name, deltas[name]) for name in names):
        if delta.lines.height or delta.only_before or delta.only_after:
            why = "some lines are gaps or are not settled, so they were not compared and may differ"
        elif delta.rule_changes:
            why = "where the rules differ, every line still comes to the same cent"
        else:
            why = "the rules are the same for the lines that were settled"
        by_reason.setdefault(why, []).append(name)
    for why, (first, *others) in by_reason.items():
        designs = f"{first}, or {counted(len(others), 'other design')}" if others else first
        yield Notice(NoticeKind.NO_EFFECT, f"No line differs between {next(iter(deltas))} and {designs}: {why}", first)
