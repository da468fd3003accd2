"""The congestion rent of a transmission congestion contract (TCC)."""

from trueup.plugin import (
    HOUR,
    Details,
    Entity,
    Lookup,
    Plugin,
    Row,
    Settlement,
    Summary,
    Value,
    cents,
    month_of_year,
    priced,
    require,
    where,
    words,
)
from trueup_nyiso.sources import SINCE_RTD
from trueup_nyiso.tables import DAM_PRICES, TCCS

TCC = Entity("tcc", register=TCCS, term=("first_day", "last_day"), term_needs=DAM_PRICES)

tcc_rent = Settlement(
    "tcc_rent",
    "Transmission congestion contract rent",
    entity=TCC,
    per=HOUR,
    uses=[
        Lookup("contract", TCCS),
        Lookup("source_price", DAM_PRICES, on={"location": "source"}),
        Lookup("sink_price", DAM_PRICES, on={"location": "sink"}),
    ],
    needs=[DAM_PRICES],
    doc="Pays a contract's holder the day-ahead congestion from its source to its sink, in every hour of its term. "
    "Congestion the other way is a charge. Unless both --from and --to are given, only the days that have any "
    "day-ahead price are settled.",
    called_for_by=[TCCS],
)
standard = tcc_rent.variant(
    "standard", effective=SINCE_RTD, basis="assumed", source="NYISO's description of TCCs; OATT 20.2"
)


@standard.step
def is_winter() -> Value:
    """The month is one from November to April."""
    return (month_of_year() >= 11) | (month_of_year() <= 4)


@standard.step(unit="MW")
def held_mw(contract: Row, is_winter: Value) -> Value:
    """The contract's size in this season."""
    return where(is_winter & contract.winter_mw.given, contract.winter_mw, contract.mw)


@standard.step(unit="$/MWh")
def congestion_spread(source_price: Row, sink_price: Row) -> Value:
    """How much more congestion adds to the price at the sink. In NYISO's files, a negative figure raises a price."""
    cause = "dam_prices gives no congestion at the TCC's source or sink"
    fix = "Fill in congestion, with 0 where there was none. NYISO's price files have it."
    is_given = source_price.congestion.given & sink_price.congestion.given
    return require(source_price.congestion - sink_price.congestion, is_given, cause, fix)


@standard.step(unit="$")
def amount(held_mw: Value, congestion_spread: Value) -> Value:
    return cents(priced(held_mw, congestion_spread))


@standard.details
def details(held_mw: Value, amount: Value) -> Details:
    return Details(quantity=held_mw, congestion=amount)


@standard.summary
def summary(held_mw: Value, congestion_spread: Value, source_price: Row, sink_price: Row, amount: Value) -> Summary:
    rent = words(
        "Day-ahead congestion from the source to the sink was {spread:$}/MWh. On {mw} MW that comes to {amount:paid}.",
        spread=congestion_spread,
        mw=held_mw,
        amount=amount,
    )
    at_source, at_sink = source_price.congestion, sink_price.congestion
    ends = ("Hr DAM Cong Price: source ($/MWh)", at_source), ("Hr DAM Cong Price: sink ($/MWh)", at_sink)
    return Summary(
        where(held_mw == 0, "The contract has no MW in this season.", rent),
        table=[held_mw, *ends, congestion_spread, amount],
    )


plugin = Plugin(api=1, variants=[standard])
