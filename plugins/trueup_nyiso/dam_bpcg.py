"""The day-ahead bid production cost guarantee."""

from trueup.plugin import (
    DAY,
    HOUR,
    Plugin,
    Row,
    Settlement,
    Summary,
    Value,
    any_of,
    cents,
    end_of,
    maximum,
    priced,
    run_end,
    start_of,
    total,
    where,
)
from trueup_nyiso.curves import CURVE_READING, curve
from trueup_nyiso.determinants import ISO_COMMITTED, RESOURCE, supplier
from trueup_nyiso.sources import ROUNDING, SINCE_RTD, SUPPLIER_PAYMENTS, slide
from trueup_nyiso.start_ups import (
    DAM_START,
    PART_CREDIT,
    PRORATION_READING,
    STORAGE,
    STORAGE_READING,
    credited_time,
    prorated,
)
from trueup_nyiso.summaries import guarantee, hourly_dispatch
from trueup_nyiso.tables import BIDS, DAM_PRICES, DAM_SCHEDULES, STARTS

dam_bpcg = Settlement(
    "dam_bpcg",
    "Day-ahead bid production cost guarantee",
    entity=RESOURCE,
    per=DAY,
    daily_code=302,
    uses=[supplier, DAM_START, PART_CREDIT],
    needs=[DAM_SCHEDULES, DAM_PRICES, BIDS, STARTS],
    often_queried=True,
    doc="Makes up the day's loss of a unit that NYISO committed day-ahead: its bid costs less its day-ahead revenue.",
    readings=[ROUNDING, CURVE_READING, PRORATION_READING, STORAGE_READING],
)
standard = dam_bpcg.variant(
    "standard", effective=SINCE_RTD, basis="assumed", source=f"{SUPPLIER_PAYMENTS}; MST Attachment C, section 18"
)

_NET_COST = slide(SUPPLIER_PAYMENTS, "Day Ahead BPCG - Total Net Cost ($)")
_START_UP = slide(SUPPLIER_PAYMENTS, "Day Ahead BPCG - Start Up Cost ($)")
_ALGORITHM = slide(SUPPLIER_PAYMENTS, "Day Ahead BPCG", "Settlement Algorithm")


@standard.step(per=HOUR, source=slide(SUPPLIER_PAYMENTS, "Day Ahead BPCG", "Settlement Eligibility"))
def counts(has_schedule: Value, dam_bid: Row, schedule_mw: Value) -> Value:
    """NYISO committed the unit for energy, on a bid that was not rejected."""
    accepted = where(dam_bid.rejected, False, dam_bid.mode.is_in(ISO_COMMITTED) & (schedule_mw != 0))
    return has_schedule & accepted


@standard.step(per=HOUR, unit="$", label="Hr DAM Energy Cost ($)", source=_NET_COST)
def energy_cost(dam_bid: Row, schedule_mw: Value) -> Value:
    """The minimum generation cost, and the bid's blocks from there, or from 0 MW, to the schedule."""
    return cents(dam_bid.min_gen_cost + curve(dam_bid).area(maximum(dam_bid.min_gen_mw, 0), schedule_mw))


@standard.step(per=HOUR, unit="$", label="Hr Total DAM Stlmnt: Gen ($)", source=_NET_COST)
def energy_revenue(schedule_mw: Value, dam_price: Row) -> Value:
    return cents(schedule_mw * dam_price.lbmp)


def _margin(mw: Value, price: Value, bid: Value) -> Value:
    return cents(priced(mw, price)) - cents(mw * bid)


@standard.step(per=HOUR, unit="$", label="Hr DAM NASR Reg Margin ($)", source=_NET_COST)
def regulation_margin(dam: Row, dam_ancillary: Row, dam_bid: Row) -> Value:
    return _margin(dam.reg_mw, dam_ancillary.reg_capacity, dam_bid.reg_capacity_bid)


@standard.step(per=HOUR, unit="$", label="Hr DAM NASR OpRes Margin ($)", source=_NET_COST)
def reserve_margin(dam: Row, dam_ancillary: Row, dam_bid: Row) -> Value:
    """Spinning reserves only."""
    ten_minute = _margin(dam.spin10_mw, dam_ancillary.spin10, dam_bid.spin10_bid)
    return ten_minute + _margin(dam.spin30_mw, dam_ancillary.reserve30, dam_bid.spin30_bid)


@standard.step(per=HOUR, unit="$", label="Hr DAM Net AS Rev ($)", source=_NET_COST)
def ancillary_revenue(regulation_margin: Value, reserve_margin: Value, resource: Row, dam: Row) -> Value:
    """Voltage support counts only for a unit that does not supply capacity."""
    return regulation_margin + reserve_margin + where(resource.icap_supplier, 0, dam.vss_payment)


@standard.step(per=HOUR, unit="$", label="Hr DAM Total Net Cost ($)", code="205", source=_NET_COST)
def net_cost(counts: Value, energy_cost: Value, energy_revenue: Value, ancillary_revenue: Value) -> Value:
    return where(counts, energy_cost - energy_revenue - ancillary_revenue, 0)


@standard.step(per=HOUR, unit="h", label="Hr DAM Gen Commitment Duration (Hr)")
def commitment_hours(schedule_mw: Value) -> Value:
    """The unbroken run of scheduled hours from this one, within the day."""
    return run_end(schedule_mw > 0, since=start_of(HOUR), until=end_of(DAY)) - start_of(HOUR)


@standard.step(unit="h", source=_START_UP)
def required_hours(commitment_hours: Value, dam_start: Row) -> Value:
    """How long the unit must run to earn a whole start."""
    return maximum(commitment_hours, dam_start.min_run_hours)


@standard.step(
    unit="h",
    label="Hr DAM Gen Credited Run Time for Start-Up (Hr)",
    source=_START_UP,
    reading="NYISO's summary asks for adjusted energy above zero. That acts only here, by cutting the start-up cost.",
)
def credited_hours(
    dam_start: Row,
    required_hours: Value,
    dam_bid: Row,
    adjusted_mw: Value,
    rt: Row,
    weight: Value,
    gives_part_credit: Value,
) -> Value:
    """The time that it ran within the required hours, past midnight too."""
    return credited_time(
        dam_start,
        start_of(HOUR),
        required_hours,
        dam_bid.min_gen_mw,
        adjusted_mw,
        rt,
        weight,
        by_energy=gives_part_credit,
    )


@standard.step(per=HOUR, unit="$", label="Hr DAM Start Up Cost ($)", code="206", source=_START_UP)
def start_up_cost(counts: Value, dam_start: Row, credited_hours: Value, required_hours: Value) -> Value:
    return total(where(counts, prorated(dam_start.cost, credited_hours, required_hours), 0), per=HOUR)


@standard.step(unit="$", label="Day DAM Total Net Cost ($)", source=_ALGORITHM)
def day_net_cost(net_cost: Value) -> Value:
    return total(net_cost, per=DAY)


@standard.step(unit="$", label="Day DAM Start Up Cost ($)", source=_ALGORITHM)
def day_start_up_cost(start_up_cost: Value) -> Value:
    return total(start_up_cost, per=DAY)


@standard.step(unit="$", label="Day DAM BPCG Stlmnt ($)", source=_ALGORITHM)
def amount(day_net_cost: Value, day_start_up_cost: Value) -> Value:
    return maximum(0, day_net_cost + day_start_up_cost)


@standard.summary
def summary(
    counts: Value,
    schedule_mw: Value,
    basepoint_mw: Value,
    adjusted_mw: Value,
    weight: Value,
    dam_price: Row,
    energy_cost: Value,
    net_cost: Value,
    start_up_cost: Value,
    day_start_up_cost: Value,
    amount: Value,
) -> Summary:
    cost = where(counts, energy_cost, 0)
    revenue = cost - net_cost
    in_all = guarantee(total(cost, per=DAY), day_start_up_cost, total(revenue, per=DAY), amount, "day-ahead")
    return Summary(
        where(any_of(counts, per=DAY), in_all, "NYISO did not commit the unit day-ahead, so nothing is guaranteed."),
        table=[
            schedule_mw,
            *hourly_dispatch(basepoint_mw, adjusted_mw, weight),
            dam_price.lbmp,
            ("Hr DAM Energy Cost ($)", cost),
            start_up_cost,
            ("Energy and ancillary revenue ($)", revenue),
            ("Cost less revenue ($)", net_cost + start_up_cost),
        ],
        chart=True,
    )


@standard.footnote(STORAGE_READING)
def covers_storage(resource: Row, counts: Value) -> Value:
    return resource.kind.is_in(STORAGE) & counts


plugin = Plugin(api=1, variants=[standard])
