"""How a line of margin assurance is told."""

from types import SimpleNamespace

from trueup.plugin import HOUR, Other, Row, Steps, Summary, Value, any_of, count, first_of, mean, total, where, words

steps = Steps()


def margin_assured(
    damap: Other | SimpleNamespace,
    is_billed_here: Value,
    schedule_mw: Value,
    basepoint_mw: Value,
    adjusted_mw: Value,
    rt_price: Row,
    amount: Value,
) -> Summary:
    """`is_billed_here` marks the intervals of this line, as damap and damap_lrr divide the hour between them."""
    counts = damap.eligible & is_billed_here
    margin, is_held = where(counts, damap.interval_amount, 0), counts & damap.short
    values = {
        "held": mean(basepoint_mw, per=HOUR, weight=where(is_held, rt_price.seconds, 0)),
        "schedule": schedule_mw,
        "intervals": count(margin != 0, per=HOUR),
        "amount": amount,
    }
    held = (
        "Held at an average of {held} MW against a day-ahead schedule of {schedule} MW, when keeping to the schedule "
        "would have paid better. The margin lost in {intervals:interval} was {amount:$}."
    )
    ancillary = (
        "Dispatched away from its day-ahead schedule for reserves or regulation. The margin lost in "
        "{intervals:interval} was {amount:$}."
    )
    lost_on_energy = total(where(is_held, damap.energy_rate, 0), per=HOUR) > 0
    return Summary(
        where(lost_on_energy, words(held, **values), words(ancillary, **values)),
        if_zero=first_of(
            (~any_of(damap.eligible, per=HOUR), "No interval of this hour was eligible for margin assurance."),
            (~any_of(counts, per=HOUR), "The eligible intervals of this hour belong to the other margin assurance."),
            otherwise=words("Over the hour, no margin was lost on the day-ahead schedule of {schedule} MW.", **values),
        ),
        table=[
            schedule_mw,
            basepoint_mw,
            adjusted_mw,
            rt_price.lbmp,
            ("RTD DAM MargAsrc Bid Cost ($/hr)", where(is_held, damap.bid_cost, 0)),
            ("RTD DAM MargAsrc: Total ($)", margin),
        ],
        chart=True,
    )


@steps.summary
def summary(
    eligible: Value,
    for_local_reliability: Value,
    short: Value,
    energy_rate: Value,
    bid_cost: Value,
    interval_amount: Value,
    schedule_mw: Value,
    basepoint_mw: Value,
    adjusted_mw: Value,
    rt_price: Row,
    amount: Value,
) -> Summary:
    own = SimpleNamespace(
        eligible=eligible, short=short, energy_rate=energy_rate, bid_cost=bid_cost, interval_amount=interval_amount
    )
    return margin_assured(own, ~for_local_reliability, schedule_mw, basepoint_mw, adjusted_mw, rt_price, amount)
