"""Which months have lines, and which rows each needs for them to be those of one run of all the rows.

Steps on columns have a known reach. What steps in plain Python look for is known only once they have run.
"""

import contextlib
import datetime as dt
import functools
import math
from collections.abc import Collection, Iterator
from typing import cast

import attrs

from trueup.engine.activity import days_carried_into
from trueup.engine.columnar.grid_spec import grid_spec
from trueup.engine.dependencies import settlements_read, variants_behind
from trueup.engine.plan import Plan
from trueup.formula.inputs import Cell
from trueup.formula.reach import UNBOUNDED, Reach, longest
from trueup.registry.binder import NotInForceError
from trueup.registry.column_step import ColumnStep
from trueup.registry.column_variant import ColumnVariant
from trueup.registry.dated import Days
from trueup.registry.settlement import Variant, everything_used, tables_used
from trueup.schema import calendar
from trueup.schema.columns import MILLION, Kind
from trueup.schema.table import Table
from trueup.store.store import Store
from trueup.workspace.records import Sought
from trueup.workspace.rows import DaysByTable, month_of

EVERYTHING: Sought = (None, "")
_FARTHEST_HOURS = 24 * 366 * 100


def first_day(month: str) -> dt.date:
    return dt.date.fromisoformat(f"{month}-01")


@attrs.frozen(slots=False)
class Context:
    """`plan` is that of one run of the `store`, which has all the rows."""

    plan: Plan
    store: Store

    def months(self) -> set[str]:
        """Those with activity. A term gives a month that has no rows at all only if it can be settled."""
        plan, rules = self.plan, self.plan.rules
        known, with_rows = rules.registry.settlements, self.store.contents.tables.values()
        active = {name: days for name, days in plan.active.items() if rules.timeline(known[name])}
        dated = {month_of(first) for table in with_rows for first, _ in table.days}
        settled = {day for span in plan.spans for day in active[span.settlement.name] if day in span.days}
        return (set(map(month_of, set[dt.date]().union(*active.values()))) & dated) | set(map(month_of, settled))

    def months_carried_into(self) -> set[str]:
        """Those that may get a line from the last hour of the month before, though they have no activity."""
        tables = {table for span in self.plan.spans for table in span.settlement.entity.carried}
        return {
            month_of(day)
            for day in days_carried_into(tables, self.store)
            if any(day in span.days for span in self.plan.spans)
        }

    def days_read(self, month: str, sought: Collection[Sought]) -> DaysByTable:
        """The days of each table on which a change can move a month's lines."""
        firsts = {first_day(month), *(day.replace(day=1) for day, name in sought if day and not name)}
        found: dict[Table, set[dt.date] | None] = {}
        for table in self.plan.rules.registry.tables.values():
            hours = self._hours.get(table, 0)
            if not table.time or hours > _FARTHEST_HOURS or EVERYTHING in sought or (None, table.name) in sought:
                found[table] = None
                continue
            margin = calendar.ONE_DAY * (hours and math.ceil((hours + 1) / 24))  # a day may have 23 hours
            days = {day for day, name in sought if day and name == table.name}
            for first in firsts:
                days.update(calendar.days_between(first - margin, last := calendar.month_end(first) + margin))
                if table in self._clocks and margin and last not in self.store.days(table):
                    # A rule can ask whether the clock has ended, or only has a hole.
                    days.update(sorted(day for day in self.store.days(table) if day > last)[:1])
            found[table] = {day.replace(day=1) for day in days} if table.time.kind is Kind.MONTH else days
        return found

    def days_held(self, month: str, sought: Collection[Sought]) -> DaysByTable:
        """The days that a month's run holds. A table with none there brings its nearest, lest it pass for absent."""
        held, first = dict(self.days_read(month, sought)), first_day(month)
        for table, days in held.items():
            if days is not None and days.isdisjoint(stored := self.store.days(table)) and stored:
                held[table] = {*days, min(stored, key=lambda day: (abs(day - first), day))}
        return held

    @functools.cached_property
    def _clocks(self) -> set[Table]:
        return {clock.table for span in self.plan.spans if (clock := span.settlement.entity.clock)}

    @functools.cached_property
    def _hours(self) -> dict[Table, int]:
        """How far past a month the lines can read each table."""
        found: dict[Table, int] = {}
        for span in self.plan.spans:
            bound = span.bound if isinstance(span.bound, ColumnVariant) else None
            for table, hours in self._reaches(span.variant, bound, span.days):
                found[table] = max(found.get(table, 0), hours)
        return found

    def _reaches(self, variant: Variant, bound: ColumnVariant | None, days: Days) -> Iterator[tuple[Table, int]]:
        """The reach into each table of a variant, or of its steps on columns, and of the lines that it reads."""
        rules, hours = self.plan.rules, self._hours_past_month(bound) if bound else 0
        if bound:
            yield from ((table, hours) for each in (variant, *bound.builds_on) for table in tables_used(each))
        steps = [use for use in everything_used(variant) if isinstance(use, ColumnStep)]
        names = bound.lines_read if bound else settlements_read(rules, variant.settlement)
        read = [settlement for name, settlement in rules.registry.settlements.items() if name in names]
        for day in rules.changes_in(days):
            for other in (*steps, *filter(None, (rules.variant(settlement, day) for settlement in read))):
                around = hours and hours + longest(other.settlement.per)
                yield from ((table, more + around) for table, more in self._reaches_of_what_is_read(other, day))

    def _reaches_of_what_is_read(self, variant: Variant, day: dt.date) -> Iterator[tuple[Table, int]]:
        rules = self.plan.rules
        if variant.is_plain:  # what it looks for while it is only read is not recorded
            behind = variants_behind(rules, variant.settlement)
            yield from ((table, UNBOUNDED) for each in behind for table in tables_used(each))
            return
        with contextlib.suppress(NotInForceError):
            yield from self._reaches(variant, rules.binder(day).compile_columns(variant), Days(day, day))

    def _hours_past_month(self, bound: ColumnVariant) -> int:
        reach, spec = self._reach, grid_spec(bound)
        if hours := max(map(reach.past_month, [*bound.outputs, *bound.described])):
            return hours + spec.reach(reach)
        return bool(spec.carried) + (reach.past_month(spec.online) if spec.online else 0)

    @functools.cached_property
    def _reach(self) -> Reach:
        store = self.store

        @functools.cache
        def largest_in(table: Table, column: str) -> int:
            sizes = (cast(int, table.cells(rows, column).abs().max() or 0) for rows in store.parts(table))
            return max(sizes, default=0) // MILLION + 1

        def largest(cell: Cell) -> int:
            return largest_in(cell.binding.table, cell.column.name)

        return Reach(largest)
