"""The demo's resources, and what happens to each."""

from decimal import Decimal
from typing import Any

from trueup.plugin import calendar
from trueup_nyiso.demo.market import DAYS, Case, Interval, Rows, hours, intervals

CYCLE, TURBINE, BATTERY, WIND, FLYWHEEL = "RIVER_CC", "HARBOR_GT", "PIER_BATTERY", "RIDGE_WIND", "MILL_FLYWHEEL"


def add_resource(case: Case, resource: str, participant: str, zone: str, **cells: Any) -> None:
    """The demo has prices only for zones, so each resource names its zone as its location."""
    case.add("resources", resource=resource, participant=participant, zone=zone, location=zone, **cells)


def add_fleet(case: Case) -> None:
    add_resource(case, CYCLE, "CEDAR_POWER", "N.Y.C.", kind="generator", mob_registered=True)
    add_resource(case, TURBINE, "CEDAR_POWER", "LONGIL", kind="generator", gas_turbine=True)
    add_resource(case, BATTERY, "MAPLE_RENEWABLES", "N.Y.C.", kind="storage")
    add_resource(case, WIND, "MAPLE_RENEWABLES", "WEST", kind="wind", icap_supplier=False)
    for resource in (_combined_cycle, _gas_turbine, _battery, _wind_farm):
        for day, hour, beginning in hours():
            resource(case, day, hour, beginning)
    start, end = (calendar.iso(calendar.at_time(DAYS[1], hour)) for hour in (14, 18))
    fuel = {
        "fuel_mmbtu": 1450,
        "fuel_price": Decimal("9.85"),
        "fuel_tax": Decimal("0.42"),
        "emission_cost": Decimal("0.51"),
    }
    case.add("fuel_switches", resource=CYCLE, start=start, end=end, rule="I-R3", avoided_cost=3770, **fuel)


def _bid(case: Case, resource: str, beginning: str, points: dict[int, int], **cells: Any) -> None:
    curve = {
        f"{name}_{k}": value
        for k, point in enumerate(points.items(), 1)
        for name, value in zip(("mw", "price"), point, strict=True)
    }
    for market in ("DAM", "RT"):
        case.add(
            "bids", resource=resource, market=market, hour_beginning=beginning, mode="iso_flexible", **cells, **curve
        )


def _dispatch(
    case: Case, resource: str, interval: Interval, basepoint: Decimal | int, limit: int, **cells: Any
) -> None:
    case.add(
        "rt_intervals",
        resource=resource,
        interval_end=interval.end,
        basepoint_mw=basepoint,
        upper_limit_mw=limit,
        **cells,
    )


def _combined_cycle(case: Case, day: int, hour: int, beginning: str) -> None:
    """Runs each day and regulates. It is backed down for reliability twice, and loses money on the mild day."""
    if not 7 <= hour <= 21:
        return
    points, scheduled = {220: 24, 280: 29, 340: 36}, 320 if 12 <= hour <= 19 and day < 3 else 220
    _bid(
        case,
        CYCLE,
        beginning,
        points,
        min_gen_mw=150,
        min_gen_cost=4200,
        reg_capacity_bid=6,
        reg_movement_bid=Decimal("0.1"),
    )
    case.add("dam_schedules", resource=CYCLE, hour_beginning=beginning, energy_mw=scheduled, reg_mw=15)
    if hour == 7:
        case.add("starts", resource=CYCLE, market="DAM", at=beginning, cost=9500, min_run_hours=8)
    oom = {(0, 16): "iso_reliability", (2, 17): "local_reliability"}.get((day, hour))
    energy = Decimal(0)
    for interval in intervals(day, hour):
        in_merit = max([150, *(mw for mw, price in points.items() if price <= case.rt_price["N.Y.C.", interval.start])])
        basepoint = 180 if oom else min(max(in_merit, scheduled - 40), 325)
        signal = basepoint + case.between(-12, 12, 1)
        actual = signal + case.between(-2, 2, 1)
        energy += actual * interval.seconds
        regulation = {"agc_basepoint_mw": signal, "reg_mw": 15, "reg_movement_mw": case.between(5, 30, 1)}
        _dispatch(case, CYCLE, interval, basepoint, 340, actual_mw=actual, oom=oom, **regulation)
    case.add(
        "meters",
        resource=CYCLE,
        hour_beginning=beginning,
        mwh=round(energy / calendar.HOUR, 1) + case.between(-1, 1, 1),
    )


def _gas_turbine(case: Case, day: int, hour: int, beginning: str) -> None:
    """Sells offline reserves, and is started in real time on the hot day, during which there is a reserve pick-up."""
    if not 15 <= hour <= 18:
        return
    _bid(case, TURBINE, beginning, {45: 84}, min_gen_mw=40, min_gen_cost=3400, nsync10_bid=1)
    case.add("dam_schedules", resource=TURBINE, hour_beginning=beginning, energy_mw=0, nsync10_mw=45)
    if (day, hour) == (1, 16):
        case.add("starts", resource=TURBINE, market="RT", at=beginning, cost=1800)
    for interval in intervals(day, hour):
        if day == 1 and hour in (16, 17):
            _dispatch(
                case,
                TURBINE,
                interval,
                45,
                45,
                adjusted_mw=case.between(43, 45, 1),
                event=hour == 17 and 20 <= interval.minute < 30,
            )
        else:
            _dispatch(case, TURBINE, interval, 0, 45, adjusted_mw=0, nsync10_mw=45)


def _battery(case: Case, day: int, hour: int, beginning: str) -> None:
    """Charges at night and sells in the evening. Each day it is sent to charge in an hour that it had sold."""
    scheduled = -20 if 2 <= hour <= 5 else 20 if 16 <= hour <= 18 else 0
    if not scheduled:
        return
    _bid(case, BATTERY, beginning, {0: 24, 20: 30}, min_gen_mw=-20)
    case.add("dam_schedules", resource=BATTERY, hour_beginning=beginning, energy_mw=scheduled)
    for interval in intervals(day, hour):
        basepoint = -10 if hour == 17 else 0 if hour == 4 else scheduled
        _dispatch(
            case, BATTERY, interval, basepoint, 20, adjusted_mw=basepoint + case.between(-1, 0, 1) * bool(basepoint)
        )


def _wind_farm(case: Case, day: int, hour: int, beginning: str) -> None:
    """Sells part of its output day-ahead. Wind is not eligible for margin assurance."""
    _bid(case, WIND, beginning, {100: 0})
    scheduled = 45 if hour < 7 or hour > 19 else 25
    case.add("dam_schedules", resource=WIND, hour_beginning=beginning, energy_mw=scheduled)
    for interval in intervals(day, hour):
        output = scheduled + case.between(-12, 18, 1)
        _dispatch(case, WIND, interval, output, 100, adjusted_mw=output)


def add_flywheel(case: Case) -> None:
    """Sells only regulation, each morning, and on the mild day can give less than it sold."""
    add_resource(case, FLYWHEEL, "MAPLE_RENEWABLES", "WEST", kind="limited_storage", icap_supplier=False)
    for day, hour, beginning in hours():
        if not 6 <= hour <= 8:
            continue
        for market in ("DAM", "RT"):
            case.add("bids", resource=FLYWHEEL, market=market, hour_beginning=beginning, mode="self_fixed")
        case.add("dam_schedules", resource=FLYWHEEL, hour_beginning=beginning, energy_mw=0, reg_mw=10)
        for interval in intervals(day, hour):
            regulation = {
                "agc_basepoint_mw": 0,
                "reg_mw": 6 if day == 3 else 10,
                "reg_movement_mw": case.between(5, 20, 1),
            }
            _dispatch(case, FLYWHEEL, interval, 0, 10, adjusted_mw=0, **regulation)


def corrected_meters(case: Case, by_mwh: int = 6) -> Rows:
    """The combined cycle's meter read high for three hours of the hot day."""
    wrong = [
        row
        for row in case.tables["meters"]
        if row["hour_beginning"][:13] in {f"{DAYS[1]}T{hour}" for hour in (14, 15, 16)}
    ]
    return [{**row, "mwh": row["mwh"] - by_mwh} for row in wrong]


def corrected_prices(case: Case) -> Rows:
    """The city's real-time price was $8 too low for an hour of that afternoon."""
    rows = [row for row in case.tables["rt_prices"] if row["interval_end"][:13] == f"{DAYS[1]}T15"]
    return [{**row, "lbmp": row["lbmp"] + 8} for row in rows if row["location"] == "N.Y.C."]
