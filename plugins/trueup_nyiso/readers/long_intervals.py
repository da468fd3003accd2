"""The notice for settled hours with a long real-time interval, which NYISO does publish on some 20 days a year."""

import datetime as dt
from collections.abc import Iterator

import polars as pl

from trueup.plugin import Review, calendar
from trueup_nyiso.readers.stamps import SOURCE, USUAL_INTERVAL
from trueup_nyiso.tables import RT_PRICES

FILES_NAMED = 5


def review_intervals(review: Review) -> Iterator[str]:
    """At most one notice, about the hours that the run settled on real-time prices."""
    rows = review.rows(RT_PRICES, "seconds").filter(pl.col("seconds") > USUAL_INTERVAL).collect(engine="streaming")
    if (hours := review.hours_used(RT_PRICES, rows)).height:
        yield (
            f"Some hours were settled on real-time intervals of over 300 seconds: {_files_and_days(review, hours)}. "
            "NYISO does publish some. If rows were deleted from a file, download it again"
        )


def _files_and_days(review: Review, hours: pl.DataFrame) -> str:
    """The first few files, each with its day and hours, and then the other days."""
    starts = calendar.eastern(hours["hour_beginning"])
    hours = hours.select(SOURCE, day=starts.dt.date(), hour=starts.dt.strftime("%H:%M"))
    days = hours.group_by(SOURCE, "day", maintain_order=True).agg("hour")
    named = [
        f"{review.files[source]} on {day}, {_hours(its_hours)}"
        for source, day, its_hours in days.head(FILES_NAMED).iter_rows()
    ]
    if others := calendar.stretches(days["day"][FILES_NAMED:]):
        named.append(f"and the files of {', '.join(_days(first, last) for first, last in others)}")
    return "; ".join(named)


def _hours(starts: list[str]) -> str:
    if len(starts) == 1:
        return f"hour beginning {starts[0]}"
    return f"{len(starts)} hours, beginning {starts[0]} to {starts[-1]}"


def _days(first: dt.date, last: dt.date) -> str:
    return str(first) if first == last else f"{first} to {last}"
