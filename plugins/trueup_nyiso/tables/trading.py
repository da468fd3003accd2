"""Virtual positions, and what their fees and uplift are worked out from."""

from trueup.plugin import Table, checks, columns
from trueup_nyiso.tables.places import SUPERZONES, zone

VIRTUALS = Table(
    "virtuals",
    "Cleared virtual positions. A participant's bids for one zone, hour and side are added up.",
    key=[
        columns.text("participant"),
        zone(),
        columns.hour(),
        columns.choice("side", {"supply": ["VS", "virtual supply"], "load": ["VL", "virtual load"]}),
        columns.text("bid_id", "Tells apart several bids of one hour.", optional=True),
    ],
    columns=[
        columns.number(
            "mw", "MW", minimum=0, aka=["Hr DAM VSupply Energy", "Hr DAM VLoad Energy", "Hr DAM Vsupply/Vload Energy"]
        )
    ],
)

FERC_FEES = Table(
    "ferc_fees",
    "Each month's FERC fee rate for virtual trades, or the amounts that give it.",
    key=[columns.month()],
    columns=[
        columns.number("rate", "$/MWh", optional=True, aka=["Hr Vsupply/Vload OATT Sched 1 FERC Fees Rate"]),
        columns.number("estimated_fee", "$", "The month's share of NYISO's estimated fee.", optional=True),
        columns.number("true_up", "$", "Billed less estimated.", default=0),
        columns.number("interest", "$", default=0),
        columns.number("market_mwh", "MWh", "The whole market's cleared virtual MWh.", minimum=0, optional=True),
    ],
    checks=[checks.either(["rate"], ["estimated_fee", "market_mwh"])],
)

UPLIFT_COSTS = Table(
    "uplift_costs",
    "The day's day-ahead guarantees that were paid because load was under-forecast.",
    key=[columns.day()],
    columns=[columns.number("amount", "$", aka=["Day Ttl NYISO DAM UndrFrcst BPCG"])],
)

_SUPERZONE = columns.choice("superzone", list(SUPERZONES))

SUPERZONE_LOADS = Table(
    "superzone_loads",
    "The whole market's day in each superzone.",
    key=[_SUPERZONE, columns.day()],
    columns=[
        columns.number("forecast_mwh", "MWh", aka=["Day DAM NYISO Frcst Load: SprZn"]),
        columns.number("rt_load_mwh", "MWh", aka=["Day RT LSE Load: SprZn"]),
        columns.number("dam_load_mwh", "MWh", aka=["Day DAM Sched Load: SprZn"]),
        columns.number("virtual_supply_mwh", "MWh", minimum=0, aka=["Day DAM VSupply Energy: SprZn"]),
        columns.number("virtual_load_mwh", "MWh", minimum=0, aka=["Day DAM VLoad Energy: SprZn"]),
        columns.number(
            "short_mwh",
            "MWh",
            "The sum of every participant's shortfall.",
            minimum=0,
            optional=True,
            aka=["Day Adj2 RT Actual Load: SprZn"],
        ),
    ],
)

PARTICIPANT_LOADS = Table(
    "participant_loads",
    "A participant's physical load, or its uplift ratio where NYISO has given it.",
    key=[columns.text("participant"), _SUPERZONE, columns.day()],
    columns=[
        columns.number("rt_load_mwh", "MWh", default=0, aka=["Day RT LSE Load: LSE/SprZn"]),
        columns.number("dam_load_mwh", "MWh", default=0, aka=["Day DAM Sched Load: LSE/SprZn"]),
        columns.number(
            "ratio",
            "ratio",
            "Replaces the computed ratio.",
            minimum=0,
            maximum=1,
            optional=True,
            aka=["Day DAM BPCG UndrFrcst Rat: LSE/SprZn"],
        ),
    ],
)
