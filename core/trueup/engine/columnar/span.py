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
from trueup.engine.columnar.partition import Evaluation, Partition, list_entities, partitions, period_of
from trueup.engine.columnar.reached import columns_that_matter, entities_reached, may_find
from trueup.engine.columnar.step_values import values_of
from trueup.engine.holes import merged
from trueup.engine.results import LINE_KEY, HolePolicy, Remark, TaskResult
from trueup.engine.span import SoughtCells, Span, table_definitions
from trueup.errors import FormulaError, InputError, Problem, TariffError
from trueup.formula.grains import MONTH, Absent, RowGrain
from trueup.formula.graph import Node, shared_nodes
from trueup.formula.inputs import ParameterByDay, RowNode
from trueup.formula.operators import ParameterValue, StepNode, StepOverflowError
from trueup.formula.time_moves import Broadcast
from trueup.formula.trace import in_order, reading
from trueup.parallel import ordered_map
from trueup.registry.column_variant import ColumnVariant
from trueup.registry.settlement import PARTICIPANT
from trueup.schema.table import LINE, SOURCE, Table
from trueup.store.differences import StoreChanges
from trueup.store.store import Store


@attrs.frozen(eq=False, kw_only=True)
class ColumnSpan(Span):
    """All spans of one kind of entity are one batch, so that a step which they share is computed once."""

    bound: ColumnVariant

    @property
    def rules_key(self) -> Hashable:
        return self.settlement.name, self.variant_name, *(node.key for node in self.bound.all_nodes)

    def unset_parameters(self) -> list[str]:
        nodes = self.bound.nodes
        return sorted({node.name for node in nodes if isinstance(node, ParameterValue) and node.value is None})

    def why_no_periods(self) -> str:
        return why_no_periods(self.bound)

    def activity_tables(self) -> Sequence[Table]:
        return grid_spec(self.bound).activity

    def tables_where_absent_is_zero(self) -> set[Table]:
        return {binding.table for binding in self.bound.bindings if binding.lookup.absent is Absent.ZERO}

    def tables_where_absent_is_none(self) -> set[Table]:
        summed = {binding.table for binding in self.bound.bindings if isinstance(binding.grain, RowGrain)}
        return summed | self.tables_where_absent_is_zero()

    @property
    def batch_key(self) -> Hashable:
        return self.settlement.entity

    @classmethod
    def entities(cls, store: Store, batch: Sequence[Self]) -> pl.DataFrame:
        specs = [grid_spec(span.bound, node) for span in batch for node in span.bound.outputs]
        activity = {table for spec in specs for table in spec.activity}
        return list_entities(store, batch[0].settlement.entity, list(activity))

    @classmethod
    def settle(
        cls,
        store: Store,
        batch: Mapping[int, Self],
        entities: pl.DataFrame | None,
        on_hole: HolePolicy = HolePolicy.REPORT,
    ) -> TaskResult:
        if entities is None:
            raise TypeError("spans on columns are settled a partition at a time")
        kept, no_longer_needed = _nodes_to_keep(tuple(batch.values()))
        result, partition = TaskResult(), Partition(store, entities, kept)
        for (number, span), keys in zip(batch.items(), no_longer_needed, strict=True):
            with span.naming_errors():
                span.settle_partition(partition, number, result, on_hole)
            partition.forget(keys)
        result.hole_ranges = list(merged(result.hole_ranges))
        return result

    def settle_partition(self, partition: Partition, number: int, result: TaskResult, on_hole: HolePolicy) -> None:
        """Add this span's lines, figures and footnotes to a result, under the span's number."""
        lines = partition.evaluate(self.bound, self.bound.root, self.days)
        if lines.in_span.any():
            self._settle_lines(lines, number, result, on_hole)
        if on_hole is HolePolicy.REFUSE and result.hole_ranges:
            return
        for code in self.bound.coded:
            self._settle_figures(partition, code, number, result)
        for text, step in self.bound.footnotes if lines.in_span.any() else ():
            condition = partition.evaluate(self.bound, step, self.days)
            holds = condition.entities_with(condition.ev.column(step) & condition.in_span)
            result.remark(number, lines.names(holds & lines.entities_with(lines.in_span)), Remark.FOOTNOTE, text)

    def _settle_lines(self, lines: Evaluation, number: int, result: TaskResult, on_hole: HolePolicy) -> None:
        """Add the lines that can be computed, and say why the others cannot."""
        tag, in_span = pl.lit(number, pl.UInt32).alias("span"), lines.in_span
        result.lines.append(lines.amounts().with_columns(tag))
        is_missing = lines.ev.missing(lines.node) & in_span
        result.remark(number, lines.names(lines.entities_with(in_span & ~is_missing)), Remark.SETTLED)
        result.remark(number, lines.names(lines.entities_with(is_missing)), Remark.MISSING)
        missing = is_missing.arg_true()
        if missing.len():
            reasons, holes = explain_missing(lines, self, missing, on_hole)
            result.hole_ranges += holes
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
            [node.key for node in (*bound.outputs, *self._online_nodes())],
            steps,
            periods,
            (entity.name, entity.register, entity.term, entity.clock),
            table_definitions(binding.table for binding in columns_that_matter(bound)),
            has_own_months and (self.settlement.first_day_decides, self.rules_on_all_days()),
        )

    def reached_by(self, changes: StoreChanges, entities: pl.DataFrame | None) -> pl.Series:
        if entities is None:
            raise TypeError("spans on columns are settled by entity")
        return entities_reached(self.bound, changes, entities)

    def step_owners(self) -> Mapping[str, object]:
        return {name: step.info.owner for name, step in self._steps_by_name().items()}

    def step_values(self, store: Store, name: str) -> Iterator[pl.DataFrame]:
        node: Node = self._steps_by_name()[name]
        if not node.grain.within(period_of(node.grain)):  # the same on all days, so it is given for each line
            node = Broadcast(node, self.settlement.per)
        keep = shared_nodes([node]) | {node.key}

        def values(entities: pl.DataFrame) -> pl.DataFrame:
            with self.naming_errors():
                return values_of(Partition(store, entities, keep).evaluate(self.bound, node, self.days))

        activity = grid_spec(self.bound, node).activity
        return ordered_map(values, partitions(list_entities(store, self.settlement.entity, activity)))

    def cells_read(self, store: Store, sought: SoughtCells, lines: pl.DataFrame | None) -> Iterator[pl.DataFrame]:
        columns = {table: set(cells["column"].unique()) for table, cells in sought.items()}

        def is_sought(node: Node) -> bool:
            if not isinstance(node, RowNode):
                return False
            return not columns.get(node.binding.table.name, set()).isdisjoint({None, node.column_name})

        def trace(entities: pl.DataFrame) -> list[pl.DataFrame]:
            with self.naming_errors():
                root = Partition(store, entities).evaluate(self.bound, self.bound.root, self.days)
                rows = root.in_span.arg_true()
                tags = root.line_keys(rows).with_columns(tag=rows)
                if lines is not None:
                    tags = tags.join(lines, on=LINE_KEY, how="semi", nulls_equal=True)
                return [
                    _sought_among(node, node.origins(root.ev, request), sought).join(tags, on="tag")
                    for node, request in reading(root.ev, root.node, tags["tag"], is_sought)
                    if isinstance(node, RowNode)
                ]

        if any(map(is_sought, self.bound.nodes)):
            entities, keys = self._entities(store), [PARTICIPANT, self.settlement.entity.name]
            entities = entities.filter(may_find(self.bound, sought))
            if lines is not None:
                entities = entities.join(lines, left_on=keys, right_on=LINE_KEY[2:], how="semi", maintain_order="left")
            for found in ordered_map(trace, partitions(entities)):
                yield from found

    def reads_parameter(self, store: Store, name: str) -> bool:
        def is_sought(node: Node) -> bool:
            return isinstance(node, ParameterValue | ParameterByDay) and node.name == name

        if any(map(is_sought, self._online_nodes())):
            return True
        outputs = [node for node in self.bound.outputs if any(map(is_sought, in_order(node)))]
        with self.naming_errors():
            for entities in partitions(self._entities(store)):
                partition = Partition(store, entities)
                for output in (partition.evaluate(self.bound, node, self.days) for node in outputs):
                    if next(reading(output.ev, output.node, output.in_span.arg_true(), is_sought), None):
                        return True
        return False

    def may_depend_unread(self, table: Table, column: str | None) -> bool:
        """The cells that set an entity's attributes and intervals matter even though no formula reads them."""
        entity = self.settlement.entity
        if table is entity.register:
            return column is None or column in {*entity.attributes, *(entity.term or ())}
        if entity.clock and table is entity.clock.table and column in (None, "seconds"):
            return True
        reads = [node for node in self._online_nodes() if isinstance(node, RowNode) and node.binding.table is table]
        return any(column in (None, node.column_name) for node in reads)

    def sees_only_own_rows(self, table: Table) -> bool:
        name = self.settlement.entity.name
        if table.owner is None or table.owner.name != name:
            return False
        return all((name, name) in binding.matched for binding in self.bound.bindings if binding.table is table)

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

    def _entities(self, store: Store) -> pl.DataFrame:
        return list_entities(store, self.settlement.entity, self.activity_tables())

    def _steps_by_name(self) -> dict[str, StepNode]:
        """A shared step goes by its own name, and also by that name after the settlement's."""
        steps = {node.info.name: node for node in in_order(*self.bound.steps.values()) if isinstance(node, StepNode)}
        return {f"{self.settlement.name}.{name}": node for name, node in steps.items() if "." not in name} | steps

    def _online_nodes(self) -> list[Node]:
        return in_order(self.bound.online) if self.bound.online else []


def _sought_among(node: RowNode, origins: pl.DataFrame, sought: SoughtCells) -> pl.DataFrame:
    """Keep the rows of `origins` in which the cell that the node read is one of the sought cells."""
    table = node.binding.table.name
    hits = origins.join(sought[table].select(SOURCE, LINE, "column"), on=[SOURCE, LINE])
    is_its_cell = pl.col("column").is_null() | (pl.col("column") == node.column_name)
    return hits.filter(is_its_cell).with_columns(table=pl.lit(table))


@functools.lru_cache(maxsize=4)
def _nodes_to_keep(batch: tuple[ColumnSpan, ...]) -> tuple[set[bytes], list[set[bytes]]]:
    """The keys of the nodes whose values are used more than once, and for each span those that no later span needs."""
    outputs = [node for span in batch for node in span.bound.outputs]
    last_use = {node.key: number for number, span in enumerate(batch) for node in in_order(*span.bound.outputs)}
    kept = shared_nodes(outputs) | {node.key for node in outputs}
    return kept, [{key for key in kept if last_use[key] == number} for number in range(len(batch))]
