"""Random step graphs, on a hundred days of random activity."""

import datetime as dt
import random

import polars as pl

from tests.support.sites import CALLS, SITES, TRIPS, USAGE, parameter, rule
from trueup import (
    ACTIVITY,
    DAY,
    HOUR,
    MONTH,
    Days,
    Entity,
    Lookup,
    Window,
    allocate,
    any_of,
    at,
    calendar,
    end_of,
    market_total,
    maximum,
    minimum,
    nearby,
    run_end,
    scan,
    start_of,
    total,
    where,
)

FIRST, LAST = dt.date(2023, 9, 10), dt.date(2023, 12, 20)
PERIODS = [HOUR, DAY, MONTH]
SITE = Entity("site", register=SITES, activity=[USAGE, TRIPS, CALLS], carried=[TRIPS])
RATE = parameter("test.rate", (2, Days(None, "2023-10-31")), (3, Days("2023-11-01")))
NAMES = ["MILL", "FORGE", "KILN"]


def random_inputs(seed):
    """Sites that run for hours or for days on end, with silent stretches between."""
    chance = random.Random(seed)
    usage, events = [], {"trips": [], "calls": []}
    for site in NAMES:
        hour = calendar.day_start(FIRST)
        while hour < calendar.day_end(LAST):
            hours, mwh = chance.choice([1, 3, 20, 130]), chance.choice([None, 0, 1, 2, 7])
            for _ in range(hours):
                if mwh is not None:
                    usage.append((site, calendar.iso(hour), mwh))
                    if chance.random() < 0.05:
                        event = site, calendar.iso(hour + 600), chance.randrange(1, 120)
                        events[chance.choice(list(events))].append(event)
                hour += calendar.HOUR
    return {
        "sites": pl.DataFrame({"site": NAMES, "participant": "ACME", "fee": [1, 30, 90]}),
        "usage": pl.DataFrame(usage, ["site", "hour_beginning", "mwh"], orient="row"),
        **{name: pl.DataFrame(rows, ["site", "at", "cost"], orient="row") for name, rows in events.items()},
    }


class Formula:
    """Draws one formula. Each method gives a value of exactly the grain `per`."""

    def __init__(self, seed, usage, event, sites, rate):
        self.chance, self.event, self.sites, self.rate = random.Random(seed), event, sites, rate
        self.mwh = where(usage.exists, usage.mwh, 0)

    def hours(self):
        return self.chance.choice([1, 5, 30, 75, 200, self.sites.fee])

    def time(self, per, depth):
        edge = self.chance.choice([start_of, end_of])(self.chance.choice(PERIODS[PERIODS.index(per) :]))
        here = start_of(per) + (edge - start_of(per))
        if depth and self.chance.random() < 0.4:
            condition = self.number(self.chance.choice([HOUR, DAY]), depth - 1) > 0
            return run_end(condition, since=start_of(per), until=here + self.hours())
        return here + self.hours() * self.chance.choice([-1, 0, 1])

    def number(self, per, depth):
        if depth == 0:
            return self.leaf(per)
        moves = [self.arithmetic, self.elsewhere, self.window, self.coarser, self.carried, self.of_the_market]
        moves += [self.neighbours, self.from_events] if per is HOUR else [self.summed, self.booked]
        return self.chance.choice(moves)(per, depth - 1)

    def leaf(self, per):
        if self.chance.random() < 0.3:
            return total(self.event.cost * self.mwh, per=per)
        return self.mwh * self.rate if per is HOUR else total(self.mwh, per=per)

    def arithmetic(self, per, depth):
        a, b = self.number(per, depth), self.number(per, depth)
        return self.chance.choice([a + b, a - b, maximum(a, b), where(a > b, a, 1)])

    def carried(self, per, depth):
        value, reset = self.number(per, depth), self.chance.choice([None, MONTH, ACTIVITY, *[DAY] * (per is not MONTH)])
        return scan(lambda previous: minimum(previous + value, 50), start=self.sites.fee, reset=reset)

    def of_the_market(self, per, depth):
        value = self.number(per, depth)
        return self.chance.choice([market_total(value), allocate(7, abs(value) + 1) * 1])  # a product has no unit

    def coarser(self, per, depth):
        return self.leaf(per) + self.number(self.chance.choice(PERIODS[PERIODS.index(per) :]), depth)

    def summed(self, per, depth):
        terms = self.number(self.chance.choice(PERIODS[: PERIODS.index(per)]), depth)
        return total(terms, per=per) + where(any_of(terms > 3, per=per), 1, 0)

    def booked(self, per, depth):
        stop = run_end(self.mwh > 0, since=start_of(HOUR), until=start_of(HOUR) + self.hours())
        return total(self.number(HOUR, depth), per=per, on=maximum(start_of(HOUR), stop - 1))

    def elsewhere(self, per, depth):
        return at(self.number(self.chance.choice(PERIODS), depth), self.time(per, depth), otherwise=-1)

    def from_events(self, per, depth):
        return total(at(self.number(HOUR, depth), self.event.at + self.event.cost, otherwise=-1), per=per)

    def window(self, per, depth):
        over, begin = self.chance.choice([HOUR, DAY]), self.time(per, depth)
        window = Window(over, begin, begin + self.chance.choice([1, 30]))
        return window.total(window.see(self.number(self.chance.choice(PERIODS[PERIODS.index(over) :]), depth)))

    def neighbours(self, per, depth):
        before, after = (self.chance.choice([0, 2, 70]) for _ in range(2))
        return where(nearby(self.number(HOUR, depth) > 6, before=before, after=after), 1, 2)


def random_rule(name, seed):
    """A variant with a random amount, and a random step that has a bill code."""
    chance = random.Random(seed)
    per, events = chance.choice([HOUR, DAY, DAY, MONTH]), Lookup("event", chance.choice([TRIPS, CALLS]))

    def step(number, depth):
        return lambda usage, event, sites, rate: (
            Formula(f"{seed} {number}", usage, event, sites, rate).number(per, depth) + 1
        )

    variant = rule(name, per, [USAGE, events, SITES, RATE], SITE, amount=step(0, chance.choice([1, 2, 3])))
    variant.step(name="memo", code=f"9{seed}")(step(1, 1))
    return variant
