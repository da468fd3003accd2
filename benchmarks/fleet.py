"""A seeded generator of realistic fleets. Amounts are made as integers, so every file is exact."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import polars as pl

from trueup import calendar

Integers: TypeAlias = Any
Tables: TypeAlias = dict[str, pl.DataFrame]

FIRST_DAY = dt.date(2020, 1, 1)
"""The year holds both clock changes, and DAMAP's change of variant."""
POINTS = 11
ZONES = ("WEST", "GENESE", "CENTRL", "NORTH", "MHK VL", "CAPITL", "HUD VL", "MILLWD", "DUNWOD", "N.Y.C.", "LONGIL")
TYPES = ("cycle", "turbine", "steam", "battery", "cycle", "turbine", "wind", "steam")
"""Every eight resources have these types, so that a tenth of a fleet is like the whole."""
_SHAPE = np.array(
    [70, 66, 63, 62, 64, 72, 85, 96, 100, 103, 106, 110, 114, 119, 125, 134, 146, 152, 140, 124, 110, 98, 86, 76]
)


def decimals(values: Integers, places: int, given: Integers = None) -> pl.Series:
    series = pl.Series(values, dtype=pl.Int64).cast(pl.Decimal(18, places)) / 10**places
    return (series if given is None else series.zip_with(pl.Series(given), series.clear(1))).cast(
        pl.Decimal(18, places)
    )


def append_csv(path: Path, rows: pl.DataFrame) -> None:
    with path.open("ab") as file:
        rows.write_csv(file, include_header=not file.tell(), datetime_format="%Y-%m-%dT%H:%M:%S%:z")


class Fleet:
    """Each resource has its own priced location, and a row for every interval.

    Events, derates, calls and dispatch out of merit are `busy` times as common as in an ordinary year. With
    `full_bids`, every bid has all the points.
    """

    def __init__(
        self, days: int, seed: int = 0, *, first_day: dt.date = FIRST_DAY, busy: int = 1, full_bids: bool = False
    ) -> None:
        self.seed, self.busy, self.full_bids = seed, busy, full_bids
        random = np.random.default_rng([seed, 0])
        self.hours = np.arange(calendar.day_start(first_day), calendar.day_start(first_day + dt.timedelta(days)), 3600)
        regular = np.arange(self.hours[0] + 300, self.hours[-1] + 3601, 300)
        extra = random.choice(regular, len(regular) // 100, replace=False) - random.integers(
            1, 300, len(regular) // 100
        )
        self.ends = np.sort(np.concatenate([regular, extra]))
        self.seconds = np.diff(self.ends, prepend=self.hours[0])
        self.hour_of = (self.ends - 1 - self.hours[0]) // 3600
        self._hour_times, self._end_times = (calendar.eastern(pl.Series(times)) for times in (self.hours, self.ends))
        self.clock_hour = self._hour_times.dt.hour().to_numpy()
        self.day_of = np.cumsum(self.clock_hour == 0) - 1
        self._dam_cents = random.integers(1800, 4200, days)[self.day_of] * _SHAPE[self.clock_hour] // 100
        spikes = np.where(random.random(len(self.ends)) < 0.004, random.integers(-8_000, 60_000, len(self.ends)), 0)
        self._rt_cents = self._dam_cents[self.hour_of] + random.integers(-700, 700, len(self.ends)) + spikes
        self._event = np.repeat(random.random(len(self.ends) // 2 + 1) < 0.0003 * busy, 2)[: len(self.ends)]

    def ancillary_prices(self) -> Iterator[Tables]:
        for number, zone in enumerate(ZONES):
            random = np.random.default_rng([self.seed, 1, number])

            def prices(times: pl.Series, random: np.random.Generator = random) -> dict[str, pl.Series]:
                ranges = {"reg_capacity": 1500, "spin10": 700, "nsync10": 500, "reserve30": 400}
                return {name: decimals(random.integers(0, top, times.len()), 2) for name, top in ranges.items()}

            movement = decimals(random.integers(0, 40, len(self.ends)), 2)
            yield {
                "dam_ancillary_prices": pl.DataFrame(
                    {"zone": zone, "hour_beginning": self._hour_times, **prices(self._hour_times)}
                ),
                "rt_ancillary_prices": pl.DataFrame(
                    {"zone": zone, "interval_end": self._end_times, "reg_movement": movement, **prices(self._end_times)}
                ),
            }

    def resource(self, number: int) -> Tables:
        return _Resource(self, number).tables()

    def write(self, folder: Path, resources: int, form: str) -> int:
        """Write one CSV file for each table, or a folder of Parquet files. Returns the number of intervals."""
        folder.mkdir(parents=True)
        batches = [self.ancillary_prices(), map(self.resource, range(resources))]
        for part, tables in enumerate(tables for batch in batches for tables in batch):
            for name, rows in tables.items():
                if form == "parquet":
                    (folder / name).mkdir(exist_ok=True)
                    rows.write_parquet(folder / name / f"{part:04}.parquet")
                else:
                    append_csv(folder / f"{name}.csv", rows)
        return resources * len(self.ends)


class _Resource:
    """MW are in tenths, and prices in cents, until they are written."""

    def __init__(self, fleet: Fleet, number: int) -> None:
        self.fleet, self.number = fleet, number
        self.random = random = np.random.default_rng([fleet.seed, 2, number])
        self.name, self.type = f"GEN_{number:04}", TYPES[number % len(TYPES)]
        self.top = int(random.integers(*{"cycle": (2500, 7000), "steam": (1500, 6000)}.get(self.type, (300, 1200))))
        self.min_gen = {"battery": -self.top, "wind": 0, "turbine": self.top * 6 // 10}.get(
            self.type, self.top * 35 // 100
        )
        self.points = {"cycle": POINTS, "steam": int(random.integers(5, POINTS + 1)), "wind": 1}.get(self.type, 4)
        if fleet.full_bids:
            self.points = POINTS
        self.edges = self.min_gen + (self.top - self.min_gen) * np.arange(1, self.points + 1) // self.points
        base = {"turbine": 4600, "wind": -500, "steam": 1500}.get(self.type, 2000)
        fuel = random.integers(-300, 300, fleet.day_of[-1] + 1)[fleet.day_of]
        self.offers = base + fuel[:, None] + np.cumsum(random.integers(0, 300, self.points))[None, :]
        self.dam_price = fleet._dam_cents + random.integers(-200, 400, len(fleet.hours))
        self.rt_price = fleet._rt_cents + random.integers(-200, 400, len(fleet.ends))

    def _in_merit(self, offers: Integers, prices: Integers) -> Integers:
        return np.concatenate([[self.min_gen], self.edges])[(offers < prices[:, None]).sum(axis=1)]

    def tables(self) -> Tables:
        fleet, random, hours = self.fleet, self.random, len(self.fleet.hours)
        on = {
            "cycle": (fleet.clock_hour >= 6) | (random.random(fleet.day_of[-1] + 1) < 0.6)[fleet.day_of],
            "turbine": self.dam_price > self.offers[:, 0],
        }.get(self.type, np.ones(hours, bool))
        schedule = np.where(on, self._in_merit(self.offers, self.dam_price), 0)
        reg = np.where(on & (self.type in ("cycle", "battery")) & (random.random(hours) < 0.4), self.top // 20, 0)
        spin = np.where(on & (self.type in ("cycle", "steam")) & (schedule < self.top * 8 // 10), self.top // 10, 0)
        offline = np.where(~on & (self.type == "turbine"), self.top, 0)
        called = ~on & (self.type == "turbine") & (random.random(hours) < 0.02 * fleet.busy)
        by_sre = called & (random.random(hours) < 0.15)
        zone = ZONES[self.number % len(ZONES)]
        kind = {"battery": "storage", "wind": "wind"}.get(self.type, "generator")
        about = {
            "participant": f"OWNER_{self.number // 4:03}",
            "zone": zone,
            "location": f"BUS_{self.number:04}",
            "kind": kind,
        }
        intervals, meters = self._dispatch(on | called, by_sre, reg, spin, np.where(called, 0, offline))
        hourly = {"energy_mw": schedule, "reg_mw": reg, "spin10_mw": spin, "nsync10_mw": offline}
        return {
            "resources": pl.DataFrame(
                [{"resource": self.name, **about, "gas_turbine": self.type == "turbine", "mob_registered": True}]
            ),
            "dam_prices": self._prices("hour_beginning", fleet._hour_times, self.dam_price),
            "rt_prices": self._prices("interval_end", fleet._end_times, self.rt_price).with_columns(
                seconds=fleet.seconds
            ),
            "dam_schedules": self._hourly({name: decimals(mw, 1) for name, mw in hourly.items()}),
            "bids": pl.concat([self._bids("DAM"), self._bids("RT")]),
            "rt_intervals": intervals,
            "meters": meters,
            "starts": pl.concat(
                [self._starts("DAM", on), self._starts("RT", called & ~by_sre), self._starts("SRE", by_sre)]
            ),
            "fuel_switches": self._fuel_switches(),
        }

    def _hourly(self, columns: dict[str, Any]) -> pl.DataFrame:
        return pl.DataFrame({"resource": self.name, "hour_beginning": self.fleet._hour_times, **columns})

    def _prices(self, when: str, times: pl.Series, cents: Integers) -> pl.DataFrame:
        congestion = np.where(self.random.random(len(cents)) < 0.3, -self.random.integers(0, 900, len(cents)), 0)
        parts = {"lbmp": cents, "loss": self.random.integers(-150, 250, len(cents)), "congestion": congestion}
        return pl.DataFrame(
            {
                "location": f"BUS_{self.number:04}",
                when: times,
                **{name: decimals(part, 2) for name, part in parts.items()},
            }
        )

    def _bids(self, market: str) -> pl.DataFrame:
        hours = len(self.fleet.hours)
        offers = self.offers + np.where((market == "RT") & (self.random.random(hours) < 0.05), 150, 0)[:, None]
        columns = {
            "market": market,
            "mode": "self_flexible" if self.type == "steam" and self.number % 16 == 7 else "iso_flexible",
            "min_gen_mw": decimals(np.full(hours, self.min_gen), 1),
            "min_gen_cost": decimals(max(self.min_gen, 0) * self.offers[:, 0] * 12 // 100, 2),
            "reg_capacity_bid": decimals(np.full(hours, 500), 2),
            "reg_movement_bid": decimals(np.full(hours, 10), 2),
            "spin10_bid": decimals(np.full(hours, 150), 2),
        }
        for k in range(POINTS):
            given, point = np.full(hours, k < self.points), min(k, self.points - 1)
            columns[f"mw_{k + 1}"] = decimals(np.full(hours, self.edges[point]), 1, given)
            columns[f"price_{k + 1}"] = decimals(offers[:, point], 2, given)
        return self._hourly(columns)

    def _dispatch(
        self, on: Integers, by_sre: Integers, reg: Integers, spin: Integers, offline: Integers
    ) -> tuple[pl.DataFrame, pl.DataFrame]:
        fleet, random, hour, count = self.fleet, self.random, self.fleet.hour_of, len(self.fleet.ends)
        rare = 0.01 * fleet.busy
        limit = np.where(random.random(len(fleet.hours)) < rare, self.top * 7 // 10, self.top)[hour]
        reason = np.where(on & (random.random(len(fleet.hours)) < rare), random.integers(1, 4, len(fleet.hours)), 0)[
            hour
        ]
        ramped = self._in_merit(self.offers[hour], np.roll(self.rt_price, 1))
        basepoint = np.where(on[hour], np.minimum(np.where(reason > 0, max(self.min_gen, 0), ramped), limit), 0)
        signal = basepoint + random.integers(-1000, 1001, count) * reg[hour] // 1000
        output = np.where(on[hour], signal * 10 + random.integers(-150, 151, count), 0)
        is_metered = self.type == "cycle"
        reasons = pl.Series([None, "iso_reliability", "local_reliability", "reserves"])
        intervals = pl.DataFrame(
            {
                "resource": self.name,
                "interval_end": fleet._end_times,
                "basepoint_mw": decimals(basepoint, 1),
                "upper_limit_mw": decimals(limit, 1),
                "adjusted_mw": decimals(output, 2, np.full(count, not is_metered)),
                "actual_mw": decimals(output, 2, np.full(count, is_metered)),
                "agc_basepoint_mw": decimals(signal, 1, reg[hour] > 0),
                "reg_mw": decimals(reg[hour], 1),
                "reg_movement_mw": decimals(random.integers(0, 200, count) * (reg[hour] > 0), 1),
                "spin10_mw": decimals(np.minimum(spin[hour], limit - basepoint), 1),
                "nsync10_mw": decimals(offline[hour], 1),
                "oom": reasons[reason],
                "sre": by_sre[hour],
                "event": fleet._event,
            }
        )
        energy = np.add.reduceat(output * fleet.seconds, np.searchsorted(hour, np.arange(len(fleet.hours)))) // 360
        meters = self._hourly({"mwh": decimals(energy * random.integers(990, 1011, len(energy)) // 1000, 3)})
        return intervals, meters if is_metered else meters.clear()

    def _starts(self, market: str, on: Integers) -> pl.DataFrame:
        begins = np.flatnonzero(on[1:-24] & ~on[:-25]) + 1
        costs = decimals(self.random.integers(80_000, 1_500_000, len(begins)), 2)
        rows = pl.DataFrame({"at": self.fleet._hour_times[begins], "cost": costs})
        return rows.with_columns(
            resource=pl.lit(self.name), market=pl.lit(market), min_run_hours=8 if self.type == "cycle" else 1
        )

    def _fuel_switches(self) -> pl.DataFrame:
        begins = np.unique(self.random.integers(0, len(self.fleet.hours) - 6, 3))
        costs = {
            name: decimals(self.random.integers(low, 2 * low, len(begins)), 2)
            for name, low in (("avoided_cost", 200_000), ("actual_cost", 350_000))
        }
        rows = pl.DataFrame(
            {"start": self.fleet._hour_times[begins], "end": self.fleet._hour_times[begins + 5], **costs}
        )
        return rows.with_columns(resource=pl.lit(self.name), rule=pl.lit("I-R3"))
