"""`Book`: how a step in plain Python reads inputs and parameters. Each read is recorded, for `explain` and `diff`."""

from __future__ import annotations

import copy
import datetime as dt
import functools
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Any, overload

import polars as pl

from trueup.engine.months import changes_within_month
from trueup.engine.needs import why_not_covered
from trueup.engine.plain.calls import (
    Call,
    Line,
    LinesRead,
    MissingError,
    NotSettledError,
    Record,
    SettledLine,
)
from trueup.engine.plain.column_values import ColumnValues
from trueup.engine.plain.row_index import RowIndex, RowIndexes
from trueup.engine.results import LINE_KEY
from trueup.engine.span import Span
from trueup.errors import FormulaError, TariffError, nearest
from trueup.formula.graph import MEND_THAT_GAP
from trueup.formula.render import exact_text
from trueup.registry.binder import StepError
from trueup.registry.column_step import ColumnStep
from trueup.registry.cycles import lines_read
from trueup.registry.dated import Days
from trueup.registry.parameters import Parameter
from trueup.registry.settlement import Settlement, Variant, everything_used, parameters_used, tables_used
from trueup.schema import calendar, columns, limits
from trueup.schema.columns import INSTANTS, MILLION, Column, Kind
from trueup.schema.filters import as_held
from trueup.schema.fraction import ExactFraction, is_number
from trueup.schema.numbers import round_away
from trueup.schema.table import LINE, SOURCE, UNKNOWN, UNKNOWN_FIX, Table

_LINE_TABLE = Table(
    "lines", key=[columns.day(), columns.hour("hour"), columns.text("participant"), columns.text("entity")]
)
"""What another settlement's lines can be sought by."""
_LINE_COLUMNS = dict(zip(_LINE_TABLE.key_names, LINE_KEY, strict=True))


MOST_NESTED_CALLS = 40


class _TooDeep(BaseException):
    """Unwinds the stack, so that a call which lies deep in a chain can be run first. No step's `except` catches it."""


class BookSession:
    """What the books of one span share: the tables, and the calls made so far."""

    def __init__(self, span: Span) -> None:
        self.span, self.store, self.rules = span, span.market.store, span.rules
        self.stack: list[Call] = []
        self.notices: set[str] = set()
        self.notices_about_days: dict[str, set[dt.date]] = {}
        self.days_consulted: set[dt.date] = set()
        self.sought: set[tuple[dt.date | None, str]] = set()
        """The days, and the tables, that steps looked in. See `Remark.SOUGHT`."""
        self.books: dict[tuple[Variant, dt.date, dt.date], Book] = {}
        self.values: dict[Hashable, ColumnValues] = {}
        self.indexes = RowIndexes(self.store)
        self.held = functools.lru_cache(maxsize=None, typed=True)(functools.partial(_held, self.store.contents.aliases))

    def book(self, variant: Variant, days: Days) -> Book:
        """The book for a day, or for a month. Days that have the same rules share one."""
        key = variant, self.rules.since(days.earliest), self.rules.since(days.latest)
        if key not in self.books:
            self.books[key] = Book(self, variant, days)
        return self.books[key]

    def run(self, book: Book, name: str, args: tuple[Hashable, ...]) -> Call:
        """Run a step from outside. A long chain, such as a balance that each day takes from the day before, is run
        from its far end, so Python's limit on recursion plays no part."""
        waiting = [(book, name, args)]
        while True:
            book, name, args = waiting[-1]
            try:
                call = book.traced(name, args)
            except _TooDeep as deeper:
                if deeper.args in waiting or len(waiting) > limits.CHAINED_STEPS // MOST_NESTED_CALLS:
                    raise FormulaError(f"the step {name} calls itself without end") from None
                waiting.append(deeper.args)
                continue
            waiting.pop()
            if not waiting:
                return call


class Book:
    """The inputs and the rules of one day, as a step in plain Python sees them."""

    def __init__(self, session: BookSession, variant: Variant, days: Days) -> None:
        self._session, self._variant, self._days = session, variant, days
        self._steps, self._tables = {**variant.steps, **variant.descriptions}, set(tables_used(variant))
        self._calls: dict[tuple[str, tuple[Hashable, ...]], Call] = {}

    @overload
    def rows(self, table: Table, **equal: Hashable) -> list[Record]: ...
    @overload
    def rows(self, table: Settlement | str, **equal: Hashable) -> list[SettledLine]: ...
    def rows(self, table: Table | Settlement | str, **equal: Hashable) -> list[Record] | list[SettledLine]:
        """The rows whose columns have these values, in key order. `day` also works on a table keyed by time.

        A day or month is a date or text. A time is seconds since the epoch, an aware datetime or text. None
        finds blank cells; for the first key column, which is never blank, it finds all rows.

        For another settlement, or its name, they are its lines that are not zero, by `day`, `hour`, `participant` or
        `entity`. A gap among them is a gap here too, and if one is not settled, neither is this.
        """
        if not isinstance(table, Table):
            return self._lines(table, equal)
        index, positions = self._matching(table, equal)
        return self._records(table, index.cells(positions))

    def greatest(self, table: Table, column: str, /, **equal: Hashable) -> Record | None:
        """Of the rows with these values, the first that has the greatest number in a column. No other row is cited."""
        if _filter_column(_only_a_table(table), column).kind is not Kind.NUMBER:
            raise FormulaError(f"{column} is no column of numbers in {table.name}")
        index, positions = self._matching(table, equal)
        if not positions or (at := index.rows[column][positions].arg_max()) is None:
            return None
        return self._records(table, index.cells(positions[at : at + 1]))[0]

    def _records(self, table: Table, rows: list[dict[str, Any]]) -> list[Record]:
        for cells in rows:
            if why := cells.get(UNKNOWN):
                file = self._session.store.contents.sources[cells[SOURCE]].name
                raise MissingError(f"{file}, line {cells[LINE]}: {why}", UNKNOWN_FIX, table)
        return [Record(table, cells, self._session.stack) for cells in rows]

    def _matching(self, table: Table, equal: Mapping[str, Hashable]) -> tuple[RowIndex, Sequence[int]]:
        if table not in self._tables:
            raise _not_in_uses(f"table {table.name}")
        held = self._held(table, equal)
        if table.time:
            self._session.sought.add((_day_sought(table, table.time, held), table.name))
        return self._session.indexes.find(table, held)

    def _lines(self, settlement: Settlement | str, equal: Mapping[str, Hashable]) -> list[SettledLine]:
        session, name = self._session, settlement if isinstance(settlement, str) else settlement.name
        if name not in lines_read(self._variant, session.rules.tariff.names_in):
            raise _not_in_uses(f"settlement {name}")
        held = {_LINE_COLUMNS[column]: value for column, value in self._held(_LINE_TABLE, equal).items()}
        if settlement not in (name, session.rules.registry.settlements.get(name)):
            raise NotSettledError(f"needs the lines of {name}, whose plugin is not loaded")
        day = held.get("operating_day")
        session.sought.add((day, ""))
        found = session.span.market.lines_of(session.span, name, day)
        is_sought = [pl.lit(True), *(pl.col(column).eq_missing(pl.lit(value)) for column, value in held.items())]
        rows, missing = found.lines.filter(is_sought), found.missing.filter(is_sought)
        session.days_consulted.update([day] if day else rows["operating_day"].unique())
        session.stack[-1].lines_read.append(LinesRead(name, day, rows))
        if reason := found.not_settled or missing.filter(lacks_input=False)["cause"].first():
            raise NotSettledError(reason)
        if missing.height:
            raise MissingError(f"{self._variant.settlement.name}: {missing['cause'][0]}", MEND_THAT_GAP)
        fields = rows.select("participant", "entity", "operating_day", "hour", "cents").iter_rows()
        return [
            SettledLine(name, who, entity, on, hour, ExactFraction(cents, 100))
            for who, entity, on, hour, cents in fields
        ]

    def values(self, step: ColumnStep, when: dt.date | int) -> Mapping[Any, Fraction]:
        """A step `on_columns` in a day, a month (give its first day) or an hour, for each entity that has the period.

        It goes by the entity's name, or with no register by `(participant, name)`. To read a missing one is an error.
        """
        key = step, self._days.earliest, when
        if key not in self._session.values:
            if step not in everything_used(self._variant):
                raise _not_in_uses(f"step {getattr(step, 'name', step)}")
            self._session.values[key] = ColumnValues(self._session.span, self._session.stack, *key)
            self._session.sought.add((calendar.day_of(when) if isinstance(when, int) else when, ""))
        return self._session.values[key]

    def _held(self, table: Table, equal: Mapping[str, Hashable]) -> dict[str, Any]:
        """The values that rows are sought by, in the form in which the table holds them."""
        return {name: self._session.held(table, name, value) for name, value in equal.items()}

    def find(self, table: Table, **equal: Hashable) -> Record | None:
        """The one row with these values, if there is one."""
        rows = self.rows(table, **equal)
        if len(rows) > 1:
            raise FormulaError(f"it asks for one row of {table.name}, and {len(rows)} match. Give the whole key")
        return next(iter(rows), None)

    def row(self, table: Table, **equal: Hashable) -> Record:
        """The one row with these values. Without it, the line lacks an input."""
        if found := self.find(_only_a_table(table), **equal):
            return found
        if not self._session.store.has(table):
            raise MissingError(f"there is no {table.name} table", f"Add {table.name} to the inputs.", table)
        sought = ", ".join(
            f"{name} {_filter_text(table, name, value)}" for name, value in self._held(table, equal).items()
        )
        raise MissingError(f"{table.name} has no row for {sought}", f"Add the missing rows to {table.name}.", table)

    def has(self, table: Table) -> bool:
        """Whether a table has rows, or is known to have none."""
        return self._session.store.has(table)

    def is_complete(self, table: Table) -> bool:
        """Whether the user has said that where a table has no row, there was none."""
        return self._session.store.is_complete(table)

    def require(self, table: Table, day: dt.date | None = None) -> None:
        """The line is not settled without a table, or with no row at all in it on a `day`, unless it is complete."""
        store = self._session.store
        self._session.sought.update([(day, table.name)] if day else [])
        if not store.has(table) or (day and store.days_not_covered(table, [day])):
            raise NotSettledError(why_not_covered(table, store))

    @property
    def assumes_complete(self) -> bool:
        """True while a run of format 1 is explained. It was settled as if its inputs were all that there was."""
        return self._session.store.is_format_1

    def days(self, table: Table) -> list[dt.date]:
        """The days, or first days of months, on which a table has rows, in order."""
        if self._session.rules.registry.tables.get(table.name) is not _only_a_table(table):
            raise _not_in_uses(f"table {table.name}")
        self._session.sought.add((None, table.name))
        return sorted(self._session.store.days(table))

    def parameter(self, parameter: Parameter, *, on: dt.date | None = None) -> Any:
        """A parameter's value: a fraction, a bool or a tuple of words.

        For a monthly line it must hold all month. Where it may change, say `on` which day.
        """
        if parameter not in parameters_used(self._variant):
            raise _not_in_uses(f"parameter {parameter.name}")
        if on:
            self._session.days_consulted.add(on)
        first, *changes = self._session.rules.values_in(parameter, Days(on, on) if on else self._days)
        if changes:
            raise changes_within_month(self._variant.settlement, parameter.name, changes[0])
        setting = self._session.rules.setting(parameter, first)
        if setting is None:
            raise NotSettledError(f"needs a value of {parameter.name}")
        self._session.stack[-1].settings[parameter] = setting
        return ExactFraction(setting.value) if isinstance(setting.value, Decimal) else setting.value

    def on(self, day: dt.date) -> Book | None:
        """The book under another day's variant and parameters; None if the settlement does not exist then."""
        self._session.days_consulted.add(day)
        variant = self._session.rules.variant(self._variant.settlement, day)
        return self._session.book(variant, Days(day, day)) if variant else None

    def round(self, value: Fraction | Decimal | int, places: int = 2) -> Fraction:
        """To the cent, or to other places, ties away from zero. `explain` shows the value before rounding."""
        _refuse_floats(value)
        self._session.stack[-1].unrounded = Fraction(value)
        return ExactFraction(round_away(Fraction(value), 10**places), 10**places)

    def notice(self, text: str, *, days: Iterable[dt.date] | None = None) -> None:
        """Tell the user something about the run. With `days`, one notice lists those of all the calls, if any."""
        if days is None:
            self._session.notices.add(text)
        else:
            self._session.notices_about_days.setdefault(text, set()).update(days)

    def call(self, name: str, args: tuple[Hashable, ...]) -> Any:
        """Run a step by name. Calling the step itself does this."""
        call = self.traced(name, args)
        if call.error:
            raise call.error.with_traceback(None)
        # A result is kept for the next caller, who must not see this caller's changes to it.
        return copy.copy(call.value) if isinstance(call.value, list | dict | set) else call.value

    def traced(self, name: str, args: tuple[Hashable, ...]) -> Call:
        """Run a step by name, and give the record of that run."""
        stack = self._session.stack
        if name not in self._steps:
            raise FormulaError(f"variant {self._variant.name} has no step {name}. {nearest(name, self._steps)}")
        call = self._calls.get((name, args))
        if call is not None and call in stack:
            cycle = [*(active.step.name for active in stack[stack.index(call) :]), name]
            raise FormulaError(f"steps depend on each other in a cycle: {' → '.join(cycle)}")
        if call is None:
            if len(stack) >= MOST_NESTED_CALLS:
                raise _TooDeep(self, name, args)
            call = self._calls[name, args] = Call(self._steps[name], self._variant, args)
            self._run(call)
        if stack:
            stack[-1].calls[call] = None
        return call

    def _run(self, call: Call) -> None:
        self._session.stack.append(call)
        try:
            value = call.step.function(self, *call.args)
            value = list(value) if isinstance(value, Iterator) else value  # it is kept for the next caller
            _refuse_floats(value)
            call.value = ExactFraction(value) if isinstance(value, Fraction | Decimal) and is_number(value) else value
        except _TooDeep:
            del self._calls[call.step.name, call.args]
            raise
        except (MissingError, NotSettledError) as error:
            call.error = error
        except (StepError, TariffError):
            raise
        except (Exception, SystemExit) as error:
            name = f"{self._variant.settlement.name}.{call.step.name}"
            raise StepError(call.step, name, error, self._subject()) from error
        finally:
            self._session.stack.pop()

    def _subject(self) -> str:
        """The line that the running step is about, or else the day that the engine asked for."""
        arguments = [arg for call in self._session.stack for arg in call.args]
        lines = [arg for arg in arguments if isinstance(arg, Line)]
        return describe_line(self._variant.settlement, lines[-1]) if lines else str(arguments[0])


def describe_line(settlement: Settlement, line: Line) -> str:
    """A line's entity and period, for a message."""
    period = calendar.iso(line.hour) if isinstance(line.hour, int) else str(line.day)
    return f"{settlement.entity.name} {line.entity}, {period}"


def _day_sought(table: Table, time: Column, held: Mapping[str, Any]) -> dt.date | None:
    """The one day that rows with these values can be of, if there is one."""
    when: dt.date | int | None = held.get(time.name, None if "day" in table.by_name else held.get("day"))
    return calendar.day_of(when - int(time.kind is Kind.INTERVAL_END)) if isinstance(when, int) else when


def _only_a_table(table: Table) -> Table:
    if not isinstance(table, Table):
        raise FormulaError(f"{table!r} is no table. Read a settlement's lines with book.rows")
    return table


def _not_in_uses(what: str) -> FormulaError:
    return FormulaError(f"it reads the {what}, which is not in the settlement's uses")


def _filter_column(table: Table, name: str) -> Column:
    if name in table.by_name:
        return table.by_name[name]
    if name == "day" and table.time and table.time.kind in INSTANTS:
        return columns.day()
    raise FormulaError(f"table {table.name} has no column {name}. {nearest(name, table.by_name)}")


def _held(aliases: Mapping[str, str], table: Table, name: str, value: Hashable) -> Any:
    column = _filter_column(table, name)
    held = as_held(column, value, aliases)
    if value is not None and not _is_possible(column, held):
        raise FormulaError(f"it looks in {table.name} for the {name} {value!r}, which no row can have")
    return held


def _is_possible(column: Column, held: Any) -> bool:
    if column.kind is Kind.HOUR:
        return bool(held % calendar.HOUR == 0)
    return not column.closed or held in column.choices


def _refuse_floats(value: object) -> None:
    if isinstance(value, Mapping):
        value = list(value.values())
    items = value if isinstance(value, list | tuple) else [value]
    if floats := [item for item in items if isinstance(item, float)]:
        raise FormulaError(f"it gives the float {floats[0]!r}, which is not exact. Compute with Fraction and int")


def _filter_text(table: Table, name: str, held: Any) -> str:
    kind = _filter_column(table, name).kind
    if held is None:
        return "blank"
    if kind is Kind.NUMBER:
        return exact_text(Fraction(held, MILLION))
    if kind in INSTANTS:
        return calendar.iso(int(held))
    return f"{held:%Y-%m}" if kind is Kind.MONTH else str(held)
