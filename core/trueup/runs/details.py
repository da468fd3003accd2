"""Turns the stored details of lines into what people read: MWh, an average price, and the three parts of energy."""

from collections.abc import Sequence
from typing import Final

import polars as pl

from trueup.engine.results import PER_MWH
from trueup.formula import exact
from trueup.runs.ledger import TOTAL, sum_if_whole

DETAIL_COLUMNS: Final = ["quantity", "price", "energy", "loss", "congestion"]
STORED_DETAILS: Final = ["quantity", "metered", "loss", "congestion"]


def readable(rows: pl.DataFrame, places: int = 6) -> pl.DataFrame:
    """Rows with `DETAIL_COLUMNS` after their others. The price comes from the exact quantity."""
    quantity = in_mwh(rows["quantity"])
    cents = exact.from_scaled(rows["amount"].cast(TOTAL).to_physical(), 100)
    return rows.drop(STORED_DETAILS, strict=False).with_columns(
        quantity=exact.as_decimals(quantity, places, rows.height),
        price=exact.as_decimals(exact.divide(cents, quantity), max(places, 4), rows.height),
        energy=rows["amount"].cast(TOTAL) - rows["loss"] - rows["congestion"],
        loss=rows["loss"],
        congestion=rows["congestion"],
    )


def in_mwh(stored: pl.Series) -> exact.Exact:
    return exact.from_scaled(stored.to_physical(), PER_MWH)


def detailed_sums(rows: pl.DataFrame, by: Sequence[str]) -> pl.DataFrame:
    """Sums of amounts and of stored details. A detail is null where any of its rows has none."""
    return rows.group_by(by).agg(pl.col("amount").cast(TOTAL).sum(), *map(sum_if_whole, STORED_DETAILS)).sort(by)
