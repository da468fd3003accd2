"""Day-ahead energy."""

from trueup.plugin import HOUR, Details, Plugin, Row, Settlement, Summary, Value, cents, priced, where, words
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


@standard.details
def details(schedule_mw: Value, dam_price: Row) -> Details:
    loss, congestion = (cents(priced(schedule_mw, price)) for price in (dam_price.loss, -dam_price.congestion))
    return Details(quantity=schedule_mw, loss=loss, congestion=congestion)


@standard.summary
def summary(schedule_mw: Value, dam_price: Row, amount: Value) -> Summary:
    return Summary(
        where(
            schedule_mw == 0,
            "No energy was scheduled day-ahead.",
            words(
                "Scheduled day-ahead to {verb} {mw} MW at {price:$}/MWh, which comes to {amount:paid}.",
                verb=where(schedule_mw > 0, "sell", "buy"),
                mw=abs(schedule_mw),
                price=dam_price.lbmp,
                amount=amount,
            ),
        ),
        table=[schedule_mw, dam_price.lbmp, amount],
    )


plugin = Plugin(api=1, variants=[standard])
