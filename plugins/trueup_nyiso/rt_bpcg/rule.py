"""The settlement and its one variant: the day's net cost and start-up cost, if they come to a loss."""

from trueup.plugin import (
    DAY,
    HOUR,
    Dated,
    Parameter,
    Row,
    Settlement,
    Summary,
    Value,
    any_of,
    maximum,
    mean,
    total,
    where,
)
from trueup_nyiso.curves import CURVE_READING
from trueup_nyiso.determinants import DISPATCH, RESOURCE, supplier
from trueup_nyiso.rra import rra
from trueup_nyiso.rt_bpcg import net_costs, starts
from trueup_nyiso.sources import ROUNDING, SINCE_RTD, SUPPLIER_PAYMENTS, slide
from trueup_nyiso.start_ups import (
    DAM_START,
    PART_CREDIT,
    PRORATION_READING,
    RT_START,
    SRE_START,
    STORAGE,
    STORAGE_READING,
)
from trueup_nyiso.summaries import guarantee, hourly_dispatch
from trueup_nyiso.tables import BIDS, DAM_SCHEDULES, STARTS

EVENT_TAIL = Parameter(
    "rt_bpcg.event_tail_intervals",
    "How many intervals after an event still belong to its window.",
    unit="intervals",
    whole=True,
    minimum=0,
    maximum=100_000,
    values=[Dated(3, source=SUPPLIER_PAYMENTS, basis="stated")],
)
COUNT_BUYBACK = Parameter(
    "rt_bpcg.count_buyback",
    "Whether an interval at or below its schedule still counts its balancing revenue, as the slides literally have it.",
    values=[Dated(False, source="our reading, as a refund would pay for fuel that was never burned", basis="assumed")],
    other_readings=[True],
)

rt_bpcg = Settlement(
    "rt_bpcg",
    "Real-time bid production cost guarantee",
    entity=RESOURCE,
    per=DAY,
    daily_code=305,
    uses=[supplier, rra, DAM_START, RT_START, SRE_START, EVENT_TAIL, COUNT_BUYBACK, PART_CREDIT],
    needs=[*DISPATCH, DAM_SCHEDULES, BIDS, STARTS],
    often_queried=True,
    doc="Makes up the day's loss of a unit that NYISO committed, in real time, beyond its day-ahead schedule.",
    readings=[ROUNDING, CURVE_READING, PRORATION_READING, STORAGE_READING],
)
standard = rt_bpcg.variant(
    "standard", effective=SINCE_RTD, basis="assumed", source=f"{SUPPLIER_PAYMENTS}; MST Attachment C, section 18.4"
)
standard.include(net_costs.steps, starts.steps)

_ALGORITHM = slide(SUPPLIER_PAYMENTS, "RT BPCG", "Settlement Algorithm")


@standard.step(unit="$", label="Day RT Total Net Cost ($)", source=_ALGORITHM)
def day_net_cost(hour_net_cost: Value) -> Value:
    return total(hour_net_cost, per=DAY)


@standard.step(unit="$", label="Day RT Start Up Cost ($)", source=_ALGORITHM)
def day_start_up_cost(start_up_cost: Value) -> Value:
    return total(start_up_cost, per=DAY)


@standard.step(unit="$", label="Day RT BPCG Stlmnt ($)", source=_ALGORITHM)
def amount(day_net_cost: Value, day_start_up_cost: Value) -> Value:
    return maximum(0, day_net_cost + day_start_up_cost)


@standard.summary
def summary(
    committed: Value,
    in_event_window: Value,
    schedule_mw: Value,
    basepoint_mw: Value,
    adjusted_mw: Value,
    weight: Value,
    rt_price: Row,
    energy_cost: Value,
    hour_net_cost: Value,
    start_up_cost: Value,
    day_start_up_cost: Value,
    amount: Value,
) -> Summary:
    cost = total(where(committed & ~in_event_window, energy_cost, 0), per=HOUR)
    revenue = cost - hour_net_cost
    in_all = guarantee(total(cost, per=DAY), day_start_up_cost, total(revenue, per=DAY), amount, "in real time")
    is_covered = any_of(committed, per=DAY) | (day_start_up_cost != 0)
    return Summary(
        where(is_covered, in_all, "NYISO did not commit the unit in real time, so nothing is guaranteed."),
        table=[
            schedule_mw,
            *hourly_dispatch(basepoint_mw, adjusted_mw, weight),
            ("Hr Avg RT Total Price ($/MWh)", mean(rt_price.lbmp, per=HOUR, weight=weight)),
            ("Hr RT Energy Cost ($)", cost),
            start_up_cost,
            ("Energy and ancillary revenue ($)", revenue),
            ("Cost less revenue ($)", hour_net_cost + start_up_cost),
        ],
        chart=True,
    )


@standard.footnote(STORAGE_READING)
def covers_storage(resource: Row, committed: Value) -> Value:
    return resource.kind.is_in(STORAGE) & committed
