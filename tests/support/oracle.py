"""The supplier rules again, row by row on fractions and with none of the engine, to check it against."""

import datetime as dt
import itertools
from collections import Counter
from decimal import Decimal
from fractions import Fraction
from types import SimpleNamespace

from trueup import calendar

RELIABILITY = ("iso_reliability", "to_reliability", "local_reliability")
PRODUCTS = ("reg_mw", "spin10_mw", "nsync10_mw", "spin30_mw", "nsync30_mw")
NO_SCHEDULE = SimpleNamespace(energy_mw=0, **dict.fromkeys(PRODUCTS, 0))


def rounded(value, scale=100):
    return Fraction(int(abs(value) * scale + Fraction(1, 2)) * (1 if value >= 0 else -1), scale)


def record(row):
    return SimpleNamespace(**{key: Fraction(cell) if isinstance(cell, Decimal) else cell for key, cell in row.items()})


def blocks(bid, reprice=lambda price, reference: price):
    found, left = [], bid.min_gen_mw
    for k in itertools.takewhile(lambda k: hasattr(bid, f"mw_{k}"), itertools.count(1)):
        price, reference, right = (
            getattr(bid, f"price_{k}"),
            getattr(bid, f"reference_{k}"),
            max(getattr(bid, f"mw_{k}"), left),
        )
        found.append((left, right, price if reference is None else reprice(price, reference)))
        left = right
    return found


def price_at(bid, mw, curve):
    if not curve or (mw < bid.min_gen_mw and bid.min_gen_mw > 0):
        return None
    return (
        curve[0][2] if mw < bid.min_gen_mw else next((price for _, right, price in curve if mw < right), curve[-1][2])
    )


def stretches(low, high, *curves):
    cuts = sorted(
        {low, high, *(edge for curve in curves for block in curve for edge in block[:2] if low < edge < high)}
    )
    return list(itertools.pairwise(cuts)) if low < high else []


def area(bid, a, b, curve=None):
    curve = blocks(bid) if curve is None else curve
    if b < a:
        return -area(bid, b, a, curve)
    return sum((y - x) * (price_at(bid, Fraction(x + y) / 2, curve) or 0) for x, y in stretches(a, b, curve))


def full(bid, a, b):
    overlap = max(0, min(b, bid.min_gen_mw) - max(a, 0))
    return area(bid, a, b) + (
        rounded(bid.min_gen_cost * overlap / bid.min_gen_mw) if a <= b and bid.min_gen_mw > 0 else 0
    )


def dearer(one, other, low, high):
    middles = (Fraction(x + y) / 2 for x, y in stretches(low, high, blocks(one), blocks(other)))
    prices = ((price_at(one, mw, blocks(one)), price_at(other, mw, blocks(other))) for mw in middles)
    return any(a is not None and b is not None and a > b for a, b in prices)


class Oracle:
    def __init__(self, tables, resource, parameters):
        def own(table):
            return [
                record(row)
                for row in tables[table]
                if row.get("resource", resource["resource"]) == resource["resource"]
            ]

        self.resource, self.parameters, self.lines = record(resource), parameters, Counter()
        self.schedules, self.meters, self.dam_prices, self.dam_ancillary, self.ancillary, rows = (
            {row._at: row for row in own(table)}
            for table in (
                "dam_schedules",
                "meters",
                "dam_prices",
                "dam_ancillary_prices",
                "rt_ancillary_prices",
                "rt_intervals",
            )
        )
        self.bids, self.starts = {(bid.market, bid._at): bid for bid in own("bids")}, own("starts")
        self.clock = []
        for price in own("rt_prices"):
            start = price._at - price.seconds
            hour = start - start % 3600
            self.clock.append(
                SimpleNamespace(
                    start=start,
                    end=price._at,
                    hour=hour,
                    w=Fraction(price.seconds, 3600),
                    price=price.lbmp,
                    row=rows.get(price._at),
                    dam=self.schedules.get(hour, NO_SCHEDULE),
                )
            )
        for i in self.clock:
            if i.row:
                self.determine(i)

    def determine(self, i):
        row, i.bid = i.row, self.bids["RT", i.hour]
        if hasattr(row, "adjusted_mw"):
            i.output = row.adjusted_mw
        else:
            hour, mwh = [j for j in self.clock if j.hour == i.hour], self.meters[i.hour].mwh
            net, gross = sum(j.row.actual_mw * j.w for j in hour), sum(abs(j.row.actual_mw) * j.w for j in hour)
            i.output = rounded(row.actual_mw + (mwh - net) * abs(row.actual_mw) / gross, 10**6) if gross else mwh
        limit = row.agc_basepoint_mw if row.reg_mw > 0 else row.basepoint_mw + Fraction(3, 100) * row.upper_limit_mw
        if row.oom or (self.resource.kind in ("wind", "solar") and not row.output_limit):
            limit = i.output
        i.aei = min(i.output, limit if row.energy_limit_mw is None else row.energy_limit_mw)
        curve = blocks(i.bid)
        crossings = (
            left if price > i.price else min(max(row.basepoint_mw, left), right)
            for left, right, price in curve
            if price >= i.price
        )
        i.eop = next(crossings, curve[-1][1] if curve else i.bid.min_gen_mw) if row.eop_mw is None else row.eop_mw
        bid, own = i.bid, i.bid.self_committed_mw
        economic = not bid.rejected and (
            bid.mode.startswith("iso") or (bid.mode == "self_flexible" and (own is None or own <= i.dam.energy_mw))
        )
        i.committed = row.oom not in ("testing", "startup_shutdown") and bool(row.sre or row.oom or economic)

    def rra(self, i):
        base, signal = i.row.basepoint_mw, i.row.agc_basepoint_mw
        if i.row.reg_mw > 0 and signal > base:
            top, curve = (
                max(base, min(i.output, signal)),
                blocks(i.bid, lambda price, reference: min(price, reference + 100)),
            )
            return rounded((area(i.bid, base, top, curve) - i.price * (top - base)) * i.w)
        if i.row.reg_mw > 0 and signal < base:
            low, curve = (
                min(base, max(i.output, signal)),
                blocks(i.bid, lambda price, reference: max(price, reference - 100)),
            )
            return -rounded((area(i.bid, low, base, curve) - i.price * (base - low)) * i.w)
        return 0

    def net_cost(self, i):
        row, bid, prices, sold = i.row, i.bid, self.ancillary[i.end], max(i.dam.energy_mw, 0)
        basis = min(max(i.aei, row.basepoint_mw), i.eop) if i.eop > i.aei else max(min(i.aei, row.basepoint_mw), i.eop)
        basis = i.output if row.oom in RELIABILITY else basis
        revenue = rounded((basis - sold) * i.price * i.w)
        if min(i.output, row.basepoint_mw) <= sold:
            rate, revenue = 0, revenue if self.parameters.get("rt_bpcg.count_buyback") else 0
        elif sold == 0:
            rate = bid.min_gen_cost + area(bid, max(bid.min_gen_mw, 0), basis)
        elif sold >= bid.min_gen_mw:
            rate = area(bid, sold, basis)
        else:
            rate = full(bid, sold, bid.min_gen_mw) + area(bid, bid.min_gen_mw, basis)
        services = [
            (row.reg_mw - i.dam.reg_mw) * (prices.reg_capacity - bid.reg_capacity_bid) * i.w,
            row.reg_movement_mw * (prices.reg_movement - bid.reg_movement_bid),
            (row.spin10_mw - i.dam.spin10_mw) * prices.spin10 * i.w,
            (row.spin30_mw - i.dam.spin30_mw) * prices.reserve30 * i.w,
        ]
        return rounded(rate * i.w) - revenue - sum(map(rounded, services)) - row.vss_loc - self.rra(i)

    def prorated(self, start, since, commitment, min_gen_mw):
        required = max(commitment, start.min_run_hours)
        window = [i for i in self.clock if i.row and since <= i.start < since + required * 3600]
        ran = 0
        for i in window:
            if (i.output > 0 and i.output >= min_gen_mw) or i.row.held_off or i.row.nsync10_mw + i.row.nsync30_mw > 0:
                ran += i.w
            elif self.parameters.get("start_up.prorate_by_energy") and min_gen_mw > 0:
                ran += rounded(i.w * max(i.output, 0) / min_gen_mw, 10**6)
        credited = ran if start.credited_hours is None else start.credited_hours
        return rounded(start.cost * min(1, credited / required)) if required else start.cost

    def day_ahead(self, days):
        for hour, dam in self.schedules.items():
            revenue, bid, prices = (
                rounded(dam.energy_mw * self.dam_prices[hour].lbmp),
                self.bids["DAM", hour],
                self.dam_ancillary[hour],
            )
            self.lines["dam_energy", hour] += revenue
            if not dam.energy_mw or bid.rejected or not bid.mode.startswith("iso"):
                continue
            cost = rounded(bid.min_gen_cost + area(bid, max(bid.min_gen_mw, 0), dam.energy_mw))
            services = (
                (dam.reg_mw, prices.reg_capacity, bid.reg_capacity_bid),
                (dam.spin10_mw, prices.spin10, bid.spin10_bid),
                (dam.spin30_mw, prices.reserve30, bid.spin30_bid),
            )
            margin = sum(rounded(mw * price) - rounded(mw * offer) for mw, price, offer in services)
            days["dam_bpcg", calendar.day_of(hour)] += (
                cost - revenue - margin - (0 if self.resource.icap_supplier else dam.vss_payment)
            )
            later = (later for later in itertools.count(hour, 3600))
            run = list(
                itertools.takewhile(
                    lambda h, hour=hour: (
                        calendar.day_of(h) == calendar.day_of(hour) and self.schedules.get(h, NO_SCHEDULE).energy_mw > 0
                    ),
                    later,
                )
            )
            for start in (start for start in self.starts if (start.market, start._at) == ("DAM", hour)):
                days["dam_bpcg", calendar.day_of(hour)] += self.prorated(
                    start, hour, Fraction(len(run)), bid.min_gen_mw
                )

    def real_time_start(self, start, days):
        at = next(n for n, i in enumerate(self.clock) if i.start == start._at)
        first = self.clock[at]
        if start.market == "SRE":
            run = list(
                itertools.takewhile(
                    lambda i: i.row and i.row.sre and calendar.day_of(i.start) == calendar.day_of(first.start),
                    self.clock[at:],
                )
            )
            if not any(self.clock[n].dam.energy_mw > 0 for n in (at - 1, at + len(run)) if n >= 0):
                days["rt_bpcg", calendar.day_of(first.start)] += self.prorated(
                    start, first.start, sum((i.w for i in run), Fraction()), first.bid.min_gen_mw
                )
            return
        booked = first.hour + (3600 if first.end % 3600 == 0 else 0)
        length = len(list(itertools.takewhile(lambda i: i.row and i.row.basepoint_mw > 0, self.clock[at:])))
        joins_sre = any(
            i.row and i.row.sre and calendar.day_of(i.start) == calendar.day_of(booked)
            for i in self.clock[at : at + length + 1]
        )
        doubled = not self.resource.gas_turbine and any(
            (other.market, other._at) == ("DAM", booked) for other in self.starts
        )
        days["rt_bpcg", calendar.day_of(booked)] += (
            start.cost if first.committed and not doubled and not joins_sre else 0
        )

    def raised(self, hour):
        dam, rt, mw = (
            self.bids.get(("DAM", hour)),
            self.bids.get(("RT", hour)),
            self.schedules.get(hour, NO_SCHEDULE).energy_mw,
        )
        if not dam or not rt or not mw:
            return False
        return (
            dearer(dam, rt, mw, 0)
            if mw < 0
            else rt.min_gen_cost > dam.min_gen_cost or dearer(rt, dam, max(0, dam.min_gen_mw, rt.min_gen_mw), mw)
        )

    def eligible(self, i, dam_bid, storage_rules):
        row, reach = i.row, self.parameters.get("damap.raised_bid_window_hours", 0)
        flexible = all(bid.mode.endswith("flexible") for bid in (dam_bid, i.bid)) and not i.bid.rejected
        around = [self.bids.get(("RT", i.hour + 3600 * n)) for n in range(-2, 3)]
        self_managed = all(bid.energy_level == "self" for bid in (dam_bid, *around) if bid)
        return (
            self.resource.kind != "wind"
            and not dam_bid.rejected
            and (row.oom in (*RELIABILITY, "reserves") or (flexible and row.oom not in ("testing", "startup_shutdown")))
            and not row.unavailable
            and (row.plu_mw is None or i.output > row.plu_mw)
            and (i.bid.self_committed_mw is None or i.bid.self_committed_mw <= i.dam.energy_mw)
            and not any(self.raised(i.hour + 3600 * n) for n in range(-reach, reach + 1))
            and (
                not storage_rules
                or self_managed
                or row.oom in RELIABILITY
                or self.parameters.get("damap.iso_managed_eligible")
            )
        )

    def margin(self, i, dam_bid, storage_rules):
        row, prices, base, eop = i.row, self.ancillary[i.end], i.row.basepoint_mw, i.eop
        scheduled, dispatched = (
            [energy, x.reg_mw, x.spin10_mw, x.nsync10_mw, x.spin30_mw + x.nsync30_mw]
            for energy, x in ((i.dam.energy_mw, i.dam), (max(base, 0), row))
        )
        room = [max(0, a - b) for a, b in zip(scheduled, dispatched, strict=True)]
        cut = min(max(0, sum(scheduled) - row.upper_limit_mw), sum(room))
        d, *kept = [
            mw - (rounded(Fraction(cut * share) / sum(room), 10**6) if cut else 0)
            for mw, share in zip(scheduled, room, strict=True)
        ]
        short = base < d
        lower = min(max(base, min(i.aei, eop)), d) if base < eop else min(base, max(i.aei, eop), d)
        upper = max(min(base, max(i.aei, eop)), d) if base >= eop >= d else max(base, min(i.aei, eop), d)
        if storage_rules and i.dam.energy_mw >= 0:
            lower = max(lower, 0)
        elif storage_rules:
            short, lower, upper = (
                base > d,
                min(max(d, i.output if base >= eop >= d else min(i.output, eop)), base, 0),
                min(i.output, d),
            )
        rate = (
            (d - lower) * i.price - full(dam_bid, lower, d)
            if short
            else min(0, (d - upper) * i.price + area(i.bid, d, upper))
        )
        regulation = (
            prices.reg_capacity - dam_bid.reg_capacity_bid
            if row.reg_mw < i.dam.reg_mw
            else max(0, prices.reg_capacity - i.bid.reg_capacity_bid)
        )
        rate += (kept[0] - row.reg_mw) * regulation
        offers = (
            dam_bid.spin10_bid,
            dam_bid.nsync10_bid,
            dam_bid.spin30_bid if i.dam.spin30_mw > 0 else dam_bid.nsync30_bid,
        )
        for n, (price, offer) in enumerate(
            zip((prices.spin10, prices.nsync10, prices.reserve30), offers, strict=True), 2
        ):
            rate += (kept[n - 1] - dispatched[n]) * (price - offer if dispatched[n] < scheduled[n] else price)
        movement = row.reg_movement_mw * max(0, prices.reg_movement - i.bid.reg_movement_bid)
        return rounded(rate * i.w - movement * (i.w if self.parameters.get("damap.time_weight_movement") else 1))

    def settle(self):
        floored, tail = Counter(), self.parameters.get("rt_bpcg.event_tail_intervals", 3)
        self.day_ahead(floored)
        for n, i in enumerate(self.clock):
            if not i.row:
                continue
            lifted = (i.price < 0 or i.row.event) and not self.parameters.get("energy.limit_always")
            mw = i.output if lifted else i.aei
            self.lines["balancing_energy", i.hour] += rounded((mw - i.dam.energy_mw) * i.price * i.w)
            self.lines["rra", i.hour] += self.rra(i)
            if any(j.row and j.row.event for j in self.clock[max(n - tail, 0) : n + 1]):
                self.lines["supplemental_event", i.hour] += max(0, self.net_cost(i))
            elif i.committed:
                floored["rt_bpcg", calendar.day_of(i.start)] += self.net_cost(i)
            about = (
                self.bids["DAM", i.hour],
                self.resource.kind == "storage" and calendar.day_of(i.start) >= dt.date(2020, 8, 26),
            )
            if any(getattr(i.dam, name) for name in ("energy_mw", *PRODUCTS)) and self.eligible(i, *about):
                floored["damap_lrr" if i.row.oom == "local_reliability" else "damap", i.hour] += self.margin(i, *about)
        for start in self.starts:
            if start.market != "DAM":
                self.real_time_start(start, floored)
        return {**self.lines, **{key: max(0, value) for key, value in floored.items()}}


def expected_lines(tables, parameters):
    """Each line that is not zero, by resource, settlement, and hour or day."""
    return {
        (resource["resource"], *key): rounded(value)
        for resource in tables["resources"]
        for key, value in Oracle(tables, resource, parameters).settle().items()
        if rounded(value)
    }
