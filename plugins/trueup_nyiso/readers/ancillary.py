"""Ancillary service prices: `damasp` and `rtasp`, and the OASIS custom reports of the same."""

from collections.abc import Mapping

import polars as pl

from trueup.plugin import Batch, Reader, Table
from trueup_nyiso.readers.east_west import EAST_WEST_READER
from trueup_nyiso.readers.stamps import ZONE_HEADERS, as_intervals, stamped, with_instants
from trueup_nyiso.tables import DAM_ANCILLARY_PRICES, RT_ANCILLARY_PRICES

_KEPT = r"^(_source|_line|_version|reg_capacity|reg_movement|spin10|nsync10|reserve30|interval_end)$"


def _read(batch: Batch) -> Mapping[Table, pl.DataFrame]:
    """Only the real-time files price movement."""
    rows = stamped(batch)
    if "reg_movement" in rows:
        rows = as_intervals(batch, rows, RT_ANCILLARY_PRICES, by_time_then_place=False)
        return {RT_ANCILLARY_PRICES: rows.select(pl.col(_KEPT), zone="name")}
    rows = with_instants(batch, rows, by_time_then_place=False)
    return {DAM_ANCILLARY_PRICES: rows.select(pl.col(_KEPT), zone="name", hour_beginning="instant")}


def _oasis(market: str, stamp: str) -> Reader:
    return Reader(
        f"oasis_{market.lower()}_ancillary",
        f"The OASIS custom report of {market} ancillary service prices.",
        layout={
            "stamp": [stamp],
            "name": ["Zone Name"],
            "spin10": [f"{market} 10 Min Sync"],
            "nsync10": [f"{market} 10 Min Non Sync"],
            "reserve30": [f"{market} 30 Min Non Sync"],
            "reg_capacity": [f"{market} NYCA Regulation Capacity"],
            "version": [f"{market} AS Price Version"],
        },
        optional={
            "time_zone": [f"{stamp} Time Zone", *ZONE_HEADERS],
            "reg_movement": [f"{market} NYCA Regulation Movement"],
        },
        read=_read,
    )


ANCILLARY_READERS = [
    Reader(
        "ancillary",
        "damasp and rtasp.",
        layout={
            "stamp": ["Time Stamp"],
            "name": ["Name"],
            "spin10": ["10 Min Spinning Reserve"],
            "nsync10": ["10 Min Non-Synchronous Reserve"],
            "reserve30": ["30 Min Operating Reserve"],
            "reg_capacity": ["NYCA Regulation Capacity"],
        },
        optional={"time_zone": ZONE_HEADERS, "reg_movement": ["NYCA Regulation Movement"]},
        read=_read,
    ),
    EAST_WEST_READER,
    _oasis("DAM", "Eastern Date Hour"),
    _oasis("RTD", "RTD End Time Stamp"),
]
