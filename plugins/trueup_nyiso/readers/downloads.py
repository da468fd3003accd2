"""NYISO's downloads for participants, as in section 8.3 of the Market Participants User's Guide, version 16.0."""

from collections.abc import Mapping

import polars as pl

from trueup.plugin import Batch, Preamble, Reader, Table
from trueup_nyiso.tables import BIDS, DAM_SCHEDULES
from trueup_nyiso.tables.supply import POINTS

_RESERVES = ("nsync10", "spin10", "nsync30", "spin30")
_QUARTERS = {f"self_committed_mw (quarter {quarter})": 11 + quarter for quarter in (1, 2, 3, 4)}
_BID_FIELDS = {
    "min_gen_mw": 16,
    "min_gen_cost": 17,
    **{f"mw_{k}": 17 + k for k in range(1, POINTS + 1)},
    **{f"price_{k}": 29 + k for k in range(1, POINTS + 1)},
    **{f"{reserve}_bid": position for position, reserve in enumerate(_RESERVES, start=42)},
    "reg_capacity_bid": 47,
    "reg_movement_bid": 48,
}
_SCHEDULE_FIELDS = {
    "energy_mw": 50,
    **{f"{reserve}_mw": position for position, reserve in enumerate(_RESERVES, start=51)},
    "reg_mw": 55,
}
_OTHER_FIELDS = {"name": 1, "ptid": 2, "time": 3, "market": 4, "mode": 11, "status": 61}
_MARKETS = {"DAM": "DAM", "HAM": "RT"}
_MODES = {"3": "iso_flexible", "4": "self_flexible", "5": "self_fixed", "6": "iso_fixed"}

_ACCEPTED = pl.col("status").eq_missing("BID ACCEPTED")
_REJECTED = pl.col("status").eq_missing("BID REJECTED")
_CLEARED = _ACCEPTED | _REJECTED
_DOWNLOAD_AGAIN = "Use the file as it was downloaded, or give the row in a bids table."


def _preamble(bid_type: str, fields: int | None = None) -> Preamble:
    return Preamble([r"TIME_STAMP\s*=.*", rf"BID_TYPE\s*={bid_type}", r"DATA_ROWS\s*=(?P<rows>.*?)&?"], fields=fields)


def _read_gen_sch(batch: Batch) -> Mapping[Table, pl.DataFrame]:
    for source in batch.files:
        batch.note(
            "The layout of GEN_SCH is unconfirmed: it follows NYISO's guide, and no real download was seen. "
            "Check a few bids and schedules against your own records",
            source,
        )
    rows = _cleared_rows(batch)
    origin = ["_source", "_line", "hour_beginning"]
    owner = {"resource": pl.coalesce("name", "ptid"), "_code": pl.col("ptid")}
    bids = rows.select(
        *origin,
        *_BID_FIELDS,
        **owner,
        market=pl.col("market").replace(_MARKETS),
        mode=pl.col("mode").replace(_MODES),
        rejected=_REJECTED,
        self_committed_mw=pl.max_horizontal(*_QUARTERS),
    )
    # A rejected bid has no schedule, and on a resettle it takes away the one that was stored.
    scheduled_mw = [pl.when(_ACCEPTED).then(name).fill_null("0") for name in _SCHEDULE_FIELDS]
    schedules = rows.filter(market="DAM").select(*origin, *scheduled_mw, **owner, _withdrawn=_REJECTED)
    return {BIDS: bids, DAM_SCHEDULES: schedules}


def _cleared_rows(batch: Batch) -> pl.DataFrame:
    """The accepted and rejected rows that have a known hour, market and mode."""
    batch.rows = batch.rows.with_columns(
        pl.col("market", "status").str.to_uppercase().str.replace_all(r"\s+", " "),
        pl.col("mode").str.replace(r"[.,]0+$", ""),
    )
    batch.rows = batch.rows.with_columns(pl.when(_CLEARED).then(name) for name in _QUARTERS)
    rows = batch.rows.with_columns(batch.numbers(name).alias(name) for name in _QUARTERS)
    rows = _with_hours(batch, rows.hstack(batch.wall_clock("time")))
    for (status,), waiting in rows.filter(~_CLEARED).group_by("status", maintain_order=True):
        has = f"the status {status}" if status else "no status"
        batch.note_rows(f"Rows of GEN_SCH with {has} have not cleared, and were passed over", waiting)
    rows = rows.filter(_CLEARED)
    batch.refuse(rows.filter(pl.col("time").is_null()), "is blank", _DOWNLOAD_AGAIN, "time (field 3)")
    for name, known in (("market", _MARKETS), ("mode", _MODES)):
        is_known = pl.col(name).is_in(list(known)).fill_null(False)
        column = f"{name} (field {_OTHER_FIELDS[name]})"
        batch.refuse(rows.filter(~is_known), f"is not one of {', '.join(known)}", _DOWNLOAD_AGAIN, column)
        rows = rows.filter(is_known)
    return rows.drop_nulls("hour_beginning")


def _with_hours(batch: Batch, rows: pl.DataFrame) -> pl.DataFrame:
    """Rows with their `hour_beginning`. Only two rows in a series that runs forward can tell November's 01:00 apart."""
    series = ["_source", "name", "ptid", "market"]
    is_repeated = (pl.col("earliest") != pl.col("latest")).fill_null(False)
    if not rows.select(is_repeated.any()).item():
        return rows.with_columns(hour_beginning="earliest")
    is_pair = pl.len().over(*series, "wall") == 2
    runs_forward = (pl.col("wall").diff() >= 0).all().over(series)
    is_first = pl.col("_line") == pl.col("_line").min().over(*series, "wall")
    rows = rows.with_columns(
        in_doubt=is_repeated & ~(is_pair & runs_forward),
        hour_beginning=pl.when(is_first).then("earliest").otherwise("latest"),
    )
    cause = "is ambiguous: clocks went back that night, and the file does not have both 01:00 hours in order"
    cure = "Add its offset (-04:00 for the first, -05:00 for the second), or download the whole day."
    batch.refuse(rows.filter("in_doubt", _CLEARED), cause, cure, "time (field 3)")
    text = "Two rows of GEN_SCH at 01:00 on the night when clocks went back were taken as EDT and then EST"
    batch.note_rows(text, rows.filter(is_repeated, ~pl.col("in_doubt"), _CLEARED))
    return rows.with_columns(hour_beginning=pl.when(~pl.col("in_doubt")).then("hour_beginning"))


def _pass_over(batch: Batch) -> Mapping[Table, pl.DataFrame]:
    for source, file in batch.files.items():
        bid_type = file.first_row.splitlines()[1].partition("=")[2].strip(" &")
        batch.note(f"A download with BID_TYPE={bid_type} was not read: of NYISO's downloads, only GEN_SCH is", source)
    return {}


DOWNLOAD_READERS = [
    Reader(
        "GEN_SCH",
        "A participant's download of generators' bids and schedules.",
        preamble=_preamble(r"\s*GEN_SCH&?", fields=63),
        layout={
            name: [f"field {position}"]
            for name, position in (_OTHER_FIELDS | _QUARTERS | _BID_FIELDS | _SCHEDULE_FIELDS).items()
        },
        read=_read_gen_sch,
    ),
    Reader(
        "other_download",
        "A participant's download of any other BID_TYPE, such as LOAD_SCH, which is passed over.",
        preamble=_preamble(r"(?!\s*GEN_SCH&?$).*"),
        layout={"first": ["field 1"]},
        read=_pass_over,
    ),
]
