"""What loads pay toward the guarantees that suppliers received."""

import datetime as dt
from fractions import Fraction

from trueup.plugin import DAY, Book, Dated, Line, MissingError, NotSettledError, Parameter, Plugin, Settlement, allocate
from trueup_nyiso.load.determinants import LOAD, meters_of_day
from trueup_nyiso.sources import SINCE_RTD
from trueup_nyiso.tables import LOAD_METERS, LOAD_SCHEDULES, LOADS, UPLIFT_POOLS
from trueup_nyiso.whole_market import IS_WHOLE_MARKET

ZERO = Fraction(0)
_NOBODY_TO_PAY = "needs a load that withdrew energy, to share the day's pool"
RECOVERED = Parameter(
    "recovery.settlements",
    "The settlements whose lines make up the pool, where the input holds the whole market.",
    lists_settlements=True,
    values=[
        Dated(
            ["dam_bpcg", "damap", "rt_bpcg", "supplemental_event", "underforecast_uplift"],
            source="OATT 6.1.10 and 6.1.12, by third parties' accounts",
            basis="secondary",
        )
    ],
)

uplift_recovery = Settlement(
    "uplift_recovery",
    "Recovery of guarantees from load",
    entity=LOAD,
    per=DAY,
    uses=[LOAD_METERS, LOAD_SCHEDULES, UPLIFT_POOLS, IS_WHOLE_MARKET, RECOVERED],
    needs=[LOAD_METERS],
    doc="Charges loads for the guarantees, in proportion to the day's withdrawals: their share of the pools that NYISO "
    "gives, or with the whole market in the input, of the lines that trueup settles.",
    readings=[
        "NYISO shares some pools by the hour or by locality, and bills exports too. We share by the day across the "
        "whole state, and leave out the local costs, damap_lrr and mob."
    ],
)
standard = uplift_recovery.variant(
    "standard", effective=SINCE_RTD, basis="assumed", source="OATT 6.1.10 and 6.1.12, by third parties' accounts"
)


@standard.plain()
def lines(book: Book, day: dt.date) -> list[Line]:
    """Each load that has a meter or a schedule on the day."""
    active = [
        Line(load.participant, load.load, day)
        for load in book.rows(LOADS)
        if book.rows(LOAD_METERS, load=load.load, day=day) or book.rows(LOAD_SCHEDULES, load=load.load, day=day)
    ]
    if book.rows(UPLIFT_POOLS, day=day):
        return active
    is_whole_market = book.parameter(IS_WHOLE_MARKET)
    if is_whole_market and not active:
        raise NotSettledError(_NOBODY_TO_PAY)
    if active and not is_whole_market:
        raise NotSettledError(
            "needs the day's rows in uplift_pools; if the input holds the whole market, add --whole-market"
        )
    return active


@standard.plain(unit="MWh", formula="Σ max(0, mwh) over the day's hours")
def withdrawn_mwh(book: Book, line: Line) -> Fraction:
    return sum((max(ZERO, meter.mwh) for meter in meters_of_day(book, line.entity, line.day)), ZERO)


@standard.plain(unit="$", formula="¢(amount × withdrawn_mwh / market_mwh)")
def share_of_given_pool(book: Book, line: Line, name: str) -> Fraction:
    given = book.row(UPLIFT_POOLS, day=line.day, pool=name)
    if withdrawn_mwh(book, line) > given.market_mwh and not book.assumes_complete:
        cause = f"market_mwh of the pool {name} on {line.day} is less than what the load {line.entity} alone withdrew"
        raise MissingError(cause, "Give the MWh of all the loads that share the pool.", UPLIFT_POOLS)
    return book.round(given.amount * withdrawn_mwh(book, line) / given.market_mwh)


@standard.plain(unit="$", formula="Σ the day's lines that are recovered")
def pool(book: Book, day: dt.date) -> Fraction:
    """What the whole market was paid. The under-forecast uplift is a charge, so it lessens the pool."""
    paid = sum((line.amount for name in book.parameter(RECOVERED) for line in book.rows(name, day=day)), ZERO)
    if paid < 0:
        book.notice(f"The pool of uplift_recovery is below zero on {day}, so it is paid to the loads")
    return paid


@standard.plain(unit="$")
def shares_of_pool(book: Book, day: dt.date) -> dict[str, Fraction]:
    """In proportion to withdrawals and rounded down. The cents left go to the largest remainders."""
    withdrawals = {line.entity: withdrawn_mwh(book, line) for line in lines(book, day)}
    if not any(withdrawals.values()):
        raise NotSettledError(_NOBODY_TO_PAY)
    return allocate(pool(book, day), withdrawals)


@standard.plain(unit="$")
def share(book: Book, line: Line) -> Fraction:
    """The load's share of each pool that uplift_pools gives for the day, or else of the whole market's."""
    if given := book.rows(UPLIFT_POOLS, day=line.day):
        return sum((share_of_given_pool(book, line, row.pool) for row in given), ZERO)
    return shares_of_pool(book, line.day)[line.entity]


@standard.plain(unit="$", formula="−share")
def amount(book: Book, line: Line) -> Fraction:
    return -share(book, line)


plugin = Plugin(api=1, variants=[standard])
