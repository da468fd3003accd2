"""Balancing regulation capacity."""

from trueup.plugin import (
    HOUR,
    INTERVAL,
    Details,
    Plugin,
    Row,
    Settlement,
    Summary,
    Value,
    any_of,
    cents,
    mean,
    priced,
    total,
    where,
    words,
)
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


@standard.details
def details(rt: Row, dam: Row, weight: Value) -> Details:
    return Details(quantity=(rt.reg_mw - dam.reg_mw) * weight)


@standard.summary
def summary(rt: Row, dam: Row, rt_ancillary: Row, weight: Value, interval_amount: Value, amount: Value) -> Summary:
    changed = words(
        "Held an average of {held} MW of regulation in real time, against {sold} MW day-ahead. At real-time prices, "
        "the differences come to {amount:paid}.",
        held=mean(rt.reg_mw, per=HOUR, weight=weight),
        sold=dam.reg_mw,
        amount=amount,
    )
    return Summary(
        where(any_of(rt.reg_mw != dam.reg_mw, per=HOUR), changed, "Regulation was as scheduled day-ahead."),
        table=[dam.reg_mw, rt.reg_mw, rt_ancillary.reg_capacity, weight, interval_amount],
    )


plugin = Plugin(api=1, variants=[standard])
