"""FERC's quarterly rates of interest, as a parameter that a tariff may extend or replace."""

import datetime as dt
import itertools
from collections.abc import Iterator
from decimal import Decimal

from trueup.plugin import Dated, Days, Parameter, Plugin, calendar

SOURCE = "derived from the Federal Reserve's monthly prime rate by 18 CFR 35.19a(a)(2)(iii)"
_POSTED = 'FERC, "Interest Calculation: Rates and Methodology"'
_FIRST_POSTED = dt.date(2025, 1, 1)

_FIRST_QUARTER = dt.date(2005, 7, 1)
_PERCENT_BY_QUARTER = {
    2005: "5.77 6.23",
    2006: "6.78 7.30 7.74 8.17",
    2007: "8.25 8.25 8.25 8.25",
    2008: "7.76 6.77 5.30 5.00",
    2009: "4.52 3.37 3.25 3.25",
    **dict.fromkeys(range(2010, 2016), "3.25 3.25 3.25 3.25"),
    2016: "3.25 3.46 3.50 3.50",
    2017: "3.50 3.71 3.96 4.21",
    2018: "4.25 4.47 4.69 4.96",
    2019: "5.18 5.45 5.50 5.42",
    2020: "4.96 4.75 3.43 3.25",
    2021: "3.25 3.25 3.25 3.25",
    2022: "3.25 3.25 3.60 4.91",
    2023: "6.31 7.50 8.02 8.35",
    2024: "8.50 8.50 8.50 8.50",
    2025: "8.04 7.55 7.50 7.50",
    2026: "7.20 6.78 6.75",
}


def _rates() -> Iterator[Dated]:
    """Quarters that follow each other at one rate share a value."""
    first = _FIRST_QUARTER
    for percent, quarters in itertools.groupby(" ".join(_PERCENT_BY_QUARTER.values()).split()):
        following = calendar.add_months(first, 3 * len(list(quarters)))
        days = Days(first, following - calendar.ONE_DAY)
        if first < _FIRST_POSTED:
            yield Dated(Decimal(percent), days, source=SOURCE, basis="secondary")
        else:
            yield Dated(Decimal(percent), days, source=_POSTED, basis="stated")
        first = following


ANNUAL_PERCENT = Parameter(
    "interest.annual_percent",
    "The yearly rate of interest on a true-up, which `trueup interest` compounds quarterly.",
    unit="%",
    minimum=0,
    maximum=100,
    values=list(_rates()),
)

plugin = Plugin(api=1, parameters=[ANNUAL_PERCENT])
