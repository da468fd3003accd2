"""Capacity, outages and critical days, for the performance incentive."""

from collections.abc import Callable, Iterator

import polars as pl

from trueup.plugin import Table, checks, columns
from trueup_nyiso.tables.supply import RESOURCE_KEY, RESOURCES


def _rate(name: str, doc: str, *aka: str) -> columns.Column:
    return columns.number(
        name, "ratio", f"{doc} Derived from GADS if blank.", minimum=0, maximum=1, optional=True, aka=aka
    )


CAPACITY = Table(
    "capacity",
    "Capacity sold for each month.",
    key=[RESOURCE_KEY, columns.month()],
    columns=[
        columns.number("icap_mw", "MW", minimum=0, aka=["MW ICAP"]),
        columns.number("ucap_price", "$/kW-month", minimum=0, aka=["Zonal UCAP Price"]),
        _rate("aeford", "Derates ICAP to UCAP."),
        _rate("baseline_eford", "Over the three like seasons before."),
        _rate("pi_eford", "Over the resource's critical days."),
    ],
    within=RESOURCES,
)

CRITICAL_DAYS = Table(
    "critical_days",
    "Critical operating days. `trueup critical-days` finds those that load forecasts give.",
    key=[columns.day()],
    columns=[
        columns.instant("noticed_at"),
        columns.text("reason", optional=True),
        columns.number("peak_mw", "MW", "For information.", optional=True),
        columns.number("threshold_mw", "MW", "For information.", optional=True),
    ],
    may_be_empty=True,
)

COMMITMENTS = Table(
    "commitments",
    "The ways besides a day-ahead schedule in which a resource comes to take part in a critical day.",
    key=[RESOURCE_KEY, columns.day()],
    columns=[
        columns.instant("sre_noticed_at", optional=True),
        columns.number("sre_mw", "MW", default=0, minimum=0),
        columns.flag("forced_out_at_dam_close", default=False),
    ],
    within=RESOURCES,
    may_be_empty=True,
)

AVAILABILITY = Table(
    "availability",
    "The real-time emergency upper operating limit (UOLe), over periods that cover a resource's critical days.",
    key=[RESOURCE_KEY, columns.instant("start")],
    columns=[columns.instant("end"), columns.number("emergency_limit_mw", "MW", minimum=0, aka=["UOLe"])],
    checks=[checks.ordered("start", "end")],
    sequence_checks=[checks.no_overlap("resource", start="start", end="end")],
    within=RESOURCES,
)

_STATISTICS = [
    columns.number("service_hours", "h", minimum=0, aka=["SH"]),
    columns.number("reserve_shutdown_hours", "h", minimum=0, aka=["RSH"]),
    columns.number("available_hours", "h", minimum=0, aka=["AH"]),
    columns.number("forced_outage_hours", "h", minimum=0, aka=["FOH"]),
    columns.number("equivalent_forced_outage_hours", "h", "Includes the full outages.", minimum=0, aka=["EFOH"]),
    columns.number("forced_outages", minimum=0),
    columns.number("attempted_starts", minimum=0),
    columns.number("actual_starts", minimum=0),
]


def _includes_full_outages(cells: Callable[[str], pl.Series]) -> Iterator[checks.Fault]:
    name = "equivalent_forced_outage_hours"
    fix = "Give the full outage hours plus the equivalent hours of the derates, not the derates alone."
    yield checks.Fault(cells(name) < cells("forced_outage_hours"), name, "is below forced_outage_hours", fix)


GADS_MONTHS = Table(
    "gads_months",
    "Monthly outage statistics, for AEFORd and the baseline.",
    key=[RESOURCE_KEY, columns.month()],
    columns=_STATISTICS,
    checks=[_includes_full_outages],
    within=RESOURCES,
)
GADS_DAYS = Table(
    "gads_days",
    "Outage statistics of critical days.",
    key=[RESOURCE_KEY, columns.day()],
    columns=_STATISTICS,
    checks=[_includes_full_outages],
    within=RESOURCES,
)

INCENTIVE_POOL = Table(
    "incentive_pool",
    "The balance with which the incentive's pool opens a month, in place of what the month before left.",
    key=[columns.month()],
    columns=[columns.number("opening_balance", "$", minimum=0)],
    may_be_empty=True,
)

LOAD_FORECASTS = Table(
    "load_forecasts",
    "New York's forecast load, for `trueup critical-days`. Settling reads it with `incentive.days_from_forecasts`.",
    key=[columns.day("issued_on"), columns.hour(), columns.flag("includes_losses", default=False)],
    columns=[columns.number("mw", "MW", minimum=0)],
)
