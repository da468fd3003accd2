"""A load, the rows that it sees, and the determinants that the load settlements share.

A settlement that has `consumer` in its `uses` may name any step or lookup of this module as an argument.
"""

from trueup.plugin import HOUR, Absent, Entity, Lookup, Row, Steps, Value, maximum, where
from trueup_nyiso.components import energy_prices
from trueup_nyiso.tables import DAM_PRICES, LOAD_METERS, LOAD_SCHEDULES, LOADS, RT_PRICES

__all__ = ["LOAD", "consumer"]

RT_PRICE = Lookup("rt_price", RT_PRICES, on={"location": "zone"})

LOAD = Entity("load", register=LOADS, activity=[LOAD_SCHEDULES, LOAD_METERS], clock=RT_PRICE)
"""A load. It has the hours in which it has a schedule or a meter, and the intervals of its zone's prices."""

consumer = Steps(
    uses=[
        Lookup("schedule", LOAD_SCHEDULES, absent=Absent.ZERO),
        Lookup("meter", LOAD_METERS),
        Lookup("dam_price", DAM_PRICES, on={"location": "zone"}),
        RT_PRICE,
    ]
)
"""The shared steps."""

consumer.include(energy_prices())


@consumer.step(per=HOUR, unit="MW")
def bought_mw(schedule: Row) -> Value:
    """What the load bought day-ahead, which is 0 in an hour with no row."""
    return schedule.mw


@consumer.step(per=HOUR, unit="MWh")
def metered_mwh(meter: Row, bought_mw: Value) -> Value:
    """What the load withdrew. An hour needs a meter unless nothing was bought for it."""
    return where(meter.exists | (bought_mw != 0), meter.mwh, 0)


@consumer.step(per=HOUR, unit="MWh")
def withdrawn_mwh(metered_mwh: Value) -> Value:
    """The metered load, or 0 in an hour in which the load gave more than it took."""
    return maximum(0, metered_mwh)
