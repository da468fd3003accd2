from trueup import HOUR, Days, Entity, Lookup, Plugin, Row, Settlement, Table, Value, cents, columns
from trueup_nyiso.tables import DAM_PRICES, location

PATH = [location("poi"), location("pow"), columns.number("mw", "MW", minimum=0)]
TERM = [columns.day("first_day"), columns.day("last_day")]
TCCS = Table("tccs", key=[columns.text("contract")], columns=[columns.text("participant"), *PATH, *TERM])
CONTRACT = Entity("contract", register=TCCS, term=("first_day", "last_day"))
PRICES = [Lookup(f"at_{end}", DAM_PRICES, on={"location": end}) for end in ("poi", "pow")]

rent = Settlement("tcc_rent", "Congestion rent", entity=CONTRACT, per=HOUR, uses=[TCCS, *PRICES])
standard = rent.variant("standard", effective=Days("2005-02-01"), basis="assumed", source="the trueup tutorial")


@standard.step(unit="$")
def amount(tccs: Row, at_poi: Row, at_pow: Row) -> Value:
    return cents(tccs.mw * (at_poi.congestion - at_pow.congestion))


plugin = Plugin(api=1, variants=[standard])
