"""Balancing energy."""

from trueup.plugin import (
    HOUR,
    INTERVAL,
    Dated,
    Details,
    Parameter,
    Plugin,
    Row,
    Settlement,
    Summary,
    Value,
    any_of,
    cents,
    mean,
    total,
    where,
    words,
)
from trueup_nyiso.determinants import DISPATCH, RESOURCE, supplier
from trueup_nyiso.sources import REGULATION, ROUNDING, SINCE_RTD
from trueup_nyiso.tables import DAM_SCHEDULES

LIMIT_ALWAYS = Parameter(
    "energy.limit_always",
    "Whether balancing energy keeps the energy limit at a negative price and in a pick-up.",
    values=[Dated(False, source="our reading, as NYISO's slides cover neither case")],
    other_readings=[True],
)

balancing_energy = Settlement(
    "balancing_energy",
    "Balancing energy",
    entity=RESOURCE,
    per=HOUR,
    uses=[supplier, LIMIT_ALWAYS],
    needs=[*DISPATCH, DAM_SCHEDULES],
    doc="Settles the difference between output and the day-ahead schedule at real-time prices.",
    readings=[ROUNDING],
)
standard = balancing_energy.variant("standard", effective=SINCE_RTD, basis="assumed", source=REGULATION)


@standard.step(
    per=INTERVAL,
    unit="MW",
    reading="The energy limit is lifted at a negative price, where it would make over-generation free, and in a "
    "pick-up that NYISO called, where it would leave it unpaid. energy.limit_always keeps it.",
)
def settled_mw(injection_mw: Value, adjusted_mw: Value, rt: Row, rt_price: Row, limit_always: Value) -> Value:
    """The output that is settled."""
    return where(~limit_always & ((rt_price.lbmp < 0) | rt.event), adjusted_mw, injection_mw)


@standard.step(per=INTERVAL, unit="$", label="RTD Total BalMkt Stlmnt: Gen ($)")
def interval_amount(settled_mw: Value, schedule_mw: Value, rt_price: Row, weight: Value) -> Value:
    return cents((settled_mw - schedule_mw) * rt_price.lbmp * weight)


@standard.step(unit="$", label="Hr Total BalMkt Stlmnt: Gen ($)")
def amount(interval_amount: Value) -> Value:
    return total(interval_amount, per=HOUR)


@standard.details
def details(
    settled_mw: Value, schedule_mw: Value, adjusted_mw: Value, meter: Row, rt_price: Row, weight: Value
) -> Details:
    mwh = (settled_mw - schedule_mw) * weight
    return Details(
        quantity=mwh,
        loss=cents(rt_price.loss * mwh),
        congestion=cents(-rt_price.congestion * mwh),
        metered=where(meter.exists, meter.mwh, total(adjusted_mw * weight, per=HOUR)),
    )


@standard.summary
def summary(
    settled_mw: Value,
    schedule_mw: Value,
    adjusted_mw: Value,
    rt_price: Row,
    weight: Value,
    interval_amount: Value,
    amount: Value,
) -> Summary:
    output = total(settled_mw * weight, per=HOUR)
    return Summary(
        where(
            any_of(settled_mw != schedule_mw, per=HOUR),
            words(
                "Settled on {output} MWh against a day-ahead schedule of {schedule} MW. At real-time prices averaging "
                "{price:$}/MWh, the differences come to {amount:paid}.",
                output=output,
                schedule=schedule_mw,
                price=mean(rt_price.lbmp, per=HOUR, weight=weight),
                amount=amount,
            ),
            words("Output did not differ from the day-ahead schedule of {schedule} MW.", schedule=schedule_mw),
        ),
        table=[schedule_mw, adjusted_mw, settled_mw, rt_price.lbmp, rt_price.seconds, interval_amount],
    )


plugin = Plugin(api=1, variants=[standard])
