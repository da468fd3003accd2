"""An import sells energy at its proxy bus and an export buys it there, day-ahead and then in real time."""

from trueup.plugin import HOUR, Entity, Lookup, Plugin, Row, Settlement, Steps, Value, where
from trueup_nyiso.components import day_ahead_amount, energy_prices, real_time_amount
from trueup_nyiso.sources import OUR_READING, ROUNDING, SINCE_RTD
from trueup_nyiso.tables import DAM_PRICES, RT_PRICES, TRANSACTION_SCHEDULES, TRANSACTIONS

RT_PRICE = Lookup("rt_price", RT_PRICES)
TRANSACTION = Entity("transaction", register=TRANSACTIONS, activity=[TRANSACTION_SCHEDULES], clock=RT_PRICE)

_BY_ANALOGY = (
    "No formula for transactions is on file. We price their energy, losses and congestion as NYISO's slides do "
    "those of a virtual trade."
)

flows = Steps(
    uses=[
        Lookup("transaction", TRANSACTIONS),
        Lookup("schedule", TRANSACTION_SCHEDULES),
        Lookup("dam_price", DAM_PRICES),
        RT_PRICE,
    ]
)
flows.include(energy_prices())


@flows.step
def flow_sign(transaction: Row) -> Value:
    """An import is a sale, and an export a purchase."""
    return where(transaction.direction == "import", 1, -1)


transaction_dam = Settlement(
    "transaction_dam",
    "Day-ahead imports and exports",
    entity=TRANSACTION,
    per=HOUR,
    uses=[flows],
    needs=[TRANSACTION_SCHEDULES, DAM_PRICES],
    doc="Pays an import, and charges an export, the day-ahead price of its proxy bus for its day-ahead schedule.",
    readings=[_BY_ANALOGY, ROUNDING],
)
day_ahead = transaction_dam.variant("standard", effective=SINCE_RTD, basis="assumed", source=OUR_READING)


@day_ahead.step(name="sold_mw", unit="MW")
def sold_day_ahead(flow_sign: Value, schedule: Row) -> Value:
    """What the transaction sells day-ahead; a purchase is negative."""
    return flow_sign * schedule.dam_mw


day_ahead.include(day_ahead_amount())
dam_plugin = Plugin(api=1, variants=[day_ahead])

transaction_balancing = Settlement(
    "transaction_balancing",
    "Balancing imports and exports",
    entity=TRANSACTION,
    per=HOUR,
    uses=[flows],
    needs=[TRANSACTION_SCHEDULES, RT_PRICES],
    doc="Settles the difference between a transaction's real-time and day-ahead schedules at the real-time prices of "
    "its proxy bus.",
    readings=[_BY_ANALOGY, ROUNDING],
)
balancing = transaction_balancing.variant("standard", effective=SINCE_RTD, basis="assumed", source=OUR_READING)


@balancing.step(
    name="sold_mw",
    unit="MW",
    reading="The hour's real-time schedule is taken as flat, and no curtailment guarantee or failed-transaction "
    "charge is applied.",
)
def sold_in_real_time(flow_sign: Value, schedule: Row) -> Value:
    """What the transaction sells in real time; a purchase is negative."""
    return flow_sign * (schedule.rt_mw - schedule.dam_mw)


balancing.include(real_time_amount())
balancing_plugin = Plugin(api=1, variants=[balancing])
