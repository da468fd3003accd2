"""Balancing regulation capacity."""

from trueup.plugin import HOUR, INTERVAL, Plugin, Row, Settlement, Value, cents, priced, total
from trueup_nyiso.ancillary.readings import AS_IN_THE_GUARANTEE
from trueup_nyiso.determinants import DISPATCH, RESOURCE, supplier
from trueup_nyiso.sources import ROUNDING, SINCE_RTD, SUPPLIER_PAYMENTS
from trueup_nyiso.tables import DAM_SCHEDULES, RT_ANCILLARY_PRICES

balancing_regulation = Settlement(
    "balancing_regulation",
    "Balancing regulation capacity",
    entity=RESOURCE,
    per=HOUR,
    uses=[supplier],
    needs=[*DISPATCH, DAM_SCHEDULES, RT_ANCILLARY_PRICES],
    doc="Settles the difference between the real-time regulation schedule and the day-ahead one at the real-time "
    "capacity price in the resource's zone.",
    readings=[AS_IN_THE_GUARANTEE, ROUNDING],
)
standard = balancing_regulation.variant("standard", effective=SINCE_RTD, basis="assumed", source=SUPPLIER_PAYMENTS)


@standard.step(per=INTERVAL, unit="$")
def interval_amount(rt: Row, dam: Row, rt_ancillary: Row, weight: Value) -> Value:
    return cents(priced(rt.reg_mw - dam.reg_mw, rt_ancillary.reg_capacity * weight))


@standard.step(unit="$")
def amount(interval_amount: Value) -> Value:
    return total(interval_amount, per=HOUR)


plugin = Plugin(api=1, variants=[standard])
