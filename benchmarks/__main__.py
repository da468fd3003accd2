"""Runs the benchmarks and prints one table of medians and ratios. It fails only if the exact engines disagree."""

from __future__ import annotations

import argparse
import os
import platform
import shutil
import statistics
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import polars as pl

from benchmarks import dense, energy_term
from benchmarks.fleet import Fleet
from benchmarks.lagging_limit import lagging_limit
from benchmarks.loads import uplifts
from benchmarks.mornings import mornings
from benchmarks.processes import READ_CSV, TRUEUP, measure, medians

Row = tuple[str, str, str]
_TEN_VALUES = "damap.raised_bid_window_hours=1,2,3,4,5,6,7,8,9,10"


def formula(days: int, repeats: int, scratch: Path) -> Iterator[Row]:
    data = energy_term.Data.make(19, days)
    makers = {
        "trueup": energy_term.with_trueup,
        "OpenFisca": energy_term.with_openfisca,
        "NumPy float64": energy_term.with_numpy,
        "Decimal loop": energy_term.with_decimal,
    }
    engines = {name: make(data) for name, make in makers.items()}
    seconds: dict[str, list[float]] = {name: [] for name in engines}
    answers = {}
    for _ in range(repeats):
        for name, engine in engines.items():
            began = time.perf_counter()
            answers[name] = engine()
            seconds[name].append(time.perf_counter() - began)
    if (answers["trueup"] != answers["Decimal loop"]).any() or not answers["trueup"].any():
        raise SystemExit("trueup and the Decimal loop do not agree to the cent")
    ours, hours = statistics.median(seconds["trueup"]), len(answers["trueup"])
    for name in ("OpenFisca", "NumPy float64", "Decimal loop"):
        theirs, missed = statistics.median(seconds[name]), int((answers[name] != answers["trueup"]).sum())
        work = f"energy term, {len(data.hour_of):,} intervals, beside {name} (wrong in {missed:,} of {hours:,} hours)"
        rounds = [its / our for its, our in zip(seconds[name], seconds["trueup"], strict=True)]
        speed = f"{theirs / ours:.1f}× its speed ({min(rounds):.1f} to {max(rounds):.1f} over {repeats} rounds)"
        yield work, f"{ours:.2f} s; {theirs:.2f} s", speed


def whole_process(days: int, repeats: int, scratch: Path) -> Iterator[Row]:
    fleet, full, tenth, run = Fleet(days), scratch / "full", scratch / "tenth", scratch / "run"
    intervals = fleet.write(full, 80, "csv")
    fleet.write(tenth, 8, "csv")
    cost = medians(
        {
            "read": [*READ_CSV, full],
            "settle": [*TRUEUP, "settle", full, "--out", run, "--overwrite"],
            "tenth": [*TRUEUP, "settle", tenth, "--out", scratch / "small-run", "--overwrite"],
            "compare": [*TRUEUP, "compare", full, "--vary", _TEN_VALUES],
        },
        repeats,
    )
    line = ["damap", "GEN_0040", "2020-01-02T17:00"]
    quick = {
        "polars": [sys.executable, "-c", "import polars"],
        "explain": [*TRUEUP, "explain", run, *line],
        "help": [*TRUEUP, "--help"],
    }
    cost |= medians(quick, 3 * repeats, watch_memory=False)

    def beside(work: str, ours: str, theirs: str) -> Row:
        a, b = cost[ours].seconds, cost[theirs].seconds
        return work, f"{a:.2f} s; {b:.2f} s", f"{a / b:.1f}× its time"

    yield beside(f"settle, {intervals:,} intervals from CSV, beside Polars reading the files", "settle", "read")
    yield beside("that job beside a tenth of it", "settle", "tenth")
    a, b = cost["settle"].peak_bytes, cost["tenth"].peak_bytes
    yield "its peak memory beside the tenth's", f"{a / 1e9:.2f} GB; {b / 1e9:.2f} GB", f"{a / b:.1f}×"
    yield beside("compare with ten values of a DAMAP parameter, beside one settle", "compare", "settle")
    yield beside("explain of one line of that run, beside importing Polars", "explain", "polars")
    yield beside("--help, beside importing Polars", "help", "polars")
    shutil.rmtree(full)


def report(days: int, repeats: int, scratch: Path) -> Iterator[Row]:
    """A busy month: about a third of its hours have a guarantee or margin assurance, and so a calculation."""
    inputs, run, page = scratch / "month", scratch / "month-run", scratch / "month.html"
    Fleet(min(days, 31), busy=15, full_bids=True).write(inputs, 50, "csv")
    commands = {
        "settle": [*TRUEUP, "settle", inputs, "--out", run, "--overwrite"],
        "report": [*TRUEUP, "report", run, "--out", page],
    }
    cost = medians(commands, repeats)
    ours, theirs = cost["report"].seconds, cost["settle"].seconds
    lines = pl.read_parquet(run / "ledger.parquet").height
    work = f"page of a month of 50 resources, {lines:,} lines in {page.stat().st_size / 1e6:.1f} MB, beside settle"
    yield work, f"{ours:.2f} s; {theirs:.2f} s", f"{ours / theirs:.1f}× its time"


def year(days: int, repeats: int, scratch: Path) -> Iterator[Row]:
    intervals = Fleet(days).write(scratch / "fleet", 700, "parquet")
    cost = measure([*TRUEUP, "settle", scratch / "fleet", "--out", scratch / "fleet-run"])
    yield (
        f"settle, 700 resources, {intervals:,} intervals from Parquet (one run)",
        f"{cost.seconds:.0f} s",
        f"{cost.peak_bytes / 1e9:.2f} GB",
    )


def main() -> None:
    by_days = {
        "formula": formula,
        "scan": lagging_limit,
        "loads": uplifts,
        "process": whole_process,
        "report": report,
        "workspace": mornings,
        "year": year,
    }
    parts = [*by_days, "dense"]
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"some of {', '.join(parts)}; by default all")
    parser.add_argument("--days", type=int, default=365, help="fewer make a quick trial, whose ratios mean little")
    parser.add_argument("--resources", type=int, default=dense.RESOURCES, help="of the dense fleet; 240 make a trial")
    parser.add_argument("--repeats", type=int, help=f"by default 3, and {dense.ROUNDS} for the dense fleet")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"there is no part {unknown.pop()}")
    machine = f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores"
    print(f"{machine}, Python {platform.python_version()}, Polars {pl.__version__}\n")
    print("| work | ours; theirs | result |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        for name in options.parts or parts:
            if name in by_days:
                rows = by_days[name](options.days, options.repeats or 3, Path(scratch))
            else:
                rows = dense.dense(options.resources, options.repeats or dense.ROUNDS, Path(scratch))
            for row in rows:
                print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
