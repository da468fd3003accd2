"""Explains a line by running the steps that settled it, for its entity alone."""

from __future__ import annotations

import datetime as dt
import functools
from fractions import Fraction

import polars as pl

from trueup.engine.activity import grid_spec, plain_activity
from trueup.engine.columnar.missing import explain_missing
from trueup.engine.columnar.partition import Partition, compiled_of, list_entities, naming_errors, within_days
from trueup.engine.plain.book import Line
from trueup.engine.plain.span import PlainRunner
from trueup.engine.plan import Span, never_runs, span_on
from trueup.errors import InputError, Problem, nearest
from trueup.explain.columnar import ColumnExplainer
from trueup.explain.explanation import Explanation
from trueup.explain.plain import plain_steps, why_plain_zero
from trueup.explain.records import ExplainedLine, ParameterUse
from trueup.explain.when import Focus, When
from trueup.explain.why_zero import why_zero
from trueup.formula.grains import HOUR, MONTH
from trueup.formula.operators import StepNode
from trueup.formula.render import value_text
from trueup.registry.binder import NotInForceError
from trueup.registry.settlement import AMOUNT, PARTICIPANT, Settlement, tables_used
from trueup.schema import calendar
from trueup.schema.columns import fold
from trueup.store.store import Store
from trueup.tariffs.tariff import Rules


class Explainer:
    """Explains lines of one store under one tariff."""

    def __init__(self, store: Store, rules: Rules) -> None:
        self.store, self.rules = store, rules
        self._entities = functools.cache(functools.partial(list_entities, store))
        self._partitions: dict[object, Partition] = {}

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
        told = f"{day:%Y-%m}" if settlement.per is MONTH else str(when if settlement.per is HOUR else day)
        found = Explanation(
            settlement.name, settlement.title, participant or "", self.proper_name(settlement, entity), told
        )
        span = self._job(settlement, day, found)
        if span is None:
            return found
        found.variant, found.why_variant = span.variant_name, self._why_variant(span, day)
        found.remarks += [span.variant.note] if span.variant.note else []
        if lacking := [table.name for table in settlement.needed_tables if not self.store.has(table)]:
            found.remarks.append(f"Not settled, which is not the same as zero: it needs {', '.join(lacking)}.")
            return found
        if unknown := span.unset_parameters:
            found.remarks.append(
                f"Not settled, which is not the same as zero: no value of {', '.join(unknown)} is on file for this day."
            )
            return found
        with naming_errors(span):
            (self._columns if span.compiled else self._plain)(span, found, when.focus, everything)
        if not found.lines:
            tables = ", ".join(
                table.name
                for table in (grid_spec(span.compiled).activity if span.compiled else plain_activity(span.variant))
            )
            found.remarks.append(f"There is no line: nothing in {tables} gives {found.entity} any activity then.")
        if all(line.amount is not None for line in found.lines):
            found.total = value_text(sum((Fraction(line.amount or 0) for line in found.lines), Fraction()), unit="$")
        parameters = [self.rules.registry.parameters[name] for name in span.parameters]
        found.parameters = [ParameterUse.of(parameter, self.rules.setting(parameter, day)) for parameter in parameters]
        found.readings = _readings(span)
        return found

    def proper_name(self, settlement: Settlement, entity: str) -> str:
        """An entity's name as the ledger has it, for one given as a letter or a code."""
        for variant in self.rules.registry.variants[settlement.name].values():
            for table in tables_used(variant):
                column = table.by_name.get(settlement.entity.name)
                if column and fold(entity) in (spellings := dict(column.spellings)):
                    return spellings[fold(entity)]
        return entity

    def _job(self, settlement: Settlement, day: dt.date, found: Explanation) -> Span | None:
        try:
            span = span_on(self.rules, settlement, day)
        except NotInForceError as error:
            found.remarks.append(f"There is no line: it builds on {error}, which did not exist then.")
            return None
        if span is None:
            ranges = " and ".join(str(s.days) for s in self.rules.timeline(settlement))
            reason = f"did not exist then; it runs {ranges}" if ranges else never_runs(self.rules, settlement)
            found.remarks.append(f"There is no line: {settlement.name} {reason}.")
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

    def _columns(self, span: Span, found: Explanation, focus: Focus, everything: bool) -> None:
        compiled, kind = compiled_of(span), span.settlement.entity
        spec, root = grid_spec(compiled), compiled.root
        entities = self._entities(kind, spec.activity)
        listed = self.store.read(kind.register) if kind.register else entities
        found.participant = _whose(found, listed.select(PARTICIPANT, entity=kind.name).rows())
        entities = entities.filter(pl.col(kind.name) == found.entity, pl.col(PARTICIPANT) == found.participant)
        if entities.is_empty():
            return
        key = kind, found.participant, found.entity
        self._partitions = {key: self._partitions.get(key) or Partition(self.store, entities)}
        ev, grid = self._partitions[key].evaluator(span, root)
        rows = within_days(ev, grid, root.grain, span.first, span.last)
        if focus and root.grain is HOUR:
            rows &= grid.starts(HOUR) == focus[0] - focus[0] % calendar.HOUR
        explainer, lines = ColumnExplainer(ev, grid, span, everything), {}
        for row in rows.arg_true():
            value = ev.at(root, row)
            hour = grid.starts(HOUR)[row] if root.grain is HOUR else None
            line = lines[row] = ExplainedLine(
                explainer.period(root.grain, row), hour, None if value is None else explainer.text(root, row)
            )
            if value is None:
                reasons, _ = explain_missing(grid, span, root, pl.Series([row], dtype=pl.UInt32))
                line.why = reasons["cause"].to_list()
            elif value == 0:
                line.why = why_zero(explainer, root, row)
        for row in _to_open(lines, everything):
            lines[row].steps = explainer.steps(root, row, focus)
        found.lines = list(lines.values())

    def _plain(self, span: Span, found: Explanation, focus: Focus, everything: bool) -> None:
        runner = PlainRunner(self.store, span)
        listed: list[Line] = [line for day in runner.days() for line in runner.lines(day)]
        register = span.settlement.entity.register
        known = [(line.participant, line.entity) for line in listed]
        known += self.store.read(register).select(PARTICIPANT, entity=register.key_names[0]).rows() if register else []
        if not register and not any(
            entity == found.entity and found.participant in ("", whose) for whose, entity in known
        ):
            return
        found.participant = _whose(found, known)
        for line in listed:
            in_focus = not focus or line.hour is None or 0 <= focus[0] - line.hour < calendar.HOUR
            if (line.participant, line.entity) == (found.participant, found.entity) and in_focus:
                call = runner.run(AMOUNT, line)
                cents = None if call.error else runner.cents(call)
                amount = None if cents is None else value_text(Fraction(cents, 100), unit="$")
                why = [str(call.error)] if call.error else [] if cents else why_plain_zero(call)
                steps = plain_steps(call, self.store, everything=everything)
                period = calendar.iso(line.hour) if line.hour else found.when
                found.lines.append(ExplainedLine(period, line.hour, amount, None, why, steps))


def _whose(found: Explanation, known: list[tuple[str, str]]) -> str:
    """The participant that an entity belongs to."""
    owners = sorted({participant for participant, entity in known if entity == found.entity})
    if not owners:
        cure = nearest(found.entity, (entity for _, entity in known))
        raise InputError(Problem(f"{found.settlement} has no entity named {found.entity!r} in this run", cure))
    if found.participant and found.participant not in owners:
        raise InputError(
            Problem(f"{found.entity} is not held by {found.participant!r}", nearest(found.participant, owners))
        )
    if not found.participant and len(owners) > 1:
        cause = f"{found.entity} is shared by {', '.join(owners[:20])}"
        raise InputError(Problem(cause, "Say whose line you want with --participant."))
    return found.participant or owners[0]


def _to_open(lines: dict[int, ExplainedLine], everything: bool) -> list[int]:
    """The lines whose working is given: all, or else the largest."""
    if everything or not lines:
        return list(lines)
    return [max(lines, key=lambda row: abs(Fraction(lines[row].amount or 0)))]


def _readings(span: Span) -> list[str]:
    """Every reading that the rule rests on, whether or not the periods that were opened met it."""
    steps = [node.info for node in span.compiled.nodes if isinstance(node, StepNode)] if span.compiled else []
    readings = {step.reading: step.name for step in span.variant.steps.values() if step.reading}
    readings |= {step.reading: step.name for step in steps if step.reading}
    return [*(f"{name}: {reading}" for reading, name in readings.items()), *span.settlement.readings]
