"""Day-ahead operating reserves."""

from trueup.plugin import HOUR, Details, Plugin, Row, Settlement, Summary, Value, cents, priced, where, words
from trueup_nyiso.ancillary.readings import SCHEDULE_TIMES_PRICE
from trueup_nyiso.determinants import RESOURCE, supplier
from trueup_nyiso.sources import ROUNDING, SINCE_RTD, SUPPLIER_PAYMENTS
from trueup_nyiso.summaries import reserve_mw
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


@standard.details
def details(dam: Row) -> Details:
    return Details(quantity=reserve_mw(dam))


@standard.summary
def summary(dam: Row, dam_ancillary: Row, amount: Value) -> Summary:
    sold = words(
        "Scheduled day-ahead for {mw} MW of reserves, which at each product's price come to {amount:paid}.",
        mw=reserve_mw(dam),
        amount=amount,
    )
    thirty_minute = "Hr DAM Sched 30Min Avail (MW)", dam.spin30_mw + dam.nsync30_mw
    ten_minute = dam.spin10_mw, dam_ancillary.spin10, dam.nsync10_mw, dam_ancillary.nsync10
    return Summary(
        where(reserve_mw(dam) == 0, "No reserves were scheduled day-ahead.", sold),
        table=[*ten_minute, thirty_minute, dam_ancillary.reserve30, amount],
    )


plugin = Plugin(api=1, variants=[standard])
