"""The notice for settled hours whose real-time intervals may be genuine, or may come from a damaged file."""

import datetime as dt
from collections.abc import Iterator

import polars as pl

from trueup.plugin import Review, calendar
from trueup_nyiso.readers.stamps import SOURCE
from trueup_nyiso.tables import RT_PRICES

USUAL_INTERVAL = 300
FILES_NAMED = 5

_END = pl.col("interval_end")
_IS_LONG = pl.col("seconds") > USUAL_INTERVAL
_IS_OFF_THE_GRID = _END % USUAL_INTERVAL != 0


def review_intervals(review: Review) -> Iterator[str]:
    """At most one notice, about the hours that the run settled on real-time prices."""
    rows = review.rows(RT_PRICES, "seconds").filter(_IS_LONG | _IS_OFF_THE_GRID).collect(engine="streaming")
    signs = {
        "Intervals of over 300 seconds, which missing stamps or look-ahead rows also give": rows.filter(_IS_LONG),
        "Stamps off the five-minute grid that all end in :00, as if their seconds were lost": _without_seconds(rows),
    }
    sentences = []
    for sign, its_rows in signs.items():
        hours = review.hours_used(RT_PRICES, its_rows)
        if hours.height:
            sentences.append(f"{sign}: {_files_and_days(review, hours)}. ")
    if sentences:
        yield (
            f"Some hours were settled on unusual real-time intervals. {''.join(sentences)}NYISO does publish some "
            "such intervals. If a file was edited, or downloaded before its day ended, download it again"
        )


def _without_seconds(rows: pl.DataFrame) -> pl.DataFrame:
    """The rows off the grid, on days with several such stamps and all on whole minutes. One real stamp in 60 is."""
    rows = rows.filter(_IS_OFF_THE_GRID)
    rows = rows.with_columns(day=calendar.days_of(rows["interval_end"] - 1))
    return rows.filter(((_END % 60 == 0).all() & (_END.n_unique() > 1)).over(SOURCE, "day"))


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
