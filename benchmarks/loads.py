"""The two uplifts in a whole market of many loads, beside those loads' energy."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.fleet import FIRST_DAY, ZONES, Fleet, append_csv, decimals
from benchmarks.processes import TRUEUP, medians
from trueup import calendar

LOADS, DAYS, SUPPLIERS = 1000, 7, 8
_UPLIFTS = ["--only", "uplift_recovery,underforecast_uplift", "--whole-market"]
_ENERGY = ["--only", "load_dam_energy,load_balancing_energy"]


def write_market(folder: Path, loads: int, participants: int) -> None:
    """A few suppliers, whose guarantees are the pool, and loads in every zone."""
    fleet, random, own = Fleet(DAYS, busy=15), np.random.default_rng(0), folder / "loads"
    fleet.write(folder / "suppliers", SUPPLIERS, "csv")
    own.mkdir()
    names = pl.Series("load", [f"LOAD_{number:04}" for number in range(loads)])
    owners = [f"LSE_{number % participants:04}" for number in range(loads)]
    zones = [ZONES[number % len(ZONES)] for number in range(loads)]
    hours = calendar.eastern(pl.Series(fleet.hours)).to_frame("hour_beginning")
    ends = calendar.eastern(pl.Series(fleet.ends)).to_frame("interval_end").with_columns(seconds=fleet.seconds)
    days = pl.DataFrame({"day": [FIRST_DAY + dt.timedelta(number) for number in range(DAYS)]})
    load_hours, places = names.to_frame().join(hours, how="cross"), pl.DataFrame({"location": ZONES})
    superzone_days = pl.DataFrame({"superzone": ["A-E", "F-I", "J", "K"]}).join(days, how="cross")

    def with_numbers(rows: pl.DataFrame, **ranges: tuple[int, int]) -> pl.DataFrame:
        drawn = {name: random.integers(low * 100, high * 100, rows.height) for name, (low, high) in ranges.items()}
        return rows.with_columns(decimals(values, 2).alias(name) for name, values in drawn.items())

    price = {"lbmp": (10, 90), "loss": (-2, 3), "congestion": (-20, 5)}
    market = {"forecast_mwh": (105_000, 115_000), "rt_load_mwh": (102_000, 110_000), "dam_load_mwh": (95_000, 100_000)}
    tables = {
        "loads": pl.DataFrame({"load": names, "participant": owners, "zone": zones}),
        "load_schedules": with_numbers(load_hours, mw=(5, 30)),
        "load_meters": with_numbers(load_hours, mwh=(4, 33)),
        "dam_prices": with_numbers(places.join(hours, how="cross"), **price),
        "rt_prices": with_numbers(places.join(ends, how="cross"), **price),
        "uplift_costs": with_numbers(days, amount=(1000, 9000)),
        "superzone_loads": with_numbers(
            superzone_days, **market, virtual_supply_mwh=(0, 900), virtual_load_mwh=(0, 900)
        ),
    }
    for name, rows in tables.items():
        append_csv(own / f"{name}.csv", rows)


def uplifts(days: int, repeats: int, scratch: Path) -> Iterator[tuple[str, str, str]]:
    """The under-forecast uplift has a line for each participant, so it is hardest where each has one load."""
    for loads_each in (20, 1):
        full, tenth = (scratch / f"{size} loads, {loads_each} each" for size in (LOADS, LOADS // 10))
        write_market(full / "inputs", LOADS, LOADS // loads_each)
        write_market(tenth / "inputs", LOADS // 10, LOADS // 10 // loads_each)
        line = [f"{FIRST_DAY + dt.timedelta(3)}", "--participant", "LSE_0001"]
        commands = {
            "energy": [*TRUEUP, "settle", full / "inputs", "--out", full / "energy", "--overwrite", *_ENERGY],
            "uplifts": [*TRUEUP, "settle", full / "inputs", "--out", full / "run", "--overwrite", *_UPLIFTS],
            "tenth": [*TRUEUP, "settle", tenth / "inputs", "--out", tenth / "run", "--overwrite", *_UPLIFTS],
            "recovery": [*TRUEUP, "explain", full / "run", "uplift_recovery", "LOAD_0001", *line],
            "under-forecast": [*TRUEUP, "explain", full / "run", "underforecast_uplift", "A-E", *line],
            "page": [*TRUEUP, "report", full / "run", "--out", full / "page.html"],
            "small page": [*TRUEUP, "report", tenth / "run", "--out", tenth / "page.html"],
        }
        seconds = {name: cost.seconds for name, cost in medians(commands, repeats, watch_memory=False).items()}
        seconds["explain"] = max(seconds["recovery"], seconds["under-forecast"])
        for work, ours, theirs in (
            (
                f"the two uplifts, {LOADS:,} loads of {LOADS // loads_each:,} participants, beside their energy",
                "uplifts",
                "energy",
            ),
            ("explain of one line, of the slower of the two, beside settling them", "explain", "uplifts"),
            ("their page, beside that of a tenth of the loads", "page", "small page"),
        ):
            yield (
                work,
                f"{seconds[ours]:.2f} s; {seconds[theirs]:.2f} s",
                f"{seconds[ours] / seconds[theirs]:.2f}× its time",
            )
