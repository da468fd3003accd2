"""The days that load forecasts make critical."""

import datetime as dt
from collections.abc import Iterable

from trueup.plugin import Book, Steps, calendar
from trueup_nyiso.forecast_criteria import KINDS, CriticalDay, Forecast, NoticeKind, first_notices, untested_days
from trueup_nyiso.sources import FUEL_ASSURANCE, slide
from trueup_nyiso.tables import LOAD_FORECASTS

steps = Steps()

_CRITERIA = slide(FUEL_ASSURANCE, "Critical Operating Days")


def days_of_month(month: dt.date) -> list[dt.date]:
    return list(calendar.days_between(month, calendar.month_end(month)))


def _forecast(book: Book, kind: NoticeKind, day: dt.date) -> Forecast | None:
    sought = {"issued_on": kind.issued_on(day), "day": day, "includes_losses": kind.includes_losses}
    peak = book.greatest(LOAD_FORECASTS, "mw", **sought)
    return Forecast(kind, day, peak.mw, hours=len(book.rows(LOAD_FORECASTS, **sought))) if peak else None


def _notices(book: Book, forecasts: Iterable[Forecast]) -> list[CriticalDay]:
    return first_notices(forecasts, lambda day, parameter: book.parameter(parameter, on=day))


@steps.plain(source=_CRITERIA)
def forecast_days(book: Book, month: dt.date) -> list[CriticalDay]:
    """The days whose load forecast is above their threshold in any hour."""
    days = days_of_month(month)
    forecasts = [found for day in days for kind in KINDS if (found := _forecast(book, kind, day))]
    for text, untested in untested_days(days, forecasts):
        book.notice(text, days=untested)
    critical = _notices(book, forecasts)
    return [forecast_notice(book, notice.day, notice.kind) for notice in critical]


@steps.plain(source=_CRITERIA)
def forecast_notice(book: Book, day: dt.date, kind: NoticeKind) -> CriticalDay:
    """One of those days, with its forecast and its threshold. A two-day notice is given at 17:00, and a one-day notice
    a minute before `one_day_notice_by_hour`."""
    (notice,) = _notices(book, filter(None, [_forecast(book, kind, day)]))
    return notice
