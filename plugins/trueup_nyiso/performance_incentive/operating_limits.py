"""The proposal that measures a unit by its upper operating limit. It restates only how performance is measured."""

import datetime as dt
from fractions import Fraction

from trueup.plugin import Book, Line, MissingError, Record, calendar
from trueup_nyiso.performance_incentive.days import ENERGY_AND_RESERVES, own_days
from trueup_nyiso.performance_incentive.deadlines import meets_deadline
from trueup_nyiso.performance_incentive.gads import ZERO
from trueup_nyiso.performance_incentive.parameters import SRE_DEADLINE
from trueup_nyiso.performance_incentive.performance import ucap_mw
from trueup_nyiso.performance_incentive.rule import eford
from trueup_nyiso.sources import FUEL_ASSURANCE, slide
from trueup_nyiso.tables import AVAILABILITY, COMMITMENTS, DAM_SCHEDULES

uol = eford.revise("uol", source=FUEL_ASSURANCE, basis="stated")

_METRIC = slide(FUEL_ASSURANCE, "Performance Metrics: UOL (NEW)")
_EXAMPLE = slide(FUEL_ASSURANCE, "Example 1- Under-performing")


def _hours(days: list[dt.date]) -> int:
    return sum(len(calendar.hours_of(day)) for day in days)


def _periods(book: Book, resource: str, day: dt.date) -> list[Record]:
    """The availability rows that start on a day, after the last earlier one if none starts at midnight.

    They are sought by day because `explain` cites every row of which a step reads a cell.
    """
    periods = book.rows(AVAILABILITY, resource=resource, day=day)
    if periods and periods[0].start == calendar.day_start(day):
        return periods
    for before in reversed(book.days(AVAILABILITY)):
        if before < day and (earlier := book.rows(AVAILABILITY, resource=resource, day=before)):
            return [earlier[-1], *periods]
    return periods


@uol.plain(unit="MWh")
def limit_mwh(book: Book, resource: str, day: dt.date) -> Fraction:
    """The emergency upper operating limit, over all of a day."""
    reached, end, energy = calendar.day_start(day), calendar.day_end(day), ZERO
    for period in _periods(book, resource, day):
        if period.start > reached:
            break
        if period.end > reached:
            energy += period.emergency_limit_mw * (min(period.end, end) - reached) / calendar.HOUR
            reached = period.end
    if reached < end:
        cause = f"availability does not cover {resource} from {calendar.iso(reached)}, on a critical day"
        raise MissingError(cause, "Add rows to availability, so that all of the day is covered.", AVAILABILITY)
    return energy


@uol.plain(
    unit="MWh",
    reading="On a day when the unit was forced out at the close of the day-ahead market, each hour's schedule counts "
    "as its UCAP. On a day with a timely SRE it counts as at least sre_mw. Otherwise failing would cost nothing.",
)
def obligation_mwh(book: Book, line: Line, day: dt.date) -> Fraction:
    """The day's schedule for energy and every ancillary service."""
    commitment = book.find(COMMITMENTS, resource=line.entity, day=day)
    if commitment and commitment.forced_out_at_dam_close:
        return ucap_mw(book, line) * _hours([day])
    rows = book.rows(DAM_SCHEDULES, resource=line.entity, day=day)
    scheduled = [sum((getattr(row, product) for product in (*ENERGY_AND_RESERVES, "reg_mw")), ZERO) for row in rows]
    scheduled += [ZERO] * (_hours([day]) - len(rows))
    if commitment and meets_deadline(book, commitment.sre_noticed_at, day, SRE_DEADLINE):
        scheduled = [max(mw, commitment.sre_mw) for mw in scheduled]
    return sum(scheduled, ZERO)


@uol.plain(unit="MW", label="Average UOLe", formula="Σ limit_mwh / the hours of own_days", source=_METRIC)
def average_limit_mw(book: Book, line: Line) -> Fraction:
    days = own_days(book, line)
    return sum((limit_mwh(book, line.entity, day) for day in days), ZERO) / _hours(days)


@uol.plain(unit="MW", label="Average DAM Schedule", formula="Σ obligation_mwh / the hours of own_days", source=_METRIC)
def average_schedule_mw(book: Book, line: Line) -> Fraction:
    days = own_days(book, line)
    return sum((obligation_mwh(book, line, day) for day in days), ZERO) / _hours(days)


@uol.plain(
    formula="average_limit_mw − average_schedule_mw if that is negative, else max(0, average_limit_mw − ucap_mw)",
    source=_EXAMPLE,
)
def measured_mw(book: Book, line: Line) -> Fraction:
    """How far the unit's limit fell below its schedule, or else rose above its UCAP."""
    shortfall = average_limit_mw(book, line) - average_schedule_mw(book, line)
    return shortfall if shortfall < 0 else max(ZERO, average_limit_mw(book, line) - ucap_mw(book, line))
