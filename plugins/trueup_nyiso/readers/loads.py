"""`zonalBidLoad`, the whole market's virtual trades, and `isolf`, the load forecast."""

import datetime as dt
import re
from collections.abc import Mapping

import polars as pl

from trueup.plugin import Batch, Reader, Table, calendar
from trueup_nyiso.readers.stamps import SOURCE, ZONE_HEADERS, in_file_order, stamped, with_instants, without_files
from trueup_nyiso.tables import LOAD_FORECASTS, VIRTUALS
from trueup_nyiso.virtuals.positions import WHOLE_MARKET


def _read_bid_load(batch: Batch) -> Mapping[Table, pl.DataFrame]:
    batch.note(
        f"zonalBidLoad was read as the virtual trades of one participant, {WHOLE_MARKET}: the whole market. It is "
        "never added to other participants' totals. The files do not say whether the MW cleared; they are taken as "
        "cleared"
    )
    # The files give virtual supply as negative MW.
    batch.rows = batch.rows.with_columns(load=batch.numbers("load"), supply=-batch.numbers("supply"))
    rows = with_instants(batch, stamped(batch))
    sides = [
        rows.select(
            SOURCE,
            "_line",
            participant=pl.lit(WHOLE_MARKET),
            zone="name",
            hour_beginning="instant",
            side=pl.lit(side),
            mw=side,
        )
        for side in ("supply", "load")
    ]
    return {VIRTUALS: pl.concat(sides)}


def _read_forecast(batch: Batch) -> Mapping[Table, pl.DataFrame]:
    """A file is issued the day before the date in its name, which is also the first day that it forecasts."""
    rows = in_file_order(stamped(batch), [SOURCE])
    issued: dict[int, dt.date] = {}
    misnamed = []
    for source, first in rows.group_by(SOURCE).agg(pl.col("instant").min()).sort(SOURCE).iter_rows():
        issued[source] = calendar.day_of(first) - calendar.ONE_DAY
        if re.findall(r"\d{8}", " ".join(batch.files[source].names))[:1] != [f"{calendar.day_of(first):%Y%m%d}"]:
            misnamed.append(source)
    cause = "is an isolf forecast whose name does not hold its first day, so the day of its issue is unknown"
    rows = without_files(batch, rows, misnamed, cause, "Give it back its name, such as 20130719isolf.csv.")
    issued_on = pl.col(SOURCE).replace_strict(issued, return_dtype=pl.Date)
    return {LOAD_FORECASTS: rows.select(SOURCE, "_line", "mw", issued_on=issued_on, hour_beginning="instant")}


LOAD_READERS = [
    Reader(
        "zonalBidLoad",
        f"The market's virtual MW by zone and hour, as the participant {WHOLE_MARKET}.",
        layout={"stamp": ["Time Stamp"], "name": ["Name"], "load": ["Virtual Load"], "supply": ["Virtual Supply"]},
        optional={"time_zone": ZONE_HEADERS},
        read=_read_bid_load,
    ),
    Reader(
        "isolf",
        "The load forecast, without losses.",
        layout={"stamp": ["Time Stamp"], "capital": ["Capitl"], "mw": ["NYISO"]},
        optional={"time_zone": ZONE_HEADERS},
        read=_read_forecast,
    ),
]
