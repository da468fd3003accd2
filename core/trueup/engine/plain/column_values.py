"""What `Book.values` gives: a step on columns, for each entity, as a step in plain Python reads it."""

import datetime as dt
from collections.abc import Iterator, Mapping
from fractions import Fraction
from typing import Any, cast

from trueup.engine.columnar.span import ColumnSpan
from trueup.engine.plain.calls import Call, Line, MissingError, NotSettledError, ValueRead
from trueup.engine.span import Span
from trueup.errors import FormulaError
from trueup.formula.grains import HOUR, MONTH
from trueup.formula.graph import MEND_THAT_GAP
from trueup.formula.market_totals import MarketNode, market_total
from trueup.formula.value import Value
from trueup.registry.column_step import ColumnStep
from trueup.registry.dated import Days
from trueup.registry.settlement import AMOUNT
from trueup.schema import calendar
from trueup.schema.fraction import ExactFraction


class ColumnValues(Mapping[Any, Fraction]):
    """A step's values in one period, under the rules of the day `rules_of`. Each read is recorded in the running call.

    The step is worked out once for all the reader's days, a partition at a time, as the terms of a market total are.
    """

    def __init__(
        self, reader: Span, stack: list[Call], step: ColumnStep, rules_of: dt.date, when: dt.date | int
    ) -> None:
        per = step.settlement.per
        if isinstance(when, int) != (per is HOUR) or (per is MONTH and getattr(when, "day", 1) != 1):
            raise FormulaError(f"{step.name} has a value for each {per.name}, and {when!r} does not begin one")
        self._day = calendar.day_of(when) if isinstance(when, int) else when
        self._hour = when if isinstance(when, int) else None
        days = reader.days if self._day in reader.days else Days(self._day, self._day)
        bound = reader.rules.binder(rules_of).compile_columns(step)
        span = ColumnSpan(rules=reader.rules, bound=bound, variant_name=step.name, days=days, market=reader.market)
        total = market_total(Value(bound.steps[AMOUNT])).node
        terms = reader.market.summaries.terms(span, cast(MarketNode, total), [self._day])
        has_register = step.settlement.entity.register is not None
        self._span, self._stack = span, stack
        self._rows = {
            row["entity"] if has_register else (row["participant"], row["entity"]): row
            for row in (terms.filter(hour=when) if self._hour and terms.height else terms).iter_rows(named=True)
        }

    def __getitem__(self, name: Any) -> Fraction:
        row = self._rows[name]
        value = None if row["units"] is None else ExactFraction(row["units"], row["scale"])
        line = Line(row["participant"], row["entity"], self._day, self._hour)
        self._stack[-1].values_read.append(ValueRead(self._span, line, value))
        if value is None:
            raise MissingError(row["cause"], MEND_THAT_GAP) if row["lacks_input"] else NotSettledError(row["cause"])
        return value

    def __contains__(self, name: object) -> bool:
        return name in self._rows

    def __iter__(self) -> Iterator[Any]:
        return iter(sorted(self._rows))

    def __len__(self) -> int:
        return len(self._rows)
