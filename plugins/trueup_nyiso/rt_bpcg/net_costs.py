"""Which intervals the guarantee covers, and each one's cost less its revenue."""

from trueup.plugin import (
    HOUR,
    INTERVAL,
    Other,
    Row,
    Steps,
    Value,
    any_of,
    cents,
    first_of,
    maximum,
    minimum,
    nearby,
    priced,
    total,
    where,
)
from trueup_nyiso.curves import curve, full_cost
from trueup_nyiso.determinants import ISO_COMMITTED, NOT_DISPATCHED
from trueup_nyiso.sources import SUPPLIER_PAYMENTS, slide

steps = Steps()

_ELIGIBILITY = slide(SUPPLIER_PAYMENTS, "RT BPCG", "Settlement Eligibility")
_BASIS = slide(SUPPLIER_PAYMENTS, "RT BPCG - RTD Gen RT BPCG Basis (MW)")
_NET_COST = slide(SUPPLIER_PAYMENTS, "RT BPCG - Total Net Cost ($)")


@steps.step(per=HOUR, source=_ELIGIBILITY)
def bid_commits(rt_bid: Row, schedule_mw: Value, idle_without_bid: Value) -> Value:
    """The real-time bid stands, and leaves NYISO to commit whatever is beyond the day-ahead schedule."""
    within_schedule = ~rt_bid.self_committed_mw.given | (rt_bid.self_committed_mw <= schedule_mw)
    economic = rt_bid.mode.is_in(ISO_COMMITTED) | ((rt_bid.mode == "self_flexible") & within_schedule)
    return ~idle_without_bid & ~rt_bid.rejected & economic


@steps.step(per=INTERVAL, source=_ELIGIBILITY)
def committed(rt: Row, bid_commits: Value) -> Value:
    """NYISO committed the unit: on its bid, by a supplemental resource evaluation, or out of merit."""
    return ~rt.oom.is_in(NOT_DISPATCHED) & where(bid_commits, True, rt.sre | rt.oom.given)


@steps.step(per=INTERVAL, source=slide(SUPPLIER_PAYMENTS, "RT BPCG", "Settlement Ineligibility"))
def in_event_window(rt: Row, rt_price: Row, event_tail_intervals: Value) -> Value:
    """The interval is in a large event, or among the few after it. An hour with no real-time data has no event."""
    return nearby(rt.event & any_of(rt_price.exists | rt.exists, per=HOUR), before=event_tail_intervals)


@steps.step(per=INTERVAL, unit="MW", label="RTD Gen RT BPCG Basis (MW)", source=_BASIS)
def basis_mw(
    oom_for_reliability: Value, adjusted_mw: Value, injection_mw: Value, basepoint_mw: Value, eop_mw: Value
) -> Value:
    """The output that the guarantee is measured to."""
    return first_of(
        (oom_for_reliability, adjusted_mw),
        (eop_mw > injection_mw, minimum(maximum(injection_mw, basepoint_mw), eop_mw)),
        otherwise=maximum(minimum(injection_mw, basepoint_mw), eop_mw),
    )


@steps.step(
    per=HOUR,
    unit="MW",
    reading="A schedule to withdraw counts as 0, so that a battery which merely stops charging is not paid both here "
    "and by the margin assurance.",
)
def sold_mw(schedule_mw: Value) -> Value:
    """What was already sold day-ahead."""
    return maximum(schedule_mw, 0)


@steps.step(per=INTERVAL, source=_NET_COST)
def above_schedule(adjusted_mw: Value, basepoint_mw: Value, sold_mw: Value) -> Value:
    """The unit was sent above what it sold day-ahead, and went there."""
    return minimum(adjusted_mw, basepoint_mw) > sold_mw


@steps.step(
    per=INTERVAL,
    unit="$/h",
    source=_NET_COST,
    reading="NYISO gives no case for a schedule between zero and minimum generation. We add the share of the "
    "minimum generation cost that the schedule leaves uncovered.",
)
def cost_rate(rt_bid: Row, sold_mw: Value, basis_mw: Value) -> Value:
    """The bid cost from the schedule to the basis."""
    bid, min_gen_mw = curve(rt_bid), rt_bid.min_gen_mw
    return first_of(
        (sold_mw == 0, rt_bid.min_gen_cost + bid.area(maximum(min_gen_mw, 0), basis_mw)),
        (sold_mw >= min_gen_mw, bid.area(sold_mw, basis_mw)),
        otherwise=full_cost(rt_bid, sold_mw, min_gen_mw) + bid.area(min_gen_mw, basis_mw),
    )


@steps.step(per=INTERVAL, unit="$", label="RTD RT Energy Cost ($)", source=_NET_COST)
def energy_cost(above_schedule: Value, cost_rate: Value, weight: Value) -> Value:
    return where(above_schedule, cents(cost_rate * weight), 0)


@steps.step(
    per=INTERVAL,
    unit="$",
    label="RTD Total BalMkt Energy Rev ($)",
    source=_NET_COST,
    reading="At or below the schedule NYISO zeroes the cost but not the revenue, which would refund a buy-back whose "
    "fuel was never burned. We zero both; rt_bpcg.count_buyback gives the literal result.",
)
def energy_revenue(
    above_schedule: Value, count_buyback: Value, basis_mw: Value, sold_mw: Value, rt_price: Row, weight: Value
) -> Value:
    return where(above_schedule | count_buyback, cents((basis_mw - sold_mw) * rt_price.lbmp * weight), 0)


@steps.step(per=INTERVAL, unit="$", label="RTD NASR Reg ($)", source=_NET_COST)
def regulation_revenue(rt: Row, dam: Row, rt_ancillary: Row, rt_bid: Row, movement_mw: Value, weight: Value) -> Value:
    """The margin on regulation capacity beyond the day-ahead schedule, and on movement."""
    capacity = priced(rt.reg_mw - dam.reg_mw, rt_ancillary.reg_capacity - rt_bid.reg_capacity_bid)
    return cents(capacity * weight) + cents(priced(movement_mw, rt_ancillary.reg_movement - rt_bid.reg_movement_bid))


@steps.step(per=INTERVAL, unit="$", label="RTD BalMkt 10Synch and 30Spin Avail Stlmnt ($)", source=_NET_COST)
def reserve_revenue(rt: Row, dam: Row, rt_ancillary: Row, weight: Value) -> Value:
    """Spinning reserves beyond the day-ahead schedule."""
    ten_minute = cents(priced(rt.spin10_mw - dam.spin10_mw, rt_ancillary.spin10) * weight)
    return ten_minute + cents(priced(rt.spin30_mw - dam.spin30_mw, rt_ancillary.reserve30) * weight)


@steps.step(per=INTERVAL, unit="$", label="RTD RT Net AS Rev ($)", source=_NET_COST)
def ancillary_revenue(regulation_revenue: Value, reserve_revenue: Value, rt: Row, rra: Other) -> Value:
    return regulation_revenue + reserve_revenue + rt.vss_loc + rra.interval_amount


@steps.step(per=INTERVAL, unit="$", label="RTD RT Total Net Cost ($)", source=_NET_COST)
def net_cost(energy_cost: Value, energy_revenue: Value, ancillary_revenue: Value) -> Value:
    return energy_cost - energy_revenue - ancillary_revenue


@steps.step(per=HOUR, unit="$", label="Hr RT Total Net Cost ($)", code="210")
def hour_net_cost(committed: Value, in_event_window: Value, net_cost: Value) -> Value:
    """Intervals in an event window are left to the supplemental event credit."""
    return total(where(committed & ~in_event_window, net_cost, 0), per=HOUR)
