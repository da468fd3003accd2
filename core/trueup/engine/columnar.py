"""Settles jobs whose steps work on columns, for one partition of entities."""

from __future__ import annotations

import contextlib
import datetime as dt
import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction

import polars as pl

from trueup.engine.activity import layout_of
from trueup.engine.frame import Cut, Frame, Layout, cached_reader
from trueup.engine.missing import describe_step, explain_missing
from trueup.engine.plan import Job
from trueup.engine.results import MOST_CENTS, Results
from trueup.errors import FormulaError, InputError, PluginError, Problem
from trueup.formula import exact
from trueup.formula.grains import DAY, HOUR, MONTH, Grain
from trueup.formula.graph import Evaluator, Node, shared_nodes
from trueup.formula.operators import Round, StepOverflowError
from trueup.formula.reach import UNBOUNDED, Reach
from trueup.formula.trace import in_order
from trueup.registry.compiled import Compiled
from trueup.registry.settlement import PARTICIPANT, Entity
from trueup.schema import calendar
from trueup.schema.columns import Kind
from trueup.schema.table import Table
from trueup.store.row_buffer import batches
from trueup.store.store import Store

PARTITION_ROWS = 330_000
"""About how many intervals are settled at once: enough to outweigh Python, few enough to need little memory."""
CONTEXT_DAYS = 7
"""The days loaded around a span come in multiples of this, so that settlements with a like reach share their steps."""
INTERVALS_PER_HOUR = 12


def list_entities(store: Store, entity: Entity, activity: Sequence[Table]) -> pl.DataFrame:
    """Every entity, in order, with its attributes and about how many `rows` it takes to settle."""
    keys = list(entity.keys)
    counts = [pl.DataFrame(schema={**dict.fromkeys(keys, pl.String), "rows": pl.Int64})]
    for table in activity:
        weight = 1 if table.time and table.time.kind is Kind.INTERVAL_END else INTERVALS_PER_HOUR // 2
        if table.owner and [table.owner.name] == keys:
            owners = store.owners(table)
            found = [pl.DataFrame([list(owners), list(owners.values())], schema=counts[0].schema, orient="col")]
        else:
            found = [part.group_by(keys).agg(rows=pl.len().cast(pl.Int64)) for part in store.parts(table)]
        counts.append(pl.concat([counts[0], *found]).group_by(keys).agg(pl.col("rows").sum() * weight))
    sizes = pl.concat(counts).group_by(keys).agg(pl.col("rows").max())
    if entity.register is None:
        return sizes.sort(keys)
    listed = entity.register.filled(store.read(entity.register)).join(sizes, on=keys, how="left")
    rows = pl.col("rows").fill_null(0)
    if entity.term:
        rows += (pl.col(entity.term[1]) - pl.col(entity.term[0])).dt.total_days() * 24 * INTERVALS_PER_HOUR + 1
    return (
        listed.select(*sorted(entity.attributes), *(entity.term or ()), rows=rows).filter(pl.col("rows") > 0).sort(keys)
    )


def partitions(entities: pl.DataFrame) -> list[pl.DataFrame]:
    """Entities in batches. Each keeps all its days, so that its context is whole."""
    sizes = dict(enumerate(entities["rows"]))
    return [entities.slice(batch[0], len(batch)) for batch in batches(sizes, PARTITION_ROWS)]


def compiled_of(job: Job) -> Compiled:
    if job.compiled is None:
        raise TypeError(f"{job.settlement.name} is written in plain Python")
    return job.compiled


@contextlib.contextmanager
def blaming(job: Job) -> Iterator[None]:
    """Turn what can go wrong while evaluating a job into a problem that names it."""
    try:
        yield
    except OverflowError as error:
        step = describe_step(job, error.step) if isinstance(error, StepOverflowError) else job.settlement.name
        cause = f"{step} meets amounts that are too large to compute exactly ({job.days})"
        raise InputError(Problem(cause, "Look for a number that is far too large, or in the wrong unit.")) from None
    except FormulaError as error:
        raise PluginError(job.rules.registry.origin(job.variant).fault(f"{job.settlement.name}: {error}")) from error


class Partition:
    """Some entities of one kind, and the evaluators that their jobs share."""

    def __init__(self, store: Store, entities: pl.DataFrame, keep: set[bytes] | None = None) -> None:
        self.store, self.entities, self._keep = store, entities, keep
        self._read = cached_reader(store)
        self._evaluators: dict[tuple[Layout, Cut], tuple[Evaluator, Frame]] = {}

    def evaluator(self, job: Job, node: Node) -> tuple[Evaluator, Frame]:
        """An evaluator in which a node is right for every row of the job's days."""
        layout = layout_of(compiled_of(job), node)
        return self._on(layout, self._cut(layout, node, job.first, job.last))

    def forget(self, keys: set[bytes]) -> None:
        """Free the values of some nodes."""
        for ev, _ in self._evaluators.values():
            ev.forget(keys)

    def _cut(self, layout: Layout, node: Node, first: dt.date, last: dt.date) -> Cut:
        """The stretch of time to load for a node's rows on some days; None to load everything."""
        if self._holds_most_of_the_data(layout, first, last):
            return None
        reach = Reach(self._on(layout, None)[1].largest)
        hours = reach.of(node) + layout.reach(reach)
        if hours >= UNBOUNDED:
            return None
        step = 1 if first == last else CONTEXT_DAYS
        seconds = math.ceil(Fraction(hours, 24 * step)) * step * 24 * calendar.HOUR
        if period_of(node.grain) is MONTH:
            last = calendar.month_end(last)
        return calendar.day_start(first) - seconds, calendar.day_end(last) + seconds

    def _holds_most_of_the_data(self, layout: Layout, first: dt.date, last: dt.date) -> bool:
        """Such a span is not cut, so that it shares its steps with the spans of other settlements."""
        if first == last or layout.entity.term:
            return False
        stored = [self.store.contents.tables[table.name].days for table in layout.activity if self.store.has(table)]
        edges = [day for stretches in stored for stretch in stretches for day in stretch]
        return not edges or (last - first) * 2 > max(edges) - min(edges)

    def _on(self, layout: Layout, cut: Cut) -> tuple[Evaluator, Frame]:
        if (layout, cut) not in self._evaluators:
            frame = Frame(self.store, layout, self.entities, cut, self._read)
            self._evaluators[layout, cut] = Evaluator(frame, self._keep), frame
        return self._evaluators[layout, cut]


def period_of(grain: Grain) -> Grain:
    """The hour, day or month that a grain's rows fall in."""
    return next((holder for holder in grain.lineage() if holder in (HOUR, DAY, MONTH)), MONTH)


def within_days(ev: Evaluator, frame: Frame, grain: Grain, first: dt.date, last: dt.date) -> pl.Series:
    """Which rows of a grain fall on some days."""
    period = period_of(grain)
    if not grain.within(period):
        return pl.repeat(True, ev.size(grain), eager=True)
    starts = frame.starts(period)
    inside = (starts >= calendar.day_start(first)) & (starts < calendar.day_end(last))
    return inside if grain == period else inside[ev.up(grain, period)]


def places(frame: Frame, period: Grain, rows: pl.Series) -> pl.DataFrame:
    """The day, hour, participant and entity of some rows of an hourly, daily or monthly value."""
    periods = frame.periods(period)
    entity = periods["entity"][rows]
    starts = periods["start"][rows]
    return pl.DataFrame(
        {
            "operating_day": periods["day"][rows],
            "hour": starts if period is HOUR else starts.clear(rows.len()),
            "participant": frame.entities[PARTICIPANT][entity],
            "entity": frame.entities[frame.layout.entity.name][entity],
        }
    )


def cents_of(ev: Evaluator, node: Node) -> pl.Series:
    """A rounded node's value in each row."""
    cents = exact.full_length(exact.whole_units(ev.exact(node), 100), ev.size(node.grain))
    if ((cents >= MOST_CENTS) | (cents <= -MOST_CENTS)).any():
        raise OverflowError
    return cents


@functools.lru_cache(maxsize=4)
def _worth_keeping(jobs: tuple[Job, ...]) -> tuple[set[bytes], list[set[bytes]]]:
    """The nodes whose values are kept, and after each job those that no later one needs."""
    outputs = [compiled_of(job).outputs for job in jobs]
    roots = [node for nodes in outputs for node in nodes]
    last_use = {node.key: number for number, nodes in enumerate(outputs) for node in in_order(*nodes)}
    kept = shared_nodes(roots) | {root.key for root in roots}
    return kept, [{key for key in kept if last_use[key] == number} for number in range(len(jobs))]


def settle_partition(store: Store, jobs: Mapping[int, Job], entities: pl.DataFrame) -> Results:
    """The lines of some jobs, by their numbers, for some entities."""
    results = Results()
    kept, spent = _worth_keeping(tuple(jobs.values()))
    partition = Partition(store, entities, kept)
    for (number, job), keys in zip(jobs.items(), spent, strict=True):
        with blaming(job):
            _settle(partition, number, job, results)
        partition.forget(keys)
    return results


def _settle(partition: Partition, number: int, job: Job, results: Results) -> None:
    compiled, tag = compiled_of(job), pl.lit(number, pl.UInt32).alias("job")
    ev, frame = partition.evaluator(job, compiled.root)

    asked = within_days(ev, frame, compiled.root.grain, job.first, job.last)
    if not asked.any():
        return
    results.lines.append(_amounts(ev, frame, compiled.root, job).with_columns(tag))
    _add_figures(partition, number, job, results)
    missing = (ev.missing(compiled.root) & asked).arg_true()
    if missing.len() < asked.sum():
        results.settled.add(number)
    if missing.len():
        reasons, holes = explain_missing(frame, job, compiled.root, missing)
        results.holes += holes
        results.lacks.append(places(frame, compiled.root.grain, reasons["tag"]).with_columns(tag, *reasons.drop("tag")))


def _amounts(ev: Evaluator, frame: Frame, node: Node, job: Job) -> pl.DataFrame:
    """A rounded node's rows on the job's days, but for those that are zero or missing."""
    cents = cents_of(ev, node)
    rows = ((cents != 0) & within_days(ev, frame, node.grain, job.first, job.last)).arg_true()
    return places(frame, node.grain, rows).with_columns(cents=cents[rows])


def _add_figures(partition: Partition, number: int, job: Job, results: Results) -> None:
    """Add the steps that have bill codes, and the footnotes whose conditions hold."""
    compiled = compiled_of(job)
    for code, step in compiled.coded.items():
        ev, frame = partition.evaluator(job, step)
        rows = _amounts(ev, frame, Round(step, 2), job)
        results.figures.append(rows.with_columns(job=pl.lit(number, pl.UInt32), step=pl.lit(step.info.name)))
        if (ev.missing(step) & within_days(ev, frame, step.grain, job.first, job.last)).any():
            results.notices.add((number, f"Some figures of {step.info.name} (code {code}) lack data, and are left out"))
    for text, node in compiled.footnotes:
        ev, frame = partition.evaluator(job, node)
        if (ev.column(node) & within_days(ev, frame, node.grain, job.first, job.last)).any():
            results.footnotes.add((number, text))
