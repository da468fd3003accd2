"""The rules for reserves, regulation, load, posted rates and contracts again, row by row on fractions."""

import datetime as dt
from collections import Counter, defaultdict
from fractions import Fraction
from zoneinfo import ZoneInfo

from tests.support.oracle import record, rounded

EASTERN = ZoneInfo("America/New_York")
RESERVES = {"spin10": ["spin10_mw"], "nsync10": ["nsync10_mw"], "reserve30": ["spin30_mw", "nsync30_mw"]}
FIRST_DAYS = {
    "regulation_movement": dt.date(2013, 6, 26),
    "load_ferc_fee": dt.date(2012, 1, 1),
    "supplier_ferc_fee": dt.date(2012, 1, 1),
}


def day_of(instant):
    return dt.datetime.fromtimestamp(instant, EASTERN).date()


class Bill:
    """`lines` has each amount by settlement, participant, entity and hour or month.

    `prices_used` has the table, place and instant of each row of prices that a quantity other than zero called for.
    """

    def __init__(self, tables):
        self.rows = defaultdict(list, {name: list(map(record, rows)) for name, rows in tables.items()})
        self.prices = {
            price_key(name, vars(row)): row for name in tables if name.endswith("_prices") for row in self.rows[name]
        }
        self.interval_ends = defaultdict(list)
        for row in self.rows["rt_prices"]:
            self.interval_ends[row.location, (row._at - 1) // 3600 * 3600].append(row._at)
        self.rates = {(row.charge, row.month): row.rate for row in self.rows["posted_rates"]}
        self.prices_used, self._amounts = set(), Counter()
        for table, settle in [
            ("resources", self.resource),
            ("loads", self.load),
            ("tccs", self.tcc),
            ("transactions", self.transaction),
            ("capacity_trades", self.trade),
        ]:
            for row in self.rows[table]:
                settle(row)
        self.lines = {key: amount for key, amount in self._amounts.items() if amount}

    def price(self, *key):
        self.prices_used.add(key)
        return self.prices[key]

    def by_time(self, table, column, name):
        return {row._at: row for row in self.rows[table] if getattr(row, column) == name}

    def pay(self, settlement, who, hour, amount):
        if day_of(hour) >= FIRST_DAYS.get(settlement, dt.date.min):
            self._amounts[settlement, *who, hour] += amount

    def charge(self, settlements, who, hour, mwh):
        for settlement in settlements:
            rate = self.rates.get((settlement, f"{day_of(hour):%Y-%m}"))
            if rate is not None:
                self.pay(settlement, who, hour, -rounded(rate * max(0, mwh)))

    def components(self, price, mwh):
        energy = price.lbmp - price.loss + price.congestion
        return rounded(energy * mwh) + rounded(price.loss * mwh) + rounded(-price.congestion * mwh)

    def day_ahead(self, place, hour, mw):
        return self.components(self.price("dam_prices", place, hour), mw) if mw else 0

    def real_time(self, place, hour, mw):
        prices = [self.price("rt_prices", place, end) for end in self.interval_ends[place, hour] if mw]
        return sum(self.components(price, mw * Fraction(price.seconds, 3600)) for price in prices)

    def resource(self, resource):
        who, zone = (resource.participant, resource.resource), resource.zone
        schedules, intervals, meters = (
            self.by_time(table, "resource", resource.resource) for table in ("dam_schedules", "rt_intervals", "meters")
        )

        def mw(row, columns):
            return sum(getattr(row, column) for column in columns) if row else 0

        def worth(table, instant, product, quantity):
            return rounded(quantity * getattr(self.price(table, zone, instant), product)) if quantity else 0

        products = [("reserves", *each) for each in RESERVES.items()] + [("regulation", "reg_capacity", ["reg_mw"])]
        for hour, schedule in schedules.items():
            for name, product, columns in products:
                self.pay(f"dam_{name}", who, hour, worth("dam_ancillary_prices", hour, product, mw(schedule, columns)))
        for hour in {(end - 1) // 3600 * 3600 for end in intervals}:
            ends = self.interval_ends[zone, hour]
            rows = [(intervals[end], Fraction(self.price("rt_prices", zone, end).seconds, 3600)) for end in ends]
            for row, weight in rows:
                for name, product, columns in products:
                    mwh = (mw(row, columns) - mw(schedules.get(hour), columns)) * weight
                    self.pay(f"balancing_{name}", who, hour, worth("rt_ancillary_prices", row._at, product, mwh))
                moved = row.reg_movement_mw * (1 if row.reg_performance is None else row.reg_performance)
                self.pay("regulation_movement", who, hour, worth("rt_ancillary_prices", row._at, "reg_movement", moved))
            self.charge(["supplier_budget_charge", "supplier_ferc_fee"], who, hour, injected(rows, meters.get(hour)))

    def load(self, load):
        who = load.participant, load.load
        bought = {hour: row.mw for hour, row in self.by_time("load_schedules", "load", load.load).items()}
        for hour, mw in bought.items():
            self.pay("load_dam_energy", who, hour, -self.day_ahead(load.zone, hour, mw))
        for hour, meter in self.by_time("load_meters", "load", load.load).items():
            extra = meter.mwh - bought.get(hour, 0)
            self.pay("load_balancing_energy", who, hour, -self.real_time(load.zone, hour, extra))
            self.charge(["load_budget_charge", "load_ferc_fee", "ntac"], who, hour, meter.mwh)

    def tcc(self, tcc):
        for hour in self.by_time("dam_prices", "location", tcc.source):
            day = day_of(hour)
            mw = tcc.mw if tcc.winter_mw is None or 5 <= day.month <= 10 else tcc.winter_mw
            if mw and tcc.first_day <= day <= tcc.last_day:
                source, sink = (self.price("dam_prices", place, hour).congestion for place in (tcc.source, tcc.sink))
                self.pay("tcc_rent", (tcc.participant, tcc.tcc), hour, rounded(mw * (source - sink)))

    def transaction(self, transaction):
        who, place = (transaction.participant, transaction.transaction), transaction.location
        sign = {"import": 1, "export": -1}[transaction.direction]
        for hour, row in self.by_time("transaction_schedules", "transaction", transaction.transaction).items():
            self.pay("transaction_dam", who, hour, sign * self.day_ahead(place, hour, row.dam_mw))
            self.pay("transaction_balancing", who, hour, sign * self.real_time(place, hour, row.rt_mw - row.dam_mw))

    def trade(self, trade):
        amount = {"sell": 1, "buy": -1}[trade.side] * rounded(1000 * trade.mw * trade.price)
        self._amounts["capacity_auction", trade.participant, trade.locality, trade.month] += amount


def price_key(table, row):
    return table, row.get("location") or row["zone"], row["_at"]


def injected(rows, meter):
    """An hour's adjusted energy, from its intervals and their weights."""
    if meter is None:
        return sum(row.adjusted_mw * weight for row, weight in rows)
    gross = sum(abs(row.actual_mw) * weight for row, weight in rows)
    if not gross:
        return meter.mwh
    error = meter.mwh - sum(row.actual_mw * weight for row, weight in rows)
    return sum(rounded(row.actual_mw + error * abs(row.actual_mw) / gross, 10**6) * weight for row, weight in rows)
