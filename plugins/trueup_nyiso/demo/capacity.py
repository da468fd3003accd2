"""The demo's capacity months, critical days and outages."""

import datetime as dt
from decimal import Decimal

from trueup.plugin import calendar
from trueup_nyiso.demo.fleet import BATTERY, CYCLE, TURBINE
from trueup_nyiso.demo.market import DAYS, Case

_CRITICAL = [
    dt.date(2020, 6, 23),
    *calendar.days_between(dt.date(2020, 7, 20), dt.date(2020, 7, 22)),
    *DAYS[1:3],
    dt.date(2020, 9, 9),
]
_UNITS = {CYCLE: (340, "18.40", "0.06"), TURBINE: (45, "5.15", "0.12"), BATTERY: (20, "18.40", "0.04")}
"""Each unit's ICAP, its zone's price, and its usual outage rate."""
_HOURS_OUT = {(CYCLE, dt.date(2020, 7, 21)): 9, (TURBINE, dt.date(2020, 6, 23)): 24, (BATTERY, dt.date(2020, 9, 9)): 10}


def add_capacity(case: Case) -> None:
    """Outside the four days with schedules, the units take part in critical days by supplemental commitment."""
    for day in _CRITICAL:
        case.add(
            "critical_days",
            day=day,
            noticed_at=calendar.iso(calendar.at_time(day - 2 * calendar.ONE_DAY, 17)),
            reason="load forecast",
        )
    for resource, (icap_mw, price, rate) in _UNITS.items():
        for month in range(6, 10):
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
    if day not in DAYS:
        noticed_at = calendar.iso(calendar.at_time(day - calendar.ONE_DAY, 10))
        case.add("commitments", resource=resource, day=day, sre_noticed_at=noticed_at, sre_mw=icap_mw * Decimal("0.9"))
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
