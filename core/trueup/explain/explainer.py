"""Explains a line by running the steps that settled it, for its entity alone."""

import copy
import datetime as dt
from fractions import Fraction
from typing import Any, ClassVar, Protocol

import attrs
import polars as pl

from trueup.engine.columnar.span import EXPECTED_DAYS, ColumnSpan, NodeRow
from trueup.engine.needs import days_not_covered, why_not_settled
from trueup.engine.plan import never_runs, span_on
from trueup.engine.span import Cache, Span, TracedLine
from trueup.errors import InputError, Problem, nearest
from trueup.explain.column_outline import column_outline
from trueup.explain.columnar import ColumnExplainer
from trueup.explain.entity_groups import EntityGroups
from trueup.explain.explanation import Explanation
from trueup.explain.plain import PlainStepWriter
from trueup.explain.plain_outline import plain_outline
from trueup.explain.records import ExplainedLine, ExplainedStep, OutlineStep, ParameterUse
from trueup.explain.when import Focus, When
from trueup.explain.why_zero import why_zero
from trueup.formula.grains import HOUR, MONTH
from trueup.formula.operators import StepNode
from trueup.formula.render import value_text
from trueup.formula.trace import in_order
from trueup.registry.binder import NotInForceError
from trueup.registry.settlement import Settlement, tables_used
from trueup.schema import calendar
from trueup.schema.columns import fold
from trueup.store.store import Store
from trueup.tariffs.rules import Rules


class StepWriter(Protocol):
    """Turns the `trace` of a `TracedLine` into steps.

    Unless `opens_every_line`, only the largest of a day's lines gets its steps written out.
    """

    opens_every_line: ClassVar[bool]

    def steps(self, trace: Any, focus: Focus) -> list[ExplainedStep]: ...
    def why_zero(self, trace: Any) -> list[str]: ...


@attrs.frozen
class ColumnStepWriter:
    explainer: ColumnExplainer
    opens_every_line: ClassVar[bool] = False

    def steps(self, trace: NodeRow, focus: Focus) -> list[ExplainedStep]:
        return self.explainer.steps(trace.evaluation.node, trace.row, focus)

    def why_zero(self, trace: NodeRow) -> list[str]:
        return why_zero(self.explainer, trace.evaluation.node, trace.row)


class Explainer:
    """Explains lines of one store under one tariff."""

    def __init__(self, store: Store, rules: Rules) -> None:
        self.store, self.rules = store, rules
        self._cache: Cache = {}
        self._groups = EntityGroups(store)
        self._known: dict[object, list[tuple[str, str]]] = {}

    def under(self, rules: Rules) -> "Explainer":
        """An explainer under another tariff. The two share what they expect, and what they have computed."""
        other = copy.copy(self)
        other.rules = rules
        return other

    def expect(self, lines: pl.DataFrame) -> None:
        """Say which lines are about to be explained, in order, so that they can share the work."""
        self._groups.expect(lines.select("participant", "entity").iter_rows())
        days = lines.group_by("participant", "entity", "settlement").agg(pl.col("operating_day").unique())
        self._cache[EXPECTED_DAYS] = {row[:3]: row[3] for row in days.iter_rows()}

    def explain(
        self,
        settlement: Settlement,
        entity: str,
        when: When,
        participant: str | None = None,
        *,
        everything: bool = False,
    ) -> Explanation:
        day = when.day.replace(day=1) if settlement.per is MONTH else when.day
        period = {MONTH: f"{day:%Y-%m}", HOUR: str(when)}.get(settlement.per, str(day))
        entity = self.proper_name(settlement, entity)
        explanation = Explanation(settlement.name, settlement.title, participant or "", entity=entity, when=period)
        span = self._span_on(settlement, day, explanation)
        if span is None:
            return explanation
        explanation.variant, explanation.why_variant = span.variant_name, self._why_variant(span, day)
        if span.variant.note:
            explanation.remarks.append(span.variant.note)
        if reason := self._why_not_settled(span):
            explanation.remarks.append(f"Not settled, which is not the same as zero: {reason}.")
            return explanation
        self._add_lines(span, explanation, when.focus, everything)
        if not explanation.lines:
            tables = ", ".join(table.name for table in span.activity_tables())
            explanation.remarks.append(f"There is no line: nothing in {tables} gives {entity} any activity then.")
        if all(line.amount is not None for line in explanation.lines):
            total = sum((Fraction(line.amount or 0) for line in explanation.lines), Fraction())
            explanation.total = value_text(total, unit="$")
        parameters = [self.rules.registry.parameters[name] for name in span.bound.parameters]
        explanation.parameters = [ParameterUse.of(used, self.rules.setting(used, day)) for used in parameters]
        explanation.readings = _readings(span)
        return explanation

    def column_span(self, settlement: str, day: dt.date) -> tuple[ColumnSpan | None, list[str]]:
        """A settlement's span on a day, if it works on columns and can be settled; and the sentences on its variant."""
        known = self.rules.registry.settlement(settlement)
        span = self._span_on(known, day, Explanation(settlement, "", "", "", ""))
        if not isinstance(span, ColumnSpan) or self._why_not_settled(span):
            return None, []
        variant = f"Variant {span.variant_name}: {self._why_variant(span, day)}"
        return span, [variant, *filter(None, [span.variant.note])]

    def trace_lines(self, span: Span, entity: str, participant: str, hour: int | None) -> list[TracedLine]:
        """An entity's lines in a span, or in one hour of it, computed again."""
        traced = self._groups.trace_lines(span, entity, participant, hour) if isinstance(span, ColumnSpan) else None
        return traced or span.trace_lines(self.store, entity, participant, hour, self._cache)

    def proper_name(self, settlement: Settlement, entity: str) -> str:
        """An entity's name as the ledger has it, for one given as a letter or a code."""
        for variant in self.rules.registry.variants[settlement.name].values():
            for table in tables_used(variant):
                column = table.by_name.get(settlement.entity.name)
                if column and fold(entity) in (spellings := dict(column.spellings)):
                    return spellings[fold(entity)]
        return entity

    def _span_on(self, settlement: Settlement, day: dt.date, explanation: Explanation) -> Span | None:
        """The settlement's span on a day. If there is none, a remark in the explanation says why."""
        try:
            span = span_on(self.rules, settlement, day)
        except NotInForceError as error:
            explanation.remarks.append(f"There is no line: it builds on {error}, which did not exist then.")
            return None
        if span is None:
            ranges = " and ".join(str(s.days) for s in self.rules.timeline(settlement))
            reason = f"did not exist then; it runs {ranges}" if ranges else never_runs(self.rules, settlement)
            explanation.remarks.append(f"There is no line: {settlement.name} {reason}.")
        return span

    def _why_not_settled(self, span: Span) -> str:
        day = span.days.earliest
        reason = why_not_settled(span, self.store) or days_not_covered(span, self.store, [day]).get(day, "")
        return reason and f"it {reason}"

    def _why_variant(self, span: Span, day: dt.date) -> str:
        tariff = self.rules.tariff
        chosen = tariff.selection(span.settlement, day)
        if chosen is None:
            return ""
        how = f"selected by tariff {chosen.set_by}" if chosen.set_by else f"in force under tariff {tariff.name}"
        follows = f"it follows {span.settlement.follows.name}, " if span.settlement.follows else ""
        as_of = f" Every day of this run has the rules of {tariff.rules_as_of}." if tariff.rules_as_of else ""
        dates = "" if chosen.basis == "stated" else f"; those dates are {chosen.basis}"
        rule = f" Its rule: {span.variant.source}." if span.variant.source != chosen.source else ""
        return f"{follows}{how}, {chosen.days}{dates}. Source: {chosen.source}.{rule}{as_of}"

    def _add_lines(self, span: Span, explanation: Explanation, focus: Focus, everything: bool) -> None:
        known = self._known_entities(span)
        if known is not None:
            explanation.participant = _participant_of(explanation, known)
        hour = focus[0] - focus[0] % calendar.HOUR if focus and span.settlement.per is HOUR else None
        traced = self.trace_lines(span, explanation.entity, explanation.participant, hour)
        if not traced:
            return
        holders = [(line.participant, explanation.entity) for line in traced]
        explanation.participant = _participant_of(explanation, holders)
        writer = self._writer(span, traced[0].trace, everything)
        largest = max(traced, key=lambda line: abs(line.cents or 0))
        opened = traced if everything or writer.opens_every_line else [largest]
        for line in traced:
            period = calendar.iso(line.hour) if line.hour else explanation.when
            amount = None if line.cents is None else value_text(Fraction(line.cents, 100), unit="$")
            why = writer.why_zero(line.trace) if line.cents == 0 else line.why_missing
            steps = writer.steps(line.trace, focus) if line in opened else []
            outline = self._outline(writer, line.trace, focus) if line is largest else []
            explanation.lines.append(ExplainedLine(period, line.hour, amount, why=why, steps=steps, outline=outline))

    def _outline(self, writer: StepWriter, trace: Any, focus: Focus) -> list[OutlineStep]:
        if isinstance(writer, ColumnStepWriter):
            return column_outline(writer.explainer, trace.evaluation.node, trace.row, focus)
        return plain_outline(trace, self.store)

    def _known_entities(self, span: Span) -> list[tuple[str, str]] | None:
        if not isinstance(span, ColumnSpan):
            return span.known_entities(self.store, self._cache)
        key = span.settlement.entity, span.activity_tables()
        if key not in self._known:
            self._known[key] = span.known_entities(self.store, self._cache)
        return self._known[key]

    def _writer(self, span: Span, trace: object, everything: bool) -> StepWriter:
        if isinstance(trace, NodeRow):
            return ColumnStepWriter(ColumnExplainer(trace.evaluation.ev, trace.evaluation.grid, span, everything))
        return PlainStepWriter(self.store, everything)


def _participant_of(explanation: Explanation, known: list[tuple[str, str]]) -> str:
    """The participant that holds the entity, among `known` pairs of participant and entity."""
    owners = sorted({participant for participant, entity in known if entity == explanation.entity})
    if not owners:
        cause = f"{explanation.settlement} has no entity named {explanation.entity!r} in this run"
        raise InputError(Problem(cause, nearest(explanation.entity, (entity for _, entity in known))))
    if explanation.participant and explanation.participant not in owners:
        cause = f"{explanation.entity} is not held by {explanation.participant!r}"
        raise InputError(Problem(cause, nearest(explanation.participant, owners)))
    if not explanation.participant and len(owners) > 1:
        cause = f"{explanation.entity} is shared by {', '.join(owners[:20])}"
        raise InputError(Problem(cause, "Say whose line you want with --participant."))
    return explanation.participant or owners[0]


def _readings(span: Span) -> list[str]:
    """Every reading that the rule rests on, also those of steps that this explanation does not show."""
    steps = [node.info for node in in_order(*span.bound.outputs[:1]) if isinstance(node, StepNode)]
    readings = {step.reading: step.name for step in span.variant.steps.values() if step.reading}
    readings |= {step.reading: step.name for step in steps if step.reading}
    return [*(f"{name}: {reading}" for reading, name in readings.items()), *span.settlement.readings]
