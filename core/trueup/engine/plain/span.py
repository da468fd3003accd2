"""A span whose steps are in plain Python. Its entities may depend on each other, so it is settled whole, once."""

import datetime as dt
from collections.abc import Hashable, Iterator, Mapping
from typing import Self

import attrs
import polars as pl

from trueup.engine.activity import plain_activity
from trueup.engine.dependencies import rules_on_all_days
from trueup.engine.plain.calls import Call, Line, MissingError, NotSettledError
from trueup.engine.plain.runner import PlainRunner
from trueup.engine.results import (
    DETAILED_LINES,
    FIGURES,
    MISSING_LINES,
    WHOLE_SPAN,
    MissingInput,
    OnMissing,
    Remark,
    TaskResult,
)
from trueup.engine.span import Needs, Span
from trueup.registry.plain_variant import LINES_STEP
from trueup.registry.settlement import AMOUNT
from trueup.registry.steps import Step
from trueup.schema import calendar
from trueup.store.differences import StoreChanges


@attrs.frozen(eq=False, kw_only=True)
class PlainSpan(Span):
    """Everything that it knows of a line comes from running the steps, and from the record of what they read."""

    def runner(self) -> PlainRunner:
        return PlainRunner(self)

    @property
    def rules_key(self) -> Hashable:
        # A step may ask for any day's rules, so whole timelines must agree.
        return self.settlement.name, self.variant_name, rules_on_all_days(self.rules, self.settlement)

    def needs(self) -> Needs:
        known, day = self.rules.registry.parameters, self.days.earliest
        unset = [name for name in self.bound.parameters if not self.rules.setting(known[name], day)]
        return Needs(plain_activity(self.variant), unset)

    @classmethod
    def settle(cls, batch: Mapping[int, Self], entities: pl.DataFrame | None, on_missing: OnMissing) -> TaskResult:
        ((number, span),) = batch.items()
        runner, result = span.runner(), TaskResult()
        lines, figures, missing = [], [], list[tuple[object, ...]]()
        remarks: set[tuple[Remark, str]] = set()
        own_days = set(runner.own_days())
        for day in runner.days():
            if isinstance(error := runner.run(LINES_STEP, day).error, NotSettledError):
                missing.append((number, *line_key(day), str(error), False))
                continue
            if not runner.lines(day) and day in own_days:
                remarks.add((Remark.SETTLED, ""))
            for line in runner.lines(day):
                figures += [(number, *figure) for figure in _figures(runner, line)]
                call = runner.run(AMOUNT, line)
                if call.error is None:
                    remarks.add((Remark.SETTLED, ""))
                    if any(values := (runner.billed_cents(line, call), *runner.details(line))):
                        lines.append((number, *line_key(line), *values))
                    continue
                missing.append((number, *line_key(line), str(call.error), isinstance(call.error, MissingError)))
                if isinstance(call.error, MissingError):
                    problem = attrs.evolve(call.error.problem, file=runner.store.only_file(call.error.table))
                    result.missing_inputs.append(MissingInput(call.error.table, problem))
            figures += [(number, *figure) for figure in _figures(runner, day)]
        result.lines.append(pl.DataFrame(lines, schema=DETAILED_LINES, orient="row"))
        result.figures.append(pl.DataFrame(figures, schema=FIGURES, orient="row"))
        result.missing_lines.append(pl.DataFrame(missing, schema=MISSING_LINES, orient="row"))
        if runner.days() and all(runner.gave_nothing(day) for day in runner.days()):
            fix = "Return a list of Lines, or [] for none"
            raise span.plugin_error(f"step {span.settlement.name}.lines gives None on every day. {fix}")
        if missing:
            remarks.add((Remark.MISSING, ""))
        remarks |= {(Remark.NOTICE, text) for text in runner.session.notices}
        for text, days in runner.session.notices_about_days.items():
            if days:
                remarks.add((Remark.NOTICE, f"{text}: {calendar.days_text(days)}"))
        remarks |= {(Remark.CONSULTED, day.isoformat()) for day in runner.session.days_consulted}
        elsewhere = ((day, table) for day, table in runner.session.sought if not day or day not in span.days)
        remarks |= {(Remark.SOUGHT, f"{day or ''} {table}") for day, table in elsewhere}
        for kind, text in remarks:
            result.remark(number, WHOLE_SPAN, kind, text)
        return result

    def definition(self) -> object:
        return (code := self.code_behind()) and (self.rules_key, code)

    def reached_by(self, changes: StoreChanges, entities: pl.DataFrame | None) -> pl.Series:
        return pl.Series([self.any_row_differs(changes)])


def line_key(subject: Line | dt.date) -> tuple[dt.date, int | None, str, str]:
    """The day, hour, participant and entity of a line, or of what all of a day's lines share."""
    if isinstance(subject, Line):
        return subject.day, subject.hour, subject.participant, subject.entity
    return subject, None, "", ""


def is_about_a_line(step: Step) -> bool:
    """By convention its argument is then named `line`. Any other step with one argument is about a day."""
    return step.arguments[1:] == ["line"]


def _shown_calls(runner: PlainRunner, subject: Line | dt.date) -> Iterator[Call]:
    """Run the steps that statements show for a line, or for a day."""
    for step in runner.shown_steps:
        if is_about_a_line(step) == isinstance(subject, Line):
            yield runner.run(step.name, subject)


def _figures(runner: PlainRunner, subject: Line | dt.date) -> Iterator[tuple[object, ...]]:
    for call in _shown_calls(runner, subject):
        if call.error is None:
            yield *line_key(subject), f"{runner.span.settlement.name}.{call.step.name}", runner.cents(call)
