"""Balancing operating reserves."""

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
from trueup_nyiso.summaries import reserve_mw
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


@standard.details
def details(rt: Row, dam: Row, weight: Value) -> Details:
    return Details(quantity=(reserve_mw(rt) - reserve_mw(dam)) * weight)


@standard.summary
def summary(
    rt: Row,
    dam: Row,
    weight: Value,
    spin10_amount: Value,
    nsync10_amount: Value,
    reserve30_amount: Value,
    interval_amount: Value,
    amount: Value,
) -> Summary:
    changed = words(
        "Held an average of {held} MW of reserves in real time, against {sold} MW day-ahead. At real-time prices, the "
        "differences in each product come to {amount:paid}.",
        held=mean(reserve_mw(rt), per=HOUR, weight=weight),
        sold=reserve_mw(dam),
        amount=amount,
    )
    has_reserves = any_of(reserve_mw(rt) + reserve_mw(dam) != 0, per=HOUR)
    return Summary(
        where(has_reserves, changed, "No reserves were scheduled, day-ahead or in real time."),
        table=[
            ("Hr DAM Sched Reserves (MW)", reserve_mw(dam)),
            ("RTD RT Sched Reserves (MW)", reserve_mw(rt)),
            ("10-minute spinning ($)", spin10_amount),
            ("10-minute non-synchronized ($)", nsync10_amount),
            ("30-minute ($)", reserve30_amount),
            interval_amount,
        ],
    )


plugin = Plugin(api=1, variants=[standard])
