"""Regroups rows by a key without holding them all: rows arrive in any order, and leave a few keys at a time."""

import itertools
import threading
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import attrs
import polars as pl

K = TypeVar("K")
KeySlices: TypeAlias = Mapping[Any, tuple[int, int]]
"""For each key, its first row and its number of rows."""

KEPT_BYTES = 16 * 2**20
"""A buffer keeps this much in memory, and writes further chunks to disk."""
BATCH_ROWS = 16_384


def key_slices(keys: pl.Series) -> KeySlices | None:
    """Where each key's rows are; None unless equal keys are adjacent."""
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


def _merge_adjacent(slices: Iterable[tuple[int, int]]) -> list[tuple[int, int]]:
    found: list[tuple[int, int]] = []
    for first, length in sorted(slices):
        if found and sum(found[-1]) == first:
            found[-1] = found[-1][0], found[-1][1] + length
        else:
            found.append((first, length))
    return found


@attrs.frozen
class BufferedChunk:
    """Rows with equal keys adjacent: a frame in memory, or the path of an Arrow or Parquet file."""

    rows: pl.DataFrame | Path
    slices: KeySlices

    def read(self, first: int = 0, length: int | None = None) -> pl.DataFrame:
        if isinstance(self.rows, pl.DataFrame):
            return self.rows.slice(first, length)
        scan = pl.scan_parquet if self.rows.suffix == ".parquet" else pl.scan_ipc
        return scan(self.rows, glob=False).slice(first, length).collect()


class RowBuffer:
    """Collects rows, spilling to `folder`, and returns them by the column `key`. With no key, all are under ""."""

    def __init__(self, folder: Path, key: str | None) -> None:
        self.folder, self._key = folder, key
        self.chunks: list[BufferedChunk] = []
        self._bytes = 0
        self._numbers = itertools.count()
        self._lock = threading.Lock()

    def prepare(self, rows: pl.DataFrame) -> BufferedChunk:
        """Group rows by key, and spill them if memory is full. Any thread may call it; pass the result to `add`."""
        slices = key_slices(rows[self._key]) if self._key else {"": (0, rows.height)}
        if self._key and slices is None:
            rows = rows.sort(self._key, maintain_order=True)
            slices = key_slices(rows[self._key])
        assert slices is not None
        with self._lock:
            self._bytes += int(rows.estimated_size())
            path = self.folder / f"{next(self._numbers)}.arrow" if self._bytes > KEPT_BYTES else None
        if path is None:
            return BufferedChunk(rows, slices)
        self.folder.mkdir(parents=True, exist_ok=True)
        with path.open("wb") as file:
            rows.write_ipc(file, record_batch_size=BATCH_ROWS)
        return BufferedChunk(path, slices)

    def add(self, chunk: BufferedChunk) -> None:
        """Append a prepared chunk. `read` returns a key's rows in the order in which they were added."""
        self.chunks.append(chunk)

    def sizes(self) -> Counter[Any]:
        """How many rows each key has."""
        sizes: Counter[Any] = Counter()
        for chunk in self.chunks:
            sizes.update({key: length for key, (_, length) in chunk.slices.items()})
        return sizes

    def read(self, keys: Sequence[Any]) -> pl.DataFrame:
        """All the rows of these keys."""
        found = [
            chunk.read(first, length)
            for chunk in self.chunks
            for first, length in _merge_adjacent(chunk.slices[key] for key in keys if key in chunk.slices)
        ]
        return pl.concat(found, how="diagonal")

    def discard(self) -> None:
        """Free the memory and the disk."""
        for chunk in self.chunks:
            if isinstance(chunk.rows, Path):
                chunk.rows.unlink(missing_ok=True)
        self.chunks.clear()
