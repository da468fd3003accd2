"""Finds the few distinct texts of a long column, so that work on them is done once each."""

import polars as pl


def numbered(texts: pl.Series) -> tuple[pl.Series, pl.Series]:
    """The distinct texts, in no order, and each row's place among them, or null. It looks at each text only once."""
    categories = pl.Categories.random()
    coded = texts.cast(pl.Categorical(categories))
    return categories.to_series(), coded.to_physical()
