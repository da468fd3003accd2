"""What loads pay toward the guarantees that suppliers received."""

from trueup.plugin import (
    DAY,
    Dated,
    Details,
    Lines,
    Lookup,
    Parameter,
    Plugin,
    Row,
    Settlement,
    Summary,
    Value,
    allocate,
    any_of,
    cents,
    first_of,
    market_total,
    not_settled,
    require,
    total,
    where,
    words,
)
from trueup_nyiso.load.determinants import LOAD, metering
from trueup_nyiso.sources import SINCE_RTD
from trueup_nyiso.tables import LOAD_METERS, UPLIFT_POOLS
from trueup_nyiso.whole_market import IS_WHOLE_MARKET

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
    uses=[metering, Lookup("given", UPLIFT_POOLS), IS_WHOLE_MARKET, Lines("recovered", RECOVERED, per=DAY)],
    needs=[LOAD_METERS],
    every_hour_of=DAY,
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


@standard.step(unit="MWh")
def day_mwh(withdrawn_mwh: Value) -> Value:
    """What the load withdrew in the day."""
    return total(withdrawn_mwh, per=DAY)


@standard.step(per=DAY)
def are_pools_given(given: Row) -> Value:
    """Whether uplift_pools has rows for the day."""
    return any_of(given.exists, per=DAY)


@standard.step(unit="$")
def share_of_given_pools(given: Row, day_mwh: Value) -> Value:
    """The share of each pool is rounded by itself."""
    cause, fix = (
        "market_mwh is less than what one load alone withdrew",
        "Give the MWh of all the loads that share the pool.",
    )
    market_mwh = require(given.market_mwh, day_mwh <= given.market_mwh, cause, fix)
    return total(cents(given.amount * day_mwh / market_mwh), per=DAY)


@standard.step(unit="$")
def pool(recovered: Value) -> Value:
    """What the whole market was paid. The under-forecast uplift is a charge, so it lessens the pool."""
    return recovered


@standard.step(unit="$")
def share_of_pool(pool: Value, day_mwh: Value) -> Value:
    """In proportion to withdrawals and rounded down. The cents left go to the largest remainders."""
    nobody = not_settled("needs a load that withdrew energy, to share the day's pool")
    return where(market_total(day_mwh) > 0, allocate(pool, day_mwh), nobody)


@standard.step(unit="$")
def amount(are_pools_given: Value, share_of_given_pools: Value, whole_market: Value, share_of_pool: Value) -> Value:
    unknown = not_settled(
        "needs the day's rows in uplift_pools; if the input holds the whole market, add --whole-market"
    )
    return -where(are_pools_given, share_of_given_pools, where(whole_market, share_of_pool, unknown))


@standard.notice("The pool of uplift_recovery is below zero, and so is paid to the loads")
def is_paid_to_loads(whole_market: Value, are_pools_given: Value, pool: Value) -> Value:
    return whole_market & ~are_pools_given & (pool < 0)


@standard.details
def details(day_mwh: Value) -> Details:
    return Details(quantity=day_mwh)


@standard.summary
def summary(day_mwh: Value, are_pools_given: Value, given: Row, amount: Value) -> Summary:
    values = {"mwh": day_mwh, "amount": amount, "pools": total(given.amount, per=DAY)}
    of_given = "Withdrew {mwh} MWh in the day. Its share of the {pools:$} of guarantees is {amount:paid}."
    of_own = "Withdrew {mwh} MWh in the day. Its share, among all loads, of the day's guarantees is {amount:paid}."
    return Summary(
        first_of(
            (day_mwh == 0, "The load withdrew nothing on this day, so it has no share."),
            (are_pools_given, words(of_given, **values)),
            otherwise=words(of_own, **values),
        ),
        table=[("Withdrawn (MWh)", day_mwh), amount],
    )


plugin = Plugin(api=1, variants=[standard])
