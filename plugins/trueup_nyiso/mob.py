"""The minimum oil burn payment."""

from trueup.plugin import (
    DAY,
    Days,
    Lookup,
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
    total,
    where,
    words,
)
from trueup_nyiso.determinants import RESOURCE
from trueup_nyiso.sources import SUPPLIER_PAYMENTS, slide
from trueup_nyiso.tables import FUEL_SWITCHES, RESOURCES

mob = Settlement(
    "mob",
    "Margin restoration for minimum oil burn",
    entity=RESOURCE,
    per=DAY,
    daily_code=328,
    uses=[Lookup("resource", RESOURCES), Lookup("switch", FUEL_SWITCHES)],
    often_queried=True,
    doc="Repays the extra cost of burning an alternate fuel under local reliability rule I-R3 or I-R5. It was in the "
    "tariff by the middle of 2010.",
)
standard = mob.variant(
    "standard", effective=Days("2010-06-30"), basis="assumed", source=f"{SUPPLIER_PAYMENTS}; OATT Rate Schedule 1"
)

_ALGORITHM = slide(SUPPLIER_PAYMENTS, "LRR I-R3 & I-R5 Restoration", "Settlement Algorithm")


@standard.step(source=slide(SUPPLIER_PAYMENTS, "LRR I-R3 & I-R5 Restoration", "Settlement Eligibility"))
def eligible(resource: Row) -> Value:
    """The unit is registered for cost recovery, and is in New York City or on Long Island."""
    return resource.mob_registered & resource.zone.is_in(["N.Y.C.", "LONGIL"])


@standard.step(unit="$", label="Actual Cost ($)")
def actual_cost(switch: Row) -> Value:
    burned = cents(switch.fuel_mmbtu * (switch.fuel_price + switch.fuel_tax + switch.emission_cost))
    return switch.actual_cost.otherwise(burned)


@standard.step(unit="$", label="Margin Restoration MOB Credit ($)", source=_ALGORITHM)
def extra_cost(actual_cost: Value, switch: Row) -> Value:
    """Over the switches that start on the day."""
    return total(actual_cost - switch.avoided_cost, per=DAY)


@standard.step(unit="$", label="Day Marg Restor MOB Stlmnt ($)", source=_ALGORITHM)
def amount(eligible: Value, extra_cost: Value) -> Value:
    return where(eligible, maximum(0, extra_cost), 0)


@standard.summary
def summary(eligible: Value, actual_cost: Value, switch: Row, amount: Value) -> Summary:
    burned = words(
        "The alternate fuel of {switches:fuel change} cost {actual:$}, against {avoided:$} for the fuel that it "
        "replaced. The extra cost comes to {amount:paid}.",
        switches=count(switch.exists, per=DAY),
        actual=total(actual_cost, per=DAY),
        avoided=total(switch.avoided_cost, per=DAY),
        amount=amount,
    )
    return Summary(
        first_of(
            (~eligible, "Only a unit that is registered for it, in New York City or on Long Island, is paid this."),
            (~any_of(switch.exists, per=DAY), "The unit began to burn no alternate fuel on this day."),
            otherwise=burned,
        ),
        table=[actual_cost, switch.avoided_cost, ("Extra cost ($)", actual_cost - switch.avoided_cost)],
    )


plugin = Plugin(api=1, variants=[standard])
