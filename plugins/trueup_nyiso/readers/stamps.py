"""Places NYISO's time stamps on the clock.

An offset or a time zone is obeyed. Most of its files state neither, so in November only the order of the rows tells
the two 01:00 hours apart.
"""

import re

import polars as pl

from trueup.plugin import Batch, Table, calendar

USUAL_INTERVAL = 300
LONGEST_INTERVAL = 900
SOURCE = "_source"
ZONE_HEADERS = ("Time Zone", "TZ", "Time Stamp Time Zone")
DOWNLOAD_AGAIN = "Use the file as NYISO publishes it, without sorting it or saving it in a spreadsheet."

_GAPS_NAMED = 5
_REPEATED = pl.col("earliest") != pl.col("latest")
_STAMP = pl.col("earliest")
_UNUSABLE_DAYS = {
    "a day still in progress: its last stamp is not midnight, so its last rows may be look-ahead prices": (
        _STAMP.last() != pl.col("midnight").last()
    ),
    "a day still in progress: it ends in quarter hours, which are look-ahead prices": (
        (_STAMP.diff().last() == LONGEST_INTERVAL) & (_STAMP.diff().min() < LONGEST_INTERVAL)
    ),
    # A real stamp off the grid is on a whole minute about once in 60.
    "a day whose stamps off the five-minute grid all end in :00, as if their seconds were lost": (
        (_STAMP % 60 == 0).all() & ((_STAMP % USUAL_INTERVAL != 0).sum() > 1)
    ),
}
"""Why a day's real-time rows cannot be settled on, with the sign of that in its stamps."""


def stamped(batch: Batch, stamp: str = "stamp") -> pl.DataFrame:
    """The batch's rows with the readings of their `stamp`, but for the rows that have none."""
    rows = batch.rows.hstack(batch.wall_clock(stamp))
    batch.refuse(rows.filter(pl.col(stamp).is_null()), "has no time stamp", DOWNLOAD_AGAIN)
    if "version" in rows:
        rows = rows.with_columns(_version=batch.numbers("version"))
    return rows.drop_nulls("earliest")


def files_named(batch: Batch, pattern: str) -> list[int]:
    """The files whose own name holds a pattern."""
    return [source for source, file in batch.files.items() if re.search(pattern, " ".join(file.names), re.IGNORECASE)]


def files_where(rows: pl.DataFrame, condition: pl.Expr) -> list[int]:
    """The files for which a condition on all their rows holds."""
    return sorted(rows.group_by(SOURCE).agg(holds=condition).filter("holds")[SOURCE])


def without_files(
    batch: Batch, rows: pl.DataFrame, files: list[int], cause: str, fix: str = DOWNLOAD_AGAIN
) -> pl.DataFrame:
    """Refuse some files, and give the rows of the others."""
    for source in files:
        batch.refuse_file(source, cause, fix)
    return rows.filter(~batch.only(files)) if files else rows


def in_file_order(rows: pl.DataFrame, series: list[str]) -> pl.DataFrame:
    """Rows with their `instant`: in each series, the clock has gone back once a stamp fails to advance."""
    if not rows.select(_REPEATED.any()).item():
        return rows.with_columns(instant="earliest", second_pass=False)
    night = pl.col("wall") // (24 * calendar.HOUR)
    went_back = (pl.col("wall") <= pl.col("wall").shift(1)).fill_null(False).cum_max().over(*series, night, _REPEATED)
    rows = rows.with_columns(second_pass=went_back & _REPEATED)
    return rows.with_columns(instant=pl.when("second_pass").then("latest").otherwise("earliest"))


def with_instants(batch: Batch, rows: pl.DataFrame, *, by_time_then_place: bool = True) -> pl.DataFrame:
    """Rows with their `instant`. A file that holds the repeated hour must name its zone, or be in NYISO's order."""
    if "time_zone" in rows:
        blank = _REPEATED & pl.col("time_zone").is_null()
        cause = "is in the repeated hour, and its time zone is neither EDT nor EST"
        batch.refuse(rows.filter(blank), cause, DOWNLOAD_AGAIN)
        rows = rows.filter(~blank)

    series = [SOURCE, "name", *(["_version"] if "_version" in rows else [])]
    rows = in_file_order(rows, series)
    november = rows.filter(batch.only(files_where(rows, _REPEATED.any())))
    repeated = november.filter(_REPEATED)
    disordered = files_where(
        november.with_columns(step=pl.col("instant").diff().over(series)), (pl.col("step") <= 0).any()
    )
    disordered += files_where(
        repeated.with_columns(twice=pl.col("second_pass").any().over(series)), ~pl.col("twice").all()
    )
    if by_time_then_place:
        # Sorting by price can leave each place's stamps rising; it cannot leave the places in their order too.
        ranked = november.with_columns(rank=pl.col("_line").min().over(series))
        falls = (pl.col("instant").diff() < 0) | (
            (pl.col("instant").diff() == 0) & _REPEATED & (pl.col("rank").cast(pl.Int64).diff() < 0)
        )
        disordered += files_where(ranked, falls.any())
    cause = (
        "holds the night when clocks went back, but its rows have been sorted or thinned, and only NYISO's order "
        "tells the two 01:00 hours apart"
    )
    return without_files(batch, rows, sorted(set(disordered)), cause)


def as_intervals(batch: Batch, rows: pl.DataFrame, table: Table, *, by_time_then_place: bool = True) -> pl.DataFrame:
    """Real-time rows with their `interval_end` and `seconds`, without any day that is unfinished or damaged."""
    cause = (
        "has real-time stamps without their seconds, as a spreadsheet saves them, so its intervals' lengths are lost"
    )
    rows = without_files(batch, rows, files_where(rows, ~pl.col("has_seconds").any()), cause)
    rows = with_instants(batch, _whole_days(batch, rows, table), by_time_then_place=by_time_then_place)
    grid = rows.select(SOURCE, "instant").unique().sort(SOURCE, "instant")
    days = calendar.days_of(grid["instant"] - 1)
    grid = grid.with_columns(day=days, day_start=calendar.day_starts(days))
    previous = pl.col("instant").shift(1).over(SOURCE, "day").fill_null(pl.col("day_start"))
    grid = grid.select(SOURCE, "instant", seconds=pl.col("instant") - previous)
    return rows.join(grid, on=[SOURCE, "instant"], maintain_order="left").rename({"instant": "interval_end"})


def _whole_days(batch: Batch, rows: pl.DataFrame, table: Table) -> pl.DataFrame:
    """The rows of the days that are finished and undamaged. That can be told before the repeated hour is placed."""
    stamps = rows.select(SOURCE, "earliest").unique().sort(SOURCE, "earliest")
    days = calendar.days_of(stamps["earliest"] - 1)
    stamps = stamps.with_columns(day=days, midnight=calendar.day_starts(days + calendar.ONE_DAY))
    reason = pl.coalesce(pl.when(sign.over(SOURCE, "day")).then(pl.lit(why)) for why, sign in _UNUSABLE_DAYS.items())
    unusable = stamps.with_columns(reason=reason).drop_nulls("reason")
    if unusable.is_empty():
        return rows
    for source, day, why in unusable.select(SOURCE, "day", "reason").unique(maintain_order=True).iter_rows():
        batch.passed_over(table, source, f"{day}, {why}", calendar.day_start(day), calendar.day_end(day))
    return rows.join(unusable, on=[SOURCE, "earliest"], how="anti", maintain_order="left")


def without_broken_intervals(batch: Batch, rows: pl.DataFrame, table: Table) -> pl.DataFrame:
    """An interval's length is the time since the stamp before, so a stamp that follows missing ones has none."""
    crosses_an_hour = pl.col("seconds") > (pl.col("interval_end") - 1) % calendar.HOUR + 1
    is_broken = (pl.col("seconds") > LONGEST_INTERVAL) | crosses_an_hour
    broken = rows.filter(is_broken)
    limit = f"last over {LONGEST_INTERVAL} seconds or cross an hour"
    batch.note_rows(f"Passed over real-time prices whose interval, from the stamp before, would {limit}", broken)
    stamps = broken.select(SOURCE, "interval_end", "seconds").unique().sort(SOURCE, "interval_end")
    stamps = stamps.with_columns(day=calendar.days_of(stamps["interval_end"] - 1))
    for source, _, ends, lengths in stamps.group_by(SOURCE, "day", maintain_order=True).agg(pl.all()).iter_rows():
        gaps = [f"{seconds} seconds before {calendar.iso(end)}" for end, seconds in zip(ends, lengths, strict=True)]
        listed = ", ".join(gaps[:_GAPS_NAMED]) + (", ..." if len(gaps) > _GAPS_NAMED else "")
        reason = (
            f"no stamp in the {listed}, and an interval that would {limit} is taken to follow missing rows. Download "
            f"the file again. If the interval is genuine, give it in an {table.name} table, with its location, "
            "interval_end, seconds and prices, as one row for each clock hour that it touches"
        )
        batch.explain_holes(table, source, reason, ends[0] - lengths[0], ends[-1])
    return rows.filter(~is_broken)
