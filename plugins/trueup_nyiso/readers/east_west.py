"""`damasp` and `rtasp` before 2016-06-23: one row for each stamp, with prices for the East and for the West."""

from collections.abc import Mapping

import polars as pl

from trueup.plugin import Batch, Reader, Table, calendar
from trueup_nyiso.readers.stamps import (
    DOWNLOAD_AGAIN,
    SOURCE,
    ZONE_HEADERS,
    as_intervals,
    files_named,
    files_where,
    stamped,
    with_instants,
)
from trueup_nyiso.tables import DAM_ANCILLARY_PRICES, RT_ANCILLARY_PRICES
from trueup_nyiso.tables.places import SUPERZONES

_ZONES = {"East": (*SUPERZONES["F-I"], *SUPERZONES["J"], *SUPERZONES["K"]), "West": SUPERZONES["A-E"]}
_PRODUCTS = {
    "spin10": ["10 Min Spinning Reserve"],
    "nsync10": ["10 Min Non-Synchronous Reserve"],
    "reserve30": ["30 Min Operating Reserve"],
    "reg_capacity": ["Regulation", "Regulation Capacity"],
}
_PRICES = {
    f"{region} {product}": [f"{region} {header}" for header in headers]
    for region in _ZONES
    for product, headers in _PRODUCTS.items()
}


def _read(batch: Batch) -> Mapping[Table, pl.DataFrame]:
    """Until movement was priced the two markets had the same header, so a file's stamps and name tell them apart."""
    for source in batch.files:
        batch.note(
            "Ancillary prices with East and West columns were read with West as zones A to E, and East as F to K. "
            "This layout is unconfirmed: it has not been checked on a real file",
            source,
        )
    rows = _with_numbers(batch).with_columns(name=pl.lit("NYCA"))
    movement = ["reg_movement"] if "reg_movement" in rows else []
    off_the_hour = files_where(rows, (pl.col("wall") % calendar.HOUR != 0).any())
    real_time = list(batch.files) if movement else [*off_the_hour, *files_named(batch, "rtasp")]
    hours = with_instants(batch, rows.filter(~batch.only(real_time)), by_time_then_place=False)
    intervals = as_intervals(batch, rows.filter(batch.only(real_time)), RT_ANCILLARY_PRICES, by_time_then_place=False)
    return {
        DAM_ANCILLARY_PRICES: _by_zone(hours.rename({"instant": "hour_beginning"}), "hour_beginning"),
        RT_ANCILLARY_PRICES: _by_zone(intervals, "interval_end", *movement),
    }


def _with_numbers(batch: Batch) -> pl.DataFrame:
    """The stamped rows with their prices as numbers, so that a bad cell is reported once and not for each zone."""
    for name in _PRICES:
        batch.refuse(batch.rows.filter(pl.col(name).is_null()), "is blank", DOWNLOAD_AGAIN, name)
    batch.rows = batch.rows.with_columns(batch.numbers(name).alias(name) for name in _PRICES)
    return stamped(batch)


def _by_zone(rows: pl.DataFrame, *kept: str) -> pl.DataFrame:
    """A row for each zone, with its region's prices."""
    rows = rows.drop_nulls(list(_PRICES))
    return pl.concat(
        rows.select(SOURCE, "_line", *kept, zone=pl.lit(zone), **{name: f"{region} {name}" for name in _PRODUCTS})
        for region, zones in _ZONES.items()
        for zone in zones
    )


EAST_WEST_READER = Reader(
    "east_west_ancillary",
    "damasp and rtasp before 2016-06-23, with East and West columns.",
    layout={"stamp": ["Time Stamp"], **_PRICES},
    optional={"time_zone": ZONE_HEADERS, "reg_movement": ["NYCA Regulation Movement"]},
    read=_read,
)
