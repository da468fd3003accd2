"""What the calendar says of each period: its hour of the day, its weekday, whether it is on peak, and so on."""

from collections.abc import Callable
from typing import Any, Final

import polars as pl

from trueup.formula import exact
from trueup.formula.grains import DAY, HOUR, MONTH, Grain
from trueup.formula.graph import Evaluator, Node, ValueType
from trueup.formula.value import Value
from trueup.schema import calendar


class CalendarField(Node):
    """`field` takes the periods' starts, in Eastern time. `words` name it in a formula."""

    def __init__(self, words: str, kind: ValueType, period: Grain, field: Callable[[pl.Series], pl.Series]) -> None:
        super().__init__(kind, period, detail=words)
        self.words, self._field = words, field

    def compute(self, ev: Evaluator) -> Any:
        values = self._field(calendar.eastern(ev.grid.starts(self.grain)))
        return values if self.kind is ValueType.FLAG else exact.from_scaled(values.cast(pl.Int64), 1)


_PEAK_HOURS: Final = 7, 22
_FRIDAY: Final = 5


def hour_of_day() -> Value:
    """What the clock shows when each hour begins, from 0 to 23. November's long day has 1 twice."""
    return Value(CalendarField("the hour of the day", ValueType.NUMBER, HOUR, lambda starts: starts.dt.hour()))


def weekday() -> Value:
    """The day of the week, from 1 for Monday to 7 for Sunday."""
    return Value(CalendarField("the weekday", ValueType.NUMBER, DAY, lambda starts: starts.dt.weekday()))


def month_of_year() -> Value:
    """The number of the month, from 1 for January to 12, for a rule that has seasons."""
    return Value(CalendarField("the month's number", ValueType.NUMBER, MONTH, lambda starts: starts.dt.month()))


def year() -> Value:
    """The calendar year."""
    return Value(CalendarField("the year", ValueType.NUMBER, MONTH, lambda starts: starts.dt.year()))


def is_holiday() -> Value:
    """Whether the day is one of NERC's six holidays. One that falls on a Sunday is kept on the Monday."""
    return Value(CalendarField("NERC holiday", ValueType.FLAG, DAY, _are_holidays))


def is_on_peak() -> Value:
    """Whether the hour begins from 07:00 to 22:00, on a day from Monday to Friday that is no NERC holiday."""
    return Value(CalendarField("on-peak", ValueType.FLAG, HOUR, _are_on_peak))


def _are_holidays(starts: pl.Series) -> pl.Series:
    holidays = [day for each in starts.dt.year().unique() for day in calendar.nerc_holidays(each)]
    return starts.dt.date().is_in(holidays)


def _are_on_peak(starts: pl.Series) -> pl.Series:
    return starts.dt.hour().is_between(*_PEAK_HOURS) & (starts.dt.weekday() <= _FRIDAY) & ~_are_holidays(starts)
