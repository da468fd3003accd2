"""What a settlement lacks to be settled: a table, a day's rows in one, or a parameter's value."""

import datetime as dt
from collections.abc import Collection, Iterable, Iterator

from trueup.engine.activity import days_of_lines_read, term_days
from trueup.engine.span import Span
from trueup.formula.grains import MONTH
from trueup.registry.settlement import Settlement
from trueup.schema.columns import Kind
from trueup.schema.table import Table
from trueup.store.store import Store
from trueup.tariffs.rules import Rules


def why_not_settled(span: Span, store: Store) -> str:
    """What keeps a span from all of its days; empty if nothing does."""
    settlement, needs = span.settlement, span.needs()
    assumed = needs.zero_if_absent | needs.added_up
    unlisted = sorted((table for table in assumed if table.if_absent), key=lambda table: table.name)
    if lacking := why_tables_lack(span.rules, settlement, store, [span.days.earliest], unlisted):
        return lacking
    if unknown := needs.unset_parameters:
        return f"needs a value of {', '.join(unknown)}: give one with --set, or in a tariff file"
    return needs.why_no_periods


def why_tables_lack(
    rules: Rules, settlement: Settlement, store: Store, days: Collection[dt.date], also: Iterable[Table] = ()
) -> str:
    """The absent tables that keep a settlement from all of some days, as a reason; empty if there are none."""
    absent = [table for table in dict.fromkeys([*settlement.needed_tables, *also]) if not store.has(table)]
    names, hint = [table.name for table in absent], ""
    for need in settlement.needs_with_stand_ins:
        is_switched_on = any(rules.value(need.when, day) for day in days)
        if store.has(need.table) or (is_switched_on and store.has(need.stand_in)):
            continue
        names.append(f"{need.table.name} or {need.stand_in.name}" if is_switched_on else need.table.name)
        if store.has(need.stand_in):
            hint += f" (with --set {need.when.name}=true, {need.stand_in.name} will do for {need.table.name})"
    if not names:
        return ""
    return f"needs the {'tables' if len(names) > 1 else 'table'} {', '.join(names)}{hint}{_if_there_were_none(absent)}"


def days_not_covered(span: Span, store: Store, days: Collection[dt.date]) -> dict[dt.date, str]:
    """Those of some lines' days that a table has not reached, where its absent rows would be taken for zero.

    A monthly line goes by its first day, and needs each day on which its entities have activity.
    """
    zeroed, found = span.needs().zero_if_absent, dict[dt.date, str]()
    needed = {*span.settlement.needed_tables, *(table for table in zeroed if table.if_absent)}
    daily = [
        table for table in needed if table.time and not table.may_be_empty and (table.if_absent or table in zeroed)
    ]
    line_days = {day: day for day in days}
    if span.settlement.per is MONTH:
        by_day = (table for table in span.needs().activity if table.time and table.time.kind is not Kind.MONTH)
        line_days = {
            day: first for table in by_day for day in store.days(table) if (first := day.replace(day=1)) in days
        }
    for table in sorted(daily, key=lambda table: table.name):
        for day in store.days_not_covered(table, line_days):
            found.setdefault(line_days[day], why_not_covered(table, store))
    return dict(_days_with_nobody_to_read_lines(span, store, days)) | found


def _days_with_nobody_to_read_lines(
    span: Span, store: Store, days: Collection[dt.date]
) -> Iterator[tuple[dt.date, str]]:
    """A pool with nobody to share it must not pass for a day that is settled."""
    needs, settlement = span.needs(), span.settlement
    if not needs.lines_read:
        return

    def line_days(some: Iterable[dt.date]) -> set[dt.date]:
        return {day.replace(day=1) if settlement.per is MONTH else day for day in some}

    if idle := set(days) - line_days(term_days(settlement.entity, store).union(*map(store.days, needs.activity))):
        tables = " or ".join(table.name for table in needs.activity) or "its term"
        why = f"needs a {settlement.entity.name} in {tables}, for the lines of {', '.join(needs.lines_read)}"
        yield from ((day, why) for day in idle & line_days(days_of_lines_read(span.rules, settlement, store)))


def why_not_covered(table: Table, store: Store) -> str:
    """The reason for a day on which a table has no row at all."""
    what = f"rows in {table.name}, which has none for the day" if store.has(table) else f"the table {table.name}"
    return f"needs {what}; if there were none, add --complete {table.name}"


def _if_there_were_none(absent: list[Table]) -> str:
    """The way on for a user who has nothing to put in some tables. Those of prices and the like must have rows."""
    names = [table.name for table in absent if table.if_absent or table.may_be_empty]
    if not names or len(names) < len(absent):
        return ""
    return f"; if there were none, add --complete {','.join(names)}"
