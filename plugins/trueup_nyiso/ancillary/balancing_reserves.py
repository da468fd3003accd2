"""Balancing operating reserves."""

from trueup.plugin import HOUR, INTERVAL, Plugin, Row, Settlement, Value, cents, priced, total
from trueup_nyiso.ancillary.readings import AS_IN_THE_GUARANTEE
from trueup_nyiso.determinants import DISPATCH, RESOURCE, supplier
from trueup_nyiso.sources import ROUNDING, SINCE_RTD, SUPPLIER_PAYMENTS
from trueup_nyiso.tables import DAM_SCHEDULES, RT_ANCILLARY_PRICES

balancing_reserves = Settlement(
    "balancing_reserves",
    "Balancing operating reserves",
    entity=RESOURCE,
    per=HOUR,
    uses=[supplier],
    needs=[*DISPATCH, DAM_SCHEDULES, RT_ANCILLARY_PRICES],
    doc="Settles the difference between each real-time reserve schedule and the day-ahead one at the real-time price "
    "in the resource's zone.",
    readings=[AS_IN_THE_GUARANTEE, ROUNDING],
)
standard = balancing_reserves.variant("standard", effective=SINCE_RTD, basis="assumed", source=SUPPLIER_PAYMENTS)


@standard.step(unit="$")
def spin10_amount(rt: Row, dam: Row, rt_ancillary: Row, weight: Value) -> Value:
    """For 10-minute spinning reserve."""
    return cents(priced(rt.spin10_mw - dam.spin10_mw, rt_ancillary.spin10 * weight))


@standard.step(unit="$")
def nsync10_amount(rt: Row, dam: Row, rt_ancillary: Row, weight: Value) -> Value:
    """For 10-minute non-synchronized reserve."""
    return cents(priced(rt.nsync10_mw - dam.nsync10_mw, rt_ancillary.nsync10 * weight))


@standard.step(unit="$")
def reserve30_amount(rt: Row, dam: Row, rt_ancillary: Row, weight: Value) -> Value:
    """For 30-minute reserve, spinning or not, which is one product with one price."""
    added_mw = rt.spin30_mw + rt.nsync30_mw - (dam.spin30_mw + dam.nsync30_mw)
    return cents(priced(added_mw, rt_ancillary.reserve30 * weight))


@standard.step(per=INTERVAL, unit="$")
def interval_amount(spin10_amount: Value, nsync10_amount: Value, reserve30_amount: Value) -> Value:
    return spin10_amount + nsync10_amount + reserve30_amount


@standard.step(unit="$")
def amount(interval_amount: Value) -> Value:
    return total(interval_amount, per=HOUR)


plugin = Plugin(api=1, variants=[standard])
