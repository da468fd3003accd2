"""A resource, the rows that it sees, and the determinants that the supplier settlements share.

A settlement that has `supplier` in its `uses` may name any step, lookup or parameter of this module as an argument.
"""

from decimal import Decimal

from trueup.plugin import (
    HOUR,
    INTERVAL,
    Absent,
    Dated,
    Entity,
    Lookup,
    Parameter,
    Row,
    Steps,
    Value,
    any_of,
    minimum,
    round_to,
    total,
    where,
)
from trueup_nyiso import tables
from trueup_nyiso.curves import curve
from trueup_nyiso.history import values_on_file
from trueup_nyiso.sources import DISPATCH_MANUAL, REGULATION, SUPPLIER_PAYMENTS, slide
from trueup_nyiso.tables.supply import KINDS

__all__ = ["DISPATCH", "RESOURCE", "supplier"]

OVERGENERATION_SHARE = Parameter(
    "energy.overgeneration_share",
    "How far above its base point a unit that is not regulating is paid, as a share of its upper limit.",
    unit="ratio",
    minimum=0,
    values=[Dated(Decimal("0.03"), source=REGULATION, basis="stated")],
)
UNLIMITED_KINDS = Parameter(
    "energy.unlimited_kinds",
    "The kinds of resource that are paid for all their output, unless NYISO told them to limit it.",
    choices=KINDS,
    values=[Dated(("wind", "solar"), source="a third party's account for wind; our reading for solar")],
)
MOVEMENT = Parameter(
    "regulation.movement",
    "Whether regulation movement is settled. If not, it counts as 0 in every formula.",
    values=values_on_file("switches", "regulation.movement"),
)

RT_PRICE = Lookup("rt_price", tables.RT_PRICES)

supplier = Steps(
    uses=[
        Lookup("resource", tables.RESOURCES),
        Lookup("dam", tables.DAM_SCHEDULES, absent=Absent.ZERO),
        Lookup("dam_bid", tables.BIDS, where={"market": "DAM"}),
        Lookup("dam_price", tables.DAM_PRICES),
        Lookup("dam_ancillary", tables.DAM_ANCILLARY_PRICES),
        Lookup("rt", tables.RT_INTERVALS),
        Lookup("rt_bid", tables.BIDS, where={"market": "RT"}),
        RT_PRICE,
        Lookup("rt_ancillary", tables.RT_ANCILLARY_PRICES),
        Lookup("meter", tables.METERS),
        OVERGENERATION_SHARE,
        UNLIMITED_KINDS,
        MOVEMENT,
    ]
)
"""The shared steps."""

RESOURCE = Entity(
    "resource",
    register=tables.RESOURCES,
    activity=[tables.DAM_SCHEDULES, tables.BIDS, tables.RT_INTERVALS, tables.METERS, tables.STARTS],
    carried=[tables.STARTS],
    clock=RT_PRICE,
    online=(supplier, "is_online"),
)
"""A generator or storage unit. It has intervals in each hour in which it `is_online` or has interval rows."""

DISPATCH = (tables.RT_INTERVALS, tables.RT_PRICES)
"""The tables that every real-time settlement needs."""

ANCILLARY_MW = ("reg_mw", "spin10_mw", "nsync10_mw", "spin30_mw", "nsync30_mw")
RELIABILITY = ("iso_reliability", "to_reliability", "local_reliability")
NOT_DISPATCHED = ("testing", "startup_shutdown")
ISO_COMMITTED = ("iso_flexible", "iso_fixed")

_ENERGY_BASIS = slide(REGULATION, "Balancing Energy Basis")


@supplier.step(per=HOUR, unit="MW", label="Hr DAM Sched Gen (MW)")
def schedule_mw(dam: Row) -> Value:
    """The day-ahead energy schedule."""
    return dam.energy_mw


@supplier.step(per=HOUR)
def has_schedule(dam: Row) -> Value:
    """The hour has a day-ahead schedule for energy or for any ancillary service."""
    return (dam.energy_mw != 0) | (sum(dam[name] for name in ANCILLARY_MW) != 0)


@supplier.step(per=HOUR)
def is_online(has_schedule: Value, meter: Row) -> Value:
    """The hour has a schedule, or its meter ran, so it needs a row for each interval."""
    return has_schedule | (meter.exists & (meter.mwh != 0))


@supplier.step(per=INTERVAL, unit="h", label="RTD Interval Seconds / 3600")
def weight(rt_price: Row) -> Value:
    """The interval's length in hours."""
    return rt_price.seconds / 3600


@supplier.step(per=INTERVAL, unit="MW", label="RTD Basepoint (MW)")
def basepoint_mw(rt: Row) -> Value:
    return rt.basepoint_mw


@supplier.step(per=HOUR, unit="MWh", label="Hr Gen Avg Actual Energy (MWh)")
def telemetered_mwh(rt: Row, weight: Value) -> Value:
    """The hour's energy by telemetry."""
    return total(rt.actual_mw * weight, per=HOUR)


@supplier.step(per=HOUR, unit="MWh")
def gross_mwh(rt: Row, weight: Value) -> Value:
    """The same, with withdrawals counted as positive."""
    return total(abs(rt.actual_mw) * weight, per=HOUR)


@supplier.step(
    per=INTERVAL,
    unit="MW",
    reading="The meter's difference from telemetry is shared by the size of each interval's flow. Where the signs "
    "agree that is plain scaling, and it still makes sense for a battery that charges and discharges in one hour.",
)
def metered_mw(rt: Row, meter: Row, telemetered_mwh: Value, gross_mwh: Value) -> Value:
    """Telemetry, scaled so that the hour adds up to its meter."""
    scaled = rt.actual_mw + (meter.mwh - telemetered_mwh) * abs(rt.actual_mw) / gross_mwh
    return where(gross_mwh == 0, meter.mwh, round_to(scaled, 6))


@supplier.step(per=INTERVAL, unit="MW", label="RTD Gen Adjusted Energy (MW)", source=_ENERGY_BASIS)
def adjusted_mw(rt: Row, metered_mw: Value) -> Value:
    return rt.adjusted_mw.otherwise(metered_mw)


@supplier.step(per=INTERVAL, unit="MW", label="RTD Avg Energy Limit (MW)", source=_ENERGY_BASIS)
def energy_limit_mw(rt: Row, basepoint_mw: Value, overgeneration_share: Value) -> Value:
    """The most output that is paid for: the regulation signal, or else a little over the base point."""
    limit = where(rt.reg_mw > 0, rt.agc_basepoint_mw, basepoint_mw + overgeneration_share * rt.upper_limit_mw)
    return rt.energy_limit_mw.otherwise(limit)


@supplier.step(per=INTERVAL, source=f"{DISPATCH_MANUAL}, 6.7.4 and 6.7.5")
def has_energy_limit(rt: Row, resource: Row, unlimited_kinds: Value) -> Value:
    """Its paid output is limited. Unless a limit is given, there is none out of merit, nor for wind and solar that
    NYISO left to run freely."""
    runs_freely = resource.kind.is_in(unlimited_kinds) & ~rt.output_limit
    return rt.energy_limit_mw.given | ~(rt.oom.given | runs_freely)


@supplier.step(per=INTERVAL, unit="MW", label="Average Actual Energy Injection, AEI (MW)", source=_ENERGY_BASIS)
def injection_mw(adjusted_mw: Value, has_energy_limit: Value, energy_limit_mw: Value) -> Value:
    return where(has_energy_limit, minimum(adjusted_mw, energy_limit_mw), adjusted_mw)


@supplier.step(per=INTERVAL, unit="MW", label="RTD RT Reg Movement (MW)")
def movement_mw(rt: Row, movement: Value) -> Value:
    return where(movement, rt.reg_movement_mw, 0)


@supplier.step(per=HOUR)
def idle_without_bid(rt_bid: Row, has_schedule: Value, rt: Row) -> Value:
    """The hour has no real-time bid and needs none: it has no schedule, and nothing moved."""
    moved = sum(rt[name] for name in (*ANCILLARY_MW, "reg_movement_mw")) + abs(rt.basepoint_mw)
    moved += sum(abs(rt[name].otherwise(0)) for name in ("adjusted_mw", "actual_mw", "agc_basepoint_mw"))
    return ~rt_bid.exists & ~has_schedule & ~any_of(moved != 0, per=HOUR)


@supplier.step(
    per=INTERVAL,
    unit="MW",
    label="RTD EOP: Gen (MW)",
    source=slide(SUPPLIER_PAYMENTS, "Economic Operating Point", section="MST Section 2.46e"),
    reading="Where the price is above every block, the economic operating point is the top of the bid.",
)
def eop_mw(rt: Row, rt_bid: Row, rt_price: Row, basepoint_mw: Value, idle_without_bid: Value) -> Value:
    """The economic operating point: where the real-time price meets the real-time bid."""
    return rt.eop_mw.otherwise(where(idle_without_bid, 0, curve(rt_bid).crossing(rt_price.lbmp, near=basepoint_mw)))


@supplier.step(per=INTERVAL)
def oom_for_reliability(rt: Row) -> Value:
    """It runs out of merit for the reliability of the system, a transmission owner or a locality."""
    return rt.oom.is_in(RELIABILITY)
