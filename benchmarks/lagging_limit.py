"""A limit that lags its basepoint, as a scan, beside a bare loop of fractions."""

from __future__ import annotations

import statistics
import time
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path

import numpy as np
import polars as pl

import trueup
from benchmarks.fleet import Fleet, decimals
from trueup.plugin import (
    ACTIVITY,
    HOUR,
    Days,
    Entity,
    Lookup,
    Plugin,
    Row,
    Settlement,
    Table,
    Value,
    calendar,
    columns,
    maximum,
    minimum,
    round_to,
    scan,
    total,
)

UNITS, DAYS, MILLION = 50, 31, 10**6
_REGISTER = Table("units", key=[columns.text("unit")], columns=[columns.text("participant")])
_DISPATCH = Table(
    "dispatch",
    key=[columns.text("unit"), columns.interval_end()],
    columns=[columns.number("seconds", "s"), columns.number("basepoint_mw", "MW")],
)
_UNIT = Entity("unit", register=_REGISTER, clock=Lookup("clock", _DISPATCH))
_RULE = Settlement("lagging", entity=_UNIT, per=HOUR, uses=[_DISPATCH]).variant(
    "standard", effective=Days("2020-01-01"), source="a benchmark"
)


@_RULE.step
def limit_mw(dispatch: Row) -> Value:
    x, seconds = dispatch.basepoint_mw, dispatch.seconds
    return scan(
        lambda previous: round_to(maximum(0, minimum(x, (900 * previous + seconds * x) / (900 + seconds))), 6),
        reset=ACTIVITY,
    )


@_RULE.step
def amount(limit_mw: Value, dispatch: Row) -> Value:
    """A dollar for each millionth of a MW and second, so that the ledger shows any difference."""
    return total(limit_mw * dispatch.seconds, per=HOUR) * MILLION


def _bare_loop(basepoints: list[list[Fraction]], seconds: list[int]) -> list[list[Fraction]]:
    found, zero = [], Fraction(0)
    for of_unit in basepoints:
        limit, limits = zero, []
        for x, length in zip(of_unit, seconds, strict=True):
            top, bottom = max(zero, min(x, (900 * limit + length * x) / (900 + length))).as_integer_ratio()
            limits.append(limit := Fraction((2 * top * MILLION + bottom) // (2 * bottom), MILLION))
        found.append(limits)
    return found


def lagging_limit(days: int, repeats: int, scratch: Path) -> Iterator[tuple[str, str, str]]:
    """trueup also checks and stores its input, and writes a run. The loop is given its fractions ready made."""
    clock = Fleet(min(days, DAYS))
    thousandths = np.random.default_rng(0).integers(-20_000, 400_000, (UNITS, len(clock.ends)))
    units = pl.DataFrame({"unit": [f"UNIT_{number}" for number in range(UNITS)], "participant": "GENCO"})
    intervals = calendar.eastern(pl.Series(clock.ends)).to_frame("interval_end").with_columns(seconds=clock.seconds)
    dispatch = units.select("unit").join(intervals, how="cross", maintain_order="left_right")
    inputs = {"units": units, "dispatch": dispatch.with_columns(basepoint_mw=decimals(thousandths.ravel(), 3))}
    registry = trueup.Registry.discover(also={"lagging": Plugin(api=1, variants=[_RULE])})
    fractions, seconds = [[Fraction(x, 1000) for x in row] for row in thousandths.tolist()], clock.seconds.tolist()
    rounds = []
    for _ in range(repeats):
        began = time.perf_counter()
        run = trueup.settle(inputs, registry=registry, only="lagging")
        between = time.perf_counter()
        limits = _bare_loop(fractions, seconds)
        rounds.append((between - began, time.perf_counter() - between))
    if run.ledger["amount"].sum() != MILLION * sum(
        limit * length for row in limits for limit, length in zip(row, seconds, strict=True)
    ):
        raise SystemExit("the scan and the loop of fractions do not agree")
    ours, theirs = map(statistics.median, zip(*rounds, strict=True))
    work = f"settle with a lagging limit, {dispatch.height:,} intervals, beside a bare loop of fractions"
    yield work, f"{ours:.2f} s; {theirs:.2f} s", f"{ours / theirs:.2f}× its time"
