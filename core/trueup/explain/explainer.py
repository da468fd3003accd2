"""Explains a line by running the steps that settled it, for its entity alone."""

import copy
import datetime as dt
from fractions import Fraction

from trueup.engine.columnar.span import ColumnSpan
from trueup.engine.market import Market
from trueup.engine.needs import days_not_covered, why_not_settled
from trueup.engine.plan import never_runs, span_on
from trueup.engine.span import Span
from trueup.errors import InputError, Problem, nearest
from trueup.explain.calculation import ParameterUse
from trueup.explain.explained_line import ExplainedLine
from trueup.explain.explanation import Explanation
from trueup.explain.full import full_steps
from trueup.explain.line_summary import HOUR_FROM
from trueup.explain.outline import outline
from trueup.explain.short import with_clock_times
from trueup.explain.tracing import TracedLine, Tracer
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


class Explainer:
    """Explains lines of one store under one tariff."""

    def __init__(self, store: Store, rules: Rules) -> None:
        self.store, self.rules, self.tracer, self._market = store, rules, Tracer(store), Market(store)

    def under(self, rules: Rules) -> "Explainer":
        """An explainer under another tariff. The two share what they expect, and what they have computed."""
        other = copy.copy(self)
        other.rules = rules
        return other

    def explain(
        self,
        settlement: Settlement,
        entity: str,
        when: When,
        participant: str | None = None,
        *,
        everything: bool = False,
    ) -> Explanation:
        if when.is_month and settlement.per is not MONTH:
            cause = (
                f"{settlement.name} has a line for each {settlement.per.name}, and {when.day:%Y-%m} is a whole month"
            )
            raise InputError(Problem(cause, "Give a day. `trueup show RUN --by day` lists those that have lines."))
        day = when.day.replace(day=1) if settlement.per is MONTH else when.day
        period = {MONTH: f"{day:%Y-%m}", HOUR: str(when)}.get(settlement.per, str(day))
        entity = self.proper_name(settlement, entity)
        explanation = Explanation(settlement.name, settlement.title, participant or "", entity=entity, when=period)
        explanation.inputs = self.store.contents
        span = self.span_for(settlement, day, explanation)
        if span is None:
            return explanation
        with span.naming_errors():
            self._add_lines(span, explanation, when.focus, everything)
        if not explanation.lines:
            tables = ", ".join(table.name for table in span.needs().activity)
            explanation.remarks.append(f"There is no line: nothing in {tables} gives {entity} any activity then.")
        if all(line.amount is not None for line in explanation.lines):
            total = sum((Fraction(line.amount or 0) for line in explanation.lines), Fraction())
            explanation.total = value_text(total, unit="$")
        parameters = [self.rules.registry.parameters[name] for name in span.bound.parameters]
        explanation.parameters = [ParameterUse.of(used, self.rules.setting(used, day)) for used in parameters]
        explanation.readings_of_the_rule = list(settlement.readings)
        explanation.readings = [*_readings_of_steps(span), *settlement.readings]
        return explanation

    def span_for(self, settlement: Settlement, day: dt.date, explanation: Explanation) -> Span | None:
        """The settlement's span on a day, if it can be settled. The explanation is given its variant, or why not."""
        span = self._span_on(settlement, day, explanation)
        if span is None:
            return None
        explanation.variant, explanation.why_variant = span.variant_name, self._why_variant(span, day)
        explanation.remarks += [span.variant.note] if span.variant.note else []
        if reason := why_not_settled(span, self.store) or days_not_covered(span, self.store, [day]).get(day):
            explanation.remarks.append(f"Not settled, which is not the same as zero: it {reason}.")
            return None
        return span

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
            span = span_on(self.rules, settlement, day, self._market)
        except NotInForceError as error:
            explanation.remarks.append(f"There is no line: it builds on {error}, which did not exist then.")
            return None
        if span is None:
            ranges = " and ".join(str(s.days) for s in self.rules.timeline(settlement))
            reason = f"did not exist then; it runs {ranges}" if ranges else never_runs(self.rules, settlement)
            explanation.remarks.append(f"There is no line: {settlement.name} {reason}.")
        return span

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
        known = self.tracer.known_entities(span)
        if known is not None:
            explanation.participant = _participant_of(explanation, known)
        hour = focus[0] - focus[0] % calendar.HOUR if focus and span.settlement.per is HOUR else None
        traced = self.tracer.lines(span, explanation.entity, explanation.participant, hour)
        if not traced:
            return
        holders = [(line.participant, explanation.entity) for line in traced]
        explanation.participant = _participant_of(explanation, holders)
        largest = max(traced, key=lambda line: abs(line.cents or 0))
        for line in traced:
            amount = None if line.cents is None else value_text(Fraction(line.cents, 100), unit="$")
            explained = ExplainedLine(calendar.iso(line.hour) if line.hour else explanation.when, line.hour, amount)
            explained.calculation = line.calculation
            if line.cents == 0 and (reasons := why_zero(line.calculation)):
                explained.why, explained.kind_of_why = list(map(str, reasons)), reasons[0].kind
            elif line.cents is None:
                explained.why, explained.kind_of_why = line.why_missing, "missing"
            if everything or line is largest or not isinstance(span, ColumnSpan):
                explained.steps = full_steps(line.calculation, focus, everything=everything)
            if line is largest:
                explained.outline = list(outline(line.calculation, focus))
            explanation.lines.append(explained)
        _summarise(explanation, traced, largest)


def _summarise(explanation: Explanation, lines: list[TracedLine], largest: TracedLine) -> None:
    """Of several hours, the sentence is about the largest. So is the table, unless each hour is one row of it."""
    known = [line for line in lines if line.cents is not None]
    if largest.cents is None:
        explanation.summary = "There is no amount, which is not the same as zero: an input is missing."
        return
    summary = largest.summary()
    explanation.summary, explanation.columns, explanation.rows = summary.sentence, [*summary.headings], summary.rows
    if len(lines) > 1 and largest.hour:
        hour = with_clock_times(calendar.iso(largest.hour), explanation.when)
        explanation.summary = f"In the hour from {hour}{', the largest' * bool(largest.cents)}: {summary.sentence}"
        if summary.headings[0] == HOUR_FROM and len(known) == len(lines):
            explanation.rows = [row for line in lines for row in line.summary().rows]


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


def _readings_of_steps(span: Span) -> list[str]:
    """Every reading that the rule rests on, also those of steps that this explanation does not show."""
    steps = [node.info for node in in_order(*span.bound.outputs[:1]) if isinstance(node, StepNode)]
    readings = {step.reading: step.name for step in span.variant.steps.values() if step.reading}
    readings |= {step.reading: step.name for step in steps if step.reading}
    return [f"{name}: {reading}" for reading, name in readings.items()]
