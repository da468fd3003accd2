"""The hours of the clock by which notice is given, or must be."""

import datetime as dt
import math
from fractions import Fraction

from trueup.plugin import Book, Parameter, calendar


def at_hour(day: dt.date, hour: Fraction | int) -> int:
    """The instant at which the clock shows an hour of a day, such as 9.5 for 09:30. From 24 it is on a later day."""
    clock = dt.datetime.combine(day, dt.time()) + dt.timedelta(seconds=math.ceil(hour * calendar.HOUR))
    return calendar.at_time(clock.date(), clock.hour, clock.minute) + clock.second


def is_timely(book: Book, noticed_at: int | None, day: dt.date, deadline: Parameter) -> bool:
    """Whether notice of a day came before a deadline on the day before, in time to buy gas."""
    return noticed_at is not None and noticed_at < at_hour(day - calendar.ONE_DAY, book.parameter(deadline))
