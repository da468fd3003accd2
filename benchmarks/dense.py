"""The costs of a dense fleet: in both row orders, at a tenth of its size, resettled, and with missing inputs."""

from __future__ import annotations

import filecmp
import shutil
import statistics
from collections.abc import Iterator, Sequence
from pathlib import Path

import trueup
from benchmarks.dense_fleet import MODELS, DenseFleet
from benchmarks.processes import READ_CSV, TRUEUP, Cost, measure

RESOURCES = 5280
ROUNDS = 2
ORDERS = {"resource": "each resource's rows together", "time": "rows in order of time"}
ONLY = "dam_energy,balancing_energy,rra,dam_bpcg,rt_bpcg,supplemental_event,mob,damap,damap_lrr"

Row = tuple[str, str, str]


def dense(resources: int, repeats: int, scratch: Path) -> Iterator[Row]:
    """The commands take turns. A ratio is taken within each round, and given as the median with the least and most."""
    folder, copies = scratch / "dense", max(1, round(resources / MODELS / 10))
    fleet, tenth = DenseFleet(10 * copies), DenseFleet(copies)
    commands: dict[str, Sequence[object]] = {}
    for order in ORDERS:
        commands[f"read {order}"] = [*READ_CSV, folder / f"full-{order}"]
        for size, each in (("full", fleet), ("tenth", tenth)):
            inputs, run = folder / f"{size}-{order}", folder / f"run-{size}-{order}"
            each.write(inputs, by_time=order == "time")
            commands[f"{size} {order}"] = [*TRUEUP, "settle", inputs, "--only", ONLY, "--out", run, "--overwrite"]
    revised, with_holes = folder / "meters.csv", folder / "rt_intervals.csv"
    fleet.write_one_revised_meter(revised)
    absent = fleet.write_intervals_with_holes(with_holes)
    others = [file for file in sorted((folder / "full-resource").iterdir()) if file.name != with_holes.name]
    parent, child = folder / "run-full-time", folder / "resettled"
    commands["resettle"] = [*TRUEUP, "resettle", parent, revised, "--out", child, "--overwrite"]
    commands["refuse"] = [*TRUEUP, "settle", *others, with_holes, "--only", ONLY, "--out", folder / "refused"]
    refusal = "rt_intervals has no rows for"
    rounds = [
        {name: measure(command, refusal=refusal if name == "refuse" else "") for name, command in commands.items()}
        for _ in range(repeats)
    ]
    _check(folder / "run-full-resource", parent, child)

    size = f"{fleet.resources:,} resources, {fleet.intervals:,} intervals"
    for order, words in ORDERS.items():
        full, small = f"full {order}", f"tenth {order}"
        yield _time(f"settle, dense, {size}, {words}, beside Polars reading the files", rounds, full, f"read {order}")
        yield _memory("its peak memory beside the read's", rounds, full, f"read {order}")
        yield _time("that job beside a tenth of it", rounds, full, small)
        yield _memory("its peak memory beside the tenth's", rounds, full, small)
    yield _time("resettle with one meter row revised, beside the whole settle", rounds, "resettle", "full time")
    refusing = f"refusing that fleet with {absent:,} intervals missing, beside settling it whole"
    yield _time(refusing, rounds, "refuse", "full resource")
    yield _memory("its peak memory beside the settle's", rounds, "refuse", "full resource")
    shutil.rmtree(folder)


def _check(by_resource: Path, by_time: Path, resettled: Path) -> None:
    """Stop unless the work that was timed is the work that the rows say."""
    ledgers = [run / "ledger.parquet" for run in (by_resource, by_time, resettled)]
    if not filecmp.cmp(ledgers[0], ledgers[1], shallow=False):
        raise SystemExit("the two row orders do not give the same ledger")
    if filecmp.cmp(ledgers[1], ledgers[2], shallow=False):
        raise SystemExit("the revised meter row changed no line")
    settled = sorted(trueup.open_run(by_time).totals()["settlement"].unique())
    if settled != sorted(ONLY.split(",")):
        raise SystemExit(f"the dense fleet has lines of only {', '.join(settled)}")


def _time(work: str, rounds: list[dict[str, Cost]], ours: str, theirs: str) -> Row:
    return _beside(work, [(costs[ours].seconds, costs[theirs].seconds) for costs in rounds], "s")


def _memory(work: str, rounds: list[dict[str, Cost]], ours: str, theirs: str) -> Row:
    return _beside(work, [(costs[ours].peak_bytes / 1e9, costs[theirs].peak_bytes / 1e9) for costs in rounds], "GB")


def _beside(work: str, pairs: list[tuple[float, float]], unit: str) -> Row:
    figures = "; ".join(f"{statistics.median(side):.2f} {unit}" for side in zip(*pairs, strict=True))
    ratios = [ours / theirs for ours, theirs in pairs]
    return work, figures, f"{statistics.median(ratios):.2f}× ({min(ratios):.2f} to {max(ratios):.2f})"
