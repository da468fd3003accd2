"""Turns hours ending that are labels beside a day, such as `HE07` or `2X`, into the times at which they end."""

import datetime as dt
from collections.abc import Iterator
from typing import Final

import polars as pl

from trueup.ingest import hour_labels
from trueup.ingest.cells import CellReader, trimmed
from trueup.ingest.diagnostics import CELL_HEADER
from trueup.ingest.hour_labels import IS_BLANK, REPEATED
from trueup.ingest.key_times import day_column, series_of
from trueup.schema import calendar, times
from trueup.schema.columns import Kind
from trueup.schema.numbers import UnreadableError
from trueup.schema.table import SOURCE, Table

_NO_SUCH_HOUR: Final = UnreadableError(
    "is an hour that its day does not have",
    "Leave it out or blank, or correct the day. Only November's long day has a 25 or a 2X.",
)


def with_labels_as_times(table: Table, rows: pl.DataFrame, reader: CellReader) -> pl.DataFrame:
    """Rows with a time in place of each label. Those whose hour is wrong or in doubt are reported and left out."""
    assert table.time is not None
    name, day = table.time.name, day_column(table, rows)
    header = CELL_HEADER if CELL_HEADER in rows else name
    cells = trimmed(rows[name])
    labels = reader.read_distinct(cells, header, hour_labels.read_label, pl.String)
    if day is None:
        fix = "Add a column day, or name the one that has it in a layout: columns = { day = ... }."
        reader.reject(labels.is_not_null(), header, "is an hour ending with no day beside it", fix, cells=cells)
    elif labels.count():
        written = trimmed(rows[day]).zip_with(labels.is_not_null(), labels)
        reader.reject(labels.is_not_null() & written.is_null(), day, "is blank", "Fill it in.")
        days = reader.dates(written, Kind.DAY, day)
        is_blank = rows.get_column(IS_BLANK, default=pl.repeat(False, rows.height, eager=True))
        found = pl.select(*series_of(table, rows), day=days, label=labels, is_blank=is_blank)
        ends, faults = _ends(found.with_row_index("row"), reader.stated_zones(rows, name), reader)
        faults = dict.fromkeys((ends.is_null() & days.is_not_null() & ~is_blank).arg_true(), _NO_SUCH_HOUR) | faults
        for said in dict.fromkeys((fault.cause, fault.fix) for fault in faults.values()):
            wrong = [row for row, fault in faults.items() if (fault.cause, fault.fix) == said]
            reader.reject(pl.int_range(rows.height, eager=True).is_in(wrong), header, *said, cells=cells)
        rows = rows.with_columns(ends.fill_null(cells).alias(name), _keep=ends.is_not_null() | labels.is_null())
    return reader.sound(rows).filter("_keep").drop("_keep") if "_keep" in rows else reader.sound(rows)


def _ends(
    found: pl.DataFrame, zones: pl.Series | None, reader: CellReader
) -> tuple[pl.Series, dict[int, UnreadableError]]:
    """Each label's time, and why some have none. On a day when clocks change it comes with its offset."""
    number = found["label"].cast(pl.Int64, strict=False)
    ends = pl.select(pl.when(number <= 24).then(pl.format("{} {}:00", found["day"], number))).to_series()
    hours = (calendar.day_starts(found["day"] + calendar.ONE_DAY) - calendar.day_starts(found["day"])) // calendar.HOUR
    is_odd = (hours != 24) & (reader.dialect.fixed_offset is None)
    if zones is not None:
        is_odd &= zones.ne_missing(0)
        is_second = (number == 2) & (hours == 25) & (zones == times.ZONE_OFFSETS["EST"])
        is_second &= reader.dialect.repeated_hour != "in_order"
        found = found.with_columns(found["label"].set(is_second.fill_null(False), REPEATED))
    zone_of = (lambda row: None) if zones is None else zones.item
    keys, placed, faults = [name for name in found.columns if name.startswith("key ")], {}, {}
    for (_, day), of_day in found.filter(is_odd).partition_by(SOURCE, "day", as_dict=True).items():
        given = of_day.filter(~pl.col("is_blank"))
        in_file = set(given["label"])
        if given.filter(label="2").select("label", *keys).is_duplicated().any() and "25" not in in_file:
            in_file.add(REPEATED)
        for series in of_day.partition_by("day", *keys):
            for row, index in zip(series["row"], _indexes(series, day, in_file, reader), strict=True):
                if isinstance(index, UnreadableError):
                    faults[row] = index
                placed[row] = _end_of(day, index, zone_of(row)) if isinstance(index, int) else None
    return ends.scatter(list(placed), pl.Series(list(placed.values()), dtype=pl.String)) if placed else ends, faults


def _end_of(day: dt.date, hour: int, zone: int | None) -> str:
    """In the zone that the row states, if it does, so that the zone is checked like any other."""
    end = calendar.day_start(day) + (hour + 1) * calendar.HOUR
    return calendar.iso(end) if zone is None else f"{dt.datetime.fromtimestamp(end + zone, dt.UTC):%Y-%m-%d %H:%M}"


def _indexes(
    series: pl.DataFrame, day: dt.date, in_file: set[str], reader: CellReader
) -> Iterator[int | UnreadableError | None]:
    """The hour of its day that each row of one series stands for, counted from 0."""
    is_long, labels = len(calendar.hours_of(day)) == 25, series["label"].to_list()
    try:
        labels = hour_labels.with_second_two_marked(labels) if is_long else labels
    except UnreadableError as error:
        yield from [error] * series.height
        return
    given = {label for label, is_blank in zip(labels, series["is_blank"], strict=True) if not is_blank}
    for label in labels:
        try:
            if is_long:
                yield hour_labels.on_long_day(label, given, in_file, reader.dialect.repeated_hour)
            else:
                yield hour_labels.on_short_day(label, given, in_file)
        except UnreadableError as error:
            yield error
