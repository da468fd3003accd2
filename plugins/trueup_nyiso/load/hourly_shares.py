"""What loads pay each hour toward regulation, reserves, black start and the residuals. They differ only in the cost."""

from collections.abc import Sequence

from trueup.plugin import (
    DAY,
    HOUR,
    Details,
    Lines,
    Lookup,
    Plugin,
    Row,
    Settlement,
    Summary,
    Value,
    Variant,
    allocate,
    any_of,
    cents,
    first_of,
    not_settled,
    require,
    where,
    words,
)
from trueup_nyiso.load.determinants import LOAD, metering
from trueup_nyiso.sources import SINCE_RTD, VENDORS_MODULE
from trueup_nyiso.tables import LOAD_METERS, MARKET_COSTS
from trueup_nyiso.whole_market import IS_WHOLE_MARKET


def _hourly_share(name: str, title: str, pays_for: str, *, pool: Sequence[str] = (), reading: str = "") -> Plugin:
    """With a `pool` of settlements, the cost can also be worked out from a whole market's inputs."""
    or_else = f", or with the whole market in the input, of the lines of {', '.join(pool)}" if pool else ""
    settlement = Settlement(
        name,
        title,
        entity=LOAD,
        per=HOUR,
        uses=[metering, Lookup("cost", MARKET_COSTS, where={"charge": name})],
        needs=[LOAD_METERS] if pool else [LOAD_METERS, MARKET_COSTS],
        every_hour_of=DAY,
        doc=f"Charges loads for {pays_for}, in proportion to the hour's withdrawals: their share of the cost that "
        f"NYISO gives{or_else}.",
        readings=[reading] if reading else [],
    )
    uses = (IS_WHOLE_MARKET, Lines("paid", pool, per=HOUR)) if pool else ()
    standard = settlement.variant("standard", effective=SINCE_RTD, basis="assumed", source=VENDORS_MODULE, uses=uses)
    no_cost = f"needs the day's rows for {name} in market_costs"

    @standard.step(per=DAY)
    def is_cost_given(cost: Row) -> Value:
        """Whether market_costs has rows for this charge on the day."""
        return any_of(cost.exists, per=DAY)

    @standard.step(unit="$")
    def share_of_given_cost(cost: Row, withdrawn_mwh: Value) -> Value:
        is_within_market = withdrawn_mwh <= cost.market_mwh
        cause = "market_mwh in market_costs is less than what this load alone withdrew"
        market_mwh = require(
            cost.market_mwh, is_within_market, cause, "Give the MWh of all the loads that share the cost."
        )
        return where(withdrawn_mwh > 0, cents(cost.amount * withdrawn_mwh / market_mwh), 0)

    if pool:
        _share_the_markets_own(standard, no_cost)
    else:

        @standard.step(unit="$")
        def amount(is_cost_given: Value, share_of_given_cost: Value) -> Value:
            return -where(is_cost_given, share_of_given_cost, not_settled(no_cost))

    @standard.details
    def details(withdrawn_mwh: Value) -> Details:
        return Details(quantity=withdrawn_mwh)

    @standard.summary
    def summary(withdrawn_mwh: Value, is_cost_given: Value, cost: Row, amount: Value) -> Summary:
        values = {"mwh": withdrawn_mwh, "amount": amount, "market": cost.market_mwh, "cost": cost.amount}
        of_given = (
            "Withdrew {mwh} MWh of the market's {market}. That share of the hour's cost of {cost:$} is {amount:paid}."
        )
        of_pool = "Withdrew {mwh} MWh. Its share, among all loads, of what suppliers were paid is {amount:paid}."
        return Summary(
            first_of(
                (withdrawn_mwh == 0, "The load withdrew nothing in this hour, so it has no share."),
                (is_cost_given, words(of_given, **values)),
                otherwise=words(of_pool, **values),
            ),
            table=[withdrawn_mwh, ("Market (MWh)", cost.market_mwh), ("Market's cost ($)", cost.amount), amount],
        )

    return Plugin(api=1, variants=[standard])


def _share_the_markets_own(standard: Variant, no_cost: str) -> None:
    @standard.step(unit="$")
    def pool(paid: Value) -> Value:
        """What the whole market's suppliers were paid for the hour."""
        return paid

    @standard.step(unit="$")
    def share_of_pool(pool: Value, withdrawn_mwh: Value) -> Value:
        """In proportion to withdrawals and rounded down. The cents left go to the largest remainders."""
        return where(withdrawn_mwh > 0, allocate(pool, withdrawn_mwh), 0)

    @standard.step(unit="$")
    def amount(is_cost_given: Value, share_of_given_cost: Value, whole_market: Value, share_of_pool: Value) -> Value:
        unknown = not_settled(f"{no_cost}; if the input holds the whole market, add --whole-market")
        return -where(is_cost_given, share_of_given_cost, where(whole_market, share_of_pool, unknown))

    @standard.notice(f"The pool of {standard.settlement.name} is below zero in some hour, and so is paid to the loads")
    def is_paid_to_loads(whole_market: Value, is_cost_given: Value, share_of_pool: Value) -> Value:
        return whole_market & ~is_cost_given & (share_of_pool < 0)


regulation_plugin = _hourly_share(
    "load_regulation",
    "Regulation charge on load",
    "regulation",
    pool=["dam_regulation", "balancing_regulation", "regulation_movement", "rra"],
)
reserves_plugin = _hourly_share(
    "load_reserves",
    "Operating reserves charge on load",
    "operating reserves",
    pool=["dam_reserves", "balancing_reserves"],
    reading="Exports share the cost of reserves too. A given market_mwh can include them, and a pool that is worked "
    "out from the whole market leaves them out.",
)
black_start_plugin = _hourly_share("load_black_start", "Black start charge on load", "black start service")
residuals_plugin = _hourly_share(
    "load_residuals",
    "Residuals on load",
    "what is left between all that NYISO collects and all that it pays",
    reading="NYISO has five residuals, which we take as one sum.",
)
