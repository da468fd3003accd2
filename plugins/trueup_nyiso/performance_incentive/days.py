"""Which days count, and for whom."""

import datetime as dt
from fractions import Fraction

from trueup.plugin import Book, Line, NotSettledError, Record, Steps
from trueup_nyiso.forecast_criteria import DAYS_FROM_FORECASTS
from trueup_nyiso.performance_incentive.deadlines import meets_deadline
from trueup_nyiso.performance_incentive.forecasts import days_of_month, forecast_days
from trueup_nyiso.performance_incentive.parameters import (
    ASSUME_FUNDED,
    NOTICE_DEADLINE,
    SRE_DEADLINE,
    STOP_LOSS_DAYS,
)
from trueup_nyiso.sources import FUEL_ASSURANCE, slide
from trueup_nyiso.tables import CAPACITY, COMMITMENTS, CRITICAL_DAYS, DAM_SCHEDULES, RESOURCES
from trueup_nyiso.whole_market import IS_WHOLE_MARKET

steps = Steps()

ENERGY_AND_RESERVES = ("energy_mw", "spin10_mw", "nsync10_mw", "spin30_mw", "nsync30_mw")

_WHO_TAKES_PART = slide(FUEL_ASSURANCE, "Performance Incentive")
_STOP_LOSS = slide(FUEL_ASSURANCE, "Additional details")


def capacity_of(book: Book, line: Line) -> Record:
    return book.row(CAPACITY, resource=line.entity, month=line.day)


@steps.plain(source=_WHO_TAKES_PART)
def lines(book: Book, month: dt.date) -> list[Line]:
    """Each capacity supplier with a capacity row for the month. The pool needs those of the whole market."""
    if not (book.assumes_complete or book.parameter(ASSUME_FUNDED) or book.parameter(IS_WHOLE_MARKET)):
        raise NotSettledError(
            "needs the whole market for its pool; if the input holds it, add --whole-market, or to have each claim "
            f"paid in full, --set {ASSUME_FUNDED.name}=true"
        )
    for day in timely_days(book, month):
        book.require(DAM_SCHEDULES, day)
    resources = (book.row(RESOURCES, resource=row.resource) for row in book.rows(CAPACITY, month=month))
    return [Line(resource.participant, resource.resource, month) for resource in resources if resource.icap_supplier]


@steps.plain(label="Critical Operating Days", source=_WHO_TAKES_PART)
def timely_days(book: Book, month: dt.date) -> list[dt.date]:
    """The month's critical days that were noticed before the deadline on the day before. They are those of
    `critical_days`, and with `days_from_forecasts` also those of the forecasts; of two notices the earlier counts."""
    notices = [(day, row.noticed_at) for day in days_of_month(month) if (row := book.find(CRITICAL_DAYS, day=day))]
    if book.parameter(DAYS_FROM_FORECASTS):
        notices += [(notice.day, notice.at) for notice in forecast_days(book, month)]
    elif not book.assumes_complete:
        book.require(CRITICAL_DAYS)
    return sorted({day for day, at in notices if meets_deadline(book, at, day, NOTICE_DEADLINE)})


@steps.plain(
    unit="ratio",
    label="Stop Loss Factor, SLF",
    formula="min(1, the number of timely_days / stop_loss_days)",
    source=_STOP_LOSS,
)
def stop_loss_factor(book: Book, month: dt.date) -> Fraction:
    return min(Fraction(1), len(timely_days(book, month)) / Fraction(book.parameter(STOP_LOSS_DAYS)))


@steps.plain(source=_WHO_TAKES_PART)
def own_days(book: Book, line: Line) -> list[dt.date]:
    """The timely days on which the unit had a schedule for energy or reserves, a timely SRE, or a forced outage at
    the close of the day-ahead market. Regulation alone is not enough."""

    def takes_part(day: dt.date) -> bool:
        commitment = book.find(COMMITMENTS, resource=line.entity, day=day)
        if commitment and (
            commitment.forced_out_at_dam_close or meets_deadline(book, commitment.sre_noticed_at, day, SRE_DEADLINE)
        ):
            return True
        hours = book.rows(DAM_SCHEDULES, resource=line.entity, day=day)
        return any(getattr(hour, product) for hour in hours for product in ENERGY_AND_RESERVES)

    return list(filter(takes_part, timely_days(book, line.day)))
