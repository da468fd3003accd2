"""The margin lost on energy, reserves and regulation, less what was gained in real time."""

from trueup.plugin import HOUR, INTERVAL, Row, Steps, Value, cents, maximum, minimum, priced, total, where
from trueup_nyiso.curves import curve, full_cost
from trueup_nyiso.sources import STORAGE_DAMAP, SUPPLIER_PAYMENTS, slide

steps = Steps()

_ALGORITHM = slide(SUPPLIER_PAYMENTS, "Day Ahead Margin Assurance", "Settlement Algorithm")
_LOWER_LIMIT = slide(STORAGE_DAMAP, "Existing DAMAP formula", section="MST Attachment J, Section 25.3.1")
_UPPER_LIMIT = slide(STORAGE_DAMAP, "Existing DAMAP formula- Contd.")


@steps.step(per=INTERVAL, source=_ALGORITHM)
def short(basepoint_mw: Value, adjusted_schedule_mw: Value) -> Value:
    """The unit was dispatched short of its schedule."""
    return basepoint_mw < adjusted_schedule_mw


@steps.step(per=INTERVAL, unit="MW", label="RTD DAM MargAsrc Lower Limit (MW)", source=_LOWER_LIMIT)
def lower_limit_mw(basepoint_mw: Value, eop_mw: Value, injection_mw: Value, adjusted_schedule_mw: Value) -> Value:
    """The output down to which the day-ahead margin is protected."""
    return where(
        basepoint_mw < eop_mw,
        minimum(maximum(basepoint_mw, minimum(injection_mw, eop_mw)), adjusted_schedule_mw),
        minimum(basepoint_mw, maximum(injection_mw, eop_mw), adjusted_schedule_mw),
    )


@steps.step(per=INTERVAL, unit="MW", label="RTD DAM MargAsrc Upper Limit (MW)", source=_UPPER_LIMIT)
def upper_limit_mw(basepoint_mw: Value, eop_mw: Value, injection_mw: Value, adjusted_schedule_mw: Value) -> Value:
    """The output up to which a real-time margin offsets the payment."""
    return where(
        (basepoint_mw >= eop_mw) & (eop_mw >= adjusted_schedule_mw),
        maximum(minimum(basepoint_mw, maximum(injection_mw, eop_mw)), adjusted_schedule_mw),
        maximum(basepoint_mw, minimum(injection_mw, eop_mw), adjusted_schedule_mw),
    )


@steps.step(per=INTERVAL, unit="$/h", label="RTD DAM MargAsrc Bid Cost ($)", source=_ALGORITHM)
def bid_cost(dam_bid: Row, lower_limit_mw: Value, adjusted_schedule_mw: Value) -> Value:
    """The day-ahead bid cost of the energy that was not produced."""
    return full_cost(dam_bid, lower_limit_mw, adjusted_schedule_mw)


@steps.step(
    per=INTERVAL,
    unit="$/h",
    label="RTD DAM MargAsrc: Energy ($/hr)",
    source=_ALGORITHM,
    reading="Beyond the schedule, the 2018 storage deck subtracts the real-time bid cost and the 2023 deck adds it. "
    "Adding it gives the margin earned, so we follow the 2023 deck.",
)
def energy_rate(
    short: Value,
    adjusted_schedule_mw: Value,
    lower_limit_mw: Value,
    upper_limit_mw: Value,
    bid_cost: Value,
    rt_price: Row,
    rt_bid: Row,
) -> Value:
    lost = (adjusted_schedule_mw - lower_limit_mw) * rt_price.lbmp - bid_cost
    extra_cost = curve(rt_bid).area(adjusted_schedule_mw, upper_limit_mw)
    return where(short, lost, minimum(0, (adjusted_schedule_mw - upper_limit_mw) * rt_price.lbmp + extra_cost))


def _reserve(adjusted: Value, scheduled: Value, dispatched: Value, price: Value, bid: Value) -> Value:
    return priced(adjusted - dispatched, where(dispatched < scheduled, price - bid, price))


@steps.step(per=INTERVAL, unit="$/h", label="RTD DAM MargAsrc: Spin Res ($/hr)", source=_ALGORITHM)
def spin10_rate(adjusted_spin10_mw: Value, dam: Row, rt: Row, rt_ancillary: Row, dam_bid: Row) -> Value:
    return _reserve(adjusted_spin10_mw, dam.spin10_mw, rt.spin10_mw, rt_ancillary.spin10, dam_bid.spin10_bid)


@steps.step(per=INTERVAL, unit="$/h", label="RTD DAM MargAsrc: 10NSync Res ($/hr)", source=_ALGORITHM)
def nsync10_rate(adjusted_nsync10_mw: Value, dam: Row, rt: Row, rt_ancillary: Row, dam_bid: Row) -> Value:
    return _reserve(adjusted_nsync10_mw, dam.nsync10_mw, rt.nsync10_mw, rt_ancillary.nsync10, dam_bid.nsync10_bid)


@steps.step(per=INTERVAL, unit="$/h", label="RTD DAM MargAsrc: 30Min Res ($/hr)", source=_ALGORITHM)
def reserve30_rate(
    adjusted_reserve30_mw: Value,
    dam_reserve30_mw: Value,
    rt_reserve30_mw: Value,
    rt_ancillary: Row,
    dam: Row,
    dam_bid: Row,
) -> Value:
    bid = where(dam.spin30_mw > 0, dam_bid.spin30_bid, dam_bid.nsync30_bid)
    return _reserve(adjusted_reserve30_mw, dam_reserve30_mw, rt_reserve30_mw, rt_ancillary.reserve30, bid)


@steps.step(per=INTERVAL, unit="$/h", label="RTD DAM MargAsrc: Reg Capacity ($/hr)", source=_ALGORITHM)
def regulation_rate(adjusted_reg_mw: Value, dam: Row, rt: Row, rt_ancillary: Row, dam_bid: Row, rt_bid: Row) -> Value:
    lost = rt_ancillary.reg_capacity - dam_bid.reg_capacity_bid
    gained = maximum(0, rt_ancillary.reg_capacity - rt_bid.reg_capacity_bid)
    return priced(adjusted_reg_mw - rt.reg_mw, where(rt.reg_mw < dam.reg_mw, lost, gained))


@steps.step(
    per=INTERVAL,
    unit="$",
    label="RTD DAM MargAsrc: Reg Movement ($)",
    source=_ALGORITHM,
    reading="Movement is in dollars already, as in the real-time guarantee, though one slide weights it by time. "
    "damap.time_weight_movement gives that.",
)
def movement_offset(
    movement_mw: Value, rt_ancillary: Row, rt_bid: Row, time_weight_movement: Value, weight: Value
) -> Value:
    earned = priced(movement_mw, maximum(0, rt_ancillary.reg_movement - rt_bid.reg_movement_bid))
    return -earned * where(time_weight_movement, weight, 1)


@steps.step(per=INTERVAL, unit="$", label="RTD DAM MargAsrc: Total ($)", source=_ALGORITHM)
def interval_amount(
    energy_rate: Value,
    spin10_rate: Value,
    nsync10_rate: Value,
    reserve30_rate: Value,
    regulation_rate: Value,
    weight: Value,
    movement_offset: Value,
) -> Value:
    return cents(
        (energy_rate + spin10_rate + nsync10_rate + reserve30_rate + regulation_rate) * weight + movement_offset
    )


@steps.step(per=INTERVAL, source=slide(SUPPLIER_PAYMENTS, "Day Ahead Margin Assurance", "Settlement Eligibility"))
def for_local_reliability(rt: Row) -> Value:
    """The interval is billed apart, as damap_lrr."""
    return rt.oom == "local_reliability"


@steps.step(unit="$", label="Hr DAM MargAsrc Stlmnt ($)", source=_ALGORITHM)
def amount(eligible: Value, for_local_reliability: Value, interval_amount: Value) -> Value:
    return maximum(0, total(where(eligible & ~for_local_reliability, interval_amount, 0), per=HOUR))
