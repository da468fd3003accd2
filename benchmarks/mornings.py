"""A workspace's morning: one day is added to a year of 50 resources, and to its month alone."""

from __future__ import annotations

import datetime as dt
import shutil
import statistics
from collections.abc import Iterator
from pathlib import Path

import polars as pl

from benchmarks.fleet import FIRST_DAY, Fleet
from benchmarks.processes import TRUEUP, measure, medians

_TIMES = {"hour_beginning": 0, "interval_end": 1, "at": 0, "start": 0}
"""Each table's column of time, with the seconds by which it may lie past its row's day."""


def _cut(fleet: Path, folder: Path, first: dt.date, last: dt.date) -> Path:
    """Some days of a fleet, as a CSV file for each table. The register comes each time."""
    folder.mkdir()
    for table in fleet.iterdir():
        rows = pl.scan_parquet(table)
        for name in _TIMES.keys() & rows.collect_schema():
            rows = rows.filter((pl.col(name) - pl.duration(seconds=_TIMES[name])).dt.date().is_between(first, last))
        rows.sink_csv(folder / f"{table.name}.csv", datetime_format="%Y-%m-%dT%H:%M:%S%:z")
    return folder


def mornings(days: int, repeats: int, scratch: Path) -> Iterator[tuple[str, str, str]]:
    """The first days of a month are the awkward ones, as they also reach the end of the month before."""
    fleet, last, before = scratch / "mornings", FIRST_DAY + dt.timedelta(days - 1), dt.timedelta(1)
    Fleet(days + 1).write(fleet, 50, "parquet")
    first, books = last.replace(day=1), {name: scratch / f"books-of-{name}" for name in ("year", "month")}
    have = {"year": FIRST_DAY, "month": first}
    for day in sorted({min(first.replace(day=number), last) for number in (2, 15, 28)} - {first}):
        for name, folder in books.items():
            if have[name] < day:
                earlier = _cut(fleet, scratch / f"{name}-before-{day}", have[name], day - before)
                measure([*TRUEUP, "workspace", "add", folder, earlier], watch_memory=False, codes=(0, 3))
                shutil.rmtree(earlier)
            have[name] = day
        morning, seconds = _cut(fleet, scratch / str(day), day, day), {name: list[float]() for name in books}
        for _ in range(repeats):
            for name, folder in books.items():
                copy = shutil.copytree(folder, scratch / "copy")
                command = [*TRUEUP, "workspace", "add", copy, morning]
                seconds[name].append(measure(command, watch_memory=False, codes=(0, 3)).seconds)
                shutil.rmtree(copy)
        ours, theirs = (statistics.median(each) for each in seconds.values())
        work = f"adding {day} to its year, of 50 resources, beside adding it to its month alone"
        yield work, f"{ours:.2f} s; {theirs:.2f} s", f"{ours / theirs:.2f}× its time"
    commands = {
        "status": [*TRUEUP, "workspace", "status", books["year"]],
        "show": [*TRUEUP, "show", books["month"] / f"{first:%Y-%m}" / "initial", "--by", "total"],
    }
    ours, theirs = (cost.seconds for cost in medians(commands, 3 * repeats, watch_memory=False).values())
    yield (
        "status of that year, beside show of one month",
        f"{ours:.2f} s; {theirs:.2f} s",
        f"{ours / theirs:.2f}× its time",
    )
