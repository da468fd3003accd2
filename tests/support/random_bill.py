"""A random fleet, with random loads, rates and contracts beside it."""

import datetime as dt
import itertools
import random
from decimal import Decimal

from tests.support.random_fleet import random_fleet
from trueup import calendar

CHARGES = ("load_budget_charge", "load_ferc_fee", "ntac", "supplier_budget_charge", "supplier_ferc_fee")


def random_bill(seed, first_day):
    """Two days of tables as lists of dicts, with instants as seconds under `_at`."""
    rng, tables = random.Random(seed), random_fleet(seed, first_day)
    del tables["bids"], tables["starts"]
    days = [dt.date.fromisoformat(first_day) + dt.timedelta(n) for n in range(3)]
    hours = range(calendar.day_start(days[0]), calendar.day_start(days[2]), 3600)
    months = sorted({f"{day:%Y-%m}" for day in days[:2]})

    def number(low, high, zero=0.2):
        places = rng.choice((0, 1, 2, 6))
        value = Decimal(rng.randint(low * 10**places, high * 10**places)).scaleb(-places)
        return value * (rng.random() >= zero)

    def add(table, instant, column="hour_beginning", **row):
        tables[table].append({**row, column: calendar.iso(instant), "_at": instant})

    for place, hour in itertools.product(("WEST", "PJM"), hours):
        add("dam_prices", hour, location=place, lbmp=number(-10, 60))
        ends = [*sorted(rng.sample(range(hour + 1, hour + 3600), rng.randint(0, 3))), hour + 3600]
        for start, end in itertools.pairwise([hour, *ends]):
            add("rt_prices", end, "interval_end", location=place, seconds=end - start, lbmp=number(-10, 90))
    for table in ("dam_prices", "rt_prices"):
        kept = [row for row in tables[table] if row["_at"] < hours.stop + (table == "rt_prices")]
        tables[table] = [row | {"loss": number(-3, 3), "congestion": number(-20, 5)} for row in kept]
    for row in tables["rt_intervals"]:
        row["reg_performance"] = rng.choice((None, number(0, 1)))

    for name, zone in (("L0", "N.Y.C."), ("L1", "WEST"), ("L2", "WEST")):
        tables["loads"].append({"load": name, "participant": rng.choice("PQ"), "zone": zone})
        for hour in hours:
            mw = rng.choice((None, number(-20, 200)))
            if mw is not None:
                add("load_schedules", hour, load=name, mw=mw)
            if mw or rng.random() < 0.5:
                add("load_meters", hour, load=name, mwh=mw if mw and rng.random() < 0.3 else number(-20, 200))
    for charge, month in itertools.product(CHARGES, months):
        if month == months[-1] or rng.random() < 0.7:
            tables["posted_rates"].append({"charge": charge, "month": month, "rate": number(1, 2, zero=0)})

    terms = [(days[0], days[0]), (days[1], days[2]), (days[0] - dt.timedelta(200), days[1] + dt.timedelta(200))]
    for index, (first, last) in enumerate(terms):
        source, sink = rng.sample(("N.Y.C.", "WEST"), 2)
        sizes = {"mw": number(1, 50, zero=0), "winter_mw": number(1, 50) if index else None}
        path = {"source": source, "sink": sink, "first_day": first, "last_day": last}
        tables["tccs"].append({"tcc": f"T{index}", "participant": "Q", **path, **sizes})

    for name in ("import", "export"):
        tables["transactions"].append({"transaction": name, "participant": "Q", "direction": name, "location": "PJM"})
        for hour in rng.sample(hours, 20):
            mw = number(0, 100)
            add("transaction_schedules", hour, transaction=name, dam_mw=mw, rt_mw=rng.choice((mw, number(0, 100))))

    for index in range(20):
        choices = {
            "participant": "PQ",
            "month": months,
            "locality": ("NYCA", "G-J", "NYC", "LI"),
            "auction": ("strip", "monthly", "spot"),
            "side": ("sell", "buy"),
        }
        trade = {column: rng.choice(options) for column, options in choices.items()}
        tables["capacity_trades"].append(trade | {"trade_id": index, "mw": number(0, 90), "price": number(0, 20)})
    return tables
