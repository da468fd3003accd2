"""The three outage rates: as given, or else the EFORd of the days or months that each one covers."""

import datetime as dt
from fractions import Fraction

from trueup.plugin import Book, Line, Steps, calendar
from trueup_nyiso.forecast_criteria import DAYS_FROM_FORECASTS
from trueup_nyiso.performance_incentive.days import capacity_of, own_days
from trueup_nyiso.performance_incentive.gads import ZERO, Sample, gads_eford
from trueup_nyiso.performance_incentive.parameters import (
    AEFORD_WINDOW_MONTHS,
    AEFORD_WINDOWS,
    BASELINE_SEASONS,
    EFORD_PLACES,
)
from trueup_nyiso.sources import FUEL_ASSURANCE, slide
from trueup_nyiso.tables import GADS_DAYS, GADS_MONTHS, LOAD_FORECASTS

steps = Steps()

_UNLESS_GIVEN = "to eford_places decimals, unless given"

_METRIC = slide(FUEL_ASSURANCE, "Performance Metrics: EFORd")
_BASELINE = slide(FUEL_ASSURANCE, "“Like Season” Baseline EFORd")
_AVERAGE = slide(FUEL_ASSURANCE, "EFORd Example")


def _rounded(book: Book, rate: Fraction) -> Fraction:
    return book.round(rate, int(book.parameter(EFORD_PLACES)))


@steps.plain(unit="ratio", label="PI EFORd", formula=f"gads_eford {_UNLESS_GIVEN}", source=_METRIC)
def pi_eford(book: Book, line: Line) -> Fraction:
    """As given, or else the EFORd of the unit's own critical days."""
    if (given := capacity_of(book, line).pi_eford) is not None:
        if book.has(LOAD_FORECASTS) and book.parameter(DAYS_FROM_FORECASTS):
            book.notice(
                "A pi_eford that capacity gives is used whichever days the forecasts make critical. To have it follow "
                "those days, leave it blank and give gads_days"
            )
        return Fraction(given)
    sample = Sample(GADS_DAYS, tuple(own_days(book, line)), f"critical days of {line.day:%Y-%m}")
    return _rounded(book, gads_eford(book, line.entity, sample))


@steps.plain(unit="ratio", label="Baseline EFORd", formula=f"gads_eford {_UNLESS_GIVEN}", source=_BASELINE)
def baseline_eford(book: Book, line: Line) -> Fraction:
    """As given, or else the EFORd of all the months of the last `baseline_seasons` like seasons."""
    if (given := capacity_of(book, line).baseline_eford) is not None:
        return Fraction(given)
    season = calendar.capability_period(line.day)
    years_back = range(int(book.parameter(BASELINE_SEASONS)), 0, -1)
    months = tuple(calendar.add_months(season, month - 12 * years) for years in years_back for month in range(6))
    sample = Sample(GADS_MONTHS, months, f"like seasons before {season:%Y-%m}")
    return _rounded(book, gads_eford(book, line.entity, sample))


@steps.plain(unit="ratio", formula="gads_eford")
def yearly_eford(book: Book, resource: str, last_month: dt.date) -> Fraction:
    """The EFORd of the `aeford_window_months` months that end with one."""
    length = int(book.parameter(AEFORD_WINDOW_MONTHS))
    months = tuple(calendar.add_months(last_month, -back) for back in reversed(range(length)))
    return gads_eford(book, resource, Sample(GADS_MONTHS, months, f"{months[0]:%Y-%m} to {last_month:%Y-%m}"))


@steps.plain(unit="ratio", label="AEFORd", formula=f"Σ yearly_eford / aeford_windows {_UNLESS_GIVEN}", source=_AVERAGE)
def aeford(book: Book, line: Line) -> Fraction:
    """As given, or else the mean of EFORds that end a month apart. For a summer the last ends in the December before
    it; for a winter, in the June before it."""
    if (given := capacity_of(book, line).aeford) is not None:
        return Fraction(given)
    last, count = calendar.add_months(calendar.capability_period(line.day), -5), int(book.parameter(AEFORD_WINDOWS))
    rates = [yearly_eford(book, line.entity, calendar.add_months(last, -back)) for back in reversed(range(count))]
    return _rounded(book, sum(rates, ZERO) / count)
