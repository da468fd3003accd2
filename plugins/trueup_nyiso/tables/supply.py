"""Suppliers: their resources, schedules, bids and dispatch."""

from collections.abc import Callable, Iterator

import polars as pl

from trueup.plugin import OwnerCode, Regrid, Table, checks, columns
from trueup_nyiso.tables.places import location, zone
from trueup_nyiso.tables.prices import RT_PRICES

POINTS = 12
KINDS = ("generator", "storage", "limited_storage", "wind", "solar")
OOM_REASONS = (
    "iso_reliability",
    "to_reliability",
    "local_reliability",
    "reserves",
    "energy_limited",
    "iso_voltage",
    "to_voltage",
    "iso_communications",
    "to_communications",
    "audit",
    "testing",
    "startup_shutdown",
)
RESOURCE_KEY = columns.text("resource")

RESOURCES = Table(
    "resources",
    "Each generator or storage unit, and whose it is.",
    key=[RESOURCE_KEY],
    columns=[
        columns.text("participant"),
        zone(),
        location(
            optional=True,
            doc="Its bus, by name or PTID as in the price files. To settle it at a zone's price, name that zone.",
        ),
        columns.choice("kind", KINDS, default="generator"),
        columns.flag("icap_supplier", default=True, aka=["UCAP Provider Ind"]),
        columns.flag("gas_turbine", default=False),
        columns.flag("mob_registered", "Registered for minimum oil burn cost recovery.", default=False),
        columns.text("ptid", "Matches NYISO's downloads, and is the location if none is given.", optional=True),
    ],
    code=OwnerCode("ptid", place="location"),
    format_1_blanks={"location": "zone"},
)


def _ancillary_schedules(prefix: str) -> Iterator[columns.Column]:
    for name, products in {
        "reg_mw": ["Reg Capacity", "Reg Cap"],
        "spin10_mw": ["Spin Avail", "10Synch Avail"],
        "nsync10_mw": ["10NSync Avail"],
        "spin30_mw": ["Spin 30Min Avail", "30Spin Avail"],
        "nsync30_mw": ["30NSync Avail", "30Min Avail"],
    }.items():
        yield columns.number(
            name, "MW", default=0, minimum=0, aka=[f"{prefix} Sched {product}" for product in products]
        )


DAM_SCHEDULES = Table(
    "dam_schedules",
    "Day-ahead schedules. An hour with no row has none.",
    key=[RESOURCE_KEY, columns.hour()],
    columns=[
        columns.number("energy_mw", "MW", "Negative to withdraw.", aka=["Hr DAM Sched Gen", "Hr DAM Gen Sched"]),
        *_ancillary_schedules("Hr DAM"),
        columns.number("vss_payment", "$", "The hour's voltage support payment.", default=0, aka=["Hr VSS Stlmnt"]),
    ],
    within=RESOURCES,
    if_absent="the resource had no day-ahead schedule",
)


def _bid(*names: str, service: str = "Gen") -> list[str]:
    return [f"{market} {service} Bid: {name}" for market in ("Hr DAM", "Hr RT", "Eff Hr RT", "Hr") for name in names]


def _service_bid(name: str, *products: str) -> columns.Column:
    unit = "$/MW" if name == "reg_movement_bid" else "$/MWh"
    return columns.number(name, unit, default=0, aka=_bid(*(f"{product} Price" for product in products), service="AS"))


_POINTS = range(1, POINTS + 1)
_MODES = {
    f"{who}_{how}": [f"{who} committed {how}", f"{who} committed {how[:4]}"]
    for who in ("iso", "self")
    for how in ("flexible", "fixed")
}


def _only_storage_withdraws(cells: Callable[[str], pl.Series]) -> Iterator[checks.Fault]:
    """As a generator, a battery would be charged for its whole range and paid a guarantee that it is not owed."""
    cause = "is negative, but the resource's kind is generator, which is also what a blank kind means"
    fix = "If it is a battery, set its kind in resources to storage or limited_storage. Otherwise correct min_gen_mw."
    yield checks.Fault((cells("min_gen_mw") < 0) & (cells("resources.kind") == "generator"), "min_gen_mw", cause, fix)


BIDS = Table(
    "bids",
    "Each hour's day-ahead and real-time offer. Point k offers the block up to mw_k at price_k.",
    key=[
        RESOURCE_KEY,
        columns.choice("market", {"DAM": ["DA", "day ahead"], "RT": ["RTM", "HAM", "real time"]}),
        columns.hour(),
    ],
    columns=[
        columns.choice("mode", _MODES, aka=_bid("Unit Op Desc")),
        columns.flag("rejected", default=False),
        columns.number(
            "min_gen_mw", "MW", "For storage, its lower limit.", default=0, aka=_bid("Min Gen (MW)", "Min Gen (MWh)")
        ),
        columns.number("min_gen_cost", "$/h", default=0, aka=_bid("Min Gen Cost")),
        *(
            columns.number(
                f"mw_{k}", "MW", "Must rise.", optional=True, aka=_bid(f"Energy {k}", f"Gen {k}", f"Offer {k} (MWh)")
            )
            for k in _POINTS
        ),
        *(
            columns.number(
                f"price_{k}", "$/MWh", "Must not fall.", optional=True, aka=_bid(f"Price {k}", f"Offer {k} ($/MWh)")
            )
            for k in _POINTS
        ),
        *(columns.number(f"reference_{k}", "$/MWh", "Each block's reference price.", optional=True) for k in _POINTS),
        columns.number("self_committed_mw", "MW", optional=True, aka=["RT Self Committed MW"]),
        columns.choice(
            "energy_level",
            {"self": ["self managed"], "iso": ["iso managed", "nyiso managed", "nyiso"]},
            "Who manages a storage unit's energy level.",
            default="self",
        ),
        _service_bid("reg_capacity_bid", "Reg Capacity", "Reg Cap"),
        _service_bid("reg_movement_bid", "Reg Movement"),
        _service_bid("spin10_bid", "Spin"),
        _service_bid("nsync10_bid", "10NSync"),
        _service_bid("spin30_bid", "Spin 30Min Avail", "Spin 30Min"),
        _service_bid("nsync30_bid", "30Min"),
    ],
    checks=[checks.rising_curve("mw", "price", POINTS)],
    owner_checks=[_only_storage_withdraws],
    within=RESOURCES,
)

RT_INTERVALS = Table(
    "rt_intervals",
    "Dispatch and output. An hour with a schedule, a meter other than 0 or any row here needs a row for each interval.",
    key=[RESOURCE_KEY, columns.interval_end()],
    columns=[
        columns.number("basepoint_mw", "MW", aka=["RTD Basepoint"]),
        columns.number("upper_limit_mw", "MW", aka=["RTD Gen Upper Op Limit"]),
        columns.number(
            "adjusted_mw",
            "MW",
            "Output, already scaled to the meter.",
            optional=True,
            aka=["RTD Gen Adjusted Energy", "RTD Gen Adj Energy"],
        ),
        columns.number(
            "actual_mw", "MW", "Telemetry; it is scaled to meters.", optional=True, aka=["RTD Gen Avg Actual Energy"]
        ),
        columns.number(
            "agc_basepoint_mw",
            "MW",
            "Required when reg_mw is above 0.",
            optional=True,
            aka=["RTD AGC Basepoint", "RTD Avg AGC Basepoint"],
        ),
        columns.number(
            "energy_limit_mw", "MW", "Replaces the computed limit.", optional=True, aka=["RTD Avg Energy Limit"]
        ),
        columns.number(
            "eop_mw", "MW", "Replaces the computed economic operating point.", optional=True, aka=["RTD EOP: Gen"]
        ),
        columns.number("plu_mw", "MW", "The penalty limit for under-generation.", optional=True, aka=["RTD PLU"]),
        *_ancillary_schedules("RTD RT"),
        columns.number("reg_movement_mw", "MW", default=0, minimum=0, aka=["RTD RT Reg Movement", "RTD RT Movement"]),
        columns.choice(
            "oom", OOM_REASONS, "Why it ran out of merit.", optional=True, aka=["Hr Out of Merit Type Desc"]
        ),
        columns.flag("sre", "Committed by a supplemental resource evaluation.", default=False),
        columns.flag("event", "In a large event reserve or maximum generation pick-up.", default=False),
        columns.flag("held_off", "Brought offline by NYISO for reliability.", default=False),
        columns.flag("unavailable", "Neither online nor available for commitment.", default=False),
        columns.flag("output_limit", "NYISO told a wind or solar resource to limit its output.", default=False),
        columns.number(
            "vss_loc", "$", "Voltage support lost opportunity payment.", default=0, aka=["RTD VSS LOC Stlmnt"]
        ),
        columns.number("reg_performance", "ratio", "Scales the payment for movement.", default=1, minimum=0, maximum=1),
    ],
    checks=[checks.either(["adjusted_mw"], ["actual_mw"]), checks.required_when("agc_basepoint_mw", positive="reg_mw")],
    within=RESOURCES,
    regrid=Regrid(
        onto=RT_PRICES,
        place="location",
        seconds="seconds",
        means=[
            *("basepoint_mw", "upper_limit_mw", "adjusted_mw", "actual_mw", "agc_basepoint_mw", "energy_limit_mw"),
            *("eop_mw", "plu_mw", "reg_mw", "spin10_mw", "nsync10_mw", "spin30_mw", "nsync30_mw"),
        ],
        shares=["reg_movement_mw", "vss_loc"],
    ),
)

METERS = Table(
    "meters",
    "Revenue meter readings, for the hours whose intervals give actual_mw.",
    key=[RESOURCE_KEY, columns.hour()],
    columns=[columns.number("mwh", "MWh", aka=["Hr Gen Meter Energy"])],
    within=RESOURCES,
    if_unread="An interval that gives adjusted_mw does not use its hour's meter: revise rt_intervals instead.",
)

STARTS = Table(
    "starts",
    "Start-ups. `at` is the beginning of the run's first hour (DAM) or interval (RT, SRE).",
    key=[RESOURCE_KEY, columns.choice("market", ["DAM", "RT", "SRE"]), columns.instant("at")],
    columns=[
        columns.number(
            "cost", "$", aka=["Hr DAM Start Up Cost: SCUC", "RTD RT Sched Start Up Cost", "RTD SRE Sched Start Up Cost"]
        ),
        columns.number("min_run_hours", "h", default=0, minimum=0, aka=["Min Run Time Hours"]),
        columns.number(
            "credited_hours",
            "h",
            "Replaces the hours counted from intervals.",
            minimum=0,
            optional=True,
            aka=["Hr DAM Gen Credited Run Time for Start-Up"],
        ),
    ],
    within=RESOURCES,
    may_be_empty=True,
    if_absent="there was no start",
)

FUEL_SWITCHES = Table(
    "fuel_switches",
    "Periods on an alternate fuel under a local reliability rule.",
    key=[RESOURCE_KEY, columns.instant("start", aka=["Gen Start Time"])],
    columns=[
        columns.instant("end", aka=["Gen End Time"]),
        columns.choice("rule", ["I-R3", "I-R5"]),
        columns.number("avoided_cost", "$"),
        columns.number("actual_cost", "$", "Or give fuel_mmbtu and fuel_price.", optional=True),
        columns.number("fuel_mmbtu", "MMBtu", minimum=0, optional=True, aka=["Gen Fuel Consumption"]),
        columns.number("fuel_price", "$/MMBtu", optional=True),
        columns.number("fuel_tax", "$/MMBtu", default=0),
        columns.number("emission_cost", "$/MMBtu", default=0),
    ],
    checks=[checks.ordered("start", "end"), checks.either(["actual_cost"], ["fuel_mmbtu", "fuel_price"])],
    within=RESOURCES,
    may_be_empty=True,
)
