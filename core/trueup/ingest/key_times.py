"""Places rows in time, with all that their other cells and the rows around them tell."""

from typing import Final

import polars as pl

from trueup.ingest.cells import CellReader, as_text
from trueup.ingest.headers import DAY_OF_HOUR, HOUR_ENDING
from trueup.schema import calendar, times
from trueup.schema.columns import Column, Kind
from trueup.schema.table import SOURCE, Table

_HOUR_ALONE: Final = r"(?i)^\s*(?:hb ?)?(\d{1,2})(?:\.0+|(:\d\d(?::\d\d)?))?(\s*[ap]\.?m\.?)?\s*$"
_HAS_OFFSET: Final = r"(?i):\d\d(\.\d+)? ?(z|utc|gmt|e[ds]t|[-+]\d\d(:?\d\d)?)\s*$"
_EDT, _EST = times.ZONE_OFFSETS["EDT"], times.ZONE_OFFSETS["EST"]


def day_column(table: Table, rows: pl.DataFrame) -> str | None:
    """The column with the operating day of an hour that is written alone. A forecast's day of issue won't do."""
    names = [DAY_OF_HOUR, *(name for name in table.key_names if name in ("day", "operating_day"))]
    return next((name for name in names if name in rows), None)


def is_of_a_period(table: Table, column: Column) -> bool:
    """Whether a column is a period's `start` or `end`, which may be whole days."""
    return column.kind is Kind.INSTANT and column.name in ("start", "end") and table.by_name.keys() >= {"start", "end"}


def series_of(table: Table, rows: pl.DataFrame) -> list[pl.Series]:
    """What the rows of one series have in common: their file, and all of their key but its time."""
    others = [c.name for c in table.key if c.name in rows and c is not table.time and c.name != day_column(table, rows)]
    return [rows[SOURCE], *(as_text(rows[name]).str.strip_chars().alias(f"key {name}") for name in others)]


def near_clock_change(table: Table, rows: pl.DataFrame, reader: CellReader) -> pl.Series:
    """Which rows can be placed only with all the other rows of their file and day at hand."""
    is_near = pl.repeat(False, rows.height, eager=True)
    for name in {day_column(table, rows), table.time and table.time.name} & set(rows.columns):
        wall = reader.unreported().stamps(rows[str(name)], "")["wall"]
        for days in (pl.from_epoch(wall - back).dt.date() for back in {0, int(name != day_column(table, rows))}):
            length = calendar.day_starts(days + calendar.ONE_DAY) - calendar.day_starts(days)
            is_near |= (length != times.DAY_SECONDS).fill_null(False)
    return is_near


def key_instants(table: Table, rows: pl.DataFrame, reader: CellReader) -> pl.Series:
    """The instants in a table's time. An hour, or a part of one, goes by its beginning even if the file has ends."""
    assert table.time is not None
    dialect, header = reader.dialect, table.time.name
    cells, zones = _with_day(table, rows, reader), reader.stated_zones(rows, table.time.name)
    gives_end = table.time.kind is Kind.INTERVAL_END or dialect.hour_ending
    follows_order = dialect.hour_ending or dialect.repeated_hour == "in_order"
    if follows_order or (gives_end and not as_text(cells.head(1)).str.contains(_HAS_OFFSET).all()):
        stamps = reader.unreported().stamps(cells, header)
        wall = stamps.select(pl.when(pl.col("offset").is_null()).then("wall")).to_series()
        if gives_end:
            _check_midnights(table, rows, wall, reader, cells)
        if follows_order and zones is None and dialect.fixed_offset is None:
            zones = _offsets_by_order(table, rows, wall, reader, cells)
    instants = reader.instants(cells, header, zones, strict_zone=True, whole_days=is_of_a_period(table, table.time))
    return instants - (dialect.grid_minutes or 60) * 60 if dialect.hour_ending else instants


def _with_day(table: Table, rows: pl.DataFrame, reader: CellReader) -> pl.Series:
    """The cells of the table's time, with the row's day before each hour or time of day that is written alone."""
    assert table.time is not None
    cells, header = rows[table.time.name], table.time.name
    day = day_column(table, rows) if table.time.kind is Kind.HOUR or DAY_OF_HOUR in rows else None
    if day is None or isinstance(cells.dtype, pl.Datetime):
        return cells
    cells = as_text(cells).replace("1900-01-01 00:00:00", "24:00")  # as programs copy that from a workbook
    cells = cells.str.replace(r"^\s*(\d\d)(\d\d)\s*$", "${1}:${2}")
    number, minutes, half = cells.str.extract_groups(_HOUR_ALONE).struct.unnest()
    if not (alone := number.is_not_null()).any():
        return cells
    if table.time.kind is Kind.HOUR and not reader.dialect.hour_ending:
        cause = "is not an hour beginning: those run from 0 to 23, so these may be hours ending"
        fix = "If they are, call the column hour_ending, in the file or in a layout."
        reader.reject(number == "24", header, cause, fix, cells=cells)
    else:
        fix = "Give its hour and minute, such as 09:05."
        reader.reject(alone & minutes.is_null(), header, "is not a time of day", fix, cells=cells)
    days = reader.dates(rows[day], Kind.DAY, day)
    return (days.cast(pl.String) + " " + number + minutes.fill_null(":00") + half.fill_null("")).zip_with(alone, cells)


def _offsets_by_order(
    table: Table, rows: pl.DataFrame, wall: pl.Series, reader: CellReader, cells: pl.Series
) -> pl.Series:
    """Offsets for 01:00 to 02:00 in November: daylight time until a series steps back, if it does just once and then.

    An hour may also end at the 02:00 that March skips.
    """
    series, seconds, day = series_of(table, rows), wall % times.DAY_SECONDS, wall // times.DAY_SECONDS
    earliest, latest = calendar.readings(day * times.DAY_SECONDS + calendar.HOUR)
    is_near = (seconds.is_between(calendar.HOUR, 2 * calendar.HOUR) & (earliest != latest)).fill_null(False)
    night = [*(each.name for each in series), "day"]
    found = pl.select(*series, wall=wall, day=day, is_near=is_near)
    found = found.with_columns(back=(pl.col("wall").diff() <= 0).over(night).fill_null(False))
    is_told = (pl.col("back").sum().over(night) == 1) & (pl.col("back") & pl.col("is_near")).any().over(night)
    offset = pl.when(pl.col("back").cum_max().over(night)).then(_EST).otherwise(_EDT)
    is_skipped = (seconds == 2 * calendar.HOUR) & calendar.readings(wall)[0].is_null() & reader.dialect.hour_ending
    told = pl.when(is_told, "is_near").then(offset).when(is_skipped).then(_EST)
    offsets = found.select(told.cast(pl.Int64)).to_series()
    if reader.dialect.hour_ending:
        cause = "is on the night when clocks went back, and the rows do not show which of the first three hours it ends"
        fix = "Give all three in order, or add their offsets (-04:00, then -05:00)."
        in_doubt = is_near & offsets.is_null() & (seconds == 2 * calendar.HOUR)
        reader.reject(in_doubt, cells.name, cause, fix, cells=cells)
    return offsets


def _check_midnights(table: Table, rows: pl.DataFrame, wall: pl.Series, reader: CellReader, cells: pl.Series) -> None:
    """Refuse ends at midnight that may be meant for the end of their date, and not for its beginning."""
    assert table.time is not None
    header, is_midnight = table.time.name, wall % times.DAY_SECONDS == 0
    if not is_midnight.any():
        return
    series = series_of(table, rows)
    back = pl.select(*series, wall=wall).select(-pl.col("wall").diff().over(each.name for each in series)).to_series()
    is_early = is_midnight & back.is_between(23 * calendar.HOUR, times.DAY_SECONDS - 1)
    if is_early.sum() == (back > calendar.HOUR).sum():  # otherwise the rows are in no order
        name = HOUR_ENDING if reader.dialect.hour_ending else table.time.name
        fix = f'Write 24:00, or the next date. A layout can: values = {{ {name} = {{ "00:00" = "24:00" }} }}.'
        reader.reject(is_early, header, "follows the last hour of the date that it begins", fix, cells=cells)
    if reader.dialect.hour_ending and is_midnight.all() and wall.n_unique() > 1 and not day_column(table, rows):
        fix = "If these are days, give the hours in a column of their own. If not, give them as hour_beginning."
        reader.reject(is_midnight, header, "is one of several hours ending that are all midnight", fix, cells=cells)
