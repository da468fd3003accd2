"""Energy prices as the gridstatus library and its hosted service give them, in a frame or an export."""

from collections.abc import Mapping

import polars as pl

from trueup.plugin import Batch, Reader, Table
from trueup_nyiso.readers.long_intervals import review_intervals
from trueup_nyiso.readers.stamps import as_intervals, stamped, with_instants, without_broken_intervals
from trueup_nyiso.tables import DAM_PRICES, RT_PRICES

_DAY_AHEAD, _REAL_TIME = "DAY_AHEAD_HOURLY", "REAL_TIME_5_MIN"
_NOT_SETTLED_ON = {"REAL_TIME_15_MIN": "look-ahead (RTC) prices", "REAL_TIME_HOURLY": "hourly averages"}
_PARTS = ("lbmp", "energy", "loss", "congestion")


def _read(batch: Batch) -> Mapping[Table, pl.DataFrame]:
    """Its real-time starts are always five minutes before the ends, so only the ends are used."""
    if lacking := [name for name in ("market", "name", "end", "loss") if name not in batch.rows]:
        for source in batch.files:
            headers = " and ".join(GRIDSTATUS_READER.optional[name][0] for name in lacking)
            batch.refuse_file(source, f"is from gridstatus, but has no {headers}", "Export it with all its columns.")
        return {}
    market = pl.col("market").str.to_uppercase().str.strip_prefix("MARKETS.").fill_null("")
    for name, what in _NOT_SETTLED_ON.items():
        batch.note_rows(f"Passed over gridstatus's {what}, which do not settle", batch.rows.filter(market == name))
    unknown = batch.rows.filter(~market.is_in([_DAY_AHEAD, _REAL_TIME, *_NOT_SETTLED_ON]))
    batch.refuse(unknown, "is no market of NYISO's", f"Export {_DAY_AHEAD} or {_REAL_TIME}.", "Market")
    blank = pl.any_horizontal(pl.col("loss", "congestion").is_null())
    batch.refuse(batch.rows.filter(blank), "lacks its losses or its congestion", "Export it again.")
    batch.rows = _with_nyisos_sign(batch)
    starts, ends = stamped(batch, "start"), stamped(batch, "end")
    hours = with_instants(batch, starts.filter(market == _DAY_AHEAD), by_time_then_place=False)
    intervals = as_intervals(batch, ends.filter(market == _REAL_TIME), RT_PRICES, by_time_then_place=False)
    kept = "_source", "_line", *(name for name in _PARTS if name in batch.rows)
    return {
        DAM_PRICES: hours.select(*kept, location="name", hour_beginning="instant"),
        RT_PRICES: without_broken_intervals(batch, intervals, RT_PRICES).select(
            *kept, "interval_end", "seconds", location="name"
        ),
    }


def _with_nyisos_sign(batch: Batch) -> pl.DataFrame:
    """gridstatus turns the sign of congestion. Its early versions did not, which a file's energy prices show."""
    rows = batch.rows.with_columns(batch.numbers(name).alias(name) for name in _PARTS if name in batch.rows)
    congestion, is_turned = pl.col("congestion"), pl.lit(True)
    if "energy" in rows:
        rest = pl.col("lbmp") - pl.col("energy") - pl.col("loss")
        is_turned = ((rest - congestion).abs().sum() <= (rest + congestion).abs().sum()).over("_source")
    return rows.with_columns(congestion=pl.when(is_turned).then(-congestion).otherwise(congestion))


GRIDSTATUS_READER = Reader(
    "gridstatus",
    "Day-ahead and real-time prices from gridstatus.",
    layout={
        "start": ["Interval Start", "interval_start_utc", "interval_start_local", "Time"],
        "lbmp": ["LMP"],
        "congestion": ["Congestion"],
    },
    optional={
        "end": ["Interval End", "interval_end_utc", "interval_end_local"],
        "market": ["Market"],
        "name": ["Location"],
        "energy": ["Energy"],
        "loss": ["Loss"],
    },
    read=_read,
    review=review_intervals,
)
