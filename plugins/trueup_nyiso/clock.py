"""Times of day that a parameter gives as a number of hours."""

import datetime as dt
import math
from fractions import Fraction

from trueup.plugin import calendar

MINUTE = 60


def at_hour(day: dt.date, hour: Fraction | int) -> int:
    """The instant at which the clock shows an hour of a day, such as 9.5 for 09:30. From 24 it is on a later day."""
    clock = dt.datetime.combine(day, dt.time()) + dt.timedelta(seconds=math.ceil(hour * calendar.HOUR))
    return calendar.at_time(clock.date(), clock.hour, clock.minute) + clock.second
