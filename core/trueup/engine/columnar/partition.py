"""Divides entities into partitions, and evaluates nodes on one partition with just enough days around a span."""

import datetime as dt
import functools
import math
from collections.abc import Mapping, Sequence
from fractions import Fraction

import attrs
import polars as pl

from trueup.engine.columnar.grid import PeriodGrid, TimeRanges
from trueup.engine.columnar.grid_spec import GridSpec, grid_spec
from trueup.engine.columnar.keyed_tables import KeyedTables
from trueup.engine.results import DETAIL_UNITS, DETAILED_LINES, MOST_CENTS
from trueup.formula import exact
from trueup.formula.grains import DAY, ENTITY, HOUR, MONTH, Grain
from trueup.formula.graph import Evaluator, Node, SummaryOf
from trueup.formula.reach import UNBOUNDED, Reach
from trueup.formula.selection import SelectiveEvaluator
from trueup.registry.column_variant import ColumnVariant
from trueup.registry.dated import Days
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
COLUMNS_PER_ROW = 24
"""A wider table's row counts as several, so that a partition's memory does not grow with the width."""


def list_entities(store: Store, entity: Entity, activity: Sequence[Table]) -> pl.DataFrame:
    """Every entity, in order, with its attributes and about how many `rows` it takes to settle."""
    keys = list(entity.keys)
    counts = [pl.DataFrame(schema={**dict.fromkeys(keys, pl.String), "rows": pl.Int64})]
    for table in activity:
        weight = 1 if table.time and table.time.kind is Kind.INTERVAL_END else INTERVALS_PER_HOUR // 2
        weight = max(weight, math.ceil(len(table.by_name) / COLUMNS_PER_ROW))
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
    listed = listed.select(*sorted(entity.attributes), *(entity.term or ()), rows=rows)
    return listed.filter(pl.col("rows") > 0).sort(keys)


def partitions(entities: pl.DataFrame) -> list[pl.DataFrame]:
    """Split entities into batches of about `PARTITION_ROWS` rows. One entity's days are never split."""
    sizes = dict(enumerate(entities["rows"]))
    return [entities.slice(batch[0], len(batch)) for batch in batches(sizes, PARTITION_ROWS)]


@attrs.frozen
class Evaluation:
    """A node on the periods of a partition. Its values are right on `days`; the other periods are only context."""

    ev: Evaluator
    grid: PeriodGrid
    node: Node
    days: Days

    @functools.cached_property
    def in_span(self) -> pl.Series:
        """Which of the node's rows fall on the days."""
        grain, period = self.node.grain, period_of(self.node.grain)
        if not grain.within(period):
            return pl.repeat(True, self.ev.size(grain), eager=True)
        starts = self.grid.starts(period)
        inside = (starts >= calendar.day_start(self.days.earliest)) & (starts < calendar.day_end(self.days.latest))
        return inside if grain == period else inside[self.ev.coarse_rows(grain, period)]

    def line_keys(self, rows: pl.Series) -> pl.DataFrame:
        """The day, hour, participant and entity of some rows of an hourly, daily or monthly node."""
        periods, entities = self.grid.periods(self.node.grain), self.grid.entities
        entity, starts = periods["entity"][rows], periods["start"][rows]
        return pl.DataFrame(
            {
                "operating_day": periods["day"][rows],
                "hour": starts if self.node.grain is HOUR else starts.clear(rows.len()),
                "participant": entities[PARTICIPANT][entity],
                "entity": entities[self.grid.spec.entity.name][entity],
            }
        )

    def entities_with(self, rows: pl.Series) -> pl.Series:
        """For each of the partition's entities, whether a condition on the node's rows holds in any of its own."""
        grain, count = self.node.grain, self.grid.entities.height
        if not grain.within(ENTITY):
            return pl.repeat(rows.any(), count, eager=True)
        if not rows.any():
            return exact.full_length(exact.FALSE, count)
        return exact.any_between(rows, self.ev.size(grain), self.ev.edges(grain, ENTITY))

    def names(self, chosen: pl.Series) -> pl.DataFrame:
        """The `participant` and `entity` of some of the partition's entities."""
        entities = self.grid.entities
        names = {PARTICIPANT: entities[PARTICIPANT], "entity": entities[self.grid.spec.entity.name]}
        return pl.DataFrame({name: cells.filter(chosen) for name, cells in names.items()})

    def amounts(self, details: Mapping[str, Node] | None = None) -> pl.DataFrame:
        """The keys, `cents` and any details of the rows in the span, except those that are missing or all zero."""
        columns = [cents_of(self.ev, self.node).alias("cents")]
        for name, node in (details or {}).items():
            units = exact.rounded(exact.multiply(self.ev.number(node), exact.constant(DETAIL_UNITS[name])), 0)
            columns.append(exact.full_length(units.data, columns[0].len()).alias(name))
        has_value = functools.reduce(pl.Series.__or__, (column != 0 for column in columns))
        rows = exact.true_rows(has_value & self.in_span & columns[0].is_not_null())
        return self.line_keys(rows).with_columns(column[rows].cast(DETAILED_LINES[column.name]) for column in columns)


class Partition:
    """Some entities of one kind, and the evaluators that their spans share."""

    def __init__(self, store: Store, entities: pl.DataFrame, keep: set[bytes] | None = None) -> None:
        self.store, self.entities, self._keep = store, entities, keep
        self._tables = KeyedTables(store, entities)
        self._grids: dict[tuple[GridSpec, TimeRanges], PeriodGrid] = {}
        self._evaluators: dict[tuple[PeriodGrid, SummaryOf | None], Evaluator] = {}
        self._loaded_whole: set[GridSpec] = set()

    def evaluate(
        self, variant: ColumnVariant, node: Node, days: Days, together: Sequence[dt.date], summary_of: SummaryOf | None
    ) -> Evaluation:
        """One of a variant's nodes, ready to be read on some days. Single days asked for `together` share a grid."""
        spec, wanted = grid_spec(variant, node), [(days.earliest, days.latest)]
        if days.earliest == days.latest and days.earliest in together:
            wanted = [(day, day) for day in sorted(together)]
        time_ranges = self._time_ranges(spec, [node, *(variant.described if node is variant.root else ())], wanted)
        if time_ranges is None:
            self._loaded_whole.add(spec)
        grid = self._grid(spec, time_ranges)
        if (grid, summary_of) not in self._evaluators:
            kind = Evaluator if self._keep is None else SelectiveEvaluator
            self._evaluators[grid, summary_of] = kind(grid, self._keep, summary_of)
        return Evaluation(self._evaluators[grid, summary_of], grid, node, days)

    def forget(self, keys: set[bytes]) -> None:
        """Free the values of some nodes."""
        for ev in self._evaluators.values():
            ev.forget(keys)

    def _time_ranges(self, spec: GridSpec, nodes: list[Node], wanted: list[tuple[dt.date, dt.date]]) -> TimeRanges:
        """The time to load for some nodes' rows on one stretch of days, or on several single days in order."""
        first, last = wanted[0]
        if self._is_worth_all_days(spec, first, last):
            return None
        reach = Reach(self._grid(spec, None).largest)
        hours = max(map(reach.of, nodes)) + spec.reach(reach)
        if hours >= UNBOUNDED:
            return None
        step = 1 if first == last else CONTEXT_DAYS
        seconds = math.ceil(Fraction(hours, 24 * step)) * step * 24 * calendar.HOUR
        ranges: list[tuple[int, int]] = []
        for first, last in wanted:
            start = calendar.day_start(first) - seconds
            if ranges and start <= ranges[-1][1]:
                start = ranges.pop()[0]
            last_needed = calendar.month_end(last) if period_of(nodes[0].grain) is MONTH else last
            ranges.append((start, calendar.day_end(last_needed) + seconds))
        start, end = ranges[0]
        days = self._first_and_last_days(spec)
        if days and not spec.entity.term and start <= calendar.day_start(days[0]) and calendar.day_end(days[1]) <= end:
            return None  # it is everything, and so can share the evaluator of the other spans
        return tuple(ranges)

    def _first_and_last_days(self, spec: GridSpec) -> tuple[dt.date, dt.date] | None:
        stored = [self.store.contents_of(table).days for table in spec.activity if self.store.has(table)]
        edges = [day for stretches in stored for stretch in stretches for day in stretch]
        return (min(edges), max(edges)) if edges else None

    def _is_worth_all_days(self, spec: GridSpec, first: dt.date, last: dt.date) -> bool:
        """Whether to load all days, so that a span can share its joins and steps with other spans.

        That pays if it holds half of the data, or a quarter if another span has loaded it all already.
        """
        if first == last or spec.entity.term:
            return False
        days = self._first_and_last_days(spec)
        return days is None or (last - first) * (4 if spec in self._loaded_whole else 2) > days[1] - days[0]

    def _grid(self, spec: GridSpec, time_ranges: TimeRanges) -> PeriodGrid:
        if (spec, time_ranges) not in self._grids:
            self._grids[spec, time_ranges] = PeriodGrid(self._tables, spec, time_ranges)
        return self._grids[spec, time_ranges]


def period_of(grain: Grain) -> Grain:
    """The hour, day or month that a grain's rows fall in."""
    return next((coarser for coarser in grain.lineage() if coarser in (HOUR, DAY, MONTH)), MONTH)


def cents_of(ev: Evaluator, node: Node) -> pl.Series:
    """A node's value in each row, rounded to whole cents."""
    cents = exact.full_length(exact.whole_units(exact.rounded(ev.number(node), 2), 100), ev.size(node.grain))
    if ((cents >= MOST_CENTS) | (cents <= -MOST_CENTS)).any():
        raise OverflowError
    return cents
