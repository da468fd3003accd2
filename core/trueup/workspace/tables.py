"""The tables that a workspace answers with from its database alone."""

from collections.abc import Sequence
from typing import Final

import polars as pl

from trueup.runs.ledger import dollars, in_eastern, instant
from trueup.workspace.database import Database
from trueup.workspace.records import LIVE, Version

_CENTS: Final = ("ours", "billed", "not_invoiced", "disputed", "difference", "recovered", "billed_before")
_NUMBERS: Final = ("id", "hour_beginning", "number", "gaps", "bills", *_CENTS)
_DAYS: Final = ("operating_day", "deadline", "issued")
_DIFFERENCE: Final = "coalesce(ours, 0) - coalesce(billed, 0)"


def _frame(database: Database, names: str, sql: str) -> pl.DataFrame:
    schema = {name: pl.Int64 if name in _NUMBERS else pl.String for name in names.split()}
    rows = pl.DataFrame(list(map(tuple, database.query(sql))), schema=schema, orient="row")
    money = [dollars(pl.col(name)).alias(name) for name in _CENTS if name in schema]
    return rows.with_columns(*money, *(pl.col(name).str.to_date("%Y-%m-%d") for name in _DAYS if name in schema))


def status(database: Database, versions: Sequence[Version]) -> pl.DataFrame:
    """A row for each participant in each of some versions, the nearest deadline first."""
    shown = pl.DataFrame(
        [(each.month, each.name) for each in versions],
        schema=dict.fromkeys(("month", "version"), pl.String),
        orient="row",
    )
    totals = _frame(database, "month version participant ours billed not_invoiced", "SELECT * FROM totals")
    live = (
        f"SELECT month, participant, sum({_DIFFERENCE}), min(deadline) FROM disputes WHERE state IN {LIVE} GROUP "
        "BY 1, 2"
    )
    disputed = _frame(database, "month participant disputed deadline", live).join(shown, on="month")
    rows = totals.join(shown, on=shown.columns, how="right")
    rows = rows.join(disputed, on=["month", "version", "participant"], how="full", coalesce=True, nulls_equal=True)
    rows = rows.select(*totals.columns, pl.col("disputed").fill_null(0), "deadline")
    return rows.sort("deadline", "month", "participant", nulls_last=True)


def disputes(database: Database) -> pl.DataFrame:
    names = (
        "id month version operating_day hour_beginning participant entity settlement ours billed difference kind "
        "state deadline recovered"
    )
    cells = {"hour_beginning": "hour", "difference": _DIFFERENCE, "recovered": "nullif(recovered, 0)"}
    sql = f"SELECT {', '.join(cells.get(name, name) for name in names.split())} FROM disputes ORDER BY id"
    return in_eastern(_frame(database, names, sql).with_columns(instant(pl.col("hour_beginning"))))


def versions(database: Database) -> pl.DataFrame:
    """Every version of every month, in order, for each participant, with the day of its last bill."""
    sql = """
        SELECT v.month, v.name, participant, ours, billed, gaps,
            (SELECT max(issued) FROM bills WHERE bills.month = v.month AND bills.version = v.name)
        FROM versions v LEFT JOIN totals ON totals.month = v.month AND totals.version = v.name
        ORDER BY v.month, number, participant
    """
    rows = _frame(database, "month version participant ours billed gaps issued", sql)
    return rows.select("month", "version", "participant", "ours", "billed", "issued", "gaps")
