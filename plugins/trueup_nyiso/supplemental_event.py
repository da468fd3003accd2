"""The supplemental event credit."""

from trueup.plugin import (
    HOUR,
    INTERVAL,
    Other,
    Plugin,
    Settlement,
    Summary,
    Value,
    any_of,
    count,
    maximum,
    total,
    where,
    words,
)
from trueup_nyiso.determinants import DISPATCH, RESOURCE
from trueup_nyiso.rt_bpcg import rt_bpcg
from trueup_nyiso.sources import SINCE_RTD, SUPPLIER_PAYMENTS, slide
from trueup_nyiso.tables import BIDS, DAM_SCHEDULES

supplemental_event = Settlement(
    "supplemental_event",
    "Supplemental event credit",
    entity=RESOURCE,
    per=HOUR,
    hourly_code=253,
    daily_code=317,
    uses=[rt_bpcg],
    needs=[*DISPATCH, DAM_SCHEDULES, BIDS],
    often_queried=True,
    doc="During a large event reserve or maximum generation pick-up, and just after, each interval's loss is made up "
    "by itself, whether or not the unit was committed. The real-time guarantee leaves those intervals out.",
    readings=rt_bpcg.readings,
)
standard = supplemental_event.variant("standard", effective=SINCE_RTD, basis="assumed", source=SUPPLIER_PAYMENTS)

_CREDIT = slide(SUPPLIER_PAYMENTS, "RT BPCG", "Supplemental Event Credit")


@standard.step(per=INTERVAL, unit="$", label="RTD RT Sup Event Credit ($)", source=_CREDIT)
def interval_amount(rt_bpcg: Other) -> Value:
    return where(rt_bpcg.in_event_window, maximum(0, rt_bpcg.net_cost), 0)


@standard.step(unit="$", label="Hr RT Sup Event Credit ($)")
def amount(interval_amount: Value) -> Value:
    return total(interval_amount, per=HOUR)


@standard.summary
def summary(rt_bpcg: Other, interval_amount: Value, amount: Value) -> Summary:
    losses = words(
        "A large event covered {covered:interval}. The unit's bid cost was above its revenue in {losing} of them, and "
        "that comes to {amount:paid}.",
        covered=count(rt_bpcg.in_event_window, per=HOUR),
        losing=count(interval_amount > 0, per=HOUR),
        amount=amount,
    )
    costs = [rt_bpcg.basis_mw, rt_bpcg.energy_cost, rt_bpcg.energy_revenue, rt_bpcg.ancillary_revenue]
    return Summary(
        where(any_of(rt_bpcg.in_event_window, per=HOUR), losses, "No large event touched this hour."),
        table=[("In the event", rt_bpcg.in_event_window), *costs, interval_amount],
    )


plugin = Plugin(api=1, variants=[standard])
