"""A load, the rows that it sees, and the determinants that the load settlements share.

A settlement that has `consumer` in its `uses` may name any step or lookup of this module as an argument.
"""

from trueup.plugin import (
    DAY,
    HOUR,
    Absent,
    Entity,
    Lookup,
    Row,
    Steps,
    Value,
    any_of,
    is_complete,
    maximum,
    where,
)
from trueup_nyiso.components import energy_prices
from trueup_nyiso.tables import DAM_PRICES, LOAD_METERS, LOAD_SCHEDULES, LOADS, RT_PRICES

__all__ = ["LOAD", "consumer"]

RT_PRICE = Lookup("rt_price", RT_PRICES, on={"location": "zone"})

LOAD = Entity("load", register=LOADS, activity=[LOAD_SCHEDULES, LOAD_METERS], clock=RT_PRICE)
"""A load. It has the hours in which it has a schedule or a meter, and the intervals of its zone's prices."""

metering = Steps(
    uses=[
        Lookup("schedule", LOAD_SCHEDULES, absent=Absent.ZERO),
        Lookup("schedule_row", LOAD_SCHEDULES),
        Lookup("meter", LOAD_METERS),
    ]
)
"""The shared steps that need no price."""

consumer = Steps(uses=[metering, Lookup("dam_price", DAM_PRICES, on={"location": "zone"}), RT_PRICE])
"""All the shared steps."""

consumer.include(energy_prices())


@metering.step(per=HOUR, unit="MW")
def bought_mw(schedule: Row) -> Value:
    """What the load bought day-ahead, which is 0 in an hour with no row."""
    return schedule.mw


@metering.step(per=HOUR, unit="MWh")
def metered_mwh(meter: Row, schedule_row: Row) -> Value:
    """What the load withdrew. An hour needs a meter if something was bought for it, or if another hour of the day has
    one and the table is not complete."""
    is_scheduled = schedule_row.exists & (schedule_row.mw != 0)
    is_metered_day = ~is_complete(LOAD_METERS) & any_of(meter.exists, per=DAY)
    return where(meter.exists | is_scheduled | is_metered_day, meter.mwh, 0)


@metering.step(per=HOUR, unit="MWh")
def withdrawn_mwh(metered_mwh: Value) -> Value:
    """The metered load, or 0 in an hour in which the load gave more than it took."""
    return maximum(0, metered_mwh)
