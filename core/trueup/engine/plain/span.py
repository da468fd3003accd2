"""A span whose steps are in plain Python. Its entities may depend on each other, so it is settled whole, once."""

import datetime as dt
from collections.abc import Hashable, Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Self

import attrs
import polars as pl

from trueup.engine.activity import plain_activity
from trueup.engine.dependencies import settlements_read, variants_behind
from trueup.engine.plain.calls import Call, Line, MissingError, NotSettledError
from trueup.engine.plain.other_lines import LineSource, Planner
from trueup.engine.plain.runner import PlainRunner
from trueup.engine.results import (
    FIGURES,
    LINE_KEY,
    LINES,
    MISSING_LINES,
    WHOLE_SPAN,
    HolePolicy,
    MissingInput,
    Remark,
    TaskResult,
)
from trueup.engine.span import (
    CELLS_READ,
    LINES_READ,
    STEP_VALUES,
    KnownLines,
    SoughtCells,
    Span,
    table_definitions,
)
from trueup.formula.render import exact_text
from trueup.registry.fingerprint import installed_libraries
from trueup.registry.plain_variant import LINES_STEP
from trueup.registry.settlement import AMOUNT, tables_used
from trueup.registry.steps import Step
from trueup.schema import calendar
from trueup.schema.table import LINE, SOURCE, Table
from trueup.store.differences import StoreChanges
from trueup.store.store import Store


@attrs.frozen(eq=False, kw_only=True)
class PlainSpan(Span):
    """Everything that it knows of a line comes from running the steps, and from the record of what they read."""

    planner: Planner
    known_lines: KnownLines | None = None

    def runner(self, store: Store) -> PlainRunner:
        return PlainRunner(store, self, LineSource(store, self.rules, self.days, self.planner, self.known_lines))

    @property
    def rules_key(self) -> Hashable:
        # A step may ask for any day's rules, so whole timelines must agree.
        return self.settlement.name, self.variant_name, self.rules_on_all_days()

    def unset_parameters(self) -> list[str]:
        known = self.rules.registry.parameters
        return [name for name in self.bound.parameters if not self.rules.setting(known[name], self.days.earliest)]

    def activity_tables(self) -> Sequence[Table]:
        return plain_activity(self.variant)

    @classmethod
    def settle(
        cls,
        store: Store,
        batch: Mapping[int, Self],
        entities: pl.DataFrame | None,
        on_hole: HolePolicy = HolePolicy.REPORT,
    ) -> TaskResult:
        ((number, span),) = batch.items()
        runner, result = span.runner(store), TaskResult()
        lines, figures, missing = [], [], list[tuple[object, ...]]()
        remarks: set[tuple[Remark, str]] = set()
        own_days = set(runner.own_days())
        for day in runner.days():
            if isinstance(error := runner.run(LINES_STEP, day).error, NotSettledError):
                missing.append((number, *_key(day), str(error), False))
                continue
            if not runner.lines(day) and day in own_days:
                remarks.add((Remark.SETTLED, ""))
            for line in runner.lines(day):
                figures += [(number, *figure) for figure in _figures(runner, line)]
                call = runner.run(AMOUNT, line)
                if call.error is None:
                    remarks.add((Remark.SETTLED, ""))
                    lines.append((number, *_key(line), runner.billed_cents(line, call)))
                    continue
                missing.append((number, *_key(line), str(call.error), isinstance(call.error, MissingError)))
                if isinstance(call.error, MissingError):
                    problem = attrs.evolve(call.error.problem, file=store.only_file(call.error.table))
                    result.holes.append(MissingInput(call.error.table, problem))
            figures += [(number, *figure) for figure in _figures(runner, day)]
        result.lines.append(pl.DataFrame(lines, schema=LINES, orient="row").filter(pl.col("cents") != 0))
        result.figures.append(pl.DataFrame(figures, schema=FIGURES, orient="row"))
        result.missing_lines.append(pl.DataFrame(missing, schema=MISSING_LINES, orient="row"))
        if runner.days() and all(runner.gave_nothing(day) for day in runner.days()):
            cure = "Return a list of Lines, or [] for none"
            raise span.plugin_error(f"step {span.settlement.name}.lines gives None on every day. {cure}")
        if missing:
            remarks.add((Remark.MISSING, ""))
        remarks |= {(Remark.NOTICE, text) for text in runner.session.notices}
        for text, days in runner.session.notices_about_days.items():
            if days:
                remarks.add((Remark.NOTICE, f"{text}: {calendar.days_text(days)}"))
        remarks |= {(Remark.CONSULTED, day.isoformat()) for day in runner.session.days_consulted}
        for kind, text in remarks:
            result.remark(number, WHOLE_SPAN, kind, text)
        return result

    @property
    def may_read_lines(self) -> bool:
        return bool(settlements_read(self.rules, self.settlement))

    def with_known_lines(self, known: KnownLines) -> Self:
        return attrs.evolve(self, known_lines=known)

    def lines_read(self, store: Store, lines: pl.DataFrame) -> pl.DataFrame:
        runner, rows = self.runner(store), set[tuple[object, ...]]()
        for line in _among(runner.all_lines(), lines) if self.may_read_lines else ():
            calls = runner.run(AMOUNT, line).descendants()
            rows.update((*_key(line), read.settlement, read.day) for call in calls for read in call.lines_read)
        return pl.DataFrame(list(rows), schema=LINES_READ, orient="row")

    def definition(self) -> object:
        """Only an installed plugin is known by its files. One that is passed in may hold any value in a closure."""
        registry, variants = self.rules.registry, variants_behind(self.rules, self.settlement)
        if not all(registry.origin(variant).package for variant in variants):
            return None
        code = [registry.fingerprint(variant) for variant in variants]
        return self.rules_key, code, installed_libraries(), table_definitions(self._tables())

    def reached_by(self, changes: StoreChanges, entities: pl.DataFrame | None) -> pl.Series:
        """A step may read any row of the tables that it lists, and may ask for the days of any table."""
        differ = any(changes.is_added_or_removed(table) or changes.keys(table).height for table in self._tables())
        return pl.Series([differ or changes.days_differ or changes.places_are_renamed])

    def _tables(self) -> set[Table]:
        """The tables of every variant that runs, as a step may ask for another day's book or another's lines."""
        return {table for variant in variants_behind(self.rules, self.settlement) for table in tables_used(variant)}

    def step_owners(self) -> Mapping[str, object]:
        steps = [name for name, step in self.variant.steps.items() if len(step.arguments) == 2]
        return {f"{self.settlement.name}.{name}": self.variant for name in steps}

    def step_values(self, store: Store, name: str) -> Iterator[pl.DataFrame]:
        runner, step, rows = self.runner(store), self.variant.steps[name.partition(".")[2]], []
        for subject in runner.all_lines() if _is_about_a_line(step) else runner.days():
            call = runner.run(step.name, subject)
            if call.error is None:
                day, hour, participant, entity = _key(subject)
                places = 2 if step.unit == "$" else 0
                text = exact_text(call.value, places) if isinstance(call.value, Fraction) else str(call.value)
                rows.append((participant, entity, hour or calendar.day_start(day), text))
        yield pl.DataFrame(rows, schema=STEP_VALUES, orient="row")

    def cells_read(self, store: Store, sought: SoughtCells, lines: pl.DataFrame | None) -> Iterator[pl.DataFrame]:
        runner, rows = self.runner(store), []
        cells = {
            (name, *cell) for name, found in sought.items() for cell in found.select(SOURCE, LINE, "column").rows()
        }
        for line in _among(runner.all_lines(), lines):
            for call in runner.run(AMOUNT, line).descendants():
                for table, column, source, at in call.cells:
                    hits = {(table.name, source, at, column), (table.name, source, at, None)} & cells
                    rows += [(*_key(line), *hit) for hit in hits]
        yield pl.DataFrame(rows, schema=CELLS_READ, orient="row")

    def reads_parameter(self, store: Store, name: str) -> bool:
        runner = self.runner(store)
        calls = [runner.run(LINES_STEP, day) for day in runner.days()]
        calls += [runner.run(AMOUNT, line) for line in runner.all_lines()]
        subjects: list[Line | dt.date] = [*runner.days(), *runner.all_lines()]
        calls += [call for subject in subjects for call in _shown_calls(runner, subject)]
        if any(used.name == name for root in calls for call in root.descendants() for used in call.settings):
            return True
        return any(other.reads_parameter(store, name) for other in runner.session.line_source.spans_read)


def _key(subject: Line | dt.date) -> tuple[dt.date, int | None, str, str]:
    """The day, hour, participant and entity of a line, or of what all of a day's lines share."""
    if isinstance(subject, Line):
        return subject.day, subject.hour, subject.participant, subject.entity
    return subject, None, "", ""


def _among(lines: list[Line], keys: pl.DataFrame | None) -> list[Line]:
    """The lines that have one of some keys. None stands for all."""
    asked = None if keys is None else set(keys.select(LINE_KEY).iter_rows())
    return [line for line in lines if asked is None or _key(line) in asked]


def _is_about_a_line(step: Step) -> bool:
    """By convention its argument is then named `line`. Any other step with one argument is about a day."""
    return step.arguments[1:] == ["line"]


def _shown_calls(runner: PlainRunner, subject: Line | dt.date) -> Iterator[Call]:
    """Run the steps that statements show for a line, or for a day."""
    for step in runner.span.variant.steps.values():
        if step.shown and _is_about_a_line(step) == isinstance(subject, Line):
            yield runner.run(step.name, subject)


def _figures(runner: PlainRunner, subject: Line | dt.date) -> Iterator[tuple[object, ...]]:
    for call in _shown_calls(runner, subject):
        if call.error is None:
            yield *_key(subject), f"{runner.span.settlement.name}.{call.step.name}", runner.cents(call)
