"""Explains a line by running the steps that settled it, for its entity alone."""

from __future__ import annotations

import datetime as dt
import functools
from fractions import Fraction

import polars as pl

from trueup.engine.activity import layout_of, plain_activity
from trueup.engine.book import Line
from trueup.engine.columnar import Partition, blaming, compiled_of, list_entities, within_days
from trueup.engine.missing import explain_missing
from trueup.engine.plain import PlainJob
from trueup.engine.plan import Job, job_on, never_runs
from trueup.errors import InputError, Problem, nearest
from trueup.explain.columnar import Worker
from trueup.explain.explanation import Explanation
from trueup.explain.plain import plain_steps, why_plain_zero
from trueup.explain.records import LineWorking, ParameterUse
from trueup.explain.when import Focus, When
from trueup.explain.why_zero import why_zero
from trueup.formula.grains import HOUR, MONTH
from trueup.formula.operators import Named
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
        job = self._job(settlement, day, found)
        if job is None:
            return found
        found.variant, found.why_variant = job.variant_name, self._why_variant(job, day)
        found.remarks += [job.variant.note] if job.variant.note else []
        if lacking := [table.name for table in settlement.needed_tables if not self.store.has(table)]:
            found.remarks.append(f"Not settled, which is not the same as zero: it needs {', '.join(lacking)}.")
            return found
        if unknown := job.unset_parameters:
            found.remarks.append(
                f"Not settled, which is not the same as zero: no value of {', '.join(unknown)} is on file for this day."
            )
            return found
        with blaming(job):
            (self._columns if job.compiled else self._plain)(job, found, when.focus, everything)
        if not found.lines:
            tables = ", ".join(
                table.name
                for table in (layout_of(job.compiled).activity if job.compiled else plain_activity(job.variant))
            )
            found.remarks.append(f"There is no line: nothing in {tables} gives {found.entity} any activity then.")
        if all(line.amount is not None for line in found.lines):
            found.total = value_text(sum((Fraction(line.amount or 0) for line in found.lines), Fraction()), unit="$")
        parameters = [self.rules.registry.parameters[name] for name in job.parameters]
        found.parameters = [ParameterUse.of(parameter, self.rules.setting(parameter, day)) for parameter in parameters]
        found.readings = _readings(job)
        return found

    def proper_name(self, settlement: Settlement, entity: str) -> str:
        """An entity's name as the ledger has it, for one given as a letter or a code."""
        for variant in self.rules.registry.variants[settlement.name].values():
            for table in tables_used(variant):
                column = table.by_name.get(settlement.entity.name)
                if column and fold(entity) in (spellings := dict(column.spellings)):
                    return spellings[fold(entity)]
        return entity

    def _job(self, settlement: Settlement, day: dt.date, found: Explanation) -> Job | None:
        try:
            job = job_on(self.rules, settlement, day)
        except NotInForceError as error:
            found.remarks.append(f"There is no line: it builds on {error}, which did not exist then.")
            return None
        if job is None:
            ranges = " and ".join(str(s.days) for s in self.rules.timeline(settlement))
            reason = f"did not exist then; it runs {ranges}" if ranges else never_runs(self.rules, settlement)
            found.remarks.append(f"There is no line: {settlement.name} {reason}.")
        return job

    def _why_variant(self, job: Job, day: dt.date) -> str:
        tariff = self.rules.tariff
        chosen = tariff.selection(job.settlement, day)
        if chosen is None:
            return ""
        how = f"selected by tariff {chosen.set_by}" if chosen.set_by else f"in force under tariff {tariff.name}"
        follows = f"it follows {job.settlement.follows.name}, " if job.settlement.follows else ""
        as_of = f" Every day of this run has the rules of {tariff.rules_as_of}." if tariff.rules_as_of else ""
        dates = "" if chosen.basis == "stated" else f"; those dates are {chosen.basis}"
        rule = f" Its rule: {job.variant.source}." if job.variant.source != chosen.source else ""
        return f"{follows}{how}, {chosen.days}{dates}. Source: {chosen.source}.{rule}{as_of}"

    def _columns(self, job: Job, found: Explanation, focus: Focus, everything: bool) -> None:
        compiled, kind = compiled_of(job), job.settlement.entity
        layout, root = layout_of(compiled), compiled.root
        entities = self._entities(kind, layout.activity)
        listed = self.store.read(kind.register) if kind.register else entities
        found.participant = _whose(found, listed.select(PARTICIPANT, entity=kind.name).rows())
        entities = entities.filter(pl.col(kind.name) == found.entity, pl.col(PARTICIPANT) == found.participant)
        if entities.is_empty():
            return
        key = kind, found.participant, found.entity
        self._partitions = {key: self._partitions.get(key) or Partition(self.store, entities)}
        ev, frame = self._partitions[key].evaluator(job, root)
        rows = within_days(ev, frame, root.grain, job.first, job.last)
        if focus and root.grain is HOUR:
            rows &= frame.starts(HOUR) == focus[0] - focus[0] % calendar.HOUR
        worker, lines = Worker(ev, frame, job, everything), {}
        for row in rows.arg_true():
            value = ev.at(root, row)
            hour = frame.starts(HOUR)[row] if root.grain is HOUR else None
            line = lines[row] = LineWorking(
                worker.period(root.grain, row), hour, None if value is None else worker.text(root, row)
            )
            if value is None:
                reasons, _ = explain_missing(frame, job, root, pl.Series([row], dtype=pl.UInt32))
                line.why = reasons["cause"].to_list()
            elif value == 0:
                line.why = why_zero(worker, root, row)
        for row in _to_open(lines, everything):
            lines[row].steps = worker.steps(root, row, focus)
        found.lines = list(lines.values())

    def _plain(self, job: Job, found: Explanation, focus: Focus, everything: bool) -> None:
        runner = PlainJob(self.store, job)
        listed: list[Line] = [line for day in runner.days() for line in runner.lines(day)]
        register = job.settlement.entity.register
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
                found.lines.append(LineWorking(period, line.hour, amount, None, why, steps))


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


def _to_open(lines: dict[int, LineWorking], everything: bool) -> list[int]:
    """The lines whose working is given: all, or else the largest."""
    if everything or not lines:
        return list(lines)
    return [max(lines, key=lambda row: abs(Fraction(lines[row].amount or 0)))]


def _readings(job: Job) -> list[str]:
    """Every reading that the rule rests on, whether or not the periods that were opened met it."""
    steps = [node.info for node in job.compiled.nodes if isinstance(node, Named)] if job.compiled else []
    readings = {step.reading: step.name for step in job.variant.steps.values() if step.reading}
    readings |= {step.reading: step.name for step in steps if step.reading}
    return [*(f"{name}: {reading}" for reading, name in readings.items()), *job.settlement.readings]
