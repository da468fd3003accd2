"""Day-ahead energy."""

from trueup.plugin import HOUR, Plugin, Row, Settlement, Value, cents, priced
from trueup_nyiso.determinants import RESOURCE, supplier
from trueup_nyiso.sources import SINCE_RTD, SUPPLIER_PAYMENTS, slide
from trueup_nyiso.tables import DAM_PRICES, DAM_SCHEDULES

dam_energy = Settlement(
    "dam_energy",
    "Day-ahead energy",
    entity=RESOURCE,
    per=HOUR,
    uses=[supplier],
    needs=[DAM_SCHEDULES, DAM_PRICES],
    doc="Pays the day-ahead schedule the day-ahead price at the resource's location.",
)
standard = dam_energy.variant("standard", effective=SINCE_RTD, basis="assumed", source=SUPPLIER_PAYMENTS)


@standard.step(
    unit="$",
    label="Hr Total DAM Stlmnt: Gen ($)",
    source=slide(SUPPLIER_PAYMENTS, "Day Ahead BPCG - Total Net Cost ($)"),
)
def amount(schedule_mw: Value, dam_price: Row) -> Value:
    return cents(priced(schedule_mw, dam_price.lbmp))


plugin = Plugin(api=1, variants=[standard])
