"""Regroups rows by a key without holding them all: rows arrive in any order, and leave a few keys at a time."""

from __future__ import annotations

import itertools
import threading
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import attrs
import polars as pl

K = TypeVar("K")

KEPT_BYTES = 16 * 2**20
"""A spill goes to disk once it holds this much."""
BATCH_ROWS = 16_384


def runs_of(keys: pl.Series) -> dict[Any, tuple[int, int]] | None:
    """Each key's first row and number of rows; None unless equal keys stand together."""
    lengths, values = keys.rle().struct.unnest()
    if values.n_unique() < values.len():
        return None
    counts = lengths.to_list()
    return dict(zip(values.to_list(), zip(itertools.accumulate(counts, initial=0), counts, strict=False), strict=True))


def batches(sizes: Mapping[K, int], rows: int) -> list[list[K]]:
    """Keys, in the order given, cut into batches of about `rows` rows. A key is never split."""
    found: list[list[K]] = []
    filled = rows
    for key, size in sizes.items():
        if filled + size // 2 >= rows:
            found.append([])
            filled = 0
        found[-1].append(key)
        filled += size
    return found


def joined(slices: Iterable[tuple[int, int]]) -> list[tuple[int, int]]:
    """Slices in order, with those that touch made one."""
    found: list[tuple[int, int]] = []
    for first, length in sorted(slices):
        if found and sum(found[-1]) == first:
            found[-1] = found[-1][0], found[-1][1] + length
        else:
            found.append((first, length))
    return found


@attrs.frozen
class BufferedChunk:
    """Rows with equal keys together, in memory or on disk."""

    rows: pl.DataFrame | Path
    runs: Mapping[Any, tuple[int, int]]


def slice_of(chunk: BufferedChunk, first: int = 0, length: int | None = None) -> pl.DataFrame:
    """Some of a piece's rows, or all."""
    if isinstance(chunk.rows, pl.DataFrame):
        return chunk.rows.slice(first, length)
    scan = pl.scan_parquet if chunk.rows.suffix == ".parquet" else pl.scan_ipc
    return scan(chunk.rows, glob=False).slice(first, length).collect()


class RowBuffer:
    """`key` is the column to group by; with none, all rows are one group."""

    def __init__(self, folder: Path, key: str | None) -> None:
        self.folder, self._key = folder, key
        self.chunks: list[BufferedChunk] = []
        self._bytes = 0
        self._numbers = itertools.count()
        self._lock = threading.Lock()

    def prepare(self, rows: pl.DataFrame) -> BufferedChunk:
        """The heavy half of adding rows, which any thread may do."""
        runs = runs_of(rows[self._key]) if self._key else {"": (0, rows.height)}
        if runs is None:
            rows = rows.sort(self._key or "", maintain_order=True)
            runs = runs_of(rows[self._key or ""]) or {}
        with self._lock:
            self._bytes += int(rows.estimated_size())
            path = self.folder / f"{next(self._numbers)}.arrow" if self._bytes > KEPT_BYTES else None
        if path is None:
            return BufferedChunk(rows, runs)
        self.folder.mkdir(parents=True, exist_ok=True)
        with path.open("wb") as file:
            rows.write_ipc(file, record_batch_size=BATCH_ROWS)
        return BufferedChunk(path, runs)

    def add(self, chunk: BufferedChunk) -> None:
        """Rows are given back in the order in which their pieces were added."""
        self.chunks.append(chunk)

    def sizes(self) -> Counter[Any]:
        """How many rows each key has."""
        sizes: Counter[Any] = Counter()
        for chunk in self.chunks:
            sizes.update({key: length for key, (_, length) in chunk.runs.items()})
        return sizes

    def read(self, keys: Sequence[Any]) -> pl.DataFrame:
        """All the rows of these keys."""
        found = [
            slice_of(chunk, first, length)
            for chunk in self.chunks
            for first, length in joined(chunk.runs[key] for key in keys if key in chunk.runs)
        ]
        return pl.concat(found, how="diagonal")

    def discard(self) -> None:
        """Free the memory and the disk."""
        for chunk in self.chunks:
            if isinstance(chunk.rows, Path):
                chunk.rows.unlink(missing_ok=True)
        self.chunks.clear()
