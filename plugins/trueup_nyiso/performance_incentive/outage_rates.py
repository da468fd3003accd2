"""The equivalent forced outage rate on demand (EFORd), where it is not given."""

import datetime as dt
from collections.abc import Iterable
from fractions import Fraction

import attrs

from trueup.plugin import Book, Line, Record, Steps, calendar
from trueup_nyiso.performance_incentive.days import capacity_of, own_days
from trueup_nyiso.performance_incentive.parameters import EFORD_PLACES
from trueup_nyiso.tables import GADS_DAYS, GADS_MONTHS

steps = Steps()

ZERO = Fraction(0)
_INDUSTRY_FORMULA = (
    "NYISO's deck does not define EFORd. We use the industry's formula on summed statistics: "
    "(ff × FOH + fp × (EFOH − FOH)) / (SH + ff × FOH), where fp = SH / AH, ff = (1/r + 1/T) / (1/r + 1/T + 1/D), "
    "r = FOH / forced outages, T = RSH / attempted starts and D = SH / actual starts. A ratio over zero is 0; ff is 1 "
    "if RSH is below 1, SH is 0, or its own denominator is 0."
)


def _over(top: Fraction, bottom: Fraction) -> Fraction:
    return top / bottom if bottom else ZERO


@attrs.frozen
class Statistics:
    """GADS statistics, summed over some days or months."""

    service_hours: Fraction
    reserve_shutdown_hours: Fraction
    available_hours: Fraction
    forced_outage_hours: Fraction
    equivalent_forced_outage_hours: Fraction
    forced_outages: Fraction
    attempted_starts: Fraction
    actual_starts: Fraction

    @classmethod
    def summed(cls, rows: Iterable[Record]) -> "Statistics":
        listed = list(rows)
        return cls(*(sum((getattr(row, field.name) for row in listed), ZERO) for field in attrs.fields(cls)))

    @property
    def eford(self) -> Fraction:
        service, out = self.service_hours, self.forced_outage_hours
        needed = _over(self.forced_outages, out) + _over(self.attempted_starts, self.reserve_shutdown_hours)
        cycles = needed + _over(self.actual_starts, service)
        full_factor = Fraction(1) if self.reserve_shutdown_hours < 1 or not service or not cycles else needed / cycles
        partial_factor = _over(service, self.available_hours)
        lost = full_factor * out + partial_factor * (self.equivalent_forced_outage_hours - out)
        return _over(lost, service + full_factor * out)


def _over_months(book: Book, resource: str, months: Iterable[dt.date]) -> Fraction:
    return Statistics.summed(book.row(GADS_MONTHS, resource=resource, month=month) for month in months).eford


def _rounded(book: Book, rate: Fraction) -> Fraction:
    return book.round(rate, int(book.parameter(EFORD_PLACES)))


@steps.plain(unit="ratio", label="PI EFORd", reading=_INDUSTRY_FORMULA)
def pi_eford(book: Book, line: Line) -> Fraction:
    """As given, or else the EFORd of the unit's own critical days."""
    if (given := capacity_of(book, line).pi_eford) is not None:
        return Fraction(given)
    days = (book.row(GADS_DAYS, resource=line.entity, day=day) for day in own_days(book, line))
    return _rounded(book, Statistics.summed(days).eford)


@steps.plain(unit="ratio", label="Baseline EFORd")
def baseline_eford(book: Book, line: Line) -> Fraction:
    """As given, or else the EFORd of the 18 months of the three like seasons before this one."""
    if (given := capacity_of(book, line).baseline_eford) is not None:
        return Fraction(given)
    season = calendar.capability_period(line.day)
    months = (calendar.add_months(season, month - 12 * years) for years in (3, 2, 1) for month in range(6))
    return _rounded(book, _over_months(book, line.entity, months))


@steps.plain(unit="ratio")
def yearly_eford(book: Book, resource: str, last_month: dt.date) -> Fraction:
    """The EFORd of the twelve months that end with one."""
    return _over_months(book, resource, (calendar.add_months(last_month, -back) for back in reversed(range(12))))


@steps.plain(unit="ratio", label="AEFORd")
def aeford(book: Book, line: Line) -> Fraction:
    """As given, or else the mean of six yearly EFORds. For a summer they end in the July to December before it; for
    a winter, in the January to June before it."""
    if (given := capacity_of(book, line).aeford) is not None:
        return Fraction(given)
    first = calendar.add_months(calendar.capability_period(line.day), -10)
    return _rounded(
        book, sum((yearly_eford(book, line.entity, calendar.add_months(first, n)) for n in range(6)), ZERO) / 6
    )
