"""The database holds whole cents, and users are given decimals."""

from decimal import Decimal

import polars as pl

from trueup.runs.ledger import TOTAL


def as_dollars(cents: int) -> Decimal:
    return Decimal(cents).scaleb(-2)


def as_cents(name: str) -> pl.Expr:
    return (pl.col(name).cast(TOTAL) * 100).cast(pl.Int64)
