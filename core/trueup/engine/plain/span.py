"""Settles spans whose steps are in plain Python. They are small, may span entities, and run once."""

from __future__ import annotations

import contextlib
import datetime as dt
from collections.abc import Collection, Iterator
from decimal import Decimal
from fractions import Fraction

import attrs
import polars as pl

from trueup.engine.activity import plain_activity, term_days
from trueup.engine.columnar.missing import file_of
from trueup.engine.months import days_of_rules
from trueup.engine.plain.book import Book, BookSession, Call, Line, MissingError, NotSettledError, describe_line
from trueup.engine.plan import Span
from trueup.engine.results import FIGURES, LINES, MISSING_LINES, MOST_CENTS, MissingInput, TaskResult
from trueup.errors import FormulaError, InputError, PluginError, Problem
from trueup.formula.grains import HOUR, MONTH
from trueup.registry.binder import StepError
from trueup.registry.settlement import AMOUNT
from trueup.schema import calendar
from trueup.schema.numbers import round_away
from trueup.store.store import Store

LINES_STEP = "lines"


class PlainRunner:
    """Runs one span's steps, and keeps their results for as long as it lives."""

    def __init__(self, store: Store, span: Span) -> None:
        self.span, self.store = span, store
        self.session = BookSession(store, span.rules)

    def days(self) -> list[dt.date]:
        """The span's days, or first days of months, that have activity."""
        entity = self.span.settlement.entity
        days = {day for table in plain_activity(self.span.variant) for day in self.store.days(table)}
        if not entity.activity:
            days |= term_days(entity, self.store)
        days = {day.replace(day=1) for day in days} if self.span.settlement.per is MONTH else days
        return sorted(day for day in days if day in self.span.days)

    def book(self, day: dt.date) -> Book:
        return self.session.book(self.span.variant, days_of_rules(self.span.settlement, day))

    def run(self, step: str, subject: Line | dt.date) -> Call:
        """Run a step for a line, or for a day."""
        with self._naming_errors():
            return self.book(subject.day if isinstance(subject, Line) else subject).traced(step, (subject,))

    def lines(self, day: dt.date) -> list[Line]:
        """The lines that a day has, whether or not they come to zero."""
        call = self.run(LINES_STEP, day)
        if isinstance(call.error, MissingError):
            raise InputError(call.error.problem)
        if call.error:
            return []
        with self._naming_errors():
            self._check_lines(call.value, day)
        return list(call.value or ())

    def _check_lines(self, lines: object, day: dt.date) -> None:
        step = f"step {self.span.settlement.name}.{LINES_STEP}, for {day},"
        if lines is not None and not isinstance(lines, Collection):
            raise FormulaError(f"{step} must give a list of Lines, not {lines!r}")
        for line in lines or ():
            if fault := self._fault_in(line, day):
                raise FormulaError(f"{step} gives {line!r}, which {fault}")
        if lines and len(set(lines)) < len(lines):
            raise FormulaError(f"{step} gives the same line twice")

    def _fault_in(self, line: object, day: dt.date) -> str:
        if not isinstance(line, Line) or line.day != day:
            return "is not a Line of the day that was asked for"
        if not isinstance(line.participant, str) or not isinstance(line.entity, str):
            return "must have text for its participant and its entity"
        if line.hour is not None and not (isinstance(line.hour, int) and line.hour in calendar.hours_of(day)):
            return "must have for its hour one of calendar.hours_of(day)"
        per = self.span.settlement.per
        if (line.hour is not None) != (per is HOUR):
            return f"has {'no' if line.hour is None else 'an'} hour, though the settlement's lines are per {per.name}"
        return ""

    def cents(self, call: Call) -> int:
        with self._naming_errors():
            if not _is_a_number(call.value):
                raise FormulaError(f"{self._place_of(call)} must give a number of dollars, not {call.value!r}")
        cents = round_away(Fraction(call.value), 100)
        if abs(cents) >= MOST_CENTS:
            cause = f"{self._place_of(call)} gives an amount that is too large to hold"
            raise InputError(Problem(cause, "Look for a number that is far too large, or in the wrong unit."))
        return cents

    def _place_of(self, call: Call) -> str:
        settlement, subject = self.span.settlement, call.args[0]
        about = describe_line(settlement, subject) if isinstance(subject, Line) else subject
        return f"step {settlement.name}.{call.step.name}, for {about},"

    @contextlib.contextmanager
    def _naming_errors(self) -> Iterator[None]:
        try:
            yield
        except (StepError, FormulaError) as error:
            raise PluginError(self.span.rules.registry.origin(self.span.variant).fault(str(error))) from error


def _is_a_number(value: object) -> bool:
    if isinstance(value, Decimal):
        return value.is_finite()
    return isinstance(value, Fraction | int) and not isinstance(value, bool)


def takes_a_day(span: Span, step: str) -> bool:
    """Whether a step is about all of a day's lines: by convention its argument is then not named `line`."""
    return span.variant.steps[step].arguments[1:] != ["line"]


def settle_plain(store: Store, number: int, span: Span) -> TaskResult:
    """The lines of one span."""
    results, runner = TaskResult(), PlainRunner(store, span)
    shown = [name for name, step in span.variant.steps.items() if step.shown]
    lines, figures, missing_lines = [], [], list[tuple[object, ...]]()
    for day in runner.days():
        if isinstance(error := runner.run(LINES_STEP, day).error, NotSettledError):
            missing_lines.append((number, day, None, "", "", str(error), False))
            continue
        subjects: list[Line | dt.date] = [*runner.lines(day), day]
        results.settled |= {number} if len(subjects) == 1 else set()
        for subject in subjects:
            line = subject if isinstance(subject, Line) else Line("", "", day)
            place = number, day, line.hour, line.participant, line.entity
            for name in shown:
                if takes_a_day(span, name) == (subject is day) and not (call := runner.run(name, subject)).error:
                    figures.append((*place, f"{span.settlement.name}.{name}", runner.cents(call)))
            if subject is day:
                continue
            call = runner.run(AMOUNT, line)
            if call.error is None:
                results.settled.add(number)
                lines += [(*place, cents)] if (cents := runner.cents(call)) else []
                continue
            missing_lines.append((*place, str(call.error), isinstance(call.error, MissingError)))
            if isinstance(call.error, MissingError):
                table = call.error.table
                results.holes.append(MissingInput(table, attrs.evolve(call.error.problem, file=file_of(store, table))))
    results.lines.append(pl.DataFrame(lines, schema=LINES, orient="row"))
    results.figures.append(pl.DataFrame(figures, schema=FIGURES, orient="row"))
    results.missing_lines.append(pl.DataFrame(missing_lines, schema=MISSING_LINES, orient="row"))
    results.notices = {(number, text) for text in runner.session.notices}
    results.days_consulted = {(number, day) for day in runner.session.days_consulted}
    return results
