"""Whether a notice came in time."""

import datetime as dt
from fractions import Fraction

from trueup.plugin import Book, Parameter, calendar
from trueup_nyiso.clock import at_hour


def is_timely(noticed_at: int | None, day: dt.date, hour: Fraction | int = 12) -> bool:
    """Whether notice of a day came before an hour of the day before, in time to buy gas."""
    return noticed_at is not None and noticed_at < at_hour(day - calendar.ONE_DAY, hour)


def meets_deadline(book: Book, noticed_at: int | None, day: dt.date, deadline: Parameter) -> bool:
    """`is_timely` by the hour that a parameter gives, which is read only if there was a notice."""
    return noticed_at is not None and is_timely(noticed_at, day, book.parameter(deadline))
