"""Virtual traders' share of the fees that FERC charges NYISO."""

from decimal import Decimal

from trueup.plugin import (
    HOUR,
    Absent,
    Dated,
    Days,
    Details,
    Lookup,
    Parameter,
    Plugin,
    Row,
    Settlement,
    Summary,
    Value,
    cents,
    round_to,
)
from trueup_nyiso.sources import VIRTUAL_TRADING, slide
from trueup_nyiso.summaries import charge_at_a_rate
from trueup_nyiso.tables import FERC_FEES, VIRTUALS
from trueup_nyiso.virtuals.positions import POSITION, positions

_SCHEDULE_1 = slide(VIRTUAL_TRADING, "Ancillary Services Rate Schedule 1")


def _share(name: str, doc: str, value: str) -> Parameter:
    return Parameter(
        name,
        doc,
        unit="ratio",
        minimum=0,
        maximum=1,
        values=[Dated(Decimal(value), source=VIRTUAL_TRADING, basis="stated")],
    )


NONPHYSICAL_SHARE = _share(
    "virtual.ferc_nonphysical_share", "The share of the fees that non-physical trades bear.", "0.06"
)
VIRTUAL_SHARE = _share("virtual.ferc_virtual_share", "The share of that which virtual trades bear.", "0.347")

ferc_fee = Settlement(
    "virtual_ferc_fee",
    "Rate Schedule 1 FERC fee on virtual trades",
    entity=POSITION,
    per=HOUR,
    hourly_code=419,
    daily_code=779,
    uses=[positions, Lookup("fees", FERC_FEES, absent=Absent.NOT_SETTLED), NONPHYSICAL_SHARE, VIRTUAL_SHARE],
    needs=[VIRTUALS, FERC_FEES],
    doc="Charges each cleared virtual MWh the month's rate. A month with no row in ferc_fees is not settled. "
    "The charge began at some time between 2012 and 2021.",
)
standard = ferc_fee.variant(
    "standard", effective=Days("2012-01-01"), basis="assumed", source=f"{VIRTUAL_TRADING}; OATT 6.1.2.4.4"
)


@standard.step(
    unit="$/MWh",
    label="Hr Vsupply/Vload OATT Sched 1 FERC Fees Rate ($/MWh)",
    source=_SCHEDULE_1,
    reading="NYISO gives the rate as billed fees less estimated ones. We take that difference for a true-up, which "
    "is recovered in addition to the estimate.",
)
def rate(fees: Row, ferc_nonphysical_share: Value, ferc_virtual_share: Value) -> Value:
    """The month's rate as given, or else the virtual trades' share of its fees over the market's volume."""
    recovered = (fees.estimated_fee + fees.true_up + fees.interest) * ferc_nonphysical_share * ferc_virtual_share
    return fees.rate.otherwise(round_to(recovered / fees.market_mwh, 6))


@standard.step(unit="$", label="Hr Vsupply/Vload OATT Sched 1 FERC Fees Stlmnt ($)", source=_SCHEDULE_1)
def amount(rate: Value, supply_mw: Value, load_mw: Value) -> Value:
    return -cents(rate * (supply_mw + load_mw))


@standard.details
def details(supply_mw: Value, load_mw: Value) -> Details:
    return Details(quantity=supply_mw + load_mw)


@standard.summary
def summary(supply_mw: Value, load_mw: Value, rate: Value, amount: Value) -> Summary:
    return charge_at_a_rate(supply_mw + load_mw, "traded virtually", rate, amount)


plugin = Plugin(api=1, variants=[standard])
