"""Prices. NYISO's public files fill these tables as they are downloaded."""

import datetime as dt
from collections.abc import Callable, Iterator, Sequence

import polars as pl

from trueup.plugin import Table, calendar, checks, columns
from trueup_nyiso.tables.places import location, zone

_ROUNDING = 40_000
"""In millionths of a dollar: how far two sums of three rounded prices may differ."""


def _lbmp(prefixes: Sequence[str]) -> list[columns.Column]:
    def aka(component: str) -> list[str]:
        return [f"{prefix} {component} Price{whose}" for prefix in prefixes for whose in ("", ": Gen", ": VS", ": VL")]

    parts = {"energy": 1, "loss": 1, "congestion": -1}
    return [
        columns.number("lbmp", "$/MWh", "energy + loss − congestion.", parts=parts, aka=aka("Total")),
        columns.number("loss", "$/MWh", default=0, aka=[*aka("Loss"), "losses", "Marginal Cost Losses"]),
        columns.number(
            "congestion",
            "$/MWh",
            "With NYISO's sign: negative raises the price. A TCC's rent needs it given.",
            default=0,
            optional=True,
            aka=[*aka("Cong"), "Marginal Cost Congestion"],
        ),
        columns.number("energy", "$/MWh", "May stand in for lbmp.", optional=True, aka=aka("Energy")),
    ]


def _movement_is_given(cells: Callable[[str], pl.Series]) -> Iterator[checks.Fault]:
    """Only the files with East and West columns may lack it."""
    is_recent = cells("interval_end") > calendar.day_start(dt.date(2016, 6, 23))
    fix = "Fill it in. A blank is never taken for zero."
    yield checks.Fault(cells("reg_movement").is_null() & is_recent, "reg_movement", "is blank", fix)


def _congestion_has_nyisos_sign(time: str) -> Callable[[Callable[[str], pl.Series]], Iterator[checks.Fault]]:
    """The energy part of a price is the same everywhere, which shows a congestion that has the opposite sign."""

    def check(cells: Callable[[str], pl.Series]) -> Iterator[checks.Fault]:
        congestion, rest = cells("congestion"), cells("lbmp") - cells("loss")
        rows = pl.DataFrame({"time": cells(time), "ours": rest + congestion, "turned": rest - congestion})
        agrees = pl.col("ours", "turned").max() - pl.col("ours", "turned").min() <= _ROUNDING
        times = rows.group_by("time").agg(agrees)
        if times["turned"].all() and not times["ours"].all():
            wrong = cells(time).is_in(times.filter(~pl.col("ours"))["time"].implode()) & (congestion != 0)
            cause = "seems to have the opposite sign to NYISO's: the energy part agrees across locations only if turned"
            fix = "NYISO's lbmp is energy + loss − congestion. Give scale = { congestion = -1 } in a layout."
            yield checks.Fault(wrong, "congestion", cause, fix)

    return check


DAM_PRICES = Table(
    "dam_prices",
    "Day-ahead prices.",
    key=[location(aka=["zone"]), columns.hour()],
    columns=_lbmp(["Hr DAM", "DAM"]),
    sequence_checks=[_congestion_has_nyisos_sign("hour_beginning")],
)

RT_PRICES = Table(
    "rt_prices",
    "Real-time prices. Their intervals are those of every resource and position at the location.",
    key=[location(aka=["zone"]), columns.interval_end()],
    columns=[
        columns.number(
            "seconds", "s", "Often not 300.", minimum=1, maximum=3600, whole=True, aka=["RTD Interval Seconds"]
        ),
        *_lbmp(["RTD RT", "RT"]),
    ],
    checks=[checks.inside_one_hour("interval_end", "seconds")],
    sequence_checks=[
        checks.no_overlap("location", end="interval_end", seconds="seconds"),
        _congestion_has_nyisos_sign("interval_end"),
    ],
)

DAM_ANCILLARY_PRICES = Table(
    "dam_ancillary_prices",
    "Day-ahead prices of regulation and reserves.",
    key=[zone(), columns.hour()],
    columns=[
        columns.number("reg_capacity", "$/MWh", aka=["Hr DAM Reg Capacity Price"]),
        columns.number("spin10", "$/MWh", aka=["Hr DAM Spin Price", "Hr DAM 10Spin Price"]),
        columns.number("nsync10", "$/MWh", aka=["Hr DAM 10NSync Price"]),
        columns.number("reserve30", "$/MWh", "Prices both 30-minute products.", aka=["Hr DAM 30Min Price"]),
    ],
)

RT_ANCILLARY_PRICES = Table(
    "rt_ancillary_prices",
    "Real-time prices of regulation and reserves.",
    key=[zone(), columns.interval_end()],
    columns=[
        columns.number("reg_capacity", "$/MWh", aka=["RTD RT Reg Capacity Price", "RTD RT Reg Cap Price"]),
        columns.number(
            "reg_movement",
            "$/MW",
            "Required from 2016-06-23. Before that, a blank is a missing input for any line that needs it.",
            optional=True,
            aka=["RTD RT Reg Movement Price", "RT Reg Movement Market Price"],
        ),
        columns.number("spin10", "$/MWh", aka=["RTD RT 10Spin Price", "RTD RT Spin Price", "RTD RT 10Min Price"]),
        columns.number("nsync10", "$/MWh", aka=["RTD RT 10NSync Price"]),
        columns.number("reserve30", "$/MWh", "Prices both 30-minute products.", aka=["RTD RT 30Min Price"]),
    ],
    checks=[_movement_is_given],
)
