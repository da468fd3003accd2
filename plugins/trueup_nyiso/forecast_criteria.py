"""When a load forecast makes a day critical, under NYISO's 2015 proposal.

The incentive and `trueup critical-days` both decide by what is here.
"""

import datetime as dt
from collections.abc import Callable, Collection, Iterable, Iterator
from decimal import Context
from fractions import Fraction
from typing import TypeAlias

import attrs

from trueup.plugin import Dated, Parameter, calendar
from trueup_nyiso.clock import MINUTE, at_hour
from trueup_nyiso.sources import FUEL_ASSURANCE

ValueOf: TypeAlias = Callable[[dt.date, Parameter], Fraction]
"""Gives a parameter's value on a day."""

DAYS_FROM_FORECASTS = Parameter(
    "incentive.days_from_forecasts",
    "Whether the days that load_forecasts make critical are added to those of critical_days, which may then be "
    "absent. The month's first day decides.",
    values=[Dated(False, source=f"{FUEL_ASSURANCE}, in which NYISO declares each critical day", basis="stated")],
)
ONE_DAY_NOTICE_BY = Parameter(
    "incentive.one_day_notice_by_hour",
    "By which hour of the day before a one-day notice is given. It is dated a minute earlier: 12 gives 11:59.",
    unit="h",
    minimum=1,
    maximum=24,
    values=[Dated(12, source=FUEL_ASSURANCE, basis="stated")],
    only_with=DAYS_FROM_FORECASTS,
    read_each_day=True,
)


@attrs.frozen
class NoticeKind:
    """A kind of notice, and the forecast that it rests on."""

    name: str
    days_ahead: int
    includes_losses: bool
    given_at: tuple[int, int]  # the hour and minute, as proposed
    summer_mw: int
    winter_mw: int

    def __str__(self) -> str:
        return self.name.replace("_", "-")

    def issued_on(self, day: dt.date) -> dt.date:
        """When the forecast for a day must have been issued."""
        return day - dt.timedelta(days=self.days_ahead)

    def threshold(self, day: dt.date) -> Parameter:
        """The parameter that holds the threshold in a day's season."""
        return THRESHOLDS[self.name, "summer" if calendar.is_summer(day) else "winter"]

    def instant(self, day: dt.date, value_of: ValueOf) -> int:
        """The instant of this notice of a day."""
        if self is TWO_DAY:
            return calendar.at_time(self.issued_on(day), *self.given_at)
        return at_hour(self.issued_on(day), value_of(day, ONE_DAY_NOTICE_BY)) - MINUTE


TWO_DAY = NoticeKind("two_day", 2, includes_losses=False, given_at=(17, 0), summer_mw=30_000, winter_mw=23_000)
ONE_DAY = NoticeKind("one_day", 1, includes_losses=True, given_at=(11, 59), summer_mw=31_200, winter_mw=24_200)
KINDS = (TWO_DAY, ONE_DAY)
"""The earlier comes first."""
THRESHOLDS = {
    (kind.name, season): Parameter(
        f"incentive.{kind.name}_{season}_mw",
        f"A {season} day is critical if its {kind} forecast is above this in any hour. Each day has its own value.",
        unit="MW",
        minimum=0,
        values=[Dated(mw, source=FUEL_ASSURANCE, basis="stated")],
        only_with=DAYS_FROM_FORECASTS,
        read_each_day=True,
    )
    for kind in KINDS
    for season, mw in (("summer", kind.summer_mw), ("winter", kind.winter_mw))
}
CRITERIA = (*THRESHOLDS.values(), ONE_DAY_NOTICE_BY)
"""Every parameter that decides which days forecasts make critical, and when."""

NO_FORECAST = "load_forecasts has no two-day or one-day forecast"
_LACKING: dict[str, set[NoticeKind]] = {
    f"{NO_FORECAST} for these days, so no threshold was tested": set(),
    "load_forecasts has no two-day forecast (issued two days before, without losses) for these days, so only the "
    "one-day threshold was tested": {ONE_DAY},
    "load_forecasts has no one-day forecast (issued the day before, with losses; isolf has none) for these days, so "
    "only the two-day threshold was tested": {TWO_DAY},
}


@attrs.frozen
class CriticalDay:
    """That a day is critical: the instant `at` which it is said, and the forecast and threshold that it rests on."""

    kind: NoticeKind
    day: dt.date
    at: int
    peak_mw: Fraction
    threshold_mw: Fraction

    def __str__(self) -> str:
        return f"{self.day}: {self.kind} forecast {number_text(self.peak_mw)} > {number_text(self.threshold_mw)} MW"


@attrs.frozen
class Forecast:
    """The forecast of a day that a kind of notice rests on: its highest hour, and how many hours it has."""

    kind: NoticeKind
    day: dt.date
    peak_mw: Fraction
    hours: int


def first_notices(forecasts: Iterable[Forecast], value_of: ValueOf) -> list[CriticalDay]:
    """Each critical day's earliest notice, under that day's own parameters. To only meet a threshold is not enough."""
    found: dict[dt.date, CriticalDay] = {}
    for forecast in sorted(forecasts, key=lambda each: (each.day, KINDS.index(each.kind))):
        kind, day = forecast.kind, forecast.day
        threshold_mw = value_of(day, kind.threshold(day))
        if forecast.peak_mw > threshold_mw and day not in found:
            found[day] = CriticalDay(kind, day, kind.instant(day, value_of), forecast.peak_mw, threshold_mw)
    return list(found.values())


def number_text(number: Fraction) -> str:
    """An input or a parameter in decimals, of which it has few."""
    return f"{Context(prec=40).divide(number.numerator, number.denominator):f}"


def untested_days(days: Collection[dt.date], forecasts: Iterable[Forecast]) -> Iterator[tuple[str, list[dt.date]]]:
    """Each way in which the forecasts of some days are lacking, with the days that it holds for."""
    kinds: dict[dt.date, set[NoticeKind]] = {day: set() for day in days}
    partial = set()
    for forecast in forecasts:
        kinds[forecast.day].add(forecast.kind)
        if forecast.hours < len(calendar.hours_of(forecast.day)):
            partial.add(forecast.day)
    for text, present in _LACKING.items():
        if found := [day for day in days if kinds[day] == present]:
            yield text, found
    if partial:
        yield "load_forecasts has only some hours of these days, so only those were tested", sorted(partial)
