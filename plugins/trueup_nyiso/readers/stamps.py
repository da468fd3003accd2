"""Places NYISO's time stamps on the clock.

Most of its files have no time zone, so in November only the order of the rows tells the two 01:00 hours apart.
"""

import polars as pl

from trueup.plugin import Batch, Table, calendar

LONGEST_INTERVAL = 900
SOURCE = "_source"
DOWNLOAD_AGAIN = "Use the file as NYISO publishes it, without sorting it or saving it in a spreadsheet."

_REPEATED = pl.col("earliest") != pl.col("latest")


def stamped(batch: Batch) -> pl.DataFrame:
    """The batch's rows with the readings of their `stamp`, but for the rows that have none."""
    rows = batch.rows.hstack(batch.wall_clock("stamp"))
    batch.refuse(rows.filter(pl.col("stamp").is_null()), "has no time stamp", DOWNLOAD_AGAIN)
    if "version" in rows:
        rows = rows.with_columns(_version=batch.numbers("version"))
    return rows.drop_nulls("earliest")


def files_where(rows: pl.DataFrame, condition: pl.Expr) -> list[int]:
    """The files for which a condition on all their rows holds."""
    return sorted(rows.group_by(SOURCE).agg(holds=condition).filter("holds")[SOURCE])


def without_files(
    batch: Batch, rows: pl.DataFrame, files: list[int], cause: str, cure: str = DOWNLOAD_AGAIN
) -> pl.DataFrame:
    """Refuse some files, and give the rows of the others."""
    for source in files:
        batch.refuse_file(source, cause, cure)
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
        zone = pl.col("time_zone").str.to_uppercase()
        unknown = _REPEATED & ~zone.is_in(["EDT", "EST"]).fill_null(False)
        batch.refuse(
            rows.filter(unknown), "is in the repeated hour, and its time zone is neither EDT nor EST", DOWNLOAD_AGAIN
        )
        return rows.filter(~unknown).with_columns(instant=pl.when(zone == "EST").then("latest").otherwise("earliest"))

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
    """Real-time rows with their `interval_end` and `seconds`, without any day that is still in progress."""
    cause = (
        "has real-time stamps without their seconds, as a spreadsheet saves them, so its intervals' lengths are lost"
    )
    rows = without_files(batch, rows, files_where(rows, ~pl.col("has_seconds").any()), cause)
    rows = with_instants(batch, rows, by_time_then_place=by_time_then_place)
    grid = rows.select(SOURCE, "instant").unique().sort(SOURCE, "instant")
    days = calendar.days_of(grid["instant"] - 1)
    grid = grid.with_columns(
        day=days, day_start=calendar.day_starts(days), day_end=calendar.day_starts(days + calendar.ONE_DAY)
    )
    previous = pl.col("instant").shift(1).over(SOURCE, "day").fill_null(pl.col("day_start"))
    grid = grid.with_columns(
        seconds=pl.col("instant") - previous, whole=(pl.col("instant") == pl.col("day_end")).any().over(SOURCE, "day")
    )
    for source, day, first, last in (
        grid.filter(~pl.col("whole"))
        .select(SOURCE, "day", "day_start", "day_end")
        .unique(maintain_order=True)
        .iter_rows()
    ):
        reason = (
            f"{day}, a day still in progress: its last stamp is not midnight, so its last rows may be look-ahead prices"
        )
        batch.passed_over(table, source, reason, first, last)
    rows = rows.join(
        grid.filter("whole").select(SOURCE, "instant", "seconds"), on=[SOURCE, "instant"], maintain_order="left"
    )
    return rows.rename({"instant": "interval_end"})


def without_broken_intervals(batch: Batch, rows: pl.DataFrame) -> pl.DataFrame:
    """An interval's length is the time since the stamp before, so a stamp that follows missing ones has none."""
    crosses_an_hour = pl.col("seconds") > (pl.col("interval_end") - 1) % calendar.HOUR + 1
    broken = (pl.col("seconds") > LONGEST_INTERVAL) | crosses_an_hour
    text = "Real-time prices that follow missing rows were passed over, as their length is unknown; they are holes"
    batch.note_rows(text, rows.filter(broken))
    return rows.filter(~broken)
