"""A fleet as unkind as real exports: thousands of resources over a few days, with wide bids and much to settle."""

from __future__ import annotations

import datetime as dt
from collections.abc import Callable, Iterator
from pathlib import Path

import polars as pl

from benchmarks.fleet import POINTS, Fleet, Tables, append_csv

FIRST_DAY, DAYS = dt.date(2020, 8, 24), 4
"""These days hold DAMAP's change of variant."""
MODELS = 24
"""How many resources are generated. The others are copies of these under other names, at the same locations."""
BUSY = 15
ROWS_AT_ONCE = 200_000
_TIMES = ("interval_end", "hour_beginning", "at", "start")


class DenseFleet:
    """`copies` of each model. A resource's DAM and RT bids alternate, so they are never in key order."""

    def __init__(self, copies: int) -> None:
        fleet = Fleet(DAYS, first_day=FIRST_DAY, busy=BUSY, full_bids=True)
        parts = [*fleet.ancillary_prices(), *map(fleet.resource, range(MODELS))]
        names = dict.fromkeys(name for part in parts for name in part)
        self._tables: Tables = {name: pl.concat(part[name] for part in parts if name in part) for name in names}
        self._tables["bids"] = _widened(self._tables["bids"]).sort("resource", "hour_beginning", "market")
        self._suffixes = pl.DataFrame({"_suffix": [f"_{copy:04}" for copy in range(copies)]})
        self.resources = MODELS * copies
        self.intervals = self._tables["rt_intervals"].height * copies

    def write(self, folder: Path, *, by_time: bool) -> None:
        """Write a CSV file for each table, with each resource's rows together or else in order of time."""
        folder.mkdir(parents=True)
        for name, rows in self._tables.items():
            self._write(folder / f"{name}.csv", rows, self._by_time if by_time else self._by_resource)

    def write_intervals_with_holes(self, file: Path) -> int:
        """Write `rt_intervals` without the hours from 08:00 to 16:00. Returns how many rows that leaves out."""
        rows = self._tables["rt_intervals"]
        kept = rows.filter(~(pl.col("interval_end") - dt.timedelta(seconds=1)).dt.hour().is_between(8, 15))
        self._write(file, kept, self._by_resource)
        return (rows.height - kept.height) * self._suffixes.height

    def write_one_revised_meter(self, file: Path) -> None:
        """Write one row of `meters`, a megawatt-hour lower than it was."""
        row = self._tables["meters"].top_k(1, by="mwh").with_columns(pl.col("mwh") - 1)
        append_csv(file, self._copies(row).head(1))

    def _write(self, file: Path, rows: pl.DataFrame, order: Callable[[pl.DataFrame], Iterator[pl.DataFrame]]) -> None:
        for chunk in order(rows) if "resource" in rows else [rows]:
            append_csv(file, chunk)

    def _by_resource(self, rows: pl.DataFrame) -> Iterator[pl.DataFrame]:
        for model in rows.partition_by("resource"):
            yield self._copies(model).sort("resource", maintain_order=True)

    def _by_time(self, rows: pl.DataFrame) -> Iterator[pl.DataFrame]:
        time = next((name for name in _TIMES if name in rows), None)
        if time is None:
            yield from self._by_resource(rows)
            return
        before = pl.col(time).rank("min") * self._suffixes.height  # equal times stay in one chunk
        for chunk in rows.with_columns(_chunk=before // ROWS_AT_ONCE).sort(time).partition_by("_chunk"):
            yield self._copies(chunk.drop("_chunk")).sort(time, "resource", *(["market"] if "market" in rows else []))

    def _copies(self, rows: pl.DataFrame) -> pl.DataFrame:
        copies = rows.join(self._suffixes, how="cross", maintain_order="left_right")
        return copies.with_columns(pl.col("resource") + pl.col("_suffix")).drop("_suffix")


def _widened(bids: pl.DataFrame) -> pl.DataFrame:
    """Bids with a reference price for each point, and an offer for every reserve."""
    references = {f"reference_{k}": pl.col(f"price_{k}") - 2 for k in range(1, POINTS + 1)}
    return bids.with_columns(**references, nsync10_bid="spin10_bid", spin30_bid="spin10_bid", nsync30_bid="spin10_bid")
