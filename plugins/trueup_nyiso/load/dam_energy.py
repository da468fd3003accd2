"""Day-ahead energy for loads."""

from trueup.plugin import HOUR, Plugin, Settlement, Value
from trueup_nyiso.components import day_ahead_amount
from trueup_nyiso.load.determinants import LOAD, consumer
from trueup_nyiso.sources import ROUNDING, SINCE_RTD, USERS_GUIDE
from trueup_nyiso.tables import DAM_PRICES, LOAD_SCHEDULES

load_dam_energy = Settlement(
    "load_dam_energy",
    "Day-ahead energy for load",
    entity=LOAD,
    per=HOUR,
    uses=[consumer],
    needs=[LOAD_SCHEDULES, DAM_PRICES],
    doc="Charges a load's day-ahead schedule the day-ahead price of its zone.",
    readings=[ROUNDING],
)
standard = load_dam_energy.variant(
    "standard", effective=SINCE_RTD, basis="assumed", source=f"{USERS_GUIDE}, sections 2.2.2 and 3.2.6"
)


@standard.step(unit="MW")
def sold_mw(bought_mw: Value) -> Value:
    """The schedule as a sale, so that a purchase is negative and gives a charge."""
    return -bought_mw


standard.include(day_ahead_amount())
plugin = Plugin(api=1, variants=[standard])
