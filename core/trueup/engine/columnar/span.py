"""A span whose steps work on whole columns. Its entities are independent, so it is settled a partition at a time."""

import contextlib
import functools
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Self

import attrs
import polars as pl

from trueup.engine import months
from trueup.engine.columnar.grid_spec import grid_spec, why_no_periods
from trueup.engine.columnar.missing import describe_step, explain_missing
from trueup.engine.columnar.partition import Evaluation, Partition, list_entities
from trueup.engine.columnar.reached import columns_that_matter, entities_reached
from trueup.engine.dependencies import rules_on_all_days
from trueup.engine.missing_inputs import merged
from trueup.engine.results import OnMissing, Remark, TaskResult
from trueup.engine.span import Needs, Span, table_definitions
from trueup.errors import FormulaError, InputError, Problem, TariffError
from trueup.formula.grains import MONTH, Absent, RowGrain
from trueup.formula.graph import shared_nodes
from trueup.formula.operators import ParameterValue, StepOverflowError
from trueup.formula.trace import in_order
from trueup.registry.column_variant import ColumnVariant
from trueup.store.differences import StoreChanges
from trueup.store.store import Store


@attrs.frozen(eq=False, kw_only=True)
class ColumnSpan(Span):
    """All spans of one kind of entity are one batch, so that a step which they share is computed once."""

    bound: ColumnVariant

    @property
    def rules_key(self) -> Hashable:
        return self.settlement.name, self.variant_name, *(node.key for node in self.bound.all_nodes)

    def needs(self) -> Needs:
        bound, bindings = self.bound, self.bound.bindings
        return Needs(
            grid_spec(bound).activity,
            sorted({node.name for node in bound.nodes if isinstance(node, ParameterValue) and node.value is None}),
            frozenset(binding.table for binding in bindings if binding.lookup.absent is Absent.ZERO),
            frozenset(binding.table for binding in bindings if isinstance(binding.grain, RowGrain)),
            why_no_periods(bound),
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
        return result

    def settle_partition(self, partition: Partition, number: int, result: TaskResult, on_missing: OnMissing) -> None:
        """Add this span's lines, figures and footnotes to a result, under the span's number."""
        lines = partition.evaluate(self.bound, self.bound.root, self.days)
        if lines.in_span.any():
            self._settle_lines(lines, number, result, on_missing)
        if on_missing is OnMissing.REFUSE and result.missing_ranges:
            return
        for code in self.bound.coded:
            self._settle_figures(partition, code, number, result)
        for text, step in self.bound.footnotes if lines.in_span.any() else ():
            condition = partition.evaluate(self.bound, step, self.days)
            holds = condition.entities_with(condition.ev.column(step) & condition.in_span)
            result.remark(number, lines.names(holds & lines.entities_with(lines.in_span)), Remark.FOOTNOTE, text)

    def _settle_lines(self, lines: Evaluation, number: int, result: TaskResult, on_missing: OnMissing) -> None:
        """Add the lines that can be computed, and say why the others cannot."""
        tag, in_span = pl.lit(number, pl.UInt32).alias("span"), lines.in_span
        result.lines.append(lines.amounts().with_columns(tag))
        is_missing = lines.ev.missing(lines.node) & in_span
        result.remark(number, lines.names(lines.entities_with(in_span & ~is_missing)), Remark.SETTLED)
        result.remark(number, lines.names(lines.entities_with(is_missing)), Remark.MISSING)
        missing = is_missing.arg_true()
        if missing.len():
            reasons, missing_inputs = explain_missing(lines, self, missing, on_missing)
            result.missing_ranges += missing_inputs
            result.missing_lines.append(lines.line_keys(reasons["tag"]).with_columns(tag, *reasons.drop("tag")))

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
                month = partition.evaluate(self.bound, step, days)
                result.remark(number, month.names(month.entities_with(month.in_span)), Remark.NOTICE, text)
                continue
            figures = partition.evaluate(bound, bound.coded[code], days)
            if not figures.in_span.any():
                continue
            result.figures.append(figures.amounts().with_columns(span=pl.lit(number, pl.UInt32), step=pl.lit(name)))
            lacking = figures.entities_with(figures.ev.missing(figures.node) & figures.in_span)
            text = f"Some figures of {name} (code {code}) lack data, and are left out"
            result.remark(number, figures.names(lacking), Remark.NOTICE, text)

    def definition(self) -> object:
        bound, entity = self.bound, self.settlement.entity
        steps = [(step.info.name, code) for code, step in bound.coded.items()], [text for text, _ in bound.footnotes]
        specs = [grid_spec(bound, node) for node in bound.outputs]
        periods = [(spec.activity, spec.carried, spec.every_hour_of) for spec in specs]
        has_own_months = self.settlement.per is not MONTH and any(step.grain is MONTH for step in bound.coded.values())
        return (
            self.settlement.name,
            self.variant_name,
            self.rules.registry.fingerprint(self.variant, bound.builds_on),
            [node.key for node in (*bound.outputs, *(in_order(bound.online) if bound.online else ()))],
            steps,
            periods,
            (entity.name, entity.register, entity.term, entity.clock),
            table_definitions(binding.table for binding in columns_that_matter(bound)),
            has_own_months and (self.settlement.first_day_decides, rules_on_all_days(self.rules, self.settlement)),
        )

    def reached_by(self, changes: StoreChanges, entities: pl.DataFrame | None) -> pl.Series:
        if entities is None:
            raise TypeError("spans on columns are settled by entity")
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


@functools.lru_cache(maxsize=4)
def _nodes_to_keep(batch: tuple[ColumnSpan, ...]) -> tuple[set[bytes], list[set[bytes]]]:
    """The keys of the nodes whose values are used more than once, and for each span those that no later span needs."""
    outputs = [node for span in batch for node in span.bound.outputs]
    last_use = {node.key: number for number, span in enumerate(batch) for node in in_order(*span.bound.outputs)}
    kept = shared_nodes(outputs) | {node.key for node in outputs}
    return kept, [{key for key in kept if last_use[key] == number} for number in range(len(batch))]
