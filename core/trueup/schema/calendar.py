"""The market calendar. An instant is whole seconds since the epoch; a day is an Eastern calendar date.

Pendulum's local times never leave this module: its two 01:30s in November compare equal.
"""

import datetime as dt
import functools
from collections.abc import Iterable, Iterator

import pendulum
import polars as pl

EASTERN = "America/New_York"
_ZONE = pendulum.timezone(EASTERN)
"""Unless something holds the zone, pendulum reads its file again on every use."""
HOUR = 3600
ONE_DAY = dt.timedelta(days=1)
_MOST_RANGES = 20
_NERC_HOLIDAYS = "New Year's Day", "Memorial Day", "Independence Day", "Labor Day", "Thanksgiving Day", "Christmas Day"


@functools.cache
def day_start(day: dt.date) -> int:
    """The instant at which an operating day begins."""
    return at_time(day, 0)


def day_end(day: dt.date) -> int:
    """The instant at which an operating day ends, 23, 24 or 25 hours after it begins."""
    return day_start(day + ONE_DAY)


def at_time(day: dt.date, hour: int, minute: int = 0) -> int:
    """The instant of a time of day outside the hours in which the clocks change."""
    return pendulum.datetime(day.year, day.month, day.day, hour, minute, tz=EASTERN).int_timestamp


def hours_of(day: dt.date) -> range:
    """The instants at which the day's hours begin."""
    return range(day_start(day), day_end(day), HOUR)


def day_of(instant: int) -> dt.date:
    """The operating day that holds an instant."""
    local = pendulum.from_timestamp(instant, tz=EASTERN)
    return dt.date(local.year, local.month, local.day)


def iso(instant: int) -> str:
    """An instant as Eastern time with its offset: `2023-08-01T09:00:00-04:00`."""
    return dt.datetime.fromtimestamp(instant, _ZONE).isoformat()


def add_months(day: dt.date, months: int) -> dt.date:
    """The first day of the month that lies `months` after this day's."""
    year, month = divmod(day.year * 12 + day.month - 1 + months, 12)
    return dt.date(year, month + 1, 1)


def month_end(day: dt.date) -> dt.date:
    """The last day of the month that holds a day."""
    return add_months(day, 1) - ONE_DAY


def days_between(first: dt.date, last: dt.date) -> Iterator[dt.date]:
    """Every day from `first` to `last`, both included."""
    return (first + ONE_DAY * n for n in range((last - first).days + 1))


def capability_period(day: dt.date) -> dt.date:
    """The first day of the summer (May to October) or winter (November to April) period that holds a day."""
    return add_months(day, -((day.month - 5) % 6))


def is_summer(day: dt.date) -> bool:
    """Whether a day is in a summer capability period."""
    return capability_period(day).month == 5


@functools.cache
def nerc_holidays(year: int) -> tuple[dt.date, ...]:
    """The six days of a year that are off peak in every hour. One that falls on a Sunday is kept on the Monday."""
    import holidays

    federal = holidays.country_holidays("US", years=year, observed=False, language="en_US")
    days = [day for name in _NERC_HOLIDAYS for day in federal.get_named(name, lookup="exact")]
    return tuple(day + ONE_DAY * (day.isoweekday() == 7) for day in days)


def stretches(days: Iterable[dt.date]) -> list[tuple[dt.date, dt.date]]:
    """Days gathered into unbroken stretches, each as its first and last day."""
    found: list[tuple[dt.date, dt.date]] = []
    for day in sorted(set(days)):
        if found and found[-1][1] + ONE_DAY == day:
            found[-1] = found[-1][0], day
        else:
            found.append((day, day))
    return found


def days_text(days: Iterable[dt.date]) -> str:
    """Days for a message, as ranges. After the first twenty, the other days are only counted."""
    found = stretches(days)
    listed = ", ".join(str(first) if first == last else f"{first} to {last}" for first, last in found[:_MOST_RANGES])
    others = sum((last - first).days + 1 for first, last in found[_MOST_RANGES:])
    return f"{listed} and {others:,} more, up to {found[-1][1]}" if others else listed


def eastern(instants: pl.Series) -> pl.Series:
    """A column of instants as Eastern datetimes."""
    return (instants * 1000).cast(pl.Datetime("ms", "UTC")).dt.convert_time_zone(EASTERN)


def iso_column(datetimes: pl.Series) -> pl.Series:
    """A column of aware datetimes written as `iso` writes one."""
    distinct = datetimes.drop_nulls().unique()
    written = distinct.dt.convert_time_zone(EASTERN).dt.strftime("%Y-%m-%dT%H:%M:%S%:z")
    return datetimes.replace_strict(distinct, written, default=None, return_dtype=pl.String).cast(pl.String)


def days_of(instants: pl.Series) -> pl.Series:
    """The operating day of each instant."""
    return eastern(instants).dt.date()


def day_starts(days: pl.Series) -> pl.Series:
    """The instant at which each day begins."""
    return days.cast(pl.Datetime("ms")).dt.replace_time_zone(EASTERN).dt.epoch("s")


def readings(wall: pl.Series) -> tuple[pl.Series, pl.Series]:
    """The earliest and latest instant that each wall-clock time can mean.

    `wall` counts seconds as if the clock showed UTC. The two differ in November's repeated hour, and are
    null in the hour that March skips.
    """
    naive = (wall * 1000).cast(pl.Datetime("ms"))
    earliest = naive.dt.replace_time_zone(EASTERN, ambiguous="earliest", non_existent="null")
    latest = naive.dt.replace_time_zone(EASTERN, ambiguous="latest", non_existent="null")
    return earliest.dt.epoch("s"), latest.dt.epoch("s")


def offsets(instants: pl.Series) -> pl.Series:
    """The Eastern clock's offset from UTC, in seconds, at each instant."""
    return eastern(instants).dt.replace_time_zone(None).dt.epoch("s") - instants
