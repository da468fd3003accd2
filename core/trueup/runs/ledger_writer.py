"""Writes a run's lines or figures to Parquet, sorted, a few days at a time. The same rows give the same bytes."""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs
import polars as pl

from trueup.engine.collector import SpanRows, day_batches
from trueup.engine.span import Span
from trueup.parallel import ordered_map
from trueup.runs.ledger import ROW_GROUP, as_stored, rows_by_day, sha256_of, with_span_columns
from trueup.runs.records import StoredFile
from trueup.store.key_order import sorted_by


@attrs.frozen
class EarlierRows:
    """An earlier run's lines or figures, and the condition for those that the new run has too."""

    rows: pl.LazyFrame
    is_kept: pl.Expr


def sorted_rows(
    computed: SpanRows,
    earlier: EarlierRows | None,
    spans: Mapping[int, Span],
    schema: pl.Schema,
    *,
    scratch: Path,
) -> pl.LazyFrame:
    """The rows that were computed, and the earlier ones that are kept. They wait in files that begin as `scratch`."""
    order, computed_sizes = schema.names()[:6], computed.sizes(spans)

    def rows_of(days: list[Any]) -> pl.LazyFrame:
        rows = pl.DataFrame(schema=schema)
        if not computed_sizes.keys().isdisjoint(days):
            rows = as_stored(with_span_columns(computed.read(spans, days), spans, order), schema)
        if earlier:
            before = earlier.rows.filter(pl.col("operating_day").is_between(days[0], days[-1]))
            if before.filter(~earlier.is_kept).collect().equals(rows):
                return before
            rows = sorted_by(pl.concat([before.filter(earlier.is_kept).collect(), rows], rechunk=True), order)
        file = scratch.with_name(f"{scratch.name}-{days[0]}.arrow")
        rows.write_ipc(file, compression="lz4")
        return pl.scan_ipc(file, glob=False)

    sizes = computed_sizes + (rows_by_day(earlier.rows) if earlier else Counter())
    stretches = list(ordered_map(rows_of, day_batches(sizes)))
    return pl.concat(stretches) if stretches else pl.LazyFrame(schema=schema)


def write_rows(rows: pl.LazyFrame, path: Path) -> StoredFile:
    rows.sink_parquet(path, compression="zstd", compression_level=1, row_group_size=ROW_GROUP)
    return StoredFile(sha256_of(path), path.stat().st_size)
