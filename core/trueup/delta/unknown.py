"""Tells a line that a result does not know from one that is zero."""

import datetime as dt
from collections.abc import Callable, Sequence

import polars as pl

from trueup.registry.dated import Days
from trueup.runs.ledger import KEY, LEDGER_SCHEMA
from trueup.runs.manifest import Manifest
from trueup.scenarios.outcome import Outcome, Result

NO_INPUT = "it had no input then, or its plugin was left out"


def why_not_settled(manifest: Manifest, settlement: str, day: dt.date, beside: Manifest | None = None) -> str:
    """Empty if a settlement was settled on a day. What another result lacks just as this one does is left aside."""
    request = manifest.request
    if day not in request.days or (request.only and settlement not in request.only):
        return "it was not asked for"
    for entry in manifest.unsettled:
        is_about_it = entry.settlement == settlement and any(day in days for days in entry.days or [Days()])
        if is_about_it and not (beside and entry in beside.unsettled):
            return entry.detail
    spans = [span for span in manifest.spans if span.settlement == settlement]
    is_settled = any(day in span.days or day in manifest.days for span in spans)
    return "" if is_settled else NO_INPUT


def missing_lines(result: Result) -> pl.DataFrame:
    """The key and `cause` of each line that could not be computed."""
    if isinstance(result, Outcome):
        return result.missing_lines.select(*KEY, "cause")
    rows = [
        (
            gap.day,
            hour and dt.datetime.fromisoformat(hour).astimezone(dt.UTC),
            gap.participant,
            gap.entity,
            gap.settlement,
            gap.cause,
        )
        for gap in result.gaps
        for hour in gap.hours or [None]
    ]
    return pl.DataFrame(rows, schema={**{name: LEDGER_SCHEMA[name] for name in KEY}, "cause": pl.String}, orient="row")


def known_in_all(outcomes: Sequence[Outcome]) -> Callable[[pl.DataFrame], pl.DataFrame]:
    """A filter that drops the lines which one of some outcomes leaves as a gap, or cannot settle where another can."""
    missing = pl.concat(map(missing_lines, outcomes)).unique(KEY)
    lacking = [{entry for entry in each.unsettled if entry.reason == "not on file"} for each in outcomes]
    is_unknown = [
        (pl.col("settlement") == entry.settlement) & pl.col("operating_day").is_between(days.earliest, days.latest)
        for entry in set.union(*lacking) - set.intersection(*lacking)
        for days in entry.days or [Days()]
    ]

    def known(lines: pl.DataFrame) -> pl.DataFrame:
        lines = lines.filter(~pl.any_horizontal(False, *is_unknown))
        return lines.join(missing, on=KEY, how="anti", nulls_equal=True, maintain_order="left")

    return known
