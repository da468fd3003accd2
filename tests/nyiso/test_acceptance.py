"""The worked examples of NYISO's decks, and ledgers that were calculated apart from this project."""

import os
import shutil
from pathlib import Path

import polars as pl
import pytest

from tests.support.scenes import installed
from trueup import InputError
from trueup.testing import Case

REFERENCE = os.environ.get("TRUEUP_REFERENCE")
CASES = sorted(file.parent for file in Path(REFERENCE).glob("*/*/case.toml")) if REFERENCE else []


@pytest.mark.slow
@pytest.mark.parametrize("folder", CASES, ids=lambda folder: folder.name)
def test_a_case(folder, tmp_path):
    """A case that takes a blank congestion for zero under a TCC is refused, and must agree once the zeros are given."""
    prices = Path("inputs", "dam_prices.csv")
    if (folder / "inputs" / "tccs.csv").exists():
        rows = pl.read_csv(folder / prices, infer_schema=False)
        if rows["congestion"].has_nulls():
            with pytest.raises(InputError, match="gives no congestion"):
                Case(folder).check(installed())
            folder = shutil.copytree(folder, tmp_path / "case", copy_function=shutil.copyfile)
            rows.with_columns(pl.col("congestion").fill_null("0")).write_csv(folder / prices)
    Case(folder).check(installed())
