"""The parts of a NYISO bill for which no usable formula is on file. A statement lists those its inputs call for."""

from trueup.plugin import NotCovered, Plugin
from trueup_nyiso.tables import DAM_SCHEDULES, LOADS, RESOURCES, RT_INTERVALS, TCCS, TRANSACTIONS

plugin = Plugin(
    api=1,
    not_covered=[
        NotCovered("regulation performance charge", tables=[DAM_SCHEDULES, RT_INTERVALS], column="reg_mw"),
        NotCovered("persistent under-generation charge; voltage support and black start payments", tables=[RESOURCES]),
        NotCovered(
            "transmission charges on charging, since 2020 (FERC docket ER19-467)",
            tables=[RESOURCES],
            column="kind",
            values=["storage", "limited_storage"],
        ),
        NotCovered("the forecasting fee", tables=[RESOURCES], column="kind", values=["wind", "solar"]),
        NotCovered("transmission owners' service charges; transmission project charges", tables=[LOADS]),
        NotCovered("Schedule 1 on TCCs; TCC auction payments", tables=[TCCS]),
        NotCovered(
            "curtailment guarantees, failed-transaction charges; the charges on exports; transmission usage on "
            "bilaterals",
            tables=[TRANSACTIONS],
        ),
    ],
)
