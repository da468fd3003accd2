"""The input tables of NYISO's settlements."""

from trueup_nyiso.tables.capacity import (
    AVAILABILITY,
    CAPACITY,
    COMMITMENTS,
    CRITICAL_DAYS,
    GADS_DAYS,
    GADS_MONTHS,
    INCENTIVE_POOL,
    LOAD_FORECASTS,
)
from trueup_nyiso.tables.contracts import CAPACITY_TRADES, TCCS, TRANSACTION_SCHEDULES, TRANSACTIONS
from trueup_nyiso.tables.load import LOAD_METERS, LOAD_SCHEDULES, LOADS, MARKET_COSTS, POSTED_RATES, UPLIFT_POOLS
from trueup_nyiso.tables.places import SUPERZONES, location, zone
from trueup_nyiso.tables.prices import DAM_ANCILLARY_PRICES, DAM_PRICES, RT_ANCILLARY_PRICES, RT_PRICES
from trueup_nyiso.tables.supply import BIDS, DAM_SCHEDULES, FUEL_SWITCHES, METERS, RESOURCES, RT_INTERVALS, STARTS
from trueup_nyiso.tables.trading import FERC_FEES, PARTICIPANT_LOADS, SUPERZONE_LOADS, UPLIFT_COSTS, VIRTUALS

__all__ = [
    "AVAILABILITY",
    "BIDS",
    "CAPACITY",
    "CAPACITY_TRADES",
    "COMMITMENTS",
    "CRITICAL_DAYS",
    "DAM_ANCILLARY_PRICES",
    "DAM_PRICES",
    "DAM_SCHEDULES",
    "FERC_FEES",
    "FUEL_SWITCHES",
    "GADS_DAYS",
    "GADS_MONTHS",
    "INCENTIVE_POOL",
    "LOADS",
    "LOAD_FORECASTS",
    "LOAD_METERS",
    "LOAD_SCHEDULES",
    "MARKET_COSTS",
    "METERS",
    "PARTICIPANT_LOADS",
    "POSTED_RATES",
    "RESOURCES",
    "RT_ANCILLARY_PRICES",
    "RT_INTERVALS",
    "RT_PRICES",
    "STARTS",
    "SUPERZONES",
    "SUPERZONE_LOADS",
    "TCCS",
    "TRANSACTIONS",
    "TRANSACTION_SCHEDULES",
    "UPLIFT_COSTS",
    "UPLIFT_POOLS",
    "VIRTUALS",
    "location",
    "zone",
]
