"""`damasp` and `rtasp` before 2016-06-23: a row for each stamp, with prices for East, West and later SENY."""

import re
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
_SOUTHEAST = _ZONES["East"][1:]
"""Zones G to K."""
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


_SENY_PRICES = {f"SENY {product}": [f"SENY {header}" for header in headers] for product, headers in _PRODUCTS.items()}
_BESIDE_EAST_AND_WEST = re.compile(
    r"(?i)seny|south ?east|^(?!\W*(east|west|nyca regulation movement)\b).*(reserve|regulation)"
)


def _read(batch: Batch) -> Mapping[Table, pl.DataFrame]:
    """Until movement was priced the two markets had the same header, so a file's stamps and name tell them apart."""
    southeast = [name for name in _SENY_PRICES if name in batch.rows]
    for source, file in batch.files.items():
        named = sum(bool(_BESIDE_EAST_AND_WEST.search(cell)) for cell in file.header)
        if named != len(southeast) or (named and len({*southeast} - {"SENY reg_capacity"}) < 3):
            cause = "has prices beside East and West that are not SENY's three reserves and regulation, as far as known"
            batch.refuse_file(source, cause, "Give the prices by zone, in the tables that `trueup template` writes.")
            return {}
        batch.note(
            "Ancillary prices with East and West columns were read with West as zones A to E, and East as "
            f"{'F, and SENY as G to K' if southeast else 'F to K'}. "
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
    names = [name for name in (*_PRICES, *_SENY_PRICES) if name in batch.rows]
    for name in names:
        batch.refuse(batch.rows.filter(pl.col(name).is_null()), "is blank", DOWNLOAD_AGAIN, name)
    batch.rows = batch.rows.with_columns(batch.numbers(name).alias(name) for name in names)
    return stamped(batch).drop_nulls(names)


def _by_zone(rows: pl.DataFrame, *kept: str) -> pl.DataFrame:
    """A row for each zone, with its region's prices."""

    def price(name: str, region: str, zone: str) -> str:
        return f"SENY {name}" if zone in _SOUTHEAST and f"SENY {name}" in rows else f"{region} {name}"

    return pl.concat(
        rows.select(
            SOURCE, "_line", *kept, zone=pl.lit(zone), **{name: price(name, region, zone) for name in _PRODUCTS}
        )
        for region, zones in _ZONES.items()
        for zone in zones
    )


EAST_WEST_READER = Reader(
    "east_west_ancillary",
    "damasp and rtasp before 2016-06-23, with East and West columns.",
    layout={"stamp": ["Time Stamp"], **_PRICES},
    optional={"time_zone": ZONE_HEADERS, "reg_movement": ["NYCA Regulation Movement"], **_SENY_PRICES},
    read=_read,
)
