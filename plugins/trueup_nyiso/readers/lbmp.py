"""Energy prices: `damlbmp` and `realtime`, by zone or generator, and the OASIS custom reports of the same."""

import re
from collections.abc import Mapping

import polars as pl

from trueup.plugin import Batch, Reader, Table, calendar
from trueup_nyiso.readers.gridstatus import GRIDSTATUS_READER
from trueup_nyiso.readers.long_intervals import review_intervals
from trueup_nyiso.readers.stamps import (
    SOURCE,
    ZONE_HEADERS,
    as_intervals,
    files_named,
    files_where,
    stamped,
    with_instants,
    without_broken_intervals,
    without_files,
)
from trueup_nyiso.tables import DAM_PRICES, RT_PRICES, zone

_KEPT = r"^(_source|_line|_version|lbmp|loss|congestion|seconds|interval_end)$"
_OFF_THE_HOUR = (pl.col("wall") % calendar.HOUR != 0).any()
# From 2019 to 2025 NYISO quoted the text of its hourly real-time files, and did not quote its day-ahead ones.
_QUOTED_AS_HOURLY_REAL_TIME = re.compile(r'"\d\d/\d\d/20(19|2[0-5]) \d\d:\d\d","CAPITL",61757,')


def _prices(batch: Batch, rows: pl.DataFrame) -> pl.DataFrame:
    generators = rows.filter(~pl.col("name").is_in(zone().choices))
    batch.same_place(generators["ptid"], generators["name"])
    blank = pl.col("loss").is_null() | pl.col("congestion").is_null()
    batch.refuse(rows.filter(blank), "lacks its losses or its congestion", "Download the file again.")
    hour = [pl.col("instant").alias("hour_beginning")] if "instant" in rows else []
    return rows.filter(~blank).select(pl.col(_KEPT), *hour, location="name")


def _day_ahead(batch: Batch, rows: pl.DataFrame) -> pl.DataFrame:
    """The hourly files that are surely day-ahead. Nothing inside a file tells them from hourly real-time ones."""
    hourly = set(rows[SOURCE].unique())
    averages = hourly & set(files_named(batch, "rtlbmp"))
    for source in sorted(averages):
        batch.note(
            "Passed over rtlbmp, NYISO's hourly average of real-time prices, which is neither day-ahead prices nor "
            "intervals. Real-time settlement needs the realtime files, and day-ahead settlement the damlbmp ones",
            source,
        )
    rows, hourly = rows.filter(~batch.only(sorted(averages))), hourly - averages
    named = hourly & set(files_named(batch, "damlbmp"))
    cause = (
        "has hourly prices in NYISO's layout, but its name does not say damlbmp. Day-ahead (damlbmp) and hourly "
        "real-time (rtlbmp) files look alike inside, and neither holds the intervals of a realtime file"
    )
    fix = "Give it back its name, such as 20230801damlbmp_zone.csv."
    rows = without_files(batch, rows, sorted(hourly - named), cause, fix)
    lookalikes = [
        source for source in sorted(named) if _QUOTED_AS_HOURLY_REAL_TIME.match(batch.files[source].first_row)
    ]
    cause = "is named damlbmp, but is quoted as NYISO's hourly real-time (rtlbmp) files are, so it may be a renamed one"
    return with_instants(batch, without_files(batch, rows, lookalikes, cause))


def _read_public(batch: Batch) -> Mapping[Table, pl.DataFrame]:
    rows = stamped(batch)
    for source in (advisory := files_named(batch, r"hamlbmp|(?<![a-z])rtc(?![a-z])")):
        batch.note("Passed over look-ahead (RTC) prices, which do not settle; the realtime files do", source)
    rows = rows.filter(~batch.only(advisory))
    by_interval = files_where(rows, _OFF_THE_HOUR)
    quarters = set(files_where(rows, (pl.col("wall") % 900 == 0).all())) & set(by_interval) - set(
        files_named(batch, "realtime")
    )
    cause = "has a price for each quarter of an hour, as look-ahead (RTC) files do, and its name does not say realtime"
    rows = without_files(batch, rows, sorted(quarters), cause)
    intervals = as_intervals(batch, rows.filter(batch.only(by_interval)), RT_PRICES)
    intervals = without_broken_intervals(batch, intervals, RT_PRICES)
    return {
        DAM_PRICES: _prices(batch, _day_ahead(batch, rows.filter(~batch.only(by_interval)))),
        RT_PRICES: _prices(batch, intervals),
    }


def _read_oasis_day_ahead(batch: Batch) -> Mapping[Table, pl.DataFrame]:
    return {DAM_PRICES: _prices(batch, with_instants(batch, stamped(batch), by_time_then_place=False))}


def _read_oasis_real_time(batch: Batch) -> Mapping[Table, pl.DataFrame]:
    intervals = as_intervals(batch, stamped(batch), RT_PRICES, by_time_then_place=False)
    return {RT_PRICES: _prices(batch, without_broken_intervals(batch, intervals, RT_PRICES))}


def _oasis_layout(market: str, stamp: str) -> dict[str, list[str]]:
    def headers(what: str) -> list[str]:
        return [f"{market} {place} {what}" for place in ("Zonal", "Gen", "Generator")]

    places = ("Zone", "Gen", "Generator")
    return {
        "stamp": [stamp],
        "name": [f"{place} Name" for place in places],
        "ptid": [f"{place} PTID" for place in places],
        "lbmp": headers("LBMP"),
        "loss": headers("Losses"),
        "congestion": headers("Congestion"),
        "version": headers("Price Version"),
    }


LBMP_READERS = [
    Reader(
        "lbmp",
        "damlbmp and realtime, by zone or by generator.",
        layout={
            "stamp": ["Time Stamp"],
            "name": ["Name"],
            "ptid": ["PTID"],
            "lbmp": ["LBMP"],
            "loss": ["Marginal Cost Losses"],
            "congestion": ["Marginal Cost Congestion"],
        },
        optional={"time_zone": ZONE_HEADERS},
        read=_read_public,
        review=review_intervals,
    ),
    Reader(
        "oasis_dam_lbmp",
        "The OASIS custom report of day-ahead prices.",
        layout=_oasis_layout("DAM", "Eastern Date Hour"),
        optional={"time_zone": ["Eastern Date Hour Time Zone", *ZONE_HEADERS]},
        read=_read_oasis_day_ahead,
    ),
    Reader(
        "oasis_rt_lbmp",
        "The OASIS custom report of real-time prices.",
        layout=_oasis_layout("RTD", "RTD End Time Stamp"),
        optional={"time_zone": ["RTD End Time Stamp Time Zone", *ZONE_HEADERS]},
        read=_read_oasis_real_time,
        review=review_intervals,
    ),
    GRIDSTATUS_READER,
]
