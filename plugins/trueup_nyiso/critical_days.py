"""The days that load forecasts make critical, under NYISO's 2015 proposal."""

import datetime as dt
import os
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

import attrs
import polars as pl

import trueup
from trueup import DEFAULT_TARIFF
from trueup.plugin import Dated, InputError, Parameter, Problem, calendar
from trueup_nyiso.sources import FUEL_ASSURANCE


@attrs.frozen
class Notice:
    """A kind of notice: which forecast it rests on, and when it is given."""

    name: str
    days_ahead: int
    includes_losses: bool
    given_at: tuple[int, int]
    summer_mw: int
    winter_mw: int


NOTICES = (Notice("two_day", 2, False, (17, 0), 30_000, 23_000), Notice("one_day", 1, True, (11, 59), 31_200, 24_200))
THRESHOLDS = {
    (notice.name, season): Parameter(
        f"incentive.{notice.name}_{season}_mw",
        f"A {season} day is critical if its {notice.name.replace('_', '-')} forecast is above this in any hour.",
        unit="MW",
        minimum=0,
        values=[Dated(mw, source=FUEL_ASSURANCE)],
    )
    for notice in NOTICES
    for season, mw in (("summer", notice.summer_mw), ("winter", notice.winter_mw))
}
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
        cure = "Give NYISO's isolf files, or a load_forecasts table."
        raise InputError(Problem("the inputs hold no load forecasts", cure), notices=tables.notices)
    forecasts = tables.frames["load_forecasts"].with_columns(day=pl.col("hour_beginning").dt.date())
    found: dict[dt.date, tuple[object, ...]] = {}
    for notice in NOTICES:
        ahead = dt.timedelta(days=notice.days_ahead)
        relevant = forecasts.filter(
            pl.col("issued_on") + ahead == pl.col("day"), includes_losses=notice.includes_losses
        )
        for day, peak in relevant.group_by("day").agg(pl.col("mw").max()).iter_rows():
            threshold = rules.setting(
                THRESHOLDS[notice.name, "summer" if calendar.is_summer(day) else "winter"].name, day
            )
            if threshold and isinstance(threshold.value, Decimal) and peak > threshold.value:
                reason = f"{notice.name.replace('_', '-')} load forecast"
                noticed_at = calendar.at_time(day - ahead, *notice.given_at)
                found.setdefault(day, (day, noticed_at, reason, f"{peak.normalize():f}", f"{threshold.value:f}"))
    days = pl.DataFrame(sorted(found.values()), schema=_SCHEMA, orient="row")
    texts = [*days["peak_mw"], *days["threshold_mw"]]
    exact = pl.Decimal(38, max((len(text.partition(".")[2]) for text in texts), default=0))
    days = days.with_columns(calendar.eastern(days["noticed_at"]), pl.col("peak_mw", "threshold_mw").cast(exact))
    return CriticalDays(days, tables.notices)
