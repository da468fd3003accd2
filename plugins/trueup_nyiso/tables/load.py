"""Loads, and the rates and pools that they are charged."""

from collections.abc import Callable, Iterator

import polars as pl

from trueup.plugin import OwnerCode, Table, checks, columns
from trueup_nyiso.tables.places import zone

_LOAD = columns.text("load")

LOADS = Table(
    "loads",
    "Each load, its zone, and whose it is.",
    key=[_LOAD],
    columns=[columns.text("participant"), zone(), columns.text("ptid", "Matches NYISO's downloads.", optional=True)],
    code=OwnerCode("ptid"),
)

LOAD_SCHEDULES = Table(
    "load_schedules",
    "What each load bought day-ahead. An hour with no row has no schedule.",
    key=[_LOAD, columns.hour()],
    columns=[columns.number("mw", "MW")],
    within=LOADS,
    if_absent="the load bought nothing day-ahead",
)

LOAD_METERS = Table(
    "load_meters",
    "What each load withdrew. An hour needs a row if it has a schedule, or if another hour of the load's day has one.",
    key=[_LOAD, columns.hour()],
    columns=[columns.number("mwh", "MWh")],
    within=LOADS,
)

_CHARGES = [
    "load_budget_charge",
    "load_ferc_fee",
    "ntac",
    "load_voltage_support",
    "supplier_budget_charge",
    "supplier_ferc_fee",
]

POSTED_RATES = Table(
    "posted_rates",
    "The rates that NYISO posts for each month. `charge` is the settlement that a rate is for.",
    key=[columns.choice("charge", _CHARGES), columns.month()],
    columns=[columns.number("rate", "$/MWh")],
)


def _market_has_load(cells: Callable[[str], pl.Series]) -> Iterator[checks.Fault]:
    fix = "Give the MWh of all the loads that share the pool."
    yield checks.Fault(cells("market_mwh") <= 0, "market_mwh", "is not above 0", fix)


UPLIFT_POOLS = Table(
    "uplift_pools",
    "The guarantees that the whole market's loads pay for on each day, in as many pools as you like.",
    key=[columns.day(), columns.text("pool", "Any name.")],
    columns=[
        columns.number("amount", "$", "What suppliers were paid."),
        columns.number("market_mwh", "MWh", "The load that shares the pool."),
    ],
    checks=[_market_has_load],
)


MARKET_COSTS = Table(
    "market_costs",
    "What the whole market's loads pay for a service in each hour. `charge` is the settlement that a cost is for.",
    key=[
        columns.choice("charge", ["load_regulation", "load_reserves", "load_black_start", "load_residuals"]),
        columns.hour(),
    ],
    columns=[
        columns.number("amount", "$", "The cost. A residual that loads get back is negative."),
        columns.number("market_mwh", "MWh", "The load that shares the cost."),
    ],
    checks=[_market_has_load],
)
