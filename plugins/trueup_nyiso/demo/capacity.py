"""The demo's capacity months, critical days and outages."""

import datetime as dt

from trueup.plugin import calendar
from trueup_nyiso.demo.fleet import BATTERY, CYCLE, TURBINE, add_resource
from trueup_nyiso.demo.market import DAYS, Case

STEAM = "BAY_STEAM"
_CRITICAL = DAYS[:3]
_UNITS = {
    CYCLE: (340, "18.40", "0.06"),
    TURBINE: (45, "5.15", "0.12"),
    BATTERY: (20, "18.40", "0.04"),
    STEAM: (30, "18.40", "0.15"),
}
"""Each unit's ICAP, its zone's price, and its usual outage rate."""
_HOURS_OUT = {(TURBINE, DAYS[0]): 10, (STEAM, DAYS[1]): 24, (STEAM, DAYS[2]): 24}


def add_capacity(case: Case) -> None:
    """A steam unit that never runs is forced out on two of the critical days, and so funds the others' claims."""
    add_resource(case, STEAM, "CEDAR_POWER", "N.Y.C.", kind="generator")
    for day in _CRITICAL:
        case.add(
            "critical_days",
            day=day,
            noticed_at=calendar.iso(calendar.at_time(day - 2 * calendar.ONE_DAY, 17)),
            reason="load forecast",
        )
    for resource, (icap_mw, price, rate) in _UNITS.items():
        for month in (8, 9):
            case.add(
                "capacity",
                resource=resource,
                month=f"2020-{month:02}",
                icap_mw=icap_mw,
                ucap_price=price,
                aeford=rate,
                baseline_eford=rate,
            )
        for day in _CRITICAL:
            _add_day(case, resource, day, icap_mw, _HOURS_OUT.get((resource, day), 0))


def _add_day(case: Case, resource: str, day: dt.date, icap_mw: int, hours_out: int) -> None:
    if hours_out == 24:
        case.add("commitments", resource=resource, day=day, forced_out_at_dam_close=True)
    back = calendar.day_start(day) + hours_out * calendar.HOUR
    for start, end, limit in ((calendar.day_start(day), back, 0), (back, calendar.day_end(day), icap_mw)):
        if start < end:
            case.add(
                "availability",
                resource=resource,
                start=calendar.iso(start),
                end=calendar.iso(end),
                emergency_limit_mw=limit,
            )
    case.add(
        "gads_days",
        resource=resource,
        day=day,
        service_hours=24 - hours_out,
        reserve_shutdown_hours=0,
        available_hours=24 - hours_out,
        forced_outage_hours=hours_out,
        equivalent_forced_outage_hours=hours_out,
        forced_outages=min(hours_out, 1),
        attempted_starts=1,
        actual_starts=int(hours_out < 24),
    )
