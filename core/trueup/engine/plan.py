"""Cuts the days into spans with the same rules, and says what cannot be settled and why."""

import datetime as dt
import itertools
from collections.abc import Iterable
from typing import Literal, TypeAlias

import attrs

from trueup.engine import months
from trueup.engine.activity import active_days, activity_tables, days_carried_into, term_days_without_rows, unregistered
from trueup.engine.columnar.span import ColumnSpan
from trueup.engine.needs import days_not_covered, why_not_settled, why_tables_lack
from trueup.engine.plain.span import PlainSpan
from trueup.engine.span import Sources, Span
from trueup.errors import FormulaError, InputError, PluginError, Problem
from trueup.formula.grains import MONTH
from trueup.registry.binder import NotInForceError, StepError
from trueup.registry.column_variant import ColumnVariant
from trueup.registry.dated import Days
from trueup.registry.settlement import Settlement, Variant
from trueup.schema import calendar
from trueup.tariffs.rules import Rules

Reason: TypeAlias = Literal["not on file", "did not exist"]


@attrs.frozen
class Request:
    """Which days get lines, and from which settlements. An empty `only` means all."""

    days: Days = attrs.Factory(Days)
    only: tuple[str, ...] = ()
    is_hidden: bool = False
    """The lines are wanted only by a settlement that reads them."""
    demands_days: bool = True
    """False for a workspace's month, whose days have not all come."""


@attrs.frozen
class SkippedDays:
    """Days on which a settlement gets no span, and why."""

    settlement: str
    days: tuple[Days, ...]
    reason: Reason
    detail: str


@attrs.frozen
class Plan:
    """What one tariff will settle, and what it will not.

    `active` holds, for each settlement asked for, the days in range on which it has activity.
    `out_of_range` lists the monthly lines that have activity in the range, but whose first day is before it.
    """

    rules: Rules
    spans: list[Span]
    unsettled: list[SkippedDays]
    active: dict[str, set[dt.date]]
    out_of_range: list[SkippedDays] = attrs.Factory(list)


def span_on(rules: Rules, settlement: Settlement, day: dt.date, market: Sources) -> Span | None:
    """The span for one day, or for the month that it begins; None if the settlement does not exist then."""
    variant, selection = rules.variant(settlement, day), rules.tariff.selection(settlement, day)
    if variant is None or selection is None:
        return None
    try:
        bound = rules.binder(day).compile(variant)
    except (StepError, FormulaError) as error:
        raise PluginError(rules.registry.origin(variant).fault(str(error))) from error
    days_of_rules = months.days_of_rules(settlement, day)
    months.check_variants_hold(rules, bound, days_of_rules)
    last_day = calendar.month_end(day) if settlement.per is MONTH else day
    days, name = Days(day, last_day), selection.variant
    if settlement.follows and (followed := rules.variant(settlement.follows, day)):
        # It bears the name of a revision only if that changes one of the steps that it reads.
        while followed.parent and followed not in (*bound.builds_on, *rules.registry.in_force(settlement.follows)):
            followed = followed.parent
        name = name if variant.is_plain else followed.name
    if not isinstance(bound, ColumnVariant):
        return PlainSpan(rules=rules, bound=bound, variant_name=name, days=days, market=market)
    bound = months.with_each_days_values(rules, bound, days_of_rules)
    return ColumnSpan(rules=rules, bound=bound, variant_name=name, days=days, market=market)


def make_plan(rules: Rules, market: Sources, request: Request) -> Plan:
    """Cut the requested days of each settlement into spans, and list the days that cannot be settled.

    A range with both its ends demands every day of a term. A hidden request does not, and it also judges the
    days without activity: that there was none may be just what an absent table would have told.
    """
    registry, tariff, store = rules.registry, rules.tariff, market.store
    names = dict.fromkeys(request.only) or sorted(set(registry.settlements) & set(tariff.codes))
    settlements = [registry.settlement(name) for name in names]
    is_closed = request.days.first and request.days.last
    demands_terms = is_closed and request.demands_days and not request.is_hidden
    left_out = {s.name: set() if demands_terms else term_days_without_rows(rules, s, store) for s in settlements}
    without_activity = set(
        calendar.days_between(request.days.earliest, request.days.latest) if is_closed and request.is_hidden else ()
    )
    all_days = {s.name: (active_days(rules, s, store) | without_activity) - left_out[s.name] for s in settlements}
    active = {s.name: _line_days(s, all_days[s.name], request.days) for s in settlements}
    every_day = set[dt.date]().union(*active.values())
    first = min(every_day, default=dt.date.max)
    if tariff.first_day and first < tariff.first_day:
        cause = f"{first} is before {tariff.first_day}, the first day that tariff {tariff.name} has rules for"
        raise InputError(Problem(cause, f"Settle --from {tariff.first_day}, or correct the dates."))
    plan = Plan(rules, [], [], active)
    planner = _Planner(plan, market, request.days, judges_each_day=bool(without_activity))
    for settlement in settlements:
        planner.add(settlement, all_days[settlement.name], every_day, left_out[settlement.name])
    return plan


def _line_days(settlement: Settlement, days: Iterable[dt.date], asked: Days) -> set[dt.date]:
    """The days in range of the lines that hold these days. A monthly line has its month's first day."""
    if settlement.per is MONTH:
        days = (day.replace(day=1) for day in days)
    return {day for day in days if day in asked}


def stretches_of(days: Iterable[dt.date], *, monthly: bool = False) -> tuple[Days, ...]:
    """Days as ranges. If `monthly`, each day stands for its month."""
    if monthly:
        days = [d for day in days for d in calendar.days_between(day, calendar.month_end(day))]
    return tuple(Days(first, last) for first, last in calendar.stretches(days))


class _Planner:
    def __init__(self, plan: Plan, market: Sources, asked: Days, *, judges_each_day: bool) -> None:
        self._plan, self._market, self._store, self._asked, self._rules = plan, market, market.store, asked, plan.rules
        self._judges_each_day = judges_each_day

    def add(
        self, settlement: Settlement, all_days: set[dt.date], every_day: set[dt.date], left_out: set[dt.date]
    ) -> None:
        """Plan a settlement that has activity on `all_days`, and terms that are `left_out` on some others.

        The days of all settlements, in range, are `every_day`.
        """
        days = self._plan.active[settlement.name]
        if not self._rules.timeline(settlement):
            self._skip(settlement, set(), "did not exist", never_runs(self._rules, settlement))
        elif not self._judges_each_day and (lacking := self._why_no_data(settlement, all_days)):
            self._skip(settlement, days or every_day, "not on file", lacking)
        else:
            self._list_months_out_of_range(settlement, all_days)
            self._list_term_days(settlement, {day for day in left_out if day in self._asked})
            self._add_spans(settlement, days, left_out)

    def _add_spans(self, settlement: Settlement, days: set[dt.date], left_out: set[dt.date]) -> None:
        skipped: dict[tuple[Reason, str], set[dt.date]] = {}
        carried = [table for table in activity_tables(self._rules, settlement) if table in settlement.entity.carried]
        booked = days | _line_days(settlement, days_carried_into(carried, self._store), self._asked)
        ranges = self._cut_by_rules(settlement, booked | self._days_of_monthly_figures(settlement, days))
        for stretch in () if settlement.per is MONTH else stretches_of(left_out):
            ranges = [rest for whole in ranges for rest in whole.without(stretch)]
        for span_days in ranges:
            span = self._span_or_reason(settlement, span_days.earliest)
            if not isinstance(span, Span):
                if inside := {day for day in days if day in span_days}:
                    skipped.setdefault(span, set()).update(inside)
                continue
            not_covered = days_not_covered(span, self._store, {day for day in booked if day in span_days})
            for day, why in not_covered.items():
                skipped.setdefault(("not on file", why), set()).add(day)
            pieces = [span_days]
            for stretch in stretches_of(not_covered, monthly=settlement.per is MONTH):
                pieces[-1:] = pieces[-1].without(stretch)
            for piece in pieces:
                if not not_covered or any(day in piece for day in booked):
                    self._add_span(attrs.evolve(span, days=piece))
        for (reason, detail), its_days in skipped.items():
            self._skip(settlement, its_days, reason, detail)

    def _skip(self, settlement: Settlement, days: set[dt.date], reason: Reason, detail: str) -> None:
        are_months = settlement.per is MONTH and bool(self._plan.active[settlement.name])
        self._plan.unsettled.append(
            SkippedDays(settlement.name, stretches_of(days, monthly=are_months), reason, detail)
        )

    def _why_no_data(self, settlement: Settlement, all_days: set[dt.date]) -> str:
        """What a settlement lacks to be settled on any day, if anything."""
        days = self._plan.active[settlement.name] or self._rules.changes_in(self._asked)
        if lacking := why_tables_lack(self._rules, settlement, self._store, days):
            return lacking
        tables = activity_tables(self._rules, settlement)
        if all_days or settlement.entity.term or any(map(self._store.has, tables)):
            return ""
        if tables:
            return f"needs the table {' or '.join(table.name for table in tables)}"
        return f"has no days: its plugin gives a {settlement.entity.name} neither a timed table of its own nor a term"

    def _list_months_out_of_range(self, settlement: Settlement, all_days: set[dt.date]) -> None:
        month = self._asked.earliest.replace(day=1)
        if settlement.per is not MONTH or month in self._asked or not self._rules.tariff.selection(settlement, month):
            return
        if any(day.replace(day=1) == month for day in all_days):
            detail = f"a month is settled only if the range holds its first day: give --from {month}"
            self._plan.out_of_range.append(
                SkippedDays(settlement.name, stretches_of([month], monthly=True), "not on file", detail)
            )

    def _list_term_days(self, settlement: Settlement, left_out: set[dt.date]) -> None:
        if left_out and (table := settlement.entity.term_needs):
            detail = f"needs {table.name} for these days of a {settlement.entity.name}'s term"
            self._plan.unsettled.append(SkippedDays(settlement.name, stretches_of(left_out), "not on file", detail))

    def _days_of_monthly_figures(self, settlement: Settlement, days: set[dt.date]) -> set[dt.date]:
        """A monthly figure is dated on its month's first day, which may have no activity."""
        if not any(map(self._has_monthly_figure, self._rules.variants_run(settlement))):
            return set()
        return _line_days(settlement, {day.replace(day=1) for day in days}, self._asked)

    def _has_monthly_figure(self, variant: Variant) -> bool:
        if not any(step.code and step.per in (None, MONTH) for step in variant.steps.values()):
            return False
        return any(
            figure.per == MONTH.name for figure in self._rules.registry.compile_without_values(variant).figures()
        )

    def _cut_by_rules(self, settlement: Settlement, days: set[dt.date]) -> list[Days]:
        """From the first to the last of some lines' days, cut wherever a rule may change."""
        if not days:
            return []
        if settlement.per is MONTH:
            return [Days(month, calendar.month_end(month)) for month in sorted(days)]
        edges = [*self._rules.changes_in(Days(min(days), max(days))), max(days) + calendar.ONE_DAY]
        return [Days(begin, following - calendar.ONE_DAY) for begin, following in itertools.pairwise(edges)]

    def _span_or_reason(self, settlement: Settlement, day: dt.date) -> Span | tuple[Reason, str]:
        """The span with a day's rules, or why the days with those rules have none."""
        span = self._span_in_force(settlement, day)
        if isinstance(span, str):
            for later in self._rules.changes_in(months.days_of_rules(settlement, day))[1:]:
                if not isinstance(self._span_in_force(settlement, later), str):
                    raise months.begins_within_month(settlement, later)
            return "did not exist", span
        if lacking := why_not_settled(span, self._store):
            return "not on file", lacking
        if problems := list(unregistered(settlement.entity, span.needs().activity, self._store)):
            raise InputError(*problems)
        self._rules.registry.refuse_mistakes(span.bound)
        return span

    def _span_in_force(self, settlement: Settlement, day: dt.date) -> Span | str:
        rules = self._rules
        try:
            span = span_on(rules, settlement, day, self._market)
        except NotInForceError as error:
            return f"it builds on {error}, which did not exist then"
        ranges = " and ".join(str(selection.days) for selection in rules.timeline(settlement))
        return span or f"under tariff {rules.tariff.name} it runs {ranges}"

    def _add_span(self, span: Span) -> None:
        """It joins the one before it if their rules agree."""
        spans, last = self._plan.spans, span.days.latest
        follows_on = spans and spans[-1].days.latest + calendar.ONE_DAY == span.days.earliest
        if follows_on and spans[-1].rules_key == span.rules_key:
            span = spans.pop()
        spans.append(attrs.evolve(span, days=Days(span.days.first, last)))


def never_runs(rules: Rules, settlement: Settlement) -> str:
    """Why a settlement has no days under a tariff."""
    proposals = list(rules.registry.variants[(settlement.follows or settlement).name])
    verb = "are proposals" if len(proposals) > 1 else "is a proposal"
    return f"never runs under tariff {rules.tariff.name}: {' and '.join(proposals)} {verb}, which a tariff must select"
