"""The sentences and columns that several settlements' explanations share."""

from trueup.plugin import HOUR, Row, Summary, Value, mean, where, words


def charge_at_a_rate(mwh: Value, what: str, rate: Value, amount: Value) -> Summary:
    """`what` says which MWh are billed, such as "withdrawn"."""
    billed = words(
        "The {mwh} MWh {what}, at a rate of {rate:$}/MWh, come to {amount:paid}.",
        mwh=mwh,
        what=what,
        rate=rate,
        amount=amount,
    )
    return Summary(
        where(mwh == 0, f"No MWh were {what} in this hour, so there is nothing to charge.", billed),
        table=[("Billed (MWh)", mwh), ("Rate ($/MWh)", rate), amount],
    )


def hourly_dispatch(basepoint_mw: Value, adjusted_mw: Value, weight: Value) -> list[tuple[str, Value]]:
    """Each hour's average base point and output."""
    return [
        ("Hr Avg RTD Basepoint (MW)", mean(basepoint_mw, per=HOUR, weight=weight)),
        ("Hr Avg Gen Adjusted Energy (MW)", mean(adjusted_mw, per=HOUR, weight=weight)),
    ]


def reserve_mw(row: Row) -> Value:
    """All the reserves in a day-ahead or real-time schedule."""
    return row.spin10_mw + row.nsync10_mw + row.spin30_mw + row.nsync30_mw


def guarantee(costs: Value, start_ups: Value, revenue: Value, amount: Value, market: str) -> Value:
    """Bid costs against revenues, for the part of a day that a guarantee covers."""
    return words(
        "NYISO committed the unit {market}. Its bid costs of {costs:$} and start-up costs of {start_ups:$} {outcome} "
        "its revenue of {revenue:$}, so the guarantee comes to {amount:paid}.",
        market=market,
        costs=costs,
        start_ups=start_ups,
        outcome=where(amount > 0, "exceeded", "were covered by"),
        revenue=revenue,
        amount=amount,
    )
