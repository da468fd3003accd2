"""Blocks of rows: what bounds their size."""

import polars as pl
import pytest

import trueup
from trueup.ingest import block_groups
from trueup.ingest.formats import sheets


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_the_cells_parsed_at_once_do_not_grow_with_the_width(suffix, toy_registry, tmp_path, monkeypatch):
    monkeypatch.setattr(sheets, "BLOCK_CELLS", 4000)
    heights, convert = [], block_groups.convert
    monkeypatch.setattr(
        block_groups, "convert", lambda table, rows, *rest: heights.append(rows.height) or convert(table, rows, *rest)
    )
    hours = [f"2023-08-{day:02} {hour:02}:00" for day in range(1, 11) for hour in range(24)]
    rows = pl.DataFrame({"picker": "P1", "hour_beginning": hours, "weight_kg": range(240)})
    rows = rows.with_columns(pl.lit(None, pl.String).alias(f"spare_{number}") for number in range(197))
    getattr(rows, f"write_{suffix}")(tmp_path / f"harvest.{suffix}")
    stored = trueup.read(tmp_path, registry=toy_registry).frames["harvest"]
    assert stored["weight_kg"].to_list() == list(range(240))
    assert max(heights) * rows.width <= 1.5 * 4000
