"""Sets the days of a statement beside those of a run: what they share, and where a comparison is in doubt."""

import datetime as dt
import functools
from collections.abc import Iterable, Iterator

import attrs
import polars as pl

from trueup.bills.codes import CodeMeaning
from trueup.bills.levels import last_day, overlapping
from trueup.errors import InputError, Problem
from trueup.registry.dated import Days
from trueup.runs.ledger import LEDGER_SCHEMA
from trueup.runs.run import Run
from trueup.schema import calendar


def touches(days: Days) -> pl.Expr:
    """Whether a row covers any of some days."""
    return (pl.col("operating_day") <= days.latest) & (last_day() >= days.earliest)


def period_in(run: Run) -> pl.Expr:
    """The `period` of each of a run's lines: an hour, a day or a month."""
    periods = {span.settlement: span.per for span in run.manifest.spans}
    return pl.col("settlement").replace_strict(periods, default="day", return_dtype=pl.String).alias("period")


def days_of(rows: pl.DataFrame) -> Days:
    """From the first to the last day that some rows cover."""
    return Days(*rows.select(pl.min("operating_day"), last_day().max().alias("last")).row(0))


def _every_day(stretches: Iterable[Days]) -> set[dt.date]:
    return {
        day for days in stretches if days.first and days.last for day in calendar.days_between(days.first, days.last)
    }


def _month(first: dt.date) -> set[dt.date]:
    return _every_day([Days(first, calendar.month_end(first))])


@attrs.frozen
class Doubt:
    """Why a line must not be taken at face value."""

    text: str = ""
    is_owed: bool = True
    """Whether a difference on the line still counts as money that someone owes."""
    is_checked: bool = True


@attrs.frozen(slots=False)
class RunDays:
    """The days that a run has, seen through the range that was `asked` for."""

    run: Run
    asked: Days

    @functools.cached_property
    def _settled(self) -> set[dt.date]:
        """The days on which anything hourly or daily was settled. A span may reach a day past the last of them."""
        manifest = self.run.manifest
        return _every_day(span.days for span in manifest.spans if span.per != "month") & _every_day([manifest.days])

    @functools.cached_property
    def _known(self) -> set[dt.date]:
        """Those, and the days that it was asked to settle, on which nothing happened."""
        request = self.run.manifest.request
        return self._settled | _every_day([request.days] if request.demands_days else [])

    @functools.cached_property
    def _known_months(self) -> set[dt.date]:
        days = self._known | _every_day(span.days for span in self.run.manifest.spans)
        return {day.replace(day=1) for day in days}

    def has(self, day: dt.date, period: str, meaning: CodeMeaning) -> bool:
        """Whether the run knows anything of a period, within the range."""
        if meaning.per == "month":
            return day in self._known_months
        return any(each in self.asked for each in self._known & (_month(day) if period == "month" else {day}))

    def other_days_error(self, billed: pl.DataFrame, place: str) -> InputError:
        run_days = Days(min(self._settled), max(self._settled)) if self._settled else self.run.manifest.days
        within = "" if self.asked == Days() else f" within --from and --to ({self.asked})"
        cause = f"has no day in common with the run{within}: it covers {days_of(billed)}, and the run {run_days}"
        return InputError(Problem(cause, "Give the run and the statement of the same days.", place))

    def doubt(self, day: dt.date, period: str, meaning: CodeMeaning) -> Doubt:
        """What is in doubt about one code's lines for an hour or a day, or for the month that begins on `day`."""
        days = _month(day) if period == "month" else {day}
        is_summed = period == "month" and meaning.per != "month"
        if is_summed and any(each not in self.asked for each in days & self._settled):
            return Doubt(f"it is for all of {day:%Y-%m}, and --from and --to take only a part", False, is_checked=False)
        for entry in self.run.unsettled:
            is_then = not entry.days or any(each in stretch for stretch in entry.days for each in days)
            if entry.settlement in meaning.settlements and is_then:
                when = "for all of this month" if is_summed else "then"
                return Doubt(f"the run did not settle {entry.settlement} {when} ({entry.detail})", is_owed=False)
        if not self.has(day, period, meaning):
            return Doubt(f"the run does not have this {'month' if period == 'month' else 'day'}", is_owed=False)
        if is_summed and not days <= self._settled:
            held = days & self._settled
            extent = f" ({Days(min(held), max(held))})" if held else ""
            request = self.run.manifest.request
            is_cut = not request.demands_days or any(each not in request.days for each in days)
            return Doubt(f"the run has only {len(held)} of the {len(days)} days of {day:%Y-%m}{extent}", not is_cut)
        if period == "month" and any(each not in self.asked for each in days):
            return Doubt(f"both amounts are for all of {day:%Y-%m}, of which --from and --to take only a part")
        return Doubt()

    def in_a_gap(self, lines: pl.DataFrame, meaning: CodeMeaning) -> pl.Series:
        """For each line, whether the run left out some of it."""
        places = [
            (gap.day, hour and dt.datetime.fromisoformat(hour).astimezone(dt.UTC), gap.participant, gap.entity)
            for gap in self.run.gaps
            if gap.settlement in meaning.settlements
            for hour in gap.hours or [None]
        ]
        gaps = pl.DataFrame(places, schema=list(LEDGER_SCHEMA.items())[:4], orient="row")
        has_hour = pl.col("hour_beginning").is_not_null()
        period = pl.when(has_hour).then(pl.lit("hour")).otherwise(pl.lit("month" if meaning.per == "month" else "day"))
        return overlapping(lines, gaps.with_columns(period=period))

    def suggestions(self, billed: pl.DataFrame, ours: pl.DataFrame) -> Iterator[str]:
        """Suggest `--from` and `--to` if we have lines outside the statement's days, or it has rows outside the run's.

        Of a statement's months, no part can be left out.
        """
        theirs, is_monthly = days_of(billed), "month" in billed["period"]
        limits = theirs
        if self._known and not is_monthly:
            limits = theirs.shared_with(Days(min(self._known), max(self._known))) or theirs
        if ours.is_empty() or (limits == theirs and ours.select(touches(theirs).all()).item()):
            return
        text = (
            f"The run has lines for {days_of(ours)}, and the statement for {theirs}. What only one has counts as "
            f"missing from the other. To leave those days out, add --from {limits.first} --to {limits.last}"
        )
        day = pl.col("operating_day")
        if not is_monthly and billed.select(((day == day.dt.month_start()) | (day == day.dt.month_end())).all()).item():
            text += ". If each row is the total of a month, give it in a column named month"
        yield text
