"""Small random supplier inputs that are made to meet ties, edges and rare flags often."""

import datetime as dt
import random
from collections import defaultdict
from decimal import Decimal

from tests.support.scenes import points
from trueup import calendar

RESERVES = ("spin10", "nsync10", "spin30", "nsync30")
OOM = ("iso_reliability", "to_reliability", "local_reliability", "reserves", "audit", "testing", "startup_shutdown")
MODES = ("iso_flexible",) * 5 + ("iso_fixed", "self_flexible", "self_flexible", "self_fixed")


def random_fleet(seed, first_day="2020-08-25", days=2):
    """Tables as lists of dicts, with instants as seconds under `_at`."""
    rng, tables = random.Random(seed), defaultdict(list)
    day = dt.date.fromisoformat(first_day)
    hours = range(calendar.day_start(day), calendar.day_start(day + dt.timedelta(days)), 3600)

    def number(low, high):
        if rng.random() < 0.6:
            return Decimal(rng.randrange(low // 5 * 5, high + 1, 5)).max(Decimal(low))
        places = rng.choice((1, 2, 6))
        return Decimal(rng.randint(low * 10**places, high * 10**places)).scaleb(-places)

    def maybe(chance, make):
        return make() if rng.random() < chance else None

    def add(table, column, instant, **row):
        tables[table].append({**row, column: calendar.iso(instant), "_at": instant})

    clock = {}
    for hour in [*hours, *range(hours.stop, hours.stop + 10 * 3600, 3600)]:
        ends = [*sorted(rng.sample(range(hour + 1, hour + 3600), rng.randint(0, 3))), hour + 3600]
        clock[hour] = list(zip([hour, *ends], ends, strict=False))
        add("dam_prices", "hour_beginning", hour, location="N.Y.C.", lbmp=number(-10, 60))
        services = ("reg_capacity", "spin10", "nsync10", "reserve30")
        add("dam_ancillary_prices", "hour_beginning", hour, zone="N.Y.C.", **{name: number(0, 10) for name in services})
        for start, end in clock[hour]:
            add("rt_prices", "interval_end", end, location="N.Y.C.", seconds=end - start, lbmp=number(-10, 90))
            add(
                "rt_ancillary_prices",
                "interval_end",
                end,
                zone="N.Y.C.",
                **{n: number(0, 10) for n in (*services, "reg_movement")},
            )

    for index, kind in enumerate(("generator", "generator", "storage", "storage", rng.choice(("wind", "solar")))):
        name, low = f"G{index}", -40 if kind == "storage" else 0
        flags = {"icap_supplier": rng.random() < 0.5, "gas_turbine": rng.random() < 0.5}
        tables["resources"].append(
            {"resource": name, "participant": "P", "zone": "N.Y.C.", "location": "N.Y.C.", "kind": kind, **flags}
        )

        def bid(low=low):
            count = rng.choice((0, 1, 2, 3, 5, 12))
            quantities = sorted(rng.sample(range(low + 5, 100, 5), count))
            curve = points(*zip(quantities, sorted(number(0, 80) for _ in quantities), strict=True))
            return {
                "mode": rng.choice(MODES),
                "rejected": rng.random() < 0.05,
                "min_gen_mw": number(low, 0 if low else 40),
                "min_gen_cost": number(0, 2000),
                "self_committed_mw": maybe(0.15, lambda: number(0, 60)),
                "energy_level": "iso" if rng.random() < 0.06 else "self",
                **curve,
                **{f"reference_{k}": maybe(0.3, lambda: number(-100, 160)) for k in range(1, count + 1)},
                **{f"{product}_bid": number(0, 5) for product in ("reg_capacity", "reg_movement", *RESERVES)},
            }

        def services():
            return {f"{product}_mw": maybe(0.2, lambda: number(0, 15)) or Decimal(0) for product in ("reg", *RESERVES)}

        state, sre = "off", False
        for hour in hours:
            state = state if rng.random() < 0.6 else rng.choice(("off", "scheduled", "scheduled", "called"))
            dam_bid = bid()
            if state != "off" or rng.random() < 0.3:
                add("bids", "hour_beginning", hour, resource=name, market="DAM", **dam_bid)
                add(
                    "bids",
                    "hour_beginning",
                    hour,
                    resource=name,
                    market="RT",
                    **(dam_bid if rng.random() < 0.6 else bid()),
                )
            if state == "scheduled":
                add(
                    "dam_schedules",
                    "hour_beginning",
                    hour,
                    resource=name,
                    energy_mw=number(low, 80),
                    vss_payment=number(0, 9),
                    **services(),
                )
            if rng.random() < 0.25:
                add(
                    "starts",
                    "at",
                    hour,
                    resource=name,
                    market="DAM",
                    cost=number(100, 9000),
                    min_run_hours=number(0, 6),
                    credited_hours=maybe(0.2, lambda: number(0, 5)),
                )
            if state == "off":
                continue
            is_metered = rng.random() < 0.3
            if is_metered:
                add("meters", "hour_beginning", hour, resource=name, mwh=number(low, 80))
            for start, end in clock[hour]:
                sre = sre if rng.random() < 0.7 else rng.random() < 0.25
                row = {
                    "basepoint_mw": maybe(0.85, lambda low=low: number(low, 100)) or Decimal(0),
                    "upper_limit_mw": rng.choice((number(20, 100), Decimal(150))),
                    "actual_mw" if is_metered else "adjusted_mw": number(low, 100),
                    "agc_basepoint_mw": number(low, 100),
                    "energy_limit_mw": maybe(0.1, lambda: number(0, 100)),
                    "eop_mw": maybe(0.1, lambda: number(0, 100)),
                    "plu_mw": maybe(0.1, lambda: number(0, 50)),
                    "reg_movement_mw": maybe(0.2, lambda: number(0, 9)) or Decimal(0),
                    "vss_loc": maybe(0.1, lambda: number(0, 9)) or Decimal(0),
                    "oom": maybe(0.2, lambda: rng.choice(OOM)),
                    **{flag: rng.random() < 0.05 for flag in ("event", "held_off", "unavailable")},
                    "output_limit": rng.random() < 0.3,
                }
                add("rt_intervals", "interval_end", end, resource=name, sre=sre, **row, **services())
                if rng.random() < 0.15:
                    add(
                        "starts",
                        "at",
                        start,
                        resource=name,
                        market=rng.choice(("RT", "SRE")),
                        cost=number(100, 9000),
                        min_run_hours=number(0, 6),
                        credited_hours=None,
                    )
    return tables


def without_instants(tables):
    return {
        name: [{key: cell for key, cell in row.items() if key != "_at"} for row in rows]
        for name, rows in tables.items()
    }
