"""Turns the stored details of lines into what people read: MWh, an average price, and the three parts of energy."""

from collections.abc import Sequence
from typing import Final

import polars as pl

from trueup.engine.results import PER_MWH
from trueup.formula import exact
from trueup.registry.registry import Registry
from trueup.runs.ledger import TOTAL, sum_if_whole

MWH_PLACES: Final = 3
"""On a statement."""
PARTS: Final = ["energy", "loss", "congestion"]
STORED_DETAILS: Final = ["quantity", "metered", "loss", "congestion"]


def readable(rows: pl.DataFrame, places: int = 6) -> pl.DataFrame:
    """Rows with `quantity`, `price` and the `PARTS` after their other columns.

    The price comes from the exact quantity.
    """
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


def in_decimals(stored: pl.Series) -> pl.Series:
    """Stored quantities as a statement's MWh."""
    return exact.as_decimals(in_mwh(stored), MWH_PLACES, stored.len())


def metered_and_settled(details: pl.LazyFrame, registry: Registry) -> pl.DataFrame:
    """For each entity, its metered MWh, and the quantity of its lines of energy on the days that have any."""
    kinds = {name: settlement.entity.name for name, settlement in registry.settlements.items()}
    kind = pl.col("settlement").replace_strict(kinds, default="", return_dtype=pl.String)
    energy = details.filter(pl.col("loss").is_not_null() | pl.col("metered").is_not_null())
    days = energy.group_by("participant", "entity", "operating_day", kind=kind).agg(
        pl.col("metered", "quantity").sum(), is_metered=pl.col("metered").count() > 0
    )
    sums = days.filter("is_metered").group_by("participant", "entity").agg(pl.col("metered", "quantity").sum())
    rows = sums.sort("participant", "entity").collect(engine="streaming")
    columns = {
        "metered MWh": rows["metered"],
        "settled MWh": rows["quantity"],
        "metered less settled": rows["metered"] - rows["quantity"],
    }
    return rows.select("participant", "entity").with_columns(
        **{name: in_decimals(its) for name, its in columns.items()}
    )


def detailed_sums(rows: pl.DataFrame | pl.LazyFrame, by: Sequence[str]) -> pl.DataFrame:
    """Sums of amounts and of stored details. A detail is null where any of its rows has none."""
    sums = rows.lazy().group_by(by).agg(pl.col("amount").cast(TOTAL).sum(), *map(sum_if_whole, STORED_DETAILS))
    return sums.sort(by).collect(engine="streaming")
