"""DAMAP's energy term on data in memory: through trueup's formula layer, and as users of other tools would write it.

The work is the same for all: the economic operating point, the limits, the area under the bid, each interval's
amount rounded to the cent, and the hour's sum with its floor. Every engine starts from columns that are already
aligned, so none is timed on reading or joining.
"""

from __future__ import annotations

import tempfile
from collections.abc import Callable
from decimal import ROUND_HALF_UP, Decimal
from pathlib import Path
from typing import Any

import attrs
import numpy as np
import polars as pl

from benchmarks.fleet import POINTS, Fleet
from trueup import HOUR, Plugin, Registry, Row, Value, cents, maximum, total
from trueup.engine.columnar.grid import PeriodGrid
from trueup.engine.columnar.grid_spec import grid_spec
from trueup.engine.columnar.keyed_tables import KeyedTables
from trueup.engine.columnar.partition import cents_of, list_entities, partitions
from trueup.formula.graph import shared_nodes
from trueup.formula.selection import SelectiveEvaluator
from trueup.ingest.input_reader import read_tables
from trueup.parallel import ordered_map
from trueup.registry.binder import Binder
from trueup_nyiso.damap import legacy

Engine = Callable[[], Any]
"""Gives each resource-hour's amount in cents."""

# DAMAP's own steps for the EOP, the limits and the energy rate, without derates, meters or other products.
energy_only = legacy.revise("energy_only", source="a benchmark")


@energy_only.step
def adjusted_schedule_mw(schedule_mw: Value) -> Value:
    return schedule_mw


@energy_only.step
def injection_mw(rt: Row) -> Value:
    return rt.adjusted_mw


@energy_only.step
def amount(energy_rate: Value, weight: Value) -> Value:
    return maximum(0, total(cents(energy_rate * weight), per=HOUR))


@attrs.frozen
class Data:
    """A fleet's tables. Each resource has a row for every hour and interval, in order."""

    tables: dict[str, pl.DataFrame]
    hour_of: Any

    @classmethod
    def make(cls, resources: int, days: int) -> Data:
        fleet = Fleet(days)
        each = [fleet.resource(number) for number in range(resources)]
        tables = {
            name: pl.concat(one[name] for one in each)
            for name in ("resources", "dam_schedules", "bids", "rt_prices", "rt_intervals")
        }
        output = pl.coalesce("adjusted_mw", "actual_mw").alias("adjusted_mw")
        tables["rt_intervals"] = tables["rt_intervals"].select(
            "resource", "interval_end", "basepoint_mw", "upper_limit_mw", output
        )
        return cls(tables, np.concatenate([fleet.hour_of + number * len(fleet.hours) for number in range(resources)]))

    def intervals(self) -> dict[str, pl.Series]:
        rows, prices = self.tables["rt_intervals"], self.tables["rt_prices"]
        return {
            "basepoint": rows["basepoint_mw"],
            "output": rows["adjusted_mw"],
            "price": prices["lbmp"],
            "seconds": prices["seconds"],
        }

    def hours(self) -> dict[str, pl.Series]:
        """Bids are padded to the same length by repeating their last point."""
        found = {"schedule": self.tables["dam_schedules"]["energy_mw"]}
        for market in ("DAM", "RT"):
            bids, name = self.tables["bids"].filter(market=market), market.lower()
            found |= {f"{name}_mw_0": bids["min_gen_mw"], f"{name}_cost": bids["min_gen_cost"]}
            for k in range(1, POINTS + 1):
                for part in ("mw", "price"):
                    found[f"{name}_{part}_{k}"] = bids.select(
                        pl.coalesce(f"{part}_{j}" for j in range(k, 0, -1))
                    ).to_series()
        return found


def with_trueup(data: Data) -> Engine:
    registry = Registry.of({"damap": Plugin(api=1, variants=[legacy, energy_only])})
    compiled = Binder(lambda settlement: None, lambda parameter: parameter.values[-1].value).compile_columns(
        energy_only
    )
    spec, keep = grid_spec(compiled), shared_nodes([compiled.root])
    with tempfile.TemporaryDirectory() as scratch:
        store, _ = read_tables(registry.catalog, data.tables, Path(scratch))
        frames = [
            PeriodGrid(KeyedTables(store, some), spec)
            for some in partitions(list_entities(store, spec.entity, spec.activity))
        ]
        for grid in frames:
            for binding in compiled.bindings:
                grid.find(binding)
    return lambda: pl.concat(
        ordered_map(lambda grid: cents_of(SelectiveEvaluator(grid, keep), compiled.root), frames)
    ).to_numpy()


def _floats(columns: dict[str, pl.Series], dtype: Any) -> dict[str, Any]:
    return {name: column.cast(pl.Float64).to_numpy().astype(dtype) for name, column in columns.items()}


def _array_rate(interval: Callable[[str], Any], hourly: Callable[[str], Any]) -> Any:
    """The rule on arrays. `hourly` gives an hour's value for each of its intervals."""
    basepoint, output, price, schedule = (
        interval("basepoint"),
        interval("output"),
        interval("price"),
        hourly("schedule"),
    )
    rt_mw, rt_price = (
        [hourly(f"rt_mw_{k}") for k in range(POINTS + 1)],
        [hourly(f"rt_price_{k + 1}") for k in range(POINTS)],
    )
    eop = rt_mw[-1]
    for k in reversed(range(POINTS)):
        eop = np.where(
            rt_price[k] > price,
            rt_mw[k],
            np.where(rt_price[k] == price, np.clip(basepoint, rt_mw[k], rt_mw[k + 1]), eop),
        )
    toward, away = np.maximum(basepoint, np.minimum(output, eop)), np.minimum(basepoint, np.maximum(output, eop))
    lower = np.minimum(np.where(basepoint < eop, toward, away), schedule)
    upper = np.maximum(np.where((basepoint >= eop) & (eop >= schedule), away, toward), schedule)

    def area(mw: list[Any], prices: list[Any], low: Any, high: Any) -> Any:
        edges = [np.where(mw[0] <= 0, -np.inf, mw[0]).astype(low.dtype), *mw[1:-1], np.inf]
        return sum(
            prices[k] * np.maximum(np.minimum(high, edges[k + 1]) - np.maximum(low, edges[k]), 0) for k in range(POINTS)
        )

    dam_mw, dam_price = (
        [hourly(f"dam_mw_{k}") for k in range(POINTS + 1)],
        [hourly(f"dam_price_{k + 1}") for k in range(POINTS)],
    )
    overlap = np.maximum(np.minimum(schedule, dam_mw[0]) - np.maximum(lower, 0), 0)
    minimum_cost = np.round(hourly("dam_cost") * overlap / np.where(dam_mw[0] > 0, dam_mw[0], 1), 2)
    lost = (schedule - lower) * price - area(dam_mw, dam_price, lower, schedule) - minimum_cost
    gained = np.minimum(0, (schedule - upper) * price + area(rt_mw, rt_price, schedule, upper))
    return np.where(basepoint < schedule, lost, gained)


def with_numpy(data: Data) -> Engine:
    intervals, hours = _floats(data.intervals(), np.float64), _floats(data.hours(), np.float64)

    def run() -> Any:
        amounts = []
        for first in range(0, len(data.hour_of), 2**15):  # in pieces that fit the cache, which is faster
            rows = slice(first, first + 2**15)
            rate = _array_rate(
                lambda name, rows=rows: intervals[name][rows], lambda name, rows=rows: hours[name][data.hour_of[rows]]
            )
            amounts.append(np.round(rate * intervals["seconds"][rows] / 3600, 2))
        return np.rint(np.maximum(0, np.bincount(data.hour_of, np.concatenate(amounts))) * 100).astype(np.int64)

    return run


def with_openfisca(data: Data) -> Engine:
    """Intervals are its persons and hours its groups. It holds amounts as float32."""
    from openfisca_core import entities, periods, simulations, taxbenefitsystems, variables

    interval = entities.build_entity("interval", "intervals", "An interval", is_person=True)
    hour = entities.build_entity("hour", "hours", "An hour", roles=[{"key": "member", "plural": "members"}])
    system = taxbenefitsystems.TaxBenefitSystem([interval, hour])
    inputs = {interval: _floats(data.intervals(), np.float32), hour: _floats(data.hours(), np.float32)}

    def declare(name: str, entity: Any, **formula: Any) -> None:
        fields = {"value_type": float, "entity": entity, "definition_period": periods.DateUnit.YEAR, **formula}
        system.add_variable(type(name, (variables.Variable,), fields))

    def interval_amount(intervals: Any, period: Any) -> Any:
        rate = _array_rate(lambda name: intervals(name, period), lambda name: intervals.hour(name, period))
        return np.round(rate * intervals("seconds", period) / 3600, 2)

    for entity, columns in inputs.items():
        for name in columns:
            declare(name, entity)
    declare("interval_amount", interval, formula=interval_amount)
    declare(
        "amount", hour, formula=lambda hours, period: np.maximum(0, hours.sum(hours.members("interval_amount", period)))
    )
    simulation = simulations.SimulationBuilder().build_default_simulation(system, len(data.hour_of))
    group = simulation.populations["hour"]
    group.count, group.members_entity_id = len(inputs[hour]["schedule"]), data.hour_of
    for columns in inputs.values():
        for name, values in columns.items():
            simulation.set_input(name, "2020", values)

    def run() -> Any:
        for name in ("interval_amount", "amount"):
            simulation.delete_arrays(name)
        return np.rint(simulation.calculate("amount", "2020").astype(np.float64) * 100).astype(np.int64)

    return run


CurveDefinition = list[tuple[Decimal, Decimal, Decimal]]
_CENT, _ZERO = Decimal("0.01"), Decimal(0)


def _area(blocks: CurveDefinition, low: Decimal, high: Decimal) -> Decimal:
    area = _ZERO
    for index, (left, right, price) in enumerate(blocks):
        left = low if index == 0 and left <= 0 else max(left, low)
        right = high if index == len(blocks) - 1 else min(right, high)
        if right > left:
            area += price * (right - left)
        if right == high:
            break
    return area


def _eop(blocks: CurveDefinition, price: Decimal, basepoint: Decimal) -> Decimal:
    for left, right, offer in blocks:
        if offer >= price:
            return left if offer > price else min(max(basepoint, left), right)
    return blocks[-1][1]


def with_decimal(data: Data) -> Engine:
    def blocks(bid: dict[str, Any]) -> CurveDefinition:
        edges = [bid["min_gen_mw"], *(bid[f"mw_{k}"] for k in range(1, POINTS + 1) if bid[f"mw_{k}"] is not None)]
        return [(edges[k], edges[k + 1], bid[f"price_{k + 1}"]) for k in range(len(edges) - 1)]

    dam, rt = (data.tables["bids"].filter(market=market).to_dicts() for market in ("DAM", "RT"))
    schedules = data.tables["dam_schedules"]["energy_mw"]
    hours = [
        (mw, blocks(d), d["min_gen_mw"], d["min_gen_cost"], blocks(r))
        for mw, d, r in zip(schedules, dam, rt, strict=True)
    ]
    intervals = list(
        zip(data.hour_of.tolist(), *(column.to_list() for column in data.intervals().values()), strict=True)
    )

    def run() -> Any:
        totals = [_ZERO] * len(hours)
        for hour, basepoint, output, price, seconds in intervals:
            schedule, dam_blocks, min_gen, min_gen_cost, rt_blocks = hours[hour]
            eop = _eop(rt_blocks, price, basepoint)
            toward, away = max(basepoint, min(output, eop)), min(basepoint, max(output, eop))
            if basepoint < schedule:
                lower = min(toward if basepoint < eop else away, schedule)
                rate = (schedule - lower) * price - _area(dam_blocks, lower, schedule)
                if (overlap := min(schedule, min_gen) - max(lower, _ZERO)) > 0:
                    rate -= (min_gen_cost * overlap / min_gen).quantize(_CENT, ROUND_HALF_UP)
            else:
                upper = max(away if basepoint >= eop >= schedule else toward, schedule)
                rate = min(_ZERO, (schedule - upper) * price + _area(rt_blocks, schedule, upper))
            totals[hour] += (rate * seconds / 3600).quantize(_CENT, ROUND_HALF_UP)
        return np.array([int(max(_ZERO, hourly) * 100) for hourly in totals])

    return run
