from trueup.plugin import HOUR, Days, Entity, Lookup, Plugin, Row, Settlement, Table, Value, cents, columns
from trueup_nyiso.tables import DAM_PRICES, location

DEAL = [location("hub"), columns.number("mw", "MW", minimum=0), columns.number("strike", "$/MWh")]
TERM = [columns.day("first_day"), columns.day("last_day")]
CFDS = Table("cfds", key=[columns.text("contract")], columns=[columns.text("participant"), *DEAL, *TERM])
CONTRACT = Entity("contract", register=CFDS, term=("first_day", "last_day"))
AT_HUB = Lookup("at_hub", DAM_PRICES, on={"location": "hub"})

payment = Settlement("cfd_payment", "Contract for differences", entity=CONTRACT, per=HOUR, uses=[CFDS, AT_HUB])
standard = payment.variant("standard", effective=Days("2005-02-01"), basis="assumed", source="the trueup tutorial")


@standard.step(unit="$")
def amount(cfds: Row, at_hub: Row) -> Value:
    return cents(cfds.mw * (cfds.strike - at_hub.lbmp))


plugin = Plugin(api=1, variants=[standard])
