"""Day-ahead regulation capacity."""

from trueup.plugin import HOUR, Details, Plugin, Row, Settlement, Summary, Value, cents, priced, where, words
from trueup_nyiso.ancillary.readings import SCHEDULE_TIMES_PRICE
from trueup_nyiso.determinants import RESOURCE, supplier
from trueup_nyiso.sources import SINCE_RTD, SUPPLIER_PAYMENTS
from trueup_nyiso.tables import DAM_ANCILLARY_PRICES, DAM_SCHEDULES

dam_regulation = Settlement(
    "dam_regulation",
    "Day-ahead regulation capacity",
    entity=RESOURCE,
    per=HOUR,
    uses=[supplier],
    needs=[DAM_SCHEDULES, DAM_ANCILLARY_PRICES],
    doc="Pays the day-ahead regulation schedule the day-ahead capacity price in the resource's zone.",
    readings=[SCHEDULE_TIMES_PRICE],
)
standard = dam_regulation.variant("standard", effective=SINCE_RTD, basis="assumed", source=SUPPLIER_PAYMENTS)


@standard.step(unit="$")
def amount(dam: Row, dam_ancillary: Row) -> Value:
    return cents(priced(dam.reg_mw, dam_ancillary.reg_capacity))


@standard.details
def details(dam: Row) -> Details:
    return Details(quantity=dam.reg_mw)


@standard.summary
def summary(dam: Row, dam_ancillary: Row, amount: Value) -> Summary:
    sold = words(
        "Scheduled day-ahead for {mw} MW of regulation at {price:$}/MWh, which comes to {amount:paid}.",
        mw=dam.reg_mw,
        price=dam_ancillary.reg_capacity,
        amount=amount,
    )
    return Summary(where(dam.reg_mw == 0, "No regulation was scheduled day-ahead.", sold))


plugin = Plugin(api=1, variants=[standard])
