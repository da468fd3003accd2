"""Regroups rows by a key without holding them all: rows arrive in any order, and leave a few keys at a time."""

import bisect
import itertools
import math
import threading
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import polars as pl

from trueup.parallel import ordered_map
from trueup.store.chunks import BufferedChunk, chunk_in_memory, spill_chunk
from trueup.store.key_order import sorted_by

K = TypeVar("K")

KEPT_BYTES = 16 * 2**20
"""A buffer keeps this much in memory, and writes further chunks to disk."""
MOST_CHUNKS = 160
"""If a few keys must be sought in more chunks than this, it is quicker to merge the chunks first."""
COUNTS_AT_ONCE = 8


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


class RowBuffer:
    """Collects rows, spilling to `folder`, and returns them by the column `key`. With no key, all are under ""."""

    def __init__(self, folder: Path, key: str | None) -> None:
        self.folder, self._key = folder, key
        self.chunks: list[BufferedChunk] = []
        self._bytes = 0
        self._numbers = itertools.count()
        self._lock = threading.Lock()

    def prepare(self, rows: pl.DataFrame) -> BufferedChunk:
        """Sort rows by key, and spill them if memory is full. Any thread may call it; pass the result to `add`."""
        return self._chunk_of(rows)

    def add(self, chunk: BufferedChunk) -> None:
        """Append a prepared chunk. `read` returns a key's rows in the order in which they were added."""
        self.chunks.append(chunk)

    def sizes(self) -> Counter[Any]:
        """How many rows each key has. It reads every row's key."""
        return self._sizes(self.chunks)

    def read(self, keys: Sequence[Any]) -> pl.DataFrame:
        """All the rows of these keys. It is quickest for keys that are next to each other in order."""
        return self._read(self.chunks, keys)

    def merge_chunks(self, rows_at_once: int) -> None:
        """Prepare to read all the keys, about `rows_at_once` rows at a time, in time proportional to the rows.

        Where every chunk has a little of every key, each read would open them all. So each few chunks become chunks
        that have few keys each.
        """
        if self._key is None or _most_overlapping(self.chunks) <= MOST_CHUNKS:
            return
        chunks, step = self.chunks, math.isqrt(len(self.chunks)) + 1
        groups = (chunks[first : first + step] for first in range(0, len(chunks), step))
        self.chunks = [chunk for group in groups for chunk in self._merged(group, rows_at_once)]

    def discard(self) -> None:
        """Free the memory and the disk."""
        for chunk in self.chunks:
            chunk.discard()
        self.chunks.clear()

    def _chunk_of(self, rows: pl.DataFrame) -> BufferedChunk:
        rows = rows.rechunk()
        if self._key and not rows[self._key].is_sorted():
            rows = sorted_by(rows, [self._key])
        with self._lock:
            self._bytes += int(rows.estimated_size())
            path = self.folder / f"{next(self._numbers)}.arrow" if self._bytes > KEPT_BYTES else None
        return spill_chunk(rows, self._key, path) if path else chunk_in_memory(rows, self._key)

    def _sizes(self, chunks: Sequence[BufferedChunk]) -> Counter[Any]:
        key, chunks = self._key, [chunk for chunk in chunks if chunk.pages]
        if key is None:
            return Counter({"": sum(chunk.read().height for chunk in chunks)} if chunks else {})
        counts: list[pl.DataFrame] = []
        for runs in ordered_map(lambda chunk: chunk.read([key]).to_series().rle().struct.unnest(), chunks):
            counts = [_added_up(counts), runs] if len(counts) == COUNTS_AT_ONCE else [*counts, runs]
        return Counter({value: rows for rows, value in _added_up(counts).iter_rows()} if counts else {})

    def _read(self, chunks: Sequence[BufferedChunk], keys: Sequence[Any]) -> pl.DataFrame:
        keys, found = sorted(keys), []
        wanted = pl.Series(keys).implode()
        for chunk in chunks:
            if pages := chunk.pages_with(keys):
                rows = pl.concat([page.read(None) for page in pages])
                found.append(rows.filter(rows[self._key].is_in(wanted)) if self._key else rows)
        # Pages that only surround the keys must not add their columns.
        return pl.concat([rows for rows in found if rows.height], how="diagonal", rechunk=True)

    def _merged(self, chunks: Sequence[BufferedChunk], rows_at_once: int) -> Iterator[BufferedChunk]:
        groups = batches(dict(sorted(self._sizes(chunks).items())), rows_at_once)
        yield from ordered_map(lambda keys: self._chunk_of(self._read(chunks, keys)), groups)
        for chunk in chunks:
            chunk.discard()


def _added_up(counts: Sequence[pl.DataFrame]) -> pl.DataFrame:
    return pl.concat(counts).group_by("value", maintain_order=True).agg(pl.sum("len")).select("len", "value")


def _most_overlapping(chunks: Sequence[BufferedChunk]) -> int:
    """The greatest number of chunks in whose range one key lies."""
    lowest = sorted(chunk.pages[0].lowest for chunk in chunks if chunk.pages)
    highest = sorted(chunk.pages[-1].highest for chunk in chunks if chunk.pages)
    return max((begun - bisect.bisect_left(highest, key) for begun, key in enumerate(lowest, 1)), default=0)
