"""Lists the days that load forecasts make critical, under NYISO's 2015 proposal."""

import datetime as dt
import functools
import os
from collections.abc import Collection, Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any

import attrs
import polars as pl

import trueup
from trueup import DEFAULT_TARIFF
from trueup.plugin import InputError, Parameter, Problem, calendar
from trueup_nyiso.forecast_criteria import (
    CRITERIA,
    KINDS,
    NO_FORECAST,
    THRESHOLDS,
    CriticalDay,
    Forecast,
    first_notices,
    number_text,
    untested_days,
)
from trueup_nyiso.sources import FUEL_ASSURANCE

__all__ = ["THRESHOLDS", "CriticalDays", "critical_days"]

_SCHEMA = {"day": pl.Date, "noticed_at": pl.Int64, "reason": pl.String, "peak_mw": pl.String, "threshold_mw": pl.String}


@attrs.frozen
class CriticalDays:
    """`days` is a `critical_days` table, with each day's forecast peak and the threshold that it passed."""

    days: pl.DataFrame
    notices: list[str]


def critical_days(
    *inputs: Any,
    tariff: str = DEFAULT_TARIFF,
    parameters: Mapping[str, object] | None = None,
    layout: str | os.PathLike[str] | None = None,
) -> CriticalDays:
    """Find the critical days in `isolf` files or a `load_forecasts` table. The earlier notice wins."""
    rules, tables = trueup.load_tariff(tariff, parameters=parameters), trueup.read(*inputs, layout=layout)
    if "load_forecasts" not in tables.frames:
        fix = "Give NYISO's isolf files, or a load_forecasts table."
        raise InputError(Problem("the inputs hold no load forecasts", fix), notices=tables.notices)
    forecasts = list(_forecasts(tables.frames["load_forecasts"]))
    found = first_notices(forecasts, functools.partial(_value, rules, _settable_criteria()))
    notices = [*tables.notices, *_unread_values(parameters or {}), *_untested(forecasts)]
    return CriticalDays(_as_table(found), notices)


def _forecasts(rows: pl.DataFrame) -> Iterator[Forecast]:
    """The forecasts that a notice can rest on."""
    rows = rows.with_columns(day=pl.col("hour_beginning").dt.date())
    for kind in KINDS:
        ahead = dt.timedelta(days=kind.days_ahead)
        relevant = rows.filter(pl.col("issued_on") + ahead == pl.col("day"), includes_losses=kind.includes_losses)
        for day, peak, hours in relevant.group_by("day").agg(pl.col("mw").max(), pl.len()).iter_rows():
            yield Forecast(kind, day, Fraction(peak), hours=hours)


def _settable_criteria() -> list[Parameter]:
    """Those whose names are not another plugin's, which is known by the source of their values."""
    shipped = trueup.load_tariff().parameters
    return [each for each in CRITERIA if any(value.source == FUEL_ASSURANCE for value in shipped.get(each.name, ()))]


def _value(rules: trueup.Tariff, settable: Collection[Parameter], day: dt.date, parameter: Parameter) -> Fraction:
    """A criterion on a day. One that no tariff can set keeps its own value, as it does in a settlement."""
    setting = rules.setting(parameter.name, day) if parameter in settable else None
    return Fraction(str((setting or parameter.values[0]).value))


def _unread_values(parameters: Mapping[str, object]) -> list[str]:
    read = [parameter.name for parameter in CRITERIA]
    return [
        f"--set {name} has no effect: critical-days reads only {', '.join(read)}"
        for name in parameters
        if name not in read
    ]


def _untested(forecasts: Sequence[Forecast]) -> list[str]:
    """Where forecasts are lacking, from the first day that has one to the last."""
    if not forecasts:
        return [f"{NO_FORECAST} for any day"]
    days = list(calendar.days_between(min(each.day for each in forecasts), max(each.day for each in forecasts)))
    return [f"{text}: {calendar.days_text(untested)}" for text, untested in untested_days(days, forecasts)]


def _as_table(notices: Sequence[CriticalDay]) -> pl.DataFrame:
    rows = [
        (each.day, each.at, f"{each.kind} load forecast", number_text(each.peak_mw), number_text(each.threshold_mw))
        for each in notices
    ]
    days = pl.DataFrame(rows, schema=_SCHEMA, orient="row")
    texts = [*days["peak_mw"], *days["threshold_mw"]]
    exact = pl.Decimal(38, max((len(text.partition(".")[2]) for text in texts), default=0))
    return days.with_columns(calendar.eastern(days["noticed_at"]), pl.col("peak_mw", "threshold_mw").cast(exact))
