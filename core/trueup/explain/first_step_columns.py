"""Finds the first step that differs for each of many changed lines, where both rules are on columns.

Both formulas are walked back from the lines, so a step counts only in the periods that a line reads under both.
"""

import functools
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import cast

import polars as pl

from trueup.engine.columnar.partition import Evaluation, Partition
from trueup.engine.columnar.span import ColumnSpan
from trueup.engine.results import LINE_KEY
from trueup.explain.first_step import DETAIL, FIRST_STEPS, STEP, ChangedLines, in_place_of
from trueup.formula import exact
from trueup.formula.grains import DAY, ENTITY, HOUR, INTERVAL, MONTH, PERIODS, Grain
from trueup.formula.graph import Evaluator, Node, RowRequest, Scalar, ValueType, WindowGrain
from trueup.formula.market_totals import LinesTotal
from trueup.formula.operators import ParameterValue, StepNode, take
from trueup.formula.render import value_text
from trueup.formula.trace import in_order, reading
from trueup.registry.dated import Days
from trueup.registry.settlement import PARTICIPANT
from trueup.schema import calendar
from trueup.store.row_buffer import batches
from trueup.store.store import Store

ROWS_AT_ONCE = 100_000
"""Fewer than in settling, as the value of every node is kept."""


def column_first_steps(store: Store, changes: Sequence[ChangedLines]) -> Iterator[tuple[ChangedLines, pl.DataFrame]]:
    """The `FIRST_STEPS` of one settlement's changes, a few entities at a time. A line may be left out."""
    spans = [cast(ColumnSpan, span) for change in changes for span in (change.before, change.after)]
    lines = pl.concat(change.lines for change in changes)
    keys, days = [PARTICIPANT, spans[0].settlement.entity.name], lines["operating_day"].unique().sort()
    entities = ColumnSpan.entities(store, spans)
    entities = entities.join(lines, left_on=keys, right_on=LINE_KEY[2:], how="semi", maintain_order="left")
    for batch in batches(dict(enumerate(entities["rows"])), ROWS_AT_ONCE):
        partition = Partition(store, entities[batch])
        for change in changes:
            own = change.lines.join(partition.entities, left_on=LINE_KEY[2:], right_on=keys, how="semi")
            if own.height:
                yield change, _in_partition(partition, change, own, Days(days[0], days[-1]))


def _in_partition(partition: Partition, change: ChangedLines, lines: pl.DataFrame, days: Days) -> pl.DataFrame:
    old_span, new_span = cast(ColumnSpan, change.before), cast(ColumnSpan, change.after)
    steps, lines = _steps_that_may_differ(old_span, new_span), lines.with_row_index("line")
    found = [pl.DataFrame(schema=FIRST_STEPS)]
    with new_span.naming_errors():
        old = _Side(partition, old_span, days, lines, [step for step, _ in steps])
        new = _Side(partition, new_span, days, lines, [step for _, step in steps])
        for old_step, new_step in steps:
            if lines.height and old_step in old.read and new_step in new.read:
                differing = _first_differing_rows(old, new, old_step, new_step, lines["line"])
                if differing.height:
                    causes = "".join(f"; {text}" for _, text in change.changed_parameters(_own_parameters(new_step)))
                    described = _described(differing, old.ev, new.ev, old_step, new_step)
                    described = described.with_columns(pl.col(DETAIL) + causes)
                    found.append(lines.join(described, on="line").select(FIRST_STEPS.names()))
                    lines = lines.join(differing, on="line", how="anti")
    partition.forget({node.key for node in new_span.bound.nodes} - {node.key for node in old_span.bound.nodes})
    return pl.concat(found)


def _steps_that_may_differ(old: ColumnSpan, new: ColumnSpan) -> list[tuple[StepNode, StepNode]]:
    """The steps of one name and kind that have another formula or read lines, in the new rule's order."""
    earlier = {node.info.name: node for node in old.bound.nodes if isinstance(node, StepNode)}
    named = [node for node in new.bound.nodes if isinstance(node, StepNode) and node.info.name in earlier]
    pairs = [(earlier[step.info.name], step) for step in named if step.kind is not ValueType.CURVE]
    pairs = [(a, b) for a, b in pairs if a != b or any(isinstance(node, LinesTotal) for node in in_order(b))]
    return [(a, b) for a, b in pairs if a.kind is b.kind and _shape(a.grain) == _shape(b.grain)]


def _own_parameters(step: StepNode) -> set[str]:
    """The parameters that stand in a step's own formula."""
    nodes: set[Node] = set()
    pending = list(step.args)
    while pending:
        if (node := pending.pop()) not in nodes and not isinstance(node, StepNode):
            nodes.add(node)
            pending += node.args
    return {node.name for node in nodes if isinstance(node, ParameterValue)}


def _shape(grain: Grain) -> list[str]:
    return [each.name for each in grain.lineage()]


class _Side:
    """One rule's values, and the rows of some steps that each numbered line reads."""

    def __init__(
        self, partition: Partition, span: ColumnSpan, days: Days, lines: pl.DataFrame, steps: list[StepNode]
    ) -> None:
        last = calendar.month_end(days.latest) if span.settlement.per is MONTH else days.latest
        wanted = Days(max(days.earliest, span.days.earliest), min(last, span.days.latest))
        root: Evaluation = span.on(wanted).evaluate(partition, span.bound.root)
        rows = root.in_span.arg_true()
        tagged = root.line_keys(rows).with_columns(tag=rows).join(lines, on=LINE_KEY, nulls_equal=True)
        self.ev, self._line_of_tag = root.ev, tagged.select("tag", "line")
        self.read: dict[Node, RowRequest] = dict(reading(root.ev, root.node, tagged["tag"], set(steps).__contains__))

    def rows_read(self, step: StepNode, lines: pl.Series) -> pl.DataFrame:
        """Each `row` of a step that one of these lines reads, with the `line`, and columns that place the row."""
        wanted = self._line_of_tag.filter(pl.col("line").is_in(lines.implode()))
        rows = self.read[step].join(wanted, on="tag").select("line", "row")
        places = _places(self.ev, step.grain, rows["row"])
        return rows.with_columns(place.alias(f"place {number}") for number, place in enumerate(places))


def _places(ev: Evaluator, grain: Grain, rows: pl.Series) -> list[pl.Series]:
    """Numbers that tell one entity's rows of a grain apart, and are the same on any grid."""
    if grain in PERIODS:
        return [ev.grid.starts(grain)[rows]]
    if grain.parent is None or grain is ENTITY:
        return []
    parents = ev.coarse_rows(grain, grain.parent)[rows]
    if isinstance(grain, WindowGrain):
        own = ev.grid.starts(grain.over)[ev.window_periods(grain)[rows]]
    else:
        own = rows - ev.edges(grain, grain.parent)[parents]
    return [*_places(ev, grain.parent, parents), own]


def _first_differing_rows(
    old: _Side, new: _Side, old_step: StepNode, new_step: StepNode, lines: pl.Series
) -> pl.DataFrame:
    """For each `line` in which the step differs: its earliest such `row` and `row_before`, and their `count`."""
    before, after = old.rows_read(old_step, lines), new.rows_read(new_step, lines)
    on = [name for name in after.columns if name != "row"]
    pairs = after.join(before, on=on, suffix="_before")
    if pairs.height:
        differs = _differs(old.ev, old_step, pairs["row_before"], new.ev, new_step, pairs["row"])
        pairs = pairs.filter(exact.full_length(differs, pairs.height))
    return pairs.sort(on).group_by("line").agg(pl.col("row", "row_before").first(), count=pl.len())


def _differs(
    old: Evaluator, old_step: StepNode, old_rows: pl.Series, new: Evaluator, new_step: StepNode, new_rows: pl.Series
) -> pl.Series:
    """A missing value differs from any other, but not from a missing one."""
    before, after = take(old.get(old_step), old_rows), take(new.get(new_step), new_rows)
    if isinstance(before, pl.Series):
        return before.ne_missing(cast(pl.Series, after))
    try:
        unequal = exact.is_true(exact.compare("≠", before, after))
    except OverflowError:  # two quotients that fit need not have a common denominator that does
        pairs = zip(old_rows, new_rows, strict=True)
        return pl.Series([old.at(old_step, a) != new.at(new_step, b) for a, b in pairs])
    differs: pl.Series = unequal | (exact.missing(before) != exact.missing(after))
    return differs


def _described(rows: pl.DataFrame, old: Evaluator, new: Evaluator, old_step: StepNode, step: StepNode) -> pl.DataFrame:
    """Each `line` with the step's name and the sentence about it."""
    texts = _texts(new, step, rows["row"]), _texts(old, old_step, rows["row_before"]), _periods(new, step.grain, rows)
    details = [in_place_of(step.info.name, *each) for each in zip(*texts, strict=True)]
    return rows.select("line", pl.lit(step.info.name).alias(STEP), pl.Series(DETAIL, details))


def _texts(ev: Evaluator, step: StepNode, rows: pl.Series) -> list[str]:
    @functools.cache
    def text(value: Scalar) -> str:
        return value_text(value, step.kind, step.info.unit)

    @functools.cache
    def number_text(units: int | None, scale: int) -> str:
        return text(None if units is None else Fraction(units, scale))

    value = take(ev.get(step), rows)
    if isinstance(value, exact.Exact):
        return [number_text(units, value.scale) for units in exact.full_length(value.data, rows.len())]
    return [text(ev.at(step, row)) for row in rows]


def _periods(ev: Evaluator, grain: Grain, rows: pl.DataFrame) -> list[str]:
    """The period of each `row`, and how many more of the rows that its line reads differ."""
    numbers = rows["row"]
    while grain not in PERIODS:
        parent = grain.parent
        if parent is None:
            return [""] * rows.height
        if isinstance(grain, WindowGrain):
            numbers = ev.window_periods(grain)[numbers]
            grain = grain.over
        else:
            numbers = ev.coarse_rows(grain, parent)[numbers]
            grain = parent
    starts = calendar.iso_column(calendar.eastern(ev.grid.starts(grain)[numbers]))
    form = {MONTH: "{:.7}", DAY: "{:.10}", HOUR: "hour from {}", INTERVAL: "interval from {}"}[grain]
    return [
        form.format(start) + (f", and {count - 1:,} more" if count > 1 else "")
        for start, count in zip(starts, rows["count"], strict=True)
    ]
