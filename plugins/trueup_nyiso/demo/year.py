"""The demo's year: a small owner's data, bills and revisions, and the workspace that they make."""

import datetime as dt
import os
import random
from collections import defaultdict
from decimal import Decimal
from pathlib import Path
from typing import Any

import trueup
from trueup import InputError, Problem, Workspace
from trueup.plugin import calendar
from trueup_nyiso.demo.files import as_csv, write_texts
from trueup_nyiso.demo.market import Rows

_README = """\
# A year with trueup

Everything here is synthetic: the owner, its units, the prices and the bills are made up.

- `books/`: the workspace, as it stands in the first days of 2026.
- `data/`: what it was made from: January up to the 30th, three mornings' files, and the rest of 2025.
- `bills/`: the bill for each version of each month, up to November. Three have a wrong line.
- `revisions/`: the meter readings of the four-month true-ups, and of January's close-out.
- `accounts.csv`: the owner's account for each settlement, for `trueup workspace journal`.
"""
_OWNER, _TURBINE, _BATTERY = "CEDAR_POWER", "HARBOR_GT", "PIER_BATTERY"
_COLD_NIGHT = dt.date(2025, 1, 31)
_MONTHS = [f"2025-{number:02}" for number in range(1, 13)]
_TRUED_UP = _MONTHS[:3]
_PRICE_BY_MONTH = (118, 96, 58, 47, 49, 74, 112, 98, 62, 51, 60, 88)
_SERVICES = {"reg_capacity": 9, "spin10": 5, "nsync10": 4, "reserve30": 3}
_ERRORS = {
    ("2025-01-31", _TURBINE, "dam_bpcg"): Decimal(-1800),  # a start-up cost is forgotten
    ("2025-10-14", _BATTERY, "dam_energy"): Decimal(-240),
    ("2025-11-20", _TURBINE, "dam_energy"): Decimal(-675),
}
_ACCOUNTS = {
    "4100 Energy sales": ("dam_energy", "balancing_energy"),
    "4300 Guarantees": ("dam_bpcg", "rt_bpcg", "damap"),
    "5600 Market fees": ("supplier_budget_charge", "supplier_ferc_fee"),
}


class _Year:
    """The rows of each file under `data`. The same seed, drawn in the same order, gives the same year."""

    def __init__(self) -> None:
        self.files: dict[str, Rows] = defaultdict(list)
        self._random = random.Random(2025)
        first = _COLD_NIGHT.replace(day=1)
        for name, kind in ((_TURBINE, "generator"), (_BATTERY, "storage")):
            self._add(
                first, "resources", resource=name, participant=_OWNER, zone="LONGIL", location="LONGIL", kind=kind
            )
        for day in calendar.days_between(first, first.replace(month=12, day=31)):
            for charge, rate in (("supplier_budget_charge", "0.37"), ("supplier_ferc_fee", "0.05")) * (day.day == 1):
                self._add(day, "posted_rates", charge=charge, month=f"{day:%Y-%m}", rate=rate)
            self._day(day)

    def _add(self, day: dt.date, table: str, **row: Any) -> None:
        folder = "january" if day < _COLD_NIGHT else str(day) if day <= dt.date(2025, 2, 2) else "rest-of-year"
        self.files[f"data/{folder}/{table}.csv"].append(row)

    def _around(self, middle: int, spread: int) -> Decimal:
        return middle - spread + Decimal(self._random.getrandbits(32) % (200 * spread + 1)).scaleb(-2)

    def _day(self, day: dt.date) -> None:
        """The battery charges at 03:00 and sells at 18:00.

        The turbine runs on Thursday evenings, and on one cold night.
        """
        level, is_thursday = _PRICE_BY_MONTH[day.month - 1], day.weekday() == 3
        turbine = {_COLD_NIGHT: [23], _COLD_NIGHT + calendar.ONE_DAY: [0]}.get(day, [17, 18] * is_thursday)
        for hour in sorted({3, 18, *turbine, *([19] if turbine else [])}):
            start, lbmp = calendar.at_time(day, hour), self._around(level if 6 < hour < 22 else level // 2, 9)
            self._add(day, "dam_prices", location="LONGIL", hour_beginning=calendar.iso(start), lbmp=lbmp)
            self._add(day, "dam_ancillary_prices", zone="LONGIL", hour_beginning=calendar.iso(start), **_SERVICES)
            for end in _ends(start):
                self._add(day, "rt_ancillary_prices", zone="LONGIL", interval_end=end, reg_movement="0.18", **_SERVICES)
                self._add(
                    day, "rt_prices", location="LONGIL", interval_end=end, seconds=300, lbmp=lbmp + self._around(0, 6)
                )
            if hour in (3, 18):
                self._run(day, _BATTERY, start, 20 if hour == 18 else -20, min_gen_mw=-20, mw_1=20, price_1=30)
            if hour in turbine:
                self._run(day, _TURBINE, start, 45, min_gen_mw=40, min_gen_cost=3400, mw_1=45, price_1=84)
            if hour in turbine and hour in (17, 23):
                self._add(
                    day, "starts", resource=_TURBINE, market="DAM", at=calendar.iso(start), cost=1800, min_run_hours=2
                )

    def _run(self, day: dt.date, resource: str, start: int, mw: int, **bid: int) -> None:
        place = {"resource": resource, "hour_beginning": calendar.iso(start)}
        for market in ("DAM", "RT"):
            self._add(day, "bids", **place, market=market, mode="iso_flexible", **bid)
        self._add(day, "dam_schedules", **place, energy_mw=mw)
        self._add(day, "meters", **place, mwh=mw - self._around(1, 1) / 2)
        for end in _ends(start):
            self._add(
                day,
                "rt_intervals",
                resource=resource,
                interval_end=end,
                basepoint_mw=mw,
                upper_limit_mw=abs(mw),
                actual_mw=mw,
            )

    def revised_meters(self, months: list[str], by_mwh: Decimal) -> Rows:
        """The turbine's meter is found to have read high."""
        rows = (row for name, rows in self.files.items() if name.endswith("meters.csv") for row in rows)
        own = (row for row in rows if row["resource"] == _TURBINE and row["hour_beginning"][:7] in months)
        return [{**row, "mwh": row["mwh"] - by_mwh} for row in own]


def _ends(hour: int) -> list[str]:
    return [calendar.iso(end) for end in range(hour + 300, hour + calendar.HOUR + 1, 300)]


def write_year(folder: str | os.PathLike[str]) -> Workspace:
    """Write the year's files in a new folder, and keep its books."""
    root, year = Path(folder), _Year()
    if root.exists() and (not root.is_dir() or any(root.iterdir())):
        raise InputError(Problem("already exists", "Name a new or empty folder.", str(root)))
    accounts = [
        {"settlement": name, "account": account, "offset_account": "1200 Due from NYISO"}
        for account, names in _ACCOUNTS.items()
        for name in names
    ]
    revisions = {
        **{f"{month}-four-month": year.revised_meters([month], Decimal("1.5")) for month in _TRUED_UP},
        "2025-01-close-out": year.revised_meters(_MONTHS[:1], Decimal("1.2")),
    }
    files = {
        **year.files,
        "accounts.csv": accounts,
        **{f"revisions/{name}/meters.csv": rows for name, rows in revisions.items()},
    }
    write_texts(root, {"README.md": _README, **{name: as_csv(rows) for name, rows in files.items()}})

    books = trueup.open_workspace(root / "books")
    books.add(root / "data")
    for month in _MONTHS[:-1]:
        _bill(root, books, month, "initial", months_later=1)
    books.add(
        [root / "revisions" / f"{month}-four-month" for month in _TRUED_UP], version="four-month", month=_TRUED_UP
    )
    for month in _TRUED_UP:
        _bill(root, books, month, "four-month", months_later=5)
    books.add(root / "revisions" / "2025-01-close-out", version="close-out", month="2025-01")
    _bill(root, books, "2025-01", "close-out", months_later=9)
    books.mark({2: "filed"})
    return books


def _bill(root: Path, books: Workspace, month: str, version: str, *, months_later: int) -> None:
    days = books.run(month).totals("day").select("operating_day", "participant", "entity", "settlement", "amount")
    rows = days.to_dicts()
    for row in rows if version == "initial" else ():
        row["amount"] += _ERRORS.get((str(row["operating_day"]), row["entity"], row["settlement"]), 0)
    name = f"bills/{month}-{version}.csv"
    write_texts(root, {name: as_csv(rows)})
    issued = calendar.add_months(dt.date.fromisoformat(f"{month}-01"), months_later).replace(day=7)
    books.bill(root / name, month=month, issued=issued)
