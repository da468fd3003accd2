"""The demo's days and prices, and its traders."""

import datetime as dt
import random
from collections import defaultdict
from collections.abc import Iterator
from decimal import Decimal
from typing import Any, TypeAlias

import attrs

from trueup.plugin import calendar
from trueup_nyiso.tables import SUPERZONES

Rows: TypeAlias = list[dict[str, Any]]

DAYS = list(calendar.days_between(dt.date(2020, 8, 24), dt.date(2020, 8, 27)))
_ZONE_CONGESTION = {"N.Y.C.": 6, "LONGIL": 11, "WEST": 0}
_HOURLY_PRICE = (16, 15, 14, 14, 14, 16, 19, 22, 24, 26, 28, 31, 34, 37, 41, 46, 52, 55, 47, 38, 32, 27, 22, 18)
_DAY_LEVEL = (100, 125, 110, 62)
"""In percent: a hot Tuesday, and a mild Thursday."""


@attrs.frozen
class Interval:
    """`day` counts from 0, and `hour` is the hour of that day."""

    day: int
    hour: int
    start: int
    seconds: int

    @property
    def minute(self) -> int:
        return self.start % calendar.HOUR // 60

    @property
    def end(self) -> str:
        return calendar.iso(self.start + self.seconds)


def hours() -> Iterator[tuple[int, int, str]]:
    """Each hour's day from 0, its hour of that day, and its beginning."""
    for number, day in enumerate(DAYS):
        yield from ((number, hour, calendar.iso(start)) for hour, start in enumerate(calendar.hours_of(day)))


def intervals(day: int, hour: int) -> list[Interval]:
    """Five minutes each, but on the hot afternoon a re-dispatch cuts one in two."""
    lengths = [300] * 4 + [112, 188] + [300] * 7 if (day, hour) == (1, 17) else [300] * 12
    first = calendar.hours_of(DAYS[day])[hour]
    return [Interval(day, hour, first + sum(lengths[:n]), seconds) for n, seconds in enumerate(lengths)]


class Case:
    """The tables being made. It begins with prices; the same seed, drawn in the same order, gives the same case."""

    def __init__(self) -> None:
        self.tables: dict[str, Rows] = defaultdict(list)
        self.rt_price: dict[tuple[str, int], Decimal] = {}
        self._random = random.Random(2020)
        for zone in _ZONE_CONGESTION:
            for day, hour, beginning in hours():
                self.add("dam_prices", location=zone, hour_beginning=beginning, **self.price(zone, day, hour, 1))
                self.add("dam_ancillary_prices", zone=zone, hour_beginning=beginning, **self._services())
                for interval in intervals(day, hour):
                    price = self.price(zone, day, hour, 5)
                    self.rt_price[zone, interval.start] = price["lbmp"]
                    self.add("rt_prices", location=zone, interval_end=interval.end, seconds=interval.seconds, **price)
                    self.add(
                        "rt_ancillary_prices",
                        zone=zone,
                        interval_end=interval.end,
                        reg_movement=Decimal("0.18"),
                        **self._services(),
                    )

    def add(self, table: str, **row: Any) -> None:
        self.tables[table].append(row)

    def between(self, low: int, high: int, places: int = 0) -> Decimal:
        """A random number with so many decimals."""
        steps = (high - low) * 10**places + 1
        return low + Decimal(self._random.getrandbits(32) % steps).scaleb(-places)

    def price(self, zone: str, day: int, hour: int, noise: int) -> dict[str, Decimal]:
        """A price and its parts, up to `noise` dollars from the hour's usual one."""
        energy = Decimal(_HOURLY_PRICE[hour] * _DAY_LEVEL[day]).scaleb(-2) + self.between(-noise, noise, 2)
        loss = self.between(-1, 0, 2) if zone == "WEST" else self.between(1, 2, 2)
        congestion = 0 - self.between(0, _ZONE_CONGESTION.get(zone, 0) if 11 <= hour <= 19 else 0, 2)
        return {"lbmp": energy + loss - congestion, "loss": loss, "congestion": congestion}

    def _services(self) -> dict[str, Decimal]:
        return {
            "reg_capacity": self.between(7, 12, 2),
            "spin10": self.between(4, 6, 2),
            "nsync10": self.between(3, 4, 2),
            "reserve30": self.between(2, 3, 2),
        }


def add_traders(case: Case) -> None:
    """Two virtual traders, and the market-wide figures that their fees and uplift come from."""
    for _, hour, beginning in hours():
        if 14 <= hour <= 18:
            case.add(
                "virtuals",
                participant="ALDER_TRADING",
                zone="N.Y.C.",
                hour_beginning=beginning,
                side="supply",
                mw=case.between(20, 60),
            )
        if hour in (7, 8, 9):
            case.add(
                "virtuals",
                participant="BIRCH_TRADING",
                zone="WEST",
                hour_beginning=beginning,
                side="load",
                mw=case.between(10, 40),
            )
    case.add(
        "ferc_fees", month="2020-08", estimated_fee=1_150_000, true_up=42_000, interest=1_300, market_mwh=2_400_000
    )
    for day in DAYS[1:3]:
        case.add("uplift_costs", day=day, amount=case.between(8_000, 30_000, 2))
        for superzone, load in zip(SUPERZONES, (165_000, 95_000, 190_000, 80_000), strict=True):
            case.add(
                "superzone_loads",
                superzone=superzone,
                day=day,
                forecast_mwh=load + case.between(500, 3_000),
                rt_load_mwh=load,
                dam_load_mwh=load - case.between(2_000, 5_000),
                virtual_supply_mwh=case.between(4_000, 9_000),
                virtual_load_mwh=case.between(2_000, 5_000),
                short_mwh=case.between(9_000, 14_000),
            )
