"""A run's `digests.json` and `remarks.parquet`, which let a later job take over its lines and its stored inputs.

They add nothing to what the run says. A run that lacks them is settled again in full.
"""

import datetime as dt
import hashlib
import io
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Final

import polars as pl

from trueup.engine.results import REMARKS, Remark
from trueup.engine.reuse import EarlierResult, span_digest
from trueup.engine.span import Span
from trueup.registry.registry import Registry
from trueup.runs.ledger import in_cents
from trueup.runs.records import StoredFile
from trueup.runs.run import Run
from trueup.store.store import verified

DIGESTS_FILE: Final = "digests.json"
REMARKS_FILE: Final = "remarks.parquet"


def write_reuse_files(
    folder: Path, registry: Registry, spans: Mapping[int, Span], remarks: pl.DataFrame
) -> dict[str, StoredFile]:
    """`spans` are the run's own, by the numbers that they have in `remarks`. On disk they are numbered from 0."""
    digests = {"spans": [span_digest(span) for span in spans.values()], "tables": registry.table_digests()}
    numbers = pl.col("span").replace_strict(list(spans), range(len(spans)), default=None, return_dtype=pl.UInt32)
    data = io.BytesIO()
    remarks.with_columns(numbers).drop_nulls("span").unique().sort(REMARKS.names()).write_parquet(data)
    files = {DIGESTS_FILE: (json.dumps(digests, indent=1) + "\n").encode(), REMARKS_FILE: data.getvalue()}
    for name, content in files.items():
        (folder / name).write_bytes(content)
    return {name: StoredFile(hashlib.sha256(content).hexdigest(), len(content)) for name, content in files.items()}


def unchanged_tables(run: Run, registry: Registry) -> set[str]:
    """The tables that are defined as they were when a run was stored."""
    if DIGESTS_FILE not in run.manifest.files:
        return set()
    stored = json.loads(_read(run, DIGESTS_FILE))["tables"]
    return {name for name, digest in registry.table_digests().items() if stored.get(name) == digest}


def earlier_result(run: Run) -> EarlierResult | None:
    """A run as the engine can reuse it; None if it was stored without these files."""
    if DIGESTS_FILE not in run.manifest.files:
        return None
    spans, remarks = json.loads(_read(run, DIGESTS_FILE))["spans"], pl.read_parquet(_read(run, REMARKS_FILE))
    return EarlierResult(market=run.market, spans=spans, remarks=remarks, lines=in_cents(run.scan()))


def days_consulted(run: Run) -> set[dt.date]:
    """The days whose rules a step in plain Python asked for, beside those of its own lines."""
    if REMARKS_FILE not in run.manifest.files:
        return set()
    remarks = pl.read_parquet(_read(run, REMARKS_FILE))
    return set(map(dt.date.fromisoformat, remarks.filter(kind=Remark.CONSULTED.value)["text"]))


def _read(run: Run, name: str) -> bytes:
    return verified(run.folder / name, run.manifest.files[name].sha256)
