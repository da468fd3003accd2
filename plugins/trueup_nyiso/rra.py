"""The regulation revenue adjustment."""

from collections.abc import Callable

from trueup.plugin import (
    HOUR,
    INTERVAL,
    Curve,
    Dated,
    Parameter,
    Plugin,
    Row,
    Settlement,
    Summary,
    Value,
    any_of,
    cents,
    count,
    first_of,
    maximum,
    minimum,
    total,
    where,
    words,
)
from trueup_nyiso.curves import CURVE_READING
from trueup_nyiso.determinants import DISPATCH, RESOURCE, supplier
from trueup_nyiso.sources import REGULATION, ROUNDING, SINCE_RTD, slide
from trueup_nyiso.tables import BIDS

REFERENCE_MARGIN = Parameter(
    "rra.reference_margin",
    "How far a block's price may lie from its reference price.",
    unit="$/MWh",
    minimum=0,
    values=[Dated(100, source=REGULATION, basis="stated")],
)

rra = Settlement(
    "rra",
    "Regulation revenue adjustment",
    entity=RESOURCE,
    per=HOUR,
    uses=[supplier, REFERENCE_MARGIN],
    needs=[*DISPATCH, BIDS],
    doc="Settles the energy that a regulating unit moved away from its base point at its bid, in place of the price. "
    "It may be a payment or a charge.",
    readings=[ROUNDING, CURVE_READING],
)
standard = rra.variant("standard", effective=SINCE_RTD, basis="assumed", source=REGULATION)

_AGAINST_THE_SIGNAL = "A unit that moved against the signal gets nothing."

_UP = slide(REGULATION, "Settlement Algorithm – Type 1 (Regulating Up)")
_DOWN = slide(REGULATION, "Settlement Algorithm – Type 2 (Regulating Down)")


def _held(name: str, bid: Row, limit: Callable[[Value, Value], Value]) -> Curve:
    """A bid with each price that has a reference passed through `limit`."""
    points = zip(bid.numbered("price"), bid.numbered("reference"), strict=True)
    prices = [where(reference.given, limit(price, reference), price) for price, reference in points]
    return Curve(name, bid.min_gen_mw, bid.numbered("mw"), prices)


@standard.step(per=INTERVAL, unit="MW", reading=_AGAINST_THE_SIGNAL)
def top_mw(basepoint_mw: Value, adjusted_mw: Value, rt: Row) -> Value:
    """How far up the unit followed the signal."""
    return maximum(basepoint_mw, minimum(adjusted_mw, rt.agc_basepoint_mw))


@standard.step(per=INTERVAL, unit="MW", reading=_AGAINST_THE_SIGNAL)
def low_mw(basepoint_mw: Value, adjusted_mw: Value, rt: Row) -> Value:
    """How far down the unit followed the signal."""
    return minimum(basepoint_mw, maximum(adjusted_mw, rt.agc_basepoint_mw))


@standard.step(per=INTERVAL, unit="$", label="RTD RRA, regulating up ($)", source=_UP)
def up(rt_bid: Row, reference_margin: Value, basepoint_mw: Value, top_mw: Value, rt_price: Row, weight: Value) -> Value:
    """The bid cost of the extra energy less its revenue. No block is priced above its reference plus the margin."""
    bid = _held("capped rt_bid curve", rt_bid, lambda price, reference: minimum(price, reference + reference_margin))
    return cents((bid.area(basepoint_mw, top_mw) - rt_price.lbmp * (top_mw - basepoint_mw)) * weight)


@standard.step(per=INTERVAL, unit="$", label="RTD RRA, regulating down ($)", source=_DOWN)
def down(
    rt_bid: Row, reference_margin: Value, basepoint_mw: Value, low_mw: Value, rt_price: Row, weight: Value
) -> Value:
    """The revenue forgone less the bid cost saved. No block is priced below its reference less the margin."""
    bid = _held("floored rt_bid curve", rt_bid, lambda price, reference: maximum(price, reference - reference_margin))
    return -cents((bid.area(low_mw, basepoint_mw) - rt_price.lbmp * (basepoint_mw - low_mw)) * weight)


@standard.step(per=INTERVAL, unit="$", label="RTD RRA: Gen ($)", source=slide(REGULATION, "Settlement Eligibility"))
def interval_amount(rt: Row, basepoint_mw: Value, up: Value, down: Value) -> Value:
    moved = first_of((rt.agc_basepoint_mw > basepoint_mw, up), (rt.agc_basepoint_mw < basepoint_mw, down), otherwise=0)
    return where(rt.reg_mw > 0, moved, 0)


@standard.step(unit="$", label="Hr RRA: Gen ($)")
def amount(interval_amount: Value) -> Value:
    return total(interval_amount, per=HOUR)


@standard.summary
def summary(
    rt: Row, basepoint_mw: Value, adjusted_mw: Value, rt_price: Row, interval_amount: Value, amount: Value
) -> Summary:
    moved = words(
        "Regulation moved the unit off its base point in {moved:interval}. Pricing that energy at its bid, in place "
        "of the real-time price, comes to {amount:paid}.",
        moved=count((rt.reg_mw > 0) & (rt.agc_basepoint_mw != basepoint_mw), per=HOUR),
        amount=amount,
    )
    return Summary(
        where(any_of(rt.reg_mw > 0, per=HOUR), moved, "The unit was not regulating in this hour."),
        table=[basepoint_mw, rt.agc_basepoint_mw, adjusted_mw, rt_price.lbmp, interval_amount],
    )


plugin = Plugin(api=1, variants=[standard])
