"""Bid curves."""

from trueup.plugin import Curve, Row, Value, cents, maximum, minimum, where

CURVE_READING = (
    "A bid's last price goes on above its last point. Its first goes on below minimum generation only if that is "
    "zero or less, as for storage. A bid with no points has no area, and a block of no width still counts as a "
    "first or last price, and for the economic operating point."
)


def curve(bid: Row) -> Curve:
    """A bid's blocks, from its minimum generation up."""
    return Curve(f"{bid} curve", bid.min_gen_mw, bid.numbered("mw"), bid.numbered("price"))


def full_cost(bid: Row, low: Value, high: Value) -> Value:
    """The cost in $/h from `low` to `high`: the blocks, and that stretch's share of the minimum generation cost."""
    overlap = minimum(high, bid.min_gen_mw) - maximum(low, 0)
    return curve(bid).area(low, high) + where(overlap > 0, cents(bid.min_gen_cost * overlap / bid.min_gen_mw), 0)
