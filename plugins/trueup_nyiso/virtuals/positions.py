"""A participant's position in a zone, and the price components that it is settled at."""

from trueup.plugin import HOUR, Entity, Lookup, Row, Steps, Value, total, where
from trueup_nyiso.components import energy_prices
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


positions.include(energy_prices())
