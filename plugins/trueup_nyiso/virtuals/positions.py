"""A participant's position in a zone, and the price components that it is settled at."""

from trueup.plugin import HOUR, Entity, Lookup, Row, Steps, Value, total, where
from trueup_nyiso.tables import DAM_PRICES, RT_PRICES, VIRTUALS

WHOLE_MARKET = "NYCA"
"""The participant that holds the whole market's virtual trades, as NYISO publishes them."""

DAM_PRICE = Lookup("dam_price", DAM_PRICES, on={"location": "zone"})
RT_PRICE = Lookup("rt_price", RT_PRICES, on={"location": "zone"})
POSITION = Entity("zone", clock=RT_PRICE, aggregates=[WHOLE_MARKET])

positions = Steps(uses=[VIRTUALS, DAM_PRICE, RT_PRICE])


@positions.step(per=HOUR, unit="MW", label="Hr DAM VSupply Energy (MW)")
def supply_mw(virtuals: Row) -> Value:
    """The virtual supply that cleared."""
    return total(where(virtuals.side == "supply", virtuals.mw, 0), per=HOUR)


@positions.step(per=HOUR, unit="MW", label="Hr DAM VLoad Energy (MW)")
def load_mw(virtuals: Row) -> Value:
    """The virtual load that cleared."""
    return total(where(virtuals.side == "load", virtuals.mw, 0), per=HOUR)


@positions.step(unit="$/MWh", label="Hr DAM Energy Price ($/MWh)")
def dam_energy_price(dam_price: Row) -> Value:
    """The day-ahead price without its losses and congestion."""
    return dam_price.lbmp - dam_price.loss + dam_price.congestion


@positions.step(unit="$/MWh", label="RTD RT Energy Price ($/MWh)")
def rt_energy_price(rt_price: Row) -> Value:
    """The real-time price without its losses and congestion."""
    return rt_price.lbmp - rt_price.loss + rt_price.congestion
