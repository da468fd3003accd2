"""Parses the period that a user wants explained."""

import datetime as dt
from typing import TypeAlias

import attrs
import polars as pl

from trueup.errors import InputError, Problem, quoted
from trueup.schema import calendar, times
from trueup.schema.numbers import UnreadableError

Day: TypeAlias = dt.date | str
Focus = tuple[int, int] | None
"""The start and end, in epoch seconds, of the time whose terms of a sum are explained in full."""


@attrs.frozen
class When:
    """A day, and perhaps an hour or an instant in it to look at."""

    day: dt.date
    focus: Focus = None
    is_month: bool = False

    def __str__(self) -> str:
        return calendar.iso(self.focus[0]) if self.focus else str(self.day)


def as_when(when: Day | dt.datetime, interval: str | None = None) -> When:
    """Parse a month, a day or an hour. Any other time means the interval that holds it."""
    text = when.isoformat() if isinstance(when, dt.date) else when.strip()
    try:
        if interval is not None:
            day = as_when(when).day
            return _parse_time(interval if len(interval) > 14 else f"{day} {interval}", is_interval=True)
        if len(text) <= 7:
            return When(times.read_month(text), is_month=True)
        return _parse_time(f"{text}:00" if len(text) == 13 else text, is_interval=False)
    except UnreadableError as error:
        fix = "Give a day (2023-08-01), an hour (2023-08-01T09:00), or a time inside an interval (2023-08-01T09:05)."
        raise InputError(Problem(f"{quoted(interval or text)} {error.cause}", fix)) from None


def _parse_time(text: str, *, is_interval: bool) -> When:
    stamp = times.read_stamp(text)
    if not stamp.has_time:
        return When(times.read_day(text))
    instant = _only_reading(stamp.wall) if stamp.offset is None else stamp.wall - stamp.offset
    seconds = 1 if is_interval or instant % calendar.HOUR else calendar.HOUR
    return When(calendar.day_of(instant), (instant, instant + seconds))


def _only_reading(wall: int) -> int:
    """The instant of a wall-clock time that has no offset."""
    earliest, latest = (reading[0] for reading in calendar.readings(pl.Series([wall])))
    if earliest is None:
        raise UnreadableError("is a time that did not exist", "")
    if earliest != latest:
        fix = "Add its offset: -04:00 for the first, -05:00 for the second."
        raise InputError(Problem("the time is ambiguous: the hour from 01:00 was repeated that night", fix))
    return int(earliest)
