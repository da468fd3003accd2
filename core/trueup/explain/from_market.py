"""The parts of a calculation on columns that come from other entities: their terms of a total, and their lines."""

import datetime as dt
import functools
from collections.abc import Callable
from fractions import Fraction

import polars as pl

from trueup.engine.columnar.partition import Evaluation
from trueup.engine.columnar.span import ColumnSpan
from trueup.engine.line_totals import with_groups
from trueup.engine.plain.calls import LinesRead
from trueup.explain.calculation import Calculation, EntityValues
from trueup.explain.lazy import lazy
from trueup.formula.grains import ENTITY, HOUR, MONTH
from trueup.formula.market_totals import LinesTotal, MarketNode, MarketTotal, groups_of
from trueup.registry.dated import Days
from trueup.registry.settlement import PARTICIPANT
from trueup.schema import calendar


class MarketReader:
    def __init__(self, evaluation: Evaluation, span: ColumnSpan) -> None:
        self._ev, self._grid, self._span = evaluation.ev, evaluation.grid, span

    def entity_values(self, node: MarketTotal, row: int) -> EntityValues:
        day, start, group = self._place(node, row)
        terms = self._span.market.summaries.terms(self._on(node, day), node, [day]).filter(start=start, group=group)
        rows = [
            (participant, entity, None if units is None else Fraction(units, scale))
            for participant, entity, units, scale in terms.select("participant", "entity", "units", "scale").rows()
        ]
        rows.sort(key=lambda each: (each[2] is not None, -abs(each[2] or 0), each[1]))
        own = self._grid.entities.row(self._ev.coarse_rows(node.grain, ENTITY)[row], named=True)
        return EntityValues(self._span.settlement.name, self._grid.name, rows, (own[PARTICIPANT], own[self._grid.name]))

    def lines(self, node: LinesTotal, row: int) -> list[Calculation]:
        return [_Lines(functools.partial(self._lines_read, node, row, name)) for name in node.settlements]

    def _lines_read(self, node: LinesTotal, row: int, name: str) -> LinesRead:
        day, start, group = self._place(node, row)
        reader = self._on(node, day)
        days = calendar.days_between(day, reader.days.latest)
        rows = pl.concat(reader.market.lines_of(reader, name, each).lines for each in days)
        if rows.height:
            rows = with_groups(rows, reader.rules.registry.settlements[name], node.by, reader).filter(group=group)
        rows = rows.filter(hour=start) if node.grain is HOUR else rows
        return LinesRead(name, None if node.grain is MONTH else day, rows.drop("group", strict=False))

    def _on(self, node: MarketNode, day: dt.date) -> ColumnSpan:
        return self._span.on(Days(day, calendar.month_end(day) if node.grain is MONTH else day))

    def _place(self, node: MarketNode, row: int) -> tuple[dt.date, int, str]:
        """A row's day, start and group."""
        period, entity = self._grid.periods(node.grain)[row], self._ev.coarse_rows(node.grain, ENTITY)[row]
        return period["day"][0], period["start"][0], groups_of(self._grid.entities, node.by)[entity]


class _Lines(Calculation):
    """They are fetched only if they are shown."""

    kind = "lines"

    def __init__(self, read: Callable[[], LinesRead]) -> None:
        self._read = read

    @lazy
    def lines(self) -> LinesRead:
        return self._read()

    @lazy
    def value(self) -> Fraction:
        return Fraction(int(self.lines.rows["cents"].sum()), 100)
