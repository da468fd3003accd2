"""A load, the rows that it sees, and the determinants that the load settlements share.

A settlement that has `consumer` in its `uses` may name any step or lookup of this module as an argument.
"""

import datetime as dt

from trueup.plugin import (
    DAY,
    HOUR,
    Absent,
    Book,
    Entity,
    Lookup,
    Record,
    Row,
    Steps,
    Value,
    any_of,
    calendar,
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

consumer = Steps(
    uses=[
        Lookup("schedule", LOAD_SCHEDULES, absent=Absent.ZERO),
        Lookup("schedule_row", LOAD_SCHEDULES),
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
def metered_mwh(meter: Row, schedule_row: Row) -> Value:
    """What the load withdrew. An hour needs a meter if something was bought for it, or if another hour of the day has
    one and the table is not complete."""
    is_scheduled = schedule_row.exists & (schedule_row.mw != 0)
    is_metered_day = ~is_complete(LOAD_METERS) & any_of(meter.exists, per=DAY)
    return where(meter.exists | is_scheduled | is_metered_day, meter.mwh, 0)


@consumer.step(per=HOUR, unit="MWh")
def withdrawn_mwh(metered_mwh: Value) -> Value:
    """The metered load, or 0 in an hour in which the load gave more than it took."""
    return maximum(0, metered_mwh)


def meters_of_day(book: Book, load: str, day: dt.date) -> list[Record]:
    """A load's meter rows, for steps in plain Python.

    An hour that needs one, as for `metered_mwh`, is a missing input.
    """
    meters = book.rows(LOAD_METERS, load=load, day=day)
    needs_all = bool(meters) and not book.is_complete(LOAD_METERS)
    for hour in sorted(set(calendar.hours_of(day)) - {meter.hour_beginning for meter in meters}):
        if needs_all or ((schedule := book.find(LOAD_SCHEDULES, load=load, hour_beginning=hour)) and schedule.mw):
            book.row(LOAD_METERS, load=load, hour_beginning=hour)  # raises the missing input
    return meters
