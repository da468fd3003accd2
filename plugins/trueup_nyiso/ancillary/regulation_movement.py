"""Regulation movement."""

from trueup.plugin import (
    HOUR,
    INTERVAL,
    Days,
    Plugin,
    Row,
    Settlement,
    Summary,
    Value,
    cents,
    priced,
    total,
    where,
    words,
)
from trueup_nyiso.ancillary.readings import AS_IN_THE_GUARANTEE
from trueup_nyiso.determinants import DISPATCH, RESOURCE, supplier
from trueup_nyiso.sources import MOVEMENT_FILING, ROUNDING, SUPPLIER_PAYMENTS
from trueup_nyiso.tables import RT_ANCILLARY_PRICES

regulation_movement = Settlement(
    "regulation_movement",
    "Regulation movement",
    entity=RESOURCE,
    per=HOUR,
    uses=[supplier],
    needs=[*DISPATCH, RT_ANCILLARY_PRICES],
    doc="Pays each MW that a regulating resource was told to move the movement price in its zone. The price is for a "
    "MW, so the interval's length plays no part.",
    readings=[AS_IN_THE_GUARANTEE, ROUNDING],
)
standard = regulation_movement.variant(
    "standard", effective=Days("2013-06-26"), basis="stated", source=f"{SUPPLIER_PAYMENTS}; {MOVEMENT_FILING}"
)


@standard.step(
    per=INTERVAL,
    unit="MW",
    reading="NYISO's slides show no performance factor. It is 1 unless reg_performance is given, and the line is "
    "then an upper bound.",
)
def performed_mw(movement_mw: Value, rt: Row) -> Value:
    """The movement, scaled by how well the resource followed it."""
    return priced(movement_mw, rt.reg_performance)


@standard.step(per=INTERVAL, unit="$")
def interval_amount(performed_mw: Value, rt_ancillary: Row) -> Value:
    return cents(priced(performed_mw, rt_ancillary.reg_movement))


@standard.step(unit="$")
def amount(interval_amount: Value) -> Value:
    return total(interval_amount, per=HOUR)


@standard.summary
def summary(movement_mw: Value, rt: Row, rt_ancillary: Row, interval_amount: Value, amount: Value) -> Summary:
    moved_mw = total(movement_mw, per=HOUR)
    moved = words(
        "Told to move {mw} MW in all while regulating. At each interval's movement price, that comes to {amount:paid}.",
        mw=moved_mw,
        amount=amount,
    )
    return Summary(
        where(moved_mw == 0, "The resource had no regulation movement in this hour.", moved),
        table=[movement_mw, ("Performance", rt.reg_performance), rt_ancillary.reg_movement, interval_amount],
    )


plugin = Plugin(api=1, variants=[standard])
