"""The charges on loads and suppliers at a rate that NYISO posts for each month. They differ only in the rate."""

from trueup.plugin import (
    DAY,
    HOUR,
    Absent,
    Days,
    Details,
    Lookup,
    Plugin,
    Row,
    Settlement,
    Summary,
    Value,
    cents,
    maximum,
    priced,
    total,
)
from trueup_nyiso.determinants import DISPATCH, RESOURCE, supplier
from trueup_nyiso.load.determinants import LOAD, consumer
from trueup_nyiso.sources import SINCE_RTD, USERS_GUIDE, VENDORS_MODULE
from trueup_nyiso.summaries import charge_at_a_rate
from trueup_nyiso.tables import LOAD_METERS, POSTED_RATES

_SCHEDULE_1 = "OATT Rate Schedule 1, as NYISO's filings describe it"
_SINCE_FERC_FEES = Days("2012-01-01")
_MONTHS_RATE = "A month with no row in posted_rates is not settled, and no other month's rate stands in."


def _posted(name: str) -> Lookup:
    return Lookup("posted", POSTED_RATES, where={"charge": name}, absent=Absent.NOT_SETTLED)


def _on_load(name: str, title: str, pays_for: str, *, effective: Days, source: str) -> Plugin:
    settlement = Settlement(
        name,
        title,
        entity=LOAD,
        per=HOUR,
        uses=[consumer, _posted(name)],
        needs=[LOAD_METERS, POSTED_RATES],
        every_hour_of=DAY,
        doc=f"Charges each MWh that a load withdraws the month's rate for {pays_for}. {_MONTHS_RATE}",
    )
    standard = settlement.variant("standard", effective=effective, basis="assumed", source=source)

    @standard.step(unit="$")
    def amount(posted: Row, withdrawn_mwh: Value) -> Value:
        return -cents(posted.rate * withdrawn_mwh)

    @standard.details
    def details(withdrawn_mwh: Value) -> Details:
        return Details(quantity=withdrawn_mwh)

    @standard.summary
    def summary(withdrawn_mwh: Value, posted: Row, amount: Value) -> Summary:
        return charge_at_a_rate(withdrawn_mwh, "withdrawn", posted.rate, amount)

    return Plugin(api=1, variants=[standard])


def _on_supply(name: str, title: str, pays_for: str, *, effective: Days) -> Plugin:
    settlement = Settlement(
        name,
        title,
        entity=RESOURCE,
        per=HOUR,
        uses=[supplier, _posted(name)],
        needs=[*DISPATCH, POSTED_RATES],
        doc=f"Charges each MWh that a resource injects the month's rate for {pays_for}. {_MONTHS_RATE}",
    )
    standard = settlement.variant("standard", effective=effective, basis="assumed", source=_SCHEDULE_1)

    @standard.step(per=HOUR, unit="MWh", reading="A battery's charging is not billed as a withdrawal.")
    def injected_mwh(adjusted_mw: Value, weight: Value) -> Value:
        """The hour's net output, or 0 if the resource took more than it gave."""
        return maximum(0, total(priced(adjusted_mw, weight), per=HOUR))

    @standard.step(unit="$")
    def amount(posted: Row, injected_mwh: Value) -> Value:
        return -cents(posted.rate * injected_mwh)

    @standard.details
    def details(injected_mwh: Value) -> Details:
        return Details(quantity=injected_mwh)

    @standard.summary
    def summary(injected_mwh: Value, posted: Row, amount: Value) -> Summary:
        return charge_at_a_rate(injected_mwh, "injected", posted.rate, amount)

    return Plugin(api=1, variants=[standard])


load_budget_charge_plugin = _on_load(
    "load_budget_charge",
    "Rate Schedule 1 annual budget charge on load",
    "NYISO's operating costs",
    effective=SINCE_RTD,
    source=_SCHEDULE_1,
)
load_ferc_fee_plugin = _on_load(
    "load_ferc_fee",
    "Rate Schedule 1 FERC fee on load",
    "the fees that FERC charges NYISO",
    effective=_SINCE_FERC_FEES,
    source=_SCHEDULE_1,
)
ntac_plugin = _on_load(
    "ntac",
    "NYPA transmission adjustment charge",
    "the New York Power Authority's transmission costs",
    effective=SINCE_RTD,
    source=f"{USERS_GUIDE}, section 5.4.6",
)
load_voltage_support_plugin = _on_load(
    "load_voltage_support",
    "Voltage support charge on load",
    "the suppliers' voltage support",
    effective=SINCE_RTD,
    source=VENDORS_MODULE,
)
supplier_budget_charge_plugin = _on_supply(
    "supplier_budget_charge",
    "Rate Schedule 1 annual budget charge on supply",
    "NYISO's operating costs",
    effective=SINCE_RTD,
)
supplier_ferc_fee_plugin = _on_supply(
    "supplier_ferc_fee",
    "Rate Schedule 1 FERC fee on supply",
    "the fees that FERC charges NYISO",
    effective=_SINCE_FERC_FEES,
)
