"""Places the times in a reader's files on the clock, by whatever offset or time zone the files state."""

import re
from collections.abc import Iterator

import polars as pl

from trueup.ingest.cells import CellReader
from trueup.ingest.headers import TIME_ZONE
from trueup.schema import calendar, times

_ZONE_REMARK = re.compile(r"[(\[]\s*((?:UTC|GMT)[-+:\d ]*|[A-Z][SDP]T)\s*[)\]]?\s*$", re.IGNORECASE)


def read_wall_clock(cells: CellReader, texts: pl.Series, header: str, zones: pl.Series | None) -> pl.DataFrame:
    """The frame that `Batch.wall_clock` gives. `cells` has rejected nothing yet, and `zones` is a column of zones."""
    stamps = times.read_slashed(texts)
    if stamps is None:
        stamps = cells.stamps(texts, header)
    wall = stamps["wall"]
    own_offset = stamps.get_column("offset", default=wall.clear(wall.len()))
    offset, is_named = own_offset, stamps.get_column("named_zone", default=pl.Series([False]))
    for zone_offset in _zone_offsets(cells, header, zones):
        cause, cure = "is given two time zones that differ", "Correct its offset, its time zone or its header."
        cells.reject(offset != zone_offset, header, cause, cure, cells=texts)
        offset, is_named = offset.fill_null(zone_offset), is_named | (zone_offset != 0)

    earliest, latest = calendar.readings(wall)
    cells.reject(earliest.is_null() & wall.is_not_null() & offset.is_null(), header, *cells.SKIPPED_HOUR)
    if offset.is_not_null().any():
        stated = wall - offset
        in_force = calendar.offsets(stated)
        # The instant at which clocks change may be written in either zone.
        not_in_force = is_named & (in_force != offset) & (calendar.offsets(stated - 1) != offset)
        cure = "Use EDT in daylight time and EST in standard time, or give each time with its offset."
        cells.reject(not_in_force, header, "is marked with a time zone that was not in force then", cure, cells=texts)
        earliest, latest = stated.fill_null(earliest), stated.fill_null(latest)
        wall = (stated + in_force).zip_with(own_offset.is_not_null(), wall)

    placed = stamps.select(wall.alias("wall"), "has_seconds", earliest=earliest, latest=latest)
    if cells.rejected is None:
        return placed
    return placed.with_columns(pl.when(~cells.rejected).then(pl.col("earliest", "latest")))


def _zone_offsets(cells: CellReader, header: str, zones: pl.Series | None) -> Iterator[pl.Series]:
    """Each row's offset by its time zone, and by the header, as in `Time Stamp (UTC)`. Null is Eastern."""
    if zones is not None:
        yield cells.zone_offsets(zones, TIME_ZONE)
    if remark := _ZONE_REMARK.search(header):
        yield cells.zone_offsets(pl.repeat(remark[1], cells.origin.height, eager=True), header)
