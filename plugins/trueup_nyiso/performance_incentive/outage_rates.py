"""The three outage rates: as given, or else the EFORd of the days or months that each one covers."""

import datetime as dt
from fractions import Fraction

from trueup.plugin import Book, Line, Steps, calendar
from trueup_nyiso.performance_incentive.days import capacity_of, own_days
from trueup_nyiso.performance_incentive.gads import ZERO, Sample, gads_eford
from trueup_nyiso.performance_incentive.parameters import EFORD_PLACES
from trueup_nyiso.sources import FUEL_ASSURANCE, slide
from trueup_nyiso.tables import GADS_DAYS, GADS_MONTHS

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
        return Fraction(given)
    sample = Sample(GADS_DAYS, tuple(own_days(book, line)), f"critical days of {line.day:%Y-%m}")
    return _rounded(book, gads_eford(book, line.entity, sample))


@steps.plain(unit="ratio", label="Baseline EFORd", formula=f"gads_eford {_UNLESS_GIVEN}", source=_BASELINE)
def baseline_eford(book: Book, line: Line) -> Fraction:
    """As given, or else the EFORd of the 18 months of the three like seasons before this one."""
    if (given := capacity_of(book, line).baseline_eford) is not None:
        return Fraction(given)
    season = calendar.capability_period(line.day)
    months = tuple(calendar.add_months(season, month - 12 * years) for years in (3, 2, 1) for month in range(6))
    sample = Sample(GADS_MONTHS, months, f"like seasons before {season:%Y-%m}")
    return _rounded(book, gads_eford(book, line.entity, sample))


@steps.plain(unit="ratio", formula="gads_eford")
def yearly_eford(book: Book, resource: str, last_month: dt.date) -> Fraction:
    """The EFORd of the twelve months that end with one."""
    months = tuple(calendar.add_months(last_month, -back) for back in reversed(range(12)))
    return gads_eford(book, resource, Sample(GADS_MONTHS, months, f"{months[0]:%Y-%m} to {last_month:%Y-%m}"))


@steps.plain(unit="ratio", label="AEFORd", formula=f"Σ yearly_eford / 6 {_UNLESS_GIVEN}", source=_AVERAGE)
def aeford(book: Book, line: Line) -> Fraction:
    """As given, or else the mean of six yearly EFORds. For a summer they end in the July to December before it; for
    a winter, in the January to June before it."""
    if (given := capacity_of(book, line).aeford) is not None:
        return Fraction(given)
    first = calendar.add_months(calendar.capability_period(line.day), -10)
    return _rounded(
        book, sum((yearly_eford(book, line.entity, calendar.add_months(first, n)) for n in range(6)), ZERO) / 6
    )
