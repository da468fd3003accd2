"""Turns the versions of months into balanced entries for a general ledger."""

from collections.abc import Iterable, Iterator
from typing import Final

import polars as pl

from trueup.bills.statement import path_text
from trueup.errors import InputError, Problem
from trueup.ingest.input_reader import Input, read_tables
from trueup.ingest.recognise import Catalog
from trueup.runs.ledger import TOTAL, WHOSE, by_settlement
from trueup.runs.run import Run
from trueup.runs.scratch import ScratchFolder
from trueup.schema import columns
from trueup.schema.table import Table
from trueup.workspace.records import Version

ACCOUNTS: Final = Table(
    "accounts",
    key=[columns.text("settlement")],
    columns=[columns.text("account", "A payment credits it."), columns.text("offset_account", "A payment debits it.")],
)
_ENTRY: Final = ["month", "number", "version", "participant", "account"]


def journal(versions: Iterable[tuple[Version, Run]], accounts: Input) -> pl.DataFrame:
    """`versions` are in order. Each books its amounts, and reverses those of the one before."""
    schema = {"month": pl.String, "number": pl.Int32, "version": pl.String, **dict.fromkeys(WHOSE, pl.String)}
    amounts = pl.concat([pl.DataFrame(schema={**schema, "amount": TOTAL}), *_amounts(versions)])
    changes = amounts.group_by(*schema).agg(pl.sum("amount")).filter(pl.col("amount") != 0)
    booked = changes.join(_accounts_of(set(changes["settlement"]), accounts), on="settlement")
    offsets = booked.with_columns(-pl.col("amount"), account="offset_account")
    net = pl.concat([booked, offsets]).group_by(_ENTRY).agg(pl.sum("amount")).filter(pl.col("amount") != 0)
    amount, zero = pl.col("amount"), pl.lit(0, TOTAL)
    net = net.sort(*_ENTRY[:-1], amount > 0, "account")
    sides = {"debit": pl.when(amount < 0).then(-amount), "credit": pl.when(amount > 0).then(amount)}
    return net.select(
        pl.exclude("number", "amount"), *(side.otherwise(zero).alias(name) for name, side in sides.items())
    )


def _amounts(versions: Iterable[tuple[Version, Run]]) -> Iterator[pl.DataFrame]:
    before: dict[str, pl.DataFrame] = {}
    for version, run in versions:
        totals = by_settlement(run.scan())
        reversed_totals = before.get(version.month, totals.clear()).with_columns(-pl.col("amount"))
        entry = pl.lit(version.month).alias("month"), pl.lit(version.number, pl.Int32).alias("number")
        yield pl.concat([totals, reversed_totals]).select(*entry, pl.lit(version.name).alias("version"), pl.all())
        before[version.month] = totals


def _accounts_of(settlements: set[str], accounts: Input) -> pl.DataFrame:
    scratch, place = ScratchFolder(), path_text(accounts)
    rows = read_tables(Catalog([ACCOUNTS]), {ACCOUNTS.name: accounts}, scratch.path)[0].read(ACCOUNTS)
    scratch.remove()
    by_spelling = {columns.fold(name): name for name in settlements}
    listed = [
        (by_spelling.get(columns.fold(name)), *its)
        for name, *its in ACCOUNTS.filled(rows).select(*ACCOUNTS.by_name).rows()
    ]
    found = pl.DataFrame(listed, schema=dict.fromkeys(ACCOUNTS.by_name, pl.String), orient="row").drop_nulls()
    faults = {
        "has no account for {}": settlements - set(found["settlement"]),
        "lists {} more than once": set(found.filter(pl.col("settlement").is_duplicated())["settlement"]),
        "gives {} one account for both sides": set(found.filter(account=pl.col("offset_account"))["settlement"]),
    }
    fix = "Give each settlement one row, with its account and its offset_account."
    if problems := [
        Problem(cause.format(", ".join(sorted(names))), fix, place) for cause, names in faults.items() if names
    ]:
        raise InputError(*problems)
    return found
