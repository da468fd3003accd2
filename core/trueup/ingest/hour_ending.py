"""Turns a column of hours ending, as labels beside a day or as stamps, into the instants at which the hours begin."""

import datetime as dt
from collections.abc import Collection, Sequence
from typing import Any, Final

import polars as pl

from trueup.ingest import hour_labels
from trueup.ingest.cells import CellReader, as_text
from trueup.ingest.convert import Dialect, day_column
from trueup.ingest.diagnostics import CELL_HEADER, Diagnostics, origin_of
from trueup.ingest.headers import TIME_ZONE
from trueup.ingest.hour_labels import IS_BLANK, REPEATED
from trueup.schema import calendar, times
from trueup.schema.columns import Kind
from trueup.schema.numbers import UnreadableError
from trueup.schema.table import SOURCE, Table

_NO_SUCH_HOUR: Final = (
    "is an hour that its day does not have",
    "Leave it out or blank, or correct the day. Only November's long day has a 25 or a 2X.",
)


def on_clock_change(table: Table, rows: pl.DataFrame, dialect: Dialect, diagnostics: Diagnostics) -> pl.Series:
    """Which rows can be placed only with all the other rows of their file and day at hand. Nothing is reported."""
    unreported = Diagnostics(diagnostics.sources)
    return _HoursEnding(table, rows, dialect, unreported).on_clock_change


def with_hours_beginning(table: Table, rows: pl.DataFrame, dialect: Dialect, diagnostics: Diagnostics) -> pl.DataFrame:
    """Rows whose hour is an instant. Those whose hour is wrong or in doubt are reported and left out."""
    hours = _HoursEnding(table, rows, dialect, diagnostics)
    beginnings = hours.beginnings()
    rows = rows.with_columns(beginnings.alias(hours.column))
    keep = beginnings.is_not_null() | hours.cells.is_null()
    if hours.reader.rejected is not None:
        diagnostics.damaged.add(table.name)
        keep &= ~hours.reader.rejected
    return rows.filter(keep)


class _HoursEnding:
    """Each row's `day` and `label`, and its `offset` from UTC where its hours do not follow the Eastern clock."""

    def __init__(self, table: Table, rows: pl.DataFrame, dialect: Dialect, diagnostics: Diagnostics) -> None:
        assert table.time is not None
        self.table, self.rows, self.dialect, self.column = table, rows, dialect, table.time.name
        self.reader = CellReader(origin_of(rows), diagnostics, dates_from_1904=dialect.dates_from_1904)
        self.header = CELL_HEADER if CELL_HEADER in rows else dialect.header(self.column)
        self.cells = as_text(rows[self.column]).str.strip_chars().replace("", None)
        self.is_blank = rows.get_column(IS_BLANK, default=pl.repeat(False, rows.height, eager=True))
        labels = self.reader.read_distinct(self.cells, self.header, hour_labels.read_label, pl.String)
        self.is_stamp = labels.is_null() & self.cells.is_not_null()
        if self.reader.rejected is not None:
            self.is_stamp &= ~self.reader.rejected
        self.zones = self._zones()
        self.stamps = self.reader.stamps(_only(self.cells, self.is_stamp), self.header)
        begins = pl.from_epoch(self.stamps["wall"] - calendar.HOUR)
        self.day = begins.dt.date().fill_null(self._days_beside(labels))
        self.label = (begins.dt.hour() + 1).cast(pl.String).fill_null(labels)
        self.start = calendar.day_starts(self.day)
        self.hours_in_day = (calendar.day_starts(self.day + calendar.ONE_DAY) - self.start) // calendar.HOUR
        self.has_offset = self.stamps["offset"].is_not_null() | (self.is_stamp & self.zones.is_not_null())
        self.has_offset |= (self.zones == 0).fill_null(False) | (dialect.fixed_offset is not None)

    @property
    def on_clock_change(self) -> pl.Series:
        return ((self.hours_in_day != 24) & ~self.has_offset & self.label.is_not_null()).fill_null(False)

    def beginnings(self) -> pl.Series:
        """The instant at which each row's hour begins; null if it has none."""
        self._check_stamps()
        number = self.label.cast(pl.Int64, strict=False)
        number, special = _only(number, number <= 24), self.on_clock_change
        self._reject(self.label.is_not_null() & number.is_null() & ~special & ~self.is_blank, *_NO_SUCH_HOUR)
        beginnings = self.start + (number - 1) * calendar.HOUR
        if self.has_offset.any():
            beginnings = self._by_offset(number).zip_with(self.has_offset, beginnings)
        if special.any():
            beginnings = (self.start + self._indexes_on_clock_change() * calendar.HOUR).zip_with(special, beginnings)
        if self.zones.null_count() < self.zones.len():
            at_start, at_end = (calendar.offsets(beginnings + seconds) == self.zones for seconds in (0, calendar.HOUR))
            cure = 'Use EDT in daylight time. If the hours are in EST all year, say time_zone = "EST" in a layout.'
            self._reject(~(at_start | at_end | self.has_offset), "has a time zone that was not in force then", cure)
        return beginnings

    def _zones(self) -> pl.Series:
        if zone := self.dialect.zones.get(self.column):
            return pl.repeat(times.ZONE_OFFSETS[zone], self.rows.height, dtype=pl.Int64, eager=True)
        if TIME_ZONE in self.rows:
            return self.reader.zone_offsets(self.rows[TIME_ZONE], self.dialect.header(TIME_ZONE))
        return pl.Series(dtype=pl.Int64).clear(self.rows.height)

    def _days_beside(self, labels: pl.Series) -> pl.Series:
        name, has_label = day_column(self.table, self.rows), labels.is_not_null()
        if name is None:
            cure = "Add a column day, or name the one that has it in a layout: columns = { day = ... }."
            self._reject(has_label, "is an hour ending with no day beside it", cure)
            return pl.Series(dtype=pl.Date).clear(self.rows.height)
        cells, header = self.rows[name], self.dialect.header(name)
        blank = as_text(cells).fill_null("").str.strip_chars() == ""
        self.reader.reject(has_label & blank, header, "is blank", "Fill it in.")
        return self.reader.dates(_only(cells, has_label), Kind.DAY, header)

    def _check_stamps(self) -> None:
        wall = self.stamps["wall"]
        self._reject(wall % calendar.HOUR != 0, "is not on the hour", "Give the time at which the hour ends.")
        if not self.stamps["has_time"].any():
            self._reject(
                wall.is_not_null(), "has no time of day", "Give the hour ending, 1 to 24, beside a column day."
            )
        elif wall.drop_nulls().n_unique() > 1 and (wall % times.DAY_SECONDS == 0).all():
            text = (
                "Hours ending that are all midnight were each read as the last hour of the day before. Are they dates?"
            )
            self.reader.diagnostics.note_rows(text, self.reader.origin.filter(self.is_stamp))

    def _by_offset(self, number: pl.Series) -> pl.Series:
        wall = pl.from_epoch(self.day.dt.epoch("s") + number * calendar.HOUR)
        ends = _only(self.cells.zip_with(self.is_stamp, as_text(wall)), self.has_offset)
        fixed = self.dialect.fixed_offset
        return self.reader.instants(ends, self.header, self.zones, strict_zone=True, fixed_offset=fixed) - calendar.HOUR

    def _indexes_on_clock_change(self) -> pl.Series:
        """Each such row's hour of its day. A series is the rows of one file and day that differ only in their hour."""
        keys = [
            name
            for name in self.table.key_names
            if name in self.rows and name not in (self.column, day_column(self.table, self.rows))
        ]
        is_second = (self.label == "2") & (self.hours_in_day == 25) & (self.zones == times.ZONE_OFFSETS["EST"])
        is_second &= self.dialect.repeated_hour != "in_order"
        found = pl.DataFrame(
            {
                "source": self.rows[SOURCE],
                "day": self.day,
                "label": self.label.set(is_second.fill_null(False), REPEATED),
                "is_stamp": self.is_stamp,
                "is_blank": self.is_blank,
                **{f"key {name}": as_text(self.rows[name]).str.strip_chars() for name in keys},
            }
        )
        found = found.with_row_index("row").filter(self.on_clock_change)
        indexes: dict[int, int | UnreadableError | None] = {}
        for (_, day), of_day in found.partition_by("source", "day", as_dict=True).items():
            in_file = _labels_given(of_day, keys)
            for series in of_day.partition_by("is_stamp", *(f"key {name}" for name in keys)):
                indexes.update(zip(series["row"], self._place_series(series, day, in_file), strict=True))
        return self._reported(indexes)

    def _place_series(
        self, series: pl.DataFrame, day: Any, in_file: Collection[str]
    ) -> list[int | UnreadableError | None]:
        labels: Sequence[str] = series["label"].to_list()
        is_long = _has_25_hours(day)
        try:
            if series["is_stamp"][0]:
                labels = hour_labels.stamps_as_labels(labels, 25 if is_long else 23)
                given: Collection[str] = {REPEATED} if is_long else {"3", "24"}
            else:
                labels = hour_labels.with_second_two_marked(labels) if is_long else labels
                given = {label for label, is_blank in zip(labels, series["is_blank"], strict=True) if not is_blank}
        except UnreadableError as error:
            return [error] * series.height
        indexes: list[int | UnreadableError | None] = []
        for label in labels:
            try:
                if is_long:
                    indexes.append(hour_labels.on_long_day(label, given, in_file, self.dialect.repeated_hour))
                else:
                    indexes.append(hour_labels.on_short_day(label, given, in_file))
            except UnreadableError as error:
                indexes.append(error)
        return indexes

    def _reported(self, indexes: dict[int, int | UnreadableError | None]) -> pl.Series:
        """The indexes as a column, once the rows that have none are reported."""
        rows = pl.int_range(self.rows.height, eager=True)
        faults: dict[tuple[str, str], list[int]] = {}
        for row, index in indexes.items():
            if isinstance(index, UnreadableError):
                faults.setdefault((index.cause, index.cure), []).append(row)
            elif index is None and not self.is_blank[row]:
                faults.setdefault(_NO_SUCH_HOUR, []).append(row)
        for (cause, cure), wrong in faults.items():
            self._reject(rows.is_in(wrong), cause, cure)
        placed = {row: index for row, index in indexes.items() if isinstance(index, int)}
        return rows.replace_strict(placed, default=None, return_dtype=pl.Int64)

    def _reject(self, rows: pl.Series, cause: str, cure: str) -> None:
        self.reader.reject(rows, self.header, cause, cure, cells=self.cells)


def _labels_given(of_day: pl.DataFrame, keys: Sequence[str]) -> set[str]:
    """The labels that a file has on a day. A second `2` in any series counts as `2X`."""
    given = of_day.filter(~pl.col("is_blank"), ~pl.col("is_stamp"))
    labels = set(given["label"])
    twos = given.filter(label="2").select("label", *(f"key {name}" for name in keys))
    if twos.is_duplicated().any() and "25" not in labels:
        labels.add(REPEATED)
    return labels


def _has_25_hours(day: dt.date) -> bool:
    return len(calendar.hours_of(day)) == 25


def _only(cells: pl.Series, where: pl.Series) -> pl.Series:
    return cells.zip_with(where.fill_null(False), cells.clear(1))
