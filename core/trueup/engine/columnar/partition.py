"""Settles spans whose steps work on columns, for one partition of entities."""

from __future__ import annotations

import contextlib
import datetime as dt
import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction

import polars as pl

from trueup.engine.activity import grid_spec
from trueup.engine.columnar.grid import GridSpec, PeriodGrid, TimeRange, cached_reader
from trueup.engine.columnar.missing import describe_step, explain_missing
from trueup.engine.plan import Span
from trueup.engine.results import MOST_CENTS, TaskResult
from trueup.errors import FormulaError, InputError, PluginError, Problem
from trueup.formula import exact
from trueup.formula.grains import DAY, HOUR, MONTH, Grain
from trueup.formula.graph import Evaluator, Node, shared_nodes
from trueup.formula.operators import Round, StepOverflowError
from trueup.formula.reach import UNBOUNDED, Reach
from trueup.formula.trace import in_order
from trueup.registry.column_variant import ColumnVariant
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


def compiled_of(span: Span) -> ColumnVariant:
    if span.compiled is None:
        raise TypeError(f"{span.settlement.name} is written in plain Python")
    return span.compiled


@contextlib.contextmanager
def naming_errors(span: Span) -> Iterator[None]:
    """Turn what can go wrong while evaluating a span into a problem that names it."""
    try:
        yield
    except OverflowError as error:
        step = describe_step(span, error.step) if isinstance(error, StepOverflowError) else span.settlement.name
        cause = f"{step} meets amounts that are too large to compute exactly ({span.days})"
        raise InputError(Problem(cause, "Look for a number that is far too large, or in the wrong unit.")) from None
    except FormulaError as error:
        raise PluginError(span.rules.registry.origin(span.variant).fault(f"{span.settlement.name}: {error}")) from error


class Partition:
    """Some entities of one kind, and the evaluators that their spans share."""

    def __init__(self, store: Store, entities: pl.DataFrame, keep: set[bytes] | None = None) -> None:
        self.store, self.entities, self._keep = store, entities, keep
        self._read = cached_reader(store)
        self._evaluators: dict[tuple[GridSpec, TimeRange], tuple[Evaluator, PeriodGrid]] = {}

    def evaluator(self, span: Span, node: Node) -> tuple[Evaluator, PeriodGrid]:
        """An evaluator in which a node is right for every row of the span's days."""
        spec = grid_spec(compiled_of(span), node)
        return self._on(spec, self._cut(spec, node, span.first, span.last))

    def forget(self, keys: set[bytes]) -> None:
        """Free the values of some nodes."""
        for ev, _ in self._evaluators.values():
            ev.forget(keys)

    def _cut(self, spec: GridSpec, node: Node, first: dt.date, last: dt.date) -> TimeRange:
        """The stretch of time to load for a node's rows on some days; None to load everything."""
        if self._holds_most_of_the_data(spec, first, last):
            return None
        reach = Reach(self._on(spec, None)[1].largest)
        hours = reach.of(node) + spec.reach(reach)
        if hours >= UNBOUNDED:
            return None
        step = 1 if first == last else CONTEXT_DAYS
        seconds = math.ceil(Fraction(hours, 24 * step)) * step * 24 * calendar.HOUR
        if period_of(node.grain) is MONTH:
            last = calendar.month_end(last)
        return calendar.day_start(first) - seconds, calendar.day_end(last) + seconds

    def _holds_most_of_the_data(self, spec: GridSpec, first: dt.date, last: dt.date) -> bool:
        """Such a span is not cut, so that it shares its steps with the spans of other settlements."""
        if first == last or spec.entity.term:
            return False
        stored = [self.store.contents.tables[table.name].days for table in spec.activity if self.store.has(table)]
        edges = [day for stretches in stored for stretch in stretches for day in stretch]
        return not edges or (last - first) * 2 > max(edges) - min(edges)

    def _on(self, spec: GridSpec, cut: TimeRange) -> tuple[Evaluator, PeriodGrid]:
        if (spec, cut) not in self._evaluators:
            grid = PeriodGrid(self.store, spec, self.entities, cut, self._read)
            self._evaluators[spec, cut] = Evaluator(grid, self._keep), grid
        return self._evaluators[spec, cut]


def period_of(grain: Grain) -> Grain:
    """The hour, day or month that a grain's rows fall in."""
    return next((holder for holder in grain.lineage() if holder in (HOUR, DAY, MONTH)), MONTH)


def within_days(ev: Evaluator, grid: PeriodGrid, grain: Grain, first: dt.date, last: dt.date) -> pl.Series:
    """Which rows of a grain fall on some days."""
    period = period_of(grain)
    if not grain.within(period):
        return pl.repeat(True, ev.size(grain), eager=True)
    starts = grid.starts(period)
    inside = (starts >= calendar.day_start(first)) & (starts < calendar.day_end(last))
    return inside if grain == period else inside[ev.up(grain, period)]


def places(grid: PeriodGrid, period: Grain, rows: pl.Series) -> pl.DataFrame:
    """The day, hour, participant and entity of some rows of an hourly, daily or monthly value."""
    periods = grid.periods(period)
    entity = periods["entity"][rows]
    starts = periods["start"][rows]
    return pl.DataFrame(
        {
            "operating_day": periods["day"][rows],
            "hour": starts if period is HOUR else starts.clear(rows.len()),
            "participant": grid.entities[PARTICIPANT][entity],
            "entity": grid.entities[grid.spec.entity.name][entity],
        }
    )


def cents_of(ev: Evaluator, node: Node) -> pl.Series:
    """A rounded node's value in each row."""
    cents = exact.full_length(exact.whole_units(ev.exact(node), 100), ev.size(node.grain))
    if ((cents >= MOST_CENTS) | (cents <= -MOST_CENTS)).any():
        raise OverflowError
    return cents


@functools.lru_cache(maxsize=4)
def _worth_keeping(spans: tuple[Span, ...]) -> tuple[set[bytes], list[set[bytes]]]:
    """The nodes whose values are kept, and after each span those that no later one needs."""
    outputs = [compiled_of(span).outputs for span in spans]
    roots = [node for nodes in outputs for node in nodes]
    last_use = {node.key: number for number, nodes in enumerate(outputs) for node in in_order(*nodes)}
    kept = shared_nodes(roots) | {root.key for root in roots}
    return kept, [{key for key in kept if last_use[key] == number} for number in range(len(spans))]


def settle_partition(store: Store, spans: Mapping[int, Span], entities: pl.DataFrame) -> TaskResult:
    """The lines of some spans, by their numbers, for some entities."""
    results = TaskResult()
    kept, spent = _worth_keeping(tuple(spans.values()))
    partition = Partition(store, entities, kept)
    for (number, span), keys in zip(spans.items(), spent, strict=True):
        with naming_errors(span):
            _settle(partition, number, span, results)
        partition.forget(keys)
    return results


def _settle(partition: Partition, number: int, span: Span, results: TaskResult) -> None:
    compiled, tag = compiled_of(span), pl.lit(number, pl.UInt32).alias("span")
    ev, grid = partition.evaluator(span, compiled.root)

    asked = within_days(ev, grid, compiled.root.grain, span.first, span.last)
    if not asked.any():
        return
    results.lines.append(_amounts(ev, grid, compiled.root, span).with_columns(tag))
    _add_figures(partition, number, span, results)
    missing = (ev.missing(compiled.root) & asked).arg_true()
    if missing.len() < asked.sum():
        results.settled.add(number)
    if missing.len():
        reasons, holes = explain_missing(grid, span, compiled.root, missing)
        results.holes += holes
        results.missing_lines.append(
            places(grid, compiled.root.grain, reasons["tag"]).with_columns(tag, *reasons.drop("tag"))
        )


def _amounts(ev: Evaluator, grid: PeriodGrid, node: Node, span: Span) -> pl.DataFrame:
    """A rounded node's rows on the span's days, but for those that are zero or missing."""
    cents = cents_of(ev, node)
    rows = ((cents != 0) & within_days(ev, grid, node.grain, span.first, span.last)).arg_true()
    return places(grid, node.grain, rows).with_columns(cents=cents[rows])


def _add_figures(partition: Partition, number: int, span: Span, results: TaskResult) -> None:
    """Add the steps that have bill codes, and the footnotes whose conditions hold."""
    compiled = compiled_of(span)
    for code, step in compiled.coded.items():
        ev, grid = partition.evaluator(span, step)
        rows = _amounts(ev, grid, Round(step, 2), span)
        results.figures.append(rows.with_columns(span=pl.lit(number, pl.UInt32), step=pl.lit(step.info.name)))
        if (ev.missing(step) & within_days(ev, grid, step.grain, span.first, span.last)).any():
            results.notices.add((number, f"Some figures of {step.info.name} (code {code}) lack data, and are left out"))
    for text, node in compiled.footnotes:
        ev, grid = partition.evaluator(span, node)
        if (ev.column(node) & within_days(ev, grid, node.grain, span.first, span.last)).any():
            results.footnotes.add((number, text))
