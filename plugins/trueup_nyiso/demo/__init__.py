"""The demo: a small synthetic market in which every settlement pays or charges something."""

import os
from decimal import Decimal
from pathlib import Path

import polars as pl

import trueup
from trueup import InputError, Problem, Run
from trueup_nyiso.demo.bill import bill_layout, bill_rows
from trueup_nyiso.demo.capacity import add_capacity
from trueup_nyiso.demo.files import as_csv, holds, write_texts
from trueup_nyiso.demo.fleet import add_fleet, add_flywheel, corrected_meters, corrected_prices
from trueup_nyiso.demo.market import Case, add_traders
from trueup_nyiso.demo.retailer import add_retailer
from trueup_nyiso.demo.whole_market import whole_market_tables

_README = """\
# The trueup demo

Everything here is synthetic: the participants, resources, prices and bill are made up.

- `inputs/`: a combined cycle, a gas turbine, a battery, a wind farm, a flywheel, an idle steam unit, two traders, and a
  retailer with a load, a TCC, an import and a capacity purchase. They run from 2020-08-24 to 2020-08-27, with capacity
  data for August and September. DAMAP's storage rules begin on 2020-08-26.
- `run/`: those inputs settled under `nyiso`, the rules in force.
- `corrections/`: revised meter readings, for `trueup resettle`.
- `final-corrections/`: those meters revised again, and an hour of real-time prices, for a true-up with two causes.
- `statement.csv`: a bill with two wrong lines, for `trueup reconcile`.
- `bill.csv`: August's bill as a billing system might export it, with its own columns, codes and signs, which
  `bill-layout.toml` describes. One line is wrong, and two rest on another reading of DAMAP's rules.
- `whole-market/`: the inputs with a second load and without NYISO's pools. With `--whole-market` the two loads pay
  for these suppliers' guarantees, regulation and reserves, so `trueup compare` shows who pays for a change to them.
- `legacy-damap.toml`: a tariff that keeps DAMAP's earlier rules, for `trueup compare`.
"""
_LEGACY_DAMAP = """\
name = "legacy-damap"
extends = "nyiso"
status = "proposed"
description = "As if DAMAP's storage rules had never begun."

[[rules]]
settlement = "damap"
variant = "legacy"
from = 2020-08-26
source = "a what-if of the demo"
"""


def write_demo(folder: str | os.PathLike[str]) -> Run:
    """Write the demo's files and settle them. A file that has been changed since an earlier demo is never replaced."""
    root, case = Path(folder), Case()
    add_fleet(case)
    add_traders(case)
    add_capacity(case)
    add_flywheel(case)
    add_retailer(case)
    texts = {"README.md": _README, **{f"inputs/{name}.csv": as_csv(rows) for name, rows in case.tables.items()}}
    texts |= {
        "corrections/meters.csv": as_csv(corrected_meters(case)),
        ".trueupignore": "bill.csv\n",
        "corrections/.trueupignore": "",
        "final-corrections/rt_prices.csv": as_csv(corrected_prices(case)),
        "final-corrections/meters.csv": as_csv(corrected_meters(case, by_mwh=4)),
        "final-corrections/.trueupignore": "",
        **{f"whole-market/{name}.csv": as_csv(rows) for name, rows in whole_market_tables(case).items()},
        "whole-market/.trueupignore": "",
        "legacy-damap.toml": _LEGACY_DAMAP,
    }
    if root.exists() and (not root.is_dir() or (any(root.iterdir()) and not holds(root / "README.md", _README))):
        raise InputError(
            Problem("already exists, and is not an earlier demo", "Name a new or empty folder.", str(root))
        )
    write_texts(root, texts)
    run = trueup.settle(root / "inputs", out=root / "run", overwrite=True)
    if not (root / "statement.csv").exists():
        write_texts(root, {"statement.csv": _statement(run)})
    if not (root / "bill.csv").exists():
        write_texts(root, {"bill.csv": as_csv(bill_rows(run)), "bill-layout.toml": bill_layout(run)})
    return run


def _statement(run: Run) -> str:
    """The run's daily lines as a bill, but for a start-up cost that it forgets and a price that is $90 too high."""
    days = run.totals("day", detail=True).drop_nulls("bill_code")
    by_code = days.group_by("operating_day", "participant", "entity", "bill_code", maintain_order=True)
    rows = by_code.agg(pl.col("amount").sum(), pl.col("quantity").first().abs()).to_dicts()
    errors = {("2020-08-25", "HARBOR_GT", "305"): Decimal(-1800), ("2020-08-26", "N.Y.C.", "775"): Decimal(-90)}
    for row in rows:
        row["amount"] += errors.get((str(row["operating_day"]), row["entity"], row["bill_code"]), 0)
        row["price"] = row["quantity"] and round(abs(row["amount"]) / row["quantity"], 4)
        row["quantity"] = row["quantity"] and round(row["quantity"], 3)
    return as_csv(rows)
