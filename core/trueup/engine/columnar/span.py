"""A span whose steps work on whole columns. Its entities are independent, so it is settled a partition at a time."""

import contextlib
import datetime as dt
import functools
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Self

import attrs
import polars as pl

from trueup.engine import months
from trueup.engine.activity import term_days
from trueup.engine.columnar.grid_spec import grid_spec, why_no_periods
from trueup.engine.columnar.missing import describe_step, explain_missing
from trueup.engine.columnar.partition import Evaluation, Partition, cents_of, list_entities
from trueup.engine.columnar.reached import columns_that_matter, entities_reached
from trueup.engine.columnar.terms import terms_of
from trueup.engine.dependencies import rules_on_all_days
from trueup.engine.missing_inputs import merged
from trueup.engine.results import OnMissing, Remark, TaskResult
from trueup.engine.span import Needs, Span, table_definitions
from trueup.errors import FormulaError, InputError, Problem, TariffError
from trueup.formula.exact import true_rows
from trueup.formula.grains import ENTITY, MONTH, Absent, RowGrain
from trueup.formula.graph import Node, shared_nodes
from trueup.formula.market_totals import MarketNode
from trueup.formula.operators import ParameterValue, StepOverflowError
from trueup.formula.trace import in_order
from trueup.registry.column_variant import ColumnVariant
from trueup.registry.dated import Days
from trueup.registry.settlement import PARTICIPANT
from trueup.schema import calendar
from trueup.store.differences import StoreChanges
from trueup.store.store import Store


@attrs.frozen(eq=False, kw_only=True)
class ColumnSpan(Span):
    """All spans of one kind of entity are one batch, so that a step which they share is computed once."""

    bound: ColumnVariant
    given: Mapping[bytes, pl.DataFrame] = attrs.Factory(dict)
    """The summaries of its market nodes that came with a task, so that a worker need not work them out."""

    @functools.cached_property
    def rules_key(self) -> Hashable:
        known = self.rules.registry.settlements
        read = [rules_on_all_days(self.rules, known[name]) for name in self.bound.lines_read if name in known]
        return self.settlement.name, self.variant_name, *(node.key for node in self.bound.all_nodes), *read

    @property
    def stage(self) -> int:
        return super().stage if self.bound.lines_read else 0

    def evaluate(self, partition: Partition, node: Node, together: Sequence[dt.date] = ()) -> Evaluation:
        """One of its nodes on a partition, ready to be read on its days. `together` is as for the partition."""
        summaries = None
        if self.bound.market_period:
            summaries = _SummariesFor(self.on(Days()) if together else self, partition.entities)
        return partition.evaluate(self.bound, node, self.days, together, summaries)

    def on(self, days: Days) -> Self:
        """The same rules on other days."""
        return self if days == self.days else attrs.evolve(self, days=days)

    def as_the_market_sees_it(self) -> Self:
        """On all the days on which its lines need the other entities."""
        period, first, last = self.bound.market_period, self.days.first, self.days.last
        if period is MONTH:
            return self.on(Days(first and first.replace(day=1), last and calendar.month_end(last)))
        return self.on(Days()) if period is ENTITY else self

    def days_with_periods(self) -> Days | None:
        """Its days, cut down to those from the first to the last on which some entity may have a period."""
        spec, store = grid_spec(self.bound), self.market.store
        days = term_days(spec.entity, store).union(*map(store.days, spec.activity))
        if not days:
            return None
        first, last = min(days), max(days) + calendar.ONE_DAY * bool(spec.carried)
        if MONTH in (spec.every_hour_of, self.bound.market_period) or self.settlement.per is MONTH:
            first, last = first.replace(day=1), calendar.month_end(last)
        in_tariff = self.days.shared_with(Days(self.rules.tariff.first_day))
        return in_tariff and in_tariff.shared_with(Days(first, last))

    def gather(self, nodes: Sequence[MarketNode], entities: pl.DataFrame) -> TaskResult:
        """The terms that some market nodes need of one partition."""
        terms = [term for node in nodes for term in node.terms]
        partition = Partition(self.market.store, entities, shared_nodes(terms) | {term.key for term in terms})
        with self.naming_errors():
            return TaskResult(terms=[terms_of(node, self.evaluate(partition, node), self) for node in nodes])

    def needs(self) -> Needs:
        bound, bindings = self.bound, self.bound.bindings
        return Needs(
            grid_spec(bound).activity,
            sorted({node.name for node in bound.nodes if isinstance(node, ParameterValue) and node.value is None}),
            frozenset(binding.table for binding in bindings if binding.lookup.absent is Absent.ZERO),
            frozenset(binding.table for binding in bindings if isinstance(binding.grain, RowGrain)),
            why_no_periods(bound),
            bound.lines_read,
        )

    @classmethod
    def entities(cls, store: Store, batch: Sequence[Self]) -> pl.DataFrame:
        specs = [grid_spec(span.bound, node) for span in batch for node in span.bound.outputs]
        activity = {table for spec in specs for table in spec.activity}
        return list_entities(store, batch[0].settlement.entity, list(activity))

    @classmethod
    def settle(cls, batch: Mapping[int, Self], entities: pl.DataFrame | None, on_missing: OnMissing) -> TaskResult:
        if entities is None:
            raise TypeError("spans on columns are settled a partition at a time")
        kept, no_longer_needed = _nodes_to_keep(tuple(batch.values()))
        result, partition = TaskResult(), Partition(next(iter(batch.values())).market.store, entities, kept)
        for (number, span), keys in zip(batch.items(), no_longer_needed, strict=True):
            with span.naming_errors():
                span.settle_partition(partition, number, result, on_missing)
            partition.forget(keys)
        result.missing_ranges = list(merged(result.missing_ranges))
        for frames in filter(None, (result.lines, result.figures, result.remarks)):  # one travels faster than many
            frames[:] = [pl.concat(frames, how="diagonal", rechunk=True)]
        return result

    def settle_partition(self, partition: Partition, number: int, result: TaskResult, on_missing: OnMissing) -> None:
        """Add this span's lines, figures and footnotes to a result, under the span's number."""
        lines = self.evaluate(partition, self.bound.root)
        if lines.in_span.any():
            self._settle_lines(lines, number, result, on_missing)
        if on_missing is OnMissing.REFUSE and result.missing_ranges:
            return
        for code in self.bound.coded:
            self._settle_figures(partition, code, number, result)
        for text, step in self.bound.footnotes if lines.in_span.any() else ():
            condition = self.evaluate(partition, step)
            holds = condition.entities_with(condition.ev.column(step) & condition.in_span)
            result.remark(number, lines.names(holds & lines.entities_with(lines.in_span)), Remark.FOOTNOTE, text)
        for text, step in self.bound.notices if lines.in_span.any() else ():
            condition = self.evaluate(partition, step)
            found = condition.line_keys(true_rows(condition.ev.column(step) & condition.in_span))
            told = f"{text}: {calendar.days_text(found['operating_day'].unique())}"
            result.remark(number, found.select(PARTICIPANT, "entity").unique(maintain_order=True), Remark.NOTICE, told)

    def _settle_lines(self, lines: Evaluation, number: int, result: TaskResult, on_missing: OnMissing) -> None:
        """Add the lines that can be computed, and say why the others cannot."""
        tag, in_span = pl.lit(number, pl.UInt32).alias("span"), lines.in_span
        result.lines.append(lines.amounts(self.bound.details).with_columns(tag))
        is_missing = lines.ev.missing(lines.node) & in_span
        is_settled = in_span & ~is_missing
        result.remark(number, lines.names(lines.entities_with(is_missing)), Remark.MISSING)
        missing = is_missing.arg_true()
        if missing.len():
            reasons, missing_inputs = explain_missing(lines, self, missing, on_missing)
            result.missing_ranges += missing_inputs
            result.missing_lines.append(lines.line_keys(reasons["tag"]).with_columns(tag, *reasons.drop("tag")))
            # On a day that is not settled, a line of zero that needed nothing is no sign that anything was.
            not_settled = result.missing_lines[-1].filter(~pl.col("lacks_input"))["operating_day"]
            is_on_such_a_day = lines.grid.periods(lines.node.grain)["day"].is_in(not_settled.unique().implode())
            is_settled &= ~is_on_such_a_day | (cents_of(lines.ev, lines.node) != 0)
        result.remark(number, lines.names(lines.entities_with(is_settled)), Remark.SETTLED)

    def _settle_figures(self, partition: Partition, code: str, number: int, result: TaskResult) -> None:
        """Add the values of a step with a bill code. A monthly one may reach past the days with this span's rules."""
        step = self.bound.coded[code]
        name, by_month = step.info.name, step.grain is MONTH and self.settlement.per is not MONTH
        for days in months.beginning_in(self.days) if by_month else [self.days]:
            try:
                bound = months.for_month(self.rules, self.bound, days) if by_month else self.bound
            except TariffError:
                why = "its rules change within the month, and it can apply only one"
                text = f"{name} (code {code}) is left out for {days.earliest:%Y-%m}: {why}"
                month = self.on(days).evaluate(partition, step)
                result.remark(number, month.names(month.entities_with(month.in_span)), Remark.NOTICE, text)
                continue
            figures = attrs.evolve(self, bound=bound, days=days).evaluate(partition, bound.coded[code])
            if not figures.in_span.any():
                continue
            result.figures.append(figures.amounts().with_columns(span=pl.lit(number, pl.UInt32), step=pl.lit(name)))
            lacking = figures.entities_with(figures.ev.missing(figures.node) & figures.in_span)
            text = f"Some figures of {name} (code {code}) lack data, and are left out"
            result.remark(number, figures.names(lacking), Remark.NOTICE, text)

    def definition(self) -> object:
        bound, entity = self.bound, self.settlement.entity
        texts = [text for text, _ in (*bound.footnotes, *bound.notices)]
        steps = [(step.info.name, code) for code, step in bound.coded.items()], texts, list(bound.details)
        read = bound.lines_read and (self.code_behind(), rules_on_all_days(self.rules, self.settlement))
        if read and not read[0]:
            return None
        specs = [grid_spec(bound, node) for node in bound.outputs]
        periods = [(spec.activity, spec.carried, spec.every_hour_of) for spec in specs]
        has_own_months = self.settlement.per is not MONTH and any(step.grain is MONTH for step in bound.coded.values())
        return (
            self.settlement.name,
            self.variant_name,
            self.rules.registry.fingerprint(self.variant, bound.builds_on),
            [node.key for node in (*bound.outputs, *(in_order(bound.online) if bound.online else ()))],
            steps,
            read,
            periods,
            (entity.name, entity.register, entity.term, entity.clock),
            table_definitions(binding.table for binding in columns_that_matter(bound)),
            has_own_months and (self.settlement.first_day_decides, rules_on_all_days(self.rules, self.settlement)),
        )

    def reached_by(self, changes: StoreChanges, entities: pl.DataFrame | None) -> pl.Series:
        if entities is None:
            raise TypeError("spans on columns are settled by entity")
        if self.bound.market_nodes:
            return pl.repeat(self.any_row_differs(changes), entities.height, eager=True)
        return entities_reached(self.bound, changes, entities)

    @contextlib.contextmanager
    def naming_errors(self) -> Iterator[None]:
        """Turn what can go wrong while nodes are evaluated into an error that names the step or the plugin."""
        try:
            yield
        except OverflowError as error:
            step = describe_step(self, error.step) if isinstance(error, StepOverflowError) else self.settlement.name
            cause = f"{step} meets amounts that are too large to compute exactly ({self.days})"
            raise InputError(Problem(cause, "Look for a number that is far too large, or in the wrong unit.")) from None
        except FormulaError as error:
            raise self.plugin_error(f"{self.settlement.name}: {error}") from error


@attrs.frozen
class _SummariesFor:
    """Finds the summaries that one partition of a span needs. A span with market nodes shares no evaluator."""

    span: ColumnSpan
    entities: pl.DataFrame = attrs.field(eq=False)

    def __call__(self, node: MarketNode) -> pl.DataFrame:
        if node.key in self.span.given:
            return self.span.given[node.key]
        return self.span.market.summaries.of(self.span.as_the_market_sees_it(), node, self.entities)


@functools.lru_cache(maxsize=4)
def _nodes_to_keep(batch: tuple[ColumnSpan, ...]) -> tuple[set[bytes], list[set[bytes]]]:
    """The keys of the nodes whose values are used more than once, and for each span those that no later span needs."""
    outputs = [node for span in batch for node in span.bound.outputs]
    last_use = {node.key: number for number, span in enumerate(batch) for node in in_order(*span.bound.outputs)}
    kept = shared_nodes(outputs) | {node.key for node in outputs}
    return kept, [{key for key in kept if last_use[key] == number} for number in range(len(batch))]
