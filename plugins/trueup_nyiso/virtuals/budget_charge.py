"""Virtual traders' share of NYISO's annual budget."""

from trueup.plugin import HOUR, Days, Details, Parameter, Plugin, Settlement, Summary, Value, cents
from trueup_nyiso.sources import VIRTUAL_TRADING, slide
from trueup_nyiso.summaries import charge_at_a_rate
from trueup_nyiso.tables import VIRTUALS
from trueup_nyiso.virtuals.positions import POSITION, positions

BUDGET_RATE = Parameter(
    "virtual.budget_rate", "The year's charge on cleared virtual MWh. No other year's rate stands in.", unit="$/MWh"
)

budget_charge = Settlement(
    "virtual_budget_charge",
    "Rate Schedule 1 annual budget charge on virtual trades",
    entity=POSITION,
    per=HOUR,
    hourly_code=418,
    daily_code=778,
    uses=[positions, BUDGET_RATE],
    needs=[VIRTUALS],
    doc="Charges each cleared virtual MWh, supply or load, a share of NYISO's operating costs.",
)
standard = budget_charge.variant(
    "standard", effective=Days("2010-01-01"), basis="assumed", source=f"{VIRTUAL_TRADING}; OATT 6.1.2.4.1"
)

_SCHEDULE_1 = slide(VIRTUAL_TRADING, "Ancillary Services Rate Schedule 1")


@standard.step(unit="$", label="Hr Vsupply/Vload OATT Sched 1 Annual Budget Charge Stlmnt ($)", source=_SCHEDULE_1)
def amount(budget_rate: Value, supply_mw: Value, load_mw: Value) -> Value:
    return -cents(budget_rate * (supply_mw + load_mw))


@standard.details
def details(supply_mw: Value, load_mw: Value) -> Details:
    return Details(quantity=supply_mw + load_mw)


@standard.summary
def summary(supply_mw: Value, load_mw: Value, budget_rate: Value, amount: Value) -> Summary:
    return charge_at_a_rate(supply_mw + load_mw, "traded virtually", budget_rate, amount)


plugin = Plugin(api=1, variants=[standard])
