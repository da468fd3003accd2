"""Sales and purchases in the capacity auctions."""

from trueup.plugin import (
    MONTH,
    Entity,
    Lookup,
    Plugin,
    Row,
    Settlement,
    Summary,
    Value,
    cents,
    count,
    total,
    where,
    words,
)
from trueup_nyiso.sources import OUR_READING, SINCE_RTD
from trueup_nyiso.tables import CAPACITY_TRADES

capacity_auction = Settlement(
    "capacity_auction",
    "Capacity auction sales and purchases",
    entity=Entity("locality"),
    per=MONTH,
    uses=[Lookup("trade", CAPACITY_TRADES)],
    doc="Pays for the capacity that a participant sold in a locality's strip, monthly and spot auctions, and charges "
    "for what it bought. A month is settled when the range holds its first day.",
    readings=["Each trade is settled at its own price, and rounded to the cent before the trades are added."],
)
standard = capacity_auction.variant("standard", effective=SINCE_RTD, basis="assumed", source=OUR_READING)


@standard.step(unit="$")
def trade_value(trade: Row) -> Value:
    """The price is for a kW, of which a MW has 1000."""
    return cents(1000 * trade.mw * trade.price)


@standard.step(unit="$")
def trade_amount(trade: Row, trade_value: Value) -> Value:
    """A sale is paid, and a purchase is charged."""
    return where(trade.side == "sell", trade_value, -trade_value)


@standard.step(unit="$")
def amount(trade_amount: Value) -> Value:
    return total(trade_amount, per=MONTH)


@standard.summary
def summary(trade: Row, trade_amount: Value, amount: Value) -> Summary:
    sold, bought = (total(where(trade.side == side, trade.mw, 0), per=MONTH) for side in ("sell", "buy"))
    return Summary(
        words(
            "Sold {sold} MW and bought {bought} MW of capacity in {trades:trade}, which come to {amount:paid}.",
            sold=sold,
            bought=bought,
            trades=count(trade.exists, per=MONTH),
            amount=amount,
        ),
        table=[("Auction", trade.auction), ("Side", trade.side), ("MW", trade.mw), trade.price, trade_amount],
    )


plugin = Plugin(api=1, variants=[standard])
