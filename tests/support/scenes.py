"""Builds small supplier inputs, an hour at a time."""

import datetime as dt
import functools
from collections import defaultdict
from decimal import Decimal

import polars as pl

import trueup
from trueup import calendar

SUPPLIER = (
    "dam_energy",
    "balancing_energy",
    "rra",
    "dam_bpcg",
    "rt_bpcg",
    "supplemental_event",
    "mob",
    "damap",
    "damap_lrr",
)
installed = functools.cache(trueup.Registry.discover)


def frames(tables):
    """Lists of dicts as frames of text."""

    def frame(rows):
        names = list(dict.fromkeys(name for row in rows for name in row))
        return pl.DataFrame(
            {
                n: pl.Series([None if row.get(n) is None else str(row[n]) for row in rows], dtype=pl.String)
                for n in names
            }
        )

    return {name: frame(rows) for name, rows in tables.items() if rows}


def settle(*inputs, **options):
    return trueup.settle(*inputs, registry=installed(), **options)


def amount(run, settlement, **equal):
    return sum(run.ledger.filter(settlement=settlement, **equal)["amount"], Decimal(0))


def points(*pairs):
    return {
        f"{name}_{k}": value
        for k, pair in enumerate(pairs, 1)
        for name, value in zip(("mw", "price"), pair, strict=True)
    }


class Scene:
    """One resource, `GEN`. Hours count from the day's midnight, and may pass 23."""

    def __init__(self, day="2023-08-01", **resource):
        self.midnight = calendar.day_start(dt.date.fromisoformat(day))
        self.tables = defaultdict(list)
        self.add("resources", **{"resource": "GEN", "participant": "OWNER", "zone": "J", "location": "J", **resource})

    def time(self, hour, seconds=0):
        return calendar.iso(self.midnight + hour * 3600 + seconds)

    def add(self, table, **row):
        self.tables[table].append(row)
        return self

    def schedule(self, hour, mw, lbmp=20, **cells):
        self.add("dam_prices", location="J", hour_beginning=self.time(hour), lbmp=lbmp)
        return self.add("dam_schedules", resource="GEN", hour_beginning=self.time(hour), energy_mw=mw, **cells)

    def bid(self, hour, *curve, markets=("DAM", "RT"), mode="iso_flexible", **cells):
        for market in markets:
            self.add(
                "bids",
                resource="GEN",
                market=market,
                hour_beginning=self.time(hour),
                mode=mode,
                **points(*curve),
                **cells,
            )
        return self

    def dispatch(self, hour, *intervals, ancillary=None):
        """Each interval is a dict with `lbmp`, `mw` for both base point and output, and any other cells.

        They share the hour equally unless they give `seconds`. One with no `mw` or `basepoint_mw` has only a price.
        """
        end = 0
        for cells in map(dict, intervals):
            seconds = cells.pop("seconds", 3600 // len(intervals))
            end += seconds
            stamp = self.time(hour, end)
            self.add("rt_prices", location="J", interval_end=stamp, seconds=seconds, lbmp=cells.pop("lbmp", 20))
            if ancillary:
                prices = (
                    dict.fromkeys(("reg_capacity", "reg_movement", "spin10", "nsync10", "reserve30"), 0) | ancillary
                )
                self.add("rt_ancillary_prices", zone="J", interval_end=stamp, **prices)
            if (mw := cells.pop("mw", None)) is not None or "basepoint_mw" in cells:
                self.add(
                    "rt_intervals",
                    **{
                        "resource": "GEN",
                        "interval_end": stamp,
                        "basepoint_mw": mw,
                        "adjusted_mw": mw,
                        "upper_limit_mw": 500,
                        **cells,
                    },
                )
        return self

    def start(self, market, hour, seconds=0, **cells):
        return self.add("starts", resource="GEN", market=market, at=self.time(hour, seconds), **cells)

    def settle(self, only=(), **options):
        """A scene has all its schedules and starts, unless `complete` says otherwise."""
        return settle(frames(self.tables), only=only, **{"complete": "dam_schedules,starts", **options})

    def pays(self, settlement, **options):
        return amount(self.settle(settlement, **options), settlement)
