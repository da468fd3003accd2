"""NYISO's downloads for participants, as in section 8.3 of the Market Participants User's Guide, version 16.0."""

from collections.abc import Mapping, Sequence

import polars as pl

from trueup.plugin import Batch, Plugin, Preamble, Reader, Table
from trueup_nyiso.tables import BIDS, DAM_SCHEDULES, LOAD_SCHEDULES, LOADS
from trueup_nyiso.tables.supply import POINTS

_RESERVES = ("nsync10", "spin10", "nsync30", "spin30")
_QUARTERS = {f"self_committed_mw, quarter {quarter}": 11 + quarter for quarter in (1, 2, 3, 4)}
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
_GEN_FIELDS = _OTHER_FIELDS | _QUARTERS | _BID_FIELDS | _SCHEDULE_FIELDS
_LOAD_FIELDS = {"name": 1, "ptid": 2, "time": 3, "fixed_mw": 5, "price_capped_mw": 18, "status": 21}
_MARKETS = {"DAM": "DAM", "HAM": "RT"}
_MODES = {"3": "iso_flexible", "4": "self_flexible", "5": "self_fixed", "6": "iso_fixed"}

_ACCEPTED = pl.col("status").eq_missing("BID ACCEPTED")
_REJECTED = pl.col("status").eq_missing("BID REJECTED")
_CLEARED = _ACCEPTED | _REJECTED
_STATUS = ("the status " + pl.col("status")).fill_null("no status")
_MARKS = {
    "_withdrawn": _REJECTED,
    "_unknown": pl.when(~_CLEARED).then(
        "this bid has " + _STATUS + ", so it had not cleared and its schedule is unknown"
    ),
}
_ORIGIN = ("_source", "_line", "hour_beginning")
_DOWNLOAD_AGAIN = {
    "GEN_SCH": "Use the file as it was downloaded, or give the row in a bids table.",
    "LOAD_SCH": "Use the file as it was downloaded, or give the row in a load_schedules table.",
}


def _preamble(bid_type: str, fields: int | None = None) -> Preamble:
    return Preamble([r"TIME_STAMP\s*=.*", rf"BID_TYPE\s*={bid_type}", r"DATA_ROWS\s*=(?P<rows>.*?)&?"], fields=fields)


def _layout(fields: Mapping[str, int]) -> dict[str, list[str]]:
    return {name: [f"field {position}"] for name, position in fields.items()}


def _read_gen_sch(batch: Batch) -> Mapping[Table, pl.DataFrame]:
    batch.rows = batch.rows.with_columns(_in_capitals("market"), pl.col("mode").str.replace(r"[.,]0+$", ""))
    has_schedule = _ACCEPTED & (pl.col("market") == "DAM")
    numbers = {**dict.fromkeys(_QUARTERS | _BID_FIELDS, _CLEARED), **dict.fromkeys(_SCHEDULE_FIELDS, has_schedule)}
    rows = _timed_rows(batch, "GEN_SCH", _GEN_FIELDS, numbers, series=["market"])
    for name, known in (("market", _MARKETS), ("mode", _MODES)):
        is_known = pl.col(name).is_in(list(known)).fill_null(False) | (~_CLEARED & (name == "mode"))
        column = _label(name, _GEN_FIELDS)
        batch.refuse(rows.filter(~is_known), f"is not one of {', '.join(known)}", _DOWNLOAD_AGAIN["GEN_SCH"], column)
        rows = rows.filter(is_known)
    rows = rows.filter("is_readable")
    owner = {"resource": pl.coalesce("name", "ptid"), "_code": pl.col("ptid")}
    bids = rows.filter(_CLEARED).select(
        *_ORIGIN,
        *_BID_FIELDS,
        **owner,
        market=pl.col("market").replace(_MARKETS),
        mode=pl.col("mode").replace(_MODES),
        rejected=_REJECTED,
        self_committed_mw=pl.max_horizontal(*_QUARTERS),
    )
    # A rejected bid has no schedule, and on a resettle it takes away the one that was stored.
    scheduled_mw = [pl.col(name).fill_null(0) for name in _SCHEDULE_FIELDS]
    schedules = rows.filter(market="DAM").select(*_ORIGIN, *scheduled_mw, **owner, **_MARKS)
    return {BIDS: bids, DAM_SCHEDULES: schedules}


def _read_load_sch(batch: Batch) -> Mapping[Table, pl.DataFrame]:
    numbers = dict.fromkeys(["fixed_mw", "price_capped_mw"], _ACCEPTED)
    rows = _timed_rows(batch, "LOAD_SCH", _LOAD_FIELDS, numbers).filter("is_readable")
    schedules = rows.select(
        *_ORIGIN,
        load=pl.coalesce("name", "ptid"),
        _code=pl.col("ptid"),
        mw=pl.col("fixed_mw").fill_null(0) + pl.col("price_capped_mw").fill_null(0),
        **_MARKS,
    )
    return {LOAD_SCHEDULES: schedules}


def _in_capitals(name: str) -> pl.Expr:
    return pl.col(name).str.to_uppercase().str.replace_all(r"\s+", " ")


def _label(name: str, fields: Mapping[str, int]) -> str:
    """What an error calls a field, in a file that has no header to go by."""
    return f"{name} (field {fields[name]})"


def _timed_rows(
    batch: Batch, bid_type: str, fields: Mapping[str, int], numbers: Mapping[str, pl.Expr], series: Sequence[str] = ()
) -> pl.DataFrame:
    """The rows with their `hour_beginning`. One that is not `is_readable` has been reported.

    `numbers` gives each field that holds a number, and the rows in which it counts; in the others it is null.
    `series` names the fields that tell apart one owner's rows for the same hour.
    """
    for source in batch.files:
        batch.note(
            f"The layout of {bid_type} is unconfirmed: it follows NYISO's guide, and no real download was seen. "
            "Check a few bids and schedules against your own records",
            source,
        )
    batch.rows = batch.rows.with_columns(_in_capitals("status"))
    rows = _with_numbers(batch, fields, numbers).hstack(batch.wall_clock("time"))
    rows = _with_hours(batch, bid_type, rows, ["_source", "name", "ptid", *series])
    fix = _DOWNLOAD_AGAIN[bid_type]
    batch.refuse(rows.filter(pl.col("time").is_null()), "is blank", fix, _label("time", fields))
    has_owner = pl.coalesce("name", "ptid").is_not_null()
    batch.refuse(rows.filter(~has_owner), "is blank, and so is the PTID", fix, _label("name", fields))
    return rows.with_columns(pl.col("is_readable") & has_owner & pl.col("hour_beginning").is_not_null())


def _with_numbers(batch: Batch, fields: Mapping[str, int], numbers: Mapping[str, pl.Expr]) -> pl.DataFrame:
    """The batch's rows with their numbers read, and whether all of a row's are `is_readable`."""
    labels = {name: _label(name, fields) for name in numbers}
    batch.rows = batch.rows.with_columns(pl.when(numbers[name]).then(name).alias(labels[name]) for name in numbers)
    rows = batch.rows.with_columns(batch.numbers(label).alias(name) for name, label in labels.items())
    was_read = (pl.col(name).is_not_null() | pl.col(label).is_null() for name, label in labels.items())
    return rows.with_columns(is_readable=pl.all_horizontal(was_read))


def _with_hours(batch: Batch, bid_type: str, rows: pl.DataFrame, series: Sequence[str]) -> pl.DataFrame:
    """Rows with their `hour_beginning`. Only two rows in a series that runs forward can tell November's 01:00 apart."""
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
    fix = "Add its offset (-04:00 for the first, -05:00 for the second), or download the whole day."
    batch.refuse(rows.filter("in_doubt"), cause, fix, "time (field 3)")
    text = f"Two rows of {bid_type} at 01:00 on the night when clocks went back were taken as EDT and then EST"
    batch.note_rows(text, rows.filter(is_repeated, ~pl.col("in_doubt")))
    return rows.with_columns(hour_beginning=pl.when(~pl.col("in_doubt")).then("hour_beginning"))


def _ignore(batch: Batch) -> Mapping[Table, pl.DataFrame]:
    for source, file in batch.files.items():
        bid_type = file.first_row.splitlines()[1].partition("=")[2].strip(" &")
        if bid_type.upper() == "LOAD_SCH":
            why = "the plugin nyiso_load_downloads is left out, or stands aside"
        else:
            why = "of NYISO's downloads, only GEN_SCH and LOAD_SCH are"
        batch.note(f"A download with BID_TYPE={bid_type} was not read: {why}", source)
    return {}


DOWNLOAD_READERS = [
    Reader(
        "GEN_SCH",
        "A participant's download of generators' bids and schedules.",
        preamble=_preamble(r"\s*GEN_SCH&?", fields=63),
        layout=_layout(_GEN_FIELDS),
        read=_read_gen_sch,
    ),
    # This fits LOAD_SCH too, but a reader that knows more of a file's fields comes first.
    Reader(
        "other_download",
        "A participant's download of a BID_TYPE that no other reader takes, which is ignored.",
        preamble=_preamble(r"(?!\s*GEN_SCH&?$).*"),
        layout={"first": ["field 1"]},
        read=_ignore,
    ),
]

_LOAD_READER = Reader(
    "LOAD_SCH download",
    "A participant's download of loads' bids and schedules.",
    preamble=_preamble(r"\s*LOAD_SCH&?", fields=22),
    layout=_layout(_LOAD_FIELDS),
    read=_read_load_sch,
)
# A plugin of its own, so that it alone stands aside if another plugin has a table with one of these names.
load_plugin = Plugin(api=1, readers=[_LOAD_READER], tables=[LOADS, LOAD_SCHEDULES])
