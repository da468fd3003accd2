"""Runs the steps of a span in plain Python, and checks what they give."""

import datetime as dt
import functools
from collections.abc import Collection
from fractions import Fraction
from typing import Any, TypeVar

from trueup.engine.activity import days_of_lines_read, plain_activity, term_days
from trueup.engine.months import days_of_rules
from trueup.engine.plain.book import Book, BookSession, describe_line
from trueup.engine.plain.calls import Call, Line, MissingError
from trueup.engine.results import DETAIL_UNITS, MOST_CENTS
from trueup.engine.span import Span
from trueup.errors import FormulaError, InputError, Problem
from trueup.formula.grains import HOUR, MONTH
from trueup.registry.binder import StepError
from trueup.registry.dated import Days
from trueup.registry.descriptions import DETAILS_STEP, Details
from trueup.registry.plain_variant import LINES_STEP
from trueup.registry.settlement import PARTICIPANT
from trueup.schema import calendar
from trueup.schema.fraction import is_number
from trueup.schema.numbers import round_away

T = TypeVar("T")


class PlainRunner:
    """Runs one span's steps. The result of each call is cached for as long as this object lives."""

    def __init__(self, span: Span) -> None:
        self.span, self.store, self.session = span, span.market.store, BookSession(span)
        self.shown_steps = [step for step in span.variant.steps.values() if step.shown]
        self._descriptions = span.variant.descriptions
        self._books: dict[dt.date, Book] = {}
        self._lines: dict[dt.date, list[Line]] = {}

    def days(self) -> list[dt.date]:
        """The span's days, or first days of months, on which it or a settlement whose lines it reads has activity."""
        read = days_of_lines_read(self.span.rules, self.span.settlement, self.store)
        return sorted({*self.own_days(), *self._in_span(read)})

    def own_days(self) -> list[dt.date]:
        """Those on which its own entities have activity."""
        entity = self.span.settlement.entity
        days = {day for table in plain_activity(self.span.variant) for day in self.store.days(table)}
        if not entity.activity:
            days |= term_days(entity, self.store)
        return self._in_span(days)

    def _in_span(self, days: set[dt.date]) -> list[dt.date]:
        if self.span.settlement.per is MONTH:
            days = {day.replace(day=1) for day in days}
        return sorted(day for day in days if day in self.span.days)

    def run(self, step: str, subject: Line | dt.date) -> Call:
        """Run a step for a line, or for a day."""
        day = subject.day if isinstance(subject, Line) else subject
        if day not in self._books:
            self._books[day] = self.session.book(self.span.variant, days_of_rules(self.span.settlement, day))
        try:
            return self.session.run(self._books[day], step, (subject,))
        except (StepError, FormulaError) as error:
            raise self.span.plugin_error(str(error)) from error

    def lines(self, day: dt.date) -> list[Line]:
        """The lines that a day has, whether or not they come to zero."""
        if day not in self._lines:
            self._lines[day] = self._checked_lines(day)
        return self._lines[day]

    def _checked_lines(self, day: dt.date) -> list[Line]:
        call = self.run(LINES_STEP, day)
        if isinstance(call.error, MissingError):
            raise InputError(call.error.problem)
        if call.error or call.value is None:
            return []
        if not isinstance(call.value, Collection):
            raise self.span.plugin_error(f"{self._describe(call)} must give a list of Lines, not {call.value!r}")
        for line in call.value:
            if fault := self._fault_in(line, day):
                raise self.span.plugin_error(f"{self._describe(call)} gives {line!r}, which {fault}")
        if len(set(call.value)) < len(call.value):
            raise self.span.plugin_error(f"{self._describe(call)} gives the same line twice")
        return list(call.value)

    def gave_nothing(self, day: dt.date) -> bool:
        """Whether the step `lines` ended without returning anything."""
        call = self.run(LINES_STEP, day)
        return call.error is None and call.value is None

    @functools.cached_property
    def all_lines(self) -> list[Line]:
        """The lines of all the span's days."""
        return [line for day in self.days() for line in self.lines(day)]

    def cents(self, call: Call) -> int:
        """What a step gave, which must be a number of dollars, in whole cents."""
        if not is_number(call.value):
            raise self.span.plugin_error(f"{self._describe(call)} must give a number of dollars, not {call.value!r}")
        cents = round_away(Fraction(call.value), 100)
        if abs(cents) >= MOST_CENTS:
            cause = f"{self._describe(call)} gives an amount that is too large to hold"
            raise InputError(Problem(cause, "Look for a number that is far too large, or in the wrong unit."))
        return cents

    def billed_cents(self, line: Line, call: Call) -> int:
        """A line's amount. Unless it is zero, the register must list its entity, for that participant and that day."""
        cents = self.cents(call)
        if cents and not self.store.is_format_1 and (fault := self._why_not_registered(line)):
            raise self.span.plugin_error(f"{self._describe(call)} gives an amount, but {fault}")
        return cents

    def description(self, name: str, kind: type[T], line: Line) -> T | None:
        """A line's details or summary; None if the rule gives none, or lacks the data for them."""
        if name not in self._descriptions or (call := self.run(name, line)).error:
            return None
        if not isinstance(call.value, kind):
            raise self.span.plugin_error(f"{self._describe(call)} must give {kind.__name__}(...), not {call.value!r}")
        return call.value

    def details(self, line: Line) -> list[int | None]:
        """A line's details, in `DETAIL_UNITS`."""
        given: dict[str, Any] = (self.description(DETAILS_STEP, Details, line) or Details()).given()
        if wrong := [value for value in given.values() if not is_number(value)]:
            raise self.span.plugin_error(f"the details of {self.span.settlement.name} must be exact numbers: {wrong}")
        return [round_away(Fraction(given[name]), per) if name in given else None for name, per in DETAIL_UNITS.items()]

    def _why_not_registered(self, line: Line) -> str:
        entity = self.span.settlement.entity
        if entity.register is None:
            return ""
        if (row := self._register.get(line.entity)) is None:
            return f"{entity.register.name} does not list {line.entity}"
        if row[PARTICIPANT] != line.participant:
            return f"{entity.register.name} lists it under {row[PARTICIPANT]}, not {line.participant}"
        last_day = calendar.month_end(line.day) if self.span.settlement.per is MONTH else line.day
        if entity.term and not (term := Days(*map(row.get, entity.term))).shared_with(Days(line.day, last_day)):
            return f"its term is {term}"
        return ""

    @functools.cached_property
    def _register(self) -> dict[str, dict[str, Any]]:
        entity = self.span.settlement.entity
        rows = entity.register.filled(self.store.read(entity.register)).to_dicts() if entity.register else []
        return {row[entity.name]: row for row in rows}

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

    def _describe(self, call: Call) -> str:
        settlement, subject = self.span.settlement, call.args[0]
        about = describe_line(settlement, subject) if isinstance(subject, Line) else subject
        return f"step {settlement.name}.{call.step.name}, for {about},"
