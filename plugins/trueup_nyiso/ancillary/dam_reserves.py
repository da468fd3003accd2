"""Day-ahead operating reserves."""

from trueup.plugin import HOUR, Plugin, Row, Settlement, Value, cents, priced
from trueup_nyiso.ancillary.readings import SCHEDULE_TIMES_PRICE
from trueup_nyiso.determinants import RESOURCE, supplier
from trueup_nyiso.sources import ROUNDING, SINCE_RTD, SUPPLIER_PAYMENTS
from trueup_nyiso.tables import DAM_ANCILLARY_PRICES, DAM_SCHEDULES

dam_reserves = Settlement(
    "dam_reserves",
    "Day-ahead operating reserves",
    entity=RESOURCE,
    per=HOUR,
    uses=[supplier],
    needs=[DAM_SCHEDULES, DAM_ANCILLARY_PRICES],
    doc="Pays each day-ahead reserve schedule its day-ahead price in the resource's zone.",
    readings=[SCHEDULE_TIMES_PRICE, ROUNDING],
)
standard = dam_reserves.variant("standard", effective=SINCE_RTD, basis="assumed", source=SUPPLIER_PAYMENTS)


@standard.step(unit="$")
def spin10_amount(dam: Row, dam_ancillary: Row) -> Value:
    """For 10-minute spinning reserve."""
    return cents(priced(dam.spin10_mw, dam_ancillary.spin10))


@standard.step(unit="$")
def nsync10_amount(dam: Row, dam_ancillary: Row) -> Value:
    """For 10-minute non-synchronized reserve."""
    return cents(priced(dam.nsync10_mw, dam_ancillary.nsync10))


@standard.step(unit="$")
def reserve30_amount(dam: Row, dam_ancillary: Row) -> Value:
    """For 30-minute reserve, spinning or not, which is one product with one price."""
    return cents(priced(dam.spin30_mw + dam.nsync30_mw, dam_ancillary.reserve30))


@standard.step(unit="$")
def amount(spin10_amount: Value, nsync10_amount: Value, reserve30_amount: Value) -> Value:
    return spin10_amount + nsync10_amount + reserve30_amount


plugin = Plugin(api=1, variants=[standard])
