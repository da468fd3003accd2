"""Balancing energy for loads."""

from trueup.plugin import DAY, HOUR, Plugin, Settlement, Value
from trueup_nyiso.components import real_time_amount
from trueup_nyiso.load.determinants import LOAD, consumer
from trueup_nyiso.sources import ROUNDING, SINCE_RTD, USERS_GUIDE
from trueup_nyiso.tables import LOAD_METERS, LOAD_SCHEDULES, RT_PRICES

load_balancing_energy = Settlement(
    "load_balancing_energy",
    "Balancing energy for load",
    entity=LOAD,
    per=HOUR,
    uses=[consumer],
    needs=[LOAD_METERS, LOAD_SCHEDULES, RT_PRICES],
    every_hour_of=DAY,
    doc="Settles the difference between a load's meter and its day-ahead schedule at its zone's real-time prices.",
    readings=[ROUNDING],
)
standard = load_balancing_energy.variant(
    "standard", effective=SINCE_RTD, basis="assumed", source=f"{USERS_GUIDE}, sections 2.2.2 and 3.2.6"
)


@standard.step(
    per=HOUR,
    unit="MW",
    reading="The hour's metered load is taken as flat. NYISO shapes it to the intervals, by a method that is not on "
    "file.",
)
def flat_mw(metered_mwh: Value) -> Value:
    """The load in each interval of the hour."""
    return metered_mwh


@standard.step(per=HOUR, unit="MW")
def sold_mw(bought_mw: Value, flat_mw: Value) -> Value:
    """What the load bought day-ahead and did not use. What it used beyond that is negative."""
    return bought_mw - flat_mw


standard.include(real_time_amount())
plugin = Plugin(api=1, variants=[standard])
