"""Whether a notice came in time."""

import datetime as dt

from trueup.plugin import Book, Parameter, calendar
from trueup_nyiso.clock import at_hour


def meets_deadline(book: Book, noticed_at: int | None, day: dt.date, deadline: Parameter) -> bool:
    """Whether notice of a day came before the deadline's hour on the day before, in time to buy gas."""
    return noticed_at is not None and noticed_at < at_hour(day - calendar.ONE_DAY, book.parameter(deadline))
