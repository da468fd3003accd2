"""Transmission congestion contracts, imports and exports, and trades in the capacity auctions."""

from trueup.plugin import Table, checks, columns
from trueup_nyiso.tables.places import location

TCCS = Table(
    "tccs",
    "Each transmission congestion contract, and who holds it.",
    key=[columns.text("tcc")],
    columns=[
        columns.text("participant"),
        location("source"),
        location("sink"),
        columns.day("first_day"),
        columns.day("last_day"),
        columns.number("mw", "MW"),
        columns.number("winter_mw", "MW", "In place of mw from November to April.", optional=True),
    ],
    checks=[checks.ordered("first_day", "last_day", strictly=False)],
)

_TRANSACTION = columns.text("transaction")

TRANSACTIONS = Table(
    "transactions",
    "Each import or export, its proxy bus, and whose it is.",
    key=[_TRANSACTION],
    columns=[columns.text("participant"), columns.choice("direction", ["import", "export"]), location()],
)

TRANSACTION_SCHEDULES = Table(
    "transaction_schedules",
    "What each transaction was scheduled to flow, in its own direction.",
    key=[_TRANSACTION, columns.hour()],
    columns=[
        columns.number("dam_mw", "MW", default=0),
        columns.number("rt_mw", "MW", "Needed to settle the hour in real time.", optional=True),
    ],
    within=TRANSACTIONS,
)

CAPACITY_TRADES = Table(
    "capacity_trades",
    "Unforced capacity that was sold or bought at auction. A strip has a row for each of its months.",
    key=[
        columns.text("participant"),
        columns.month(),
        columns.choice(
            "locality", {"NYCA": [], "G-J": ["G-J Locality"], "NYC": ["New York City"], "LI": ["Long Island"]}
        ),
        columns.choice("auction", ["strip", "monthly", "spot"]),
        columns.choice("side", ["sell", "buy"]),
        columns.text("trade_id", "Tells apart several trades in one auction.", optional=True),
    ],
    columns=[columns.number("mw", "MW", minimum=0), columns.number("price", "$/kW-month")],
)
